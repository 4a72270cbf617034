"""Hold some variables at chosen values: what each row would have been, and what value to choose.

`what_if` gives counterfactual rows, each of which keeps its own disturbances. With the total
effects T[to, from], and 1 on their diagonal, holding the set S moves a row by::

    R (new - old),    R = T[:, S] inv(T[S, S])

R holds the *responses*. The inverse takes out what one held variable does to another, and what
comes back through a loop.

`setting_for` solves for the value of one cause at which an outcome's mean is a target::

    setting = mean(cause) + (target - mean(outcome)) / total effect

Values have shape (n_variables, n_rows); effects and responses have (n_variables, n_held).

References
----------
Fieller, E. C. (1954). Some problems in interval estimation. *Journal of the Royal Statistical
Society B* 16.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.centring import Centred, centre
from .._data.fit import Fit
from .._data.frames import Columns, split_table
from .._data.parameters import quoted, require
from .._data.schema import position_of, split_rows
from .._data.table import Table
from .._inference.edges import group_matrices
from .._inference.effects import Estimate, study_for, total_effect
from .._inference.identification import (
    Identification,
    Method,
    Question,
    path_effects,
    products_along_paths,
    reached_by_unknown_edges,
)
from .._inference.regression import half_widths, slopes, widest_from_influence
from .._report.checks.effects import effect_caveat, extrapolation_warning, setting_warnings
from .._report.results import Setting

# A standardised response up to this size is rounding error, and leaves its column as it was given.
_MAX_ROUNDING = 1e-12


def refuse_a_series(fit: Fit, method: str) -> None:
    """Raise a ValueError if the fit has lags."""
    if fit.schema.n_lags:
        raise ValueError(
            f"{method} takes rows one by one, but in a series a setting also acts on later rows. "
            "Use effect(from_lag=) or impulse_responses(cumulative=True)."
        )


# Counterfactual rows


def what_if(fit: Fit, X: Any, settings: Any, groups: Any) -> tuple[pd.DataFrame, list[str | None]]:
    """Return the rows of ``X`` under the settings, and the warnings."""
    refuse_a_series(fit, "what_if")
    given = split_rows(X)
    values, positions = fit.schema.read_rows(given, "X")
    held, new_values, warnings = _read_settings(fit, settings, given)

    identification = Identification(fit, None)
    effects = np.transpose([_effects_of(identification, cause) for cause in held])
    responses = _responses(fit, held, effects)
    changes = new_values - values[held]
    shifts = responses @ np.nan_to_num(changes)
    if fit.equations.slopes_differ:
        group_of_row = _read_groups(fit, given, groups)
        for group, group_responses in _responses_by_group(fit, held).items():
            is_member = group_of_row == group
            shifts[:, is_member] = group_responses @ np.nan_to_num(changes[:, is_member])

    std = fit.moments.residual_std
    responds = np.abs(responses) * std[held] > _MAX_ROUNDING * std[:, None]
    is_unidentified = _is_unidentified(fit, held, effects)
    # Where the old value of a held variable is missing, so is its change.
    has_unknown_shift = responds @ np.isnan(changes)
    has_unknown_shift[held] = False
    values = np.where(is_unidentified[:, None] | has_unknown_shift, np.nan, values + shifts)
    values[held] = new_values

    is_changed = responds.any(axis=1) | is_unidentified
    frame = _as_frame(fit, given, positions, values, is_changed, held)
    caveats = setting_warnings(
        fit, held, new_values, is_unidentified, has_unknown_shift.any(axis=0)
    )
    return frame, [*warnings, *caveats]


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


def _read_groups(fit: Fit, given: Columns, groups: Any) -> np.ndarray:
    """Return each row's fitted group, or -1 for a new one."""
    group_of_row = fit.schema.match_groups(given, groups)
    if group_of_row is None:
        raise ValueError(
            "The fitted slopes differ between groups, so each row's group is needed. Pass groups=."
        )
    return group_of_row


def _effects_of(identification: Identification, cause: int) -> np.ndarray:
    """Return the total effects of ``cause`` on the fitted rows, shape (n_variables,).

    They are what ``effect`` gives on those rows. `all_effects` takes the same routes, but needs the
    rows. A fit stores its result only where the correlations do not suffice; otherwise the same
    regressions are solved here from the stored correlations.
    """
    fit = identification.fit
    if fit.total_effects is not None:
        return fit.total_effects[:, cause]
    std = fit.moments.residual_std
    along_paths = None if identification.can_adjust(cause) else path_effects(fit)[:, cause]
    effects = np.zeros(len(fit.names))
    for outcome in range(len(effects)):
        if outcome == cause:
            continue
        route = identification.route(cause, outcome)
        if route.method == Method.PATHS and along_paths is not None:
            effects[outcome] = along_paths[outcome]
        elif not route.is_zero:
            treatments, excluded_instruments = route.instrumented or ((cause,), ())
            regressors = [*treatments, *route.adjusted]
            instruments = [*excluded_instruments, *route.adjusted] if excluded_instruments else None
            standardised = slopes(fit.moments.correlation, regressors, instruments)[0, outcome]
            effects[outcome] = standardised * std[outcome] / std[cause]
    return effects


