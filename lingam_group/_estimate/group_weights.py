"""Each group's own weights, and the choice of edges where the groups' slopes differ."""

import numpy as np
from scipy.special import chdtrc

from .._fit import Fit, require_stored
from .._prepare.centred import Centred
from .._prepare.strata import has_rows_enough, rows_of_groups, second_moments

_LEVEL = 0.01  # divided by the number of variables


def choose_edges_jointly(
    rows: Centred, allowed: np.ndarray, required: np.ndarray, prunes: bool
) -> np.ndarray:
    """Fit each stratum, and return the average standardised [to, from] weights.

    The weakest parent is dropped until each one is clear, on average or in the strata together.
    """
    moments = np.array([stratum.sample.correlation for stratum in rows.strata])
    counts = np.array([stratum.sample.n_rows for stratum in rows.strata])
    shares, weights = counts / counts.sum(), np.zeros(allowed.shape)
    for target in np.flatnonzero(allowed.any(axis=1)):
        columns = np.append(allowed[target].nonzero()[0], target)
        precision = np.linalg.inv(moments[:, columns[:, None], columns])
        while len(columns) > 1:
            of_target, across = precision[:, -1, -1:], precision[:, -1, :-1]
            degrees = rows.effective_share * counts[:, None] - len(columns)
            slopes = -across / of_target
            variances = (precision.diagonal(0, 1, 2)[:, :-1] / of_target - slopes**2) / degrees
            deviance = (degrees * np.log1p(slopes**2 / variances / degrees)).sum(axis=0)
            of_mean = (shares @ slopes) ** 2 / (shares**2 @ variances)
            p_values = 2 * np.minimum(chdtrc(len(counts), deviance), chdtrc(1, of_mean))
            p_values[required[target, columns[:-1]]] = 0
            weakest = p_values.argmax()
            if not prunes or p_values[weakest] < _LEVEL / len(allowed):
                weights[target, columns[:-1]] = shares @ slopes
                break
            pivot = precision[:, weakest]
            precision = precision - pivot[:, :, None] * pivot[:, None] / pivot[:, [weakest], None]
            precision = np.delete(np.delete(precision, weakest, 1), weakest, 2)
            columns = np.delete(columns, weakest)
    return weights


def group_weights(
    rows: Centred, is_term: np.ndarray, is_least_squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the groups that are large enough, and a row for each with its own edges' weights.

    ``is_term`` marks each equation's [to, column] regressors. An edge is NaN where least squares
    would bias it, and where a regressor does not vary in that group.
    """
    values, scales, size = rows.sample.values, rows.sample.scales, rows.n_variables
    slices = rows_of_groups(rows)
    groups = np.array([g for g, span in slices.items() if has_rows_enough(values[:, span])], int)
    weights = np.full((len(groups), size, size), np.nan)
    moments = np.array([second_moments(values[:, slices[group]]) for group in groups.tolist()])
    for target in np.flatnonzero(
        is_least_squares & is_term[:, :size].any(axis=1) & bool(len(groups))
    ):
        columns = is_term[target].nonzero()[0]
        among = moments[:, columns[:, None], columns]
        inverse = np.linalg.pinv(among, 1e-10, hermitian=True)
        slopes = (inverse @ moments[:, columns, target, None])[:, :, 0]
        slopes[(inverse @ among).diagonal(0, 1, 2) < 1 - 1e-4] = np.nan
        slopes *= scales[target] / scales[columns]
        weights[:, target, columns[columns < size]] = slopes[:, columns < size]
    return groups, weights[:, is_term[:, :size]]


def group_matrices(fit: Fit) -> np.ndarray:
    """Return each [group, to, from] weight; a group with too few rows has NaN for every edge."""
    if fit.groups is None:
        raise AttributeError(
            "adjacency_matrices_ needs groups. Fit again with groups=, or with a list of tables."
        )
    weights = require_stored(fit.group_weights, "adjacency_matrices_", AttributeError)
    targets, sources = np.nan_to_num(fit.adjacency).nonzero()
    matrices = np.repeat(np.where(fit.adjacency == 0, 0, np.nan)[None], len(fit.group_names), 0)
    matrices[np.asarray(fit.large_groups)[:, None], targets, sources] = weights
    return matrices
