"""Total effects, each from the regression that its route calls for.

`identification.py` chooses the route. `total_effect` estimates one effect with its standard error.
`all_effects` gives every pair's effect from the same regressions, but from second moments alone and
without standard errors, as each bootstrap resample needs.

Notation: p variables, and m columns, which are the variables and then the numeric controls. Effects
are in the units of the data.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._data.centring import Centred, complete
from .._data.fit import Fit, Model, Resample
from .._data.table import Table
from .._data.time import with_lead
from .._discovery.search_rows import shrink_outliers
from .identification import Identification, Method, Question, Route, path_effects, path_stderr
from .instruments import AndersonRubin, anderson_rubin
from .regression import half_widths, regress, slopes
from .responses import responses
from .study import Study

# The most entries in one stack of normal equations, which bounds the memory of `all_effects`.
_MAX_BATCH_ENTRIES = 2_000_000


class Estimate(NamedTuple):
    """One effect, given the graph."""

    value: float
    stderr: float = math.nan
    dof: float = math.inf
    kind: str = ""  # of standard error
    partial_correlation: float = math.nan  # of cause and outcome, given the adjustment set
    anderson_rubin: AndersonRubin | None = None  # for a single instrumented treatment

    def interval(self, level: float) -> tuple[float, float]:
        """Return Student's t interval, widened to hold any Anderson-Rubin confidence set.

        With a weak instrument it may be infinite.
        """
        half_width = float(half_widths(np.array(self.stderr), np.array(self.dof), level))
        low = self.value - half_width
        high = self.value + half_width
        if self.anderson_rubin is None:
            return low, high
        return self.anderson_rubin.widen(low, high, level)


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
    """Return the rows that answer a question. A later outcome is appended as one more variable."""
    if question.lag:
        table = with_lead(table, question.outcome, question.lag)
    centred = complete(table).centred
    return Study(table, centred=centred, slopes_differ=fit.equations.slopes_differ)


def _outcome_column(study: Study, question: Question) -> int:
    """Return the outcome's column in the rows of `study_for`."""
    return len(study.table.names) - 1 if question.lag else question.outcome


def specify_regression(study: Study, route: Route, cause: int) -> Specification:
    """Return the regression that a route calls for."""
    is_experiment = route.method == Method.EXPERIMENT
    if is_experiment and route.groups and study.was_held_constant(cause, route.groups):
        rows = study.pool_experiments(cause, route.groups)
        *table_controls, mean_shift = rows.controls
        controls = [*route.adjusted, *table_controls]
        return Specification(rows, [cause, *controls], [mean_shift, *controls])

    rows = study.select_groups(route.groups)
    controls = [*route.adjusted, *rows.controls]
    if route.instrumented is None:
        return Specification(rows, [cause, *controls])
    treatments, instruments = route.instrumented
    return Specification(rows, [*treatments, *controls], [*instruments, *controls])


# One effect


def total_effect(identification: Identification, study: Study, question: Question) -> Estimate:
    """Choose the route to one effect, and estimate it on the rows of ``study``.

    Within a step, a sum over paths counts only if the fit resolved its blocks.
    """
    fit = identification.fit
    route = identification.route_to(question)
    if not question.lag and route.method == Method.PATHS and not fit.graph.is_resolved:
        is_ruled_out = fit.knowledge.no_paths[question.outcome, question.cause]
        return NO_EFFECT if is_ruled_out else UNKNOWN
    return estimate_along(fit, study, route, question)


def estimate_along(fit: Fit | Resample, study: Study, route: Route, question: Question) -> Estimate:
    """Estimate one effect by the given route; it is NaN where it is not identified.

    A regression of an outcome some steps later is a local projection (Jordà, 2005).
    """
    cause, outcome, lag = question
    if cause == outcome and not lag:
        return Estimate(1.0, 0.0)
    if route.is_zero:
        return NO_EFFECT
    if route.method == Method.PATHS:
        return _estimate_from_paths(fit, question)
    if not study.has_rows_in(route.groups):
        return UNKNOWN
    try:
        return _estimate_by_regression(study, route, cause, _outcome_column(study, question))
    except np.linalg.LinAlgError:
        return UNKNOWN


