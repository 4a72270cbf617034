"""How well a model of scales fits, and how reliable each scale is.

Its q nodes are the p variables, and then a hidden cause for each scale.
"""

import math

import numpy as np
from scipy.special import chdtrc

from .._numeric.factor_test import ChiSquareTest
from .._numeric.graphs import submatrix
from .._numeric.sem import Sem


def fit_indices(model: Sem, correlation: np.ndarray, n_rows: float) -> dict[str, float]:
    """Return the usual indices of fit, for Gaussian rows. Columns that nothing joins are left out.

    For k columns with observed correlations R and implied covariance Σ,

        χ² = n (log|Σ| + tr(inv(Σ) R) - k - log|R|),  on d = k (k + 1) / 2 - n_parameters dof.

    The null model of independent columns has χ₀² = -n log|R|, on d₀ = k (k - 1) / 2. Then

        CFI = 1 - max(χ² - d, 0) / max(χ₀² - d₀, χ² - d, 0),
        TLI = (χ₀² / d₀ - χ² / d) / (χ₀² / d₀ - 1),
        RMSEA = √(max(χ² - d, 0) / (d n)),

    and SRMR is the root mean square of the lower triangle of R - Σ, with the diagonal. The p-value,
    TLI and RMSEA are NaN unless d > 0.
    """
    has_covariance = model.noise != np.diag(model.noise.diagonal())
    is_link = (model.coef != 0) | has_covariance
    is_joined = (is_link | is_link.T).any(axis=1)
    joined = np.flatnonzero(is_joined[: model.n_observed])
    observed = submatrix(correlation, joined)
    implied = submatrix(model.implied_covariance, joined)

    n_joined = len(joined)
    # Each column that is left out takes one parameter with it, its variance.
    n_parameters = len(model.parameters) - (model.n_observed - n_joined)
    dof = n_joined * (n_joined + 1) // 2 - n_parameters
    null_dof = n_joined * (n_joined - 1) // 2

    null_chi_square = -n_rows * np.linalg.slogdet(observed)[1]
    deviance = np.linalg.slogdet(implied)[1] + np.linalg.solve(implied, observed).trace()
    chi_square = max(n_rows * (deviance - n_joined) + null_chi_square, 0)
    noncentrality = max(chi_square - dof, 0)

    indices = dict.fromkeys(["p_value", "TLI", "RMSEA"], math.nan)
    if dof > 0:
        null_ratio = null_chi_square / null_dof
        indices["p_value"] = chdtrc(dof, chi_square)
        indices["TLI"] = (null_ratio - chi_square / dof) / (null_ratio - 1)
        indices["RMSEA"] = math.sqrt(noncentrality / (dof * n_rows))
    indices["chi_square"] = chi_square
    indices["degrees_of_freedom"] = dof
    indices["CFI"] = ChiSquareTest(chi_square, dof, null_chi_square, null_dof, n_rows).cfi
    indices["SRMR"] = np.sqrt(np.square(observed - implied)[np.tril_indices(n_joined)].mean())
    return {name: float(value) for name, value in indices.items()}


def scale_reliabilities(
    coef: np.ndarray, scales: list[list[int]], correlation: np.ndarray
) -> list[tuple[float, float]]:
    """Return McDonald's omega and Cronbach's alpha for the sum of each scale's standardised items.

    ``coef`` is the standardised B, of shape (q, q). Items with a negative loading are reversed
    first. For k items with loadings λ, whose sum has the variance V,

        omega = (Σ|λ|)² / ((Σ|λ|)² + Σ(1 - λ²)),      alpha = k / (k - 1) (1 - k / V).
    """
    reliabilities = []
    for node, items in enumerate(scales, start=len(correlation)):
        loadings = coef[items, node]
        common_variance = np.abs(loadings).sum() ** 2
        unique_variance = (1 - loadings**2).sum()
        omega = common_variance / (common_variance + unique_variance)

        n_items = len(items)
        signs = np.sign(loadings)
        sum_variance = signs @ submatrix(correlation, items) @ signs
        alpha = n_items / (n_items - 1) * (1 - n_items / sum_variance)
        reliabilities.append((float(omega), float(alpha)))
    return reliabilities
