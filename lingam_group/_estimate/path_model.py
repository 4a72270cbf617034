"""The path model over a fit's hidden causes and remaining columns, fitted when first asked for."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._fit import Fit
from .._input.prior import Prior
from .._numeric.graphs import by_position
from .._numeric.runtime import one_blas_thread
from .._numeric.sem import Sem, backward_elimination, fit_sem
from .._prepare.centred import Centred
from .confirmatory import Nodes, adjusted_moments, delta_method, full_model
from .fit_indices import fit_indices, reliabilities
from .hidden import hidden_sets, scales_of
from .study import Study


class PathModel(NamedTuple):
    """Nodes are the variables, and then the scales' hidden causes. Weights are standardised."""

    weights: np.ndarray  # [to, from], with the loadings
    errors: np.ndarray  # of the paths; NaN if the fit did not settle
    degrees: np.ndarray
    covariances: np.ndarray  # rows of two nodes whose disturbances correlate
    indices: dict[str, float]
    reliabilities: list[tuple[float, float]]  # each scale's omega and alpha
    means: np.ndarray  # of the variables as they were given
    spreads: np.ndarray
    is_settled: bool
    without_noise: list[int]  # the nodes whose own variance fell to 0


def _pruned(model: Sem, fit: Fit, prior: Prior, n_rows: float) -> Sem:
    """Drop the paths, and the covariances between blocks, that BIC would not keep."""
    nodes = Nodes.of(fit)
    (targets, sources), (first, second) = model.arrows.T, model.pairs.T
    is_path = nodes.is_structural[targets] & (nodes.means(prior.required)[targets, sources] == 0)
    is_open = np.append(is_path, nodes.places[first] != nodes.places[second])
    covariance = by_position(np.linalg.inv(model.information), np.flatnonzero(is_open)) / n_rows
    is_kept = ~is_open
    is_kept[is_open] = backward_elimination(
        model.parameters[is_open], covariance, math.log(max(n_rows, 2))
    )
    pruned = model.keeping(is_kept)
    return pruned if np.isfinite(pruned.deviance(model.implied)) else model


def _path_errors(model: Sem, is_path: np.ndarray, rows: Centred) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors of the standardised paths, and their degrees of freedom."""
    errors, degrees = np.full((2, *model.weights.shape), np.nan)
    if is_path.any():
        targets, sources = model.arrows[is_path].T
        gradients = model.of_log_spread(sources) - model.of_log_spread(targets)
        gradients *= model.weights[targets, sources, None]
        gradients[np.arange(len(targets)), np.flatnonzero(is_path)] += 1
        gradients *= (model.spreads[sources] / model.spreads[targets])[:, None]
        errors[targets, sources], degrees[targets, sources], _ = delta_method(
            model, gradients, rows
        )
    return errors, degrees


def defer_path_model(
    fit: Fit, study: Study, prior: Prior, prunes: bool, effective_share: float
) -> Callable[[], dict[str, Any]]:
    """Return a function that fits the model once, and gives its fields."""
    rows, values = study.centred, study.table.values
    means, spreads = np.nanmean(values, axis=1), np.nanstd(values, axis=1)  # X may change later

    @cache
    def fields() -> dict[str, Any]:
        with one_blas_thread():
            correlation, nodes = adjusted_moments(rows)[0], Nodes.of(fit)
            n_rows = rows.sample.n_rows * rows.effective_share
            model, is_settled = fit_sem(full_model(fit, prior, correlation), correlation)
            if prunes:
                model = _pruned(model, fit, prior, n_rows * effective_share)
                model, is_settled = fit_sem(model, correlation)
            is_path = nodes.is_structural[model.arrows[:, 0]]
            errors, degrees = _path_errors(model, is_path & is_settled, rows)
        weights = model.weights * model.spreads / model.spreads[:, None]
        at_bound = model.pairs[model.is_at_bound[len(model.arrows) :], 0]
        return PathModel(
            weights=weights,
            errors=errors,
            degrees=degrees,
            covariances=model.pairs[np.not_equal(*model.pairs.T)],
            indices=fit_indices(model, correlation, n_rows),
            reliabilities=reliabilities(weights, nodes.scales, correlation),
            means=means,
            spreads=spreads,
            is_settled=is_settled,
            without_noise=at_bound.tolist(),
        )._asdict()

    return fields


def path_model_of(fit: Fit) -> PathModel | None:
    """Return the path model, or None if the fit has no scale."""
    fields = fit.path_model_fields()
    return None if fields is None else PathModel(**fields)


def loadings_of(fit: Fit) -> np.ndarray:
    """Return each variable's standardised weight on its hidden cause, or NaN."""
    size, model = len(fit.names), path_model_of(fit)
    loadings = np.full(size, np.nan) if fit.loadings is None else fit.loadings.copy()
    if model is not None:
        for node, items in enumerate(scales_of(fit).values(), size):
            loadings[items] = model.weights[items, node]
    return loadings


def measured_causes(fit: Fit) -> dict[str, list[int]]:
    """Return those of the hidden causes whose loadings are identified."""
    loadings, sets = loadings_of(fit), hidden_sets(fit).items()
    return {name: members for name, members in sets if not np.isnan(loadings[members]).any()}
