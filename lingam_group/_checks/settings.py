"""Reasons to doubt what a changed setting would do."""

import numpy as np

from .._fit import SURE, Fit
from .._input.names import listing, quoted
from .._ties import COULD_BE_REAL
from .effects import open_ties, pairs_with_chances


def outside_the_data(name: str, values: np.ndarray, lowest: float, highest: float) -> str | None:
    """Return the warning that a setting beyond a column's range is due."""
    farthest = values[np.maximum(lowest - values, values - highest).argmax()]
    if not (farthest < lowest or farthest > highest):
        return None
    return (
        f"The setting {farthest:.4g} of {quoted([name], [0])} lies outside the data, which run "
        f"from {lowest:.4g} to {highest:.4g}. The answer extends a straight line; try it before "
        "you rely on it."
    )


def _left_open(fit: Fit, held: list[int], is_open: np.ndarray) -> str | None:
    if not is_open.any():
        return None
    unknown = fit.unknown_pairs()
    unknown[held] = False
    mates, sources = unknown[:, held].any(axis=1), np.compress(unknown[:, held].any(axis=0), held)
    remedy = "Set those too" + ("" if fit.kinds else ", or fit with within_block='resolved'")
    return (
        f"The new values of {quoted(fit.names, np.flatnonzero(is_open))} are not identified, so "
        f"they are NaN: {quoted(fit.names, sources)} shares a block with "
        f"{quoted(fit.names, np.flatnonzero(mates))}, and any edge between them is unknown. "
        f"{remedy}."
    )


def _doubts(fit: Fit, held: list[int]) -> list[str]:
    """Name the doubtful arrows and the possible ties that join a held variable to a free one."""
    assert fit.confidence is not None
    is_held = np.isin(np.arange(len(fit.names)), held)
    at_a_setting, messages = fit.clear_edges() & (is_held[:, None] != is_held), []
    if arrows := listing(
        f"{quoted(fit.names, [a])} -> {quoted(fit.names, [b])} ({fit.confidence[b, a]:.2f})"
        for b, a in np.argwhere(at_a_setting & fit.is_doubtful())
    ):
        messages.append(
            f"The answer rests on doubtful directions, whose confidence is under {SURE}: {arrows}. "
            "Give what you know of them as prior_knowledge."
        )
    chances = open_ties(fit)
    if pairs := pairs_with_chances(
        fit, at_a_setting & is_held & (chances > COULD_BE_REAL), chances
    ):
        messages.append(
            "The answer assumes no hidden cause behind these pairs, which have this probability of "
            f"one: {pairs}. Measure any that you suspect, and pass it in covariates=."
        )
    return messages


def about_settings(
    fit: Fit, held: list[int], new: np.ndarray, is_open: np.ndarray, lacks_a_start: np.ndarray
) -> list[str | None]:
    """Return the warnings on holding some variables at the ``new`` [variable, row] values."""
    assert fit.ranges is not None
    messages = [_left_open(fit, held, is_open), *_doubts(fit, held)]
    for variable, values in zip(held, new, strict=True):
        messages.append(outside_the_data(fit.names[variable], values, *fit.ranges[variable]))
    if lacks_a_start.any():
        messages.append(
            f"In {lacks_a_start.sum()} rows a column that is set was missing, so how far it moves "
            "is unknown, and its effects are NaN there. Fill those cells in first."
        )
    return messages
