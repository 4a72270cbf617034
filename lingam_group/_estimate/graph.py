"""What follows from the edges alone: ancestors, and effects along paths."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from .._fit import Fit
from .._input.prior import Prior
from .._numeric.graphs import ancestor_blocks, flatten, reachability, same_block
from .._numeric.sample import Sample
from .._order.regressions import regress_along
from .._prepare.rows import Rows

_RELATED_Z = 3.3


def clear_ancestors(sample: Sample, blocks: list[list[int]], adjacency: np.ndarray) -> np.ndarray:
    """Return whether one variable's block descends from another's, by edges that pass a t-test.

    A chance edge, which ``pruning="none"`` always leaves, should not relate two blocks.
    """
    order = flatten(blocks)
    clear = regress_along(sample, order).edges
    return ancestor_blocks(clear, blocks) & ancestor_blocks(adjacency != 0, blocks)


def related_without_an_edge(rows: Rows, blocks: list[list[int]], prior: Prior) -> list[list[int]]:
    """Return the pairs that are related though no edge may join them, as by a hidden cause."""
    if prior.is_empty:
        return []
    sample = rows.shrunk.sample.select(rows.columns.argsort().tolist())
    order, allowed = flatten(blocks), prior.allowed_between(blocks)
    related = regress_along(sample, order).edges & ~same_block(blocks)
    z = np.abs(sample.correlation) * math.sqrt(sample.n_rows)
    roots = np.triu(np.outer(prior.is_exogenous, prior.is_exogenous) & (z > _RELATED_Z), 1)
    return np.argwhere((related & ~allowed & ~(roots | roots.T)).T | roots).tolist()


def inert_members(blocks: list[list[int]], prior: Prior) -> list[int]:
    """Return the members of blocks from which prior knowledge allows no edge to any mate."""
    if prior.is_empty:
        return []
    shared = (block for block in blocks if len(block) > 1)
    return [v for block in shared for v in block if not prior.allowed[block, v].any()]


def _unidentified(fit: Fit, source: int) -> np.ndarray:
    """Return the targets that ``source`` may reach along an edge of unknown weight."""
    unknown = fit.unknown_pairs()
    reached = unknown[source] & (source not in fit.exogenous + fit.inert)
    arcs = (fit.known_weights() != 0) | unknown
    arcs[source] = False  # setting the source cuts the edges into it
    while (more := arcs[:, reached].any(axis=1) & ~reached).any():
        reached = reached | more
    return reached


def path_effects(fit: Fit) -> np.ndarray:
    """Return the effect of setting each variable, summed over paths; NaN if not identified."""
    effects = _along_paths(fit)
    return effects if fit.no_paths is None else np.where(fit.no_paths, 0.0, effects)


def products_along_paths(fit: Fit) -> np.ndarray:
    """Return the effects along the edges that are known, as if there were no others."""
    weights, identity = fit.known_weights(), np.eye(len(fit.names))
    units = fit.scales[:, None] / fit.scales
    responses = np.linalg.inv(identity - weights / units)
    # Setting a variable also stops its own change from coming back to it through a loop.
    return responses / responses.diagonal() * units * (reachability(weights != 0) & (identity == 0))


def _along_paths(fit: Fit) -> np.ndarray:
    weights, identity = np.nan_to_num(fit.adjacency), np.eye(len(fit.names))
    if fit.kinds is None:
        # Substitution, unlike a general inverse, leaves exact zeros where there is no path.
        in_order, effects = np.ix_(fit.order, fit.order), np.empty_like(weights)
        effects[in_order] = solve_triangular(identity - weights[in_order], identity, lower=True)
        effects -= identity
        is_reached = same_block(fit.blocks) | ancestor_blocks(weights != 0, fit.blocks)
        is_open = same_block(fit.blocks).sum(axis=0) > 0
        is_open[fit.exogenous + fit.inert] = False
        return np.where(is_reached & is_open, np.nan, effects)
    effects = products_along_paths(fit)
    for source in np.flatnonzero(fit.unknown_pairs().any(axis=0)):
        effects[_unidentified(fit, source), source] = np.nan
    return effects


def path_error(fit: Fit, source: int, target: int) -> float:
    """Return the standard error of such an effect by the delta method, weight by weight."""
    weights = fit.known_weights().copy()
    weights[source] = 0
    units = fit.scales[:, None] / fit.scales
    responses = np.linalg.inv(np.eye(len(weights)) - weights / units) * units
    reaches = reachability(weights != 0) | np.eye(len(weights), dtype=bool)
    on_the_way = (weights != 0) & np.outer(reaches[target], reaches[:, source])
    slopes = np.outer(responses[target], responses[:, source])[on_the_way]
    return (
        math.nan if fit.errors is None else float(np.linalg.norm(slopes * fit.errors[on_the_way]))
    )
