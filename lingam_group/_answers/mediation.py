"""The direct and indirect parts of an effect: whether they are identified, and their warnings.

The total effect is asked of `Effects.answer`, and `split.py` splits it along each of the routes
that that gives. Matrices are ``[to, from]``.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.centring import Centred, stratified
from .._data.fit import Fit
from .._data.parameters import abridged, format_block, quoted
from .._data.table import Controls, Table
from .._inference.answer import Answer, Effects, span
from .._inference.effects import UNKNOWN, Estimate, specify_regression, study_for
from .._inference.identification import Method, Question, Route
from .._inference.latent_effects import NOT_CONVERGED, LatentRows
from .._inference.regression import regress
from .._inference.split import Mediated, Split, split_effect
from .._inference.study import Study
from .._numeric.graphs import comes_after, reachability
from .._report.checks.effects import slope_warnings
from .effect import robustness_value

# The level of the test for an interaction, shared among the mediators.
_INTERACTION_ALPHA = 0.01
_CANNOT_STRATIFY = (
    "the slopes differ between groups, which cannot be split one by one here. Fit each group alone"
)


class _Row(NamedTuple):
    """One row of the result."""

    estimate: float
    standard_error: float
    low: float
    high: float

    @classmethod
    def of(cls, estimates: list[Estimate], level: float) -> "_Row":
        """Return the first estimate, with an interval that spans those of all."""
        return cls(estimates[0].value, estimates[0].stderr, *span(estimates, level))


class _NotSplitError(Exception):
    """The parts are not identified. The text says why, with the remedy."""


def mediation(
    fit: Fit, table: Table, question: Question, mediators: list[int], level: float, detail: bool
) -> tuple[pd.DataFrame, list[str | None]]:
    """Return the direct, indirect and total effects, with ``detail`` the legs; and the warnings."""
    study = study_for(fit, table, question)
    effects = Effects(fit, study)
    answer = effects.answer(question)
    names = [*fit.names, *fit.latent.scales]
    messages: list[str | None] = [*slope_warnings(answer)]
    assumes = (
        "The split assumes that effects add, and that no hidden cause acts on both "
        f"{quoted(names, mediators)} and {quoted(names, [question.outcome])}, which "
        f"randomising {quoted(names, [question.cause])} would not ensure."
    )

    unknown = _Row.of([UNKNOWN], level)
    total = _Row.of([answer.estimate, *answer.alternatives.values()], level)
    parts = {"direct": unknown, "indirect": unknown, "total": total}
    leg_names = [f"{names[question.cause]} -> {names[mediator]}" for mediator in mediators]
    leg_names += [f"{names[mediator]} -> {names[question.outcome]}" for mediator in mediators]
    legs = dict.fromkeys(leg_names, unknown)
    if answer.estimate.value == 0 and answer.estimate.stderr == 0:
        # Were a doubtful arrow turned, either part might be anything.
        part = total._replace(low=-math.inf, high=math.inf) if answer.alternatives else total
        parts.update(direct=part, indirect=part)
    elif not math.isnan(answer.estimate.value):
        try:
            splits = _splits(effects, study, answer, mediators)
        except _NotSplitError as why:
            messages.append(
                f"The direct and indirect effects are not identified, so they are NaN: {why}."
            )
        else:
            parts = _parts(splits, answer, level)
            each_leg = zip(*(split.first_legs + split.second_legs for split in splits), strict=True)
            for name, estimates in zip(leg_names, each_leg, strict=True):
                legs[name] = _Row.of(list(estimates), level)
            listed = abridged(f"{name!r} {leg.estimate:.3g}" for name, leg in legs.items())
            robustness = robustness_value(splits[0].partial_correlation)
            messages.append(_interaction(fit, table, answer, mediators, splits[0]))
            messages.append(
                f"The legs of the path are {listed}; detail=True gives their intervals. {assumes} "
                f"One that explained {robustness:.1%} of what is left of both would erase the "
                "indirect effect. Pass any that you measured in covariates=."
            )

    rows = parts | legs if detail else parts
    frame = pd.DataFrame(list(rows.values()), index=list(rows))
    frame.attrs["assumes"] = assumes
    return frame, messages


def _parts(splits: list[Split], answer: Answer, level: float) -> dict[str, _Row]:
    """Return the three rows, from the split along the route and along each of its alternatives."""
    first = splits[0]
    lows, highs = zip(*(split.indirect_interval(level) for split in splits), strict=True)
    totals = [first.total, answer.estimate, *answer.alternatives.values()]
    parts = {
        "direct": _Row.of([split.direct for split in splits], level),
        "indirect": _Row(first.indirect.value, first.indirect.stderr, min(lows), max(highs)),
        "total": _Row.of(totals, level),
    }
    if math.isinf(parts["total"].high):  # a weak instrument bounds neither part
        return {name: row._replace(low=-math.inf, high=math.inf) for name, row in parts.items()}
    return parts


def _splits(effects: Effects, study: Study, answer: Answer, mediators: list[int]) -> list[Split]:
    """Split the effect along its route, and then along each alternative that the rows can give."""
    _check_identified(answer, mediators)
    routes = [_freeing(answer, route, mediators) for route in (answer.route, *answer.alternatives)]
    splits = []
    for route in dict.fromkeys(routes):
        try:
            splits.append(split_effect(*_specify(effects, study, answer, route, mediators)))
        except np.linalg.LinAlgError:
            if not splits:
                raise _NotSplitError("too few rows show the mediators varying apart") from None
    return splits


def _possible_paths(answer: Answer) -> np.ndarray:
    """Return whether a path may lead to each variable from each, itself included.

    Inside a block the edges are unknown, so any that follows the block's listed order may be there.
    """
    graph = answer.identification.fit.graph
    arcs = (graph.known_weights() != 0) | (graph.unknown_pairs() & comes_after(graph.order))
    return reachability(arcs) | np.eye(len(arcs), dtype=bool)


def _check_identified(answer: Answer, mediators: list[int]) -> None:
    """Raise `_NotSplitError` if the graph does not let the effect be split."""
    identification = answer.identification
    fit = identification.fit
    cause = answer.question.cause
    outcome = identification.node_of(answer.question.outcome)
    method = answer.route.method
    if method == Method.PATHS:
        name = quoted(fit.names, [cause])
        raise _NotSplitError(f"{name} shares a block. Name an instrument for it")

    has_path = _possible_paths(answer)
    for mediator in mediators:
        if mediator >= len(fit.names) or identification.node_of(mediator) != mediator:
            raise _NotSplitError("an item acts on nothing. Name its scale instead")
        name = quoted(fit.names, [mediator])
        block = fit.graph.blocks[fit.graph.labels[mediator]]
        # To name a mediator is to say that it lies on no loop with the two ends.
        is_untied = mediator in fit.graph.untied and set(block) <= {cause, outcome, *mediators}
        if not (identification.can_adjust(mediator) or is_untied or set(block) <= set(mediators)):
            raise _NotSplitError(
                f"{name} shares the block {format_block(block, fit.names)}, so its own effect is "
                "unknown. Measure the hidden cause, or pass the whole block as through="
            )
        # An experiment cuts the edges into its target.
        is_before_cause = has_path[cause, mediator] and method != Method.EXPERIMENT
        if is_before_cause or has_path[mediator, outcome]:
            raise _NotSplitError(
                f"the graph does not put {name} between the cause and the outcome. If you know the "
                "order, fit with Knowledge(tiers=...)"
            )

    # Such a variable confounds the later mediator, and yet adjusting for it would block a path.
    is_between = np.logical_and(has_path[mediators].any(axis=0), has_path[:, mediators].any(axis=1))
    is_between[[*mediators, cause]] = False
    if is_between.any():
        between = quoted(fit.names, np.flatnonzero(is_between))
        raise _NotSplitError(f"{between} lies between two mediators. Add it to through=")


def _follows(answer: Answer, mediators: list[int]) -> np.ndarray:
    """Return the mask of the mediators and of all that may descend from them."""
    return _possible_paths(answer)[:, mediators].sum(axis=1) > 0


def _freeing(answer: Answer, route: Route, mediators: list[int]) -> Route:
    """Return the route without any adjustment for the mediators or for what follows them."""
    follows = _follows(answer, mediators)
    return route._replace(adjusted=tuple(node for node in route.adjusted if not follows[node]))


def _confounders(answer: Answer, mediators: list[int]) -> list[int]:
    """Return the parents of the mediators and of the outcome, which may confound the two."""
    identification = answer.identification
    ends = [*mediators, identification.node_of(answer.question.outcome)]
    is_parent = np.any([identification.parents(node) for node in ends], axis=0)
    return np.flatnonzero(is_parent & ~_follows(answer, mediators)).tolist()


def _specify(
    effects: Effects, study: Study, answer: Answer, route: Route, mediators: list[int]
) -> tuple[Centred | LatentRows, Mediated]:
    """Return the rows and the columns of the split along one route."""
    cause, outcome, *_ = answer.question
    fit = effects.fit
    confounders = _confounders(answer, mediators)
    is_latent = effects.holds_a_hidden_cause(route, answer.question)
    is_latent |= max(mediators + confounders) >= len(fit.names)
    slopes_differ = fit.equations.slopes_differ
    if is_latent:
        if slopes_differ or not effects.latent.converged:
            raise _NotSplitError(_CANNOT_STRATIFY if slopes_differ else NOT_CONVERGED)
        columns = Mediated(outcome, mediators, *route.regression(cause), confounders)
        return effects.latent, columns

    rows, regressors, instruments = specify_regression(study, route, cause)
    if slopes_differ and rows.groups is not None and np.ptp(rows.groups):
        rows = stratified(rows)
        if instruments or not rows.strata:
            raise _NotSplitError(_CANNOT_STRATIFY)
    return rows, Mediated(outcome, mediators, regressors, instruments, confounders)


def _interaction(
    fit: Fit, table: Table, answer: Answer, mediators: list[int], split: Split
) -> str | None:
    """Name the mediators whose effect depends on the cause, and say how the parts then vary.

    The products of the centred cause and mediators join the regression that gives b. So do their
    squares, lest a curve pass for an interaction (Ganzach, 1997). Only columns are tested.
    """
    cause, outcome, *_ = answer.question
    route = _freeing(answer, answer.route, mediators)
    confounders = _confounders(answer, mediators)
    if max(outcome, *mediators, *confounders, *route.regression(cause)[0]) >= len(fit.names):
        return None
    k = len(mediators)
    values = table.values[[cause, *mediators]]
    std = np.nanstd(values, axis=1)
    scores = (values - np.nanmean(values, axis=1, keepdims=True)) / std[:, None]
    widened = _with_controls(table, np.vstack([scores[0] * scores[1:], scores**2]))
    try:
        study = Study(widened, slopes_differ=fit.equations.slopes_differ)
        rows, regressors, _ = specify_regression(study, route, cause)
        regressors = Mediated(outcome, mediators, regressors, None, confounders).outcome_regressors
        if rows.kept_controls[:k].tolist() != list(range(k)):
            return None
        products = [regressors.index(column) for column in rows.controls[:k]]
        fitted = regress(rows, outcome, regressors, sums=np.eye(len(regressors))[products])
    except np.linalg.LinAlgError:
        return None
    is_clear = fitted.p_values < _INTERACTION_ALPHA / k
    if not is_clear.any():
        return None

    # The indirect effect at a low and a high cause: its two values, or one std either side.
    has_two_values = len(np.unique(scores[0][~np.isnan(scores[0])])) == 2
    ends = np.array([np.nanmin(scores[0]), np.nanmax(scores[0])] if has_two_values else [-1, 1])
    a = np.array([leg.value for leg in split.first_legs])
    at_low, at_high = split.indirect.value + a @ (fitted.coef / std[1:]) * ends
    low, high = np.nanmean(values[0]) + std[0] * ends
    cause_name = quoted(fit.names, [cause])
    return (
        f"{cause_name} interacts with {quoted(fit.names, np.compress(is_clear, mediators))}, whose "
        f"effect on {quoted(fit.names, [outcome])} depends on it (p = {fitted.p_values.min():.2g})."
        f" The indirect effect is about {at_low:.3g} where {cause_name} is {round(low, 12):.3g}, "
        f"and {at_high:.3g} where it is {high:.3g}. The rows give the average."
    )


def _with_controls(table: Table, numbers: np.ndarray) -> Table:
    """Return the table with ``numbers``, shape (n_new, n_rows), as its first numeric controls."""
    controls = table.controls or Controls.empty(table.n_rows)
    names = [f"term {position}" for position in range(len(numbers))]
    return table._replace(
        controls=controls._replace(
            numbers=np.vstack([numbers, controls.numbers]), names=[*names, *controls.names]
        )
    )
