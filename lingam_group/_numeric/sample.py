"""A cache of the costs of regressions, in a form that kernels can read and write.

Standardised data, and the regressions that follow from its correlation matrix.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from .runtime import kernel

_SLOTS_PER_VARIABLE = 256
_SALTS = np.random.default_rng(0).integers(1, 2**62, (2**15, 2))


class KnownCosts(NamedTuple):
    """Costs by a hash of the regression: the exclusive or of its variables' salts.

    A variable keeps its salts when others are left out, so a part of a table finds the costs that
    the whole has worked out.
    """

    salts: np.ndarray  # for each variable as the target, and as a parent
    keys: np.ndarray
    costs: np.ndarray

    @classmethod
    def blank(cls, n_variables: int) -> "KnownCosts":
        """Return an empty cache."""
        n_slots = _SLOTS_PER_VARIABLE * n_variables + 1
        return cls(_SALTS[:n_variables], np.zeros(n_slots, np.int64), np.empty(n_slots))

    def among(self, variables: np.ndarray) -> "KnownCosts":
        """Return the same cache, with these variables numbered from 0."""
        return KnownCosts(self.salts.take(variables, 0), self.keys, self.costs)


LARGE_TABLE = 1_000_000  # cells
_ROWS_AT_ONCE = 2048  # so that they stay in the cache
_LEAST_EIGENVALUE = 1e-11
_N_STRETCHES = 20


@kernel
def _standardise_in_place(values: np.ndarray) -> np.ndarray:
    scales, n_rows = np.zeros(len(values)), values.shape[1]
    for variable in range(len(values)):
        row = values[variable]
        first, reach, mean, squares = row[0], 0.0, 0.0, 0.0
        for i in range(n_rows):
            row[i] -= first  # a large offset would swamp the sums
            reach += abs(row[i]) * (1 / n_rows)
        for i in range(n_rows):
            row[i] /= reach  # so that squares cannot overflow
            mean += row[i]
        mean /= n_rows
        for i in range(n_rows):
            row[i] -= mean
            squares += row[i] * row[i]
        spread = math.sqrt(squares / n_rows)
        for i in range(n_rows):
            row[i] /= spread
        scales[variable] = reach * spread if reach else 0.0
    return scales


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a copy of ``values`` whose rows have mean 0 and variance 1, and their scales.

    A constant has the scale 0, and values of NaN.
    """
    result = np.array(values, np.float64, order="C")
    return result, _standardise_in_place(result)


