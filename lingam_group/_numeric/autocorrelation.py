"""Correlation between rows, and its effect on the variance of a sum of products.

Tests of independence are built from sums Σ_t a_t b_t over the rows. If the series a and b are
independent of each other but each is autocorrelated, the variance of that sum is multiplied by
the design effect::

    1 + 2 Σ_k r_a(k) r_b(k)     in a time series with autocorrelations r(k) (Bartlett)
    1 + (m - 1) ICC_a ICC_b     in clusters of m rows with intraclass correlation ICC (Kish)

When the rows of each cluster are adjacent, r(1) = (1 - 1/m) ICC. So Kish's formula is Bartlett's
with a single lag and rescaled autocorrelations, and the same code serves both cases.
"""

import math
from typing import NamedTuple

import numpy as np

from .runtime import allocating_kernel

_MAX_LAGS = 30  # autocorrelations that are estimated, however long the series
_ROWS_PER_LAG = 10  # rows required for each autocorrelation that is estimated


def count_lags(n_rows: int) -> int:
    """Return the number of autocorrelations that can be estimated well from ``n_rows`` rows."""
    return max(1, min(_MAX_LAGS, n_rows // _ROWS_PER_LAG))


@allocating_kernel
def fill_autocorrelations(series: np.ndarray, out: np.ndarray) -> None:
    """Compute r(k) = Σ_t x_t x_{t+k} / Σ_t x_t² for each series x, at lags k = 1, 2, ...

    Parameters
    ----------
    series : float32 array of shape (n_series, n_rows)
        Each has mean zero.
    out : array of shape (n_series, n_lags)
        Receives the autocorrelations.
    """
    n_rows = series.shape[1]
    n_lags = out.shape[1]
    # Zeros follow the series, so that every lag sums over all the rows.
    padded = np.empty(n_rows + n_lags + 4, np.float32)
    sums = np.empty(n_lags + 4, np.float32)  # from lag 0 on
    for i in range(n_rows, len(padded)):
        padded[i] = 0
    for index in range(len(out)):
        for i in range(n_rows):
            padded[i] = series[index, i]
        for lag in range(0, n_lags + 1, 4):  # four lags share each pass over the rows
            shifted = padded[lag:]
            sum0 = sum1 = sum2 = sum3 = np.float32(0)
            for i in range(n_rows):
                sum0 += padded[i] * shifted[i]
                sum1 += padded[i] * shifted[i + 1]
                sum2 += padded[i] * shifted[i + 2]
                sum3 += padded[i] * shifted[i + 3]
            for k, total in enumerate((sum0, sum1, sum2, sum3)):
                sums[lag + k] = total
        for lag in range(n_lags):
            out[index, lag] = sums[lag + 1] / (sums[0] + 1e-12)  # zeros give 0, and not NaN


def autocorrelations(series: np.ndarray, n_lags: int) -> np.ndarray:
    """Return the autocorrelations at lags 1 to ``n_lags``, of shape (..., n_lags).

    ``series`` has shape (..., n_rows). Each has mean zero, and values that float32 can square.
    """
    flat = np.ascontiguousarray(series, np.float32).reshape(-1, series.shape[-1])
    correlations = np.empty((len(flat), n_lags))
    fill_autocorrelations(flat, correlations)
    return correlations.reshape(*series.shape[:-1], n_lags)


def variance_inflation(sum_of_products: np.ndarray) -> np.ndarray:
    """Return Bartlett's design effect, at least 1, given Σ_k r_a(k) r_b(k). Works elementwise."""
    return np.maximum(1 + 2 * sum_of_products, 1)


class RowCorrelation(NamedTuple):
    """The dependence between neighbouring rows: a time series, or clusters of adjacent rows.

    Attributes
    ----------
    autocorrelation : float
        The autocorrelation at lag 1, if the rows are a time series.
    cluster_size : float
        The size of a row's cluster, averaged over the rows.
    effective_share : float
        The effective sample size, divided by the number of rows.
    """

    autocorrelation: float = 0.0
    cluster_size: float = 1.0
    effective_share: float = 1.0

    @property
    def is_present(self) -> bool:
        """Whether the rows are dependent, so that tests must allow for it."""
        return self.autocorrelation > 0 or self.cluster_size > 1

    def n_lags(self, n_rows: int) -> int:
        """Return the number of autocorrelations that enter the design effect."""
        return 1 if self.cluster_size > 1 else count_lags(n_rows)

    @property
    def autocorrelation_multiplier(self) -> float:
        """The multiplier of each autocorrelation that turns Bartlett's formula into Kish's.

        It is m / √(2 (m - 1)) for clusters of m rows, and 1 for a time series.
        """
        if self.cluster_size > 1:
            return self.cluster_size / math.sqrt(2 * (self.cluster_size - 1))
        return 1.0

    def design_effects(self, series: np.ndarray) -> np.ndarray:
        """Return the design effect of each pair of series, of shape (n_series, n_series).

        ``series`` has shape (n_series, n_rows), and each has mean zero.
        """
        n_lags = self.n_lags(series.shape[1])
        correlations = self.autocorrelation_multiplier * autocorrelations(series, n_lags)
        return variance_inflation(correlations @ correlations.T)


INDEPENDENT = RowCorrelation()  # rows that need no correction
