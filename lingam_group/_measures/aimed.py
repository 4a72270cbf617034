"""The pair test, aimed at what a hidden cause does to the later innovation.

Given the earlier innovation, a hidden cause shifts the later one and widens it. Each of these moves
the later one's five features along one direction, which its own distribution gives. So most of the
evidence lies in two or three sums of the 24 products.
"""

from functools import cache

import numpy as np

from .tails import tail_table

# For symmetric pairs and for skewed ones. Rows are the earlier variable's degrees, 2 to 5; columns
# are the shift, the widening, and each of the three directions that are left.
_WEIGHTS = np.array(
    [
        [[0.1, 0.85, 0.07], [1.0, 0.04, 0.12], [0.03, 0.25, 0.04], [0.28, 0.03, 0.04]],
        [[0.95, 0.8, 0.12], [1.0, 0.12, 0.08], [0.15, 0.25, 0.03], [0.15, 0.03, 0.04]],
    ]
)
# The earlier variable itself, against the later one's degrees 2 to 5.
_LINEAR_WEIGHTS = np.array([[0.08, 0.45, 0.04, 0.25], [0.55, 0.4, 0.25, 0.15]])


def aimed_statistics(scores: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Reduce (degree, earlier, degree, later) z-scores to the two statistics and a lean.

    The lean is positive where the later innovation is shifted more than it is widened.

    ``directions`` is (later, 2, degree): the orthonormal responses to a shift and to widening.
    """
    squares = scores**2
    along = np.einsum("iajb,bkj->ikab", scores[1:], directions) ** 2
    rest = squares[1:].sum(axis=2) - along.sum(axis=1)
    parts = np.concatenate([along, rest[:, None]], axis=1)
    linear = squares[0, :, 1:]
    totals = np.tensordot(_WEIGHTS, parts, 2) + np.tensordot(_LINEAR_WEIGHTS, linear, (1, 1))
    lean = (along[:, 0] - along[:, 1]).sum(axis=0) - linear.sum(axis=1)
    return np.concatenate([totals, lean[None]])


@cache
def _tail(kind: int) -> tuple[np.ndarray, np.ndarray]:
    return tail_table(np.append(_WEIGHTS[kind].repeat([1, 1, 3], axis=1), _LINEAR_WEIGHTS[kind]))


def judge_aimed(statistics: np.ndarray, is_skewed: np.ndarray) -> np.ndarray:
    """Return the surprise that those statistics give."""
    symmetric, skewed = (np.interp(statistics[kind], *_tail(kind)) for kind in (0, 1))
    return np.where(is_skewed, skewed, symmetric)
