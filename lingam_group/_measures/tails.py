"""Tail probabilities of a weighted sum of chi-square variables."""

import numpy as np
from scipy.special import erfcx


def tail_table(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate minus the log tail, by Lugannani and Rice's formula; the largest weight is 1."""
    weights = weights[weights > 0]
    saddle = (1 - np.geomspace(20, 1e-9, 1500)) / 2
    shrink = 1 - 2 * np.outer(saddle, weights)
    statistic = (weights / shrink).sum(axis=1)
    exponent = saddle * statistic + 0.5 * np.log(shrink).sum(axis=1)
    w = np.sign(saddle) * np.sqrt(2 * exponent)
    u = saddle * np.sqrt(2 * ((weights / shrink) ** 2).sum(axis=1))
    scaled_tail = 0.5 * erfcx(w / np.sqrt(2)) + (1 / u - 1 / w) / np.sqrt(2 * np.pi)
    return statistic, np.maximum(exponent - np.log(scaled_tail), 0)
