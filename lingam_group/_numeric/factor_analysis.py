"""Gaussian factor analysis: a single factor, rotations, and EM for a DAG with hidden factors.

Everything is computed from covariances or correlations. The observed variables are called
*columns*, or *items* where they measure one factor. Loadings have shape (n_items,) for one factor
and (n_columns, n_factors) for several. In a DAG the nodes are the columns followed by the factors.

References
----------
Bartlett (1937). The statistical conception of mental factors.
Hendrickson and White (1964). Promax: a quick method for rotation to oblique simple structure.
Kaiser (1958). The varimax criterion for analytic rotation in factor analysis.
Rubin and Thayer (1982). EM algorithms for ML factor analysis.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqp3, dgesdd

from .runtime import allocating_kernel, kernel
from .selection import Workspace, choose_parents_of_each
from .small_arrays import invert, solve, with_ridge

_MAX_ITERATIONS = 500  # of coordinate descent on one factor's loadings
_TOLERANCE = 1e-6  # that descent has converged when no loading changes by this much
_MIN_UNIQUENESS = 0.05  # so that a loading of 1 does not make one item the whole score
_N_VARIMAX_STEPS = 8  # few, so that the rotation stays near its start


class OneFactor(NamedTuple):
    """The fit of one factor to a set of items.

    Attributes
    ----------
    loadings : array of shape (n_items,)
    mean_square_among : float
        The mean squared residual correlation between two items.
    mean_square_across : float
        The mean squared residual correlation between an item and another column. It is near 0 if
        the other columns are related to the items through the factor alone.
    """

    loadings: np.ndarray
    mean_square_among: float
    mean_square_across: float


@kernel
def _refine_loadings(covariance: np.ndarray, loadings: np.ndarray) -> None:
    """Minimise Σ_{a≠b} (S_ab - λ_a λ_b)² by coordinate descent, subject to λ_a² ≤ S_aa.

    ``covariance`` is S, of shape (n_items, n_items). ``loadings`` is λ, of shape (n_items,); it
    holds the start and receives the result.
    """
    for _ in range(_MAX_ITERATIONS):
        max_change = 0.0
        for a in range(len(loadings)):
            bound = math.sqrt(max(covariance[a, a], 0))
            sum_of_products = 0.0
            sum_of_squares = 1e-12
            for b in range(len(loadings)):
                sum_of_products += (a != b) * covariance[a, b] * loadings[b]
                sum_of_squares += (a != b) * loadings[b] * loadings[b]
            loading = min(max(sum_of_products / sum_of_squares, -bound), bound)
            max_change = max(max_change, abs(loading - loadings[a]))
            loadings[a] = loading
        if max_change < _TOLERANCE:
            break


def one_factor_loadings(covariance: np.ndarray) -> np.ndarray:
    """Return the loadings of one factor, by least squares on the off-diagonal covariances.

    ``covariance`` has shape (n_items, n_items). The fit starts from the first principal component.
    The loadings have shape (n_items,), and their sign is such that their sum is not negative.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    loadings = eigenvectors[:, -1] * max(eigenvalues[-1], 0) ** 0.5
    _refine_loadings(np.ascontiguousarray(covariance), loadings)
    return loadings if loadings.sum() > 0 else -loadings


def fit_one_factor(among: np.ndarray, across: np.ndarray) -> OneFactor:
    """Fit one factor to a set of items, and measure the residual covariances.

    Parameters
    ----------
    among : array of shape (n_items, n_items)
        The covariances of the items. Their residuals are ``among - λ λ'`` off the diagonal.
    across : array of shape (n_items, n_others)
        Their covariances with other columns. The model makes each column of this proportional to
        the loadings λ, so the residuals are those of its projection on λ.
    """
    loadings = one_factor_loadings(among)
    is_above_diagonal = ~np.tri(len(among), dtype=bool)
    residual_among = (among - np.outer(loadings, loadings))[is_above_diagonal]
    fitted_across = np.outer(loadings, loadings @ across) / (loadings @ loadings + 1e-12)
    residual_across = across - fitted_across
    return OneFactor(
        loadings,
        float(np.square(residual_among).mean()),
        np.square(residual_across).sum() / max(residual_across.size, 1),
    )


