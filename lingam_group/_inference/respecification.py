"""Which parameters a model of scales should have: covariances to add, and paths to drop.

Both are chosen by BIC, and the model is fitted again after each change that bears on the next.

Notation: p variables, q nodes and m parameters.

References
----------
Chen and Chen (2008). Extended Bayesian information criteria for model selection with large model
spaces. Biometrika 95.
"""

import math

import numpy as np
from scipy.special import ndtri

from .._numeric.graphs import submatrix
from .._numeric.sem import Sem, backward_elimination, fit_sem, modification_indices
from .._numeric.small_arrays import invert
from .latent_errors import standard_errors
from .ordinal import Observed
from .regression import p_values

# The pairs with the largest residuals whose modification index is worked out, in each round.
_MAX_CANDIDATES = 300
# Beside the best pair, a round frees those with at least this share of its index. A weaker one may
# only echo it.
_MIN_INDEX_SHARE = 0.5


def free_residual_covariances(
    model: Sem, correlation: np.ndarray, may_covary: np.ndarray, scale_of: np.ndarray, n_rows: float
) -> Sem:
    """Let the noises of two items correlate where BIC clearly asks for it, and fit again.

    A pair is freed if its modification index exceeds ``log n + 2 log(n_pairs)``, which is the
    extended BIC: it pays for itself, and for being chosen among all the pairs. An item gets at most
    one partner in each scale, as when it is asked at each wave. More would stand in for another
    factor, and would leave nothing to identify the correlation of two scales.

    Parameters
    ----------
    model : Sem
        Fitted to ``correlation``, of shape (p, p).
    may_covary : ndarray of bool, shape (p, p)
        The pairs of items to consider; symmetric.
    scale_of : ndarray of shape (p,)
        The node of each item's hidden cause.
    n_rows : float
        The effective number of rows.
    """
    is_open = may_covary.copy()
    threshold = math.log(max(n_rows, 2)) + 2 * math.log(max(is_open.sum() / 2, 1))
    while is_open.any():
        pairs = _largest_residuals(model, correlation, is_open, scale_of)
        indices = n_rows * modification_indices(model, correlation, pairs)
        least_index = max(threshold, _MIN_INDEX_SHARE * indices.max(initial=0))
        ranking = np.argsort(-indices, kind="stable")

        chosen: list[tuple[int, int]] = []
        for i, j in pairs[ranking[indices[ranking] > least_index]].tolist():
            # Two pairs within a scale may be two ways to say one thing, so they take a round each.
            has_rival = scale_of[i] == scale_of[j] and any(
                scale_of[a] == scale_of[b] == scale_of[i] for a, b in chosen
            )
            if is_open[i, j] and not has_rival:
                chosen.append((i, j))
                is_open[i, scale_of == scale_of[j]] = False
                is_open[j, scale_of == scale_of[i]] = False
                is_open &= is_open.T
        if not chosen:
            break
        larger, converged = fit_sem(model.with_pairs(np.array(chosen)), correlation)
        if not converged:
            break
        model = larger
    return model


def _largest_residuals(
    model: Sem, correlation: np.ndarray, is_open: np.ndarray, scale_of: np.ndarray
) -> np.ndarray:
    """Return the open pairs in which the likelihood rises most steeply, shape (n_pairs, 2).

    Two items of one scale count only if they are more alike than its cause makes them. If they are
    less alike, a covariance would let their loadings rise until an item was the cause itself.
    """
    precision = invert(model.implied_covariance)
    gradient = precision @ (correlation - model.implied_covariance) @ precision
    steepness = gradient**2 / np.outer(precision.diagonal(), precision.diagonal())
    share_less = (scale_of[:, None] == scale_of) & (gradient * model.implied_covariance < 0)
    pairs = np.argwhere(np.triu(is_open & ~share_less))
    return pairs[np.argsort(-steepness[tuple(pairs.T)], kind="stable")[:_MAX_CANDIDATES]]


def prune(model: Sem, observed: Observed, is_optional: np.ndarray, n_rows: float) -> Sem:
    """Drop the optional parameters whose squared z-score is below log(n_rows), weakest first.

    The z-scores are those of the design's standard errors. These are never below the classical
    ones, which cost less and so are used for as long as they drop anything. ``model`` is fitted to
    ``observed``, as is the result, and ``is_optional`` has shape (m,).
    """
    threshold = math.log(max(n_rows, 2))
    for z_scores in (_classical_z_scores, _design_z_scores):
        while is_optional.any():
            optional = np.flatnonzero(is_optional)
            covariance = submatrix(model.inverse_information, optional)
            is_kept = ~is_optional
            is_kept[optional] = backward_elimination(
                z_scores(model, observed, optional), covariance, threshold
            )
            smaller = model.submodel(is_kept)
            if is_kept.all() or not np.isfinite(smaller.deviance(observed.correlation)):
                break
            model, _ = fit_sem(smaller, observed.correlation)
            is_optional = is_optional[is_kept]
    return model


def _classical_z_scores(model: Sem, observed: Observed, parameters: np.ndarray) -> np.ndarray:
    """Return the z-scores of some parameters, for independent Gaussian rows."""
    variances = model.inverse_information.diagonal()[parameters] / observed.dof
    return model.parameters[parameters] / np.sqrt(np.abs(variances))


def _design_z_scores(model: Sem, observed: Observed, parameters: np.ndarray) -> np.ndarray:
    """Return the normal deviates that have the p-values of some parameters' t-tests."""
    gradients = np.eye(len(model.parameters))[parameters]
    regressors = [model.regressors(parameter) for parameter in parameters]
    stderr, dof, _ = standard_errors(model, observed, gradients, regressors)
    estimates = model.parameters[parameters]
    deviates = -ndtri(p_values(estimates, stderr, dof) / 2)
    # A p-value may underflow, and its deviate is never above the t statistic.
    return np.sign(estimates) * np.minimum(deviates, np.abs(estimates) / stderr)
