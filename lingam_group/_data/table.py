"""The table as it was read: floats for each row, and the schema that says what they are.

Arrays hold a column in each row, so the variables have shape (n_variables, n_rows). Rows are left
out along the way, for missing cells or for lags; a row's *position* is its number in the user's
``X``, counted from 0, and is what messages name.

This module also turns columns of cells into floats, with one error for all that cannot be used.
`schema.read_data` makes a `Table` of them.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from .cells import Coding, Fault, read_cells
from .frames import Columns, split_table
from .parameters import abridged, printable, quoted

if TYPE_CHECKING:  # the schema reads tables, so it imports this module
    from .schema import Schema

# A message quotes at most so many characters of a cell.
_MAX_CELL_LENGTH = 60


class Controls(NamedTuple):
    """Covariates and lags: columns that are not searched, come first and enter every equation."""

    numbers: np.ndarray  # (n_numeric, n_rows): the numeric covariates, and then the lags
    names: list[str]  # of ``numbers``
    category_codes: np.ndarray  # (n_categorical, n_rows): each row's category, or -1 for none
    category_names: dict[str, list[str]]  # the categories of each categorical covariate
    n_lagged: int = 0  # the last so many of ``numbers`` are earlier values of the variables

    @classmethod
    def empty(cls, n_rows: int) -> "Controls":
        """Return controls without any column."""
        return cls(np.empty((0, n_rows)), [], np.empty((0, n_rows), int), {})

    def take_rows(self, rows: np.ndarray) -> "Controls":
        """Return the rows with these numbers."""
        return self._replace(
            numbers=self.numbers[:, rows], category_codes=self.category_codes[:, rows]
        )


class Table(NamedTuple):
    """The rows that were kept. What holds for all of them is in ``schema``."""

    # (n_variables, n_rows), with NaN for a cell to impute. Read-only if it is the user's memory.
    values: np.ndarray
    schema: "Schema"
    # These two may hold objects of any type, so they are not stored with the schema.
    labels: list[Any] | None = None  # a data frame's column labels, as given
    row_index: pd.Index | None = None  # a pandas frame's row labels, for all the rows of X
    groups: np.ndarray | None = None  # (n_rows,): numbered from 0
    clusters: np.ndarray | None = None  # (n_rows,): likewise
    crossed_clusters: tuple[np.ndarray, ...] = ()  # the other keys, if the clusters are crossed
    times: np.ndarray | None = None  # (n_rows,): in steps, for a series
    controls: Controls | None = None
    positions: np.ndarray | None = None  # (n_rows,): in X; None if no row was left out
    has_gaps: bool = False  # whether a variable or a numeric covariate has a cell to impute
    notes: tuple[str, ...] = ()  # for the summary, on what was left out, imputed or adjusted for

    @property
    def n_rows(self) -> int:
        """The number of rows that were kept."""
        return self.values.shape[1]

    @property
    def names(self) -> list[str]:
        """The names of the variables."""
        return self.schema.names

    @property
    def codings(self) -> dict[str, Coding]:
        """The words that became 0, 1 and so on, for each variable that was given as words."""
        return self.schema.codings

    @property
    def group_names(self) -> tuple[str, ...]:
        """The name of each group."""
        return self.schema.group_names

    @property
    def other_names(self) -> list[str]:
        """The names of the columns that gave the design, and so are no variables."""
        return self.schema.other_names

    @property
    def targets(self) -> np.ndarray | None:
        """Whether an experiment set each [group, variable]; None without experiments."""
        experiments = self.schema.experiments
        return None if experiments is None else experiments.targets

    @property
    def is_plain(self) -> bool:
        """Whether the table is complete, and has no groups, clusters, covariates or lags."""
        has_design = any(part is not None for part in (self.groups, self.clusters, self.controls))
        return not (has_design or self.has_gaps)

    @property
    def fixed_effects(self) -> list[np.ndarray]:
        """The (n_rows,) codes of the groups, and then of each categorical covariate."""
        factors = [] if self.groups is None else [self.groups]
        if self.controls is not None:
            factors.extend(self.controls.category_codes)
        return factors

    def n_free_rows(self, rows: np.ndarray | None) -> int:
        """Count ``rows``, or else all, less one for each group, category and numeric control."""
        count = self.n_rows if rows is None else len(rows)
        if self.controls is not None:
            count -= len(self.controls.names)
        for codes in self.fixed_effects:
            count -= len(np.unique(codes if rows is None else codes[rows]))
        return count

    def is_singleton(self) -> np.ndarray:
        """Return whether each row is a singleton: the only one of its group or of a category.

        Its fixed effect fits it exactly. Leaving out one singleton can make another, so the search
        is repeated until it finds no more.
        """
        is_kept = np.ones(self.n_rows, bool)
        while True:
            n_kept = is_kept.sum()
            for codes in self.fixed_effects:
                is_kept &= np.bincount(codes, is_kept)[codes] > 1
            if is_kept.sum() == n_kept:
                return ~is_kept

    def positions_in_x(self, rows: np.ndarray) -> np.ndarray:
        """Return the positions that ``rows`` had in X."""
        return rows if self.positions is None else self.positions[rows]

    def take_rows(self, rows: np.ndarray) -> "Table":
        """Return the rows with these numbers. Groups keep their codes, so some may be empty."""
        return self._replace(
            values=self.values[:, rows],
            groups=None if self.groups is None else self.groups[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
            crossed_clusters=tuple(key[rows] for key in self.crossed_clusters),
            times=None if self.times is None else self.times[rows],
            controls=None if self.controls is None else self.controls.take_rows(rows),
            positions=self.positions_in_x(rows),
        )

    def keep_rows(self, is_kept: np.ndarray, note: str) -> "Table":
        """Return the rows of a mask, with a note that says why the others were left out."""
        return self.take_rows(np.flatnonzero(is_kept)).with_note(note)

    def with_note(self, note: str) -> "Table":
        """Return the table with one more note."""
        return self._replace(notes=(*self.notes, note))


def list_rows(table: Table, rows: Iterable[int]) -> str:
    """List rows of a table for a message, by their positions in X."""
    return list_positions(table.positions_in_x(np.fromiter(rows, int)), table.row_index)


def list_positions(positions: np.ndarray, row_index: pd.Index | None) -> str:
    """List positions in X for a message, each with its label in the index if that differs."""
    labels = positions if row_index is None else row_index[positions]
    return abridged(
        position if str(label) == str(position) else f"{position} (index '{label}')"
        for position, label in zip(positions, labels, strict=True)
    )


class WrongTypeError(ValueError, TypeError):
    """A cell that is neither a number nor text, for which scikit-learn raises a TypeError."""


class ParsedColumns(NamedTuple):
    """Columns whose cells were read as floats, as far as they could be."""

    values: np.ndarray  # (n_columns, n_rows); NaN where a cell could not be read
    names: list[str]
    row_index: pd.Index | None
    codings: dict[str, Coding]  # of the columns of words, by name
    faults: dict[int, Fault]  # of the columns that cannot be used, by position


def parse_columns(given: Columns, gap_remedy: str | None) -> ParsedColumns:
    """Read every cell. A missing one is a fault with the advice ``gap_remedy``, or NaN for None."""
    matrix = given.matrix
    if matrix is not None and matrix.dtype == np.float64 and np.isfinite(matrix).all():
        view = matrix.T  # which saves a copy of a large table
        view.flags.writeable = False
        return ParsedColumns(view, given.names, given.row_index, {}, {})

    values = np.empty((len(given.columns), given.n_rows))
    codings = {}
    faults = {}
    for position, column in enumerate(given.columns):
        result = read_cells(column, values[position], gap_remedy)
        if isinstance(result, Fault):
            faults[position] = result
        elif result:
            codings[given.names[position]] = result
    return ParsedColumns(values, given.names, given.row_index, codings, faults)


def refuse_faults(parsed: ParsedColumns, source: str, advice: Sequence[str] = ()) -> NoReturn:
    """Raise one error that lists every fault of the argument ``source``, and then ``advice``."""
    sentences = [
        fault.template.format(
            column=quoted(parsed.names, [position]),
            source=source,
            cell=printable(fault.cell)[:_MAX_CELL_LENGTH],
            row=list_positions(np.array([fault.row]), parsed.row_index),
        )
        for position, fault in parsed.faults.items()
    ]
    message = as_one_message([*sentences, *advice])
    if any(fault.is_wrong_type for fault in parsed.faults.values()):
        raise WrongTypeError(message)
    raise ValueError(message)


def as_one_message(sentences: Sequence[str]) -> str:
    """Join the faults of a table, a line for each."""
    if len(sentences) == 1:
        return sentences[0]
    return "\n- ".join(["Several columns cannot be used; rows are counted from 0.", *sentences])


def read_table(data: Any, source: str) -> ParsedColumns:
    """Read complete columns that have no design, or raise an error that names each at fault."""
    parsed = parse_columns(split_table(data, source), "Drop those rows.")
    if parsed.faults:
        refuse_faults(parsed, source)
    return parsed
