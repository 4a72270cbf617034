"""Columns that describe the rows and are no variables: named in X, or given beside it."""

import re
import unicodedata
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import Column, is_blank
from .frames import Columns, as_frame, columns_of
from .names import listing, quoted

_REMEDY = "Pass the name of a column or index level, a list of names, or one label for each row."


class Beside(NamedTuple):
    """The columns that one parameter gives."""

    columns: list[Column]
    names: list[str]
    is_named: bool  # so that they can be found in X again
    warnings: list[str]

    @property
    def names_in_x(self) -> tuple[str, ...]:
        """The columns of X, or the levels of its index, that these are."""
        return tuple(self.names) if self.is_named else ()


def _names_in(given: Columns, value: Any, parameter: str) -> list[str] | None:
    """Return the columns or levels that ``value`` names, or None if it has a cell for each row."""
    is_list = isinstance(value, list | tuple | set | pd.Index)
    is_short = is_list and given.n_rows != len(value) <= len(given.names) + len(given.levels)
    if not np.isscalar(value) and not is_short:
        return None
    wanted = list(map(str, value if is_short else [value]))
    if given.labels is None:
        wanted = [f"x{name}" if name.isdigit() else name for name in wanted]
    if strangers := [repr(name) for name in wanted if not given.has([name])]:
        raise ValueError(
            f"{parameter} names {listing(strangers)}, but the columns of X are "
            f"{quoted(given.names, range(len(given.names)))}. {_REMEDY}"
        )
    return list(dict.fromkeys(wanted))


def _aligned(
    frame: pd.DataFrame, index: pd.Index | None, parameter: str
) -> tuple[pd.DataFrame, list[str]]:
    """Match rows by their index, as pandas would; say so wherever position disagrees."""
    if index is None or frame.index.equals(index):
        return frame, []
    differs = f"The index of {parameter} differs from that of X, so its rows were matched by"
    if frame.index.is_unique and index.isin(frame.index).all():
        remedy = f"index. To match them by position, pass {parameter} as an array."
        return frame.loc[index], [f"{differs} {remedy}"] if len(frame) == len(index) else []
    remedy = "position. Check that they are in the same order, and pass an array to confirm it."
    is_counted = frame.index.equals(pd.RangeIndex(len(frame)))
    return frame, [] if is_counted else [f"{differs} {remedy}"]


def read_beside(given: Columns, value: Any, parameter: str) -> Beside:
    """Return the columns that ``value`` names or holds."""
    names = [] if value is None else _names_in(given, value, parameter)
    if names is not None:
        return Beside(list(map(given.column, names)), names, True, [])
    warnings: list[str] = []
    if isinstance(value, pd.Series | pd.Categorical):
        is_indexed = isinstance(value, pd.Series)
        value = pd.DataFrame({getattr(value, "name", None) or parameter: value})
        given = given if is_indexed else given._replace(row_index=None)
    if isinstance(value, pd.DataFrame):
        value, warnings = _aligned(value, given.row_index, parameter)
    if isinstance(value, pd.DataFrame) or as_frame(value) is not None:
        columns, names, *_ = columns_of(value, parameter)
    else:
        cells = value.to_numpy() if hasattr(value, "to_numpy") else value
        cells = cells if isinstance(cells, np.ndarray) else np.asarray(cells, object)
        columns = list(cells.T) if cells.ndim == 2 else [cells.ravel()]
        names = [f"{parameter}[{i}]" for i in range(len(columns))]
    if len(columns[0]) != (n_rows := len(given.columns[0])):
        raise ValueError(
            f"{parameter} has {len(columns[0])} labels for {n_rows} rows of X. {_REMEDY}"
        )
    return Beside(columns, names, False, warnings)


def code_labels(column: Column, sort: bool = False) -> tuple[np.ndarray, list[str]]:
    """Return each row's code, or -1 for no label, and the labels as text."""
    codes, labels = pd.factorize(column)
    texts = list(map(str, labels))
    is_real = ~np.array([*map(is_blank, texts), True])
    ranked = np.flatnonzero(is_real)
    if sort:  # so that the first level does not depend on the order of the rows
        keys = labels.codes if isinstance(labels, pd.Categorical) else np.array(texts)
        ranked = ranked[np.argsort(keys[ranked], kind="stable")]
    renumbered = np.full(len(is_real), -1)
    renumbered[ranked] = np.arange(len(ranked))
    return renumbered[codes], [texts[code] for code in ranked]


def spelt_twice(labels: list[str], parameter: str) -> list[str]:
    """Name the labels that differ only in case, spaces or hyphens."""
    spellings = defaultdict(list)
    for label in labels:
        plain = re.sub(r"(?<=\D)[\s_-]+(?=\D)", " ", label.strip())
        spellings[unicodedata.normalize("NFKC", plain).casefold()].append(repr(label))
    listed = listing(" and ".join(same) for same in spellings.values() if len(same) > 1)
    message = (
        f"These labels of {parameter} differ only in case or spacing, and were kept apart: "
        f"{listed}. If they mean the same, spell them alike, as with .str.strip().str.lower()."
    )
    return [message] if listed else []
