"""Checks that a vector autoregression suits a time series or a panel.

The fit takes the series for stationary, and the residuals of the lags for independent over time.
These checks look for gaps that were filled in, unit roots, and a trend, a season or
autocorrelation in the residuals.

Notation: p variables, and n rows that have all their lags. The rows are sorted by unit (a panel's
group), and then by time. The *controls* are the lags and the covariates. ``residuals``, of shape
(p, n), is ``completed.adjusted.values``: the variables less their fixed effects and controls, with
variance 1. They are those of the reduced form, so they still hold the instantaneous effects.
``steps``, of shape (n,), numbers each row's time from 0; the units of a panel share these numbers.

Each check returns a list of one message, or of none if it passes.

References
----------
Dickey and Fuller (1979), Distribution of the estimators for autoregressive time series with a unit
root. Journal of the American Statistical Association 74.
"""

import math

import numpy as np
from scipy.fft import next_fast_len, rfft

from ..._data.centring import Completed
from ..._data.fixed_effects import Absorber, regressed_out
from ..._data.panel import companion_matrix
from ..._data.parameters import abridged, quoted
from ..._data.table import Table
from ..._numeric.autocorrelation import autocorrelations
from .findings import Findings

# Times that span more than so many steps for each row are replaced by their ranks.
_MAX_STEPS_PER_ROW = 10

# Filled gaps are reported from so many cells on...
_MIN_FILLED_CELLS = 10
# ...and from this share of the rows.
_MIN_FILLED_SHARE = 0.02
# A column with at most so many distinct values is a setting or a count, which repeats by nature.
_MAX_DISCRETE_VALUES = 30
# Rounding makes differences of 0 too, so they must be so many times as common as any other.
_MIN_ZERO_EXCESS = 5

# In T steps, Dickey and Fuller's test tells a root from 1 only if it is below about 1 - 14 / T:
# -14 is the 5% point of T (root - 1) in a regression with a constant.
_DICKEY_FULLER_CRITICAL = 14.0
# No smaller root is reported, however short the series.
_MIN_UNIT_ROOT = 0.9

# The z-score from which a trend or an autocorrelation of the residuals is clear.
_Z_THRESHOLD = 4.5
# No smaller autocorrelation is reported, however long the series.
_MIN_AUTOCORRELATION = 0.1

# The level of the test for a season, over all variables and frequencies.
_SEASON_ALPHA = 0.001
# The series is padded to so many times its length, so that a peak cannot fall between frequencies.
_PADDING = 4
# A season must recur about so many times.
_MIN_CYCLES = 3
# With fewer frequencies, their mean is no baseline for a peak.
_MIN_FREQUENCIES = 20


def series_assumptions(findings: Findings) -> list[str]:
    """Run the checks of a series; that for autocorrelation only if all the others pass.

    A table that is no series gets no message.
    """
    table = findings.table
    if table.times is None:
        return []

    completed = findings.found.completed
    residuals = completed.adjusted.values
    lag_coef = findings.fit.equations.lag_coef
    steps = _number_steps(table.times[completed.centred.rows])
    n_units = 1 if table.groups is None else len(np.unique(table.groups))
    steps_per_unit = len(steps) / n_units

    messages = [
        *_filled_gaps(table),
        *_unit_roots(table, completed, lag_coef, steps_per_unit),
        *_trends(table, completed, steps),
        *_seasons(table, residuals, steps),
    ]
    # Each of those can leave autocorrelation too, for which more lags would be the wrong remedy.
    return messages or _autocorrelated_residuals(table, completed, len(lag_coef))


def _number_steps(times: np.ndarray) -> np.ndarray:
    """Return ``times`` as whole numbers from 0, shape (n,). Gaps stay, unless they are vast.

    ``times`` already counts steps, whatever the units of the user's time column.
    """
    if np.ptp(times) > _MAX_STEPS_PER_ROW * len(times):
        return np.unique(times, return_inverse=True)[1]
    return (times - times.min()).astype(int)


