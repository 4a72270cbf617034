"""Matching the data and the columns that a user passes to those that were fitted."""

from typing import Any

from .._input.parameters import is_integer, require
from .._input.table import listing, quoted, read_table
from .._input.validation import checked_sample
from .._numeric.sample import Sample
from .fit import Fit


def read_fitted(fit: Fit, X: Any) -> Sample:
    """Read data that must have the fitted columns."""
    table = read_table(X)
    are_named = fit.is_named and table.labels is not None
    if len(table.names) != len(fit.names) or (are_named and table.names != fit.names):
        raise ValueError(
            f"X has {len(table.names)} columns ({listing(table.names)}), but the model was "
            f"fitted on {len(fit.names)} ({listing(fit.names)}). "
            "Pass the same columns, in the same order."
        )
    return checked_sample(table.values, fit.names)


def position_of(fit: Fit, parameter: str, column: Any) -> tuple[int, str | None]:
    """Resolve a column, with any warning. An integer is a position if it can be, as in lingam."""
    names, size = fit.names, len(fit.names)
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
