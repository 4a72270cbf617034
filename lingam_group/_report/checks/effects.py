"""Reasons to doubt that a weight or an effect is causal.

All of them rest on the graph. An answer is wrong if an edge that it relies on points the other way,
or if the fit missed a *tie*: a pair that a hidden cause or feedback joins. The fit gives each
direction a confidence and each tie a probability, and these checks name the doubtful ones that
matter to the answer at hand.

Terms
-----
block
    Variables that ties keep from being ordered. ``graph.labels`` gives each variable's block by its
    position in the causal order. The graph is *resolved* if edges were sought inside the blocks.
confidence
    The probability that ``from`` comes before ``to``. It is *doubtful* under `SURE`, and exactly 1
    is taken to mean that the direction was given.
clear edge
    An edge between blocks whose weight is several standard errors from 0.
exogenous
    Declared by prior knowledge to have no cause, observed or hidden.

`knowledge_against_ties` is run on every fit, and `effect_warnings` for every question.
Matrices have shape (p, p) for p variables, and are ``[to, from]``.
"""

import math

import numpy as np

from ..._data.fit import SURE, Fit
from ..._data.parameters import abridged, format_block, quoted
from ..._discovery.tested_order import Reason
from ..._discovery.tie_tests import LIKELY_TIE, POSSIBLE_TIE
from ..._inference.additive import Curve
from ..._inference.answer import Answer
from ..._inference.identification import Identification, Method, Route
from ..._inference.paths import reflexive_closure
from ..._numeric.graphs import reachability, same_block
from .clusters import TOO_FEW_CLUSTERS, lacks_clusters
from .findings import Findings
from .instruments import weak_instrument_warning


def knowledge_against_ties(findings: Findings) -> list[str]:
    """Name the pairs that may be tied, though prior knowledge orders them."""
    message = _overruled_ties(findings.fit) or _confounded_known_edges(findings.fit)
    return [message] if message else []


def _overruled_ties(fit: Fit, variable: int | None = None) -> str | None:
    """Name the ties that prior knowledge set aside: all, or those at one ``variable``."""
    if not fit.knowledge.exogenous:
        return None
    dropped = fit.evidence.dropped_ties
    overruled = dropped[dropped["reason"] == Reason.PRIOR_KNOWLEDGE]
    pairs = overruled[["first", "second"]].tolist()
    if variable is not None:
        pairs = [pair for pair in pairs if variable in pair]
    if not pairs:
        return None
    listed = abridged(f"({quoted(fit.names, pair)})" for pair in pairs)
    return (
        f"The data suggest a hidden cause or feedback behind {listed}, but prior_knowledge leaves "
        "one of each pair without any cause, so the effect between them is taken as causal. If a "
        "hidden cause is possible, do not state that this variable is exogenous."
    )


def _confounded_known_edges(fit: Fit) -> str | None:
    """Name the edges whose direction was given, and which a hidden cause may explain."""
    is_known = fit.evidence.confidence == 1
    if not is_known.any():
        return None
    probability = _tie_probability_between_blocks(fit)
    is_suspect = is_known & fit.clear_edges() & (probability > 1 - SURE)
    if not is_suspect.any():
        return None
    listed = _list_ties(fit, is_suspect, probability)
    return (
        "Knowing which of two variables comes first does not rule out a hidden cause of both. "
        f"These pairs have that probability of one: {listed}. Their weights may not be causal; "
        "measure the suspected cause and pass it in covariates=, or use an instrument."
    )


def effect_warnings(answer: Answer) -> list[str]:
    """Return why an effect is unknown, or the reasons to doubt it. Every question gives these."""
    messages = [
        _route_warning(answer),
        _unsettled_adjustment(answer),
        _direct_only(answer),
        _refuted_knowledge(answer),
    ]
    if lacks_clusters(answer.estimate.stderr, answer.estimate.kind):
        messages.append(TOO_FEW_CLUSTERS)
    return [message for message in messages if message]


def slope_warnings(answer: Answer) -> list[str]:
    """Return `effect_warnings`, for a question whose answer is one slope, even along a curve."""
    curve = _average_slope(answer)
    return effect_warnings(answer) + ([curve] if curve else [])


def curved_edges_on_the_way(answer: Answer) -> list[tuple[int, int]]:
    """Return the clearly curved edges, as (from, to), on the paths of an effect within a step."""
    fit = answer.identification.fit
    cause, outcome, lag, _ = answer.question
    if fit.curves is None or lag or not abs(answer.estimate.value) > 0:
        return []
    curves = map(Curve._make, fit.curves.equations)
    edges = {(parent, curve.target): None for curve in curves for parent in curve.curved_parents}
    arcs = fit.graph.known_weights() != 0
    for source, target in edges:  # a curve may have no average slope, and so no edge
        arcs[target, source] = True
    arcs[cause] = False
    has_path = reflexive_closure(arcs)
    return [
        (source, target)
        for source, target in edges
        if target != cause and has_path[source, cause] and has_path[outcome, target]
    ]


