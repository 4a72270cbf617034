"""The mends, in the order in which they are made."""

from .._input.prior import Prior
from .._input.table import Table
from .._rows.complete import Completed
from . import Mended
from .experiments import restore_rows
from .gaps import redraw_gaps
from .slopes import harmonise_slopes


def mend(table: Table, completed: Completed, prior: Prior) -> Mended:
    """Return the rows that the search should see. A plain table comes back as it is."""
    mended = Mended(completed.searched)
    if table.targets is not None:
        mended = restore_rows(mended.sample, table, completed, prior)
    elif table.groups is not None:
        mended = harmonise_slopes(mended.sample, table.groups[completed.searched_rows], table)
    if completed.is_seen is not None and completed.levels is not None:
        is_gap = ~completed.is_seen & ~completed.levels.is_discrete[:, None]
        mended = mended._replace(sample=redraw_gaps(mended.sample, is_gap))
    return mended
