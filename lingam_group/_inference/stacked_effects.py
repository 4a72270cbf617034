"""All the effects of one cause with their intervals, for the table of a wide fit.

A table of 400 variables has some 300,000 regressions, and calling `regress` costs far more than the
arithmetic of each. So where the rows are independent and complete, they are run here in one loop.
The adjustment sets are those of `Identification`, and the results are tested against
`Effects.answer`. What needs more than the classical and HC2 errors is left NaN, for that to answer.

Notation: n rows, p variables, m columns (the variables and then the controls), r regressors and k
outcomes. Values are standardised.
"""

import math

import numpy as np

from .._data.centring import Centred
from .._data.dependent_rows import SERIAL_Z
from .._numeric.graphs import submatrix
from .._numeric.runtime import allocating_kernel, inner_kernel
from .._numeric.sample import cholesky_and_inverse
from .answer import Effects
from .identification import Identification
from .regression import half_widths
from .standard_errors import _can_use_exact_dof, hc2
from .study import Study

# The level at which the widths of intervals are compared.
_COMPARISON_LEVEL = 0.95
# A regressor with less of its variance left, or a row with less of its noise, is a special case.
_TOLERANCE = 1e-6


def can_stack(effects: Effects, study: Study, cause: int) -> bool:
    """Return whether the cause's effects are all adjusted regressions on plain rows."""
    rows = study.centred
    has_design = bool(rows.fixed_effects) or rows.clusters is not None or study.table.has_gaps
    identification = effects.identification
    is_instrumented = identification.instrumented(cause) is not None
    is_adjusted = identification.can_adjust(cause) and not is_instrumented
    return is_adjusted and not has_design and not effects.has_scales


def stacked_effects(
    identification: Identification, rows: Centred, cause: int, level: float
) -> np.ndarray:
    """Return each effect's value, standard error and two interval ends; shape (p, 4)."""
    is_adjusted, is_zero = identification.adjustments(cause)
    is_estimated = ~is_zero
    is_estimated[cause] = False
    numbers = np.zeros((len(is_zero), 4))
    numbers[is_estimated] = _regress(rows, cause, is_adjusted, is_estimated, level)
    for is_adjusted, applies in identification.other_adjustments(cause):
        if applies.any():
            _, _, low, high = _regress(rows, cause, is_adjusted, applies, level).T
            numbers[applies, 2] = np.minimum(numbers[applies, 2], low)
            numbers[applies, 3] = np.maximum(numbers[applies, 3], high)
    std = rows.sample.std
    return numbers * std[: len(is_zero), None] / std[cause]


def _regress(
    rows: Centred, cause: int, is_adjusted: np.ndarray, is_outcome: np.ndarray, level: float
) -> np.ndarray:
    """Return the value, standard error and interval of the cause's slopes, shape (k, 4).

    ``is_adjusted`` is as in `OtherAdjustments`, and ``is_outcome`` has shape (p,).
    """
    n = rows.sample.n_rows
    outcomes = np.flatnonzero(is_outcome)
    if is_adjusted.ndim == 1:
        regressors = [*np.flatnonzero(is_adjusted), *rows.controls, cause]
        n_regressors = np.full(len(outcomes), len(regressors))
        results = _regress_on_one_set(rows, regressors, outcomes)
    else:
        is_control = np.ones((len(outcomes), len(rows.controls)), bool)
        is_held = np.hstack([is_adjusted[outcomes], is_control])
        n_regressors = is_held.sum(axis=1) + 1
        sizes = range(n_regressors.max(initial=0) + 1)
        is_exact = np.array([_can_use_exact_dof(1, size + 1, n) for size in sizes])
        results = np.full((len(outcomes), 5), np.nan)
        values = np.ascontiguousarray(rows.sample.values)
        _regress_each(values, rows.sample.correlation, cause, is_held, outcomes, is_exact, results)
    coef, unit_variance, robust_variance, robust_dof, autocorrelation = results.T

    dof = np.where(n_regressors < n - 1, n - 1.0 - n_regressors, np.nan)
    stderr = np.sqrt([unit_variance / dof, robust_variance])
    # There are few distinct classical dof, and a quantile of Student's t is slow to find.
    distinct, which = np.unique(dof, return_inverse=True)

    def widths(at_level: float) -> np.ndarray:
        classical = half_widths(np.ones(1), distinct, at_level)[which] * stderr[0]
        return np.array([classical, half_widths(stderr[1], robust_dof, at_level)])

    compared = widths(_COMPARISON_LEVEL)
    chosen = compared.argmax(axis=0)
    half_width = chosen.choose(compared if level == _COMPARISON_LEVEL else widths(level))
    half_width[np.abs(autocorrelation) * math.sqrt(n) >= SERIAL_Z] = np.nan
    return np.column_stack([coef, chosen.choose(stderr), coef - half_width, coef + half_width])


def _regress_on_one_set(rows: Centred, regressors: list[int], outcomes: np.ndarray) -> np.ndarray:
    """Do as `_regress_each` does, for outcomes that share their regressors. The cause is last."""
    sample = rows.sample
    try:
        _, whitening = cholesky_and_inverse(submatrix(sample.correlation, regressors))
    except np.linalg.LinAlgError:
        return np.full((len(outcomes), 5), np.nan)
    root_n = math.sqrt(sample.n_rows)
    basis = whitening / root_n @ sample.values[regressors]
    loadings = sample.correlation[outcomes][:, regressors] @ whitening.T * root_n
    residuals = sample.values[outcomes] - loadings @ basis
    squares = np.square(residuals)
    sums_of_squares = squares.sum(axis=1)
    # With residuals of 1, the scores are the rows' weights in HC2, which all outcomes share.
    coordinates = whitening.T[-1:] / root_n
    robust = hc2(np.ones(sample.n_rows), basis, coordinates, rows.row_leverage)
    return np.column_stack(
        [
            loadings @ coordinates[0],
            sums_of_squares * np.square(coordinates).sum(),
            squares @ np.square(robust.scores[0]),
            np.full(len(outcomes), robust.dof[0]),
            np.einsum("ij,ij->i", residuals[:, 1:], residuals[:, :-1]) / sums_of_squares,
        ]
    )


