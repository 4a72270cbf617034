"""The graph that summaries and pictures show: each scale is replaced by its hidden cause."""

from typing import NamedTuple

import numpy as np

from .._data.fit import SURE, Fit
from .._inference.latent import Nodes
from .frames import node_confidence


class ShownGraph(NamedTuple):
    """Nodes are the variables, then the scales' hidden causes. Tables are [to, from]."""

    names: list[str]
    order: list[int]
    weights: np.ndarray  # in the units of the data, or with scales in standard deviations
    standardised: np.ndarray
    confidence: np.ndarray  # NaN inside a block, and where it was not stored
    is_inside: np.ndarray  # a block

    @property
    def is_doubtful(self) -> np.ndarray:
        """Whether each direction was rated, and is not sure."""
        return self.confidence < SURE

    @property
    def is_open(self) -> np.ndarray:
        """Whether each direction is no likelier than the reverse."""
        return self.confidence <= 0.5


def shown_graph(fit: Fit) -> ShownGraph:
    """Return the graph of a fit."""
    size, weights, model = len(fit.names), fit.graph.known_weights(), fit.latent.path_model
    spreads = fit.moments.std[:size]
    standardised, is_inside = (
        weights * spreads / spreads[:, None],
        fit.graph.labels[:, None] == fit.graph.labels,
    )
    if model is None:
        confidence = fit.evidence.confidence
        return ShownGraph(fit.names, fit.graph.order, weights, standardised, confidence, is_inside)

    nodes = Nodes.of(fit.graph, fit.latent.scales)
    paths = model.coef * nodes.is_structural[:, None]
    paths[:size, :size] += standardised * is_inside * nodes.is_structural[:size]
    is_inside = nodes.places[:, None] == nodes.places
    return ShownGraph(
        [*fit.names, *fit.latent.scales],
        np.argsort(nodes.places, kind="stable").tolist(),
        paths,
        paths,
        np.where(is_inside, np.nan, node_confidence(fit)),
        is_inside,
    )
