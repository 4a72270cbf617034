"""Total effects: how each is identified, and the regression that estimates it."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from .._input.names import format_block, quoted
from .._input.series import with_lead
from .._input.table import Table
from .._numeric.graphs import reachability, same_block
from .._rows.complete import Completed, complete
from .caveats import caveat
from .fit import Fit
from .graph import path_effects, path_error
from .instruments import instruments_of, weak_instruments
from .regression import Slopes, duals_of, regress, with_column
from .responses import responses
from .study import Study


class Method(Enum):
    """How the effects of one variable are identified."""

    ADJUSTMENT = "adjustment"
    INSTRUMENT = "instrument"
    EXPERIMENT = "experiment"
    PATHS = "paths"  # adjusting would not do in a loop or beside a hidden cause


class Route(NamedTuple):
    """The way to the effects of one source."""

    method: Method
    adjusted: tuple[int, ...]
    is_zero: np.ndarray  # for each target: the graph or the knowledge rules an effect out
    confounded: tuple[int, ...] = ()  # descendants that stay related to the source with no edge


class Estimate(NamedTuple):
    """One effect, given the graph."""

    value: float
    error: float = math.nan
    degrees: float = math.inf
    partial: float = math.nan  # the correlation of cause and outcome, given what was adjusted for


NO_EFFECT = Estimate(0.0, 0.0, partial=0.0)


def _adjusting(fit: Fit, source: int, is_zero: np.ndarray) -> Route:
    """Choose what to adjust for, where a source is alone in its block or cannot act within it."""
    adjusted, confounded = np.abs(fit.adjacency[source]) > 0, []
    if source in fit.exogenous:
        adjusted[fit.exogenous] = True
    partners = [a + b - source for a, b in fit.correlated if source in (a, b)]
    if source in fit.inert:
        partners += np.flatnonzero(fit.unknown_pairs()[source]).tolist()
    if partners:  # a hidden cause acts through them, so adjust for all that the source cannot reach
        arcs = (fit.known_weights() != 0) | fit.unknown_pairs()
        arcs[:, fit.inert] &= ~fit.unknown_pairs()[:, fit.inert]
        arcs[fit.exogenous] = False
        is_reached = reachability(arcs)[:, source]
        adjusted |= ~is_reached & (fit.n_rows > 2 * len(adjusted))
        adjusted[partners] |= ~is_reached[partners]
        is_zero, confounded = is_zero | ~is_reached, [one for one in partners if is_reached[one]]
    adjusted[source] = False
    return Route(
        Method.ADJUSTMENT,
        tuple(adjusted.nonzero()[0].tolist()),
        is_zero | adjusted,
        tuple(confounded),
    )


def route_of(fit: Fit, source: int) -> Route:
    """Return the surest way that the design and the graph leave."""
    labels = fit.labels
    is_zero = (
        np.zeros(len(labels), bool) if fit.no_paths is None else fit.no_paths[:, source].copy()
    )
    is_zero[fit.exogenous] = True
    if instruments := instruments_of(fit, source):
        others = tuple(one for one in fit.exogenous if one not in instruments)
        return Route(Method.INSTRUMENT, others, is_zero)
    is_zero |= labels < labels[source]
    is_alone = len(fit.blocks[labels[source]]) == 1 or source in fit.exogenous + fit.inert
    was_set = any(fit.names[source] in columns for columns in fit.interventions.values())
    if was_set and (not is_alone or fit.grade in ("roughly", "poorly")):  # it needs no model
        return Route(Method.EXPERIMENT, (), is_zero)
    return _adjusting(fit, source, is_zero) if is_alone else Route(Method.PATHS, (), is_zero)


def _by_shift(study: Study, is_set: np.ndarray, source: int, target: int) -> Slopes | None:
    """Compare the rows in which the source was held with those in which nothing was set."""
    table, is_plain = study.table, study.is_spared(np.arange(len(study.table.names)))
    if not is_plain.any():
        return None
    pooled = complete(table._replace(groups=None), study.rows_of(is_set | is_plain))
    assert table.groups is not None
    held = 1.0 * is_set[table.groups[pooled.rows]]
    wider, numbers = (
        with_column(pooled.whole, lambda _: held),
        range(len(table.names), pooled.whole.sample.n_variables),
    )
    return wider and regress(wider, target, [source, *numbers], [numbers.stop, *numbers])


def _under_experiments(
    fit: Fit, study: Study, route: Route, source: int, target: int
) -> Slopes | None:
    """Use the rows in which nothing on the way was set, and the source's own random variation."""
    table, size = study.table, len(fit.names)
    assert table.targets is not None and table.groups is not None  # noqa: PT018
    arcs = (fit.known_weights() != 0) | same_block(fit.blocks)
    reaches, is_other = reachability(arcs), np.arange(size) != source
    on_the_way = (reaches[target] & reaches[:, source] | (np.arange(size) == target)) & is_other
    is_usable = study.is_spared(on_the_way)
    is_set = is_usable & table.targets[:, source]
    if not len(study.rows_of(is_set if route.method == Method.EXPERIMENT else is_usable)):
        return None
    own = study.among(is_usable)
    if route.method == Method.INSTRUMENT or not is_set.any():
        return _plainly(fit, own, route, source, target)
    whole, was_set = own.whole, is_set[table.groups[own.rows]]
    controls = [*route.adjusted, *range(size, whole.sample.n_variables)]
    unset = whole.sample.values[:, ~was_set]
    slopes = np.linalg.lstsq(unset[controls].T, unset[source], rcond=None)[0]

    def own_part(values: np.ndarray) -> np.ndarray:
        elsewhere = (values[source] - slopes @ values[controls]) * (
            route.method == Method.ADJUSTMENT
        )
        return np.where(was_set, values[source], elsewhere)

    if (wider := with_column(whole, own_part)) is None:
        return _by_shift(study, is_set, source, target)
    return regress(wider, target, [source, *controls], [whole.sample.n_variables, *controls])


