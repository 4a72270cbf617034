"""One effect with its intervals: given the graph, and over the graphs that the data leave open.

One effect with a hidden cause at either end, from the covariances that the scales imply.

Every ordered pair's effect, with its interval.
"""

import math
from functools import cache
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import stdtr

from .._data.centring import Centred, complete
from .._data.fit import SURE, Fit, Resample
from .._data.parameters import abridged, quoted, require
from .._data.prior import Data
from .._data.schema import position_of
from .._data.table import Table, row_labels
from .._inference.effects import (
    NO_EFFECT,
    UNKNOWN,
    Estimate,
    estimate_along,
    study_for,
    total_effect,
    without_outliers,
)
from .._inference.identification import Identification, Method, Question, Route
from .._inference.latent import Nodes, adjusted_moments, delta_method, full_model
from .._inference.study import Study
from .._numeric.graphs import submatrix
from .._numeric.runtime import one_blas_thread
from .._numeric.sem import Sem, fit_sem
from .._pipeline import Settings, fit_resamples
from .._report.checks.effects import about_the_effect
from .._report.frames import node_confidence
from .._report.results import Effect
from .._report.shown_graph import shown_graph

_CERTAIN = 0.95  # the confidence from which an edge is never turned


def _turned_parents(
    fit: Fit, drawn: Identification, cause: int, rng: np.random.Generator
) -> np.ndarray | None:
    """Return the cause's parents in a resample, with each of its edges turned by its confidence.

    Resamples share the table's bias, so they agree on a doubtful direction more often than it is
    right. And with fewer distinct rows, they turn a certain one more often than it is wrong.
    """
    if cause in fit.knowledge.exogenous:
        return None
    parents, chance = drawn.parents(cause), fit.evidence.confidence[cause]
    is_open = (parents | (np.abs(drawn.fit.graph.adjacency[:, cause]) > 0)) & ~np.isnan(chance)
    chance = np.where(np.abs(chance - 0.5) < _CERTAIN - 0.5, chance, chance.round())
    return np.where(is_open, rng.random(len(chance)) < chance, parents)


def mixture_quantile(estimates: list[Estimate], share: float) -> float:
    """Return a quantile of the mixture of the estimates' sampling distributions."""
    values, errors, degrees = np.array([(e.value, e.stderr, e.dof) for e in estimates]).T
    errors = np.nan_to_num(errors)
    scale = float(np.abs(values).max() + errors.max()) or 1.0

    def excess(value: float) -> float:
        scores = (value * scale - values) / np.maximum(errors, 1e-12 * scale)
        return stdtr(np.minimum(degrees, 1e6), scores).mean() - share

    quantile = brentq(excess, -1e6, 1e6, xtol=1e-11, maxiter=300)
    return 0.0 if abs(quantile) < 1e-9 else quantile * scale


class _OverGraphs(NamedTuple):
    interval: tuple[float, float] = (math.nan, math.nan)
    share_unidentified: float = math.nan
    share_reversed: float = math.nan


def _over_graphs(
    fit: Fit, study: Study, drawn: list[Resample], question: Question, level: float, seed: int
) -> _OverGraphs:
    """Estimate on the whole table under each resample's graph."""
    rng, n_reversed, estimates = np.random.default_rng(seed), 0, []
    cause, outcome, _ = question
    by_route: dict[Route, Estimate] = {}
    for graph in drawn:
        identification = Identification(graph, study.table.targets)
        parents = _turned_parents(fit, identification, cause, rng)
        route = identification.route_to(question, parents)
        if route.method == Method.PATHS or route not in by_route:
            by_route[route] = estimate_along(graph, study, route, question)
        if not math.isnan(by_route[route].value):
            estimates.append(by_route[route])
        is_parent = parents is not None and parents[outcome]
        is_ancestor = graph.ancestors[cause, outcome]
        n_reversed += bool(route.is_zero and (is_parent or is_ancestor))
    interval = math.nan, math.nan
    if len(estimates) >= len(drawn) / 2:
        interval = (
            mixture_quantile(estimates, (1 - level) / 2),
            mixture_quantile(estimates, (1 + level) / 2),
        )
    return _OverGraphs(interval, 1 - len(estimates) / len(drawn), n_reversed / len(drawn))


