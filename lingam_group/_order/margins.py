"""What the likelihoods say of each direction."""

import numpy as np

from .._numeric.jit import kernel
from .._numeric.small import repeated
from .._order.climb import as_table, nearly_gaussian, wander
from .._order.moves import STAY
from .._order.sparse import SparseLikelihood

_DECIDED = 1e4  # nats; stands for a move that was not followed to its end


@kernel
def _compare_moves(gains: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    """Write the margins, given what each variable gains at each position."""
    size = len(order)
    up_to, from_on = np.empty((size, size)), np.empty((size, size))
    for mover in range(size):
        own, before, after = gains[order[mover]], -_DECIDED, -_DECIDED
        for place in range(size):
            before, after = max(before, own[place]), max(after, own[size - 1 - place])
            up_to[mover, place], from_on[mover, size - 1 - place] = before, after
    for b in range(size):
        for a in range(b):  # a may stop short of b or pass it, and so may b going back
            margin = max(up_to[a, b - 1], from_on[b, a + 1]) - max(from_on[a, b], up_to[b, a])
            out[order[a], order[b]], out[order[b], order[a]] = margin, -margin


def margins(likelihood: SparseLikelihood, precedes: np.ndarray | None) -> np.ndarray:
    """Return what the best order with ``a`` first gains on the best with ``b`` first.

    The orders looked at are those that one move of either variable reaches.
    """
    order, size = likelihood.order, len(likelihood.order)
    gains, found = np.empty((size, size)), np.zeros((size, size))
    likelihood.sweep(order, as_table(precedes, size), gains, repeated(STAY, size))
    _compare_moves(gains, order, found)
    return found


def sampled_odds(likelihood: SparseLikelihood, precedes: np.ndarray | None) -> np.ndarray:
    """Return the log odds of each direction among orders drawn by their likelihood.

    A Gaussian chain can be turned as a whole at no cost, which no single move shows. Where nothing
    is nearly Gaussian, nothing is drawn and the odds are infinite.
    """
    positions = likelihood.order.argsort()
    counts, n_orders = np.zeros((len(positions),) * 2, np.int16), 0
    for drawn, _ in wander(likelihood, nearly_gaussian(likelihood), precedes):
        counts += (drawn[:, :, None] < drawn[:, None]).sum(axis=0, dtype=np.int16)
        n_orders += len(drawn)
    if not n_orders:
        return np.where(positions[:, None] < positions, np.inf, -np.inf)
    return np.log((counts + 0.5) / (counts.T + 0.5))


def agreed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the smaller of two margins, or 0 where their signs differ."""
    return np.minimum(np.maximum(first, np.minimum(second, 0)), np.maximum(second, 0))
