"""Any kind of graph, read as the claims that it makes. Tables are [to, from]."""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph

from .._numeric.graphs import submatrix
from .export import read_adjacency

_DIRECTED = Endpoint.ARROW.value, Endpoint.TAIL.value


class Claims(NamedTuple):
    """What a graph says of each pair."""

    adjacent: np.ndarray
    arrows: np.ndarray
    confounded: np.ndarray
    names: list[str] | None  # None for nodes that are only numbered, which are then in order

    def among(self, nodes: list[int]) -> "Claims":
        """Return the claims on these nodes, in that order."""
        tables = (
            submatrix(table, nodes) for table in (self.adjacent, self.arrows, self.confounded)
        )
        adjacent, arrows, confounded = tables
        return Claims(adjacent, arrows, confounded, self.names and [self.names[i] for i in nodes])


def _from_causal_learn(graph: GeneralGraph) -> Claims:
    ends = np.zeros(graph.graph.shape, int)  # [node, other]: the mark at the node
    arrows = np.zeros(ends.shape, bool)
    for edge in graph.get_graph_edges():  # which has both arrows of a two-way pair
        a, b = graph.node_map[edge.get_node1()], graph.node_map[edge.get_node2()]
        ends[a, b], ends[b, a] = edge.get_endpoint1().value, edge.get_endpoint2().value
        for target, source in (a, b), (b, a):
            arrows[target, source] |= (ends[target, source], ends[source, target]) == _DIRECTED
    is_head = ends == Endpoint.ARROW.value
    return Claims(ends != 0, arrows, is_head & is_head.T, list(map(str, graph.get_node_names())))


def _from_networkx(graph: nx.Graph) -> Claims:
    is_edge = nx.to_numpy_array(graph, weight=None).T != 0
    arrows, places = is_edge & graph.is_directed(), {node: i for i, node in enumerate(graph)}
    for source, target, is_doubtful in graph.edges(data="doubtful"):
        arrows[places[target], places[source]] &= not is_doubtful
    return Claims(is_edge | is_edge.T, arrows, np.zeros_like(arrows), list(map(str, graph)))


def _from_matrix(source: Any) -> Claims:
    matrix, names = (
        getattr(source, "adjacency_matrix_", source),
        getattr(source, "feature_names_in_", None),
    )
    if isinstance(matrix, pd.DataFrame):
        names = matrix.columns
        if set(matrix.index) == set(names):
            matrix = matrix.loc[names]
    matrix = read_adjacency(matrix)
    is_unknown = np.isnan(matrix) | np.isnan(matrix).T
    names = None if names is None else list(map(str, names))
    return Claims((matrix != 0) | (matrix != 0).T, np.abs(matrix) > 0, is_unknown, names)


def read_claims(source: Any) -> Claims:
    """Read a model, a matrix, a networkx graph, or a graph or result of causal-learn."""
    graph = source.get("G") if isinstance(source, dict) else source
    graph = graph[0] if isinstance(graph, tuple) and isinstance(graph[0], GeneralGraph) else graph
    graph = graph if isinstance(graph, pd.DataFrame) else getattr(graph, "G", graph)
    if isinstance(graph, GeneralGraph):
        return _from_causal_learn(graph)
    return _from_networkx(graph) if isinstance(graph, nx.Graph) else _from_matrix(graph)


def numbered_nodes(names: list[str] | None, count: int) -> list[int] | None:
    """Return where the first so many default names are, of causal-learn, lingam or an array."""
    if names is None:
        return list(range(count))
    for pattern, first in ("X{}", 1), ("x{}", 0), ("{}", 0):
        wanted = [pattern.format(number + first) for number in range(count)]
        if set(wanted) <= set(names) and pattern.format(count + first) not in names:
            return list(map(names.index, wanted))
    return None
