"""Standard errors of weights that hold under uneven noise, serial rows, groups and gaps."""

import math

import numpy as np
from scipy.linalg import eigh

from .._numeric.sample import Sample
from .._numeric.small import solve
from .._rows.complete import Completed
from .._rows.memory import are_sorted, fades

MOST_PARENTS = 200  # the work grows with their square, for each variable
_BATCH_CELLS = 500_000  # edges times rows
_ROWS_AT_ONCE = 16_384  # so that they stay in the cache
_SERIAL_Z = 3.0
_FEWEST_SERIAL = 20  # rows
_LEAST_OBSERVED = 0.02  # of the information; less cannot be told from none


def _lagged(series: np.ndarray, lag: int) -> np.ndarray:
    return np.einsum("ij,ij->i", series[:, lag:], series[:, :-lag], dtype=float)


def _long_run_squares(influence: np.ndarray, lag_one: np.ndarray) -> np.ndarray:
    """Return the variance of each row's sum: Newey and West's, after an AR(1) filter.

    The filter takes out most of the memory (Andrews and Monahan, 1992), so that few lags suffice.
    """
    n_rows, lag_one = influence.shape[1], np.clip(lag_one, -0.97, 0.97)
    shocks = influence[:, 1:] - lag_one[:, None].astype(np.float32) * influence[:, :-1]
    total, n_lags = (
        np.einsum("ij,ij->i", shocks, shocks, dtype=float),
        round(1.2 * math.sqrt(n_rows)),
    )
    # Sums over a sliding window weigh the lags as Bartlett's kernel does.
    sums = np.cumsum(shocks - shocks.mean(axis=1, keepdims=True), axis=1, dtype=float)
    if n_rows - 1 > 2 * n_lags:
        windows = sums[:, n_lags:] - sums[:, :-n_lags]
        total = (windows**2).mean(axis=1) * n_rows**2 / (n_lags * (n_rows - n_lags))
    return total / (1 - lag_one) ** 2


def _are_serial(sample: Sample, residuals: np.ndarray) -> np.ndarray:
    """Return whether each residual follows its neighbours, and not just from sorting."""
    totals = np.einsum("ij,ij->i", residuals, residuals)
    lag_one = _lagged(residuals, 1) / totals
    is_serial = np.abs(lag_one) * math.sqrt(sample.n_rows) > _SERIAL_Z
    if not is_serial.any() or sample.n_rows < _FEWEST_SERIAL:
        return is_serial
    is_excused = np.zeros_like(is_serial)
    for key in sample.values[are_sorted(sample)]:
        # Sorting by a clock is the order of time, unless the residual is part of that column.
        steps = np.diff(np.unique(key))
        is_clock = len(steps) > 1 and steps.max() < 2 * np.median(steps)
        is_excused |= (
            not is_clock or (residuals @ key) ** 2 / (totals * sample.n_rows) > lag_one / 4
        )
    return is_serial & (~is_excused | fades(residuals))


def _summed_squares(
    completed: Completed, influence: np.ndarray, is_serial: np.ndarray
) -> np.ndarray:
    """Return the variance of the sum of each row of ``influence``."""
    if completed.clusters is not None:
        sums = np.array([np.bincount(completed.clusters, row) for row in influence])
        return np.square(sums).sum(axis=1) / (1 - 1 / sums.shape[1])
    squares = np.einsum("ij,ij->i", influence, influence).astype(float)
    if is_serial.any():
        serial = influence[is_serial]
        long_run = _long_run_squares(serial, _lagged(serial, 1) / squares[is_serial])
        squares[is_serial] = np.maximum(long_run, squares[is_serial] / 2)
    return squares / (1 - (completed.n_means - 1) / influence.shape[1])


