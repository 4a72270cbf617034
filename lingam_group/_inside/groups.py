"""Which components belong together, and how precisely each is known."""

import math

import numpy as np

from .._numeric.gaussianity import looks_gaussian
from .._numeric.graphs import component_labels
from .unmix import Unmixed

_LEVEL = 0.01
_LEVEL_FOR_TWO = 0.05  # the pair is known to be tied, so a pass must be more convincing
# What misfit may leave between two independent components: nats, and a share of the block's tie.
_SLIGHT = 0.007
_SHARE_LEFT = {False: 0.08, True: 0.3}


def group_components(unmixed: Unmixed, has_misfit: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each component's group, and whether it is one of several that look Gaussian."""
    size = len(unmixed.components)
    level = _LEVEL_FOR_TWO if size == 2 else _LEVEL / (size - 1) / max(size / 10, 1)
    is_linked = unmixed.after.surprise > -math.log(level)
    strongest = unmixed.before.dependence.max()
    # In a larger block the strongest tie may lie elsewhere, and says little of this pair.
    tolerance = _SHARE_LEFT[has_misfit] * strongest
    if size > 2:
        tolerance = min(tolerance, 2 * _SLIGHT) if has_misfit else 0
    is_linked &= unmixed.after.dependence > tolerance
    # Any rotation of two Gaussian components is as good as another.
    is_gaussian = looks_gaussian(unmixed.components) & ~is_linked.any(axis=1)
    is_gaussian &= is_gaussian.sum() > 1
    return component_labels(is_linked | np.outer(is_gaussian, is_gaussian)), is_gaussian


def fisher_information(components: np.ndarray) -> np.ndarray:
    """Return each component's Fisher information for location, which is 1 if it is Gaussian.

    The score function is fitted on a few smooth features, so this errs low.
    """
    information = np.empty(len(components))
    for index, u in enumerate(components.astype(float)):
        bell, narrow = np.exp(-0.5 * u * u), np.exp(-2 * u * u)
        features = np.array([u, bell, u * bell, narrow, u * narrow])
        slopes = [
            u * 0 + 1,
            -u * bell,
            (1 - u * u) * bell,
            -4 * u * narrow,
            (1 - 4 * u * u) * narrow,
        ]
        mean_slopes = np.mean(slopes, axis=1)
        covariance = np.cov(features) + 1e-4 * np.eye(5)
        information[index] = mean_slopes @ np.linalg.solve(covariance, mean_slopes)
    return np.maximum(information, 1.0)


def rotation_variances(components: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the variance of how much of each component has leaked into each other one."""
    information = fisher_information(components)
    contrast = np.maximum(np.add.outer(information, information) - 2, 0.02)
    variances = (1 / contrast + 0.25) / components.shape[1]
    return np.where(labels[:, None] == labels, 0, variances)
