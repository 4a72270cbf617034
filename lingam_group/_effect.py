"""One effect with its intervals: given the graph, and over the graphs that the data leave open."""

import math
from collections import Counter

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from ._estimate.effects import Estimate, Method, Route, estimate_along, route_of, total_effect
from ._estimate.fit import Fit
from ._estimate.study import Study
from ._input.names import quoted
from ._input.table import Table
from ._pipeline import Problem
from ._report.effect import Effect
from ._resamples import fit_resamples
from ._settings import Settings

_CERTAIN = 0.95  # the confidence from which an edge is never turned
_UNKNOWN = math.nan, math.nan


def _turned(fit: Fit, drawn: Fit, source: int, target: int, rng: np.random.Generator) -> Route:
    """Return a resample's route, with each edge of the source turned by its confidence.

    Resamples share the table's bias, so they agree on a doubtful direction more often than it is
    right. And with fewer distinct rows, they turn a certain one more often than it is wrong.
    """
    route = route_of(drawn, source)
    if route.method != Method.ADJUSTMENT or fit.confidence is None or source in fit.exogenous:
        return route
    is_parent, chance = np.abs(drawn.adjacency[source]) > 0, fit.confidence[source]
    is_open = (is_parent | (np.abs(drawn.adjacency[:, source]) > 0)) & ~np.isnan(chance)
    chance = np.where(np.abs(chance - 0.5) < _CERTAIN - 0.5, chance, chance.round())
    comes_first = np.where(is_open, rng.random(len(chance)) < chance, is_parent)
    is_held = np.isin(np.arange(len(chance)), route.adjusted) & ~is_open | comes_first
    is_zero = route.is_zero.copy()
    if (is_parent & ~comes_first).any():  # what lay before the source may now lie after it
        is_zero = np.zeros_like(is_zero) if fit.no_paths is None else fit.no_paths[:, source].copy()
    is_zero[target] |= is_held[target]
    return route._replace(adjusted=tuple(is_held.nonzero()[0].tolist()), is_zero=is_zero)


def _quantile(estimates: Counter[Estimate], share: float) -> float:
    """Return a quantile of the mixture of the estimates' sampling distributions."""
    values, errors, degrees, _ = np.array(list(estimates)).T
    weights, errors = np.array(list(estimates.values())) / estimates.total(), np.nan_to_num(errors)
    scale = float(np.abs(values).max() + errors.max()) or 1.0

    def excess(value: float) -> float:
        scores = (value * scale - values) / np.maximum(errors, 1e-12 * scale)
        return weights @ stdtr(np.minimum(degrees, 1e6), scores) - share

    found = brentq(excess, -1e4, 1e4, xtol=1e-11, maxiter=300)
    return 0.0 if abs(found) < 1e-9 else found * scale


def _over_graphs(
    fit: Fit, study: Study, drawn: list[Fit], source: int, target: int, level: float, seed: int
) -> tuple[tuple[float, float], float, float]:
    """Estimate on the whole table under each graph; return the interval and the two shares."""
    rng, n_reversed = np.random.default_rng(seed), 0
    known: dict[tuple, Estimate] = {}
    estimates: Counter[Estimate] = Counter()
    for number, one in enumerate(drawn):
        route = _turned(fit, one, source, target, rng)
        key = (
            (number,)
            if route.method == Method.PATHS
            else (route.method, route.adjusted, route.is_zero[target])
        )
        if key not in known:
            known[key] = estimate_along(one, study, route, source, target)
        if not math.isnan(known[key].value):
            estimates[known[key]] += 1
        is_upstream = target in route.adjusted or bool(
            one.ancestors is not None and one.ancestors[source, target]
        )
        n_reversed += bool(route.is_zero[target] and is_upstream)
    interval = _UNKNOWN
    if estimates.total() >= len(drawn) / 2:
        interval = _quantile(estimates, (1 - level) / 2), _quantile(estimates, (1 + level) / 2)
    return interval, 1 - estimates.total() / len(drawn), n_reversed / len(drawn)


def _robustness(partial: float) -> float:
    odds = partial**2 / max(1 - partial**2, 1e-300)
    return 2 * odds / (math.sqrt(odds**2 + 4 * odds) + odds) if odds else 0.0


def _change(table: Table, source: int, target: int) -> tuple[str, bool]:
    """Say in words what changes, and whether the outcome is a risk."""
    cause, outcome = (quoted(table.names, [variable]) for variable in (source, target))
    words = table.codings.get(table.names[source], [])
    change = f"Raising {cause} by one {'level' if words else 'unit'}"
    if len(words) == 2:
        change = f"Changing {cause} from {quoted(words, [0])} to {quoted(words, [1])}"
    values = np.unique(table.values[target, ~np.isnan(table.values[target])])
    if len(values) != 2:
        return f"{change} changes {outcome}", False
    words = table.codings.get(table.names[target], [])
    event = quoted(words, [int(values[1])]) if words else f"{values[1]:g}"
    times = "" if values[1] - values[0] == 1 else f", times {values[1] - values[0]:g},"
    return f"{change} changes the probability that {outcome} is {event}{times}", True


def describe_effect(
    fit: Fit,
    problem: Problem,
    settings: Settings,
    pair: tuple[int, int],
    level: float,
    n_sampling: int,
    seed: int,
) -> tuple[Effect, list[str]]:
    """Return the effect of one variable on another, and its warnings."""
    (source, target), table, study = pair, problem.table, Study(problem.table)
    (found, caveat), route = total_effect(fit, study, source, target), route_of(fit, source)
    reach = float(stdtrit(min(found.degrees, 1e6), (1 + level) / 2)) * found.error
    interval = found.value - reach, found.value + reach
    over_graphs, unidentified, is_reversed = _UNKNOWN, math.nan, math.nan
    messages: list[str] = []
    if n_sampling:
        draws, messages = fit_resamples(problem, settings, n_sampling, seed)
        drawn = [draw.fit for draw in draws]
        over_graphs, unidentified, is_reversed = _over_graphs(
            fit, study, drawn, source, target, level, seed
        )
        # The graph that was fitted is one of those in doubt, even if few resamples drew it.
        over_graphs = (
            float(np.minimum(over_graphs[0], found.value)),
            float(np.maximum(over_graphs[1], found.value)),
        )
    context = [*(fit.covariates or ()), *fit.grouped_by] + ["groups"] * (
        fit.groups is not None and not fit.grouped_by
    )
    change, is_risk = _change(table, source, target)
    caveats = [*filter(None, [caveat])]
    effect = Effect(
        fit.nodes[source],
        fit.nodes[target],
        found.value,
        found.error,
        interval,
        over_graphs,
        level,
        [fit.nodes[variable] for variable in route.adjusted]
        + context
        + ["lags"] * bool(fit.n_lags),
        route.method.value,
        unidentified,
        is_reversed,
        _robustness(found.partial),
        is_risk,
        caveats,
        change,
    )
    return effect, caveats + messages
