"""The total effect of one column on another, with its intervals; and the table of all effects.

An effect has two intervals. One is given the fitted graph. The other also covers doubt about the
graph: each bootstrap resample proposes a graph, the effect is estimated on the *whole* table under
that graph, and the interval comes from the mixture of those estimates' t distributions. A
resample has no scales, so where a hidden cause is involved the fitted graph is turned instead.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr

from .._data.fit import Fit, Resample
from .._data.parameters import quoted
from .._data.prior import Data
from .._data.table import Table, list_rows
from .._inference.answer import Answer, Effects
from .._inference.effects import Estimate, compares_groups, estimate_without_outliers, study_for
from .._inference.identification import Identification, Method, Question, Route
from .._inference.study import Study
from .._pipeline import Settings, fit_resamples
from .._report.checks.clusters import lacks_clusters
from .._report.checks.effects import curved_edges_on_the_way, slope_warnings
from .._report.results import Effect

# From this confidence on, an edge is never turned round.
_CERTAIN = 0.95


def describe_effect(
    fit: Fit,
    data: Data,
    settings: Settings,
    question: Question,
    level: float,
    n_sampling: int,
    seed: int,
) -> tuple[Effect, list[str]]:
    """Return the effect of one variable on another, and its warnings.

    ``settings`` and ``seed`` are those of the fit, and serve for ``n_sampling`` resamples.
    """
    cause, outcome, lag, _ = question
    study = study_for(fit, data.table, question)
    effects = Effects(fit, study)
    answer = effects.answer(question)
    held = answer.route.held
    if held:  # the total effect is unknown, so the direct one is given, and called so
        question = question._replace(held=held)
        answer = effects.answer(question)
    route = answer.route
    estimate = answer.estimate
    routes = [route, *answer.alternatives]
    is_latent = any(effects.holds_a_hidden_cause(each, question) for each in routes)

    caveats = slope_warnings(answer)
    trimmed = None
    if not effects.holds_a_hidden_cause(route, question):
        trimmed, caveat = _check_outliers(fit, study, route, question, estimate.value, level)
        caveats += filter(None, [caveat])

    over_graphs = _OverGraphs()
    resampling_warnings: list[str] = []
    if n_sampling and is_latent:
        graphs = [(effects, answer.identification)] * n_sampling
        over_graphs = _over_graphs(answer, graphs, level, seed)
    elif n_sampling:
        draws, resampling_warnings = fit_resamples(data, settings, n_sampling, seed)
        resampled = [Effects(draw.model, study) for draw in draws]
        graphs = [(each, each.identification) for each in resampled]
        over_graphs = _over_graphs(answer, graphs, level, seed)

    names = [*fit.names, *fit.latent.scales]
    labels = [*fit.nodes, *fit.latent.scales]
    regressors, _ = route.regression(cause)
    change, is_risk = words_for_change(data.table, names, cause, outcome)
    if curved_edges_on_the_way(answer):
        change += ", on average,"
    if lag:
        change += f", {lag} {'step' if lag == 1 else 'steps'} later,"
    if held:
        change = f"With {quoted(names, held)} held fixed, {change[0].lower()}{change[1:]}"
    effect = Effect(
        cause=labels[cause],
        outcome=labels[outcome],
        estimate=estimate.value,
        standard_error=estimate.stderr,
        interval=answer.interval(level),
        interval_over_graphs=over_graphs.interval,
        level=level,
        adjusted_for=[labels[node] for node in regressors[1:]] + _controls(fit, study, answer),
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
        estimate_without_wild_rows=trimmed,
    )
    return effect, caveats + resampling_warnings


def _controls(fit: Fit, study: Study, answer: Answer) -> list[str]:
    """Return the covariates, groups and lags that an effect was adjusted for."""
    route = answer.route
    if route.method == Method.PATHS:  # whose edges are those of the fit
        return fit.schema.control_labels
    schema = study.table.schema
    if compares_groups(study, route, answer.question.cause):
        schema = replace(schema, groups=None)
    return schema.control_labels


class _OverGraphs(NamedTuple):
    """What the resamples' graphs make of an effect; all NaN if none were drawn."""

    interval: tuple[float, float] = (math.nan, math.nan)
    share_unidentified: float = math.nan
    share_reversed: float = math.nan  # of graphs in which the outcome comes first


