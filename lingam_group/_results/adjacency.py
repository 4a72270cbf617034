"""Edge weights and total effects for a known block order. Matrices are [to, from]."""

from collections.abc import Callable

import numpy as np

from .._numeric.graphs import flatten, same_block
from .._numeric.runtime import track
from .._numeric.sample import Sample
from .._numeric.stepwise import screen_parents

# From (rows, variables) data, an order and the allowed edges, to pruned weights.
Lasso = Callable[[np.ndarray, list[int], np.ndarray], np.ndarray]

_SCREEN_ABOVE = 100  # variables; the lasso on all earlier ones grows with their fourth power


def _least_squares(sample: Sample, allowed: np.ndarray) -> np.ndarray:
    weights = np.zeros(allowed.shape)
    for target in np.flatnonzero(allowed.any(axis=1)):
        parents = np.flatnonzero(allowed[target]).tolist()
        weights[target, parents] = sample.coefficients([target], parents)[0]
    return weights


def _least_squares_along(sample: Sample, order: list[int], allowed: np.ndarray) -> np.ndarray:
    """Do the same from one Cholesky factor, wherever a variable may use a prefix of the order."""
    in_prefix = np.arange(len(order)) < allowed.sum(axis=1)[:, None]
    has_prefix = (allowed[:, order] == in_prefix).all(axis=1, keepdims=True)
    whitening = sample.whitening(order)  # the innovations of a prefix are a basis for it
    weights = (sample.correlation @ whitening.T * (in_prefix & has_prefix)) @ whitening
    return weights + _least_squares(sample, allowed & ~has_prefix)


def _lasso_by_target(
    sample: Sample, allowed: np.ndarray, lasso: Lasso, verbose: bool
) -> np.ndarray:
    """Hand ``lasso`` one variable and its candidates at a time, not the whole table."""
    weights = np.zeros(allowed.shape)
    for target in track(np.flatnonzero(allowed.any(axis=1)), "edges", verbose):
        columns = [*np.flatnonzero(allowed[target]), target]
        only_last = np.zeros((len(columns), len(columns)), bool)
        only_last[-1] = True
        order = list(range(len(columns)))
        weights[target, columns] = lasso(sample.values[columns].T, order, only_last)[-1]
    return weights


def estimate_adjacency(
    sample: Sample,
    blocks: list[list[int]],
    allowed: np.ndarray,
    *,
    within_block: str,
    lasso: Lasso | None,
    rows_are_few: bool,
    verbose: bool,
) -> np.ndarray:
    """Regress each variable on the ``allowed`` earlier ones, and return weights in data units."""
    order, mates = flatten(blocks), same_block(blocks)
    positions = np.argsort(order)
    allowed = allowed & (positions[:, None] > positions)
    if within_block != "ordered":
        allowed &= ~mates
    if rows_are_few or (lasso and sample.n_variables > _SCREEN_ABOVE):
        allowed = screen_parents(sample, allowed) != 0
        if lasso:
            weights = _lasso_by_target(sample, allowed, lasso, verbose)
        else:
            weights = _least_squares(sample, allowed)
    elif not lasso:
        weights = _least_squares_along(sample, order, allowed)
    else:
        weights = lasso(sample.values.T, order, allowed)
    weights = weights * sample.scales[:, None] / sample.scales
    if within_block == "nan":
        weights[mates] = np.nan
    return weights
