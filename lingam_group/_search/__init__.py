"""Searches for a block order. They take and return plain arrays and lists."""

import math
from typing import NamedTuple, Protocol

from .._measures import Evidence


class Tie(NamedTuple):
    """Two sets of variables, and the evidence about putting the first before the second."""

    first: list[int]
    second: list[int]
    evidence: Evidence


class BlockOrder(NamedTuple):
    """Blocks, causes first, and the failed splits that hold them together."""

    blocks: list[list[int]]
    ties: list[Tie]


class Search(Protocol):
    """A search on one data set, which keeps its work so that more thresholds cost little."""

    def at(self, delta: float) -> BlockOrder:
        """Return the block order when dependence up to ``delta`` is tolerated."""

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which the result may change, or infinity."""


def distinct_steps(search: Search) -> list[tuple[float, list[list[int]]]]:
    """Return each block order, with the smallest ``delta`` that gives it, from 0 up to a DAG."""
    steps = [(0.0, search.at(0.0).blocks)]
    delta = 0.0
    while delta < math.inf and max(map(len, steps[-1][1])) > 1:
        delta = search.next_delta(delta)
        blocks = search.at(delta).blocks
        if all(blocks != seen for _, seen in steps):
            steps.append((delta, blocks))
    return steps
