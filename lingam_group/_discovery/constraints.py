"""Holding a search to prior knowledge, without disturbing it by knowledge that it already fits.

True statements about unrelated variables, read as orders, can contradict each other. So the search
runs freely first, and is bound only by the statements that its result breaks. Matrices are
[to, from].
"""

from collections.abc import Callable

import numpy as np

from .._data.prior import Prior
from .._numeric.graphs import (
    between_sets,
    block_labels,
    comes_after,
    component_labels,
    flatten,
    ordered_components,
    reachability,
    same_block,
    submatrix,
)
from .._numeric.sample import Sample
from .climb import order_by_priority, with_constraint
from .innovations import regress_along
from .pair_test import Tie
from .structure import Structure
from .tested_order import DROPPED_TIE, Reason

_MOST_ROUNDS = 8
_FAINT_EDGE = 2.5**2  # squared t-statistic


def _edges(sample: Sample, blocks: list[list[int]], critical: float | None = None) -> np.ndarray:
    return regress_along(sample, flatten(blocks), critical=critical).edges


def obeying_knowledge(
    attempt: Callable[[np.ndarray | None], Structure],
    sample: Sample,
    prior: Prior,
    shown: np.ndarray | None = None,
) -> Structure:
    """Run ``attempt`` with more and more constraints, until the knowledge holds.

    The orders that experiments have ``shown`` are of related variables, and bind from the start.
    """
    if prior.is_empty:
        return attempt(None)
    constraints = (
        np.zeros_like(prior.paths) if shown is None else reachability(shown & prior.constraints)
    )
    for _ in range(_MOST_ROUNDS):
        structure, used = attempt(constraints if constraints.any() else None), constraints
        edges = _edges(sample, structure.blocks)
        constraints = _mending(used, structure, edges, sample, prior)
        if (used == constraints).all():
            break
    structure = _with_exogenous_apart(structure, edges, prior.is_exogenous)
    return structure._replace(blocks=_listed(structure.blocks, edges, used, sample, prior))


def relisted(structure: Structure, sample: Sample, prior: Prior) -> Structure:
    """List blocks that were changed since, as the knowledge has them."""
    if prior.is_empty:
        return structure
    edges = _edges(sample, structure.blocks) & ~prior.constraints.T
    blocks = _listed(structure.blocks, edges, np.zeros_like(edges), sample, prior)
    return structure._replace(blocks=blocks)


def _mending(
    constraints: np.ndarray, structure: Structure, edges: np.ndarray, sample: Sample, prior: Prior
) -> np.ndarray:
    """Return the constraints, with those added that would mend what the structure breaks."""
    blocks, stated, mates = structure.blocks, prior.constraints, same_block(structure.blocks)
    has_unused = (stated & ~constraints).any()
    joined = edges | mates | (prior.paths & prior.paths.T)
    makes_a_cycle = component_labels(joined | stated).max() < component_labels(joined).max()
    # Inside a block the order is mostly arbitrary, but under misfit it may be what ties it.
    firm = (
        stated if structure.misfit.is_clear else np.outer(~prior.is_exogenous, prior.is_exogenous)
    )
    if has_unused and (makes_a_cycle or (firm & mates & ~comes_after(flatten(blocks))).any()):
        return stated

    # An edge into a later member of a block may only reflect a hidden cause.
    is_first = np.isin(np.arange(len(edges)), [block[0] for block in blocks])
    plain = edges & is_first[:, None]
    reaches = reachability(plain)
    is_detour = plain.astype(np.float32) @ reaches > 0
    # An edge into a block may also stand for a path through another of its members.
    is_denied = prior.no_edges & ~prior.allowed_between(blocks)
    broken = (reaches & prior.no_paths) | (plain & is_denied & ~is_detour)
    broken &= ~prior.no_paths.T & (prior.allowed.T | ~plain) & ~stated
    if broken.any() and has_unused:
        constraints = stated
    strongest_first = np.argsort(-np.abs(sample.correlation)[broken])
    for target, source in np.argwhere(broken)[strongest_first]:
        constraints = with_constraint(constraints, earlier=target, later=source)
    return constraints


def _with_exogenous_apart(
    structure: Structure, edges: np.ndarray, is_exogenous: np.ndarray
) -> Structure:
    """Drop each tie between an exogenous variable and one that is not."""
    mates, crosses = same_block(structure.blocks), is_exogenous[:, None] != is_exogenous
    if not (mates & crosses).any():
        return structure
    links, kept, dropped = np.zeros_like(mates), [], []
    for tie in structure.ties:
        members = tie.first + tie.second
        links[np.ix_(members, members)] = True
        if not submatrix(crosses, members).any():
            kept.append(tie)
            continue
        if len(members) > 2:  # a refused cut speaks of its block as a whole
            members = [
                members[is_exogenous[members].argmax()],
                members[is_exogenous[members].argmin()],
            ]
            first, second = (
                [v for v in side if not is_exogenous[v]] for side in (tie.first, tie.second)
            )
            if first and second:
                kept.append(Tie(first, second, tie.evidence))
        dropped.append((*members, *tie.evidence, Reason.PRIOR_KNOWLEDGE, tie.probability))
    # Only a block that held an exogenous variable has any reason to come apart.
    is_untouched = ~(mates & crosses).any(axis=1)
    links = (links | (mates & is_untouched[:, None])) & ~crosses
    return structure._replace(
        blocks=ordered_components(edges | links, flatten(structure.blocks)),
        ties=kept,
        dropped=np.append(structure.dropped, np.array(dropped, DROPPED_TIE)),
    )


def _listed(
    blocks: list[list[int]], edges: np.ndarray, used: np.ndarray, sample: Sample, prior: Prior
) -> list[list[int]]:
    """Join known loops, and list blocks and their members as the knowledge has them."""
    order, stated = flatten(blocks), prior.constraints
    is_sink = (prior.no_paths | np.eye(len(order), dtype=bool)).all(axis=0) & ~prior.is_exogenous
    arcs = edges | same_block(blocks) | prior.paths | (used & is_sink[:, None])
    faint = _edges(sample, blocks, _FAINT_EDGE) & prior.allowed
    sinks_last, cannot_be_reversed = np.outer(is_sink, ~is_sink), prior.no_paths.T & ~prior.no_paths
    blocks = ordered_components(arcs, order)
    labels, listed = block_labels(blocks), []
    priorities = arcs, stated, used, sinks_last, faint, cannot_be_reversed
    for position in order_by_priority([between_sets(pairs, labels) for pairs in priorities]):
        block = blocks[position]
        if len(block) > 1:
            inside = [
                submatrix(pairs, block) for pairs in (stated, used, sinks_last, cannot_be_reversed)
            ]
            block = np.take(block, order_by_priority(inside)).tolist()
        listed.append(block)
    return listed
