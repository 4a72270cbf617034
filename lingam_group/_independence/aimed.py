"""The pair test, aimed at what a hidden cause does to the later innovation.

Given the earlier innovation, a hidden cause shifts the later one and widens it. Each of these moves
the later one's five features along one direction, which its own distribution gives. So most of the
evidence lies in two or three sums of the 24 products.
"""

from functools import cache

import numpy as np

from .._numeric.jit import kernel
from .._weights import AIMED
from .features import SHIFT, SKEWED_ABOVE, STRETCH, WIDENING, Features
from .tails import look_up, tail_table

# `AIMED` has 16 weights for symmetric pairs, and 16 for skewed ones. For each of the earlier
# variable's degrees 2 to 5 there are three: for the shift, the widening, and each of the three
# directions that are left. The last four are for the variable itself, against degrees 2 to 5.
_TIMES_COUNTED = [1, 1, 3] * 4 + [1] * 4


@kernel
def _aim(
    scores: np.ndarray,
    pairs: np.ndarray,
    skew: np.ndarray,
    moves: np.ndarray,
    both_weights: np.ndarray,
    tails: np.ndarray,
    out: np.ndarray,
) -> None:
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        kind = int(skew[a] + skew[b] > SKEWED_ABOVE)
        weights = both_weights[kind]
        statistic = lean = in_mean = overlap = total = 0.0
        for i in range(5):
            shift = widening = squares = 0.0
            for j in range(5):
                score = scores[pair, i, j]
                shift += score * moves[b, SHIFT, j]
                widening += score * moves[b, WIDENING, j]
                squares += score * score
                overlap += score * moves[a, STRETCH, i] * moves[b, STRETCH, j]
                if j and not i:
                    statistic += weights[11 + j] * score * score
            total += squares
            if i:
                shift, widening = shift * shift, widening * widening
                for k, part in enumerate((shift, widening, squares - shift - widening)):
                    statistic += weights[3 * (i - 1) + k] * part
                lean += shift - widening
                in_mean += scores[pair, i, 0] * scores[pair, i, 0]
            else:
                lean -= squares
        out[0, pair] = look_up(statistic, tails[kind])
        out[1, pair], out[2, pair], out[3, pair], out[4, pair] = lean, in_mean, overlap, total


@cache
def _tables(*weights: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    tails = [tail_table(np.repeat(of_kind, _TIMES_COUNTED)) for of_kind in weights]
    return np.array(weights), np.array(tails)


def aim(features: Features, pairs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return five numbers for each listed pair, from its z-scores.

    They are the neg_log_p; a lean, which is positive where the later innovation is shifted more
    than it is widened; the squares that lie in its mean; the part along both stretches; and the
    sum of all the squares.
    """
    results, tables = np.empty((5, len(pairs))), _tables(*map(tuple, AIMED.values()))
    _aim(scores, pairs, features.skew, features.moves, *tables, results)
    return results
