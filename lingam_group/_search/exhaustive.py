"""The paper's Algorithm 1: the recursion with every subset as a candidate."""

import math
from functools import partial
from itertools import combinations

import numpy as np

from .._independence import Tie
from .._numeric.sample import Sample
from .._order.climb import guess_order, likeliest_order, reorder_within
from . import Partition
from .recursion import Splitter, respects

MOST_VARIABLES = 16


def _all_cuts(variables: list[int], _: Sample, constraints: np.ndarray | None) -> list[list[int]]:
    positions = range(len(variables))
    cuts = (list(cut) for size in positions[1:] for cut in combinations(positions, size))
    return [cut for cut in cuts if respects(variables, cut, constraints)]


def _level(alpha: float, variables: list[int]) -> float:
    return alpha / max(len(variables) - 1, 1)  # a DAG needs this many cuts to pass


def split_exhaustively(
    splitter: Splitter,
    variables: list[int],
    alpha: float,
    delta: float,
    constraints: np.ndarray | None,
) -> Partition:
    """Run Algorithm 1 on ``variables``."""
    candidates = partial(_all_cuts, constraints=constraints)
    return splitter.split(variables, candidates, _level(alpha, variables), delta)


def admissible_cuts(
    splitter: Splitter,
    variables: list[int],
    alpha: float,
    delta: float,
    constraints: np.ndarray | None,
) -> list[Tie]:
    """Return every first cut that Algorithm 1 could have accepted, not only the best."""
    cuts = splitter.cuts(variables, partial(_all_cuts, constraints=constraints))
    return [cut for cut in cuts if cut.evidence.passes(_level(alpha, variables), delta)]


def weakest(ties: list[Tie]) -> float:
    """Return the smallest ``delta`` at which one of these refused cuts would stand."""
    return min((tie.evidence.dependence for tie in ties), default=math.inf)


class ExhaustiveSearch:
    """Algorithm 1 on all variables."""

    def __init__(self, splitter: Splitter, alpha: float, constraints: np.ndarray | None) -> None:
        self._sample, self._constraints = splitter.sample, constraints
        # The moments measure whitens each side in the order given, and is sharpest in a causal one.
        order = likeliest_order(self._sample, guess_order(self._sample), constraints)
        self._split = partial(split_exhaustively, splitter, order, alpha, constraints=constraints)

    def at(self, delta: float) -> Partition:
        """Return the block order when dependence up to ``delta`` is tolerated."""
        blocks, ties, *_ = self._split(delta)
        return Partition(reorder_within(self._sample, blocks, self._constraints), ties)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which a block comes apart, or infinity."""
        return weakest(self._split(delta).ties)
