"""Checks that say why the directions of edges are doubtful, and how to settle them.

A direction shows in the shape of non-Gaussian noise, or in the rest of the graph. It is hidden
where the noise is Gaussian or a column takes few values, and it can be wrong under *misfit*, the
dependence that is left because the relations are not linear with additive noise.

Matrices have shape (p, p) for p variables, and are ``[to, from]``.
"""

from typing import Any

import numpy as np

from ..._data.fit import SURE, Fit
from ..._data.parameters import abridged, quoted
from ..._discovery.tested_order import Reason
from ..._inference.latent import Nodes
from ..knowledge_text import knowledge_source, stated_keywords
from ..shown_graph import ShownGraph, shown_graph
from .findings import Findings

# From this confidence on, the rest of the graph favours one direction even for Gaussian noise.
_FAVOURED_CONFIDENCE = 0.7
# The doubtful edges that are offered for the user to state.
_MAX_SUGGESTED = 3

# The skewness above which a logarithm is advised...
_MIN_SKEWNESS = 2.0
# ...and the same for a variable whose own equation has one of the flaws below.
_MIN_SKEWNESS_IF_FLAWED = 1.0
# The flaws of an equation that a logarithm may mend.
_MENDED_BY_LOGS = (Reason.CURVE, Reason.UNEVEN_NOISE, Reason.SHARED_SCALE)


def doubtful_directions(findings: Findings) -> list[str]:
    """Say why directions are doubtful. Once some order is stated, only if most still are."""
    fit = findings.fit
    prior = findings.data.prior
    clear_edges = fit.clear_edges()
    # Edges that chance could have given are always doubtful, and alone no reason to warn.
    are_most = _are_mostly_doubtful(fit, clear_edges)
    are_most = are_most and _are_mostly_doubtful(fit, fit.graph.between_blocks() != 0)
    if not are_most and (prior.constraints.any() or prior.no_paths.any()):
        return []

    reasons = [*_gaussian_pairs(findings, clear_edges), *_ordinal_columns(findings, clear_edges)]
    if are_most:
        if fit.evidence.verdict in ("roughly", "poorly"):
            reasons = ["The model misfits, which more rows will not mend."]
        reasons.insert(0, "Most directions are doubtful.")
    if not reasons:
        return []
    return [" ".join([*reasons, "Give what you know of the order as prior_knowledge."])]


def directions_to_state(findings: Findings) -> list[str]:
    """Say where the doubt lies, and give a `Knowledge` that adds the strongest doubtful edges.

    They are stated as paths, since an edge into a block may stand for a path through it.
    """
    fit = findings.fit
    # The path model of scales has dropped its faint paths itself.
    is_clear = True if fit.latent.scales else fit.clear_edges()
    if not (fit.latent.scales or (is_clear & fit.evidence.is_doubtful()).any()):
        return []
    graph = shown_graph(fit)
    is_doubtful = graph.is_doubtful & (graph.weights != 0) & is_clear
    if not is_doubtful.any():
        return []

    strengths = np.abs(graph.standardised) * is_doubtful
    ranking = np.argsort(-strengths[is_doubtful], kind="stable")
    edges = np.argwhere(is_doubtful)[ranking[:_MAX_SUGGESTED], ::-1].tolist()  # (cause, effect)
    doubt = _describe_doubt(graph, strengths, edges)
    if findings.data.prior.has_graph:  # which takes no other statements
        return [f"{doubt} Add the directions that you know to the graph."]
    return [
        f"{doubt} Turn or delete each pair (cause, effect) by what you know, and fit again with:",
        knowledge_source(_keywords_with_paths(findings, edges)),
    ]


def _describe_doubt(graph: ShownGraph, strengths: np.ndarray, edges: list[list[int]]) -> str:
    """Name the strongest doubtful ``edges``, and the node with most doubt if there is a choice.

    A node's doubt sums |standardised weight| · (1 - confidence) over its doubtful edges.
    ``strengths`` has those absolute weights, and 0 for all other pairs.
    """
    listed = ", ".join(" -> ".join(quoted(graph.names, [end]) for end in edge) for edge in edges)
    n_edges = np.count_nonzero(strengths)
    if n_edges == 1:
        return f"The direction of {listed} is doubtful."
    doubt = np.nan_to_num(strengths * (1 - graph.confidence))
    node = (doubt + doubt.T).sum(axis=1).argmax()
    n_at_node = np.count_nonzero((strengths + strengths.T)[node])
    share = "all" if n_at_node == n_edges else f"{n_at_node} of the"
    strongest = "They are" if n_edges == len(edges) else "The strongest are"
    return (
        f"Most doubt is at {quoted(graph.names, [node])}, which has {share} {n_edges} "
        f"clear edges of doubtful direction. {strongest} {listed}."
    )


