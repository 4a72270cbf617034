"""A causal-learn graph in which two nodes can cause each other."""

import numpy as np
from causallearn.graph.Edge import Edge
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.Node import Node

from .._numeric.graphs import reachability


def _is_directed(edge: Edge) -> bool:
    """Return whether the edge leads from its first node, where causal-learn puts any tail."""
    ends = edge.get_numerical_endpoint1(), edge.get_numerical_endpoint2()
    return ends == (Endpoint.TAIL.value, Endpoint.ARROW.value)


class FeedbackGraph(GeneralGraph):
    """A ``GeneralGraph`` with two-way pairs, for which causal-learn's matrix has no code.

    The matrix gives such a pair an arrowhead at each end, which is what the metrics count. The
    methods that list, count, test or remove edges see its two directed edges.
    """

    def __init__(self, nodes: list[Node]) -> None:
        super().__init__(nodes)
        self._two_way: set[frozenset[Node]] = set()

    def add_two_way_pair(self, first: Node, second: Node) -> None:
        """Add an edge in each direction."""
        self.add_edge(Edge(first, second, Endpoint.ARROW, Endpoint.ARROW))
        self._two_way.add(frozenset((first, second)))

    def add_edge(self, edge: Edge) -> bool | None:
        """Add an edge; one against a directed edge makes a two-way pair."""
        first, second = edge.get_node1(), edge.get_node2()
        if self._is_two_way(first, second):
            return False
        self._two_way.discard(frozenset((first, second)))
        if not (_is_directed(edge) and self.is_directed_from_to(second, first)):
            return super().add_edge(edge)
        self.remove_connecting_edges(first, second)
        self.add_two_way_pair(first, second)
        self.reconstitute_dpath([])
        return True

    def add_directed_edge(self, node1: Node, node2: Node) -> None:
        """Add an edge from one node to another."""
        self.add_edge(Edge(node1, node2, Endpoint.TAIL, Endpoint.ARROW))

    def remove_edge(self, edge: Edge) -> None:
        """Remove an edge; of a two-way pair, the other stays."""
        first, second = edge.get_node1(), edge.get_node2()
        if not self._is_two_way(first, second):
            super().remove_edge(edge)
        elif _is_directed(edge):
            self._two_way.remove(frozenset((first, second)))
            self.graph[self.node_map[second], self.node_map[first]] = Endpoint.TAIL.value
            self.reconstitute_dpath([])

    def contains_edge(self, edge: Edge) -> bool:
        """Return whether the graph has that edge."""
        is_two_way = self._is_two_way(edge.get_node1(), edge.get_node2())
        return _is_directed(edge) if is_two_way else super().contains_edge(edge)

    def reconstitute_dpath(self, edges: list[Edge]) -> None:
        """Work out the ancestors again; the base class does so rightly only without cycles."""
        arcs = np.eye(self.num_vars, dtype=bool)
        for edge in filter(_is_directed, self.get_graph_edges()):
            arcs[self.node_map[edge.get_node1()], self.node_map[edge.get_node2()]] = True
        self.dpath = reachability(arcs).T.astype(int)

    def subgraph(self, nodes: list[Node]) -> "FeedbackGraph":
        """Return the graph among ``nodes``."""
        part, positions = FeedbackGraph(list(nodes)), [self.node_map[node] for node in nodes]
        part.graph = self.graph[np.ix_(positions, positions)]
        part._two_way = {pair for pair in self._two_way if pair <= set(nodes)}
        part.reconstitute_dpath([])
        return part

    def _is_two_way(self, first: Node, second: Node) -> bool:
        if frozenset((first, second)) not in self._two_way:
            return False
        i, j = self.node_map[first], self.node_map[second]
        return self.graph[i, j] == self.graph[j, i] == Endpoint.ARROW.value  # unless since removed

    def _partners(self, node: Node) -> list[Node]:
        return [other for other in self.nodes if self._is_two_way(node, other)]

    def _unfolded(self, edges: list[Edge]) -> list[Edge]:
        unfolded = []
        for edge in edges:
            ends = edge.get_node1(), edge.get_node2()
            is_two_way = self._is_two_way(*ends)
            unfolded += (
                [self.get_directed_edge(*ends[::step]) for step in (1, -1)]
                if is_two_way
                else [edge]
            )
        return unfolded

    def get_graph_edges(self) -> list[Edge]:
        """Return every edge."""
        return self._unfolded(super().get_graph_edges())

    def get_node_edges(self, node: Node) -> list[Edge]:
        """Return the edges that touch ``node``."""
        return self._unfolded(super().get_node_edges(node))

    def get_num_edges(self) -> int:
        """Count the edges."""
        return len(self.get_graph_edges())

    def get_directed_edge(self, node1: Node, node2: Node) -> Edge | None:
        """Return the edge from one node to another."""
        if self._is_two_way(node1, node2):
            return Edge(node1, node2, Endpoint.TAIL, Endpoint.ARROW)
        return super().get_directed_edge(node1, node2)

    def get_parents(self, node: Node) -> list[Node]:
        """Return the direct causes of ``node``."""
        return super().get_parents(node) + self._partners(node)

    def get_children(self, node: Node) -> list[Node]:
        """Return the direct effects of ``node``."""
        return super().get_children(node) + self._partners(node)

    def get_outdegree(self, node: Node) -> int:
        """Count the edges that leave ``node``."""
        return super().get_outdegree(node) + len(self._partners(node))

    def get_degree(self, node: Node) -> int:
        """Count the edges that touch ``node``."""
        return super().get_degree(node) + len(self._partners(node))

    def get_num_connected_edges(self, node: Node) -> int:
        """Count the edges that touch ``node``."""
        return self.get_degree(node)

    def is_child_of(self, node1: Node, node2: Node) -> bool:
        """Return whether one node is a direct effect of another."""
        return self.is_parent_of(node2, node1)

    def is_parent_of(self, node1: Node, node2: Node) -> bool:
        """Return whether one node is a direct cause of another."""
        return super().is_parent_of(node1, node2) or self._is_two_way(node1, node2)

    def is_directed_from_to(self, node1: Node, node2: Node) -> bool:
        """Return whether an edge leads from one node to another."""
        return super().is_directed_from_to(node1, node2) or self._is_two_way(node1, node2)
