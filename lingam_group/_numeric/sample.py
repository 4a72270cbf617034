"""Standardised data, and the least-squares regressions that follow from its correlation matrix.

Data have the shape (n_variables, n_rows), so that each variable is contiguous in memory. A *row*
is always an observation. Variances divide by n_rows.

`Sample` holds the data, and caches what is derived from it. A large table is held in float32 to
save memory, but its correlations are still computed in float64.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from .graphs import submatrix
from .runtime import allocating_kernel
from .small_arrays import invert, solve

LARGE_TABLE = 1_000_000  # cells; a larger table is held in float32 and processed in chunks
_CHUNK_ROWS = 2048  # rows that are converted to float64 at once, so that they stay in the cache
_MIN_EIGENVALUE = 1e-11  # a correlation matrix with a smaller one counts as singular
_N_RUNS = 20  # runs of consecutive rows in a subsample that keeps the serial dependence
_MAX_STEPS = 20_000  # from one row to the next, that are read to see whether a variable is sorted
_SLOTS_PER_VARIABLE = 256  # in the hash table of the costs of regressions
_SALTS = np.random.default_rng(0).integers(1, 2**62, (2**15, 2))  # two fixed codes per variable


class CostCache(NamedTuple):
    """A hash table of the costs of regressions, in arrays that kernels can read and write.

    Each variable has two random integers, its *salts*. The key of a regression is the exclusive or
    of the first salt of its target and the second salt of each parent (Zobrist hashing). A variable
    keeps its salts when others are left out, so a subset of the variables finds the costs that
    were computed for all of them.

    Attributes
    ----------
    salts : int array of shape (n_variables, 2)
    keys : int array of shape (n_slots,)
        The key in each slot, or 0 if the slot is empty. A key belongs in slot ``key % n_slots``.
    costs : array of shape (n_slots,)
        The cost in each slot.
    """

    salts: np.ndarray
    keys: np.ndarray
    costs: np.ndarray

    @classmethod
    def empty(cls, n_variables: int) -> "CostCache":
        """Return a table that holds no costs yet."""
        n_slots = _SLOTS_PER_VARIABLE * n_variables + 1
        return cls(_SALTS[:n_variables], np.zeros(n_slots, np.int64), np.empty(n_slots))

    def select(self, variables: np.ndarray) -> "CostCache":
        """Return a view of the same table for the given variables, renumbered from 0."""
        return CostCache(self.salts.take(variables, 0), self.keys, self.costs)


class Sample:
    """Variables with mean 0 and variance 1, and the regressions among them.

    Parameters
    ----------
    values : array of shape (n_variables, n_rows)
        Already standardised. It is not copied.
    std : array of shape (n_variables,), optional
        The standard deviations before standardising. The default is 1 for each.
    """

    def __init__(self, values: np.ndarray, std: np.ndarray | None = None) -> None:
        self.values = values
        self.n_variables, self.n_rows = values.shape
        self.std = np.ones(self.n_variables) if std is None else std

    @classmethod
    def from_correlation(cls, correlation: np.ndarray, n_rows: int) -> "Sample":
        """Return a sample with a given correlation matrix. Its values are not set, so read none."""
        sample = cls(np.empty((len(correlation), n_rows), np.float32))
        sample.correlation = correlation
        return sample

    @cached_property
    def correlation(self) -> np.ndarray:
        """The correlation matrix, of shape (n_variables, n_variables)."""
        return self.values @ self.values.T / self.n_rows

    @cached_property
    def float32(self) -> np.ndarray:
        """The values as a contiguous float32 array, which is what the kernels take."""
        return np.ascontiguousarray(self.values, np.float32)

    @cached_property
    def cost_cache(self) -> CostCache:
        """The costs of the regressions so far, shared with subsets of the rows or variables."""
        return CostCache.empty(self.n_variables)

    @cached_property
    def monotone_shares(self) -> np.ndarray:
        """The share of each variable's steps from row to row that go its commoner way, or stay."""
        values = consecutive_runs(self.values, _MAX_STEPS)
        n_in_order = [
            max(np.count_nonzero(earlier <= later), np.count_nonzero(earlier >= later))
            for earlier, later in zip(values[:, :-1], values[:, 1:], strict=True)
        ]
        return np.array(n_in_order) / (values.shape[1] - 1)

    @property
    def is_full_rank(self) -> bool:
        """Whether there are enough rows to regress each variable on all the others."""
        return self.n_rows >= self.n_variables + 2

    @property
    def is_wide(self) -> bool:
        """Whether there are too few rows for a regression on all the others to be of much use."""
        return self.n_rows <= 2 * self.n_variables

    def select(self, variables: Sequence[int]) -> "Sample":
        """Return a sample of the given variables, renumbered from 0. Its ``std`` is all 1."""
        indices = np.array(variables)
        selected = Sample(self.values.take(indices, 0))
        selected.correlation = submatrix(self.correlation, indices)
        selected.cost_cache = self.cost_cache.select(indices)
        return selected

    def with_values(self, values: np.ndarray) -> "Sample | None":
        """Standardise other rows of the same variables, given in the units of ``self.values``.

        ``values`` has shape (n_variables, n_other_rows). Returns None if a variable is constant
        there, or if the variables are collinear there although this sample has rows enough.
        """
        other = standardised_sample(values)
        if not other.std.all():
            return None
        other.std *= self.std
        if self.is_full_rank and _is_singular(other.correlation):
            return None
        return other

    def subsample(self, n_rows: int) -> "Sample":
        """Return every k-th row, standardised anew, with the largest k that keeps ``n_rows`` rows.

        Returns this sample itself if k is below 2, or if those rows are constant or collinear.
        """
        step = self.n_rows // n_rows
        if step <= 1:
            return self
        smaller = self.with_values(self.values[:, ::step])
        if smaller is None:
            return self
        smaller.cost_cache = self.cost_cache
        return smaller

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Return ``weights @ values`` in float32, for ``weights`` of shape (..., n_variables)."""
        return weights.astype(np.float32) @ self.float32

    def coefficients(self, targets: Sequence[int], predictors: Sequence[int]) -> np.ndarray:
        """Return the least-squares coefficients, of shape (n_targets, n_predictors)."""
        if not len(predictors):
            return np.empty((len(targets), 0))
        predictor_rows = self.correlation.take(predictors, 0)
        gram = predictor_rows.take(predictors, 1)
        with_targets = predictor_rows.take(targets, 1)
        return solve(gram, with_targets).T

    def residuals(self, targets: Sequence[int], predictors: Sequence[int]) -> "Sample":
        """Return the standardised residuals of ``targets`` on ``predictors``, in float64."""
        values = self.values[list(targets)].astype(np.float64, copy=False)
        if not len(predictors):
            return Sample(values)
        coef = self.coefficients(targets, predictors)
        chunk_rows = LARGE_TABLE // self.n_variables + 1  # bounds the size of the temporaries
        for start in range(0, self.n_rows, chunk_rows):
            rows = slice(start, start + chunk_rows)
            values[:, rows] -= coef @ self.values[list(predictors), rows]
        variances = np.einsum("ij,ij->i", values, values) / self.n_rows
        values /= np.sqrt(variances)[:, None]
        return Sample(values)

    @cached_property
    def partial_residual_coef(self) -> np.ndarray:
        """The matrix W such that row i of ``W @ values`` is variable i's residual on all others.

        The residuals have variance 1. For the precision matrix P, W_ij = P_ij / √P_ii. The shape is
        (n_variables, n_variables).
        """
        precision = invert(self.correlation)
        return precision / np.sqrt(precision.diagonal())[:, None]

    def whitening(self, order: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return the matrix W such that ``W @ values`` holds the innovations along ``order``.

        An *innovation* is a variable's residual on all before it, scaled to variance 1. W is the
        inverse Cholesky factor of the ordered correlations. Its shape is (len(order), n_variables),
        with a row for each position in the order.
        """
        indices = np.asarray(order)
        _, inverse_factor = cholesky_and_inverse(submatrix(self.correlation, indices))
        matrix = np.zeros((len(order), self.n_variables))
        matrix[:, indices] = inverse_factor
        return matrix


