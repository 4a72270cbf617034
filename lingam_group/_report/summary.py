"""A fitted model as text, on one screen or in detail.

A summary is a title and a series of sections, each a heading with its lines. The functions below
`summarise` each write one section, and a section without lines is left out.

A *block* is a set of variables that cannot be ordered. A *tie* is a pair whose dependence a hidden
cause or feedback would explain, and ties hold a block together. A *scale* is a set of items that
measure one hidden cause. A direction is *sure* if its confidence is at least `SURE`.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._data.fit import SURE, Fit, Messages, PlainTie
from .._data.parameters import abridged, format_block, printable, quoted
from .._discovery.tested_order import Reason
from .._numeric.graphs import connected_sets
from .frames import lagged_edges_frame, path_model_warning, rank_ties
from .knowledge_tests import graph_fit_line, refutation_verdict
from .results import Text, brief_report, full_report, wrap_items
from .shown_graph import ShownGraph, shown_graph

# The edges that one section lists.
_MAX_EDGES = 100
# The edges between blocks that the brief summary lists.
_MAX_BRIEF_EDGES = 12
# Of those, the places that are kept for doubtful edges, however many sure ones there are.
_MIN_DOUBTFUL_PLACES = _MAX_BRIEF_EDGES // 3
# The ties that are listed under one block.
_MAX_TIES = 5
# A tie's probability is shown as this at most, so that none is rounded up to a certainty.
_MAX_SHOWN_PROBABILITY = 0.99
# Below this -log p, about p = 0.05, a tie rests on the correlations and not on the test.
_MIN_NEG_LOG_P = 3.0
# From this -log p on, the p-value is close to underflow, and only a bound is shown.
_MAX_NEG_LOG_P = 690

# The headings that both summaries have.
_BLOCKS_HEADING = "Blocks, causes first"
_HIDDEN_CAUSES_HEADING = "Hidden causes, with each variable's loading"
_LAGS_HEADING = "Lagged edges, clearest first"
_INSIDE_HEADING = "Inside blocks"
_FLAWS_HEADING = "Columns that fit the model badly"
_ADVICE_HEADING = "What to do"

# The sentence for each verdict on the linear model.
_VERDICT_SENTENCES = {
    "well": "The linear model fits this table well.",
    "roughly": "The linear model fits this table only roughly.",
    "poorly": "The linear model fits this table poorly.",
    "few rows": "The linear model passes its test, but the rows are too few for that to say much.",
    "no shape": "The linear model passes its test, but the noise is too Gaussian or too coarse for "
    "that to say much.",
    "unknown": "",
}
# What each reason for setting a tie aside means.
_WHY_SET_ASIDE = {
    Reason.SERIAL_ROWS: "neighbouring rows are alike",
    Reason.REPEATED_ROWS: "rows copy one another, so the search counted each once",
    Reason.CURVE: "an effect bends, and its weight is an average slope",
    Reason.UNEVEN_NOISE: "noise grows or shrinks with a cause",
    Reason.SHARED_SCALE: "some rows are wild in all columns at once",
    Reason.DISCRETE: "a column takes few values, so its noise cannot be independent of its causes",
    Reason.SLIGHT: "too faint to tell from the misfit elsewhere in the table",
    Reason.PRIOR_KNOWLEDGE: "prior knowledge rules out a hidden cause of the two",
    Reason.FLOOR_OR_CEILING: "many cells pile up at a column's lowest or highest value",
    Reason.FLAWED_COLUMN: "the two fit the model once a flawed column is left out",
    Reason.COMPUTED: "one column is a function of the others, which is no hidden cause",
    Reason.EXPERIMENT: "under such misfit, an experiment on one of the two says more than the test",
    Reason.DECLARED_BLOCK: "a declared block takes no other member",
    Reason.DELTA: "within the delta that was given",
}
# What each reason means as the flaw of a column, in the order in which they are listed.
_FLAWS = {
    Reason.CURVE: "related to other columns by a curve",
    Reason.UNEVEN_NOISE: "noise that grows or shrinks with other columns",
    Reason.DISCRETE: "few values, so that the noise depends on the causes",
    Reason.FLOOR_OR_CEILING: "many cells at a floor or a ceiling, which pulls weights toward zero",
    Reason.SHARED_SCALE: "wild in the same rows as other columns",
    Reason.SLIGHT: "a slight misfit of no clear kind, as errors of measurement leave",
}


def summarise(fit: Fit, messages: Messages, detail: bool) -> Text:
    """Return the summary of a fit, with the messages that its checks wrote."""
    graph = shown_graph(fit)
    title = _title(fit, graph)
    advice = _advice(fit, messages, detail)
    if detail:
        sections = _detailed_sections(fit, graph, messages)
        return full_report(title, {**sections, _ADVICE_HEADING: advice})
    sections = _brief_sections(fit, graph, messages)
    # A scale's items are listed nowhere else.
    cut_last = [_HIDDEN_CAUSES_HEADING, _ADVICE_HEADING]
    return brief_report(title, {**sections, _ADVICE_HEADING: advice}, cut_last)


def _brief_sections(fit: Fit, graph: ShownGraph, messages: Messages) -> dict[str, list[str]]:
    """Return the lines of the brief summary by heading, up to the advice."""
    edges_heading, edge_lines = _strongest_edges(graph)
    notes = list(messages.notes)
    flawed = np.flatnonzero(fit.evidence.flaws >= 0)
    if len(flawed):
        notes.append(f"{_FLAWS_HEADING}: {abridged(np.take(fit.names, flawed))}")
    return {
        _BLOCKS_HEADING: _blocks_in_brief(fit),
        _HIDDEN_CAUSES_HEADING: _hidden_causes(fit),
        edges_heading + _units(fit): edge_lines,
        _LAGS_HEADING: _lagged_edges(fit),
        _INSIDE_HEADING: _inside_blocks(fit, graph),
        "Notes": notes,
    }


def _detailed_sections(fit: Fit, graph: ShownGraph, messages: Messages) -> dict[str, list[str]]:
    """Return the lines of the detailed summary by heading, up to the advice."""
    units = _units(fit)
    sure_heading = "Edges whose direction is sure" if fit.has_confidence else "Edges between blocks"
    return {
        _BLOCKS_HEADING: _blocks_in_detail(fit),
        _HIDDEN_CAUSES_HEADING: _hidden_causes(fit),
        "Confirmatory fit of the scales and their paths": _confirmatory_fit(fit),
        sure_heading + units: _edge_lines(graph, ~graph.same_block & ~graph.is_doubtful),
        f"Edges whose direction is doubtful{units}": _edge_lines(graph, graph.is_doubtful),
        _LAGS_HEADING: _lagged_edges(fit),
        _INSIDE_HEADING: _inside_blocks(fit, graph),
        "Evidence that ties each block": _ties_by_block(fit),
        _FLAWS_HEADING: _flawed_columns(fit),
        "Ties set aside (ties() lists them, and delta=0 keeps them)": _ties_set_aside(fit),
        "Notes": messages.notes + messages.details,
    }


def _units(fit: Fit) -> str:
    """Return the end of a heading over edges. Hidden causes have no units of their own."""
    return ", in standard deviations" if fit.latent.scales else ""


def _title(fit: Fit, graph: ShownGraph) -> str:
    """Name the estimator and the size of the table, and give the verdict if there is one."""
    title = (
        f"{fit.estimator} (variables: {len(fit.names)}, rows: {fit.moments.n_rows}, "
        f"blocks: {len(fit.graph.blocks)})"
    )
    if fit.has_confidence:
        title += f"\n{_verdict(fit, graph)}"
    if graph_fit := graph_fit_line(fit):
        title += f"\n{graph_fit}"
    return title


def _verdict(fit: Fit, graph: ShownGraph) -> str:
    """Say what can be concluded of the directions, and then how well the model fits."""
    is_edge = (graph.weights != 0) & ~graph.same_block
    refutation = refutation_verdict(fit)
    if not is_edge.any():
        return refutation or "No edge was found between blocks, so there is no direction to rate."

    model_fit = _VERDICT_SENTENCES[fit.evidence.verdict]
    if fit.evidence.verdict == "well" and _flawed_columns(fit):
        model_fit = "The linear model fits this table well, except at the columns named below."
    if refutation and fit.evidence.verdict not in ("roughly", "poorly"):
        model_fit = ""  # a pass would be that of the search without the knowledge
    sentences = [refutation, _directions_verdict(graph.confidence[is_edge]), model_fit]
    return " ".join(filter(None, sentences))


def _directions_verdict(confidence: np.ndarray) -> str:
    """Count the stated directions apart from the inferred ones, given each edge's confidence."""
    inferred = confidence[confidence != 1]
    n_known = len(confidence) - len(inferred)
    if not len(inferred):
        return "Every direction between blocks is known from what was stated."

    n_sure = np.count_nonzero(inferred >= SURE)
    other = "other " if n_known else ""
    if n_sure == len(inferred):
        conclusion = f"The data orient every {other}edge between blocks"
    elif n_sure:
        share = "most" if n_sure > len(inferred) / 2 else "some"
        conclusion = f"The data orient {share} {other}edges"
    else:
        conclusion = f"Read the {other}edges as relations with no direction"
    noun = "direction" if len(inferred) == 1 else "directions"
    verb = "is" if 1 in (len(inferred), n_sure) else "are"
    count = f"{n_sure} of {len(inferred)} {noun} {verb} sure, with a confidence of {SURE} or more"
    if not n_known:
        return f"{conclusion}: {count}."
    known = f"{n_known} of {len(confidence)} directions {'is' if n_known == 1 else 'are'} known"
    return f"{known}. {conclusion}: {count}."


