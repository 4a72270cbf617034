"""Components, orders and reachability of directed graphs held as boolean [from, to] matrices."""

import heapq
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .jit import kernel
from .small import upper

_FEW_NODES = 100  # for which a closure is quicker than a call to scipy


@kernel
def _label(reaches: np.ndarray, labels: np.ndarray) -> None:
    count = 0
    for node in range(len(labels)):
        leader = 0
        while leader < node and not (reaches[leader, node] and reaches[node, leader]):
            leader += 1
        labels[node] = labels[leader] if leader < node else count
        count += leader == node


def component_labels(arcs: np.ndarray) -> np.ndarray:
    """Return the number of each node's strongly connected component."""
    if 0 < len(arcs) <= _FEW_NODES:
        _label(reachability(arcs), labels := np.empty(len(arcs), np.int64))
        return labels
    # Built in the form that scipy wants, as its conversions cost more than a small search.
    sources, targets = arcs.nonzero()
    starts = sources.searchsorted(np.arange(len(arcs) + 1)).astype(np.int32)
    graph = csr_array((np.ones(len(targets)), targets.astype(np.int32), starts), arcs.shape)
    return connected_components(graph, connection="strong")[1]


def count_mates(labels: np.ndarray) -> int:
    """Return how many pairs of nodes share a label."""
    return (np.square(np.bincount(labels)).sum() - len(labels)) // 2


def topological_order(arcs: np.ndarray, keys: np.ndarray) -> list[int]:
    """Order the nodes of an acyclic graph, taking the lowest key wherever there is a choice."""
    n_waiting, ranks = arcs.sum(axis=0).tolist(), keys.tolist()
    ready = sorted((ranks[node], node) for node, count in enumerate(n_waiting) if not count)
    order = []
    while ready:
        node = heapq.heappop(ready)[1]
        order.append(node)
        for child in arcs[node].nonzero()[0].tolist():
            n_waiting[child] -= 1
            if not n_waiting[child]:
                heapq.heappush(ready, (ranks[child], child))
    return order


def ordered_components(arcs: np.ndarray, order: Sequence[int]) -> list[list[int]]:
    """Return the strongly connected components, sources first and otherwise close to ``order``."""
    arcs = by_position(arcs, order)
    if not np.count_nonzero(arcs.T & upper(len(arcs))):
        return [[node] for node in order]
    labels = component_labels(arcs)
    members: list[list[int]] = [[] for _ in range(labels.max() + 1)]
    for position, label in enumerate(labels.tolist()):
        members[label].append(position)
    between = np.zeros((len(members), len(members)), bool)
    sources, targets = arcs.nonzero()
    between[labels[sources], labels[targets]] = True
    between.flat[:: len(members) + 1] = False
    # The first member breaks ties, whatever the labels are.
    keys = np.array([sum(own) / len(own) + 1e-9 * own[0] for own in members])
    return [[order[i] for i in members[label]] for label in topological_order(between, keys)]


@kernel
def _close(reaches: np.ndarray) -> None:
    for middle in range(len(reaches)):
        onward = reaches[middle]
        for source in range(len(reaches)):
            if reaches[source, middle] and source != middle:
                row = reaches[source]
                for target in range(len(row)):
                    row[target] |= onward[target]


def reachability(arcs: np.ndarray) -> np.ndarray:
    """Return whether a path of one or more arcs leads from each node to each."""
    _close(reaches := np.array(arcs, bool, order="C"))
    return reaches


def block_labels(blocks: Sequence[Sequence[int]]) -> np.ndarray:
    """Return each variable's position in ``blocks``."""
    labels = [0] * sum(map(len, blocks))
    for position, block in enumerate(blocks):
        for variable in block:
            labels[variable] = position
    return np.array(labels, int)


def flatten(blocks: Sequence[Sequence[int]]) -> list[int]:
    """Return the blocks joined into one order."""
    return [variable for block in blocks for variable in block]


def same_block(blocks: list[list[int]]) -> np.ndarray:
    """Return whether two different variables share a block."""
    labels = block_labels(blocks)
    mates = labels[:, None] == labels
    mates.flat[:: len(labels) + 1] = False
    return mates


def ancestor_blocks(edges: np.ndarray, blocks: list[list[int]]) -> np.ndarray:
    """Return whether a path of ``edges`` leads to one variable's block from another's."""
    labels = block_labels(blocks)
    between = np.zeros((len(blocks), len(blocks)), bool)
    targets, sources = edges.nonzero()
    between[labels[targets], labels[sources]] = True
    np.fill_diagonal(between, False)
    return reachability(between)[np.ix_(labels, labels)]


def positions_in(order: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return each variable's position in ``order``."""
    return np.asarray(order).argsort()


def by_position(table: np.ndarray, order: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return a table of pairs of variables as one of pairs of positions in ``order``."""
    chosen = np.asarray(order)
    return table.take(chosen, 0).take(chosen, 1)


def joined_groups(pairs: np.ndarray, order: Sequence[int]) -> list[list[int]]:
    """Return each set of two or more nodes that the symmetric ``pairs`` join, in ``order``."""
    if not pairs.any():
        return []
    labels = component_labels(pairs)
    shared = np.flatnonzero(np.bincount(labels) > 1)
    return [[node for node in order if labels[node] == label] for label in shared]


def comes_before(order: Sequence[int]) -> np.ndarray:
    """Return the [earlier, later] pairs of an order."""
    positions = positions_in(order)
    return positions[:, None] < positions