def fit_one_factor_to_columns(correlation: np.ndarray, members: Sequence[int]) -> OneFactor:
    """Fit one factor to the columns ``members``, and check it against all the other columns.

    ``correlation`` has shape (n_columns, n_columns).
    """
    member_rows = correlation[list(members)]
    among = member_rows[:, members]
    across = np.delete(member_rows, members, axis=1)
    return fit_one_factor(among, across)


def score_weights(loadings: np.ndarray) -> np.ndarray:
    """Return the weights λ / (1 - λ²) of the items in Bartlett's factor score, up to a constant.

    ``loadings`` is λ, for standardised items. It and the result have shape (n_items,).
    """
    uniqueness = np.maximum(1 - loadings**2, _MIN_UNIQUENESS)
    return loadings / uniqueness


def _kaiser_normalise(loadings: np.ndarray) -> np.ndarray:
    """Scale each row of (n_columns, n_factors) loadings to length 1, so that all count equally."""
    communalities = np.square(loadings).sum(axis=1, keepdims=True)
    return loadings / np.sqrt(communalities + 1e-9)


def damped_varimax(loadings: np.ndarray) -> np.ndarray:
    """Rotate the factors orthogonally, so that each column loads mainly on one.

    ``loadings`` and the result have shape (n_columns, n_factors).

    The rotation starts from the most distinct columns, which pivoted QR picks, and takes a few
    damped steps on the varimax criterion. That keeps each factor whole. The criterion's optimum
    can split a factor in two where there is one weak factor too many.
    """
    n_columns, n_factors = loadings.shape
    if n_factors == 1:
        return loadings
    normalised = _kaiser_normalise(loadings)
    pivots = dgeqp3(loadings.T)[1]
    most_distinct = pivots[:n_factors] - 1  # LAPACK counts from 1
    target = loadings[most_distinct].T
    for _ in range(_N_VARIMAX_STEPS):
        left_vectors, _, right_vectors, _ = dgesdd(target)
        rotation = left_vectors @ right_vectors  # the orthogonal matrix nearest to the target
        rotated = normalised @ rotation
        squares = rotated * rotated
        mean_squares = squares.sum(axis=0) / n_columns
        # Without the 0.5, which damps the step, this is the gradient of the criterion.
        target = normalised.T @ (rotated * (squares + (0.5 - mean_squares)))
    return loadings @ rotation


def promax(loadings: np.ndarray) -> np.ndarray:
    """Rotate the factors obliquely, so that small loadings vanish (Hendrickson and White, 1964).

    The transformation is the least-squares fit to the signed fourth powers of the normalised
    loadings, rescaled so that the factors have variance 1. ``loadings`` and the result have shape
    (n_columns, n_factors).
    """
    if loadings.shape[1] == 1:
        return loadings
    normalised = _kaiser_normalise(loadings)
    target = normalised * np.abs(normalised) ** 3
    transformation = solve(with_ridge(normalised.T @ normalised), normalised.T @ target)
    factor_variances = invert(with_ridge(transformation.T @ transformation)).diagonal()
    return loadings @ transformation * np.sqrt(factor_variances)