def _advice(fit: Fit, messages: Messages, detail: bool) -> list[str]:
    """List the warnings and the advice.

    The brief summary mentions a fault of the path model only if the user declared a scale.
    """
    lines = messages.warnings + messages.advice
    if detail or fit.knowledge.scales:
        warning = path_model_warning(fit)
        if warning:
            lines.append(warning)
    return lines


def _blocks_in_brief(fit: Fit) -> list[str]:
    """List the blocks as "a < {b, c} < d". A scale is given by the name of its hidden cause."""
    cause_by_items = {frozenset(items): name for name, items in fit.latent.scales.items()}
    texts = []
    for position, block in enumerate(fit.graph.blocks):
        text = printable(fit.names[block[0]]) if len(block) == 1 else format_block(block, fit.names)
        kind = _block_kind(fit, position)
        if kind:
            text += f" ({kind})"
        texts.append(printable(cause_by_items.get(frozenset(block), text)))
    return wrap_items(texts, " <")


def _blocks_in_detail(fit: Fit) -> list[str]:
    """Give a line to each block, with its position."""
    lines = []
    for position, block in enumerate(fit.graph.blocks):
        line = f"{position}: {format_block(block, fit.names)}"
        kind = _block_kind(fit, position)
        if kind:
            line += f", {kind}"
        lines.append(line)
    return lines


