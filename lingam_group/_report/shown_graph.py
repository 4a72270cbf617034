"""The graph that summaries and pictures show.

A scale is a set of items that measure one hidden cause. Without scales, the graph is the fit's own.
With them it is the path model, in which the hidden cause takes over the edges of its items.
"""

from typing import NamedTuple

import numpy as np

from .._data.fit import SURE, Fit
from .._inference.latent import Nodes
from .frames import node_confidence


class ShownGraph(NamedTuple):
    """A graph whose nodes are the variables, and then the scales' hidden causes.

    Each array has shape (n_nodes, n_nodes), as [to, from].
    """

    names: list[str]
    order: list[int]  # the nodes, causes first
    weights: np.ndarray  # in the units of the data, or with scales in standard deviations
    standardised: np.ndarray  # the weights in standard deviations
    confidence: np.ndarray  # P(``from`` comes first); NaN inside a block, and if it was not stored
    same_block: np.ndarray  # the two nodes are in the same block; True on the diagonal

    @property
    def is_doubtful(self) -> np.ndarray:
        """Whether each direction was rated, and is not sure."""
        return self.confidence < SURE

    @property
    def is_undirected(self) -> np.ndarray:
        """Whether each direction is no likelier than the reverse."""
        return self.confidence <= 0.5


def shown_graph(fit: Fit) -> ShownGraph:
    """Return the graph to show for a fit."""
    variables = _graph_over_variables(fit)
    model = fit.latent.path_model
    if model is None:
        return variables

    n_variables = len(fit.names)
    nodes = Nodes.from_graph(fit.graph, fit.latent.scales)
    paths = model.coef * nodes.is_structural[:, None]  # without the loadings
    # The path model has no edges inside blocks, so those whose source is no item are added.
    edges_inside = variables.standardised * variables.same_block * nodes.is_structural[:n_variables]
    paths[:n_variables, :n_variables] += edges_inside
    same_block = nodes.block_positions[:, None] == nodes.block_positions
    return ShownGraph(
        [*fit.names, *fit.latent.scales],
        np.argsort(nodes.block_positions, kind="stable").tolist(),
        paths,
        paths,  # which are standardised already
        np.where(same_block, np.nan, node_confidence(fit)),
        same_block,
    )


def _graph_over_variables(fit: Fit) -> ShownGraph:
    """Return the fit's known edges. A standardised one is ``coef · std(from) / std(to)``."""
    coef = fit.graph.known_weights()
    std = fit.moments.std[: len(fit.names)]
    standardised = coef * std / std[:, None]
    labels = fit.graph.labels
    same_block = labels[:, None] == labels
    return ShownGraph(
        fit.names, fit.graph.order, coef, standardised, fit.evidence.confidence, same_block
    )
