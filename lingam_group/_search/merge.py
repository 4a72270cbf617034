"""From tests on pairs of innovations to blocks."""

import copy
import math
from bisect import bisect_left

import numpy as np

from .._measures import Evidence
from .._measures.pairs import PairTests, run_both_tests, run_listed_tests
from .._numeric.graphs import by_variable, component_labels, ordered_components
from .._numeric.sample import Sample
from .._order.innovations import regress_along
from . import BlockOrder, Reason, Tie, dropped_ties
from .further import with_further_ties
from .level import significant_pairs
from .suspects import Keen, keen_search

_SURPRISE_CAP = 4.0  # so that no one edge speaks for the table
_BACKGROUND_Z = -0.3
_FAINTEST = 0.005  # nats
_FEWEST_EDGES = 4
_POOR_FIT = 1.5  # median surprise of the edges; 0.69 where the model holds


class Linkage:
    """An order with its edges and its dependent pairs; blocks are the cycles that they form.

    The tables arrive by position, and are kept as [earlier, later] variables.
    """

    def __init__(
        self,
        order: list[int],
        edges: np.ndarray,
        tests: PairTests,
        alpha: float,
        keen: Keen | None = None,
    ) -> None:
        self.order, self.edges = order, by_variable(edges, order)
        self.surprise, self.dependence = (by_variable(table, order) for table in tests)
        self.tied = by_variable(significant_pairs(tests.surprise, edges, alpha), order)
        self._alpha, self._keen = alpha, keen and Keen(*(by_variable(t, order) for t in keen))
        self._reported = self.surprise

    @property
    def has_few_edges(self) -> bool:
        """Whether there are too few edges to learn from one about another."""
        return bool(self.edges.sum() < _FEWEST_EDGES)

    @property
    def fits_poorly(self) -> bool:
        """Whether the typical edge fits worse than chance would have it."""
        return not self.has_few_edges and bool(np.median(self.surprise[self.edges]) > _POOR_FIT)

    def excess_misfit(self, pairs: np.ndarray, n_excused: int = 0) -> float:
        """Return a z-score for how badly ``pairs`` fit together, the worst ``n_excused`` aside."""
        surprise = np.sort(self.surprise[pairs])[: max(pairs.sum() - n_excused, 0)]
        if len(surprise) < 2:
            return 0.0
        # Where the model holds, a capped surprise has a mean near 1 and a deviation of 0.92.
        return (np.minimum(surprise, _SURPRISE_CAP).mean() - 1) * math.sqrt(len(surprise)) / 0.92

    def keener(self) -> "Linkage":
        """Return this linkage with the ties of the default's keener search, where it has them."""
        if not self._keen:
            return self
        keener = copy.copy(self)
        keener.tied = with_further_ties(self._keen, self.edges, self._alpha)
        # Errors of measurement are faint hidden causes on every edge, and not worth finding.
        if self.excess_misfit(self.edges & ~keener.tied) > _BACKGROUND_Z:
            keener.tied = keener.tied & (self.tied | (self.dependence > _FAINTEST))
        keener._reported = np.maximum(self._keen.surprise, self.surprise)
        return keener

    def at(self, delta: float) -> BlockOrder:
        """Return the block order when dependence up to ``delta`` is tolerated."""
        kept = self.tied & (self.dependence > delta)
        dropped = dropped_ties(self.tied & ~kept, self.surprise, self.dependence, Reason.DELTA)
        return self.keeping(kept)._replace(dropped=dropped)

    def keeping(self, links: np.ndarray) -> BlockOrder:
        """Return the block order that the given ties leave."""
        ties = [
            Tie([a], [b], Evidence(self._reported[a, b], self.dependence[a, b]))
            for a, b in np.argwhere(links).tolist()
        ]
        return BlockOrder(self.blocks(links), ties)

    def blocks(self, links: np.ndarray) -> list[list[int]]:
        """Return the blocks alone."""
        return ordered_components(self.edges | links | links.T, self.order)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which a block comes apart, or infinity."""

        def count_blocks(threshold: float) -> int:
            links = self.tied & (self.dependence > threshold)
            return component_labels(self.edges | links | links.T).max() + 1

        above = self.dependence[self.tied & (self.dependence > delta)]
        thresholds = [*np.unique(above).tolist(), math.inf]
        index = bisect_left(
            thresholds, count_blocks(delta) + 1, hi=len(thresholds) - 1, key=count_blocks
        )
        return thresholds[index]


def link(
    sample: Sample,
    order: list[int],
    alpha: float,
    serial: bool = False,
) -> Linkage:
    """Test every pair of the innovations of ``order``."""
    regressions = regress_along(sample, order, serial)
    tests, aimed = run_both_tests(sample.combine(regressions.weights), serial)
    keen = keen_search(regressions, tests.surprise, aimed, alpha)
    return Linkage(order, regressions.edges, tests, alpha, keen)


def link_edges(sample: Sample, order: list[int], alpha: float) -> Linkage:
    """Test only the pairs of innovations that an edge joins."""
    weights, edges = regress_along(sample, order)[:2]
    tests = PairTests(np.zeros(edges.shape), np.zeros(edges.shape))
    tests.surprise[edges], tests.dependence[edges] = run_listed_tests(
        sample.combine(weights), np.argwhere(edges)
    )
    return Linkage(order, edges, tests, alpha)
