"""How well a confirmatory model fits, and how reliable its scales are."""

import math

import numpy as np
from scipy.special import chdtrc

from .._numeric.graphs import by_position
from .._numeric.sem import Sem


def fit_indices(model: Sem, correlation: np.ndarray, n_rows: float) -> dict[str, float]:
    """Return the usual indices, for Gaussian rows. Columns that nothing joins are left out."""
    links = (model.weights != 0) | (model.noise != np.diag(model.noise.diagonal()))
    joined = np.flatnonzero((links | links.T).any(axis=1)[: model.n_observed])
    observed, implied = by_position(correlation, joined), by_position(model.implied, joined)
    size = len(joined)
    n_parameters = len(model.parameters) - (model.n_observed - size)
    degrees, null_degrees = size * (size + 1) // 2 - n_parameters, size * (size - 1) // 2
    null = -n_rows * np.linalg.slogdet(observed)[1]
    deviance = np.linalg.slogdet(implied)[1] + np.linalg.solve(implied, observed).trace()
    chi_square = max(n_rows * (deviance - size) + null, 0)
    excess = max(chi_square - degrees, 0)
    indices = dict.fromkeys(["p_value", "TLI", "RMSEA"], math.nan)
    if degrees > 0:
        null_ratio = null / null_degrees
        indices = {
            "p_value": chdtrc(degrees, chi_square),
            "TLI": (null_ratio - chi_square / degrees) / (null_ratio - 1),
            "RMSEA": math.sqrt(excess / (degrees * n_rows)),
        }
    indices |= {
        "chi_square": chi_square,
        "degrees_of_freedom": degrees,
        "CFI": 1 - excess / max(null - null_degrees, excess, 1e-300),
        "SRMR": np.sqrt(np.square(observed - implied)[np.tril_indices(size)].mean()),
    }
    return {name: float(value) for name, value in indices.items()}


def reliabilities(
    weights: np.ndarray, scales: list[list[int]], correlation: np.ndarray
) -> list[tuple[float, float]]:
    """Return McDonald's omega and Cronbach's alpha for the sum of each scale's standardised items.

    Reversed items are turned round first.
    """
    pairs = []
    for node, items in enumerate(scales, len(correlation)):
        loadings, count = weights[items, node], len(items)
        common, signs = np.abs(loadings).sum() ** 2, np.sign(loadings)
        omega = common / (common + (1 - loadings**2).sum())
        variance = signs @ by_position(correlation, items) @ signs
        pairs.append((float(omega), float(count / (count - 1) * (1 - count / variance))))
    return pairs
