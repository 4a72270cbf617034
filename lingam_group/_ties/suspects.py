"""The default's test for ties, which looks hardest where a hidden cause or a loop would show.

Both join a variable to another's innovation, and not just to its value. The regressions then give
it the other's parents too, which a plain edge seldom does. Correlations are all that this reads,
so spending the level by it keeps the level. Matrices are [to, from].
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._numeric.graphs import reachability
from .._order.regressions import Regressions
from .._search.multiple_testing import significant_pairs
from .._search.tested_order import TestedOrder

_SEEN_Z = 2.0  # a slope this clear counts as there, though it may fall short of an edge
# Suspicion of a plain edge, and of one from a root, which has no parents to pass on.
_PLAIN, _FROM_ROOT = 0.04, 0.25
# Nats that each test pays for a chance with the other. The aimed one is the better for hidden
# causes, and the omnibus one for loops.
_AIMED_COST, _OMNIBUS_COST = 0.5, 1.0
# What a table's ties may be like: their share of the prime suspects, and their mean -log p.
_SHARES, _MEANS = np.linspace(0.1, 0.9, 5)[:, None, None], np.geomspace(4, 256, 4)[:, None]


class Suspects(NamedTuple):
    """What this test finds of each pair."""

    tied: np.ndarray
    neg_log_p: np.ndarray
    suspicion: np.ndarray  # from 0 for no edge, to 1


def _suspicion(regressions: Regressions) -> np.ndarray:
    edges = regressions.edges
    n_parents = edges.sum(axis=1)  # of the earlier variable, as it lies along a row
    n_passed_on = (regressions.squares > _SEEN_Z**2).astype(np.float32) @ edges.T
    # Chance passes on one parent more easily than several.
    weights = np.where(n_passed_on == n_parents, np.minimum(n_parents / 2, 1), _PLAIN)
    return edges * np.where(n_parents == 0, _FROM_ROOT, weights)


def _pairs_taken_in(edges: np.ndarray, tied: np.ndarray) -> np.ndarray:
    """Return how many more pairs would share a block, for each further pair that is tied."""
    reaches = reachability(edges | tied | tied.T | np.eye(len(edges), dtype=bool))
    # A tie takes in all that lies between its ends, which products count for every pair at once.
    paths, sizes = reaches.astype(np.float32), (reaches & reaches.T).sum(axis=1, dtype=np.float32)
    return ((paths @ paths) ** 2 - (paths * sizes) @ paths) / 2


def chances_of_ties(neg_log_p: np.ndarray, suspicion: np.ndarray) -> np.ndarray:
    """Return the probability that each edge is tied, by empirical Bayes.

    A share of the edges, times their suspicion, is tied. -log p is exponential, with mean 1 on a
    plain edge and a larger mean on a tied one. The share and that mean are averaged over a grid.
    """
    prior = _SHARES * suspicion
    as_tied = prior / _MEANS * np.exp(neg_log_p.clip(0, _MEANS.max()) * (1 - 1 / _MEANS))
    as_either = as_tied + (1 - prior)
    weights = softmax(np.log(as_either).sum(axis=2).ravel())
    return weights @ (as_tied / as_either).reshape(len(weights), -1)


def _with_near_misses(
    edges: np.ndarray, tied: np.ndarray, neg_log_p: np.ndarray, suspicion: np.ndarray
) -> np.ndarray:
    """Add the edges whose odds of a tie exceed the number of pairs that it would take in.

    Where rows are few for the hidden causes, most of them fall just short of the bar. A table
    with no tie gets none here, so the level holds.
    """
    if not tied.any():
        return tied
    chance = np.zeros(edges.shape)
    chance[edges] = chances_of_ties(neg_log_p[edges], suspicion[edges])
    if not (chance[~tied] > 0.5).any():
        return tied
    n_more = _pairs_taken_in(edges, tied)
    return tied | ((n_more > 0) & (chance > (1 - chance) * n_more))


def find_suspects(tested: TestedOrder) -> Suspects:
    """Judge each pair by the better of two tests, with alpha shared out by suspicion."""
    suspicion = _suspicion(tested.regressions)
    neg_log_p = np.maximum(
        tested.shapes.aimed - _AIMED_COST, tested.tests.neg_log_p - _OMNIBUS_COST
    )
    clear = significant_pairs(neg_log_p, suspicion, tested.is_pair, tested.alpha)
    return Suspects(
        _with_near_misses(tested.edges, clear, neg_log_p, suspicion), neg_log_p, suspicion
    )
