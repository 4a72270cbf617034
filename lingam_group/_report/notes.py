"""What is worth knowing about a fit, short of a warning."""

import numpy as np

from .._estimate.equations import MOST_PARENTS, has_too_many_parents
from .._estimate.fit import Fit
from .._input.names import format_block, quoted, shown
from .._input.table import Table, row_labels
from .._inside.resolve import Resolution
from .._numeric.sample import Sample

_STRONG_SKEW = 2.0


def about_unknown_errors(fit: Fit) -> list[str]:
    """Say why some edges have no standard error."""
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
        f"Edges into {quoted(fit.names, (lacks & own).nonzero()[0])} have no standard error: {why}."
        for why, own in reasons.items()
        if (lacks & own).any()
    ]


def remarks(
    table: Table,
    sample: Sample,
    fit: Fit,
    has_misfit: bool,
    inside: list[Resolution] | None,
) -> list[str]:
    """Return the notes for the summary."""
    notes = list(table.notes)
    for name, words in table.codings.items():
        coded = ", ".join(f"{shown(word)} = {code}" for code, word in enumerate(words))
        notes.append(f"'{shown(name)}' is coded as {coded}.")
    if (
        fit.context_weights is not None
        and (is_spare := np.isnan(fit.context_weights).all(axis=0)).any()
    ):
        spare = quoted(fit.context_names, np.flatnonzero(is_spare))
        notes.append(f"The groups or other covariates fix {spare}, which therefore have no weight.")
    if len(fit.downweighted_rows):
        rows = row_labels(table._replace(positions=None), fit.downweighted_rows)
        notes.append(f"Extreme rows given less weight in the search: {rows}")
    for block, resolution in zip(fit.blocks, inside or [], strict=False):
        if resolution.remark:
            notes.append(f"{format_block(block, table.names)} {resolution.remark}.")
    if has_misfit:
        values = sample.values
        skews = np.einsum("ij,ij,ij->i", values, values, values) / values.shape[1]
        skewed = np.flatnonzero((skews > _STRONG_SKEW) & (np.fmin.reduce(table.values, axis=1) > 0))
        if len(skewed):
            notes.append(
                f"Positive and strongly skewed: {quoted(table.names, skewed)}. If effects multiply "
                "such a column, it tends to be put too early; take its logarithm."
            )
    return notes
