"""The test that picks the suspects: the pairs that a hidden cause or feedback may tie.

A variable's *innovation* is its standardised residual on all earlier variables. In a linear DAG
the innovations are independent, and a *tie* (a hidden cause or a feedback loop that joins two
variables) makes them dependent. Three steps find the pairs that fail:

1. Each pair takes the better of two p-values: that of the omnibus test, and that of the test aimed
   at a hidden cause.
2. ``alpha`` is shared out by *suspicion*, a weight that is highest where the regressions look as a
   tie would leave them. The weights depend on the correlations alone, so the level is kept.
3. If any pair fails, empirical Bayes adds the edges that nearly do.

Matrices have shape (n_variables, n_variables) and are indexed [later, earlier], like [to, from].
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._numeric.graphs import reachability
from .innovations import Regressions
from .tested_order import TestedOrder, significant_pairs

# What is subtracted from each test's -log p, to pay for taking the better of the two. The aimed
# test is the better for hidden causes, and the omnibus test for loops.
_AIMED_PENALTY = 0.5
_OMNIBUS_PENALTY = 1.0

_MIN_SLOPE_Z = 2.0  # a slope this clear counts as present, though it may fall short of an edge
_PLAIN_EDGE_SUSPICION = 0.04  # for an edge that does not pass on its source's parents
_ROOT_EDGE_SUSPICION = 0.25  # for an edge from a root, which has no parents to pass on

# The grid of the empirical Bayes model. Its axes broadcast to (n_shares, n_means, n_edges).
_TIED_SHARES = np.linspace(0.1, 0.9, 5)[:, None, None]  # among the edges whose suspicion is 1
_TIED_MEANS = np.geomspace(4, 256, 4)[:, None]  # the mean -log p on a tied edge


class Suspects(NamedTuple):
    """The result of the test, as [later, earlier] matrices."""

    tied: np.ndarray  # whether the pair fails
    neg_log_p: np.ndarray  # -log p of the better test, less its penalty
    suspicion: np.ndarray  # the pair's weight in sharing out alpha, from 0 (no edge) to 1


def find_suspects(tested: TestedOrder) -> Suspects:
    """Judge each pair by the better of the two tests, with alpha shared out by suspicion."""
    suspicion = _suspicion(tested.regressions)
    aimed = tested.shapes.aimed - _AIMED_PENALTY
    omnibus = tested.tests.neg_log_p - _OMNIBUS_PENALTY
    neg_log_p = np.maximum(aimed, omnibus)
    significant = significant_pairs(neg_log_p, suspicion, tested.is_pair, tested.alpha)
    tied = _add_near_misses(tested.edges, significant, neg_log_p, suspicion)
    return Suspects(tied, neg_log_p, suspicion)


def _suspicion(regressions: Regressions) -> np.ndarray:
    """Weight each edge a -> b by how much it looks like the trace of a tie.

    A tie joins b to a's innovation, and not just to a's value. The regression of b then has a slope
    on each of a's parents too, which a plain edge seldom gives. Entry [b, a] is

    - 0 without an edge;
    - 0.25 if a has no parents;
    - min(n_parents(a) / 2, 1) if b has a slope on every parent of a;
    - 0.04 otherwise.
    """
    edges = regressions.edges
    n_parents = edges.sum(axis=1)  # broadcasts along the last axis, so it belongs to a
    has_slope = regressions.t_squared > _MIN_SLOPE_Z**2
    n_passed_on = has_slope.astype(np.float32) @ edges.T
    # Chance passes on one parent more easily than several.
    if_all_passed_on = np.minimum(n_parents / 2, 1)
    suspicion = np.where(n_passed_on == n_parents, if_all_passed_on, _PLAIN_EDGE_SUSPICION)
    suspicion = np.where(n_parents == 0, _ROOT_EDGE_SUSPICION, suspicion)
    return edges * suspicion


def _add_near_misses(
    edges: np.ndarray, tied: np.ndarray, neg_log_p: np.ndarray, suspicion: np.ndarray
) -> np.ndarray:
    """Add to ``tied`` each edge whose odds of a tie exceed the number of pairs that it would merge.

    Where rows are few for the hidden causes, most ties fall just short of the threshold. A table in
    which no pair fails gets none here, so the level holds. All arrays are [later, earlier].
    """
    if not tied.any():
        return tied
    posterior = np.zeros(edges.shape)
    posterior[edges] = posterior_tie_probability(neg_log_p[edges], suspicion[edges])
    # A tie merges at least one pair, so it needs odds of more than 1.
    if not (posterior[~tied] > 0.5).any():
        return tied
    n_merged = _n_pairs_merged(edges, tied)
    has_high_odds = posterior > (1 - posterior) * n_merged
    return tied | ((n_merged > 0) & has_high_odds)


def posterior_tie_probability(neg_log_p: np.ndarray, suspicion: np.ndarray) -> np.ndarray:
    """Return the probability that each edge is tied, by empirical Bayes with two groups.

    An edge is tied with prior probability ``q = share * suspicion``. Its ``x = -log p`` is
    exponential, with mean 1 on a plain edge and mean m on a tied one. So::

        ratio = exp(x (1 - 1 / m)) / m
        P(tied | x, share, m) = q ratio / (q ratio + 1 - q)

    This is averaged over a grid of (share, m), weighted by the likelihood of all the edges.

    Parameters
    ----------
    neg_log_p, suspicion : ndarray of shape (n_edges,)

    Returns
    -------
    ndarray of shape (n_edges,)
    """
    prior = _TIED_SHARES * suspicion
    clipped = neg_log_p.clip(0, _TIED_MEANS.max())  # so that the exponential cannot overflow
    tied_density = prior / _TIED_MEANS * np.exp(clipped * (1 - 1 / _TIED_MEANS))
    mixture_density = tied_density + (1 - prior)
    grid_log_likelihood = np.log(mixture_density).sum(axis=2)
    grid_posterior = softmax(grid_log_likelihood.ravel())
    conditional = tied_density / mixture_density
    return grid_posterior @ conditional.reshape(len(grid_posterior), -1)


def _n_pairs_merged(edges: np.ndarray, tied: np.ndarray) -> np.ndarray:
    """Count, for each [later, earlier] pair, the pairs that its tie would newly put in one block.

    A *block* is a cycle of the graph in which edges run one way and ties both ways. So a tie merges
    all k variables on the paths between its ends. If those now lie in blocks of sizes s_i, that
    makes ``(k² - Σ s_i²) / 2`` new pairs. Matrix products give both sums for every pair at once.
    """
    arcs = edges | tied | tied.T | np.eye(len(edges), dtype=bool)
    reaches = reachability(arcs)
    block_sizes = (reaches & reaches.T).sum(axis=1, dtype=np.float32)
    paths = reaches.astype(np.float32)
    n_on_paths = paths @ paths
    squared_block_sizes = (paths * block_sizes) @ paths
    return (n_on_paths**2 - squared_block_sizes) / 2
