"""The paper's Algorithm 1: the recursion with every subset as a candidate."""

import math
from functools import partial
from itertools import combinations

import numpy as np

from .._numeric.sample import Sample
from .._order.climb import guess_order, likeliest_order, reorder_within
from . import BlockOrder, Tie
from .recursion import Splitter, respects

MOST_VARIABLES = 16


def _all_cuts(variables: list[int], _: Sample, precedes: np.ndarray | None) -> list[list[int]]:
    positions = range(len(variables))
    cuts = (list(cut) for size in positions[1:] for cut in combinations(positions, size))
    return [cut for cut in cuts if respects(variables, cut, precedes)]


def _level(alpha: float, variables: list[int]) -> float:
    return alpha / max(len(variables) - 1, 1)  # a DAG needs this many cuts to pass


def split_exhaustively(
    splitter: Splitter,
    variables: list[int],
    alpha: float,
    delta: float,
    precedes: np.ndarray | None,
) -> BlockOrder:
    """Run Algorithm 1 on ``variables``."""
    candidates = partial(_all_cuts, precedes=precedes)
    return splitter.split(variables, candidates, _level(alpha, variables), delta)


def admissible_cuts(
    splitter: Splitter,
    variables: list[int],
    alpha: float,
    delta: float,
    precedes: np.ndarray | None,
) -> list[Tie]:
    """Return every first cut that Algorithm 1 could have accepted, not only the best."""
    cuts = splitter.cuts(variables, partial(_all_cuts, precedes=precedes))
    return [cut for cut in cuts if cut.evidence.passes(_level(alpha, variables), delta)]


def weakest(ties: list[Tie]) -> float:
    """Return the smallest ``delta`` at which one of these refused cuts would stand."""
    return min((tie.evidence.dependence for tie in ties), default=math.inf)


class ExhaustiveSearch:
    """Algorithm 1 on all variables."""

    def __init__(self, splitter: Splitter, alpha: float, precedes: np.ndarray | None) -> None:
        self._sample, self._precedes = splitter.sample, precedes
        # The moments measure whitens each side in the order given, and is sharpest in a causal one.
        order = likeliest_order(self._sample, guess_order(self._sample), precedes)
        self._split = partial(split_exhaustively, splitter, order, alpha, precedes=precedes)

    def at(self, delta: float) -> BlockOrder:
        """Return the block order when dependence up to ``delta`` is tolerated."""
        blocks, ties, *_ = self._split(delta)
        return BlockOrder(reorder_within(self._sample, blocks, self._precedes), ties)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which a block comes apart, or infinity."""
        return weakest(self._split(delta).ties)
