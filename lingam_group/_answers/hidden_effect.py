"""A total effect whose cause or outcome is a hidden cause that a scale of items measures.

A confirmatory model of the scales implies a covariance matrix Σ of all its *nodes*: the p columns,
and then a hidden cause for each scale. The effect is a regression coefficient in Σ, adjusted for
every node that comes before the cause, so the items' noise does not weaken it. A hidden cause is in
its standard deviations. The *structural* nodes are all but the items.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from .._data.centring import Centred, complete
from .._data.fit import SURE, Fit
from .._data.parameters import abridged, quoted, require
from .._data.prior import Data
from .._data.schema import position_of
from .._inference.effects import NO_EFFECT, UNKNOWN, Estimate
from .._inference.latent import Nodes, delta_method, full_model
from .._numeric.graphs import submatrix
from .._numeric.sem import Sem, fit_sem
from .._report.frames import node_confidence
from .._report.results import Effect
from .._report.shown_graph import shown_graph
from .effect import mixture_interval, robustness_value, words_for_change


def names_a_hidden_cause(fit: Fit, *ends: Any) -> bool:
    """Return whether either end of an effect is the name of a hidden cause, and of no column."""
    texts = [end for end in ends if isinstance(end, str)]
    return any(text in fit.latent.causes and text not in fit.names for text in texts)


def describe_hidden_effect(
    fit: Fit, data: Data, ends: dict[str, Any], from_lag: int, level: float, n_sampling: int
) -> Effect:
    """Return the effect. ``ends`` has the cause and the outcome, by their parameters' names.

    No resample is fitted. The interval over graphs mixes ``n_sampling`` sets of earlier nodes, in
    which each node appears as often as its confidence says.
    """
    require(not from_lag, "from_lag", from_lag, "0 for a hidden cause")
    (cause_parameter, given_cause), (outcome_parameter, given_outcome) = ends.items()
    cause = _node_of(fit, cause_parameter, given_cause)
    outcome = _node_of(fit, outcome_parameter, given_outcome)
    require(cause != outcome, outcome_parameter, given_outcome, "something other than the cause")

    nodes = Nodes.from_graph(fit.graph, fit.latent.scales)
    names = [*fit.names, *fit.latent.scales]
    rows = complete(data.table).centred
    correlation = rows.partialled.correlation
    model, converged = fit_sem(full_model(fit, nodes, data.prior, correlation), correlation)

    # An item comes where its hidden cause does.
    outcome_node = outcome if outcome >= len(fit.names) else nodes.variable_nodes[outcome]
    is_other = nodes.is_structural & (np.arange(len(names)) != cause)
    shares_a_block = (is_other & (nodes.block_positions == nodes.block_positions[cause])).any()

    def other_nodes(is_chosen: np.ndarray) -> tuple[int, ...]:
        return tuple(np.flatnonzero(is_chosen & is_other).tolist())

    @cache
    def estimate_given(earlier: tuple[int, ...]) -> Estimate:
        if outcome_node in earlier or not nodes.is_structural[cause]:
            return NO_EFFECT
        if shares_a_block or not converged:
            return UNKNOWN
        return _regress_in_model(model, rows, [cause, *earlier], outcome)

    # Exogenous variables may be related, and the effect of each is adjusted for the others.
    is_exogenous = np.isin(np.arange(len(names)), nodes.variable_nodes[fit.knowledge.exogenous])
    both_exogenous = is_exogenous & is_exogenous[cause]
    earlier = other_nodes((nodes.block_positions < nodes.block_positions[cause]) | both_exogenous)
    p_earlier = np.where(both_exogenous, 1, node_confidence(fit)[cause])
    estimate = estimate_given(earlier)

    over_graphs = (math.nan, math.nan)
    share_reversed = math.nan
    if n_sampling and not math.isnan(estimate.value):
        # One threshold for all nodes, so that none comes before the cause unless likelier ones do.
        thresholds = (np.arange(n_sampling) + 0.5) / n_sampling
        drawn = [other_nodes(p_earlier > threshold) for threshold in thresholds]
        low, high = mixture_interval([estimate_given(before) for before in drawn], level)
        over_graphs = (min(low, estimate.value), max(high, estimate.value))
        share_reversed = float(np.mean([outcome_node in before for before in drawn]))

    cause_name = quoted(names, [cause])
    if math.isnan(estimate.value):
        why = "it shares a block" if shares_a_block else "the confirmatory fit did not settle"
        caveats = [f"The effect of {cause_name} is not identified, so it is NaN: {why}."]
    elif not nodes.is_structural[cause]:
        caveats = [f"{cause_name} is an item, which acts on nothing. Ask about its hidden cause."]
    else:
        caveats = _doubtful_neighbours(fit, cause, outcome, p_earlier)

    change, is_risk = words_for_change(data.table, names, cause, outcome)
    labels = [*fit.nodes, *fit.latent.scales]
    return Effect(
        cause=labels[cause],
        outcome=labels[outcome],
        estimate=estimate.value,
        standard_error=estimate.stderr,
        interval=estimate.interval(level),
        interval_over_graphs=over_graphs,
        level=level,
        adjusted_for=[labels[node] for node in earlier] + fit.schema.control_labels,
        method="adjustment",
        share_unidentified=0.0 if n_sampling else math.nan,
        share_reversed=share_reversed,
        robustness=robustness_value(estimate.partial_correlation),
        is_risk_difference=is_risk,
        caveats=caveats,
        _change=change,
        error_kind=estimate.kind,
        degrees_of_freedom=estimate.dof,
    )


def _node_of(fit: Fit, parameter: str, end: Any) -> int:
    """Return the node of a scale's name, or of a column's name or position."""
    scales = list(fit.latent.scales)
    if end in scales:
        return len(fit.names) + scales.index(end)
    if names_a_hidden_cause(fit, end):
        raise ValueError(
            f"{parameter} is {abridged([repr(end)])}, whose columns are no scale, so nothing "
            "measures it. If they are its items, declare them in Knowledge(blocks={...})."
        )
    return position_of(fit.names, parameter, end)[0]


def _doubtful_neighbours(fit: Fit, cause: int, outcome: int, p_earlier: np.ndarray) -> list[str]:
    """Return a caveat that names the cause's neighbours whose direction is not sure, if any."""
    names = [*fit.names, *fit.latent.scales]
    is_path = shown_graph(fit).weights != 0
    is_neighbour = is_path[cause] | is_path[:, cause]
    doubtful = np.flatnonzero(is_neighbour & (np.abs(p_earlier - 0.5) < SURE - 0.5))
    if not len(doubtful):
        return []
    cause_name = quoted(names, [cause])
    return [
        f"The effect of {cause_name} on {quoted(names, [outcome])} rests on the order of "
        f"{cause_name} and {quoted(names, doubtful)}, whose confidence is under {SURE}. Give what "
        "you know of it as prior_knowledge."
    ]


