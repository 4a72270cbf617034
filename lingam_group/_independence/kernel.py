"""The Hilbert-Schmidt independence criterion: lingam's, or one of low rank for long tables."""

import math

import numpy as np
from lingam.hsic import get_kernel_width, hsic_test_gamma
from scipy.stats import gamma
from sklearn.kernel_approximation import Nystroem

from . import Evidence

_ROWS_FOR_WIDTH = 100  # lingam takes its kernel width from the first rows
_TYPICAL_WITHIN = 1.5  # the factor by which chance seldom moves that width
_MOST_EXACT_ROWS = 4000  # lingam holds about eight matrices with the square of this many cells
_RANK = 30  # for each column
_MOST_RANK, _ROWS_AT_ONCE = 150, 10_000


def _width(side: np.ndarray) -> float:
    start = side[:, :_ROWS_FOR_WIDTH]
    return float(get_kernel_width(start.T)) if np.ptp(start, axis=1).any() else 0.0


def _with_typical_start(*sides: np.ndarray) -> tuple[np.ndarray, ...]:
    """Shuffle the rows if the first ones would give an untypical width, as after sorting."""
    rows = np.random.default_rng(0).permutation(sides[0].shape[1])
    typical = [_width(side[:, rows[:_ROWS_FOR_WIDTH]]) for side in sides]
    low, high = np.sort([typical, list(map(_width, sides))], axis=0)
    if (high < _TYPICAL_WITHIN * low).all():
        return sides
    if not all(typical):  # nearly all one value
        leaders = [pick(side[0]) for side in sides for pick in (np.argmin, np.argmax)]
        rows = rows[np.argsort(~np.isin(rows, leaders), kind="stable")]
    return tuple(side[:, rows] for side in sides)


def _feature_map(side: np.ndarray) -> Nystroem:
    spaced = side[:, :: side.shape[1] // _MOST_EXACT_ROWS + 1]
    points = np.unique(np.hstack([side[:, :_ROWS_FOR_WIDTH], spaced]).T, axis=0)
    rank = min(_RANK * len(side), _MOST_RANK, len(points))
    return Nystroem(gamma=0.5 / _width(side) ** 2, n_components=rank, random_state=0).fit(points)


def low_rank_hsic(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Return what ``hsic_test_gamma`` does, from Nystrom features, in time linear in the rows."""
    n_rows, sides = first.shape[1], (first, second)
    maps = list(map(_feature_map, sides))
    rank, sums, products = len(maps[0].components_), 0.0, 0.0
    for start in range(0, n_rows, _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        features = np.hstack([m.transform(s[:, some].T) for m, s in zip(maps, sides, strict=True)])
        sums, products = sums + features.sum(axis=0), products + features.T @ features
    covariance = products / n_rows - np.outer(sums, sums) / n_rows**2
    within = covariance[:rank, :rank], covariance[rank:, rank:]
    statistic = n_rows * np.square(covariance[:rank, rank:]).sum()
    mean, variance = (
        math.prod(map(np.trace, within)),
        2 * math.prod(np.square(c).sum() for c in within),
    )
    return statistic, gamma.sf(statistic, mean**2 / variance, scale=variance / mean)


def hsic_test(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Return HSIC and its p-value for two (variables, rows) arrays."""
    first, second = _with_typical_start(first, second)
    is_short = first.shape[1] <= _MOST_EXACT_ROWS
    statistic, p = hsic_test_gamma(first.T, second.T) if is_short else low_rank_hsic(first, second)
    return float(statistic) / first.shape[1], float(p)


def hsic(first: np.ndarray, residuals: np.ndarray) -> Evidence:
    """Return the test as evidence."""
    dependence, p_value = hsic_test(first, residuals)
    return Evidence(-math.log(p_value) if p_value > 0 else math.inf, dependence)
