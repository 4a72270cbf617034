"""The terms that say how alike two columns are, as two readings of one thing would be.

They are regularities of real tables, which no model implies, and `ties` weighs them. There are p
columns, r is the correlation of a pair, and every result is symmetric, of shape (p, p).
"""

import math

import numpy as np

from .._numeric.runtime import kernel
from .._numeric.sample import Sample

# Constants inside the terms. The weights were fitted with these values.
_QUANTILES = (np.arange(40) + 0.5) / 40  # at which two distributions are compared
_NEGLIGIBLE_GAP = 0.03  # quantiles or correlations that differ by less are as good as equal
_TYPICAL_GAP = 0.2  # so that a similarity is near 0 for an ordinary pair
_MAX_COMPARED_VARIABLES = 12  # beyond this p, equal correlations with the others say no more
_N_THIRD_COLUMNS = 12  # those most correlated with a column, from which it may screen another off
_SCREENING_RATIO = 3.0  # one partial correlation must be this many times the other to count
_SMALL_PARTIAL = 0.1  # a partial correlation that counts half


def similarity(mean_squares: np.ndarray) -> np.ndarray:
    """Return ``log(0.2 / (q + 0.03))``, where q is the root of each mean squared gap."""
    gap = np.sqrt(np.maximum(mean_squares, 0))
    return np.log(_TYPICAL_GAP / (gap + _NEGLIGIBLE_GAP))


def quantile_similarity(sample: Sample) -> np.ndarray:
    """Return the `similarity` of two standardised columns' quantiles.

    One column is negated if r is negative.
    """
    ranks = (_QUANTILES * sample.n_rows).astype(int)
    quantiles = np.sort(sample.values)[:, ranks].astype(float)  # (p, n_quantiles)
    squared_norms = np.square(quantiles).sum(axis=1)
    mirrored_products = -quantiles @ quantiles[:, ::-1].T
    products = np.where(sample.correlation < 0, mirrored_products, quantiles @ quantiles.T)
    squared_distances = squared_norms[:, None] + squared_norms - 2 * products
    return similarity(squared_distances / len(_QUANTILES))


def background_similarity(similarities: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return how similar two columns are to those that they have little to do with.

    A shape that unrelated columns have too, such as the Gaussian, is no sign of a shared cause.
    Each column gets ``Σ w s / (Σ w + 1)`` over its ``similarities`` s, with ``w = (1 - |r|)²``, and
    a pair the mean of its two.
    """
    weights = np.square(1 - np.abs(correlation))
    means = (weights * similarities).sum(axis=1) / (weights.sum(axis=1) + 1)
    return np.add.outer(means, means) / 2


def correlation_similarity(sample: Sample) -> np.ndarray:
    """Return the `similarity` of two columns' correlations with the p - 2 others.

    One column is negated if r is negative. Agreement says more the more others there are, so the
    result is multiplied by ``log(min(p, 12) - 1)``.
    """
    n_variables = sample.n_variables
    r = sample.correlation - np.eye(n_variables)
    squared_norms = np.square(r).sum(axis=1)
    # Σ (r_ak - sign(r_ab) r_bk)² over all k but a and b, whose entries are the 2 r².
    squared_distances = (
        squared_norms[:, None] + squared_norms - 2 * r * r - 2 * np.sign(r) * (r @ r)
    )
    n_others = max(n_variables - 2, 1)
    weight = math.log(max(min(n_variables, _MAX_COMPARED_VARIABLES) - 1, 1))
    return similarity(squared_distances / n_others) * weight


def screening_off(correlation: np.ndarray) -> np.ndarray:
    """Rate from 0 to 1 how clearly one of two columns screens the other off from a third.

    In a chain c - a - b, column b says nothing of c once a is known. Two noisy readings of one
    cause cannot do that, as each adds to what the other says. With the absolute partial
    correlations u of a and c given b, and v of b and c given a, the rating is the largest
    ``(u - 3 v) / (u + 0.1)``, over both ways round and the columns c most correlated with a.
    """
    n_variables = len(correlation)
    residual_std = np.sqrt(np.maximum(1 - correlation**2, 1e-9))
    strength = np.abs(correlation) - 2 * np.eye(n_variables)  # a column is last in its own row
    closest = np.argsort(-strength, axis=1)[:, : min(_N_THIRD_COLUMNS, n_variables - 1)]

    rating = np.zeros((n_variables, n_variables))  # [a, b]
    _fill_ratings(correlation, residual_std, closest.copy(), rating)
    return np.maximum(rating, rating.T)


@kernel
def _fill_ratings(
    r: np.ndarray, residual_std: np.ndarray, closest: np.ndarray, rating: np.ndarray
) -> None:
    """Write to ``rating[a, b]``, which starts at 0, how clearly a screens b off from any c."""
    for a in range(len(r)):
        for c in closest[a]:
            for b in range(len(r)):
                u = abs(r[a, c] - r[a, b] * r[c, b]) / (residual_std[a, b] * residual_std[c, b])
                v = abs(r[c, b] - r[a, b] * r[a, c]) / (residual_std[a, b] * residual_std[a, c])
                rating[a, b] = max(rating[a, b], (u - _SCREENING_RATIO * v) / (u + _SMALL_PARTIAL))
        rating[a, a] = 0
