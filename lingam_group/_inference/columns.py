"""Matching the data and the columns that a user passes to those that were fitted."""

from typing import Any

import numpy as np

from .._data.design import unpack_covariates
from .._data.fit import Fit
from .._data.frames import Columns, columns_of_all, is_list_of_tables
from .._data.parameters import abridged, check_count, is_integer, quoted, require
from .._data.reading import Design, lagged, read_data
from .._data.schema import FittedColumns
from .._data.table import Table
from .identification import Question


def _labels(codes: np.ndarray, names: tuple[str, ...] = ()) -> np.ndarray:
    """Return each row's label, or None where its code is -1."""
    return np.array([*(names or range(codes.max() + 1)), None], object)[codes]


def _stored_design(fit: Fit, given: Columns) -> dict[str, tuple[list[str], Any]]:
    """Return for each part of the fit's design its names in X, and its cells if they were kept."""
    parts: dict[str, tuple[list[str], Any]] = {}
    if fit.schema.groups is not None:
        parts["groups"] = (
            list(fit.schema.grouped_by),
            _labels(fit.schema.groups, fit.schema.group_names),
        )
    if fit.schema.clusters is not None:
        parts["clusters"] = list(fit.schema.clustered_by), _labels(fit.schema.clusters)
    if fit.schema.timed_by or fit.schema.times is not None:
        parts["time"] = list(fit.schema.timed_by), fit.schema.times
    if fit.schema.covariates:
        again = unpack_covariates(fit.schema.covariates)
        if isinstance(again, list):
            parts["covariates"] = again, None
        elif given.row_index is not None and len(again) == len(given.row_index):
            parts["covariates"] = [], again.set_axis(given.row_index)
        else:
            parts["covariates"] = [], again
    return parts


def _read_again(fit: Fit, X: Any, design: Design) -> Table:
    """Read ``X`` with the design that is given, and for the rest with that of the fit."""
    given, by_row = columns_of_all(X), {}  # what holds only for the very rows that were fitted
    if design.interventions is None and fit.schema.interventions:
        design = design._replace(interventions=fit.schema.interventions)
    for part, (names, cells) in _stored_design(fit, given).items():
        if getattr(design, part) is not None:
            continue
        if names and given.has(names):
            design = design._replace(**{part: names})
        else:
            by_row[part] = cells

    if all(cells is not None and len(cells) == given.n_rows for cells in by_row.values()):
        table = read_data(
            X, design._replace(**by_row), fit.schema.missing, bool(fit.schema.n_lags)
        )[0]
        if not by_row or fit.schema.checksum in (table.checksum, 0):
            return table
    if list(by_row) == ["groups"] and is_list_of_tables(X):
        return read_data(X, design, fit.schema.missing, bool(fit.schema.n_lags))[0]
    raise ValueError(
        f"The model was fitted with {' and '.join(by_row)}, and X does not hold the same rows, so "
        f"theirs are not known. Pass {', '.join(f'{part}=' for part in by_row)} here too."
    )


def read_fitted(fit: Fit, X: Any, design: Design) -> Table:
    """Read data that must have the fitted columns, treating gaps and the design as the fit did."""
    table = _read_again(fit, X, design)
    are_named = fit.schema.is_named and table.labels is not None
    if len(table.names) != len(fit.names) or (are_named and table.names != fit.names):
        raise ValueError(
            f"X has {len(table.names)} columns ({abridged(table.names)}), but the model was "
            f"fitted on {len(fit.names)} ({abridged(fit.names)}). "
            "Pass the same columns, in the same order."
        )
    for name, words in table.codings.items():
        fitted = fit.schema.codings.get(name, words)
        if list(map(str.casefold, words)) != list(map(str.casefold, fitted)):
            raise ValueError(
                f"Column {abridged([repr(name)])} has the values {abridged(words)}, but was fitted "
                f"with {abridged(fitted)}. Pass the same categories, in the same order."
            )
    table = table._replace(names=fit.names)
    return lagged(table, fit.schema.n_lags) if fit.schema.n_lags else table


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


def read_question(fit: Fit, from_lag: Any, **ends: Any) -> tuple[Question, list[str | None]]:
    """Resolve the two ends of an effect, given by their parameters' names, with any warnings."""
    check_count("from_lag", from_lag, least=0)
    require(fit.schema.n_lags or not from_lag, "from_lag", from_lag, "0, or use VARGroupLiNGAM")
    (cause, first), (outcome, second) = (position_of(fit.names, *end) for end in ends.items())
    return Question(cause, outcome, from_lag), [first, second]


def fitted_columns(fit: Fit) -> FittedColumns:
    """Return what other rows are matched to."""
    others = [
        *fit.schema.grouped_by,
        *fit.schema.clustered_by,
        *fit.schema.timed_by,
        *(fit.schema.covariates or ()),
    ]
    return FittedColumns(fit.names, fit.schema.is_named, others)
