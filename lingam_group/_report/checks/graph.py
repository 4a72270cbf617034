"""Checks on the blocks, scales and edges of the fitted graph.

A *block* is a set of variables that cannot be ordered, because *ties* hold them together: pairs
that a hidden cause or feedback joins. A *scale* is a block of items that measure one hidden cause.
"""

import numpy as np

from ..._data.parameters import format_block, printable, quoted
from ..._discovery.refits import scales_among
from ..._inference.equations import MAX_PARENTS, has_too_many_parents
from ..._inference.hidden_causes import MAX_RESIDUAL_CORRELATION, MIN_LOADING
from ..._numeric.factor_analysis import fit_one_factor_to_columns
from .clusters import CLUSTERED_KINDS
from .findings import Findings

# As `MAX_RESIDUAL_CORRELATION`, between a declared scale's items and the other columns. It is
# higher, since real items have cross-loadings.
_MAX_CROSS_CORRELATION = 0.1


def single_block(findings: Findings) -> list[str]:
    """Say that no order was found, unless the one block is resolved, a scale, or declared."""
    blocks = findings.fit.graph.blocks
    resolutions = findings.found.inside
    if len(blocks) > 1 or len(blocks[0]) == 1:
        return []
    if resolutions and resolutions[0].kind != "unresolved":
        return []
    if scales_among(blocks, findings.found.structure.is_item) or findings.fit.knowledge.blocks:
        return []

    if findings.delta is not None:
        reason = (
            "Hidden causes or feedback may tie them all, or the relations may be not quite linear, "
            "which many rows will always show."
        )
        remedy = "Set delta to tolerate some dependence"
    else:
        reason = (
            "Ordinary misfit does not explain the ties, so a hidden cause or feedback may act "
            "on them all."
        )
        if resolutions:
            remedy = "summary() says why it is unresolved"
        else:
            remedy = "within_block='resolved' looks inside"
    return [
        f"All variables are in one block, so no order was found. {reason} {remedy}; "
        "block_path(X) lists the result for every delta."
    ]


def unresolved_blocks(findings: Findings) -> list[str]:
    """Say what was left open inside each block, if the fit looked inside them."""
    resolutions = findings.found.inside or []
    return [
        f"{format_block(block, findings.table.names)} {resolution.remark}."
        for block, resolution in zip(findings.fit.graph.blocks, resolutions, strict=False)
        if resolution.remark
    ]


def ill_fitting_scales(findings: Findings) -> list[str]:
    """Name each declared scale that one hidden cause does not explain."""
    messages = []
    for name, items in findings.fit.knowledge.scales.items():
        flaw = _one_factor_flaw(findings, items)
        if flaw is not None:
            messages.append(
                f"The scale {printable(repr(name))} does not fit one hidden cause: {flaw}. Drop an "
                "item or split the scale; a fit without blocks= shows which columns go together."
            )
    return messages


def _one_factor_flaw(findings: Findings, items: list[int]) -> str | None:
    """Fit one factor to ``items``, and describe the first way in which it fails, if any.

    Sampling error alone adds about 1 / n to the mean square of the residual correlations, for n
    effective rows, so that much more is allowed. What the path model puts down to coarse ratings or
    to residual covariances is no flaw.
    """
    sample = findings.found.sample
    model = findings.fit.latent.path_model
    correlation = sample.correlation if model is None else model.common_correlation
    factor = fit_one_factor_to_columns(correlation, items)
    sampling_variance = 1 / (sample.n_rows * findings.study.centred.effective_share)

    weak_items = np.compress(np.abs(factor.loadings) < MIN_LOADING, items)
    if len(weak_items):
        return f"it hardly acts on {quoted(findings.fit.names, weak_items)}"
    if factor.mean_square_among > MAX_RESIDUAL_CORRELATION**2 + sampling_variance:
        return (
            f"it leaves correlations of about {factor.mean_square_among**0.5:.2f} among the items"
        )
    if factor.mean_square_across > _MAX_CROSS_CORRELATION**2 + sampling_variance:
        return (
            f"it leaves correlations of about {factor.mean_square_across**0.5:.2f} between the "
            "items and other columns"
        )
    return None


def edges_without_stderr(findings: Findings) -> list[str]:
    """Say why the edges into some variables have no standard error."""
    fit = findings.fit
    is_edge = np.abs(fit.graph.adjacency) > 0  # False for an unknown edge, which is NaN
    lacks_stderr = is_edge & np.isnan(fit.equations.variable_stderr)
    if lacks_stderr.any():
        # Those that the clusters are too few for have a warning of their own.
        lacks_stderr &= ~np.isin(fit.equations.error_kinds[:, : len(is_edge)], CLUSTERED_KINDS)
    lacks_stderr = lacks_stderr.any(axis=1)
    if not lacks_stderr.any():
        return []

    has_many_parents = has_too_many_parents(is_edge.sum(axis=1), fit.moments.n_rows)
    too_many_parents = f"they have over {MAX_PARENTS} parents, or nearly as many as there are rows"
    unknown_bias = (
        "misfit or serial rows bias the weights in a loop or beside a hidden cause by an unknown "
        "amount; bootstrap shows their spread"
    )
    notes = []
    for reason, applies in [
        (too_many_parents, has_many_parents),
        (unknown_bias, ~has_many_parents),
    ]:
        variables = np.flatnonzero(lacks_stderr & applies)
        if len(variables):
            listed = quoted(fit.names, variables)
            notes.append(f"Edges into {listed} have no standard error: {reason}.")
    return notes
