"""Algorithm 2 of Kawahara et al. (2010), L-GroupLiNGAM: Algorithm 1 on many small subsets.

Algorithm 1 takes exponential time. But it can be run on a subset T of the variables, as those left
out act as hidden causes, which the model allows: they merge variables into *blocks*, which have no
inner order. By Proposition 6, in Section 4, an order that T does show holds among all variables. So
the paper collects pairwise orders from N subsets of h variables that together cover the table.

Where to find the lines
-----------------------
Line 1       the list of known orders is the matrix ``known`` in `CoveringSearch._search_subsets`
Line 2       `draw_covering`
Lines 3-5    `CoveringSearch._search_subsets`; known orders restrict the cuts by Eq. 5
Line 6       `CoveringSearch.at`; as in the paper, orders that form a cycle merge into one block
Line 7       the coefficients are estimated later, in `_inference`

Where we depart from the paper
------------------------------
- Unrelated variables can come in any order, so the proposition does not hold for them. We record an
  order only where a path of regression edges leads from one block to the other.
- Line 4 makes every order known. But omitted variables confound a subset, so its best cut is often
  an accident. If all such orders bound later subsets, their contradictions would chain nearly
  everything into one block. An order therefore becomes known only if no admissible first cut of its
  subset reverses it.
- Line 6 does not say how to place what the known orders leave open. Every order found, known or
  not, is a vote, and we follow the votes.
- The list starts from the user's constraints, and not empty.
- Line 2 draws the subsets at random. Ours start from a least-used variable, and by default take its
  neighbours, which leaves fewer confounders out. That default then goes on to the greedy search;
  see `search`.

Matrices have the shape (n_variables, n_variables). Those of orders are indexed [later, earlier].

References
----------
Kawahara, Bollen, Shimizu and Washio (2010). GroupLiNGAM: Linear non-Gaussian acyclic models for
sets of variables. arXiv:1006.5041.
"""

from typing import NamedTuple

import numpy as np

from .._numeric.graphs import block_labels, flatten, ordered_components, reachability
from .._numeric.runtime import with_progress_bar
from .._numeric.sample import Sample
from .algorithm_1 import Splitter, admissible_cuts, min_dependence, split_exhaustively
from .climb import reorder_within_blocks
from .innovations import regress_along
from .pair_test import Tie
from .tested_order import Partition


def relatedness(sample: Sample) -> np.ndarray:
    """Return the absolute partial correlations, or plain ones where rows are too few for those."""
    if sample.is_wide:
        return np.abs(sample.correlation)
    # For the precision matrix P, coef_ij is P_ij / sqrt(P_ii), and so coef_jj is sqrt(P_jj).
    coef = sample.partial_residual_coef
    return np.abs(coef) / np.diag(coef)


def draw_covering(
    n_variables: int,
    subset_size: int,
    n_subsets: int,
    rng: np.random.Generator,
    affinity: np.ndarray | None = None,
) -> list[list[int]]:
    """Return subsets that together hold every variable (line 2).

    Each subset is one of the least-used variables, and those closest to it.

    Parameters
    ----------
    n_variables : int
    subset_size, n_subsets : int
        The paper's h and N. Their product must be at least ``n_variables``.
    rng : Generator
    affinity : array, shape (n_variables, n_variables), optional
        Larger for closer variables. By default, closeness is drawn anew for each subset.
    """
    n_uses = np.zeros(n_variables, int)
    subsets = []
    for n_subsets_to_come in reversed(range(n_subsets)):
        centre = np.argmin(n_uses + rng.random(n_variables))
        closeness = rng.random(n_variables) if affinity is None else affinity[centre].copy()
        closeness[centre] = np.inf

        # Take in as many unused variables as the subsets still to come would have no room for.
        closest_first = np.argsort(-closeness, kind="stable")
        unused = closest_first[n_uses[closest_first] == 0]
        n_forced = max(0, len(unused) - n_subsets_to_come * subset_size)
        closeness[unused[:n_forced]] = np.inf

        subset = np.argsort(-closeness, kind="stable")[:subset_size]
        n_uses[subset] += 1
        subsets.append(subset.tolist())
    return subsets


