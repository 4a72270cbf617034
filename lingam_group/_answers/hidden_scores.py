"""Each row's score on each hidden cause."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.fit import Fit
from .._data.schema import columns_of_rows, read_values
from .._inference.columns import fitted_columns
from .._numeric.factor_analysis import score_weights
from .._numeric.graphs import flatten


def hidden_scores_frame(fit: Fit, X: Any) -> pd.DataFrame:
    """Return Bartlett's score of each hidden cause, from those of its items that a row has."""
    given, model, scales = columns_of_rows(X), fit.latent.path_model, fit.latent.scales
    if model is None:
        raise ValueError(
            "The fit has no scale, so there is no hidden cause to score. Declare them, as in "
            "Knowledge(blocks={'name': ['a', 'b', 'c']})."
        )
    every = flatten(list(scales.values()))
    positions = fitted_columns(fit).positions_in(given, every, "X")
    values = np.full((len(fit.names), given.n_rows), np.nan)
    values[every] = read_values(
        given, positions, np.take(fit.names, every).tolist(), fit.schema.codings, "X"
    )
    values = (values - model.means[:, None]) / model.std[:, None]
    scores = {}
    for node, (name, items) in enumerate(scales.items(), len(fit.names)):
        loadings = model.coef[items, node]
        weights = score_weights(loadings)
        precision = (weights * loadings) @ ~np.isnan(values[items])
        scores[name] = (
            weights @ np.nan_to_num(values[items]) / np.where(precision, precision, np.nan)
        )
    return pd.DataFrame(scores, given.row_index)
