"""Tail probabilities of a weighted sum of chi-square variables.

The raw features of a variable u: itself, g, u g, g^4, u g^4 and 1, with g = exp(-u^2 / 2).

The z-scores of the products of two variables' features, in one pass over the rows.

Five features of each variable, whitened so that they act like Hermite polynomials.

The first is the variable itself; the other four are bounded, so that a few rows cannot decide.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from .._numeric.autocorrelation import RowCorrelation, fill_autocorrelations, variance_inflation
from .._numeric.runtime import inner, kernel, part
from .._numeric.sample import stretches


class Features(NamedTuple):
    """Variables, and the maps from their raw features to whitened ones."""

    values: np.ndarray  # (variables, rows), float32
    transform: np.ndarray  # (variables, 9, 6): raw features to u, P(u) and G(u)
    skew: np.ndarray  # squared z-score of each variable's asymmetry
    # (variables, 3, 5): how the means of u and P(u) move under a shift, added noise and a stretch.
    # The first two are made orthonormal.
    moves: np.ndarray

    def memory(self, row_correlation: RowCorrelation, count: int | None = None) -> np.ndarray:
        """Return the first variables' autocorrelations, as (variable, feature, lag)."""
        values = np.ascontiguousarray(stretches(self.values[:count], _MEMORY_ROWS))
        correlations = np.empty((len(values), 5, row_correlation.n_lags(values.shape[1])))
        _remember(values, self.transform, np.empty((6, values.shape[1]), np.float32), correlations)
        return row_correlation.scale * correlations


def tail_table(weights: np.ndarray) -> np.ndarray:
    """Tabulate minus the log tail, by Lugannani and Rice's formula; the largest weight is 1."""
    weights = weights[weights > 0]
    saddle = (1 - np.geomspace(20, 1e-9, 1500)) / 2
    shrink = 1 - 2 * np.outer(saddle, weights)
    statistic = (weights / shrink).sum(axis=1)
    exponent = saddle * statistic + 0.5 * np.log(shrink).sum(axis=1)
    w = np.sign(saddle) * np.sqrt(2 * exponent)
    u = saddle * np.sqrt(2 * ((weights / shrink) ** 2).sum(axis=1))
    scaled_tail = 0.5 * erfcx(w / np.sqrt(2)) + (1 / u - 1 / w) / np.sqrt(2 * np.pi)
    return np.array([statistic, np.maximum(exponent - np.log(scaled_tail), 0)])


@inner
def look_up(statistic: float, table: np.ndarray) -> float:
    """Return minus the log tail of ``statistic``, interpolated in a `tail_table`."""
    below, above = 0, table.shape[1] - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if table[0, middle] <= statistic else (below, middle)
    onward = (statistic - table[0, below]) / (table[0, above] - table[0, below])
    return table[1, below] + min(max(onward, 0.0), 1.0) * (table[1, above] - table[1, below])


# Each is u to a power times g to a rate.
POWERS, RATES = (1, 0, 1, 0, 1, 0), (0, 1, 1, 4, 4, 0)
ROWS_AT_ONCE = 512  # so that they stay in the cache, and sums in single precision stay accurate
_LEAST_EXPONENT = np.float32(-8)  # keeps the powers of g clear of subnormal numbers, which are slow
_TAYLOR = tuple(np.float32(1 / np.prod(np.arange(1, k + 1) * 16.0)) for k in range(7))


@kernel
def fill_bell(u: np.ndarray, g: np.ndarray) -> None:
    """Write g for each of ``u``, by a series that vectorises where ``exp`` would not."""
    c0, c1, c2, c3, c4, c5, c6 = _TAYLOR
    for i in range(len(u)):
        x = np.float32(-0.5) * u[i] * u[i]
        x = x if x > _LEAST_EXPONENT else _LEAST_EXPONENT
        root = c0 + x * (c1 + x * (c2 + x * (c3 + x * (c4 + x * (c5 + x * c6)))))
        root *= root
        root *= root
        root *= root
        g[i] = root * root


