"""Every pair's total effect at once, without errors, as each resample needs."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from .._fit import Fit
from .._prepare.centred import Centred
from .effects import specify
from .graph import path_effects
from .identification import Identification, Method, Route
from .regression import slopes
from .study import Study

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
        if rows.context:
            moments = moments[:size, :size] - stratum.context_weights @ moments[size:, :size]
        for start in range(0, len(causes), step):
            some = slice(start, start + step)
            effects[some] += share * _first_slopes(moments, columns[some], is_used[some])
    return effects * rows.sample.scales[outcomes] / rows.sample.scales[causes]


def _along(study: Study, was_held: Callable, route: Route, cause: int) -> np.ndarray:
    """Return the effects of the cause on every column, by one route."""
    unknown = np.full(len(study.table.names), np.nan)
    if not study.has_rows_in(route.groups):
        return unknown
    is_held = route.method == Method.EXPERIMENT and was_held(cause, route.groups)
    if route.groups is None or route.through or is_held:
        rows, regressors, instruments = specify(study, route, cause)
        moments, scales = rows.sample.correlation, rows.sample.scales
    else:
        moments, scales = study.moments_among(route.groups)
        regressors, instruments = [cause, *route.adjusted, *range(len(unknown), len(scales))], None
    try:
        return slopes(moments, regressors, instruments)[0] * scales / scales[cause]
    except np.linalg.LinAlgError:
        return unknown


def all_effects(fit: Fit, study: Study) -> np.ndarray:
    """Return every [to, from] effect, from the same regressions as `estimate_along`."""
    identification, size = Identification(fit, study.table.targets), len(fit.names)
    effects, batches = np.zeros((size, size)), []
    along, paths = cache(partial(_along, study, cache(study.was_held))), cache(path_effects)
    has_instrument = {variable for _, variable in fit.instruments}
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
