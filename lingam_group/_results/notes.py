"""What is worth knowing about a fit, short of a warning."""

import numpy as np

from .._input.table import Table, quoted, row_labels
from .._inside.resolve import Resolution
from .._numeric.sample import Sample
from .summary import format_block

_STRONG_SKEW = 2.0


def remarks(
    table: Table,
    sample: Sample,
    downweighted: np.ndarray,
    blocks: list[list[int]],
    has_misfit: bool,
    inside: list[Resolution] | None,
) -> list[str]:
    """Return the notes for the summary."""
    notes = []
    if len(downweighted):
        rows = row_labels(table, downweighted)
        notes.append(f"Extreme rows given less weight in the search: {rows}")
    for block, resolution in zip(blocks, inside or [], strict=False):
        if resolution.remark:
            notes.append(f"{format_block(block, table.names)} {resolution.remark}.")
    if has_misfit:
        values = sample.values
        skews = np.einsum("ij,ij,ij->i", values, values, values) / values.shape[1]
        skewed = np.flatnonzero((skews > _STRONG_SKEW) & (table.values.min(axis=1) > 0))
        if len(skewed):
            notes.append(
                f"Positive and strongly skewed: {quoted(table.names, skewed)}. If effects multiply "
                "such a column, it tends to be put too early; take its logarithm."
            )
    return notes