@allocating_kernel
def _regress_each(
    values: np.ndarray,
    correlation: np.ndarray,
    cause: int,
    is_held: np.ndarray,
    outcomes: np.ndarray,
    is_exact: np.ndarray,
    results: np.ndarray,
) -> None:
    """Regress each outcome on its own set of columns and the cause, with the formulas of `hc2`.

    The Cholesky factor L of the regressors' and the outcome's correlations orthonormalises them in
    turn. With the cause last among the regressors, its influence is the last vector of that basis.

    Parameters
    ----------
    values : ndarray of shape (m, n)
    correlation : ndarray of shape (m, m)
    cause : int
    is_held : ndarray of shape (k, m)
    outcomes : ndarray of shape (k,)
    is_exact : ndarray of shape (most regressors + 1,)
        Whether a regression with so many regressors gets exact degrees of freedom.
    results : ndarray of shape (k, 5)
        Receives the slope, its classical variance times the dof, its HC2 variance and dof, and the
        residuals' autocorrelation. The row of a special case is left as it was.
    """
    n = values.shape[1]
    width = len(is_exact)
    columns = np.empty(width, np.int64)
    factor = np.empty((width, width))
    basis = np.empty((width, n))  # each vector has a mean square of 1; the last is the residual
    hat = np.empty(n)
    weights = np.empty(n)
    for index in range(len(outcomes)):
        r = 0
        for column in range(is_held.shape[1]):
            if is_held[index, column]:
                columns[r] = column
                r += 1
        columns[r] = cause
        r += 1
        columns[r] = outcomes[index]
        if not _orthonormalise(values, correlation, columns[: r + 1], factor, basis):
            continue

        for row in range(n):
            hat[row] = 1 / n
        for vector in range(r):
            for row in range(n):
                hat[row] += basis[vector, row] * basis[vector, row] / n
        variance = diagonal_sum = along_influence = 0.0
        n_saturated = 0
        for row in range(n):
            direction = basis[r - 1, row] * basis[r - 1, row] / n
            one_minus_hat = 1 - hat[row]
            weight = direction / one_minus_hat
            counted_hat = hat[row] if is_exact[r] else direction
            weights[row] = weight
            n_saturated += one_minus_hat <= _TOLERANCE
            variance += weight * basis[r, row] * basis[r, row]
            diagonal_sum += direction * direction - weight * weight * counted_hat * counted_hat
            along_influence += weight * direction
        if n_saturated:
            continue
        pair_sum = _squared_hat_sum(weights, basis[:r]) if is_exact[r] else along_influence**2
        lagged = 0.0
        for row in range(n - 1):
            lagged += basis[r, row] * basis[r, row + 1]

        noise_ratio = (factor[r, r] / factor[r - 1, r - 1]) ** 2
        results[index, 0] = factor[r, r - 1] / factor[r - 1, r - 1]
        results[index, 1] = noise_ratio
        results[index, 2] = noise_ratio * variance / n
        results[index, 3] = max(1 / (diagonal_sum + pair_sum), 1.0)  # as tr(W) is 1
        results[index, 4] = lagged / n


@inner_kernel
def _orthonormalise(
    values: np.ndarray,
    correlation: np.ndarray,
    columns: np.ndarray,
    factor: np.ndarray,
    basis: np.ndarray,
) -> bool:
    """Fill ``factor`` with L and ``basis`` with ``inv(L) @ values[columns]``; False if singular."""
    for i in range(len(columns)):
        vector = basis[i]
        source = values[columns[i]]
        for row in range(len(vector)):
            vector[row] = source[row]
        remaining = 1.0
        for j in range(i):
            entry = correlation[columns[i], columns[j]]
            for earlier in range(j):
                entry -= factor[i, earlier] * factor[j, earlier]
            entry /= factor[j, j]
            factor[i, j] = entry
            remaining -= entry * entry
            other = basis[j]
            for row in range(len(vector)):
                vector[row] -= entry * other[row]
        if remaining < _TOLERANCE:
            return False
        factor[i, i] = math.sqrt(remaining)
        scale = 1 / factor[i, i]
        for row in range(len(vector)):
            vector[row] *= scale
    return True


@inner_kernel
def _squared_hat_sum(weights: np.ndarray, basis: np.ndarray) -> float:
    """Return ``Σ_ij w_i w_j H_ij²``, where n H is 1 plus ``basis.T @ basis``, of shape (n, n)."""
    n = len(weights)
    constant = 0.0
    for row in range(n):
        constant += weights[row]
    total = constant * constant
    for i in range(len(basis)):
        with_constant = 0.0
        for row in range(n):
            with_constant += weights[row] * basis[i, row]
        total += 2 * with_constant * with_constant
        for j in range(i + 1):
            product = 0.0
            for row in range(n):
                product += weights[row] * basis[i, row] * basis[j, row]
            total += (1 + (i != j)) * product * product
    return total / (n * n)
