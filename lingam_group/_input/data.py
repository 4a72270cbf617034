"""A table and its prior knowledge, read and checked."""

from dataclasses import dataclass
from functools import cached_property

from .computed import computed_sets
from .prior import Prior
from .table import Table


@dataclass(frozen=True)
class Data:
    """What a fit is given."""

    table: Table
    prior: Prior
    warnings: list[str]  # on how they were read

    @cached_property
    def computed(self) -> list[list[int]]:
        """The sets of columns that are functions of one another; sought only where much fails."""
        return computed_sets(self.table)
