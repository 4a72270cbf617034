"""Turning the order of blocks where the score is surer of the other direction."""

import numpy as np

from .._numeric.graphs import block_labels
from .terms import Misfit


def turned(
    blocks: list[list[int]], odds: np.ndarray, misfit: Misfit, precedes: np.ndarray | None = None
) -> list[list[int]]:
    """Move each block to where the odds of its pairs, each times its correlation, sum highest."""
    if not misfit.may_turn:
        return blocks
    labels = block_labels(blocks)
    members = np.eye(len(blocks))[labels]
    in_favour = (odds + misfit.head_start * np.sign(labels - labels[:, None])) * misfit.related
    worth = members.T @ in_favour @ members
    if precedes is not None:
        worth[members.T @ precedes @ members > 0] = np.inf
        worth = np.where(np.isinf(worth.T), np.maximum(worth, 0), worth)
    order, has_moved = list(range(len(blocks))), True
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
