"""Checks that every column carries information of its own."""

from collections.abc import Sequence

import numpy as np

from .._numeric.sample import Sample, cholesky_pair, standardise
from .._numeric.stepwise import screen_parents
from .table import quoted

_LEAST_OWN_VARIANCE = 1e-10  # as a share; below this, regressions are mostly rounding error


class DegenerateDataError(ValueError):
    """Data that a different draw of rows might not make degenerate."""


def find_constant(values: np.ndarray) -> np.ndarray:
    """Return the variables that vary by no more than rounding."""
    low, high = values.min(axis=1), values.max(axis=1)
    return np.flatnonzero(high - low <= 4 * np.spacing(np.maximum(np.abs(low), np.abs(high))))


def _find_combination(sample: Sample) -> np.ndarray | None:
    """Return weights under which the variables sum to zero, if there are any."""
    identity = np.eye(sample.n_variables)
    if sample.is_full_rank:
        weights = cholesky_pair(sample.correlation + 0.01 * _LEAST_OWN_VARIANCE * identity)[1]
        # Entry [i, j] is 1 over what the first i variables leave unexplained of variable j.
        is_exact = (weights**2).cumsum(axis=0).max(axis=1) > 1 / _LEAST_OWN_VARIANCE
    else:  # some combination always fits so few rows, so only short ones mean anything
        weights = identity - screen_parents(sample, identity == 0)
        is_exact = ((weights @ sample.correlation) * weights).sum(axis=1) < _LEAST_OWN_VARIANCE
    return weights[is_exact.argmax()] if is_exact.any() else None


def checked_sample(values: np.ndarray, names: Sequence[str]) -> Sample:
    """Standardise ``values``, refusing constant, duplicate and collinear columns."""
    constant = find_constant(values)
    if len(constant):
        raise DegenerateDataError(
            f"X has constant columns: {quoted(names, constant)}. "
            "A constant has no causes or effects to find; drop them."
        )
    sample = Sample(*standardise(values))
    weights = _find_combination(sample)
    if weights is not None:
        *others, last = np.flatnonzero(np.abs(weights) > 1e-5 * np.abs(weights).max())
        cause = (
            "a duplicate, up to scale and offset," if len(others) == 1 else "a linear combination"
        )
        raise DegenerateDataError(
            f"Column '{names[last]}' is {cause} of {quoted(names, others)}, "
            "so it has no noise of its own. Drop one of these columns."
        )
    return sample
