"""Measures of dependence between two sets of variables, each held as (variables, rows)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Evidence(NamedTuple):
    """How dependent two sets of variables look."""

    surprise: float  # minus the log p-value; infinite for a measure that has no test to pass
    dependence: float

    def passes(self, level: float, delta: float = -math.inf) -> bool:
        """Return whether the test passes at ``level``, or the dependence is within ``delta``."""
        return self.surprise <= -math.log(level) or self.dependence <= delta


Measure = Callable[[np.ndarray, np.ndarray], Evidence]