def _estimate_from_paths(fit: Fit | Resample, question: Question) -> Estimate:
    """Return the sum over paths; with a lag, the impulse response, which has no standard error."""
    cause, outcome, lag = question
    if lag:
        return Estimate(float(responses(fit, lag)[-1, outcome, cause]))
    value = float(path_effects(fit)[outcome, cause])
    if math.isnan(value):
        return UNKNOWN
    return Estimate(value, path_stderr(fit, cause, outcome), kind="delta method")


def _estimate_by_regression(study: Study, route: Route, cause: int, outcome: int) -> Estimate:
    """Return the cause's slope in the route's regression of the column ``outcome``."""
    rows, regressors, instruments = specify_regression(study, route, cause)
    if not rows.sample.values[cause].any():  # the cause is constant in these rows
        return UNKNOWN
    first_slope = np.eye(1, len(regressors))
    fitted = regress(rows, outcome, regressors, instruments, sums=first_slope)
    estimate = Estimate(
        value=float(fitted.coef[0]),
        stderr=float(fitted.stderr[0]),
        dof=float(fitted.dof[0]),
        kind=fitted.kinds[0],
    )
    if route.method == Method.ADJUSTMENT:
        return estimate._replace(partial_correlation=float(fitted.partial_correlation[0]))
    if route.instrumented is None:
        return estimate
    controls = regressors[len(route.instrumented.treatments) :]
    return estimate._replace(
        anderson_rubin=anderson_rubin(rows, outcome, route.instrumented, controls)
    )


def estimate_without_outliers(
    fit: Fit, study: Study, route: Route, question: Question
) -> tuple[Estimate, np.ndarray]:
    """Estimate again without the outliers in the cause, the outcome and the adjustment set.

    Returns the estimate, which is `UNKNOWN` if there are none, and their positions in the table.
    """
    centred = study.centred
    columns = [question.cause, _outcome_column(study, question), *route.adjusted]
    outliers = shrink_outliers(centred.sample.select(columns)).rows
    if not len(outliers):
        return UNKNOWN, outliers
    table_rows = np.arange(centred.sample.n_rows) if centred.rows is None else centred.rows
    inliers = np.sort(np.delete(table_rows, outliers))
    trimmed = Study(study.table, inliers, slopes_differ=fit.equations.slopes_differ)
    return estimate_along(fit, trimmed, route, question), np.sort(table_rows[outliers])


# All effects


def all_effects(fit: Model, study: Study) -> np.ndarray:
    """Return every [to, from] effect, shape (p, p), from the regressions of `estimate_along`."""
    identification = Identification(fit, study.table.targets)
    n_variables = len(fit.names)
    treatments = {treatment for _, treatment in fit.knowledge.instruments}
    # These are worked out only if some route needs them, and then once.
    along_paths = cache(path_effects)
    was_held_constant = cache(study.was_held_constant)

    @cache
    def along_route(route: Route, cause: int) -> np.ndarray:
        """Return the cause's slope for every outcome; many outcomes share one route."""
        if not study.has_rows_in(route.groups):
            return np.full(n_variables, np.nan)
        is_held = route.method == Method.EXPERIMENT and was_held_constant(cause, route.groups)
        return _effects_on_all_columns(study, route, cause, is_held)

    effects = np.zeros((n_variables, n_variables))
    adjusted_causes = []
    for cause in range(n_variables):
        if study.table.targets is not None or cause in treatments:
            # Here the method, or the rows, can differ from one outcome to the next.
            for outcome in range(n_variables):
                route = identification.route(cause, outcome)
                if route.method == Method.PATHS:
                    effects[outcome, cause] = along_paths(fit)[outcome, cause]
                elif not route.is_zero and outcome != cause:
                    effects[outcome, cause] = along_route(route, cause)[outcome]
        elif identification.can_adjust(cause):
            adjusted_causes.append(cause)
        else:
            effects[:, cause] = along_paths(fit)[:, cause]

    if adjusted_causes:
        causes, outcomes, is_adjusted = _pairs_to_adjust(identification, adjusted_causes)
        if len(causes):
            adjusted_effects = _adjusted_effects(study.centred, causes, outcomes, is_adjusted)
            effects[outcomes, causes] = adjusted_effects
    np.fill_diagonal(effects, 0)
    return effects


