"""A search that obeys prior knowledge, and is not disturbed by knowledge that it already fits.

True statements about unrelated variables, read as orders, can contradict each other. So the search
runs freely first, and is bound only by the statements that its result breaks.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._input.prior import Prior
from .._numeric.graphs import (
    block_labels,
    component_labels,
    flatten,
    ordered_components,
    positions_in,
    reachability,
    same_block,
)
from .._numeric.sample import Sample
from .._order.regressions import regress_along
from .._order.wishes import granting, with_order
from . import DROPPED_TIE, BlockOrder, Reason, Tie

_MOST_ROUNDS = 8
_FAINT_EDGE = 2.5**2  # squared t-statistic


class Informed:
    """Prior knowledge about one sample, to which any way of finding blocks can be held."""

    def __init__(self, sample: Sample, prior: Prior) -> None:
        self._sample, self._prior = sample, prior

    @cached_property
    def _precedes(self) -> np.ndarray:
        return self._prior.precedes  # a transitive closure, so worked out once

    def obey(self, find: Callable[[np.ndarray | None], BlockOrder]) -> BlockOrder:
        """Run ``find``, which takes [earlier, later] pairs to keep, until the knowledge holds."""
        if self._prior.is_empty:
            return find(None)
        bound = np.zeros_like(self._prior.paths)
        for _ in range(_MOST_ROUNDS):
            found = find(bound if bound.any() else None)
            edges = self._edges(found.blocks)
            used, bound = bound, self._bind(bound, found, edges)
            if (used == bound).all():
                break
        found = self._set_exogenous_apart(found, edges)
        return found._replace(blocks=self._listed(found.blocks, edges, used))

    def relisted(self, found: BlockOrder) -> BlockOrder:
        """List blocks that were changed since, as the knowledge has them."""
        if self._prior.is_empty:
            return found
        edges = self._edges(found.blocks) & ~self._precedes.T
        return found._replace(blocks=self._listed(found.blocks, edges, np.zeros_like(edges)))

    def _edges(self, blocks: list[list[int]], critical: float | None = None) -> np.ndarray:
        return regress_along(self._sample, flatten(blocks), critical=critical).edges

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
                dropped.append((*members, *tie.evidence, Reason.PRIOR_KNOWLEDGE, tie.probability))
            else:  # a refused cut speaks of its block as a whole
                pair = [min(members, key=lambda v: is_exogenous[v] == side) for side in (0, 1)]
                dropped.append((*pair, *tie.evidence, Reason.PRIOR_KNOWLEDGE, tie.probability))
                rest = [[v for v in side if not is_exogenous[v]] for side in tie[:2]]
                kept += [Tie(rest[0], rest[1], tie.evidence)] if all(rest) else []
        # Only a block that held an exogenous variable has any reason to come apart.
        is_untouched = ~(mates & crosses).any(axis=1)
        links = (links | (mates & is_untouched[:, None])) & ~crosses
        blocks = ordered_components(edges | links, flatten(found.blocks))
        records = np.append(found.dropped, np.array(dropped, DROPPED_TIE))
        return found._replace(blocks=blocks, ties=kept, dropped=records)

    def _bind(self, bound: np.ndarray, found: BlockOrder, edges: np.ndarray) -> np.ndarray:
        """Return ``bound`` with the orders added that would mend what ``found`` breaks."""
        prior, blocks = self._prior, found.blocks
        precedes = self._precedes
        joined = edges | same_block(blocks) | (prior.paths & prior.paths.T)
        is_broken = component_labels(joined | precedes).max() < component_labels(joined).max()
        # Inside a block the order is mostly arbitrary, but under misfit it may be what ties it.
        has_misfit = found.misfit is not None and found.misfit.is_clear
        firm = precedes if has_misfit else np.outer(prior.is_exogenous, ~prior.is_exogenous)
        positions = positions_in(flatten(blocks))
        is_broken |= (firm & (positions[:, None] > positions) & same_block(blocks)).any()
        if is_broken and (precedes & ~bound).any():
            return precedes

        # An edge into a later member of a block may only reflect a hidden cause.
        is_first = np.isin(np.arange(len(edges)), [block[0] for block in blocks])
        plain = edges & is_first
        reaches = reachability(plain)
        is_detour = reaches.astype(np.float32) @ plain > 0
        # An edge into a block may also stand for a path through another of its members.
        is_denied = prior.no_edges & ~prior.allowed_between(blocks).T
        broken = (reaches & prior.no_paths) | (plain & is_denied & ~is_detour)
        broken &= ~prior.no_paths.T & (prior.allowed | ~plain) & ~precedes
        if broken.any():
            bound = precedes if (precedes & ~bound).any() else bound
        strength = np.abs(self._sample.correlation)[broken]
        for source, target in np.argwhere(broken)[np.argsort(-strength)]:
            bound = with_order(bound, target, source)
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
        for position in granting([members.T @ wish @ members > 0 for wish in wishes]):
            block = blocks[position]
            inside = [wish[np.ix_(block, block)] for wish in (self._precedes, bound, last, reverse)]
            listed.append(np.take(block, granting(inside)).tolist() if len(block) > 1 else block)
        return listed
