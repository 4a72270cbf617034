"""The order of blocks that agrees best with the odds of each direction."""

import numpy as np

from .._numeric.graphs import block_labels


def orient(
    blocks: list[list[int]], worth: np.ndarray, precedes: np.ndarray | None = None
) -> list[list[int]]:
    """Move each block to where the ``worth`` of its [earlier, later] pairs sums highest."""
    members = np.eye(len(blocks))[block_labels(blocks)]
    worth, order = members.T @ worth @ members, list(range(len(blocks)))
    if precedes is not None:
        is_bound = members.T @ precedes @ members > 0
        worth += np.abs(worth).sum() * (1.0 * is_bound - is_bound.T)
    has_moved = True
    while has_moved:
        has_moved = False
        for block in list(order):
            start = order.index(block)
            later = np.cumsum(-worth[block, order[start + 1 :]])
            earlier = np.cumsum(-worth[order[:start][::-1], block])[::-1]
            gains = np.concatenate([earlier, [1e-6], later])
            if (best := int(gains.argmax())) != start:
                order.insert(best, order.pop(start))
                has_moved = True
    return [blocks[block] for block in order]