def _average_slope(answer: Answer) -> str | None:
    """Say that an effect along a curve is an average."""
    fit = answer.identification.fit
    edges = curved_edges_on_the_way(answer)
    if not edges:
        return None
    arrows = abridged(" -> ".join(quoted(fit.names, [end]) for end in edge) for edge in edges)
    return (
        f"{_name_effect(fit, *answer.question[:2])} is the average slope over these rows, as "
        f"{arrows} is curved. It differs from one value to another; what_if() and setting_for() "
        "follow the curve."
    )


def _route_warning(answer: Answer) -> str | None:
    """Return what may be wrong with the way in which an effect was identified.

    A nonzero effect from an experiment or an instrument is checked only for a failed experiment or
    a weak instrument, not for doubts about the graph.
    """
    fit = answer.identification.fit
    route = answer.route
    cause, outcome, lag, _ = answer.question
    if answer.estimate.reason:
        return f"{_name_effect(fit, cause, outcome)} is NaN: {answer.estimate.reason}."
    if math.isnan(answer.estimate.value):
        return _why_unidentified(fit, route, cause, outcome)
    if answer.identification.node_of(cause) != cause:
        name = quoted(fit.names, [cause])
        return f"{name} is an item, which acts on nothing. Ask about its hidden cause."
    outcome = answer.identification.node_of(outcome)
    if not lag and _needs_no_graph(fit, cause, outcome):
        return None
    if route.is_zero and fit.graph.labels[outcome] < fit.graph.labels[cause]:
        return _zero_by_order(fit, cause, outcome)
    if route.method == Method.EXPERIMENT:
        return _failed_experiment(fit, cause)
    if route.is_zero:
        return None
    if route.instrumented is not None:
        return weak_instrument_warning(fit, route.instrumented, answer.estimate.first_stage_f)
    if route.method == Method.PATHS and answer.estimate.value == 0:
        return (
            f"{_name_effect(fit, cause, outcome)} is 0 because the graph has no path to it from "
            f"the block {_name_block(fit, cause)}. A faint one would have been missed."
        )
    return _doubts_about_the_graph(answer.identification, cause, outcome)


def _unsettled_adjustment(answer: Answer) -> str | None:
    """Name the variables whose place decides the effect, and the statement that would settle it.

    They are named if another adjustment gives a value outside the estimate's own 95% interval.
    """
    fit = answer.identification.fit
    cause, outcome, *_ = answer.question
    estimate = answer.estimate
    if answer.route.is_zero or not answer.alternatives:
        return None
    low, high = estimate.interval(0.95)
    for route, other in answer.alternatives.items():
        if not (other.value < low or other.value > high):
            continue
        dropped = sorted(set(answer.route.adjusted) - set(route.adjusted))
        added = sorted(set(route.adjusted) - set(answer.route.adjusted))
        changes = [f"with {quoted(fit.names, added)}"] if added else []
        if dropped:
            changes.append(f"without {quoted(fit.names, dropped)}")
        cause_name = quoted(fit.names, [cause])
        return (
            f"{_name_effect(fit, cause, outcome)} is {estimate.value:.3g}, but {other.value:.3g} "
            f"{' and '.join(changes)} in the adjustment, and the interval spans both. The data do "
            f"not show whether those act on {cause_name} or follow it. Say which come before "
            f"{cause_name} and which after, in Knowledge(tiers=...)."
        )
    return None


def _refuted_knowledge(answer: Answer) -> str | None:
    """Say that the data refute a statement about the cause, on which the adjustment rests."""
    fit = answer.identification.fit
    cause, outcome, *_ = answer.question
    if answer.route.method in (Method.EXPERIMENT, Method.INSTRUMENT) or cause == outcome:
        return None
    pairs = fit.refuted_statements[["first", "second"]].tolist()
    others = sorted({variable for pair in pairs if cause in pair for variable in pair} - {cause})
    if not others:
        return None
    return (
        f"{_name_effect(fit, cause, outcome)} rests on what prior_knowledge says of "
        f"{quoted(fit.names, [cause])} and {quoted(fit.names, others)}, which the data refute. "
        "See test_knowledge()."
    )


