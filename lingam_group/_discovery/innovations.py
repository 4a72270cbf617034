"""The regressions that an order implies."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from .._numeric.graphs import positions_in, submatrix
from .._numeric.marginals import Discreteness
from .._numeric.nonlinear import fit_logistic
from .._numeric.sample import Sample, cholesky_pair
from .sparse_likelihood import SparseLikelihood

_EDGE_LEVEL = 0.01  # divided by the number of variables


class Regressions(NamedTuple):
    """Each variable of an order regressed on those before it. Matrices are [to, from]."""

    whitening: np.ndarray  # times the data, these give residuals of variance 1
    edges: np.ndarray  # the coefficients that are clearly not zero
    t_squared: np.ndarray  # their squared t-statistics; infinite for a parent that was chosen


@cache
def _edge_bar(size: int) -> float:
    return chdtri(1, _EDGE_LEVEL / size)


def regress_along(
    sample: Sample,
    order: list[int],
    row_correlation: RowCorrelation = INDEPENDENT,
    critical: float | None = None,
) -> Regressions:
    """Regress on all earlier variables, or on a chosen few where rows are too few for all.

    The test of each edge allows for the ``row_correlation``. ``critical`` replaces the squared
    t-statistic that an edge must exceed.
    """
    size = sample.n_variables
    if sample.is_wide:
        coefficients = SparseLikelihood(sample, order).coef
        weights, edges = np.eye(size) - coefficients, coefficients != 0
        variances = ((weights @ sample.correlation) * weights).sum(axis=1, keepdims=True)
        weights /= np.sqrt(np.maximum(variances, 1e-12))
        return Regressions(weights, edges, np.where(edges, np.inf, 0))

    # In the inverse Cholesky factor, t² is the degrees of freedom times an entry's square, over
    # the squares above it.
    chosen = np.array(order)
    whitening = cholesky_pair(submatrix(sample.correlation, chosen))[1]
    entries, squares = whitening * whitening, np.zeros((size, size))
    above = entries.cumsum(axis=0)[:-1]
    np.divide(entries[1:], above, out=squares[1:], where=above > 0)
    squares *= sample.n_rows - 1 - np.arange(size)[:, None]
    positions = positions_in(chosen)
    weights, squares = submatrix(whitening, positions), submatrix(squares, positions)
    if row_correlation.is_present:
        squares /= row_correlation.design_effects(weights @ sample.values)
    return Regressions(weights, squares > (critical or _edge_bar(size)), squares)


def allow_for_steps(
    sample: Sample, regressions: Regressions, levels: Discreteness
) -> tuple[np.ndarray, np.ndarray]:
    """Return the innovations, and which belong to a yes or no effect.

    Such an effect's is its logistic residual, of which only the mean can be tested. A rating or
    count is spread evenly over its step, which gives it a density.
    """
    innovations = sample.combine(regressions.whitening)
    if not levels.n_unique.any():
        return innovations, levels.is_binary
    is_logistic = levels.is_binary & regressions.edges.any(axis=1)
    rng = np.random.default_rng(0)
    for variable in np.flatnonzero((levels.n_unique > 2) | is_logistic).tolist():
        innovation = innovations[variable]
        if is_logistic[variable]:
            is_parent = regressions.edges[variable].astype(float)
            fit_logistic(sample.float32, variable, is_parent, innovation)
        else:
            step = regressions.whitening[variable, variable] * levels.steps[variable]
            innovation += step * rng.uniform(-0.5, 0.5, len(innovation))
        innovation -= innovation.sum() / len(innovation)
        innovation /= max(math.sqrt(innovation @ innovation / len(innovation)), 1e-12)
    return innovations, is_logistic
