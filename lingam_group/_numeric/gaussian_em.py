"""The covariance of a table with missing cells, by expectation and maximisation."""

from collections.abc import Callable

import numpy as np

from .sample import cholesky_pair

_MOST_STEPS = 300
_SETTLED = 0.02  # of a standard error; the last step must move no whitened entry further
_CELLS_AT_ONCE = 2_000_000
_RIDGE, _WIDE_RIDGE = 1e-9, 0.2  # shares of each variance; few rows leave EM no maximum otherwise


class Gaps:
    """The missing cells of a (variables, rows) table, in batches of rows that lack as many."""

    def __init__(self, is_gap: np.ndarray) -> None:
        counts, self._batches = is_gap.sum(axis=0), []
        for count in np.unique(counts[counts > 0]).tolist():
            rows, step = np.flatnonzero(counts == count), _CELLS_AT_ONCE // count**2 + 1
            for some in np.split(rows, np.arange(step, len(rows), step)):
                self._batches.append(
                    (some[:, None], is_gap.T[some].nonzero()[1].reshape(-1, count))
                )

    def expect(self, values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Overwrite the gaps with their means given the rest; return their summed covariance."""
        size, precision = len(values), np.linalg.inv(covariance)
        pulls, spread = precision @ values, np.zeros(size * size)
        for rows, columns in self._batches:
            entries = size * columns[:, :, None] + columns[:, None]
            own = np.linalg.inv(precision.take(entries))
            values[columns, rows] -= np.einsum("rij,rj->ri", own, pulls[columns, rows])
            spread += np.bincount(entries.ravel(), own.ravel(), size * size)
        return spread.reshape(size, size)


def fit_covariance(
    values: np.ndarray, gaps: Gaps, means_of: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Centre ``values``, of unit scale, and fill its gaps with means; return the covariance."""
    size, n_rows = values.shape
    covariance = identity = np.eye(size)
    ridge = _WIDE_RIDGE if n_rows <= 2 * size else _RIDGE
    for _ in range(_MOST_STEPS):
        spread = gaps.expect(values, covariance)
        values -= means_of(values)
        last, covariance = covariance, (values @ values.T + spread) / n_rows + ridge * identity
        whitening = cholesky_pair(covariance)[1]
        if np.abs(whitening @ (covariance - last) @ whitening.T).max() < _SETTLED / n_rows**0.5:
            break
    return covariance
