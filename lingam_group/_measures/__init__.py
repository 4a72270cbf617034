"""Measures of dependence between two sets of variables, each held as (variables, rows)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Evidence(NamedTuple):
    """How dependent two sets of variables look."""

    surprise: float  # minus the log p-value; infinite for a measure that has no test to pass
    dependence: float


Measure = Callable[[np.ndarray, np.ndarray], Evidence]
