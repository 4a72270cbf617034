"""Spending ``alpha`` on many pairs at once: a weighted Bonferroni bound, stepped up."""

import math

import numpy as np

# A linear hidden cause or loop nearly always leaves a regression edge, so edges get most of alpha.
_SHARE_FOR_EDGES = 0.9
# A pair far beyond its threshold says little about how many more lie just short of theirs, so it
# relaxes the others' thresholds less than a close call does.
_FAR_BEYOND = 15.0
_FAR_COUNTS_AS = 0.2


def significant_pairs(
    neg_log_p: np.ndarray, weights: np.ndarray, is_pair: np.ndarray, alpha: float
) -> np.ndarray:
    """Return the pairs that are dependent, where each one found lowers the bars of the others.

    Most of ``alpha`` goes to the pairs by their ``weights``, and the rest to all alike. The rule is
    never more lenient than Benjamini and Hochberg's, so when all pairs are independent the chance
    of any finding is at most ``alpha``.
    """
    total = weights.sum()
    by_weight = _SHARE_FOR_EDGES / max(total, 1e-9)
    shares = by_weight * weights + (1 - by_weight * total) / max(np.count_nonzero(is_pair), 1)
    excess = np.where(is_pair, neg_log_p + np.log(alpha * shares), -np.inf)

    # Only a pair that comes within the greatest allowance can pass.
    count, allowance = 0.0, 0.0
    for value in sorted(excess[excess > -math.log(excess.size)].tolist(), reverse=True):
        count += _FAR_COUNTS_AS if value > _FAR_BEYOND else 1
        if value > -math.log(max(count, 1)):
            allowance = math.log(max(count, 1))
    return excess > -allowance
