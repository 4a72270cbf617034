"""A fit's ties and edges as data frames."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from .._estimate.fit import Fit, require_stored
from .._estimate.hidden import hidden_sets
from .._search import Reason


def ties_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return a row for each tie: those kept, then those dropped, each strongest first."""
    dropped, nodes = require_stored(fit.dropped_ties, "ties()"), np.array(fit.nodes, object)

    def side(variables: list[int]) -> object:
        return nodes[variables[0]] if len(variables) == 1 else tuple(nodes[variables])

    def p_value(surprise: float) -> float:
        return math.nan if math.isinf(surprise) else math.exp(-max(surprise, 0))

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
                [*map(p_value, [tie[2] for tie in ties] + dropped["surprise"].tolist())], float
            ),
            "kept": np.arange(len(ties) + len(dropped)) < len(ties),
            "reason": pd.Series([""] * len(ties) + texts[dropped["reason"]].tolist(), dtype=object),
        }
    )
    if detail:
        kept = require_stored(fit.tie_probabilities, "ties(detail=True)")[ranked]
        frame["probability"] = np.append(kept, dropped["probability"])
    return frame


def _degrees(fit: Fit) -> np.ndarray:
    """Return each equation's degrees of freedom."""
    counts = np.count_nonzero(np.nan_to_num(fit.adjacency), axis=1) + len(fit.context_names)
    return np.clip(fit.n_rows - 1 - counts, 1, fit.n_clusters - 1 if fit.n_clusters else None)


def edges_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return a row for each edge, sources in causal order."""
    errors, nodes = require_stored(fit.errors, "edges()"), np.array(fit.nodes, object)
    is_edge = np.nan_to_num(fit.adjacency) != 0
    sources, targets = np.take(fit.order, is_edge[np.ix_(fit.order, fit.order)].T.nonzero())
    weights, errors = fit.adjacency[targets, sources], errors[targets, sources]
    extra = {}
    if detail:
        extra["confidence"] = require_stored(fit.confidence, "edges(detail=True)")[targets, sources]
    return pd.DataFrame(
        {
            "from": nodes[sources].tolist(),
            "to": nodes[targets].tolist(),
            "weight": weights,
            "standard_error": errors,
            "p_value": 2 * stdtr(_degrees(fit)[targets], -np.abs(weights) / errors),
            **extra,
        }
    )


def hidden_causes_frame(fit: Fit) -> pd.DataFrame:
    """Return a row for each variable that a hidden cause may act on."""
    loadings, nodes = require_stored(fit.loadings, "hidden_causes()"), fit.nodes
    rows = [(name, nodes[v], loadings[v]) for name, own in hidden_sets(fit).items() for v in own]
    return pd.DataFrame(rows, columns=["cause", "variable", "loading"]).astype({"loading": float})


def _context_frame(fit: Fit) -> pd.DataFrame:
    """Return a row for each weight of a number in the context, by position."""
    weights = require_stored(fit.context_weights, "This method")
    numbers, targets = (weights[fit.order] != 0).T.nonzero()
    targets = np.take(fit.order, targets)
    weights, errors = (
        weights[targets, numbers],
        require_stored(fit.context_errors, "This method")[targets, numbers],
    )
    p_values = 2 * stdtr(_degrees(fit)[targets], -np.abs(weights) / errors)
    return pd.DataFrame(
        {
            "number": numbers,
            "target": targets,
            "weight": weights,
            "standard_error": errors,
            "p_value": p_values,
        }
    )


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
        [one for one in (now, past[now.columns]) if len(one)] or [now], ignore_index=True
    )


def covariates_frame(fit: Fit) -> pd.DataFrame:
    """Return a row for each number's, and each level's, weight on each variable."""
    found, nodes = _context_frame(fit), np.array(fit.nodes, object)
    found = found[found.number < _n_covariates(fit)]
    labels = {
        "covariate": [fit.context_names[i] for i in found.number],
        "level": "",
        "to": nodes[found.target].tolist(),
    }
    numbers = pd.DataFrame(labels | {name: found[name].to_numpy() for name in found.columns[2:]})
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
    return pd.concat([one for one in (numbers, levels) if len(one)], ignore_index=True).reindex(
        columns=numbers.columns
    )


def equations_frame(fit: Fit, level: float) -> pd.DataFrame:
    """Return a row for each term of each equation, with intervals and standardised weights."""
    spreads, size = require_stored(fit.spreads, "equations()"), len(fit.names)
    weights = np.hstack([fit.adjacency, require_stored(fit.context_weights, "equations()")])
    errors = np.hstack(
        [require_stored(one, "equations()") for one in (fit.errors, fit.context_errors)]
    )
    columns, nodes = (
        [*fit.order, *range(size, len(spreads))],
        np.array([*fit.nodes, *fit.context_names], object),
    )
    targets, sources = np.take(columns, (np.abs(weights) > 0)[np.ix_(fit.order, columns)].nonzero())
    weights, errors, degrees = (
        weights[targets, sources],
        errors[targets, sources],
        _degrees(fit)[targets],
    )
    reach, units = stdtrit(degrees, (1 + level) / 2) * errors, spreads[sources] / spreads[targets]
    return pd.DataFrame(
        {
            "to": nodes[targets].tolist(),
            "from": nodes[sources].tolist(),
            "weight": weights,
            "standard_error": errors,
            "low": weights - reach,
            "high": weights + reach,
            "p_value": 2 * stdtr(degrees, -np.abs(weights) / errors),
            "standardised": weights * units,
            "standardised_low": (weights - reach) * units,
            "standardised_high": (weights + reach) * units,
            "r_squared": require_stored(fit.explained, "equations()")[targets],
        }
    )


def responses_frame(nodes: list, **columns: np.ndarray) -> pd.DataFrame:
    """Return a row for each entry of some [step, to, from] arrays."""
    shape, names = next(iter(columns.values())).T.shape, np.array(nodes, object)
    sources, targets, steps = np.indices(shape).reshape(3, -1)
    labels = {"from": names[sources].tolist(), "to": names[targets].tolist(), "step": steps}
    return pd.DataFrame(labels | {name: one.T.ravel() for name, one in columns.items()})
