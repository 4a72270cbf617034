"""The marginal distribution of each variable: whether it is discrete, and whether it is Gaussian.

The direction of an edge is read from the shape of its noise. Gaussian noise shows no direction,
and a variable with few values (yes or no, a rating, a count) hides the shape.
"""

import math
from typing import NamedTuple

import numpy as np

from .runtime import kernel
from .small_arrays import median

_MAX_DISCRETE_VALUES = 30  # a variable with more distinct values counts as continuous
_MIN_ROWS_PER_VALUE = 3  # so does one with fewer rows for each value, unless it has two values
_MAX_ORDINAL_VALUES = 9  # up to this many distinct values hide the shape of the noise
_SCREENING_ROWS = 4 * _MAX_DISCRETE_VALUES  # rule out most continuous variables with no full sort

# Asymptotic variances, times n, of the means of two functions of a standardised Gaussian sample.
_ODD_VARIANCE = 1 / math.sqrt(27) - 1 / 8  # of x exp(-x²/2)
_EVEN_VARIANCE = 1 / math.sqrt(3) - 9 / 16  # of exp(-x²/2)
_NORMALITY_THRESHOLD = 9.21  # the 99th percentile of chi-square with 2 degrees of freedom


class Discreteness(NamedTuple):
    """Which variables are discrete, and how far apart their values lie.

    Attributes
    ----------
    n_unique : int array of shape (n_variables,)
        The number of distinct values, or 0 for a variable that counts as continuous.
    steps : array of shape (n_variables,)
        The median gap between neighbouring distinct values, or 0 for a continuous variable. It is
        measured on standardised data, and so in standard deviations.
    """

    n_unique: np.ndarray
    steps: np.ndarray

    @property
    def is_discrete(self) -> np.ndarray:
        """Whether each variable has too few distinct values to count as continuous."""
        return self.n_unique > 0

    @property
    def is_ordinal(self) -> np.ndarray:
        """Whether each variable has so few values that they hide the shape of its noise."""
        return self.is_discrete & (self.n_unique <= _MAX_ORDINAL_VALUES)

    @property
    def is_binary(self) -> np.ndarray:
        """Whether each variable has two values."""
        return self.n_unique == 2

    def select(self, columns: np.ndarray) -> "Discreteness":
        """Return the entries of the variables in ``columns``, renumbered from 0."""
        return Discreteness(self.n_unique[columns], self.steps[columns])


def count_distinct(values: np.ndarray) -> np.ndarray:
    """Count the distinct values along the last axis. NaN adds nothing, and the least count is 1."""
    ascending = np.sort(values)
    is_increase = ascending[..., 1:] > ascending[..., :-1]
    return 1 + is_increase.sum(axis=-1)


def tally(ascending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values of a sorted column and their counts, without sorting again."""
    is_boundary = np.ones(len(ascending) + 1, bool)
    is_boundary[1:-1] = ascending[1:] != ascending[:-1]
    boundaries = is_boundary.nonzero()[0]
    return ascending[boundaries[:-1]], boundaries[1:] - boundaries[:-1]


def average_ranks(values: np.ndarray) -> np.ndarray:
    """Rank each variable of complete ``values``, (n_variables, n_rows), from 1; ties share a mean.

    This is ``scipy.stats.rankdata`` without its stable sort, which takes most of the time.
    """
    values = np.ascontiguousarray(values, float)
    ranks = np.empty(values.shape)
    _fill_ranks(values, values.argsort(), ranks)
    return ranks


@kernel
def _fill_ranks(values: np.ndarray, sorted_rows: np.ndarray, ranks: np.ndarray) -> None:
    """Write `average_ranks`, given each variable's rows in rising order. All shapes are equal."""
    n_rows = values.shape[1]
    for variable in range(len(values)):
        cells = values[variable]
        rows = sorted_rows[variable]
        start = 0  # of a run of equal cells
        for stop in range(1, n_rows + 1):
            if stop == n_rows or cells[rows[stop]] != cells[rows[start]]:
                for position in range(start, stop):
                    ranks[variable, rows[position]] = (start + stop + 1) / 2
                start = stop


def measure_discreteness(values: np.ndarray) -> Discreteness:
    """Find the discrete variables in ``values``, of shape (n_variables, n_rows).

    NaN is left out. The steps are in the units of ``values``.
    """
    n_variables, n_rows = values.shape
    max_unique = max(2, min(_MAX_DISCRETE_VALUES, n_rows // _MIN_ROWS_PER_VALUE))
    n_unique = np.zeros(n_variables, int)
    steps = np.zeros(n_variables)
    may_be_discrete = count_distinct(values[:, :_SCREENING_ROWS]) <= max_unique
    for variable in np.flatnonzero(may_be_discrete):
        is_observed = ~np.isnan(values[variable])
        distinct, _ = tally(np.sort(values[variable, is_observed]))
        if len(distinct) <= max_unique:
            n_unique[variable] = len(distinct)
            steps[variable] = median(distinct[1:] - distinct[:-1])
    return Discreteness(n_unique, steps)


def looks_gaussian(values: np.ndarray) -> np.ndarray:
    """Return whether each variable passes a test of normality at the 1% level.

    ``values`` is standardised, of shape (n_variables, n_rows). The test is like Jarque and Bera's,
    with bounded functions in place of skewness and kurtosis. With g = exp(-x²/2), the statistic::

        n · (mean(x g)² / v_odd + (mean(g) - 1/√2)² / v_even)

    is asymptotically chi-square with 2 degrees of freedom if x is Gaussian.
    """
    n_rows = values.shape[1]
    bell = np.exp(-0.5 * np.minimum(values**2, 100))  # the cap prevents underflow
    odd_term = (values * bell).mean(axis=1) ** 2 / _ODD_VARIANCE
    even_term = (bell.mean(axis=1) - math.sqrt(0.5)) ** 2 / _EVEN_VARIANCE
    return n_rows * (odd_term + even_term) < _NORMALITY_THRESHOLD