def _effects_on_all_columns(study: Study, route: Route, cause: int, is_held: bool) -> np.ndarray:
    """Return the cause's slope in the route's regression of each column; NaN if that is singular.

    ``is_held`` says that the route's experiments held the cause constant. The variables are the
    first p entries of the result.
    """
    n_variables = len(study.table.names)
    if route.groups is None or route.instrumented is not None or is_held:
        rows, regressors, instruments = specify_regression(study, route, cause)
        moments = rows.sample.correlation
        std = rows.sample.std
    else:
        # Least squares within some groups needs only their moments, which saves centring them.
        moments, std = study.group_moments(route.groups)
        regressors = [cause, *route.adjusted, *range(n_variables, len(std))]
        instruments = None
    try:
        return slopes(moments, regressors, instruments)[0] * std / std[cause]
    except np.linalg.LinAlgError:
        return np.full(n_variables, np.nan)


def _pairs_to_adjust(
    identification: Identification, adjusted_causes: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the effects of these causes that need not be 0.

    Returns
    -------
    causes, outcomes : ndarray of shape (n_pairs,)
    is_adjusted : ndarray of shape (n_pairs, p)
        Each pair's adjustment set.
    """
    causes = []
    outcomes = []
    is_adjusted = []
    for cause in adjusted_causes:
        adjustments = identification.adjustments(cause)
        is_outcome = ~adjustments.is_zero
        is_outcome[cause] = False
        causes.append(np.full(np.count_nonzero(is_outcome), cause))
        outcomes.append(np.flatnonzero(is_outcome))
        is_adjusted.append(adjustments.is_adjusted[is_outcome])
    return np.concatenate(causes), np.concatenate(outcomes), np.concatenate(is_adjusted)


def _adjusted_effects(
    rows: Centred, causes: np.ndarray, outcomes: np.ndarray, is_adjusted: np.ndarray
) -> np.ndarray:
    """Return the effect for each of `_pairs_to_adjust`, shape (n_pairs,).

    Each is adjusted for its set and for the numeric controls, and averaged over any strata.
    """
    n_variables = rows.n_variables
    # The sets are padded to one length, so that the regressions can be solved in stacks.
    n_adjusted = is_adjusted.sum(axis=1)
    padded_sets = np.argsort(~is_adjusted, axis=1, kind="stable")[:, : n_adjusted.max()]
    columns = np.column_stack([causes, padded_sets, outcomes])
    is_regressor = np.arange(padded_sets.shape[1] + 1) <= n_adjusted[:, None]
    batch_size = _MAX_BATCH_ENTRIES // columns.shape[1] ** 2 + 1

    effects = np.zeros(len(causes))
    for stratum in rows.strata or [rows]:
        share = stratum.sample.n_rows / rows.sample.n_rows
        moments = stratum.sample.correlation
        if rows.controls:
            explained = stratum.control_coef @ moments[n_variables:, :n_variables]
            moments = moments[:n_variables, :n_variables] - explained
        for start in range(0, len(causes), batch_size):
            batch = slice(start, start + batch_size)
            effects[batch] += share * _first_slopes(moments, columns[batch], is_regressor[batch])
    return effects * rows.sample.std[outcomes] / rows.sample.std[causes]


def _first_slopes(moments: np.ndarray, columns: np.ndarray, is_regressor: np.ndarray) -> np.ndarray:
    """Solve a stack of regressions, and return the first slope of each, shape (n_pairs,).

    Parameters
    ----------
    moments : ndarray of shape (p, p)
    columns : ndarray of shape (n_pairs, r + 1)
        Each regression's regressors, then any padding, and last its outcome.
    is_regressor : ndarray of shape (n_pairs, r)
        False for the padding, which is given the moments of unrelated variables.
    """
    stacked = moments[columns[:, :-1, None], columns[:, None]]
    is_pair = is_regressor[:, :, None] & is_regressor[:, None]
    gram = np.where(is_pair, stacked[:, :, :-1], np.eye(is_regressor.shape[1]))
    return np.linalg.solve(gram, stacked[:, :, -1:])[:, 0, 0]
