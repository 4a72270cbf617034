"""The Hilbert-Schmidt independence criterion, from lingam."""

import math

import numpy as np
from lingam.hsic import hsic_test_gamma

from . import Evidence

_ROWS_FOR_WIDTH = 100  # lingam takes its kernel width from the first rows


def hsic_test(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Return HSIC and its p-value for two (variables, rows) arrays."""
    for side in (first, second):
        if not np.ptp(side[:, :_ROWS_FOR_WIDTH], axis=1).any():
            # Sorted or sparse data would give no width: lead with rows where both sides vary.
            leaders = [pick(s[0]) for s in (first, second) for pick in (np.argmin, np.argmax)]
            rows = np.argsort(~np.isin(np.arange(side.shape[1]), leaders), kind="stable")
            first, second = first[:, rows], second[:, rows]
            break
    statistic, p_value = hsic_test_gamma(first.T, second.T)
    return float(statistic) / first.shape[1], float(p_value)


def hsic(first: np.ndarray, residuals: np.ndarray) -> Evidence:
    """Return the test as evidence."""
    dependence, p_value = hsic_test(first, residuals)
    return Evidence(-math.log(p_value) if p_value > 0 else math.inf, dependence)