@kernel
def add_moments(u: np.ndarray, g: np.ndarray, sums: np.ndarray) -> None:
    """Add to ``sums[rate, power]`` those that two raw features, or a derivative, can give."""
    for rate in (0, 1, 2, 4, 5, 8):
        s0 = s1 = s2 = s3 = np.float32(0)
        for i in range(len(u)):
            twice = g[i] * g[i]
            fourfold = twice * twice
            term = g[i] if rate & 1 else np.float32(1)
            term *= twice if rate == 2 else np.float32(1)
            term *= fourfold if rate > 2 else np.float32(1)
            term *= fourfold if rate == 8 else np.float32(1)
            s0 += term
            s1 += term * u[i]
            s2 += term * u[i] * u[i]
            s3 += term * u[i] * u[i] * u[i]
        sums[rate, 0] += s0
        sums[rate, 1] += s1
        sums[rate, 2] += s2
        sums[rate, 3] += s3


@kernel
def fill_features(u: np.ndarray, g: np.ndarray, transform: np.ndarray, out: np.ndarray) -> None:
    """Write a row of ``out`` for each row of ``transform``, which weighs the raw features."""
    fill_bell(u, g)
    for k in range(len(transform)):
        w0, w1, w2 = transform[k, 0], transform[k, 1], transform[k, 2]
        w3, w4, w5 = transform[k, 3], transform[k, 4], transform[k, 5]
        for i in range(len(u)):
            twice = g[i] * g[i]
            fourfold = twice * twice
            out[k, i] = u[i] * (w0 + w2 * g[i] + w4 * fourfold) + (w5 + w1 * g[i] + w3 * fourfold)


VARIABLES_AT_ONCE = 64  # so that their features stay in the cache


@kernel
def _add_products(table: np.ndarray, a: int, b: int, n_rows: int, sums: np.ndarray) -> None:
    """Add to ``sums`` the products of two variables of the table, and then their squares."""
    for i in range(5):
        j = 0 if i else 4  # the earlier variable itself meets G, and its P meets u and P
        t0 = t1 = t2 = t3 = t4 = s0 = s1 = s2 = s3 = s4 = np.float32(0)
        for row in range(n_rows):
            x = table[a, i, row]
            p0, p1, p2 = x * table[b, j, row], x * table[b, j + 1, row], x * table[b, j + 2, row]
            p3, p4 = x * table[b, j + 3, row], x * table[b, j + 4, row]
            t0, t1, t2, t3, t4 = t0 + p0, t1 + p1, t2 + p2, t3 + p3, t4 + p4
            s0, s1, s2, s3, s4 = (
                s0 + p0 * p0,
                s1 + p1 * p1,
                s2 + p2 * p2,
                s3 + p3 * p3,
                s4 + p4 * p4,
            )
        totals = t0, t1, t2, t3, t4, s0, s1, s2, s3, s4
        for k in range(10):
            sums[i, k] += totals[k]


@kernel
def _score(
    values: np.ndarray,
    transform: np.ndarray,
    pairs: np.ndarray,
    slots: np.ndarray,
    table: np.ndarray,
    sums: np.ndarray,
    scores: np.ndarray,
) -> None:
    n_rows, bell, first = values.shape[1], np.empty((ROWS_AT_ONCE,), np.float32), 0
    while first < len(pairs):
        # Take as many pairs as the table has room for.
        last, n_used = first, 0
        for variable in range(len(slots)):
            slots[variable] = -1
        while last < len(pairs):
            if n_used + (slots[pairs[last, 0]] < 0) + (slots[pairs[last, 1]] < 0) > len(table):
                break
            for side in range(2):
                if slots[pairs[last, side]] < 0:
                    slots[pairs[last, side]] = n_used
                    n_used += 1
            last += 1
        for start in range(0, n_rows, ROWS_AT_ONCE):
            count = min(ROWS_AT_ONCE, n_rows - start)
            for variable in range(len(slots)):
                if slots[variable] >= 0:
                    u = values[variable, start : start + count]
                    fill_features(u, bell, transform[variable], table[slots[variable]])
            for pair in range(first, last):
                _add_products(
                    table, slots[pairs[pair, 0]], slots[pairs[pair, 1]], count, sums[pair]
                )
        first = last
    for pair in range(len(pairs)):
        for i in range(5):
            for j in range(5):
                # With the larger of the expected and the observed variance, no few rows decide.
                scores[pair, i, j] = sums[pair, i, j] / math.sqrt(max(sums[pair, i, j + 5], n_rows))
        scores[pair, 0, 0] = 0


