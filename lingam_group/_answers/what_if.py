"""Each row as it would have been, had some columns been held at other values.

With total effects T, holding the set S moves a row by ``T[:, S] inv(T[S, S]) (new - old)``. The
inverse takes out what one held column does to another, and what comes back through a loop.

The value of a cause at which an outcome's mean would be a target.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.centring import Centred, centre
from .._data.design import read_design_columns, read_groups
from .._data.fit import Fit
from .._data.frames import Columns, columns_of
from .._data.parameters import quoted, require
from .._data.schema import columns_of_rows, read_values
from .._data.table import Table
from .._inference.columns import fitted_columns, position_of
from .._inference.edges import group_matrices
from .._inference.effects import Estimate, study_for, total_effect
from .._inference.identification import (
    Identification,
    Method,
    Question,
    path_effects,
    products_along_paths,
)
from .._inference.regression import half_widths, slopes, widest_from_influence
from .._numeric.graphs import reachability
from .._report.checks.effects import about_settings, about_the_effect, outside_the_data
from .._report.results import Setting


def refuse_a_series(fit: Fit, method: str) -> None:
    """Raise an error if the fit has lags."""
    if fit.schema.n_lags:
        raise ValueError(
            f"{method} takes rows one by one, but in a series a setting also acts on later rows. "
            "Use effect(from_lag=) or impulse_responses(cumulative=True)."
        )


def _effects_of(identification: Identification, cause: int) -> np.ndarray:
    """Return what ``effect`` gives on the fitted rows, for each outcome."""
    fit = identification.fit
    if fit.total_effects is not None:
        return fit.total_effects[:, cause]
    correlation, effects = (
        fit.moments.correlation,
        np.zeros(len(fit.names)),
    )
    by_paths = None if identification.can_adjust(cause) else path_effects(fit)[:, cause]
    for outcome in np.delete(np.arange(len(effects)), cause).tolist():
        route = identification.route(cause, outcome)
        if route.method == Method.PATHS and by_paths is not None:
            effects[outcome] = by_paths[outcome]
        elif not route.is_zero:
            treatments, instruments = route.through or ((cause,), ())
            through = [*instruments, *route.adjusted] if instruments else None
            slope = slopes(correlation, [*treatments, *route.adjusted], through)[0, outcome]
            effects[outcome] = (
                slope * fit.moments.residual_std[outcome] / fit.moments.residual_std[cause]
            )
    return effects


def _left_open(fit: Fit, held: list[int], effects: np.ndarray) -> np.ndarray:
    """Return the variables that a held one may reach along an edge of unknown weight."""
    unknown = fit.graph.unknown_pairs()
    arcs = (fit.graph.known_weights() != 0) | unknown
    arcs[held] = unknown[held] = False
    reaches = reachability(arcs) | np.eye(len(arcs), dtype=bool)
    return (np.isnan(effects) & (reaches.astype(np.float32) @ unknown[:, held] > 0)).any(axis=1)


def _responses(fit: Fit, held: list[int], effects: np.ndarray) -> np.ndarray:
    """Return how far each [variable, held] moves for one unit, while the others are held too."""
    # Where a mate is held too, the edges that are known give the rest.
    effects = np.where(np.isnan(effects), products_along_paths(fit)[:, held], effects)
    effects[held, range(len(held))] = 1
    units = fit.moments.residual_std[:, None] / fit.moments.residual_std[held]
    return effects / units @ np.linalg.inv(effects[held] / units[held]) * units


def _groups_of(fit: Fit, given: Columns, groups: Any) -> np.ndarray:
    """Return each row's fitted group, or -1 for a new one."""
    if groups is None and fit.schema.grouped_by and given.has(list(fit.schema.grouped_by)):
        groups = list(fit.schema.grouped_by)
    keys = [*read_design_columns(given, groups, "groups").columns, given.table_of_row]
    if not (keys := [key for key in keys if key is not None]):
        raise ValueError(
            "The fitted slopes differ between groups, so each row's group is needed. Pass groups=."
        )
    grouping = read_groups(keys, given.n_rows, "groups")
    return pd.Index(fit.schema.group_names).get_indexer(map(", ".join, grouping.labels))[
        grouping.codes
    ]


def _by_group(fit: Fit, held: list[int], effects: np.ndarray) -> dict[int, np.ndarray]:
    """Return the responses of each group that has weights of its own."""
    responses = {}
    for group, weights in enumerate(group_matrices(fit)):
        if not np.isnan(weights[np.abs(fit.graph.adjacency) > 0]).all():
            adjacency = np.where(np.isnan(weights), fit.graph.adjacency, weights)
            is_reduced = fit.graph.reduced is fit.graph.adjacency
            reduced = adjacency if is_reduced else fit.graph.reduced
            within = replace(fit, graph=replace(fit.graph, adjacency=adjacency, reduced=reduced))
            responses[group] = _responses(within, held, np.full(effects.shape, np.nan))
    return responses


