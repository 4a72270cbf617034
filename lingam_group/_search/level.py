"""Spending ``alpha`` on many pairs at once."""

import math

import numpy as np

from .._numeric.jit import kernel

# A linear hidden cause or loop nearly always leaves a regression edge, so edges get most of alpha.
_SHARE_FOR_EDGES = 0.9
# A pair far beyond its threshold says little about how many more lie just short of theirs, so it
# relaxes the others' thresholds less than a close call does.
_FAR_BEYOND = 15.0
_FAR_COUNTS_AS = 0.2


@kernel
def _excess(
    surprise: np.ndarray, suspicion: np.ndarray, is_pair: np.ndarray, alpha: float, out: np.ndarray
) -> None:
    size, total, n_pairs = len(out), 0.0, 0
    for a in range(size):
        for b in range(size):
            total, n_pairs = total + suspicion[a, b], n_pairs + is_pair[a, b]
    by_suspicion = _SHARE_FOR_EDGES / max(total, 1e-9)
    for_all = (1 - by_suspicion * total) / max(n_pairs, 1)
    for a in range(size):
        for b in range(size):
            share = by_suspicion * suspicion[a, b] + for_all
            out[a, b] = surprise[a, b] + math.log(alpha * share) if is_pair[a, b] else -np.inf


def beyond_own_bar(
    surprise: np.ndarray, suspicion: np.ndarray, is_pair: np.ndarray, alpha: float
) -> np.ndarray:
    """Return how far each [earlier, later] pair's surprise exceeds what its share of alpha asks.

    Most of ``alpha`` goes to the pairs by ``suspicion``, and the rest to all alike.
    """
    excess = np.empty(surprise.shape)
    _excess(surprise, np.ascontiguousarray(suspicion, float), is_pair, float(alpha), excess)
    return excess


def significant_pairs(
    surprise: np.ndarray, edges: np.ndarray, is_pair: np.ndarray, alpha: float
) -> np.ndarray:
    """Return the [earlier, later] pairs that are dependent, with most of alpha on the edges."""
    return step_up(beyond_own_bar(surprise, edges, is_pair, alpha))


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
