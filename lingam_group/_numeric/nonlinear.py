"""Two small nonlinear regressions in float32, fast enough to run thousands of times in a search.

The first is least squares on a few fixed curves of one predictor. The curves are held as a
*basis*: a float32 array of shape (n_functions, n_rows) whose rows are orthonormal or zero, so that
a regression is a projection. The second is logistic regression, for a variable with two values.
"""

import math

import numpy as np

from .entropy import mean_log
from .runtime import allocating_kernel, inline_kernel, inner_kernel, kernel

_MIN_MEAN_SQUARE = 1e-6  # a function with a smaller residual adds nothing to a basis

_MAX_NEWTON_STEPS = 12  # of a logistic regression
_RIDGE = 0.05  # keeps the coefficients finite when the predictors separate the two classes
_TOLERANCE = 0.01  # on the squared Newton decrement: twice the nats that one more step would gain
_MAX_LOG_ODDS = np.float32(16)  # float32 cannot tell a higher probability from 1
_MIN_PROBABILITY = np.float32(1e-7)  # keeps the log-likelihood of each row finite
_ONE = np.float32(1)  # a plain 1 would promote float32 arithmetic to float64
# The Taylor coefficients of exp(x / 32), up to the sixth power of x.
_TAYLOR = tuple(np.float32(1 / (math.factorial(k) * 32**k)) for k in range(7))


@kernel
def project_out(values: np.ndarray, basis: np.ndarray) -> None:
    """Replace ``values``, float32 of shape (n_rows,), by its residual on ``basis``."""
    for k in range(len(basis)):
        coef = np.float32(0)
        for i in range(len(values)):
            coef += values[i] * basis[k, i]
        for i in range(len(values)):
            values[i] -= coef * basis[k, i]


@kernel
def _sum_of_squares(values: np.ndarray) -> float:
    """Return Σ values² of a float32 vector."""
    total = np.float32(0)
    for i in range(len(values)):
        total += values[i] * values[i]
    return float(total)


@kernel
def orthonormalise(functions: np.ndarray) -> None:
    """Turn ``functions``, float32 of shape (n_functions, n_rows), into a basis by Gram-Schmidt.

    This works in place. A function that is a combination of earlier ones becomes zero, as happens
    to the curves of a predictor with few distinct values.
    """
    n_rows = functions.shape[1]
    for k in range(len(functions)):
        project_out(functions[k], functions[:k])
        squared_norm = _sum_of_squares(functions[k])
        is_independent = squared_norm > _MIN_MEAN_SQUARE * n_rows
        inverse_norm = np.float32(1 / np.sqrt(squared_norm) if is_independent else 0)
        for i in range(n_rows):
            functions[k, i] *= inverse_norm


@allocating_kernel
def curve_basis(x: np.ndarray) -> np.ndarray:
    """Return the basis of 1, x, x / √(1 + x²) and √(1 + x²), orthonormalised in that order.

    The third function is an S shape, and the fourth a U shape. ``x`` is standardised, float32 and
    of shape (n_rows,). The basis has shape (4, n_rows).
    """
    basis = np.empty((4, len(x)), np.float32)
    constant = basis[0]
    linear = basis[1]
    s_shape = basis[2]
    u_shape = basis[3]
    for i in range(len(x)):
        u_shape[i] = np.sqrt(_ONE + x[i] * x[i])
        value = x[i]
        ratio = value / u_shape[i]
        constant[i] = 1
        linear[i] = value
        s_shape[i] = ratio
    orthonormalise(basis)
    return basis


@allocating_kernel
def excess_r_squared(residual: np.ndarray, basis: np.ndarray) -> float:
    """Return the R² of a bounded residual on ``basis``, less its expectation under independence.

    ``residual`` is standardised float32, of shape (n_rows,). It is bounded as r / √(1 + r²), so
    its tails do not decide the result. The first row of ``basis`` must be constant. The expectation
    is taken as (n_functions - 1) / n_rows.
    """
    bounded = np.empty(len(residual), np.float32)
    for i in range(len(residual)):
        bounded[i] = residual[i] / np.sqrt(_ONE + residual[i] * residual[i])
    project_out(bounded, basis[:1])
    total = _sum_of_squares(bounded)
    project_out(bounded, basis[1:])
    explained = total - _sum_of_squares(bounded)
    null_expectation = (len(basis) - 1) / len(residual)
    # The addend leaves a constant nothing to explain.
    return explained / (total + 1e-3) - null_expectation


