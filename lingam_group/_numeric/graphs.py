"""Components, orders and reachability of directed graphs held as boolean [to, from] matrices.

The directed paths between two variables, over a bootstrap's resamples.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .runtime import kernel


def component_labels(arcs: np.ndarray) -> np.ndarray:
    """Return the number of each node's strongly connected component, by first appearance."""
    labels = connected_components(csr_array(arcs), connection="strong")[1]
    _, firsts, codes = np.unique(labels, return_index=True, return_inverse=True)
    return firsts.argsort().argsort()[codes]


def topological_order(arcs: np.ndarray, keys: np.ndarray) -> list[int]:
    """Order the nodes of an acyclic graph, taking the lowest key wherever there is a choice."""
    graph = nx.empty_graph(len(arcs), nx.DiGraph)
    graph.add_edges_from(np.argwhere(arcs.T).tolist())
    return list(nx.lexicographical_topological_sort(graph, keys.tolist().__getitem__))


def ordered_components(arcs: np.ndarray, order: Sequence[int]) -> list[list[int]]:
    """Return the strongly connected components, sources first and otherwise close to ``order``."""
    if not (arcs & comes_after(order).T).any():
        return [[node] for node in order]
    arcs = submatrix(arcs, order)
    labels = component_labels(arcs)
    mean_positions = np.bincount(labels, np.arange(len(labels))) / np.bincount(labels)
    ranked = topological_order(between_sets(arcs, labels), mean_positions)
    return [np.compress(labels == label, order).tolist() for label in ranked]


def between_sets(arcs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return whether any arc leads to one labelled set from another."""
    between = np.zeros((labels.max() + 1,) * 2, bool)
    targets, sources = arcs.nonzero()
    between[labels[targets], labels[sources]] = True
    np.fill_diagonal(between, False)
    return between


@kernel
def _warshall(reaches: np.ndarray) -> None:
    for middle in range(len(reaches)):
        ancestors = reaches[middle]
        for target in range(len(reaches)):
            if reaches[target, middle] and target != middle:
                row = reaches[target]
                for source in range(len(row)):
                    row[source] |= ancestors[source]


def reachability(arcs: np.ndarray) -> np.ndarray:
    """Return whether a path of one or more arcs leads to each node from each."""
    reaches = np.array(arcs, bool, order="C")
    _warshall(reaches)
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
    np.fill_diagonal(mates, False)
    return mates


def ancestor_blocks(edges: np.ndarray, blocks: list[list[int]]) -> np.ndarray:
    """Return whether a path of ``edges`` leads to one variable's block from another's."""
    labels = block_labels(blocks)
    return submatrix(reachability(between_sets(edges, labels)), labels)


def positions_in(order: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return each variable's position in ``order``."""
    return np.asarray(order).argsort()


def submatrix(table: np.ndarray, order: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return a table of pairs of variables as one of pairs of positions in ``order``."""
    chosen = np.asarray(order)
    return table.take(chosen, 0).take(chosen, 1)


def connected_sets(pairs: np.ndarray, order: Sequence[int]) -> list[list[int]]:
    """Return each set of two or more nodes that the symmetric ``pairs`` join, in ``order``."""
    if not pairs.any():
        return []
    labels = component_labels(pairs)
    shared = np.flatnonzero(np.bincount(labels) > 1)
    return [[node for node in order if labels[node] == label] for label in shared]


def comes_after(order: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return the [to, from] pairs whose edge would follow the order."""
    positions = positions_in(order)
    return positions[:, None] > positions


MOST_STEPS = 200_000  # for one resample, which takes a fraction of a second


class TooManyPathsError(ValueError):
    """The search for paths would not end in any useful time."""


def _paths(weights: np.ndarray, source: int, target: int) -> Iterator[tuple[tuple, float]]:
    """Yield each path that passes no variable twice, with the product of its [to, from] weights."""
    arcs = weights.T != 0
    arcs[target], arcs[:, source] = False, False
    arcs &= reachability(arcs)[:, target] | (np.arange(len(arcs)) == target)
    children, rows = [np.flatnonzero(row).tolist() for row in arcs], weights.T.tolist()
    pending: list[tuple[tuple, float]] = [((source,), 1.0)]
    for _ in range(MOST_STEPS):
        if not pending:
            return
        path, product = pending.pop()
        if (last := path[-1]) == target:
            yield path, product
        pending += [((*path, v), product * rows[last][v]) for v in children[last] if v not in path]
    raise TooManyPathsError


def count_paths(matrices: np.ndarray, source: int, target: int, least: float) -> dict[str, list]:
    """Return each path along edges larger than ``least``, most frequent first."""
    effects = defaultdict(list)
    for matrix in matrices:
        for path, product in _paths(np.where(np.abs(matrix) > least, matrix, 0), source, target):
            effects[path].append(product)
        if len(effects) > MOST_STEPS:
            raise TooManyPathsError
    paths = sorted(effects, key=lambda path: (-len(effects[path]), path))
    return {
        "path": [list(path) for path in paths],
        "effect": [float(np.median(effects[path])) for path in paths],
        "probability": [len(effects[path]) / len(matrices) for path in paths],
    }
