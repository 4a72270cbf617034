"""Differential entropy by a binned kernel density estimate, and the rotation that minimises it.

A standardised variable is binned on an even grid. Binning is linear: each value is shared between
the two nearest grid points. The counts are then convolved with a Gaussian kernel of bandwidth
n^(-1/5) for n rows, whose weights on the grid are called the *taps*. With smoothed counts c_b and
bin width w, the entropy in nats is::

    H = -Σ_b (c_b / n) log(c_b / (n w)) = log(n w) - Σ_b c_b log(c_b) / n

Among the rotations of two uncorrelated variables, the one with the lowest total entropy makes them
least Gaussian and least dependent. This is independent component analysis in two dimensions.

The search over causal orders spends much of its time here, so the functions that numba compiles
take float32 data and are written to vectorise.
"""

import math
from functools import lru_cache

import numpy as np

from .runtime import allocating_kernel, inline_kernel, inner_kernel, kernel

N_BINS = 96  # intervals of the grid, which has one more point
HALF_RANGE = 6.0  # standard deviations on each side of 0; values beyond are clipped
BIN_WIDTH = 2 * HALF_RANGE / N_BINS  # in standard deviations

# A value's position on the grid is held in fixed point, so that one integer addition both counts
# it in its bin (the high bits) and adds up how far it lies toward the next bin (the low bits).
_FRACTION_BITS = 7  # bits of a position that lie after the binary point
_STEPS_PER_BIN = 1 << _FRACTION_BITS  # distinct positions within one bin
_COUNT_SHIFT = 35  # low bits of a bin, which hold the sum of the fractions
_FRACTION_MASK = (1 << _COUNT_SHIFT) - 1  # selects those bits

_CHUNK_ROWS = 1024  # rows whose positions are computed at once
_MAX_TAPS = 48  # a fixed bound lets the smoothing run in registers
_MIN_BANDWIDTH = 0.7  # of the Gaussian kernel, in bins
_VALUES_PER_LOG = 32  # values that are multiplied together before one logarithm is taken
_MANTISSA_BITS = 52  # of a float64
_EXPONENT_BIAS = 1023  # of a float64
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples modulo 1 are more even than random draws
_N_ANGLES = 12  # tried over a quarter turn, after which the two axes have only changed places
_GRID_ROWS = 700  # suffice to choose among those angles, when a pair is unmixed
_N_HALVINGS = 3  # of the step between those angles, when a pair is unmixed


