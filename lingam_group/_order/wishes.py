"""An order that grants as many stated pairs as it can."""

import numpy as np

from .._numeric.graphs import component_labels, reachability, topological_order


def with_order(precedes: np.ndarray, earlier: int, later: int) -> np.ndarray:
    """Add one order to a closed table, unless it holds the reverse."""
    if precedes[later, earlier]:
        return precedes
    before, after = precedes[:, earlier].copy(), precedes[later].copy()
    before[earlier] = after[later] = True
    return precedes | np.outer(before, after)


def granting(wishes: list[np.ndarray]) -> list[int]:
    """Return an order that grants each table of [earlier, later] pairs, the first ones first.

    Wishes conflict where a block straddles two tiers, or where unrelated variables lie between.
    """
    size = len(wishes[0])
    granted = np.zeros((size, size), bool)
    for wish in wishes:
        wish = wish & ~np.eye(size, dtype=bool) & ~granted
        if wish.any():
            cycles = component_labels(granted | wish)
            granted = reachability(granted | (wish & (cycles[:, None] != cycles)))
            for earlier, later in np.argwhere(wish & ~granted & ~granted.T):
                if not granted[earlier, later]:
                    granted = with_order(granted, earlier, later)
    return topological_order(granted, np.arange(size))
