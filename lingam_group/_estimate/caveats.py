"""Reasons to doubt one total effect."""

import numpy as np

from .._input.names import format_block, listing, quoted
from .._numeric.graphs import reachability, same_block
from .._search import COULD_BE_REAL, Reason
from .._ties.weigh import LIKELY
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


def _pairs_with_chances(fit: Fit, pairs: np.ndarray, chances: np.ndarray) -> str:
    ranked = sorted(np.argwhere(np.triu(pairs | pairs.T)), key=lambda pair: -chances[tuple(pair)])
    return listing(f"({quoted(fit.names, pair)}: {chances[tuple(pair)]:.2f})" for pair in ranked)


def _open_ties(fit: Fit) -> np.ndarray:
    """Return the probability of each tie between blocks; at an exogenous variable, if likely."""
    chances = np.zeros(fit.adjacency.shape)
    if fit.tie_probability is not None:
        chances = np.nan_to_num(fit.tie_probability)
    elif fit.dropped_ties is not None and "probability" in (fit.dropped_ties.dtype.names or ()):
        a, b = fit.dropped_ties["first"], fit.dropped_ties["second"]
        chances[a, b] = chances[b, a] = np.nan_to_num(fit.dropped_ties["probability"])
    is_free = ~np.isin(np.arange(len(chances)), fit.exogenous)
    return chances * (np.outer(is_free, is_free) | (chances > LIKELY)) * ~same_block(fit.blocks)


def known_but_confounded(fit: Fit) -> str | None:
    """Name the arrows whose direction was given, and which a hidden cause may explain."""
    assert fit.confidence is not None
    if not (is_known := fit.confidence == 1).any():
        return None
    chances = _open_ties(fit)
    is_suspect = is_known & fit.clear_edges() & (chances > 1 - SURE)
    listed = _pairs_with_chances(fit, is_suspect, chances)
    return listed and (
        "Knowing which of two variables comes first does not rule out a hidden cause of both. "
        f"These pairs have that probability of one: {listed}. Their weights may not be causal; "
        "measure the suspected cause and pass it in covariates=, or use an instrument."
    )


def _near_ties(fit: Fit, source: int, target: int) -> str | None:
    """Name the ties that could be real, and would then bias this effect."""
    chances, is_own = _open_ties(fit), fit.labels == fit.labels[source]
    arcs = (fit.known_weights() != 0) | same_block(fit.blocks)
    reaches = reachability(arcs) | np.eye(len(arcs), dtype=bool)
    matters = (reaches[target] & reaches[:, source]) | (reaches[source] & (is_own.sum() > 1))
    listed = _pairs_with_chances(
        fit, np.outer(is_own, matters) & (chances > COULD_BE_REAL), chances
    )
    return listed and (
        f"The effect of {quoted(fit.names, [source])} on {quoted(fit.names, [target])} assumes no "
        f"hidden cause behind these pairs, which have this probability of one: {listed}. If there "
        "is one, the number is wrong; effect() says how strong it would have to be."
    )


def _between_ties(fit: Fit, source: int) -> str | None:
    if source not in fit.untied:
        return None
    return (
        f"{quoted(fit.names, [source])} shares the block "
        f"{format_block(fit.blocks[fit.labels[source]], fit.names)}, but no test ties it to its "
        "mates, so it was adjusted for the earlier ones. A faint loop through it would bias this."
    )


def caveat(fit: Fit, source: int, target: int) -> str | None:
    """Return the reasons to doubt an effect."""
    reasons = (
        overruled_ties(fit, source),
        _between_ties(fit, source),
        _doubts(fit, source, target),
        _near_ties(fit, source, target),
    )
    return " ".join(filter(None, reasons)) or None
