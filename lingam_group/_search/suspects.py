"""The default's search for ties, which looks hardest where a hidden cause or a loop would show.

Both join a variable to another's innovation, and not just to its value. The regressions then give
it the other's parents too, which a plain edge seldom does. Correlations are all that this reads,
so spending the level by it keeps the level.
"""

import numpy as np

from .._measures.aimed import AimedTests
from .._order.innovations import Regressions

_SEEN_Z = 2.0
_MOST_ELSEWHERE = 0.25  # the weight of all pairs without an edge, beside those with one
_CANCELS_BELOW = 3.0  # mean squared z-score
# Nats that each test pays for a chance with the other. The aimed one is the better for hidden
# causes, and the omnibus one for loops.
_AIMED_COST, _OMNIBUS_COST = 0.5, 1.0
_BESIDE_HIDDEN_CAUSES = 4.0  # surprise that ties a prime suspect, once hidden causes are known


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


def combined_surprise(omnibus: np.ndarray, aimed: AimedTests) -> np.ndarray:
    """Return the better of the two tests, less the price of trying both."""
    return np.maximum(aimed.surprise - _AIMED_COST, omnibus - _OMNIBUS_COST)


def with_further_suspects(
    tied: np.ndarray, surprise: np.ndarray, weights: np.ndarray, aimed: AimedTests
) -> np.ndarray:
    """Where hidden causes have been found, take less proof of more. A DAG never gets this far."""
    if not tied.any() or aimed.is_one_sided[tied].mean() < 0.5:
        return tied
    return tied | (weights > np.exp(_BESIDE_HIDDEN_CAUSES - surprise))