def score_listed(features: Features, pairs: np.ndarray) -> np.ndarray:
    """Return (pair, degree, degree) z-scores for the listed (earlier, later) variables."""
    count, scores = len(features.values), np.empty((len(pairs), 5, 5))
    _score(
        features.values,
        features.transform,
        pairs,
        np.empty(count, np.int64),
        np.empty((min(count, VARIABLES_AT_ONCE), 9, ROWS_AT_ONCE), np.float32),
        np.zeros((len(pairs), 5, 10)),
        scores,
    )
    return scores


def serial_spread(memory: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return how much those z-scores are widened by the features' autocorrelations."""
    earlier, later = memory[pairs.T]
    return np.sqrt(variance_inflation(earlier @ later.transpose(0, 2, 1)))


SHIFT, WIDENING, STRETCH = range(3)
SKEWED_ABOVE = 8.0  # for the sum of two variables' `skew`; 2% of symmetric pairs exceed it
_MEMORY_ROWS = 20_000
_RIDGE = 1e-4  # keeps whitening from blowing up features that a discrete variable makes collinear
# Bounds on the damping in `_whiten`: any more of it costs power on smooth noise.
_FEWEST_REGRESSORS, _MOST_REGRESSORS = 2, 20
_LEAST_PRECISION = 40
_CURVATURE_SHARES = 0.7, 0.2  # for P and G


@kernel
def _remember(values: np.ndarray, transform: np.ndarray, room: np.ndarray, out: np.ndarray) -> None:
    for variable in range(len(values)):
        fill_features(values[variable], room[5], transform[variable][:5], room)
        for k in range(5):
            series, total = room[k], np.float32(0)
            for i in range(len(series)):
                total += series[i]
            for i in range(len(series)):
                series[i] -= total / np.float32(len(series))
        fill_autocorrelations(room, out[variable])


@inner
def _eliminate(system: np.ndarray) -> None:
    """Multiply the rows by the inverse Cholesky factor of the square that they begin with."""
    for i in range(len(system)):
        scale = 1 / math.sqrt(system[i, i])
        for column in range(system.shape[1]):
            system[i, column] *= scale
        for later in range(i + 1, len(system)):
            for column in range(system.shape[1]):
                system[later, column] -= system[i, later] * system[i, column]


@part
def _whiten(system: np.ndarray, trial: np.ndarray, slope_limit: float, bend_limit: float) -> None:
    """Whiten four features, damped until their mean slope and bend have squares within limits.

    The columns are their covariance, those two means, and their weights on the raw features.
    """
    for i in range(4):
        for column in range(6):
            trial[i, column] = system[i, column]
    _eliminate(trial)
    slope = cross = bend = 0.0
    for i in range(4):
        slope += trial[i, 4] * trial[i, 4]
        cross += trial[i, 4] * trial[i, 5]
        bend += trial[i, 5] * trial[i, 5]
    on_slope = 1 / slope_limit - 1 / max(slope, slope_limit)
    bend -= on_slope * cross * cross / (1 + on_slope * slope)  # Sherman-Morrison
    on_bend = 1 / bend_limit - 1 / max(bend, bend_limit)
    for i in range(4):
        for j in range(4):
            system[i, j] += on_slope * system[i, 4] * system[j, 4]
            system[i, j] += on_bend * system[i, 5] * system[j, 5]
    _eliminate(system)


@part
def _respond(means: np.ndarray, responses: np.ndarray) -> None:
    """Write the means of f', f'' and u f' for each raw feature f."""
    for raw in range(6):
        k, rate = POWERS[raw], RATES[raw]
        plain, twice_more = means[rate, k], means[rate, k + 2]
        responses[SHIFT, raw] = k * means[rate, 0] - rate * means[rate, k + 1]
        responses[WIDENING, raw] = rate * (rate * twice_more - (2 * k + 1) * plain)
        responses[STRETCH, raw] = k * plain - rate * twice_more


@part
def _pose(means: np.ndarray, responses: np.ndarray, is_flat: bool, system: np.ndarray) -> None:
    """Write the system for P(u), or if ``is_flat`` for G(u): the features less a multiple of u.

    P(u) is orthogonal to u. G(u) has no mean slope, so that the error in an estimated residual u
    does not reach it.
    """
    for i in range(4):
        k, rate = POWERS[i + 1], RATES[i + 1]
        taken = responses[SHIFT, i + 1] if is_flat else means[rate, k + 1]
        system[i, 4], system[i, 5] = responses[SHIFT, i + 1] - taken, responses[WIDENING, i + 1]
        for raw in range(6):
            system[i, 6 + raw] = raw == i + 1
        system[i, 6], system[i, 11] = -taken, -means[rate, k]
    for i in range(4):
        for j in range(4):
            total = _RIDGE * (i == j)
            for a in range(6):
                for b in range(6):
                    both = means[RATES[a] + RATES[b], POWERS[a] + POWERS[b]]
                    total += system[i, 6 + a] * system[j, 6 + b] * both
            system[i, j] = total


@part
def _find_moves(transform: np.ndarray, responses: np.ndarray, moves: np.ndarray) -> None:
    for kind in range(3):
        for k in range(5):
            for raw in range(6):
                moves[kind, k] += transform[k, raw] * responses[kind, raw]
    overlap = 0.0
    for kind in range(2):
        squares = 1e-30
        for k in range(5):
            moves[kind, k] -= overlap * moves[SHIFT, k]
            squares += moves[kind, k] * moves[kind, k]
        for k in range(5):
            moves[kind, k] /= math.sqrt(squares)
            overlap += moves[SHIFT, k] * moves[WIDENING, k]


@kernel
def _describe(
    values: np.ndarray,
    n_regressors: np.ndarray,
    transform: np.ndarray,
    skew: np.ndarray,
    moves: np.ndarray,
) -> None:
    n_rows, bell = values.shape[1], np.empty((ROWS_AT_ONCE,), np.float32)
    means, responses = np.empty((9, 4), np.float64), np.empty((3, 6), np.float64)
    system, trial = np.empty((4, 12), np.float64), np.empty((4, 6), np.float64)
    for variable in range(len(values)):
        for rate in range(9):
            for power in range(4):
                means[rate, power] = 0
        for start in range(0, n_rows, ROWS_AT_ONCE):
            u = values[variable, start : start + ROWS_AT_ONCE]
            fill_bell(u, bell)
            add_moments(u, bell, means)
        for rate in range(9):
            for power in range(4):
                means[rate, power] /= n_rows
        _respond(means, responses)
        # A residual's estimation error, which others share, has a variance near 1 / precision.
        # Where noise takes few values, whitening would magnify it until it passed for dependence.
        regressors = min(max(n_regressors[variable], _FEWEST_REGRESSORS), _MOST_REGRESSORS)
        precision = max(n_rows / regressors, _LEAST_PRECISION)
        transform[variable, 0, 0] = 1
        for kind in range(2):
            _pose(means, responses, kind == 1, system)
            skew[variable] = n_rows * means[1, 1] * means[1, 1] / system[1, 1]  # G's is kept
            _whiten(system, trial, math.sqrt(precision), precision * _CURVATURE_SHARES[kind])
            for i in range(4):
                for raw in range(6):
                    transform[variable, 1 + 4 * kind + i, raw] = system[i, 6 + raw]
        _find_moves(transform[variable], responses, moves[variable])


def features_of(values: np.ndarray, n_regressors: np.ndarray | None = None) -> Features:
    """Describe each row of ``values``, which has mean 0 and variance 1.

    Each is a residual on ``n_regressors`` variables, or by default on the rows before it.
    """
    values, count = np.ascontiguousarray(values, np.float32), len(values)
    outputs = np.zeros((count, 9, 6), np.float32), np.empty(count), np.zeros((count, 3, 5))
    _describe(values, np.arange(count) if n_regressors is None else n_regressors, *outputs)
    return Features(values, *outputs)
