"""Least squares on a few curves of one variable, in float32. A basis has orthonormal rows.

Logistic regression, lean enough to run thousands of times in one search.
"""

import numpy as np

from .entropy import mean_log
from .runtime import inner, kernel, part


@kernel
def take_out(values: np.ndarray, basis: np.ndarray) -> None:
    """Subtract from ``values`` their projection on ``basis``."""
    for k in range(len(basis)):
        overlap = np.float32(0)
        for i in range(len(values)):
            overlap += values[i] * basis[k, i]
        for i in range(len(values)):
            values[i] -= overlap * basis[k, i]


@kernel
def _squares(values: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(len(values)):
        total += values[i] * values[i]
    return float(total)


@kernel
def orthonormalise(rows: np.ndarray) -> None:
    """Make ``rows`` a basis. One that adds nothing, as on few values, becomes zero."""
    for k in range(len(rows)):
        take_out(rows[k], rows[:k])
        squares = _squares(rows[k])
        factor = np.float32(1 / np.sqrt(squares) if squares > 1e-6 * rows.shape[1] else 0)
        for i in range(rows.shape[1]):
            rows[k, i] *= factor


@kernel
def basis_of(drive: np.ndarray) -> np.ndarray:
    """Return a basis of a constant, the standardised ``drive``, its S shape and its bend."""
    basis = np.empty((4, len(drive)), np.float32)
    constant, line, squashed, bent = basis[0], basis[1], basis[2], basis[3]
    for i in range(len(drive)):
        bent[i] = np.sqrt(np.float32(1) + drive[i] * drive[i])
        constant[i], line[i], squashed[i] = 1, drive[i], drive[i] / bent[i]
    orthonormalise(basis)
    return basis


def share_explained(residual: np.ndarray, basis: np.ndarray) -> float:
    """Return the R², beyond chance, of a standardised ``residual`` once its tails are pulled in.

    The first row of ``basis`` is constant.
    """
    squashed = residual / np.sqrt(1 + residual * residual)
    parts = np.square(basis @ squashed)
    whole = squashed @ squashed - parts[0] + 1e-3  # so that a constant has nothing to explain
    return float(parts[1:].sum() / whole - (len(basis) - 1) / len(residual))


_MOST_STEPS = 12
_RIDGE = 0.05  # keeps the weights finite when the predictors separate the two classes
_SETTLED = 0.01  # twice the nats that one more step would gain
_ONE, _MOST_ODDS = np.float32(1), np.float32(16)  # single precision cannot tell a surer chance
_TAYLOR = tuple(np.float32(1 / np.prod(np.arange(1, k + 1) * 32.0)) for k in range(7))


@inner
def _sum_of_products(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i] * c[i]
    return float(total)


@part
def _exp(x: np.float32) -> np.float32:
    """Return the exponential, by a series that vectorises where ``exp`` would not."""
    x = x if x > -_MOST_ODDS else -_MOST_ODDS
    x = x if x < _MOST_ODDS else _MOST_ODDS
    c0, c1, c2, c3, c4, c5, c6 = _TAYLOR
    root = c0 + x * (c1 + x * (c2 + x * (c3 + x * (c4 + x * (c5 + x * c6)))))
    for _ in range(5):
        root *= root
    return root


@kernel
def fit_logistic(values: np.ndarray, target: int, weights: np.ndarray, errors: np.ndarray) -> float:
    """Fit whether row ``target`` is positive, on the rows with ``weights``, by Newton's method.

    Writes the residuals to ``errors``, and returns minus the mean log-likelihood.
    """
    n_rows, size = values.shape[1], 1
    for weight in weights:
        size += weight != 0
    design, system = np.empty((size + 2, n_rows), np.float32), np.empty((size, size + 2))
    constant, odds, spreads, size = design[0], design[size], design[size + 1], 1
    for parent in range(len(weights)):
        if weights[parent] != 0:
            for i in range(n_rows):
                design[size, i] = values[parent, i]
            size += 1
    for i in range(n_rows):
        constant[i], odds[i] = 1, 0
    for j in range(size):
        system[j, size + 1] = 0  # the coefficients, beside the Hessian and the gradient
    for _ in range(_MOST_STEPS):
        for i in range(n_rows):
            chance = _ONE / (_ONE + _exp(-odds[i]))
            errors[i], spreads[i] = (
                np.float32(values[target, i] > 0) - chance,
                chance * (_ONE - chance),
            )
        for j in range(size):
            for k in range(j + 1):
                system[j, k] = system[k, j] = _sum_of_products(design[j], design[k], spreads)
            system[j, j] += _RIDGE
            system[j, size] = (
                _sum_of_products(design[j], errors, constant) - _RIDGE * system[j, size + 1]
            )
        gain = 0.0
        for j in range(size):  # Gauss-Jordan; the Hessian is positive definite
            gain += system[j, size] ** 2 / system[j, j]
            for k in range(size):
                ratio = system[k, j] / system[j, j] * (k != j)
                for column in range(size + 1):
                    system[k, column] -= ratio * system[j, column]
        if gain < _SETTLED:
            break
        for j in range(size):
            step = system[j, size] / system[j, j]
            system[j, size + 1] += step
            for i in range(n_rows):
                odds[i] += np.float32(step) * design[j, i]
    for i in range(n_rows):
        spreads[i] = max(_ONE - abs(errors[i]), np.float32(1e-7))
    return -mean_log(spreads)
