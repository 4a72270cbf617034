"""Standard errors of least-squares weights: classical, HC2, CR2 and Newey-West.

Each takes a regression's ``residuals`` and an orthonormal ``basis`` of its regressors, with one
vector to a row. A weight's estimate is ``coordinates @ basis @ outcome``.

What imputed cells add to the variance of a regression's weights.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array

from .._data.centring import Centred
from .._data.fixed_effects import Leverage

FULL_LEVERAGE = 1e-6  # within this of 1, a residual is 0 whatever the noise
_EXACT_WORK = 2_000_000  # multiplications that exact degrees of freedom may take
# With more rows than these, exact ones would hardly move an interval.
_AMPLE_ROWS, _AMPLE_ROWS_PER_REGRESSOR = 500, 30
_MOST_AUTOCORRELATION = 0.97  # Andrews and Monahan's (1992) bound


class Variance(NamedTuple):
    """One kind of standard error, for each weight."""

    kind: str
    variances: np.ndarray
    dof: np.ndarray  # of freedom, for Student's t
    scores: np.ndarray = np.empty((0, 0))  # of a sandwich: the covariance is scores @ scores.T


def _from_scores(kind: str, scores: np.ndarray, degrees: np.ndarray) -> Variance:
    return Variance(kind, np.einsum("ij,ij->i", scores, scores), degrees, scores)


def classical(residuals: np.ndarray, coordinates: np.ndarray, degrees: int) -> Variance:
    """Return the errors for independent noise of one variance."""
    variances = np.square(coordinates).sum(axis=1) * (residuals @ residuals / degrees)
    return Variance("classical", variances, np.full(len(variances), float(degrees)))


def _inverse_root(left: np.ndarray) -> np.ndarray:
    """Return the pseudo-inverse square root of eigenvalues of I - H."""
    return (left > FULL_LEVERAGE) / np.sqrt(np.maximum(left, FULL_LEVERAGE))


def _satterthwaite(trace: np.ndarray, squared_norm: np.ndarray) -> np.ndarray:
    """Return tr(W)² / tr(W²), where the variance estimate is e'We for independent noise e."""
    return np.maximum(trace**2 / (squared_norm + 1e-300), 1)


def _squared_hat_sums(
    squares: np.ndarray, bases: np.ndarray, leverage: Leverage, sizes: np.ndarray | None
) -> np.ndarray:
    """Return the sum over all pairs of rows of squares[i] · squares[j] · H[i, j]²."""
    weighted = squares[:, None] * bases
    total = np.square(weighted @ bases.transpose(0, 2, 1)).sum(axis=(1, 2))
    if leverage.levels is None or sizes is None:
        return total
    n_rows, share = len(sizes), leverage.share_left
    means = csr_array((share / sizes, leverage.levels, np.arange(n_rows + 1)))
    within = weighted.reshape(-1, n_rows) @ means.sqrt()
    total += 2 * np.square(within).reshape(len(squares), -1).sum(axis=1)
    return total + np.square(squares @ means).sum(axis=1)


def has_exact_degrees(n_weights: int, n_regressors: int, n_rows: int) -> bool:
    """Return whether HC2's degrees of freedom use the whole hat matrix."""
    is_short = n_rows < max(_AMPLE_ROWS, _AMPLE_ROWS_PER_REGRESSOR * n_regressors)
    return is_short and n_weights * n_regressors**2 * n_rows <= _EXACT_WORK


def hc2(
    residuals: np.ndarray, basis: np.ndarray, coordinates: np.ndarray, leverage: Leverage
) -> Variance:
    """Return HC2 errors, with Bell and McCaffrey's (2002) degrees of freedom.

    This is `cr2` with one row in each cluster. In a large regression, the degrees of freedom keep
    the hat matrix off its diagonal only along the levels and the weight's own regressor.
    """
    influence = coordinates @ basis
    basis = np.concatenate([leverage.basis, basis])
    sizes = None if leverage.levels is None else np.bincount(leverage.levels)[leverage.levels]
    of_levels = 0.0 if sizes is None else leverage.share_left / sizes
    hat = of_levels + np.einsum("ij,ij->j", basis, basis)
    left = leverage.share_left - hat
    adjusted = influence * _inverse_root(left)
    squares = adjusted * adjusted

    if has_exact_degrees(len(coordinates), *basis.shape):
        bases = basis[None]
        diagonal = np.einsum("ij,ij,j->i", squares, squares, left**2 - hat**2)
    else:
        directions = influence / np.linalg.norm(coordinates, axis=1, keepdims=True)
        bases = directions[:, None]
        diagonal = np.einsum(
            "ij,ij->i", squares * squares, left**2 - (of_levels + directions * directions) ** 2
        )
    squared_norm = diagonal + _squared_hat_sums(squares, bases, leverage, sizes)
    return _from_scores("HC2", adjusted * residuals, _satterthwaite(squares @ left, squared_norm))


