"""Which regression identifies an equation of a given linear model with hidden causes or loops.

The model is ``x = B x + e``. The graph says which entries of B may be nonzero, and which pairs of
disturbances may correlate; such nodes are *siblings*. `identify_block` tries three ways:

1. Least squares, if no parent descends from the node or from one of its siblings.
2. Two-stage least squares, with the nodes that descend from neither as instruments, if they meet
   the rank condition.
3. Least squares with further regressors that absorb the hidden causes, as in the front-door graph.
   They are the node's *district* among its ancestors, which is all that chains of siblings join to
   it, and that district's parents (Tian and Pearl, 2002).

These are sufficient and not necessary: the half-trek criterion identifies a few equations more.
Matrices are boolean, of shape (n_nodes, n_nodes), and indexed [to, from].
"""

from typing import NamedTuple

import numpy as np

from .graphs import reachability, submatrix

# A first-stage coefficient of the generic model that is smaller is an exact 0, but for rounding.
_ROUNDING = 1e-10


class Identified(NamedTuple):
    """The regression that gives one equation. With only ``parents``, it is plain least squares."""

    parents: list[int]
    treatments: tuple[int, ...] = ()  # the parents that need instruments
    instruments: tuple[int, ...] = ()  # none of them is a parent
    # Further regressors, with which only the coefficients of the parents in the block are right.
    adjusted: tuple[int, ...] = ()
    # For least squares, the members of the block that are uncorrelated with its residual.
    uncorrelated: tuple[int, ...] = ()


def identify_block(
    edges: np.ndarray, siblings: np.ndarray, block: list[int]
) -> dict[int, Identified | None]:
    """Return the regression for each member of a block, or None where none was found.

    The block's disturbances must be independent of its parents outside. Nothing is assumed of how
    those are related to each other.
    """
    outside = np.setdiff1d(edges[block].nonzero()[1], block).tolist()
    nodes = np.array([*outside, *block])
    is_outside = np.arange(len(nodes)) < len(outside)
    local_edges = submatrix(edges, nodes) & ~is_outside[:, None]
    local_siblings = submatrix(siblings, nodes) | np.outer(is_outside, is_outside)
    covariance = _generic_covariance(local_edges, local_siblings)
    is_ancestor = reachability(local_edges)

    regressions: dict[int, Identified | None] = {}
    for target, member in enumerate(block, start=len(outside)):
        is_parent = local_edges[target]
        is_source = local_siblings[target] | (np.arange(len(nodes)) == target)
        is_correlated = is_source | is_ancestor[:, is_source].any(axis=1)  # with its disturbance
        parents = nodes[is_parent].tolist()
        treatments = tuple(nodes[is_parent & is_correlated].tolist())
        if not treatments:
            uncorrelated = tuple(nodes[~is_correlated & ~is_outside].tolist())
            regressions[member] = Identified(parents, uncorrelated=uncorrelated)
            continue
        is_instrument = _instruments(covariance, is_parent, is_correlated)
        is_adjusted = _district_and_parents(local_edges, local_siblings, is_ancestor, target)
        if is_instrument.any():
            instruments = tuple(nodes[is_instrument].tolist())
            regressions[member] = Identified(parents, treatments, instruments)
        elif is_ancestor[target, target] or (is_adjusted & is_parent & ~is_outside).any():
            regressions[member] = None
        else:
            adjusted = tuple(nodes[is_adjusted & ~is_parent].tolist())
            uncorrelated = tuple(nodes[is_ancestor[target] & ~is_outside].tolist())
            regressions[member] = Identified(parents, adjusted=adjusted, uncorrelated=uncorrelated)
    return regressions


def _generic_covariance(edges: np.ndarray, siblings: np.ndarray) -> np.ndarray:
    """Return the nodes' covariance under arbitrary weights, in which nothing cancels by chance.

    The rows of B sum to less than 1, and the disturbances' covariance is diagonally dominant. So
    any loop is stable, and the result is positive definite.
    """
    rng = np.random.default_rng(0)
    n_parents = np.maximum(edges.sum(axis=1, keepdims=True), 1)
    coef = edges * rng.uniform(0.5, 0.95, edges.shape) / n_parents
    noise = np.triu(siblings * rng.uniform(0.5, 1, edges.shape), 1)
    noise += noise.T
    noise += np.diag(noise.sum(axis=1) + 1)
    mixing = np.linalg.inv(np.eye(len(edges)) - coef)
    return mixing @ noise @ mixing.T


def _instruments(
    covariance: np.ndarray, is_parent: np.ndarray, is_correlated: np.ndarray
) -> np.ndarray:
    """Return the nodes that enter the first stage and are no parents; none if they are too few.

    The masks have shape (n_nodes,). ``is_correlated`` is with the equation's disturbance.
    """
    exogenous = np.flatnonzero(~is_correlated)
    treatments = np.flatnonzero(is_parent & is_correlated)
    first_stage = np.zeros((len(covariance), len(treatments)))
    first_stage[exogenous] = np.linalg.solve(
        submatrix(covariance, exogenous), covariance[np.ix_(exogenous, treatments)]
    )
    first_stage[is_parent] = 0
    has_full_rank = np.linalg.matrix_rank(first_stage, _ROUNDING) == len(treatments)
    return (np.abs(first_stage) > _ROUNDING).any(axis=1) & has_full_rank


def _district_and_parents(
    edges: np.ndarray, siblings: np.ndarray, is_ancestor: np.ndarray, target: int
) -> np.ndarray:
    """Return the ancestors of ``target`` that predict its disturbance, shape (n_nodes,)."""
    in_district = reachability(siblings & is_ancestor[target])[target]
    in_district[target] = False
    return in_district | edges[in_district].any(axis=0)
