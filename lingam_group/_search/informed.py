"""A search that obeys prior knowledge, and is not disturbed by knowledge that it already fits.

True statements about unrelated variables, read as orders, can contradict each other. So the search
runs freely first, and is bound only by the statements that its result breaks.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._input.prior import Prior
from .._numeric.graphs import (
    block_labels,
    by_variable,
    component_labels,
    flatten,
    ordered_components,
    reachability,
    same_block,
    topological_order,
)
from .._order.innovations import regress_along
from . import DROPPED_TIE, BlockOrder, Reason, Search, Tie
from .rivals.case import Case
from .rivals.explain import Explained, judge

_MOST_ROUNDS = 8
_FAINT_EDGE = 2.5**2  # squared t-statistic


def _with_order(precedes: np.ndarray, earlier: int, later: int) -> np.ndarray:
    """Add one order to a closed table, unless it holds the reverse."""
    if precedes[later, earlier]:
        return precedes
    before, after = precedes[:, earlier].copy(), precedes[later].copy()
    before[earlier] = after[later] = True
    return precedes | np.outer(before, after)


def _granting(wishes: list[np.ndarray]) -> list[int]:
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
                    granted = _with_order(granted, earlier, later)
    return topological_order(granted, np.arange(size))


class InformedSearch:
    """Runs ``start``, which takes [earlier, later] pairs to keep, until the knowledge holds."""

    def __init__(
        self, start: Callable[[np.ndarray | None], Search], case: Case, prior: Prior
    ) -> None:
        self._start, self._case, self._prior = start, case, prior
        self._searches: dict[bytes, Search] = {}

    @cached_property
    def _precedes(self) -> np.ndarray:
        return self._prior.precedes  # a transitive closure, so worked out once

    def at(self, delta: float) -> BlockOrder:
        """Return the block order when dependence up to ``delta`` is tolerated."""
        return self.judge(delta).order

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which the result may change, or infinity."""
        return min(search.next_delta(delta) for search in self._searches.values())

    def judge(self, delta: float | None) -> Explained:
        """Return the result at ``delta``, or with None once rival explanations have been heard."""
        prior = self._prior
        if prior.is_empty:
            return self._run(None, delta)
        bound = np.zeros_like(prior.paths)
        for _ in range(_MOST_ROUNDS):
            found = self._run(bound if bound.any() else None, delta)
            edges = self._edges(found.order.blocks)
            used, bound = bound, self._bind(bound, found, edges)
            if (used == bound).all():
                break
        order = self._set_exogenous_apart(found.order, edges)
        return found._replace(order=order._replace(blocks=self._listed(order.blocks, edges, used)))

    def _run(self, precedes: np.ndarray | None, delta: float | None) -> Explained:
        key = b"" if precedes is None else precedes.tobytes()
        if key not in self._searches:
            self._searches[key] = self._start(precedes)
        return judge(self._searches[key], replace(self._case, precedes=precedes), delta)

    def _edges(self, blocks: list[list[int]], critical: float | None = None) -> np.ndarray:
        order = flatten(blocks)
        edges = regress_along(self._case.sample, order, critical=critical).edges
        return by_variable(edges, order)

    def _set_exogenous_apart(self, found: BlockOrder, edges: np.ndarray) -> BlockOrder:
        """Drop each tie between an exogenous variable and one that is not."""
        is_exogenous, mates = self._prior.is_exogenous, same_block(found.blocks)
        crosses = is_exogenous[:, None] != is_exogenous
        if not (mates & crosses).any():
            return found
        links, kept, dropped = np.zeros_like(mates), [], []
        for tie in found.ties:
            members = tie.first + tie.second
            links[np.ix_(members, members)] = True
            if not crosses[np.ix_(members, members)].any():
                kept.append(tie)
            elif len(members) == 2:
                dropped.append((*members, *tie.evidence, Reason.PRIOR_KNOWLEDGE))
            else:  # a refused cut speaks of its block as a whole
                rest = [[v for v in side if not is_exogenous[v]] for side in tie[:2]]
                kept += [Tie(rest[0], rest[1], tie.evidence)] if all(rest) else []
        # Only a block that held an exogenous variable has any reason to come apart.
        is_untouched = ~(mates & crosses).any(axis=1)
        links = (links | (mates & is_untouched[:, None])) & ~crosses
        blocks = ordered_components(edges | links, flatten(found.blocks))
        return BlockOrder(blocks, kept, np.append(found.dropped, np.array(dropped, DROPPED_TIE)))

    def _bind(self, bound: np.ndarray, found: Explained, edges: np.ndarray) -> np.ndarray:
        """Return ``bound`` with the orders added that would mend what ``found`` breaks."""
        prior, blocks = self._prior, found.order.blocks
        precedes = self._precedes
        joined = edges | same_block(blocks) | (prior.paths & prior.paths.T)
        is_broken = component_labels(joined | precedes).max() < component_labels(joined).max()
        # Inside a block the order is mostly arbitrary, but under misfit it may be what ties it.
        firm = precedes if found.has_misfit else np.outer(prior.is_exogenous, ~prior.is_exogenous)
        positions = np.argsort(flatten(blocks))
        is_broken |= (firm & (positions[:, None] > positions) & same_block(blocks)).any()
        if is_broken and (precedes & ~bound).any():
            return precedes

        # An edge into a later member of a block may only reflect a hidden cause.
        is_first = np.isin(np.arange(len(edges)), [block[0] for block in blocks])
        plain = edges & is_first
        reaches = reachability(plain)
        is_detour = reaches.astype(np.float32) @ plain > 0
        broken = (reaches & prior.no_paths) | (plain & prior.no_edges & ~is_detour)
        broken &= ~prior.no_paths.T & (prior.allowed | ~plain) & ~precedes
        if broken.any():
            bound = precedes if (precedes & ~bound).any() else bound
        strength = np.abs(self._case.sample.correlation)[broken]
        for source, target in np.argwhere(broken)[np.argsort(-strength)]:
            bound = _with_order(bound, target, source)
        return bound

    def _listed(
        self, blocks: list[list[int]], edges: np.ndarray, bound: np.ndarray
    ) -> list[list[int]]:
        """Join known loops, and list blocks and their members as the knowledge has them."""
        prior, order = self._prior, flatten(blocks)
        is_sink = (prior.no_paths | np.eye(len(order), dtype=bool)).all(
            axis=1
        ) & ~prior.is_exogenous
        arcs = edges | same_block(blocks) | prior.paths | (bound & is_sink)
        faint = self._edges(blocks, _FAINT_EDGE) & prior.allowed.T
        blocks = ordered_components(arcs, order)
        last = np.outer(~is_sink, is_sink)
        reverse = prior.no_paths.T & ~prior.no_paths
        members = np.eye(len(blocks), dtype=np.float32)[block_labels(blocks)]
        wishes = arcs, self._precedes, bound, last, faint, reverse
        listed = []
        for position in _granting([members.T @ wish @ members > 0 for wish in wishes]):
            block = blocks[position]
            inside = [wish[np.ix_(block, block)] for wish in (self._precedes, bound, last, reverse)]
            listed.append(np.take(block, _granting(inside)).tolist() if len(block) > 1 else block)
        return listed
