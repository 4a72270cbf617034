"""An effect split into the part that passes through some mediators, and the rest.

The mediators' joint weights b on the outcome come from one regression. The indirect effect is
then the cause's effect on ``b · mediators``, and the direct one its effect on the outcome less
that (sequential g-estimation; Vansteelandt, 2009).
"""

import math

import numpy as np
import pandas as pd

from .._data.fit import Fit
from .._data.parameters import format_block, quoted
from .._data.table import Table
from .._inference.effects import UNKNOWN, Estimate, specify, study_for, total_effect
from .._inference.identification import Identification, Method, Question, Route
from .._inference.regression import Regression, regress, slopes
from .._inference.study import Study
from .._numeric.graphs import comes_after, reachability
from .._report.checks.effects import about_the_effect
from .effect import robustness_value

_TIERS = "If you know the order, fit with Knowledge(tiers=...)"


def _leads(fit: Fit) -> np.ndarray:
    """Return whether a path may lead to each variable from each, along the order inside a block."""
    arcs = (fit.graph.known_weights() != 0) | (
        fit.graph.unknown_pairs() & comes_after(fit.graph.order)
    )
    return reachability(arcs) | np.eye(len(arcs), dtype=bool)


def _why_unknown(
    identification: Identification, route: Route, question: Question, mediators: list[int]
) -> str | None:
    """Return why the effect cannot be split, if it cannot."""
    fit, leads, (cause, outcome, _) = identification.fit, _leads(identification.fit), question
    if route.method == Method.PATHS:
        return f"{quoted(fit.names, [cause])} shares a block. Name an instrument for it"
    for mediator in mediators:
        name, block = quoted(fit.names, [mediator]), fit.graph.blocks[fit.graph.labels[mediator]]
        if not (identification.can_adjust(mediator) or set(block) <= set(mediators)):
            return (
                f"{name} shares the block {format_block(block, fit.names)}, so its own effect is "
                "unknown. Measure the hidden cause, or pass the whole block as through="
            )
        is_upstream = leads[cause, mediator] and route.method != Method.EXPERIMENT
        if is_upstream or leads[mediator, outcome]:
            return f"the graph does not put {name} between the cause and the outcome. {_TIERS}"
    is_between = np.logical_and(leads[mediators].any(axis=0), leads[:, mediators].any(axis=1))
    is_between[[*mediators, cause]] = False
    if is_between.any():
        between = quoted(fit.names, np.flatnonzero(is_between))
        return f"{between} lies between two mediators. Add it to through="
    return None


def _combined(value: float, *parts: Regression) -> Estimate:
    """Add independent errors, with Welch's degrees of freedom."""
    variances = np.array([part.stderr[0] ** 2 for part in parts])
    degrees = variances.sum() ** 2 / (variances**2 / [part.dof[0] for part in parts]).sum()
    return Estimate(value, math.sqrt(variances.sum()), degrees)


def _split(
    identification: Identification,
    study: Study,
    route: Route,
    question: Question,
    mediators: list[int],
) -> tuple[Estimate, Estimate, Estimate, float]:
    """Return the direct, indirect and total effects, and the mediators' partial correlation."""
    (cause, outcome, _), leads = question, _leads(identification.fit)
    is_parent = np.any([identification.parents(variable) for variable in (*mediators, outcome)], 0)
    is_moved = leads[:, mediators].sum(axis=1) > 0
    route = route._replace(
        adjusted=tuple(column for column in route.adjusted if not is_moved[column])
    )
    rows, regressors, instruments = specify(study, route, cause)
    # Other parents may confound a mediator, and are held for its weight alone.
    beside = np.flatnonzero(is_parent & ~is_moved).tolist()
    with_mediators = list(dict.fromkeys([*mediators, *regressors, *beside]))

    scales, count = rows.sample.std, len(mediators)
    passed_on = np.zeros(len(scales))
    passed_on[mediators] = regress(rows, outcome, with_mediators).coef[:count]
    of_the_cause = (
        slopes(rows.sample.correlation, regressors, instruments)[0] * scales / scales[cause]
    )
    sums = np.zeros((1, len(with_mediators)))
    sums[0, :count] = of_the_cause[mediators]
    of_the_weights = regress(rows, outcome, with_mediators, sums=sums)

    whole, first = np.eye(len(scales))[outcome], np.eye(1, len(regressors))
    direct, indirect, total = (
        regress(rows, contrast, regressors, instruments, first)
        for contrast in (whole - passed_on, passed_on, whole)
    )
    return (
        _combined(direct.coef[0], direct, of_the_weights),
        _combined(indirect.coef[0], indirect, of_the_weights),
        _combined(total.coef[0], total),
        of_the_weights.partial_correlation[0],
    )


def mediation(
    fit: Fit, table: Table, question: Question, mediators: list[int], level: float
) -> tuple[pd.DataFrame, list[str | None]]:
    """Return the three effects, and the warnings."""
    study, identification = study_for(fit, table, question), Identification(fit, table.targets)
    route, total = identification.route_to(question), total_effect(identification, study, question)
    messages = [about_the_effect(identification, study, question, total.value)]
    through, outcome = quoted(fit.names, mediators), quoted(fit.names, [question.outcome])
    assumes = (
        f"The split assumes that effects add, and that no hidden cause acts on both {through} and "
        f"{outcome}, which randomising {quoted(fit.names, [question.cause])} would not ensure."
    )
    direct = indirect = UNKNOWN
    if route.is_zero:
        direct = indirect = total
    elif why := _why_unknown(identification, route, question, mediators):
        messages.append(
            f"The direct and indirect effects are not identified, so they are NaN: {why}."
        )
    elif not math.isnan(total.value):
        direct, indirect, summed, partial = _split(
            identification, study, route, question, mediators
        )
        total = summed._replace(anderson_rubin=total.anderson_rubin)
        messages.append(
            f"{assumes} One that explained {robustness_value(partial):.1%} of what is left of both "
            "would erase the indirect effect. Pass any that you measured in covariates=."
        )
    parts = {"direct": direct, "indirect": indirect, "total": total}
    frame = pd.DataFrame(
        [(part.value, part.stderr, *part.interval(level)) for part in parts.values()],
        index=list(parts),
        columns=["estimate", "standard_error", "low", "high"],
    )
    frame.attrs["assumes"] = assumes
    return frame, messages
