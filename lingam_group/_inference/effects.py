"""One effect with its standard error, from the regression on rows that its route calls for.

`identification.py` chooses the route, and `answer.py` is where a question comes in.

Notation: p variables, and m columns, which are the variables and then the numeric controls. Effects
are in the units of the data.
"""

import math
from typing import NamedTuple

import numpy as np

from .._data.centring import Centred, complete
from .._data.fit import CLEAR_Z, Fit, Model
from .._data.table import Table
from .._data.time import with_lead
from .._discovery.outliers import find_outliers
from .._discovery.search_rows import shrink_outliers
from .identification import Method, Question, Route
from .instruments import AndersonRubin, anderson_rubin, first_stage_f
from .regression import Regression, half_widths, regress
from .responses import answers_from_responses, later_effect
from .study import Study


class Estimate(NamedTuple):
    """One effect, given the graph."""

    value: float
    stderr: float = math.nan
    dof: float = math.inf
    kind: str = ""  # of standard error
    partial_correlation: float = math.nan  # of cause and outcome, given the adjustment set
    anderson_rubin: AndersonRubin | None = None  # for a single instrumented treatment
    first_stage_f: float = math.nan  # for any instrumented one
    reason: str = ""  # why the rows leave the value NaN, if that is not for too few of them
    curvature: float = 0.0  # of the score statistic, for a later effect in a panel

    @classmethod
    def of(cls, fitted: Regression) -> "Estimate":
        """Return the first estimate of a regression."""
        return cls(
            float(fitted.coef[0]),
            float(fitted.stderr[0]),
            float(fitted.dof[0]),
            str(fitted.kinds[0]),
        )

    def interval(self, level: float) -> tuple[float, float]:
        """Return Student's t interval, widened to hold any Anderson-Rubin confidence set.

        With a weak instrument it may be infinite, and with a ``curvature`` it is asymmetric.
        """
        quantile = float(half_widths(np.array(1.0), np.array(self.dof), level))
        low = self.value - self.stderr * _distance_to_end(quantile, -self.curvature)
        high = self.value + self.stderr * _distance_to_end(quantile, self.curvature)
        if self.anderson_rubin is None or math.isnan(low):
            return low, high
        return self.anderson_rubin.widen(low, high, level)


def _distance_to_end(quantile: float, curvature: float) -> float:
    """Return the d, in standard errors, at which the score statistic ``d - a d² / 2`` reaches t.

    It is ``2 t / (1 + √(1 - 2 a t))``, which is t if the curvature a is 0. The statistic may turn
    back first, at ``d = 1 / a``. Beyond that lie only the equation's inconsistent roots, so the
    interval ends there; but that point is itself an estimate, so d is then at least t.
    """
    discriminant = 1 - 2 * curvature * quantile
    if discriminant < 0:
        return max(1 / curvature, quantile)
    return 2 * quantile / (1 + math.sqrt(discriminant))


# An effect that the graph or the knowledge rules out.
NO_EFFECT = Estimate(0.0, 0.0, partial_correlation=0.0)
# An effect that is not identified, or that the rows cannot give.
UNKNOWN = Estimate(math.nan)


class Specification(NamedTuple):
    """The regression whose first slope is an effect."""

    rows: Centred
    regressors: list[int]
    instruments: list[int] | None = None  # these include the regressors that need no instrument


def study_for(fit: Fit, table: Table, question: Question) -> Study:
    """Return the rows that answer a question.

    For a local projection, the later outcome is appended as one more variable.
    """
    if question.lag and not answers_from_responses(fit, table):
        table = with_lead(table, question.outcome, question.lag)
    centred = complete(table).centred
    return Study(table, centred=centred, slopes_differ=fit.equations.slopes_differ)


def _outcome_column(fit: Model, study: Study, question: Question) -> int:
    """Return the outcome's column in the rows of `study_for`."""
    n_variables = len(fit.names)
    return n_variables if len(study.table.names) > n_variables else question.outcome


def clearly_pushed(study: Study, coef: np.ndarray, suspects: list[int]) -> list[int]:
    """Return those of some targets that clearly follow a parent in their own experiments.

    The search suspects a push readily, as that costs it little. An effect would lose the protection
    of randomisation, so it needs more. ``coef``, [to, from], has a row for each variable.
    """
    pushed = []
    for target in suspects:
        assert study.table.targets is not None
        groups = tuple(np.flatnonzero(study.table.targets[:, target]).tolist())
        parents = np.flatnonzero(np.nan_to_num(coef[target, : len(coef)])).tolist()
        if not (parents and study.has_rows_in(groups)):
            continue
        rows = study.select_groups(groups)
        try:
            fitted = regress(rows, target, [*parents, *rows.controls])
        except np.linalg.LinAlgError:
            continue
        if (np.abs(fitted.coef) > CLEAR_Z * fitted.stderr)[: len(parents)].any():
            pushed.append(target)
    return pushed


