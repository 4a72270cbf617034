"""Rows other than the fitted ones, however few, matched to a fit's columns by name."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import Coding, Column, Fault, is_no_answer, read_cells
from .frames import Columns, columns_of, columns_of_all, is_list_of_tables
from .names import listing, quoted
from .table import Table, refuse


def columns_of_rows(rows: Any, source: str = "X") -> Columns:
    """Take apart a table, or one row that is a Series, a dict or a vector."""
    if isinstance(rows, Mapping):
        rows = (
            pd.Series(rows)
            if all(map(pd.api.types.is_scalar, rows.values()))
            else pd.DataFrame(rows)
        )
    if isinstance(rows, pd.Series):
        rows = rows.to_frame().T.infer_objects()
    elif isinstance(rows, np.ndarray | list | tuple) and len(rows) and np.isscalar(rows[0]):
        rows = [rows]
    return columns_of_all(rows) if is_list_of_tables(rows) else columns_of(rows, source)


class FittedColumns(NamedTuple):
    """What new rows are matched to."""

    names: list[str]
    is_named: bool
    other_names: list[str]  # of the columns that gave the design

    def positions_in(self, given: Columns, wanted: Sequence[int], source: str) -> list[int]:
        """Return where the ``wanted`` variables are: by name, if both sides have names."""
        names = self.names
        if self.is_named and given.labels is not None:
            if lacking := [variable for variable in wanted if names[variable] not in given.names]:
                raise ValueError(
                    f"{source} lacks the columns {quoted(names, lacking)}, which the model was "
                    "fitted on. Add them, with NaN where they were not measured."
                )
        elif len(given.names) == len(names):
            return list(wanted)
        elif set(given.names) != {*names, *self.other_names}:
            raise ValueError(
                f"{source} has {len(given.names)} columns, and the model was fitted on "
                f"{len(names)}. Pass the same columns, or data frames, which are matched by name."
            )
        return [given.names.index(names[variable]) for variable in wanted]


def code_words(column: Column, name: str, coding: Coding, source: str) -> np.ndarray:
    """Return the codes that the fit gave these words. Numbers are taken as codes."""
    cells = pd.Series(np.asarray(column, object))
    words = cells.map(lambda cell: str(cell).strip().casefold())
    codes = words.map({word.casefold(): code for code, word in enumerate(coding)}).astype(float)
    codes = codes.fillna(pd.to_numeric(cells, errors="coerce").astype(float))
    is_strange = codes.isna() & cells.notna() & ~words.map(is_no_answer)
    if is_strange.any():
        word = listing([repr(cells[is_strange].iloc[0])])
        raise ValueError(
            f"{source} gives {listing([repr(name)])} the value {word}, "
            f"but it was fitted with {listing(map(repr, coding))}. Use one of those."
        )
    return codes.to_numpy()


def read_values(
    given: Columns, positions: list[int], names: list[str], codings: dict[str, Coding], source: str
) -> np.ndarray:
    """Return the [column, row] numbers at those positions, with NaN for a missing cell."""
    values = np.full((len(positions), given.n_rows), np.nan)
    for place, (position, name) in enumerate(zip(positions, names, strict=True)):
        column = given.columns[position]
        if name in codings:
            values[place] = code_words(column, name, codings[name], source)
        elif not pd.isna(column).all() and (read := read_cells(column, values[place], None)):
            words = Fault(
                "Column {column} of {source} holds words. Pass numbers, as in the fit.", 0
            )
            table = Table(values, names, None, given.row_index, {})
            refuse(table, {place: read if isinstance(read, Fault) else words}, source)
    return values