class _PairwiseOrders(NamedTuple):
    """What the subsets say about the order."""

    known: np.ndarray  # the constraints, and the orders that no admissible cut reversed
    votes: np.ndarray  # in how many subsets each order was found
    refused: list[Tie]  # the best cut of each block that a subset could not split


class CoveringSearch:
    """Lines 3 to 6 of Algorithm 2, on the given subsets, as a `Search`."""

    def __init__(
        self,
        splitter: Splitter,
        subsets: list[list[int]],
        alpha: float,
        constraints: np.ndarray | None,
    ) -> None:
        self._splitter = splitter
        self._sample = splitter.sample
        self._subsets = subsets
        self._alpha = alpha
        self._constraints = constraints

    def at(self, delta: float) -> Partition:
        """Return the block order when dependence up to ``delta`` is tolerated (line 6)."""
        orders = self._search_subsets(delta)
        blocks = ordered_components(orders.known, _rank_by_votes(orders.votes))
        blocks = reorder_within_blocks(self._sample, blocks, self._constraints)
        labels = block_labels(blocks)
        ties = [cut for cut in orders.refused if len(set(labels[cut.first + cut.second])) == 1]
        return Partition(blocks, ties)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which some subset splits further, or infinity."""
        return min_dependence(self._search_subsets(delta).refused)

    def _search_subsets(self, delta: float) -> _PairwiseOrders:
        """Run Algorithm 1 on each subset in turn, under the orders known so far (lines 3-5)."""
        splitter = self._splitter
        shape = (self._sample.n_variables, self._sample.n_variables)
        known = np.zeros(shape, bool) if self._constraints is None else self._constraints.copy()
        votes = np.zeros(shape, int)
        refused = []
        for subset in with_progress_bar(self._subsets, "subsets", splitter.verbose):
            partition = split_exhaustively(splitter, subset, self._alpha, delta, known)
            admissible = admissible_cuts(splitter, subset, self._alpha, delta, known)
            order = flatten(partition.blocks)
            found = _implied_orders(self._sample, partition.blocks)
            votes[np.ix_(order, order)] += found
            known[np.ix_(order, order)] |= found & ~_reversed_orders(order, admissible)
            refused += partition.ties
        return _PairwiseOrders(known, votes, refused)


def _implied_orders(sample: Sample, blocks: list[list[int]]) -> np.ndarray:
    """Return the pairs in different blocks that a path of edges joins.

    The order of any other pair is arbitrary. The result is indexed [later, earlier] by position in
    the flattened blocks, with shape (subset_size, subset_size).
    """
    subset = sample.select(flatten(blocks))
    edges = regress_along(subset, list(range(subset.n_variables))).edges
    labels = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    same_block = labels[:, None] == labels
    later_block = labels[:, None] > labels
    return reachability(edges | same_block) & later_block


def _reversed_orders(order: list[int], cuts: list[Tie]) -> np.ndarray:
    """Return the [later, earlier] positions in ``order`` that some cut puts the other way round."""
    is_reversed = np.zeros((len(order), len(order)), bool)
    for cut in cuts:
        is_reversed |= np.outer(np.isin(order, cut.first), np.isin(order, cut.second))
    return is_reversed


def _rank_by_votes(votes: np.ndarray) -> list[int]:
    """Sort the variables by (n_later - n_earlier) / (n_later + n_earlier + 1).

    These count the votes that put a variable after another one, and before another one.
    """
    n_earlier = votes.sum(axis=0)
    n_later = votes.sum(axis=1)
    lateness = (n_later - n_earlier) / (n_later + n_earlier + 1)
    return np.argsort(lateness, kind="stable").tolist()