def cholesky_and_inverse(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower triangular L with L L' = ``correlation``, and the inverse of L."""
    factor, error_code = dpotrf(correlation, lower=True)
    if error_code:
        raise np.linalg.LinAlgError("The correlation matrix is not positive definite.")
    inverse, _ = dtrtri(factor, lower=True)
    return factor, inverse


def _is_singular(correlation: np.ndarray) -> bool:
    """Return whether an eigenvalue is below `_MIN_EIGENVALUE`, by trying a Cholesky factor."""
    shifted = correlation - _MIN_EIGENVALUE * np.eye(len(correlation))
    _, error_code = dpotrf(shifted)
    return bool(error_code)


@allocating_kernel
def _standardise_in_place(values: np.ndarray) -> np.ndarray:
    """Standardise float64 ``values`` of shape (n_variables, n_rows), and return their std.

    Each variable first has its first value subtracted, because a large offset would swamp the
    sums. It is then divided by its mean absolute value, so that squares cannot overflow.
    """
    std = np.zeros(len(values))
    n_rows = values.shape[1]
    for variable in range(len(values)):
        series = values[variable]
        origin = series[0]
        magnitude = 0.0
        for i in range(n_rows):
            series[i] -= origin
            magnitude += abs(series[i]) * (1 / n_rows)

        mean = 0.0
        for i in range(n_rows):
            series[i] /= magnitude
            mean += series[i]
        mean /= n_rows

        sum_of_squares = 0.0
        for i in range(n_rows):
            series[i] -= mean
            sum_of_squares += series[i] * series[i]
        relative_std = math.sqrt(sum_of_squares / n_rows)

        for i in range(n_rows):
            series[i] /= relative_std
        std[variable] = magnitude * relative_std if magnitude else 0.0
    return std


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each variable of ``values``, of shape (n_variables, n_rows), mean 0 and variance 1.

    Returns
    -------
    values : float64 array of shape (n_variables, n_rows)
        A standardised copy. A constant becomes NaN.
    std : array of shape (n_variables,)
        The original standard deviations. That of a constant is 0.
    """
    result = np.array(values, np.float64, order="C")
    std = _standardise_in_place(result)
    return result, std


def standardised_sample(values: np.ndarray) -> Sample:
    """Standardise ``values``, of shape (n_variables, n_rows), into a `Sample`.

    A large table is stored in float32. A constant has a ``std`` of 0, and values of NaN.
    """
    if values.size <= LARGE_TABLE:
        return Sample(*standardise(values))
    return _standardise_in_chunks(values)


def _standardise_in_chunks(values: np.ndarray) -> Sample:
    """Return a float32 sample with float64 correlations, with no float64 copy of the whole table.

    ``values`` has shape (n_variables, n_rows). The precautions are those of
    `_standardise_in_place`. Three passes give the means, the covariances and the values.
    """
    n_variables, n_rows = values.shape
    origin = values[:, :1].astype(float)
    mean = np.zeros((n_variables, 1))  # measured from the origin, as is the magnitude
    magnitude = np.zeros((n_variables, 1))
    for _, chunk in float64_chunks(values):
        chunk -= origin
        chunk /= n_rows
        mean += chunk.sum(axis=1, keepdims=True)
        np.abs(chunk, out=chunk)
        magnitude += chunk.sum(axis=1, keepdims=True)

    def centred_chunks(divisor: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the chunks of (values - mean) / divisor, for a divisor for each variable."""
        for rows, chunk in float64_chunks(values):
            chunk -= origin
            chunk -= mean
            chunk /= divisor
            yield rows, chunk

    with np.errstate(invalid="ignore"):  # a constant gives NaN
        covariance = sum(chunk @ chunk.T for _, chunk in centred_chunks(magnitude)) / n_rows
        relative_std = np.sqrt(np.diagonal(covariance))[:, None]
        std = magnitude * relative_std
        sample = Sample(np.empty(values.shape, np.float32), np.nan_to_num(std)[:, 0])
        for rows, chunk in centred_chunks(std):
            sample.values[:, rows] = chunk
    sample.correlation = covariance / relative_std / relative_std.T
    return sample


def float64_chunks(values: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield consecutive slices of the rows, each with a float64 copy of ``values[:, rows]``."""
    for start in range(0, values.shape[1], _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        yield rows, np.array(values[:, rows], np.float64, order="C")


def consecutive_runs(values: np.ndarray, n_rows: int) -> np.ndarray:
    """Return at most ``n_rows`` rows of ``values``, as runs of consecutive rows from all over it.

    Unlike evenly spaced rows, the runs keep the dependence between neighbours. ``values`` and the
    result have the variables on the first axis.
    """
    if values.shape[1] <= n_rows:
        return values
    run_length = n_rows // _N_RUNS
    sections = np.array_split(values, _N_RUNS, axis=1)
    return np.hstack([section[:, :run_length] for section in sections])