def _read_settings(fit: Fit, settings: Any, given: Columns) -> tuple[list[int], np.ndarray, list]:
    """Return the held variables, their [variable, row] values, and any warnings."""
    is_valid = isinstance(settings, Mapping) and len(settings) > 0
    require(
        is_valid, "settings", settings, "a dict from columns to the values that they are held at"
    )
    n_rows, index = given.n_rows, given.row_index
    ends = [position_of(fit.names, "Each key of settings", column) for column in settings]
    held, values = [position for position, _ in ends], np.empty((len(ends), n_rows))
    require(len(set(held)) == len(held), "settings", settings, "a dict with each column once")
    for place, (variable, value) in enumerate(zip(held, settings.values(), strict=True)):
        if isinstance(value, pd.Series) and index is not None and value.index.is_unique:
            value = value.reindex(index)
        parameter, cells = f"The setting of {quoted(fit.names, [variable])}", np.atleast_1d(value)
        wanted = f"one value, or one for each of the {n_rows} rows, with none missing"
        require(cells.shape in ((1,), (n_rows,)), parameter, value, wanted)
        column = columns_of(cells[:, None], "settings")
        values[place] = read_values(
            column, [0], [fit.names[variable]], fit.schema.codings, "settings"
        )
        require(not np.isnan(values[place]).any(), parameter, value, wanted)
    return held, values, [message for _, message in ends]


def what_if(fit: Fit, X: Any, settings: Any, groups: Any) -> tuple[pd.DataFrame, list]:
    """Return the rows under those settings, and the warnings."""
    refuse_a_series(fit, "what_if")
    given, size = columns_of_rows(X), len(fit.names)
    positions = fitted_columns(fit).positions_in(given, range(size), "X")
    values = read_values(given, positions, fit.names, fit.schema.codings, "X")
    held, new, messages = _read_settings(fit, settings, given)

    identification = Identification(fit, None)
    effects = np.transpose([_effects_of(identification, cause) for cause in held])
    responses, changes = _responses(fit, held, effects), new - values[held]
    moves = responses @ np.nan_to_num(changes)
    if fit.equations.slopes_differ:
        of_rows = _groups_of(fit, given, groups)
        for group, within in _by_group(fit, held, effects).items():
            moves[:, of_rows == group] = within @ np.nan_to_num(changes[:, of_rows == group])
    is_moved = (
        np.abs(responses) * fit.moments.residual_std[held]
        > 1e-12 * fit.moments.residual_std[:, None]
    )
    is_open, lacks_a_start = _left_open(fit, held, effects), is_moved @ np.isnan(changes)
    values = np.where(is_open[:, None] | lacks_a_start, np.nan, values + moves)
    values[held] = new

    columns: list[Any] = list(given.columns)
    for variable in np.flatnonzero(is_moved.any(axis=1) | is_open).tolist():
        columns[positions[variable]] = values[variable]
    for variable in held:
        words = fit.schema.codings.get(fit.names[variable], [])
        if np.isin(values[variable], range(len(words))).all():
            columns[positions[variable]] = np.take(words, values[variable].astype(int))
    frame = pd.DataFrame(dict(enumerate(columns)), given.row_index, copy=True)
    if given.labels is not None or (fit.schema.is_named and len(columns) == size):
        frame.columns = given.labels or fit.names
    lacks_a_start[held] = False
    return frame, messages + about_settings(fit, held, new, is_open, lacks_a_start.any(axis=0))


def _reach_of_the_mean(values: np.ndarray, rows: Centred, level: float) -> float:
    influence = (values - values.mean())[None] / math.sqrt(len(values) * (len(values) - 1))
    errors, degrees, _ = widest_from_influence(influence, rows, len(values) - 1)
    return float(half_widths(errors, degrees, level)[0])


def _fieller(gap: float, gap_reach: float, slope: Estimate, level: float) -> tuple[float, float]:
    """Return the interval of ``gap / slope`` (Fieller, 1954); endless if the slope may be 0."""
    reach = max(abs(end - slope.value) for end in slope.interval(level))
    square = slope.value**2 - reach**2
    if math.isnan(reach):
        return math.nan, math.nan
    if square <= 0:
        return -math.inf, math.inf
    root = math.sqrt((gap * reach) ** 2 + square * gap_reach**2)
    return (gap * slope.value - root) / square, (gap * slope.value + root) / square


def setting_for(
    fit: Fit, table: Table, question: Question, target: float, level: float
) -> tuple[Setting, list[str | None]]:
    """Return the setting, and the warnings."""
    (cause, outcome, _), study = question, study_for(fit, table, question)
    identification = Identification(fit, table.targets)
    slope = total_effect(identification, study, question)
    messages = [about_the_effect(identification, study, question, slope.value)]
    value, interval = math.nan, (math.nan, math.nan)
    if slope.value == 0:
        messages.append(
            f"In the fitted graph {quoted(fit.names, [cause])} does not act on "
            f"{quoted(fit.names, [outcome])}, so no setting reaches the target, and it is NaN."
        )
    elif not math.isnan(slope.value):
        rows, values = centre(table)
        causes, outcomes = values[[cause, outcome]]
        if table.groups is not None and rows.clusters is None:  # their levels are fixed
            left = rows.sample.values[[outcome, cause]] * rows.sample.std[[outcome, cause], None]
        else:
            left = np.array([outcomes, causes])
        gap, start = target - outcomes.mean(), causes.mean()
        gap_reach = _reach_of_the_mean(left[0] - slope.value * left[1], rows, level)
        low, high = _fieller(gap, gap_reach, slope, level)
        value, interval = start + gap / slope.value, (float(start + low), float(start + high))
        bounds = np.nanmin(table.values[cause]), np.nanmax(table.values[cause])
        messages.append(outside_the_data(fit.names[cause], np.array([value]), *bounds))
    setting = Setting(value, interval, level, fit.nodes[cause], fit.nodes[outcome], target)
    return setting, messages
