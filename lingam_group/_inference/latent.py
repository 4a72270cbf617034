"""The confirmatory model of a fit's scales: how it is set up, and its standard errors.

Its nodes are the variables, and then a hidden cause for each scale. Tables are [to, from].

How well a confirmatory model fits, and how reliable its scales are.

The path model over a fit's hidden causes and remaining columns, fitted when first asked for.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtrc

from .._data.centring import Centred
from .._data.fit import Graph, Model, PathModel
from .._data.prior import Prior
from .._numeric.factor_analysis import one_factor, score_weights
from .._numeric.graphs import flatten, same_block, submatrix
from .._numeric.sem import Sem, backward_elimination, fit_sem
from .regression import widest_from_influence
from .study import Study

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
    def of(cls, graph: Graph, named_scales: dict[str, list[int]]) -> "Nodes":
        """Return the nodes of a graph with those scales."""
        scales, size = list(named_scales.values()), len(graph.adjacency)
        nodes = np.arange(size)
        for node, items in enumerate(scales, size):
            nodes[items] = node
        return cls(scales, nodes, graph.labels[[*range(size), *(items[0] for items in scales)]])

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
    if rows.controls:
        contrasts = np.hstack([contrasts, -rows.control_coef])
    covariance = contrasts @ rows.sample.correlation @ contrasts.T
    spreads = np.sqrt(covariance.diagonal())
    return covariance / np.outer(spreads, spreads), contrasts / spreads[:, None]


def _signed_loadings(correlation: np.ndarray, items: list[int]) -> np.ndarray:
    """Point a hidden cause the way of most of its items, or else of the first."""
    loadings = one_factor(submatrix(correlation, items))
    sign = np.sign(np.sign(loadings).sum() + np.sign(loadings[0]) / 2) or 1
    return (sign * loadings).clip(-_MOST_AT_THE_START, _MOST_AT_THE_START)


def _candidates(fit: Model, nodes: Nodes, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Return the paths that may be there, and the pairs whose disturbances may correlate."""
    is_pair = np.outer(nodes.is_structural, nodes.is_structural)
    is_forward = is_pair & (nodes.places[:, None] > nodes.places)
    at_a_cause = is_forward & (nodes.is_hidden[:, None] | nodes.is_hidden)
    is_allowed = nodes.means(prior.allowed) > 0
    paths = (at_a_cause & is_allowed) | (
        is_forward & (nodes.means(fit.graph.between_blocks() != 0) > 0)
    )
    paths &= ~at_a_cause | is_allowed
    are_related = same_block(fit.graph.blocks)
    for a, b in fit.graph.correlated:
        are_related[a, b] = are_related[b, a] = True
    pairs = is_pair & (nodes.means(are_related) > 0) & ~paths & ~paths.T
    pairs |= at_a_cause & ~is_allowed
    return paths, np.triu(pairs | pairs.T, 1)


def full_model(fit: Model, nodes: Nodes, prior: Prior, correlation: np.ndarray) -> Sem:
    """Return the model with every path at a hidden cause that the order and the knowledge allow.

    It starts from the regressions among the scores. Each cause has the unit of its best item.
    """
    size = len(fit.names)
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
        slopes = np.linalg.lstsq(submatrix(joint, parents), joint[parents, target], rcond=None)[0]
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
    if rows.second_imputation is None:
        return np.linalg.inv(model.information)
    draws = _scores(model, rows, rows.sample.values), _scores(model, rows, rows.second_imputation)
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
    n_free = max(n_rows - rows.n_absorbed - len(rows.controls), 1)
    solved = gradients @ _inverse_information(model, rows)

    def influence_of(values: np.ndarray) -> np.ndarray:
        influence = np.hstack([solved @ scores for scores in _scores(model, rows, values)])
        return (influence - influence.mean(axis=1, keepdims=True)) / np.sqrt(n_rows * n_free)

    influence, of_the_draws = influence_of(rows.sample.values), np.zeros(len(solved))
    if rows.second_imputation is not None:
        other = influence_of(rows.second_imputation)
        of_the_draws = np.square(influence - other).sum(axis=1) / 4
        influence = (influence + other) / 2
    classical = (solved * gradients).sum(axis=1) / n_free
    return widest_from_influence(influence, rows, n_free, classical, of_the_draws)


