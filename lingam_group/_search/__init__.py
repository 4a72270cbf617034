"""Searches for an order and its blocks, as if the model held exactly."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from .._independence import Tie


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
