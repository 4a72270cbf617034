"""One effect with a hidden cause at either end, from the covariances that the scales imply."""

import math
from functools import cache
from typing import Any

import numpy as np

from .._estimate.columns import position_of
from .._estimate.confirmatory import Nodes, adjusted_moments, delta_method, full_model
from .._estimate.effects import NO_EFFECT, UNKNOWN, Estimate
from .._estimate.hidden import hidden_sets, scales_of
from .._fit import SURE, Fit
from .._input.data import Data
from .._input.names import listing, quoted
from .._input.parameters import require
from .._numeric.graphs import by_position
from .._numeric.sem import Sem, fit_sem
from .._prepare.centred import Centred
from .._prepare.complete import complete
from .._report.effect import Effect
from .._report.scales import node_confidence
from .._report.shown_graph import shown_graph
from .effect import mixture_quantile, robustness_value, words_for_change


def names_a_hidden_cause(fit: Fit, *ends: Any) -> bool:
    """Return whether either end of an effect is the name of a hidden cause."""
    named = [end for end in ends if isinstance(end, str) and end not in fit.names]
    return bool(named) and bool(set(named) & hidden_sets(fit).keys())


def _node_of(fit: Fit, parameter: str, end: Any) -> int:
    causes = list(scales_of(fit))
    if end in causes:
        return len(fit.names) + causes.index(end)
    if names_a_hidden_cause(fit, end):
        raise ValueError(
            f"{parameter} is {listing([repr(end)])}, whose columns are no scale, so nothing "
            "measures it. If they are its items, declare them in Knowledge(blocks={...})."
        )
    return position_of(fit.names, parameter, end)[0]


def _regressed(model: Sem, rows: Centred, regressors: list[int], outcome: int) -> Estimate:
    """Regress in the implied covariance. A hidden end is in standard deviations."""
    covariance, cause = model.covariance, regressors[0]
    precision = np.linalg.inv(by_position(covariance, regressors))
    slopes = precision @ covariance[regressors, outcome]
    influence, residual = np.zeros((2, len(covariance)))
    influence[regressors], residual[regressors], residual[outcome] = precision[0], -slopes, 1
    u, v = model.derivatives
    gradient = (influence @ u) * (residual @ v) + (influence @ v) * (residual @ u)

    unit, contrasts = 1.0, adjusted_moments(rows)[1]
    for node, power in (cause, 1), (outcome, -1):
        if node >= model.n_observed:
            unit *= model.spreads[node] ** power
            gradient += power * slopes[0] * model.of_log_spread(np.array([node]))[0]
        else:
            unit *= (contrasts[node, node] / rows.sample.scales[node]) ** power
    (error,), (degrees,), (kind,) = delta_method(model, gradient[None], rows)
    left = max(residual @ covariance @ residual, 0)
    partial = slopes[0] / math.sqrt(slopes[0] ** 2 + precision[0, 0] * left)
    return Estimate(float(slopes[0] * unit), float(error * unit), float(degrees), kind, partial)


def describe_hidden_effect(
    fit: Fit, data: Data, ends: dict[str, Any], from_lag: int, level: float, n_sampling: int
) -> Effect:
    """Return the effect, adjusted for every hidden cause and column that comes earlier."""
    require(not from_lag, "from_lag", from_lag, "0 for a hidden cause")
    cause, outcome = (_node_of(fit, *end) for end in ends.items())
    require(cause != outcome, [*ends][1], [*ends.values()][1], "something other than the cause")
    nodes, names, size = Nodes.of(fit), [*fit.names, *scales_of(fit)], len(fit.names)
    rows = complete(data.table).centred
    correlation = adjusted_moments(rows)[0]
    model, is_settled = fit_sem(full_model(fit, data.prior, correlation), correlation)
    reached = outcome if outcome >= size else nodes.of_variables[outcome]  # an item's own cause
    is_other = nodes.is_structural & (np.arange(len(names)) != cause)
    is_tied = (is_other & (nodes.places == nodes.places[cause])).any()

    @cache
    def given(earlier: tuple[int, ...]) -> Estimate:
        if reached in earlier or not nodes.is_structural[cause]:
            return NO_EFFECT
        if is_tied or not is_settled:
            return UNKNOWN
        return _regressed(model, rows, [cause, *earlier], outcome)

    def listed(is_earlier: np.ndarray) -> tuple[int, ...]:
        return tuple(np.flatnonzero(is_earlier & is_other).tolist())

    # Exogenous variables may be related, and the effect of each is adjusted for the others.
    is_exogenous = np.isin(np.arange(len(names)), nodes.of_variables[fit.exogenous])
    is_beside = is_exogenous & is_exogenous[cause]
    earlier = listed((nodes.places < nodes.places[cause]) | is_beside)
    chances = np.where(is_beside, 1, node_confidence(fit)[cause])
    estimate = given(earlier)
    over_graphs, share_reversed = (math.nan, math.nan), math.nan
    if n_sampling and not math.isnan(estimate.value):
        # One draw for all nodes, so that none comes before the cause unless the likelier ones do.
        drawn = [listed(chances > bar) for bar in (np.arange(n_sampling) + 0.5) / n_sampling]
        estimates = list(map(given, drawn))
        low, high = (mixture_quantile(estimates, (1 + side * level) / 2) for side in (-1, 1))
        over_graphs = min(low, estimate.value), max(high, estimate.value)
        share_reversed = float(np.mean([reached in before for before in drawn]))

    first, second = quoted(names, [cause]), quoted(names, [outcome])
    paths = shown_graph(fit).weights != 0
    doubtful = np.flatnonzero(
        (paths[cause] | paths[:, cause]) & (np.abs(chances - 0.5) < SURE - 0.5)
    )
    caveats = []
    if math.isnan(estimate.value):
        why = "it shares a block" if is_tied else "the confirmatory fit did not settle"
        caveats.append(f"The effect of {first} is not identified, so it is NaN: {why}.")
    elif not nodes.is_structural[cause]:
        caveats.append(f"{first} is an item, which acts on nothing. Ask about its hidden cause.")
    elif len(doubtful):
        caveats.append(
            f"The effect of {first} on {second} rests on the order of {first} and "
            f"{quoted(names, doubtful)}, whose confidence is under {SURE}. Give what you know of "
            "it as prior_knowledge."
        )
    change, is_risk = words_for_change(data.table, names, cause, outcome)
    labels = [*fit.nodes, *scales_of(fit)]
    return Effect(
        cause=labels[cause],
        outcome=labels[outcome],
        estimate=estimate.value,
        standard_error=estimate.error,
        interval=estimate.interval(level),
        interval_over_graphs=over_graphs,
        level=level,
        adjusted_for=[labels[node] for node in earlier] + fit.context_labels,
        method="adjustment",
        share_unidentified=0.0 if n_sampling else math.nan,
        share_reversed=share_reversed,
        robustness=robustness_value(estimate.partial),
        is_risk_difference=is_risk,
        caveats=caveats,
        _change=change,
        error_kind=estimate.kind,
        degrees_of_freedom=estimate.degrees,
    )
