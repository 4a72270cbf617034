"""Adjacency matrices as causal-learn and networkx graphs."""

from collections.abc import Iterable

import networkx as nx
import numpy as np
from causallearn.graph.Edge import Edge
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.GraphNode import GraphNode
from numpy.typing import ArrayLike

from .._input.parameters import check_choice
from .._input.table import names_for
from .._numeric.graphs import component_labels, topological_order
from .fit import Fit

_ENDPOINTS = {"undirected": Endpoint.TAIL, "bidirected": Endpoint.ARROW}


def read_adjacency(adjacency_matrix: ArrayLike) -> np.ndarray:
    """Return a float copy of a square matrix, with its diagonal cleared."""
    remedy = "Pass a square matrix B[to, from], such as a model's adjacency_matrix_."
    try:
        matrix = np.array(adjacency_matrix, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"adjacency_matrix is not a matrix of numbers. {remedy}") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"adjacency_matrix has shape {matrix.shape}. {remedy}")
    np.fill_diagonal(matrix, 0)
    return matrix


def to_general_graph(
    adjacency_matrix: ArrayLike,
    node_names: Iterable[object] | None = None,
    within_block: str = "undirected",
) -> GeneralGraph:
    """Convert any lingam adjacency matrix to a causal-learn graph.

    Parameters
    ----------
    adjacency_matrix : array-like of shape (n_variables, n_variables)
        ``B[to, from]``. A non-zero entry is a directed edge. A NaN entry, or an edge on a
        directed cycle, joins two variables that have no order.
    node_names : iterable, optional
        Unique names, used as text. The default is causal-learn's ``X1, X2, ...``. Its metrics
        match nodes by name.
    within_block : {"undirected", "bidirected"}
        The edge between two variables that have no order.

    Returns
    -------
    causallearn.graph.GeneralGraph.GeneralGraph

    Examples
    --------
    >>> nan = float("nan")
    >>> graph = to_general_graph([[0, nan, 0], [nan, 0, 0], [0, 0.8, 0]])
    >>> [str(edge) for edge in graph.get_graph_edges()]
    ['X1 --- X2', 'X2 --> X3']
    """
    check_choice("within_block", within_block, list(_ENDPOINTS))
    matrix = read_adjacency(adjacency_matrix)
    size = len(matrix)
    if node_names is None:
        node_names = [f"X{i + 1}" for i in range(size)]
    nodes = [GraphNode(name) for name in names_for(node_names, size, "node_names")]

    unknown = np.isnan(matrix) | np.isnan(matrix).T
    arcs = (matrix.T != 0) & ~unknown
    labels = component_labels(arcs)
    unordered = unknown | ((arcs | arcs.T) & (labels[:, None] == labels))
    arcs &= ~unordered

    graph = GeneralGraph(nodes)
    # causal-learn tracks ancestors correctly only if edges arrive in topological order.
    for target in topological_order(arcs, np.arange(size)):
        for source in np.flatnonzero(arcs[:, target]):
            graph.add_directed_edge(nodes[source], nodes[target])
    endpoint = _ENDPOINTS[within_block]
    for a, b in np.argwhere(np.triu(unordered)):
        graph.add_edge(Edge(nodes[a], nodes[b], endpoint, endpoint))
    return graph


def general_graph_of(
    fit: Fit, node_names: Iterable[object] | None, within_block: str
) -> GeneralGraph:
    """Return a fit's chain graph for causal-learn."""
    if node_names is None and fit.is_named:
        node_names = fit.names
    return to_general_graph(fit.between_blocks(inside=np.nan), node_names, within_block)


def networkx_of(fit: Fit) -> nx.DiGraph:
    """Return the weighted graph of a fit's edges, with each node's block."""
    weights, nodes, graph = fit.between_blocks(), fit.nodes, nx.DiGraph()
    for node, label in zip(nodes, fit.labels.tolist(), strict=True):
        graph.add_node(node, block=label)
    for source, target in np.argwhere(weights.T):
        graph.add_edge(nodes[source], nodes[target], weight=float(weights[target, source]))
    return graph
