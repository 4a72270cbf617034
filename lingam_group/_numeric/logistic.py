"""Logistic regression on one predictor, lean enough to run thousands of times in one search."""

import math

import numpy as np

from .jit import kernel

_MOST_STEPS = 12
_RIDGE = 0.05  # keeps the slope finite when the predictor separates the two classes


@kernel
def fit_logistic(outcome: np.ndarray, predictor: np.ndarray, chances: np.ndarray) -> float:
    """Write each row's chance of a positive ``outcome``; return minus the mean log-likelihood."""
    level = slope = 0.0
    for _ in range(_MOST_STEPS):
        miss, moment = 0.0, -_RIDGE * slope
        weight, first, second = _RIDGE, 0.0, _RIDGE
        for i in range(len(outcome)):
            x = predictor[i]
            chances[i] = 1 / (1 + math.exp(np.float32(-level - slope * x)))
            error, spread = (outcome[i] > 0) - chances[i], chances[i] * (1 - chances[i])
            miss, moment = miss + error, moment + error * x
            weight, first, second = weight + spread, first + spread * x, second + spread * x * x
        tilt = (moment - first * miss / weight) / (second - first * first / weight)
        rise = (miss - first * tilt) / weight
        if rise * miss + tilt * moment < 0.01:
            break
        level, slope = level + rise, slope + tilt
    total = 0.0
    for i in range(len(outcome)):
        total -= math.log(max(chances[i] if outcome[i] > 0 else 1 - chances[i], 1e-7))
    return total / len(outcome)