def _columns(fit: Fit, route: Route, source: int) -> tuple[list[int], list[int]]:
    """Return the regressors and the instruments."""
    first = instruments_of(fit, source) if route.method == Method.INSTRUMENT else [source]
    return [source, *route.adjusted], [*first, *route.adjusted]


def _plainly(fit: Fit, completed: Completed, route: Route, source: int, target: int) -> Slopes:
    return regress(completed, target, *_columns(fit, route, source))


def estimate_along(fit: Fit, study: Study, route: Route, source: int, target: int) -> Estimate:
    """Estimate one effect by that route; it is NaN where it is not identified."""
    if source == target:
        return Estimate(1.0, 0.0)
    if route.is_zero[target]:
        return NO_EFFECT
    if route.method == Method.PATHS:
        value = float(path_effects(fit)[target, source])
        return Estimate(value, math.nan if math.isnan(value) else path_error(fit, source, target))
    if study.table.targets is not None:
        found = _under_experiments(fit, study, route, source, target)
    else:
        found = (
            None
            if route.method == Method.EXPERIMENT
            else _plainly(fit, study.completed, route, source, target)
        )
    if found is None:
        return Estimate(math.nan)
    partial = found.partial if route.method == Method.ADJUSTMENT else math.nan
    return Estimate(float(found.weights[0]), float(found.errors[0]), found.degrees, partial)


def total_effects(fit: Fit, study: Study) -> np.ndarray:
    """Return every [to, from] effect, from the same regressions as `estimate_along`."""
    sample, size = study.completed.sample, len(fit.names)
    effects, along_paths = np.zeros((size, size)), None
    for source in range(size):
        route = route_of(fit, source)
        if route.method == Method.PATHS:
            along_paths = path_effects(fit) if along_paths is None else along_paths
            effects[:, source] = along_paths[:, source]
        elif study.table.targets is not None:
            effects[:, source] = [
                estimate_along(fit, study, route, source, one).value for one in range(size)
            ]
        else:
            regressors, instruments = _columns(fit, route, source)
            slopes = duals_of(sample, regressors, instruments)[0] @ sample.correlation
            effects[:, source] = np.where(
                route.is_zero, 0, slopes * sample.scales / sample.scales[source]
            )
    np.fill_diagonal(effects, 0)
    return effects


def total_effect(fit: Fit, study: Study, source: int, target: int) -> tuple[Estimate, str | None]:
    """Return one effect as ``study`` shows it, and the warning that is due, if any."""
    if fit.no_paths is not None and fit.no_paths[target, source]:
        return NO_EFFECT, None
    route, labels = route_of(fit, source), fit.labels
    cause, outcome = (quoted(fit.names, [one]) for one in (source, target))
    if route.method == Method.PATHS and fit.kinds is None:
        return Estimate(math.nan), (
            f"The effect of {cause} is not identified, so it is NaN: it shares the block "
            f"{format_block(fit.blocks[labels[source]], fit.names)}, where hidden causes or "
            "feedback may act. Fit with within_block='resolved', measure the hidden cause, name "
            "an instrument, or set delta to accept an order."
        )
    found = estimate_along(fit, study, route, source, target)
    if source == target or {source, target} <= set(fit.exogenous):
        return found, None
    if math.isnan(found.value):
        mates = quoted(fit.names, np.flatnonzero(fit.unknown_pairs()[source]))
        why = (
            f"it may pass through {mates}, with which {cause} "
            f"shares a hidden cause or an unresolved tie"
        )
        if route.method != Method.PATHS:
            why = "no rows show it, as each usable experiment also set a variable on the way"
        return found, f"The effect of {cause} on {outcome} is not identified, so it is NaN: {why}."
    if route.is_zero[target] and labels[target] < labels[source]:
        doubt = ", which is doubtful" * bool(fit.is_doubtful()[source, target])
        return found, (
            f"{outcome} is earlier in the causal order than {cause}, so the effect on it is 0 if "
            f"that order is right{doubt}."
        )
    if route.method == Method.INSTRUMENT:
        return found, weak_instruments(fit, study.completed, source)
    if route.is_zero[target] or route.method == Method.EXPERIMENT:
        return found, None
    if route.confounded:
        return found, (
            f"{cause} stays related to {quoted(fit.names, route.confounded)}, though "
            "prior_knowledge allows no edge. A hidden cause of both would bias this effect; "
            "measure it, or check that knowledge."
        )
    return found, caveat(fit, source, target)


def later_effect(
    fit: Fit, table: Table, source: int, target: int, n_steps: int
) -> tuple[float, str | None]:
    """Return the effect on a later value of the target, by a local projection (Jordà, 2005)."""
    route, size = route_of(fit, source), len(fit.names)
    if route.method != Method.PATHS:
        later = complete(with_lead(table, target, n_steps))
        value = float(_plainly(fit, later, route, source, size).weights[0])
    else:
        value = float(responses(fit, n_steps)[-1, target, source])
    block = format_block(fit.blocks[fit.labels[source]], fit.names)
    warning = (
        f"The later effect of {quoted(fit.names, [source])} "
        f"is not identified, so it is NaN: it may "
        f"pass through its mates in the block {block}. Fit with within_block='resolved'."
    )
    return value, warning if math.isnan(value) else None
