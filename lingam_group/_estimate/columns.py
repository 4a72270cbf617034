"""Matching the data and the columns that a user passes to those that were fitted."""

import zlib
from typing import Any

import numpy as np

from .._input.frames import columns_of_all, is_list_of_tables
from .._input.names import listing, quoted
from .._input.parameters import is_integer, require
from .._input.reading import read_data
from .._input.table import Table
from .._rows.complete import Completed, complete
from .fit import Fit


def checksum_of(table: Table) -> int:
    """Return a number by which the same cells, in the same order, can be recognised."""
    return zlib.crc32(np.nan_to_num(table.values).tobytes())


def _read_with_groups(fit: Fit, X: Any, groups: Any) -> Table:
    """Read ``X`` with the groups given, or else with those of the fit."""
    if groups is not None or fit.groups is None:
        return read_data(X, groups, fit.missing)[0]
    given = columns_of_all(X)
    if fit.grouped_by and set(fit.grouped_by) <= set(given.names):
        return read_data(X, fit.grouped_by, fit.missing)[0]
    if len(given.columns[0]) == len(fit.groups):
        table = read_data(X, np.where(fit.groups < 0, np.nan, fit.groups), fit.missing)[0]
        if checksum_of(table) == fit.checksum:
            return table
    if is_list_of_tables(X):
        return read_data(X, None, fit.missing)[0]
    raise ValueError(
        "The model was fitted with groups, and X does not hold the same rows, so their groups are "
        "not known. Pass groups= here too."
    )


def read_fitted(fit: Fit, X: Any, groups: Any) -> Completed:
    """Read data that must have the fitted columns, treating gaps and groups as the fit did."""
    table = _read_with_groups(fit, X, groups)
    are_named = fit.is_named and table.labels is not None
    if len(table.names) != len(fit.names) or (are_named and table.names != fit.names):
        raise ValueError(
            f"X has {len(table.names)} columns ({listing(table.names)}), but the model was "
            f"fitted on {len(fit.names)} ({listing(fit.names)}). "
            "Pass the same columns, in the same order."
        )
    for name, words in table.codings.items():
        fitted = fit.codings.get(name, words)
        if list(map(str.casefold, words)) != list(map(str.casefold, fitted)):
            raise ValueError(
                f"Column {listing([repr(name)])} has the values {listing(words)}, but was fitted "
                f"with {listing(fitted)}. Pass the same categories, in the same order."
            )
    return complete(table._replace(names=fit.names))


def position_of(names: list[str], parameter: str, column: Any) -> tuple[int, str | None]:
    """Resolve a column, with any warning. An integer is a position if it can be, as in lingam."""
    size = len(names)
    named = names.index(str(column)) if str(column) in names else None
    if is_integer(column) and 0 <= column < size:
        warning = (
            f"{parameter}={column} is taken as a position, that of column "
            f"{quoted(names, [column])}. Pass the text '{column}' for the column so named."
        )
        return int(column), None if named in (None, column) else warning
    wanted = f"a position from 0 to {size - 1}, or one of {quoted(names, range(size))}"
    require(named is not None, parameter, column, wanted)
    return names.index(str(column)), None
