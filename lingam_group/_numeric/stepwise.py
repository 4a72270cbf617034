"""Choice of a variable's parents by stepwise regression on the correlation matrix."""

import math

import numpy as np

from .jit import kernel
from .sample import Sample

_SMALLEST_VARIANCE = 1e-10


def most_parents(sample: Sample) -> int:
    """Return how many parents one variable may be given."""
    return max(1, min(40, sample.n_rows // 5))


@kernel
def choose_parents(
    correlation: np.ndarray,
    target: int,
    allowed: np.ndarray,
    share: float,
    limit: int,
    weights: np.ndarray,
    wanted: np.ndarray,
) -> float:
    """Add and drop parents until each explains ``share`` of what the others leave, and no more do.

    ``weights`` holds the regression to start from and receives the result. ``wanted`` marks the
    variables, allowed or not, that would be worth adding. Returns the residual variance.
    """
    size = len(correlation)
    parents = np.empty(limit, np.int64)
    count = 0
    for j in range(size):
        if weights[j] != 0 and allowed[j]:
            parents[count] = j
            count += 1
        weights[j] = 0
    # Row i is the i-th parent's innovation: its covariance with every variable, and its weights.
    covariances, inverse = np.empty((limit + 2, size)), np.empty((limit, limit))
    left_covariance, left_variance = covariances[limit], covariances[limit + 1]
    n_ready = 0
    for steps_left in range(4 * limit, -1, -1):
        for i in range(n_ready, count):
            parent, row = parents[i], covariances[i]
            for j in range(size):
                row[j] = correlation[parent, j]
            for j in range(i + 1):
                inverse[i, j] = i == j
            for earlier in range(i):
                loading = covariances[earlier, parent]
                for j in range(size):
                    row[j] -= loading * covariances[earlier, j]
                for j in range(earlier + 1):
                    inverse[i, j] -= loading * inverse[earlier, j]
            scale = 1 / math.sqrt(row[parent])
            for j in range(size):
                row[j] *= scale
            for j in range(i + 1):
                inverse[i, j] *= scale
        n_ready = count
        for j in range(size):
            left_covariance[j], left_variance[j] = correlation[target, j], 1.0
        for i in range(count):
            loading = covariances[i, target]
            for j in range(size):
                left_covariance[j] -= loading * covariances[i, j]
                left_variance[j] -= covariances[i, j] * covariances[i, j]
        variance = left_variance[target] + _SMALLEST_VARIANCE

        weakest, least = -1, variance * share / (1 - share)
        for j in range(count):
            weight, spread = 0.0, 0.0
            for i in range(j, count):
                weight += inverse[i, j] * covariances[i, target]
                spread += inverse[i, j] * inverse[i, j]
            weights[parents[j]] = weight
            if weight * weight / spread < least:
                weakest, least = j, weight * weight / spread
        strongest, most, bar = -1, 0.0, variance * share
        for j in range(size):
            explained = left_covariance[j] * left_covariance[j]
            wanted[j] = (left_variance[j] > _SMALLEST_VARIANCE) & (
                explained > bar * left_variance[j]
            )
        for j in range(size if weakest < 0 else 0):
            if wanted[j] & allowed[j]:
                explained = left_covariance[j] * left_covariance[j] / left_variance[j]
                if explained > most:
                    strongest, most = j, explained

        if steps_left and weakest >= 0:
            weights[parents[weakest]] = 0
            count, n_ready = count - 1, weakest
            parents[weakest] = parents[count]
        elif steps_left and strongest >= 0 and count < limit:
            parents[count] = strongest
            count += 1
        else:
            break
    return variance


@kernel
def choose_all_parents(
    correlation: np.ndarray,
    allowed: np.ndarray,
    shares: np.ndarray,
    limit: int,
    weights: np.ndarray,
) -> None:
    """Run `choose_parents` for every variable; the matrices are [to, from]."""
    wanted = allowed[0].copy()
    for target in range(len(weights)):
        row = weights[target]
        choose_parents(correlation, target, allowed[target], shares[target], limit, row, wanted)


def screen_parents(sample: Sample, allowed: np.ndarray) -> np.ndarray:
    """Return [to, from] weights on the ``allowed`` edges that stand out among so many."""
    size, weights = sample.n_variables, np.zeros(allowed.shape)
    shares = np.full(size, -math.expm1(-2 * math.log(max(size, 3)) / sample.n_rows))
    allowed = np.ascontiguousarray(allowed)
    choose_all_parents(sample.correlation, allowed, shares, most_parents(sample), weights)
    return weights
