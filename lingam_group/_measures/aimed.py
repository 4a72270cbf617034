"""The pair test, aimed at what a hidden cause does to the later innovation.

Given the earlier innovation, a hidden cause shifts the later one and widens it. Each of these moves
the later one's five features along one direction, which its own distribution gives. So most of the
evidence lies in two or three sums of the 24 products.
"""

from functools import cache

import numpy as np

from .._numeric.jit import kernel
from .features import SHIFT, STRETCH, WIDENING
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


@kernel
def aim(scores: np.ndarray, pairs: np.ndarray, moves: np.ndarray, out: np.ndarray) -> None:
    """Write five sums for each pair, given its z-scores and each variable's `Features.moves`.

    They are the two statistics; a lean, which is positive where the later innovation is shifted
    more than it is widened; the squares that lie in its mean; and the part along both stretches.
    """
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        symmetric = skewed = lean = in_mean = overlap = 0.0
        for i in range(5):
            shift = widening = squares = 0.0
            for j in range(5):
                score = scores[pair, i, j]
                shift += score * moves[b, SHIFT, j]
                widening += score * moves[b, WIDENING, j]
                squares += score * score
                overlap += score * moves[a, STRETCH, i] * moves[b, STRETCH, j]
                if j and not i:
                    symmetric += _LINEAR_WEIGHTS[0, j - 1] * score * score
                    skewed += _LINEAR_WEIGHTS[1, j - 1] * score * score
            if i:
                parts = (
                    shift * shift,
                    widening * widening,
                    squares - shift * shift - widening * widening,
                )
                for k in range(3):
                    symmetric += _WEIGHTS[0, i - 1, k] * parts[k]
                    skewed += _WEIGHTS[1, i - 1, k] * parts[k]
                lean += parts[0] - parts[1]
                in_mean += scores[pair, i, 0] * scores[pair, i, 0]
            else:
                lean -= squares
        for k, total in enumerate((symmetric, skewed, lean, in_mean, overlap)):
            out[k, pair] = total


@cache
def _tail(kind: int) -> tuple[np.ndarray, np.ndarray]:
    return tail_table(np.append(_WEIGHTS[kind].repeat([1, 1, 3], axis=1), _LINEAR_WEIGHTS[kind]))


def judge_aimed(statistics: np.ndarray, is_skewed: np.ndarray) -> np.ndarray:
    """Return the surprise that those statistics give."""
    symmetric, skewed = (np.interp(statistics[kind], *_tail(kind)) for kind in (0, 1))
    return np.where(is_skewed, skewed, symmetric)
