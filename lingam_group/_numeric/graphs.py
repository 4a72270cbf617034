"""Components, orders and reachability of directed graphs held as boolean [from, to] matrices."""

import heapq
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components


def component_labels(arcs: np.ndarray) -> np.ndarray:
    """Return the number of each node's strongly connected component."""
    # Built in the form that scipy wants, as its conversions cost more than a small search.
    sources, targets = arcs.nonzero()
    starts = sources.searchsorted(np.arange(len(arcs) + 1)).astype(np.int32)
    graph = csr_array((np.ones(len(targets)), targets.astype(np.int32), starts), arcs.shape)
    return connected_components(graph, connection="strong")[1]


def topological_order(arcs: np.ndarray, keys: np.ndarray) -> list[int]:
    """Order the nodes of an acyclic graph, taking the lowest key wherever there is a choice."""
    n_waiting = arcs.sum(axis=0)
    ready = sorted((keys[node], node) for node in np.flatnonzero(n_waiting == 0))
    order = []
    while ready:
        node = heapq.heappop(ready)[1]
        order.append(int(node))
        n_waiting -= arcs[node]
        for child in (arcs[node] & (n_waiting == 0)).nonzero()[0]:
            heapq.heappush(ready, (keys[child], child))
    return order


def ordered_components(arcs: np.ndarray, order: Sequence[int]) -> list[list[int]]:
    """Return the strongly connected components, sources first and otherwise close to ``order``."""
    arcs = arcs[np.ix_(order, order)]
    if not np.tril(arcs, -1).any():
        return [[node] for node in order]
    labels = component_labels(arcs)
    sizes = np.bincount(labels)
    between = np.zeros((len(sizes), len(sizes)), bool)
    sources, targets = arcs.nonzero()
    between[labels[sources], labels[targets]] = True
    np.fill_diagonal(between, False)
    mean_positions = np.bincount(labels, np.arange(len(order))) / sizes
    return [
        [order[position] for position in np.flatnonzero(labels == label)]
        for label in topological_order(between, mean_positions)
    ]


def reachability(arcs: np.ndarray) -> np.ndarray:
    """Return whether a path of one or more arcs leads from each node to each."""
    reaches = arcs.copy()
    for node in range(len(arcs)):
        reaches[reaches[:, node]] |= reaches[node]
    return reaches


def block_labels(blocks: Sequence[Sequence[int]]) -> np.ndarray:
    """Return each variable's position in ``blocks``."""
    labels = np.empty(sum(map(len, blocks)), int)
    for position, block in enumerate(blocks):
        labels[list(block)] = position
    return labels


def flatten(blocks: Sequence[Sequence[int]]) -> list[int]:
    """Return the blocks joined into one order."""
    return [variable for block in blocks for variable in block]


def same_block(blocks: list[list[int]]) -> np.ndarray:
    """Return whether two different variables share a block."""
    labels = block_labels(blocks)
    return (labels[:, None] == labels) & ~np.eye(len(labels), dtype=bool)


def ancestor_blocks(edges: np.ndarray, blocks: list[list[int]]) -> np.ndarray:
    """Return whether a path of ``edges`` leads to one variable's block from another's."""
    labels = block_labels(blocks)
    between = np.zeros((len(blocks), len(blocks)), bool)
    targets, sources = edges.nonzero()
    between[labels[targets], labels[sources]] = True
    np.fill_diagonal(between, False)
    return reachability(between)[np.ix_(labels, labels)]


def by_variable(table: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """Return a table of pairs of positions in ``order`` as one of pairs of variables."""
    positions = np.argsort(order)
    return table[np.ix_(positions, positions)]


def joined_groups(pairs: np.ndarray, order: Sequence[int]) -> list[list[int]]:
    """Return each set of two or more nodes that the symmetric ``pairs`` join, in ``order``."""
    labels = component_labels(pairs)
    shared = np.flatnonzero(np.bincount(labels) > 1)
    return [[node for node in order if labels[node] == label] for label in shared]
