"""From the ``measure`` parameter to a measure."""

import math
import numbers
from collections.abc import Callable
from functools import partial

import numpy as np

from . import Evidence, Measure
from .kernel import hsic
from .knn import ksg
from .moments import moments

_MOMENTS_NAMES = ("moments", "pwling", "pwling_fast")
MEASURE_NAMES = (*_MOMENTS_NAMES, "knn", "kernel")

_PAPER_DELTA = 0.01
_PAPER_NEIGHBOR_SHARE = 0.05

MeasureParameter = str | Callable[[np.ndarray, np.ndarray], float]


def is_moments(measure: MeasureParameter) -> bool:
    """Return whether ``measure`` names the default test."""
    return isinstance(measure, str) and measure in _MOMENTS_NAMES


def default_delta(measure: MeasureParameter) -> float:
    """Return the dependence tolerated by default: none where a test can judge it."""
    return _PAPER_DELTA if callable(measure) or measure == "knn" else 0.0


def count_neighbors(n_neighbors: float | None, n_rows: int) -> int:
    """Turn a count, a share of the rows or None into a count."""
    if not isinstance(n_neighbors, numbers.Integral):
        return min(max(round((n_neighbors or _PAPER_NEIGHBOR_SHARE) * n_rows), 1), n_rows - 1)
    if int(n_neighbors) >= n_rows:
        raise ValueError(
            f"n_neighbors={n_neighbors} is not below the number of rows in use ({n_rows}). "
            "Pass a smaller count, or a share such as 0.05."
        )
    return int(n_neighbors)


def _without_test(function: Callable, first: np.ndarray, residuals: np.ndarray) -> Evidence:
    value = function(first.T, residuals.T)
    if np.ndim(value) or not isinstance(np.asarray(value).item(), numbers.Real) or value != value:
        raise ValueError(
            f"measure returned {value!r}. Make it return one number that is not NaN, "
            "lower for more independent arguments."
        )
    return Evidence(math.inf, float(value))


def _knn(k: int, seed: int, first: np.ndarray, residuals: np.ndarray) -> Evidence:
    return Evidence(math.inf, ksg(first, residuals, k, seed))


def make_measure(
    measure: MeasureParameter, n_neighbors: float | None, n_rows: int, seed: int
) -> Measure:
    """Return the measure that a checked ``measure`` parameter names."""
    if callable(measure):
        return partial(_without_test, measure)
    if measure == "knn":
        return partial(_knn, count_neighbors(n_neighbors, n_rows), seed)
    return hsic if measure == "kernel" else moments
