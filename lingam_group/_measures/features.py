"""Five features of each variable, whitened so that they act like Hermite polynomials.

The first is the variable itself; the other four are bounded, so that a few rows cannot decide.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numeric.sample import stretches
from .._numeric.serial import autocorrelations, count_lags

_TILE_VARIABLES = 128
_TILE_ROWS = 4096
_MEMORY_ROWS = 20_000
_IDENTITY = np.eye(4)
# Keeps whitening from blowing up features that a discrete variable makes collinear.
_RIDGE = 1e-4 * _IDENTITY
# Bounds on the damping in `features_of`: any more of it costs power on smooth noise.
_REGRESSORS = 2, 20
_LEAST_PRECISION = 40
_CURVATURE_SHARES = 0.7, 0.2  # for P and G


class Features(NamedTuple):
    """Variables, and the maps from their raw features to whitened ones."""

    values: np.ndarray  # (variables, rows), float32
    transform: np.ndarray  # (variables, 9, 6): raw features to u, P(u) and G(u)
    skew: np.ndarray  # squared z-score of each variable's asymmetry
    responses: np.ndarray  # (variables, 3, 6): the means of f', f'' and u f' for each raw feature f

    def chunks(self, tile: slice, count: int) -> Iterator[np.ndarray]:
        """Yield the first ``count`` features as (feature, variable, row), by chunks of rows."""
        transform = self.transform[tile, :count]
        for raw in _raw_chunks(self.values[tile]):
            chunk = np.empty((count, len(raw), raw.shape[2]), np.float32)
            np.matmul(transform, raw, out=chunk.transpose(1, 0, 2))
            yield chunk

    @property
    def stretch(self) -> np.ndarray:
        """How the means of the first five features move when a variable is stretched."""
        return np.einsum("vfr,vr->vf", self.transform[:, :5], self.responses[:, 2])

    def shift_and_widening(self, tile: slice) -> np.ndarray:
        """Return the orthonormal directions in which a shift, and added noise, move those means."""
        moves = self.responses[tile, :2] @ self.transform[tile, :5].transpose(0, 2, 1)
        shift, widening = moves[:, 0], moves[:, 1]
        shift /= np.sqrt((shift**2).sum(axis=1, keepdims=True))
        widening -= shift * (shift * widening).sum(axis=1, keepdims=True)
        widening /= np.sqrt((widening**2).sum(axis=1, keepdims=True) + 1e-30)
        return moves

    def memory(self) -> np.ndarray:
        """Return the autocorrelations of the first five features, as (variable, feature, lag)."""
        table = self._replace(values=stretches(self.values, _MEMORY_ROWS)).table(5)
        table -= table.mean(axis=2, keepdims=True)
        return autocorrelations(table, count_lags(table.shape[2]))

    def select(self, variables: np.ndarray | slice) -> "Features":
        """Return the features of some variables."""
        return Features(*(field[variables] for field in self))

    def table(self, count: int = 9) -> np.ndarray:
        """Return the first ``count`` features whole, as (variable, feature, row)."""
        chunks = [self.transform[:, :count] @ raw for raw in _raw_chunks(self.values)]
        return chunks[0] if len(chunks) == 1 else np.concatenate(chunks, axis=2)


def _raw_chunks(values: np.ndarray) -> Iterator[np.ndarray]:
    """Yield u, g, u g, g^4, u g^4 and 1, with g = exp(-u^2 / 2), as (variable, feature, row)."""
    for start in range(0, values.shape[1], _TILE_ROWS):
        u = values[:, start : start + _TILE_ROWS]
        raw = np.empty((6, *u.shape), np.float32)
        raw[0], raw[5] = u, 1
        # The floor keeps the fourth power clear of subnormal numbers, which are slow.
        np.exp(np.maximum(-0.5 * u * u, -8), out=raw[1])
        np.square(np.square(raw[1]), out=raw[3])
        np.multiply(u, raw[1:4:2], out=raw[2:5:2])
        yield raw.transpose(1, 0, 2)


def tiles(count: int) -> list[slice]:
    """Cut ``count`` variables into groups whose features stay in the cache."""
    return [slice(i, i + _TILE_VARIABLES) for i in range(0, count, _TILE_VARIABLES)]


def _response_map() -> np.ndarray:
    """Return the map from the means of f, u f and u^2 f to those of f', f'' and u f'.

    Each derivative of a raw feature is a sum of raw features times powers of u.
    """
    weights = np.zeros((3, 6, 3, 6))  # (power of u, feature) to (response, feature)
    weights[0, 5, 0, 0] = 1
    for even, rate in ((1, 1), (3, 4)):  # exp(-rate u^2 / 2), and u times it
        odd = even + 1
        weights[0, odd, 0, even] = weights[1, odd, 0, odd] = -rate
        weights[0, even, 0, odd] = weights[0, odd, 2, odd] = 1
        weights[0, even, 1, even], weights[0, odd, 1, odd] = -rate, -3 * rate
        for feature in (even, odd):
            weights[2, feature, 1, feature], weights[2, feature, 2, feature] = rate**2, -rate
    return weights.reshape(18, 18)


_RESPONSE_MAP = _response_map()


def _raw_moments(values: np.ndarray) -> np.ndarray:
    """Return the mean of each raw feature times each of them, and last times u^2."""
    sums = np.zeros((len(values), 7, 6))
    for tile in tiles(len(values)):
        for raw in _raw_chunks(values[tile]):
            sums[tile, :6] += raw @ raw.transpose(0, 2, 1)
            sums[tile, 6] += (raw @ np.square(raw[:, 0, :, None]))[..., 0]
    return sums / values.shape[1]


def _damped(covariance: np.ndarray, responses: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Inflate each covariance until two whitened responses, in turn, have squares within limits."""
    products = responses @ np.linalg.solve(covariance, responses.swapaxes(-1, -2))
    first, cross, second = products[..., 0, 0], products[..., 0, 1], products[..., 1, 1]
    excess = 1 / limits
    excess[..., 0] -= 1 / np.maximum(first, limits[..., 0])
    second = second - excess[..., 0] * cross**2 / (1 + excess[..., 0] * first)  # Sherman-Morrison
    excess[..., 1] -= 1 / np.maximum(second, limits[..., 1])
    return covariance + responses.swapaxes(-1, -2) @ (excess[..., None] * responses)


