"""Groups whose slopes differ. Pooled, they would look like a hidden cause or like no edge."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._numeric.autocorrelation import autocorrelations, count_lags, variance_inflation
from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.sample import Sample
from .climb import guess_order
from .search_rows import rough_order
from .sparse_likelihood import MANY_VARIABLES

_FEWEST_ROWS = 8  # in a group, for it to have slopes of its own
_LEVEL = 0.001  # for all pairs together
_LEAST_SPREAD = 0.1  # of a standardised slope between groups; many rows will always show less
_ROWS_TO_ORDER, _N_RIVALS = 100, 3


class DifferingSlope(NamedTuple):
    """The slope that differs most in one equation."""

    cause: int
    effect: int
    groups: np.ndarray
    weights: np.ndarray  # in each of those groups


class _Differences(NamedTuple):
    """Along one order; tables are [later, earlier] positions."""

    order: list[int]
    innovations: np.ndarray
    variances: np.ndarray  # of the slopes between groups, where they seem to differ
    is_clear: np.ndarray


def _differences(sample: Sample, order: list[int], members: list[np.ndarray]) -> _Differences:
    """Test whether the product of two innovations has mean zero in every group."""
    innovations, size = sample.whitening(order) @ sample.values, len(order)
    statistics, noise = np.zeros((2, size, size))
    for rows in members:
        in_group = innovations[:, rows]
        squares = (in_group * in_group) @ (in_group * in_group).T + 1e-12
        statistics += (in_group @ in_group.T) ** 2 / squares * len(rows) / (len(rows) + 1)
        noise += np.square(np.square(in_group).sum(axis=1)) / squares
    memory = autocorrelations(innovations, count_lags(len(members[0])))
    statistics, degrees = statistics / variance_inflation(memory @ memory.T), len(members) - 1
    variances = np.tril((statistics - degrees) / noise * (statistics > chdtri(degrees, 0.05)), -1)
    is_clear = (statistics > chdtri(degrees, 2 * _LEVEL / size**2)) & (variances > _LEAST_SPREAD**2)
    return _Differences(order, innovations, variances, is_clear)


def _cost(sample: Sample, order: list[int], members: list[np.ndarray]) -> float:
    """Return the entropy of the innovations, if each group has its own slopes and scales."""
    parts = []
    for rows in members:
        in_group = sample.values[order][:, rows]
        parts.append(
            np.linalg.solve(
                np.linalg.cholesky(
                    in_group @ in_group.T / len(rows) + 1e-6 * np.eye(len(in_group))
                ),
                in_group,
            )
        )
    pooled = np.hstack(parts).astype(np.float32)
    return sum(entropy(row, smoothing_taps(len(row))) for row in pooled)


def _best_order(sample: Sample, members: list[np.ndarray]) -> list[int]:
    """Let the largest groups propose orders too, since the pooled rows may mislead."""
    orders = [rough_order(sample)]
    large = [rows for rows in members if len(rows) > 3 * sample.n_variables]
    for rows in large[:_N_RIVALS]:
        if len(rows) >= _ROWS_TO_ORDER and (group := sample.with_values(sample.values[:, rows])):
            orders.append(rough_order(group))
    return min(orders, key=lambda order: _cost(sample, order, large)) if large else orders[0]


def _own_slopes(differences: _Differences, later: int, members: list[np.ndarray]) -> np.ndarray:
    """Return [group, position] slopes on the earlier innovations, shrunk by their spread."""
    earlier = differences.variances[later].nonzero()[0]
    slopes = np.zeros((len(members), len(differences.order)))
    for in_group, rows in zip(slopes, members, strict=True):
        causes, effect = (
            differences.innovations[np.ix_(earlier, rows)],
            differences.innovations[later, rows],
        )
        ridge = np.diag(effect.var() / 2 / differences.variances[later, earlier] + 1e-9)
        in_group[earlier] = np.linalg.solve(causes @ causes.T + ridge, causes @ effect)
    return slopes


def harmonise_slopes(sample: Sample, groups: np.ndarray) -> tuple[Sample, list[DifferingSlope]]:
    """Give every group the pooled slopes, and list the equations in which they differ."""
    counts, size = np.bincount(groups), sample.n_variables
    codes = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= _FEWEST_ROWS - 1)]
    if len(codes) < 2 or sample.is_wide or not 1 < size <= MANY_VARIABLES:
        return sample, []
    split = np.split(np.argsort(groups, kind="stable"), counts.cumsum())
    members = [split[code] for code in codes]
    # Slopes that differ along the true order differ along nearly any, so a guess can clear them.
    guess = guess_order(sample)
    if not any(
        _differences(sample, order, members).is_clear.any() for order in (guess, guess[::-1])
    ):
        return sample, []

    differences = _differences(sample, _best_order(sample, members), members)
    whitening, pooled, differing = (
        sample.whitening(differences.order),
        differences.innovations.copy(),
        [],
    )
    for later in np.flatnonzero(differences.is_clear.any(axis=1)):
        slopes, effect = _own_slopes(differences, later, members), differences.order[later]
        for of_group, rows in zip(slopes, members, strict=True):
            pooled[later, rows] -= of_group @ differences.innovations[:, rows]
        by_variable = slopes @ whitening
        cause = int((by_variable.std(axis=0) / sample.partial_residual_coef.diagonal()).argmax())
        weights = (by_variable[:, cause] - whitening[later, cause]) / whitening[later, effect]
        weights *= sample.std[effect] / sample.std[cause]
        differing.append(DifferingSlope(cause, effect, codes, weights))
    if not differing:
        return sample, []
    return sample.with_values(np.linalg.solve(whitening, pooled)) or sample, differing
