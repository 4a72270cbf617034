"""Read the usual rows ``X`` and the ``odd`` rows of an incident as one table.

They are stacked, the usual rows first, so that both have the same codes for groups and categories,
and so that the odd rows of a series find their lags among the usual ones.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .design import Design
from .frames import Columns
from .parameters import abridged, require
from .reading import lagged
from .schema import Schema, split_rows
from .table import Table

# Fewer rows cannot say what is usual.
_MIN_USUAL_ROWS = 20


class Incident(NamedTuple):
    """The usual and the odd rows."""

    table: Table
    is_odd: np.ndarray  # (n_rows,)
    labels: list[Any] | None  # of the variables in X, if both X and the fit have names
    # The columns that were not fitted and are constant in X, and whether each differs in odd.
    constants: dict[Any, bool]
    warnings: list[str]


def read_incident(schema: Schema, X: Any, odd_rows: Any, design: Design) -> Incident:
    """Read both tables. Without times, the odd rows of a series are taken to follow the others."""
    design_names = _design_names(schema, design)
    usual = split_rows(X)
    odd = split_rows(odd_rows, "odd")
    usual_values, usual_positions = schema.read_rows(usual, "X")
    odd_values, odd_positions = schema.read_rows(odd, "odd")
    frame = pd.DataFrame(np.hstack([usual_values, odd_values]).T, columns=schema.names)
    frame = frame.assign(**_stack_design_columns(design_names, usual, odd))
    table, is_odd = _read_stacked(schema, frame, usual.n_rows, design_names)

    labels = None
    if usual.labels is not None and schema.is_named:
        labels = [usual.labels[position] for position in usual_positions]
    used = {*frame.columns, *schema.other_names}
    used.update(usual.names[position] for position in usual_positions)
    used.update(odd.names[position] for position in odd_positions)
    constants, warnings = _unfitted_columns(usual, odd, used)
    return Incident(table, is_odd, labels, constants, warnings)


def _design_names(schema: Schema, design: Design) -> dict[str, list[str]]:
    """Return the columns of each keyword: those that the caller names, or else those of the fit.

    The odd rows are new, so the cells that the schema stores are of no use here.
    """
    design_names = {}
    for keyword in "groups", "covariates", "time":
        value = getattr(design, keyword)
        if value is not None:
            names = list(value) if isinstance(value, list | tuple) else [value]
            are_names = all(isinstance(name, str) for name in names)
            require(are_names, keyword, value, "the names of columns that both X and odd have")
        elif keyword in schema.row_design:
            names = list(schema.row_design[keyword].columns)
        else:
            continue
        if not names:
            raise ValueError(
                f"The model was fitted with {keyword} that were no columns of X, so those of odd "
                "are not known. Add them to both X and odd as columns, and name those in "
                f"{keyword}=."
            )
        design_names[keyword] = names
    return design_names


def _stack_design_columns(
    design_names: dict[str, list[str]], usual: Columns, odd: Columns
) -> dict[str, pd.Series]:
    """Return each column of the design, with the odd rows below the usual ones."""
    columns = {}
    for keyword, names in design_names.items():
        for source, given in ("X", usual), ("odd", odd):
            if not given.has(names):
                raise ValueError(
                    f"{source} lacks {abridged(map(repr, names))}, which gave the {keyword}. Add "
                    f"that to both X and odd, or name other columns in {keyword}=."
                )
        for name in names:
            parts = [pd.Series(usual.column(name)), pd.Series(odd.column(name))]
            columns[name] = pd.concat(parts, ignore_index=True)
    return columns


def _read_stacked(
    schema: Schema, frame: pd.DataFrame, n_usual: int, design_names: dict[str, list[str]]
) -> tuple[Table, np.ndarray]:
    """Return the table and its mask of odd rows, from a frame that starts with the usual ones."""
    if n_usual < _MIN_USUAL_ROWS:
        raise ValueError(f"X has {n_usual} rows, too few to say what is usual. Pass more.")
    is_odd = np.arange(len(frame)) >= n_usual
    is_empty = frame[schema.names].isna().all(axis=1).to_numpy()
    n_odd = np.count_nonzero(is_odd & ~is_empty)
    if not n_odd:
        raise ValueError("Every cell of odd is missing. Pass at least one value.")
    if "time" in design_names:
        time_and_unit = frame[design_names["time"] + design_names.get("groups", [])]
        if time_and_unit.duplicated()[is_odd].any():
            raise ValueError("odd repeats a time of X, or its own. Leave the odd rows out of X.")

    # Any cell may be missing, and the ranking makes no use of clusters or experiments.
    schema = replace(schema, missing="impute", clusters=None, experiments=None)
    table = schema.read_without_lags(frame[~(is_odd & is_empty)], Design(**design_names))
    is_odd = _is_odd(table, n_usual)
    are_known = all(np.isin(codes[is_odd], codes[~is_odd]).all() for codes in table.fixed_effects)
    if is_odd.sum() < n_odd or not are_known:
        raise ValueError(
            "odd has a row whose group or category is missing, or is not in X, so its usual level "
            "is unknown. Add usual rows of it to X, or leave that row out."
        )
    if not schema.n_lags:
        return table, is_odd

    table = lagged(table, schema.n_lags)
    is_odd = _is_odd(table, n_usual)
    if not is_odd.any():
        raise ValueError(
            f"No row of odd has its last {schema.n_lags} steps in X or odd. Begin odd so many "
            "steps earlier."
        )
    return table, is_odd


def _is_odd(table: Table, n_usual: int) -> np.ndarray:
    return table.positions_in_x(np.arange(table.n_rows)) >= n_usual


def _unfitted_columns(
    usual: Columns, odd: Columns, used: set[str]
) -> tuple[dict[Any, bool], list[str]]:
    """Return `Incident.constants`, and a warning that names the other columns that are not used."""
    if usual.labels is None or odd.labels is None:
        return {}, []
    constants = {}
    ignored = []
    for name, label, column in zip(usual.names, usual.labels, usual.columns, strict=True):
        if name in used:
            continue
        distinct = pd.Series(column).dropna().unique()
        if len(distinct) == 1 and name in odd.names:
            odd_cells = pd.Series(odd.column(name)).dropna()
            constants[label] = bool((odd_cells != distinct[0]).any())
        else:
            ignored.append(name)
    ignored += [name for name in odd.names if name not in used and name not in usual.names]
    if not ignored:
        return constants, []
    return constants, [
        f"These columns were not fitted, so they are not ranked: {abridged(map(repr, ignored))}. "
        "Fit with them too, or leave them out."
    ]
