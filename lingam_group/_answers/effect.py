"""The total effect of one column on another, with its intervals; and the table of all effects.

An effect has two intervals. One is given the fitted graph. The other also covers doubt about the
graph: each bootstrap resample proposes a graph, the effect is estimated on the *whole* table under
that graph, and the interval comes from the mixture of those estimates' t distributions.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr

from .._data.fit import Fit, Resample
from .._data.parameters import quoted
from .._data.prior import Data
from .._data.table import Table, list_rows
from .._inference.answer import Effects
from .._inference.effects import Estimate, estimate_without_outliers, study_for
from .._inference.identification import Identification, Method, Question, Route
from .._inference.study import Study
from .._pipeline import Settings, fit_resamples
from .._report.checks.effects import effect_warnings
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
    interval = answer.interval(level)

    caveats = effect_warnings(answer)
    trimmed, outlier_caveat = _check_outliers(fit, study, route, question, estimate.value, level)
    if outlier_caveat:
        caveats.append(outlier_caveat)

    over_graphs = _OverGraphs()
    resampling_warnings: list[str] = []
    if n_sampling:
        draws, resampling_warnings = fit_resamples(data, settings, n_sampling, seed)
        resamples = [draw.model for draw in draws]
        over_graphs = _over_graphs(fit, study, resamples, question, level, seed)
    # The fitted graph is one of those in doubt, even if few resamples drew it. With an instrument,
    # its whole interval is kept, as a weak one makes that wider than any t interval.
    fitted = interval if route.method == Method.INSTRUMENT else (estimate.value, estimate.value)
    low = float(np.minimum(over_graphs.interval[0], fitted[0]))
    high = float(np.maximum(over_graphs.interval[1], fitted[1]))

    adjusted = list(route.adjusted)
    if route.instrumented is not None:  # treatments that share the instruments are held fixed too
        adjusted += route.instrumented.treatments[1:]
    change, is_risk = words_for_change(data.table, fit.names, cause, outcome)
    if lag:
        change += f", {lag} {'step' if lag == 1 else 'steps'} later,"
    if held:
        change = f"With {quoted(fit.names, held)} held fixed, {change[0].lower()}{change[1:]}"
    effect = Effect(
        cause=fit.nodes[cause],
        outcome=fit.nodes[outcome],
        estimate=estimate.value,
        standard_error=estimate.stderr,
        interval=interval,
        interval_over_graphs=(low, high),
        level=level,
        adjusted_for=[fit.nodes[variable] for variable in adjusted]
        + data.table.schema.control_labels,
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


class _OverGraphs(NamedTuple):
    """What the resamples' graphs make of an effect; all NaN if none were drawn."""

    interval: tuple[float, float] = (math.nan, math.nan)
    share_unidentified: float = math.nan
    share_reversed: float = math.nan  # of graphs in which the outcome comes first


def _over_graphs(
    fit: Fit, study: Study, resamples: list[Resample], question: Question, level: float, seed: int
) -> _OverGraphs:
    """Estimate the effect on the whole table under each resample's graph."""
    rng = np.random.default_rng(seed)
    estimates = []
    n_reversed = 0
    by_route: dict[Route, Estimate] = {}  # most graphs call for the same few regressions
    for resample in resamples:
        effects = Effects(resample, study)
        parents = _draw_parents(fit, effects.identification, question.cause, rng)
        route = effects.identification.route_to(question, parents)
        # A sum over paths uses the resample's own coefficients, so it cannot be shared.
        if route.method == Method.PATHS or route not in by_route:
            by_route[route] = effects.estimate(route, question)
        if not math.isnan(by_route[route].value):
            estimates.append(by_route[route])
        is_parent = parents is not None and parents[question.outcome]
        is_ancestor = resample.ancestors[question.cause, question.outcome]
        if route.is_zero and (is_parent or is_ancestor):
            n_reversed += 1

    interval = (math.nan, math.nan)
    if len(estimates) >= len(resamples) / 2:
        interval = mixture_interval(estimates, level)
    share_unidentified = 1 - len(estimates) / len(resamples)
    return _OverGraphs(interval, share_unidentified, n_reversed / len(resamples))


def _draw_parents(
    fit: Fit, resample: Identification[Resample], cause: int, rng: np.random.Generator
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
    p_parent = fit.evidence.confidence[cause]
    is_drawn = (is_parent | is_child) & ~np.isnan(p_parent)
    is_doubtful = np.abs(p_parent - 0.5) < _CERTAIN - 0.5
    p_parent = np.where(is_doubtful, p_parent, p_parent.round())
    return np.where(is_drawn, rng.random(len(p_parent)) < p_parent, is_parent)


def mixture_interval(estimates: list[Estimate], level: float) -> tuple[float, float]:
    """Return the central interval of the equal mixture of the estimates' t distributions.

    Each end q solves mean_i T_i((q - value_i) / stderr_i) = (1 ± level) / 2, where T_i is Student's
    distribution function. An estimate with no standard error is a point mass.
    """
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
