"""Tail probabilities of a weighted sum of chi-square variables."""

import numpy as np
from scipy.special import erfcx

from .._numeric.jit import inner


def tail_table(weights: np.ndarray) -> np.ndarray:
    """Tabulate minus the log tail, by Lugannani and Rice's formula; the largest weight is 1."""
    weights = weights[weights > 0]
    saddle = (1 - np.geomspace(20, 1e-9, 1500)) / 2
    shrink = 1 - 2 * np.outer(saddle, weights)
    statistic = (weights / shrink).sum(axis=1)
    exponent = saddle * statistic + 0.5 * np.log(shrink).sum(axis=1)
    w = np.sign(saddle) * np.sqrt(2 * exponent)
    u = saddle * np.sqrt(2 * ((weights / shrink) ** 2).sum(axis=1))
    scaled_tail = 0.5 * erfcx(w / np.sqrt(2)) + (1 / u - 1 / w) / np.sqrt(2 * np.pi)
    return np.array([statistic, np.maximum(exponent - np.log(scaled_tail), 0)])


@inner
def look_up(statistic: float, table: np.ndarray) -> float:
    """Return minus the log tail of ``statistic``, interpolated in a `tail_table`."""
    below, above = 0, table.shape[1] - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if table[0, middle] <= statistic else (below, middle)
    onward = (statistic - table[0, below]) / (table[0, above] - table[0, below])
    return table[1, below] + min(max(onward, 0.0), 1.0) * (table[1, above] - table[1, below])