def _block_kind(fit: Fit, position: int) -> str:
    """Return what ties a block, or "" if it has one member or the fit did not look inside."""
    if not fit.graph.is_resolved or fit.graph.kinds[position] == "single":
        return ""
    return fit.graph.kinds[position]


def _hidden_causes(fit: Fit) -> list[str]:
    """List the hidden causes with their loadings, unless none has any.

    They are numbered, so those without loadings are listed too, or a number would be skipped.
    """
    measured = fit.latent.measured_causes
    if not measured:
        return []
    lines = []
    for name, members in fit.latent.causes.items():
        if name in measured:
            loadings = ", ".join(
                f"{printable(fit.names[member])} ({fit.latent.loadings[member]:.2f})"
                for member in members
            )
            lines.append(f"{printable(name)} -> {loadings}")
        else:
            block = format_block(members, fit.names)
            lines.append(f"{name} has no loadings, as the correlations do not fix them in {block}")
    return lines


def _confirmatory_fit(fit: Fit) -> list[str]:
    """Give the path model's chi-square test and indices, and what it says of the items."""
    model = fit.latent.path_model
    if model is None:
        return []
    indices = model.indices
    lines = [
        f"chi-square {indices['chi_square']:.1f} on {indices['degrees_of_freedom']:.0f} degrees of "
        f"freedom, p = {indices['p_value']:.2g}",
        ", ".join(f"{name} {indices[name]:.3f}" for name in ("CFI", "TLI", "RMSEA", "SRMR")),
    ]
    for name, (omega, alpha) in zip(fit.latent.scales, model.reliabilities, strict=True):
        lines.append(f"reliability of {printable(name)}: omega {omega:.2f}, alpha {alpha:.2f}")
    if model.normal_scores:
        lines.append(f"taken as ordinal: {quoted(fit.names, list(model.normal_scores))}")
    items = fit.latent.items
    for (i, j), value in zip(model.covariances.tolist(), model.noise_correlations, strict=True):
        if i in items:
            pair = f"{printable(fit.names[i])} and {printable(fit.names[j])}"
            lines.append(f"{pair} share more than their traits: residual correlation {value:.2f}")
    return lines


