"""Floors and ceilings: cells that only say that a value is at least, or at most, so much."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._numeric.levels import Levels
from .._numeric.sample import Sample

_LEAST_SHARE, _FEWEST_CELLS = 0.02, 8
_PILE = 3  # times the cells at the next value, so that a rounded column's end is no bound
_N_SWEEPS = 4


def find_bounds(values: np.ndarray, levels: Levels) -> np.ndarray:
    """Return -1 for each cell that is piled up at a floor, 1 at a ceiling, and otherwise 0."""
    sides = np.zeros(values.shape, np.int8)
    fewest = max(_LEAST_SHARE * values.shape[1], _FEWEST_CELLS)
    for side, pick in (-1, np.minimum.reduce), (1, np.maximum.reduce):
        at_end = values == pick(values, 1)[:, None]
        for variable in (~levels.is_discrete).nonzero()[0].tolist():
            if (count := np.count_nonzero(at_end[variable])) >= fewest:
                rest = values[variable, ~at_end[variable]]
                if count > _PILE * np.count_nonzero(rest == pick(rest)):
                    sides[variable, at_end[variable]] = side
    return sides


def beyond_bounds(sample: Sample, sides: np.ndarray) -> Sample:
    """Draw each such cell from beyond its bound, given the rest of its row, as in a Tobit model."""
    values, rng = sample.values.astype(np.float32), np.random.default_rng(0)
    piles = [(variable, row.nonzero()[0]) for variable, row in enumerate(sides) if row.any()]
    for _ in range(_N_SWEEPS):
        means = values.sum(axis=1, keepdims=True, dtype=float) / sample.n_rows
        centred = values - means
        precision = np.linalg.solve(centred @ centred.T, np.eye(len(values))) * (sample.n_rows - 1)
        for variable, rows in piles:
            deviation, some = precision.item(variable, variable) ** -0.5, values.take(rows, 1)
            expected = some[variable] - deviation**2 * precision[variable] @ (some - means)
            outward = sides[variable].take(rows) * deviation
            beyond = ndtr((expected - sample.values[variable].take(rows)) / outward)
            tail = ndtri(np.maximum(beyond * rng.random(len(rows)), 1e-12))
            values[variable, rows] = expected - outward * tail
    return sample.with_values(values) or sample
