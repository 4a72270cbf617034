"""One total effect: the regression that its route calls for, and the reasons to doubt it."""

import math
from typing import NamedTuple

import numpy as np

from .._input.names import format_block, quoted
from .._input.series import with_lead
from .._input.table import Table
from .._rows.centred import Centred
from .._rows.complete import complete
from .._rows.extremes import shrink_extremes
from .caveats import caveat
from .fit import Fit
from .graph import path_effects, path_error
from .identification import Identification, Method, Question, Route
from .instruments import WEAK_BELOW, AndersonRubin, Instrumented, anderson_rubin, first_stage
from .regression import half_widths, regress
from .responses import responses
from .study import Study


class Estimate(NamedTuple):
    """One effect, given the graph."""

    value: float
    error: float = math.nan
    degrees: float = math.inf
    kind: str = ""  # of error
    partial: float = math.nan  # the correlation of cause and outcome, given what was adjusted for
    anderson_rubin: AndersonRubin | None = None

    def interval(self, level: float) -> tuple[float, float]:
        """Return the interval, which with a weak instrument may be infinite."""
        reach = float(half_widths(np.array(self.error), np.array(self.degrees), level))
        low, high = self.value - reach, self.value + reach
        return self.anderson_rubin.widen(low, high, level) if self.anderson_rubin else (low, high)


NO_EFFECT = Estimate(0.0, 0.0, partial=0.0)
UNKNOWN = Estimate(math.nan)


class Specification(NamedTuple):
    """The regression whose first slope is an effect."""

    rows: Centred
    regressors: list[int]
    instruments: list[int] | None = None


def specify(study: Study, route: Route, cause: int) -> Specification:
    """Return the regression that a route calls for."""
    if route.method == Method.EXPERIMENT and route.groups and study.was_held(cause, route.groups):
        rows = study.across_settings(cause, route.groups)
        *context, moves = rows.context
        controls = [*route.adjusted, *context]
        return Specification(rows, [cause, *controls], [moves, *controls])
    rows = study.among(route.groups)
    controls = [*route.adjusted, *rows.context]
    if route.through is None:
        return Specification(rows, [cause, *controls])
    treatments, instruments = route.through
    return Specification(rows, [*treatments, *controls], [*instruments, *controls])


def study_for(fit: Fit, table: Table, question: Question) -> Study:
    """Return the rows that answer a question. A later outcome is appended as one more variable."""
    if question.lag:
        table = with_lead(table, question.outcome, question.lag)
    return Study(table, None, complete(table).centred, fit.slopes_differ)


def _outcome_column(study: Study, question: Question) -> int:
    return len(study.table.names) - 1 if question.lag else question.outcome


def _regressed(study: Study, route: Route, cause: int, outcome: int) -> Estimate:
    rows, regressors, instruments = specify(study, route, cause)
    if not rows.sample.values[cause].any():
        return UNKNOWN
    fitted = regress(rows, outcome, regressors, instruments, np.eye(1, len(regressors)))
    estimate = Estimate(
        float(fitted.weights[0]), float(fitted.errors[0]), float(fitted.degrees[0]), fitted.kinds[0]
    )
    if route.method == Method.ADJUSTMENT:
        return estimate._replace(partial=float(fitted.partial[0]))
    if route.through is None:
        return estimate
    controls = regressors[len(route.through.treatments) :]
    return estimate._replace(anderson_rubin=anderson_rubin(rows, outcome, route.through, controls))


def estimate_along(fit: Fit, study: Study, route: Route, question: Question) -> Estimate:
    """Estimate one effect by that route; it is NaN where it is not identified.

    An effect some steps later is a local projection (Jordà, 2005).
    """
    cause, outcome, lag = question
    if cause == outcome and not lag:
        return Estimate(1.0, 0.0)
    if route.is_zero:
        return NO_EFFECT
    if route.method == Method.PATHS and lag:
        return Estimate(float(responses(fit, lag)[-1, outcome, cause]))
    if route.method == Method.PATHS:
        value = float(path_effects(fit)[outcome, cause])
        if math.isnan(value):
            return UNKNOWN
        return Estimate(value, path_error(fit, cause, outcome), kind="delta method")
    if not study.has_rows_in(route.groups):
        return UNKNOWN
    try:
        return _regressed(study, route, cause, _outcome_column(study, question))
    except np.linalg.LinAlgError:
        return UNKNOWN


