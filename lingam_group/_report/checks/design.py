"""Checks that the covariates, groups and experiments behave as they were declared.

A fit adjusts for a numeric covariate by a straight line, and gives one slope for all groups. It
takes an experiment to move its targets, and through them only the variables that come later.
"""

import numpy as np
from scipy.special import fdtrc

from ..._data.parameters import abridged, quoted
from ..._data.table import Table
from .findings import Findings

# With fewer rows for each distinct value, on average, treating a covariate as a category would be
# no remedy.
_MIN_ROWS_PER_VALUE = 5
# The level of the lack-of-fit test of one covariate, over all the variables.
_LACK_OF_FIT_ALPHA = 0.001
# The share of a variable's variance, beyond chance, that a covariate's line must miss.
_MIN_MISSED_SHARE = 0.02


def nonlinear_covariates(findings: Findings) -> list[str]:
    """Name the numeric covariates that explain clearly more as categories than as lines."""
    table = findings.table
    controls = table.controls
    if controls is None:
        return []

    completed = findings.found.completed
    centred = completed.centred
    n_covariates = len(controls.names) - controls.n_lagged  # the lags come last
    texts = []
    for covariate in centred.kept_controls[centred.kept_controls < n_covariates]:
        column = controls.numbers[covariate, centred.rows]
        lacks_fit = _lack_of_fit(completed.adjusted.values, column, centred.n_absorbed)
        if lacks_fit.any():
            variables = quoted(table.names, np.flatnonzero(lacks_fit))
            texts.append(f"{quoted(controls.names, [covariate])} (for {variables})")
    if not texts:
        return []
    return [
        "These covariates were adjusted for as straight lines, but their levels explain clearly "
        f"more: {abridged(texts)}. What is left can pass for an edge or a hidden cause. Give each "
        "level its own effect, with .astype('category')."
    ]


def _lack_of_fit(residuals: np.ndarray, covariate: np.ndarray, n_absorbed: int) -> np.ndarray:
    """Test a covariate's straight line against a mean for each of its k distinct values.

    If those means explain the share R² of the residuals from the line, the lack-of-fit statistic is
    ``F = (R² / d₁) / ((1 - R²) / d₂)``, with d₁ = k - 2 and d₂ = n_rows - n_absorbed - k. It must
    be significant after Bonferroni's correction, and R² must clearly exceed d₁ / d₂, which is about
    its mean if the line is right.

    Parameters
    ----------
    residuals : ndarray of shape (n_variables, n_rows)
        The variables with all the controls partialled out.
    covariate : ndarray of shape (n_rows,)
    n_absorbed : int
        The number of fixed effects that were taken out.

    Returns
    -------
    ndarray of bool, shape (n_variables,)
        Where the line fails. All are False if the covariate has too few or too many values.
    """
    n_variables = len(residuals)
    n_rows = len(covariate)
    categories = np.unique(covariate, return_inverse=True)[1]
    counts = np.bincount(categories)
    n_unique = len(counts)
    if not 2 < n_unique <= n_rows / _MIN_ROWS_PER_VALUE:
        return np.zeros(n_variables, bool)

    sums = np.array([np.bincount(categories, residual) for residual in residuals])
    r_squared = (sums**2 / counts).sum(axis=1) / np.square(residuals).sum(axis=1)
    added_dof = n_unique - 2
    residual_dof = max(n_rows - n_absorbed - n_unique, 1)
    f_statistic = r_squared / added_dof / np.maximum(1 - r_squared, 1e-12) * residual_dof
    p_values = fdtrc(added_dof, residual_dof, f_statistic)

    is_significant = p_values < _LACK_OF_FIT_ALPHA / n_variables
    is_large = r_squared - added_dof / residual_dof > _MIN_MISSED_SHARE
    return is_significant & is_large


def redundant_covariates(findings: Findings) -> list[str]:
    """Name the controls that have no coefficient, as the groups or other controls fix them."""
    fit = findings.fit
    redundant = np.flatnonzero(np.isnan(fit.equations.control_coef).all(axis=0))
    if not len(redundant):
        return []
    listed = quoted(fit.schema.control_names, redundant)
    return [f"The groups or other covariates fix {listed}, which therefore have no weight."]


def differing_slopes(findings: Findings) -> list[str]:
    """Name the slopes that differ between groups, with their range."""
    table = findings.table
    texts = []
    for cause, effect, groups, slopes in findings.found.differing_slopes:
        lowest, highest = (
            f"{slopes[position]:.2g} in {quoted(table.group_names, [groups[position]])}"
            for position in (slopes.argmin(), slopes.argmax())
        )
        regression = f"{quoted(table.names, [effect])} on {quoted(table.names, [cause])}"
        texts.append(f"{regression} (from {lowest} to {highest})")
    if not texts:
        return []
    return [
        f"These slopes differ between groups: {abridged(texts)}. The search allows for that, and "
        "does not take it for a hidden cause. A weight is the groups' average, which can be 0 "
        "where they cancel; adjacency_matrices_ has those of each large group."
    ]


def unchanged_targets(findings: Findings) -> list[str]:
    """Name the targets that show no sign of their experiment."""
    experiments = findings.found.experiments
    if experiments is None or not experiments.unchanged.any():
        return []
    listed = _list_variables_in_groups(findings.table, experiments.unchanged)
    return [
        "These were named as set, but neither their level, their spread nor their correlations "
        f"changed: {listed}. Check the labels in interventions; they were not used to order the "
        "variables."
    ]


def shifts_before_targets(findings: Findings) -> list[str]:
    """Name what an experiment shifted, though its targets cannot have caused that."""
    experiments = findings.found.experiments
    if experiments is None:
        return []
    side_effects = experiments.side_effects(findings.fit.graph.labels)
    if not side_effects.any():
        return []
    listed = _list_variables_in_groups(findings.table, side_effects)
    return [
        "Experiments moved variables that do not follow, or that the graph puts before their "
        f"targets: {listed}. Such an experiment makes no arrow sure. It may have had other "
        "targets, its batch may differ in other ways, or the order may be wrong. Add any further "
        "target to interventions."
    ]


def _list_variables_in_groups(table: Table, is_listed: np.ndarray) -> str:
    """List the true entries of an (n_groups, n_variables) mask, as "'x' in group 'a'"."""
    return abridged(
        f"{quoted(table.names, [variable])} in group {quoted(table.group_names, [group])}"
        for group, variable in np.argwhere(is_listed)
    )
