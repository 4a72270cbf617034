"""From tests on pairs of innovations to blocks."""

import math
from bisect import bisect_left

import numpy as np

from .._measures import Evidence
from .._measures.pairs import PairTests
from .._numeric.graphs import component_labels, ordered_components
from . import BlockOrder, Tie

# A linear hidden cause or loop nearly always leaves a regression edge, so edges get most of alpha.
_SHARE_FOR_EDGES = 0.9
# A pair far beyond its threshold says little about how many more lie just short of theirs, so it
# relaxes the others' thresholds less than a close call does.
_FAR_BEYOND = 15.0
_FAR_COUNTS_AS = 0.2


def significant_pairs(surprise: np.ndarray, edges: np.ndarray, alpha: float) -> np.ndarray:
    """Return the [earlier, later] positions that are dependent.

    This is a weighted step-up rule, never more lenient than Benjamini and Hochberg's, so when all
    pairs are independent the chance of any finding is at most ``alpha``.
    """
    is_pair = np.triu(np.ones_like(edges), 1)
    weights = _SHARE_FOR_EDGES * edges / max(edges.sum(), 1)
    weights += (1 - weights.sum()) / max(is_pair.sum(), 1)
    excess = np.where(is_pair, surprise + np.log(alpha * weights), -np.inf)
    ranked = -np.sort(-excess[is_pair])
    counts = np.cumsum(np.where(ranked > _FAR_BEYOND, _FAR_COUNTS_AS, 1.0))
    allowances = np.log(np.maximum(counts, 1))
    return excess > -allowances[ranked > -allowances].max(initial=0)


class Linkage:
    """An order with its edges and its dependent pairs; blocks are the cycles that they form."""

    def __init__(
        self,
        order: list[int],
        edges: np.ndarray,
        tests: PairTests,
        alpha: float,
        precedes: np.ndarray | None,
    ) -> None:
        # The tables arrive by position, and are kept by variable.
        by_variable = np.ix_(*[np.argsort(order)] * 2)
        linked = significant_pairs(tests.surprise, edges, alpha)
        self._order = order
        self._arcs = edges[by_variable] if precedes is None else edges[by_variable] | precedes
        self._surprise = tests.surprise[by_variable]
        self._dependence = np.where(linked, tests.dependence, -np.inf)[by_variable]

    def at(self, delta: float) -> BlockOrder:
        """Return the block order when dependence up to ``delta`` is tolerated."""
        ties = [
            Tie([a], [b], Evidence(self._surprise[a, b], self._dependence[a, b]))
            for a, b in np.argwhere(self._dependence > delta).tolist()
        ]
        return BlockOrder(self.blocks(delta), ties)

    def blocks(self, delta: float) -> list[list[int]]:
        """Return the blocks alone."""
        return ordered_components(self._graph(delta), self._order)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which a block comes apart, or infinity."""

        def count_blocks(threshold: float) -> int:
            return component_labels(self._graph(threshold)).max() + 1

        thresholds = [*np.unique(self._dependence[self._dependence > delta]).tolist(), math.inf]
        index = bisect_left(
            thresholds, count_blocks(delta) + 1, hi=len(thresholds) - 1, key=count_blocks
        )
        return thresholds[index]

    def _graph(self, delta: float) -> np.ndarray:
        links = self._dependence > delta
        return self._arcs | links | links.T
