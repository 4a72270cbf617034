"""The paper's Algorithm 2: Algorithm 1 on small subsets that together cover all variables."""

from typing import NamedTuple

import numpy as np

from .._numeric.graphs import block_labels, flatten, ordered_components, reachability
from .._numeric.runtime import track
from .._numeric.sample import Sample
from .algorithm_1 import Splitter, admissible_cuts, split_exhaustively, weakest
from .climb import reorder_within
from .innovations import regress_along
from .pair_test import Tie
from .tested_order import Partition


def relatedness(sample: Sample) -> np.ndarray:
    """Return absolute partial correlations, or plain ones where rows are too few for those."""
    if sample.is_wide:
        return np.abs(sample.correlation)
    return np.abs(sample.partial_residual_coef) / np.diag(sample.partial_residual_coef)


def draw_covering(
    n_variables: int,
    subset_size: int,
    n_subsets: int,
    rng: np.random.Generator,
    affinity: np.ndarray | None = None,
) -> list[list[int]]:
    """Return subsets that hold every variable; ``n_subsets * subset_size`` must allow that.

    Each is a least-used variable and its closest by ``affinity``, or else random, companions.
    """
    uses = np.zeros(n_variables, int)
    subsets = []
    for n_left in reversed(range(n_subsets)):
        seed = np.argmin(uses + rng.random(n_variables))
        closeness = rng.random(n_variables) if affinity is None else affinity[seed].copy()
        closeness[seed] = np.inf
        # Take in as many unused variables as the subsets still to come would have no room for.
        ranked = np.argsort(-closeness, kind="stable")
        unused = ranked[uses[ranked] == 0]
        closeness[unused[: max(0, len(unused) - n_left * subset_size)]] = np.inf
        subset = np.argsort(-closeness, kind="stable")[:subset_size]
        uses[subset] += 1
        subsets.append(subset.tolist())
    return subsets


def _implied_orders(sample: Sample, blocks: list[list[int]]) -> np.ndarray:
    """Return the [later, earlier] positions that edges connect; others are listed arbitrarily."""
    subset = sample.select(flatten(blocks))
    labels = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    edges = regress_along(subset, list(range(len(labels)))).edges
    return reachability(edges | (labels[:, None] == labels)) & (labels[:, None] > labels)


class _Findings(NamedTuple):
    """What the subsets say; matrices are [later, earlier]."""

    known: np.ndarray  # orders whose reverse the data refuse
    votes: np.ndarray  # how often each order was found
    refused: list[Tie]


class CoveringSearch:
    """Collects the orders found in subsets; known orders that contradict each other make a block.

    Omitted variables confound a subset, so its best cut is often a matter of chance. If all such
    orders bound later subsets, their contradictions would chain nearly everything into one block.
    An order therefore becomes known only if no admissible cut reverses it; the rest are votes.
    """

    def __init__(
        self,
        splitter: Splitter,
        subsets: list[list[int]],
        alpha: float,
        constraints: np.ndarray | None,
    ) -> None:
        self._splitter, self._sample = splitter, splitter.sample
        self._subsets, self._alpha, self._constraints = subsets, alpha, constraints

    def at(self, delta: float) -> Partition:
        """Return the block order when dependence up to ``delta`` is tolerated."""
        known, votes, refused = self._collect(delta)
        wins, losses = votes.sum(axis=0), votes.sum(axis=1)
        by_votes = np.argsort((losses - wins) / (losses + wins + 1), kind="stable").tolist()
        blocks = reorder_within(
            self._sample, ordered_components(known, by_votes), self._constraints
        )
        labels = block_labels(blocks)
        inside = [tie for tie in refused if len(set(labels[tie.first + tie.second])) == 1]
        return Partition(blocks, inside)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which some subset splits further, or infinity."""
        return weakest(self._collect(delta).refused)

    def _collect(self, delta: float) -> _Findings:
        size = self._sample.n_variables
        known = (
            np.zeros((size, size), bool) if self._constraints is None else self._constraints.copy()
        )
        votes, refused = np.zeros((size, size), int), []
        for subset in track(self._subsets, "subsets", self._splitter.verbose):
            search = self._splitter, subset, self._alpha, delta, known
            blocks, ties, *_ = split_exhaustively(*search)
            order = flatten(blocks)
            implied = _implied_orders(self._sample, blocks)
            votes[np.ix_(order, order)] += implied
            refused += ties
            for cut in admissible_cuts(*search):
                implied &= ~np.outer(np.isin(order, cut.first), np.isin(order, cut.second))
            known[np.ix_(order, order)] |= implied
        return _Findings(known, votes, refused)