@allocating_kernel
def expectation_step(
    correlation: np.ndarray, coef: np.ndarray, variances: np.ndarray, joint: np.ndarray
) -> float:
    """Run the E step: find the expected correlations of all nodes, given the data and a DAG.

    The DAG has the precision matrix K = (I - B)' diag(1 / variances) (I - B). Given the columns x,
    the factors f have mean A x with A = -inv(K_ff) K_fx, and covariance inv(K_ff). So for a sample
    correlation S, the expected moments are E[f x'] = A S and E[f f'] = A S A' + inv(K_ff).

    Parameters
    ----------
    correlation : array of shape (n_columns, n_columns)
        S.
    coef : array of shape (n_nodes, n_nodes)
        B, as [to, from], with the factors last.
    variances : array of shape (n_nodes,)
        The variance of each node's disturbance.
    joint : array of shape (n_nodes, n_nodes)
        Receives the expected moments, with each factor rescaled to variance 1.

    Returns
    -------
    deviance : float
        log det Σ + tr(inv(Σ) S), where Σ is the covariance of the columns under the DAG. This is
        minus twice the log-likelihood per row, up to a constant.
    """
    n_columns = len(correlation)
    n_nodes = len(coef)
    deviance = 0.0

    precision = np.zeros((n_nodes, n_nodes))
    for node in range(n_nodes):
        variance = max(variances[node], 1e-9)
        deviance += math.log(variance)
        for a in range(n_nodes):
            weighted = ((a == node) - coef[node, a]) / variance
            if weighted != 0:
                for b in range(n_nodes):
                    precision[a, b] += weighted * ((b == node) - coef[node, b])

    # Pivot on the factors in place. The block [x, x] becomes inv(Σ), the block [x, f] becomes A',
    # and the block [f, f] becomes inv(K_ff).
    swept = precision
    for factor in range(n_columns, n_nodes):
        pivot = swept[factor, factor]
        swept[factor, factor] = 1.0
        deviance += math.log(pivot)
        for b in range(n_nodes):
            swept[factor, b] /= pivot
        for a in range(n_nodes):
            if a != factor:
                ratio = swept[a, factor]
                swept[a, factor] = 0.0
                for b in range(n_nodes):
                    swept[a, b] -= ratio * swept[factor, b]

    # In this order, the moments of a factor with the columns are ready before they are needed.
    for a in range(n_nodes):
        for b in range(n_nodes):
            if max(a, b) < n_columns:
                joint[a, b] = correlation[a, b]
                deviance += swept[a, b] * correlation[a, b]
            elif b <= a:
                moment = swept[a, b] if b >= n_columns else 0.0
                for column in range(n_columns):
                    moment += swept[column, a] * joint[b, column]
                joint[a, b] = moment
                joint[b, a] = moment

    for factor in range(n_columns, n_nodes):
        inverse_std = 1 / math.sqrt(joint[factor, factor])
        for b in range(n_nodes):
            joint[factor, b] *= inverse_std
            joint[b, factor] *= inverse_std
    return deviance


@allocating_kernel
def run_em(
    correlation: np.ndarray,
    order: np.ndarray,
    edge_prices: np.ndarray,
    buffers: Workspace,
    coef: np.ndarray,
    joint: np.ndarray,
) -> float:
    """Fit a sparse DAG over columns and factors by EM, and return the last E step's deviance.

    The M step chooses each node's parents by stepwise regression on the expected correlations.

    Parameters
    ----------
    correlation : array of shape (n_columns, n_columns)
        The sample correlations.
    order : int array of shape (n_nodes,)
        A node's parents must come before it in this order.
    edge_prices : array of shape (n_iterations,)
        For each iteration, the fall in the log of the residual variance that an edge must bring.
    buffers : Workspace
        For regressions among ``n_nodes`` variables.
    coef : array of shape (n_nodes, n_nodes)
        The coefficients as [to, from]. Holds the start and receives the result.
    joint : array of shape (n_nodes, n_nodes)
        The expected correlations. Holds those of an earlier E step and receives the last.
    """
    n_nodes = len(joint)
    allowed = np.zeros((n_nodes, n_nodes), np.bool_)
    for position in range(n_nodes):
        for earlier in range(position):
            allowed[order[position], order[earlier]] = True

    wanted = np.empty(n_nodes, np.bool_)
    variances = np.empty(n_nodes)
    min_partial_r2 = np.empty(n_nodes)
    deviance = 0.0
    for price in edge_prices:
        for node in range(n_nodes):
            min_partial_r2[node] = -math.expm1(-price)
        choose_parents_of_each(joint, allowed, min_partial_r2, buffers, coef, wanted, variances)
        deviance = expectation_step(correlation, coef, variances, joint)
    return deviance
