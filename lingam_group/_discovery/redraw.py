"""Draws missing cells again, under the fitted graph and each equation's own noise.

A Gaussian draw in a skewed column looks like a hidden cause. These draws look like the rest.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._data.canonical import arrange
from .._numeric.sample import Sample, standardise
from .climb import guess_order, likeliest_order
from .search_rows import shrink_extremes
from .sparse_likelihood import SparseLikelihood

_N_ROUNDS, _SWEEPS_PER_ROUND = 4, 3
_N_BINS = 200
_PLACES = np.arange(_N_BINS + 1)
_MOST_PROPOSALS = 3  # equations for each cell, those that pin it down best


class _Density:
    """A smoothed histogram, on a scale that is linear at the centre and logarithmic far out."""

    def __init__(self, residuals: np.ndarray) -> None:
        low, self._centre, high = np.quantile(residuals, [0.25, 0.5, 0.75])
        self._scale = max(high - low, 0.05 * residuals.std()) / 2
        warped = np.arcsinh((residuals - self._centre) / self._scale)
        self._start, self._width = warped.min() - 0.3, (np.ptp(warped) + 0.6) / _N_BINS
        # Each residual is shared between two bins, so that rounding cannot move it to another.
        bins, shares = np.divmod((warped - self._start) / self._width - 0.5, 1)
        counts = np.bincount(
            np.append(bins, bins + 1).astype(int).clip(0, _N_BINS - 1),
            np.append(1 - shares, shares),
            _N_BINS,
        )
        smoothed = gaussian_filter1d(counts, 0.6 * len(warped) ** -0.3 / self._width) + 1e-4
        self._logs, self._totals = (
            np.log(smoothed),
            np.append(0, smoothed.cumsum() / smoothed.sum()),
        )

    def log_at(self, residuals: np.ndarray) -> np.ndarray:
        scaled = (residuals - self._centre) / self._scale
        places = (np.arcsinh(scaled) - self._start) / self._width
        beyond = np.abs(places - places.clip(0, _N_BINS))
        return np.interp(places - 0.5, _PLACES[:-1], self._logs) - np.log1p(scaled**2) / 2 - beyond

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        places = np.interp(rng.random(count), self._totals, _PLACES)
        return self._centre + self._scale * np.sinh(self._start + self._width * places)


def _sweep(
    values: np.ndarray, contrasts: np.ndarray, is_gap: np.ndarray, rng: np.random.Generator
) -> None:
    """Take Metropolis steps: each equation that holds a cell proposes, and the others judge."""
    residuals = contrasts @ values
    densities, spreads = list(map(_Density, residuals)), residuals.std(axis=1)
    for variable in np.flatnonzero(is_gap.any(axis=1)):
        rows, equations = is_gap[variable].nonzero()[0], contrasts[:, variable].nonzero()[0]
        slopes, cells = contrasts[equations, variable], residuals[np.ix_(equations, rows)]
        for proposer in np.argsort(spreads[equations] / np.abs(slopes))[:_MOST_PROPOSALS]:
            step = (densities[equations[proposer]].draw(rng, len(rows)) - cells[proposer]) / slopes[
                proposer
            ]
            gain = rng.standard_exponential(len(rows))
            for judge in np.delete(np.arange(len(equations)), proposer):
                density = densities[equations[judge]]
                gain += density.log_at(cells[judge] + slopes[judge] * step) - density.log_at(
                    cells[judge]
                )
            step *= gain > 0
            values[variable, rows] += step
            cells += slopes[:, None] * step
        residuals[np.ix_(equations, rows)] = cells


def redraw_gaps(sample: Sample, is_gap: np.ndarray) -> Sample:
    """Return ``sample`` with the marked cells drawn again, fitting the graph anew in each round."""
    if sample.is_wide or not is_gap.any():
        return sample
    arranged, rng = arrange(sample, keep_rows=False), np.random.default_rng(0)
    cells = np.ix_(arranged.columns, arranged.rows)
    values, order, is_gap = (
        arranged.sample.values.astype(float),
        guess_order(arranged.sample),
        is_gap[cells],
    )
    for _ in range(_N_ROUNDS):
        tame = shrink_extremes(Sample(*standardise(values))).sample
        order = likeliest_order(tame, order)
        weights = SparseLikelihood(tame, order).coef * tame.std[:, None] / tame.std
        for _ in range(_SWEEPS_PER_ROUND):
            _sweep(values, np.eye(len(values)) - weights, is_gap, rng)
    restored = np.empty_like(values)
    restored[cells] = values * np.sign(arranged.sample.std)[:, None]
    return sample.with_values(restored) or sample
