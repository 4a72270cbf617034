"""The graph over hidden causes, and their scores, as data frames."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimate.columns import fitted_columns
from .._estimate.confirmatory import Nodes
from .._estimate.hidden import scales_of
from .._estimate.path_model import path_model_of
from .._estimate.regression import half_widths
from .._fit import Fit, require_stored
from .._input.by_name import columns_of_rows, read_values
from .._input.names import quoted
from .._numeric.factor_model import score_weights
from .._numeric.graphs import flatten
from .frames import equations_frame

_COLUMNS = ["from", "to", "weight", "standard_error", "low", "high", "confidence"]


def node_confidence(fit: Fit) -> np.ndarray:
    """Return the chance that each [to, from] pair of the path model's nodes is in that order."""
    return Nodes.of(fit).means(require_stored(fit.hidden_confidence, "This method")).round(12)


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
        confidence=require_stored(fit.confidence, "hidden_edges()")[targets, sources],
    )[_COLUMNS].reset_index(drop=True)


def hidden_edges_frame(fit: Fit, level: float) -> pd.DataFrame:
    """Return a row for each path, sources in causal order."""
    require_stored(fit.hidden_confidence, "hidden_edges()")
    model, nodes = path_model_of(fit), Nodes.of(fit)
    if model is None:
        return _without_scales(fit, level)
    order = np.argsort(nodes.places, kind="stable")
    is_path = (model.weights != 0) & nodes.is_structural[:, None]
    sources, targets = order[np.array(is_path[np.ix_(order, order)].T.nonzero())]
    weights, errors = model.weights[targets, sources], model.errors[targets, sources]
    reach = half_widths(errors, model.degrees[targets, sources], level)
    names = np.array([*fit.nodes, *scales_of(fit)], object)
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


def hidden_scores_frame(fit: Fit, X: Any) -> pd.DataFrame:
    """Return Bartlett's score of each hidden cause, from those of its items that a row has."""
    require_stored(fit.hidden_confidence, "hidden_scores()")
    given, model, scales = columns_of_rows(X), path_model_of(fit), scales_of(fit)
    if model is None:
        raise ValueError(
            "The fit has no scale, so there is no hidden cause to score. Declare them, as in "
            "Knowledge(blocks={'name': ['a', 'b', 'c']})."
        )
    every = flatten(list(scales.values()))
    positions = fitted_columns(fit).positions_in(given, every, "X")
    values = np.full((len(fit.names), given.n_rows), np.nan)
    values[every] = read_values(
        given, positions, np.take(fit.names, every).tolist(), fit.codings, "X"
    )
    values = (values - model.means[:, None]) / model.spreads[:, None]
    scores = {}
    for node, (name, items) in enumerate(scales.items(), len(fit.names)):
        loadings = model.weights[items, node]
        weights = score_weights(loadings)
        precision = (weights * loadings) @ ~np.isnan(values[items])
        scores[name] = (
            weights @ np.nan_to_num(values[items]) / np.where(precision, precision, np.nan)
        )
    return pd.DataFrame(scores, given.row_index)


def about_the_path_model(fit: Fit) -> str | None:
    """Return the warning that the confirmatory fit is due, if any."""
    model = path_model_of(fit)
    if model is None:
        return None
    if not model.is_settled:
        return (
            "The confirmatory fit did not settle, so its weights are rough and have no errors. A "
            "scale's items may hardly correlate; drop the weakest, or declare other blocks."
        )
    if not model.without_noise:
        return None
    return (
        f"The confirmatory fit leaves {quoted([*fit.names, *scales_of(fit)], model.without_noise)} "
        "no noise of its own (a Heywood case). Such an item may be the cause itself, and such a "
        "hidden cause the same as another; take the item out of its block, or join the scales."
    )