def _influences(
    values: np.ndarray, contrasts: np.ndarray, duals: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals, and what each row adds to the error of each weight."""
    is_used = contrasts.any(axis=0) | duals.any(axis=0)
    contrasts, duals = contrasts[:, is_used], duals.astype(np.float32)[:, is_used]
    residuals = np.empty((len(contrasts), values.shape[1]), np.float32)
    influence = np.empty((len(owners), values.shape[1]), np.float32)
    for start in range(0, values.shape[1], _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        used = values[is_used, some]
        residuals[:, some] = contrasts @ used
        np.matmul(duals, used.astype(np.float32), out=influence[:, some])
    ends = owners.searchsorted(np.arange(len(residuals) + 1)).tolist()
    for residual, first, last in zip(residuals, ends, ends[1:], strict=False):
        influence[first:last] *= residual
    return residuals, influence


def _squares_with_gaps(
    completed: Completed,
    contrasts: np.ndarray,
    duals: np.ndarray,
    owners: np.ndarray,
    is_serial: np.ndarray,
) -> np.ndarray:
    """Return what `_summed_squares` does, for the weights that EM gives.

    What varies between two draws is the information that is missing (Louis, 1982). EM passes an
    error on through it, from every covariance to the others, which stretches each direction.
    """
    assert completed.redrawn is not None
    sample, correlation, n_rows = (
        completed.sample,
        completed.sample.correlation,
        completed.sample.n_rows,
    )
    change = sample.values - completed.redrawn
    missing, axes = eigh(change @ change.T / (2 * n_rows), correlation)
    stretch = correlation @ axes / np.maximum(1 - missing, _LEAST_OBSERVED**0.5) @ axes.T
    residual, dual = contrasts @ stretch, duals @ stretch
    first, second = (
        _influences(one, residual, dual, owners)[1] for one in (sample.values, completed.redrawn)
    )
    mean, half = (first + second) / 2, (first - second) / 2
    mean, half = (
        _summed_squares(completed, one - one.mean(axis=1, keepdims=True), is_serial)
        for one in (mean, half)
    )

    def covariance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        # Of the product of ``residual`` and ``dual`` with that of two more, were all Gaussian.
        left, right = residual[owners] @ correlation, dual @ correlation
        both = (left * a).sum(1) * (right * b).sum(1) + (left * b).sum(1) * (right * a).sum(1)
        return both * n_rows**2 / (n_rows - completed.n_means)

    whole = covariance(residual[owners], dual)
    observed = np.maximum(1 - 2 * half / whole, _LEAST_OBSERVED)
    slope = observed * whole / covariance(contrasts[owners], duals)
    return np.maximum(mean - half, observed * mean / 2) / slope**2


def sandwich_errors(
    completed: Completed, contrasts: np.ndarray, duals: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """Return the errors of weights that are each the mean of a residual times a dual.

    Both are weighted sums of the variables. ``owners`` says which residual each dual goes with.
    """
    sample, n_rows = completed.sample, completed.sample.n_rows
    residuals, influence = _influences(sample.values, contrasts, duals, owners)
    is_serial = _are_serial(sample, residuals)[owners]
    if completed.redrawn is None:
        squares = _summed_squares(completed, influence, is_serial)
    else:
        squares = _squares_with_gaps(completed, contrasts, duals, owners, is_serial)
    return np.sqrt(squares / n_rows / np.maximum(n_rows - 1 - np.bincount(owners)[owners], 1))


def has_too_many_parents(counts: np.ndarray, n_rows: int) -> np.ndarray:
    """Return which of these numbers of parents get no standard errors."""
    return counts > min(MOST_PARENTS, n_rows - 3)


def standard_errors(completed: Completed, weights: np.ndarray) -> np.ndarray:
    """Return the sandwich error of each non-zero [to, from] weight, and NaN elsewhere."""
    sample, errors = completed.sample, np.full(weights.shape, np.nan)
    counts, n_rows = (weights != 0).sum(axis=1), sample.n_rows
    targets = np.flatnonzero((counts > 0) & ~has_too_many_parents(counts, n_rows))
    batches = counts[targets].cumsum() * n_rows // _BATCH_CELLS
    for batch in (targets[batches == number] for number in set(batches.tolist())):
        rows, columns = weights[batch].nonzero()
        contrasts, duals, first = -weights[batch], np.zeros((len(rows), len(weights))), 0
        contrasts[np.arange(len(batch)), batch] = 1
        for count in counts[batch].tolist():  # a dual is a parent's residual on the others
            parents = columns[first : first + count]
            among = sample.correlation.take(parents, 0).take(parents, 1)
            duals[first : first + count, parents] = solve(among, np.eye(count))
            first += count
        errors[batch[rows], columns] = sandwich_errors(completed, contrasts, duals, rows)
    return errors
