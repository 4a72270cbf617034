"""Columns that were computed from others, or copied from another row, and so have no noise."""

import itertools

import numpy as np
from scipy.stats import rankdata

from .names import listing, quoted
from .table import Table

_MOST_COLUMNS, _ENOUGH_ROWS, _FEWEST_ROWS = 60, 600, 30
_LEFT = 1e-3  # the share of a variance that rounding may leave of an exact relation
_MEMBER_ABOVE = 0.05  # of the largest standardised weight
_TAME = 4.0  # standard deviations; one wild row would fit any relation


def _standard(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / (centred.std(axis=1, keepdims=True) + 1e-300)


def _members(weights: np.ndarray) -> set[int]:
    return set(np.flatnonzero(np.abs(weights) > _MEMBER_ABOVE * np.abs(weights).max()).tolist())


def _powers(values: np.ndarray) -> list[set[int]]:
    """Find products, ratios and powers, which are sums once logs are taken."""
    columns = np.flatnonzero((values > 0).mean(axis=1) > 0.7)
    logs = _standard(np.log(values[columns][:, (values[columns] > 0).all(axis=0)]))
    if len(columns) < 2 or logs.shape[1] < max(_FEWEST_ROWS, 3 * len(columns)):
        return []
    precision = np.linalg.inv(logs @ logs.T / logs.shape[1] + 1e-9 * np.eye(len(logs)))
    exact = precision[(precision.diagonal() > 1 / _LEFT) & logs.any(axis=1)]
    return [set(columns[list(_members(row))].tolist()) for row in exact]


def _transforms(values: np.ndarray) -> list[set[int]]:
    """Find pairs that rank the rows alike, as a log and its source do."""
    ranks = _standard(rankdata(values, axis=1))
    is_alike = np.abs(ranks @ ranks.T) / values.shape[1] > 1 - _LEFT / 20
    return list(map(set, np.argwhere(np.triu(is_alike, 1)).tolist()))


def _products(values: np.ndarray) -> list[set[int]]:
    """Find the products of two columns that the columns give exactly, whatever their signs."""
    values = _standard(values)
    pairs = np.array(list(itertools.combinations_with_replacement(range(len(values)), 2)))
    products = _standard(values[pairs[:, 0]] * values[pairs[:, 1]])
    weights = products @ np.linalg.pinv(values, 1e-6)
    is_exact = (np.square(products - weights @ values).mean(axis=1) < _LEFT) & products.any(axis=1)
    found = zip(map(set, pairs[is_exact].tolist()), map(_members, weights[is_exact]), strict=True)
    return [pair | members for pair, members in found if members - pair]


def computed_sets(table: Table) -> list[list[int]]:
    """Return each set of columns of which one is a function of the others, though no sum."""
    values = table.values[:, :: table.values.shape[1] // _ENOUGH_ROWS + 1]
    values = values[:, ~np.isnan(values).any(axis=0)]
    if len(values) > _MOST_COLUMNS or values.shape[1] < max(_FEWEST_ROWS, 3 * len(values)):
        return []
    values = values / (np.abs(values).max(axis=1, keepdims=True) + 1e-300)
    is_tame = (np.abs(_standard(values)) < _TAME).all(axis=0)
    values = values[:, is_tame] if is_tame.sum() > 3 * len(values) else values
    found = _powers(values) + _transforms(values) + _products(values)
    # A relation that a sum gives as well is a precise measurement, or is named as a sum.
    correlation = _standard(values) @ _standard(values).T / values.shape[1]
    found = [
        one
        for one in found
        if np.linalg.eigvalsh(correlation[np.ix_([*one], [*one])])[0] > _LEFT / 2
    ]
    least = {
        tuple(sorted(one))
        for one in found
        if len(one) > 1 and not any(other < one for other in found)
    }
    return list(map(list, sorted(least)))


def about_computed(table: Table, sets: list[list[int]]) -> list[str]:
    """Return the warning that those sets are due."""
    listed = listing(f"({quoted(table.names, one)})" for one in sets)
    message = (
        f"In each of these sets, one column is a product, "
        f"ratio or transform of the rest: {listed}. "
        "It has no noise of its own, so the edges among them mean nothing, and their dependence is "
        "no hidden cause. Drop one column of each set."
    )
    return [message] if sets else []


def shifted_columns(table: Table) -> list[str]:
    """Name the columns that repeat another one row later, as lags made by hand do."""
    values, found = table.values, set()
    for start in (3, values.shape[1] // 2) if values.shape[1] > 20 else ():
        cells = values[:, start : start + 5]
        earlier = {row[:-1].tobytes(): source for source, row in enumerate(cells)}
        found |= {(copy, earlier.get(row[1:].tobytes(), copy)) for copy, row in enumerate(cells)}
    listed = listing(
        f"{quoted(table.names, [copy])} of {quoted(table.names, [source])}"
        for copy, source in sorted(found)
        if copy != source
        and (values[copy, 1:] != values[source, :-1]).mean()
        < (values[copy] != values[source]).mean() / 4
    )
    message = (
        f"These columns are the previous row's value: {listed}. The search does not know that the "
        "past comes first. Drop them and use VARGroupLiNGAM, which makes the lags itself."
    )
    return [message] if listed else []