def _filled_gaps(table: Table) -> list[str]:
    """Name the columns whose gaps seem to have been interpolated or filled forward.

    Linear interpolation makes second differences 0, and filling forward makes first differences 0.
    Differences are taken between adjacent rows, even across units or skipped times.
    """
    texts = []
    for variable in np.flatnonzero(_has_straight_runs(table.values)).tolist():
        name = quoted(table.names, [variable])
        for method, share in _filled_shares(table.values[variable]).items():
            if share:
                texts.append(f"{name} ({method} in {share:.0%} of rows)")
    if not texts:
        return []
    return [
        f"These columns look as if their gaps were filled in: {abridged(texts)}. Interpolating or "
        "filling forward mixes the steps, which makes false edges. Set those cells to NaN, and "
        "pass missing='impute'."
    ]


def _has_straight_runs(values: np.ndarray) -> np.ndarray:
    """Return which variables have many first or second differences of 0, shape (p,).

    This is a quick screen, which few columns pass. ``values`` has shape (p, n_rows).
    """
    differences = np.diff(values)
    ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    n_flat = (differences == 0).sum(axis=1)
    n_straight = (np.abs(np.diff(differences)) <= 1e-9 * ranges[:, None]).sum(axis=1)
    return np.maximum(n_flat, n_straight) >= _MIN_FILLED_CELLS