def _responses(fit: Fit, held: list[int], effects: np.ndarray) -> np.ndarray:
    """Return R: how far each variable moves for one unit of a held one, while the others are held.

    ``effects`` is T[:, S], with NaN where it is not identified.
    """
    # An unknown edge does no harm if it ends at another held variable, so the known edges stand in.
    # `_is_unidentified` finds the variables for which that is not so.
    effects = np.where(np.isnan(effects), products_along_paths(fit)[:, held], effects)
    effects[held, range(len(held))] = 1
    # The inverse is taken in standard deviations, so that the columns' units cannot spoil it.
    std_ratio = fit.moments.residual_std[:, None] / fit.moments.residual_std[held]
    standardised = effects / std_ratio
    return standardised @ np.linalg.inv(standardised[held]) * std_ratio


def _responses_by_group(fit: Fit, held: list[int]) -> dict[int, np.ndarray]:
    """Return R for each group that has its own coefficients, from their products along paths."""
    graph = fit.graph
    is_edge = np.abs(graph.adjacency) > 0
    no_effects = np.full((len(fit.names), len(held)), np.nan)
    responses = {}
    for group, coef in enumerate(group_matrices(fit)):
        if np.isnan(coef[is_edge]).all():
            continue
        adjacency = np.where(np.isnan(coef), graph.adjacency, coef)
        reduced = adjacency if graph.reduced is graph.adjacency else graph.reduced
        group_fit = replace(fit, graph=replace(graph, adjacency=adjacency, reduced=reduced))
        responses[group] = _responses(group_fit, held, no_effects)
    return responses


def _is_unidentified(fit: Fit, held: list[int], effects: np.ndarray) -> np.ndarray:
    """Return the mask of the variables whose response is unknown, shape (n_variables,).

    The effect on such a variable is NaN, and a path leads to it that leaves a held variable by an
    unknown edge and passes no other held one.
    """
    follows_unknown_edge = reached_by_unknown_edges(fit.graph, held, held)
    return (np.isnan(effects) & follows_unknown_edge).any(axis=1)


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


# The setting that meets a target


def setting_for(
    fit: Fit, table: Table, question: Question, target: float, level: float
) -> tuple[Setting, list[str | None]]:
    """Return the setting with its interval, and the warnings. Without an effect it is NaN."""
    cause = question.cause
    outcome = question.outcome
    study = study_for(fit, table, question)
    identification = Identification(fit, table.targets)
    slope = total_effect(identification, study, question)
    warnings = [effect_caveat(identification, study, question, slope.value)]
    value = math.nan
    interval = (math.nan, math.nan)
    if slope.value == 0:
        warnings.append(
            f"In the fitted graph {quoted(fit.names, [cause])} does not act on "
            f"{quoted(fit.names, [outcome])}, so no setting reaches the target, and it is NaN."
        )
    elif not math.isnan(slope.value):
        value, interval = _solve_for_target(table, question, slope, target, level)
        lowest = np.nanmin(table.values[cause])
        highest = np.nanmax(table.values[cause])
        warnings.append(extrapolation_warning(fit.names[cause], np.array([value]), lowest, highest))
    return Setting(value, interval, level, fit.nodes[cause], fit.nodes[outcome], target), warnings


def _solve_for_target(
    table: Table, question: Question, slope: Estimate, target: float, level: float
) -> tuple[float, tuple[float, float]]:
    """Return the setting and its interval, from the errors of both the slope and the means."""
    ends = [question.cause, question.outcome]
    centred, values = centre(table)
    causes, outcomes = values[ends]
    cause_mean = causes.mean()
    shortfall = target - outcomes.mean()

    if table.groups is not None and centred.clusters is None:
        # A few groups are taken as fixed, so only what varies within them adds to the error.
        causes, outcomes = centred.sample.values[ends] * centred.sample.std[ends, None]
    shortfall_margin = _margin_of_mean(outcomes - slope.value * causes, centred, level)
    low, high = _fieller_interval(shortfall, shortfall_margin, slope, level)
    return cause_mean + shortfall / slope.value, (float(cause_mean + low), float(cause_mean + high))


def _margin_of_mean(values: np.ndarray, centred: Centred, level: float) -> float:
    """Return half the width of the interval for the mean of ``values``, shape (n_rows,).

    The error allows for whatever clusters and serial correlation the rows of ``centred`` have.
    """
    n_rows = len(values)
    influence = (values - values.mean())[None] / math.sqrt(n_rows * (n_rows - 1))
    stderr, dof, _ = widest_from_influence(influence, centred, n_rows - 1)
    return float(half_widths(stderr, dof, level)[0])


def _fieller_interval(
    numerator: float, numerator_margin: float, slope: Estimate, level: float
) -> tuple[float, float]:
    """Return Fieller's interval for the ratio a / b of two estimates, taken as uncorrelated.

    With the half-widths m_a and m_b of their intervals, its ends are::

        (a b -+ sqrt(a^2 m_b^2 + (b^2 - m_b^2) m_a^2)) / (b^2 - m_b^2)

    It is infinite if the slope b may be 0.
    """
    slope_margin = max(abs(end - slope.value) for end in slope.interval(level))
    if math.isnan(slope_margin):
        return math.nan, math.nan
    denominator = slope.value**2 - slope_margin**2
    if denominator <= 0:
        return -math.inf, math.inf
    product = numerator * slope.value
    root = math.sqrt((numerator * slope_margin) ** 2 + denominator * numerator_margin**2)
    return (product - root) / denominator, (product + root) / denominator
