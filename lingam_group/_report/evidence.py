"""The lines of a detailed summary that give the evidence for the blocks, and the misfit."""

import math
from collections.abc import Sequence

import numpy as np

from .._fit import Fit, PlainTie
from .._input.names import format_block, listing, shown
from .._search import Reason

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
    if sorted(block) in map(sorted, fit.declared_blocks):
        return "prior knowledge declares it"
    if fit.has_known_loop:
        return "prior knowledge states a loop"
    return "subsets gave contradictory orders"


def ties_of_blocks(fit: Fit) -> list[str]:
    """Return each block, and under it its strongest ties."""
    chances, labels = fit.tie_probabilities, fit.labels
    if chances is None:
        chances = np.full(len(fit.ties), np.nan)
    by_block: list[list[tuple[PlainTie, float]]] = [[] for _ in fit.blocks]
    for tie, chance in sorted(zip(fit.ties, chances, strict=True), key=lambda pair: -pair[0][3]):
        by_block[labels[tie[0][0]]].append((tie, chance))
    lines = []
    for block, ties in zip(fit.blocks, by_block, strict=True):
        if len(block) > 1:
            details = [_format_tie(*tie, fit.names) for tie in ties[:_MOST_TIES]]
            if len(ties) > _MOST_TIES:
                details.append(f"and {len(ties) - _MOST_TIES} weaker")
            lines.append(format_block(block, fit.names))
            lines += [f"  {text}" for text in details or [_without_a_tie(fit, block)]]
    return lines


def ties_set_aside(fit: Fit) -> list[str]:
    """Return two lines for each reason, the one behind the most dependence first."""
    dropped, lines = fit.dropped_ties, []
    if dropped is None:
        return []
    totals = np.bincount(dropped["reason"], dropped["dependence"], len(Reason))
    for reason in map(Reason, np.argsort(-totals)[: np.count_nonzero(totals)]):
        ties = dropped[dropped["reason"] == reason]
        first, second, _, dependence, *_ = ties[ties["dependence"].argmax()]
        count = "1 tie:" if len(ties) == 1 else f"{len(ties)} ties, the strongest"
        lines.append(
            f"{reason.text}, {count} {shown(fit.names[first])} and {shown(fit.names[second])} "
            f"(dependence {dependence:.3g})"
        )
        lines.append(f"  {_WHY_SET_ASIDE[reason].capitalize()}.")
    return lines


def flawed_columns(fit: Fit) -> list[str]:
    """Return a line for each kind of flaw, with the columns that have it."""
    if fit.flaws is None:
        return []
    listed = (
        (listing(np.take(fit.names, np.flatnonzero(fit.flaws == reason))), text)
        for reason, text in _FLAWS.items()
    )
    return [f"{names}: {text}." for names, text in listed if names]
