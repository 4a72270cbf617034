"""Reading arrays, lists and data frames as named columns of finite floats."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from .cells import Fault, read_cells

_MOST_LISTED = 10
_LONGEST_CELL = 60
_BREAKING = ("Cc", "Zl", "Zp")  # control characters, and line and paragraph separators


class WrongTypeError(ValueError, TypeError):
    """A cell that is neither a number nor text, for which scikit-learn raises a TypeError."""


class Table(NamedTuple):
    """The data. ``values`` is (variables, rows), and read-only if it is the user's memory."""

    values: np.ndarray
    names: list[str]
    labels: list[Any] | None  # a data frame's column labels, as given
    row_index: pd.Index | None  # a pandas frame's row labels


def shown(text: object) -> str:
    """Return user's text for one line of output, with line breaks and their like spelled out."""
    return "".join(
        repr(character)[1:-1] if unicodedata.category(character) in _BREAKING else character
        for character in str(text)
    )


def listing(items: Iterable[object]) -> str:
    """Join the first few items for a message."""
    texts = [shown(item) for item in items]
    extra = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {extra} more" if extra > 0 else "")


def quoted(names: Sequence[str], variables: Iterable[int]) -> str:
    """Join the names of ``variables`` for a message."""
    return listing(f"'{names[variable]}'" for variable in variables)


def default_names(count: int) -> list[str]:
    """Return the names that lingam gives to unnamed columns."""
    return [f"x{i}" for i in range(count)]


def unique_names(labels: Iterable[object], source: str) -> list[str]:
    """Return ``labels`` as text, refusing repeats."""
    names = [str(label) for label in labels]
    repeated = [f"'{name}'" for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{source} has duplicate names: {listing(repeated)}. Give each a name of its own."
        )
    return names


def names_for(given: Iterable[object], count: int, source: str) -> list[str]:
    """Return the names that a user gave for ``count`` variables, as unique text."""
    names = [] if isinstance(given, str) else unique_names(given, source)
    if len(names) != count:
        raise ValueError(
            f"{source} lists {len(names)} names for {count} variables. Pass one name for each."
        )
    return names


def _as_matrix(data: Any, source: str) -> np.ndarray:
    if issparse(data):
        raise ValueError(f"{source} is a sparse matrix. Pass dense data: {source}.toarray().")
    if np.ma.isMaskedArray(data):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    try:
        matrix = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"The rows of {source} differ in length. Give every row one value for each column."
        ) from error
    if matrix.ndim == 0:
        raise ValueError(
            f"{source} is a {type(data).__name__}, not a table. Pass an array, a list of rows or a "
            "data frame that is in memory."
        )
    if matrix.ndim != 2:
        raise ValueError(
            f"{source} is {matrix.ndim}-D, with shape {matrix.shape}. Pass a 2-D table with a row "
            "for each observation and a column for each variable. Reshape your data with "
            "reshape(-1, 1) for one column."
        )
    # One word among numbers makes NumPy turn every column to text, which would hide the culprit.
    return np.asarray(data, object) if matrix.dtype.kind in "US" else matrix


def row_labels(table: Table, rows: Iterable[int]) -> str:
    """Name rows by position, and by label too where the labels differ from that."""
    labels = rows if table.row_index is None else table.row_index[list(rows)]
    return listing(
        row if str(label) == str(row) else f"{row} (index '{label}')"
        for row, label in zip(rows, labels, strict=True)
    )


def parse_table(data: Any, source: str = "X") -> tuple[Table, dict[int, Fault]]:
    """Read ``data`` as a table, and say what is wrong with each column that cannot be used."""
    labels, index, matrix = None, None, None
    if isinstance(data, pd.DataFrame):
        labels, index = list(data.columns), data.index
        is_plain = all(dtype == np.float64 for dtype in data.dtypes)
        matrix, n_rows = data.to_numpy() if is_plain else None, len(data)
        columns = [c.to_numpy() for _, c in data.items()] if matrix is None else list(matrix.T)
    elif hasattr(data, "get_columns"):  # polars, which need not be installed
        labels, n_rows = list(data.columns), len(data)
        columns = [column.to_numpy() for column in data.get_columns()]
    else:
        matrix = _as_matrix(data, source)
        columns, n_rows = list(matrix.T), len(matrix)
    if not columns or not n_rows:
        lacking = "sample" if columns else "feature"
        raise ValueError(
            f"{source} is empty: it has 0 {lacking}(s) (shape={(n_rows, len(columns))}) while a "
            "minimum of 1 is required. Pass at least one column, with rows in it."
        )
    names = default_names(len(columns)) if labels is None else unique_names(labels, source)
    if matrix is not None and matrix.dtype == np.float64 and np.isfinite(matrix).all():
        view = matrix.T
        view.flags.writeable = False
        return Table(view, names, labels, index), {}
    table = Table(np.empty((len(columns), n_rows)), names, labels, index)
    faults = {}
    for position, column in enumerate(columns):
        fault = read_cells(column, table.values[position])
        if fault:
            faults[position] = fault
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


def read_table(data: Any, source: str = "X") -> Table:
    """Read ``data`` as a table, or raise a ValueError that names every column at fault."""
    table, faults = parse_table(data, source)
    if faults:
        refuse(table, faults, source)
    return table
