"""Checks that every column carries information of its own.

Columns that were computed from others, and so have no noise.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import rankdata

from .._numeric.sample import Sample, cholesky_pair, standardise, standardised
from .._numeric.selection import screen_parents
from .design import constant_within
from .parameters import quoted
from .table import Table, as_one_message

_LEAST_OWN_VARIANCE = 1e-10  # as a share; below this, regressions are mostly rounding error


class DegenerateDataError(ValueError):
    """Data that a different draw of rows might not make degenerate."""


def find_constant(values: np.ndarray) -> np.ndarray:
    """Return the variables that vary by no more than rounding."""
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return np.flatnonzero(high - low <= 4 * np.spacing(np.maximum(np.abs(low), np.abs(high))))


def _find_combinations(sample: Sample) -> Iterator[np.ndarray]:
    """Yield sets of variables of which the last is a weighted sum of the others."""
    left = np.arange(sample.n_variables)
    while len(left) > 1:
        identity, correlation = np.eye(len(left)), sample.correlation.take(left, 0).take(left, 1)
        if sample.is_full_rank:
            weights = cholesky_pair(correlation + 0.01 * _LEAST_OWN_VARIANCE * identity)[1]
            # Entry [i, j] is 1 over what the first i variables leave unexplained of variable j.
            is_exact = (weights**2).cumsum(axis=0).max(axis=1) > 1 / _LEAST_OWN_VARIANCE
        else:  # some combination always fits so few rows, so only short ones mean anything
            weights = identity - screen_parents(sample.select(left.tolist()), identity == 0)
            is_exact = ((weights @ correlation) * weights).sum(axis=1) < _LEAST_OWN_VARIANCE
        if not is_exact.any():
            return
        sizes = np.abs(weights[is_exact.argmax()])
        members = left[sizes > 1e-5 * sizes.max()]
        yield members
        left = left[left != members[-1]]


def _about_constants(names: Sequence[str], constant: np.ndarray) -> str:
    listed = ", ".join(quoted(names, [variable]) for variable in constant)
    return (
        f"X has constant columns: {listed}. A constant has no causes or effects to find; drop them."
    )


def check_variation(values: np.ndarray, names: Sequence[str], groups: np.ndarray | None) -> None:
    """Refuse columns whose observed cells are constant, in the table or within each group."""
    constant = find_constant(values)
    faults = [_about_constants(names, constant)] if len(constant) else []
    if groups is not None and len(fixed := constant_within(values, groups)):
        faults.append(
            f"These columns are constant within every group: {quoted(names, fixed)}. Taking out "
            "the groups' levels leaves nothing of them. To study such a column, as in a trial that "
            "randomised whole schools, pass the groups as clusters= instead; otherwise drop it."
        )
    if faults:
        raise DegenerateDataError(as_one_message(faults))


def _examine(values: np.ndarray, names: Sequence[str]) -> tuple[Sample, list[str]]:
    """Return the varying columns standardised, and a sentence on each kind of redundancy."""
    sample, faults = standardised(values), []
    # Only a column whose spread is tiny beside its values can be constant up to rounding.
    suspects = np.flatnonzero(sample.std <= 1e-12 * np.abs(values[:, 0]))
    if len(suspects) and len(constant := suspects[find_constant(values[suspects])]):
        faults.append(_about_constants(names, constant))
        values = np.delete(values, constant, axis=0)
        names = [name for variable, name in enumerate(names) if variable not in constant]
        sample = standardised(values)
    for *others, last in _find_combinations(sample):
        cause = (
            "a duplicate, up to scale and offset," if len(others) == 1 else "a linear combination"
        )
        are_dummies = len(others) > 1 and np.isin(values[[*others, last]], (0, 1)).all()
        remedy = "Drop one of these columns."
        if are_dummies:
            remedy = "They look like dummies of one category; pass that, or them, in covariates=."
        faults.append(
            f"Column {quoted(names, [last])} is {cause} of {quoted(names, others)}, "
            f"so it has no noise of its own. {remedy}"
        )
    return sample, faults


def checked_sample(values: np.ndarray, names: Sequence[str]) -> Sample:
    """Standardise ``values``, refusing constant, duplicate and collinear columns."""
    sample, faults = _examine(values, names)
    if faults:
        raise DegenerateDataError(as_one_message(faults))
    return sample


def redundancies(values: np.ndarray, names: Sequence[str]) -> list[str]:
    """Return a sentence on each constant, duplicate or collinear column."""
    return _examine(values, names)[1] if values.shape[1] > 3 else []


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
