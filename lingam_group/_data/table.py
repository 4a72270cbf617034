"""A table as named columns of floats."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import Coding, Fault, read_cells
from .frames import Columns, columns_of
from .parameters import abridged, printable, quoted

_LONGEST_CELL = 60


class WrongTypeError(ValueError, TypeError):
    """A cell that is neither a number nor text, for which scikit-learn raises a TypeError."""


class Controls(NamedTuple):
    """Columns that come first, are not searched, and enter every equation: covariates and lags."""

    numbers: np.ndarray  # (columns, rows)
    names: list[str]
    category_codes: np.ndarray  # (columns, rows) of codes
    category_names: dict[str, list[str]]  # each category's words
    n_lagged: int = 0  # the last so many numbers are earlier values of the variables

    @classmethod
    def empty(cls, n_rows: int) -> "Controls":
        """Return a context without columns."""
        return cls(np.empty((0, n_rows)), [], np.empty((0, n_rows), int), {})

    def taking(self, rows: np.ndarray) -> "Controls":
        """Return some of the rows."""
        return self._replace(
            numbers=self.numbers[:, rows], category_codes=self.category_codes[:, rows]
        )


class Table(NamedTuple):
    """The data. ``values`` is (variables, rows), and read-only if it is the user's memory."""

    values: np.ndarray  # NaN where a cell is to be imputed
    names: list[str]
    labels: list[Any] | None  # a data frame's column labels, as given
    row_index: pd.Index | None  # a pandas frame's row labels, for all the rows of X
    codings: dict[str, Coding]  # for each column of words
    has_gaps: bool = False
    groups: np.ndarray | None = None  # each row's, numbered from 0
    grouped_by: tuple[str, ...] = ()  # the columns of X that gave them
    given_groups: np.ndarray | None = None  # the same for all the rows of X, and -1 for none
    positions: np.ndarray | None = None  # each row's in X, if some were left out
    notes: tuple[str, ...] = ()  # on what was left out or is missing
    group_names: tuple[str, ...] = ()
    controls: Controls | None = None
    covariates: dict[str, np.ndarray | None] | None = None  # with cells, if they were not in X
    targets: np.ndarray | None = None  # [group, variable]: whether an experiment set it there
    times: np.ndarray | None = None  # each row's step, for a series
    checksum: int = 0  # of the cells, where the design may have to be found again
    clusters: np.ndarray | None = None  # each row's, as declared
    clustered_by: tuple[str, ...] = ()
    timed_by: tuple[str, ...] = ()  # the column or the level of the index that gave the times
    given_times: np.ndarray | None = None  # for all the rows of X
    given_clusters: np.ndarray | None = None  # for all the rows of X, and -1 for none

    @property
    def other_names(self) -> list[str]:
        """The columns that were given, and are no variables."""
        return [*self.grouped_by, *self.clustered_by, *self.timed_by, *(self.covariates or ())]

    @property
    def is_plain(self) -> bool:
        """Whether the table is complete, and has no groups, clusters, covariates or lags."""
        has_design = any(part is not None for part in (self.groups, self.clusters, self.controls))
        return not (has_design or self.has_gaps)

    @property
    def fixed_effects(self) -> list[np.ndarray]:
        """The codes of the groups, and of each covariate that is a category."""
        groups = [] if self.groups is None else [self.groups]
        return groups if self.controls is None else [*groups, *self.controls.category_codes]

    def n_free_rows(self, rows: np.ndarray | None) -> int:
        """Count some rows, or all, less one for each group, level and number that is taken out."""
        count = self.values.shape[1] if rows is None else len(rows)
        count -= 0 if self.controls is None else len(self.controls.names)
        return count - sum(
            len(np.unique(codes if rows is None else codes[rows])) for codes in self.fixed_effects
        )

    def is_alone(self) -> np.ndarray:
        """Return the rows that no other shares a level with, so that nothing is left of them."""
        is_kept, count = np.ones(self.values.shape[1], bool), -1
        while count != (count := is_kept.sum()):
            for codes in self.fixed_effects:
                is_kept &= np.bincount(codes, is_kept)[codes] > 1
        return ~is_kept

    def taking(self, rows: np.ndarray) -> "Table":
        """Return the rows with these numbers. Groups keep theirs, so some may be empty."""
        return self._replace(
            values=self.values[:, rows],
            groups=None if self.groups is None else self.groups[rows],
            positions=self.in_given_rows(rows),
            controls=self.controls and self.controls.taking(rows),
            clusters=None if self.clusters is None else self.clusters[rows],
            times=None if self.times is None else self.times[rows],
        )

    def in_given_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return the positions that ``rows`` had in X."""
        return rows if self.positions is None else self.positions[rows]

    def keeping(self, is_kept: np.ndarray, note: str) -> "Table":
        """Return some of the rows, with a note that says so."""
        return self.taking(np.flatnonzero(is_kept))._replace(notes=(*self.notes, note))


def row_labels(table: Table, rows: Iterable[int]) -> str:
    """Name rows by their position in X, and by label too where the labels differ from that."""
    positions = table.in_given_rows(np.fromiter(rows, int))
    labels = positions if table.row_index is None else table.row_index[positions]
    return abridged(
        row if str(label) == str(row) else f"{row} (index '{label}')"
        for row, label in zip(positions, labels, strict=True)
    )


def parse_table(given: Columns, gap_remedy: str | None) -> tuple[Table, dict[int, Fault]]:
    """Read the cells, and say what is wrong with each column that cannot be used."""
    columns, names, labels, index, matrix, *_ = given
    if matrix is not None and matrix.dtype == np.float64 and np.isfinite(matrix).all():
        view = matrix.T
        view.flags.writeable = False
        return Table(view, names, labels, index, {}), {}
    table, faults = Table(np.empty((len(columns), len(columns[0]))), names, labels, index, {}), {}
    for position, column in enumerate(columns):
        reading = read_cells(column, table.values[position], gap_remedy)
        if isinstance(reading, Fault):
            faults[position] = reading
        elif reading:
            table.codings[names[position]] = reading
    return table, faults


def refuse(table: Table, faults: dict[int, Fault], source: str, more: Sequence[str] = ()) -> None:
    """Raise one error for all ``faults``, followed by the sentences ``more``."""
    sentences = [
        fault.template.format(
            column=quoted(table.names, [position]),
            source=source,
            cell=printable(fault.cell)[:_LONGEST_CELL],
            row=row_labels(table, [fault.row]),
        )
        for position, fault in faults.items()
    ]
    is_type_error = any(fault.is_wrong_type for fault in faults.values())
    raise (WrongTypeError if is_type_error else ValueError)(as_one_message([*sentences, *more]))


def as_one_message(sentences: Sequence[str]) -> str:
    """Join the faults of a table, a line for each."""
    if len(sentences) == 1:
        return sentences[0]
    return "\n- ".join(["Several columns cannot be used; rows are counted from 0.", *sentences])


def read_table(data: Any, source: str) -> Table:
    """Read a complete table, or raise a ValueError that names every column at fault."""
    table, faults = parse_table(columns_of(data, source), "Drop those rows.")
    if faults:
        refuse(table, faults, source)
    return table
