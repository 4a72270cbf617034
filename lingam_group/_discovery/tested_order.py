"""An order whose innovations were tested in pairs, and the blocks that follow from the tests.

Along an order, a variable's *innovation* is its standardised residual on all the earlier ones. Two
innovations are independent unless the order is wrong, or a hidden cause or feedback joins their
variables. So a pair that fails the test is a *tie*. With regression edges running one way and ties
both ways, the *blocks* are the strongly connected components of the graph. That takes the model to
hold exactly; `ties` weighs the other reasons for a failed test.

The module also defines what every search offers (`Search`) and returns (`Partition`).

Matrices have the shape (n_variables, n_variables) and are indexed [to, from], so the later variable
of a pair gives the row.

References
----------
Benjamini and Hochberg (1995). Controlling the false discovery rate. Journal of the Royal
Statistical Society B 57.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from .._numeric.graphs import comes_after, component_labels, ordered_components, positions_in
from .._numeric.marginals import Discreteness
from .._numeric.sample import Sample
from .innovations import Regressions, innovations_for_discrete, regress_along
from .pair_test import (
    Evidence,
    Misfit,
    PairShapes,
    PairTests,
    Tie,
    measure_misfit,
    run_both_tests,
    run_listed_tests,
)

# What a search returns


class Reason(IntEnum):
    """Why a tie was dropped. Stored fits hold these numbers, so only ever add to the end."""

    SERIAL_ROWS = 0
    REPEATED_ROWS = 1
    CURVE = 2
    UNEVEN_NOISE = 3
    SHARED_SCALE = 4
    DISCRETE = 5
    SLIGHT = 6
    PRIOR_KNOWLEDGE = 7
    DELTA = 8
    FLOOR_OR_CEILING = 9
    FLAWED_COLUMN = 10
    COMPUTED = 11
    EXPERIMENT = 12
    DECLARED_BLOCK = 13

    @property
    def text(self) -> str:
        """The name that users see."""
        return self.name.lower().replace("_", " ")


# Misfit can tie every pair of a thousand variables, so dropped ties are records and not objects.
DROPPED_TIE = np.dtype(
    [
        ("first", "i4"),
        ("second", "i4"),
        ("neg_log_p", "f8"),
        ("dependence", "f8"),
        ("reason", "i1"),
        ("probability", "f8"),
    ]
)
NONE_DROPPED = np.empty(0, DROPPED_TIE)


def dropped_ties(
    pairs: np.ndarray,
    neg_log_p: np.ndarray,
    dependence: np.ndarray,
    reasons: np.ndarray | int,
    probability: np.ndarray | float = math.nan,
) -> np.ndarray:
    """Return a `DROPPED_TIE` record for each pair that the boolean matrix ``pairs`` marks.

    The other arguments are matrices of the same shape, or one value for all pairs.
    """
    later, earlier = pairs.nonzero()
    records = np.empty(len(later), DROPPED_TIE)
    records["first"] = earlier
    records["second"] = later
    fields = {
        "neg_log_p": neg_log_p,
        "dependence": dependence,
        "reason": reasons,
        "probability": probability,
    }
    for name, values in fields.items():
        records[name] = values[pairs] if isinstance(values, np.ndarray) else values
    return records


class Partition(NamedTuple):
    """Blocks, causes first, the ties that hold them together, and those that were dropped."""

    blocks: list[list[int]]
    ties: list[Tie]
    dropped: np.ndarray = NONE_DROPPED


class Search(Protocol):
    """A search on one data set, which keeps its work so that more thresholds cost little."""

    def at(self, delta: float) -> Partition:
        """Return the blocks when dependence up to ``delta`` is tolerated."""

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which the result may change, or infinity."""


