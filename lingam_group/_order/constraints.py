"""Orders that keep constraints. A constraint [b, a] says that a comes before b."""

import numpy as np

from .._numeric.graphs import component_labels, positions_in, reachability, topological_order


def as_matrix(constraints: np.ndarray | None, size: int) -> np.ndarray:
    """Return the constraints as the kernels take them."""
    if constraints is None:
        return np.zeros((size, size), bool)
    return np.ascontiguousarray(constraints)


def obeying(order: list[int], constraints: np.ndarray | None) -> list[int]:
    """Return the nearest order that keeps the constraints."""
    return order if constraints is None else topological_order(constraints, positions_in(order))


def with_constraint(constraints: np.ndarray, earlier: int, later: int) -> np.ndarray:
    """Add one to constraints that are transitively closed, unless they hold its reverse."""
    if constraints[earlier, later]:
        return constraints
    before, after = constraints[earlier].copy(), constraints[:, later].copy()
    before[earlier] = after[later] = True
    return constraints | np.outer(after, before)


def order_by_priority(priorities: list[np.ndarray]) -> list[int]:
    """Return an order that keeps as much of each set of constraints as the earlier sets allow.

    They conflict where a block straddles two tiers, or where unrelated variables lie between.
    """
    size = len(priorities[0])
    kept = np.zeros((size, size), bool)
    for constraints in priorities:
        new = constraints & ~np.eye(size, dtype=bool) & ~kept
        if not new.any():
            continue
        cycles = component_labels(kept | new)
        kept = reachability(kept | (new & (cycles[:, None] != cycles)))
        for earlier, later in np.argwhere((new & ~kept & ~kept.T).T):
            if not kept[later, earlier]:
                kept = with_constraint(kept, earlier, later)
    return topological_order(kept, np.arange(size))
