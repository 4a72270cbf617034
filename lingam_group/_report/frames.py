"""A fit's ties and edges as data frames.

The graph over hidden causes, and their scores, as data frames.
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


def ties_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return a row for each tie: those kept, then those dropped, each strongest first."""
    dropped, nodes = (
        fit.evidence.dropped_ties,
        np.array(fit.nodes, object),
    )

    def side(variables: list[int]) -> object:
        return nodes[variables[0]] if len(variables) == 1 else tuple(nodes[variables])

    def p_value(neg_log_p: float) -> float:
        return math.nan if math.isinf(neg_log_p) else math.exp(-max(neg_log_p, 0))

    ranked = sorted(range(len(fit.evidence.ties)), key=lambda index: -fit.evidence.ties[index][3])
    ties = [fit.evidence.ties[index] for index in ranked]
    dropped = dropped[np.argsort(-dropped["dependence"], kind="stable")]
    texts = np.array([reason.text for reason in Reason], object)
    frame = pd.DataFrame(
        {
            "first": [side(tie[0]) for tie in ties] + nodes[dropped["first"]].tolist(),
            "second": [side(tie[1]) for tie in ties] + nodes[dropped["second"]].tolist(),
            "dependence": np.append([tie[3] for tie in ties], dropped["dependence"]),
            "p_value": np.array(
                [*map(p_value, [tie[2] for tie in ties] + dropped["neg_log_p"].tolist())], float
            ),
            "kept": np.arange(len(ties) + len(dropped)) < len(ties),
            "reason": pd.Series([""] * len(ties) + texts[dropped["reason"]].tolist(), dtype=object),
        }
    )
    if detail:
        kept = fit.evidence.kept_probability[ranked]
        frame["probability"] = np.append(kept, dropped["probability"])
    return frame


def _instrumented_terms(
    fit: Fit, targets: np.ndarray, sources: np.ndarray
) -> Iterator[tuple[int, AndersonRubin]]:
    """Yield the place of each term that has Anderson and Rubin's test, with that test."""
    for target, stored in fit.equations.anderson_rubin.items():
        is_term = (targets == target) & (sources == fit.graph.is_instrumented[target].argmax())
        for place in np.flatnonzero(is_term).tolist():
            yield place, AndersonRubin(*stored)


def _inference(fit: Fit, targets: np.ndarray, sources: np.ndarray) -> dict[str, np.ndarray]:
    """Return the weights, errors and p-values of some terms; the numbers follow the variables."""
    weights = np.hstack([fit.graph.adjacency, fit.equations.control_coef])
    errors = fit.equations.stderr
    weights, errors = weights[targets, sources], errors[targets, sources]
    chances = p_values(weights, errors, fit.equations.dof[targets, sources])
    for place, test in _instrumented_terms(fit, targets, sources):
        chances[place] = max(chances[place], test.p_value(0))
    return {"weight": weights, "standard_error": errors, "p_value": chances}


def edges_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return a row for each edge, sources in causal order."""
    nodes = np.array(fit.nodes, object)
    is_edge = np.nan_to_num(fit.graph.adjacency) != 0
    sources, targets = np.take(
        fit.graph.order, is_edge[np.ix_(fit.graph.order, fit.graph.order)].T.nonzero()
    )
    inference = _inference(fit, targets, sources)
    extra = {}
    if detail:
        extra["confidence"] = fit.evidence.confidence[targets, sources]
    return pd.DataFrame(
        {
            "from": nodes[sources].tolist(),
            "to": nodes[targets].tolist(),
            **inference,
            **extra,
        }
    )


def hidden_causes_frame(fit: Fit) -> pd.DataFrame:
    """Return a row for each variable that a hidden cause may act on."""
    loadings, nodes = fit.latent.loadings, fit.nodes
    rows = [
        (name, nodes[v], loadings[v])
        for name, members in fit.latent.causes.items()
        for v in members
    ]
    return pd.DataFrame(rows, columns=["cause", "variable", "loading"]).astype({"loading": float})


def _context_frame(fit: Fit) -> pd.DataFrame:
    """Return a row for each weight of a number in the context, by position."""
    weights = fit.equations.control_coef
    numbers, targets = (weights[fit.graph.order] != 0).T.nonzero()
    targets = np.take(fit.graph.order, targets)
    inference = _inference(fit, targets, len(fit.names) + numbers)
    return pd.DataFrame({"number": numbers, "target": targets, **inference})


def _n_covariates(fit: Fit) -> int:
    return len(fit.schema.control_names) - fit.schema.n_lags * len(fit.names)


def lagged_edges_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return the edges within one step, and then those from each lag."""
    now, nodes, past = edges_frame(fit, detail), np.array(fit.nodes, object), _context_frame(fit)
    now.insert(2, "lag", 0)
    past = past[past.number >= _n_covariates(fit)]
    lags, sources = np.divmod(past.number.to_numpy() - _n_covariates(fit), len(nodes))
    past = past.assign(
        **{"from": nodes[sources].tolist(), "to": nodes[past.target].tolist()},
        lag=lags + 1,
        confidence=1.0,
    )
    return pd.concat(
        [part for part in (now, past[now.columns]) if len(part)] or [now], ignore_index=True
    )


