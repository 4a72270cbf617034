"""From tests on pairs of innovations to blocks."""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np

from .._input.levels import Levels
from .._measures import Evidence
from .._measures.pairs import PairShapes, PairTests, run_both_tests, run_listed_tests
from .._numeric.graphs import by_position, component_labels, ordered_components
from .._numeric.sample import Sample
from .._numeric.small import median
from .._order.innovations import Regressions, allow_for_steps, regress_along
from . import BlockOrder, EdgeTests, Reason, Tie, dropped_ties
from .level import significant_pairs

_POOR_FIT = 1.5  # a median p-value of 0.22, which a dozen edges that fit seldom reach


def share_of_clean_cuts(edges: np.ndarray, tied: np.ndarray) -> float:
    """Return the share of edges that would cross blocks if every tie stood, counting one more."""
    labels = component_labels(edges | tied | tied.T)
    return ((edges & (labels[:, None] != labels)).sum() + 1) / (edges.sum() + 1)


class Linkage:
    """An order with its edges and its dependent pairs; blocks are the cycles that they form.

    The tables arrive by position, and are kept as [earlier, later] variables.
    """

    def __init__(
        self,
        order: list[int],
        regressions: Regressions,
        tests: PairTests,
        alpha: float,
        shapes: PairShapes | None = None,
    ) -> None:
        self.order, self.regressions = order, regressions
        tied, positions = (
            significant_pairs(tests.surprise, regressions.edges, alpha),
            np.argsort(order),
        )
        self.edges, self.tied, self.surprise, self.dependence = (
            by_position(table, positions) for table in (regressions.edges, tied, *tests)
        )
        self.tests, self.shapes = tests, shapes  # by position

    @property
    def edge_tests(self) -> EdgeTests | None:
        """The edges and their tests, if those are the default measure's."""
        return self.shapes and EdgeTests(self.edges, self.surprise, *[self.dependence] * 2)

    @cached_property
    def misfit(self) -> float:
        """The median surprise of the edges, which is log 2 where the model holds."""
        return median(self.surprise[self.edges]) if self.edges.any() else math.log(2)

    @property
    def clean_cuts(self) -> float:
        """The share of edges that cross blocks when every tie stands."""
        return share_of_clean_cuts(self.edges, self.tied)

    @property
    def left_on_edges(self) -> float:
        """The dependence that the edges leave in all, in nats."""
        return float(self.dependence[self.edges].sum())

    @property
    def fits_poorly(self) -> bool:
        """Whether the typical edge fits worse than chance would have it."""
        return self.misfit > _POOR_FIT

    def at(self, delta: float) -> BlockOrder:
        """Return the block order when dependence up to ``delta`` is tolerated."""
        kept = self.tied & (self.dependence > delta)
        ties = [
            Tie([a], [b], Evidence(self.surprise[a, b], self.dependence[a, b]))
            for a, b in np.argwhere(kept).tolist()
        ]
        dropped = dropped_ties(self.tied & ~kept, self.surprise, self.dependence, Reason.DELTA)
        return BlockOrder(self.blocks(kept), ties, dropped, tests=self.edge_tests)

    def blocks(self, links: np.ndarray) -> list[list[int]]:
        """Return the blocks that the given ties leave."""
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
    levels: Levels | None = None,
) -> Linkage:
    """Test every pair of the innovations of ``order``; given ``levels``, allow for steps."""
    regressions = regress_along(sample, order, serial)
    if levels is None:
        innovations, mean_only = sample.combine(regressions.weights), None
    else:
        innovations, mean_only = allow_for_steps(sample, order, regressions, levels)
    tests, shapes = run_both_tests(innovations, serial, mean_only)
    return Linkage(order, regressions, tests, alpha, shapes)


def link_edges(sample: Sample, order: list[int], alpha: float) -> Linkage:
    """Test only the pairs of innovations that an edge joins."""
    regressions = regress_along(sample, order)
    tests, edges = PairTests(*np.zeros((2, len(order), len(order)))), regressions.edges
    tests.surprise[edges], tests.dependence[edges] = run_listed_tests(
        sample.combine(regressions.weights), np.argwhere(edges)
    )
    return Linkage(order, regressions, tests, alpha)