def _keywords_with_paths(findings: Findings, edges: list[list[int]]) -> dict[str, Any]:
    """Return the arguments of the user's knowledge, with ``edges`` of the shown graph added."""
    fit = findings.fit
    keywords = stated_keywords(findings.prior_knowledge, findings.table, fit.nodes)
    ends = fit.nodes.copy()
    for name, items in fit.latent.scales.items():
        columns = [fit.nodes[item] for item in items]
        blocks = keywords.get("blocks", {})
        if not isinstance(blocks, dict):  # a list of blocks has no place for a name
            ends.append(columns)
            continue
        if any(len(ends) in edge for edge in edges):
            keywords["blocks"] = blocks | {name: blocks.get(name, columns)}
        ends.append(name)
    # The new pairs go last in the text, where they are easiest to find.
    stated_paths = keywords.pop("paths", [])
    new_paths = [(ends[cause], ends[effect]) for cause, effect in edges]
    return keywords | {"paths": stated_paths + new_paths}


def _gaussian_pairs(findings: Findings, edges: np.ndarray) -> list[str]:
    """Name those of the ``edges`` that could go either way, and have two Gaussian residuals."""
    fit = findings.fit
    is_undecided = edges & (fit.evidence.confidence < _FAVOURED_CONFIDENCE)
    is_undecided[fit.latent.items] = False
    is_undecided[:, fit.latent.items] = False
    if not is_undecided.any():
        return []
    # A collider shows its direction, whatever the noise.
    is_undecided &= ~_in_unshielded_collider(edges)

    labels = fit.graph.labels
    is_alone_in_block = np.bincount(labels)[labels] == 1
    is_gaussian = findings.found.has_gaussian_residual(fit.graph.between_blocks())
    is_gaussian &= is_alone_in_block

    # The transpose lists each pair as (cause, effect).
    pairs = np.argwhere((is_undecided & np.outer(is_gaussian, is_gaussian)).T)
    if not len(pairs):
        return []
    listed = abridged(f"({quoted(fit.names, pair)})" for pair in pairs)
    return [
        f"The residuals of these related pairs both look Gaussian: {listed}. Neither the shape of "
        "their noise nor the rest of the graph shows their direction."
    ]


def _in_unshielded_collider(edges: np.ndarray) -> np.ndarray:
    """Return the pairs for which ``to`` has another parent that is not adjacent to ``from``."""
    is_nonadjacent = ~(edges | edges.T | np.eye(len(edges), dtype=bool))
    n_nonadjacent_parents = edges.astype(np.float32) @ is_nonadjacent
    return n_nonadjacent_parents > 0


def _ordinal_columns(findings: Findings, edges: np.ndarray) -> list[str]:
    """Name the columns with so few distinct values that they hide the shape of their noise."""
    fit = findings.fit
    discreteness = findings.found.discreteness
    n_unique = discreteness.n_unique
    is_listed = discreteness.is_ordinal.copy()
    is_listed &= ~findings.data.prior.is_exogenous  # whose place in the order is known
    if not is_listed.any():
        return []
    is_listed[fit.latent.items] = False  # items are ordered by their scale's score

    if findings.delta is None:
        # This search allows for the steps, which orders a binary column against a continuous one.
        has_ordinal_neighbour = (edges | edges.T)[:, is_listed].any(axis=1)
        is_listed &= (n_unique > 2) | has_ordinal_neighbour
        consequence = (
            "The search allows for the steps, but they hide much of what shows a direction."
        )
    else:
        consequence = (
            "Such a column cannot be a linear effect plus independent noise, so it tends to be "
            "put first or into a block; the default delta and measure allow for that."
        )
    if not is_listed.any():
        return []
    listed = abridged(f"'{fit.names[i]}' ({n_unique[i]})" for i in np.flatnonzero(is_listed))
    return [f"Some columns have very few distinct values: {listed}. {consequence}"]


def _are_mostly_doubtful(fit: Fit, edges: np.ndarray) -> bool:
    """Return whether over half of the ``edges`` have a direction that is not sure.

    If there are scales, all the edges between two nodes of the path model count as one.
    """
    if fit.latent.scales:
        nodes = Nodes.from_graph(fit.graph, fit.latent.scales)
        edges = nodes.average_pairs(edges) > 0
        is_doubtful = nodes.average_pairs(fit.latent.confidence) < SURE
    else:
        is_doubtful = fit.evidence.is_doubtful()
    return bool((edges & is_doubtful).sum() > edges.sum() / 2)


def skewed_columns(findings: Findings) -> list[str]:
    """Advise a logarithm for positive, skewed columns, if the model or some equation misfits."""
    table = findings.table
    structure = findings.found.structure
    is_flawed = np.array([flaw in _MENDED_BY_LOGS for flaw in structure.flaws.tolist()])
    if not (structure.misfit.is_clear or is_flawed.any()):
        return []

    is_positive = findings.fit.moments.ranges[:, 0] > 0
    if not is_positive.any():
        return []

    # The values are standardised, so the skewness is their third moment.
    values = findings.found.completed.adjusted.values
    skewness = np.einsum("ij,ij,ij->i", values, values, values) / values.shape[1]
    is_skewed = skewness > np.where(is_flawed, _MIN_SKEWNESS_IF_FLAWED, _MIN_SKEWNESS)
    # Nothing acts on an exogenous variable, so it cannot be put too early.
    skewed = np.flatnonzero(is_skewed & is_positive & ~findings.data.prior.is_exogenous)
    if not len(skewed):
        return []
    return [
        f"Positive and skewed: {quoted(table.names, skewed)}. If effects multiply "
        "such a column, it tends to be put too early; take its logarithm."
    ]
