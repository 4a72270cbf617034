"""Read any kind of graph as the claims that it makes about each pair of nodes.

Fitted models, matrices, networkx graphs and causal-learn's graphs all become `Claims`, so that
`metrics.score_graph` can score them alike.
"""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph

from .._numeric.graphs import submatrix
from .export import read_adjacency


class Claims(NamedTuple):
    """What a graph says of each pair, as boolean matrices of shape (n_nodes, n_nodes)."""

    adjacent: np.ndarray  # symmetric: an edge of any kind
    arrows: np.ndarray  # [to, from]: an edge with a definite direction
    confounded: np.ndarray  # symmetric: a bidirected edge, or NaN in a matrix
    names: list[str] | None  # None for nodes that are only numbered, which are then in order

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.arrows)

    def select(self, nodes: list[int]) -> "Claims":
        """Return the claims on these nodes, in that order."""
        return Claims(
            adjacent=submatrix(self.adjacent, nodes),
            arrows=submatrix(self.arrows, nodes),
            confounded=submatrix(self.confounded, nodes),
            names=None if self.names is None else [self.names[node] for node in nodes],
        )


def read_claims(source: Any) -> Claims:
    """Read a model, a matrix, a networkx graph, or a graph or result of causal-learn."""
    graph = _unwrap_search_result(source)
    if isinstance(graph, GeneralGraph):
        return _from_causal_learn(graph)
    if isinstance(graph, nx.Graph):
        return _from_networkx(graph)
    return _from_matrix(graph)


def _unwrap_search_result(result: Any) -> Any:
    """Return the graph in what causal-learn's searches return, and anything else as it is."""
    if isinstance(result, dict):  # from ges
        result = result.get("G")
    if isinstance(result, tuple) and isinstance(result[0], GeneralGraph):  # from fci
        result = result[0]
    if isinstance(result, pd.DataFrame):  # whose attribute G would be a column
        return result
    return getattr(result, "G", result)  # from pc


def _from_causal_learn(graph: GeneralGraph) -> Claims:
    """Read a causal-learn graph, in which only an edge from a tail to an arrowhead is directed."""
    marks = np.zeros(graph.graph.shape, int)  # [node, neighbour]: the mark at the node
    arrows = np.zeros(marks.shape, bool)
    # The list of edges has both arrows of a two-way pair, which the graph's matrix cannot hold.
    for edge in graph.get_graph_edges():
        i = graph.node_map[edge.get_node1()]
        j = graph.node_map[edge.get_node2()]
        marks[i, j] = edge.get_endpoint1().value
        marks[j, i] = edge.get_endpoint2().value
        for target, source in ((i, j), (j, i)):
            has_head = marks[target, source] == Endpoint.ARROW.value
            has_tail = marks[source, target] == Endpoint.TAIL.value
            arrows[target, source] |= has_head and has_tail
    is_head = marks == Endpoint.ARROW.value
    return Claims(
        adjacent=marks != 0,
        arrows=arrows,
        confounded=is_head & is_head.T,
        names=[str(name) for name in graph.get_node_names()],
    )


def _from_networkx(graph: nx.Graph) -> Claims:
    """Read a networkx graph, in which an edge that is marked ``doubtful`` claims no direction."""
    is_edge = nx.to_numpy_array(graph, weight=None).T != 0
    arrows = is_edge & graph.is_directed()
    positions = {node: position for position, node in enumerate(graph)}
    for source, target, is_doubtful in graph.edges(data="doubtful"):
        if is_doubtful:
            arrows[positions[target], positions[source]] = False
    return Claims(
        adjacent=is_edge | is_edge.T,
        arrows=arrows,
        confounded=np.zeros_like(arrows),
        names=[str(node) for node in graph],
    )


def _from_matrix(source: Any) -> Claims:
    """Read a matrix ``B[to, from]``, or a model that has one. NaN marks a confounded pair."""
    matrix = getattr(source, "adjacency_matrix_", source)
    labels = getattr(source, "feature_names_in_", None)
    if isinstance(matrix, pd.DataFrame):
        labels = matrix.columns
        # As text, since a CSV file gives back numbers for the rows and text for the columns.
        matrix = matrix.rename(index=str, columns=str)
        if set(matrix.index) == set(matrix.columns):
            matrix = matrix.loc[matrix.columns]  # the rows in the order of the columns
    matrix = read_adjacency(matrix)
    is_nonzero = matrix != 0  # true of NaN too
    is_nan = np.isnan(matrix)
    return Claims(
        adjacent=is_nonzero | is_nonzero.T,
        arrows=is_nonzero & ~is_nan,
        confounded=is_nan | is_nan.T,
        names=None if labels is None else [str(label) for label in labels],
    )