def covariates_frame(fit: Fit) -> pd.DataFrame:
    """Return a row for each number's, and each level's, weight on each variable."""
    terms, nodes = _context_frame(fit), np.array(fit.nodes, object)
    terms = terms[terms.number < _n_covariates(fit)]
    labels = {
        "covariate": [fit.schema.control_names[i] for i in terms.number],
        "level": "",
        "to": nodes[terms.target].tolist(),
    }
    numbers = pd.DataFrame(labels | {name: terms[name].to_numpy() for name in terms.columns[2:]})
    if not fit.schema.category_names:
        return numbers
    pairs = np.array(
        [(name, word) for name, words in fit.schema.category_names.items() for word in words],
        object,
    )
    names, words = pairs.repeat(len(nodes), axis=0).T.tolist()
    weights = fit.equations.category_coef[fit.graph.order].T.ravel()
    levels = pd.DataFrame(
        {
            "covariate": names,
            "level": words,
            "to": nodes[fit.graph.order].tolist() * len(pairs),
            "weight": weights,
        }
    )
    return pd.concat([part for part in (numbers, levels) if len(part)], ignore_index=True).reindex(
        columns=numbers.columns
    )


def equations_frame(fit: Fit, level: float, detail: bool) -> pd.DataFrame:
    """Return a row for each term of each equation, with intervals and standardised weights."""
    spreads, size = fit.moments.std, len(fit.names)
    is_term = np.abs(np.hstack([fit.graph.adjacency, fit.equations.control_coef])) > 0
    columns = [*fit.graph.order, *range(size, len(spreads))]
    targets, sources = np.take(columns, is_term[np.ix_(fit.graph.order, columns)].nonzero())
    inference = _inference(fit, targets, sources)
    weights, errors = inference["weight"], inference["standard_error"]
    degrees = fit.equations.dof[targets, sources]
    reach = half_widths(errors, degrees, level)
    low, high = weights - reach, weights + reach
    for place, test in _instrumented_terms(fit, targets, sources):
        low[place], high[place] = test.widen(low[place], high[place], level)
    nodes = np.array([*fit.nodes, *fit.schema.control_names], object)
    units = spreads[sources] / spreads[targets]
    frame = pd.DataFrame(
        {
            "to": nodes[targets].tolist(),
            "from": nodes[sources].tolist(),
            "weight": weights,
            "standard_error": errors,
            "low": low,
            "high": high,
            "p_value": inference["p_value"],
            "standardised": weights * units,
            "standardised_low": low * units,
            "standardised_high": high * units,
            "r_squared": fit.equations.r_squared[targets],
        }
    )
    if detail:
        kinds = fit.equations.error_kinds
        frame["error_kind"] = kinds[targets, sources].tolist()
        frame["degrees_of_freedom"] = degrees
    return frame


def responses_frame(nodes: list, **columns: np.ndarray) -> pd.DataFrame:
    """Return a row for each entry of some [step, to, from] arrays."""
    shape, names = next(iter(columns.values())).T.shape, np.array(nodes, object)
    sources, targets, steps = np.indices(shape).reshape(3, -1)
    labels = {"from": names[sources].tolist(), "to": names[targets].tolist(), "step": steps}
    return pd.DataFrame(labels | {name: array.T.ravel() for name, array in columns.items()})


_COLUMNS = ["from", "to", "weight", "standard_error", "low", "high", "confidence"]


def node_confidence(fit: Fit) -> np.ndarray:
    """Return the chance that each [to, from] pair of the path model's nodes is in that order."""
    return Nodes.of(fit.graph, fit.latent.scales).means(fit.latent.confidence).round(12)


def _without_scales(fit: Fit, level: float) -> pd.DataFrame:
    """Return the ordinary edges between blocks, in standard deviations."""
    terms = equations_frame(fit, level, detail=False)
    terms = terms[terms["from"].isin(fit.nodes)]
    sources, targets = (pd.Index(fit.nodes).get_indexer(terms[end]) for end in ("from", "to"))
    return terms.assign(
        standard_error=terms.standard_error * terms.standardised / terms.weight,
        weight=terms.standardised,
        low=terms.standardised_low,
        high=terms.standardised_high,
        confidence=fit.evidence.confidence[targets, sources],
    )[_COLUMNS].reset_index(drop=True)


def hidden_edges_frame(fit: Fit, level: float) -> pd.DataFrame:
    """Return a row for each path, sources in causal order."""
    model, nodes = fit.latent.path_model, Nodes.of(fit.graph, fit.latent.scales)
    if model is None:
        return _without_scales(fit, level)
    order = np.argsort(nodes.places, kind="stable")
    is_path = (model.coef != 0) & nodes.is_structural[:, None]
    sources, targets = order[np.array(is_path[np.ix_(order, order)].T.nonzero())]
    weights, errors = model.coef[targets, sources], model.stderr[targets, sources]
    reach = half_widths(errors, model.dof[targets, sources], level)
    names = np.array([*fit.nodes, *fit.latent.scales], object)
    columns = (
        names[sources].tolist(),
        names[targets].tolist(),
        weights,
        errors,
        weights - reach,
        weights + reach,
        node_confidence(fit)[targets, sources],
    )
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))


def about_the_path_model(fit: Fit) -> str | None:
    """Return the warning that the confirmatory fit is due, if any."""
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
    return (
        f"The confirmatory fit leaves {quoted([*fit.names, *fit.latent.scales], model.without_noise)} "
        "no noise of its own (a Heywood case). Such an item may be the cause itself, and such a "
        "hidden cause the same as another; take the item out of its block, or join the scales."
    )
