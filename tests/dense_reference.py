"""Standard errors straight from their definitions, with dummies and the whole hat matrix."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import t


class Plain(NamedTuple):
    estimate: float
    error: float
    degrees: float

    def interval(self, level=0.95):
        reach = t.ppf((1 + level) / 2, self.degrees) * self.error
        return self.estimate - reach, self.estimate + reach


def design_of(table, numbers, categories=()):
    dummies = [pd.get_dummies(table[name]) for name in categories]
    return np.column_stack([table[list(numbers)], *dummies, np.ones(len(table))]).astype(float)


def classical(y, design, fitted=None):
    """The first column's weight. ``fitted`` is the design as the instruments predict it."""
    solver = np.linalg.pinv(design if fitted is None else fitted)
    residuals = y - design @ (solver @ y)
    degrees = len(y) - np.linalg.matrix_rank(design)
    error = np.linalg.norm(solver[0]) * np.linalg.norm(residuals) / degrees**0.5
    return Plain(solver[0] @ y, error, degrees)


def bell_mccaffrey(y, design, clusters=None, fitted=None):
    """CR2, or without clusters HC2."""
    y, fitted = np.asarray(y, float), design if fitted is None else fitted
    clusters = np.arange(len(y)) if clusters is None else np.asarray(clusters)
    solver = np.linalg.pinv(fitted)
    residuals, left = y - design @ (solver @ y), np.eye(len(y)) - fitted @ solver
    columns, scores = [], []
    for rows in (clusters == label for label in np.unique(clusters)):
        roots, axes = np.linalg.eigh(left[np.ix_(rows, rows)])
        axes, roots = axes[:, roots > 1e-8], roots[roots > 1e-8]
        adjusted = (axes / np.sqrt(roots)) @ axes.T @ solver[0, rows]
        scores.append(adjusted @ residuals[rows])
        columns.append(left[:, rows] @ adjusted)
    roots = np.linalg.eigvalsh(np.array(columns) @ np.transpose(columns))
    return Plain(solver[0] @ y, np.linalg.norm(scores), roots.sum() ** 2 / (roots**2).sum())


def widest(y, design, clusters=None, fitted=None):
    y = np.asarray(y, float)
    kinds = [classical(y, design, fitted), bell_mccaffrey(y, design, None, fitted)]
    if clusters is not None:
        kinds.append(bell_mccaffrey(y, design, clusters, fitted))
    return max(kinds, key=lambda kind: kind.interval()[1])
