"""Correlation between rows, and what it does to the variance of a sum."""

import math
from typing import NamedTuple

import numpy as np

from .runtime import kernel

_MOST_LAGS = 30


def count_lags(n_rows: int) -> int:
    """Return how many lags can be estimated well from so many rows."""
    return max(1, min(_MOST_LAGS, n_rows // 10))


class RowCorrelation(NamedTuple):
    """How rows depend on their neighbours: as a series, or as clusters that lie one after another.

    For two independent series, a sum of products has 1 + 2 Σ r_a(k) r_b(k) times its usual
    variance (Bartlett). In clusters of m rows the factor is 1 + (m - 1) ICC_a ICC_b (Kish), where
    the autocorrelation at lag 1 is (1 - 1/m) ICC. So `scale` brings that to Bartlett's form.
    """

    autocorrelation: float = 0.0  # at lag 1, of a series
    cluster_size: float = 1.0  # of the average row's cluster
    effective_share: float = 1.0  # what a row is worth beside an independent one

    @property
    def is_present(self) -> bool:
        """Whether tests must allow for it."""
        return self.autocorrelation > 0 or self.cluster_size > 1

    def n_lags(self, n_rows: int) -> int:
        """Return how many autocorrelations describe it."""
        return 1 if self.cluster_size > 1 else count_lags(n_rows)

    @property
    def scale(self) -> float:
        """What each autocorrelation is multiplied by."""
        size = self.cluster_size
        return size / math.sqrt(2 * (size - 1)) if size > 1 else 1.0

    def design_effects(self, series: np.ndarray) -> np.ndarray:
        """Return the factor on the variance of a sum of products, for each pair of series."""
        profiles = self.scale * autocorrelations(series, self.n_lags(series.shape[1]))
        return variance_inflation(profiles @ profiles.T)


INDEPENDENT = RowCorrelation()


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
    fill_autocorrelations(flat, correlations := np.empty((len(flat), n_lags)))
    return correlations.reshape(*series.shape[:-1], n_lags)


def variance_inflation(shared: np.ndarray) -> np.ndarray:
    """Return Bartlett's factor, given two series' autocorrelations multiplied and summed."""
    return np.maximum(1 + 2 * shared, 1)
