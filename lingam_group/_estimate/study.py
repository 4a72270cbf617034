"""A table with its complete forms: of all its rows, and of the groups that an experiment spared."""

import numpy as np

from .._input.table import Table
from .._rows.complete import Completed, complete


class Study:
    """The rows of a table that estimates are made on: all, or a resample."""

    def __init__(
        self, table: Table, rows: np.ndarray | None = None, completed: Completed | None = None
    ) -> None:
        self.table, self._rows = table, rows
        self.completed = completed or complete(table, rows)
        self._parts: dict[bytes, Completed] = {}

    def is_spared(self, variables: np.ndarray | list[int]) -> np.ndarray:
        """Return the groups in which none of ``variables`` was set."""
        assert self.table.targets is not None
        return self.table.targets[:, variables].sum(axis=1) == 0

    def rows_of(self, is_chosen: np.ndarray) -> np.ndarray:
        """Return the rows of the chosen groups."""
        assert self.table.groups is not None
        rows = np.arange(len(self.table.groups)) if self._rows is None else self._rows
        return rows[is_chosen[self.table.groups[rows]]]

    def among(self, is_chosen: np.ndarray) -> Completed:
        """Return the chosen groups, made complete."""
        if is_chosen.all():
            return self.completed
        if (key := is_chosen.tobytes()) not in self._parts:
            self._parts[key] = complete(self.table, self.rows_of(is_chosen))
        return self._parts[key]
