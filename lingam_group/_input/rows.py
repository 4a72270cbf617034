"""Prepares a table's rows for the search: arranged, tempered, and each counted for its worth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._numeric.sample import Sample
from .canonical import arrange
from .copies import find_copies
from .extremes import Tempered, temper
from .levels import Levels, find_levels
from .neighbors import INDEPENDENT, Memory, find_memory, shocks

_ENOUGH_ROWS = 4000  # misfit too faint to show in these is slight anyway


@dataclass(frozen=True)
class Rows:
    """What the search works on. Its variables are the table's ``columns``, in that order."""

    sample: Sample
    columns: np.ndarray
    levels: Levels
    tempered: Tempered  # every row, before any allowance for copies or neighbours
    memory: Memory = INDEPENDENT
    n_copies: int = 0  # rows that were left out as repeats

    @property
    def serial(self) -> bool:
        """Whether tests must allow for autocorrelated rows."""
        return self.memory.autocorrelation > 0

    @cached_property
    def judged(self) -> Sample:
        """The sample, or evenly spaced rows of it if it has far more than judging misfit needs."""
        return self.sample.thinned(max(_ENOUGH_ROWS, 2 * self.sample.n_variables + 1))


def as_given(sample: Sample, levels: Levels | None = None) -> Rows:
    """Return the rows untouched, for a measure that may rely on their order, signs or extremes."""
    levels = levels or find_levels(sample.values)
    return Rows(sample, np.arange(sample.n_variables), levels, temper(sample))


def prepare(sample: Sample, allow_for_dependence: bool, levels: Levels | None = None) -> Rows:
    """Arrange and temper the rows, and if asked allow for those that repeat or follow others."""
    memory = find_memory(sample) if allow_for_dependence else INDEPENDENT
    arranged = arrange(sample, keep_rows=memory.autocorrelation > 0)
    levels = levels.among(arranged.columns) if levels else find_levels(arranged.sample.values)
    tempered = temper(arranged.sample)
    tempered = tempered._replace(rows=arranged.rows[tempered.rows])
    searched = tempered.sample
    copies = find_copies(searched, levels) if allow_for_dependence else np.empty(0, int)
    if len(copies):
        searched = searched.with_values(np.delete(searched.values, copies, axis=1))
    if memory.autocorrelation and not levels.is_discrete.any():
        searched = shocks(searched, memory.autocorrelation)
    return Rows(searched, arranged.columns, levels, tempered, memory, len(copies))
