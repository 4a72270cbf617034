"""The pair test, extended to two sets of variables."""

import math

import numpy as np
from numpy.linalg import cholesky, inv

from .._numeric.sample import Sample
from .._numeric.serial import RowCorrelation
from . import Evidence
from .pairs import pairs_between, run_listed_tests, run_pair_tests

_BATCH_CELLS = 200_000  # innovations times rows


def _innovations(values: np.ndarray) -> np.ndarray:
    if len(values) == 1:
        return values
    return Sample(values).whitening(range(len(values))) @ values


def moments(first: np.ndarray, residuals: np.ndarray) -> Evidence:
    """Whiten each side, and report its most dependent pair with a Bonferroni p-value."""
    tests = run_pair_tests(_innovations(first), _innovations(residuals))
    # Left below zero when the corrected p-value exceeds one, so that clean cuts can be ranked.
    neg_log_p = tests.neg_log_p.max() - math.log(tests.neg_log_p.size)
    return Evidence(float(neg_log_p), float(tests.dependence.max()))


def _of_batch(
    group: Sample, cuts: list[list[int]], row_correlation: RowCorrelation
) -> list[Evidence]:
    size, everyone = group.n_variables, range(group.n_variables)
    # The innovations along a cut and then the rest are both sides, whitened.
    orders = np.array([cut + sorted(set(everyone).difference(cut)) for cut in cuts])
    among = group.correlation[orders[:, :, None], orders[:, None]]
    weights = np.empty(among.shape)
    weights[np.arange(len(cuts))[:, None], :, orders] = inv(cholesky(among)).swapaxes(1, 2)
    counts = list(map(len, cuts))
    listed = [
        pairs_between(everyone[:count], everyone[count:]) + index * size
        for index, count in enumerate(counts)
    ]
    n_before = np.array([n for count in counts for n in (*range(count), *range(size - count))])
    innovations = group.combine(weights.reshape(-1, size))
    tests = run_listed_tests(innovations, np.concatenate(listed), row_correlation, n_before)
    n_pairs = np.array(list(map(len, listed)))
    neg_log_p, dependence = np.maximum.reduceat(tests, n_pairs.cumsum() - n_pairs, axis=1)
    return list(map(Evidence, (neg_log_p - np.log(n_pairs)).tolist(), dependence.tolist()))


def moments_of_cuts(
    group: Sample, cuts: list[list[int]], row_correlation: RowCorrelation
) -> list[Evidence]:
    """Return `moments` of each cut and the others' residuals on it, from few passes."""
    step = _BATCH_CELLS // group.values.size + 1
    batches = (cuts[first : first + step] for first in range(0, len(cuts), step))
    return [evidence for batch in batches for evidence in _of_batch(group, batch, row_correlation)]
