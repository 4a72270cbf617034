"""Impulse responses: how an effect in a series carries on over later steps.

With A_1 to A_L the coefficients of the reduced-form vector autoregression, the responses are::

    Ψ_0 = I + total effects within a step        Ψ_s = A_1 Ψ_(s-1) + ... + A_L Ψ_(s-L)

where Ψ is 0 before step 0. There are p variables, and matrices are [to, from], in the units of the
data.
"""

import numpy as np

from .._data.fit import Fit, Model, Resample
from .._data.panel import has_long_units, is_panel
from .._data.table import Table
from .._numeric.graphs import reachability, same_block
from .regression import Regression, regress, slopes
from .study import Study


def lag_coefficients(study: Study) -> np.ndarray:
    """Return A_1 to A_L by regression, unpruned, shape (L, p, p). Without lags, L is 0."""
    controls = study.table.controls
    n_variables = len(study.table.names)
    if controls is None or not controls.n_lagged:
        return np.empty((0, n_variables, n_variables))
    rows = study.centred
    variable_std = rows.sample.std[:n_variables]
    control_std = rows.sample.std[n_variables:]
    coef = np.zeros((n_variables, len(controls.names)))
    coef[:, rows.kept_controls] = rows.control_coef * variable_std[:, None] / control_std
    n_lags = controls.n_lagged // n_variables
    return np.array(np.hsplit(coef[:, -controls.n_lagged :], n_lags))


def adjacency_matrices(fit: Model) -> np.ndarray:
    """Return the structural edges within a step and then at each lag, shape (L + 1, p, p)."""
    n_lags = fit.schema.n_lags
    lagged = fit.equations.control_coef[:, -n_lags * len(fit.names) :]
    return np.array([fit.graph.adjacency, *np.hsplit(lagged, n_lags)])


def _propagate(initial: np.ndarray, lag_coef: np.ndarray, n_steps: int) -> np.ndarray:
    """Run the recursion from Ψ_0 = ``initial``, and return shape (n_steps + 1, p, p).

    For boolean arrays, the sums and products are "or" and "and", so it follows paths.
    """
    steps = [initial]
    for _ in range(n_steps):
        terms = [coef @ past for coef, past in zip(lag_coef, reversed(steps), strict=False)]
        steps.append(np.sum(terms, axis=0, dtype=initial.dtype))
    return np.array(steps)


def reached_over_time(fit: Model, initial: np.ndarray, n_steps: int) -> np.ndarray:
    """Return the pairs that edges lead to at each step, shape (n_steps + 1, p, p).

    ``initial``, shape (p, p), marks the pairs at step 0. Any two variables of one block (a set that
    cannot be ordered) count as joined.
    """
    may_be_edge = (fit.graph.adjacency != 0) | same_block(fit.graph.blocks)
    within_step = reachability(may_be_edge) | np.eye(len(initial), dtype=bool)
    is_lagged_edge = adjacency_matrices(fit)[1:] != 0
    return _propagate(initial, within_step @ is_lagged_edge, n_steps)


def responses(fit: Fit | Resample, n_steps: int) -> np.ndarray:
    """Return Ψ, shape (n_steps + 1, p, p): the responses to raising a variable by 1 for one step.

    They are NaN wherever edges carry on an effect that is not identified within the step. No lag
    coefficient is pruned: a product of pruned edges would give a faint effect no sampling variance.
    """
    assert fit.total_effects is not None  # a series always has them
    initial = fit.total_effects + np.eye(len(fit.names))
    values = _propagate(np.nan_to_num(initial), fit.equations.lag_coef, n_steps)
    is_unknown = reached_over_time(fit, np.isnan(initial), n_steps)
    return np.where(is_unknown, np.nan, values)


def scaled_responses(fit: Fit | Resample, n_steps: int, cumulative: bool, shock: str) -> np.ndarray:
    """Return `responses`, summed over the steps if ``cumulative``.

    With ``shock="sd"``, they answer a shock of one std of the variable's disturbance. That moves
    variable j itself by ``std_j · √(1 - R²_j) · inv(I - B)[j, j]``, for the known edges B.
    """
    values = responses(fit, n_steps)
    if shock == "sd":
        std = fit.moments.std[: len(fit.names)]
        standardised_coef = fit.graph.known_weights() * std / std[:, None]
        # Through a loop, a shock comes back to its own variable within the step.
        feedback = np.linalg.inv(np.eye(len(std)) - standardised_coef).diagonal()
        values = values * std * np.sqrt(1 - fit.equations.r_squared) * feedback
    return values.cumsum(axis=0) if cumulative else values


def answers_from_responses(fit: Model, table: Table) -> bool:
    """Return whether later effects come from `later_effect`, and not from a local projection.

    In a panel, a local projection has Nickell's bias. But units whose slopes differ, and that are
    long enough to be fitted one by one, share no responses.
    """
    if not is_panel(table):
        return False
    assert table.groups is not None
    return not (fit.equations.slopes_differ and has_long_units(table.groups))


def later_effect(
    study: Study, regressors: list[int], instruments: list[int] | None, outcome: int, lag: int
) -> tuple[Regression, float]:
    """Estimate the effect of the first regressor on an outcome ``lag`` steps later, in a panel.

    It is ``Σ_j Φ[outcome, j] · τ_j``, where Φ holds the responses of the reduced form, and τ the
    effects within a step. So it is the local projection, with the later outcome replaced by its
    forecast. The standard error allows for the errors of both Φ and τ, by the delta method.

    Returns
    -------
    fitted : Regression
    curvature : float
        Of the effect's score statistic, which makes its interval asymmetric.

    Raises
    ------
    LinAlgError
        If the regressors are collinear, or the rows too few.
    """
    rows = study.centred
    if rows.panel is None:
        raise np.linalg.LinAlgError("The rows have no lags that vary within a unit.")
    n_variables = rows.n_variables
    std = rows.sample.std
    cause = regressors[0]
    standardised = slopes(rows.sample.correlation, regressors, instruments)[0]
    within_step = (standardised * std / std[cause])[:n_variables]

    forecast = np.zeros(len(std))
    forecast[:n_variables] = rows.panel.forecast(outcome, lag)
    # The cause moves no instrument, though each goes with it, and has later effects of its own.
    excluded = [column for column in instruments or [] if column not in regressors]
    forecast[excluded] = 0
    within_step[[column for column in excluded if column < n_variables]] = 0
    gradient = rows.panel.forecast_gradient(outcome, lag, within_step)
    first_slope = np.eye(1, len(regressors))
    fitted = regress(rows, forecast, regressors, instruments, first_slope, gradient[None])
    return fitted, rows.panel.forecast_curvature(outcome, lag, within_step, fitted.stderr[0])
