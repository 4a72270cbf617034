"""Reasons to doubt the blocks: wild rows, and one block of everything.

Which directions are doubtful, and what to say about them.

What is worth knowing about a fit, short of a warning.
"""

import numpy as np

from ..._data.fit import SURE, Fit
from ..._data.parameters import abridged, format_block, printable, quoted
from ..._data.table import row_labels
from ..._discovery.discover import Discovery
from ..._discovery.refits import scales_among
from ..._discovery.tested_order import Reason
from ..._inference.equations import MOST_PARENTS, has_too_many_parents
from ..._inference.hidden_causes import FAINTEST, WORST_FIT
from ..._inference.latent import Nodes
from ..._numeric.factor_analysis import one_factor_of
from ..._numeric.graphs import block_labels
from .findings import Findings

_WORST_ACROSS = 0.1  # as `WORST_FIT`, with the other columns; real items have side loadings


def wild_rows(findings: Findings) -> list[str]:
    """Name those rows."""
    wild = findings.found.outliers()
    if not len(wild):
        return []
    return [
        f"Wild rows, counted from 0: {row_labels(findings.table, wild)}. These outliers "
        "lie far from the pattern of the rest and may be mistyped. The 'moments' search limits "
        "their influence, but the coefficients use them in full. Correct or drop them."
    ]


def one_block(findings: Findings) -> list[str]:
    """Say that no order was found."""
    blocks, inside = findings.fit.graph.blocks, findings.found.inside
    if len(blocks) > 1 or len(blocks[0]) == 1 or (inside and inside[0].kind != "unresolved"):
        return []
    if scales_among(blocks, findings.found.structure.is_item) or findings.fit.knowledge.blocks:
        return []
    if findings.delta is None:
        remedy = (
            "summary() says why it is unresolved"
            if inside
            else "within_block='resolved' looks inside"
        )
        cause = (
            "Ordinary misfit does not explain the ties, so a hidden cause or feedback may act "
            f"on them all. {remedy}"
        )
    else:
        cause = (
            "Hidden causes or feedback may tie them all, or the relations may be not quite linear, "
            "which many rows will always show. Set delta to tolerate some dependence"
        )
    return [
        f"All variables are in one block, so no order was found. {cause}; block_path(X) lists "
        "the result for every delta."
    ]


def ill_fitting_scales(findings: Findings) -> list[str]:
    """Name each declared scale that one hidden cause does not explain."""
    fit, sample, messages = findings.fit, findings.found.sample, []
    chance = 1 / (sample.n_rows * findings.study.centred.effective_share)
    for name, items in fit.knowledge.scales.items():
        factor = one_factor_of(sample.correlation, items)
        faint = np.compress(np.abs(factor.loadings) < FAINTEST, items)
        if len(faint):
            flaw = f"it hardly acts on {quoted(fit.names, faint)}"
        elif factor.left_among > WORST_FIT**2 + chance:
            flaw = f"it leaves correlations of about {factor.left_among**0.5:.2f} among the items"
        elif factor.left_across > _WORST_ACROSS**2 + chance:
            flaw = (
                f"it leaves correlations of about {factor.left_across**0.5:.2f} between the items "
                "and other columns"
            )
        else:
            continue
        messages.append(
            f"The scale {abridged([repr(name)])} does not fit one hidden cause: {flaw}. Drop an "
            "item or split the scale; a fit without blocks= shows which columns go together."
        )
    return messages


_OPEN_BELOW = 0.7  # confidence; above it, the rest of the graph favours one direction

_SETTLE = "Give what you know of the order as prior_knowledge."


def _coarse_columns(fit: Fit, found: Discovery, is_weighed: bool) -> str:
    if not found.discreteness.is_ordinal.any():
        return ""
    edges = fit.clear_edges()
    counts, is_coarse = found.discreteness.n_unique, found.discreteness.is_ordinal
    is_coarse[fit.latent.items] = False  # they are ordered by their scores
    if is_weighed:  # steps are allowed for, which orders a yes or no column against a fine one
        is_coarse &= (counts > 2) | (edges | edges.T)[:, is_coarse].any(axis=1)
    listed = abridged(f"'{fit.names[i]}' ({counts[i]})" for i in np.flatnonzero(is_coarse))
    consequence = (
        "The search allows for the steps, but they hide much of what shows a direction."
        if is_weighed
        else "Such a column cannot be a linear effect plus independent noise, so it tends to be "
        "put first or into a block; the default delta and measure allow for that."
    )
    return listed and f"Some columns have very few distinct values: {listed}. {consequence}"


