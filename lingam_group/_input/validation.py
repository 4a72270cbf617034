"""Checks that every column carries information of its own."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._numeric.sample import Sample, cholesky_pair, standardise
from .._numeric.stepwise import screen_parents
from .table import Table, as_one_message, parse_table, quoted, refuse

_LEAST_OWN_VARIANCE = 1e-10  # as a share; below this, regressions are mostly rounding error


class DegenerateDataError(ValueError):
    """Data that a different draw of rows might not make degenerate."""


def find_constant(values: np.ndarray) -> np.ndarray:
    """Return the variables that vary by no more than rounding."""
    low, high = values.min(axis=1), values.max(axis=1)
    return np.flatnonzero(high - low <= 4 * np.spacing(np.maximum(np.abs(low), np.abs(high))))


def _find_combinations(sample: Sample) -> Iterator[np.ndarray]:
    """Yield sets of variables of which the last is a weighted sum of the others."""
    left = np.arange(sample.n_variables)
    while len(left) > 1:
        identity, correlation = np.eye(len(left)), sample.correlation[np.ix_(left, left)]
        if sample.is_full_rank:
            weights = cholesky_pair(correlation + 0.01 * _LEAST_OWN_VARIANCE * identity)[1]
            # Entry [i, j] is 1 over what the first i variables leave unexplained of variable j.
            is_exact = (weights**2).cumsum(axis=0).max(axis=1) > 1 / _LEAST_OWN_VARIANCE
        else:  # some combination always fits so few rows, so only short ones mean anything
            weights = identity - screen_parents(sample.select(left.tolist()), identity == 0)
            is_exact = ((weights @ correlation) * weights).sum(axis=1) < _LEAST_OWN_VARIANCE
        if not is_exact.any():
            return
        found = np.abs(weights[is_exact.argmax()])
        members = left[found > 1e-5 * found.max()]
        yield members
        left = left[left != members[-1]]


def _examine(values: np.ndarray, names: Sequence[str]) -> tuple[Sample, list[str]]:
    """Return the varying columns standardised, and a sentence on each kind of redundancy."""
    constant, faults = find_constant(values), []
    if len(constant):
        listed = ", ".join(quoted(names, [variable]) for variable in constant)
        faults.append(
            f"X has constant columns: {listed}. A constant has no causes or effects to find; "
            "drop them."
        )
        values = np.delete(values, constant, axis=0)
        names = [name for variable, name in enumerate(names) if variable not in constant]
    sample = Sample(*standardise(values))
    for *others, last in _find_combinations(sample):
        cause = (
            "a duplicate, up to scale and offset," if len(others) == 1 else "a linear combination"
        )
        faults.append(
            f"Column {quoted(names, [last])} is {cause} of {quoted(names, others)}, "
            "so it has no noise of its own. Drop one of these columns."
        )
    return sample, faults


def checked_sample(values: np.ndarray, names: Sequence[str]) -> Sample:
    """Standardise ``values``, refusing constant, duplicate and collinear columns."""
    sample, faults = _examine(values, names)
    if faults:
        raise DegenerateDataError(as_one_message(faults))
    return sample


def read_usable(data: Any) -> Table:
    """Read a table. If some column is unreadable, the error names the redundant ones too."""
    table, faults = parse_table(data)
    if faults:
        readable = [position for position in range(len(table.names)) if position not in faults]
        names, has_rows = [table.names[i] for i in readable], table.values.shape[1] > 3
        refuse(table, faults, "X", _examine(table.values[readable], names)[1] if has_rows else [])
    return table
