"""Every warning and note of a fit. A check takes the `Findings`, and returns its messages."""

from collections.abc import Callable
from typing import NamedTuple

from ..._data.fit import Fit
from ..._data.prior import Data
from ..._data.table import Table
from ..._discovery.discover import Discovery
from ..._inference.study import Study


class Findings(NamedTuple):
    """Everything that the stages made of one table."""

    data: Data
    found: Discovery
    study: Study
    fit: Fit
    delta: float | None  # the dependence that was tolerated, or None if each tie was weighed

    @property
    def table(self) -> Table:
        """The table as it was read."""
        return self.data.table


Check = Callable[[Findings], list[str]]
