"""Signs that the covariates, groups or experiments are not as they were declared."""

import numpy as np
from scipy.special import fdtrc

from .._input.names import listing, quoted
from .._input.table import Table
from . import Findings

_ROWS_PER_LEVEL = 5  # on average; with fewer, levels would be no remedy
_LEVEL = 0.001
_VISIBLE = 0.02  # of a variable's variance


def nonlinear_covariates(findings: Findings) -> list[str]:
    """Name the numbers whose levels explain clearly more of some variable than their line does."""
    table, completed = findings.table, findings.prepared.completed
    context, centred = table.context, completed.centred
    if context is None or len(context.names) == context.n_lagged:
        return []
    residuals, texts = completed.adjusted.values, []
    for number in centred.numbers[centred.numbers < len(context.names) - context.n_lagged]:
        cells = context.numbers[number, centred.rows]
        codes = np.unique(cells, return_inverse=True)[1]
        counts = np.bincount(codes)
        if not 2 < len(counts) <= len(cells) / _ROWS_PER_LEVEL:
            continue
        sums = np.array([np.bincount(codes, row) for row in residuals])
        shares = (sums**2 / counts).sum(axis=1) / np.square(residuals).sum(axis=1)
        added, left = len(counts) - 2, max(len(cells) - centred.n_means - len(counts), 1)
        chances = fdtrc(added, left, shares / added / np.maximum(1 - shares, 1e-12) * left)
        is_clear = (chances < _LEVEL / len(shares)) & (shares - added / left > _VISIBLE)
        if is_clear.any():
            variables = quoted(table.names, np.flatnonzero(is_clear))
            texts.append(f"{quoted(context.names, [number])} (for {variables})")
    if not texts:
        return []
    return [
        f"These covariates were adjusted for as straight lines, but their levels explain clearly "
        f"more: {listing(texts)}. What is left can pass for an edge or a hidden cause. Give each "
        "level its own effect, with .astype('category')."
    ]


def differing_slopes(findings: Findings) -> list[str]:
    """Name the slopes that differ between groups, with their range."""
    table, texts = findings.table, []
    for cause, effect, groups, weights in findings.prepared.differing_slopes:
        low, high = (
            f"{weights[end]:.2g} in {quoted(table.group_names, [groups[end]])}"
            for end in (weights.argmin(), weights.argmax())
        )
        texts.append(
            f"{quoted(table.names, [effect])} on {quoted(table.names, [cause])} (from {low} to "
            f"{high})"
        )
    if not texts:
        return []
    return [
        f"These slopes differ between groups: {listing(texts)}. The search allows for that, and "
        "does not take it for a hidden cause. A weight is the groups' average, which can be 0 "
        "where they cancel; adjacency_matrices_ has those of each large group."
    ]


def _in_groups(table: Table, cells: np.ndarray) -> str:
    return listing(
        f"{quoted(table.names, [variable])} in group {quoted(table.group_names, [group])}"
        for group, variable in np.argwhere(cells)
    )


def unchanged_targets(findings: Findings) -> list[str]:
    """Name the targets that show no sign of their experiment."""
    experiments = findings.prepared.experiments
    if experiments is None or not experiments.unchanged.any():
        return []
    return [
        "These were named as set, but neither their level, their spread nor their correlations "
        f"changed: {_in_groups(findings.table, experiments.unchanged)}. Check the labels in "
        "interventions; they were not used to order the variables."
    ]


def moved_upstream(findings: Findings) -> list[str]:
    """Name what an experiment shifted, though it lies in an earlier block than every target."""
    experiments, targets, labels = (
        findings.prepared.experiments,
        findings.table.targets,
        findings.fit.labels,
    )
    if experiments is None or targets is None:
        return []
    first = np.where(targets, labels, len(labels)).min(axis=1, keepdims=True)
    is_upstream = experiments.shifted & (labels < first) & targets.any(axis=1, keepdims=True)
    if not is_upstream.any():
        return []
    return [
        "Experiments moved variables that the graph puts before their targets: "
        f"{_in_groups(findings.table, is_upstream)}. The experiment may have had other targets, "
        "its batch may differ in other ways, or the order may be wrong. Add any further target to "
        "interventions."
    ]
