"""The regressions that an order implies."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._numeric.jit import kernel
from .._numeric.logistic import fit_logistic
from .._numeric.sample import Sample
from .._numeric.serial import (
    INDEPENDENT,
    RowCorrelation,
)
from .._rows.levels import Levels
from .sparse import SparseLikelihood

_EDGE_LEVEL = 0.01  # divided by the number of variables


class Regressions(NamedTuple):
    """Each variable of an order regressed on those before it."""

    weights: np.ndarray  # [target, variable]; times the data, residuals of variance 1
    edges: np.ndarray  # [earlier, later] variables whose coefficient is clearly not zero
    squares: np.ndarray | None = None  # their squared t-statistics, unless parents were chosen


@cache
def _edge_bar(size: int) -> float:
    return chdtri(1, _EDGE_LEVEL / size)


@kernel
def _square_statistics(
    weights: np.ndarray, order: np.ndarray, n_rows: int, out: np.ndarray
) -> None:
    """Write each squared t-statistic: the degrees of freedom times a square over those before."""
    for first, source in enumerate(order):
        before = weights[source, source] ** 2
        for position in range(first + 1, len(order)):
            square = weights[order[position], source] ** 2
            out[source, order[position]] = (n_rows - 1 - position) * square / before
            before += square


def regress_along(
    sample: Sample,
    order: list[int],
    row_correlation: RowCorrelation = INDEPENDENT,
    critical: float | None = None,
) -> Regressions:
    """Regress on all earlier variables, or on a chosen few where rows are too few for all.

    The test of each edge allows for the ``row_correlation``. ``critical`` replaces
    the squared t-statistic that an edge must exceed.
    """
    size = sample.n_variables
    if sample.is_wide:
        coefficients = SparseLikelihood(sample, order).weights
        weights = np.eye(size) - coefficients
        variances = ((weights @ sample.correlation) * weights).sum(axis=1, keepdims=True)
        return Regressions(weights / np.sqrt(np.maximum(variances, 1e-12)), coefficients.T != 0)
    chosen, squares = np.array(order), np.zeros((size, size))
    weights = sample.whitening(chosen).take(chosen.argsort(), 0)
    _square_statistics(weights, chosen, sample.n_rows, squares)
    if row_correlation.is_present:
        squares /= row_correlation.design_effects(weights @ sample.values)
    return Regressions(weights, squares > (critical or _edge_bar(size)), squares)


def allow_for_steps(
    sample: Sample, found: Regressions, levels: Levels
) -> tuple[np.ndarray, np.ndarray]:
    """Return the innovations, and which belong to a yes or no effect.

    Such an effect's is its logistic residual, of which only the mean can be tested. A rating or
    count is spread evenly over its step, which gives it a density.
    """
    innovations = sample.combine(found.weights)
    if not levels.counts.any():
        return innovations, levels.is_binary
    is_logistic = levels.is_binary & found.edges.any(axis=0)
    changed, rng = ((levels.counts > 2) | is_logistic).nonzero()[0], np.random.default_rng(0)
    for variable in changed.tolist():
        own = innovations[variable]
        if is_logistic[variable]:
            fit_logistic(sample.single, variable, found.edges[:, variable].astype(float), own)
        else:
            step = found.weights[variable, variable] * levels.steps[variable]
            own += step * rng.uniform(-0.5, 0.5, len(own))
        own -= own.sum() / len(own)
        own /= max(math.sqrt(own @ own / len(own)), 1e-12)
    return innovations, is_logistic
