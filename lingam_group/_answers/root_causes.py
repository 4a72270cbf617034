"""Ranks the variables by how likely each is to be where an incident began.

A root cause is itself far from usual, and its parents do not explain that. Its effects are only
the first, and a variable that fails to follow its parents only the second. So the score is the
geometric mean of the two z-scores.
"""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from .._data.centring import Centred, centre
from .._data.fit import Fit
from .._data.parameters import require
from .._data.reading import Design
from .._data.schema import Fitted, Incident, read_incident
from .._inference.columns import fitted_columns
from .._numeric.runtime import one_blas_thread

_N_DRAWS = 32  # of each variable's parents
_LEAST_VARIANCE = 1e-9


def _design_of(fit: Fit, given: Design) -> dict[str, list[str]]:
    """Return the columns of the design, which both tables need."""
    covariates = fit.schema.covariates or {}
    fitted = {
        "groups": None if fit.schema.groups is None else list(fit.schema.grouped_by),
        "covariates": [name for name, cells in covariates.items() if cells is None]
        if covariates
        else None,
        "time": list(fit.schema.timed_by)
        if fit.schema.timed_by or fit.schema.times is not None
        else None,
    }
    design = {}
    for part, names in fitted.items():
        if (value := getattr(given, part)) is not None:
            names = list(value) if isinstance(value, list | tuple) else [value]
            is_named = all(isinstance(name, str) for name in names)
            require(is_named, part, value, "the names of columns that both X and odd have")
        if names == []:
            raise ValueError(
                f"The model was fitted with {part} that were no columns of X, so those of odd are "
                f"not known. Add them to both X and odd as columns, and name those in {part}=."
            )
        if names:
            design[part] = names
    return design


def _deviations(incident: Incident) -> tuple[Centred, np.ndarray, np.ndarray]:
    """Return the usual rows, the odd ones in their standard deviations, and what never varied."""
    table = incident.table
    rows, completed = centre(table, np.flatnonzero(~incident.is_odd))
    values = table.values
    if table.controls is not None:
        values = np.vstack([values, table.controls.numbers[rows.kept_controls]])
    levels = np.zeros(values.shape)
    for codes, effects in zip(table.fixed_effects, rows.fixed_effect_coef, strict=False):
        levels += effects[np.minimum(codes, len(effects) - 1)].T
    usual = values[:, rows.rows]
    usual[: len(completed)] = completed
    means = np.nanmean(usual - levels[:, rows.rows], axis=1, keepdims=True)
    odd = (values - levels - means)[:, incident.is_odd] / rows.sample.std[:, None]
    return rows, odd, np.count_nonzero(rows.sample.values, axis=1) == 0


def _residual(contrast: np.ndarray, on: list[int], correlation: np.ndarray) -> np.ndarray:
    """Return the weights of what a regression on some columns leaves of a sum of columns."""
    among = correlation[on][:, on] + _LEAST_VARIANCE * np.eye(len(on))
    contrast = contrast.copy()
    contrast[on] -= np.linalg.solve(among, correlation[on] @ contrast)
    return contrast


def _disturbances(fit: Fit, rows: Centred) -> tuple[np.ndarray, np.ndarray]:
    """Return the contrast for each reading of a disturbance, and the [variable, reading] shares.

    Each neighbour counts as a parent as often as the confidence says. Beside a hidden cause, the
    disturbance is taken given the mates, which show what that cause did.
    """
    size, correlation, scales = len(fit.names), rows.sample.correlation, rows.sample.std
    weights, unknown, labels = (
        fit.graph.known_weights(),
        fit.graph.unknown_pairs(),
        fit.graph.labels,
    )
    is_edge, are_mates = weights != 0, labels[:, None] == labels
    chances = np.nan_to_num(fit.evidence.confidence) * (is_edge | is_edge.T)
    draws = np.random.default_rng(0).permuted(np.tile(np.arange(_N_DRAWS) + 0.5, (size, 1)), axis=1)
    contrasts, owners, shares = [], [], []
    for variable, contrast in enumerate(np.eye(size, len(scales))):
        mates = unknown[variable]
        is_held = mates | is_edge[mates].any(axis=0)
        is_parent = (chances[variable, :, None] * _N_DRAWS > draws).T
        if (is_edge[variable] & are_mates[variable]).any():  # a regression would be biased
            contrast[:size] -= weights[variable] * scales[:size] / scales[variable]
            is_parent = np.zeros((1, size), bool)
        is_given = (is_parent | is_held) & (np.arange(size) != variable)
        for given, count in Counter(tuple(row.nonzero()[0]) for row in is_given).items():
            contrasts.append(_residual(contrast, [*given, *rows.controls], correlation))
            owners.append(variable)
            shares.append(count / len(is_given))
    return np.array(contrasts), np.eye(size)[owners].T * shares


