"""Reading arrays, lists and data frames as named columns of finite floats."""

import decimal
import numbers
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import issparse

_MOST_LISTED = 10
_BREAKING = ("Cc", "Zl", "Zp")  # control characters, and line and paragraph separators


class Table(NamedTuple):
    """The user's data. ``values`` is (variables, rows), and never the user's own memory."""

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


def _as_floats(column: np.ndarray, name: str, source: str) -> np.ndarray:
    if column.dtype.kind in "biuf":
        return column
    if column.dtype.kind == "O":
        is_missing = pd.isna(column)
        present = column[~is_missing]
        number = numbers.Real | decimal.Decimal | np.bool_
        strangers = {kind for kind in set(map(type, present)) if not issubclass(kind, number)}
        if not strangers:
            return np.where(is_missing, np.nan, column).astype(np.float64)
        column = next(present[i:] for i, cell in enumerate(present) if type(cell) in strangers)
    example = column[0]
    if isinstance(example, str | bytes):
        cause, remedy = "text", "Convert it with pandas.to_numeric, encode it as numbers"
    elif column.dtype.kind in "mM" or hasattr(example, "isoformat") or hasattr(example, "days"):
        cause, remedy = "dates or times", "Convert it to a number, such as days since a start"
    else:
        cause, remedy = "values that are not real numbers", "Convert it to real numbers"
    raise ValueError(
        f"Column '{name}' of {source} holds {cause}, such as '{example}'. {remedy}, or drop it."
    )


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
            "for each observation and a column for each variable; reshape(-1, 1) makes one column."
        )
    # One word among numbers makes NumPy turn every column to text, which would hide the culprit.
    return np.asarray(data, object) if matrix.dtype.kind in "US" else matrix


def read_table(data: Any, source: str = "X") -> Table:
    """Copy ``data`` into a table, or raise a ValueError that names the column at fault."""
    labels, index = None, None
    if isinstance(data, pd.DataFrame):
        labels, index = list(data.columns), data.index
        columns = [column.to_numpy() for _, column in data.items()]
    elif hasattr(data, "get_columns"):  # polars, which need not be installed
        labels, columns = list(data.columns), [column.to_numpy() for column in data.get_columns()]
    else:
        columns = list(_as_matrix(data, source).T)
    if not columns or not len(columns[0]):
        raise ValueError(f"{source} is empty. Pass at least one column, with rows in it.")
    names = default_names(len(columns)) if labels is None else unique_names(labels, source)
    values = np.empty((len(columns), len(columns[0])))
    for row, column, name in zip(values, columns, names, strict=True):
        row[:] = _as_floats(column, name, source)
    if not np.isfinite(values).all():
        faults = [
            f"{count} {kind} in '{name}'"
            for kind, is_bad in (("missing", np.isnan), ("infinite", np.isinf))
            for name, count in zip(names, is_bad(values).sum(axis=1), strict=True)
            if count
        ]
        raise ValueError(
            f"{source} has values that are not finite: {listing(faults)}. "
            "Drop those rows or impute the values."
        )
    return Table(values, names, labels, index)
