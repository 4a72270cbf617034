"""Reasons to doubt that an effect is causal.

Reasons to doubt what a changed setting would do.
"""

import math

import numpy as np

from ..._data.fit import SURE, Fit
from ..._data.parameters import abridged, format_block, quoted
from ..._discovery.tested_order import Reason
from ..._discovery.tie_tests import COULD_BE_REAL, LIKELY
from ..._inference.effects import specify
from ..._inference.identification import Identification, Method, Question, Route
from ..._inference.instruments import WEAK_BELOW, Instrumented, first_stage
from ..._inference.study import Study
from ..._numeric.graphs import reachability, same_block
from .findings import Findings


def _overruled_ties(fit: Fit, source: int | None = None) -> str | None:
    """Say which ties, of all or of one variable, prior knowledge set aside."""
    if not fit.knowledge.exogenous:
        return None
    overruled = fit.evidence.dropped_ties[
        fit.evidence.dropped_ties["reason"] == Reason.PRIOR_KNOWLEDGE
    ]
    pairs = [pair for pair in overruled[["first", "second"]].tolist() if source in (None, *pair)]
    listed = abridged(f"({quoted(fit.names, pair)})" for pair in pairs)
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
    listed = abridged(
        f"{quoted(fit.names, [a])} -> {quoted(fit.names, [b])} ({fit.evidence.confidence[b, a]:.2f})"
        for b, a in np.argwhere(matters & fit.evidence.is_doubtful())
    )
    return listed and (
        f"The effect of {quoted(fit.names, [source])} on {quoted(fit.names, [target])} rests on "
        f"directions whose confidence is under {SURE}: {listed}. If one is the other way round, "
        "so that a cause was taken for an effect, the number is wrong. Give what you know of them "
        "as prior_knowledge."
    )


def pairs_with_chances(fit: Fit, pairs: np.ndarray, chances: np.ndarray) -> str:
    """List those pairs for a message, the likeliest first. An item stands for its scale."""
    names = list(fit.names)
    for name, items in fit.latent.scales.items():
        for item in items:
            names[item] = name
    ranked = sorted(np.argwhere(np.triu(pairs | pairs.T)), key=lambda pair: -chances[tuple(pair)])
    texts = (f"({quoted(names, pair)}: {chances[tuple(pair)]:.2f})" for pair in ranked)
    return abridged(dict.fromkeys(texts))


def open_ties(fit: Fit) -> np.ndarray:
    """Return the probability of each tie between blocks; at an exogenous variable, if likely."""
    chances = np.nan_to_num(fit.evidence.tie_probability)
    is_free = ~np.isin(np.arange(len(chances)), fit.knowledge.exogenous)
    return (
        chances * (np.outer(is_free, is_free) | (chances > LIKELY)) * ~same_block(fit.graph.blocks)
    )


def _known_but_confounded(fit: Fit) -> str | None:
    """Name the arrows whose direction was given, and which a hidden cause may explain."""
    if not (is_known := fit.evidence.confidence == 1).any():
        return None
    chances = open_ties(fit)
    is_suspect = is_known & fit.clear_edges() & (chances > 1 - SURE)
    listed = pairs_with_chances(fit, is_suspect, chances)
    return listed and (
        "Knowing which of two variables comes first does not rule out a hidden cause of both. "
        f"These pairs have that probability of one: {listed}. Their weights may not be causal; "
        "measure the suspected cause and pass it in covariates=, or use an instrument."
    )


def knowledge_against_ties(findings: Findings) -> list[str]:
    """Name the pairs that may be tied, though the knowledge orders them."""
    message = _overruled_ties(findings.fit) or _known_but_confounded(findings.fit)
    return [message] if message else []


def _near_ties(fit: Fit, source: int, target: int) -> str | None:
    """Name the ties that could be real, and would then bias this effect."""
    chances, in_its_block = open_ties(fit), fit.graph.labels == fit.graph.labels[source]
    arcs = (fit.graph.known_weights() != 0) | same_block(fit.graph.blocks)
    reaches = reachability(arcs) | np.eye(len(arcs), dtype=bool)
    matters = (reaches[target] & reaches[:, source]) | (reaches[source] & (in_its_block.sum() > 1))
    listed = pairs_with_chances(
        fit, np.outer(in_its_block, matters) & (chances > COULD_BE_REAL), chances
    )
    return listed and (
        f"The effect of {quoted(fit.names, [source])} on {quoted(fit.names, [target])} assumes no "
        f"hidden cause behind these pairs, which have this probability of one: {listed}. If there "
        "is one, the number is wrong; effect() says how strong it would have to be."
    )


def _between_ties(fit: Fit, source: int) -> str | None:
    if source not in fit.graph.untied:
        return None
    return (
        f"{quoted(fit.names, [source])} shares the block "
        f"{format_block(fit.graph.blocks[fit.graph.labels[source]], fit.names)}, but no test ties it to its "
        "mates, so it was adjusted for the earlier ones. A faint loop through it would bias this."
    )


def about_weak_instruments(fit: Fit, through: Instrumented, strength: float) -> str | None:
    """Return the warning that a first stage's F is due."""
    if strength >= WEAK_BELOW:
        return None
    consequence = "Effects through it are biased, and their intervals may be infinite."
    if len(through.treatments) > 1:
        consequence = "Effects through it are biased, and their intervals too narrow."
    return (
        f"The instrument {quoted(fit.names, through.instruments)} is weak: its first stage on "
        f"{quoted(fit.names, through.treatments[:1])} has F = {strength:.1f}, under "
        f"{WEAK_BELOW:.0f}. {consequence} Find a stronger one, or more rows."
    )