def _strongest_edges(graph: ShownGraph) -> tuple[str, list[str]]:
    """Return a heading, and the strongest sure and then doubtful edges between blocks.

    Sure edges have the first claim on two thirds of the places, even if they are weaker. Either
    kind takes the places that the other does not fill.
    """
    edges = _rank_edges(graph, ~graph.same_block)
    n_sure = sum(not graph.is_doubtful[target, source] for source, target in edges)
    n_doubtful_places = max(_MAX_BRIEF_EDGES - n_sure, _MIN_DOUBTFUL_PLACES)
    doubtful = edges[n_sure:][:n_doubtful_places]
    sure = edges[:n_sure][: _MAX_BRIEF_EDGES - len(doubtful)]
    lines = [_edge_line(graph, source, target) for source, target in sure + doubtful]
    heading = "Edges" if len(lines) == len(edges) else f"Strongest of {len(edges)} edges"
    return heading, lines


def _edge_lines(graph: ShownGraph, mask: np.ndarray) -> list[str]:
    """List the strongest edges within a [to, from] mask, in causal order."""
    edges = _rank_edges(graph, mask)
    positions = np.argsort(graph.order)
    listed = sorted(edges[:_MAX_EDGES], key=lambda edge: (positions[edge[0]], positions[edge[1]]))
    lines = [_edge_line(graph, source, target) for source, target in listed]
    if len(edges) > _MAX_EDGES:
        lines.append(f"and {len(edges) - _MAX_EDGES} weaker, which edges() lists")
    return lines


def _rank_edges(graph: ShownGraph, mask: np.ndarray) -> list[tuple[int, int]]:
    """Return the edges within a [to, from] mask, as (source, target).

    The sure ones come first, and each kind is sorted by falling absolute standardised weight.
    """
    targets, sources = (mask & (graph.weights != 0)).nonzero()
    strengths = np.abs(graph.standardised[targets, sources])
    ranking = np.lexsort((-strengths, graph.is_doubtful[targets, sources]))
    return list(zip(sources[ranking].tolist(), targets[ranking].tolist(), strict=True))


def _edge_line(graph: ShownGraph, source: int, target: int) -> str:
    """Return a line such as "a -> b: 0.8 (confidence 0.93)"."""
    is_either_way = graph.is_undirected[target, source]
    arrow = "--" if is_either_way else "->"
    edge = f"{printable(graph.names[source])} {arrow} {printable(graph.names[target])}"
    line = f"{edge}: {graph.weights[target, source]:.3g}"
    confidence = graph.confidence[target, source]
    if math.isnan(confidence):
        return line
    if confidence == 1:
        return f"{line} (known)"
    # Rounded down, so that none under the threshold looks sure.
    rounded = math.floor(100 * confidence) / 100
    if is_either_way:
        return f"{line} (either direction, confidence {rounded:.2f})"
    return f"{line} (confidence {rounded:.2f})"


def _lagged_edges(fit: Fit) -> list[str]:
    """List a series' lagged edges, from the lowest p-value up."""
    if not fit.schema.n_lags:
        return []
    edges = lagged_edges_frame(fit, detail=False).rename(columns={"from": "source", "to": "target"})
    edges = edges[edges["lag"] > 0].sort_values("p_value", kind="stable")
    names = {node: printable(name) for node, name in zip(fit.nodes, fit.names, strict=True)}
    lines = [
        f"{names[edge.source]} (lag {edge.lag}) -> {names[edge.target]}: "
        f"{edge.weight:.3g} (standard error {edge.standard_error:.2g})"
        for edge in edges.head(_MAX_EDGES).itertuples(index=False)
    ]
    if len(edges) > _MAX_EDGES:
        lines.append(f"and {len(edges) - _MAX_EDGES} more")
    return lines


