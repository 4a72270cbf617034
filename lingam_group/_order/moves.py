"""What every likelihood needs in order to move one variable at a time."""

import numpy as np

from .._numeric.jit import kernel

EQUAL_WITHIN = 1e-3  # nats; what rounding can add to a sum over float32 rows


@kernel
def free_range(order: np.ndarray, start: int, precedes: np.ndarray) -> tuple[int, int]:
    """Return the first and last position that the [earlier, later] pairs leave a variable."""
    first, last = start, start
    while first > 0 and not precedes[order[first - 1], order[start]]:
        first -= 1
    while last < len(order) - 1 and not precedes[order[start], order[last + 1]]:
        last += 1
    return first, last


@kernel
def best_position(gains: np.ndarray, prefer_late: bool) -> int:
    """Return the earliest or the latest of the positions that gain most."""
    most, best = -np.inf, -1
    for gain in gains:
        most = max(most, gain)
    for position in range(len(gains)):
        if gains[position] >= most - EQUAL_WITHIN and (prefer_late or best < 0):
            best = position
    return best


@kernel
def shift(order: np.ndarray, positions: np.ndarray, start: int, stop: int) -> None:
    """Move the variable at ``start`` to ``stop``, in an order and in its inverse."""
    mover, step = order[start], 1 if stop > start else -1
    for here in range(start, stop, step):
        order[here] = order[here + step]
        positions[order[here]] = here
    order[stop], positions[mover] = mover, stop
