"""The order of blocks that agrees best with the odds of each direction."""

import numpy as np

from .._numeric.graphs import block_labels
from .._numeric.jit import kernel
from .moves import shift


@kernel
def _settle(worth: np.ndarray, order: np.ndarray, positions: np.ndarray) -> None:
    has_moved = True
    while has_moved:
        has_moved = False
        for block in order.copy():
            start = best = positions[block]
            most, earlier, later = 1e-6, 0.0, 0.0
            for position in range(start - 1, -1, -1):
                earlier -= worth[order[position], block]
                best, most = (position, earlier) if earlier >= most else (best, most)
            for position in range(start + 1, len(order)):
                later -= worth[block, order[position]]
                best, most = (position, later) if later > most else (best, most)
            shift(order, positions, start, best)
            has_moved |= best != start


def orient(
    blocks: list[list[int]], worth: np.ndarray, precedes: np.ndarray | None = None
) -> list[list[int]]:
    """Move each block to where the ``worth`` of its [earlier, later] pairs sums highest."""
    members = np.eye(len(blocks))[block_labels(blocks)]
    worth, order = members.T @ worth @ members, np.arange(len(blocks))
    if precedes is not None:
        is_bound = members.T @ precedes @ members > 0
        worth += np.abs(worth).sum() * (1.0 * is_bound - is_bound.T)
    _settle(worth, order, order.copy())
    return [blocks[block] for block in order.tolist()]
