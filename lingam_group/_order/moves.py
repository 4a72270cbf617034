"""What every likelihood needs in order to move one variable at a time."""

import numpy as np

from .._numeric.jit import inner

EQUAL_WITHIN = 1e-3  # nats; what rounding can add to a sum over float32 rows
STAY, EARLIEST_BEST, LATEST_BEST = np.inf, -1.0, 2.0  # draws that leave nothing to chance


@inner
def free_range(order: np.ndarray, start: int, constraints: np.ndarray) -> tuple[int, int]:
    """Return the first and last position that the constraints leave a variable."""
    first, last = start, start
    while first > 0 and not constraints[order[start], order[first - 1]]:
        first -= 1
    while last < len(order) - 1 and not constraints[order[last + 1], order[start]]:
        last += 1
    return first, last


@inner
def choose_position(gains: np.ndarray, start: int, draw: float) -> int:
    """Return the position that ``draw`` names, or from 0 to 1 picks with chances by likelihood."""
    most, total, chosen = -np.inf, 0.0, -1
    for gain in gains:
        most = max(most, gain)
    if draw == EARLIEST_BEST or draw == LATEST_BEST:  # noqa: SIM109, as numba is quicker so
        for position in range(len(gains)):
            if gains[position] >= most - EQUAL_WITHIN and (draw == LATEST_BEST or chosen < 0):
                chosen = position
    elif draw != STAY:
        for gain in gains:
            total += np.exp(gain - most)
        total *= draw
        while total >= 0 and chosen < len(gains) - 1:
            chosen += 1
            total -= np.exp(gains[chosen] - most)
    return chosen if chosen >= 0 and gains[chosen] > -np.inf else start


@inner
def shift(order: np.ndarray, positions: np.ndarray, start: int, stop: int) -> None:
    """Move the variable at ``start`` to ``stop``, in an order and in its inverse."""
    mover, step = order[start], 1 if stop > start else -1
    for here in range(start, stop, step):
        order[here] = order[here + step]
        positions[order[here]] = here
    order[stop], positions[mover] = mover, stop
