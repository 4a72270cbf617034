"""Variances of least-squares estimates: classical, HC2, CR1, CR2, two-way and Newey-West.

The last part gives what *gaps* (missing cells, imputed by random draws after EM) add to any of
them. `regression.py` chooses among the kinds.

Notation: n rows, r regressors, and k estimates, each a coefficient or a weighted sum of them. A
regression is described by

- ``basis`` Q, shape (r, n): an orthonormal basis of the regressors, one vector to a row;
- ``coordinates`` C, shape (k, r), such that the estimates are ``C @ Q @ outcome``;
- ``residuals`` e, shape (n,);
- ``leverage``: what the intercept and the fixed effects add to the hat matrix H.

Together, ``I - H = s · M - B'B``. M takes out the category means of the factor ``leverage.levels``,
if there is one. B stacks ``leverage.basis`` (the intercept or the other factors) on Q. The scalar
s, ``leverage.residual_share``, is 1 unless the other factors are too large for a basis; then it is
1
less their mean leverage.

The *influence* of the rows on the estimates is ``C @ Q``, shape (k, n).

References
----------
Andrews and Monahan (1992). An improved heteroskedasticity and autocorrelation consistent
covariance matrix estimator. Econometrica 60.

Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with multi-stage
samples. Survey Methodology 28.

Cameron, Gelbach and Miller (2011). Robust inference with multiway clustering. Journal of Business
and Economic Statistics 29.

Imbens and Kolesár (2016). Robust standard errors in small samples: some practical advice. Review
of Economics and Statistics 98.

Louis (1982). Finding the observed information matrix when using the EM algorithm. Journal of the
Royal Statistical Society B 44.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.sparse import csr_array

from .._data.centring import Centred
from .._data.fixed_effects import Leverage
from .._numeric.runtime import allocating_kernel, kernel

# Added to a denominator that may be 0.
TINY = 1e-300
# With a leverage this close to 1, a residual is 0 whatever the noise.
_FULL_LEVERAGE_TOLERANCE = 1e-6
# A smaller share of a variance is rounding error.
_NEGLIGIBLE_SHARE = 1e-9
# The multiplications that HC2's exact degrees of freedom may take.
_MAX_EXACT_WORK = 2_000_000
# Once a regression has this many rows in all, and this many for each regressor, exact degrees of
# freedom would hardly move an interval.
_MIN_ROWS_TO_APPROXIMATE = 500
_MIN_ROWS_PER_REGRESSOR_TO_APPROXIMATE = 30
# Andrews and Monahan's bound on the coefficient of the prewhitening filter.
_MAX_AUTOCORRELATION = 0.97
# The share of the information that counts as observed at least; less cannot be told from none.
_MIN_OBSERVED_SHARE = 0.02


class Variance(NamedTuple):
    """One kind of variance, for each of k estimates."""

    kind: str
    variances: np.ndarray  # (k,)
    dof: np.ndarray  # (k,): for Student's t
    # (k, terms) for a sandwich, whose covariance matrix is ``scores @ scores.T``; else empty.
    scores: np.ndarray = np.empty((0, 0))


def sandwich(kind: str, scores: np.ndarray, dof: np.ndarray) -> Variance:
    """Return the variances ``diag(scores @ scores.T)``, for ``scores`` of shape (k, terms)."""
    return Variance(kind, np.einsum("ij,ij->i", scores, scores), dof, scores)


def classical(residuals: np.ndarray, coordinates: np.ndarray, dof: int) -> Variance:
    """Return ``diag(C C') · e'e / dof``, the variances for independent, homoskedastic noise."""
    noise_variance = residuals @ residuals / dof
    variances = np.einsum("ij,ij->i", coordinates, coordinates) * noise_variance
    return Variance("classical", variances, np.full(len(variances), float(dof)))


def _inverse_root(eigenvalues: np.ndarray) -> np.ndarray:
    """Return ``1 / √λ`` for eigenvalues λ of I - H, and 0 where λ is about 0."""
    is_positive = eigenvalues > _FULL_LEVERAGE_TOLERANCE
    return is_positive / np.sqrt(np.maximum(eigenvalues, _FULL_LEVERAGE_TOLERANCE))


def _satterthwaite_dof(trace: np.ndarray, squared_norm: np.ndarray) -> np.ndarray:
    """Return ``tr(W)² / tr(W²)``, but at least 1.

    These are the degrees of freedom of a variance estimate u'Wu, for independent Gaussian noise u.
    """
    return np.maximum(trace**2 / (squared_norm + TINY), 1)


def hc2(
    residuals: np.ndarray, basis: np.ndarray, coordinates: np.ndarray, leverage: Leverage
) -> Variance:
    """Return HC2 variances, with Bell and McCaffrey's degrees of freedom.

    With ``a_i = influence_i / √(1 - H_ii)``, the variance is ``Σ a_i² e_i²``. Its degrees of
    freedom are Satterthwaite's, with::

        tr(W)  = Σ_i a_i² (1 - H_ii)
        tr(W²) = Σ_i a_i⁴ ((1 - H_ii)² - H_ii²) + Σ_ij a_i² a_j² H_ij²

    This is `cr2` with one row in each cluster. In a large regression, the degrees of freedom (but
    not the variances) are approximate: off its diagonal, H is replaced by the part due to M plus
    ``d d'``, where d is the estimate's influence scaled to unit length.
    """
    full_basis = np.concatenate([leverage.basis, basis]) if len(leverage.basis) else basis
    category_sizes = None
    category_hat = np.zeros(len(residuals))
    if leverage.categories is not None:
        category_sizes = np.bincount(leverage.categories)[leverage.categories]
        category_hat = leverage.residual_share / category_sizes
    influence = coordinates @ basis
    is_exact = _can_use_exact_dof(len(coordinates), *full_basis.shape)
    scores = np.empty(influence.shape)
    squares = np.empty(influence.shape)
    sums = np.empty((4, len(influence)))
    _hc2_row_sums(
        influence,
        residuals.astype(float, copy=False),
        full_basis,
        category_hat,
        float(leverage.residual_share),
        is_exact,
        scores,
        squares,
        sums,
    )
    variances, trace, squared_norm, along_influence = sums

    # What is left of tr(W²) is the sum over all pairs of rows.
    if is_exact:
        squared_norm += _squared_hat_sums(squares, full_basis[None], leverage, category_sizes)
    elif category_sizes is None:
        squared_norm += along_influence**2
    else:
        directions = influence / np.linalg.norm(coordinates, axis=1, keepdims=True)
        squared_norm += _squared_hat_sums(squares, directions[:, None], leverage, category_sizes)
    return Variance("HC2", variances, _satterthwaite_dof(trace, squared_norm), scores)


@allocating_kernel
def _hc2_row_sums(
    influence: np.ndarray,
    residuals: np.ndarray,
    basis: np.ndarray,
    category_hat: np.ndarray,
    residual_share: float,
    is_exact: bool,
    scores: np.ndarray,
    squares: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Work out the terms of `hc2` that take one pass over the rows.

    Writes ``a_i e_i`` to ``scores`` and ``a_i²`` to ``squares``, both of shape (k, n). The rows
    of ``sums`` get each estimate's variance, tr(W), the first sum of tr(W²), and ``Σ a_i² d_i²``.
    """
    n_estimates, n_rows = influence.shape
    hat = np.empty(n_rows)
    inverse_root = np.empty(n_rows)
    for row in range(n_rows):
        hat[row] = category_hat[row]
    for vector in range(len(basis)):
        for row in range(n_rows):
            hat[row] += basis[vector, row] * basis[vector, row]
    for row in range(n_rows):
        one_minus_hat = residual_share - hat[row]
        is_positive = one_minus_hat > _FULL_LEVERAGE_TOLERANCE
        inverse_root[row] = 1 / math.sqrt(one_minus_hat) if is_positive else 0.0

    for estimate in range(n_estimates):
        squared_length = 0.0
        for row in range(n_rows):
            squared_length += influence[estimate, row] * influence[estimate, row]
        variance = trace = diagonal_sum = along_influence = 0.0
        for row in range(n_rows):
            adjusted = influence[estimate, row] * inverse_root[row]
            score = adjusted * residuals[row]
            square = adjusted * adjusted
            scores[estimate, row] = score
            squares[estimate, row] = square
            squared_direction = influence[estimate, row] * influence[estimate, row] / squared_length
            # The sum over all pairs counts the diagonal of H too, so that much is taken out here.
            counted_hat = hat[row] if is_exact else category_hat[row] + squared_direction
            one_minus_hat = residual_share - hat[row]
            variance += score * score
            trace += square * one_minus_hat
            diagonal_sum += (
                square * square * (one_minus_hat * one_minus_hat - counted_hat * counted_hat)
            )
            along_influence += square * squared_direction
        sums[0, estimate] = variance
        sums[1, estimate] = trace
        sums[2, estimate] = diagonal_sum
        sums[3, estimate] = along_influence


def _can_use_exact_dof(n_estimates: int, n_regressors: int, n_rows: int) -> bool:
    """Return whether HC2's exact degrees of freedom both matter and are cheap."""
    min_rows = max(_MIN_ROWS_TO_APPROXIMATE, _MIN_ROWS_PER_REGRESSOR_TO_APPROXIMATE * n_regressors)
    work = n_estimates * n_regressors**2 * n_rows
    return n_rows < min_rows and work <= _MAX_EXACT_WORK


def _squared_hat_sums(
    squares: np.ndarray, bases: np.ndarray, leverage: Leverage, category_sizes: np.ndarray | None
) -> np.ndarray:
    """Return ``Σ_ij a_i² a_j² H_ij²`` for each estimate, without forming H.

    H is ``B'B + F``, where F takes the means of one factor's categories. So the sum has three
    terms: those of (B'B)², of 2 B'B · F and of F², each taken entry by entry.

    Parameters
    ----------
    squares : ndarray of shape (k, n)
        The a².
    bases : ndarray of shape (k, vectors, n) or (1, vectors, n)
        B, for each estimate or for all of them.
    leverage : Leverage
        Gives the factor, if there is one.
    category_sizes : ndarray of shape (n,), or None
        The number of rows in each row's category.
    """
    weighted = squares[:, None] * bases
    total = np.square(weighted @ bases.transpose(0, 2, 1)).sum(axis=(1, 2))
    if leverage.categories is None or category_sizes is None:
        return total

    n_rows = len(category_sizes)
    entries = leverage.residual_share / category_sizes
    averaging = csr_array((entries, leverage.categories, np.arange(n_rows + 1)))  # [row, category]
    category_sums = weighted.reshape(-1, n_rows) @ averaging.sqrt()
    total += 2 * np.square(category_sums).reshape(len(squares), -1).sum(axis=1)
    return total + np.square(squares @ averaging).sum(axis=1)


def cr2(
    residuals: np.ndarray,
    basis: np.ndarray,
    coordinates: np.ndarray,
    leverage: Leverage,
    clusters: np.ndarray,
) -> Variance:
    """Return CR2 variances, with Bell and McCaffrey's degrees of freedom.

    ``clusters``, shape (n,), are numbered from 0. With ``a_g = (I - H_gg)^(-1/2) influence_g`` for
    the rows of cluster g, the variance is ``Σ (a_g' e_g)²``. Its degrees of freedom are
    Satterthwaite's, with::

        W_gg = a_g' (I - H_gg) a_g        W_gh = -(Q_g a_g)' (Q_h a_h)

    A thin SVD of the cluster's part Q_g of the basis gives the inverse root (Imbens and Kolesár).
    Here Q stands for all of B. The factor of M must be nested in the clusters, so that it needs no
    adjustment.

    A cluster that is an arm of its own shows nothing of its noise: see `_allow_for_lone_clusters`.
    """
    n_estimates = len(coordinates)
    influence = coordinates @ basis
    coordinates = np.pad(coordinates, ((0, 0), (len(leverage.basis), 0)))
    design = np.concatenate([leverage.basis, basis]).T
    n_vectors = design.shape[1]
    cluster_sizes = np.bincount(clusters)
    sorted_rows = np.argsort(clusters, kind="stable")
    starts = cluster_sizes.cumsum() - cluster_sizes

    scores = np.empty((n_estimates, len(cluster_sizes)))
    unseen = np.empty(scores.shape)
    trace = np.zeros(n_estimates)
    squared_norm = np.zeros(n_estimates)
    outer_products = np.zeros((n_estimates, n_vectors, n_vectors))
    # Clusters of one size stack into one array, so that one call takes all their SVDs.
    for cluster_size in np.unique(cluster_sizes):
        batch = np.flatnonzero(cluster_sizes == cluster_size)
        rows = sorted_rows[starts[batch, None] + np.arange(cluster_size)]
        left_vectors, singular, right_vectors = np.linalg.svd(design[rows], full_matrices=False)
        eigenvalues = leverage.residual_share - singular**2  # of I - H_gg

        # a_g along the left singular vectors, as [cluster, vector, estimate]
        unadjusted = singular[:, :, None] * (right_vectors @ coordinates.T)
        adjusted = _inverse_root(eigenvalues)[:, :, None] * unadjusted
        is_fitted_exactly = eigenvalues <= _FULL_LEVERAGE_TOLERANCE
        unseen[:, batch] = np.einsum("gaw,ga->wg", unadjusted**2, is_fitted_exactly)
        batch_scores = residuals[rows][:, None] @ left_vectors @ adjusted
        scores[:, batch] = batch_scores[:, 0].T

        # W_gg as [estimate, cluster], and Q_g a_g as [estimate, vector, cluster]
        diagonal = np.einsum("gaw,gaw,ga->wg", adjusted, adjusted, eigenvalues)
        projected = (right_vectors.transpose(0, 2, 1) @ (singular[:, :, None] * adjusted)).T
        trace += diagonal.sum(axis=1)
        # The outer products will count each cluster with itself too, which is taken off here.
        self_products = np.square(projected).sum(axis=1)
        squared_norm += (diagonal**2 - self_products**2).sum(axis=1)
        outer_products += projected @ projected.transpose(0, 2, 1)

    squared_norm += np.square(outer_products).sum(axis=(1, 2))
    variance = sandwich("CR2", scores, _satterthwaite_dof(trace, squared_norm))
    return _allow_for_lone_clusters(variance, influence, unseen, clusters)


def _allow_for_lone_clusters(
    variance: Variance, influence: np.ndarray, unseen: np.ndarray, clusters: np.ndarray
) -> Variance:
    """Give the clusters whose noise leaves no residual as much of it as the others have.

    If one cluster alone is treated, the treatment's coefficient takes up its mean, and CR2 holds
    only the variance of the controls. So it is divided by the other clusters' share of the
    variance: that under independent rows, or that under one shock to each cluster if it is smaller.
    For equal clusters this is the pooled t-test of their means. If there are no others, it is NaN.

    Parameters
    ----------
    variance : Variance
    influence : ndarray of shape (k, n)
    unseen : ndarray of shape (k, n_clusters)
        The sum of squares of the influence along the null space of I - H_gg.
    clusters : ndarray of shape (n,)
    """
    total = np.square(influence).sum(axis=1, keepdims=True)
    is_lone = unseen > _NEGLIGIBLE_SHARE * total
    if not is_lone.any():
        return variance

    def share_of_others(parts: np.ndarray) -> np.ndarray:
        return (parts * ~is_lone).sum(axis=1) / parts.sum(axis=1)

    from_rows = _sum_by_cluster(np.square(influence), clusters)
    # The second term decides where fixed effects take out all that a cluster shares.
    from_shocks = np.square(_sum_by_cluster(influence, clusters)) + _NEGLIGIBLE_SHARE * from_rows
    share = np.minimum(share_of_others(from_rows), share_of_others(from_shocks))
    is_estimable = share > _NEGLIGIBLE_SHARE
    scores = variance.scores / np.sqrt(np.where(is_estimable, share, 1))[:, None]
    variances = np.where(is_estimable, np.square(scores).sum(axis=1), np.nan)
    return variance._replace(variances=variances, scores=scores)


def _sum_by_cluster(scores: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Sum ``scores`` of shape (k, n) over each cluster's rows, to shape (k, n_clusters)."""
    return np.array([np.bincount(clusters, row_scores) for row_scores in scores])


def cr1(scores: np.ndarray, clusters: np.ndarray) -> Variance:
    """Return ``G / (G - 1) · Σ_g (Σ_{i in g} scores_i)²``, with G - 1 degrees of freedom.

    ``scores``, shape (k, n), holds each row's part in the errors of the estimates.
    """
    cluster_sums = _sum_by_cluster(scores, clusters)
    n_estimates, n_clusters = cluster_sums.shape
    dof = max(n_clusters - 1.0, 1.0)
    return sandwich("CR1", cluster_sums * math.sqrt(n_clusters / dof), np.full(n_estimates, dof))


def multiway(one_way: list[Variance], scores: np.ndarray, keys: list[np.ndarray]) -> Variance:
    """Return the variances for crossed clusters (Cameron, Gelbach and Miller).

    For two keys they are ``V_a + V_b - V_ab``, where V_ab is clustered by their combinations; for
    more, inclusion and exclusion goes on. They are at least each key's own, and have the fewest of
    the keys' degrees of freedom. The scores that are returned give ``V_a + V_b``, which is a little
    too large, but is a covariance matrix.

    Parameters
    ----------
    one_way : list of Variance
        Clustered by each key.
    scores : ndarray of shape (k, n)
        Each row's part in the errors of the estimates.
    keys : list of ndarray of shape (n,)
    """
    by_key = np.array([variance.variances for variance in one_way])
    variances = by_key.sum(axis=0)
    for n_keys in range(2, len(keys) + 1):
        for first, *others in itertools.combinations(keys, n_keys):
            combined = first
            for key in others:
                combined = pd.factorize(combined * (key.max() + 1) + key)[0]
            variances -= (-1) ** n_keys * cr1(scores, combined).variances
    return Variance(
        "two-way",
        np.maximum(variances, by_key.max(axis=0)),
        np.min([variance.dof for variance in one_way], axis=0),
        np.hstack([variance.scores for variance in one_way]),
    )


def newey_west(scores: np.ndarray) -> Variance:
    """Return Newey-West variances from the rows' ``scores``, shape (k, n), in their order.

    A row's score is its influence times its residual, with or without HC2's adjustment.

    An AR(1) filter with coefficient rho first takes out most of the autocorrelation, and dividing
    by 1 - rho puts its effect back (Andrews and Monahan). Squared sums over a sliding window of
    b = min(1.2 √n, n / 3) rows weigh the lags as Bartlett's kernel does. The degrees of freedom are
    1.5 n / b, since the square of that kernel integrates to 2 / 3.
    """
    n_estimates, n_rows = scores.shape
    bandwidth = min(round(1.2 * math.sqrt(n_rows)), n_rows // 3)
    bandwidth = max(bandwidth, 1)

    n_windows = n_rows - 1 - bandwidth
    # A sum of b centred terms has b (n - b) / n² of the variance of a sum of n uncentred ones.
    scale = n_rows / math.sqrt(bandwidth * (n_rows - bandwidth) * n_windows)
    window_sums = np.empty((n_estimates, n_windows))
    _fill_window_sums(np.ascontiguousarray(scores, float), bandwidth, scale, window_sums)
    return sandwich("Newey-West", window_sums, np.full(n_estimates, 1.5 * n_rows / bandwidth))


@kernel
def _fill_window_sums(
    scores: np.ndarray, bandwidth: int, scale: float, window_sums: np.ndarray
) -> None:
    """Write ``scale / (1 - rho)`` times each window's sum of the centred, prewhitened scores.

    The prewhitened scores are ``s[t] - rho · s[t - 1]``, and window w holds the ``bandwidth`` rows
    from t = w + 2 on. The shapes are (k, n) and (k, n_windows).
    """
    n_rows = scores.shape[1]
    for estimate, series in enumerate(scores):
        total = 0.0
        lagged_products = 0.0
        sum_of_squares = series[0] * series[0]
        for row in range(1, n_rows):
            total += series[row]
            lagged_products += series[row] * series[row - 1]
            sum_of_squares += series[row] * series[row]
        rho = lagged_products / (sum_of_squares + TINY)
        rho = min(max(rho, -_MAX_AUTOCORRELATION), _MAX_AUTOCORRELATION)
        mean = (total - rho * (total + series[0] - series[-1])) / (n_rows - 1)

        window_sum = -bandwidth * mean
        for row in range(1, bandwidth + 1):
            window_sum += series[row] - rho * series[row - 1]
        for window in range(window_sums.shape[1]):
            entering = series[window + bandwidth + 1] - rho * series[window + bandwidth]
            leaving = series[window + 1] - rho * series[window]
            window_sum += entering - leaving
            window_sums[estimate, window] = window_sum * scale / (1 - rho)


def variance_from_gaps(rows: Centred, residual: np.ndarray, influence: np.ndarray) -> np.ndarray:
    """Return the variance that EM's estimates have beyond those of a complete table.

    For a row x of a complete table, the score is ``(influence @ x) · (residual @ x)``, and an
    estimate's error is the mean score. With gaps, what varies between two imputations is the
    information that is missing (Louis). EM passes an error on through it, which amplifies each
    direction of x. The variance with gaps is then a sandwich: the sum of squares that the two
    imputations' amplified scores share, over the squared slope of those scores in the estimate.

    Parameters
    ----------
    rows : Centred
        With m columns, and a second imputation.
    residual : ndarray of shape (m,)
        The regression's residual, as coefficients on the standardised columns.
    influence : ndarray of shape (k, m)
        Likewise, n times a row's influence on each estimate.

    Returns
    -------
    ndarray of shape (k,)
    """
    assert rows.second_imputation is not None
    first = rows.sample.values
    second = rows.second_imputation
    correlation = rows.sample.correlation
    n_rows = rows.sample.n_rows

    amplification = _em_amplification(first, second, correlation)
    amplified = residual @ amplification, influence @ amplification
    first_scores = _row_scores(*amplified, first)
    second_scores = _row_scores(*amplified, second)
    mean_part = _sums_of_squares(first_scores + second_scores) / 4
    differing_part = _sums_of_squares(first_scores - second_scores) / 4

    information = n_rows * _gaussian_covariance(amplified, amplified, correlation)
    observed_share = np.maximum(1 - 2 * differing_part / information, _MIN_OBSERVED_SHARE)
    covariance = n_rows * _gaussian_covariance(amplified, (residual, influence), correlation)
    slope = observed_share * information / covariance

    # The mean of two imputations still holds as much of their noise as half their difference.
    shared_part = np.maximum(mean_part - differing_part, observed_share * mean_part / 2)
    with_gaps = shared_part / slope**2
    without_gaps = _sums_of_squares(_row_scores(residual, influence, first))
    return np.maximum(with_gaps - without_gaps, 0) / (n_rows * (n_rows - rows.n_absorbed))


def _em_amplification(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return ``R V diag(1 / (1 - λ)) V'``, shape (m, m), from two imputations of shape (m, n).

    R is the correlation matrix. The λ and V are the eigenvalues and eigenvectors, relative to R, of
    the covariance within imputations; so λ is the share of a direction's variance that is missing.
    """
    difference = first - second
    imputation_covariance = difference @ difference.T / (2 * first.shape[1])
    missing_share, axes = eigh(imputation_covariance, correlation)
    # A score is a product of two amplified factors, so each is bounded by the root.
    observed_share = np.maximum(1 - missing_share, _MIN_OBSERVED_SHARE**0.5)
    return correlation @ axes / observed_share @ axes.T


def _row_scores(residual: np.ndarray, influence: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ``(influence @ x) · (residual @ x)``, shape (k, n), for ``values`` of shape (m, n)."""
    return (influence @ values) * (residual @ values)


def _sums_of_squares(scores: np.ndarray) -> np.ndarray:
    """Return the sum of squares of each row of ``scores`` about its mean."""
    return scores.var(axis=1) * scores.shape[1]


def _gaussian_covariance(
    first: tuple[np.ndarray, np.ndarray],
    second: tuple[np.ndarray, np.ndarray],
    correlation: np.ndarray,
) -> np.ndarray:
    """Return the covariance of two scores for Gaussian x with correlations R, shape (k,).

    Each score is a pair of a residual (m,) and influences (k, m). By Isserlis' theorem, for the
    pairs (u, v) and (a, b)::

        Cov(u'x · v'x, a'x · b'x) = u'Ra · v'Rb + u'Rb · v'Ra
    """
    u, v = first
    a, b = second
    u_r = u @ correlation
    v_r = v @ correlation
    return (u_r @ a) * (v_r * b).sum(axis=1) + (b @ u_r) * (v_r @ a)
