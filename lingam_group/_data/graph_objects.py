"""Reads whatever `Knowledge.from_graph` is given as a `Diagram`."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.Graph import Graph as CausalLearnGraph
from causallearn.graph.GraphClass import CausalGraph
from causallearn.graph.NodeType import NodeType

from .diagram import BIDIRECTED, DIRECTED, UNDIRECTED, Diagram
from .graph_text import CIRCLE_REMEDY, read_text
from .parameters import abridged, is_integer

# The way from a table with a row and a column for each node.
ADJACENCY_REMEDY = (
    "For a [from, to] table of edges, as networkx writes, pass "
    "Knowledge.from_graph(networkx.from_pandas_adjacency(table, networkx.DiGraph))."
)
_FORMS = (
    "Pass a networkx DiGraph, a causal-learn GeneralGraph, a list of (cause, effect) pairs, or "
    "dagitty's or Tetrad's text."
)
# The columns of a table that has a row for each edge: ours, and networkx's.
_EDGE_COLUMNS = (["from", "to"], ["source", "target"])
# The kind of a causal-learn edge by its two marks. It never puts a lone arrowhead first.
_KINDS_BY_MARKS = {
    (Endpoint.TAIL.value, Endpoint.ARROW.value): DIRECTED,
    (Endpoint.TAIL.value, Endpoint.TAIL.value): UNDIRECTED,
    (Endpoint.ARROW.value, Endpoint.ARROW.value): BIDIRECTED,
}


def is_graph(given: Any) -> bool:
    """Return whether ``given`` is text, another library's graph, or a table with an edge a row."""
    if isinstance(given, pd.DataFrame):
        return _edge_columns(given) is not None
    return isinstance(given, str | nx.Graph | CausalLearnGraph | CausalGraph)


def read_diagram(graph: Any) -> Diagram:
    """Read a graph in any form, or raise a ValueError that says what is wrong."""
    if isinstance(graph, str):
        diagram = read_text(graph)
    elif isinstance(graph, nx.Graph):
        diagram = _from_networkx(graph)
    elif isinstance(graph, CausalGraph):  # what pc returns
        diagram = _from_causal_learn(graph.G)
    elif isinstance(graph, CausalLearnGraph):
        diagram = _from_causal_learn(graph)
    elif isinstance(graph, pd.DataFrame):
        diagram = _from_table(graph)
    else:
        diagram = _from_pairs(graph)

    if not diagram.nodes:
        raise ValueError(f"The graph has no nodes, so it states nothing. {_FORMS}")
    for first, second in diagram.pairs(UNDIRECTED):
        is_directed_too = any(
            (source, DIRECTED, target) in diagram.edges
            for source, target in ((first, second), (second, first))
        )
        if is_directed_too or diagram.nodes[first] or diagram.nodes[second]:
            raise ValueError(
                f"The graph has an undirected edge between {abridged(map(repr, (first, second)))}, "
                "though one is latent or an arrow joins them too. Give that edge one direction."
            )
    return diagram


def _column(node: Any) -> Hashable:
    """Return a node as a column's name or position, in a built-in type."""
    return int(node) if is_integer(node) else str(node)


def _from_networkx(graph: nx.Graph) -> Diagram:
    """Read a graph in which ``observed="no"``, as in DoWhy, or ``latent=True`` marks a node.

    An edge is undirected if it is there both ways and marked ``doubtful``, as `to_networkx` has it.
    """
    diagram = Diagram()
    for node, attributes in graph.nodes(data=True):
        is_unobserved = attributes.get("observed") in ("no", False)
        diagram.add_node(_column(node), is_unobserved or bool(attributes.get("latent")))
    for source, target, is_doubtful in graph.edges(data="doubtful"):
        is_undirected = not graph.is_directed() or (is_doubtful and graph.has_edge(target, source))
        kind = UNDIRECTED if is_undirected else DIRECTED
        diagram.add_edge(_column(source), kind, _column(target))
    return diagram


def _from_causal_learn(graph: CausalLearnGraph) -> Diagram:
    diagram = Diagram()
    for node in graph.get_nodes():
        diagram.add_node(str(node.get_name()), node.get_node_type() == NodeType.LATENT)
    for edge in graph.get_graph_edges():
        kind = _KINDS_BY_MARKS.get((edge.get_endpoint1().value, edge.get_endpoint2().value))
        if kind is None:
            raise ValueError(f"The graph has the edge {abridged([edge])}. {CIRCLE_REMEDY}")
        diagram.add_edge(str(edge.get_node1().get_name()), kind, str(edge.get_node2().get_name()))
    return diagram


def _edge_columns(table: pd.DataFrame) -> list[str] | None:
    """Return the columns of causes and of effects, unless they also label rows, as nodes would."""
    for columns in _EDGE_COLUMNS:
        if set(columns) <= set(table.columns) and not set(columns) <= set(table.index):
            return columns
    return None


def _from_table(table: pd.DataFrame) -> Diagram:
    """Read a table with a row for each edge. A square one does not show which way it runs."""
    columns = _edge_columns(table)
    if columns is None:
        raise ValueError(
            f"The graph is a table without the columns 'from' and 'to'. {ADJACENCY_REMEDY} "
            "Transpose one of lingam's first, as those are [to, from]."
        )
    return _from_pairs(list(table[columns].itertuples(index=False)))


def _from_pairs(pairs: Any) -> Diagram:
    if isinstance(pairs, np.ndarray) and pairs.ndim == 2 and pairs.dtype.kind in "fb":
        raise ValueError(f"The graph is a matrix, which could run either way. {ADJACENCY_REMEDY}")
    if isinstance(pairs, Mapping | bytes) or not isinstance(pairs, Iterable):
        raise ValueError(f"The graph is a {type(pairs).__name__}, which cannot be read. {_FORMS}")
    diagram = Diagram()
    for pair in pairs:
        is_ordered = isinstance(pair, tuple | list | np.ndarray)
        if not (is_ordered and len(pair) == 2 and all(map(np.isscalar, pair))):
            raise ValueError(
                f"The graph lists {abridged([repr(pair)])}, which is no pair of columns. {_FORMS}"
            )
        cause, effect = pair
        diagram.add_edge(_column(cause), DIRECTED, _column(effect))
    return diagram