def _filled_shares(column: np.ndarray) -> dict[str, float]:
    """Return, for each method of filling, the share of the rows that it seems to have filled."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) <= _MAX_DISCRETE_VALUES:
        return {}

    # Floors, ceilings and true zeros repeat by nature, so leave out both ends and the mode.
    repeats_naturally = np.isin(column, [values[0], values[-1], values[counts.argmax()]])
    usable = np.where(repeats_naturally, np.nan, column)

    slopes = np.diff(usable) / (values[-1] - values[0])
    second_differences = np.diff(np.where(slopes == 0, np.nan, slopes))
    # In ranks, so that values rounded to significant digits lie on an evenly spaced grid too.
    ranks = np.where(np.isnan(usable), np.nan, values.searchsorted(column))
    return {
        "interpolated": _excess_zero_share(second_differences, len(column)),
        "filled forward": _excess_zero_share(np.diff(ranks), len(column)),
    }


def _excess_zero_share(differences: np.ndarray, n_rows: int) -> float:
    """Return the share of rows whose difference is 0, or 0 if rounding could explain them."""
    differences = differences[np.isfinite(differences)].round(9)
    n_zeros = np.count_nonzero(differences == 0)
    if n_zeros < max(_MIN_FILLED_CELLS, _MIN_FILLED_SHARE * n_rows):
        return 0.0
    other_counts = np.unique(differences[differences != 0], return_counts=True)[1]
    if n_zeros <= _MIN_ZERO_EXCESS * other_counts.max(initial=0):
        return 0.0
    return n_zeros / n_rows


def _unit_roots(
    table: Table, completed: Completed, lag_coef: np.ndarray, steps_per_unit: float
) -> list[str]:
    """Name the variables that follow a root of the autoregression that cannot be told from 1.

    The roots are the eigenvalues of the companion matrix of ``lag_coef``, of shape (n_lags, p, p).
    These coefficients are of the reduced form, in the units of the data, so each entry of an
    eigenvector is standardised by dividing it by its variable's standard deviation.
    A variable follows a root if its standardised entry in the eigenvector is over half the largest.
    """
    roots, eigenvectors = np.linalg.eig(companion_matrix(lag_coef))
    moduli = np.abs(roots)
    threshold = max(1 - _DICKEY_FULLER_CRITICAL / steps_per_unit, _MIN_UNIT_ROOT)
    is_unit_root = moduli > threshold
    if not is_unit_root.any():
        return []

    n_variables = lag_coef.shape[1]
    std = completed.centred.sample.std[:n_variables, None]
    loadings = np.abs(eigenvectors[:n_variables, is_unit_root]) / std
    wandering = np.flatnonzero((loadings > loadings.max(axis=0) / 2).any(axis=1))
    return [
        "These wander with no fixed level, as under a unit root or a trend (the largest root is "
        f"{moduli.max():.3f}): {quoted(table.names, wandering)}. Lagged edges and their errors "
        "can then be spurious. Take differences, or pass a trend in covariates=."
    ]


def _trends(table: Table, completed: Completed, steps: np.ndarray) -> list[str]:
    """Name the residuals that have a linear trend.

    The statistic is ``|r| √n``, where r is a residual's correlation with the time, once the fixed
    effects and the controls are partialled out of the time too.
    """
    centred = completed.centred
    time = steps - steps.mean()
    if centred.fixed_effects:
        time = Absorber(centred.fixed_effects, len(steps)).centred(time[None])[0]
    controls = centred.sample.values[len(table.names) :]
    time = regressed_out(time[None], controls)[0]
    if time.std() < 1e-4 * steps.std():  # a covariate holds the time already
        return []

    z_scores = np.abs(completed.adjusted.values @ time) / time.std() / math.sqrt(len(time))
    if z_scores.max() <= _Z_THRESHOLD:
        return []
    trending = np.flatnonzero(z_scores > _Z_THRESHOLD)
    return [
        f"A trend is left in the residuals of {quoted(table.names, trending)}, and can look like "
        "a hidden cause. Pass the time, as a number, in covariates=."
    ]


def _seasons(table: Table, residuals: np.ndarray, steps: np.ndarray) -> list[str]:
    """Name the residuals whose periodogram has a peak, with its period.

    A panel's residuals are summed over its units. For white noise, each ordinate over their mean is
    about exponential, so the highest of m exceeds log(m / alpha) with probability at most alpha.
    Here m counts the ordinates of all the variables, so alpha is a family-wise level.
    """
    sums = np.array([np.bincount(steps, residual) for residual in residuals])
    fft_length = next_fast_len(_PADDING * sums.shape[1], real=True)
    first_frequency = _PADDING * _MIN_CYCLES  # an index: _PADDING ordinates for each cycle
    spectrum = rfft(sums.astype(np.float32), fft_length)[:, first_frequency:]
    periodogram = np.abs(spectrum) ** 2
    if periodogram.shape[1] < _MIN_FREQUENCIES:
        return []

    peak_heights = periodogram.max(axis=1) / (periodogram.mean(axis=1) + 1e-300)
    seasonal = np.flatnonzero(peak_heights > math.log(periodogram.size / _SEASON_ALPHA))
    if not len(seasonal):
        return []
    periods = fft_length / (first_frequency + periodogram.argmax(axis=1))
    listed = abridged(
        f"{quoted(table.names, [variable])} (every {periods[variable]:.3g} steps)"
        for variable in seasonal
    )
    return [
        f"A season is left in the residuals of {listed}, and can look like a hidden "
        "cause. Pass the month, weekday or hour, as a category, in covariates=."
    ]


def _autocorrelated_residuals(table: Table, completed: Completed, n_lags: int) -> list[str]:
    """Name the residuals with a clear autocorrelation, up to two lags beyond those fitted.

    In a single series, skipped times are closed up.
    """
    residuals = completed.adjusted.values
    panel = completed.centred.panel
    if panel is None:
        correlations = autocorrelations(residuals, n_lags + 2)
        stderr = np.full(correlations.shape, 1 / math.sqrt(residuals.shape[1]))
    else:
        correlations, stderr = panel.residual_autocorrelations(n_lags + 2)
    is_clear = np.abs(correlations) > np.maximum(_MIN_AUTOCORRELATION, _Z_THRESHOLD * stderr)
    autocorrelated = np.flatnonzero(is_clear.any(axis=1))
    if not len(autocorrelated):
        return []
    listed = quoted(table.names, autocorrelated)
    return [f"The residuals of {listed} still follow their own past. Raise lags."]
