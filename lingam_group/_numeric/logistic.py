"""Logistic regression, lean enough to run thousands of times in one search."""

import math

import numpy as np

from .jit import inner, kernel

_MOST_STEPS = 12
_RIDGE = 0.05  # keeps the weights finite when the predictors separate the two classes
_SETTLED = 0.01  # twice the nats that one more step would gain


@inner
def _sum_of_products(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i] * c[i]
    return total


@kernel
def fit_logistic(values: np.ndarray, target: int, weights: np.ndarray, errors: np.ndarray) -> float:
    """Fit whether row ``target`` is positive, on the rows with ``weights``, by Newton's method.

    Writes the residuals to ``errors``, and returns minus the mean log-likelihood.
    """
    n_rows, size = values.shape[1], 1
    for weight in weights:
        size += weight != 0
    design, system = np.empty((size + 2, n_rows), np.float32), np.empty((size, size + 2))
    one, odds, spreads, size = design[0], design[size], design[size + 1], 1
    for parent in range(len(weights)):
        if weights[parent] != 0:
            for i in range(n_rows):
                design[size, i] = values[parent, i]
            size += 1
    for i in range(n_rows):
        one[i], odds[i] = 1, 0
    for j in range(size):
        system[j, size + 1] = 0  # the coefficients, beside the Hessian and the gradient
    for _ in range(_MOST_STEPS):
        for i in range(n_rows):
            chance = 1 / (1 + math.exp(-odds[i]))
            errors[i], spreads[i] = (values[target, i] > 0) - chance, chance * (1 - chance)
        for j in range(size):
            for k in range(j + 1):
                system[j, k] = system[k, j] = _sum_of_products(design[j], design[k], spreads)
            system[j, j] += _RIDGE
            system[j, size] = (
                _sum_of_products(design[j], errors, one) - _RIDGE * system[j, size + 1]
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
    total = 0.0
    for i in range(n_rows):
        total -= math.log(max(1 - abs(errors[i]), 1e-7))
    return total / n_rows
