"""Logistic regression, lean enough to run thousands of times in one search."""

import numpy as np
from scipy.special import expit

_MOST_STEPS = 12
_RIDGE = 0.05  # keeps the weights finite when the predictors separate the two classes


def logistic_odds(outcome: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """Return each row's fitted log odds of a boolean ``outcome``, by Newton's method."""
    design = np.vstack([np.ones(len(outcome)), predictors])
    weights, ridge = np.zeros(len(design)), _RIDGE * np.eye(len(design))
    for _ in range(_MOST_STEPS):
        chance = expit(weights @ design)
        gradient = design @ (outcome - chance) - _RIDGE * weights
        step = np.linalg.solve((design * (chance * (1 - chance))) @ design.T + ridge, gradient)
        weights += step
        if step @ gradient < 0.01:
            break
    return weights @ design
