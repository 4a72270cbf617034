"""The number of lags of a series or a panel, by an information criterion.

Notation: p variables. n is the number of rows, less the degrees of freedom of the fixed effects.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .centring import Centred, complete
from .panel import is_panel
from .reading import lagged
from .table import Table

LAG_CRITERIA = "bic", "aic", "hqic", "fpe"


class _LagTest(NamedTuple):
    """The evidence for one lag, given those before it and the covariates."""

    deviance: float  # the fall in n log det(residual covariance), if the lag is added
    max_t_squared: float  # of its coefficients
    n_rows: int  # n
    n_before: int  # regressors of an equation without the lag
    n_after: int  # and with it


def choose_lags(table: Table, max_lags: int, criterion: str) -> int:
    """Return how many lags a table that has none yet should get, from 1 to ``max_lags``.

    The number that is chosen minimises n log det(residual covariance) + p · penalty.

    A criterion charges for all p² coefficients of a lag, and so misses a lag that has few. BIC
    therefore also keeps a lag with a single coefficient whose t² exceeds log n + 4 log p + 2. Such
    a coefficient pays for itself, and for being chosen among p².
    """
    n_variables = len(table.names)
    costs = [0.0]
    last_strong_lag = 1
    for lag, test in enumerate(_test_lags(table, max_lags), 2):
        price = _penalty(criterion, test.n_rows, test.n_after)
        price -= _penalty(criterion, test.n_rows, test.n_before)
        costs.append(costs[-1] + n_variables * price - test.deviance)
        threshold = math.log(test.n_rows) + 4 * math.log(n_variables) + 2
        if criterion == "bic" and test.max_t_squared > threshold:
            last_strong_lag = lag
    return max(int(np.argmin(costs)) + 1, last_strong_lag)


def _test_lags(table: Table, max_lags: int) -> Iterator[_LagTest]:
    """Test each lag from 2 to ``max_lags``.

    A series is tested on the rows that have all their lags. In a panel that would cost each unit
    several of its few steps, and the correction depends on the number of lags. So each lag is
    tested in the corrected fit that ends with it.
    """
    longest = lagged(table, max_lags)
    common = complete(longest).centred
    for lag in range(2, max_lags + 1):
        if lag < max_lags and is_panel(longest):
            shorter = lagged(table, lag)
            yield _test_lag(shorter, complete(shorter).centred, lag)
        else:
            yield _test_lag(longest, common, lag)


def _test_lag(table: Table, centred: Centred, lag: int) -> _LagTest:
    """Test one lag. In a panel, the statistics are divided by its design effect."""
    assert table.controls is not None
    n_covariates = len(table.controls.names) - table.controls.n_lagged
    # This is at most 0 for a covariate.
    control_lags = (centred.kept_controls - n_covariates) // centred.n_variables + 1
    before = np.flatnonzero(control_lags < lag)
    after = np.flatnonzero(control_lags <= lag)
    n_rows = centred.sample.n_rows - centred.n_absorbed
    log_determinant_before, _ = _fit_autoregression(centred, before, n_rows)
    log_determinant_after, t_squared = _fit_autoregression(centred, after, n_rows)

    design_effect = 1.0 if centred.panel is None else centred.panel.design_effect(lag)
    deviance = n_rows * (log_determinant_before - log_determinant_after) / design_effect
    max_t_squared = t_squared[len(before) :].max(initial=0) / design_effect
    return _LagTest(deviance, max_t_squared, n_rows, len(before), len(after))


def _fit_autoregression(
    centred: Centred, controls: np.ndarray, n_rows: int
) -> tuple[float, np.ndarray]:
    """Regress every variable on some ``controls``, which are numbered from 0.

    Returns the log determinant of the residuals' covariance, and the squared t statistic of each
    coefficient, shape (len(controls), n_variables).
    """
    n_variables = centred.n_variables
    correlation = centred.sample.correlation
    columns = n_variables + controls
    inverse = np.linalg.inv(correlation[np.ix_(columns, columns)])
    cross_correlation = correlation[columns, :n_variables]
    coef = inverse @ cross_correlation
    residual_covariance = correlation[:n_variables, :n_variables] - cross_correlation.T @ coef

    dof = n_rows - len(controls)
    t_squared = dof * coef**2 / np.outer(inverse.diagonal(), residual_covariance.diagonal())
    _, log_determinant = np.linalg.slogdet(residual_covariance)
    return log_determinant, t_squared


def _penalty(criterion: str, n_rows: int, n_regressors: int) -> float:
    """Return what one equation adds to minus twice the log-likelihood, under a criterion.

    For n rows and k regressors it is k log n (BIC), 2k (AIC), 2k log log n (Hannan-Quinn), or
    n log((n + k) / (n - k)) (final prediction error).
    """
    if criterion == "fpe":
        return n_rows * math.log((n_rows + n_regressors) / max(n_rows - n_regressors, 1))
    prices = {"bic": math.log(n_rows), "aic": 2, "hqic": 2 * math.log(math.log(n_rows))}
    return prices[criterion] * n_regressors
