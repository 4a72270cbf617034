"""The regressions that a causal order implies, and their residuals.

A variable's *innovation* is its residual on all earlier variables, scaled to variance 1. If the
correlation matrix of the ordered variables x is L Lᵀ, with L lower triangular, the innovations are
L⁻¹ x. So one Cholesky factorisation gives every regression, and every t-statistic.

There are p variables and n rows. Results are indexed by variable, not by position in the order.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from .._numeric.graphs import submatrix
from .._numeric.marginals import Discreteness
from .._numeric.nonlinear import fit_logistic
from .._numeric.runtime import kernel
from .._numeric.sample import Sample, cholesky_and_inverse
from .sparse_likelihood import SparseLikelihood

# The level at which a coefficient counts as an edge, before it is divided by p.
_EDGE_LEVEL = 0.01


class Regressions(NamedTuple):
    """Each variable of an order regressed on those before it. Matrices are [effect, cause].

    Attributes
    ----------
    whitening : ndarray of shape (p, p)
        ``whitening @ values`` gives the innovations.
    edges : bool ndarray of shape (p, p)
        The coefficients that are clearly not zero.
    t_squared : ndarray of shape (p, p)
        The squared t-statistic of each coefficient. Where parents were chosen, for lack of rows,
        it is infinite for those and 0 for the others.
    """

    whitening: np.ndarray
    edges: np.ndarray
    t_squared: np.ndarray


def regress_along(
    sample: Sample,
    order: list[int],
    row_correlation: RowCorrelation = INDEPENDENT,
    critical: float | None = None,
) -> Regressions:
    """Regress each variable on all earlier ones, or on a chosen few where rows are too few for all.

    Parameters
    ----------
    sample : Sample
        The standardised data.
    order : list of int
        All the variables, causes first.
    row_correlation : RowCorrelation
        The dependence between rows. Each t² is divided by the design effect that it implies.
    critical : float, optional
        The t² that an edge must exceed. By default, that of a test at the level 0.01 / p.
    """
    if sample.is_wide:
        return _regress_on_chosen_parents(sample, order)

    variables = np.array(order)
    _, inverse_factor = cholesky_and_inverse(submatrix(sample.correlation, variables))
    whitening = np.zeros(inverse_factor.shape)
    t_squared = np.zeros(inverse_factor.shape)
    _fill_regressions(inverse_factor.T, variables, sample.n_rows, whitening, t_squared)
    if row_correlation.is_present:
        t_squared /= row_correlation.design_effects(whitening @ sample.values)
    threshold = critical or _edge_threshold(sample.n_variables)
    return Regressions(whitening, t_squared > threshold, t_squared)


def _regress_on_chosen_parents(sample: Sample, order: list[int]) -> Regressions:
    """Regress each variable on the earlier ones that the sparse likelihood chooses for it."""
    coef = SparseLikelihood(sample, order).coef
    edges = coef != 0
    whitening = np.eye(sample.n_variables) - coef
    residual_variances = ((whitening @ sample.correlation) * whitening).sum(axis=1, keepdims=True)
    whitening /= np.sqrt(np.maximum(residual_variances, 1e-12))
    return Regressions(whitening, edges, np.where(edges, np.inf, 0))


@kernel
def _fill_regressions(
    columns: np.ndarray,
    order: np.ndarray,
    n_rows: int,
    whitening: np.ndarray,
    t_squared: np.ndarray,
) -> None:
    """Write two arrays of `Regressions`, which start as zeros, from the ``columns`` of W = L⁻¹.

    For the coefficient of position j in the regression of position i, with j < i counted from 0::

        t²[i, j] = (n - 1 - i) · W[i, j]² / Σ_{k < i} W[k, j]²
    """
    for j, cause in enumerate(order):
        whitening[cause, cause] = columns[j, j]
        sum_above = columns[j, j] ** 2
        for i in range(j + 1, len(order)):
            whitening[order[i], cause] = columns[j, i]
            t_squared[order[i], cause] = (n_rows - 1 - i) * columns[j, i] ** 2 / sum_above
            sum_above += columns[j, i] ** 2


@cache
def _edge_threshold(n_variables: int) -> float:
    """Return the t² that an edge must exceed, by the chi-square law with one degree of freedom."""
    return chdtri(1, _EDGE_LEVEL / n_variables)


def innovations_for_discrete(
    sample: Sample, regressions: Regressions, discreteness: Discreteness
) -> tuple[np.ndarray, np.ndarray]:
    """Return the innovations, with those of discrete variables made fit for the pair tests.

    A binary variable with parents gets the residual of a logistic regression on them, of which only
    the mean can be tested. A rating or a count is jittered uniformly over the step between its
    values, which gives it a density. Both are then standardised again.

    Returns
    -------
    innovations : float32 ndarray of shape (p, n)
        Each variable's innovation.
    is_logistic : bool ndarray of shape (p,)
        Which of them are logistic residuals.
    """
    innovations = sample.combine(regressions.whitening)
    if not discreteness.n_unique.any():
        return innovations, np.zeros(sample.n_variables, bool)

    n_rows = sample.n_rows
    is_logistic = discreteness.is_binary & regressions.edges.any(axis=1)
    is_jittered = discreteness.n_unique > 2
    rng = np.random.default_rng(0)
    for variable in np.flatnonzero(is_jittered | is_logistic).tolist():
        innovation = innovations[variable]  # a view, which is overwritten
        if is_logistic[variable]:
            is_parent = regressions.edges[variable].astype(float)
            fit_logistic(sample.float32, variable, is_parent, innovation)
        else:
            step = regressions.whitening[variable, variable] * discreteness.steps[variable]
            innovation += step * rng.uniform(-0.5, 0.5, n_rows)
        innovation -= innovation.sum() / n_rows
        std = math.sqrt(innovation @ innovation / n_rows)
        innovation /= max(std, 1e-12)
    return innovations, is_logistic
