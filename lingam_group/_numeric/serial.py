"""Autocorrelation between rows, and what it does to the variance of a sum."""

import numpy as np

_MOST_LAGS = 30


def count_lags(n_rows: int) -> int:
    """Return how many lags can be estimated well from so many rows."""
    return max(1, min(_MOST_LAGS, n_rows // 10))


def autocorrelations(series: np.ndarray, n_lags: int) -> np.ndarray:
    """Return the autocorrelations at lags 1 to ``n_lags`` along the last axis; means are zero."""
    sums = [np.einsum("...i,...i", series[..., k:], series[..., :-k]) for k in range(1, n_lags + 1)]
    total = np.einsum("...i,...i", series, series)
    return np.stack(sums, axis=-1) / np.maximum(total, 1e-12)[..., None]


def variance_inflation(shared: np.ndarray) -> np.ndarray:
    """Return Bartlett's factor, given two series' autocorrelations multiplied and summed."""
    return np.maximum(1 + 2 * shared, 1)