def _about_wild_rows(
    fit: Fit, study: Study, route: Route, question: Question, value: float, level: float
) -> tuple[float | None, str | None]:
    """Return the estimate without the wild rows, and a warning, if they move it far."""
    if route.is_zero or route.method == Method.PATHS or math.isnan(value):
        return None, None
    estimate, rows = without_outliers(fit, study, route, question)
    low, high = estimate.interval(level)
    if not (value < low or value > high):
        return None, None
    return estimate.value, (
        f"A few wild rows move this effect: {row_labels(study.table, rows)}, counted from 0. "
        f"Without them it is {estimate.value:.3g} ({low:.3g} to {high:.3g}). Check them, and "
        "correct or drop any that are mistyped."
    )


def robustness_value(partial: float) -> float:
    """Return Cinelli and Hazlett's (2020) robustness value, from a partial correlation."""
    odds = partial**2 / max(1 - partial**2, 1e-300)
    return 2 * odds / (math.sqrt(odds**2 + 4 * odds) + odds) if odds else 0.0


def words_for_change(table: Table, names: list[str], source: int, target: int) -> tuple[str, bool]:
    """Say what changes, and whether the outcome is a risk. Hidden causes follow the columns."""
    cause, outcome = (quoted(names, [variable]) for variable in (source, target))
    words = table.codings.get(names[source], [])
    change = f"Raising {cause} by one {'level' if words else 'unit'}"
    if source >= len(table.names):
        change = f"Raising {cause} by one standard deviation"
    elif len(words) == 2:
        change = f"Changing {cause} from {quoted(words, [0])} to {quoted(words, [1])}"
    if target >= len(table.names):
        return f"{change} changes {outcome}, in standard deviations,", False
    values = np.unique(table.values[target, ~np.isnan(table.values[target])])
    if len(values) != 2:
        return f"{change} changes {outcome}", False
    words = table.codings.get(table.names[target], [])
    event = quoted(words, [int(values[1])]) if words else f"{values[1]:g}"
    times = "" if values[1] - values[0] == 1 else f", times {values[1] - values[0]:g},"
    return f"{change} changes the probability that {outcome} is {event}{times}", True


def describe_effect(
    fit: Fit,
    data: Data,
    settings: Settings,
    question: Question,
    level: float,
    n_sampling: int,
    seed: int,
) -> tuple[Effect, list[str]]:
    """Return the effect of one variable on another, and its warnings."""
    (cause, outcome, lag), table = question, data.table
    study = study_for(fit, table, question)
    identification = Identification(fit, table.targets)
    estimate = total_effect(identification, study, question)
    caveat = about_the_effect(identification, study, question, estimate.value)
    route, interval = identification.route_to(question), estimate.interval(level)
    tame, about_wild_rows = _about_wild_rows(fit, study, route, question, estimate.value, level)
    over_graphs, messages = _OverGraphs(), list[str]()
    if n_sampling:
        draws, messages = fit_resamples(data, settings, n_sampling, seed)
        over_graphs = _over_graphs(
            fit, study, [draw.model for draw in draws], question, level, seed
        )
    # The graph that was fitted is one of those in doubt, even if few resamples drew it.
    least, most = interval if route.method == Method.INSTRUMENT else (estimate.value,) * 2
    low, high = over_graphs.interval

    held = [*route.adjusted, *(route.through.treatments[1:] if route.through else ())]
    change, is_risk = words_for_change(table, fit.names, cause, outcome)
    if lag:
        change += f", {lag} {'step' if lag == 1 else 'steps'} later,"
    caveats = [text for text in (caveat, about_wild_rows) if text]
    effect = Effect(
        cause=fit.nodes[cause],
        outcome=fit.nodes[outcome],
        estimate=estimate.value,
        standard_error=estimate.stderr,
        interval=interval,
        interval_over_graphs=(float(np.minimum(low, least)), float(np.maximum(high, most))),
        level=level,
        adjusted_for=[fit.nodes[variable] for variable in held] + fit.schema.control_labels,
        method=route.method.value,
        share_unidentified=over_graphs.share_unidentified,
        share_reversed=over_graphs.share_reversed,
        robustness=robustness_value(estimate.partial_correlation),
        is_risk_difference=is_risk,
        caveats=caveats,
        _change=change,
        from_lag=lag,
        error_kind=estimate.kind,
        degrees_of_freedom=estimate.dof,
        estimate_without_wild_rows=tame,
    )
    return effect, caveats + messages