def features_of(values: np.ndarray, n_regressors: int | np.ndarray | None = None) -> Features:
    """Describe each row of ``values``, which has mean 0 and variance 1.

    Each is a residual on ``n_regressors`` variables, or by default on the rows before it.
    """
    values = np.asarray(values, np.float32)
    count, n_rows = values.shape
    moments = _raw_moments(values)
    mean, times_u = moments[:, 5, 1:5], moments[:, 0, 1:5]
    responses = (moments[:, [5, 0, 6]].reshape(count, 18) @ _RESPONSE_MAP).reshape(count, 3, 6)
    # P(u) is orthogonal to u. G(u) has no mean slope, so that the error in an estimated
    # residual u does not reach it. Both are the features less a multiple of u.
    rows = np.empty((count, 2, 4, 6))
    rows[..., 1:5], rows[..., 5] = _IDENTITY, -mean[:, None]
    rows[:, 0, :, 0], rows[:, 1, :, 0] = -times_u, -responses[:, 0, 1:5]
    covariance = rows @ moments[:, None, :6] @ rows.transpose(0, 1, 3, 2) + _RIDGE
    skew = n_rows * mean[:, 1] ** 2 / covariance[:, 1, 1, 1]
    # A residual's estimation error, which others share, has a variance near 1 / precision. Where
    # noise takes few values, whitening would magnify that error until it passed for dependence.
    regressors = np.arange(count) if n_regressors is None else n_regressors
    fewest, most = _REGRESSORS
    regressors = np.minimum(np.maximum(regressors, fewest), most)
    precision = np.maximum(n_rows / regressors, _LEAST_PRECISION).reshape(-1, 1)
    moves, limits = np.empty((count, 2, 2, 4)), np.empty((count, 2, 2))
    moves[:, :, 0] = responses[:, None, 0, 1:5] + rows[..., 0]
    moves[:, :, 1] = responses[:, None, 1, 1:5]
    limits[..., 0], limits[..., 1] = np.sqrt(precision), precision * _CURVATURE_SHARES
    factor = np.linalg.cholesky(_damped(covariance, moves, limits))
    transform = np.zeros((count, 9, 6), np.float32)
    transform[:, 0, 0] = 1
    transform[:, 1:] = np.linalg.solve(factor, rows).reshape(count, 8, 6)
    return Features(values, transform, skew, responses)
