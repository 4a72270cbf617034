"""Autocorrelation between rows, and what it does to the variance of a sum."""

import numpy as np

from .jit import kernel

_MOST_LAGS = 30


def count_lags(n_rows: int) -> int:
    """Return how many lags can be estimated well from so many rows."""
    return max(1, min(_MOST_LAGS, n_rows // 10))


@kernel
def fill_autocorrelations(series: np.ndarray, out: np.ndarray) -> None:
    """Write to each row of ``out`` the autocorrelations of that row of ``series``, from lag 1."""
    for index in range(len(out)):
        row, squares = series[index], np.float32(1)
        for lag in range(out.shape[1] + 1):
            total, later = np.float32(0), row[lag:]
            for i in range(len(later)):
                total += row[i] * later[i]
            if lag:
                out[index, lag - 1] = total / squares
            else:
                squares = total + np.float32(1e-12)


def autocorrelations(series: np.ndarray, n_lags: int) -> np.ndarray:
    """Return the autocorrelations at lags 1 to ``n_lags`` along the last axis.

    Each series has mean zero, and a scale that single precision can square.
    """
    flat = np.ascontiguousarray(series, np.float32).reshape(-1, series.shape[-1])
    fill_autocorrelations(flat, found := np.empty((len(flat), n_lags)))
    return found.reshape(*series.shape[:-1], n_lags)


def variance_inflation(shared: np.ndarray) -> np.ndarray:
    """Return Bartlett's factor, given two series' autocorrelations multiplied and summed."""
    return np.maximum(1 + 2 * shared, 1)
