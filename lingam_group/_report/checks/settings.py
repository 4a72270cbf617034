"""The warnings of ``what_if`` and ``setting_for``.

A *setting* is the value that an intervention gives a variable, as in do(x = value). That variable
is *held*. Each check returns None if it has nothing to say.
"""

import numpy as np

from ..._data.fit import Fit
from ..._data.parameters import abridged, quoted
from ..._inference.answer import Answer
from .effects import effect_warnings

# One question passes on at most so many warnings about single effects.
_MAX_SHARED = 5


def shared_with_effect(answers: list[Answer]) -> list[str]:
    """Return what ``effect`` warns of for each of the effects that an answer relies on."""
    messages: dict[str, None] = {}
    untold = []
    for answer in answers:
        new = [message for message in effect_warnings(answer) if message not in messages]
        if len(messages) < _MAX_SHARED:
            messages.update(dict.fromkeys(new))
        elif new:
            untold.append(answer.question.outcome)
    if not untold:
        return list(messages)
    outcomes = quoted(answers[0].identification.fit.names, dict.fromkeys(untold))
    return [
        *messages,
        f"There are doubts about the effects on {outcomes} too. effect() gives them.",
    ]


def extrapolation(name: str, values: np.ndarray, ends: np.ndarray) -> str | None:
    """Say if any of a column's settings, of shape (n,), lies beyond the ``ends`` of its range."""
    lowest, highest = ends
    distance_outside = np.maximum(lowest - values, values - highest)
    farthest = values[distance_outside.argmax()]
    if not (farthest < lowest or farthest > highest):
        return None
    return (
        f"The setting {farthest:.4g} of {quoted([name], [0])} lies outside the data, which run "
        f"from {lowest:.4g} to {highest:.4g}. The answer extends a straight line; try it before "
        "you rely on it."
    )


def unknown_edges(fit: Fit, held: list[int], is_unidentified: np.ndarray) -> str | None:
    """Say that unknown edges out of ``held`` leave the variables in a (p,) mask without a value."""
    is_unknown = fit.graph.unknown_pairs()[:, held]  # (p, len(held))
    is_unknown[held] = False  # an edge into a variable that is set does not matter
    if not is_unidentified.any():
        return None
    opening = (
        f"The new values of {quoted(fit.names, np.flatnonzero(is_unidentified))} are not "
        "identified, so they are NaN"
    )
    items = [variable for variable in held if variable in fit.latent.items]
    if items:
        return (
            f"{opening}: {quoted(fit.names, items)} only measure a hidden cause, which setting "
            "them does not move. Ask effect() about the scale, by its name."
        )
    if not is_unknown.any():
        return f"{opening}. effect() says why, for each column that is set."

    sources = np.compress(is_unknown.any(axis=0), held)
    targets = np.flatnonzero(is_unknown.any(axis=1))
    remedy = "Set those too"
    if not fit.graph.is_resolved:
        remedy += ", or fit with within_block='resolved'"
    return (
        f"{opening}: {quoted(fit.names, sources)} shares a block with "
        f"{quoted(fit.names, targets)}, and any edge between them is unknown. {remedy}."
    )


def missing_cells(is_lost: np.ndarray) -> str | None:
    """Count the rows in which a missing cell left another unknown; ``is_lost`` is (p, n_rows)."""
    if not is_lost.any():
        return None
    return (
        f"In {is_lost.any(axis=0).sum()} rows a column that is set was missing, or one that a "
        "curve or a probability depends on. How far its effects move is unknown, so they are NaN "
        "there. Fill those cells in first."
    )


def missing_design(fit: Fit, binary: list[int], keywords: list[str]) -> str:
    """Say that the probabilities of some variables need the groups or covariates of the rows."""
    return (
        f"The probability of {quoted(fit.names, binary)} depends on each row's "
        f"{' and '.join(keywords)}, which X does not give, so it and its effects are NaN. Pass "
        f"{abridged(f'{keyword}=' for keyword in keywords)} here too."
    )


def rows_without_slopes(fit: Fit, groups: np.ndarray | None) -> str | None:
    """Count the rows that move by the average slopes, though those of the groups differ."""
    large_groups = fit.equations.large_groups
    if groups is None or not fit.equations.slopes_differ or np.isin(groups, large_groups).all():
        return None
    return (
        f"Slopes differ between groups, but {np.count_nonzero(~np.isin(groups, large_groups))} "
        "rows are in a group that is new, or too small for slopes of its own. They move by the "
        "average slopes."
    )
