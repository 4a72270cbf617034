"""Least squares on a few curves of one variable, in float32. A basis has orthonormal rows."""

import numpy as np

from .jit import kernel


@kernel
def take_out(values: np.ndarray, basis: np.ndarray) -> None:
    """Subtract from ``values`` their projection on ``basis``."""
    for k in range(len(basis)):
        overlap = np.float32(0)
        for i in range(len(values)):
            overlap += values[i] * basis[k, i]
        for i in range(len(values)):
            values[i] -= overlap * basis[k, i]


@kernel
def _squares(values: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(len(values)):
        total += values[i] * values[i]
    return float(total)


@kernel
def orthonormalise(rows: np.ndarray) -> None:
    """Make ``rows`` a basis. One that adds nothing, as on few values, becomes zero."""
    for k in range(len(rows)):
        take_out(rows[k], rows[:k])
        squares = _squares(rows[k])
        factor = np.float32(1 / np.sqrt(squares) if squares > 1e-6 * rows.shape[1] else 0)
        for i in range(rows.shape[1]):
            rows[k, i] *= factor


@kernel
def basis_of(drive: np.ndarray) -> np.ndarray:
    """Return a basis of a constant, the standardised ``drive``, its S shape and its bend."""
    basis = np.empty((4, len(drive)), np.float32)
    constant, line, squashed, bent = basis[0], basis[1], basis[2], basis[3]
    for i in range(len(drive)):
        bent[i] = np.sqrt(np.float32(1) + drive[i] * drive[i])
        constant[i], line[i], squashed[i] = 1, drive[i], drive[i] / bent[i]
    orthonormalise(basis)
    return basis


def share_explained(residual: np.ndarray, basis: np.ndarray) -> float:
    """Return the R², beyond chance, of a standardised ``residual`` once its tails are pulled in.

    The first row of ``basis`` is constant.
    """
    squashed = residual / np.sqrt(1 + residual * residual)
    parts = np.square(basis @ squashed)
    whole = squashed @ squashed - parts[0] + 1e-3  # so that a constant has nothing to explain
    return float(parts[1:].sum() / whole - (len(basis) - 1) / len(residual))
