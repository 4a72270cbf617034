"""Floors and ceilings: cells that only say that a value is at least, or at most, so much."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._numeric.sample import Sample
from .levels import Levels

_LEAST_SHARE, _FEWEST_CELLS = 0.02, 8
_PILE = 3  # times the cells at the next value, so that a rounded column's end is no bound
_N_SWEEPS = 4


def find_bounds(values: np.ndarray, levels: Levels) -> np.ndarray:
    """Return -1 for each cell that is piled up at a floor, 1 at a ceiling, and otherwise 0."""
    sides, fewest = (
        np.zeros(values.shape, np.int8),
        max(_LEAST_SHARE * values.shape[1], _FEWEST_CELLS),
    )
    for side, pick in (-1, np.min), (1, np.max):
        at_end = values == pick(values, axis=1, keepdims=True)
        counts = np.count_nonzero(at_end, axis=1)
        for variable in np.flatnonzero((counts >= fewest) & ~levels.is_discrete):
            rest = values[variable, ~at_end[variable]]
            if counts[variable] > _PILE * np.count_nonzero(rest == pick(rest)):
                sides[variable, at_end[variable]] = side
    return sides


def beyond_bounds(sample: Sample, sides: np.ndarray) -> Sample:
    """Draw each such cell from beyond its bound, given the rest of its row, as in a Tobit model."""
    values, rng = sample.values.astype(np.float32), np.random.default_rng(0)
    for _ in range(_N_SWEEPS):
        means = values.mean(axis=1, keepdims=True)
        precision = np.linalg.inv(np.cov(values))
        for variable in np.flatnonzero(sides.any(axis=1)):
            rows = sides[variable].nonzero()[0]
            side, deviation = sides[variable, rows], precision[variable, variable] ** -0.5
            pull = precision[variable] @ (values[:, rows] - means)
            expected = values[variable, rows] - deviation**2 * pull
            beyond = ndtr(side * (expected - sample.values[variable, rows]) / deviation)
            tail = ndtri(np.maximum(beyond * rng.random(len(rows)), 1e-12))
            values[variable, rows] = expected - side * deviation * tail
    return sample.with_values(values)
