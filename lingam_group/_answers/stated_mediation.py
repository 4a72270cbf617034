"""Mediation where the cause or a mediator lies in a block of a graph that the user stated whole.

A hidden cause or a loop then biases the regressions of `mediation.py`. But the fit has the block's
edges B, so each effect is a sum over paths. With ``T = inv(I - B)`` once the edges into the held
variables are cut, the effect is ``T[outcome, cause]``. The total effect holds the cause alone, and
the direct effect the mediators too. Matrices are (p, p) and ``[to, from]``.
"""

import math

import numpy as np
import pandas as pd

from .._data.fit import Fit
from .._data.table import Table
from .._inference.answer import Effects
from .._inference.effects import study_for
from .._inference.identification import Question
from .._inference.regression import half_widths
from .._numeric.graphs import reachability

_ASSUMES = (
    "The indirect effect sums paths of the stated graph, with the fit's weights and not X's. "
    "It assumes that effects add, and that the graph lacks no edge or hidden cause."
)


def is_split_by_graph(fit: Fit, question: Question, mediators: list[int]) -> bool:
    """Return whether a stated block is involved, and every edge on the way is known."""
    cause, outcome, *_ = question
    if fit.latent.scales or not {cause, *mediators} <= set(fit.knowledge.graph_variables):
        return False
    labels = fit.graph.labels
    if all(len(fit.graph.blocks[label]) == 1 for label in labels[[cause, *mediators]]):
        return False
    may_be_edge = (fit.graph.known_weights() != 0) | fit.graph.unknown_pairs()
    may_be_edge[cause] = False
    has_path = reachability(may_be_edge)
    is_on_the_way = has_path[:, cause] & has_path[outcome]
    is_on_the_way[outcome] = True
    has_unknown_edge = fit.graph.unknown_pairs()[is_on_the_way].any()
    return bool(is_on_the_way[mediators].all() and not has_unknown_edge)


def split_by_graph(
    fit: Fit, table: Table, question: Question, mediators: list[int], level: float, detail: bool
) -> tuple[pd.DataFrame, list[str | None]]:
    """Return the direct, indirect and total effects, with ``detail`` the legs; and the warnings.

    The total is that of `Effects.answer`, as for every other question, and the direct effect is
    what the indirect one leaves of it. The standard errors of the parts are by the delta method,
    with the edges' errors taken as independent.
    """
    cause, outcome, *_ = question
    total, total_gradient = _effect_and_gradient(fit, cause, outcome, [])
    direct, direct_gradient = _effect_and_gradient(fit, cause, outcome, mediators)
    parts = {
        "direct": (direct, direct_gradient),
        "indirect": (total - direct, total_gradient - direct_gradient),
        "total": (total, total_gradient),
    }
    if detail:
        legs: list[tuple[int, int, list[int]]] = [(cause, mediator, []) for mediator in mediators]
        legs += [(mediator, outcome, [cause, *mediators]) for mediator in mediators]
        for source, target, held in legs:
            name = f"{fit.names[source]} -> {fit.names[target]}"
            parts[name] = _effect_and_gradient(fit, source, target, held)

    is_on_path = total_gradient != 0
    edge_stderr = fit.equations.variable_stderr[is_on_path]
    dof = np.fmin.reduce(fit.equations.dof[:, : len(fit.names)][is_on_path], initial=np.inf)

    rows = []
    for value, gradient in parts.values():
        stderr = np.linalg.norm(gradient[is_on_path] * edge_stderr)
        half_width = half_widths(np.array(stderr), dof, level)
        rows.append((value, stderr, value - half_width, value + half_width))
    frame = pd.DataFrame(rows, list(parts), ["estimate", "standard_error", "low", "high"])

    answer = Effects(fit, study_for(fit, table, question)).answer(question)
    if not math.isnan(answer.estimate.stderr):
        frame.loc["direct", ["estimate", "low", "high"]] += answer.estimate.value - total
        frame.loc["total"] = answer.estimate.value, answer.estimate.stderr, *answer.interval(level)
    frame.attrs["assumes"] = _ASSUMES
    return frame, [_ASSUMES]


def _effect_and_gradient(
    fit: Fit, cause: int, outcome: int, held: list[int]
) -> tuple[float, np.ndarray]:
    """Return the effect with those variables held, and its derivative in each ``B[i, j]``.

    That is ``T[outcome, i] · T[j, cause]`` for an edge that was not cut.
    """
    coef = fit.graph.known_weights().copy()
    coef[[cause, *held]] = 0
    identity = np.eye(len(coef))
    std_ratios = fit.moments.residual_std[:, None] / fit.moments.residual_std
    responses = np.linalg.inv(identity - coef / std_ratios) * std_ratios
    responses *= reachability(coef != 0) | (identity > 0)  # exact zeros where there is no path
    gradient = np.outer(responses[outcome], responses[:, cause]) * (coef != 0)
    return float(responses[outcome, cause]), gradient
