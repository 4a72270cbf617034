"""Stand-ins for NumPy functions whose checks, on a small table, cost ten times their work."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgesv


def median(values: np.ndarray | Sequence[float]) -> float:
    """Return the median of one or more numbers, none of which is NaN."""
    ranked = np.array(values)
    ranked.sort()
    return float(ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2


def quantiles(values: np.ndarray, shares: Sequence[float]) -> list[np.ndarray]:
    """Return each quantile along the last axis, which holds no NaN."""
    ranked, last = np.sort(values), values.shape[-1] - 1
    places = [divmod(share * last, 1) for share in shares]
    return [
        (1 - onward) * ranked[..., int(below)] + onward * ranked[..., min(int(below) + 1, last)]
        for below, onward in places
    ]


def runs(ranked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values of a sorted column, and how many cells hold each."""
    is_edge = np.ones(len(ranked) + 1, bool)
    np.not_equal(ranked[1:], ranked[:-1], out=is_edge[1:-1])
    edges = is_edge.nonzero()[0]
    return ranked[edges[:-1]], edges[1:] - edges[:-1]


@lru_cache(8)
def upper(size: int) -> np.ndarray:
    """Return the read-only mask of the entries above a square's diagonal."""
    mask = ~np.tri(size, dtype=bool)
    mask.flags.writeable = False
    return mask


@lru_cache(64, typed=True)
def repeated(value: float, count: int) -> np.ndarray:
    """Return ``np.full(count, value)``, which is shared and must not be changed."""
    return np.full(count, value)


def pairs_of(mask: np.ndarray) -> np.ndarray:
    """Return the (row, column) of each true entry."""
    return np.array(mask.nonzero()).T


def solve(square: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the inverse of ``square`` times ``right``."""
    *_, solution, failure = dgesv(square, right)
    if failure:
        raise np.linalg.LinAlgError("The predictors are collinear.")
    return solution