def in_double(values: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield stretches of the rows of a (variables, rows) table, and a float64 copy of each."""
    for start in range(0, values.shape[1], _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        yield rows, np.array(values[:, rows], np.float64, order="C")


def standardised(values: np.ndarray) -> "Sample":
    """Return ``values`` as a sample. A large one is float32, with correlations from float64."""
    if values.size <= LARGE_TABLE:
        return Sample(*standardise(values))
    size, n_rows = values.shape
    first, (offsets, reach) = values[:, :1].astype(float), np.zeros((2, size, 1))
    for _, some in in_double(values):
        some -= first  # a large offset would swamp the sums
        some /= n_rows
        offsets += some.sum(axis=1, keepdims=True)
        reach += np.abs(some, out=some).sum(axis=1, keepdims=True)

    def centred(units: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        for rows, some in in_double(values):
            some -= first
            some -= offsets
            yield rows, np.divide(some, units, out=some)

    with np.errstate(invalid="ignore"):  # a constant gives NaN
        covariance = sum(some @ some.T for _, some in centred(reach)) / n_rows
        spreads = np.sqrt(np.diagonal(covariance))[:, None]
        sample = Sample(np.empty(values.shape, np.float32), np.nan_to_num(reach * spreads)[:, 0])
        for rows, some in centred(reach * spreads):
            sample.values[:, rows] = some
    sample.correlation = covariance / spreads / spreads.T
    return sample


def stretches(values: np.ndarray, n_rows: int) -> np.ndarray:
    """Return at most so many rows, as unbroken runs from all over a (variables, rows) table."""
    if values.shape[1] <= n_rows:
        return values
    parts = np.array_split(values, _N_STRETCHES, axis=1)
    return np.hstack([part[:, : n_rows // _N_STRETCHES] for part in parts])


def cholesky_pair(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower Cholesky factor and its inverse."""
    factor, failure = dpotrf(correlation, lower=True)
    if failure:
        raise np.linalg.LinAlgError("The correlation matrix is not positive definite.")
    return factor, dtrtri(factor, lower=True)[0]


def _is_singular(correlation: np.ndarray) -> bool:
    return bool(dpotrf(correlation - _LEAST_EIGENVALUE * np.eye(len(correlation)))[1])


class Sample:
    """Variables with mean 0 and variance 1, one to a row of ``values``.

    ``scales`` holds the standard deviations that they had before.
    """

    def __init__(self, values: np.ndarray, scales: np.ndarray | None = None) -> None:
        self.values = values
        self.n_variables, self.n_rows = values.shape
        self.std = np.ones(self.n_variables) if scales is None else scales

    @classmethod
    def from_correlation(cls, correlation: np.ndarray, n_rows: int) -> "Sample":
        """Return a sample of which only the correlations may be read."""
        sample = cls(np.empty((len(correlation), n_rows), np.float32))
        sample.correlation = correlation
        return sample

    @cached_property
    def correlation(self) -> np.ndarray:
        """The correlation matrix."""
        return self.values @ self.values.T / self.n_rows

    @cached_property
    def float32(self) -> np.ndarray:
        """The values in single precision, as the compiled kernels take them."""
        return np.ascontiguousarray(self.values, np.float32)

    @cached_property
    def partial_residual_coef(self) -> np.ndarray:
        """The weights that give each variable's residual on all the others, of variance 1."""
        precision = np.linalg.solve(self.correlation, np.eye(self.n_variables))
        return precision / np.sqrt(precision.diagonal())[:, None]

    @cached_property
    def known_costs(self) -> KnownCosts:
        """The costs of regressions so far, shared with the samples that are parts of this one."""
        return KnownCosts.blank(self.n_variables)

    @property
    def is_full_rank(self) -> bool:
        """Whether there are rows enough to regress each variable on all the others."""
        return self.n_rows >= self.n_variables + 2

    @property
    def is_wide(self) -> bool:
        """Whether rows are too few for such regressions to be of much use."""
        return self.n_rows <= 2 * self.n_variables

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Return weighted sums of the variables as float32."""
        return weights.astype(np.float32) @ self.float32

    def with_values(self, values: np.ndarray) -> "Sample | None":
        """Return the same variables on other rows; None if those are constant or collinear."""
        other = standardised(values)
        if not other.std.all():
            return None
        other.std *= self.std
        if self.is_full_rank and _is_singular(other.correlation):
            return None
        return other

    def thinned(self, n_rows: int) -> "Sample":
        """Return about so many evenly spaced rows, if there are twice as many."""
        step = self.n_rows // n_rows
        thin = self.with_values(self.values[:, ::step]) if step > 1 else None
        if thin is None:
            return self
        thin.known_costs = self.known_costs
        return thin

    def select(self, variables: Sequence[int]) -> "Sample":
        """Return the given variables, numbered from 0."""
        kept = np.array(variables)
        chosen = Sample(self.values.take(kept, 0))
        chosen.correlation = self.correlation.take(kept, 0).take(kept, 1)
        chosen.known_costs = self.known_costs.among(kept)
        return chosen

    def whitening(self, order: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return the weights, as [position, variable], that give the innovations of ``order``.

        An innovation is a variable's residual on all before it, scaled to variance 1.
        """
        weights, chosen = np.zeros((len(order), self.n_variables)), np.asarray(order)
        weights[:, chosen] = cholesky_pair(self.correlation.take(chosen, 0).take(chosen, 1))[1]
        return weights

    def coefficients(self, targets: Sequence[int], predictors: Sequence[int]) -> np.ndarray:
        """Return least-squares coefficients as [target, predictor]."""
        if not len(predictors):
            return np.empty((len(targets), 0))
        rows = self.correlation.take(predictors, 0)
        return np.linalg.solve(rows.take(predictors, 1), rows.take(targets, 1)).T

    def residuals(self, targets: Sequence[int], predictors: Sequence[int]) -> "Sample":
        """Return the standardised residuals of ``targets`` on ``predictors``."""
        values = self.values[list(targets)].astype(np.float64, copy=False)
        if len(predictors):
            weights, step = (
                self.coefficients(targets, predictors),
                LARGE_TABLE // self.n_variables + 1,
            )
            for start in range(0, self.n_rows, step):
                rows = slice(start, start + step)
                values[:, rows] -= weights @ self.values[list(predictors), rows]
            values /= np.sqrt(np.einsum("ij,ij->i", values, values) / self.n_rows)[:, None]
        return Sample(values)
