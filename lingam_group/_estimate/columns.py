"""Matching the data and the columns that a user passes to those that were fitted."""

from typing import Any

import numpy as np

from .._input.covariates import unpack_covariates
from .._input.frames import Columns, columns_of_all, is_list_of_tables
from .._input.names import listing, quoted
from .._input.parameters import is_integer, require
from .._input.reading import Design, read_data
from .._input.table import Table
from .fit import Fit

_NOT_KNOWN = (
    "The model was fitted with {0}, and X does not hold the same rows, so their {0} are not known. "
    "Pass {0}= here too."
)


def _covariates_again(fit: Fit, given: Columns) -> tuple[Any, bool]:
    """Return the fit's covariates, and whether they hold only for the very rows that it had."""
    if not fit.covariates:
        return None, False
    again = unpack_covariates(fit.covariates)
    if isinstance(again, list) and set(again) <= set(given.names):
        return again, False
    if not isinstance(again, list) and len(again) == len(given.columns[0]):
        return again.set_axis(again.index if given.row_index is None else given.row_index), True
    raise ValueError(_NOT_KNOWN.format("covariates"))


def _read_again(fit: Fit, X: Any, design: Design) -> Table:
    """Read ``X`` with the design that is given, and for the rest with that of the fit."""
    given, needs_same_rows = columns_of_all(X), False
    if design.covariates is None:
        covariates, needs_same_rows = _covariates_again(fit, given)
        design = design._replace(covariates=covariates)
    if design.interventions is None and fit.interventions:
        design = design._replace(interventions=fit.interventions)

    def read(groups: Any) -> Table:
        table = read_data(X, design._replace(groups=groups), fit.missing)[0]
        if needs_same_rows and table.checksum != fit.checksum:
            raise ValueError(_NOT_KNOWN.format("covariates"))
        return table

    if design.groups is not None or fit.groups is None:
        return read(design.groups)
    if fit.grouped_by and set(fit.grouped_by) <= set(given.names):
        return read(fit.grouped_by)
    if len(given.columns[0]) == len(fit.groups):
        names = [*(fit.group_names or range(fit.groups.max() + 1)), None]
        table = read(np.array(names, object)[fit.groups])
        if table.checksum == fit.checksum:
            return table
    if is_list_of_tables(X):
        return read(None)
    raise ValueError(_NOT_KNOWN.format("groups"))


def read_fitted(fit: Fit, X: Any, design: Design) -> Table:
    """Read data that must have the fitted columns, treating gaps and the design as the fit did."""
    table = _read_again(fit, X, design)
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
    return table._replace(names=fit.names)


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
