"""Fixed effects: regressing the groups and categorical covariates out of a table.

A *factor* is an array of shape (n_rows,) that holds each row's *category* as a code. The model has
one fixed effect for each category of each factor, and the effects add up. No dense matrix of
dummies is needed to fit them, however many categories there are. Values are (n_columns, n_rows).

Taking the effects out has three consequences:

1. Some numeric controls (covariates and lags) become redundant: `independent_columns`.
2. The dummies add to the hat matrix of every later regression: `Leverage`.
3. In a panel, the coefficients of lags become biased: see `panel.py`.

References
----------
Abowd, Creecy and Kramarz (2002). Computing person and firm effects using linked longitudinal
employer-employee data.

Pustejovsky and Tipton (2018). Small-sample methods for cluster-robust variance estimation and
hypothesis testing in fixed effects models.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from .._numeric.sample import LARGE_TABLE
from .design import are_nested

_TOLERANCE = 1e-9  # of conjugate gradients, relative to the length of a column
_MAX_ITERATIONS = 2000  # of conjugate gradients
_MIN_RESIDUAL_SHARE = 1e-9  # of its variance, that a control must keep to be no redundant one
_MIN_EIGENVALUE = 1e-8  # of the dummies' cross products; smaller ones are rounding error
_PINV_CUTOFF = 1e-10  # relative to the largest eigenvalue
_TINY = 1e-300  # added to a divisor that may be 0


def _count_free_effects(factors: list[np.ndarray]) -> int:
    """Return the rank of the dummies of some factors, whose categories are numbered from 0.

    Two factors share one degree of freedom for each connected set of their categories, where a row
    connects its two (Abowd, Creecy and Kramarz, 2002). So a factor adds nothing to one that is
    nested in it. With three or more factors, each is counted against the earlier one with which it
    shares most, which may give slightly too many.
    """
    factors = sorted(factors, key=np.max, reverse=True)
    rank = 0
    for position, factor in enumerate(factors):
        n_shared = [_count_connected_sets(factor, earlier) for earlier in factors[:position]]
        rank += int(factor.max()) + 1 - max(n_shared, default=0)
    return rank


def _count_connected_sets(first: np.ndarray, second: np.ndarray) -> int:
    """Count the components of the graph in which each row joins its categories of two factors."""
    offset = first.max() + 1
    n_nodes = offset + second.max() + 1
    ends = np.array([first, offset + second], np.int32)  # SciPy 1.11 miscounts with longer indices
    graph = coo_array((np.ones(len(first)), tuple(ends)), shape=(n_nodes, n_nodes))
    return int(connected_components(graph, directed=False, return_labels=False))


class Absorber:
    """Least squares on the dummies of some factors.

    Parameters
    ----------
    factors : list of ndarray of shape (n_rows,)
        If there are none, only an intercept is fitted.
    n_rows : int

    Attributes
    ----------
    largest_factor : ndarray of shape (n_rows,)
        The factor with the most categories, numbered from 0 with none skipped.
    n_absorbed : int
        The degrees of freedom that the effects take.
    """

    def __init__(self, factors: list[np.ndarray], n_rows: int) -> None:
        factors = factors or [np.zeros(n_rows, int)]
        n_factors = len(factors)

        renumbered = []
        self._categories = []  # for each factor, the codes that occur
        for factor in factors:
            codes, categories = pd.factorize(factor, sort=True)
            renumbered.append(codes)
            self._categories.append(categories)
        self.largest_factor = max(renumbered, key=np.max)

        # The dummies of each factor start at its offset. The last offset is their total number.
        self._offsets = np.cumsum([0, *map(len, self._categories)])
        self.n_absorbed = _count_free_effects(renumbered)

        # The sparse design D is (n_rows, n_dummies), with a 1 for each factor in each row.
        dummy_of_entry = (np.transpose(renumbered) + self._offsets[:-1]).ravel()
        row_starts = np.arange(n_rows + 1) * n_factors
        self._design = csr_array((np.ones(len(dummy_of_entry)), dummy_of_entry, row_starts))
        self._counts = np.bincount(dummy_of_entry)[:, None]
        self._gram = self._design.T @ self._design if n_factors > 1 else None

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Return a complete (n_columns, n_rows) table less its fixed effects."""
        return values - (self._design @ self._solve(values)).T

    def effects(self, values: np.ndarray) -> list[np.ndarray]:
        """Return the fixed effects of a complete (n_columns, n_rows) table.

        Each factor gets an array indexed [code, column], with NaN for a code that does not occur.
        With several factors, the effects of each are identified only up to a constant.
        """
        solutions = np.split(self._solve(values), self._offsets[1:-1])
        tables = []
        for categories, solution in zip(self._categories, solutions, strict=True):
            table = np.full((categories.max() + 1, len(values)), np.nan)
            table[categories] = solution
            tables.append(table)
        return tables

    def _solve(self, values: np.ndarray) -> np.ndarray:
        """Solve DᵀD b = Dᵀy for each column y of ``values``. Returns (n_dummies, n_columns).

        With one factor, b is the categories' means. With several it is found by conjugate
        gradients, preconditioned by the categories' counts, which are the diagonal of DᵀD.
        """
        residual = self._design.T @ values.T
        direction = residual / self._counts
        if self._gram is None:
            return direction

        effects = np.zeros_like(residual)
        squared_norm = (residual * direction).sum(axis=0)
        threshold = _TOLERANCE**2 * np.einsum("ij,ij->i", values, values)
        for _ in range(_MAX_ITERATIONS):
            is_active = squared_norm > threshold  # the columns that have not converged
            if not is_active.any():
                break
            gram_direction = self._gram @ direction
            curvature = (direction * gram_direction).sum(axis=0)
            step = is_active * squared_norm / (curvature + _TINY)
            effects += step * direction
            residual -= step * gram_direction

            previous_squared_norm = squared_norm
            squared_norm = (residual * residual / self._counts).sum(axis=0)
            momentum = squared_norm / (previous_squared_norm + _TINY)
            direction = residual / self._counts + momentum * direction
        return effects


