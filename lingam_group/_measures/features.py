"""Five features of each variable, whitened so that they act like Hermite polynomials.

The first is the variable itself; the other four are bounded, so that a few rows cannot decide.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numeric.serial import autocorrelations, count_lags

_TILE_VARIABLES = 128
_TILE_ROWS = 4096
_MEMORY_ROWS = 20_000
# Keeps whitening from blowing up features that a discrete variable makes collinear.
_RIDGE = 1e-4 * np.eye(4)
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

    def stretch_response(self) -> np.ndarray:
        """Return how the means of the first five features move when a variable is stretched."""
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
        start = self._replace(values=self.values[:, :_MEMORY_ROWS])
        table = start.table(5)
        table -= table.mean(axis=2, keepdims=True)
        return autocorrelations(table, count_lags(table.shape[2]))

    def select(self, variables: np.ndarray) -> "Features":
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


def _damped(covariance: np.ndarray, response: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Inflate each covariance until the whitened ``response`` has a square within ``limit``."""
    column = response[..., None]
    square = (np.linalg.solve(covariance, column) * column).sum(axis=(1, 2))
    excess = 1 / limit - 1 / np.maximum(square, limit)
    return covariance + excess[:, None, None] * column * response[:, None]


def features_of(values: np.ndarray, n_regressors: int | None = None) -> Features:
    """Describe each row of ``values``, which has mean 0 and variance 1.

    Each is a residual on ``n_regressors`` variables, or by default on the rows before it.
    """
    values = np.asarray(values, np.float32)
    count, n_rows = values.shape
    gram, times_square = np.zeros((count, 6, 6)), np.zeros((count, 6))
    for tile in tiles(count):
        for raw in _raw_chunks(values[tile]):
            gram[tile] += raw @ raw.transpose(0, 2, 1)
            times_square[tile] += (raw @ np.square(raw[:, 0, :, None]))[..., 0]
    gram /= n_rows
    mean, times_u = gram[:, 5], gram[:, 0]
    mean_derivative = np.stack(
        [-mean[:, 2], mean[:, 1] - times_u[:, 2], -4 * mean[:, 4], mean[:, 3] - 4 * times_u[:, 4]],
        axis=1,
    )
    mean_curvature = times_square[:, 1:5] / n_rows * [1, 1, 16, 16] - mean[:, 1:5] * [1, 3, 4, 12]
    # P(u) is orthogonal to u. G(u) has no mean slope, so that the error in an estimated
    # residual u does not reach it. Both are the features less a multiple of u.
    rows = np.zeros((count, 2, 4, 6))
    rows[..., 1:5] = np.eye(4)
    rows[:, 0, :, 0], rows[:, 1, :, 0] = -times_u[:, 1:5], -mean_derivative
    rows[..., 5] = -mean[:, None, 1:5]
    covariance = rows @ gram[:, None] @ rows.transpose(0, 1, 3, 2) + _RIDGE
    skew = n_rows * mean[:, 2] ** 2 / covariance[:, 1, 1, 1]
    # A residual's estimation error, which others share, has a variance near 1 / precision. Where
    # noise takes few values, whitening would magnify that error until it passed for dependence.
    regressors = np.arange(count) if n_regressors is None else np.full(count, n_regressors)
    precision = np.maximum(n_rows / np.clip(regressors, *_REGRESSORS), _LEAST_PRECISION)
    slope = mean_derivative - times_u[:, 1:5]
    covariance[:, 0] = _damped(covariance[:, 0], slope, np.sqrt(precision))
    for kind, share in enumerate(_CURVATURE_SHARES):
        covariance[:, kind] = _damped(covariance[:, kind], mean_curvature, share * precision)
    transform = np.zeros((count, 9, 6), np.float32)
    transform[:, 0, 0] = 1
    transform[:, 1:] = np.linalg.solve(np.linalg.cholesky(covariance), rows).reshape(count, 8, 6)
    responses = np.zeros((count, 3, 6))
    responses[:, 0, 0], responses[:, 0, 1:5], responses[:, 1, 1:5] = (
        1,
        mean_derivative,
        mean_curvature,
    )
    responses[:, 2, 1:5] = mean[:, 1:5] * [0, 1, 0, 1] - times_square[:, 1:5] / n_rows * [
        1,
        1,
        4,
        4,
    ]
    return Features(values, transform, skew, responses)