def names_a_hidden_cause(fit: Fit, *ends: Any) -> bool:
    """Return whether either end of an effect is the name of a hidden cause."""
    named = [end for end in ends if isinstance(end, str) and end not in fit.names]
    return bool(named) and bool(set(named) & fit.latent.causes.keys())


def _node_of(fit: Fit, parameter: str, end: Any) -> int:
    causes = list(fit.latent.scales)
    if end in causes:
        return len(fit.names) + causes.index(end)
    if names_a_hidden_cause(fit, end):
        raise ValueError(
            f"{parameter} is {abridged([repr(end)])}, whose columns are no scale, so nothing "
            "measures it. If they are its items, declare them in Knowledge(blocks={...})."
        )
    return position_of(fit.names, parameter, end)[0]


def _regressed(model: Sem, rows: Centred, regressors: list[int], outcome: int) -> Estimate:
    """Regress in the implied covariance. A hidden end is in standard deviations."""
    covariance, cause = model.covariance, regressors[0]
    precision = np.linalg.inv(submatrix(covariance, regressors))
    slopes = precision @ covariance[regressors, outcome]
    influence, residual = np.zeros((2, len(covariance)))
    influence[regressors], residual[regressors], residual[outcome] = precision[0], -slopes, 1
    u, v = model.derivatives
    gradient = (influence @ u) * (residual @ v) + (influence @ v) * (residual @ u)

    unit, contrasts = 1.0, adjusted_moments(rows)[1]
    for node, power in (cause, 1), (outcome, -1):
        if node >= model.n_observed:
            unit *= model.std[node] ** power
            gradient += power * slopes[0] * model.log_std_gradient(np.array([node]))[0]
        else:
            unit *= (contrasts[node, node] / rows.sample.std[node]) ** power
    (error,), (degrees,), (kind,) = delta_method(model, gradient[None], rows)
    left = max(residual @ covariance @ residual, 0)
    partial = slopes[0] / math.sqrt(slopes[0] ** 2 + precision[0, 0] * left)
    return Estimate(float(slopes[0] * unit), float(error * unit), float(degrees), kind, partial)


