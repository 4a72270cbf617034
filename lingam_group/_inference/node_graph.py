"""A fit with scales, restated over the nodes of its path model, so that effects take the one route.

A *scale* is a set of items that measure one hidden cause. The q *nodes* are the p variables, in
their own numbering, and then a hidden cause for each scale. A hidden cause takes over its items'
place in the order, their edges, and what is known of them. The items are left without any.

Matrices are [to, from]. A hidden cause is in its standard deviations.
"""

from dataclasses import replace

import numpy as np

from .._data.fit import Fit, Graph, StatedKnowledge
from .._numeric.graphs import same_block
from .identification import Identification, Question, Route
from .latent import Nodes


class NodeIdentification(Identification[Fit]):
    """The routes among the nodes. An item is reached through its scale, and never held."""

    def __init__(self, fit: Fit) -> None:
        nodes = Nodes.from_graph(fit.graph, fit.latent.scales)
        self._nodes = nodes
        self._items = set(fit.latent.items)
        super().__init__(_over_nodes(fit, nodes), None)

    def node_of(self, variable: int) -> int:
        """Return the hidden cause of an item, and any other node itself."""
        return int(self._nodes.variable_nodes[variable]) if variable in self._items else variable

    def route_to(self, question: Question, parents: np.ndarray | None = None) -> Route:
        """Return the way to an effect."""
        return self._without_items(super().route_to(self._on_nodes(question), parents))

    def alternatives(self, question: Question, route: Route) -> list[Route]:
        """Return the other routes that the data leave open."""
        others = map(self._without_items, super().alternatives(self._on_nodes(question), route))
        return [other for other in others if other != route]

    def _on_nodes(self, question: Question) -> Question:
        return question._replace(outcome=self.node_of(question.outcome))

    def _without_items(self, route: Route) -> Route:
        adjusted = tuple(node for node in route.adjusted if node not in self._items)
        return route._replace(adjusted=adjusted)


def _over_nodes(fit: Fit, nodes: Nodes) -> Fit:
    """Return the fit with nodes for variables, in all that routes and their warnings read."""
    paths = fit.latent.path_model
    assert paths is not None
    n_nodes = len(nodes.block_positions)
    std = np.append(fit.moments.residual_std, np.ones(len(fit.latent.scales)))
    correlation = np.full((n_nodes, n_nodes), np.nan)
    if fit.latent.node_moments is not None:
        correlation, std = fit.latent.node_moments
    units = std[:, None] / std
    graph = _node_graph(fit.graph, nodes, paths.coef * nodes.is_structural[:, None] * units)

    is_rated = np.outer(nodes.is_structural, nodes.is_structural)
    is_rated &= graph.labels[:, None] != graph.labels
    # Callers compare with 0.5 and 1 exactly, so the rounding error of the mean has to go.
    confidence = np.where(is_rated, nodes.average_pairs(fit.latent.confidence).round(12), np.nan)
    tie_probability = nodes.average_pairs(fit.evidence.tie_probability)
    return replace(
        fit,
        schema=replace(fit.schema, names=[*fit.names, *fit.latent.scales]),
        knowledge=_node_knowledge(fit.knowledge, nodes),
        moments=replace(fit.moments, correlation=correlation, residual_std=std),
        graph=graph,
        equations=replace(
            fit.equations, stderr=paths.stderr * units, dof=paths.dof, slopes_differ=False
        ),
        evidence=replace(fit.evidence, confidence=confidence, tie_probability=tie_probability),
        total_effects=None,
    )


def _node_graph(graph: Graph, nodes: Nodes, coef: np.ndarray) -> Graph:
    """Return the graph of the paths ``coef``, shape (q, q). The items come last, each alone."""
    node_of = nodes.variable_nodes.tolist()
    items = [[item] for items in nodes.scales for item in items]
    blocks = [list(dict.fromkeys(node_of[member] for member in block)) for block in graph.blocks]
    blocks += items
    # The path model has no edges inside a block, but two-stage least squares may have given one.
    is_instrumented = (nodes.average_pairs(graph.is_instrumented) > 0) & same_block(blocks)
    adjacency = np.where(is_instrumented, nodes.average_pairs(graph.adjacency), coef)
    pairs = dict.fromkeys((node_of[first], node_of[second]) for first, second in graph.correlated)
    return Graph(
        blocks=blocks,
        adjacency=adjacency,
        reduced=adjacency,
        kinds=[],
        is_instrumented=is_instrumented,
        joined_inside=same_block(blocks),
        untied=[member for member in graph.untied if nodes.is_structural[member]],
        inert=[member for member in graph.inert if nodes.is_structural[member]],
        correlated=[[first, second] for first, second in pairs if first != second],
    )


def _node_knowledge(knowledge: StatedKnowledge, nodes: Nodes) -> StatedKnowledge:
    """Return the knowledge of the nodes. A path is ruled out if it is for all the items."""
    node_of = nodes.variable_nodes.tolist()
    are_structural = np.outer(nodes.is_structural, nodes.is_structural)
    no_paths = are_structural & (nodes.average_pairs(~knowledge.no_paths) == 0)
    pairs = dict.fromkeys((node_of[source], node_of[to]) for source, to in knowledge.instruments)
    return replace(
        knowledge,
        exogenous=sorted({node_of[variable] for variable in knowledge.exogenous}),
        no_paths=no_paths,
        instruments=[list(pair) for pair in pairs],
    )
