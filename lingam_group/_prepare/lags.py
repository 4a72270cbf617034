"""How many lags a series needs."""

import math

import numpy as np

from .._input.table import Table
from .complete import complete

CRITERIA = "bic", "aic", "hqic", "fpe"


def _penalty(criterion: str, n_rows: int, n_regressors: int) -> float:
    """Return what one equation with so many regressors adds to twice the loss in nats."""
    if criterion == "fpe":
        return n_rows * math.log((n_rows + n_regressors) / max(n_rows - n_regressors, 1))
    price = {"bic": math.log(n_rows), "aic": 2, "hqic": 2 * math.log(math.log(n_rows))}
    return price[criterion] * n_regressors


def choose_lags(table: Table, criterion: str) -> int:
    """Return how many of the table's lags to keep.

    A criterion charges for every weight of a lag, and so misses a lag that has few. BIC therefore
    also keeps one with a single weight that pays for itself and for its choice among so many.
    """
    assert table.context is not None
    centred, size = complete(table).centred, len(table.names)
    whole, first = centred.sample, len(table.context.names) - table.context.n_lagged
    lags = (centred.numbers - first) // size + 1
    n_rows, costs, clear = whole.n_rows - centred.n_means, [], 1
    for n_lags in range(1, table.context.n_lagged // size + 1):
        columns = size + np.flatnonzero(lags <= n_lags)
        inverse = np.linalg.inv(whole.correlation[np.ix_(columns, columns)])
        shared = whole.correlation[columns, :size]
        weights = inverse @ shared
        left = whole.correlation[:size, :size] - shared.T @ weights
        costs.append(
            n_rows * np.linalg.slogdet(left)[1] + size * _penalty(criterion, n_rows, len(columns))
        )
        squares = (
            (n_rows - len(columns)) * weights**2 / np.outer(inverse.diagonal(), left.diagonal())
        )
        bar = math.log(n_rows) + 4 * math.log(size) + 2
        if criterion == "bic" and (squares[lags[columns - size] == n_lags] > bar).any():
            clear = n_lags
    return max(int(np.argmin(costs)) + 1, clear)
