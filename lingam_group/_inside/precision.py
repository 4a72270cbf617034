"""Sharpening the components by maximum likelihood, and how precisely each is then known."""

import numpy as np

_N_STEPS = 3
_LEAST_CONTRAST = 0.03  # two nearly Gaussian components hardly fix their rotation
_LARGEST_STEP = 0.05


def _score_functions(components: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit each component's score, minus its log density's slope, on a few smooth features.

    Returns the scores and the Fisher informations, which are 1 for a Gaussian and err low.
    """
    scores, information = np.empty(components.shape), np.empty(len(components))
    for index, u in enumerate(components):
        square = u * u
        bell, root = np.exp(-0.5 * np.minimum(square, 50)), np.sqrt(0.1 + square)
        narrow = np.square(np.square(bell))
        features = np.array([u, bell, u * bell, narrow, u * narrow, u / root])
        slopes = [-u * bell, (1 - square) * bell, -4 * u * narrow, (1 - 4 * square) * narrow]
        mean_slopes = np.array([1, *np.mean(slopes, axis=1), (0.1 / root**3).mean()])
        features -= features.mean(axis=1, keepdims=True)
        ridge = np.diag([0, 1, 1, 1, 1, 1]) * (1e-4 + 1 / len(u))
        weights = np.linalg.solve(features @ features.T / len(u) + ridge, mean_slopes)
        scores[index], information[index] = weights @ features, weights @ mean_slopes
    return scores, np.maximum(information, 1.0)


def sharpen(components: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take Newton steps on the likelihood, without forcing the components to be uncorrelated.

    Returns the matrix that maps them to the new ones, and the variance of the share of each
    [receiver, giver] component that is still in another.
    """
    size, n_rows = components.shape
    components, matrix = components.astype(float), np.eye(size)
    is_apart = labels[:, None] != labels
    for _ in range(_N_STEPS):
        scores, information = _score_functions(components)
        gradient = scores @ components.T / n_rows
        contrast = np.maximum(np.outer(information, information) - 1, _LEAST_CONTRAST)
        leaks = (information * gradient - gradient.T) / contrast
        step = np.eye(size) - np.clip(leaks, -_LARGEST_STEP, _LARGEST_STEP) * is_apart
        components = step @ components
        scales = components.std(axis=1, keepdims=True)
        components, matrix = components / scales, step @ matrix / scales
    return matrix, information / contrast / n_rows * is_apart


def rotation_variances(components: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return those variances for components that were only rotated."""
    information = _score_functions(components.astype(float))[1]
    contrast = np.maximum(np.add.outer(information, information) - 2, _LEAST_CONTRAST)
    return (1 / contrast + 0.25) / components.shape[1] * (labels[:, None] != labels)
