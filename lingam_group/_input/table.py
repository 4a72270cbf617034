"""A table as named columns of floats."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import Coding, Fault, read_cells
from .frames import Columns, columns_of
from .names import listing, quoted, shown

_LONGEST_CELL = 60


class WrongTypeError(ValueError, TypeError):
    """A cell that is neither a number nor text, for which scikit-learn raises a TypeError."""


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

    def in_given_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return the positions that ``rows`` had in X."""
        return rows if self.positions is None else self.positions[rows]

    def keeping(self, is_kept: np.ndarray, note: str) -> "Table":
        """Return some of the rows, with a note that says so."""
        return self._replace(
            values=self.values[:, is_kept],
            groups=None if self.groups is None else pd.factorize(self.groups[is_kept])[0],
            positions=self.in_given_rows(np.flatnonzero(is_kept)),
            notes=(*self.notes, note),
        )


def row_labels(table: Table, rows: Iterable[int]) -> str:
    """Name rows by their position in X, and by label too where the labels differ from that."""
    positions = table.in_given_rows(np.fromiter(rows, int))
    labels = positions if table.row_index is None else table.row_index[positions]
    return listing(
        row if str(label) == str(row) else f"{row} (index '{label}')"
        for row, label in zip(positions, labels, strict=True)
    )


def parse_table(given: Columns, gap_remedy: str | None) -> tuple[Table, dict[int, Fault]]:
    """Read the cells, and say what is wrong with each column that cannot be used."""
    columns, names, labels, index, matrix, _ = given
    if matrix is not None and matrix.dtype == np.float64 and np.isfinite(matrix).all():
        view = matrix.T
        view.flags.writeable = False
        return Table(view, names, labels, index, {}), {}
    table, faults = Table(np.empty((len(columns), len(columns[0]))), names, labels, index, {}), {}
    for position, column in enumerate(columns):
        found = read_cells(column, table.values[position], gap_remedy)
        if isinstance(found, Fault):
            faults[position] = found
        elif found:
            table.codings[names[position]] = found
    return table, faults


def refuse(table: Table, faults: dict[int, Fault], source: str, more: Sequence[str] = ()) -> None:
    """Raise one error for all ``faults``, followed by the sentences ``more``."""
    sentences = [
        fault.template.format(
            column=quoted(table.names, [position]),
            source=source,
            cell=shown(fault.cell)[:_LONGEST_CELL],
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
