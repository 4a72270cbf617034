"""A fit's edges, equations, ties and hidden causes as data frames.

The coefficients and standard errors are those that the `Fit` stores. This module adds the p-values
and intervals, from Student's t. The estimators' methods document the columns.

Notation: p variables and c numeric controls (the covariates, and then the lags). A *term* is one
coefficient of one equation. Its target is a variable, and its source is a column of the
(p, p + c) matrix of coefficients: a variable, or p plus the number of a control.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._data.fit import Fit
from .._data.parameters import quoted
from .._discovery.tested_order import Reason
from .._inference.instruments import AndersonRubin
from .._inference.latent import Nodes
from .._inference.regression import half_widths, p_values


def edges_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return a row for each known edge, sorted by source and then target, in causal order."""
    nodes = np.array(fit.nodes, object)
    is_edge = np.nan_to_num(fit.graph.adjacency) != 0
    sources, targets = _edges_in_order(is_edge, fit.graph.order)
    columns = {
        "from": nodes[sources].tolist(),
        "to": nodes[targets].tolist(),
        **_estimate_columns(fit, targets, sources),
    }
    if detail:
        columns["confidence"] = fit.evidence.confidence[targets, sources]
    return pd.DataFrame(columns)


def lagged_edges_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return a series' edges within one step, at lag 0, and then those from each lag."""
    instantaneous = edges_frame(fit, detail)
    instantaneous.insert(2, "lag", 0)

    nodes = np.array(fit.nodes, object)
    n_covariates = _n_numeric_covariates(fit)
    terms = _control_terms(fit)
    terms = terms[terms["control"] >= n_covariates]
    # The lags are listed as every variable at lag 1, then every variable at lag 2, and so on.
    lag_index, sources = np.divmod(terms["control"].to_numpy() - n_covariates, len(nodes))
    columns = {
        "from": nodes[sources].tolist(),
        "to": nodes[terms["target"]].tolist(),
        "lag": lag_index + 1,
        "confidence": 1.0,  # time gives the direction
    }
    lagged = terms.assign(**columns)
    return stack_frames(instantaneous, lagged[instantaneous.columns])


def covariates_frame(fit: Fit) -> pd.DataFrame:
    """Return the coefficients of the numeric covariates, and then those of the categories."""
    nodes = np.array(fit.nodes, object)
    terms = _control_terms(fit)
    terms = terms[terms["control"] < _n_numeric_covariates(fit)]
    numeric = pd.DataFrame(
        {
            "covariate": [fit.schema.control_names[control] for control in terms["control"]],
            "level": "",
            "to": nodes[terms["target"]].tolist(),
            "weight": terms["weight"].to_numpy(),
            "standard_error": terms["standard_error"].to_numpy(),
            "p_value": terms["p_value"].to_numpy(),
        }
    )
    if not fit.schema.category_names:
        return numeric
    # Categories have no standard errors or p-values, so those cells are NaN.
    return stack_frames(numeric, _category_terms(fit)).reindex(columns=numeric.columns)


