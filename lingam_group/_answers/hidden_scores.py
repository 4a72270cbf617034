"""Estimate the hidden cause of each scale in each row, by Bartlett's factor score.

A scale is a set of items that measure one hidden cause. For standardised items z_i with loadings
l_i, the score is the weighted least-squares estimate::

    score = sum(w_i z_i) / sum(w_i l_i),    w_i = l_i / (1 - l_i^2)

where both sums run over the items that the row has. An ordinal item enters by the normal score of
its category.

References
----------
Bartlett, M. S. (1937). The statistical conception of mental factors. *British Journal of
Psychology* 28.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._data.fit import Fit
from .._data.schema import split_rows
from .._inference.ordinal import with_scores
from .._numeric.factor_analysis import score_weights


def hidden_scores_frame(fit: Fit, X: Any) -> pd.DataFrame:
    """Return a column of scores for each scale. ``X`` needs no columns but the items."""
    given = split_rows(X)
    model = fit.latent.path_model
    if model is None:
        raise ValueError(
            "The fit has no scale, so there is no hidden cause to score. Declare them, as in "
            "Knowledge(blocks={'name': ['a', 'b', 'c']})."
        )
    n_variables = len(fit.names)
    values = np.full((n_variables, given.n_rows), np.nan)
    values[fit.latent.items], _ = fit.schema.read_rows(given, "X", fit.latent.items)
    values = with_scores(values, model.normal_scores)
    standardised = (values - model.means[:, None]) / model.std[:, None]
    scores = {}
    # In the path model, the hidden causes are the nodes after the variables.
    for node, (name, items) in enumerate(fit.latent.scales.items(), n_variables):
        loadings = model.coef[items, node] * model.attenuation[items]
        scores[name] = _bartlett_scores(standardised[items], loadings)
    return pd.DataFrame(scores, given.row_index)


def _bartlett_scores(items: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Score standardised items of shape (n_items, n_rows). A row that has none gets NaN."""
    weights = score_weights(loadings)
    precision = (weights * loadings) @ ~np.isnan(items)
    return weights @ np.nan_to_num(items) / np.where(precision, precision, np.nan)