def compares_groups(study: Study, route: Route, cause: int) -> bool:
    """Return whether only the groups' means show an effect: the cause was constant, or pushed."""
    if route.method != Method.EXPERIMENT or cause >= len(study.table.names):
        return False
    assert route.groups is not None
    if not study.has_rows_in(route.groups):
        return False
    return route.is_pushed or study.was_held_constant(cause, route.groups)


def specify_regression(study: Study, route: Route, cause: int) -> Specification:
    """Return the regression that a route calls for. Raises a LinAlgError if no rows can give it."""
    if not study.has_rows_in(route.groups):
        raise np.linalg.LinAlgError("No group shows the effect.")
    if compares_groups(study, route, cause):
        assert route.groups is not None
        rows = study.pool_experiments(cause, route.groups)
        *table_controls, mean_shift = rows.controls
        controls = [*route.adjusted, *table_controls]
        return Specification(rows, [cause, *controls], [mean_shift, *controls])

    rows = study.select_groups(route.groups)
    return Specification(rows, *route.regression(cause, rows.controls))


def estimate_on_rows(fit: Model, study: Study, route: Route, question: Question) -> Estimate:
    """Return the slope of a route's regression, or `UNKNOWN` if these rows cannot give it.

    An effect some steps later is a local projection (Jordà, 2005), or in a panel `later_effect`.
    """
    try:
        return _estimate_by_regression(fit, study, route, question)
    except np.linalg.LinAlgError:
        return UNKNOWN


def _estimate_by_regression(fit: Model, study: Study, route: Route, question: Question) -> Estimate:
    """Return the cause's slope in the route's regression."""
    rows, regressors, instruments = specify_regression(study, route, question.cause)
    if not rows.sample.values[question.cause].any():  # the cause is constant in these rows
        return UNKNOWN
    outcome = _outcome_column(fit, study, question)
    is_forecast = bool(question.lag) and outcome == question.outcome
    curvature = 0.0
    if is_forecast:
        fitted, curvature = later_effect(study, regressors, instruments, outcome, question.lag)
    else:
        fitted = regress(rows, outcome, regressors, instruments, np.eye(1, len(regressors)))

    estimate = Estimate.of(fitted)._replace(curvature=curvature)
    if route.method == Method.ADJUSTMENT and not is_forecast:
        return estimate._replace(partial_correlation=float(fitted.partial_correlation[0]))
    if route.instrumented is None:
        return estimate
    controls = regressors[len(route.instrumented.treatments) :]
    estimate = estimate._replace(first_stage_f=first_stage_f(rows, route.instrumented, controls))
    if is_forecast:
        return estimate
    test = anderson_rubin(rows, outcome, route.instrumented, controls)
    return estimate._replace(anderson_rubin=test)


def estimate_without_outliers(
    fit: Fit, study: Study, route: Route, question: Question
) -> tuple[Estimate, np.ndarray]:
    """Estimate again without the outliers in the cause, the outcome and the adjustment set.

    Returns the estimate, which is `UNKNOWN` if there are none, and their positions in the table.
    """
    centred = study.centred
    columns = [question.cause, _outcome_column(fit, study, question), *route.adjusted]
    columns = list(dict.fromkeys(columns))  # a panel's later outcome may be among the others
    shrunk = shrink_outliers(centred.sample.select(columns))
    outliers = shrunk.rows
    if len(outliers):
        # A later outcome, which is no variable of the fit, comes last.
        labels = np.append(fit.graph.labels, len(fit.names))[columns]
        outliers = find_outliers(shrunk, np.argsort(labels, kind="stable")[:, None].tolist())
    if not len(outliers):
        return UNKNOWN, outliers
    table_rows = np.arange(centred.sample.n_rows) if centred.rows is None else centred.rows
    inliers = np.sort(np.delete(table_rows, outliers))
    trimmed = Study(study.table, inliers, slopes_differ=fit.equations.slopes_differ)
    return estimate_on_rows(fit, trimmed, route, question), np.sort(table_rows[outliers])
