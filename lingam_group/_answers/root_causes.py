"""Rank the variables by how likely each is to be where an incident began.

The *usual* rows, ``X``, are the baseline, and the *odd* rows, a second table, are the incident.

A root cause is itself far from usual, and its parents do not explain that. Its descendants meet
only the first condition, and a variable that fails to follow its parents only the second. So each
variable gets two z-scores, of its value given the covariates and of its disturbance, and::

    score = sqrt(|z_value * z_disturbance|)

Both are z-scores of a *contrast*: a weighted sum of the standardised columns, which are the
variables and then the *controls* (numeric covariates and lags). The graph comes from the fit, and
the means and correlations from the usual rows. Contrasts have shape (n_contrasts, n_columns), and
the odd rows (n_columns, n_odd), with NaN for a missing cell.
"""

from collections import Counter
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from .._data.centring import Centred, centre
from .._data.design import Design
from .._data.fit import Fit
from .._data.incident import Incident, read_incident
from .._data.table import Table
from .._discovery.innovations import regress_along
from .._numeric.graphs import same_block
from .._numeric.runtime import one_blas_thread

# So many sets of parents are drawn for each variable.
_N_DRAWS = 32
# Added to the diagonal of a correlation matrix, which may be singular.
_RIDGE = 1e-9
# A contrast is given at least this variance.
_MIN_VARIANCE = 1e-9
# A variable that never varied has moved if it is off by more than this.
_MAX_ROUNDING = 1e-9
# A change of spread counts by what it has beyond so many standard errors.
_CHANCE_Z = 2
# The usual spread is measured on at most so many rows.
_MAX_USUAL_ROWS = 5000


def root_causes(fit: Fit, X: Any, odd_rows: Any, design: Design) -> tuple[pd.DataFrame, list[str]]:
    """Return the ranking, likeliest first, and the warnings.

    A score is not a probability. It is NaN for a fitted variable that no odd row shows.
    """
    incident = read_incident(fit.schema, X, odd_rows, design)
    value_z, disturbance_z = _score_variables(fit, incident)

    # A column that never varied, and so was not fitted, is infinitely far from usual once it does.
    # ``constants`` maps each such column to whether it moved.
    unfitted_z = np.where(list(incident.constants.values()), np.inf, 0)
    value_z = np.append(value_z, unfitted_z)
    disturbance_z = np.append(disturbance_z, unfitted_z)
    frame = pd.DataFrame(
        {
            "variable": [*(incident.labels or fit.nodes), *incident.constants],
            "score": np.sqrt(np.abs(value_z * disturbance_z)),
            "z_score": value_z,
            "disturbance_z_score": disturbance_z,
        }
    )
    ranking = frame.sort_values("score", ascending=False, kind="stable", ignore_index=True)
    return ranking, incident.warnings


def _score_variables(fit: Fit, incident: Incident) -> tuple[np.ndarray, np.ndarray]:
    """Return the z-scores of the values and of the disturbances, each of shape (n_variables,)."""
    n_variables = len(fit.names)
    with one_blas_thread():
        usual, odd = _standardise(incident)
        value_contrasts = _value_contrasts(incident.table, usual)
        disturbance_contrasts, shares = _disturbance_contrasts(fit, usual)
        contrasts = np.vstack([value_contrasts, disturbance_contrasts])
        z_scores = _z_scores(contrasts, usual.sample.correlation, odd)
        stride = usual.sample.n_rows // _MAX_USUAL_ROWS + 1
        usual_scores = contrasts @ usual.sample.values[:, ::stride]
    is_observed = ~np.isnan(odd[:n_variables])
    variable_of_contrast = np.append(np.arange(n_variables), shares.argmax(axis=0))
    pooled = _pool_rows(np.where(is_observed[variable_of_contrast], z_scores, np.nan), usual_scores)
    value_z = pooled[:n_variables]
    contrast_z = np.nan_to_num(pooled[n_variables:])
    # The sizes are averaged, so that contrasts of opposite signs do not cancel.
    disturbance_z = np.copysign(shares @ np.abs(contrast_z), shares @ contrast_z)
    disturbance_z[np.isnan(value_z)] = np.nan

    # A variable that is constant in the usual rows scores infinity if it moved, and else 0.
    is_constant = np.count_nonzero(usual.sample.values[:n_variables], axis=1) == 0
    is_constant &= is_observed.any(axis=1)
    has_moved = (np.abs(odd[:n_variables]) > _MAX_ROUNDING).any(axis=1)
    constant_z = np.where(has_moved[is_constant], np.inf, 0)
    value_z[is_constant] = constant_z
    disturbance_z[is_constant] = constant_z
    return value_z, disturbance_z


