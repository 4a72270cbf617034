"""A causal-learn graph in which two nodes can cause each other."""

from causallearn.graph.Edge import Edge
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.Node import Node


class FeedbackGraph(GeneralGraph):
    """A ``GeneralGraph`` with two-way pairs, for which causal-learn's matrix has no code.

    The matrix gives such a pair an arrowhead at each end, which is what the metrics count. The
    methods that list edges, parents or children give its two directed edges.
    """

    def __init__(self, nodes: list[Node]) -> None:
        super().__init__(nodes)
        self._two_way: set[frozenset[Node]] = set()

    def add_two_way_pair(self, first: Node, second: Node) -> None:
        """Add an edge in each direction."""
        self.add_edge(Edge(first, second, Endpoint.ARROW, Endpoint.ARROW))
        self._two_way.add(frozenset((first, second)))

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

    def is_parent_of(self, node1: Node, node2: Node) -> bool:
        """Return whether one node is a direct cause of another."""
        return super().is_parent_of(node1, node2) or self._is_two_way(node1, node2)

    def is_directed_from_to(self, node1: Node, node2: Node) -> bool:
        """Return whether an edge leads from one node to another."""
        return super().is_directed_from_to(node1, node2) or self._is_two_way(node1, node2)