@inner_kernel
def _weighted_dot(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """Return Σ x · y · weights, for three float32 vectors of one length."""
    total = np.float32(0)
    for i in range(len(x)):
        total += x[i] * y[i] * weights[i]
    return float(total)


@inline_kernel
def _clipped_exp(x: np.float32) -> np.float32:
    """Return exp(x), with x clipped to ±16, by a series that vectorises, unlike ``exp``.

    A short Taylor series gives exp(x / 32), which is then squared five times.
    """
    x = x if x > -_MAX_LOG_ODDS else -_MAX_LOG_ODDS
    x = x if x < _MAX_LOG_ODDS else _MAX_LOG_ODDS
    c0, c1, c2, c3, c4, c5, c6 = _TAYLOR
    power = c0 + x * (c1 + x * (c2 + x * (c3 + x * (c4 + x * (c5 + x * c6)))))
    for _ in range(5):
        power *= power
    return power


@inline_kernel
def _diagonalise(system: np.ndarray, n_terms: int) -> float:
    """Reduce H to a diagonal in the system [H | g] by Gauss-Jordan, and return g' inv(H) g.

    H is ``system[:, :n_terms]`` and g is the next column. H is positive definite, so no pivoting
    is needed. Afterwards entry j of the solution is ``system[j, n_terms] / system[j, j]``.
    """
    squared_decrement = 0.0
    for j in range(n_terms):
        squared_decrement += system[j, n_terms] ** 2 / system[j, j]
        for k in range(n_terms):
            ratio = system[k, j] / system[j, j] * (k != j)  # row j itself stays as it is
            for column in range(n_terms + 1):
                system[k, column] -= ratio * system[j, column]
    return squared_decrement


@allocating_kernel
def fit_logistic(
    values: np.ndarray, target: int, is_predictor: np.ndarray, residual: np.ndarray
) -> float:
    """Fit a logistic regression with an intercept and a small ridge penalty, by Newton's method.

    With design X, outcome y and fitted probabilities p, each step solves H step = g, where
    H = X' diag(p (1 - p)) X + λ I and g = X' (y - p) - λ coef.

    Parameters
    ----------
    values : float32 array of shape (n_variables, n_rows)
        The centred variables.
    target : int
        The outcome y is whether this variable is positive.
    is_predictor : array of shape (n_variables,)
        Nonzero for the variables that are predictors. The sizes of its entries do not matter.
    residual : float32 array of shape (n_rows,)
        Receives y - p.

    Returns
    -------
    float
        Minus the mean log-likelihood, without the penalty.
    """
    n_rows = values.shape[1]
    n_predictors = 0
    for entry in is_predictor:
        n_predictors += entry != 0

    # Two allocations serve all arrays. The design has two spare rows, and the system is
    # [H | g | coef].
    design = np.empty((n_predictors + 3, n_rows), np.float32)
    ones = design[0]
    log_odds = design[n_predictors + 1]
    variances = design[n_predictors + 2]
    system = np.empty((n_predictors + 1, n_predictors + 3))

    n_terms = 1  # the intercept
    for variable in range(len(is_predictor)):
        if is_predictor[variable] != 0:
            for i in range(n_rows):
                design[n_terms, i] = values[variable, i]
            n_terms += 1
    gradient_column = n_terms
    coef_column = n_terms + 1
    for i in range(n_rows):
        ones[i] = 1
        log_odds[i] = 0
    for j in range(n_terms):
        system[j, coef_column] = 0

    for _ in range(_MAX_NEWTON_STEPS):
        for i in range(n_rows):
            probability = _ONE / (_ONE + _clipped_exp(-log_odds[i]))
            residual[i] = np.float32(values[target, i] > 0) - probability
            variances[i] = probability * (_ONE - probability)
        for j in range(n_terms):
            for k in range(j + 1):
                system[j, k] = system[k, j] = _weighted_dot(design[j], design[k], variances)
            system[j, j] += _RIDGE
            score = _weighted_dot(design[j], residual, ones)
            system[j, gradient_column] = score - _RIDGE * system[j, coef_column]
        squared_decrement = _diagonalise(system, n_terms)
        if squared_decrement < _TOLERANCE:
            break
        for j in range(n_terms):
            step = system[j, gradient_column] / system[j, j]
            system[j, coef_column] += step
            for i in range(n_rows):
                log_odds[i] += np.float32(step) * design[j, i]

    likelihoods = variances  # the variances are no longer needed
    for i in range(n_rows):
        likelihoods[i] = max(_ONE - abs(residual[i]), _MIN_PROBABILITY)
    return -mean_log(likelihoods)