def describe_hidden_effect(
    fit: Fit, data: Data, ends: dict[str, Any], from_lag: int, level: float, n_sampling: int
) -> Effect:
    """Return the effect, adjusted for every hidden cause and column that comes earlier."""
    require(not from_lag, "from_lag", from_lag, "0 for a hidden cause")
    cause, outcome = (_node_of(fit, *end) for end in ends.items())
    require(cause != outcome, [*ends][1], [*ends.values()][1], "something other than the cause")
    nodes, names, size = (
        Nodes.of(fit.graph, fit.latent.scales),
        [*fit.names, *fit.latent.scales],
        len(fit.names),
    )
    rows = complete(data.table).centred
    correlation = adjusted_moments(rows)[0]
    model, is_settled = fit_sem(full_model(fit, nodes, data.prior, correlation), correlation)
    reached = outcome if outcome >= size else nodes.of_variables[outcome]  # an item's own cause
    is_other = nodes.is_structural & (np.arange(len(names)) != cause)
    is_tied = (is_other & (nodes.places == nodes.places[cause])).any()

    @cache
    def given(earlier: tuple[int, ...]) -> Estimate:
        if reached in earlier or not nodes.is_structural[cause]:
            return NO_EFFECT
        if is_tied or not is_settled:
            return UNKNOWN
        return _regressed(model, rows, [cause, *earlier], outcome)

    def listed(is_earlier: np.ndarray) -> tuple[int, ...]:
        return tuple(np.flatnonzero(is_earlier & is_other).tolist())

    # Exogenous variables may be related, and the effect of each is adjusted for the others.
    is_exogenous = np.isin(np.arange(len(names)), nodes.of_variables[fit.knowledge.exogenous])
    is_beside = is_exogenous & is_exogenous[cause]
    earlier = listed((nodes.places < nodes.places[cause]) | is_beside)
    chances = np.where(is_beside, 1, node_confidence(fit)[cause])
    estimate = given(earlier)
    over_graphs, share_reversed = (math.nan, math.nan), math.nan
    if n_sampling and not math.isnan(estimate.value):
        # One draw for all nodes, so that none comes before the cause unless the likelier ones do.
        drawn = [listed(chances > bar) for bar in (np.arange(n_sampling) + 0.5) / n_sampling]
        estimates = list(map(given, drawn))
        low, high = (mixture_quantile(estimates, (1 + side * level) / 2) for side in (-1, 1))
        over_graphs = min(low, estimate.value), max(high, estimate.value)
        share_reversed = float(np.mean([reached in before for before in drawn]))

    first, second = quoted(names, [cause]), quoted(names, [outcome])
    paths = shown_graph(fit).weights != 0
    doubtful = np.flatnonzero(
        (paths[cause] | paths[:, cause]) & (np.abs(chances - 0.5) < SURE - 0.5)
    )
    caveats = []
    if math.isnan(estimate.value):
        why = "it shares a block" if is_tied else "the confirmatory fit did not settle"
        caveats.append(f"The effect of {first} is not identified, so it is NaN: {why}.")
    elif not nodes.is_structural[cause]:
        caveats.append(f"{first} is an item, which acts on nothing. Ask about its hidden cause.")
    elif len(doubtful):
        caveats.append(
            f"The effect of {first} on {second} rests on the order of {first} and "
            f"{quoted(names, doubtful)}, whose confidence is under {SURE}. Give what you know of "
            "it as prior_knowledge."
        )
    change, is_risk = words_for_change(data.table, names, cause, outcome)
    labels = [*fit.nodes, *fit.latent.scales]
    return Effect(
        cause=labels[cause],
        outcome=labels[outcome],
        estimate=estimate.value,
        standard_error=estimate.stderr,
        interval=estimate.interval(level),
        interval_over_graphs=over_graphs,
        level=level,
        adjusted_for=[labels[node] for node in earlier] + fit.schema.control_labels,
        method="adjustment",
        share_unidentified=0.0 if n_sampling else math.nan,
        share_reversed=share_reversed,
        robustness=robustness_value(estimate.partial_correlation),
        is_risk_difference=is_risk,
        caveats=caveats,
        _change=change,
        error_kind=estimate.kind,
        degrees_of_freedom=estimate.dof,
    )


_COLUMNS = ["from", "to", "estimate", "standard_error", "low", "high", "method"]


def total_effects(fit: Fit, table: Table, level: float) -> tuple[pd.DataFrame, str | None]:
    """Return a row for each pair, causes in causal order, and a warning if any is NaN."""
    study, nodes = study_for(fit, table, Question(0, 0)), fit.nodes
    identification, rows = Identification(fit, table.targets), []
    with one_blas_thread():
        for cause, outcome in permutations(fit.graph.order, 2):
            estimate = total_effect(identification, study, Question(cause, outcome))
            method = identification.route(cause, outcome).method.value
            interval = estimate.interval(level)
            rows.append(
                (nodes[cause], nodes[outcome], estimate.value, estimate.stderr, *interval, method)
            )
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    unknown = abridged(map(repr, dict.fromkeys(frame["from"][frame.estimate.isna()])))
    return frame, unknown and (
        f"Some effects of {unknown} are not identified, so they are NaN. effect() says why, and "
        "what would identify each."
    )
