"""The covariance of a table with missing cells, by expectation and maximisation.

Fills missing cells under a Gaussian model, which is all that the regressions need.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numeric.marginals import Discreteness
from .._numeric.sample import Sample, cholesky_pair, standardise
from .canonical import arrange
from .design import group_means
from .fixed_effects import Absorber

_MOST_STEPS = 300
_SETTLED = 0.02  # of a standard error; the last step must move the average column no further
_CELLS_AT_ONCE = 2_000_000
_SMALL_GROUP, _MOST_AT_ONCE = 30, 80  # rows, and missing cells
_RIDGE, _WIDE_RIDGE = 1e-9, 0.2  # shares of each variance; few rows leave EM no maximum otherwise


class Gaps:
    """The missing cells of a (variables, rows) table whose groups each have their own means.

    A gap in a small group leaves that group's mean uncertain too, so its cells are filled as one
    unit, as in restricted maximum likelihood. Elsewhere a unit is a row.
    """

    def __init__(self, is_gap: np.ndarray, groups: np.ndarray) -> None:
        rows, columns = is_gap.T.nonzero()
        self._sizes, row_groups = np.bincount(groups)[groups], groups[rows]
        is_small = (np.bincount(row_groups)[row_groups] <= _MOST_AT_ONCE) & (
            self._sizes[rows] <= _SMALL_GROUP
        )
        units = np.where(is_small, len(groups) + row_groups, rows)
        ranked = np.argsort(units, kind="stable")
        counts, self._batches = np.bincount(units)[units[ranked]], []
        for count in np.unique(counts).tolist():
            cells, step = ranked[counts == count].reshape(-1, count), _CELLS_AT_ONCE // count**2 + 1
            for some in np.split(cells, np.arange(step, len(cells), step)):
                self._batches.append((rows[some], columns[some]))

    def expect(self, values: np.ndarray, centred: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Move the gaps of ``values`` to their means given the rest; return their summed spread."""
        size, precision = len(values), np.linalg.inv(covariance)
        pulls, spread = precision @ centred, np.zeros(size * size)
        for rows, columns in self._batches:
            entries = size * columns[:, :, None] + columns[:, None]
            centring = (rows[:, :, None] == rows[:, None]) - 1 / self._sizes[rows[:, :1, None]]
            # The ridge settles a group that lacks a whole column, whose level nothing shows.
            conditional = np.linalg.inv(
                precision.take(entries) * (centring + 1e-7 * np.eye(rows.shape[1]))
            )
            values[columns, rows] -= np.einsum("rij,rj->ri", conditional, pulls[columns, rows])
            spread += np.bincount(entries.ravel(), (conditional * centring).ravel(), size * size)
        return spread.reshape(size, size)


def fit_covariance(
    values: np.ndarray, gaps: Gaps, centre: Callable[[np.ndarray], np.ndarray], n_means: int
) -> np.ndarray:
    """Fill the gaps of ``values``, of unit scale, with means; return the covariance."""
    size, n_rows = values.shape
    covariance = identity = np.eye(size)
    ridge = _WIDE_RIDGE if n_rows <= 2 * size else _RIDGE
    centred, n_free = centre(values), max(n_rows - n_means, 1)
    for _ in range(_MOST_STEPS):
        spread, centred = gaps.expect(values, centred, covariance), centre(values)
        last, covariance = covariance, (centred @ centred.T + spread) / n_free + ridge * identity
        whitening = cholesky_pair(covariance)[1]
        # This norm, unlike the largest entry, does not depend on the order of the columns.
        if (
            np.linalg.norm(whitening @ (covariance - last) @ whitening.T)
            < _SETTLED * (size / n_rows) ** 0.5
        ):
            break
    return covariance


class Imputed(NamedTuple):
    """A table with its gaps drawn twice."""

    covariance: np.ndarray  # of the centred table, over endless draws
    first: np.ndarray
    second: np.ndarray


def roughly_filled(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the table with each gap at its group's mean."""
    return np.where(np.isnan(values), group_means(values, groups), values)


def _draws(
    centred: np.ndarray, gaps: Gaps, covariance: np.ndarray, absorber: Absorber
) -> list[np.ndarray]:
    """Return two draws of what the gaps leave open, tied to the cells and not to their places."""
    arranged = arrange(Sample(*standardise(centred)), keep_rows=False)
    columns, signs = arranged.columns, np.sign(arranged.sample.std)[:, None]
    factor = signs * np.linalg.cholesky(covariance[np.ix_(columns, columns)] * signs * signs.T)
    rng, draws = np.random.default_rng(0), []
    for _ in range(2):
        whole = np.empty_like(centred)
        whole[np.ix_(columns, arranged.rows)] = factor @ rng.standard_normal(centred.shape)
        expected = whole.copy()
        gaps.expect(expected, absorber.centred(whole), covariance)
        draws.append(whole - expected)
    return draws


def impute(values: np.ndarray, absorber: Absorber) -> Imputed:
    """Estimate the covariance from every observed cell, and draw the others."""
    is_gap, filled = np.isnan(values), roughly_filled(values, absorber.main)
    scales = np.sqrt(np.square(absorber.centred(filled)).sum(axis=1) / (~is_gap).sum(axis=1))[
        :, None
    ]
    filled /= scales
    gaps = Gaps(is_gap, absorber.main)
    covariance = fit_covariance(filled, gaps, absorber.centred, absorber.n_means)
    draws = _draws(absorber.centred(filled), gaps, covariance, absorber)
    first, second = (np.where(is_gap, (filled + draw) * scales, values) for draw in draws)
    free = 1 - absorber.n_means / values.shape[1]
    return Imputed(free * covariance * scales * scales.T, first, second)


def on_own_steps(drawn: np.ndarray, given: np.ndarray, levels: Discreteness) -> np.ndarray:
    """Move each drawn rating or count to the nearest value that its column has."""
    drawn = drawn.copy()
    for variable in np.flatnonzero(levels.is_discrete):
        steps = np.unique(given[variable, ~np.isnan(given[variable])])
        drawn[variable] = steps[np.searchsorted((steps[1:] + steps[:-1]) / 2, drawn[variable])]
    return drawn
