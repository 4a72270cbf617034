"""Ties that need less proof once others are known. A DAG seldom gets this far."""

import math

import numpy as np
from scipy.special import gammainccinv

from .._numeric.graphs import component_labels, reachability
from .level import step_up
from .suspects import Keen

_BESIDE_HIDDEN_CAUSES = 4.0  # surprise that ties a prime suspect
_PRIME = 0.4  # suspicion
_FEWEST_TIES, _FEWEST_EDGES = 3, 4
_CROWD_Z = 3.0
_CROWD_LEVEL = 30  # times alpha: the share of a crowd's ties that may be false


def _beside_hidden_causes(keen: Keen) -> np.ndarray:
    """Where most ties look like hidden causes, expect more."""
    has_hidden_causes = keen.is_one_sided[keen.tied].mean() >= 0.5
    return has_hidden_causes & (keen.suspicion > np.exp(_BESIDE_HIDDEN_CAUSES - keen.surprise))


def _crowd(keen: Keen, edges: np.ndarray, alpha: float) -> np.ndarray:
    """With few rows, many prime suspects fall just short. Misfit would show on other edges too."""
    is_prime = edges & (keen.suspicion >= _PRIME)
    prime, rest = (keen.surprise[pairs].clip(0, 4) for pairs in (is_prime, edges & ~is_prime))
    if keen.tied.sum() >= _FEWEST_TIES and min(len(prime), len(rest)) >= _FEWEST_EDGES:
        error = max(rest.std(), 0.9) * math.sqrt(1 / len(prime) + 1 / len(rest))
        if prime.mean() - rest.mean() > _CROWD_Z * error:
            return step_up(keen.surprise, is_prime / len(prime), min(_CROWD_LEVEL * alpha, 0.5))
    return np.zeros_like(edges)


def _last_members(keen: Keen, labels: np.ndarray, alpha: float) -> np.ndarray:
    """Pool, by Fisher's method, the tests of each variable that has slopes on all of a block.

    The last member of a block has those slopes, and its dependence is spread over the others.
    """
    sizes, ties = np.bincount(labels), np.zeros_like(keen.tied)
    is_single = sizes[labels] == 1
    for label in np.flatnonzero(sizes > 1):
        block = np.flatnonzero(labels == label)
        for suspect in np.flatnonzero(keen.is_related[block].all(axis=0) & is_single):
            surprise = keen.surprise[block, suspect]
            if surprise.sum() > gammainccinv(len(block), alpha):
                ties[block[surprise.argmax()], suspect] = True
    return ties


def _are_near(pairs: np.ndarray, arcs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the pairs with at most one variable between them, which their block would take in."""
    if not pairs.any():
        return pairs
    reaches, near = reachability(arcs), pairs.copy()
    for a, b in np.argwhere(pairs):
        is_between = reaches[a] & reaches[:, b] & (labels != labels[a]) & (labels != labels[b])
        near[a, b] = is_between.sum() <= 1
    return near


def with_further_ties(keen: Keen, edges: np.ndarray, alpha: float) -> np.ndarray:
    """Return the search's [earlier, later] ties, and those that they make likely."""
    if not keen.tied.any():
        return keen.tied
    arcs = edges | keen.tied | keen.tied.T
    labels = component_labels(arcs)
    further = _beside_hidden_causes(keen) | _crowd(keen, edges & (labels[:, None] != labels), alpha)
    further |= _last_members(keen, labels, alpha)
    return keen.tied | _are_near(further & ~keen.tied, arcs, labels)
