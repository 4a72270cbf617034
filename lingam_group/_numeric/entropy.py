"""Differential entropy of a standardised sample, from a smoothed histogram."""

import math
from functools import lru_cache

import numpy as np

from .jit import kernel

N_BINS = 96
HALF_RANGE = 6.0
BIN_WIDTH = 2 * HALF_RANGE / N_BINS

# A value's place is held in fixed point, so that one integer addition counts it in its bin
# and adds up how far it lies toward the next.
_FRACTION_BITS = 7
_STEPS = 1 << _FRACTION_BITS
_COUNT_SHIFT = 35
_CHUNK = 1024


@lru_cache(64)
def smoothing_taps(n_rows: int) -> np.ndarray:
    """Return Gaussian weights of width ``n_rows ** -0.2``, one for each bin that they reach."""
    width = max(n_rows**-0.2 / BIN_WIDTH, 0.7)
    reach = math.ceil(3 * width)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return taps / taps.sum()


@kernel
def entropy(values: np.ndarray, taps: np.ndarray) -> float:
    """Return the entropy, in nats, of float32 ``values`` with mean 0 and variance 1."""
    n_rows = len(values)
    packed = np.empty(N_BINS, np.int64)
    for b in range(N_BINS):
        packed[b] = 0
    places = np.empty(_CHUNK, np.int32)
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

    density = np.empty(N_BINS + len(taps), np.float64)
    for b in range(len(density)):
        density[b] = 0.0
    carried = 0.0
    for b in range(N_BINS + 1):
        mass, carried = carried, 0.0
        if b < N_BINS:
            carried = (packed[b] & (1 << _COUNT_SHIFT) - 1) / _STEPS
            mass += (packed[b] >> _COUNT_SHIFT) - carried
        if mass > 0:
            reached = density[b:]
            for t in range(len(taps)):
                reached[t] += mass * taps[t]
    total = 0.0
    for b in range(len(density)):
        if density[b] > 0:
            total -= density[b] * math.log(density[b])
    return total / n_rows + math.log(n_rows * BIN_WIDTH)


@kernel
def _widened(taps: np.ndarray, width: float) -> np.ndarray:
    """Return ``taps`` spread evenly over so many bins."""
    reach = min(int(width / 2) + 1, N_BINS)
    wide = np.zeros(len(taps) + 2 * reach)
    for offset in range(-reach, reach + 1):
        overlap = min(offset + 0.5, width / 2) - max(offset - 0.5, -width / 2)
        for t in range(len(taps)):
            wide[offset + reach + t] += taps[t] * max(overlap, 0.0) / min(width, 2 * reach + 1)
    return wide


@kernel
def spread_entropy(values: np.ndarray, step: float, taps: np.ndarray, scratch: np.ndarray) -> float:
    """Return the entropy of values on any scale, each spread evenly over ``step``."""
    total, squares = 0.0, 0.0
    for i in range(len(values)):
        total += values[i]
        squares += values[i] * values[i]
    mean = total / len(values)
    deviation = math.sqrt(max(squares / len(values) - mean * mean + step * step / 12, 1e-20))
    for i in range(len(values)):
        scratch[i] = (values[i] - np.float32(mean)) * np.float32(1 / deviation)
    if step:
        taps = _widened(taps, step / deviation / BIN_WIDTH)
    return entropy(scratch, taps) + math.log(deviation)


@lru_cache(64)
def gaussian_entropy(n_rows: int) -> float:
    """Return what `entropy` tends to for Gaussian values, which no others exceed."""
    taps = smoothing_taps(n_rows)
    offsets = np.arange(len(taps)) - len(taps) // 2
    blur = BIN_WIDTH**2 * (taps @ offsets**2 + 1 / 6)  # the taps, and sharing between two bins
    return math.log(2 * math.pi * math.e * (1 + blur)) / 2
