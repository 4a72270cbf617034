"""Every pair's total effect at once, without standard errors, as each bootstrap resample needs.

The routes are those of `identification.py`, and the values those of `Effects.answer`, against which
they are tested. Only the arithmetic differs: the regressions are solved from second moments, in
stacks.

Notation: p variables, and m columns, which are the variables and then the numeric controls. Effects
are in the units of the data.
"""

from functools import cache

import numpy as np

from .._data.centring import Centred
from .._data.fit import Model
from .effects import specify_regression
from .identification import Identification, Method, Route
from .paths import path_effects
from .regression import slopes
from .study import Study

# The most entries in one stack of normal equations, which bounds the memory.
_MAX_BATCH_ENTRIES = 2_000_000
# The most regressions in one stack. More would save few calls, and differ more in size.
_MAX_BATCH_PAIRS = 200


def all_effects(fit: Model, study: Study) -> np.ndarray:
    """Return every [to, from] effect, shape (p, p), as `Effects.answer` would on ``study``."""
    identification = Identification(fit, study.table.targets)
    n_variables = len(fit.names)
    treatments = {treatment for _, treatment in fit.knowledge.instruments}
    # These are worked out only if some route needs them, and then once.
    along_paths = cache(path_effects)
    was_held_constant = cache(study.was_held_constant)

    @cache
    def along_route(route: Route, cause: int) -> np.ndarray:
        """Return the cause's slope for every outcome; many outcomes share one route."""
        if route.held or not study.has_rows_in(route.groups):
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
                if route.is_zero or outcome == cause:
                    continue
                if route.method == Method.PATHS:
                    effects[outcome, cause] = along_paths(fit)[outcome, cause]
                else:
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
    try:
        if route.groups is None or route.instrumented is not None or is_held or route.is_pushed:
            rows, regressors, instruments = specify_regression(study, route, cause)
            moments = rows.sample.correlation
            std = rows.sample.std
        else:
            # Least squares within some groups needs only their moments, which saves centring them.
            moments, std = study.group_moments(route.groups)
            regressors = [cause, *route.adjusted, *range(n_variables, len(std))]
            instruments = None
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
    n_adjusted = is_adjusted.sum(axis=1)
    by_size = n_adjusted.argsort()  # so that a stack needs little padding
    batch_size = min(_MAX_BATCH_ENTRIES // (n_adjusted.max() + 2) ** 2 + 1, _MAX_BATCH_PAIRS)

    effects = np.zeros(len(causes))
    for stratum in rows.strata or [rows]:
        share = stratum.sample.n_rows / rows.sample.n_rows
        moments = stratum.sample.correlation
        if rows.controls:
            explained = stratum.control_coef @ moments[n_variables:, :n_variables]
            moments = moments[:n_variables, :n_variables] - explained
        for start in range(0, len(causes), batch_size):
            batch = by_size[start : start + batch_size]
            # The sets are padded to one length, so that the regressions can be solved in a stack.
            length = n_adjusted[batch[-1]]
            padded_sets = np.argsort(~is_adjusted[batch], axis=1, kind="stable")[:, :length]
            columns = np.column_stack([causes[batch], padded_sets, outcomes[batch]])
            is_regressor = np.arange(length + 1) <= n_adjusted[batch, None]
            effects[batch] += share * _first_slopes(moments, columns, is_regressor)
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
