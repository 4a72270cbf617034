"""Checks that every column carries information of its own."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._numeric.sample import Sample, cholesky_pair, standardised
from .._numeric.stepwise import screen_parents
from .groups import constant_within
from .names import quoted
from .table import as_one_message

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
    suspects = np.flatnonzero(sample.scales <= 1e-12 * np.abs(values[:, 0]))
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
