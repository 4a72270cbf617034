"""Each variable regressed on its candidate parents. Matrices are [to, from], standardised."""

import math
import threading
from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from .._numeric.lars import lasso_by_bic
from .._numeric.sample import Sample
from .._numeric.stepwise import choose_all_parents

# From (rows, variables) data, an order and the allowed edges, to pruned weights.
Lasso = Callable[[np.ndarray, list[int], np.ndarray], np.ndarray]

_BARS = np.geomspace(3, 40, 12)  # squared t-statistics to try
_PASSING = chdtrc(1, _BARS)  # the chance that an absent edge passes each
# What an edge that chance is expected to give costs, beside each edge kept. At 2 the errors would
# be fewest if the count of edges were exact; its noise favours low bars, so it takes more.
_CHANCE_EDGE_COST = 6
# scikit-learn swaps the process's warning filters as it checks input, which threads would garble.
_ONE_LASSO_AT_A_TIME = threading.Lock()


def least_squares(sample: Sample, allowed: np.ndarray) -> np.ndarray:
    """Keep every candidate."""
    weights = np.zeros(allowed.shape)
    for target in np.flatnonzero(allowed.any(axis=1)).tolist():
        parents = allowed[target].nonzero()[0].tolist()
        weights[target, parents] = sample.coefficients([target], parents)[0]
    return weights


def least_squares_along(sample: Sample, order: list[int], allowed: np.ndarray) -> np.ndarray:
    """Do the same from one Cholesky factor, wherever a variable may use a prefix of the order."""
    in_prefix = np.arange(len(order)) < allowed.sum(axis=1)[:, None]
    has_prefix = (allowed.take(order, 1) == in_prefix).all(axis=1, keepdims=True)
    whitening = sample.whitening(order)  # the innovations of a prefix are a basis for it
    weights = (sample.correlation @ whitening.T * (in_prefix & has_prefix)) @ whitening
    return weights + least_squares(sample, allowed & ~has_prefix)


def _lasso_supports(sample: Sample, full: np.ndarray, effective_share: float) -> np.ndarray:
    """Return the edges that lingam's lasso keeps, from the ``full`` least-squares weights."""
    chosen, n_rows = np.zeros(full.shape, bool), sample.n_rows
    for target, row in enumerate(full):
        parents = row.nonzero()[0]
        if len(parents):
            price = math.log(n_rows) / max(n_rows - len(parents) - 1, 1) / effective_share
            lasso_by_bic(sample.correlation, target, parents, row, price, chosen[target])
    return chosen


def by_bic(
    sample: Sample, full: np.ndarray, n_candidates: int, effective_share: float
) -> np.ndarray:
    """Choose parents by BIC along the adaptive lasso's path, then drop any that chance explains.

    The bar for that rises until it takes more edges than chance would give, so it is high where
    all edges are strong and low where many are faint. ``effective_share`` is the worth of one row
    beside an independent one.
    """
    weights = _lasso_supports(sample, full, effective_share).astype(float)
    counts, best, least = weights.sum(axis=1), weights, math.inf
    degrees, n_absent = (
        np.maximum(effective_share * sample.n_rows - 1 - counts, 10),
        n_candidates - counts.sum(),
    )
    costs, limit = _CHANCE_EDGE_COST * (n_absent + 1) * _PASSING, int(counts.max()) + 1
    for bar, cost in zip(_BARS.tolist(), costs.tolist(), strict=True):
        choose_all_parents(sample.correlation, weights != 0, bar / (bar + degrees), limit, weights)
        if (loss := cost - np.count_nonzero(weights)) < least:
            best, least = weights.copy(), loss
        if cost < 1:  # no higher bar could save as much as one edge
            break
    return best


def by_lasso_on_correlations(
    sample: Sample, full: np.ndarray, effective_share: float = 1.0
) -> np.ndarray:
    """Return what `by_lasso` does, without a pass over the rows."""
    return least_squares(sample, _lasso_supports(sample, full, effective_share))


def by_lasso(sample: Sample, order: list[int], allowed: np.ndarray, lasso: Lasso) -> np.ndarray:
    """Prune by lingam's adaptive lasso."""
    with _ONE_LASSO_AT_A_TIME:
        return lasso(sample.values.T, order, allowed)
