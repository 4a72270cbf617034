"""One total effect: the regression that its route calls for.

Every pair's total effect at once, without errors, as each resample needs.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._data.centring import Centred, complete
from .._data.fit import Fit, Model, Resample
from .._data.table import Table
from .._data.time import with_lead
from .._discovery.search_rows import shrink_extremes
from .identification import Identification, Method, Question, Route, path_effects, path_error
from .instruments import AndersonRubin, anderson_rubin
from .regression import half_widths, regress, slopes
from .responses import responses
from .study import Study


class Estimate(NamedTuple):
    """One effect, given the graph."""

    value: float
    stderr: float = math.nan
    dof: float = math.inf
    kind: str = ""  # of error
    partial_correlation: float = (
        math.nan
    )  # the correlation of cause and outcome, given what was adjusted for
    anderson_rubin: AndersonRubin | None = None

    def interval(self, level: float) -> tuple[float, float]:
        """Return the interval, which with a weak instrument may be infinite."""
        reach = float(half_widths(np.array(self.stderr), np.array(self.dof), level))
        low, high = self.value - reach, self.value + reach
        return self.anderson_rubin.widen(low, high, level) if self.anderson_rubin else (low, high)


NO_EFFECT = Estimate(0.0, 0.0, partial_correlation=0.0)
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
        *context, moves = rows.controls
        controls = [*route.adjusted, *context]
        return Specification(rows, [cause, *controls], [moves, *controls])
    rows = study.among(route.groups)
    controls = [*route.adjusted, *rows.controls]
    if route.through is None:
        return Specification(rows, [cause, *controls])
    treatments, instruments = route.through
    return Specification(rows, [*treatments, *controls], [*instruments, *controls])


def study_for(fit: Fit, table: Table, question: Question) -> Study:
    """Return the rows that answer a question. A later outcome is appended as one more variable."""
    if question.lag:
        table = with_lead(table, question.outcome, question.lag)
    return Study(table, None, complete(table).centred, fit.equations.slopes_differ)


def _outcome_column(study: Study, question: Question) -> int:
    return len(study.table.names) - 1 if question.lag else question.outcome


def _regressed(study: Study, route: Route, cause: int, outcome: int) -> Estimate:
    rows, regressors, instruments = specify(study, route, cause)
    if not rows.sample.values[cause].any():
        return UNKNOWN
    fitted = regress(rows, outcome, regressors, instruments, np.eye(1, len(regressors)))
    estimate = Estimate(
        float(fitted.coef[0]), float(fitted.stderr[0]), float(fitted.dof[0]), fitted.kinds[0]
    )
    if route.method == Method.ADJUSTMENT:
        return estimate._replace(partial_correlation=float(fitted.partial_correlation[0]))
    if route.through is None:
        return estimate
    controls = regressors[len(route.through.treatments) :]
    return estimate._replace(anderson_rubin=anderson_rubin(rows, outcome, route.through, controls))


def estimate_along(fit: Fit | Resample, study: Study, route: Route, question: Question) -> Estimate:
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


def without_outliers(
    fit: Fit, study: Study, route: Route, question: Question
) -> tuple[Estimate, np.ndarray]:
    """Estimate again without the rows that are extreme in the columns used; return those too."""
    centred = study.centred
    columns = [question.cause, _outcome_column(study, question), *route.adjusted]
    everyone = np.arange(centred.sample.n_rows) if centred.rows is None else centred.rows
    wild = shrink_extremes(centred.sample.select(columns)).rows
    if not len(wild):
        return UNKNOWN, wild
    rest = Study(
        study.table, np.sort(np.delete(everyone, wild)), slopes_differ=fit.equations.slopes_differ
    )
    return estimate_along(fit, rest, route, question), np.sort(everyone[wild])


def total_effect(identification: Identification, study: Study, question: Question) -> Estimate:
    """Return one effect as ``study`` shows it."""
    fit, route = identification.fit, identification.route_to(question)
    if not question.lag and route.method == Method.PATHS and not fit.graph.is_resolved:
        is_ruled_out = fit.knowledge.no_paths[question.outcome, question.cause]
        return NO_EFFECT if is_ruled_out else UNKNOWN
    return estimate_along(fit, study, route, question)


_CELLS_AT_ONCE = 2_000_000


def _first_slopes(moments: np.ndarray, columns: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Regress the last of each row of ``columns`` on the others that are used; return one slope."""
    block = moments[columns[:, :-1, None], columns[:, None]]
    is_pair = is_used[:, :, None] & is_used[:, None]
    square = np.where(is_pair, block[:, :, :-1], np.eye(is_used.shape[1]))
    return np.linalg.solve(square, block[:, :, -1:])[:, 0, 0]


