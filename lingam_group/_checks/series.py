"""Signs that lags are not enough for a series."""

import math

import numpy as np
from scipy.fft import next_fast_len, rfft

from .._input.names import listing, quoted
from .._input.table import Table
from .._numeric.serial import autocorrelations
from .._prepare.complete import Completed
from .._prepare.context import Absorber, regressed_out
from .._prepare.jackknife import FEWEST_STEPS
from . import Findings
from .filled_in import filled_in_columns

_UNIT_ROOT = 14.0  # over the steps: how far below 1 a root must lie, by Dickey and Fuller's test
_CLEAR_Z, _VISIBLE = 4.5, 0.1
_LEVEL = 0.001


def _short_panel(table: Table, length: float) -> list[str]:
    if table.groups is None or length >= FEWEST_STEPS:
        return []
    return [
        f"The panel has only about {length:.0f} usable steps for each unit, and it takes "
        f"{FEWEST_STEPS} to correct the bias of taking out each unit's level (Nickell, 1981). "
        "Lagged weights are therefore too low. Lower lags, or add steps."
    ]


def _unit_roots(
    table: Table, completed: Completed, lag_weights: np.ndarray, length: float
) -> list[str]:
    n_lags, size, _ = lag_weights.shape
    companion = np.vstack(
        [np.hstack(list(lag_weights)), np.eye(size * (n_lags - 1), size * n_lags)]
    )
    roots, vectors = np.linalg.eig(companion)
    is_slow = np.abs(roots) > max(1 - _UNIT_ROOT / length, 0.9)
    if not is_slow.any():
        return []
    shares = np.abs(vectors[:size, is_slow]) / completed.centred.sample.scales[:size, None]
    slow = np.flatnonzero((shares > shares.max(axis=0) / 2).any(axis=1))
    return [
        "These wander with no fixed level, as under a unit root or a trend (the largest root is "
        f"{np.abs(roots).max():.3f}): {quoted(table.names, slow)}. Lagged edges and their errors "
        "can then be spurious. Take differences, or pass a trend in covariates=."
    ]


def _trends(table: Table, completed: Completed, steps: np.ndarray) -> list[str]:
    time, factors = steps - steps.mean(), completed.centred.factors
    if factors:
        time = Absorber(factors, len(steps)).centred(time[None])[0]
    numbers = completed.centred.sample.values[len(table.names) :]
    time = regressed_out(time[None], numbers)[0]
    if time.std() < 1e-4 * steps.std():  # a covariate holds it already
        return []
    z = np.abs(completed.adjusted.values @ time) / time.std() / math.sqrt(len(time))
    if z.max() <= _CLEAR_Z:
        return []
    return [
        f"A trend is left in the residuals of {quoted(table.names, np.flatnonzero(z > _CLEAR_Z))}, "
        "and can look like a hidden cause. Pass the time, as a number, in covariates=."
    ]


def _seasons(table: Table, residuals: np.ndarray, steps: np.ndarray) -> list[str]:
    """Name the residuals whose periodogram has a peak, with its period."""
    sums = np.array([np.bincount(steps, row) for row in residuals])
    length = next_fast_len(4 * sums.shape[1], real=True)
    power = np.abs(rfft(sums.astype(np.float32), length)[:, 12:]) ** 2  # three cycles or more
    if power.shape[1] < 20:
        return []
    heights = power.max(axis=1) / (power.mean(axis=1) + 1e-300)
    periods = length / (12 + power.argmax(axis=1))
    listed = listing(
        f"{quoted(table.names, [variable])} (every {periods[variable]:.3g} steps)"
        for variable in np.flatnonzero(heights > math.log(power.size / _LEVEL))
    )
    if not listed:
        return []
    return [
        f"A season is left in the residuals of {listed}, and can look like a hidden "
        "cause. Pass the month, weekday or hour, as a category, in covariates=."
    ]


def _too_few_lags(table: Table, residuals: np.ndarray, n_lags: int) -> list[str]:
    largest = np.abs(autocorrelations(residuals, n_lags + 2)).max(axis=1)
    left = np.flatnonzero(largest > max(_VISIBLE, _CLEAR_Z / math.sqrt(residuals.shape[1])))
    if not len(left):
        return []
    return [
        f"The residuals of {quoted(table.names, left)} still follow their own past. Raise lags."
    ]


def about_the_series(findings: Findings) -> list[str]:
    """Name each thing that the lags leave in the residuals, or cannot bear."""
    table, completed, lag_weights = (
        findings.table,
        findings.prepared.completed,
        findings.fit.lag_weights,
    )
    if lag_weights is None or table.times is None:
        return []
    times, residuals = table.times[completed.centred.rows], completed.adjusted.values
    if np.ptp(times) > 10 * len(times):
        steps = np.unique(times, return_inverse=True)[1]
    else:
        steps = (times - times.min()).astype(int)
    length = len(steps) if table.groups is None else len(steps) / len(np.unique(table.groups))
    messages = [
        *filled_in_columns(table),
        *_short_panel(table, length),
        *_unit_roots(table, completed, lag_weights, length),
        *_trends(table, completed, steps),
        *_seasons(table, residuals, steps),
    ]
    return messages or _too_few_lags(table, residuals, len(lag_weights))
