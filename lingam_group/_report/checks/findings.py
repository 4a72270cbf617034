"""Every warning and note of a fit. A check takes the `Findings`, and returns its messages."""

from collections.abc import Callable
from typing import NamedTuple

from ..._data.fit import Fit
from ..._data.prior import Data
from ..._data.table import Table
from ..._discovery.inside import Resolution
from ..._discovery.prepare import Prepared
from ..._discovery.structure import Structure
from ..._inference.study import Study


class Findings(NamedTuple):
    """Everything that the stages made of one table."""

    data: Data
    prepared: Prepared
    structure: Structure  # numbered as in the table
    inside: list[Resolution] | None
    study: Study
    fit: Fit
    is_weighed: bool  # the ties were, and not cut at a ``delta``

    @property
    def table(self) -> Table:
        """The table as it was read."""
        return self.data.table

    def messages(self, checks: list["Check"]) -> list[str]:
        """Return what those checks have to say."""
        return [message for check in checks for message in check(self)]


Check = Callable[[Findings], list[str]]
