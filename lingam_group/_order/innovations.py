"""The regressions that an order implies."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._numeric.sample import Sample
from .._numeric.serial import autocorrelations, count_lags, variance_inflation
from .sparse import SparseLikelihood

_EDGE_LEVEL = 0.01  # divided by the number of variables


class Regressions(NamedTuple):
    """Each variable of an order regressed on those before it."""

    weights: np.ndarray  # [position, variable]; times the data, residuals of variance 1
    edges: np.ndarray  # [earlier, later] positions whose coefficient is clearly not zero
    # As [later, earlier] positions, where each variable was regressed on all before it:
    slopes: np.ndarray | None = None
    precisions: np.ndarray | None = None  # 1 over each slope's variance


def regress_along(
    sample: Sample, order: list[int], serial: bool = False, critical: float | None = None
) -> Regressions:
    """Regress on all earlier variables, or on a chosen few where rows are too few for all.

    With ``serial``, the test of each edge allows for autocorrelated rows. ``critical`` replaces
    the squared t-statistic that an edge must exceed.
    """
    size = sample.n_variables
    if sample.is_wide:
        coefficients = SparseLikelihood(sample, order).weights
        weights = (np.eye(size) - coefficients)[order]
        variances = ((weights @ sample.correlation) * weights).sum(axis=1, keepdims=True)
        edges = coefficients[np.ix_(order, order)].T != 0
        return Regressions(weights / np.sqrt(np.maximum(variances, 1e-12)), edges)
    weights = sample.whitening(order)
    triangle = weights[:, order]
    # A squared t-statistic is the degrees of freedom times a square over those above it.
    squares, own = triangle**2, triangle.diagonal()[:, None]
    above = squares.cumsum(axis=0) - squares
    if serial:
        memory = autocorrelations(weights @ sample.values, count_lags(sample.n_rows))
        above *= variance_inflation(memory @ memory.T)
    is_earlier = np.tri(size, k=-1, dtype=bool)
    degrees = (sample.n_rows - 1 - np.arange(size))[:, None]
    slopes, precisions = (
        -triangle / own * is_earlier,
        is_earlier * degrees * own**2 / (above + ~is_earlier),
    )
    is_clear = slopes**2 * precisions > (critical or chdtri(1, _EDGE_LEVEL / size))
    return Regressions(weights, is_clear.T, slopes, precisions)