def _direct_only(answer: Answer) -> str | None:
    """Say that an effect with other treatments held fixed is not the total one."""
    fit = answer.identification.fit
    cause, outcome, _, held = answer.question
    if not held:
        return None
    return (
        f"This is the direct effect of {quoted(fit.names, [cause])} on "
        f"{quoted(fit.names, [outcome])}, with {quoted(fit.names, held)} held fixed, as they share "
        "their instruments. It is the total effect only if it does not act on them; if so, say it "
        "in prior_knowledge."
    )


def _why_unidentified(fit: Fit, route: Route, cause: int, outcome: int) -> str:
    """Say why the effect along ``route`` is NaN.

    `Method.PATHS` means that no experiment, instrument or adjustment applies. The cause's whole
    block is then to blame or, if blocks were resolved, only the pairs that stayed unknown.
    """
    cause_name = quoted(fit.names, [cause])
    if route.method == Method.PATHS and not fit.graph.is_resolved:
        return (
            f"The effect of {cause_name} is not identified, so it is NaN: it shares the block "
            f"{_name_block(fit, cause)}, where hidden causes or feedback may act. Fit with "
            "within_block='resolved', measure the hidden cause, name an instrument, or set delta "
            "to accept an order."
        )
    if route.method == Method.PATHS:
        tied = np.flatnonzero(fit.graph.unknown_pairs()[cause])
        reason = (
            f"it may pass through {quoted(fit.names, tied)}, with which {cause_name} shares a "
            "hidden cause or an unresolved tie"
        )
    elif route.held:
        held = quoted(fit.names, route.held)
        reason = (
            f"its instruments also move {held}, on which it may act, so they give only its direct "
            "effect. effect() has that. If it does not act on them, say so in prior_knowledge"
        )
    elif route.groups == ():  # no group is usable; None would mean all of them
        reason = "no rows show it, as each usable experiment also set a variable on the way"
    else:
        reason = "too few rows show the cause varying, beside what has to be adjusted for"
    return f"{_name_effect(fit, cause, outcome)} is not identified, so it is NaN: {reason}."


def _needs_no_graph(fit: Fit, cause: int, outcome: int) -> bool:
    """Return whether the effect at lag 0 is 1 (on itself), or 0 by prior knowledge alone."""
    exogenous = fit.knowledge.exogenous
    are_exogenous = cause in exogenous and outcome in exogenous
    return cause == outcome or are_exogenous or bool(fit.knowledge.no_paths[outcome, cause])


def _zero_by_order(fit: Fit, cause: int, outcome: int) -> str:
    """Say that the effect is 0 only because the outcome's block was put before the cause's."""
    doubt = ""
    if fit.evidence.is_doubtful()[cause, outcome]:
        doubt = ", which is doubtful. Intervals allow for the other order too"
    return (
        f"{quoted(fit.names, [outcome])} is earlier in the causal order than "
        f"{quoted(fit.names, [cause])}, so the effect on it is 0 if that order is right{doubt}."
    )


def _failed_experiment(fit: Fit, cause: int) -> str | None:
    """Return a warning if the rows in which the cause was set show no sign of that."""
    if cause not in fit.evidence.unmoved_targets:
        return None
    return (
        f"The effect comes from the rows in which {quoted(fit.names, [cause])} was set, but "
        "they show no sign of it. If the experiment failed, the number is only a correlation."
    )


def _doubts_about_the_graph(identification: Identification, cause: int, outcome: int) -> str | None:
    """Return the reasons to doubt an effect that rests on no experiment or instrument."""
    fit = identification.fit
    confounded = identification.confounded_descendants(cause)
    if confounded:
        return (
            f"{quoted(fit.names, [cause])} stays related to {quoted(fit.names, confounded)}, "
            "though prior_knowledge allows no edge. A hidden cause of both would bias this effect; "
            "measure it, or check that knowledge."
        )
    reasons = [
        _overruled_ties(fit, cause),
        _untied_cause(fit, cause),
        _doubtful_adjustment(fit, cause, outcome),
        _possible_confounding(fit, cause, outcome),
    ]
    return " ".join(reason for reason in reasons if reason) or None


def _untied_cause(fit: Fit, cause: int) -> str | None:
    """Return a warning if the cause is in a block only as it lies between the ends of a tie."""
    if cause not in fit.graph.untied:
        return None
    return (
        f"{quoted(fit.names, [cause])} shares the block {_name_block(fit, cause)}, but no test "
        "ties it to its mates and prior_knowledge puts it on no loop, so it was adjusted for the "
        "earlier ones. A faint hidden cause of it would bias this."
    )


