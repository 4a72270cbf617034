"""Reasons to doubt one total effect."""

import numpy as np

from .._input.names import listing, quoted
from .._numeric.graphs import reachability, same_block
from .._search import COULD_BE_REAL, Reason
from .fit import SURE, Fit


def overruled_ties(fit: Fit, source: int | None = None) -> str | None:
    """Say which ties, of all or of one variable, prior knowledge set aside."""
    if fit.dropped_ties is None or not fit.exogenous:
        return None
    own = fit.dropped_ties[fit.dropped_ties["reason"] == Reason.PRIOR_KNOWLEDGE]
    pairs = [pair for pair in own[["first", "second"]].tolist() if source in (None, *pair)]
    listed = listing(f"({quoted(fit.names, pair)})" for pair in pairs)
    return listed and (
        f"The data suggest a hidden cause or feedback behind {listed}, but prior_knowledge leaves "
        "one of each pair without any cause, so the effect between them is taken as causal. If a "
        "hidden cause is possible, set one 0 in that variable's row to -1."
    )


def _doubts(fit: Fit, source: int, target: int) -> str | None:
    """Name the doubtful directions that decide what the effect of ``source`` is adjusted for."""
    edges = fit.clear_edges()
    beside = edges & (np.arange(len(edges)) != source)  # paths that do not leave the source
    beside[source] = False
    leads = reachability(beside)[target] | (np.arange(len(edges)) == target)
    matters = np.zeros_like(edges)
    matters[source], matters[:, source] = edges[source] & leads, edges[:, source] & leads
    matters[target, source] = reachability(edges)[target, source]
    listed = listing(
        f"{quoted(fit.names, [a])} -> {quoted(fit.names, [b])} ({fit.confidence[b, a]:.2f})"
        for b, a in np.argwhere(matters & fit.is_doubtful())
        if fit.confidence is not None
    )
    return listed and (
        f"The effect of {quoted(fit.names, [source])} on {quoted(fit.names, [target])} rests on "
        f"directions whose confidence is under {SURE}: {listed}. If one is the other way round, "
        "so that a cause was taken for an effect, the number is wrong. Give what you know of them "
        "as prior_knowledge."
    )


def _near_ties(fit: Fit, source: int, target: int) -> str | None:
    """Name the ties set aside that could be real, and would then bias this effect."""
    dropped = fit.dropped_ties
    if dropped is None or "probability" not in (dropped.dtype.names or ()):
        return None
    labels, arcs = fit.labels, (fit.known_weights() != 0) | same_block(fit.blocks)
    reaches = reachability(arcs) | np.eye(len(arcs), dtype=bool)
    on_the_way, is_own = reaches[target] & reaches[:, source], labels == labels[source]
    a, b = dropped["first"], dropped["second"]
    matters = (is_own[a] & on_the_way[b] | is_own[b] & on_the_way[a]) & (labels[a] != labels[b])
    matters |= reaches[source, a] & is_own[b] & (labels[a] != labels[b]) & (is_own.sum() > 1)
    listed = listing(
        f"({quoted(fit.names, [tie['first'], tie['second']])}: {tie['probability']:.2f})"
        for tie in dropped[matters & (dropped["probability"] > COULD_BE_REAL)]
    )
    return listed and (
        f"The effect of {quoted(fit.names, [source])} on {quoted(fit.names, [target])} assumes no "
        f"hidden cause behind these pairs, which fail the test and have this probability of one: "
        f"{listed}. If there is one, the number is wrong; delta=0 keeps such pairs together."
    )


def caveat(fit: Fit, source: int, target: int) -> str | None:
    """Return the gravest reason to doubt an effect."""
    return (
        overruled_ties(fit, source)
        or _doubts(fit, source, target)
        or _near_ties(fit, source, target)
    )
