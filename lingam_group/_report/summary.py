"""A fitted model as text."""

import math
from collections.abc import Sequence

import numpy as np

from .._checks.directions import SETTLE
from .._estimate.hidden import hidden_sets
from .._estimate.path_model import loadings_of, measured_causes
from .._fit import SURE, Fit, PlainTie
from .._input.names import format_block, listing, shown
from .._numeric.graphs import block_labels, joined_groups
from .._search import Reason
from .display import report
from .frames import lagged_edges_frame

_MOST_TIES, _MOST_EDGES = 5, 40
_PASSES_BELOW = 3.0  # neg_log_p; so faint a tie rests on correlations, not on the test
_REVERSE_BELOW = 0.45  # nearer a half, neither direction is worth calling likelier
_GRADES = {
    "well": "The linear model fits this table well.",
    "roughly": "The linear model fits this table only roughly.",
    "poorly": "The linear model fits this table poorly.",
    "few rows": "The linear model passes its test, but the rows are too few for that to say much.",
    "no shape": "The linear model passes its test, but the noise is too Gaussian or too coarse for "
    "that to say much.",
    "unknown": "",
}
_ADVICE = {
    Reason.SERIAL_ROWS: "neighbouring rows are alike. If they come in groups, pass groups=; if "
    "earlier ones act on later ones, see VARGroupLiNGAM",
    Reason.REPEATED_ROWS: "rows copy one another, so the search counted each once",
    Reason.CURVE: "an effect bends, and its weight is an average slope. Try logs or another "
    "transform",
    Reason.UNEVEN_NOISE: "noise grows or shrinks with a cause. Try logs or square roots",
    Reason.SHARED_SCALE: "some rows are wild in all columns at once. Scale each group or "
    "period, or take logs",
    Reason.DISCRETE: "a column takes few values, so its noise cannot be independent of its causes",
    Reason.SLIGHT: "too faint to tell from the misfit elsewhere in the table. Errors of "
    "measurement, pooled groups or a weak hidden cause can leave these",
    Reason.PRIOR_KNOWLEDGE: "one of the two was declared exogenous",
    Reason.FLOOR_OR_CEILING: "many cells pile up at a column's lowest or highest value. The search "
    "allows for that, but the weights are pulled toward zero",
    Reason.FLAWED_COLUMN: "the two fit the model once a flawed column is left out",
    Reason.COMPUTED: "one column is a function of the others, which is no hidden cause",
    Reason.EXPERIMENT: (
        "where the model fits this badly, an experiment on "
        "one of the two says more than a failed test"
    ),
    Reason.DECLARED_BLOCK: "a declared block takes no other member",
    Reason.DELTA: "within the delta that was given",
}
_FLAWS = {
    Reason.CURVE: "related to other columns by a curve. Try logs or another transform",
    Reason.UNEVEN_NOISE: "noise that grows or shrinks with other columns. Try logs or square roots",
    Reason.DISCRETE: "few values, so that the noise depends on the causes. Use a finer measure",
    Reason.FLOOR_OR_CEILING: "many cells at a floor or a ceiling, which pulls weights toward zero",
    Reason.SHARED_SCALE: "wild in the same rows as other columns. Scale each group, or take logs",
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


def _evidence(fit: Fit) -> list[str]:
    blocks, ties, names = fit.blocks, fit.ties, fit.names
    without_a_tie = (
        "prior knowledge states a loop"
        if fit.has_known_loop
        else "subsets gave contradictory orders"
    )
    labels = block_labels(blocks)
    chances = np.full(len(ties), np.nan) if fit.tie_probabilities is None else fit.tie_probabilities
    by_block: list[list[tuple[PlainTie, float]]] = [[] for _ in blocks]
    for tie, chance in sorted(zip(ties, chances, strict=True), key=lambda one: -one[0][3]):
        by_block[labels[tie[0][0]]].append((tie, chance))
    lines = []
    for block, own in zip(blocks, by_block, strict=True):
        if len(block) > 1:
            details = [_format_tie(*tie, names) for tie in own[:_MOST_TIES]]
            if len(own) > _MOST_TIES:
                details.append(f"and {len(own) - _MOST_TIES} weaker")
            lines.append(format_block(block, names))
            lines += [f"  {text}" for text in details or [without_a_tie]]
    return lines


def _set_aside(dropped: np.ndarray, names: Sequence[str]) -> list[str]:
    """Return two lines for each reason, the one behind the most dependence first."""
    lines = []
    totals = np.bincount(dropped["reason"], dropped["dependence"], len(Reason))
    for reason in map(Reason, np.argsort(-totals)[: np.count_nonzero(totals)]):
        own = dropped[dropped["reason"] == reason]
        first, second, _, dependence, *_ = own[own["dependence"].argmax()]
        count = "1 tie:" if len(own) == 1 else f"{len(own)} ties, the strongest"
        lines.append(
            f"{reason.text}, {count} {shown(names[first])} and {shown(names[second])} "
            f"(dependence {dependence:.3g})"
        )
        lines.append(f"  {_ADVICE[reason][0].upper()}{_ADVICE[reason][1:]}.")
    return lines


def _kind(fit: Fit, position: int) -> str:
    return (
        "" if fit.kinds is None or fit.kinds[position] == "single" else f", {fit.kinds[position]}"
    )


def _edge_lines(fit: Fit, weights: np.ndarray) -> list[str]:
    names, order, lines = [shown(name) for name in fit.names], fit.order, []
    strengths = np.abs(weights) * fit.scales / fit.scales[:, None]
    n_weaker = np.count_nonzero(weights) - _MOST_EDGES
    if n_weaker > 0:
        weights = weights * (strengths >= np.sort(strengths, axis=None)[-_MOST_EDGES])
    for source, target in np.take(order, np.argwhere(weights[np.ix_(order, order)].T)):
        line = f"{names[source]} -> {names[target]}: {weights[target, source]:.3g}"
        confidence = math.nan if fit.confidence is None else fit.confidence[target, source]
        if confidence == 1:
            line += " (known)"
        elif not math.isnan(confidence):  # rounded down, so that none under the bar looks sure
            line += f" (confidence {math.floor(100 * confidence) / 100:.2f}"
            line += ", so the reverse is likelier)" if confidence < _REVERSE_BELOW else ")"
        lines.append(line)
    if n_weaker > 0:
        lines.append(f"and {n_weaker} weaker, which edges() lists")
    return lines


def _between(fit: Fit) -> dict[str, list[str]]:
    weights, is_doubtful = fit.between_blocks(), fit.is_doubtful()
    if fit.confidence is None:
        return {"Edges between blocks": _edge_lines(fit, weights)}
    doubtful = _edge_lines(fit, weights * is_doubtful)
    return {
        "Edges whose direction is sure": _edge_lines(fit, weights * ~is_doubtful),
        "Edges whose direction is doubtful": doubtful + [SETTLE] * bool(doubtful),
    }


def _verdict(fit: Fit) -> str:
    """Say how well the model fits, and how many directions are sure."""
    is_edge = fit.between_blocks() != 0
    count, n_sure = is_edge.sum(), (is_edge & ~fit.is_doubtful()).sum()
    if not count:
        return "No edge was found between blocks, so there is no direction to rate."
    sure = f"{n_sure} of {count} {'direction is' if count == 1 else 'directions are'} sure"
    if n_sure == 1 < count:
        sure = f"1 of {count} directions is sure"
    grade = _GRADES[fit.grade]
    if fit.grade == "well" and _flawed_columns(fit):
        grade = "The linear model fits this table well, except at the columns named below."
    return f"{grade} {sure}, with a confidence of {SURE} or more.".strip()


def _inside(fit: Fit) -> list[str]:
    lines = _edge_lines(fit, fit.known_weights() - fit.between_blocks())
    if fit.kinds is None:
        return lines
    labels = fit.labels
    for members in joined_groups(fit.unknown_pairs(), fit.order):
        is_open = fit.kinds[labels[members[0]]] == "unresolved"
        what = "not resolved" if is_open else "share a hidden cause; any edge among them is unknown"
        lines.append(f"{format_block(members, fit.names)}: {what}")
    return lines


def _hidden_causes(fit: Fit) -> list[str]:
    """List the sets without loadings too, beside any with, so that no number is skipped."""
    measured, loadings = measured_causes(fit), loadings_of(fit)
    if not measured:
        return []
    return [
        f"{name} -> " + ", ".join(f"{shown(fit.names[v])} ({loadings[v]:.2f})" for v in members)
        if name in measured
        else f"{name} has no loadings, as the correlations do not fix them in "
        + format_block(members, fit.names)
        for name, members in hidden_sets(fit).items()
    ]


def _lagged_edges(fit: Fit) -> list[str]:
    if not fit.n_lags:
        return []
    edges = (
        lagged_edges_frame(fit, detail=False)
        .query("lag > 0")
        .nsmallest(_MOST_EDGES + 1, "p_value")
        .sort_index()
    )
    names = dict(zip(fit.nodes, map(shown, fit.names), strict=True))
    lines = [
        f"{names[source]} (lag {lag}) -> {names[target]}: {weight:.3g} (standard error {error:.2g})"
        for source, target, lag, weight, error, _ in edges.itertuples(index=False)
    ]
    return lines[:_MOST_EDGES] + ["and less clear ones, which edges() lists"] * (
        len(lines) > _MOST_EDGES
    )


def _flawed_columns(fit: Fit) -> list[str]:
    if fit.flaws is None:
        return []
    listed = (
        (listing(np.take(fit.names, np.flatnonzero(fit.flaws == reason))), text)
        for reason, text in _FLAWS.items()
    )
    return [f"{names}: {text}." for names, text in listed if names]


def summarise(fit: Fit) -> str:
    """Return the summary."""
    names, blocks = fit.names, fit.blocks
    dropped = [] if fit.dropped_ties is None else _set_aside(fit.dropped_ties, names)
    sections = {
        "Blocks, causes first": [
            f"{position}: {format_block(block, names)}{_kind(fit, position)}"
            for position, block in enumerate(blocks)
        ],
        "Hidden causes, with each variable's loading": _hidden_causes(fit),
        **_between(fit),
        "Lagged edges": _lagged_edges(fit),
        "Inside blocks": _inside(fit),
        "Evidence that ties each block": _evidence(fit),
        "Columns that fit the model badly": _flawed_columns(fit),
        "Ties set aside (ties() lists them, and delta=0 keeps them)": dropped,
        "Notes": fit.notes,
        "Warnings": fit.warnings,
    }
    title = f"{fit.estimator} (variables: {len(names)}, rows: {fit.n_rows}, blocks: {len(blocks)})"
    if fit.confidence is not None:
        title += f"\n{_verdict(fit)}"
    return report(title, sections)
