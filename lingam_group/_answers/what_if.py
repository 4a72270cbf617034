"""Hold some variables at chosen values, and give each row as it would then have been.

This module reads the question, and words the answer and its warnings. `counterfactuals.py` moves
the rows. Values have shape (n_variables, n_rows).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.any_rows import Rows, find_covariates, find_groups
from .._data.design import Design
from .._data.fit import Fit
from .._data.frames import Columns, split_table
from .._data.parameters import quoted, require
from .._data.schema import position_of, split_rows
from .._inference.answer import Answer, Effects
from .._inference.identification import Method, Question
from .._report.checks import settings as checks
from .counterfactuals import Part, lacks_design, move_rows, split_by_mechanism


def refuse_a_series(fit: Fit, method: str) -> None:
    """Raise a ValueError if the fit has lags."""
    if fit.schema.n_lags:
        raise ValueError(
            f"{method} takes rows one by one, but in a series a setting also acts on later rows. "
            "Use effect(from_lag=) or impulse_responses(cumulative=True)."
        )


def what_if(
    fit: Fit, X: Any, settings: Any, design: Design
) -> tuple[pd.DataFrame, list[str | None]]:
    """Return the rows of ``X`` under the settings, and the warnings."""
    refuse_a_series(fit, "what_if")
    given = split_rows(X)
    rows, positions = read_any_rows(fit, given, design)
    held, new_values, warnings = _read_settings(fit, settings, given)

    effects = Effects(fit)
    parts = split_by_mechanism(fit, rows, held, effects)
    values = move_rows(parts, new_values)
    is_changed = np.any([part.mechanism.is_changed for part in parts], axis=0)
    frame = _as_frame(fit, given, positions, values, is_changed, held)

    is_unidentified = np.any([part.mechanism.is_unidentified for part in parts], axis=0)
    is_reached = np.any([part.mechanism.is_reached for part in parts], axis=0)
    answers = _answers_relied_on(fit, effects, held, is_reached, is_unidentified)
    warnings.append(checks.unknown_edges(fit, held, is_unidentified))
    warnings += checks.shared_with_effect(answers)
    for variable, cells in zip(held, new_values, strict=True):
        warnings.append(
            checks.extrapolation(fit.names[variable], cells, fit.moments.ranges[variable])
        )
    is_lost = np.isnan(values) & ~np.isnan(rows.values) & ~is_unidentified[:, None]
    return frame, warnings + row_warnings(fit, rows, parts, is_lost)


def read_any_rows(fit: Fit, given: Columns, design: Design) -> tuple[Rows, list[int]]:
    """Return the rows, and the positions of the variables among the columns of ``given``.

    Groups and covariates cancel out of most answers, and are then not looked for.
    """
    schema = fit.schema
    values, positions = schema.read_rows(given, "X")
    has_binary = fit.curves is not None and bool(fit.curves.binary)
    rows = Rows(values)
    if has_binary or fit.equations.slopes_differ:
        rows = rows._replace(groups=find_groups(schema, given, values, design))
    if has_binary:
        rows = rows._replace(covariates=find_covariates(schema, given, values, design))
    return rows, positions


def row_warnings(fit: Fit, rows: Rows, parts: list[Part], is_lost: np.ndarray) -> list[str | None]:
    """Return the warnings on what the rows lack.

    ``is_lost``, shape (n_variables, n_rows), marks the cells that became NaN for that reason.
    """
    curves = [curve for part in parts for curve in part.mechanism.curves]
    logistic = sorted({curve.target for curve in curves if curve.levels is not None})
    lacking = lacks_design(fit, rows) if logistic else []
    if lacking and is_lost.any():
        return [checks.missing_design(fit, logistic, lacking)]
    return [checks.missing_cells(is_lost), checks.rows_without_slopes(fit, rows.groups)]


def _answers_relied_on(
    fit: Fit, effects: Effects, held: list[int], is_reached: np.ndarray, is_unidentified: np.ndarray
) -> list[Answer]:
    """Return the effects on the variables that move, and the zeros that a doubtful arrow gives."""
    is_doubtful_edge = fit.clear_edges() & fit.evidence.is_doubtful()
    is_asked = is_reached | is_unidentified | is_doubtful_edge[held].any(axis=0)
    is_asked[held] = False
    answers = []
    for cause in held:
        for outcome in np.compress(is_asked[fit.graph.order], fit.graph.order).tolist():
            answer = effects.answer(Question(cause, outcome))
            sharing = answer.route.held  # the treatments that have the same instruments
            if sharing and set(sharing) <= set(held):
                answer = effects.answer(Question(cause, outcome, held=sharing))
            is_sure_zero = answer.route.is_zero and not is_doubtful_edge[cause, outcome]
            # Unknown edges may end at held variables, so they have a warning of their own.
            by_unknown_edges = answer.route.method == Method.PATHS and np.isnan(
                answer.estimate.value
            )
            if not (is_sure_zero or by_unknown_edges):
                answers.append(answer)
    return answers


def _read_settings(
    fit: Fit, settings: Any, given: Columns
) -> tuple[list[int], np.ndarray, list[str | None]]:
    """Return the held variables, their new values of shape (n_held, n_rows), and any warnings."""
    wanted = "a dict from columns to the values that they are held at"
    require(isinstance(settings, Mapping) and len(settings) > 0, "settings", settings, wanted)
    resolved = [position_of(fit.names, "Each key of settings", column) for column in settings]
    held = [variable for variable, _ in resolved]
    require(len(set(held)) == len(held), "settings", settings, "a dict with each column once")
    new_values = np.empty((len(held), given.n_rows))
    for i, setting in enumerate(settings.values()):
        new_values[i] = _read_setting(fit, held[i], setting, given)
    return held, new_values, [warning for _, warning in resolved]


def _read_setting(fit: Fit, variable: int, setting: Any, given: Columns) -> np.ndarray:
    """Return one variable's new values, shape (1,) or (n_rows,). A Series is matched by index."""
    if isinstance(setting, pd.Series) and given.row_index is not None and setting.index.is_unique:
        setting = setting.reindex(given.row_index)
    parameter = f"The setting of {quoted(fit.names, [variable])}"
    wanted = f"one value, or one for each of the {given.n_rows} rows, with none missing"
    cells = np.atleast_1d(setting)
    require(cells.shape in ((1,), (given.n_rows,)), parameter, setting, wanted)
    column = split_table(cells[:, None], "settings").columns[0]
    values = fit.schema.read_column(variable, column, "settings")
    require(not np.isnan(values).any(), parameter, setting, wanted)
    return values


def _as_frame(
    fit: Fit,
    given: Columns,
    positions: list[int],
    values: np.ndarray,
    is_changed: np.ndarray,
    held: list[int],
) -> pd.DataFrame:
    """Return the user's table with new values in the columns that changed.

    Parameters
    ----------
    fit : Fit
    given : Columns
        The user's table.
    positions : list of int
        Of each variable among its columns.
    values : ndarray of shape (n_variables, n_rows)
    is_changed : ndarray of bool, shape (n_variables,)
    held : list of int
        Those of these variables that were fitted as words are given as words, if they can be.
    """
    columns: list[Any] = list(given.columns)
    for variable in np.flatnonzero(is_changed).tolist():
        columns[positions[variable]] = values[variable]
    for variable in held:
        words = fit.schema.codings.get(fit.names[variable], [])
        if np.isin(values[variable], range(len(words))).all():
            columns[positions[variable]] = np.take(words, values[variable].astype(int))
    frame = pd.DataFrame(dict(enumerate(columns)), given.row_index, copy=True)
    if given.labels is not None:
        frame.columns = given.labels
    elif fit.schema.is_named and len(columns) == len(fit.names):
        frame.columns = fit.names
    return frame