def _standardise(incident: Incident) -> tuple[Centred, np.ndarray]:
    """Return the usual rows centred, and the odd ones standardised by them.

    That is ``(value - fixed effects - mean) / std``, with all three from the usual rows.
    """
    table = incident.table
    usual, imputed = centre(table, np.flatnonzero(~incident.is_odd))
    values = table.values
    if table.controls is not None:
        values = np.vstack([values, table.controls.numbers[usual.kept_controls]])
    fixed_effects = np.zeros(values.shape)
    for codes, coef in zip(table.fixed_effects, usual.fixed_effect_coef, strict=False):
        # A category that the usual rows lack has no coefficient. No odd row is in one, so the
        # clamp only keeps the rows that are not used from indexing past the end.
        fixed_effects += coef[np.minimum(codes, len(coef) - 1)].T
    usual_values = values[:, usual.rows]
    usual_values[: len(imputed)] = imputed
    means = np.nanmean(usual_values - fixed_effects[:, usual.rows], axis=1, keepdims=True)
    deviations = (values - fixed_effects - means)[:, incident.is_odd]
    return usual, deviations / usual.sample.std[:, None]


def _value_contrasts(table: Table, usual: Centred) -> np.ndarray:
    """Return each variable's residual on the numeric covariates, but not on the lags."""
    controls = table.controls
    n_covariates = 0 if controls is None else len(controls.names) - controls.n_lagged
    covariates = [
        column
        for column, control in zip(usual.controls, usual.kept_controls, strict=True)
        if control < n_covariates
    ]
    correlation = usual.sample.correlation
    variables = np.eye(len(table.names), len(correlation))
    return np.array([_partial_out(contrast, covariates, correlation) for contrast in variables])


def _disturbance_contrasts(fit: Fit, usual: Centred) -> tuple[np.ndarray, np.ndarray]:
    """Return the contrasts that may be each variable's disturbance, and the weight of each.

    The direction of an edge may be in doubt, so sets of parents are drawn: each neighbour is among
    them with the fit's probability that it comes first in the causal order. A contrast is the
    variable's residual on one such set and the controls. Variables that may share a hidden cause
    with it show what that cause did, so they and their parents are partialled out too. Those are
    the rest of its block or, if the blocks were resolved, the variables whose edge with it is NaN.

    Returns
    -------
    contrasts : ndarray of shape (n_contrasts, n_columns)
    shares : ndarray of shape (n_variables, n_contrasts)
        The share of a variable's draws that gave each contrast. Each row sums to 1.
    """
    n_variables = len(fit.names)
    correlation = usual.sample.correlation
    std = usual.sample.std
    coef = fit.graph.known_weights()  # [to, from], as is parent_probability
    is_unknown = fit.graph.unknown_pairs()
    is_edge = coef != 0
    has_parent_in_block = (is_edge & same_block(fit.graph.blocks)).any(axis=1)
    is_edge |= _pruned_edges(fit, usual)
    parent_probability = np.nan_to_num(fit.evidence.confidence) * (is_edge | is_edge.T)
    # A Latin hypercube, so that each neighbour is drawn as often as it should be, to one draw.
    midpoints = np.tile(np.arange(_N_DRAWS) + 0.5, (n_variables, 1))
    thresholds = np.random.default_rng(0).permuted(midpoints, axis=1)

    contrasts = []
    variable_of_contrast = []
    shares = []
    for variable, contrast in enumerate(np.eye(n_variables, len(std))):
        if has_parent_in_block[variable]:
            # Feedback or a hidden cause may make that parent endogenous, and so bias least squares.
            # No parents are drawn; the fitted equation is subtracted, in standardised units.
            contrast[:n_variables] -= coef[variable] * std[:n_variables] / std[variable]
            is_parent = np.zeros((1, n_variables), bool)
        else:
            is_parent = (parent_probability[variable, :, None] * _N_DRAWS > thresholds).T
        is_tied = is_unknown[variable]
        is_regressor = is_parent | is_tied | is_edge[is_tied].any(axis=0)  # (draws, n_variables)
        is_regressor[:, variable] = False
        counts = Counter(tuple(np.flatnonzero(draw)) for draw in is_regressor)
        for regressors, count in counts.items():
            contrasts.append(_partial_out(contrast, [*regressors, *usual.controls], correlation))
            variable_of_contrast.append(variable)
            shares.append(count / len(is_regressor))
    return np.array(contrasts), np.eye(n_variables)[variable_of_contrast].T * shares


