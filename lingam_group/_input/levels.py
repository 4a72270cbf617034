"""Columns that take few values: yes or no, ratings and counts."""

from typing import NamedTuple

import numpy as np

_MOST_LEVELS = 30
_WIDE_GAP = 1.2  # standard deviations; the steps of a rating are narrower
_FIRST_LOOK = 4 * _MOST_LEVELS  # rows; enough to clear most continuous columns without a full sort


class Levels(NamedTuple):
    """How coarse each column is."""

    counts: np.ndarray  # distinct values, or 0 for a column that counts as continuous
    steps: np.ndarray  # the usual gap between neighbouring values, in standard deviations
    is_count: np.ndarray  # whole steps from 0, whose variance is at least near their mean

    @property
    def is_binary(self) -> np.ndarray:
        """Whether each column has two values."""
        return self.counts == 2

    @property
    def is_discrete(self) -> np.ndarray:
        """Whether each column has few values."""
        return self.counts > 0


def count_distinct(values: np.ndarray) -> np.ndarray:
    """Count the distinct values along the last axis."""
    return 1 + (np.diff(np.sort(values)) != 0).sum(axis=-1)


def find_levels(values: np.ndarray) -> Levels:
    """Describe each row of ``values``, as the user gave them."""
    most = max(2, min(_MOST_LEVELS, values.shape[1] // 3))
    levels = Levels(np.zeros(len(values), int), np.zeros(len(values)), np.zeros(len(values), bool))
    for variable in np.flatnonzero(count_distinct(values[:, :_FIRST_LOOK]) <= most):
        distinct = np.unique(values[variable])
        if len(distinct) <= most:
            levels.counts[variable] = len(distinct)
            step = np.median(np.diff(distinct))
            in_steps, multiples = values[variable] / step, distinct / step
            levels.steps[variable] = 1 / in_steps.std()
            is_whole = distinct[0] == 0 and np.allclose(multiples, multiples.round())
            levels.is_count[variable] = is_whole and in_steps.var() > 0.85 * in_steps.mean()
    return levels


def is_clumped(values: np.ndarray) -> np.ndarray:
    """Return whether each standardised row falls into clumps with a wide gap between them."""
    ranked = np.sort(values)
    margin = max(3, values.shape[1] // 100)  # so that the gaps in a long tail do not count
    inner = ranked[:, margin - 1 : values.shape[1] - margin + 1]
    return np.diff(inner).max(axis=1, initial=0) > _WIDE_GAP


def dither(levels: Levels, n_rows: int) -> dict[int, np.ndarray]:
    """Return, for each rating or count, noise that spreads a value evenly over its step.

    A column so spread has a density, whose likelihood is that of its steps.
    """
    rng = np.random.default_rng(0)  # fixed, so that a fit repeats
    return {
        int(variable): levels.steps[variable] * rng.uniform(-0.5, 0.5, n_rows)
        for variable in np.flatnonzero(levels.counts > 2)
    }
