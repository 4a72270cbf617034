"""Makes rows with gaps, experiments or differing slopes into rows of one plain model.

Each needs a rough order first, which is why this stands above the order and not with the rows.
"""

from typing import NamedTuple

import numpy as np

from .._numeric.sample import Sample
from .._order.climb import guess_order, likeliest_order
from .._rows.canonical import arrange
from .._rows.extremes import shrink_extremes
from .._search import Tie


class Mended(NamedTuple):
    """The rows for the search, and what the design shows by itself."""

    sample: Sample
    odds: np.ndarray | None = None  # the log odds of each [earlier, later] direction
    ties: tuple[Tie, ...] = ()
    warnings: tuple[str, ...] = ()
    moved: np.ndarray | None = None  # [group, variable]: whether an experiment shifted it there
    precedes: np.ndarray | None = None  # [earlier, later] pairs to keep
    unmoved_targets: tuple[int, ...] = ()  # named as set, with no sign of it
    slopes_differ: bool = False  # between groups


def rough_order(sample: Sample) -> list[int]:
    """Return the likeliest order if the model held exactly, however the table is stored."""
    arranged = arrange(sample, keep_rows=False)
    tame = shrink_extremes(arranged.sample).sample
    return arranged.columns[likeliest_order(tame, guess_order(tame))].tolist()
