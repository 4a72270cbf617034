"""The adaptive lasso (Zou, 2006), followed along its path on the correlation matrix."""

import numpy as np

from .jit import kernel, part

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
