"""Searches for a block order. They take and return plain arrays and lists."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from .._measures import Evidence
from .._measures.misfit import Misfit
from .._numeric.graphs import by_position

COULD_BE_REAL = 0.1  # the probability of a tie that was set aside


class Tie(NamedTuple):
    """Two sets of variables, and the evidence about putting the first before the second."""

    first: list[int]
    second: list[int]
    evidence: Evidence
    probability: float = math.nan  # that a hidden cause or feedback is behind it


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

    @property
    def text(self) -> str:
        """The name that users see."""
        return self.name.lower().replace("_", " ")


# Misfit can tie every pair of a thousand variables, so dropped ties are records and not objects.
DROPPED_TIE = np.dtype(
    [
        ("first", "i4"),
        ("second", "i4"),
        ("surprise", "f8"),
        ("dependence", "f8"),
        ("reason", "i1"),
        ("probability", "f8"),
    ]
)


def dropped_ties(
    pairs: np.ndarray, surprise: np.ndarray, dependence: np.ndarray, reasons: np.ndarray | int
) -> np.ndarray:
    """Return a record for each of the [earlier, later] ``pairs``, from tables of that shape."""
    records = np.empty(pairs.sum(), DROPPED_TIE)
    records["first"], records["second"] = pairs.nonzero()
    records["surprise"], records["dependence"] = surprise[pairs], dependence[pairs]
    records["reason"], records["probability"] = reasons, math.nan
    return records


class BlockOrder(NamedTuple):
    """Blocks, causes first, the ties that hold them together, and what was learnt on the way."""

    blocks: list[list[int]]
    ties: list[Tie]
    dropped: np.ndarray = np.empty(0, DROPPED_TIE)
    misfit: Misfit | None = None
    flaws: np.ndarray | None = None  # for each variable, the `Reason` that it fits badly, or -1
    tie_probability: np.ndarray | None = None  # symmetric
    is_alike: np.ndarray | None = None  # whether each variable looks like its block mates
    is_item: np.ndarray | None = None  # the probability that each measures a hidden factor
    odds: np.ndarray | None = None  # the log odds of each [earlier, later] direction

    def renumbered(self, columns: np.ndarray) -> "BlockOrder":
        """Return everything with variable ``i`` called ``columns[i]``."""
        names, dropped, back = columns.tolist(), self.dropped.copy(), columns.argsort()
        for side in ("first", "second"):
            dropped[side] = columns[dropped[side]]

        def renamed(variables: list[int]) -> list[int]:
            return [names[variable] for variable in variables]

        ties = [Tie(renamed(a), renamed(b), evidence, p) for a, b, evidence, p in self.ties]
        misfit = self.misfit and self.misfit.among(back)
        tables = (
            one if one is None else one[back] if one.ndim == 1 else by_position(one, back)
            for one in self[4:]
        )
        return BlockOrder(list(map(renamed, self.blocks)), ties, dropped, misfit, *tables)


class Search(Protocol):
    """A search on one data set, which keeps its work so that more thresholds cost little."""

    def at(self, delta: float) -> BlockOrder:
        """Return the block order when dependence up to ``delta`` is tolerated."""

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