def distinct_block_orders(
    blocks_at: Callable[[float], list[list[int]]], next_delta: Callable[[float], float]
) -> list[tuple[float, list[list[int]]]]:
    """Return each distinct block order, after the smallest ``delta`` that gives it.

    The thresholds rise from 0 until the result is a DAG, or until they reach infinity.
    """
    delta = 0.0
    latest = blocks_at(delta)
    steps = [(delta, latest)]
    while delta < math.inf and max(map(len, latest)) > 1:
        delta = next_delta(delta)
        blocks = blocks_at(delta)
        if all(blocks != seen for _, seen in steps):
            latest = blocks
            steps.append((delta, blocks))
    return steps


# Testing many pairs at once

# A linear hidden cause or loop nearly always leaves a regression edge, so edges get most of alpha.
_SHARE_FOR_EDGES = 0.9
# A pair whose neg_log_p is this far beyond its threshold says little about how many more lie just
# short of theirs.
_FAR_MARGIN = 15.0
# So it counts as only this much of a discovery, and relaxes the others' thresholds less.
_FAR_COUNT = 0.2


def significant_pairs(
    neg_log_p: np.ndarray, weights: np.ndarray, is_pair: np.ndarray, alpha: float
) -> np.ndarray:
    """Return which pairs are dependent, by a weighted Bonferroni bound that is stepped up.

    Each pair has a share s of ``alpha``, and is significant if p < k s alpha, where k counts the
    discoveries. The rule is never more lenient than Benjamini and Hochberg's with these weights. So
    when all pairs are independent, the probability of any discovery is at most ``alpha``.

    Parameters
    ----------
    neg_log_p : array, shape (n_variables, n_variables)
    weights : array of that shape
        Most of ``alpha`` goes to the pairs in proportion to these, and the rest to all alike.
    is_pair : bool array of that shape
        The entries that were tested.
    alpha : float

    Returns
    -------
    bool array, shape (n_variables, n_variables)
    """
    levels = alpha * _shares_of_alpha(weights, is_pair)
    margins = np.where(is_pair, neg_log_p + np.log(levels), -np.inf)
    return margins > -_log_discoveries(margins)


def _shares_of_alpha(weights: np.ndarray, is_pair: np.ndarray) -> np.ndarray:
    """Return each pair's share of alpha. They add up to 1, and are equal if all weights are 0."""
    total_weight = weights.sum()
    share_per_weight = _SHARE_FOR_EDGES / max(total_weight, 1e-9)
    n_pairs = max(np.count_nonzero(is_pair), 1)
    equal_share = (1 - share_per_weight * total_weight) / n_pairs
    return share_per_weight * weights + equal_share


def _log_discoveries(margins: np.ndarray) -> float:
    """Return log k for the step-up rule, given each pair's margin log(s alpha / p).

    Pairs are counted from the largest margin down. Then k is the last count at which the pair's
    margin exceeds -log k, and at least 1.
    """
    # As k cannot exceed the number of entries, no other pair could be significant.
    candidates = margins[margins > -math.log(margins.size)]
    count = 0.0
    log_discoveries = 0.0
    for margin in sorted(candidates.tolist(), reverse=True):
        count += _FAR_COUNT if margin > _FAR_MARGIN else 1
        log_count = math.log(max(count, 1))
        if margin > -log_count:
            log_discoveries = log_count
    return log_discoveries


# From tests to blocks


def _arcs(edges: np.ndarray, tied: np.ndarray) -> np.ndarray:
    """Return the graph in which edges run one way and ties both ways."""
    return edges | tied | tied.T


def share_of_edges_between_blocks(edges: np.ndarray, tied: np.ndarray) -> float:
    """Return the share of the edges that would lie between blocks if every tie stood.

    It is (n_between + 1) / (n_edges + 1), which is 1 for a graph without edges.
    """
    labels = component_labels(_arcs(edges, tied))
    n_between = (edges & (labels[:, None] != labels)).sum()
    return (n_between + 1) / (edges.sum() + 1)


