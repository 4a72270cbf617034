"""From tests on pairs of innovations to blocks."""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np

from .._measures import Evidence
from .._measures.misfit import Misfit, measure_misfit
from .._measures.pairs import PairShapes, PairTests, run_both_tests, run_listed_tests
from .._numeric.graphs import (
    comes_before,
    component_labels,
    ordered_components,
    positions_in,
)
from .._numeric.sample import Sample
from .._numeric.serial import INDEPENDENT, RowCorrelation
from .._numeric.small import pairs_of
from .._order.regressions import Regressions, allow_for_steps, regress_along
from .._rows.levels import Levels
from . import BlockOrder, Reason, Tie, dropped_ties
from .level import significant_pairs


def share_of_clean_cuts(edges: np.ndarray, tied: np.ndarray) -> float:
    """Return the share of edges that would cross blocks if every tie stood, counting one more."""
    labels = component_labels(edges | tied | tied.T)
    return ((edges & (labels[:, None] != labels)).sum() + 1) / (edges.sum() + 1)


class Linkage:
    """An order with its edges and its dependent pairs; blocks are the cycles that they form.

    Its tables are of [earlier, later] variables.
    """

    def __init__(
        self,
        order: list[int],
        regressions: Regressions,
        tests: PairTests,
        alpha: float,
        n_rows: int,
        shapes: PairShapes | None = None,
    ) -> None:
        self.order, self.regressions, self.edges = order, regressions, regressions.edges
        self.tests, self.shapes, self._n_rows = tests, shapes, n_rows
        self.surprise, self.dependence = tests
        self._alpha = alpha

    @cached_property
    def is_pair(self) -> np.ndarray:
        """Whether one variable comes before another."""
        return comes_before(self.order)

    @cached_property
    def tied(self) -> np.ndarray:
        """The pairs that fail the test."""
        return significant_pairs(self.surprise, self.edges, self.is_pair, self._alpha)

    @cached_property
    def misfit(self) -> Misfit:
        """How the equations fit, if no tie is real."""
        return measure_misfit(self.edges, self.tests, self.dependence, self._n_rows)

    def at(self, delta: float) -> BlockOrder:
        """Return the block order when dependence up to ``delta`` is tolerated."""
        kept = self.tied & (self.dependence > delta)
        ties = [
            Tie([a], [b], Evidence(self.surprise[a, b], self.dependence[a, b]))
            for a, b in np.argwhere(kept).tolist()
        ]
        dropped = dropped_ties(self.tied & ~kept, self.surprise, self.dependence, Reason.DELTA)
        return BlockOrder(self.blocks(kept), ties, dropped, self.misfit)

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
    row_correlation: RowCorrelation = INDEPENDENT,
    levels: Levels | None = None,
) -> Linkage:
    """Test every pair of the innovations of ``order``; given ``levels``, allow for steps."""
    regressions = regress_along(sample, order, row_correlation)
    if levels is None or not levels.counts.any():
        innovations, mean_only = sample.combine(regressions.weights[order]), None
    else:
        innovations, mean_only = (
            one[order] for one in allow_for_steps(sample, regressions, levels)
        )
    tests, shapes = run_both_tests(innovations, row_correlation, mean_only, np.array(order))
    return Linkage(order, regressions, tests, alpha, sample.n_rows, shapes)


def link_edges(sample: Sample, order: list[int], alpha: float) -> Linkage:
    """Test only the pairs of innovations that an edge joins."""
    regressions = regress_along(sample, order)
    tests, edges = PairTests(*np.zeros((2, len(order), len(order)))), regressions.edges
    tests.surprise[edges], tests.dependence[edges] = run_listed_tests(
        sample.combine(regressions.weights), pairs_of(edges), n_regressors=positions_in(order)
    )
    return Linkage(order, regressions, tests, alpha, sample.n_rows)
