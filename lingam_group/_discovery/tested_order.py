"""Searches for an order and its blocks, as if the model held exactly.

Spending ``alpha`` on many pairs at once: a weighted Bonferroni bound, stepped up.

An order whose innovations were tested in pairs, and the blocks that follow.

Matrices are [to, from], so the later variable of a pair gives the row.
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
from .innovations import Regressions, allow_for_steps, regress_along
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
    """Return a record for each of the [later, earlier] ``pairs``, from tables of that shape."""
    records = np.empty(pairs.sum(), DROPPED_TIE)
    records["second"], records["first"] = pairs.nonzero()
    tables = {
        "neg_log_p": neg_log_p,
        "dependence": dependence,
        "reason": reasons,
        "probability": probability,
    }
    for name, table in tables.items():
        records[name] = np.broadcast_to(table, pairs.shape)[pairs]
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


def distinct_steps(
    blocks_at: Callable[[float], list[list[int]]], next_delta: Callable[[float], float]
) -> list[tuple[float, list[list[int]]]]:
    """Return each block order, with the smallest ``delta`` that gives it, from 0 up to a DAG."""
    steps = [(0.0, blocks_at(0.0))]
    delta = 0.0
    while delta < math.inf and max(map(len, steps[-1][1])) > 1:
        delta = next_delta(delta)
        blocks = blocks_at(delta)
        if all(blocks != seen for _, seen in steps):
            steps.append((delta, blocks))
    return steps


# A linear hidden cause or loop nearly always leaves a regression edge, so edges get most of alpha.
_SHARE_FOR_EDGES = 0.9
# A pair far beyond its threshold says little about how many more lie just short of theirs, so it
# relaxes the others' thresholds less than a close call does.
_FAR_BEYOND = 15.0
_FAR_COUNTS_AS = 0.2


def significant_pairs(
    neg_log_p: np.ndarray, weights: np.ndarray, is_pair: np.ndarray, alpha: float
) -> np.ndarray:
    """Return the pairs that are dependent, where each one found lowers the bars of the others.

    Most of ``alpha`` goes to the pairs by their ``weights``, and the rest to all alike. The rule is
    never more lenient than Benjamini and Hochberg's, so when all pairs are independent the chance
    of any finding is at most ``alpha``.
    """
    total = weights.sum()
    by_weight = _SHARE_FOR_EDGES / max(total, 1e-9)
    shares = by_weight * weights + (1 - by_weight * total) / max(np.count_nonzero(is_pair), 1)
    excess = np.where(is_pair, neg_log_p + np.log(alpha * shares), -np.inf)

    # Only a pair that comes within the greatest allowance can pass.
    count, allowance = 0.0, 0.0
    for value in sorted(excess[excess > -math.log(excess.size)].tolist(), reverse=True):
        count += _FAR_COUNTS_AS if value > _FAR_BEYOND else 1
        if value > -math.log(max(count, 1)):
            allowance = math.log(max(count, 1))
    return excess > -allowance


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
    levels: Discreteness | None = None,
) -> TestedOrder:
    """Test every pair of the innovations of ``order``; given ``levels``, allow for steps."""
    regressions = regress_along(sample, order, row_correlation)
    if levels is None or not levels.n_unique.any():
        innovations, mean_only = sample.combine(regressions.whitening[order]), None
    else:
        innovations, is_logistic = allow_for_steps(sample, regressions, levels)
        innovations, mean_only = innovations[order], is_logistic[order]
    tests, shapes = run_both_tests(innovations, row_correlation, mean_only, np.array(order))
    return TestedOrder(order, regressions, tests, alpha, sample.n_rows, shapes)


def run_edge_tests(sample: Sample, order: list[int], alpha: float) -> MeasuredOrder:
    """Test only the pairs of innovations that an edge joins."""
    regressions = regress_along(sample, order)
    pairs, tests = np.argwhere(regressions.edges.T), np.zeros((2, len(order), len(order)))
    innovations = sample.combine(regressions.whitening)
    tests[:, pairs[:, 1], pairs[:, 0]] = run_listed_tests(
        innovations, pairs, n_regressors=positions_in(order)
    )
    return MeasuredOrder(order, regressions, PairTests(*tests), alpha, sample.n_rows)
