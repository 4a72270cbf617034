"""Choice of a variable's parents by stepwise regression on the correlation matrix.

The adaptive lasso (Zou, 2006), followed along its path on the correlation matrix.
"""

import math
from typing import NamedTuple

import numpy as np

from .runtime import inner, kernel, part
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


_FAINTEST = 1.2e-7  # the penalty at which scikit-learn's path ends
_MOST_STEPS = 500


@part
def _enter(inverse: np.ndarray, count: int, column: np.ndarray, diagonal: float) -> None:
    """Border the inverse of the first ``count`` variables' correlations with one more."""
    fitted, left = np.empty(count), diagonal
    for i in range(count):
        total = 0.0
        for j in range(count):
            total += inverse[i, j] * column[j]
        fitted[i] = total
        left -= total * column[i]
    for i in range(count):
        for j in range(count):
            inverse[i, j] += fitted[i] * fitted[j] / left
        inverse[i, count] = inverse[count, i] = -fitted[i] / left
    inverse[count, count] = 1 / left


@part
def _leave(inverse: np.ndarray, count: int, slot: int) -> None:
    """Remove one variable from that inverse, and move the last into its slot."""
    for i in range(count):
        if i != slot:
            ratio = inverse[i, slot] / inverse[slot, slot]
            for j in range(count):
                inverse[i, j] -= ratio * inverse[slot, j]
    for i in range(count):
        inverse[slot, i] = inverse[count - 1, i]
    for i in range(count):
        inverse[i, slot] = inverse[i, count - 1]


@kernel
def lasso_by_bic(
    correlation: np.ndarray,
    target: int,
    parents: np.ndarray,
    full: np.ndarray,
    price: float,
    chosen: np.ndarray,
) -> None:
    """Mark in ``chosen`` the ``parents`` at the point of the path with the least criterion.

    ``full`` holds each variable's least-squares weight. The criterion is the unexplained variance,
    plus ``price`` times that of the full regression for each parent.
    """
    size = len(parents)
    work, inverse = np.empty((6, size)), np.empty((size, size))
    sizes, left, weights, pace, drift, column = work[0], work[1], work[2], work[3], work[4], work[5]
    active, is_active = np.empty(size, np.int64), np.empty(size, np.bool_)
    least, penalty, changing = 1.0, 0.0, 0
    for j in range(size):
        sizes[j], left[j] = abs(full[parents[j]]), correlation[target, parents[j]]
        weights[j], is_active[j] = 0.0, False
        least -= full[parents[j]] * left[j]
        if sizes[j] * abs(left[j]) > penalty:
            penalty, changing = sizes[j] * abs(left[j]), j
    # A literal 0 would have the helpers compiled a second time, for that value alone.
    count, best, price = size - size, 1.0, price * least
    for _ in range(_MOST_STEPS):
        # Beyond this, even a perfect fit could not pay for its parents; one may yet leave.
        if penalty < _FAINTEST or least + price * (count - 3) > best:
            break
        if is_active[changing]:
            slot = 0
            while active[slot] != changing:
                slot += 1
            _leave(inverse, count, slot)
            count -= 1
            active[slot] = active[count]
        else:
            for i in range(count):
                column[i] = correlation[parents[changing], parents[active[i]]]
            _enter(inverse, count, column, 1.0)
            active[count] = changing
            count += 1
        is_active[changing] = not is_active[changing]

        for j in range(size):
            drift[j] = 0.0
        for i in range(count):
            pace[i] = 0.0
            for j in range(count):
                pace[i] += inverse[i, j] * left[active[j]] / penalty
            row = correlation[parents[active[i]]]
            for j in range(size):
                drift[j] += pace[i] * row[parents[j]]
        step, tiny = penalty, 1e-9 * penalty
        for j in range(size):
            if not is_active[j]:
                for sign in (-1.0, 1.0):
                    entry = (penalty - sign * sizes[j] * left[j]) / (1 - sign * sizes[j] * drift[j])
                    if tiny < entry < step:
                        step, changing = entry, j
        for i in range(count):
            if tiny < -weights[active[i]] / pace[i] < step:
                step, changing = -weights[active[i]] / pace[i], active[i]

        for i in range(count):
            weights[active[i]] += step * pace[i]
        if step < penalty and is_active[changing]:
            weights[changing] = 0.0
        penalty, criterion = penalty - step, 1.0
        for j in range(size):
            left[j] -= step * drift[j]
            if weights[j] != 0:
                criterion += price - weights[j] * (correlation[target, parents[j]] + left[j])
        if criterion < best:
            best = criterion
            for j in range(size):
                chosen[parents[j]] = weights[j] != 0