def _over_graphs(
    answer: Answer, graphs: list[tuple[Effects, Identification]], level: float, seed: int
) -> _OverGraphs:
    """Estimate the effect on the whole table along the route that each of ``graphs`` gives."""
    rng = np.random.default_rng(seed)
    question = answer.question
    cause, outcome, *_ = question
    estimates = []
    n_reversed = 0
    by_route: dict[Route, Estimate] = {}  # most graphs call for the same few regressions
    for effects, graph in graphs:
        parents = _draw_parents(answer.identification.fit, graph, cause, rng)
        route = graph.route_to(question, parents)
        # A sum over paths uses the resample's own coefficients, so it cannot be shared.
        if route.method == Method.PATHS or route not in by_route:
            by_route[route] = effects.estimate(route, question)
        if not math.isnan(by_route[route].value):
            estimates.append(by_route[route])
        is_parent = parents is not None and parents[graph.node_of(outcome)]
        is_ancestor = not isinstance(graph.fit, Resample) or graph.fit.ancestors[cause, outcome]
        if route.is_zero and (is_parent or is_ancestor):
            n_reversed += 1

    interval = (math.nan, math.nan)
    has_interval = not lacks_clusters(answer.estimate.stderr, answer.estimate.kind)
    if has_interval and len(estimates) >= len(graphs) / 2:
        low, high = mixture_interval(estimates, level)
        fitted_low, fitted_high = _always_covered(answer, level)
        interval = (float(np.minimum(low, fitted_low)), float(np.maximum(high, fitted_high)))
    share_unidentified = 1 - len(estimates) / len(graphs)
    return _OverGraphs(interval, share_unidentified, n_reversed / len(graphs))


def _always_covered(answer: Answer, level: float) -> tuple[float, float]:
    """Return what the interval over graphs holds, whichever graphs were drawn.

    The fitted graph is one of those in doubt. Its whole interval is kept where that is wider than
    Student's t gives: with an instrument, where other routes are open, and where it is asymmetric.
    """
    if answer.alternatives or answer.estimate.curvature or answer.route.method == Method.INSTRUMENT:
        return answer.interval(level)
    return answer.estimate.value, answer.estimate.value


def _draw_parents(
    fit: Fit, resample: Identification, cause: int, rng: np.random.Generator
) -> np.ndarray | None:
    """Direct each of the cause's edges in a resample at random, by the whole table's confidence.

    Resamples share the table's bias, so they agree on a doubtful direction more often than it is
    right. And with fewer distinct rows, they turn a certain one more often than it is wrong.

    Returns whether each variable is then a parent of the cause, shape (n_variables,); or None if
    the cause is known to be exogenous, or the fit has no confidences.
    """
    if not fit.has_confidence or cause in fit.knowledge.exogenous:
        return None
    is_parent = resample.parents(cause)
    is_child = np.abs(resample.fit.graph.adjacency[:, cause]) > 0
    p_parent = fit.evidence.confidence[cause, : len(is_parent)]  # a resample has no hidden nodes
    is_drawn = (is_parent | is_child) & ~np.isnan(p_parent)
    is_doubtful = np.abs(p_parent - 0.5) < _CERTAIN - 0.5
    p_parent = np.where(is_doubtful, p_parent, p_parent.round())
    return np.where(is_drawn, rng.random(len(p_parent)) < p_parent, is_parent)


