"""Columns that take few values: yes or no, ratings and counts."""

from typing import NamedTuple

import numpy as np

_MOST_LEVELS = 30
_COARSE_UP_TO = 9
_FIRST_LOOK = 4 * _MOST_LEVELS  # rows; enough to clear most continuous columns without a full sort


class Levels(NamedTuple):
    """How coarse each column is."""

    counts: np.ndarray  # distinct values, or 0 for a column that counts as continuous
    steps: np.ndarray  # the usual gap between neighbouring values, in standard deviations

    @property
    def is_binary(self) -> np.ndarray:
        """Whether each column has two values."""
        return self.counts == 2

    @property
    def is_coarse(self) -> np.ndarray:
        """Whether each column has so few values that they hide the shape of its noise."""
        return self.is_discrete & (self.counts <= _COARSE_UP_TO)

    @property
    def is_discrete(self) -> np.ndarray:
        """Whether each column has few values."""
        return self.counts > 0

    def among(self, columns: np.ndarray) -> "Levels":
        """Return the same, with the variables numbered as in ``columns``."""
        return Levels(self.counts[columns], self.steps[columns])


def count_distinct(values: np.ndarray) -> np.ndarray:
    """Count the distinct values along the last axis."""
    ranked = np.sort(values)
    return 1 + (ranked[..., 1:] > ranked[..., :-1]).sum(axis=-1)


def find_levels(values: np.ndarray) -> Levels:
    """Describe each row of ``values``, leaving out NaN; steps are in its units."""
    most = max(2, min(_MOST_LEVELS, values.shape[1] // 3))
    levels = Levels(np.zeros(len(values), int), np.zeros(len(values)))
    for variable in np.flatnonzero(count_distinct(values[:, :_FIRST_LOOK]) <= most):
        distinct = np.unique(values[variable, ~np.isnan(values[variable])])
        if len(distinct) <= most:
            levels.counts[variable] = len(distinct)
            levels.steps[variable] = np.median(np.diff(distinct))
    return levels
