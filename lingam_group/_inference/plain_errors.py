"""What `regress` gives for every equation of a plain table, with one pass over the rows for each.

Such a table has no levels, clusters or gaps, so only the classical and HC2 errors apply.
"""

from typing import NamedTuple

import numpy as np

from .._data.centring import Centred
from .._data.dependent_rows import SERIAL_Z
from .._numeric.runtime import kernel
from .._numeric.sample import cholesky_pair
from .regression import widest
from .standard_errors import FULL_LEVERAGE, Variance, has_exact_degrees


class EdgeErrors(NamedTuple):
    """For each [target, source] edge, in the units of the data."""

    targets: np.ndarray
    sources: np.ndarray
    errors: np.ndarray
    degrees: np.ndarray
    kinds: np.ndarray


@kernel
def _classical_and_hc2(
    design: np.ndarray, influence: np.ndarray, residuals: np.ndarray, out: np.ndarray
) -> None:
    """Write each weight's classical variance, its HC2 variance, and the latter's freedom."""
    count, n_rows = design.shape
    left = np.empty(n_rows)  # one less the leverage
    inverse = np.empty(n_rows)
    total = 0.0
    for i in range(n_rows):
        left[i] = 1 - 1 / n_rows
        total += residuals[i] * residuals[i]
    for k in range(count):
        for i in range(n_rows):
            left[i] -= design[k, i] * influence[k, i]
    for i in range(n_rows):
        inverse[i] = 1 / left[i] if left[i] > FULL_LEVERAGE else 0.0
    for k in range(count):
        length = variance = trace = diagonal = along = along_diagonal = 0.0
        for i in range(n_rows):
            square = influence[k, i] * influence[k, i]
            adjusted = square * inverse[i]
            length += square
            variance += adjusted * residuals[i] * residuals[i]
            trace += adjusted * left[i]
            diagonal += (adjusted * left[i]) ** 2
            along += adjusted * square
            along_diagonal += (adjusted * square) ** 2
        squared_norm = diagonal + (along * along - along_diagonal) / (length * length)
        out[0, k] = length * total / (n_rows - 1 - count)
        out[1, k] = variance
        out[2, k] = max(trace * trace / (squared_norm + 1e-300), 1.0)


def plain_errors(rows: Centred, is_parent: np.ndarray) -> EdgeErrors | None:
    """Return the errors of the edges into each variable that needs nothing more from `regress`."""
    sample, n_rows = rows.sample, rows.sample.n_rows
    if rows.fixed_effects or rows.clusters is not None or rows.second_imputation is not None:
        return None
    is_done, parts = np.zeros_like(is_parent), []
    for target in np.flatnonzero(is_parent.any(axis=1)).tolist():
        parents = is_parent[target].nonzero()[0]
        if has_exact_degrees(len(parents), len(parents) + 1, n_rows):
            continue
        correlations = sample.correlation.take(parents, 0)
        whitening = cholesky_pair(correlations.take(parents, 1))[1]
        precision = whitening.T @ whitening
        design = sample.values.take(parents, 0).astype(float, copy=False)
        residuals = sample.values[target] - precision @ correlations[:, target] @ design
        if abs(residuals[1:] @ residuals[:-1]) * n_rows**0.5 >= SERIAL_Z * (residuals @ residuals):
            continue
        parts.append(np.empty((3, len(parents))))
        _classical_and_hc2(design, (precision / n_rows) @ design, residuals, parts[-1])
        is_done[target] = is_parent[target]
    if not parts:
        return None

    (targets, sources), (classical, hc2, degrees) = is_done.nonzero(), np.hstack(parts)
    n_free = n_rows - 1.0 - is_done.sum(axis=1)[targets]
    errors, degrees, kinds = widest(
        [Variance("classical", classical, n_free), Variance("HC2", hc2, degrees)]
    )
    return EdgeErrors(
        targets, sources, errors * sample.std[targets] / sample.std[sources], degrees, kinds
    )
