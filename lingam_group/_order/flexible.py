"""The cost of one regression when the model only nearly holds.

A variable's mean may bend with the drive of its parents, and its noise may grow with it.
"""

import numpy as np

from .._numeric.curves import basis_of, take_out
from .._numeric.entropy import mean_log, scaled_entropy
from .._numeric.jit import kernel

_LEAST_SCALE = 0.25  # of the mean; a fitted scale near zero would blow a few rows up


@kernel
def _rescale(values: np.ndarray, basis: np.ndarray) -> float:
    """Divide ``values`` by their size as ``basis`` fits it; return the mean log of the divisors."""
    n_rows, total = len(values), 0.0
    misses = np.empty(n_rows, np.float32)
    for i in range(n_rows):
        misses[i] = abs(values[i])
        total += misses[i]
    take_out(misses, basis)
    inverse_mean = np.float32(n_rows / max(total, 1e-20))
    for i in range(n_rows):
        misses[i] = max((abs(values[i]) - misses[i]) * inverse_mean, np.float32(_LEAST_SCALE))
        values[i] /= misses[i]
    return mean_log(misses)


@kernel
def three_entropies(
    residual: np.ndarray, drive: np.ndarray, taps: np.ndarray
) -> tuple[float, float, float]:
    """Return the entropy of ``residual``: as it is, less what a turned edge shows, and less all.

    A turned edge shows a curve in ``drive``, and on flat noise a spread that narrows at both ends.
    The rest is a funnel, or a swelling. Both arrays are float32 and are overwritten; ``drive`` is
    standardised.
    """
    basis, swelling = basis_of(drive), np.float32(0)
    plain = scaled_entropy(residual, taps, drive)
    take_out(residual, basis)
    curved, spare = scaled_entropy(residual, taps, drive), residual.copy()
    for i in range(len(residual)):
        swelling += abs(residual[i]) * basis[-1, i]
    scaled = _rescale(residual, basis) + scaled_entropy(residual, taps, drive)
    if swelling > 0:
        return plain, curved, scaled
    funnelled = _rescale(spare, basis[:-1]) + scaled_entropy(spare, taps, drive)
    return plain, curved + scaled - funnelled, scaled


@kernel
def repaired_entropy(
    residual: np.ndarray, basis: np.ndarray, taps: np.ndarray, scratch: np.ndarray
) -> float:
    """Return only the last of `three_entropies`, given the drive's `basis_of`."""
    take_out(residual, basis)
    return _rescale(residual, basis) + scaled_entropy(residual, taps, scratch)


def repair(residual: np.ndarray, basis: np.ndarray, rescale: bool) -> None:
    """Take a bend out of ``residual``, and if asked a funnel, but no swelling at both ends.

    That is what a hidden cause does, and a repair must not mimic one.
    """
    take_out(residual, basis[-1:])
    if rescale:
        _rescale(residual, basis[:-1])
