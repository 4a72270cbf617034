"""Five features of each variable, whitened so that they act like Hermite polynomials.

The first is the variable itself; the other four are bounded, so that a few rows cannot decide.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.jit import inner, kernel, part
from .._numeric.sample import stretches
from .._numeric.serial import RowCorrelation, fill_autocorrelations
from .raw import POWERS, RATES, ROWS_AT_ONCE, add_moments, fill_bell, fill_features

SHIFT, WIDENING, STRETCH = range(3)
SKEWED_ABOVE = 8.0  # for the sum of two variables' `skew`; 2% of symmetric pairs exceed it
_MEMORY_ROWS = 20_000
_RIDGE = 1e-4  # keeps whitening from blowing up features that a discrete variable makes collinear
# Bounds on the damping in `_whiten`: any more of it costs power on smooth noise.
_FEWEST_REGRESSORS, _MOST_REGRESSORS = 2, 20
_LEAST_PRECISION = 40
_CURVATURE_SHARES = 0.7, 0.2  # for P and G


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
