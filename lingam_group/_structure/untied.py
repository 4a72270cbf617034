"""Members of a block that only lie between the ends of its ties."""

import math

import numpy as np

from .._independence.pairs import run_pair_tests
from .._numeric.graphs import flatten
from .._prepare.rows import Rows
from .._ties import LIKELY
from . import Structure

_LEVEL = 0.05  # high, since it is a pass that gives the member its effects


def untied_members(rows: Rows, structure: Structure) -> list[int]:
    """Return the members whose innovations pass the test against those of all their mates."""
    sample, blocks, untied = rows.sample, structure.blocks, []
    for position, block in enumerate(blocks):
        if len(block) < 3 or sample.is_wide:
            continue
        is_free = structure.tie_probability[np.ix_(block, block)].max(axis=1) < LIKELY
        if not is_free[1:-1].any():
            continue
        weights = sample.whitening(flatten(blocks[: position + 1]))[-len(block) :]
        neg_log_p = run_pair_tests(sample.combine(weights), None, rows.row_correlation).neg_log_p
        passes = (neg_log_p + neg_log_p.T).max(axis=1) < math.log((len(block) - 1) / _LEVEL)
        untied += np.compress((is_free & passes)[1:-1], block[1:-1]).tolist()
    return untied
