"""A causal-learn graph in which two nodes can cause each other.

causal-learn stores a graph as a matrix of marks: ``graph[i, j]`` is the mark, such as a tail or an
arrowhead, at node i of its edge with node j. No pair of marks means ``i -> j`` and ``j -> i`` at
once. `FeedbackGraph` keeps a separate record of such *two-way pairs*.

Pickles name this module, the class and its attribute ``_two_way``, so these keep their names.
"""

import numpy as np
from causallearn.graph.Edge import Edge
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.Node import Node

from .._numeric.graphs import reachability


def _directed_edge(source: Node, target: Node) -> Edge:
    """Return the edge ``source -> target``."""
    return Edge(source, target, Endpoint.TAIL, Endpoint.ARROW)


def _is_directed(edge: Edge) -> bool:
    """Return whether the edge is ``node1 -> node2``. causal-learn always puts a tail first."""
    return (
        edge.get_numerical_endpoint1() == Endpoint.TAIL.value
        and edge.get_numerical_endpoint2() == Endpoint.ARROW.value
    )


class FeedbackGraph(GeneralGraph):
    """A ``GeneralGraph`` with two-way pairs, for which causal-learn's matrix has no code.

    The matrix gives such a pair an arrowhead at each end, which is what the metrics count. The
    methods that list, count, test or remove edges see its two directed edges.
    """

    def __init__(self, nodes: list[Node]) -> None:
        super().__init__(nodes)
        self._two_way: set[frozenset[Node]] = set()

    # Changing the graph

    def add_two_way_pair(self, first: Node, second: Node) -> None:
        """Add an edge in each direction."""
        self.add_edge(Edge(first, second, Endpoint.ARROW, Endpoint.ARROW))
        self._two_way.add(frozenset((first, second)))

    def add_edge(self, edge: Edge) -> bool | None:
        """Add an edge. One that opposes a directed edge makes a two-way pair."""
        first = edge.get_node1()
        second = edge.get_node2()
        if self._is_two_way(first, second):
            return False
        # A stale record would make a new bidirected edge look like a two-way pair.
        self._two_way.discard(frozenset((first, second)))
        opposes_an_edge = _is_directed(edge) and self.is_directed_from_to(second, first)
        if not opposes_an_edge:
            return super().add_edge(edge)
        self.remove_connecting_edges(first, second)
        self.add_two_way_pair(first, second)
        self._update_ancestors()
        return True

    def add_directed_edge(self, node1: Node, node2: Node) -> None:
        """Add the edge ``node1 -> node2``."""
        self.add_edge(_directed_edge(node1, node2))

    def remove_edge(self, edge: Edge) -> None:
        """Remove an edge. Of a two-way pair, the opposite edge stays."""
        first = edge.get_node1()
        second = edge.get_node2()
        if not self._is_two_way(first, second):
            super().remove_edge(edge)
        elif _is_directed(edge):
            self._two_way.remove(frozenset((first, second)))
            self.graph[self.node_map[second], self.node_map[first]] = Endpoint.TAIL.value
            self._update_ancestors()

    def reconstitute_dpath(self, edges: list[Edge]) -> None:
        """Work out the ancestors again, from all the graph's edges; ``edges`` is ignored.

        The base class does so rightly only without cycles.
        """
        self._update_ancestors()

    def subgraph(self, nodes: list[Node]) -> "FeedbackGraph":
        """Return the graph among ``nodes``."""
        positions = [self.node_map[node] for node in nodes]
        subgraph = FeedbackGraph(list(nodes))
        subgraph.graph = self.graph[np.ix_(positions, positions)]
        subgraph._two_way = {pair for pair in self._two_way if pair <= set(nodes)}
        subgraph._update_ancestors()
        return subgraph

    # Listing edges and neighbours

    def get_graph_edges(self) -> list[Edge]:
        """Return every edge."""
        return self._split_two_way(super().get_graph_edges())

    def get_node_edges(self, node: Node) -> list[Edge]:
        """Return the edges that touch ``node``."""
        return self._split_two_way(super().get_node_edges(node))

    def get_directed_edge(self, node1: Node, node2: Node) -> Edge | None:
        """Return the edge ``node1 -> node2``, or None."""
        if self._is_two_way(node1, node2):
            return _directed_edge(node1, node2)
        return super().get_directed_edge(node1, node2)

    def get_parents(self, node: Node) -> list[Node]:
        """Return the direct causes of ``node``."""
        return super().get_parents(node) + self._two_way_neighbours(node)

    def get_children(self, node: Node) -> list[Node]:
        """Return the direct effects of ``node``."""
        return super().get_children(node) + self._two_way_neighbours(node)

    # Counting edges

    def get_num_edges(self) -> int:
        """Count the edges."""
        return len(self.get_graph_edges())

    def get_outdegree(self, node: Node) -> int:
        """Count the edges that leave ``node``."""
        return super().get_outdegree(node) + len(self._two_way_neighbours(node))

    def get_degree(self, node: Node) -> int:
        """Count the edges that touch ``node``."""
        return super().get_degree(node) + len(self._two_way_neighbours(node))

    def get_num_connected_edges(self, node: Node) -> int:
        """Count the edges that touch ``node``."""
        return self.get_degree(node)

    # Testing for an edge

    def contains_edge(self, edge: Edge) -> bool:
        """Return whether the graph has that edge."""
        if self._is_two_way(edge.get_node1(), edge.get_node2()):
            return _is_directed(edge)
        return super().contains_edge(edge)

    def is_child_of(self, node1: Node, node2: Node) -> bool:
        """Return whether ``node1`` is a direct effect of ``node2``."""
        return self.is_parent_of(node2, node1)

    def is_parent_of(self, node1: Node, node2: Node) -> bool:
        """Return whether ``node1`` is a direct cause of ``node2``."""
        return super().is_parent_of(node1, node2) or self._is_two_way(node1, node2)

    def is_directed_from_to(self, node1: Node, node2: Node) -> bool:
        """Return whether the graph has the edge ``node1 -> node2``."""
        return super().is_directed_from_to(node1, node2) or self._is_two_way(node1, node2)

    def _is_two_way(self, first: Node, second: Node) -> bool:
        """Return whether the two nodes cause each other."""
        if frozenset((first, second)) not in self._two_way:
            return False
        # The base class can remove an edge from the matrix and leave the record behind.
        i = self.node_map[first]
        j = self.node_map[second]
        return self.graph[i, j] == self.graph[j, i] == Endpoint.ARROW.value

    def _two_way_neighbours(self, node: Node) -> list[Node]:
        """Return the nodes that are both parents and children of ``node``."""
        return [other for other in self.nodes if self._is_two_way(node, other)]

    def _split_two_way(self, edges: list[Edge]) -> list[Edge]:
        """Replace the bidirected edge that stands for each two-way pair by its two edges."""
        split = []
        for edge in edges:
            first = edge.get_node1()
            second = edge.get_node2()
            if self._is_two_way(first, second):
                split += [_directed_edge(first, second), _directed_edge(second, first)]
            else:
                split.append(edge)
        return split

    def _update_ancestors(self) -> None:
        """Set ``dpath[i, j]`` to 1 where j is i or an ancestor of i, and otherwise to 0."""
        arcs = np.eye(self.num_vars, dtype=bool)  # [from, to]
        for edge in filter(_is_directed, self.get_graph_edges()):
            arcs[self.node_map[edge.get_node1()], self.node_map[edge.get_node2()]] = True
        self.dpath = reachability(arcs).T.astype(int)
