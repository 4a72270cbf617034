"""The blocks of a graph that the user stated whole, and what is known inside them.

With edges as arcs one way and hidden causes as arcs both ways, the *blocks* are the strongly
connected components. The search decides only what the graph leaves open: the directions of its
undirected edges, and the places of the variables that it does not name. Those are *free*. A block
of them may take in one variable of the graph, but no more, since an edge could then be lost in it.

There are p variables, and every matrix is (p, p) and ``[to, from]``.
"""

import numpy as np

from .._data.prior import Prior
from .._numeric.graphs import flatten, ordered_components, reachability, same_block, submatrix
from .._numeric.mixed_graphs import Identified, identify_block
from .inside import SINGLE, Resolution, resolve_blocks
from .objections import with_blocks
from .search_rows import SearchRows
from .structure import Structure


def leaves_nothing_open(prior: Prior) -> bool:
    """Return whether a graph names every variable, and gives every edge its direction."""
    return prior.has_graph and bool(prior.is_in_graph.all()) and not prior.undirected.any()


def with_stated_blocks(searched: Structure, free: Structure, prior: Prior) -> Structure:
    """Return the graph's blocks, with the evidence of the ``free`` search.

    Where the graph leaves their order open, it is that of ``searched``.
    """
    is_free = ~prior.is_in_graph
    # A scale takes no other member. Its hidden causes are covariances of the path model.
    ties = prior.hidden & np.outer(~prior.is_item, ~prior.is_item)
    for items, _ in prior.blocks:
        ties[np.ix_(items, items)] = True

    # Sorting by the edges alone first lists the members of each block with their causes first.
    edges = prior.required & ~prior.undirected
    order = flatten(ordered_components(edges, flatten(searched.blocks)))
    is_alone = same_block(ordered_components(edges | ties, order)).sum(axis=1) == 0
    for block in searched.blocks:
        named = [member for member in block if not is_free[member]]
        members = [member for member in block if is_free[member]]
        if len(named) == 1 and is_alone[named[0]]:
            members = block
        ties[np.ix_(members, members)] = True
    blocks = ordered_components(edges | ties, order)
    return with_blocks(free, blocks)._replace(
        log_odds=searched.log_odds,
        tie_probability=np.where(prior.hidden, 1.0, free.tie_probability),
        is_alike=free.is_alike & is_free,
        is_item=free.is_item * is_free,
    )


def stated_blocks(blocks: list[list[int]], prior: Prior) -> list[list[int]]:
    """Return the blocks that a graph's loops and hidden causes make, apart from its scales."""
    if not prior.has_graph:
        return []
    is_stated = prior.is_in_graph & ~prior.is_item
    return [block for block in blocks if len(block) > 1 and is_stated[block].all()]


def identify_equations(blocks: list[list[int]], prior: Prior) -> dict[int, Identified | None]:
    """Return the regression that gives each equation of the `stated_blocks`, or None."""
    regressions: dict[int, Identified | None] = {}
    for block in stated_blocks(blocks, prior):
        edges = prior.required_along(flatten(blocks)) & prior.in_graph
        regressions |= identify_block(edges, prior.hidden, block)
    return regressions


def resolve_with_graph(
    rows: SearchRows, structure: Structure, prior: Prior, resolves: bool
) -> list[Resolution] | None:
    """Return the inside of each block, or None if neither a graph nor ``resolves`` asks for it."""
    blocks = structure.blocks
    stated = stated_blocks(blocks, prior)
    if not stated:
        return resolve_blocks(rows, structure, prior) if resolves else None

    regressions = identify_equations(blocks, prior)
    unidentified = [member for member, regression in regressions.items() if regression is None]
    edges = prior.required_along(flatten(blocks))
    is_on_loop = reachability(edges).diagonal()
    by_shape = None
    if resolves or is_on_loop[unidentified].any():
        by_shape = resolve_blocks(rows, structure, prior)

    resolutions = []
    for position, block in enumerate(blocks):
        found = None if by_shape is None else by_shape[position]
        if block in stated:
            is_open = np.isin(block, unidentified)
            hidden = submatrix(prior.hidden, block)
            resolutions.append(_resolve_stated(submatrix(edges, block), hidden, is_open, found))
        elif resolves and found is not None:
            resolutions.append(found)
        else:
            resolutions.append(_left_unresolved(len(block)))
    return resolutions


def _left_unresolved(n_members: int) -> Resolution:
    """Return the resolution of a block into which nobody looked."""
    if n_members == 1:
        return SINGLE
    unknown = np.where(np.eye(n_members), 0, np.nan)
    return Resolution("unresolved", unknown, unknown)


def _resolve_stated(
    edges: np.ndarray, hidden: np.ndarray, is_open: np.ndarray, by_shape: Resolution | None
) -> Resolution:
    """Return the equations of a stated block that no regression identifies.

    The matrices are among its members, and ``is_open`` marks those equations. The others are left
    at 0, for `_inference` to estimate. An open one is taken from the independent components,
    ``by_shape``, if those show the stated loop. Otherwise it is unknown, as to all the members that
    lead to it, since the part of its parents cannot be told from theirs.
    """
    is_ancestor = reachability(edges)
    kind = "hidden cause"
    if is_ancestor.diagonal().any():
        kind = "both" if hidden.any() else "feedback"

    if kind == "feedback" and by_shape is not None and by_shape.kind == "feedback":
        return by_shape._replace(coef=by_shape.coef * is_open[:, None], remark=None)
    is_unknown = is_ancestor & is_open[:, None] & ~np.eye(len(edges), dtype=bool)
    coef = np.where(is_unknown, np.nan, 0.0)
    return Resolution(kind, coef, coef)
