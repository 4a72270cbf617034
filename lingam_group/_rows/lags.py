"""How many lags a series needs, and signs that lags are not enough."""

import math

import numpy as np

from .._input.filled_in import filled_in_columns
from .._input.names import listing, quoted
from .._input.table import Table
from .._numeric.serial import autocorrelations
from .complete import Completed, complete
from .context import Absorber, regressed_out
from .jackknife import FEWEST_STEPS

CRITERIA = "bic", "aic", "hqic", "fpe"
_UNIT_ROOT = 14.0  # over the steps: how far below 1 a root must lie, by Dickey and Fuller's test
_CLEAR_Z, _VISIBLE = 4.5, 0.1
_LEVEL = 0.001


def _penalty(criterion: str, n_rows: int, n_regressors: int) -> float:
    """Return what one equation with so many regressors adds to twice the loss in nats."""
    if criterion == "fpe":
        return n_rows * math.log((n_rows + n_regressors) / max(n_rows - n_regressors, 1))
    price = {"bic": math.log(n_rows), "aic": 2, "hqic": 2 * math.log(math.log(n_rows))}
    return price[criterion] * n_regressors


def choose_lags(table: Table, criterion: str) -> int:
    """Return how many of the table's lags to keep.

    A criterion charges for every weight of a lag, and so misses a lag that has few. BIC therefore
    also keeps one with a single weight that pays for itself and for its choice among so many.
    """
    assert table.context is not None
    centred, size = complete(table).centred, len(table.names)
    whole, first = centred.sample, len(table.context.names) - table.context.n_lagged
    lags = (centred.numbers - first) // size + 1
    n_rows, costs, clear = whole.n_rows - centred.n_means, [], 1
    for n_lags in range(1, table.context.n_lagged // size + 1):
        columns = size + np.flatnonzero(lags <= n_lags)
        inverse, shared = (
            np.linalg.inv(whole.correlation[columns][:, columns]),
            whole.correlation[columns, :size],
        )
        weights = inverse @ shared
        left = whole.correlation[:size, :size] - shared.T @ weights
        costs.append(
            n_rows * np.linalg.slogdet(left)[1] + size * _penalty(criterion, n_rows, len(columns))
        )
        squares = (
            (n_rows - len(columns)) * weights**2 / np.outer(inverse.diagonal(), left.diagonal())
        )
        bar = math.log(n_rows) + 4 * math.log(size) + 2
        if criterion == "bic" and (squares[lags[columns - size] == n_lags] > bar).any():
            clear = n_lags
    return max(int(np.argmin(costs)) + 1, clear)


def _trends(table: Table, completed: Completed, steps: np.ndarray) -> np.ndarray:
    assert completed.centred.rows is not None
    absorber, numbers = (
        Absorber(table.taking(completed.centred.rows).factors, len(steps)),
        completed.centred.sample.values[len(table.names) :],
    )
    time = regressed_out(absorber.centred(1.0 * steps[None]), numbers)[0]
    if time.std() < 1e-4 * steps.std():  # a covariate holds it already
        return np.empty(0, int)
    correlations = np.abs(completed.adjusted.values @ time) / time.std() / len(time)
    return np.flatnonzero(correlations * math.sqrt(len(time)) > _CLEAR_Z)


def _seasons(table: Table, residuals: np.ndarray, steps: np.ndarray) -> list[str]:
    """Name the residuals whose periodogram has a peak, with its period."""
    sums = np.array([np.bincount(steps, row) for row in residuals])
    power = np.abs(np.fft.rfft(sums, 4 * sums.shape[1])[:, 12:]) ** 2  # three cycles or more
    if power.shape[1] < 20:
        return []
    heights = power.max(axis=1) / (power.mean(axis=1) + 1e-300)
    periods = 4 * sums.shape[1] / (12 + power.argmax(axis=1))
    found = np.flatnonzero(heights > math.log(power.size / _LEVEL))
    return [f"{quoted(table.names, [one])} (every {periods[one]:.3g} steps)" for one in found]


def about_the_series(table: Table, completed: Completed, lag_weights: np.ndarray) -> list[str]:
    """Return a warning for each thing that the lags leave in the residuals, or cannot bear."""
    assert table.times is not None
    (n_lags, size, _), residuals, messages = (
        lag_weights.shape,
        completed.adjusted.values,
        filled_in_columns(table),
    )
    times = table.times[completed.centred.rows]
    steps = (
        np.unique(times, return_inverse=True)[1]
        if np.ptp(times) > 10 * len(times)
        else (times - times.min()).astype(int)
    )
    length = len(steps) if table.groups is None else len(steps) / len(np.unique(table.groups))
    if table.groups is not None and length < FEWEST_STEPS:
        messages.append(
            f"The panel has only about {length:.0f} usable steps for each unit, and it takes "
            f"{FEWEST_STEPS} to correct the bias of taking out each unit's level (Nickell, 1981). "
            "Lagged weights are therefore too low. Lower lags, or add steps."
        )
    roots, vectors = np.linalg.eig(
        np.vstack([np.hstack(list(lag_weights)), np.eye(size * (n_lags - 1), size * n_lags)])
    )
    is_slow = np.abs(roots) > max(1 - _UNIT_ROOT / length, 0.9)
    if is_slow.any():
        shares = np.abs(vectors[:size, is_slow]) / completed.centred.sample.scales[:size, None]
        slow = np.flatnonzero((shares > shares.max(axis=0) / 2).any(axis=1))
        messages.append(
            f"These wander with no fixed level, as under a unit "
            f"root or a trend (the largest root is "
            f"{np.abs(roots).max():.3f}): "
            f"{quoted(table.names, slow)}. "
            "Lagged edges and their errors can then be spurious. Take differences, or pass a trend "
            "in covariates=."
        )
    if len(trends := _trends(table, completed, steps)):
        messages.append(
            f"A trend is left in the residuals of "
            f"{quoted(table.names, trends)}, and can look like a "
            "hidden cause. Pass the time, as a number, in covariates=."
        )
    if seasons := _seasons(table, residuals, steps):
        messages.append(
            f"A season is left in the residuals of {listing(seasons)}, and can look like a hidden "
            "cause. Pass the month, weekday or hour, as a category, in covariates=."
        )
    memory = np.abs(autocorrelations(residuals, n_lags + 2)).max(axis=1)
    if not messages and len(
        left := np.flatnonzero(memory > max(_VISIBLE, _CLEAR_Z / math.sqrt(len(steps))))
    ):
        messages.append(
            f"The residuals of {quoted(table.names, left)} still follow their own past. Raise lags."
        )
    return messages