def _why_unknown(fit: Fit, route: Route, cause: int, outcome: int) -> str:
    names = fit.names
    if route.method == Method.PATHS and not fit.graph.is_resolved:
        return (
            f"The effect of {quoted(names, [cause])} is not identified, so it is NaN: it shares "
            f"the block {format_block(fit.graph.blocks[fit.graph.labels[cause]], names)}, where hidden causes "
            "or feedback may act. Fit with within_block='resolved', measure the hidden cause, name "
            "an instrument, or set delta to accept an order."
        )
    if route.method == Method.PATHS:
        why = (
            f"it may pass through {quoted(names, np.flatnonzero(fit.graph.unknown_pairs()[cause]))}, "
            f"with which {quoted(names, [cause])} shares a hidden cause or an unresolved tie"
        )
    elif route.groups == ():
        why = "no rows show it, as each usable experiment also set a variable on the way"
    else:
        why = "too few rows show the cause varying, beside what has to be adjusted for"
    return (
        f"The effect of {quoted(names, [cause])} on {quoted(names, [outcome])} is not identified, "
        f"so it is NaN: {why}."
    )


def _about_the_route(
    identification: Identification, study: Study, route: Route, cause: int, outcome: int
) -> str | None:
    fit = identification.fit
    if route.is_zero and fit.graph.labels[outcome] < fit.graph.labels[cause]:
        doubt = ", which is doubtful" if fit.evidence.is_doubtful()[cause, outcome] else ""
        return (
            f"{quoted(fit.names, [outcome])} is earlier in the causal order than "
            f"{quoted(fit.names, [cause])}, so the effect on it is 0 if that order is right{doubt}."
        )
    if route.method == Method.EXPERIMENT and cause in fit.evidence.unmoved_targets:
        return (
            f"The effect comes from the rows in which {quoted(fit.names, [cause])} was set, but "
            "they show no sign of it. If the experiment failed, the number is only a correlation."
        )
    if route.is_zero or route.method == Method.EXPERIMENT:
        return None
    if route.through is not None:
        rows, regressors, _ = specify(study, route, cause)
        controls = regressors[len(route.through.treatments) :]
        return about_weak_instruments(
            fit, route.through, first_stage(rows, route.through, controls)
        )
    if confounded := identification.confounded(cause):
        return (
            f"{quoted(fit.names, [cause])} stays related to {quoted(fit.names, confounded)}, "
            "though prior_knowledge allows no edge. A hidden cause of both would bias this effect; "
            "measure it, or check that knowledge."
        )
    reasons = (
        _overruled_ties(fit, cause),
        _between_ties(fit, cause),
        _doubts(fit, cause, outcome),
        _near_ties(fit, cause, outcome),
    )
    return " ".join(filter(None, reasons)) or None


def about_the_effect(
    identification: Identification, study: Study, question: Question, value: float
) -> str | None:
    """Return why an effect is unknown, or the reasons to doubt it."""
    fit, route = identification.fit, identification.route_to(question)
    cause, outcome, lag = question
    if math.isnan(value):
        return _why_unknown(fit, route, cause, outcome)
    is_ruled_out = fit.knowledge.no_paths[outcome, cause]
    if not lag and (
        is_ruled_out or cause == outcome or {cause, outcome} <= set(fit.knowledge.exogenous)
    ):
        return None
    return _about_the_route(identification, study, route, cause, outcome)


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
    unknown = fit.graph.unknown_pairs()
    unknown[held] = False
    mates, sources = unknown[:, held].any(axis=1), np.compress(unknown[:, held].any(axis=0), held)
    remedy = "Set those too" + ("" if fit.graph.kinds else ", or fit with within_block='resolved'")
    return (
        f"The new values of {quoted(fit.names, np.flatnonzero(is_open))} are not identified, so "
        f"they are NaN: {quoted(fit.names, sources)} shares a block with "
        f"{quoted(fit.names, np.flatnonzero(mates))}, and any edge between them is unknown. "
        f"{remedy}."
    )


def _doubts_settings(fit: Fit, held: list[int]) -> list[str]:
    """Name the doubtful arrows and the possible ties that join a held variable to a free one."""
    is_held = np.isin(np.arange(len(fit.names)), held)
    at_a_setting, messages = fit.clear_edges() & (is_held[:, None] != is_held), []
    if arrows := abridged(
        f"{quoted(fit.names, [a])} -> {quoted(fit.names, [b])} ({fit.evidence.confidence[b, a]:.2f})"
        for b, a in np.argwhere(at_a_setting & fit.evidence.is_doubtful())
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
    messages = [_left_open(fit, held, is_open), *_doubts_settings(fit, held)]
    for variable, values in zip(held, new, strict=True):
        messages.append(
            outside_the_data(fit.names[variable], values, *fit.moments.ranges[variable])
        )
    if lacks_a_start.any():
        messages.append(
            f"In {lacks_a_start.sum()} rows a column that is set was missing, so how far it moves "
            "is unknown, and its effects are NaN there. Fill those cells in first."
        )
    return messages
