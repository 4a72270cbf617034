"""Measures of dependence between two sets of variables, each held as (variables, rows)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Evidence(NamedTuple):
    """How dependent two sets of variables look."""

    neg_log_p: float  # minus the log p-value; infinite for a measure that has no test to pass
    dependence: float

    def passes(self, level: float, delta: float = -math.inf) -> bool:
        """Return whether the test passes at ``level``, or the dependence is within ``delta``."""
        return self.neg_log_p <= -math.log(level) or self.dependence <= delta


class Tie(NamedTuple):
    """Two sets of variables that could not be ordered, and why."""

    first: list[int]
    second: list[int]
    evidence: Evidence
    probability: float = math.nan  # that a hidden cause or feedback is behind it


Measure = Callable[[np.ndarray, np.ndarray], Evidence]
