"""The rotation of two uncorrelated variables that makes them least Gaussian."""

import math

import numpy as np

from .entropy import entropy
from .jit import inner, kernel

_N_ANGLES = 12  # over a quarter turn, after which the two axes have only changed places


@inner
def _entropy_at(
    a: np.ndarray, b: np.ndarray, angle: float, taps: np.ndarray, scratch: np.ndarray
) -> float:
    cos, sin = np.float32(math.cos(angle)), np.float32(math.sin(angle))
    for i in range(len(a)):
        scratch[i] = cos * a[i] + sin * b[i]
    total = entropy(scratch, taps)
    for i in range(len(a)):
        scratch[i] = cos * b[i] - sin * a[i]
    return total + entropy(scratch, taps)


@kernel
def best_rotation(
    a: np.ndarray, b: np.ndarray, taps: np.ndarray, n_halvings: int
) -> tuple[float, float]:
    """Return the angle of least total entropy for two float32 variables, and the nats it gains."""
    scratch, step = np.empty(len(a), np.float32), math.pi / 2 / _N_ANGLES
    unturned = _entropy_at(a, b, 0.0, taps, scratch)
    best, least = 0.0, unturned
    for k in range(-_N_ANGLES // 2, _N_ANGLES // 2):
        total = _entropy_at(a, b, k * step, taps, scratch) if k else unturned
        if total < least:
            best, least = k * step, total
    for _ in range(n_halvings):
        step /= 2
        for angle in (best - step, best + step):
            total = _entropy_at(a, b, angle, taps, scratch)
            if total < least:
                best, least = angle, total
    return best, unturned - least


def unmixed_pair(pair: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return two standardised float32 variables, made uncorrelated and turned to least entropy."""
    first, second = pair
    correlation = float(first @ second) / len(first)
    second = (second - correlation * first) / math.sqrt(max(1 - correlation**2, 1e-6))
    return turn(best_rotation(first, second, taps, 3)[0]) @ [first, second]


def turn(angle: float) -> np.ndarray:
    """Return the matrix that rotates two rows as `best_rotation` does."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, sin], [-sin, cos]], np.float32)
