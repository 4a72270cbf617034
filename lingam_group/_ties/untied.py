"""Members of a block that only lie between the ends of its ties."""

import math

import numpy as np

from .._measures.pairs import run_pair_tests
from .._numeric.graphs import flatten
from .._rows.prepare import Rows
from .weigh import LIKELY

_LEVEL = 0.05  # high, since it is a pass that gives the member its effects


def untied_members(rows: Rows, blocks: list[list[int]], tie_probability: np.ndarray) -> list[int]:
    """Return the members whose innovations pass the test against those of all their mates."""
    sample, untied = rows.sample, []
    for position, block in enumerate(blocks):
        is_free = tie_probability[np.ix_(block, block)].max(axis=1) < LIKELY
        if sample.is_wide or not is_free[1:-1].any():
            continue
        weights = sample.whitening(flatten(blocks[: position + 1]))[-len(block) :]
        surprise = run_pair_tests(sample.combine(weights), None, rows.row_correlation).surprise
        passes = (surprise + surprise.T).max(axis=1) < math.log((len(block) - 1) / _LEVEL)
        untied += np.compress((is_free & passes)[1:-1], block[1:-1]).tolist()
    return untied
