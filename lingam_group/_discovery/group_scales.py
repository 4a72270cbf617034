"""Give every group the same size of noise.

Where some groups are noisier than others in all their variables, a large disturbance of one
variable foretells a large one of the next. In the pooled rows that looks like a hidden cause.
Dividing a row by a number keeps each linear relation, so each row is divided by its group's scale.

That scale is estimated from the group's *other* rows. A real hidden cause also makes the
disturbances of a row large together, and would be divided away with them.

There are p variables and n rows, which are centred within their groups. A *magnitude* is the
absolute value of an innovation (a residual on all earlier variables), over the mean of those.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.sample import Sample
from .climb import guess_order
from .search_rows import rough_order
from .sparse_likelihood import MANY_VARIABLES

# The z-score from which the groups clearly share a scale among their variables.
_CLEAR_Z = 3.0
# No row is multiplied by more than about 1 over this, however quiet the rest of its group is.
_MIN_SCALE = 0.01


class _Magnitudes(NamedTuple):
    """The magnitudes along one order, and their covariances between two rows of one group."""

    row_means: np.ndarray  # (n,): over the variables
    shared: float  # c, the mean covariance of two different variables
    between_groups: float  # v, the covariance of two rows' means; it holds each variable's own too
    z: float  # of c


def equalise_scales(sample: Sample, groups: np.ndarray, is_continuous: np.ndarray) -> Sample:
    """Divide each row by its group's scale, if the groups clearly differ in that.

    Let m be the mean magnitude of the other rows of a row's group, and V its variance. Dividing by
    ``m ** r`` leaves two variables' log scales with the covariance ``c - 2 r v + r² V``. The least
    r that makes this 0 is taken, or else the r that makes it least::

        r = (v - √max(v² - c V, 0)) / V

    Each variance x enters as ``log(1 + x)``, which is that of the logarithm of a log-normal scale.
    ``groups``, of shape (n,), holds each row's group, numbered from 0. Only the variables that
    ``is_continuous`` marks, shape (p,), are measured: a yes or no column has no scale to share.
    """
    n_others = np.bincount(groups)[groups] - 1
    if not n_others.any() or is_continuous.sum() < 2:
        return sample
    if sample.is_wide or sample.n_variables > MANY_VARIABLES:
        return sample

    def measure_along(order: list[int]) -> _Magnitudes:
        return _measure_magnitudes(
            sample.combine(sample.whitening(order)[is_continuous[order]]), groups
        )

    # A shared scale shows along any order. But so do the variables' own, along a wrong one.
    if measure_along(guess_order(sample)).z < _CLEAR_Z:
        return sample
    row_means, shared, between_groups, z = measure_along(rough_order(sample))
    if z < _CLEAR_Z:
        return sample

    within_groups = max(row_means.var() - between_groups, 0)
    c = math.log1p(shared)
    v = math.log1p(max(between_groups, shared))
    variance_of_others = v + np.log1p(
        within_groups / (1 + between_groups) / np.maximum(n_others, 1)
    )
    exponents = (v - np.sqrt(np.maximum(v**2 - c * variance_of_others, 0))) / variance_of_others

    sum_of_others = np.bincount(groups, row_means)[groups] - row_means
    mean_of_others = np.where(n_others > 0, sum_of_others / np.maximum(n_others, 1), 1)
    scales = np.maximum(mean_of_others, _MIN_SCALE) ** exponents
    return sample.with_values(sample.values / scales) or sample


def _measure_magnitudes(innovations: np.ndarray, groups: np.ndarray) -> _Magnitudes:
    """Average the products of centred magnitudes over all pairs of different rows of one group.

    If the groups are alike, each of the N products in c has about the variance σ⁴, where σ² is
    that of a magnitude. Each is counted twice, so c has the variance ``2 σ⁴ / N``.
    ``innovations`` has a row for each variable that is measured.
    """
    n_variables = len(innovations)
    magnitudes = np.abs(innovations)
    deviations = magnitudes / magnitudes.mean(axis=1, keepdims=True, dtype=float) - 1

    def sum_over_pairs(series: np.ndarray) -> float:
        return np.square(np.bincount(groups, series)).sum() - series @ series

    counts = np.bincount(groups)
    n_row_pairs = counts @ (counts - 1.0)
    n_products = n_row_pairs * n_variables * (n_variables - 1)
    of_all = sum_over_pairs(deviations.sum(axis=0))
    shared = (of_all - sum(map(sum_over_pairs, deviations))) / n_products
    stderr = np.square(deviations).mean() * math.sqrt(2 / n_products)
    return _Magnitudes(
        row_means=1 + deviations.mean(axis=0),
        shared=shared,
        between_groups=of_all / (n_row_pairs * n_variables**2),
        z=shared / stderr if stderr else 0.0,
    )
