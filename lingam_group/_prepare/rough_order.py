"""A first order, for the steps of preparing a table that need one."""

from .._numeric.sample import Sample
from .._order.climb import guess_order, likeliest_order
from .canonical import arrange
from .extremes import shrink_extremes


def rough_order(sample: Sample) -> list[int]:
    """Return the likeliest order if the model held exactly, however the table is stored."""
    arranged = arrange(sample, keep_rows=False)
    tame = shrink_extremes(arranged.sample).sample
    return arranged.columns[likeliest_order(tame, guess_order(tame))].tolist()
