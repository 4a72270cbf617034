"""What imputed cells add to the variance of a regression's weights."""

import numpy as np
from scipy.linalg import eigh

from .._prepare.centred import Centred

_LEAST_OBSERVED = 0.02  # of the information; less cannot be told from none


def _sums_of_squares(influence: np.ndarray) -> np.ndarray:
    return influence.var(axis=1) * influence.shape[1]


def variance_from_gaps(rows: Centred, residual: np.ndarray, influence: np.ndarray) -> np.ndarray:
    """Return the variance that the weights of EM have beyond those of a complete table.

    ``residual`` and each row of ``influence`` are weights on the columns, and an estimate's error
    is the mean of their product. What varies between two draws is the information that is missing
    (Louis, 1982). EM passes an error on through it, which stretches each direction.
    """
    assert rows.redrawn is not None
    draws = rows.sample.values, rows.redrawn
    correlation, n_rows = rows.sample.correlation, rows.sample.n_rows
    change = draws[0] - draws[1]
    missing, axes = eigh(change @ change.T / (2 * n_rows), correlation)
    stretch = correlation @ axes / np.maximum(1 - missing, _LEAST_OBSERVED**0.5) @ axes.T
    wide_residual, wide_influence = residual @ stretch, influence @ stretch
    first, second = ((wide_influence @ draw) * (wide_residual @ draw) for draw in draws)
    shared, differing = _sums_of_squares(first + second) / 4, _sums_of_squares(first - second) / 4

    def gaussian_covariance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return that of the stretched product with the product of ``a`` and ``b``."""
        left, right = wide_residual @ correlation, wide_influence @ correlation
        return n_rows * ((left @ a) * (right * b).sum(axis=1) + (b @ left) * (right @ a))

    whole = gaussian_covariance(wide_residual, wide_influence)
    observed = np.maximum(1 - 2 * differing / whole, _LEAST_OBSERVED)
    slope = observed * whole / gaussian_covariance(residual, influence)
    with_gaps = np.maximum(shared - differing, observed * shared / 2) / slope**2
    complete = _sums_of_squares((influence @ draws[0]) * (residual @ draws[0]))
    return np.maximum(with_gaps - complete, 0) / (n_rows * (n_rows - rows.n_means))