def _by_adjustment(
    rows: Centred, causes: np.ndarray, outcomes: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """Return the effect for each pair, adjusted for its row of ``held`` and for the context."""
    size, effects = rows.n_variables, np.zeros(len(causes))
    counts = held.sum(axis=1)
    ranked = np.argsort(~held, axis=1, kind="stable")[:, : counts.max()]
    columns = np.column_stack([causes, ranked, outcomes])
    is_used = np.arange(ranked.shape[1] + 1) <= counts[:, None]
    step = _CELLS_AT_ONCE // columns.shape[1] ** 2 + 1
    for stratum in rows.strata or [rows]:
        moments, share = stratum.sample.correlation, stratum.sample.n_rows / rows.sample.n_rows
        if rows.controls:
            moments = moments[:size, :size] - stratum.control_coef @ moments[size:, :size]
        for start in range(0, len(causes), step):
            some = slice(start, start + step)
            effects[some] += share * _first_slopes(moments, columns[some], is_used[some])
    return effects * rows.sample.std[outcomes] / rows.sample.std[causes]


def _along(study: Study, was_held: Callable, route: Route, cause: int) -> np.ndarray:
    """Return the effects of the cause on every column, by one route."""
    unknown = np.full(len(study.table.names), np.nan)
    if not study.has_rows_in(route.groups):
        return unknown
    is_held = route.method == Method.EXPERIMENT and was_held(cause, route.groups)
    if route.groups is None or route.through or is_held:
        rows, regressors, instruments = specify(study, route, cause)
        moments, scales = rows.sample.correlation, rows.sample.std
    else:
        moments, scales = study.moments_among(route.groups)
        regressors, instruments = [cause, *route.adjusted, *range(len(unknown), len(scales))], None
    try:
        return slopes(moments, regressors, instruments)[0] * scales / scales[cause]
    except np.linalg.LinAlgError:
        return unknown


def all_effects(fit: Model, study: Study) -> np.ndarray:
    """Return every [to, from] effect, from the same regressions as `estimate_along`."""
    identification, size = Identification(fit, study.table.targets), len(fit.names)
    effects, batches = np.zeros((size, size)), []
    along, paths = cache(partial(_along, study, cache(study.was_held))), cache(path_effects)
    has_instrument = {variable for _, variable in fit.knowledge.instruments}
    for cause in range(size):
        if study.table.targets is not None or cause in has_instrument:
            for outcome in range(size):
                route = identification.route(cause, outcome)
                if route.method == Method.PATHS:
                    effects[outcome, cause] = paths(fit)[outcome, cause]
                elif not route.is_zero and outcome != cause:
                    effects[outcome, cause] = along(route, cause)[outcome]
        elif not identification.can_adjust(cause):
            effects[:, cause] = paths(fit)[:, cause]
        else:
            adjustments = identification.adjustments(cause)
            outcomes = np.flatnonzero(~adjustments.is_zero & (np.arange(size) != cause))
            batches.append((np.full(len(outcomes), cause), outcomes, adjustments.held[outcomes]))
    if any(len(batch[0]) for batch in batches):
        causes, outcomes, held = map(np.concatenate, zip(*batches, strict=True))
        effects[outcomes, causes] = _by_adjustment(study.centred, causes, outcomes, held)
    np.fill_diagonal(effects, 0)
    return effects
