"""Choice of a variable's parents by stepwise regression on the correlation matrix."""

import math
from typing import NamedTuple

import numpy as np

from .jit import inner, kernel
from .sample import Sample

_SMALLEST_VARIANCE = 1e-10


def most_parents(sample: Sample) -> int:
    """Return how many parents one variable may be given."""
    return max(1, min(40, sample.n_rows // 5))


class Workspace(NamedTuple):
    """Room for one regression. Row i belongs to the innovation of the i-th parent."""

    parents: np.ndarray
    covariances: np.ndarray  # with every variable; two more rows hold what the parents leave
    inverse: np.ndarray  # its weights on the parents


def workspace(size: int, limit: int) -> Workspace:
    """Return room to choose up to ``limit`` parents among ``size`` variables."""
    return Workspace(np.empty(limit, int), np.empty((limit + 2, size)), np.empty((limit, limit)))


@inner
def choose_parents(
    correlation: np.ndarray,
    target: int,
    allowed: np.ndarray,
    share: float,
    room: Workspace,
    weights: np.ndarray,
    wanted: np.ndarray,
) -> float:
    """Add and drop parents until each explains ``share`` of what the others leave, and no more do.

    ``weights`` holds the regression to start from and receives the result. ``wanted`` marks the
    variables, allowed or not, that would be worth adding. Returns the residual variance.
    """
    parents, covariances, inverse = room
    size, limit, count = len(correlation), len(parents), 0
    for j in range(size):
        if weights[j] != 0 and allowed[j]:
            parents[count] = j
            count += 1
        weights[j] = 0
    left_covariance, left_variance = covariances[limit], covariances[limit + 1]
    n_ready = n_taken_out = 0
    for steps_left in range(4 * limit, -1, -1):
        for i in range(n_ready, count):
            parent, row, left = parents[i], covariances[i], 1.0
            for earlier in range(i):
                left -= covariances[earlier, parent] * covariances[earlier, parent]
            scale = 1 / math.sqrt(left)
            for j in range(size):
                row[j] = scale * correlation[parent, j]
            inverse[i, i] = scale
            for earlier in range(i):
                loading, inverse[i, earlier] = scale * covariances[earlier, parent], 0.0
                for j in range(size):
                    row[j] -= loading * covariances[earlier, j]
                for j in range(earlier + 1):
                    inverse[i, j] -= loading * inverse[earlier, j]
        n_ready, variance = count, 1 + _SMALLEST_VARIANCE
        for i in range(count):
            variance -= covariances[i, target] * covariances[i, target]

        weakest, least = -1, variance * share / (1 - share)
        for j in range(count):
            weight, spread = 0.0, 0.0
            for i in range(j, count):
                weight += inverse[i, j] * covariances[i, target]
                spread += inverse[i, j] * inverse[i, j]
            weights[parents[j]] = weight
            if weight * weight / spread < least:
                weakest, least = j, weight * weight / spread
        if steps_left and weakest >= 0:
            weights[parents[weakest]] = 0
            count, n_ready, n_taken_out = count - 1, weakest, 0
            parents[weakest] = parents[count]
            continue

        for j in range(0 if n_taken_out else size):
            left_covariance[j], left_variance[j] = correlation[target, j], 1.0
        for i in range(n_taken_out, count):
            loading = covariances[i, target]
            for j in range(size):
                left_covariance[j] -= loading * covariances[i, j]
                left_variance[j] -= covariances[i, j] * covariances[i, j]
        n_taken_out, strongest, most, bar = count, -1, 0.0, variance * share
        for j in range(size):
            explained = left_covariance[j] * left_covariance[j]
            wanted[j] = (left_variance[j] > _SMALLEST_VARIANCE) & (
                explained > bar * left_variance[j]
            )
        for j in range(size):
            if wanted[j] & allowed[j]:
                explained = left_covariance[j] * left_covariance[j] / left_variance[j]
                if explained > most:
                    strongest, most = j, explained
        if not steps_left or strongest < 0 or count == limit:
            break
        parents[count] = strongest
        count += 1
    return variance


@kernel
def choose_each(
    correlation: np.ndarray,
    allowed: np.ndarray,
    shares: np.ndarray,
    room: Workspace,
    weights: np.ndarray,
    wanted: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Run `choose_parents` for every variable; the matrices are [to, from]."""
    for target in range(len(weights)):
        variances[target] = choose_parents(
            correlation, target, allowed[target], shares[target], room, weights[target], wanted
        )


def choose_all_parents(
    correlation: np.ndarray,
    allowed: np.ndarray,
    shares: np.ndarray,
    limit: int,
    weights: np.ndarray,
) -> None:
    """Run `choose_each`, with room for ``limit`` parents."""
    wanted, variances = np.empty(len(weights), bool), np.empty(len(weights))
    room = workspace(len(weights), limit)
    choose_each(correlation, allowed, shares, room, weights, wanted, variances)


def screen_parents(sample: Sample, allowed: np.ndarray) -> np.ndarray:
    """Return [to, from] weights on the ``allowed`` edges that stand out among so many."""
    size, weights = sample.n_variables, np.zeros(allowed.shape)
    shares = np.full(size, -math.expm1(-2 * math.log(max(size, 3)) / sample.n_rows))
    allowed = np.ascontiguousarray(allowed)
    choose_all_parents(sample.correlation, allowed, shares, most_parents(sample), weights)
    return weights