def _z_scores(contrasts: np.ndarray, correlation: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """Return each [contrast, row] z-score, from its expectation given the cells that are there."""
    scores = np.empty((len(contrasts), odd.shape[1]))
    patterns, pattern_of_row = np.unique(~np.isnan(odd), axis=1, return_inverse=True)
    covariances = contrasts @ correlation
    for number, is_seen in enumerate(patterns.T):
        among = correlation[np.ix_(is_seen, is_seen)] + _LEAST_VARIANCE * np.eye(is_seen.sum())
        slopes, rows = (
            covariances[:, is_seen] @ np.linalg.inv(among),
            pattern_of_row.ravel() == number,
        )
        variances = np.maximum((slopes * covariances[:, is_seen]).sum(axis=1), _LEAST_VARIANCE)
        scores[:, rows] = slopes @ odd[np.ix_(is_seen, rows)] / np.sqrt(variances)[:, None]
    return scores


def _over_the_period(scores: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    """Return each row's distance from a standard normal, with the sign of its mean.

    It is Wasserstein's, ``hypot(mean, spread - 1)``, so a reading that sticks or shakes counts too.
    """
    counts = np.where(is_seen.any(axis=1), is_seen.sum(axis=1), np.nan)
    means = (scores * is_seen).sum(axis=1) / counts
    spreads = np.sqrt((np.square(scores - means[:, None]) * is_seen).sum(axis=1) / counts)
    return np.copysign(np.hypot(means, spreads - np.sqrt(1 - 1 / counts)), means)


def root_causes(fit: Fit, X: Any, odd_rows: Any, design: Design) -> tuple[pd.DataFrame, list[str]]:
    """Return the ranking, and the warnings."""
    fitted = Fitted(
        fitted_columns(fit), fit.schema.codings, fit.schema.n_lags, _design_of(fit, design)
    )
    incident, size = read_incident(fitted, X, odd_rows), len(fit.names)
    with one_blas_thread():
        rows, odd, is_constant = _deviations(incident)
        correlation, context = rows.sample.correlation, incident.table.controls
        n_covariates = 0 if context is None else len(context.names) - context.n_lagged
        covariates = (
            np.compress(rows.kept_controls < n_covariates, rows.controls).astype(int).tolist()
        )
        itself = [_residual(unit, covariates, correlation) for unit in np.eye(size, len(odd))]
        contrasts, shares = _disturbances(fit, rows)
        scores = _z_scores(np.vstack([itself, contrasts]), correlation, odd)
    is_seen = ~np.isnan(odd[:size])
    of_itself = _over_the_period(scores[:size], is_seen)
    readings = _over_the_period(scores[size:], is_seen[shares.argmax(axis=0)])
    of_disturbance = np.copysign(
        shares @ np.abs(np.nan_to_num(readings)), shares @ np.nan_to_num(readings)
    )
    of_disturbance[np.isnan(of_itself)] = np.nan

    # A column that never varied is infinitely far from usual once it does.
    has_moved = (np.abs(odd[:size]) > _LEAST_VARIANCE).any(axis=1)
    is_fixed = is_constant[:size] & is_seen.any(axis=1)
    of_itself[is_fixed] = of_disturbance[is_fixed] = np.where(has_moved, np.inf, 0)[is_fixed]
    others = np.where(list(incident.constants.values()), np.inf, 0)
    of_itself, of_disturbance = np.append(of_itself, others), np.append(of_disturbance, others)
    frame = pd.DataFrame(
        {
            "variable": [*(incident.labels or fit.nodes), *incident.constants],
            "score": np.sqrt(np.abs(of_itself * of_disturbance)),
            "z_score": of_itself,
            "disturbance_z_score": of_disturbance,
        }
    )
    ranked = frame.sort_values("score", ascending=False, kind="stable", ignore_index=True)
    return ranked, incident.warnings
