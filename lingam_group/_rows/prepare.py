"""Prepares a table's rows for the search: arranged, shrunk, and each counted for its worth."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numeric.sample import Sample
from .._numeric.serial import INDEPENDENT, RowCorrelation
from .bounds import beyond_bounds, find_bounds
from .canonical import arrange
from .copies import find_copies
from .extremes import Shrunk, shrink_extremes
from .levels import Levels, find_levels
from .memory import find_memory, in_clusters, shocks

_ENOUGH_ROWS = 4000  # misfit too faint to show in these is slight anyway


@dataclass(frozen=True)
class Rows:
    """What the search works on. Its variables are the table's ``columns``, in that order."""

    sample: Sample
    columns: np.ndarray
    levels: Levels
    shrunk: Shrunk  # every row, before any allowance for copies or neighbours
    row_correlation: RowCorrelation = INDEPENDENT
    n_copies: int | None = None  # rows that were left out as repeats, if any were sought
    was_bounded: np.ndarray | bool = False  # whether each variable's floor or ceiling was redrawn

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
        return Rows(
            sample, self.columns[variables], levels, shrunk, self.row_correlation, self.n_copies
        )

    @cached_property
    def some(self) -> Sample:
        """The sample, or evenly spaced rows of it if it has far more than judging misfit needs."""
        return self.sample.thinned(max(_ENOUGH_ROWS, 2 * self.sample.n_variables + 1))


def as_given(sample: Sample, levels: Levels | None = None) -> Rows:
    """Return the rows untouched, for a measure that may rely on their order, signs or extremes."""
    levels = levels or find_levels(sample.values)
    return Rows(sample, np.arange(sample.n_variables), levels, shrink_extremes(sample))


def prepare(
    sample: Sample,
    allow_for_dependence: bool,
    levels: Levels | None = None,
    clusters: np.ndarray | None = None,
) -> Rows:
    """Arrange the rows and shrink the extreme ones; if asked, allow for copies and for series.

    ``clusters`` were declared, so they are always allowed for.
    """
    is_series = allow_for_dependence and clusters is None
    row_correlation = find_memory(sample) if is_series else INDEPENDENT
    arranged = arrange(sample, row_correlation.is_present, clusters)
    if clusters is not None:
        row_correlation = in_clusters(arranged.sample, clusters)
    levels = levels.among(arranged.columns) if levels else find_levels(arranged.sample.values)
    shrunk = shrink_extremes(arranged.sample)
    shrunk = shrunk._replace(rows=arranged.rows[shrunk.rows])
    searched = shrunk.sample
    if not allow_for_dependence:
        return Rows(searched, arranged.columns, levels, shrunk, row_correlation)

    copies = find_copies(searched, levels)
    if len(copies):
        searched = searched.with_values(np.delete(searched.values, copies, axis=1))
    if row_correlation.autocorrelation and not levels.is_discrete.any():
        searched = shocks(searched, row_correlation.autocorrelation)
    return Rows(searched, arranged.columns, levels, shrunk, row_correlation, len(copies))
