"""The likelihood-ratio test that a set of items measures one factor, with its indices of fit.

The model is x = λ f + e for k items x, with independent errors of variances Ψ. The factor f may be
related in any way to m other columns z, but the items are related to those through f alone. Then
x and z are independent given Bartlett's score s = λ' inv(Ψ) x. So the discrepancy, which is minus
twice the log-likelihood ratio for each row, has two parts::

    among  = log|Σ| + tr(inv(Σ) R) - k - log|R|,    on k (k - 3) / 2 degrees of freedom
    across = log|R| + log(1 - ρ²) - log|R_z|,       on (k - 1) m

Here R holds the items' correlations, Σ = λ λ' + Ψ, R_z is the covariance of the items' residuals on
z, and ρ² is the share of the variance of s that z explains.

References
----------
Bentler (1990). Comparative fit indexes in structural models. Psychological Bulletin 107.
Browne and Cudeck (1992). Alternative ways of assessing model fit. Sociological Methods and
Research 21.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chndtr

from .factor_analysis import one_factor_loadings
from .graphs import submatrix

# The conventional limits of an acceptable fit.
_MIN_CFI = 0.9
_MAX_RMSEA = 0.1
_LEVEL = 0.05  # of the test that the RMSEA is within its limit

_MAX_ITERATIONS = 100  # of maximum likelihood
_TOLERANCE = 1e-3  # it has converged when no uniqueness changes by this share of itself
_MIN_UNIQUENESS = 1e-4


class ChiSquareTest(NamedTuple):
    """The test of a model, beside that of the null model in which the items are independent."""

    chi_square: float
    dof: int
    null_chi_square: float
    null_dof: int
    n_rows: float

    @property
    def cfi(self) -> float:
        """The comparative fit index, ``1 - max(χ² - d, 0) / max(χ₀² - d₀, χ² - d)``."""
        noncentrality = max(self.chi_square - self.dof, 0)
        return 1 - noncentrality / max(self.null_chi_square - self.null_dof, noncentrality, 1e-300)

    @property
    def clearly_rejects(self) -> bool:
        """Whether the CFI is under 0.9, and the RMSEA is significantly over 0.1.

        Either alone condemns good scales: the CFI those with weak or cross-loading items, and the
        RMSEA those with few or very reliable ones.
        """
        if self.dof <= 0 or self.cfi >= _MIN_CFI:
            return False
        tolerated_noncentrality = self.n_rows * self.dof * _MAX_RMSEA**2
        return bool(chndtr(self.chi_square, self.dof, tolerated_noncentrality) > 1 - _LEVEL)


def one_factor_tests(
    correlation: np.ndarray, items: list[int], n_rows: float
) -> tuple[ChiSquareTest, ChiSquareTest]:
    """Test one factor on the ``items`` alone, and then together with all the other columns.

    ``correlation`` has shape (n_columns, n_columns), and must be positive definite. The first test
    is needed too, since many unrelated columns would dilute the misfit in the second.
    """
    n_items = len(items)
    n_others = len(correlation) - n_items
    n_pairs = n_items * (n_items - 1) // 2
    observed = submatrix(correlation, items)
    loadings, uniquenesses = _maximum_likelihood(observed)
    implied = np.outer(loadings, loadings) + np.diag(uniquenesses)
    log_det = np.linalg.slogdet(observed)[1]
    deviance = np.linalg.slogdet(implied)[1] + np.linalg.solve(implied, observed).trace()
    among = deviance - n_items - log_det
    alone = ChiSquareTest(n_rows * among, n_pairs - n_items, -n_rows * log_det, n_pairs, n_rows)

    others = np.delete(np.arange(len(correlation)), items)
    with_others = correlation[:, items][others]
    coef = np.linalg.solve(submatrix(correlation, others), with_others)
    residual = observed - with_others.T @ coef
    weights = loadings / uniquenesses
    unexplained_share = (weights @ residual @ weights) / (weights @ observed @ weights)
    residual_log_det = np.linalg.slogdet(residual)[1]
    across = log_det + np.log(unexplained_share) - residual_log_det
    # Bartlett's correction, without which many columns would inflate the statistic.
    n_corrected = max(n_rows - len(correlation) / 2, 1)
    together = ChiSquareTest(
        chi_square=n_corrected * (among + across),
        dof=alone.dof + (n_items - 1) * n_others,
        null_chi_square=-n_corrected * residual_log_det,
        null_dof=n_pairs + n_items * n_others,
        n_rows=n_corrected,
    )
    return alone, together


def _maximum_likelihood(observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one factor's loadings and uniquenesses, each (k,), for (k, k) correlations R.

    This is Lawley's iteration. With v and θ the leading eigenvector and eigenvalue of
    ``R / √(ψ ψ')``, it sets ``λ = √ψ v √(θ - 1)`` and ``ψ = 1 - λ²``.
    """
    loadings = one_factor_loadings(observed)
    uniquenesses = np.maximum(1 - loadings**2, _MIN_UNIQUENESS)
    for _ in range(_MAX_ITERATIONS):
        std = np.sqrt(uniquenesses)
        eigenvalues, eigenvectors = np.linalg.eigh(observed / np.outer(std, std))
        loadings = std * eigenvectors[:, -1] * np.sqrt(max(eigenvalues[-1] - 1, 1e-12))
        previous = uniquenesses
        uniquenesses = np.maximum(1 - loadings**2, _MIN_UNIQUENESS)
        if np.abs(uniquenesses / previous - 1).max() < _TOLERANCE:
            break
    return loadings, uniquenesses
