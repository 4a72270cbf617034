"""The likelihood of an order when the model only nearly holds.

A variable's mean may bend with the drive of its parents, and its noise may grow with it. A yes or
no column is scored by logistic regression, and a rating or count by the chance of its step.
"""

import math

import numpy as np

from .._input.levels import Levels, dither
from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.jit import kernel
from .._numeric.logistic import logistic_odds
from .._numeric.sample import Sample
from .sparse import SparseLikelihood

# The shares of a curve's gain, and a scale's, that count. In full they fit the wrong direction too.
_SHARES = 0.4, 0.7
_COUNT_SHARES = 0.4, 0.9  # a count's spread follows its mean by nature
_RATING_SHARES = 0.2, 0.5  # steps blur the sharp edges by which the right direction wins
_PAIR_SHARE = 0.3
_LEAST_SCALE = 0.25  # of the mean
_MOST_PARTNERS = 12
_RELATED_ABOVE = 4.0  # z-score of a correlation


@kernel
def _take_out(values: np.ndarray, unit: np.ndarray) -> None:
    """Subtract from ``values`` their projection on a vector of length 1."""
    overlap = np.float32(0)
    for i in range(len(values)):
        overlap += values[i] * unit[i]
    for i in range(len(values)):
        values[i] -= overlap * unit[i]


@kernel
def _spread_entropy(values: np.ndarray, taps: np.ndarray, scratch: np.ndarray) -> float:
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


@kernel
def three_entropies(
    residual: np.ndarray, drive: np.ndarray, taps: np.ndarray
) -> tuple[float, float, float]:
    """Return the entropy of ``residual``: as it is, less a curve in ``drive``, and rescaled too.

    Both are float32, and ``drive`` is standardised.
    """
    n_rows = len(drive)
    basis, work = np.empty((4, n_rows), np.float32), np.empty((3, n_rows), np.float32)
    left, misses, scratch = work[0], work[1], work[2]
    for i in range(n_rows):
        bend = np.sqrt(np.float32(1) + drive[i] * drive[i])
        basis[0, i], basis[1, i], basis[2, i], basis[3, i] = 1, drive[i], bend, drive[i] / bend
        left[i] = residual[i]
    plain = _spread_entropy(left, taps, scratch)
    for k in range(4):
        row, squares = basis[k], np.float32(0)
        for j in range(k):
            _take_out(row, basis[j])
        for i in range(n_rows):
            squares += row[i] * row[i]
        # A drive with few values has no use for the whole basis.
        factor = np.float32(1 / math.sqrt(squares) if squares > 1e-6 * n_rows else 0)
        for i in range(n_rows):
            row[i] *= factor
        _take_out(left, row)
    curved = _spread_entropy(left, taps, scratch)

    total = 0.0
    for i in range(n_rows):
        misses[i] = abs(left[i])
        total += misses[i]
    for k in range(4):
        _take_out(misses, basis[k])
    inverse_mean, log_scale = np.float32(n_rows / max(total, 1e-20)), 0.0
    for start in range(0, n_rows, 64):
        product = 1.0  # one logarithm serves many rows
        for i in range(start, min(start + 64, n_rows)):
            scale = max((abs(left[i]) - misses[i]) * inverse_mean, np.float32(_LEAST_SCALE))
            left[i] /= scale
            product *= float(scale)
        log_scale += math.log(product)
    return plain, curved, _spread_entropy(left, taps, scratch) + log_scale / n_rows


def direction_costs(sample: Sample, levels: Levels) -> np.ndarray:
    """Return what each [earlier, later] order costs, as the two variables alone see it.

    The whole likelihood will put an effect before a loop that it cannot fit; a pair is not misled.
    """
    size, n_rows = sample.values.shape
    if size < 3:  # there is no third variable to misplace
        return np.zeros((size, size))
    values, taps = sample.values.astype(np.float32), smoothing_taps(n_rows)
    strength = np.abs(sample.correlation) * np.outer(~levels.is_discrete, ~levels.is_discrete)
    np.fill_diagonal(strength, 0)
    closest = np.sort(strength)[:, -min(_MOST_PARTNERS, size) :][:, :1]
    is_close = (strength >= closest) & (strength * math.sqrt(n_rows) > _RELATED_ABOVE)
    own, joint = [entropy(row, taps) for row in values], np.zeros((size, size))
    scratch = np.empty(n_rows, np.float32)
    for a, b in np.argwhere(is_close | is_close.T):
        residual = values[b] - np.float32(sample.correlation[a, b]) * values[a]
        joint[a, b] = own[a] + _spread_entropy(residual, taps, scratch)
    return _PAIR_SHARE * n_rows * np.maximum(joint - joint.T, 0)


class FlexibleLikelihood(SparseLikelihood):
    """The sparse likelihood with those freedoms, and a cost for each [earlier, later] pair."""

    def __init__(
        self, sample: Sample, order: list[int], levels: Levels, pair_costs: np.ndarray
    ) -> None:
        self._is_binary, self._dither = levels.is_binary, dither(levels, sample.n_rows)
        self._is_count, self._pair_costs = levels.is_count, pair_costs
        super().__init__(sample, order)

    def cost(self) -> float:
        """Return minus the penalised log-likelihood, up to a constant."""
        return super().cost() + self._pair_costs[self._positions[:, None] < self._positions].sum()

    def score(self, start: int, stop: int, gains: np.ndarray) -> None:
        """Fill in ``gains`` for the positions after ``start``, up to and including ``stop``."""
        super().score(start, stop, gains)
        step = 1 if stop > start else -1
        positions = np.arange(start + step, stop + step, step)
        mover, others = self.order[start], self._order[positions]
        relief = self._pair_costs[mover, others] - self._pair_costs[others, mover]
        gains[positions] += step * relief.cumsum()

    def _regression_cost(self, target: int, weights: np.ndarray, variance: float) -> float:
        parents = weights.nonzero()[0]
        fit = self._misfit(target, parents, weights[parents].astype(np.float32))
        return self._sample.n_rows * fit + self.penalty * len(parents)

    def _misfit(self, target: int, parents: np.ndarray, weights: np.ndarray) -> float:
        """Return minus the mean log-likelihood."""
        values, predictors = self._values[target], self._values[parents]
        if self._is_binary[target]:
            odds = logistic_odds(values > 0, predictors)
            return float(np.logaddexp(0, np.where(values > 0, -odds, odds)).mean())
        drive = weights @ predictors
        residual = values - drive
        if target in self._dither:
            residual += self._dither[target]
        if not len(parents):
            return _spread_entropy(residual, self._taps, drive)
        drive /= math.sqrt(drive @ drive / len(drive))
        plain, curved, scaled = three_entropies(residual, drive, self._taps)
        if self._is_count[target]:
            curve_share, scale_share = _COUNT_SHARES
        else:
            curve_share, scale_share = _RATING_SHARES if target in self._dither else _SHARES
        return plain + curve_share * (curved - plain) + scale_share * (scaled - curved)
