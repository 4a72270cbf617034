"""The lines of a detailed summary that give the evidence for the blocks, and the misfit.

A fitted model as text: on one screen, or in detail.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._data.fit import SURE, Fit, Messages, PlainTie
from .._data.parameters import abridged, format_block, printable
from .._discovery.tested_order import Reason
from .._numeric.graphs import connected_sets
from .frames import about_the_path_model, lagged_edges_frame
from .results import Text, flowed, on_a_screen, report
from .shown_graph import ShownGraph, shown_graph

_MOST_TIES = 5
_PASSES_BELOW = 3.0  # neg_log_p; so faint a tie rests on correlations, not on the test
_WHY_SET_ASIDE = {
    Reason.SERIAL_ROWS: "neighbouring rows are alike",
    Reason.REPEATED_ROWS: "rows copy one another, so the search counted each once",
    Reason.CURVE: "an effect bends, and its weight is an average slope",
    Reason.UNEVEN_NOISE: "noise grows or shrinks with a cause",
    Reason.SHARED_SCALE: "some rows are wild in all columns at once",
    Reason.DISCRETE: "a column takes few values, so its noise cannot be independent of its causes",
    Reason.SLIGHT: "too faint to tell from the misfit elsewhere in the table",
    Reason.PRIOR_KNOWLEDGE: "one of the two was declared exogenous",
    Reason.FLOOR_OR_CEILING: "many cells pile up at a column's lowest or highest value",
    Reason.FLAWED_COLUMN: "the two fit the model once a flawed column is left out",
    Reason.COMPUTED: "one column is a function of the others, which is no hidden cause",
    Reason.EXPERIMENT: "under such misfit, an experiment on one of the two says more than the test",
    Reason.DECLARED_BLOCK: "a declared block takes no other member",
    Reason.DELTA: "within the delta that was given",
}
_FLAWS = {
    Reason.CURVE: "related to other columns by a curve",
    Reason.UNEVEN_NOISE: "noise that grows or shrinks with other columns",
    Reason.DISCRETE: "few values, so that the noise depends on the causes",
    Reason.FLOOR_OR_CEILING: "many cells at a floor or a ceiling, which pulls weights toward zero",
    Reason.SHARED_SCALE: "wild in the same rows as other columns",
    Reason.SLIGHT: "a slight misfit of no clear kind, as errors of measurement leave",
}


def _format_tie(tie: PlainTie, probability: float, names: Sequence[str]) -> str:
    first, second, neg_log_p, dependence = tie
    text = f"{format_block(first, names)} and {format_block(second, names)}: "
    text += "" if math.isnan(probability) else f"probability {min(probability, 0.99):.2f}, "
    text += f"dependence {dependence:.3g}"
    if math.isinf(neg_log_p):
        return text
    if neg_log_p < _PASSES_BELOW and not math.isnan(probability):
        return f"{text}; they look like two measures of one hidden thing"
    return text + (f", p = {math.exp(-neg_log_p):.2g}" if neg_log_p < 690 else ", p < 1e-299")


def _without_a_tie(fit: Fit, block: list[int]) -> str:
    if sorted(block) in map(sorted, fit.knowledge.blocks):
        return "prior knowledge declares it"
    if fit.knowledge.has_loop:
        return "prior knowledge states a loop"
    return "subsets gave contradictory orders"


def ties_of_blocks(fit: Fit) -> list[str]:
    """Return each block, and under it its strongest ties."""
    chances, labels = fit.evidence.kept_probability, fit.graph.labels

    by_block: list[list[tuple[PlainTie, float]]] = [[] for _ in fit.graph.blocks]
    for tie, chance in sorted(
        zip(fit.evidence.ties, chances, strict=True), key=lambda pair: -pair[0][3]
    ):
        by_block[labels[tie[0][0]]].append((tie, chance))
    lines = []
    for block, ties in zip(fit.graph.blocks, by_block, strict=True):
        if len(block) > 1:
            details = [_format_tie(*tie, fit.names) for tie in ties[:_MOST_TIES]]
            if len(ties) > _MOST_TIES:
                details.append(f"and {len(ties) - _MOST_TIES} weaker")
            lines.append(format_block(block, fit.names))
            lines += [f"  {text}" for text in details or [_without_a_tie(fit, block)]]
    return lines


def ties_set_aside(fit: Fit) -> list[str]:
    """Return two lines for each reason, the one behind the most dependence first."""
    dropped, lines = fit.evidence.dropped_ties, []

    totals = np.bincount(dropped["reason"], dropped["dependence"], len(Reason))
    for reason in map(Reason, np.argsort(-totals)[: np.count_nonzero(totals)]):
        ties = dropped[dropped["reason"] == reason]
        first, second, _, dependence, *_ = ties[ties["dependence"].argmax()]
        count = "1 tie:" if len(ties) == 1 else f"{len(ties)} ties, the strongest"
        lines.append(
            f"{reason.text}, {count} {printable(fit.names[first])} and {printable(fit.names[second])} "
            f"(dependence {dependence:.3g})"
        )
        lines.append(f"  {_WHY_SET_ASIDE[reason].capitalize()}.")
    return lines


def flawed_columns(fit: Fit) -> list[str]:
    """Return a line for each kind of flaw, with the columns that have it."""

    listed = (
        (abridged(np.take(fit.names, np.flatnonzero(fit.evidence.flaws == reason))), text)
        for reason, text in _FLAWS.items()
    )
    return [f"{names}: {text}." for names, text in listed if names]


_MOST_EDGES, _MOST_IN_BRIEF = 100, 12
_TO_DO = "What to do"
_GRADES = {
    "well": "The linear model fits this table well.",
    "roughly": "The linear model fits this table only roughly.",
    "poorly": "The linear model fits this table poorly.",
    "few rows": "The linear model passes its test, but the rows are too few for that to say much.",
    "no shape": "The linear model passes its test, but the noise is too Gaussian or too coarse for "
    "that to say much.",
    "unknown": "",
}


def _verdict(fit: Fit, graph: ShownGraph) -> str:
    """Say how well the model fits, and how many directions are sure."""
    is_edge = (graph.weights != 0) & ~graph.is_inside
    count, n_sure = is_edge.sum(), (is_edge & ~graph.is_doubtful).sum()
    if not count:
        return "No edge was found between blocks, so there is no direction to rate."
    noun, verb = (
        "direction" if count == 1 else "directions",
        "is" if 1 in (count, n_sure) else "are",
    )
    grade = _GRADES[fit.evidence.verdict]
    if fit.evidence.verdict == "well" and flawed_columns(fit):
        grade = "The linear model fits this table well, except at the columns named below."
    sure = f"{n_sure} of {count} {noun} {verb} sure, with a confidence of {SURE} or more."
    return f"{grade} {sure}".strip()


def _kind(fit: Fit, position: int) -> str:
    return (
        ""
        if not fit.graph.is_resolved or fit.graph.kinds[position] == "single"
        else fit.graph.kinds[position]
    )


def _blocks_in_brief(fit: Fit) -> list[str]:
    """List the blocks on few lines. A scale is given by the name of its hidden cause."""
    causes, texts = {frozenset(items): name for name, items in fit.latent.scales.items()}, []
    for position, block in enumerate(fit.graph.blocks):
        text = printable(fit.names[block[0]]) if len(block) == 1 else format_block(block, fit.names)
        if kind := _kind(fit, position):
            text += f" ({kind})"
        texts.append(printable(causes.get(frozenset(block), text)))
    return flowed(texts)


def _edge_line(graph: ShownGraph, source: int, target: int) -> str:
    arrow = "--" if graph.is_open[target, source] else "->"
    line = f"{printable(graph.names[source])} {arrow} {printable(graph.names[target])}: "
    line += f"{graph.weights[target, source]:.3g}"
    confidence = graph.confidence[target, source]
    if math.isnan(confidence):
        return line
    if confidence == 1:
        return f"{line} (known)"
    # Rounded down, so that none under the bar looks sure.
    text = f"confidence {math.floor(100 * confidence) / 100:.2f}"
    return f"{line} (either direction, {text})" if arrow == "--" else f"{line} ({text})"


def _ranked(graph: ShownGraph, is_chosen: np.ndarray) -> list[tuple[int, int]]:
    """Return those edges as (source, target): the sure ones first, and then by their strength."""
    targets, sources = (is_chosen & (graph.weights != 0)).nonzero()
    cells = targets, sources
    ranks = np.lexsort((-np.abs(graph.standardised[cells]), graph.is_doubtful[cells]))
    return list(zip(sources[ranks].tolist(), targets[ranks].tolist(), strict=True))


def _edge_lines(graph: ShownGraph, is_chosen: np.ndarray) -> list[str]:
    """List the strongest of those edges in causal order."""
    edges, places = _ranked(graph, is_chosen), np.argsort(graph.order)
    listed = sorted(edges[:_MOST_EDGES], key=lambda edge: places[list(edge)].tolist())
    lines = [_edge_line(graph, *edge) for edge in listed]
    if len(edges) > _MOST_EDGES:
        lines.append(f"and {len(edges) - _MOST_EDGES} weaker, which edges() lists")
    return lines


def _strongest(graph: ShownGraph) -> tuple[str, list[str]]:
    """Return a heading and the strongest edges, of which half may be sure ones that are weaker."""
    edges = _ranked(graph, ~graph.is_inside)
    n_sure = sum(not graph.is_doubtful[target, source] for source, target in edges)
    n_doubtful = min(len(edges) - n_sure, max(_MOST_IN_BRIEF - n_sure, _MOST_IN_BRIEF // 3))
    chosen = edges[: min(n_sure, _MOST_IN_BRIEF - n_doubtful)] + edges[n_sure:][:n_doubtful]
    heading = "Edges" if len(chosen) == len(edges) else f"Strongest of {len(edges)} edges"
    return heading, [_edge_line(graph, *edge) for edge in chosen]


def _inside(fit: Fit, graph: ShownGraph) -> list[str]:
    lines = _edge_lines(graph, graph.is_inside)
    if not fit.graph.is_resolved:
        return lines
    labels, scales = fit.graph.labels, list(map(sorted, fit.latent.scales.values()))
    for members in connected_sets(fit.graph.unknown_pairs(), fit.graph.order):
        if sorted(members) in scales:
            continue
        is_open = fit.graph.kinds[labels[members[0]]] == "unresolved"
        what = "not resolved" if is_open else "share a hidden cause; any edge among them is unknown"
        lines.append(f"{format_block(members, fit.names)}: {what}")
    return lines


def _hidden_causes(fit: Fit) -> list[str]:
    """List the sets without loadings too, beside any with, so that no number is skipped."""
    measured, loadings = fit.latent.measured_causes, fit.latent.loadings
    if not measured:
        return []
    return [
        f"{printable(name)} -> "
        + ", ".join(f"{printable(fit.names[v])} ({loadings[v]:.2f})" for v in members)
        if name in measured
        else f"{name} has no loadings, as the correlations do not fix them in "
        + format_block(members, fit.names)
        for name, members in fit.latent.causes.items()
    ]


def _confirmatory_fit(fit: Fit) -> list[str]:
    if (model := fit.latent.path_model) is None:
        return []
    indices = model.indices
    return [
        f"chi-square {indices['chi_square']:.1f} on {indices['degrees_of_freedom']:.0f} degrees of "
        f"freedom, p = {indices['p_value']:.2g}",
        ", ".join(f"{name} {indices[name]:.3f}" for name in ("CFI", "TLI", "RMSEA", "SRMR")),
        *(
            f"reliability of {printable(name)}: omega {omega:.2f}, alpha {alpha:.2f}"
            for name, (omega, alpha) in zip(fit.latent.scales, model.reliabilities, strict=True)
        ),
    ]


def _lagged_edges(fit: Fit, most: int) -> list[str]:
    if not fit.schema.n_lags:
        return []
    edges = lagged_edges_frame(fit, detail=False).query("lag > 0")
    names = dict(zip(fit.nodes, map(printable, fit.names), strict=True))
    lines = [
        f"{names[source]} (lag {lag}) -> {names[target]}: {weight:.3g} (standard error {error:.2g})"
        for source, target, lag, weight, error, _ in edges.sort_values("p_value", kind="stable")[
            :most
        ].itertuples(index=False)
    ]
    if len(edges) > most:
        lines.append(f"and {len(edges) - most} more")
    return lines


def _in_brief(
    fit: Fit, graph: ShownGraph, messages: Messages, units: str, to_do: list[str]
) -> dict[str, list[str]]:
    heading, edges = _strongest(graph)
    notes = list(messages.notes)
    if len(flawed := np.flatnonzero(fit.evidence.flaws >= 0)):
        notes.append(f"Columns that fit the model badly: {abridged(np.take(fit.names, flawed))}")
    return {
        "Blocks, causes first": _blocks_in_brief(fit),
        "Hidden causes, with each variable's loading": _hidden_causes(fit),
        heading + units: edges,
        "Lagged edges, clearest first": _lagged_edges(fit, _MOST_EDGES),
        "Inside blocks": _inside(fit, graph),
        "Notes": notes,
        _TO_DO: to_do,
    }


def _in_detail(
    fit: Fit, graph: ShownGraph, messages: Messages, units: str, to_do: list[str]
) -> dict[str, list[str]]:
    is_between = ~graph.is_inside
    sure = "Edges between blocks" if not fit.has_confidence else "Edges whose direction is sure"
    return {
        "Blocks, causes first": [
            ", ".join(
                filter(None, [f"{place}: {format_block(block, fit.names)}", _kind(fit, place)])
            )
            for place, block in enumerate(fit.graph.blocks)
        ],
        "Hidden causes, with each variable's loading": _hidden_causes(fit),
        "Confirmatory fit of the scales and their paths": _confirmatory_fit(fit),
        sure + units: _edge_lines(graph, is_between & ~graph.is_doubtful),
        f"Edges whose direction is doubtful{units}": _edge_lines(graph, graph.is_doubtful),
        "Lagged edges, clearest first": _lagged_edges(fit, _MOST_EDGES),
        "Inside blocks": _inside(fit, graph),
        "Evidence that ties each block": ties_of_blocks(fit),
        "Columns that fit the model badly": flawed_columns(fit),
        "Ties set aside (ties() lists them, and delta=0 keeps them)": ties_set_aside(fit),
        "Notes": messages.notes + messages.details,
        _TO_DO: to_do,
    }


def summarise(fit: Fit, messages: Messages, detail: bool) -> Text:
    """Return the summary."""
    graph = shown_graph(fit)
    sizes = (
        f"variables: {len(fit.names)}, rows: {fit.moments.n_rows}, blocks: {len(fit.graph.blocks)}"
    )
    title = f"{fit.estimator} ({sizes})"
    if fit.has_confidence:
        title += f"\n{_verdict(fit, graph)}"
    units = ", in standard deviations" if fit.latent.scales else ""
    to_do = messages.warnings + messages.advice
    if (fit.knowledge.scales or detail) and (message := about_the_path_model(fit)):
        to_do.append(message)
    if detail:
        return report(title, _in_detail(fit, graph, messages, units, to_do))
    return on_a_screen(title, _in_brief(fit, graph, messages, units, to_do), cut_last=_TO_DO)
