"""Standard errors straight from their definitions, with dummies and the whole hat matrix.

Each function estimates the coefficient of the first column of ``design``, shape (n_rows,
n_regressors). For two-stage least squares, ``fitted`` is the design as the instruments predict it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import t


class Reference(NamedTuple):
    """A coefficient, its standard error and their degrees of freedom."""

    estimate: float
    error: float
    dof: float

    def interval(self, level=0.95):
        half_width = t.ppf((1 + level) / 2, self.dof) * self.error
        return self.estimate - half_width, self.estimate + half_width


def design_of(table, numbers, categories=()):
    """Return the columns ``numbers``, a dummy for each category, and a constant."""
    dummies = [pd.get_dummies(table[name]) for name in categories]
    return np.column_stack([table[list(numbers)], *dummies, np.ones(len(table))]).astype(float)


def classical(y, design, fitted=None):
    """Return the estimate with its standard error for independent, homoskedastic noise."""
    influence = np.linalg.pinv(design if fitted is None else fitted)
    residuals = y - design @ (influence @ y)
    dof = len(y) - np.linalg.matrix_rank(design)
    stderr = np.linalg.norm(influence[0]) * np.linalg.norm(residuals) / dof**0.5
    return Reference(influence[0] @ y, stderr, dof)


def bell_mccaffrey(y, design, clusters=None, fitted=None):
    """Return the estimate with its CR2 standard error, or without clusters its HC2 one."""
    y = np.asarray(y, float)
    fitted = design if fitted is None else fitted
    clusters = np.arange(len(y)) if clusters is None else np.asarray(clusters)
    influence = np.linalg.pinv(fitted)
    residuals = y - design @ (influence @ y)
    annihilator = np.eye(len(y)) - fitted @ influence

    scores = []
    noise_coef = []  # each cluster's score as a linear function of the noise
    for cluster in np.unique(clusters):
        rows = clusters == cluster
        adjusted = _inverse_root(annihilator[np.ix_(rows, rows)]) @ influence[0, rows]
        scores.append(adjusted @ residuals[rows])
        noise_coef.append(annihilator[:, rows] @ adjusted)
    eigenvalues = np.linalg.eigvalsh(np.array(noise_coef) @ np.transpose(noise_coef))
    dof = eigenvalues.sum() ** 2 / (eigenvalues**2).sum()
    return Reference(influence[0] @ y, np.linalg.norm(scores), dof)


def _inverse_root(matrix):
    """Return the pseudo-inverse of a symmetric matrix's square root."""
    eigenvalues, axes = np.linalg.eigh(matrix)
    is_positive = eigenvalues > 1e-8
    axes = axes[:, is_positive]
    return (axes / np.sqrt(eigenvalues[is_positive])) @ axes.T


def widest(y, design, clusters=None, fitted=None):
    """Return whichever of the classical, HC2 and CR2 intervals is widest."""
    y = np.asarray(y, float)
    candidates = [classical(y, design, fitted), bell_mccaffrey(y, design, None, fitted)]
    if clusters is not None:
        candidates.append(bell_mccaffrey(y, design, clusters, fitted))
    return max(candidates, key=lambda candidate: candidate.interval()[1])
