"""Takes groups and covariates out of a table, with no dummies however many levels they have."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

_SETTLED, _MOST_STEPS = 1e-9, 2000
_LEAST_OWN = 1e-9  # of a column's variance


class Absorber:
    """Least squares on the levels of some categories, whose effects add up."""

    def __init__(self, factors: list[np.ndarray], n_rows: int) -> None:
        coded = [pd.factorize(codes, sort=True) for codes in factors or [np.zeros(n_rows, int)]]
        self._present = [levels for _, levels in coded]  # the codes that occur, for each category
        self._starts = np.cumsum([0, *map(len, self._present)])
        self.main = max((codes for codes, _ in coded), key=np.max)  # the one with most levels
        self.n_means = int(self._starts[-1]) - len(coded) + 1
        levels = np.transpose(
            [codes + start for (codes, _), start in zip(coded, self._starts, strict=False)]
        )
        self._design = csr_array(
            (np.ones(levels.size), levels.ravel(), np.arange(n_rows + 1) * len(coded))
        )
        self._counts = np.bincount(levels.ravel())[:, None]
        self._normal = self._design.T @ self._design if len(coded) > 1 else None

    def _solve(self, values: np.ndarray) -> np.ndarray:
        """Return [level, column] effects, by conjugate gradients from the levels' plain means."""
        left = self._design.T @ values.T
        direction = left / self._counts
        if self._normal is None:
            return direction
        effects, size = np.zeros_like(left), (left * direction).sum(axis=0)
        enough = _SETTLED**2 * np.einsum("ij,ij->i", values, values)
        for _ in range(_MOST_STEPS):
            if not (is_open := size > enough).any():
                break
            moved = self._normal @ direction
            step = is_open * size / ((direction * moved).sum(axis=0) + 1e-300)
            effects += step * direction
            left -= step * moved
            last, size = size, (left * left / self._counts).sum(axis=0)
            direction = left / self._counts + size / (last + 1e-300) * direction
        return effects

    def effects(self, values: np.ndarray) -> list[np.ndarray]:
        """Return for each category its [code, column] effects, up to a constant; NaN if absent."""
        tables = [np.full((codes.max() + 1, len(values)), np.nan) for codes in self._present]
        solved = np.split(self._solve(values), self._starts[1:-1])
        for table, codes, effects in zip(tables, self._present, solved, strict=True):
            table[codes] = effects
        return tables

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Return what the levels leave of a complete (columns, rows) table."""
        return values - (self._design @ self._solve(values)).T


def free_columns(centred: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the columns that neither the levels nor the columns before them fix."""
    left, free = centred @ centred.T / centred.shape[1], []
    for column, variance in enumerate(variances):
        if left[column, column] > _LEAST_OWN * variance > 0:
            free.append(column)
            left = left - np.outer(left[column], left[column]) / left[column, column]
    return np.array(free, int)


def regressed_out(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return the residuals of centred ``values`` on centred ``numbers``."""
    if not len(numbers):
        return values
    numbers = numbers / (numbers.std(axis=1, keepdims=True) + 1e-300)
    return values - values @ numbers.T @ np.linalg.pinv(numbers @ numbers.T, 1e-10, True) @ numbers
