"""Spending ``alpha`` on many pairs at once."""

import math

import numpy as np

# A linear hidden cause or loop nearly always leaves a regression edge, so edges get most of alpha.
_SHARE_FOR_EDGES = 0.9
# A pair far beyond its threshold says little about how many more lie just short of theirs, so it
# relaxes the others' thresholds less than a close call does.
_FAR_BEYOND = 15.0
_FAR_COUNTS_AS = 0.2


def shares_of_alpha(suspicion: np.ndarray, is_pair: np.ndarray) -> np.ndarray:
    """Give most of alpha to the [earlier, later] pairs by suspicion, and the rest to all."""
    weights = _SHARE_FOR_EDGES * suspicion / max(suspicion.sum(), 1e-9)
    return is_pair * (weights + (1 - weights.sum()) / max(np.count_nonzero(is_pair), 1))


def significant_pairs(
    surprise: np.ndarray, edges: np.ndarray, is_pair: np.ndarray, alpha: float
) -> np.ndarray:
    """Return the [earlier, later] pairs that are dependent, with most of alpha on the edges."""
    return step_up(beyond_own_bar(surprise, shares_of_alpha(edges, is_pair), alpha))


def beyond_own_bar(surprise: np.ndarray, weights: np.ndarray, alpha: float) -> np.ndarray:
    """Return how far each pair's surprise exceeds what its share ``weights`` of ``alpha`` asks."""
    is_pair = weights > 0
    excess = np.full(weights.shape, -np.inf)
    excess[is_pair] = surprise[is_pair] + np.log(alpha * weights[is_pair])
    return excess


def step_up(excess: np.ndarray) -> np.ndarray:
    """Return the dependent pairs, where each one found lowers the bars of the others.

    The rule is never more lenient than Benjamini and Hochberg's, so when all pairs are independent
    the chance of any finding is at most ``alpha``.
    """
    # Only a pair that comes within the greatest allowance can pass.
    ranked = excess[excess > -math.log(excess.size)].tolist()
    count, allowance = 0.0, 0.0
    for value in sorted(ranked, reverse=True):
        count += _FAR_COUNTS_AS if value > _FAR_BEYOND else 1
        if value > -(wider := math.log(max(count, 1))):
            allowance = wider
    return excess > -allowance
