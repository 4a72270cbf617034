"""Holds a search to prior knowledge, without disturbing it by knowledge that it already fits.

True statements about unrelated variables, read as orders, can contradict each other. So the search
runs freely first, and is then bound only by the statements that its result breaks.

There are p variables, and every matrix is a boolean (p, p) ``[to, from]``. A *constraint* says that
``from`` must come before ``to``. A *block* is a set of variables that cannot be ordered, and a
*tie* a pair that holds one together.
"""

import numpy as np

from .._data.prior import Prior
from .._numeric.graphs import (
    block_labels,
    comes_after,
    component_labels,
    contract_nodes,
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

# The search is repeated at most so often, each time under more constraints.
MAX_ROUNDS = 8
# An edge with this squared t-statistic is too faint to keep, but still decides a free choice.
_FAINT_T_SQUARED = 2.5**2


def _edges(sample: Sample, blocks: list[list[int]], critical: float | None = None) -> np.ndarray:
    """Return the clear coefficients of each variable on all those listed before it."""
    return regress_along(sample, flatten(blocks), critical=critical).edges


def initial_constraints(prior: Prior, shown: np.ndarray | None) -> np.ndarray:
    """Return the constraints of the first search.

    The orders that experiments have ``shown`` are of related variables, so they bind at once.
    """
    if shown is None:
        return np.zeros_like(prior.paths)
    return reachability(shown & prior.constraints)


def _breaks_stated_order(structure: Structure, edges: np.ndarray, prior: Prior) -> bool:
    """Return whether the orders that ``prior`` states contradict the blocks or the edges."""
    in_same_block = same_block(structure.blocks)
    arcs = edges | in_same_block | (prior.paths & prior.paths.T)
    if component_labels(arcs | prior.constraints).max() < component_labels(arcs).max():
        return True  # the stated orders would close a new cycle
    # Inside a block the order is mostly arbitrary, but under misfit it may be what ties it.
    if structure.misfit.is_clear:
        binding = prior.constraints
    else:
        binding = np.outer(~prior.is_exogenous, prior.is_exogenous)
    return bool((binding & in_same_block & ~comes_after(flatten(structure.blocks))).any())


def _forbidden_effects(structure: Structure, edges: np.ndarray, prior: Prior) -> np.ndarray:
    """Return the paths and edges that ``prior`` forbids, and that could be turned round."""
    blocks = structure.blocks
    # An edge into a later member of a block may only reflect a hidden cause.
    is_first = np.isin(np.arange(len(edges)), [block[0] for block in blocks])
    causal = edges & is_first[:, None]
    has_path = reachability(causal)
    has_longer_path = causal.astype(np.float32) @ has_path > 0
    # An edge into a block may also stand for a path through another of its members.
    is_no_edge = prior.no_edges & ~prior.allowed_in_reduced_form(blocks)
    is_forbidden = (has_path & prior.no_paths) | (causal & is_no_edge & ~has_longer_path)
    if structure.misfit.is_clear:  # then a sink that was listed too early may be what ties a block
        is_sink = (prior.no_paths | np.eye(len(edges), dtype=bool)).all(axis=0)
        is_forbidden |= edges & same_block(blocks) & is_sink
    can_turn = ~prior.no_paths.T & (prior.allowed.T | ~causal) & ~prior.constraints
    return is_forbidden & can_turn


def with_broken_statements(
    constraints: np.ndarray, structure: Structure, sample: Sample, prior: Prior
) -> np.ndarray:
    """Return the constraints, with those added that would mend what ``structure`` breaks."""
    edges = _edges(sample, structure.blocks)
    has_unused = (prior.constraints & ~constraints).any()
    if has_unused and _breaks_stated_order(structure, edges, prior):
        return prior.constraints

    broken = _forbidden_effects(structure, edges, prior)
    if has_unused and broken.any():
        constraints = prior.constraints
    strongest_first = np.argsort(-np.abs(sample.correlation)[broken])
    for target, source in np.argwhere(broken)[strongest_first]:
        constraints = with_constraint(constraints, earlier=target, later=source)
    return constraints


def conform_to_knowledge(
    structure: Structure, constraints: np.ndarray, sample: Sample, prior: Prior
) -> Structure:
    """Take exogenous variables out of blocks, join known loops, and list all in the known order.

    ``constraints`` are those under which ``structure`` was found.
    """
    edges = _edges(sample, structure.blocks)
    structure = _with_exogenous_apart(structure, edges, prior.is_exogenous)
    blocks = _in_known_order(structure.blocks, edges, constraints, sample, prior)
    return structure._replace(blocks=blocks)


def relist(structure: Structure, sample: Sample, prior: Prior) -> Structure:
    """List the blocks in the known order again, after some were split or joined."""
    if prior.is_empty:
        return structure
    edges = _edges(sample, structure.blocks) & ~prior.constraints.T
    blocks = _in_known_order(structure.blocks, edges, np.zeros_like(edges), sample, prior)
    return structure._replace(blocks=blocks)


def _with_exogenous_apart(
    structure: Structure, edges: np.ndarray, is_exogenous: np.ndarray
) -> Structure:
    """Drop each tie between an exogenous variable and one that is not."""
    in_same_block = same_block(structure.blocks)
    is_mixed = is_exogenous[:, None] != is_exogenous
    if not (in_same_block & is_mixed).any():
        return structure

    links = np.zeros_like(in_same_block)
    kept = []
    dropped = []
    for tie in structure.ties:
        members = tie.first + tie.second
        links[np.ix_(members, members)] = True
        if not submatrix(is_mixed, members).any():
            kept.append(tie)
            continue
        if len(members) > 2:
            # The exhaustive search ties two sets. One pair stands for them among the dropped ties,
            # and the rest of the sets stay tied.
            exogenous = members[is_exogenous[members].argmax()]
            endogenous = members[is_exogenous[members].argmin()]
            members = [exogenous, endogenous]
            first = [variable for variable in tie.first if not is_exogenous[variable]]
            second = [variable for variable in tie.second if not is_exogenous[variable]]
            if first and second:
                kept.append(Tie(first, second, tie.evidence))
        dropped.append((*members, *tie.evidence, Reason.PRIOR_KNOWLEDGE, tie.probability))

    # Only a block that held an exogenous variable has any reason to come apart.
    is_untouched = ~(in_same_block & is_mixed).any(axis=1)
    links = (links | (in_same_block & is_untouched[:, None])) & ~is_mixed
    return structure._replace(
        blocks=ordered_components(edges | links, flatten(structure.blocks)),
        ties=kept,
        dropped=np.append(structure.dropped, np.array(dropped, DROPPED_TIE)),
    )


def _in_known_order(
    blocks: list[list[int]], edges: np.ndarray, used: np.ndarray, sample: Sample, prior: Prior
) -> list[list[int]]:
    """Join the known loops, and list the blocks and their members as the knowledge has them.

    The edges leave the order of unrelated blocks free. That freedom goes, by falling priority, to
    the stated orders, the constraints that were ``used``, sinks last, faint edges, and the pairs of
    which only one may act on the other.
    """
    order = flatten(blocks)
    acts_on_none = (prior.no_paths | np.eye(len(order), dtype=bool)).all(axis=0)
    is_sink = acts_on_none & ~prior.is_exogenous
    arcs = edges | same_block(blocks) | prior.paths | (used & is_sink[:, None])
    sinks_last = np.outer(is_sink, ~is_sink)
    faint_edges = _edges(sample, blocks, _FAINT_T_SQUARED) & prior.allowed
    one_way = prior.no_paths.T & ~prior.no_paths
    among_blocks = [arcs, prior.constraints, used, sinks_last, faint_edges, one_way]
    within_a_block = [prior.constraints, used, sinks_last, one_way]

    blocks = ordered_components(arcs, order)
    labels = block_labels(blocks)
    listed = []
    for position in order_by_priority([contract_nodes(pairs, labels) for pairs in among_blocks]):
        block = blocks[position]
        if len(block) > 1:
            inner_order = order_by_priority([submatrix(pairs, block) for pairs in within_a_block])
            block = np.take(block, inner_order).tolist()
        listed.append(block)
    return listed