def independent_columns(centred: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the columns that are no linear function of the fixed effects and earlier columns.

    Parameters
    ----------
    centred : ndarray of shape (n_columns, n_rows)
        The columns less their fixed effects.
    variances : ndarray of shape (n_columns,)
        Their variances before that.
    """
    covariance = centred @ centred.T / centred.shape[1]
    independent = []
    for column, variance in enumerate(variances):
        residual_variance = covariance[column, column]
        if residual_variance > _MIN_RESIDUAL_SHARE * variance > 0:
            independent.append(column)
            # Partial this column out of the others.
            explained = np.outer(covariance[column], covariance[column]) / residual_variance
            covariance = covariance - explained
    return np.array(independent, int)


def regressed_out(values: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Return the residuals of ``values`` on ``controls``, which may be collinear.

    Both are centred. ``values`` is (n_columns, n_rows), and ``controls`` is (n_controls, n_rows).
    """
    if not len(controls):
        return values
    # Standardised, so that the cutoff does not depend on the units.
    controls = controls / (controls.std(axis=1, keepdims=True) + _TINY)
    inverse_gram = np.linalg.pinv(controls @ controls.T, _PINV_CUTOFF, hermitian=True)
    coef = values @ controls.T @ inverse_gram
    return values - coef @ controls


class Leverage(NamedTuple):
    """The hat matrix H of the fixed effects, in the form I - H = s · M - BᵀB.

    M takes out the means of one factor, which is thus always exact. The other factors are exact
    through the basis B while that is small. Beyond that their leverage is shared evenly among the
    rows through s, which is exact in a balanced table.
    """

    categories: np.ndarray | None  # (n_rows,) the factor of M, numbered from 0; None if M = I
    basis: np.ndarray  # B, (n_vectors, n_rows), with orthonormal rows
    residual_share: float = 1.0  # s


def row_leverage(factors: list[np.ndarray], n_rows: int) -> Leverage:
    """Return the leverage of the fixed effects, for heteroskedasticity-robust standard errors."""
    factors = _largest_first(factors)
    largest = factors[0] if factors else None
    return _leverage(largest, factors[1:], n_rows)


def cluster_leverage(factors: list[np.ndarray], clusters: np.ndarray) -> Leverage:
    """Return the leverage of the fixed effects, for cluster-robust standard errors.

    M takes the largest factor whose categories lie inside the ``clusters``, of shape (n_rows,).
    Such a factor needs no adjustment (Pustejovsky and Tipton, 2018).
    """
    factors = _largest_first(factors)
    nested = next((factor for factor in factors if are_nested(factor, clusters)), None)
    others = [factor for factor in factors if factor is not nested]
    return _leverage(nested, others, len(clusters))


def _largest_first(factors: list[np.ndarray]) -> list[np.ndarray]:
    """Sort the factors by falling number of categories, with each one's codes starting at 0."""
    renumbered = [pd.factorize(factor)[0] for factor in factors]
    return sorted(renumbered, key=np.max, reverse=True)


def _leverage(demeaned: np.ndarray | None, others: list[np.ndarray], n_rows: int) -> Leverage:
    """Return the `Leverage` whose M takes out the means of the factor ``demeaned``, if any."""
    if demeaned is None:
        intercept_basis = np.full((1, n_rows), n_rows**-0.5)
        n_means = 1
    else:
        intercept_basis = np.empty((0, n_rows))  # M takes out the intercept too
        n_means = demeaned.max() + 1
    if not others:
        return Leverage(demeaned, intercept_basis)

    n_dummies = sum(int(factor.max()) for factor in others)
    if n_dummies * n_rows > LARGE_TABLE:
        mean_leverage = n_dummies / max(n_rows - n_means, n_dummies + 1)
        return Leverage(demeaned, intercept_basis, 1 - mean_leverage)

    dummies = np.vstack([factor == np.arange(1, factor.max() + 1)[:, None] for factor in others])
    absorber = Absorber([] if demeaned is None else [demeaned], n_rows)
    basis = _orthonormal_basis(absorber.centred(dummies.astype(float)))
    return Leverage(demeaned, np.vstack([intercept_basis, basis]))


def _orthonormal_basis(vectors: np.ndarray) -> np.ndarray:
    """Return a (rank, n_rows) orthonormal basis of the span of (n_vectors, n_rows) ``vectors``."""
    eigenvalues, eigenvectors = np.linalg.eigh(vectors @ vectors.T)
    is_kept = eigenvalues > _MIN_EIGENVALUE
    return eigenvectors[:, is_kept].T @ vectors / np.sqrt(eigenvalues[is_kept, None])
