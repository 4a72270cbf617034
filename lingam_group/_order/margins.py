"""What the likelihoods say of each direction."""

import numpy as np

from .._numeric.graphs import by_variable
from .._numeric.small import upper
from .._order.climb import as_table, nearly_gaussian, wander
from .._order.moves import STAY
from .._order.sparse import SparseLikelihood

_DECIDED = 1e4  # nats; stands for a move that was not followed to its end


def margins(likelihood: SparseLikelihood, precedes: np.ndarray | None) -> np.ndarray:
    """Return what the best order with ``a`` first gains on the best with ``b`` first.

    The orders looked at are those that one move of either variable reaches.
    """
    order, size = likelihood.order, len(likelihood.order)
    gains = np.empty((size, size))
    likelihood.sweep(order, as_table(precedes, size), gains, np.full(size, STAY))
    gains = np.maximum(gains[order], -_DECIDED)
    up_to = np.maximum.accumulate(gains, axis=1)
    from_on = np.maximum.accumulate(gains[:, ::-1], axis=1)[:, ::-1]
    # By position, for a before b: a may stop short of b or pass it, and so may b going back.
    places = np.arange(size)
    kept = np.maximum(up_to.take(places - 1, 1), from_on.take(places + 1, 1, mode="wrap").T)
    margin = (kept - np.maximum(from_on, up_to.T)) * upper(size)
    return by_variable(margin - margin.T, order)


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
