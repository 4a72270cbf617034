"""A causal diagram as the user drew it: named nodes, some of them latent, and three kinds of edge.

It is the common form of every graph that `Knowledge.from_graph` takes. `graph_text` reads and
writes it as text, and `graph_objects` reads the classes of other libraries.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from .parameters import abridged

DIRECTED = "->"
UNDIRECTED = "--"  # an edge is there, and its direction is left to the fit
BIDIRECTED = "<->"  # a hidden cause acts on both ends


@dataclass
class Diagram:
    """A mixed graph. Its dicts keep the order in which things were added, and ignore repeats."""

    nodes: dict[Hashable, bool] = field(default_factory=dict)  # whether each is latent
    edges: dict[tuple[Hashable, str, Hashable], None] = field(default_factory=dict)

    def add_node(self, node: Hashable, is_latent: bool = False) -> None:
        """Add a node. One that was ever marked as latent stays so."""
        self.nodes[node] = self.nodes.get(node, False) or is_latent

    def add_edge(self, first: Hashable, kind: str, second: Hashable) -> None:
        """Add an edge with its ends, or raise a ValueError if they are the same node."""
        if first == second:
            raise ValueError(
                f"The graph joins {abridged([repr(first)])} to itself. Remove that edge."
            )
        self.add_node(first)
        self.add_node(second)
        if kind == DIRECTED or (second, kind, first) not in self.edges:
            self.edges[first, kind, second] = None

    def pairs(self, kind: str) -> list[tuple[Hashable, Hashable]]:
        """Return the ends of the edges of one kind."""
        return [(first, second) for first, own_kind, second in self.edges if own_kind == kind]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, from which ``Diagram(**fields)`` makes it again."""
        return dict(vars(self))
