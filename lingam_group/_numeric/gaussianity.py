"""Whether a variable could be Gaussian, in which case it shows no direction."""

import math

import numpy as np

_GAUSSIAN_BELOW = 9.21  # chi-square with 2 degrees, exceeded by 1% of Gaussian samples


def looks_gaussian(values: np.ndarray) -> np.ndarray:
    """Test an odd and an even bounded feature of each standardised row."""
    bell = np.exp(-0.5 * np.minimum(values**2, 100))
    odd = (values * bell).mean(axis=1) ** 2 / (1 / math.sqrt(27) - 1 / 8)
    even = (bell.mean(axis=1) - math.sqrt(0.5)) ** 2 / (1 / math.sqrt(3) - 9 / 16)
    return values.shape[1] * (odd + even) < _GAUSSIAN_BELOW