def _gaussian_pairs(fit: Fit, found: Discovery, edges: np.ndarray) -> str:
    """Name the edges that could go either way, and whose two residuals could be Gaussian."""
    is_open = edges & (fit.evidence.confidence < _OPEN_BELOW)
    is_open[fit.latent.items] = is_open[:, fit.latent.items] = False
    if not is_open.any():
        return ""
    are_apart = ~(edges | edges.T | np.eye(len(edges), dtype=bool))
    is_open &= edges.astype(np.float32) @ are_apart == 0  # a collider shows its direction
    is_gaussian = found.has_gaussian_residual(fit.graph.between_blocks())
    is_gaussian &= np.bincount(labels := block_labels(fit.graph.blocks))[labels] == 1
    pairs = np.argwhere((is_open & np.outer(is_gaussian, is_gaussian)).T)
    listed = abridged(f"({quoted(fit.names, pair)})" for pair in pairs)
    return listed and (
        f"The residuals of these related pairs both look Gaussian: {listed}. Neither the shape of "
        "their noise nor the rest of the graph shows their direction."
    )


def _count_doubtful(fit: Fit, edges: np.ndarray) -> tuple[int, int]:
    """Count the doubtful edges, and all. Those between two nodes of the path model count as one."""
    is_doubtful = fit.evidence.is_doubtful()
    if fit.latent.scales:
        nodes = Nodes.of(fit.graph, fit.latent.scales)
        edges, is_doubtful = nodes.means(edges) > 0, nodes.means(fit.latent.confidence) < SURE
    return int((edges & is_doubtful).sum()), int(edges.sum())


def doubtful_directions(findings: Findings) -> list[str]:
    """Say why directions are doubtful, unless the user has already given what is known of them."""
    fit, found, prior = findings.fit, findings.found, findings.data.prior
    if prior.constraints.any() or prior.no_paths.any():
        return []
    edges = fit.clear_edges()
    causes = [
        _gaussian_pairs(fit, found, edges),
        _coarse_columns(fit, found, findings.delta is None),
    ]
    causes = list(filter(None, causes))
    # Edges that chance could have given are always doubtful, and no reason to warn.
    counts = _count_doubtful(fit, edges), _count_doubtful(fit, fit.graph.between_blocks() != 0)
    if all(n_doubtful > n_edges / 2 for n_doubtful, n_edges in counts):
        if fit.evidence.verdict in ("roughly", "poorly"):
            causes = ["The model misfits, which more rows will not mend."]
        causes.insert(0, "Most directions are doubtful.")
    return [" ".join([*causes, _SETTLE])] if causes else []


_STRONG_SKEW, _CLEAR_SKEW = 2.0, 1.0
_MENDED_BY_LOGS = Reason.CURVE, Reason.UNEVEN_NOISE, Reason.SHARED_SCALE


def unknown_errors(findings: Findings) -> list[str]:
    """Say why some edges have no standard error."""
    fit = findings.fit
    is_edge = np.abs(fit.graph.adjacency) > 0
    lacks = (is_edge & np.isnan(fit.equations.variable_stderr)).any(axis=1)
    if not lacks.any():
        return []
    is_crowded = has_too_many_parents(is_edge.sum(axis=1), fit.moments.n_rows)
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
        coded = ", ".join(f"{printable(word)} = {code}" for code, word in enumerate(words))
        notes.append(f"'{printable(name)}' is coded as {coded}.")
    if len(spare := np.flatnonzero(np.isnan(fit.equations.control_coef).all(axis=0))):
        listed = quoted(fit.schema.control_names, spare)
        notes.append(
            f"The groups or other covariates fix {listed}, which therefore have no weight."
        )
    return notes


def extreme_rows(findings: Findings) -> list[str]:
    """List the rows that were shrunk."""
    rows = findings.found.downweighted_rows
    if not len(rows):
        return []
    return [f"Extreme rows given less weight in the search: {row_labels(findings.table, rows)}"]


def unresolved_blocks(findings: Findings) -> list[str]:
    """Say what was left open inside each block."""
    return [
        f"{format_block(block, findings.table.names)} {resolution.remark}."
        for block, resolution in zip(
            findings.fit.graph.blocks, findings.found.inside or [], strict=False
        )
        if resolution.remark
    ]


def skewed_columns(findings: Findings) -> list[str]:
    """Name the columns whose logarithm might fit, if the model or their own equation does not."""
    is_bent = np.isin(findings.found.structure.flaws, _MENDED_BY_LOGS)
    if not (findings.found.structure.misfit.is_clear or is_bent.any()):
        return []
    table, values = findings.table, findings.found.completed.adjusted.values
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
