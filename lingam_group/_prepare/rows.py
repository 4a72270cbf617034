"""Prepares a table's rows for the search: arranged, shrunk, and each counted for its worth."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numeric.levels import Levels, find_levels
from .._numeric.sample import Sample
from .._numeric.serial import INDEPENDENT, RowCorrelation
from .bounds import beyond_bounds, find_bounds
from .canonical import arrange
from .copies import find_copies
from .extremes import Shrunk, shrink_extremes
from .row_correlation import find_serial_rows, in_clusters, shocks

_ENOUGH_ROWS = 4000  # misfit too faint to show in these is slight anyway


@dataclass(frozen=True)
class Rows:
    """What the search works on. Its variables are the table's ``columns``, in that order."""

    sample: Sample
    columns: np.ndarray
    levels: Levels
    shrunk: Shrunk  # every row, before any allowance for copies or neighbours
    was_bounded: np.ndarray  # whether each variable's floor or ceiling was redrawn
    row_correlation: RowCorrelation = INDEPENDENT
    n_copies: int | None = None  # rows that were left out as repeats, if any were sought
    is_shrunk: bool = True  # whether ``sample`` has the extreme rows shrunk too

    @property
    def downweighted(self) -> np.ndarray:
        """The table's rows that count for less in the search."""
        return self.shrunk.rows if self.is_shrunk else np.empty(0, int)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Each cell's side of a floor or a ceiling, as from `find_bounds`."""
        return find_bounds(self.sample.values, self.levels)

    def unbounded(self) -> "Rows":
        """Return the same, with the cells at a floor or a ceiling drawn from beyond it."""
        was_bounded = np.count_nonzero(self.bounds, axis=1) > 0
        return replace(
            self, sample=beyond_bounds(self.sample, self.bounds), was_bounded=was_bounded
        )

    def among(self, variables: list[int]) -> "Rows":
        """Return these variables, numbered from 0."""
        shrunk = self.shrunk._replace(sample=self.shrunk.sample.select(variables))
        sample, levels = self.sample.select(variables), self.levels.among(np.array(variables))
        columns, was_bounded = self.columns[variables], np.zeros(len(variables), bool)
        return replace(
            self,
            sample=sample,
            columns=columns,
            levels=levels,
            shrunk=shrunk,
            was_bounded=was_bounded,
        )

    @cached_property
    def some(self) -> Sample:
        """The sample, or evenly spaced rows of it if it has far more than judging misfit needs."""
        return self.sample.thinned(max(_ENOUGH_ROWS, 2 * self.sample.n_variables + 1))

    @cached_property
    def some_as_given(self) -> Sample:
        """The same of the rows before any was redrawn, filtered or left out as a copy."""
        if self.sample is self.shrunk.sample:
            return self.some
        return self.shrunk.sample.thinned(max(_ENOUGH_ROWS, 2 * self.sample.n_variables + 1))


def as_given(sample: Sample, levels: Levels | None = None) -> Rows:
    """Return the rows untouched, for a measure that may rely on their order, signs or extremes."""
    levels = levels or find_levels(sample.values)
    columns, was_bounded = np.arange(sample.n_variables), np.zeros(sample.n_variables, bool)
    return Rows(sample, columns, levels, shrink_extremes(sample), was_bounded, is_shrunk=False)


def rows_for_the_search(
    sample: Sample,
    allow_for_dependence: bool,
    levels: Levels | None = None,
    clusters: np.ndarray | None = None,
) -> Rows:
    """Arrange the rows and shrink the extreme ones; if asked, allow for copies and for series.

    ``clusters`` were declared, so they are always allowed for.
    """
    is_series = allow_for_dependence and clusters is None
    row_correlation = find_serial_rows(sample) if is_series else INDEPENDENT
    arranged = arrange(sample, row_correlation.is_present, clusters)
    if clusters is not None:
        row_correlation = in_clusters(arranged.sample, clusters)
    levels = levels.among(arranged.columns) if levels else find_levels(arranged.sample.values)
    shrunk = shrink_extremes(arranged.sample)
    shrunk = shrunk._replace(rows=arranged.rows[shrunk.rows])
    searched, was_bounded = shrunk.sample, np.zeros(sample.n_variables, bool)
    if not allow_for_dependence:
        return Rows(searched, arranged.columns, levels, shrunk, was_bounded, row_correlation)

    copies = find_copies(searched, levels)
    if len(copies):
        searched = searched.with_values(np.delete(searched.values, copies, axis=1)) or searched
    if row_correlation.autocorrelation and not levels.is_discrete.any():
        searched = shocks(searched, row_correlation.autocorrelation)
    return Rows(
        searched, arranged.columns, levels, shrunk, was_bounded, row_correlation, len(copies)
    )
