"""The covariance of a table with missing cells, by expectation and maximisation."""

from collections.abc import Callable

import numpy as np

from .sample import cholesky_pair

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
