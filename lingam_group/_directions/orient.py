"""The order that agrees best with a score for each direction."""

import numpy as np

from .._numeric.graphs import block_labels, by_position

_LEAST_GAIN = 1e-6


def _gains(scores: np.ndarray, position: int) -> np.ndarray:
    """Return what moving one item to each position gains, from its row of scores by position."""
    passed = np.cumsum(scores)
    passed_before = passed - scores
    return np.where(np.arange(len(scores)) > position, passed, passed_before) - passed[position]


def _best_order(scores: np.ndarray, constraints: np.ndarray | None) -> list[int]:
    """Move one item at a time to its best position, until none gains."""
    if constraints is not None:
        scores = scores + (np.abs(scores).sum() + 1) * (1.0 * constraints - constraints.T)
    order = list(range(len(scores)))
    while True:
        # All that could gain are found at once, since usually none can.
        passed = by_position(scores, order).cumsum(axis=1)
        can_gain = np.maximum(passed.max(axis=1), 0) > passed.diagonal() + _LEAST_GAIN
        if not can_gain.any():
            return order
        for item in np.compress(can_gain, order).tolist():
            position = order.index(item)
            gains = _gains(scores[item, order], position)
            if gains.max() > _LEAST_GAIN / 2:
                order.insert(int(gains.argmax()), order.pop(position))


def orient(
    blocks: list[list[int]], scores: np.ndarray, constraints: np.ndarray | None = None
) -> list[list[int]]:
    """Order the blocks, and the members of each, so that the scores that they follow sum highest.

    ``scores[b, a]`` is what a before b gains, and the reverse loses.
    """
    members = np.eye(len(blocks))[block_labels(blocks)]
    between = members.T @ scores @ members
    np.fill_diagonal(between, 0)
    bound = None if constraints is None else members.T @ constraints @ members > 0
    oriented = []
    for block in (blocks[position] for position in _best_order(between, bound)):
        inner = [0]
        if len(block) > 1:
            bound = None if constraints is None else by_position(constraints, block)
            inner = _best_order(by_position(scores, block), bound)
        oriented.append([block[position] for position in inner])
    return oriented
