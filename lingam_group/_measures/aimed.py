"""The pair test, aimed at what a hidden cause does to the later innovation.

Given the earlier innovation, a hidden cause shifts the later one and widens it. Each of these moves
the later one's five features along one direction, which its own distribution gives. So most of the
evidence lies in two or three sums of the 24 products.
"""

from functools import cache

import numpy as np

from .._numeric.jit import kernel
from .._weights import AIMED
from .features import SHIFT, STRETCH, WIDENING
from .tails import tail_table

# `AIMED` has 16 weights for symmetric pairs, and 16 for skewed ones. For each of the earlier
# variable's degrees 2 to 5 there are three: for the shift, the widening, and each of the three
# directions that are left. The last four are for the variable itself, against degrees 2 to 5.
_TIMES_COUNTED = [1, 1, 3] * 4 + [1] * 4


@kernel
def _aim(
    scores: np.ndarray, pairs: np.ndarray, moves: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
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
                    symmetric += weights[0, 11 + j] * score * score
                    skewed += weights[1, 11 + j] * score * score
            if i:
                parts = (
                    shift * shift,
                    widening * widening,
                    squares - shift * shift - widening * widening,
                )
                for k in range(3):
                    symmetric += weights[0, 3 * (i - 1) + k] * parts[k]
                    skewed += weights[1, 3 * (i - 1) + k] * parts[k]
                lean += parts[0] - parts[1]
                in_mean += scores[pair, i, 0] * scores[pair, i, 0]
            else:
                lean -= squares
        for k, total in enumerate((symmetric, skewed, lean, in_mean, overlap)):
            out[k, pair] = total


def aim(scores: np.ndarray, pairs: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return five sums for each pair, given its z-scores and each variable's `Features.moves`.

    They are the two statistics; a lean, which is positive where the later innovation is shifted
    more than it is widened; the squares that lie in its mean; and the part along both stretches.
    """
    _aim(scores, pairs, moves, np.array([*AIMED.values()]), sums := np.empty((5, len(pairs))))
    return sums


@cache
def _tail(*weights: float) -> tuple[np.ndarray, np.ndarray]:
    return tail_table(np.repeat(weights, _TIMES_COUNTED))


def judge_aimed(statistics: np.ndarray, is_skewed: np.ndarray) -> np.ndarray:
    """Return the surprise that those statistics give."""
    symmetric, skewed = (
        np.interp(own, *_tail(*weights))
        for own, weights in zip(statistics, AIMED.values(), strict=False)
    )
    return np.where(is_skewed, skewed, symmetric)