@lru_cache(64)
def smoothing_taps(n_rows: int) -> np.ndarray:
    """Return the weights of a Gaussian kernel of bandwidth ``n_rows ** -0.2`` on the grid.

    The bandwidth stops shrinking at ``_MIN_BANDWIDTH`` bins, from about 200,000 rows. The weights
    extend to three bandwidths on each side and sum to 1. The shape is (n_taps,).
    """
    bandwidth = max(n_rows**-0.2 / BIN_WIDTH, _MIN_BANDWIDTH)
    radius = min(math.ceil(3 * bandwidth), _MAX_TAPS // 2 - 1)
    offsets = np.arange(-radius, radius + 1)
    taps = np.exp(-0.5 * (offsets / bandwidth) ** 2)
    return taps / taps.sum()


@inline_kernel
def _sum_x_log_x(x: np.ndarray) -> float:
    """Return Σ x log x over a non-negative vector, by a series that vectorises, unlike ``log``.

    Write x = m 2^e with 1 ≤ m < 2, and z = (m - √2) / (m + √2). Then
    log x = (e + 1/2) log 2 + 2 (z + z³/3 + z⁵/5 + ...), of which six terms are taken.
    An entry of 0 adds 0.
    """
    total = 0.0
    for i in range(len(x)):
        bits = np.float64(x[i]).view(np.int64)
        exponent = (bits >> _MANTISSA_BITS) - _EXPONENT_BIAS
        mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
        z = (mantissa - math.sqrt(2)) / (mantissa + math.sqrt(2))
        z2 = z * z
        series = 2 + z2 * (2 / 3 + z2 * (2 / 5 + z2 * (2 / 7 + z2 * (2 / 9 + z2 * (2 / 11)))))
        total += x[i] * (z * series + (np.int32(exponent) + 0.5) * math.log(2))
    return total


@allocating_kernel
def entropy(values: np.ndarray, taps: np.ndarray) -> float:
    """Return the entropy of a standardised variable in nats, by the module's formula.

    Parameters
    ----------
    values : float32 array of shape (n_rows,)
        With mean 0 and variance 1.
    taps : array of shape (n_taps,)
        From `smoothing_taps`.
    """
    n_rows = len(values)
    n_taps = len(taps)
    # Even and odd rows have their own bins, so that like neighbours do not wait for each other.
    packed_bins = np.empty((2 * N_BINS,), np.int64)
    # Allocating takes much of the time of a short variable, so the other arrays share two blocks.
    for_rows = np.empty((2, _CHUNK_ROWS), np.int64)
    bin_indices = for_rows[0]
    increments = for_rows[1]
    for_grid = np.empty((2, N_BINS + 2 * _MAX_TAPS), np.float64)
    padded_counts = for_grid[0]
    smoothed = for_grid[1, : N_BINS + _MAX_TAPS]

    # Bin the values. Positions have a loop to themselves, because counting cannot vectorise.
    for b in range(2 * N_BINS):
        packed_bins[b] = 0
    steps_per_unit = np.float32(_STEPS_PER_BIN / BIN_WIDTH)
    origin = np.float32(_STEPS_PER_BIN * N_BINS / 2 + 0.5)  # the half rounds to the nearest step
    lowest = np.float32(0)
    highest = np.float32(_STEPS_PER_BIN * N_BINS - 1)
    for start in range(0, n_rows, _CHUNK_ROWS):
        chunk = values[start : start + _CHUNK_ROWS]
        for i in range(len(chunk)):
            position = chunk[i] * steps_per_unit + origin
            position = position if position > lowest else lowest  # NaN too stays on the grid
            steps = np.int32(position if position < highest else highest)
            bin_indices[i] = (steps >> _FRACTION_BITS) + (i & 1) * N_BINS
            increments[i] = (1 << _COUNT_SHIFT) + (steps & (_STEPS_PER_BIN - 1))
        for i in range(len(chunk)):
            packed_bins[np.uint64(bin_indices[i])] += increments[i]

    # Share the count of each bin between the grid points at its two ends.
    for b in range(len(padded_counts)):
        padded_counts[b] = 0.0
    counts = padded_counts[n_taps - 1 :]
    from_previous = 0.0
    for b in range(N_BINS):
        packed = packed_bins[b] + packed_bins[N_BINS + b]
        to_next = (packed & _FRACTION_MASK) / _STEPS_PER_BIN
        counts[b] = from_previous + ((packed >> _COUNT_SHIFT) - to_next)
        from_previous = to_next
    counts[N_BINS] = from_previous

    # Convolve the counts with the taps.
    for b in range(len(smoothed)):
        smoothed[b] = 0.0
    for t in range(n_taps):
        tap = taps[t]
        shifted = padded_counts[t:]
        for b in range(len(smoothed)):
            smoothed[b] += tap * shifted[b]
    return math.log(n_rows * BIN_WIDTH) - _sum_x_log_x(smoothed) / n_rows


@kernel
def unstandardised_entropy(values: np.ndarray, taps: np.ndarray, scratch: np.ndarray) -> float:
    """Return the entropy of a variable in any units: H(x) = H((x - mean) / std) + log(std).

    ``values`` and ``scratch`` are float32 of shape (n_rows,), and ``scratch`` is overwritten.
    """
    total = 0.0
    sum_of_squares = 0.0
    for i in range(len(values)):
        total += values[i]
        sum_of_squares += values[i] * values[i]
    mean = total / len(values)
    std = math.sqrt(max(sum_of_squares / len(values) - mean * mean, 1e-20))
    for i in range(len(values)):
        scratch[i] = (values[i] - np.float32(mean)) * np.float32(1 / std)
    return entropy(scratch, taps) + math.log(std)


@lru_cache(64)
def gaussian_entropy(n_rows: int) -> float:
    """Return what `entropy` tends to for standard Gaussian values: the zero of negentropy.

    This is log(2πe (1 + v)) / 2, where v is the variance that the estimate adds to the data: that
    of the taps, and w² / 6 from linear binning. No distribution of variance 1 has a higher limit.
    """
    taps = smoothing_taps(n_rows)
    offsets = np.arange(len(taps)) - len(taps) // 2
    added_variance = BIN_WIDTH**2 * (taps @ offsets**2 + 1 / 6)
    return math.log(2 * math.pi * math.e * (1 + added_variance)) / 2


@kernel
def add_jitter(values: np.ndarray, step: float) -> None:
    """Add uniform jitter of width ``step`` in place, which gives ratings and counts a density.

    ``values`` is float32 of shape (n_rows,). ``step`` is the spacing of the discrete levels in the
    units of ``values``, or 0 for a continuous variable. The variance rises by about step² / 12.

    Row i gets step · (frac(i φ) - 1/2), where φ is the golden ratio. Every call uses this same
    sequence, so two jittered variables suit marginal entropies but not a test of independence.
    """
    if step == 0:
        return
    for i in range(len(values)):
        multiple = i * _GOLDEN_RATIO
        values[i] += np.float32(step * (multiple - int(multiple) - 0.5))


@inner_kernel
def mean_log(values: np.ndarray) -> float:
    """Return the mean logarithm of a vector, with one call of ``log`` for many values.

    The values must lie between 1e-9 and 1e9, or their products could overflow or underflow.
    """
    total = 0.0
    for start in range(0, len(values), _VALUES_PER_LOG):
        chunk = values[start : start + _VALUES_PER_LOG]
        product = 1.0
        for i in range(len(chunk)):
            product *= chunk[i]
        total += math.log(product)
    return total / len(values)


def rotation_matrix(angle: float) -> np.ndarray:
    """Return the float32 matrix [[cos, sin], [-sin, cos]], the rotation of `best_rotation`."""
    cos = math.cos(angle)
    sin = math.sin(angle)
    return np.array([[cos, sin], [-sin, cos]], np.float32)


@inner_kernel
def _rotated_entropy(
    x: np.ndarray, y: np.ndarray, angle: float, taps: np.ndarray, scratch: np.ndarray
) -> float:
    """Return H(x cos + y sin) + H(y cos - x sin).

    ``x``, ``y`` and ``scratch`` are float32 of shape (n_rows,), and ``scratch`` is overwritten.
    """
    cos = np.float32(math.cos(angle))
    sin = np.float32(math.sin(angle))
    for i in range(len(x)):
        scratch[i] = cos * x[i] + sin * y[i]
    first_entropy = entropy(scratch, taps)
    for i in range(len(x)):
        scratch[i] = cos * y[i] - sin * x[i]
    return first_entropy + entropy(scratch, taps)


@allocating_kernel
def best_rotation(
    first: np.ndarray, second: np.ndarray, taps: np.ndarray, n_halvings: int, grid_stride: int
) -> tuple[float, float]:
    """Find the rotation of two variables that minimises the sum of their entropies.

    Parameters
    ----------
    first, second : float32 arrays of shape (n_rows,)
        Standardised and uncorrelated, so that every rotation of them is standardised too.
    taps : array of shape (n_taps,)
        From `smoothing_taps`.
    n_halvings : int
        After a grid search from -π/4 to π/4, the step is halved this many times, and each time
        the two neighbours of the best angle are tried.
    grid_stride : int
        The grid search reads one in so many rows. All the rows must then confirm its angle.

    Returns
    -------
    angle : float
        In radians.
    gain : float
        The fall in total entropy from the unrotated pair, in nats.
    """
    scratch = np.empty(len(first), np.float32)
    n_thinned = len(first) // grid_stride
    thinned = np.empty((2, n_thinned), np.float32)
    for i in range(n_thinned):
        thinned[0, i] = first[grid_stride * i]
        thinned[1, i] = second[grid_stride * i]

    step = math.pi / 2 / _N_ANGLES
    grid_angle = 0.0
    min_entropy = math.inf
    for k in range(-_N_ANGLES // 2, _N_ANGLES // 2):
        total = _rotated_entropy(thinned[0], thinned[1], k * step, taps, scratch[:n_thinned])
        if total < min_entropy:
            grid_angle = k * step
            min_entropy = total

    unrotated = _rotated_entropy(first, second, 0.0, taps, scratch)
    if grid_stride > 1:
        min_entropy = _rotated_entropy(first, second, grid_angle, taps, scratch)
    best_angle = grid_angle if min_entropy < unrotated else 0.0
    min_entropy = min(min_entropy, unrotated)
    for _ in range(n_halvings):
        step /= 2
        for angle in (best_angle - step, best_angle + step):
            total = _rotated_entropy(first, second, angle, taps, scratch)
            if total < min_entropy:
                best_angle = angle
                min_entropy = total
    return best_angle, unrotated - min_entropy


def unmixed_pair(pair: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return the independent components of two variables: whiten, then rotate to least entropy.

    ``pair`` and the result are standardised, and float32 of shape (2, n_rows).
    """
    first, second = pair
    correlation = float(first @ second) / len(first)
    residual_std = math.sqrt(max(1 - correlation**2, 1e-6))
    whitened = pair.copy()
    whitened[1] = (second - correlation * first) / residual_std
    grid_stride = max(len(first) // _GRID_ROWS, 1)
    angle, _ = best_rotation(first, whitened[1], taps, _N_HALVINGS, grid_stride)
    return rotation_matrix(angle) @ whitened
