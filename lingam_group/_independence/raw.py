"""The raw features of a variable u: itself, g, u g, g^4, u g^4 and 1, with g = exp(-u^2 / 2)."""

import numpy as np

from .._numeric.jit import kernel

# Each is u to a power times g to a rate.
POWERS, RATES = (1, 0, 1, 0, 1, 0), (0, 1, 1, 4, 4, 0)
ROWS_AT_ONCE = 512  # so that they stay in the cache, and sums in single precision stay accurate
_LEAST_EXPONENT = np.float32(-8)  # keeps the powers of g clear of subnormal numbers, which are slow
_TAYLOR = tuple(np.float32(1 / np.prod(np.arange(1, k + 1) * 16.0)) for k in range(7))


@kernel
def fill_bell(u: np.ndarray, g: np.ndarray) -> None:
    """Write g for each of ``u``, by a series that vectorises where ``exp`` would not."""
    c0, c1, c2, c3, c4, c5, c6 = _TAYLOR
    for i in range(len(u)):
        x = np.float32(-0.5) * u[i] * u[i]
        x = x if x > _LEAST_EXPONENT else _LEAST_EXPONENT
        root = c0 + x * (c1 + x * (c2 + x * (c3 + x * (c4 + x * (c5 + x * c6)))))
        root *= root
        root *= root
        root *= root
        g[i] = root * root


@kernel
def add_moments(u: np.ndarray, g: np.ndarray, sums: np.ndarray) -> None:
    """Add to ``sums[rate, power]`` those that two raw features, or a derivative, can give."""
    for rate in (0, 1, 2, 4, 5, 8):
        s0 = s1 = s2 = s3 = np.float32(0)
        for i in range(len(u)):
            twice = g[i] * g[i]
            fourfold = twice * twice
            term = g[i] if rate & 1 else np.float32(1)
            term *= twice if rate == 2 else np.float32(1)
            term *= fourfold if rate > 2 else np.float32(1)
            term *= fourfold if rate == 8 else np.float32(1)
            s0 += term
            s1 += term * u[i]
            s2 += term * u[i] * u[i]
            s3 += term * u[i] * u[i] * u[i]
        sums[rate, 0] += s0
        sums[rate, 1] += s1
        sums[rate, 2] += s2
        sums[rate, 3] += s3


@kernel
def fill_features(u: np.ndarray, g: np.ndarray, transform: np.ndarray, out: np.ndarray) -> None:
    """Write a row of ``out`` for each row of ``transform``, which weighs the raw features."""
    fill_bell(u, g)
    for k in range(len(transform)):
        w0, w1, w2 = transform[k, 0], transform[k, 1], transform[k, 2]
        w3, w4, w5 = transform[k, 3], transform[k, 4], transform[k, 5]
        for i in range(len(u)):
            twice = g[i] * g[i]
            fourfold = twice * twice
            out[k, i] = u[i] * (w0 + w2 * g[i] + w4 * fourfold) + (w5 + w1 * g[i] + w3 * fourfold)
