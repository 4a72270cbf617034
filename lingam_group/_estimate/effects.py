"""One total effect: the regression that its route calls for."""

import math
from typing import NamedTuple

import numpy as np

from .._fit import Fit
from .._input.series import with_lead
from .._input.table import Table
from .._prepare.centred import Centred
from .._prepare.complete import complete
from .._prepare.extremes import shrink_extremes
from .graph import path_effects, path_error
from .identification import Identification, Method, Question, Route
from .instruments import AndersonRubin, anderson_rubin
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


def total_effect(identification: Identification, study: Study, question: Question) -> Estimate:
    """Return one effect as ``study`` shows it."""
    fit, route = identification.fit, identification.route_to(question)
    if not question.lag and route.method == Method.PATHS and fit.kinds is None:
        is_ruled_out = fit.no_paths is not None and fit.no_paths[question.outcome, question.cause]
        return NO_EFFECT if is_ruled_out else UNKNOWN
    return estimate_along(fit, study, route, question)
