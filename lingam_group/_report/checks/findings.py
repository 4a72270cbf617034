"""What a check reads: the output of every stage of one fit.

A check is a function that takes the `Findings` and returns its messages. The list is empty if it
has nothing to say.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.fit import Fit
from ..._data.prior import Data
from ..._data.table import Table
from ..._discovery.discover import Discovery
from ..._inference.study import Study

# At most so many cells of a column are sorted, to bound the time on long tables.
_MAX_SORTED_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Findings:
    """Everything that the stages made of one table."""

    data: Data  # the table and the prior knowledge, as read
    found: Discovery  # what the search found
    study: Study  # the rows that the estimates were made on
    fit: Fit  # the finished record
    delta: float | None  # the dependence that was tolerated, or None if each tie was weighed
    prior_knowledge: Any  # as the user gave it

    @property
    def table(self) -> Table:
        """The table as it was read."""
        return self.data.table

    @cached_property
    def sorted_values(self) -> np.ndarray:
        """Each variable's cells in rising order, with NaN last, shape (n_variables, n_sorted).

        A long table is first thinned to evenly spaced rows.
        """
        values = self.table.values
        stride = values.shape[1] // _MAX_SORTED_ROWS + 1
        thinned = np.array(values[:, ::stride], order="C")
        thinned.sort()
        return thinned


Check = Callable[[Findings], list[str]]