def without_wild_rows(
    fit: Fit, study: Study, route: Route, question: Question
) -> tuple[Estimate, np.ndarray]:
    """Estimate again without the rows that are extreme in the columns used; return those too."""
    centred = study.centred
    columns = [question.cause, _outcome_column(study, question), *route.adjusted]
    everyone = np.arange(centred.sample.n_rows) if centred.rows is None else centred.rows
    wild = shrink_extremes(centred.sample.select(columns)).rows
    if not len(wild):
        return UNKNOWN, wild
    rest = Study(study.table, np.sort(np.delete(everyone, wild)), slopes_differ=fit.slopes_differ)
    return estimate_along(fit, rest, route, question), np.sort(everyone[wild])


def about_weak_instruments(fit: Fit, through: Instrumented, strength: float) -> str | None:
    """Return the warning that a first stage's F is due."""
    if strength >= WEAK_BELOW:
        return None
    consequence = "Effects through it are biased, and their intervals may be infinite."
    if len(through.treatments) > 1:
        consequence = "Effects through it are biased, and their intervals too narrow."
    return (
        f"The instrument {quoted(fit.names, through.instruments)} is weak: its first stage on "
        f"{quoted(fit.names, through.treatments[:1])} has F = {strength:.1f}, under "
        f"{WEAK_BELOW:.0f}. {consequence} Find a stronger one, or more rows."
    )


def _why_unknown(fit: Fit, route: Route, cause: int, outcome: int) -> str:
    names = fit.names
    if route.method == Method.PATHS and fit.kinds is None:
        return (
            f"The effect of {quoted(names, [cause])} is not identified, so it is NaN: it shares "
            f"the block {format_block(fit.blocks[fit.labels[cause]], names)}, where hidden causes "
            "or feedback may act. Fit with within_block='resolved', measure the hidden cause, name "
            "an instrument, or set delta to accept an order."
        )
    if route.method == Method.PATHS:
        why = (
            f"it may pass through {quoted(names, np.flatnonzero(fit.unknown_pairs()[cause]))}, "
            f"with which {quoted(names, [cause])} shares a hidden cause or an unresolved tie"
        )
    elif route.groups == ():
        why = "no rows show it, as each usable experiment also set a variable on the way"
    else:
        why = "too few rows show the cause varying, beside what has to be adjusted for"
    return (
        f"The effect of {quoted(names, [cause])} on {quoted(names, [outcome])} is not identified, "
        f"so it is NaN: {why}."
    )


def _about_the_route(
    identification: Identification, study: Study, route: Route, cause: int, outcome: int
) -> str | None:
    fit = identification.fit
    if route.is_zero and fit.labels[outcome] < fit.labels[cause]:
        doubt = ", which is doubtful" if fit.is_doubtful()[cause, outcome] else ""
        return (
            f"{quoted(fit.names, [outcome])} is earlier in the causal order than "
            f"{quoted(fit.names, [cause])}, so the effect on it is 0 if that order is right{doubt}."
        )
    if route.method == Method.EXPERIMENT and cause in fit.unmoved_targets:
        return (
            f"The effect comes from the rows in which {quoted(fit.names, [cause])} was set, but "
            "they show no sign of it. If the experiment failed, the number is only a correlation."
        )
    if route.is_zero or route.method == Method.EXPERIMENT:
        return None
    if route.through is not None:
        rows, regressors, _ = specify(study, route, cause)
        controls = regressors[len(route.through.treatments) :]
        return about_weak_instruments(
            fit, route.through, first_stage(rows, route.through, controls)
        )
    if confounded := identification.confounded(cause):
        return (
            f"{quoted(fit.names, [cause])} stays related to {quoted(fit.names, confounded)}, "
            "though prior_knowledge allows no edge. A hidden cause of both would bias this effect; "
            "measure it, or check that knowledge."
        )
    return caveat(fit, cause, outcome)


def total_effect(
    identification: Identification, study: Study, question: Question
) -> tuple[Estimate, str | None]:
    """Return one effect as ``study`` shows it, and the warning that is due, if any."""
    fit, route = identification.fit, identification.route_to(question)
    cause, outcome, lag = question
    if not lag and fit.no_paths is not None and fit.no_paths[outcome, cause]:
        return NO_EFFECT, None
    estimate = estimate_along(fit, study, route, question)
    if not lag and route.method == Method.PATHS and fit.kinds is None:
        estimate = UNKNOWN
    if math.isnan(estimate.value):
        return estimate, _why_unknown(fit, route, cause, outcome)
    if not lag and (cause == outcome or {cause, outcome} <= set(fit.exogenous)):
        return estimate, None
    return estimate, _about_the_route(identification, study, route, cause, outcome)