def _regress_in_model(model: Sem, rows: Centred, regressors: list[int], outcome: int) -> Estimate:
    """Return the first coefficient of b = inv(Σ_xx) Σ_xy, with its delta-method standard error.

    Let a be the first row of inv(Σ_xx), and r the contrast y - b'x that gives the residual, both as
    vectors over all nodes. A change of Σ moves the coefficient by a' dΣ r. For each parameter of
    the model, dΣ = u v' + v u'.
    """
    covariance = model.covariance
    cause = regressors[0]
    precision = np.linalg.inv(submatrix(covariance, regressors))
    coef = precision @ covariance[regressors, outcome]

    a = np.zeros(len(covariance))
    a[regressors] = precision[0]
    r = np.zeros(len(covariance))
    r[regressors] = -coef
    r[outcome] = 1
    u, v = model.derivatives
    gradient = (a @ u) * (r @ v) + (a @ v) * (r @ u)

    # Go from the model's units to those of the answer: times the cause's, over the outcome's.
    unit = 1.0
    for node, power in ((cause, 1), (outcome, -1)):
        if node >= model.n_observed:  # its standard deviation is estimated too
            unit *= model.std[node] ** power
            gradient += power * coef[0] * model.log_std_gradient(np.array([node]))[0]
        else:
            unit *= (rows.partialled.contrasts[node, node] / rows.sample.std[node]) ** power
    stderr, dof, kinds = delta_method(model, gradient[None], rows)

    residual_variance = max(r @ covariance @ r, 0)
    partial_correlation = coef[0] / math.sqrt(coef[0] ** 2 + precision[0, 0] * residual_variance)
    return Estimate(
        float(coef[0] * unit), float(stderr[0] * unit), float(dof[0]), kinds[0], partial_correlation
    )
