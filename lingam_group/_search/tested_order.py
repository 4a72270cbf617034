"""An order whose innovations were tested in pairs, and the blocks that follow.

Matrices are [to, from], so the later variable of a pair gives the row.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._independence import Evidence, Tie
from .._independence.misfit import Misfit, measure_misfit
from .._independence.pairs import PairShapes, PairTests, run_both_tests, run_listed_tests
from .._numeric.graphs import comes_after, component_labels, ordered_components, positions_in
from .._numeric.levels import Levels
from .._numeric.sample import Sample
from .._numeric.serial import INDEPENDENT, RowCorrelation
from .._order.regressions import Regressions, allow_for_steps, regress_along
from . import Partition, Reason, dropped_ties
from .multiple_testing import significant_pairs


def share_of_clean_cuts(edges: np.ndarray, tied: np.ndarray) -> float:
    """Return the share of edges that would cross blocks if every tie stood, counting one more."""
    labels = component_labels(edges | tied | tied.T)
    return ((edges & (labels[:, None] != labels)).sum() + 1) / (edges.sum() + 1)


@dataclass(frozen=True, eq=False)
class MeasuredOrder:
    """An order with its edges and the dependence of some pairs. Blocks are the cycles they form."""

    order: list[int]
    regressions: Regressions
    tests: PairTests
    alpha: float
    n_rows: int

    @property
    def edges(self) -> np.ndarray:
        """The clear coefficients of each variable on all the earlier ones."""
        return self.regressions.edges

    @cached_property
    def is_pair(self) -> np.ndarray:
        """Whether one variable comes after another."""
        return comes_after(self.order)

    @cached_property
    def tied(self) -> np.ndarray:
        """The pairs that fail the test."""
        return significant_pairs(self.tests.neg_log_p, self.edges, self.is_pair, self.alpha)

    @cached_property
    def misfit(self) -> Misfit:
        """How the equations fit, if no tie is real."""
        return measure_misfit(self.edges, self.tests, self.tests.dependence, self.n_rows)

    def blocks(self, links: np.ndarray) -> list[list[int]]:
        """Return the blocks that the given ties leave."""
        return ordered_components(self.edges | links | links.T, self.order)

    def at(self, delta: float) -> Partition:
        """Return the blocks when dependence up to ``delta`` is tolerated."""
        neg_log_p, dependence = self.tests
        kept = self.tied & (dependence > delta)
        ties = [
            Tie([a], [b], Evidence(neg_log_p[b, a], dependence[b, a]))
            for a, b in np.argwhere(kept.T).tolist()
        ]
        dropped = dropped_ties(self.tied & ~kept, neg_log_p, dependence, Reason.DELTA)
        return Partition(self.blocks(kept), ties, dropped)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which a block comes apart, or infinity."""
        dependence = self.tests.dependence

        def count_blocks(threshold: float) -> int:
            links = self.tied & (dependence > threshold)
            return component_labels(self.edges | links | links.T).max() + 1

        thresholds = [*np.unique(dependence[self.tied & (dependence > delta)]).tolist(), math.inf]
        wanted = count_blocks(delta) + 1
        return thresholds[bisect_left(thresholds, wanted, hi=len(thresholds) - 1, key=count_blocks)]


@dataclass(frozen=True, eq=False)
class TestedOrder(MeasuredOrder):
    """An order of which the default test has seen every pair."""

    shapes: PairShapes


def run_tests_along(
    sample: Sample,
    order: list[int],
    alpha: float,
    row_correlation: RowCorrelation = INDEPENDENT,
    levels: Levels | None = None,
) -> TestedOrder:
    """Test every pair of the innovations of ``order``; given ``levels``, allow for steps."""
    regressions = regress_along(sample, order, row_correlation)
    if levels is None or not levels.counts.any():
        innovations, mean_only = sample.combine(regressions.weights[order]), None
    else:
        innovations, is_logistic = allow_for_steps(sample, regressions, levels)
        innovations, mean_only = innovations[order], is_logistic[order]
    tests, shapes = run_both_tests(innovations, row_correlation, mean_only, np.array(order))
    return TestedOrder(order, regressions, tests, alpha, sample.n_rows, shapes)


def run_edge_tests(sample: Sample, order: list[int], alpha: float) -> MeasuredOrder:
    """Test only the pairs of innovations that an edge joins."""
    regressions = regress_along(sample, order)
    pairs, tests = np.argwhere(regressions.edges.T), np.zeros((2, len(order), len(order)))
    innovations = sample.combine(regressions.weights)
    tests[:, pairs[:, 1], pairs[:, 0]] = run_listed_tests(
        innovations, pairs, n_regressors=positions_in(order)
    )
    return MeasuredOrder(order, regressions, PairTests(*tests), alpha, sample.n_rows)
