"""The confirmatory model of a fit's scales: how it is set up, and its standard errors.

Its nodes are the variables, and then a hidden cause for each scale. Tables are [to, from].
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from .._fit import Fit
from .._input.prior import Prior
from .._numeric.factor_model import one_factor, score_weights
from .._numeric.graphs import by_position, flatten, same_block
from .._numeric.sem import Sem
from .._prepare.centred import Centred
from .hidden import scales_of
from .influence import widest_from_influence

_MOST_AT_THE_START = 0.95  # for a loading
_LEAST_AT_THE_START = 0.05  # for a variance
_LEAST_OBSERVED = 0.1  # of the information; less cannot be told from none
_CELLS_AT_ONCE = 2_000_000


class Nodes(NamedTuple):
    """How the variables of a fit stand to the nodes of its path model."""

    scales: list[list[int]]
    of_variables: np.ndarray  # each variable's node: its own, or else its scale's
    places: np.ndarray  # each node's position among the blocks

    @classmethod
    def of(cls, fit: Fit) -> "Nodes":
        """Return the nodes of a fit."""
        scales, size = list(scales_of(fit).values()), len(fit.names)
        nodes = np.arange(size)
        for node, items in enumerate(scales, size):
            nodes[items] = node
        return cls(scales, nodes, fit.labels[[*range(size), *(items[0] for items in scales)]])

    @property
    def is_structural(self) -> np.ndarray:
        """Whether each node is a hidden cause or an ordinary column, and no item."""
        return ~np.isin(np.arange(len(self.places)), flatten(self.scales))

    @property
    def is_hidden(self) -> np.ndarray:
        """Whether each node is a hidden cause."""
        return np.arange(len(self.places)) >= len(self.of_variables)

    def means(self, table: np.ndarray) -> np.ndarray:
        """Average a table of pairs of variables over each scale. An item's own pairs get 0."""
        members = np.eye(len(self.places))[self.of_variables]
        members /= np.maximum(members.sum(axis=0), 1)
        return members.T @ np.nan_to_num(table.astype(float)) @ members


def adjusted_moments(rows: Centred) -> tuple[np.ndarray, np.ndarray]:
    """Return the variables' correlations less their context, and the weights that give them."""
    contrasts = np.eye(rows.n_variables)
    if rows.context:
        contrasts = np.hstack([contrasts, -rows.context_weights])
    covariance = contrasts @ rows.sample.correlation @ contrasts.T
    spreads = np.sqrt(covariance.diagonal())
    return covariance / np.outer(spreads, spreads), contrasts / spreads[:, None]


def _signed_loadings(correlation: np.ndarray, items: list[int]) -> np.ndarray:
    """Point a hidden cause the way of most of its items, or else of the first."""
    loadings = one_factor(by_position(correlation, items))
    sign = np.sign(np.sign(loadings).sum() + np.sign(loadings[0]) / 2) or 1
    return (sign * loadings).clip(-_MOST_AT_THE_START, _MOST_AT_THE_START)


def _candidates(fit: Fit, nodes: Nodes, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Return the paths that may be there, and the pairs whose disturbances may correlate."""
    is_pair = np.outer(nodes.is_structural, nodes.is_structural)
    is_forward = is_pair & (nodes.places[:, None] > nodes.places)
    at_a_cause = is_forward & (nodes.is_hidden[:, None] | nodes.is_hidden)
    is_allowed = nodes.means(prior.allowed) > 0
    paths = (at_a_cause & is_allowed) | (is_forward & (nodes.means(fit.between_blocks() != 0) > 0))
    paths &= ~at_a_cause | is_allowed
    are_related = same_block(fit.blocks)
    for a, b in fit.correlated:
        are_related[a, b] = are_related[b, a] = True
    pairs = is_pair & (nodes.means(are_related) > 0) & ~paths & ~paths.T
    pairs |= at_a_cause & ~is_allowed
    return paths, np.triu(pairs | pairs.T, 1)


def full_model(fit: Fit, prior: Prior, correlation: np.ndarray) -> Sem:
    """Return the model with every path at a hidden cause that the order and the knowledge allow.

    It starts from the regressions among the scores. Each cause has the unit of its best item.
    """
    nodes, size = Nodes.of(fit), len(fit.names)
    paths, pairs = _candidates(fit, nodes, prior)
    is_free, weights, scores = paths.copy(), np.zeros(paths.shape), np.eye(len(paths), size)
    variances = np.ones(len(paths))
    for node, items in enumerate(nodes.scales, size):
        loadings = _signed_loadings(correlation, items)
        weights[items, node], variances[items] = loadings, 1 - loadings**2
        is_free[np.delete(items, np.abs(loadings).argmax()), node] = True
        scores[node, items] = score_weights(loadings)
    joint = scores @ correlation @ scores.T
    joint /= np.sqrt(np.outer(joint.diagonal(), joint.diagonal())) + 1e-300
    for target in np.flatnonzero(paths.any(axis=1)):
        parents = paths[target].nonzero()[0]
        slopes = np.linalg.lstsq(by_position(joint, parents), joint[parents, target], rcond=None)[0]
        weights[target, parents] = slopes
        variances[target] = max(1 - slopes @ joint[parents, target], _LEAST_AT_THE_START)
    free_pairs = np.argwhere(pairs | np.eye(len(pairs), dtype=bool))
    return Sem(size, weights, np.diag(variances), np.argwhere(is_free), free_pairs)


def _scores(model: Sem, rows: Centred, values: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the [parameter, row] scores, for some rows at a time."""
    contrasts = adjusted_moments(rows)[1]
    n_parts = rows.sample.n_rows * len(model.information) // _CELLS_AT_ONCE + 1
    for part in np.array_split(values, n_parts, axis=1):
        yield model.scores(contrasts @ part)


def _inverse_information(model: Sem, rows: Centred) -> np.ndarray:
    """Invert the information of the cells that were seen.

    What differs between two draws of the others is the information that is missing (Louis, 1982).
    """
    if rows.redrawn is None:
        return np.linalg.inv(model.information)
    draws = _scores(model, rows, rows.sample.values), _scores(model, rows, rows.redrawn)
    changes = (first - second for first, second in zip(*draws, strict=True))
    missing = sum(change @ change.T for change in changes) / (2 * rows.sample.n_rows)
    shares, axes = eigh(missing, model.information)
    return axes / np.maximum(1 - shares, _LEAST_OBSERVED) @ axes.T


def delta_method(
    model: Sem, gradients: np.ndarray, rows: Centred
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return errors, degrees of freedom and kinds for functions with those gradients.

    As for a regression, each has the widest of the intervals that apply.
    """
    n_rows = rows.sample.n_rows
    n_free = max(n_rows - rows.n_means - len(rows.context), 1)
    solved = gradients @ _inverse_information(model, rows)

    def influence_of(values: np.ndarray) -> np.ndarray:
        influence = np.hstack([solved @ scores for scores in _scores(model, rows, values)])
        return (influence - influence.mean(axis=1, keepdims=True)) / np.sqrt(n_rows * n_free)

    influence, of_the_draws = influence_of(rows.sample.values), np.zeros(len(solved))
    if rows.redrawn is not None:
        other = influence_of(rows.redrawn)
        of_the_draws = np.square(influence - other).sum(axis=1) / 4
        influence = (influence + other) / 2
    classical = (solved * gradients).sum(axis=1) / n_free
    return widest_from_influence(influence, rows, n_free, classical, of_the_draws)
