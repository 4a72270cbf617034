"""A fit's ties and edges as data frames."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtr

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


def edges_frame(fit: Fit, detail: bool) -> pd.DataFrame:
    """Return a row for each edge, sources in causal order."""
    errors, nodes = require_stored(fit.errors, "edges()"), np.array(fit.nodes, object)
    is_edge = np.nan_to_num(fit.adjacency) != 0
    sources, targets = np.take(fit.order, is_edge[np.ix_(fit.order, fit.order)].T.nonzero())
    weights, errors = fit.adjacency[targets, sources], errors[targets, sources]
    degrees = np.maximum(fit.n_rows - 1 - is_edge.sum(axis=1)[targets], 1)
    extra = {}
    if detail:
        extra["confidence"] = require_stored(fit.confidence, "edges(detail=True)")[targets, sources]
    return pd.DataFrame(
        {
            "from": nodes[sources].tolist(),
            "to": nodes[targets].tolist(),
            "weight": weights,
            "standard_error": errors,
            "p_value": 2 * stdtr(degrees, -np.abs(weights) / errors),
            **extra,
        }
    )


def hidden_causes_frame(fit: Fit) -> pd.DataFrame:
    """Return a row for each variable that a hidden cause may act on."""
    loadings, nodes = require_stored(fit.loadings, "hidden_causes()"), fit.nodes
    rows = [(name, nodes[v], loadings[v]) for name, own in hidden_sets(fit).items() for v in own]
    return pd.DataFrame(rows, columns=["cause", "variable", "loading"]).astype({"loading": float})
