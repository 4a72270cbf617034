"""Columns that were computed from others, and so have no noise."""

import numpy as np
from scipy.stats import rankdata

from .._numeric.sample import standardise
from .table import Table

_MOST_COLUMNS, _ENOUGH_ROWS, _FEWEST_ROWS = 60, 600, 30
_LEFT = 1e-3  # the share of a variance that rounding may leave of an exact relation
_MEMBER_ABOVE = 0.05  # of the largest standardised weight
_LEAST_AGREEMENT = 0.8  # in the signs of the steps from row to row
_TAME = 4.0  # standard deviations; one wild row would fit any relation


def _standard(values: np.ndarray) -> np.ndarray:
    standard, scales = standardise(values)
    standard[scales == 0] = 0
    return standard


def _members(weights: np.ndarray) -> set[int]:
    return set(np.flatnonzero(np.abs(weights) > _MEMBER_ABOVE * np.abs(weights).max()).tolist())


def _powers(values: np.ndarray) -> list[set[int]]:
    """Find products, ratios and powers, which are sums once logs are taken."""
    columns = ((values > 0).sum(axis=1) > 0.7 * values.shape[1]).nonzero()[0]
    if len(columns) < 2:
        return []
    positive = values[columns].compress((values[columns] > 0).all(axis=0), axis=1)
    if positive.shape[1] < max(_FEWEST_ROWS, 3 * len(columns)):
        return []
    logs = _standard(np.log(positive))
    identity = np.eye(len(logs))
    precision = np.linalg.solve(logs @ logs.T / logs.shape[1] + 1e-9 * identity, identity)
    exact = precision[(precision.diagonal() > 1 / _LEFT) & logs.any(axis=1)]
    return [set(columns[list(_members(row))].tolist()) for row in exact]


def _transforms(values: np.ndarray) -> list[set[int]]:
    """Find pairs that rank the rows alike, as a log and its source do."""
    steps = np.sign(values[:, 1:] - values[:, :-1])
    agreement = np.abs(steps @ steps.T)  # far quicker than ranks, and it rules out most tables
    if not (agreement >= _LEAST_AGREEMENT * agreement.diagonal())[
        ~np.tri(len(values), dtype=bool)
    ].any():
        return []
    ranks = _standard(rankdata(values, axis=1))
    is_alike = np.abs(ranks @ ranks.T) / values.shape[1] > 1 - _LEFT / 20
    return list(map(set, np.argwhere(np.triu(is_alike, 1)).tolist()))


def _products(standard: np.ndarray, correlation: np.ndarray) -> list[set[int]]:
    """Find the products of two columns that the columns give exactly, whatever their signs."""
    (size, n_rows), pairs = standard.shape, np.argwhere(np.tri(len(standard), dtype=bool))
    products = standard[pairs[:, 0]] * standard[pairs[:, 1]]
    variances = (
        np.einsum("ij,ij->i", products, products) / n_rows
        - correlation[np.tri(size, dtype=bool)] ** 2
    )
    covariances = standard @ products.T / n_rows
    weights = np.linalg.solve(correlation + 1e-10 * np.eye(size), covariances)
    is_exact = ((weights * covariances).sum(axis=0) > (1 - _LEFT) * variances) & (variances > 1e-12)
    if not is_exact.any():
        return []
    sets = zip(map(set, pairs[is_exact].tolist()), map(_members, weights.T[is_exact]), strict=True)
    return [pair | members for pair, members in sets if members - pair]


def computed_sets(table: Table) -> list[list[int]]:
    """Return each set of columns of which one is a function of the others, though no sum."""
    values = table.values[:, :: table.values.shape[1] // _ENOUGH_ROWS + 1]
    values = values.compress(~np.isnan(values).any(axis=0), axis=1) if table.has_gaps else values
    if len(values) > _MOST_COLUMNS or values.shape[1] < max(_FEWEST_ROWS, 3 * len(values)):
        return []
    values = values / (np.abs(values).max(axis=1, keepdims=True) + 1e-300)
    is_tame = (np.abs(_standard(values)) < _TAME).all(axis=0)
    values = values.compress(is_tame, axis=1) if is_tame.sum() > 3 * len(values) else values
    standard = _standard(values)
    correlation = standard @ standard.T / values.shape[1]
    sets = _powers(values) + _transforms(values) + _products(standard, correlation)
    # A relation that a sum gives as well is a precise measurement, or is named as a sum.
    sets = [
        columns
        for columns in sets
        if np.linalg.eigvalsh(correlation[np.ix_([*columns], [*columns])])[0] > _LEFT / 2
    ]
    least = {
        tuple(sorted(columns))
        for columns in sets
        if len(columns) > 1 and not any(other < columns for other in sets)
    }
    return list(map(list, sorted(least)))
