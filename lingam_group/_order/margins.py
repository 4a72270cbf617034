"""What the likelihoods say of each direction. An entry [b, a] speaks for a before b."""

import numpy as np

from .._numeric.graphs import by_position, comes_after, positions_in
from .climb import nearly_gaussian, sample_orders
from .constraints import as_matrix
from .moves import STAY
from .sparse import SparseLikelihood

_DECIDED = 1e4  # nats; stands for a move that was not followed to its end


def margins(likelihood: SparseLikelihood, constraints: np.ndarray | None) -> np.ndarray:
    """Return the log-likelihood ratio of a before b against b before a.

    Each is maximised over the orders that one move of either variable reaches.
    """
    order, size = likelihood.order, len(likelihood.order)
    gains = np.empty((size, size))
    likelihood.sweep(order, as_matrix(constraints, size), gains, np.full(size, STAY))
    gains = np.maximum(gains[order], -_DECIDED)  # [old position, new position]
    up_to = np.maximum.accumulate(gains, axis=1)
    from_on = np.maximum.accumulate(gains[:, ::-1], axis=1)[:, ::-1]
    # By position, for a before b: a may stop short of b or pass it, and so may b going back.
    keeps = np.maximum(up_to[:-1, :-1].T, from_on[1:, 1:])
    turns = np.maximum(from_on[:-1, 1:].T, up_to[1:, :-1])
    ratios = np.zeros((size, size))
    ratios[1:, :-1] = np.tril(keeps - turns)
    return by_position(ratios - ratios.T, positions_in(order))


def sampled_odds(likelihood: SparseLikelihood, constraints: np.ndarray | None) -> np.ndarray:
    """Return the log odds of each direction among orders drawn by their likelihood.

    A Gaussian chain can be turned as a whole at no cost, which no single move shows. Where nothing
    is nearly Gaussian, nothing is drawn and the odds are infinite.
    """
    is_after = comes_after(likelihood.order)
    counts = np.zeros(is_after.shape, np.int16)
    for positions, _ in sample_orders(likelihood, nearly_gaussian(likelihood), constraints):
        counts += (positions[:, :, None] > positions[:, None]).sum(axis=0, dtype=np.int16)
    if not counts.any():
        return np.where(is_after, np.inf, -np.inf)
    return np.log((counts + 0.5) / (counts.T + 0.5))


def agreed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the smaller of two margins, or 0 where their signs differ."""
    return np.minimum(np.maximum(first, np.minimum(second, 0)), np.maximum(second, 0))