def mixture_interval(estimates: list[Estimate], level: float) -> tuple[float, float]:
    """Return the central interval of the equal mixture of the estimates' t distributions.

    Each end q solves mean_i T_i((q - value_i) / stderr_i) = (1 ± level) / 2, where T_i is Student's
    distribution function. An estimate with no standard error is a point mass.
    """
    if any(math.isinf(estimate.stderr) for estimate in estimates):
        return -math.inf, math.inf
    values = np.array([estimate.value for estimate in estimates])
    stderr = np.nan_to_num([estimate.stderr for estimate in estimates])
    dof = np.minimum([estimate.dof for estimate in estimates], 1e6)
    # The root is sought in this unit, so that the tolerances do not depend on those of the data.
    unit = float(np.abs(values).max() + stderr.max()) or 1.0
    stderr = np.maximum(stderr, 1e-12 * unit)

    def quantile(probability: float) -> float:
        def excess(candidate: float) -> float:
            return stdtr(dof, (candidate * unit - values) / stderr).mean() - probability

        root = brentq(excess, -1e6, 1e6, xtol=1e-11, maxiter=300)
        return 0.0 if abs(root) < 1e-9 else root * unit  # graphs without an effect give exactly 0

    return quantile((1 - level) / 2), quantile((1 + level) / 2)


def _check_outliers(
    fit: Fit, study: Study, route: Route, question: Question, value: float, level: float
) -> tuple[float | None, str | None]:
    """Return the estimate without outliers and a warning, if ``value`` is outside its interval."""
    if route.is_zero or route.method == Method.PATHS or math.isnan(value):
        return None, None
    estimate, rows = estimate_without_outliers(fit, study, route, question)
    low, high = estimate.interval(level)
    is_outside = value < low or value > high  # false for NaN, which stands for no outliers
    if not is_outside:
        return None, None
    return estimate.value, (
        f"A few wild rows move this effect: {list_rows(study.table, rows)}, counted from 0. "
        f"Without them it is {estimate.value:.3g} ({low:.3g} to {high:.3g}). Check them, and "
        "correct or drop any that are mistyped."
    )


def robustness_value(partial_correlation: float) -> float:
    """Return the partial R² with both cause and outcome at which a confounder erases an effect.

    With r their partial correlation and f² = r² / (1 - r²), Cinelli and Hazlett (2020) give

        RV = (sqrt(f⁴ + 4 f²) - f²) / 2.

    It is computed as 2 f² / (sqrt(f⁴ + 4 f²) + f²), in which nothing cancels.
    """
    f_squared = partial_correlation**2 / max(1 - partial_correlation**2, 1e-300)
    if not f_squared:
        return 0.0
    return 2 * f_squared / (math.sqrt(f_squared**2 + 4 * f_squared) + f_squared)


def words_for_change(table: Table, names: list[str], cause: int, outcome: int) -> tuple[str, bool]:
    """Return the opening of an effect's sentence, and whether the outcome has two values.

    ``names`` are those of the table's columns, and then those of any hidden causes.
    """
    n_columns = len(table.names)
    cause_name = quoted(names, [cause])
    outcome_name = quoted(names, [outcome])
    categories = table.codings.get(names[cause], [])
    if cause >= n_columns:
        change = f"Raising {cause_name} by one standard deviation"
    elif len(categories) == 2:
        change = (
            f"Changing {cause_name} from {quoted(categories, [0])} to {quoted(categories, [1])}"
        )
    else:
        change = f"Raising {cause_name} by one {'level' if categories else 'unit'}"

    if outcome >= n_columns:
        return f"{change} changes {outcome_name}, in standard deviations,", False
    cells = table.values[outcome]
    distinct = np.unique(cells[~np.isnan(cells)])
    if len(distinct) != 2:
        return f"{change} changes {outcome_name}", False
    lower, upper = distinct
    categories = table.codings.get(table.names[outcome], [])
    event = quoted(categories, [int(upper)]) if categories else f"{upper:g}"
    factor = "" if upper - lower == 1 else f", times {upper - lower:g},"
    return f"{change} changes the probability that {outcome_name} is {event}{factor}", True
