"""Takes groups and covariates out of a table, with no dummies however many levels they have.

What the levels that were taken out add to a regression's hat matrix.

The half-panel jackknife (Dhaene and Jochmans, 2015).

Taking out each unit's mean biases lagged weights by about c / T in a panel of T steps (Nickell,
1981). With a mean for each half of a unit the bias doubles, which shows how large it is.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from .._numeric.sample import LARGE_TABLE, Sample
from .design import are_nested
from .table import Table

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


class Leverage(NamedTuple):
    """With M taking out the means of ``levels``, I - H = ``share_left`` · M - basis' basis.

    One factor is always exact, through its means. The others are exact through ``basis`` while
    that is small. Beyond that, their leverage is spread evenly, which is exact in a balanced table.
    """

    levels: np.ndarray | None  # numbered from 0
    basis: np.ndarray  # orthonormal, one vector to a row
    share_left: float = 1.0


def _leverage(levels: np.ndarray | None, others: list[np.ndarray], n_rows: int) -> Leverage:
    constant = np.full((int(levels is None), n_rows), n_rows**-0.5)
    n_levels = 1 if levels is None else levels.max() + 1
    n_others = sum(int(codes.max()) for codes in others)
    if not others:
        return Leverage(levels, constant)
    if n_others * n_rows > LARGE_TABLE:
        return Leverage(levels, constant, 1 - n_others / max(n_rows - n_levels, n_others + 1))
    indicators = np.vstack([codes == np.arange(1, codes.max() + 1)[:, None] for codes in others])
    centred = Absorber([] if levels is None else [levels], n_rows).centred(1.0 * indicators)
    roots, axes = np.linalg.eigh(centred @ centred.T)
    is_kept = roots > 1e-8
    basis = axes[:, is_kept].T @ centred / np.sqrt(roots[is_kept, None])
    return Leverage(levels, np.vstack([constant, basis]))


def _most_levels_first(factors: list[np.ndarray]) -> list[np.ndarray]:
    return sorted((pd.factorize(codes)[0] for codes in factors), key=np.max, reverse=True)


def leverage_of_rows(factors: list[np.ndarray], n_rows: int) -> Leverage:
    """Return the leverage for errors that go by rows."""
    factors = _most_levels_first(factors)
    return _leverage(factors[0] if factors else None, factors[1:], n_rows)


def leverage_of_clusters(factors: list[np.ndarray], clusters: np.ndarray) -> Leverage:
    """Return it for errors that go by clusters.

    Levels that lie inside the clusters then need no adjustment (Pustejovsky and Tipton, 2018).
    """
    factors = _most_levels_first(factors)
    nested = next((codes for codes in factors if are_nested(codes, clusters)), None)
    return _leverage(nested, [codes for codes in factors if codes is not nested], len(clusters))


FEWEST_STEPS = 4  # so that each half varies


class Halves(NamedTuple):
    """A panel centred by half units. A corrected weight is b + ``factor`` · (b - that of these)."""

    values: np.ndarray
    factor: float


def _slopes(values: np.ndarray, size: int) -> np.ndarray:
    moments = (values @ values.T).astype(float)
    return moments[:size, size:] @ np.linalg.pinv(moments[size:, size:], 1e-10, hermitian=True)


def jackknifed(table: Table, sample: Sample, is_lag: np.ndarray) -> tuple[Sample, Halves] | None:
    """Return the sample with the correlations that give the corrected weights, if any unit splits.

    Every later regression reads those correlations, and so is corrected too.
    """
    assert table.groups is not None
    size, by_unit = len(table.names), pd.Series(table.times).groupby(table.groups)
    can_split = by_unit.transform("nunique") >= FEWEST_STEPS
    is_late = ((table.times > by_unit.transform("median")) & can_split).to_numpy()
    if not is_late.any():
        return None
    absorber = Absorber([2 * table.groups + is_late, *table.fixed_effects[1:]], sample.n_rows)
    factor = by_unit.ngroups / len(np.unique(table.groups[is_late]))
    halves = Halves(absorber.centred(sample.values), factor)

    among = sample.correlation[size:, size:]
    change = factor * (_slopes(sample.values, size) - _slopes(halves.values, size)) * is_lag
    # The covariates are fitted again beside the corrected lags.
    change[:, ~is_lag] = -np.linalg.solve(among[~is_lag][:, ~is_lag], among[~is_lag] @ change.T).T
    plain = sample.coefficients(range(size), range(size, sample.n_variables))
    weights = plain + change
    covariance = sample.correlation.copy()
    covariance[:size, :size] += (
        weights @ among @ weights.T - plain @ among @ plain.T + change @ among @ change.T
    )
    covariance[:size, size:] = weights @ among
    covariance[size:, :size] = covariance[:size, size:].T

    spreads = np.sqrt(covariance.diagonal())
    corrected = Sample(sample.values / spreads[:, None], sample.std * spreads)
    corrected.correlation = covariance / np.outer(spreads, spreads)
    return corrected, halves._replace(values=halves.values / spreads[:, None])
