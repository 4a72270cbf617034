"""Tests of the fitted model's residuals."""

import itertools

import numpy as np

from .._fit import Fit
from .._independence.kernel import hsic_test
from .._input.table import Table
from .._numeric.runtime import track
from .._numeric.sample import standardise
from .._prepare.complete import complete

_FEWEST_TO_TEST = 20  # rows
UNTESTED = (
    "Some p-values are NaN: too few rows have both variables and all their parents observed. "
    "Drop the emptiest columns."
)


def residual_p_values(fit: Fit, table: Table, verbose: bool) -> np.ndarray:
    """Return HSIC's p-value for each pair of residuals, in the rows where both were observed.

    Imputed cells would make independent residuals look dependent.
    """
    completed = complete(table)
    sample = completed.searched
    weights = np.nan_to_num(fit.adjacency) * sample.scales / sample.scales[:, None]
    errors = standardise(sample.values - weights @ sample.values)[0]
    is_known = np.ones(errors.shape, bool)
    if completed.is_seen is not None:
        is_known = completed.is_seen & ~((weights != 0) @ ~completed.is_seen)
    if table.targets is not None and table.groups is not None:
        is_known &= ~table.targets[table.groups[completed.searched_rows]].T
    p_values = np.zeros_like(weights)
    pairs = list(itertools.combinations(range(len(errors)), 2))
    for a, b in track(pairs, "pairs", verbose):
        both = errors[[a, b]][:, is_known[a] & is_known[b]]
        is_testable = (
            both.shape[1] >= min(_FEWEST_TO_TEST, sample.n_rows) and np.ptp(both, axis=1).all()
        )
        p_values[a, b] = p_values[b, a] = (
            hsic_test(both[:1], both[1:])[1] if is_testable else np.nan
        )
    return p_values
