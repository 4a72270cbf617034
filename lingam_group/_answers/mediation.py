"""Splits a total effect into the part that passes through some mediators, and the rest.

With cause x, mediators m and outcome y, one regression gives the mediators' coefficients b in

    y = b'm + (terms in x and in the other parents of m and y).

The indirect effect is then the effect of x on b'm, and the direct effect that of x on y - b'm
(sequential g-estimation; Vansteelandt, 2009). Both are identified as the total effect is: by
adjustment, an instrument or an experiment. Matrices are ``[to, from]``.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.fit import Fit
from .._data.parameters import format_block, quoted
from .._data.table import Table
from .._inference.answer import Effects
from .._inference.effects import UNKNOWN, Estimate, specify_regression, study_for
from .._inference.identification import Identification, Method, Question, Route
from .._inference.regression import Regression, regress, slopes, welch_dof
from .._inference.study import Study
from .._numeric.graphs import comes_after, reachability
from .._report.checks.effects import effect_warnings
from .effect import robustness_value


class _Split(NamedTuple):
    direct: Estimate
    indirect: Estimate
    total: Estimate
    partial_correlation: float  # of the mediators with the outcome, given the other regressors


def mediation(
    fit: Fit, table: Table, question: Question, mediators: list[int], level: float
) -> tuple[pd.DataFrame, list[str | None]]:
    """Return the direct, indirect and total effects, and the warnings."""
    study = study_for(fit, table, question)
    answer = Effects(fit, study).answer(question)
    identification = answer.identification
    route = answer.route
    total = answer.estimate
    messages: list[str | None] = [*effect_warnings(answer)]
    assumes = (
        "The split assumes that effects add, and that no hidden cause acts on both "
        f"{quoted(fit.names, mediators)} and {quoted(fit.names, [question.outcome])}, which "
        f"randomising {quoted(fit.names, [question.cause])} would not ensure."
    )

    parts = {"direct": UNKNOWN, "indirect": UNKNOWN, "total": total}
    if route.is_zero:
        parts.update(direct=total, indirect=total)
    elif why := _why_not_identified(identification, route, question, mediators):
        messages.append(
            f"The direct and indirect effects are not identified, so they are NaN: {why}."
        )
    elif not math.isnan(total.value):
        split = _split(identification, study, route, question, mediators)
        parts.update(direct=split.direct, indirect=split.indirect)
        parts["total"] = split.total._replace(anderson_rubin=total.anderson_rubin)
        robustness = robustness_value(split.partial_correlation)
        messages.append(
            f"{assumes} One that explained {robustness:.1%} of what is left of both would erase "
            "the indirect effect. Pass any that you measured in covariates=."
        )

    frame = pd.DataFrame(
        [(part.value, part.stderr, *part.interval(level)) for part in parts.values()],
        index=list(parts),
        columns=["estimate", "standard_error", "low", "high"],
    )
    frame.attrs["assumes"] = assumes
    return frame, messages


def _possible_paths(fit: Fit) -> np.ndarray:
    """Return whether a path may lead to each variable from each, itself included.

    Inside a block the edges are unknown, so any that follows the block's listed order may be there.
    """
    graph = fit.graph
    arcs = (graph.known_weights() != 0) | (graph.unknown_pairs() & comes_after(graph.order))
    return reachability(arcs) | np.eye(len(arcs), dtype=bool)


def _why_not_identified(
    identification: Identification[Fit], route: Route, question: Question, mediators: list[int]
) -> str | None:
    """Return why the effect cannot be split, with the remedy; or None if it can."""
    fit = identification.fit
    cause, outcome, *_ = question
    if route.method == Method.PATHS:
        return f"{quoted(fit.names, [cause])} shares a block. Name an instrument for it"

    has_path = _possible_paths(fit)
    for mediator in mediators:
        name = quoted(fit.names, [mediator])
        block = fit.graph.blocks[fit.graph.labels[mediator]]
        # To name a mediator is to say that it lies on no loop with the two ends.
        is_untied = mediator in fit.graph.untied and set(block) <= {cause, outcome, *mediators}
        if not (identification.can_adjust(mediator) or is_untied or set(block) <= set(mediators)):
            return (
                f"{name} shares the block {format_block(block, fit.names)}, so its own effect is "
                "unknown. Measure the hidden cause, or pass the whole block as through="
            )
        # An experiment cuts the edges into its target.
        is_before_cause = has_path[cause, mediator] and route.method != Method.EXPERIMENT
        is_after_outcome = has_path[mediator, question.outcome]
        if is_before_cause or is_after_outcome:
            return (
                f"the graph does not put {name} between the cause and the outcome. If you know the "
                "order, fit with Knowledge(tiers=...)"
            )

    # Such a variable confounds the later mediator, and yet adjusting for it would block a path.
    is_between = np.logical_and(has_path[mediators].any(axis=0), has_path[:, mediators].any(axis=1))
    is_between[[*mediators, cause]] = False
    if is_between.any():
        between = quoted(fit.names, np.flatnonzero(is_between))
        return f"{between} lies between two mediators. Add it to through="
    return None


def _split(
    identification: Identification[Fit],
    study: Study,
    route: Route,
    question: Question,
    mediators: list[int],
) -> _Split:
    """Estimate the three effects.

    With a the effects of the cause on the mediators, the indirect effect a'b has the variance of
    a'b at a fixed b, plus that at a fixed a (Sobel, 1982). The latter is part of the direct
    effect's variance too.
    """
    cause, outcome, *_ = question
    follows_mediator = _possible_paths(identification.fit)[:, mediators].sum(axis=1) > 0
    adjusted = tuple(column for column in route.adjusted if not follows_mediator[column])
    rows, regressors, instruments = specify_regression(
        study, route._replace(adjusted=adjusted), cause
    )
    std = rows.sample.std
    n_mediators = len(mediators)

    # Other parents may confound a mediator with the outcome, so b is adjusted for them.
    parents = [identification.parents(variable) for variable in (*mediators, outcome)]
    confounders = np.flatnonzero(np.any(parents, axis=0) & ~follows_mediator).tolist()
    outcome_regressors = list(dict.fromkeys([*mediators, *regressors, *confounders]))
    b = regress(rows, outcome, outcome_regressors).coef[:n_mediators]

    cause_effects = slopes(rows.sample.correlation, regressors, instruments)[0] * std / std[cause]
    a = np.zeros((1, len(outcome_regressors)))
    a[0, :n_mediators] = cause_effects[mediators]
    at_fixed_a = regress(rows, outcome, outcome_regressors, sums=a)

    def effect_on(combination: np.ndarray) -> Regression:
        return regress(rows, combination, regressors, instruments, np.eye(1, len(regressors)))

    y = np.eye(len(std))[outcome]
    mediated = np.zeros(len(std))
    mediated[mediators] = b
    return _Split(
        direct=_with_independent_errors(effect_on(y - mediated), at_fixed_a),
        indirect=_with_independent_errors(effect_on(mediated), at_fixed_a),
        total=_with_independent_errors(effect_on(y)),
        partial_correlation=at_fixed_a.partial_correlation[0],
    )


def _with_independent_errors(main: Regression, *others: Regression) -> Estimate:
    """Return the first coefficient of ``main``, with the variances of all the regressions added."""
    variances = np.array([part.stderr[0] ** 2 for part in (main, *others)])
    dof = np.array([part.dof[0] for part in (main, *others)])
    return Estimate(main.coef[0], math.sqrt(variances.sum()), float(welch_dof(variances, dof)))
