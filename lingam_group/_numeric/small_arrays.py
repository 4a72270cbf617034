"""Linear systems and quantiles of a few dozen numbers, which a fit asks for some hundred times.

At that size NumPy's own routines spend far longer on their arguments than on the arithmetic. These
take one kind of argument, and give the same results.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

RIDGE = 1e-12  # relative; it lets a redundant term stay in a design


def solve(matrix: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    """Return ``inv(matrix) @ right_side``, for shapes (k, k) and (k,) or (k, n_columns).

    Raises
    ------
    LinAlgError
        If the matrix is exactly singular.
    """
    if not right_side.size:  # which LAPACK refuses
        return np.empty(right_side.shape)
    _, _, solution, error_code = dgesv(matrix, right_side)
    if error_code:
        raise np.linalg.LinAlgError("The matrix is singular.")
    return np.ascontiguousarray(solution)


def invert(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of a matrix of shape (k, k), by `solve`."""
    return solve(matrix, np.eye(len(matrix)))


def with_ridge(gram: np.ndarray) -> np.ndarray:
    """Return Gram matrices, on the last two axes, made positive definite."""
    ridged = np.array(gram, order="C")
    size = gram.shape[-1]
    diagonals = ridged.reshape(*gram.shape[:-2], size * size)[..., :: size + 1]  # a view
    diagonals *= 1 + RIDGE
    diagonals += RIDGE**2
    return ridged


def quantile(values: np.ndarray, probability: float) -> float:
    """Return a quantile of one or more finite ``values``, shape (n,), by linear interpolation."""
    ascending = np.sort(values)
    index, fraction = divmod(probability * (len(values) - 1), 1)
    below = ascending.item(int(index))
    if not fraction:
        return below
    return (1 - fraction) * below + fraction * ascending.item(int(index) + 1)


def median(values: np.ndarray) -> float:
    """Return the median of one or more finite ``values``, of shape (n,)."""
    return quantile(values, 0.5)
