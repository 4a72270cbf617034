"""What is worth knowing about a fit, short of a warning."""

import numpy as np

from .._estimate.equations import MOST_PARENTS, has_too_many_parents
from .._input.names import format_block, quoted, shown
from .._input.table import row_labels
from .._search import Reason
from . import Findings

_STRONG_SKEW, _CLEAR_SKEW = 2.0, 1.0
_MENDED_BY_LOGS = Reason.CURVE, Reason.UNEVEN_NOISE, Reason.SHARED_SCALE


def unknown_errors(findings: Findings) -> list[str]:
    """Say why some edges have no standard error."""
    fit = findings.fit
    assert fit.errors is not None
    is_edge = np.abs(fit.adjacency) > 0
    lacks = (is_edge & np.isnan(fit.errors)).any(axis=1)
    if not lacks.any():
        return []
    is_crowded = has_too_many_parents(is_edge.sum(axis=1), fit.n_rows)
    reasons = {
        f"they have over {MOST_PARENTS} parents, or nearly as many as there are rows": is_crowded,
        "misfit or serial rows bias the weights in a loop or beside a hidden cause by an unknown "
        "amount; bootstrap shows their spread": ~is_crowded,
    }
    return [
        f"Edges into {quoted(fit.names, (lacks & applies).nonzero()[0])} have no standard error: "
        f"{why}."
        for why, applies in reasons.items()
        if (lacks & applies).any()
    ]


def reading(findings: Findings) -> list[str]:
    """Say which rows were left out, how words were coded, and which covariates add nothing."""
    table, fit = findings.table, findings.fit
    notes = list(table.notes)
    for name, words in table.codings.items():
        coded = ", ".join(f"{shown(word)} = {code}" for code, word in enumerate(words))
        notes.append(f"'{shown(name)}' is coded as {coded}.")
    assert fit.context_weights is not None
    if len(spare := np.flatnonzero(np.isnan(fit.context_weights).all(axis=0))):
        listed = quoted(fit.context_names, spare)
        notes.append(
            f"The groups or other covariates fix {listed}, which therefore have no weight."
        )
    return notes


def extreme_rows(findings: Findings) -> list[str]:
    """List the rows that were shrunk."""
    rows = np.sort(findings.prepared.rows.downweighted)
    if not len(rows):
        return []
    return [f"Extreme rows given less weight in the search: {row_labels(findings.table, rows)}"]


def unresolved_blocks(findings: Findings) -> list[str]:
    """Say what was left open inside each block."""
    return [
        f"{format_block(block, findings.table.names)} {resolution.remark}."
        for block, resolution in zip(findings.fit.blocks, findings.inside or [], strict=False)
        if resolution.remark
    ]


def skewed_columns(findings: Findings) -> list[str]:
    """Name the columns whose logarithm might fit, if the model or their own equation does not."""
    is_bent = np.isin(findings.structure.flaws, _MENDED_BY_LOGS)
    if not (findings.structure.misfit.is_clear or is_bent.any()):
        return []
    table, values = findings.table, findings.prepared.completed.adjusted.values
    skews = np.einsum("ij,ij,ij->i", values, values, values) / values.shape[1]
    is_skewed = skews > np.where(is_bent, _CLEAR_SKEW, _STRONG_SKEW)
    is_skewed &= ~findings.data.prior.is_exogenous  # nothing acts on those
    skewed = np.flatnonzero(is_skewed & (np.fmin.reduce(table.values, axis=1) > 0))
    if not len(skewed):
        return []
    return [
        f"Positive and skewed: {quoted(table.names, skewed)}. If effects multiply "
        "such a column, it tends to be put too early; take its logarithm."
    ]
