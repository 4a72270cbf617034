"""The default's search for ties, which looks hardest where a hidden cause or a loop would show.

Both join a variable to another's innovation, and not just to its value. The regressions then give
it the other's parents too, which a plain edge seldom does. Correlations are all that this reads,
so spending the level by it keeps the level.
"""

from typing import NamedTuple

import numpy as np

from .._measures.aimed import AimedTests
from .._order.innovations import Regressions
from .level import step_up

_SEEN_Z = 2.0
_MOST_ELSEWHERE = 0.25  # the weight of all pairs without an edge, beside those with one
_CANCELS_BELOW = 3.0  # mean squared z-score
# Nats that each test pays for a chance with the other. The aimed one is the better for hidden
# causes, and the omnibus one for loops.
_AIMED_COST, _OMNIBUS_COST = 0.5, 1.0
_RELATED_Z = 2.5


class Keen(NamedTuple):
    """What this search knows of each [earlier, later] pair."""

    tied: np.ndarray
    surprise: np.ndarray
    suspicion: np.ndarray
    is_related: np.ndarray  # by a slope that may be too faint for an edge
    is_one_sided: np.ndarray


def suspicion(found: Regressions) -> np.ndarray:
    """Return how likely a tie is between each [earlier, later] pair, up to a factor."""
    edges, counts = found.edges, found.edges.sum(axis=0)
    weights = np.where(edges, 0.02, 0.002)
    if found.slopes is not None and found.precisions is not None:
        slopes, precisions = found.slopes, found.precisions
        parents = edges.T.astype(float)
        own, is_unseen = parents * slopes, slopes**2 * precisions < _SEEN_Z**2
        is_covered = (parents @ is_unseen.T == 0) & (counts > 0)[:, None]
        # Weighted sums over the earlier variable's parents, of its slopes and the later one's.
        cross, square = own @ (slopes * precisions).T, own**2 @ precisions.T
        left = parents @ (slopes**2 * precisions).T + slopes.T * (2 * cross + slopes.T * square)
        cancels = left < _CANCELS_BELOW * counts[:, None]
        weights[is_covered & ~edges] = 0.02
        weights[edges & (cross**2 > 9 * square)] = 0.1
        weights[edges & (counts == 0)[:, None]] = 0.25
        weights[edges & is_covered] = 0.4
        weights[edges & is_covered & (cancels | (counts > 1)[:, None])] = 1.0
    else:  # the parents were chosen, and chance leaves some out
        n_shared = edges.T.astype(np.float32) @ edges
        weights[edges & (counts == 0)[:, None]] = 0.1
        weights[edges & (n_shared > 0)] = 0.4
    weights = np.triu(weights, 1)
    elsewhere = weights[~edges].sum()
    if edges.any() and elsewhere > _MOST_ELSEWHERE * weights[edges].sum():
        weights[~edges] *= _MOST_ELSEWHERE * weights[edges].sum() / elsewhere
    return weights


def keen_search(found: Regressions, omnibus: np.ndarray, aimed: AimedTests, alpha: float) -> Keen:
    """Judge each pair by the better of two tests, with ``alpha`` shared out by suspicion."""
    weights = suspicion(found)
    surprise = np.maximum(aimed.surprise - _AIMED_COST, omnibus - _OMNIBUS_COST)
    tied = step_up(surprise, weights / max(weights.sum(), 1e-9), alpha)
    is_related = found.edges
    if found.slopes is not None and found.precisions is not None:
        is_related = (found.slopes**2 * found.precisions).T > _RELATED_Z**2
    return Keen(tied, surprise, weights, is_related, aimed.is_one_sided)
