"""A calibrated independence test, run on all pairs of variables in a few matrix products.

Each variable is described by itself and four bounded features, whitened so that they act like
Hermite polynomials of degrees 1 to 5. Under independence the 24 cross products other than the
plain correlation are close to independent standard normals.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

_TILE_VARIABLES = 128
_TILE_ROWS = 4096
_N_PRODUCTS = 24
# Keeps whitening from blowing up features that a discrete variable makes collinear.
_RIDGE = 1e-4 * np.eye(4)
# Bounds on the damping in `_features`: any more of it costs power on smooth noise.
_REGRESSORS = 2, 20
_LEAST_PRECISION = 40
_CURVATURE_SHARES = 0.7, 0.2  # for P and G
# A linear mixture shows first in low degrees, so each degree above 4 counts for less.
_DEGREES = np.add.outer(np.arange(1, 6), np.arange(1, 6))
_WEIGHTS_IF_SKEWED = 0.7 ** np.maximum(_DEGREES - 4, 0) * (_DEGREES > 2)
# Odd degrees carry little unless a variable is skewed. Choosing weights from the marginal
# distributions costs nothing, as those say nothing about independence.
_WEIGHTS_IF_SYMMETRIC = np.where(_DEGREES % 2, 0.2, 1.0) * _WEIGHTS_IF_SKEWED
_SKEWED_ABOVE = 8.0  # chi-square with 2 degrees, exceeded by 2% of symmetric pairs


class PairTests(NamedTuple):
    """Results for each ``[earlier, later]`` pair."""

    surprise: np.ndarray  # minus the log p-value, which cannot underflow
    dependence: np.ndarray  # nats; close to the mutual information while that is small


class _Features(NamedTuple):
    values: np.ndarray  # (variables, rows), float32
    transform: np.ndarray  # (variables, 9, 6): raw features to u, P(u) and G(u)
    skew: np.ndarray  # squared z-score of each variable's asymmetry

    def chunks(self, tile: slice, count: int) -> Iterator[np.ndarray]:
        """Yield the first ``count`` features as (feature, variable, row), by chunks of rows."""
        transform = self.transform[tile, :count]
        for raw in _raw_chunks(self.values[tile]):
            chunk = np.empty((count, len(raw), raw.shape[2]), np.float32)
            np.matmul(transform, raw, out=chunk.transpose(1, 0, 2))
            yield chunk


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


def _tiles(count: int) -> list[slice]:
    return [slice(i, i + _TILE_VARIABLES) for i in range(0, count, _TILE_VARIABLES)]


def _damped(covariance: np.ndarray, response: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Inflate each covariance until the whitened ``response`` has a square within ``limit``."""
    column = response[..., None]
    square = (np.linalg.solve(covariance, column) * column).sum(axis=(1, 2))
    excess = 1 / limit - 1 / np.maximum(square, limit)
    return covariance + excess[:, None, None] * column * response[:, None]


def _features(values: np.ndarray) -> _Features:
    values = np.asarray(values, np.float32)
    count, n_rows = values.shape
    gram, times_square = np.zeros((count, 6, 6)), np.zeros((count, 6))
    for tile in _tiles(count):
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
    precision = np.maximum(n_rows / np.clip(np.arange(count), *_REGRESSORS), _LEAST_PRECISION)
    slope = mean_derivative - times_u[:, 1:5]
    covariance[:, 0] = _damped(covariance[:, 0], slope, np.sqrt(precision))
    for kind, share in enumerate(_CURVATURE_SHARES):
        covariance[:, kind] = _damped(covariance[:, kind], mean_curvature, share * precision)
    transform = np.zeros((count, 9, 6), np.float32)
    transform[:, 0, 0] = 1
    transform[:, 1:] = np.linalg.solve(np.linalg.cholesky(covariance), rows).reshape(count, 8, 6)
    return _Features(values, transform, skew)


def _squared_scores(first: _Features, rows: slice, second: _Features, columns: slice) -> np.ndarray:
    """Return z² of each product, as (degree of first, first, degree of second, second)."""
    n_first, n_second = len(first.skew[rows]), len(second.skew[columns])
    sums = np.zeros((2, 5, n_first, 5 * n_second))
    is_diagonal = first is second and rows == columns
    left_chunks = first.chunks(rows, 5)
    for right in second.chunks(columns, 9):
        left = right[:5] if is_diagonal else next(left_chunks)
        for total, a, b in ((sums[0], left, right), (sums[1], left * left, right * right)):
            a, b = a.reshape(-1, a.shape[2]), b.reshape(-1, b.shape[2])
            total[1:] += (a[n_first:] @ b[: 5 * n_second].T).reshape(4, n_first, -1)
            total[0, :, n_second:] += a[:n_first] @ b[5 * n_second :].T
    # With the larger of the expected and the observed variance, a few rows cannot decide.
    scores = sums[0] ** 2 / np.maximum(first.values.shape[1], sums[1])
    return scores.reshape(5, n_first, 5, n_second)


@cache
def _tail_table(skewed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate minus the log tail of the weighted chi-square, by Lugannani and Rice's formula."""
    weights = (_WEIGHTS_IF_SKEWED if skewed else _WEIGHTS_IF_SYMMETRIC)[_DEGREES > 2]
    saddle = (1 - np.geomspace(20, 1e-9, 1500)) / 2
    shrink = 1 - 2 * np.outer(saddle, weights)
    statistic = (weights / shrink).sum(axis=1)
    exponent = saddle * statistic + 0.5 * np.log(shrink).sum(axis=1)
    w = np.sign(saddle) * np.sqrt(2 * exponent)
    u = saddle * np.sqrt(2 * ((weights / shrink) ** 2).sum(axis=1))
    scaled_tail = 0.5 * erfcx(w / np.sqrt(2)) + (1 / u - 1 / w) / np.sqrt(2 * np.pi)
    return statistic, np.maximum(exponent - np.log(scaled_tail), 0)


def run_pair_tests(earlier: np.ndarray, later: np.ndarray | None = None) -> PairTests:
    """Test each row of ``earlier`` against each row of ``later``; all have mean 0, variance 1.

    A later variable may be a least-squares residual on an earlier one. Without ``later``, each
    row is tested against the rows after it, and the rest of the table is zero.
    """
    first = _features(earlier)
    second = first if later is None else _features(later)
    shape = len(first.skew), len(second.skew)
    weights = np.array([_WEIGHTS_IF_SYMMETRIC, _WEIGHTS_IF_SKEWED, _DEGREES > 2])
    statistics = np.zeros((3, *shape))
    for rows in _tiles(shape[0]):
        for columns in _tiles(shape[1]):
            if later is not None or rows.start <= columns.start:
                scores = _squared_scores(first, rows, second, columns)
                statistics[:, rows, columns] = np.tensordot(weights, scores, ([1, 2], [0, 2]))
    surprise = np.where(
        np.add.outer(first.skew, second.skew) > _SKEWED_ABOVE,
        np.interp(statistics[1], *_tail_table(True)),
        np.interp(statistics[0], *_tail_table(False)),
    )
    # Never zero, so that a failed test is not excused by a tolerance of zero.
    dependence = np.maximum(statistics[2] - _N_PRODUCTS, 1) / (2 * earlier.shape[1])
    if later is None:
        return PairTests(np.triu(surprise, 1), np.triu(dependence, 1))
    return PairTests(surprise, dependence)
