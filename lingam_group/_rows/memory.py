"""Rows that resemble their neighbours, as in a time series or a table of families."""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.sample import Sample, standardise, stretches
from .._numeric.serial import autocorrelations, count_lags, variance_inflation
from .._numeric.small import median, upper

_FAR_LAG = 10  # rows; sorting and stacking make these as alike as next neighbours are
_LEAST_MEMORY = 0.1  # less widens no variance by more than a fiftieth
_MEMORY_Z = 7.5  # over the root of the rows; chance seldom gives two columns that much
_SORTED_ABOVE = 0.97  # share of a column's steps that go one way
_ENOUGH_ROWS = 20_000
_LEAST_GAIN = 0.02  # nats for each variable; filtering also magnifies errors of measurement


class Memory(NamedTuple):
    """How far rows follow one another."""

    autocorrelation: float = 0.0  # at lag 1, and 0 for independent rows
    row_worth: float = 1.0  # beside an independent row, for the typical pair of variables


INDEPENDENT = Memory()


def _own_parts(sample: Sample) -> np.ndarray:
    """Return what each variable does not owe to the others, in stretches from all over."""
    values = stretches(sample.values, _ENOUGH_ROWS)
    return values if sample.is_wide else sample.dual_weights @ values


def are_sorted(sample: Sample) -> np.ndarray:
    """Return whether the rows are sorted by each variable, perhaps within large groups."""
    steps = np.diff(stretches(sample.values, _ENOUGH_ROWS))
    return np.maximum((steps >= 0).mean(axis=1), (steps <= 0).mean(axis=1)) >= _SORTED_ABOVE


def fades(series: np.ndarray) -> np.ndarray:
    """Return whether next neighbours in each series are clearly more alike than further ones."""
    steps = (np.abs(series[:, lag:] - series[:, :-lag]) for lag in (1, _FAR_LAG))
    near, far = (step.sum(axis=1) / step.shape[1] for step in steps)
    return near**2 < (1 - _memory_bar(series.shape[1])) * far**2


def _memory_bar(n_rows: int) -> float:
    return max(_LEAST_MEMORY, _MEMORY_Z / math.sqrt(n_rows))


def find_memory(sample: Sample) -> Memory:
    """Measure the likeness of neighbours, if two variables have it; a test needs it in both."""
    if sample.n_variables < 2 or sample.n_rows < 4 * _FAR_LAG:
        return INDEPENDENT
    parts = _own_parts(sample)
    remembers, bar = fades(parts), _memory_bar(parts.shape[1])
    if remembers.sum() > 1:
        remembers &= ~are_sorted(sample)
    if remembers.sum() < 2:
        return INDEPENDENT
    lagged = autocorrelations(parts, count_lags(parts.shape[1]))
    inflation = variance_inflation(lagged @ lagged.T)[upper(len(parts))]
    return Memory(max(median(lagged[remembers, 0]), bar), 1 / median(inflation))


def _mean_entropy(sample: Sample) -> float:
    parts = standardise(_own_parts(sample))[0].astype(np.float32)
    return float(np.mean([entropy(row, smoothing_taps(len(row))) for row in parts]))


def shocks(sample: Sample, autocorrelation: float) -> Sample:
    """Return each row less its share of the last, if that is clearly further from Gaussian.

    One filter on every column keeps each linear relation. A sum of past shocks is nearly Gaussian,
    which hides directions that the shocks themselves show.
    """
    filtered = sample.with_values(sample.values[:, 1:] - autocorrelation * sample.values[:, :-1])
    return filtered if _mean_entropy(sample) - _mean_entropy(filtered) > _LEAST_GAIN else sample