def _inside_blocks(fit: Fit, graph: ShownGraph) -> list[str]:
    """List the known edges inside blocks, and the sets whose edges resolving left unknown."""
    lines = _edge_lines(graph, graph.same_block)
    if not fit.graph.is_resolved:
        return lines
    labels = fit.graph.labels
    scales = [sorted(items) for items in fit.latent.scales.values()]
    for members in connected_sets(fit.graph.unknown_pairs(), fit.graph.order):
        if sorted(members) in scales:  # it is listed with the hidden causes
            continue
        if fit.graph.kinds[labels[members[0]]] == "unresolved":
            explanation = "not resolved"
        elif members[0] in fit.knowledge.graph_variables:
            explanation = "the weights of the stated edges among them are not all identified"
        else:
            explanation = "share a hidden cause; any edge among them is unknown"
        lines.append(f"{format_block(members, fit.names)}: {explanation}")
    return lines


def _ties_by_block(fit: Fit) -> list[str]:
    """List each block of two or more variables, and under it its strongest ties."""
    ties = fit.evidence.ties
    labels = fit.graph.labels
    indices_by_block: list[list[int]] = [[] for _ in fit.graph.blocks]
    for index in rank_ties(fit):
        first_side = ties[index][0]
        indices_by_block[labels[first_side[0]]].append(index)

    lines = []
    for block, indices in zip(fit.graph.blocks, indices_by_block, strict=True):
        if len(block) == 1:
            continue
        lines.append(format_block(block, fit.names))
        for index in indices[:_MAX_TIES]:
            probability = fit.evidence.kept_probability[index]
            lines.append(f"  {_format_tie(ties[index], probability, fit.names)}")
        if len(indices) > _MAX_TIES:
            lines.append(f"  and {len(indices) - _MAX_TIES} weaker")
        if not indices:
            lines.append(f"  {_explain_block_without_ties(fit, block)}")
    return lines


def _format_tie(tie: PlainTie, probability: float, names: Sequence[str]) -> str:
    """Describe a tie. Its probability is NaN if ties were not weighed."""
    first, second, neg_log_p, dependence = tie
    has_probability = not math.isnan(probability)
    text = f"{format_block(first, names)} and {format_block(second, names)}: "
    if has_probability:
        text += f"probability {min(probability, _MAX_SHOWN_PROBABILITY):.2f}, "
    text += f"dependence {dependence:.3g}"
    if math.isinf(neg_log_p):
        return text
    if has_probability and neg_log_p < _MIN_NEG_LOG_P:
        return f"{text}; they look like two measures of one hidden thing"
    if neg_log_p < _MAX_NEG_LOG_P:
        return f"{text}, p = {math.exp(-neg_log_p):.2g}"
    return f"{text}, p < 1e-299"


def _explain_block_without_ties(fit: Fit, block: list[int]) -> str:
    """Say why some variables form a block, though no tie joins them."""
    declared_blocks = [sorted(declared) for declared in fit.knowledge.blocks]
    if sorted(block) in declared_blocks:
        return "prior knowledge declares it"
    if fit.knowledge.hidden[block].any():
        return "prior knowledge states a hidden cause"
    if fit.knowledge.has_loop:
        return "prior knowledge states a loop"
    return "subsets gave contradictory orders"


def _flawed_columns(fit: Fit) -> list[str]:
    """Give a line to each kind of flaw, with the columns that have it."""
    lines = []
    for reason, description in _FLAWS.items():
        columns = np.flatnonzero(fit.evidence.flaws == reason)
        names = abridged(np.take(fit.names, columns))
        if names:
            lines.append(f"{names}: {description}.")
    return lines


def _ties_set_aside(fit: Fit) -> list[str]:
    """Give two lines to each reason for dropping ties, by falling total dependence."""
    dropped = fit.evidence.dropped_ties
    totals = np.bincount(dropped["reason"], weights=dropped["dependence"], minlength=len(Reason))
    n_reasons = np.count_nonzero(totals)
    lines = []
    for number in np.argsort(-totals)[:n_reasons]:
        reason = Reason(number)
        ties = dropped[dropped["reason"] == reason]
        strongest = ties[ties["dependence"].argmax()]
        first = printable(fit.names[strongest["first"]])
        second = printable(fit.names[strongest["second"]])
        dependence = strongest["dependence"]
        count = "1 tie:" if len(ties) == 1 else f"{len(ties)} ties, the strongest"
        lines.append(f"{reason.text}, {count} {first} and {second} (dependence {dependence:.3g})")
        lines.append(f"  {_WHY_SET_ASIDE[reason].capitalize()}.")
    return lines
