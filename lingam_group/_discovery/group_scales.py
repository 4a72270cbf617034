"""Give every group the same size of noise.

Where some groups are noisier than others in all their variables, a large disturbance of one
variable foretells a large one of the next. In the pooled rows that looks like a hidden cause.
Dividing a row by a number keeps each linear relation, so each row is divided by its group's scale.
Clusters and the categories of a covariate count as groups too, as do the deciles of a numeric one,
and the short periods of a series, in which calm and volatile times may alternate.

That scale is estimated from the group's *other* rows. A real hidden cause also makes the
disturbances of a row large together, and would be divided away with them.

There are n rows. A *magnitude* is the absolute value of an innovation (a residual on all earlier
variables), over the mean of those. Start at `equalise_scales`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.centring import Completed
from .._data.table import Table
from .._numeric.marginals import average_ranks
from .._numeric.sample import Sample
from .climb import guess_order
from .search_rows import rough_order
from .sparse_likelihood import MANY_VARIABLES

# The groups, at most, into which a numeric covariate is cut.
_N_BINS = 10
# The steps of a series that count as one group. Fewer would measure their scale poorly.
_PERIOD_STEPS = 20
# The z-score from which the groups clearly share a scale among their variables.
_CLEAR_Z = 3.0
# No row is multiplied by more than about 1 over this, however quiet the rest of its group is.
_MIN_SCALE = 0.01


class _Covariances(NamedTuple):
    """The covariances of the magnitudes in two different rows of one group."""

    shared: float  # c, the mean covariance of two different variables
    between_groups: float  # v, that of the rows' means; it holds each variable's own scale too
    z: float  # of c


def equalise_scales(sample: Sample, table: Table, completed: Completed) -> Sample:
    """Divide each row by its group's scale, for each grouping whose groups clearly differ in that.

    ``sample`` holds the rows of ``completed`` that are searched. Only the continuous variables are
    measured, as a yes or no column has no scale to share. If all groups are alike, ``sample``
    itself is returned.
    """
    if completed.searched_rows is None or completed.discreteness is None:  # there is no design
        return sample
    is_continuous = ~completed.discreteness.is_discrete
    if is_continuous.sum() < 2 or sample.is_wide or sample.n_variables > MANY_VARIABLES:
        return sample

    # A shared scale shows along any order, so a guess can rule it out. Along a wrong order the
    # variables' own scales look shared too, so it takes a search to confirm it.
    order = guess_order(sample)
    is_searched = False
    magnitudes = None
    for groups in _groupings(table, completed.searched_rows):
        if magnitudes is None:
            magnitudes = _magnitudes(sample, order, is_continuous)
        covariances = _covariances(magnitudes, groups)
        if covariances.z > _CLEAR_Z and not is_searched:
            order = rough_order(sample)
            is_searched = True
            magnitudes = _magnitudes(sample, order, is_continuous)
            covariances = _covariances(magnitudes, groups)
        if covariances.z > _CLEAR_Z:
            scales = _row_scales(magnitudes.mean(axis=0), groups, covariances)
            sample = sample.with_values(sample.values / scales) or sample
            magnitudes = None
    return sample


def _groupings(table: Table, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each way in which the design groups some ``rows``, as codes of shape (n,)."""
    for factor in table.fixed_effects:
        yield factor[rows]
    if table.clusters is not None:
        yield from (key[rows] for key in (table.clusters, *table.crossed_clusters))
    if table.times is not None:
        yield _periods(table, rows)
    if table.controls is None:
        return
    n_covariates = len(table.controls.names) - table.controls.n_lagged
    for covariate in table.controls.numbers[:n_covariates]:
        (ranks,) = average_ranks(np.fmin(covariate[None, rows], np.inf))  # gaps rank last
        yield ((ranks - 0.5) * _N_BINS / len(rows)).astype(int)


def _periods(table: Table, rows: np.ndarray) -> np.ndarray:
    """Return codes for the short periods of a series, or of each unit of a panel."""
    assert table.times is not None
    periods = pd.factorize(table.times[rows] // _PERIOD_STEPS)[0]
    if table.groups is None:
        return periods
    return pd.factorize(table.groups[rows] * len(rows) + periods)[0]


def _magnitudes(sample: Sample, order: list[int], is_measured: np.ndarray) -> np.ndarray:
    """Return the magnitudes of the k variables that a mask marks, of shape (k, n)."""
    sizes = np.abs(sample.combine(sample.whitening(order)[is_measured[order]]))
    return sizes / sizes.mean(axis=1, keepdims=True, dtype=float)


def _covariances(magnitudes: np.ndarray, groups: np.ndarray) -> _Covariances:
    """Average the products of centred magnitudes over all pairs of different rows of one group.

    If the groups are alike, each of the N products in c has about the variance σ⁴, where σ² is
    that of a magnitude. Each is counted twice, so c has the variance ``2 σ⁴ / N``.
    """
    n_variables = len(magnitudes)
    deviations = magnitudes - 1
    counts = np.bincount(groups)
    n_row_pairs = counts @ (counts - 1.0)
    variance = np.square(deviations).mean()
    if not (n_row_pairs and variance):
        return _Covariances(0.0, 0.0, 0.0)

    def sum_over_pairs(series: np.ndarray) -> float:
        return np.square(np.bincount(groups, series)).sum() - series @ series

    n_products = n_row_pairs * n_variables * (n_variables - 1)
    of_all = sum_over_pairs(deviations.sum(axis=0))
    shared = (of_all - sum(map(sum_over_pairs, deviations))) / n_products
    between_groups = of_all / (n_row_pairs * n_variables**2)
    return _Covariances(shared, between_groups, shared / variance * math.sqrt(n_products / 2))


def _row_scales(row_means: np.ndarray, groups: np.ndarray, covariances: _Covariances) -> np.ndarray:
    """Return what to divide each row by, given its mean magnitude. All shapes are (n,).

    Let m be the mean magnitude of the other rows of its group, and V the variance of m. Dividing
    by ``m ** r`` leaves two variables' log scales with the covariance ``c - 2 r v + r² V``. The
    least r that makes this 0 is taken, or else the r that makes it least::

        r = (v - √max(v² - c V, 0)) / V

    Each variance x enters as ``log(1 + x)``, which is that of the logarithm of a log-normal scale.
    """
    n_others = np.bincount(groups)[groups] - 1
    divisors = np.maximum(n_others, 1)
    sum_of_others = np.bincount(groups, row_means)[groups] - row_means
    mean_of_others = np.where(n_others > 0, sum_of_others / divisors, 1)

    between_groups = max(covariances.between_groups, covariances.shared)
    within_groups = max(row_means.var() - between_groups, 0) / (1 + between_groups)
    c = math.log1p(covariances.shared)
    v = math.log1p(between_groups)
    variance_of_others = v + np.log1p(within_groups / divisors)
    exponents = (v - np.sqrt(np.maximum(v**2 - c * variance_of_others, 0))) / variance_of_others
    return np.maximum(mean_of_others, _MIN_SCALE) ** exponents
