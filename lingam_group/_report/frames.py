"""A fit's ties and edges as data frames."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._estimate.hidden import hidden_sets
from .._estimate.instruments import AndersonRubin
from .._estimate.path_model import loadings_of
from .._estimate.regression import half_widths, p_values
from .._fit import Fit, require_stored
from .._search import Reason


def ties_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return a row for each tie: those kept, then those dropped, each strongest first."""
    dropped, nodes = require_stored(fit.dropped_ties, "ties()"), np.array(fit.nodes, object)

    def side(variables: list[int]) -> object:
        return nodes[variables[0]] if len(variables) == 1 else tuple(nodes[variables])

    def p_value(neg_log_p: float) -> float:
        return math.nan if math.isinf(neg_log_p) else math.exp(-max(neg_log_p, 0))

    ranked = sorted(range(len(fit.ties)), key=lambda index: -fit.ties[index][3])
    ties = [fit.ties[index] for index in ranked]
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
        kept = require_stored(fit.tie_probabilities, "ties(detail=True)")[ranked]
        frame["probability"] = np.append(kept, dropped["probability"])
    return frame


def _instrumented_terms(
    fit: Fit, targets: np.ndarray, sources: np.ndarray
) -> Iterator[tuple[int, AndersonRubin]]:
    """Yield the place of each term that has Anderson and Rubin's test, with that test."""
    for target, stored in fit.anderson_rubin.items():
        assert fit.is_instrumented is not None
        is_term = (targets == target) & (sources == fit.is_instrumented[target].argmax())
        for place in np.flatnonzero(is_term).tolist():
            yield place, AndersonRubin(*stored)


def _inference(
    fit: Fit, targets: np.ndarray, sources: np.ndarray, method: str
) -> dict[str, np.ndarray]:
    """Return the weights, errors and p-values of some terms; the numbers follow the variables."""
    weights, errors = fit.adjacency, require_stored(fit.errors, method)
    if fit.context_weights is not None and fit.context_errors is not None:
        weights, errors = (
            np.hstack([weights, fit.context_weights]),
            np.hstack([errors, fit.context_errors]),
        )
    weights, errors = weights[targets, sources], errors[targets, sources]
    chances = p_values(weights, errors, require_stored(fit.degrees, method)[targets, sources])
    for place, test in _instrumented_terms(fit, targets, sources):
        chances[place] = max(chances[place], test.p_value(0))
    return {"weight": weights, "standard_error": errors, "p_value": chances}


def edges_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return a row for each edge, sources in causal order."""
    nodes = np.array(fit.nodes, object)
    is_edge = np.nan_to_num(fit.adjacency) != 0
    sources, targets = np.take(fit.order, is_edge[np.ix_(fit.order, fit.order)].T.nonzero())
    inference = _inference(fit, targets, sources, "edges()")
    extra = {}
    if detail:
        extra["confidence"] = require_stored(fit.confidence, "edges(detail=True)")[targets, sources]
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
    require_stored(fit.loadings, "hidden_causes()")
    loadings, nodes = loadings_of(fit), fit.nodes
    rows = [
        (name, nodes[v], loadings[v]) for name, members in hidden_sets(fit).items() for v in members
    ]
    return pd.DataFrame(rows, columns=["cause", "variable", "loading"]).astype({"loading": float})


def _context_frame(fit: Fit) -> pd.DataFrame:
    """Return a row for each weight of a number in the context, by position."""
    weights = require_stored(fit.context_weights, "This method")
    numbers, targets = (weights[fit.order] != 0).T.nonzero()
    targets = np.take(fit.order, targets)
    inference = _inference(fit, targets, len(fit.names) + numbers, "This method")
    return pd.DataFrame({"number": numbers, "target": targets, **inference})


def _n_covariates(fit: Fit) -> int:
    return len(fit.context_names) - fit.n_lags * len(fit.names)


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
        "covariate": [fit.context_names[i] for i in terms.number],
        "level": "",
        "to": nodes[terms.target].tolist(),
    }
    numbers = pd.DataFrame(labels | {name: terms[name].to_numpy() for name in terms.columns[2:]})
    if not fit.levels:
        return numbers
    pairs = np.array([(name, word) for name, words in fit.levels.items() for word in words], object)
    names, words = pairs.repeat(len(nodes), axis=0).T.tolist()
    weights = require_stored(fit.level_weights, "covariate_weights()")[fit.order].T.ravel()
    levels = pd.DataFrame(
        {
            "covariate": names,
            "level": words,
            "to": nodes[fit.order].tolist() * len(pairs),
            "weight": weights,
        }
    )
    return pd.concat([part for part in (numbers, levels) if len(part)], ignore_index=True).reindex(
        columns=numbers.columns
    )


def equations_frame(fit: Fit, level: float, detail: bool) -> pd.DataFrame:
    """Return a row for each term of each equation, with intervals and standardised weights."""
    spreads, size = require_stored(fit.spreads, "equations()"), len(fit.names)
    is_term = (
        np.abs(np.hstack([fit.adjacency, require_stored(fit.context_weights, "equations()")])) > 0
    )
    columns = [*fit.order, *range(size, len(spreads))]
    targets, sources = np.take(columns, is_term[np.ix_(fit.order, columns)].nonzero())
    inference = _inference(fit, targets, sources, "equations()")
    weights, errors = inference["weight"], inference["standard_error"]
    degrees = require_stored(fit.degrees, "equations()")[targets, sources]
    reach = half_widths(errors, degrees, level)
    low, high = weights - reach, weights + reach
    for place, test in _instrumented_terms(fit, targets, sources):
        low[place], high[place] = test.widen(low[place], high[place], level)
    nodes = np.array([*fit.nodes, *fit.context_names], object)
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
            "r_squared": require_stored(fit.explained, "equations()")[targets],
        }
    )
    if detail:
        kinds = require_stored(fit.error_kinds, "equations(detail=True)")
        frame["error_kind"] = kinds[targets, sources].tolist()
        frame["degrees_of_freedom"] = degrees
    return frame


def responses_frame(nodes: list, **columns: np.ndarray) -> pd.DataFrame:
    """Return a row for each entry of some [step, to, from] arrays."""
    shape, names = next(iter(columns.values())).T.shape, np.array(nodes, object)
    sources, targets, steps = np.indices(shape).reshape(3, -1)
    labels = {"from": names[sources].tolist(), "to": names[targets].tolist(), "step": steps}
    return pd.DataFrame(labels | {name: array.T.ravel() for name, array in columns.items()})