def _doubtful_adjustment(fit: Fit, cause: int, outcome: int) -> str | None:
    """Name the doubtful directions that decide what the effect is adjusted for.

    A neighbour of the cause that has its own path to the outcome is a confounder if it is a parent,
    and a mediator if it is a child. The order of the cause and the outcome matters too, if a path
    joins them.
    """
    edges = fit.clear_edges()
    edges_without_cause = edges.copy()
    edges_without_cause[cause] = False
    edges_without_cause[:, cause] = False
    leads_to_outcome = reachability(edges_without_cause)[outcome]
    leads_to_outcome[outcome] = True

    matters = np.zeros_like(edges)
    matters[cause] = edges[cause] & leads_to_outcome
    matters[:, cause] = edges[:, cause] & leads_to_outcome
    matters[outcome, cause] = reachability(edges)[outcome, cause]

    is_doubtful = matters & fit.evidence.is_doubtful()
    if not is_doubtful.any():
        return None
    return (
        f"{_name_effect(fit, cause, outcome)} rests on directions whose confidence is under "
        f"{SURE}: {_list_directions(fit, is_doubtful)}. If one is the other way round, so that a "
        "cause was taken for an effect, the number is wrong. Give what you know of them as "
        "prior_knowledge."
    )


def _possible_confounding(fit: Fit, cause: int, outcome: int) -> str | None:
    """Name the ties that could be real, and would then bias this effect.

    They join the cause's block to a variable on a path from the cause to the outcome (the outcome
    included) or, if the cause shares its block, to an ancestor of the cause. Paths may run either
    way inside a block.
    """
    arcs = (fit.graph.known_weights() != 0) | same_block(fit.graph.blocks)
    has_path = reachability(arcs) | np.eye(len(arcs), dtype=bool)
    in_cause_block = fit.graph.labels == fit.graph.labels[cause]
    matters = has_path[outcome] & has_path[:, cause]
    if in_cause_block.sum() > 1:
        matters |= has_path[cause]

    probability = _tie_probability_between_blocks(fit)
    is_suspect = np.outer(in_cause_block, matters) & (probability > POSSIBLE_TIE)
    if not is_suspect.any():
        return None
    return (
        f"{_name_effect(fit, cause, outcome)} assumes no hidden cause behind these pairs, which "
        f"have this probability of one: {_list_ties(fit, is_suspect, probability)}. If there is "
        "one, the number is wrong; effect() says how strong it would have to be."
    )


def _tie_probability_between_blocks(fit: Fit) -> np.ndarray:
    """Return the probability of each tie that the graph leaves out, shape (p, p).

    It is 0 within a block. For a pair with an exogenous variable, it is 0 unless over `LIKELY_TIE`.
    """
    probability = np.nan_to_num(fit.evidence.tie_probability)
    is_endogenous = ~np.isin(np.arange(len(probability)), fit.knowledge.exogenous)
    is_credible = np.outer(is_endogenous, is_endogenous) | (probability > LIKELY_TIE)
    return probability * is_credible * ~same_block(fit.graph.blocks)


def _list_ties(fit: Fit, is_listed: np.ndarray, probability: np.ndarray) -> str:
    """List the pairs of a (p, p) mask as "('a', 'b': 0.35)", the likeliest first.

    An item (an indicator of a latent variable) is named by its scale (that latent variable). Pairs
    that then read the same are listed once.
    """
    names = list(fit.names)
    for scale_name, items in fit.latent.scales.items():
        for item in items:
            names[item] = scale_name
    pairs = [tuple(pair) for pair in np.argwhere(np.triu(is_listed | is_listed.T))]
    pairs.sort(key=lambda pair: -probability[pair])
    texts = [f"({quoted(names, pair)}: {probability[pair]:.2f})" for pair in pairs]
    return abridged(dict.fromkeys(texts))


def _list_directions(fit: Fit, is_listed: np.ndarray) -> str:
    """List the pairs of a (p, p) mask with their confidence, as "'a' -> 'b' (0.62)"."""
    texts = []
    for target, source in np.argwhere(is_listed):
        arrow = f"{quoted(fit.names, [source])} -> {quoted(fit.names, [target])}"
        texts.append(f"{arrow} ({fit.evidence.confidence[target, source]:.2f})")
    return abridged(texts)


def _name_effect(fit: Fit, cause: int, outcome: int) -> str:
    """Return "The effect of 'a' on 'b'"."""
    return f"The effect of {quoted(fit.names, [cause])} on {quoted(fit.names, [outcome])}"


def _name_block(fit: Fit, variable: int) -> str:
    """Return the block that holds ``variable``, as "{a, b}"."""
    return format_block(fit.graph.blocks[fit.graph.labels[variable]], fit.names)