@dataclass(frozen=True, eq=False)
class MeasuredOrder:
    """An order with its regressions, and the tests of some or all pairs of its innovations.

    It is a `Search`. A pair that was not tested has zeros in ``tests``.
    """

    order: list[int]
    regressions: Regressions
    tests: PairTests
    alpha: float
    n_rows: int

    @property
    def edges(self) -> np.ndarray:
        """The significant coefficients of each variable on the earlier ones."""
        return self.regressions.edges

    @cached_property
    def is_pair(self) -> np.ndarray:
        """Whether the row's variable comes after the column's."""
        return comes_after(self.order)

    @cached_property
    def tied(self) -> np.ndarray:
        """The pairs that fail the test, with ``alpha`` shared among all of them."""
        return significant_pairs(self.tests.neg_log_p, self.edges, self.is_pair, self.alpha)

    @cached_property
    def misfit(self) -> Misfit:
        """How badly the equations fit, if no tie is real."""
        return measure_misfit(self.edges, self.tests, self.tests.dependence, self.n_rows)

    def blocks(self, links: np.ndarray) -> list[list[int]]:
        """Return the blocks, causes first, if the pairs that ``links`` marks are tied."""
        return ordered_components(_arcs(self.edges, links), self.order)

    def at(self, delta: float) -> Partition:
        """Return the blocks when dependence up to ``delta`` is tolerated."""
        neg_log_p, dependence = self.tests
        kept = self._tied_beyond(delta)
        ties = []
        for earlier, later in np.argwhere(kept.T).tolist():
            evidence = Evidence(neg_log_p[later, earlier], dependence[later, earlier])
            ties.append(Tie([earlier], [later], evidence))
        dropped = dropped_ties(self.tied & ~kept, neg_log_p, dependence, Reason.DELTA)
        return Partition(self.blocks(kept), ties, dropped)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which a block comes apart, or infinity."""
        thresholds = np.unique(self.tests.dependence[self._tied_beyond(delta)]).tolist()
        # The number of blocks never falls as the threshold rises, so it can be bisected.
        index = bisect_left(thresholds, self._count_blocks(delta) + 1, key=self._count_blocks)
        return thresholds[index] if index < len(thresholds) else math.inf

    def _tied_beyond(self, delta: float) -> np.ndarray:
        """Return the ties whose dependence exceeds ``delta``."""
        return self.tied & (self.tests.dependence > delta)

    def _count_blocks(self, delta: float) -> int:
        """Return the number of blocks when dependence up to ``delta`` is tolerated."""
        return component_labels(_arcs(self.edges, self._tied_beyond(delta))).max() + 1


@dataclass(frozen=True, eq=False)
class TestedOrder(MeasuredOrder):
    """An order of which every pair has had both the omnibus test and the aimed test."""

    shapes: PairShapes


def run_tests_along(
    sample: Sample,
    order: list[int],
    alpha: float,
    row_correlation: RowCorrelation = INDEPENDENT,
    discreteness: Discreteness | None = None,
) -> TestedOrder:
    """Test every pair of the innovations of ``order``.

    Given ``discreteness``, a binary effect's innovation is its logistic residual, of which only the
    mean is tested, and a rating or count is smoothed over its step.
    """
    regressions = regress_along(sample, order, row_correlation)
    if discreteness is None or not discreteness.n_unique.any():
        innovations = sample.combine(regressions.whitening[order])
        mean_only = None
    else:
        innovations, is_logistic = innovations_for_discrete(sample, regressions, discreteness)
        innovations = innovations[order]
        mean_only = is_logistic[order]
    tests, shapes = run_both_tests(innovations, row_correlation, mean_only, names=np.array(order))
    return TestedOrder(order, regressions, tests, alpha, sample.n_rows, shapes)


def run_edge_tests(sample: Sample, order: list[int], alpha: float) -> MeasuredOrder:
    """Run the omnibus test on only those pairs of innovations that an edge joins."""
    regressions = regress_along(sample, order)
    innovations = sample.combine(regressions.whitening)
    earlier, later = regressions.edges.T.nonzero()
    pairs = np.array([earlier, later]).T
    results = run_listed_tests(innovations, pairs, n_regressors=positions_in(order))
    matrices = np.zeros((2, len(order), len(order)))
    matrices[:, later, earlier] = results
    return MeasuredOrder(order, regressions, PairTests(*matrices), alpha, sample.n_rows)
