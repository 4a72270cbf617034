"""Standard errors of regression weights that hold under uneven noise and serial rows."""

import math

import numpy as np

from .._numeric.sample import Sample

_MOST_PARENTS = 200  # the work grows with their square, for each variable
_MOST_ROWS = 50_000
_N_STRETCHES = 10
_BATCH_CELLS = 500_000  # edges times rows
_SERIAL_Z = 3.0


def _some_rows(values: np.ndarray) -> np.ndarray:
    """Return unbroken stretches from all over a long table; enough to compare two variances."""
    if values.shape[1] <= _MOST_ROWS:
        return values
    stretches = np.array_split(values, _N_STRETCHES, axis=1)
    return np.hstack([stretch[:, : _MOST_ROWS // _N_STRETCHES] for stretch in stretches])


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


def standard_errors(sample: Sample, weights: np.ndarray) -> np.ndarray:
    """Return the sandwich error of each non-zero [to, from] weight, and NaN elsewhere."""
    errors = np.full(weights.shape, np.nan)
    counts = np.count_nonzero(weights, axis=1)
    targets = np.flatnonzero((counts > 0) & (counts <= min(_MOST_PARENTS, sample.n_rows - 3)))
    if not len(targets):
        return errors
    values = _some_rows(sample.values)
    n_rows = values.shape[1]
    batches = np.cumsum(counts[targets]) * n_rows // _BATCH_CELLS
    for batch in np.split(targets, np.flatnonzero(np.diff(batches)) + 1):
        is_used = np.count_nonzero(weights[batch], axis=0) > 0
        is_used[batch] = True
        rows, columns = weights[batch].nonzero()
        # A weight's error is the mean of its target's residual times its source's, on the rest.
        duals, place, first = np.zeros((len(rows), is_used.sum())), is_used.cumsum() - 1, 0
        for count in counts[batch].tolist():
            parents = columns[first : first + count]
            inverse = np.linalg.inv(sample.correlation[parents[:, None], parents])
            duals[first : first + count, place[parents]] = inverse
            first += count
        used = values if is_used.all() else values[is_used]
        residuals = (values[batch] - weights[batch][:, is_used] @ used).astype(np.float32)
        influence = duals.astype(np.float32) @ used.astype(np.float32)
        influence *= residuals[rows]
        squares = np.einsum("ij,ij->i", influence, influence).astype(float)
        lag_one = _lagged(residuals, 1) / np.einsum("ij,ij->i", residuals, residuals)
        is_serial = (np.abs(lag_one) * math.sqrt(n_rows) > _SERIAL_Z)[rows]
        if is_serial.any():
            serial = influence[is_serial]
            long_run = _long_run_squares(serial, _lagged(serial, 1) / squares[is_serial])
            squares[is_serial] = np.maximum(long_run, squares[is_serial] / 2)
        degrees = sample.n_rows - 1 - counts[batch][rows]
        errors[batch[rows], columns] = np.sqrt(squares / n_rows / degrees)
    return errors