def equations_frame(fit: Fit, level: float, detail: bool) -> pd.DataFrame:
    """Return a row for each term of each equation, with its interval at ``level``.

    The interval is ``coef ± t · stderr``, widened for an instrumented term to hold Anderson and
    Rubin's. A standardised coefficient is ``coef · std(source) / std(target)``.
    """
    std = fit.moments.std
    target_order = fit.graph.order
    source_order = [*target_order, *range(len(fit.names), len(std))]
    is_term = np.abs(_all_coef(fit)) > 0  # False for an unknown edge, which is NaN
    target_ranks, source_ranks = is_term[np.ix_(target_order, source_order)].nonzero()
    targets = np.take(target_order, target_ranks)
    sources = np.take(source_order, source_ranks)

    estimates = _estimate_columns(fit, targets, sources)
    coef = estimates["weight"]
    stderr = estimates["standard_error"]
    dof = fit.equations.dof[targets, sources]
    low, high = _t_intervals(coef, stderr, dof, level)
    for term, test in _anderson_rubin_tests(fit, targets, sources):
        low[term], high[term] = test.widen(low[term], high[term], level)

    nodes = np.array([*fit.nodes, *fit.schema.control_names], object)
    std_ratio = std[sources] / std[targets]
    frame = pd.DataFrame(
        {
            "to": nodes[targets].tolist(),
            "from": nodes[sources].tolist(),
            "weight": coef,
            "standard_error": stderr,
            "low": low,
            "high": high,
            "p_value": estimates["p_value"],
            "standardised": coef * std_ratio,
            "standardised_low": low * std_ratio,
            "standardised_high": high * std_ratio,
            "r_squared": fit.equations.r_squared[targets],
        }
    )
    if detail:
        frame["error_kind"] = fit.equations.error_kinds[targets, sources].tolist()
        frame["degrees_of_freedom"] = dof
    return frame