def cr2(
    residuals: np.ndarray,
    basis: np.ndarray,
    coordinates: np.ndarray,
    leverage: Leverage,
    clusters: np.ndarray,
) -> Variance:
    """Return CR2 errors, with Bell and McCaffrey's degrees of freedom.

    Each cluster's residuals are multiplied by (I - H_gg)^(-1/2), which a thin SVD of its rows of
    the basis gives (Imbens and Kolesár, 2016). Clusters of one size are taken together.
    """
    coordinates = np.pad(coordinates, ((0, 0), (len(leverage.basis), 0)))
    by_row = np.concatenate([leverage.basis, basis]).T
    sizes, ranked = np.bincount(clusters), np.argsort(clusters, kind="stable")
    starts = sizes.cumsum() - sizes
    scores = np.empty((len(coordinates), len(sizes)))
    trace, squared_norm = np.zeros((2, len(coordinates)))
    between = np.zeros((len(coordinates), by_row.shape[1], by_row.shape[1]))
    for size in np.unique(sizes):
        chosen = np.flatnonzero(sizes == size)
        rows = ranked[starts[chosen, None] + np.arange(size)]
        left_axes, singular, right_axes = np.linalg.svd(by_row[rows], full_matrices=False)
        left = leverage.share_left - singular**2
        # [cluster, axis, weight]: the adjusted influence, along the cluster's left axes
        adjusted = (singular * _inverse_root(left))[:, :, None] * (right_axes @ coordinates.T)
        scores[:, chosen] = (residuals[rows][:, None] @ left_axes @ adjusted)[:, 0].T
        within = np.einsum("gaw,gaw,ga->wg", adjusted, adjusted, left)
        shared = (right_axes.transpose(0, 2, 1) @ (singular[:, :, None] * adjusted)).T
        trace += within.sum(axis=1)
        squared_norm += (within**2 - np.square(shared).sum(axis=1) ** 2).sum(axis=1)
        between += shared @ shared.transpose(0, 2, 1)
    squared_norm += np.square(between).sum(axis=(1, 2))
    return _from_scores("CR2", scores, _satterthwaite(trace, squared_norm))


def newey_west(scores: np.ndarray) -> Variance:
    """Return Newey and West's errors from each row's ``scores``, after an AR(1) filter.

    The filter takes out most of the memory (Andrews and Monahan, 1992). Sums over a sliding window
    then weigh the lags as Bartlett's kernel does.
    """
    n_rows = scores.shape[1]
    window = max(min(round(1.2 * math.sqrt(n_rows)), n_rows // 3), 1)
    lag_one = np.einsum("ij,ij->i", scores[:, 1:], scores[:, :-1])
    lag_one /= np.einsum("ij,ij->i", scores, scores) + 1e-300
    lag_one = lag_one.clip(-_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION)[:, None]
    shocks = scores[:, 1:] - lag_one * scores[:, :-1]
    sums = np.cumsum(shocks - shocks.mean(axis=1, keepdims=True), axis=1)
    windows = sums[:, window:] - sums[:, :-window]
    windows *= n_rows / math.sqrt(window * (n_rows - window) * windows.shape[1]) / (1 - lag_one)
    return _from_scores("Newey-West", windows, np.full(len(scores), 1.5 * n_rows / window))


def jackknife(scores: np.ndarray, degrees: np.ndarray) -> Variance:
    """Return the errors of a half-panel jackknife, from each unit's influence on it."""
    return _from_scores("jackknife", scores / math.sqrt(1 - 1 / scores.shape[1]), degrees)


_LEAST_OBSERVED = 0.02  # of the information; less cannot be told from none


def _sums_of_squares(influence: np.ndarray) -> np.ndarray:
    return influence.var(axis=1) * influence.shape[1]


def variance_from_gaps(rows: Centred, residual: np.ndarray, influence: np.ndarray) -> np.ndarray:
    """Return the variance that the weights of EM have beyond those of a complete table.

    ``residual`` and each row of ``influence`` are weights on the columns, and an estimate's error
    is the mean of their product. What varies between two draws is the information that is missing
    (Louis, 1982). EM passes an error on through it, which stretches each direction.
    """
    assert rows.second_imputation is not None
    draws = rows.sample.values, rows.second_imputation
    correlation, n_rows = rows.sample.correlation, rows.sample.n_rows
    change = draws[0] - draws[1]
    missing, axes = eigh(change @ change.T / (2 * n_rows), correlation)
    stretch = correlation @ axes / np.maximum(1 - missing, _LEAST_OBSERVED**0.5) @ axes.T
    wide_residual, wide_influence = residual @ stretch, influence @ stretch
    first, second = ((wide_influence @ draw) * (wide_residual @ draw) for draw in draws)
    shared, differing = _sums_of_squares(first + second) / 4, _sums_of_squares(first - second) / 4

    def gaussian_covariance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return that of the stretched product with the product of ``a`` and ``b``."""
        left, right = wide_residual @ correlation, wide_influence @ correlation
        return n_rows * ((left @ a) * (right * b).sum(axis=1) + (b @ left) * (right @ a))

    whole = gaussian_covariance(wide_residual, wide_influence)
    observed = np.maximum(1 - 2 * differing / whole, _LEAST_OBSERVED)
    slope = observed * whole / gaussian_covariance(residual, influence)
    with_gaps = np.maximum(shared - differing, observed * shared / 2) / slope**2
    complete = _sums_of_squares((influence @ draws[0]) * (residual @ draws[0]))
    return np.maximum(with_gaps - complete, 0) / (n_rows * (n_rows - rows.n_absorbed))
