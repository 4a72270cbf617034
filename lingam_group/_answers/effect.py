"""One effect with its intervals: given the graph, and over the graphs that the data leave open."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr

from .._checks.effects import about_the_effect
from .._estimate.effects import Estimate, estimate_along, study_for, total_effect, without_wild_rows
from .._estimate.identification import Identification, Method, Question, Route
from .._estimate.study import Study
from .._fit import Fit
from .._input.data import Data
from .._input.names import quoted
from .._input.table import Table, row_labels
from .._report.effect import Effect
from .._resamples import fit_resamples
from .._settings import Settings

_CERTAIN = 0.95  # the confidence from which an edge is never turned


def _turned_parents(
    fit: Fit, drawn: Identification, cause: int, rng: np.random.Generator
) -> np.ndarray | None:
    """Return the cause's parents in a resample, with each of its edges turned by its confidence.

    Resamples share the table's bias, so they agree on a doubtful direction more often than it is
    right. And with fewer distinct rows, they turn a certain one more often than it is wrong.
    """
    if fit.confidence is None or cause in fit.exogenous:
        return None
    parents, chance = drawn.parents(cause), fit.confidence[cause]
    is_open = (parents | (np.abs(drawn.fit.adjacency[:, cause]) > 0)) & ~np.isnan(chance)
    chance = np.where(np.abs(chance - 0.5) < _CERTAIN - 0.5, chance, chance.round())
    return np.where(is_open, rng.random(len(chance)) < chance, parents)


def mixture_quantile(estimates: list[Estimate], share: float) -> float:
    """Return a quantile of the mixture of the estimates' sampling distributions."""
    values, errors, degrees = np.array([(e.value, e.error, e.degrees) for e in estimates]).T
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
    fit: Fit, study: Study, drawn: list[Fit], question: Question, level: float, seed: int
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
        is_ancestor = graph.ancestors is not None and graph.ancestors[cause, outcome]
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
    estimate, rows = without_wild_rows(fit, study, route, question)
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
        over_graphs = _over_graphs(fit, study, [draw.fit for draw in draws], question, level, seed)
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
        standard_error=estimate.error,
        interval=interval,
        interval_over_graphs=(float(np.minimum(low, least)), float(np.maximum(high, most))),
        level=level,
        adjusted_for=[fit.nodes[variable] for variable in held] + fit.context_labels,
        method=route.method.value,
        share_unidentified=over_graphs.share_unidentified,
        share_reversed=over_graphs.share_reversed,
        robustness=robustness_value(estimate.partial),
        is_risk_difference=is_risk,
        caveats=caveats,
        _change=change,
        from_lag=lag,
        error_kind=estimate.kind,
        degrees_of_freedom=estimate.degrees,
        estimate_without_wild_rows=tame,
    )
    return effect, caveats + messages