def _pruned_edges(fit: Fit, usual: Centred) -> np.ndarray:
    """Return the clear coefficients along the causal order, which the graph may lack; [to, from].

    Under misfit the graph drops faint edges, but a large fault travels along those too. What prior
    knowledge rules out stays out.
    """
    n_variables = len(fit.names)
    if fit.evidence.verdict == "well" or fit.knowledge.graph_variables:
        return np.zeros((n_variables, n_variables), bool)
    sample = copy(usual.sample)
    sample.correlation = sample.correlation + _RIDGE * np.eye(sample.n_variables)
    edges = regress_along(sample, [*usual.controls, *fit.graph.order]).edges
    is_allowed = ~same_block(fit.graph.blocks) & ~fit.knowledge.no_paths
    return edges[:n_variables, :n_variables] & is_allowed


def _partial_out(contrast: np.ndarray, columns: list[int], correlation: np.ndarray) -> np.ndarray:
    """Regress a contrast, shape (n_columns,), on some columns. Returns its residual's contrast."""
    gram = correlation[columns][:, columns] + _RIDGE * np.eye(len(columns))
    residual = contrast.copy()
    residual[columns] -= np.linalg.solve(gram, correlation[columns] @ contrast)
    return residual


def _z_scores(contrasts: np.ndarray, correlation: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """Return the z-score of each contrast in each odd row, shape (n_contrasts, n_odd).

    Cells may be missing, so a contrast is replaced by its regression on the row's observed columns,
    and that prediction is divided by its own standard deviation.
    """
    z_scores = np.empty((len(contrasts), odd.shape[1]))
    patterns, pattern_of_row = np.unique(~np.isnan(odd), axis=1, return_inverse=True)
    covariances = contrasts @ correlation
    for pattern, is_observed in enumerate(patterns.T):
        has_pattern = pattern_of_row.ravel() == pattern
        gram = correlation[np.ix_(is_observed, is_observed)] + _RIDGE * np.eye(is_observed.sum())
        coef = covariances[:, is_observed] @ np.linalg.inv(gram)
        variances = np.maximum((coef * covariances[:, is_observed]).sum(axis=1), _MIN_VARIANCE)
        predictions = coef @ odd[np.ix_(is_observed, has_pattern)]
        z_scores[:, has_pattern] = predictions / np.sqrt(variances)[:, None]
    return z_scores


def _pool_rows(z_scores: np.ndarray, usual_scores: np.ndarray) -> np.ndarray:
    """Pool each contrast's z-scores over the odd rows in which its variable was observed.

    The result has the sign of their mean, and the size ``hypot(mean, change of spread)``, as has
    the 2-Wasserstein distance between two normal distributions. A single row keeps its z-score. The
    size does not grow with the number of rows, as a test statistic would.

    Parameters
    ----------
    z_scores : ndarray of shape (n_contrasts, n_odd)
        NaN where the variable was not observed. The result is NaN where it never was.
    usual_scores : ndarray of shape (n_contrasts, n_usual)
        The same contrasts in the usual rows, in any units.
    """
    pooled = np.full(len(z_scores), np.nan)
    is_seen = ~np.isnan(z_scores).all(axis=1)
    means = np.nanmean(z_scores[is_seen], axis=1)
    changes = _change_of_spread(z_scores[is_seen], usual_scores[is_seen])
    pooled[is_seen] = np.copysign(np.hypot(means, changes), means)
    return pooled


def _change_of_spread(z_scores: np.ndarray, usual_scores: np.ndarray) -> np.ndarray:
    """Return how far each contrast's spread changed beyond chance, in standard deviations.

    The spread is the mean absolute deviation from the median, times √(π / 2), which for Gaussian
    rows is their standard deviation. The standard deviation itself will not do: over n rows its
    error is √((kurtosis - 1) / 4n), which under a heavy tail swamps a shift of the mean, while that
    of this spread is at most √(π / 2n). The arguments are those of `_pool_rows`.
    """
    counts = np.count_nonzero(~np.isnan(z_scores), axis=1)
    deviations = np.abs(z_scores - np.nanmedian(z_scores, axis=1, keepdims=True))
    usual_std = np.sqrt(np.maximum(usual_scores.var(axis=1, keepdims=True), _MIN_VARIANCE))
    usual = np.abs(usual_scores - np.median(usual_scores, axis=1, keepdims=True)) / usual_std
    # Few rows lie nearer to their own median than to the true one.
    expected = usual.mean(axis=1) * np.sqrt(1 - 1 / counts)
    by_chance = _CHANCE_Z * usual.std(axis=1) / np.sqrt(counts)
    change = np.abs(np.nanmean(deviations, axis=1) - expected)
    return np.sqrt(np.pi / 2) * np.maximum(change - by_chance, 0)