def fit_indices(model: Sem, correlation: np.ndarray, n_rows: float) -> dict[str, float]:
    """Return the usual indices, for Gaussian rows. Columns that nothing joins are left out."""
    links = (model.coef != 0) | (model.noise != np.diag(model.noise.diagonal()))
    joined = np.flatnonzero((links | links.T).any(axis=1)[: model.n_observed])
    observed, implied = submatrix(correlation, joined), submatrix(model.implied, joined)
    size = len(joined)
    n_parameters = len(model.parameters) - (model.n_observed - size)
    degrees, null_degrees = size * (size + 1) // 2 - n_parameters, size * (size - 1) // 2
    null = -n_rows * np.linalg.slogdet(observed)[1]
    deviance = np.linalg.slogdet(implied)[1] + np.linalg.solve(implied, observed).trace()
    chi_square = max(n_rows * (deviance - size) + null, 0)
    excess = max(chi_square - degrees, 0)
    indices = dict.fromkeys(["p_value", "TLI", "RMSEA"], math.nan)
    if degrees > 0:
        null_ratio = null / null_degrees
        indices = {
            "p_value": chdtrc(degrees, chi_square),
            "TLI": (null_ratio - chi_square / degrees) / (null_ratio - 1),
            "RMSEA": math.sqrt(excess / (degrees * n_rows)),
        }
    indices |= {
        "chi_square": chi_square,
        "degrees_of_freedom": degrees,
        "CFI": 1 - excess / max(null - null_degrees, excess, 1e-300),
        "SRMR": np.sqrt(np.square(observed - implied)[np.tril_indices(size)].mean()),
    }
    return {name: float(value) for name, value in indices.items()}


def reliabilities(
    weights: np.ndarray, scales: list[list[int]], correlation: np.ndarray
) -> list[tuple[float, float]]:
    """Return McDonald's omega and Cronbach's alpha for the sum of each scale's standardised items.

    Reversed items are turned round first.
    """
    pairs = []
    for node, items in enumerate(scales, len(correlation)):
        loadings, count = weights[items, node], len(items)
        common, signs = np.abs(loadings).sum() ** 2, np.sign(loadings)
        omega = common / (common + (1 - loadings**2).sum())
        variance = signs @ submatrix(correlation, items) @ signs
        pairs.append((float(omega), float(count / (count - 1) * (1 - count / variance))))
    return pairs


def _pruned(model: Sem, nodes: Nodes, prior: Prior, n_rows: float) -> Sem:
    """Drop the paths, and the covariances between blocks, that BIC would not keep."""
    (targets, sources), (first, second) = model.arrows.T, model.pairs.T
    is_path = nodes.is_structural[targets] & (nodes.means(prior.required)[targets, sources] == 0)
    is_open = np.append(is_path, nodes.places[first] != nodes.places[second])
    covariance = submatrix(np.linalg.inv(model.information), np.flatnonzero(is_open)) / n_rows
    is_kept = ~is_open
    is_kept[is_open] = backward_elimination(
        model.parameters[is_open], covariance, math.log(max(n_rows, 2))
    )
    pruned = model.keeping(is_kept)
    return pruned if np.isfinite(pruned.deviance(model.implied)) else model


def _path_errors(model: Sem, is_path: np.ndarray, rows: Centred) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors of the standardised paths, and their degrees of freedom."""
    errors, degrees = np.full((2, *model.coef.shape), np.nan)
    if is_path.any():
        targets, sources = model.arrows[is_path].T
        gradients = model.log_std_gradient(sources) - model.log_std_gradient(targets)
        gradients *= model.coef[targets, sources, None]
        gradients[np.arange(len(targets)), np.flatnonzero(is_path)] += 1
        gradients *= (model.std[sources] / model.std[targets])[:, None]
        errors[targets, sources], degrees[targets, sources], _ = delta_method(
            model, gradients, rows
        )
    return errors, degrees


def fit_path_model(
    fit: Model,
    scales: dict[str, list[int]],
    study: Study,
    prior: Prior,
    prunes: bool,
    effective_share: float,
) -> PathModel:
    """Fit the scales and the paths among them, and drop the paths that BIC would not keep."""
    rows, values = study.centred, study.table.values
    correlation, nodes = adjusted_moments(rows)[0], Nodes.of(fit.graph, scales)
    n_rows = rows.sample.n_rows * rows.effective_share
    model, is_settled = fit_sem(full_model(fit, nodes, prior, correlation), correlation)
    if prunes:
        model = _pruned(model, nodes, prior, n_rows * effective_share)
        model, is_settled = fit_sem(model, correlation)
    is_path = nodes.is_structural[model.arrows[:, 0]]
    errors, degrees = _path_errors(model, is_path & is_settled, rows)
    weights = model.coef * model.std / model.std[:, None]
    at_bound = model.pairs[model.is_at_bound[len(model.arrows) :], 0]
    return PathModel(
        coef=weights,
        stderr=errors,
        dof=degrees,
        covariances=model.pairs[np.not_equal(*model.pairs.T)],
        indices=fit_indices(model, correlation, n_rows),
        reliabilities=reliabilities(weights, nodes.scales, correlation),
        means=np.nanmean(values, axis=1),
        std=np.nanstd(values, axis=1),
        converged=is_settled,
        without_noise=at_bound.tolist(),
    )
