"""Differential entropy of a standardised sample, from a smoothed histogram.

The rotation of two uncorrelated variables that makes them least Gaussian.
"""

import math
from functools import lru_cache

import numpy as np

from .runtime import inner, kernel, part

N_BINS = 96
HALF_RANGE = 6.0
BIN_WIDTH = 2 * HALF_RANGE / N_BINS

# A value's place is held in fixed point, so that one integer addition counts it in its bin
# and adds up how far it lies toward the next.
_FRACTION_BITS = 7
_STEPS = 1 << _FRACTION_BITS
_COUNT_SHIFT = 35
_CHUNK = 1024
_MOST_TAPS = 48  # a fixed room lets the smoothing run in registers
_FACTORS = 32  # that share one logarithm
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023  # of a float64


@lru_cache(64)
def smoothing_taps(n_rows: int) -> np.ndarray:
    """Return Gaussian weights of width ``n_rows ** -0.2``, one for each bin that they reach."""
    width = max(n_rows**-0.2 / BIN_WIDTH, 0.7)
    reach = min(math.ceil(3 * width), _MOST_TAPS // 2 - 1)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return taps / taps.sum()


@part
def _sum_x_log_x(x: np.ndarray) -> float:
    """Sum over non-negative numbers, by a series that vectorises where ``log`` would not."""
    total = 0.0
    for i in range(len(x)):
        bits = np.float64(x[i]).view(np.int64)
        exponent = (bits >> _MANTISSA_BITS) - _EXPONENT_BIAS
        mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)  # from 1 to 2
        z = (mantissa - math.sqrt(2)) / (mantissa + math.sqrt(2))
        zz = z * z
        series = 2 + zz * (2 / 3 + zz * (2 / 5 + zz * (2 / 7 + zz * (2 / 9 + zz * (2 / 11)))))
        total += x[i] * (z * series + (np.int32(exponent) + 0.5) * math.log(2))
    return total


@kernel
def entropy(values: np.ndarray, taps: np.ndarray) -> float:
    """Return the entropy, in nats, of float32 ``values`` with mean 0 and variance 1."""
    n_rows, n_taps = len(values), len(taps)
    packed, places = np.empty((N_BINS,), np.int64), np.empty((_CHUNK,), np.int32)
    padded = np.empty((N_BINS + 2 * _MOST_TAPS,), np.float64)
    density = np.empty((N_BINS + _MOST_TAPS,), np.float64)
    for b in range(N_BINS):
        packed[b] = 0
    scale = np.float32(_STEPS / BIN_WIDTH)
    shift = np.float32(_STEPS * N_BINS / 2 + 0.5)
    bottom, top = np.float32(0), np.float32(_STEPS * N_BINS - 1)
    for start in range(0, n_rows, _CHUNK):
        chunk = values[start : start + _CHUNK]
        for i in range(len(chunk)):
            place = chunk[i] * scale + shift
            place = place if place > bottom else bottom
            places[i] = np.int32(place if place < top else top)
        for i in range(len(chunk)):
            place = places[i]
            packed[np.uint32(place >> _FRACTION_BITS)] += (1 << _COUNT_SHIFT) + (place & _STEPS - 1)

    for b in range(len(padded)):
        padded[b] = 0.0
    masses, carried = padded[n_taps - 1 :], 0.0
    for b in range(N_BINS):
        onward = (packed[b] & (1 << _COUNT_SHIFT) - 1) / _STEPS
        masses[b], carried = carried + ((packed[b] >> _COUNT_SHIFT) - onward), onward
    masses[N_BINS] = carried
    for b in range(len(density)):
        density[b] = 0.0
    for t in range(n_taps):
        tap, shifted = taps[t], padded[t:]
        for b in range(len(density)):
            density[b] += tap * shifted[b]
    return math.log(n_rows * BIN_WIDTH) - _sum_x_log_x(density) / n_rows


@inner
def mean_log(values: np.ndarray) -> float:
    """Return the mean logarithm of ``values``, which lie between 1e-9 and 1e9."""
    total = 0.0
    for start in range(0, len(values), _FACTORS):
        product, some = 1.0, values[start : start + _FACTORS]
        for i in range(len(some)):
            product *= some[i]
        total += math.log(product)
    return total / len(values)


@kernel
def spread_over(values: np.ndarray, step: float) -> None:
    """Spread ``values`` evenly over a ``step``, which gives ratings and counts a density."""
    for i in range(len(values) if step else 0):
        place = i * _GOLDEN_RATIO  # its multiples fill an interval more evenly than draws would
        values[i] += np.float32(step * (place - int(place) - 0.5))


@kernel
def scaled_entropy(values: np.ndarray, taps: np.ndarray, scratch: np.ndarray) -> float:
    """Return the entropy of values on any scale."""
    total, squares = 0.0, 0.0
    for i in range(len(values)):
        total += values[i]
        squares += values[i] * values[i]
    mean = total / len(values)
    deviation = math.sqrt(max(squares / len(values) - mean * mean, 1e-20))
    for i in range(len(values)):
        scratch[i] = (values[i] - np.float32(mean)) * np.float32(1 / deviation)
    return entropy(scratch, taps) + math.log(deviation)


@lru_cache(64)
def gaussian_entropy(n_rows: int) -> float:
    """Return what `entropy` tends to for Gaussian values, which no others exceed."""
    taps = smoothing_taps(n_rows)
    offsets = np.arange(len(taps)) - len(taps) // 2
    blur = BIN_WIDTH**2 * (taps @ offsets**2 + 1 / 6)  # the taps, and sharing between two bins
    return math.log(2 * math.pi * math.e * (1 + blur)) / 2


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