def _edges_in_order(is_edge: np.ndarray, order: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sources and targets of a [to, from] mask, sorted by source and then by target.

    ``order`` lists all the nodes, causes first. Both results have shape (n_edges,).
    """
    source_ranks, target_ranks = is_edge[np.ix_(order, order)].T.nonzero()
    return np.take(order, source_ranks), np.take(order, target_ranks)


def _all_coef(fit: Fit) -> np.ndarray:
    """Return the coefficients of the variables beside those of the controls, shape (p, p + c)."""
    return np.hstack([fit.graph.adjacency, fit.equations.control_coef])


def _estimate_columns(fit: Fit, targets: np.ndarray, sources: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns ``weight``, ``standard_error`` and ``p_value`` of some terms.

    All arrays have shape (n_terms,). The p-value is that of a two-sided t-test. Weak instruments
    make that test too liberal, so an instrumented term takes Anderson and Rubin's if it is larger.
    """
    coef = _all_coef(fit)[targets, sources]
    stderr = fit.equations.stderr[targets, sources]
    p_value = p_values(coef, stderr, fit.equations.dof[targets, sources])
    for term, test in _anderson_rubin_tests(fit, targets, sources):
        p_value[term] = max(p_value[term], test.p_value(0))
    return {"weight": coef, "standard_error": stderr, "p_value": p_value}


def _anderson_rubin_tests(
    fit: Fit, targets: np.ndarray, sources: np.ndarray
) -> Iterator[tuple[int, AndersonRubin]]:
    """Yield the index of each term that has Anderson and Rubin's (1949) test, with that test."""
    for target, fields in fit.equations.anderson_rubin.items():
        treatment = fit.graph.is_instrumented[target].argmax()
        is_tested = (targets == target) & (sources == treatment)
        for term in np.flatnonzero(is_tested).tolist():
            yield term, AndersonRubin(*fields)


def _t_intervals(
    coef: np.ndarray, stderr: np.ndarray, dof: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of ``coef ± t(dof, (1 + level) / 2) · stderr``, each of shape (n_terms,)."""
    half_width = half_widths(stderr, dof, level)
    return coef - half_width, coef + half_width


def _n_numeric_covariates(fit: Fit) -> int:
    """Return how many of the controls come before the lags."""
    return len(fit.schema.control_names) - fit.schema.n_lags * len(fit.names)


def _control_terms(fit: Fit) -> pd.DataFrame:
    """Return a row for each nonzero coefficient of a control, with its estimates.

    ``control`` and ``target`` are positions. Each control lists its targets in causal order.
    """
    is_term = fit.equations.control_coef[fit.graph.order] != 0
    controls, target_ranks = is_term.T.nonzero()
    targets = np.take(fit.graph.order, target_ranks)
    estimates = _estimate_columns(fit, targets, len(fit.names) + controls)
    return pd.DataFrame({"control": controls, "target": targets, **estimates})


def _category_terms(fit: Fit) -> pd.DataFrame:
    """Return a row for each category of each covariate and each variable, in causal order."""
    order = fit.graph.order
    nodes = fit.nodes
    labels = [
        (covariate, category, nodes[target])
        for covariate, categories in fit.schema.category_names.items()
        for category in categories
        for target in order
    ]
    frame = pd.DataFrame(labels, columns=["covariate", "level", "to"])
    frame["weight"] = fit.equations.category_coef[order].T.ravel()
    return frame


def stack_frames(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of one frame and then those of another, numbered afresh."""
    # An empty frame has arbitrary dtypes, which must not affect those of the result.
    nonempty = [frame for frame in (first, second) if len(frame)]
    return pd.concat(nonempty or [first], ignore_index=True)


def responses_frame(nodes: list, **arrays: np.ndarray) -> pd.DataFrame:
    """Return impulse responses in long form, sorted by source, target and step.

    Each keyword gives a column, from an array of shape (n_steps + 1, p, p), as [step, to, from].
    """
    names = np.array(nodes, object)
    first_array = next(iter(arrays.values()))
    sources, targets, steps = np.indices(first_array.T.shape).reshape(3, -1)
    columns = {"from": names[sources].tolist(), "to": names[targets].tolist(), "step": steps}
    for name, array in arrays.items():
        columns[name] = array.T.ravel()
    frame = pd.DataFrame(columns)
    # The size of each shock, for the plot of a selection that lacks the cause's own response.
    frame.attrs["shocks"] = dict(
        zip(map(str, nodes), first_array[0].diagonal().tolist(), strict=True)
    )
    return frame


def ties_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return a row for each tie: those kept, then those dropped, each strongest first.

    A tie is a pair of variables, or of sets, whose dependence a hidden cause or feedback would
    explain.
    """
    nodes = np.array(fit.nodes, object)
    ranking = rank_ties(fit)
    kept = [fit.evidence.ties[index] for index in ranking]
    kept_first = [_side_label(first, nodes) for first, _, _, _ in kept]
    kept_second = [_side_label(second, nodes) for _, second, _, _ in kept]
    kept_neg_log_p = [neg_log_p for _, _, neg_log_p, _ in kept]
    kept_dependence = [dependence for _, _, _, dependence in kept]

    dropped = fit.evidence.dropped_ties
    dropped = dropped[np.argsort(-dropped["dependence"], kind="stable")]
    reason_texts = np.array([reason.text for reason in Reason], object)
    reasons = [""] * len(kept) + reason_texts[dropped["reason"]].tolist()

    neg_log_p = kept_neg_log_p + dropped["neg_log_p"].tolist()
    frame = pd.DataFrame(
        {
            "first": kept_first + nodes[dropped["first"]].tolist(),
            "second": kept_second + nodes[dropped["second"]].tolist(),
            "dependence": np.append(kept_dependence, dropped["dependence"]),
            "p_value": np.array([_tie_p_value(value) for value in neg_log_p], float),
            "kept": np.arange(len(kept) + len(dropped)) < len(kept),
            "reason": pd.Series(reasons, dtype=object),
        }
    )
    if detail:
        kept_probability = fit.evidence.kept_probability[ranking]
        frame["probability"] = np.append(kept_probability, dropped["probability"])
    return frame


def rank_ties(fit: Fit) -> list[int]:
    """Return the indices of the ties that were kept, from the largest dependence down."""
    dependences = [dependence for _, _, _, dependence in fit.evidence.ties]
    return sorted(range(len(dependences)), key=lambda index: -dependences[index])


def _side_label(variables: list[int], nodes: np.ndarray) -> object:
    """Return one side of a tie: the label of its variable, or a tuple if it has several."""
    if len(variables) == 1:
        return nodes[variables[0]]
    return tuple(nodes[variables])


def _tie_p_value(neg_log_p: float) -> float:
    """Return ``exp(-neg_log_p)``, capped at 1, or NaN if ``neg_log_p`` is infinite."""
    if math.isinf(neg_log_p):
        return math.nan
    return math.exp(-max(neg_log_p, 0))


def hidden_causes_frame(fit: Fit) -> pd.DataFrame:
    """Return a row for each variable that a hidden cause may act on, with its loading."""
    nodes = fit.nodes
    rows = [
        (cause, nodes[member], fit.latent.loadings[member])
        for cause, members in fit.latent.causes.items()
        for member in members
    ]
    frame = pd.DataFrame(rows, columns=["cause", "variable", "loading"])
    return frame.astype({"loading": float})


def hidden_edges_frame(fit: Fit, level: float) -> pd.DataFrame:
    """Return a row for each standardised path of the path model, sources in causal order.

    In the path model each scale, a set of items that measure one hidden cause, is replaced by that
    cause. The loadings of the items are not listed.
    """
    model = fit.latent.path_model
    if model is None:
        return _standardised_edges_frame(fit, level)
    nodes = Nodes.from_graph(fit.graph, fit.latent.scales)
    is_path = (model.coef != 0) & nodes.is_structural[:, None]
    order = np.argsort(nodes.block_positions, kind="stable").tolist()
    sources, targets = _edges_in_order(is_path, order)
    coef = model.coef[targets, sources]
    stderr = model.stderr[targets, sources]
    low, high = _t_intervals(coef, stderr, model.dof[targets, sources], level)
    names = np.array([*fit.nodes, *fit.latent.scales], object)
    return pd.DataFrame(
        {
            "from": names[sources].tolist(),
            "to": names[targets].tolist(),
            "weight": coef,
            "standard_error": stderr,
            "low": low,
            "high": high,
            "confidence": node_confidence(fit)[targets, sources],
        }
    )


def _standardised_edges_frame(fit: Fit, level: float) -> pd.DataFrame:
    """Return the same columns for a fit without scales: its edges, in standard deviations."""
    terms = equations_frame(fit, level, detail=False)
    terms = terms[terms["from"].isin(fit.nodes)]
    nodes = pd.Index(fit.nodes)
    sources = nodes.get_indexer(terms["from"])
    targets = nodes.get_indexer(terms["to"])
    frame = pd.DataFrame(
        {
            "from": terms["from"],
            "to": terms["to"],
            "weight": terms["standardised"],
            "standard_error": terms["standard_error"] * terms["standardised"] / terms["weight"],
            "low": terms["standardised_low"],
            "high": terms["standardised_high"],
            "confidence": fit.evidence.confidence[targets, sources],
        }
    )
    return frame.reset_index(drop=True)


def node_confidence(fit: Fit) -> np.ndarray:
    """Return P(``from`` comes before ``to``) for the path model's nodes, shape (n_nodes, n_nodes).

    A hidden cause takes the mean over its items.
    """
    nodes = Nodes.from_graph(fit.graph, fit.latent.scales)
    # Callers compare with 0.5 and 1 exactly, so the rounding error of the mean has to go.
    return nodes.average_pairs(fit.latent.confidence).round(12)


def path_model_warning(fit: Fit) -> str | None:
    """Return a warning if the confirmatory fit did not converge, or has a Heywood case."""
    model = fit.latent.path_model
    if model is None:
        return None
    if not model.converged:
        return (
            "The confirmatory fit did not settle, so its weights are rough and have no errors. A "
            "scale's items may hardly correlate; drop the weakest, or declare other blocks."
        )
    if not model.without_noise:
        return None
    names = quoted([*fit.names, *fit.latent.scales], model.without_noise)
    return (
        f"The confirmatory fit leaves {names} "
        "no noise of its own (a Heywood case). Such an item may be the cause itself, and such a "
        "hidden cause the same as another; take the item out of its block, or join the scales."
    )
