"""Orders, blocks, reachability, components and paths of directed graphs.

A graph is a boolean matrix of shape (n_nodes, n_nodes), indexed [to, from]: ``arcs[i, j]`` says
that there is an arc from j to i. Every matrix that is returned is indexed in the same way.

An *order* lists each node once. *Blocks* are an ordered partition of the nodes, as a list of
lists. *Labels* give each node the number of its set, from 0, and have shape (n_nodes,).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .runtime import kernel

# Bounds the steps of the search for paths in one graph, which then takes a fraction of a second.
# It also bounds the number of distinct paths over all graphs.
MAX_PATH_STEPS = 200_000
# Up to this size, the transitive closure takes less time than SciPy does to check its input.
_MAX_NODES_FOR_CLOSURE = 100


class TooManyPathsError(ValueError):
    """The search for paths would not end in any useful time."""


def positions_in(order: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return each node's position in ``order``: the inverse permutation, of shape (n_nodes,)."""
    return np.asarray(order).argsort()


def comes_after(order: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return the complete DAG along ``order``: entry [i, j] says that i comes after j."""
    positions = positions_in(order)
    return positions[:, None] > positions


def submatrix(matrix: np.ndarray, indices: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return ``matrix[np.ix_(indices, indices)]``, the given rows and columns in that order."""
    index_array = np.asarray(indices, int)
    return matrix.take(index_array, 0).take(index_array, 1)


def flatten(blocks: Sequence[Sequence[int]]) -> list[int]:
    """Concatenate the blocks into one order."""
    return [node for block in blocks for node in block]


def block_labels(blocks: Sequence[Sequence[int]]) -> np.ndarray:
    """Return the position in ``blocks`` of each node's block, of shape (n_nodes,)."""
    n_nodes = sum(map(len, blocks))
    labels = [0] * n_nodes
    for position, block in enumerate(blocks):
        for node in block:
            labels[node] = position
    return np.array(labels, int)


def same_block(blocks: list[list[int]]) -> np.ndarray:
    """Return whether two different nodes share a block, of shape (n_nodes, n_nodes)."""
    labels = block_labels(blocks)
    is_same = labels[:, None] == labels
    is_same.flat[:: len(labels) + 1] = False  # the diagonal
    return is_same


def contract_nodes(arcs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Contract the nodes that share a label, and return the graph of shape (n_sets, n_sets).

    It has an arc between two different sets wherever ``arcs`` has one between their members.
    """
    n_sets = labels.max() + 1
    contracted = np.zeros((n_sets, n_sets), bool)
    targets, sources = arcs.nonzero()
    contracted[labels[targets], labels[sources]] = True
    np.fill_diagonal(contracted, False)
    return contracted


@kernel
def _warshall(closure: np.ndarray) -> None:
    """Replace a graph by its transitive closure, in place, by Warshall's algorithm."""
    for middle in range(len(closure)):
        middle_ancestors = closure[middle]
        for target in range(len(closure)):
            if closure[target, middle] and target != middle:
                ancestors = closure[target]
                for source in range(len(ancestors)):
                    ancestors[source] |= middle_ancestors[source]


def reachability(arcs: np.ndarray) -> np.ndarray:
    """Return the transitive closure: [i, j] says that a path of one or more arcs leads j to i."""
    closure = np.array(arcs, bool, order="C")
    _warshall(closure)
    return closure


def ancestor_blocks(edges: np.ndarray, blocks: list[list[int]]) -> np.ndarray:
    """Return, at [i, j], whether ``edges`` lead from the block of node j to the block of node i.

    A path may enter a block at one member and leave it at another. The shape is (n_nodes, n_nodes).
    """
    labels = block_labels(blocks)
    block_graph = contract_nodes(edges, labels)
    return submatrix(reachability(block_graph), labels)


def topological_order(arcs: np.ndarray, keys: np.ndarray) -> list[int]:
    """Sort the nodes of a DAG topologically, taking the lowest key wherever there is a choice.

    ``keys`` has shape (n_nodes,).
    """
    by_key = keys.argsort(kind="stable")
    children = submatrix(arcs, by_key).T != 0
    n_parents_left = children.sum(axis=0)
    order = []
    for _ in by_key:  # Kahn's algorithm
        first_free = n_parents_left.argmin()
        order.append(first_free)
        n_parents_left -= children[first_free]
        n_parents_left[first_free] = len(arcs)  # more than any node has, so it is not taken again
    return by_key[order].tolist()


def component_labels(arcs: np.ndarray) -> np.ndarray:
    """Label the strongly connected components, numbered in the order of their first nodes."""
    if 0 < len(arcs) <= _MAX_NODES_FOR_CLOSURE:
        leads_to = reachability(arcs)
        np.fill_diagonal(leads_to, True)
        first_members = (leads_to & leads_to.T).argmax(axis=1)
        is_first = first_members == np.arange(len(arcs))
        return is_first.cumsum()[first_members] - 1
    _, labels = connected_components(csr_array(arcs), connection="strong")
    _, first_nodes, codes = np.unique(labels, return_index=True, return_inverse=True)
    ranks = positions_in(first_nodes.argsort())
    return ranks[codes]


def ordered_components(arcs: np.ndarray, order: Sequence[int]) -> list[list[int]]:
    """Return the strongly connected components as blocks, in topological order.

    Where the arcs leave a choice, the component with the lowest mean position in ``order`` comes
    first. The members of each component keep their sequence in ``order``.
    """
    backward_arcs = arcs & comes_after(order).T
    if not backward_arcs.any():
        return [[node] for node in order]
    position_arcs = submatrix(arcs, order)
    labels = component_labels(position_arcs)
    mean_positions = np.bincount(labels, weights=np.arange(len(labels))) / np.bincount(labels)
    sorted_labels = topological_order(contract_nodes(position_arcs, labels), mean_positions)
    components: dict[int, list[int]] = {label: [] for label in sorted_labels}
    for node, label in zip(order, labels.tolist(), strict=True):
        components[label].append(int(node))
    return list(components.values())


def connected_sets(pairs: np.ndarray, order: Sequence[int]) -> list[list[int]]:
    """Return the connected components with two or more nodes of the symmetric graph ``pairs``.

    The members of each component keep their sequence in ``order``.
    """
    if not pairs.any():
        return []
    labels = component_labels(pairs)
    shared_labels = np.flatnonzero(np.bincount(labels) > 1)
    return [[node for node in order if labels[node] == label] for label in shared_labels]


def _simple_paths(coef: np.ndarray, source: int, target: int) -> Iterator[tuple[tuple, float]]:
    """Yield each directed path that visits no node twice, with the product of its coefficients.

    ``coef`` has shape (n_nodes, n_nodes) and is [to, from]. The search is depth first.
    """
    # These two are [from, to], so that a row describes a node's children.
    outgoing_coef = coef.T.tolist()
    outgoing = coef.T != 0
    outgoing[target] = False
    outgoing[:, source] = False

    # Dead ends would use up the steps, so follow only arcs from which the target can be reached.
    leads_to_target = reachability(outgoing)[:, target]
    leads_to_target[target] = True
    outgoing &= leads_to_target
    children = [np.flatnonzero(row).tolist() for row in outgoing]

    stack: list[tuple[tuple, float]] = [((source,), 1.0)]
    for _ in range(MAX_PATH_STEPS):
        if not stack:
            return
        path, product = stack.pop()
        last = path[-1]
        if last == target:
            yield path, product
        for child in children[last]:
            if child not in path:
                stack.append(((*path, child), product * outgoing_coef[last][child]))
    raise TooManyPathsError


def count_paths(
    matrices: np.ndarray, source: int, target: int, threshold: float
) -> dict[str, list]:
    """Count the directed paths from ``source`` to ``target`` over the resamples of a bootstrap.

    Parameters
    ----------
    matrices : array of shape (n_resamples, n_nodes, n_nodes)
        The coefficients of each resample, as [to, from].
    source, target : int
        The ends of the paths.
    threshold : float
        An edge counts if its coefficient exceeds this in absolute value.

    Returns
    -------
    dict of lists, with the most frequent path first
        "path" has its nodes, "effect" the median product of its coefficients over the resamples
        that have it, and "probability" the share of those resamples.

    Raises
    ------
    TooManyPathsError
        If one resample takes too many steps, or all of them together have too many paths.
    """
    effects = defaultdict(list)
    for matrix in matrices:
        coef = np.where(np.abs(matrix) > threshold, matrix, 0)
        for path, product in _simple_paths(coef, source, target):
            effects[path].append(product)
        if len(effects) > MAX_PATH_STEPS:
            raise TooManyPathsError
    paths = sorted(effects, key=lambda path: (-len(effects[path]), path))
    return {
        "path": [list(path) for path in paths],
        "effect": [float(np.median(effects[path])) for path in paths],
        "probability": [len(effects[path]) / len(matrices) for path in paths],
    }
