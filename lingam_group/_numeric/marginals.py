"""Columns that take few values: yes or no, ratings and counts.

Whether a variable could be Gaussian, in which case it shows no direction.
"""

import math
from typing import NamedTuple

import numpy as np

_MOST_LEVELS = 30
_COARSE_UP_TO = 9
_FIRST_LOOK = 4 * _MOST_LEVELS  # rows; enough to clear most continuous columns without a full sort


class Discreteness(NamedTuple):
    """How coarse each column is."""

    n_unique: np.ndarray  # distinct values, or 0 for a column that counts as continuous
    steps: np.ndarray  # the usual gap between neighbouring values, in standard deviations

    @property
    def is_binary(self) -> np.ndarray:
        """Whether each column has two values."""
        return self.n_unique == 2

    @property
    def is_ordinal(self) -> np.ndarray:
        """Whether each column has so few values that they hide the shape of its noise."""
        return self.is_discrete & (self.n_unique <= _COARSE_UP_TO)

    @property
    def is_discrete(self) -> np.ndarray:
        """Whether each column has few values."""
        return self.n_unique > 0

    def among(self, columns: np.ndarray) -> "Discreteness":
        """Return the same, with the variables numbered as in ``columns``."""
        return Discreteness(self.n_unique[columns], self.steps[columns])


def count_distinct(values: np.ndarray) -> np.ndarray:
    """Count the distinct values along the last axis."""
    ranked = np.sort(values)
    return 1 + (ranked[..., 1:] > ranked[..., :-1]).sum(axis=-1)


def measure_discreteness(values: np.ndarray) -> Discreteness:
    """Describe each row of ``values``, leaving out NaN; steps are in its units."""
    most = max(2, min(_MOST_LEVELS, values.shape[1] // 3))
    levels = Discreteness(np.zeros(len(values), int), np.zeros(len(values)))
    for variable in np.flatnonzero(count_distinct(values[:, :_FIRST_LOOK]) <= most):
        distinct = np.unique(values[variable, ~np.isnan(values[variable])])
        if len(distinct) <= most:
            levels.n_unique[variable] = len(distinct)
            levels.steps[variable] = np.median(np.diff(distinct))
    return levels


_GAUSSIAN_BELOW = 9.21  # chi-square with 2 degrees, exceeded by 1% of Gaussian samples


def looks_gaussian(values: np.ndarray) -> np.ndarray:
    """Test an odd and an even bounded feature of each standardised row."""
    bell = np.exp(-0.5 * np.minimum(values**2, 100))
    odd = (values * bell).mean(axis=1) ** 2 / (1 / math.sqrt(27) - 1 / 8)
    even = (bell.mean(axis=1) - math.sqrt(0.5)) ** 2 / (1 / math.sqrt(3) - 9 / 16)
    return values.shape[1] * (odd + even) < _GAUSSIAN_BELOW
