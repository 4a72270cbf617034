"""One regression, by least squares or two-stage least squares, in the units of the data."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._numeric.sample import Sample
from .._numeric.small import solve
from .._rows.complete import Completed
from .uncertainty import sandwich_errors


class Slopes(NamedTuple):
    """A regression's weights, and how well they are known."""

    weights: np.ndarray
    errors: np.ndarray
    degrees: int  # of freedom
    partial: float  # the first regressor's partial correlation with the outcome


def duals_of(sample: Sample, regressors: Sequence[int], instruments: Sequence[int]) -> np.ndarray:
    """Return weights on the variables whose covariances with an outcome are its slopes."""
    fitted, duals = (
        sample.coefficients(regressors, instruments),
        np.zeros((len(regressors), sample.n_variables)),
    )
    shared = fitted @ sample.correlation.take(instruments, 0).take(regressors, 1)
    shared.flat[:: len(shared) + 1] += 1e-14
    duals[:, instruments] = solve(shared, fitted)
    return duals


def regress(
    completed: Completed,
    outcome: int,
    regressors: Sequence[int],
    instruments: Sequence[int] | None = None,
    with_errors: bool = True,
) -> Slopes:
    """Regress on ``regressors``, through the ``instruments`` if any are given."""
    sample, regressors = completed.sample, list(regressors)
    duals = duals_of(sample, regressors, regressors if instruments is None else list(instruments))
    weights, contrast = duals @ sample.correlation[outcome], np.zeros(sample.n_variables)
    contrast[outcome] = 1
    contrast[regressors] -= weights
    errors, owners = np.full(len(weights), np.nan), np.zeros(len(weights), int)
    if with_errors:
        errors = sandwich_errors(completed, contrast[None], duals, owners)
    left = max(contrast @ sample.correlation @ contrast, 1e-300) * (
        duals[0] @ sample.correlation @ duals[0]
    )
    degrees = max(sample.n_rows - completed.n_means - len(weights), 1)
    if completed.clusters is not None:
        degrees = min(degrees, int(completed.clusters.max()))
    units = sample.scales[outcome] / sample.scales[regressors]
    return Slopes(
        weights * units, errors * units, degrees, weights[0] / np.sqrt(weights[0] ** 2 + left)
    )


def with_column(completed: Completed, make: Callable[[np.ndarray], np.ndarray]) -> Completed | None:
    """Append the column that ``make`` works out from the values, unless it is constant."""
    sample, column = completed.sample, make(completed.sample.values)
    if (spread := column.std()) < 1e-6:
        return None

    def extended(values: np.ndarray) -> np.ndarray:
        return np.vstack([values, (make(values) - column.mean()) / spread])

    wider = Sample(extended(sample.values), np.append(sample.scales, 1))
    wider.correlation = np.pad(sample.correlation, (0, 1))
    wider.correlation[-1] = wider.correlation[:, -1] = (
        wider.values @ wider.values[-1] / wider.n_rows
    )
    return completed._replace(
        sample=wider, redrawn=None if completed.redrawn is None else extended(completed.redrawn)
    )
