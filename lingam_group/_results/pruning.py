"""Each variable regressed on its candidate parents. Matrices are [to, from], standardised."""

import math
import threading
from collections.abc import Callable

import numpy as np
from joblib import effective_n_jobs
from sklearn.linear_model import lars_path_gram

from .._numeric.runtime import one_blas_thread, spread, track
from .._numeric.sample import Sample
from .._numeric.stepwise import choose_parents

# From (rows, variables) data, an order and the allowed edges, to pruned weights.
Lasso = Callable[[np.ndarray, list[int], np.ndarray], np.ndarray]

_GRAM_ABOVE = 1_000_000  # cells; the base class copies the table several times for each variable
_SPREAD_FROM = 24  # regressions; fewer do not repay handing them to workers
# scikit-learn swaps the process's warning filters as it checks input, which threads would garble.
_ONE_LASSO_AT_A_TIME = threading.Lock()


def least_squares(sample: Sample, allowed: np.ndarray) -> np.ndarray:
    """Keep every candidate."""
    weights = np.zeros(allowed.shape)
    for target in np.flatnonzero(allowed.any(axis=1)):
        parents = np.flatnonzero(allowed[target]).tolist()
        weights[target, parents] = sample.coefficients([target], parents)[0]
    return weights


def least_squares_along(sample: Sample, order: list[int], allowed: np.ndarray) -> np.ndarray:
    """Do the same from one Cholesky factor, wherever a variable may use a prefix of the order."""
    in_prefix = np.arange(len(order)) < allowed.sum(axis=1)[:, None]
    has_prefix = (allowed[:, order] == in_prefix).all(axis=1, keepdims=True)
    whitening = sample.whitening(order)  # the innovations of a prefix are a basis for it
    weights = (sample.correlation @ whitening.T * (in_prefix & has_prefix)) @ whitening
    return weights + least_squares(sample, allowed & ~has_prefix)


def by_bic(sample: Sample, allowed: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Add and drop parents by an extended BIC, from the ``start`` edges.

    Adding alone misses parents that only matter together, as in a dense graph.
    """
    size, n_rows = sample.values.shape
    weights, wanted = (start & allowed).astype(float), np.empty(size, bool)
    counts, n_started = allowed.sum(axis=1).tolist(), weights.sum(axis=1).astype(int).tolist()
    for target, row in enumerate(np.ascontiguousarray(allowed)):
        if counts[target]:
            # Chance offers more among many candidates, and less the more of them are parents.
            odds = max(counts[target] / (n_started[target] + 1), 1)
            share = -math.expm1(-(math.log(n_rows) + GAMMA * math.log(odds)) / n_rows)
            limit = max(
                n_started[target], min(counts[target], n_started[target] + 40, n_rows // 3), 1
            )
            choose_parents(sample.correlation, target, row, share, limit, weights[target], wanted)
    return weights


def lasso_from_gram(sample: Sample, target: int, parents: list[int]) -> np.ndarray:
    """Return what lingam's adaptive lasso does, from the correlations alone."""
    n_rows, gram = sample.n_rows, sample.correlation[np.ix_(parents, parents)]
    with_target = sample.correlation[parents, target]
    full = np.linalg.solve(gram, with_target)
    sizes = np.abs(full)
    noise = (1 - full @ with_target) * n_rows / (n_rows - len(parents) - 1)
    scaled = n_rows * sizes * with_target, n_rows * gram * np.outer(sizes, sizes)
    with _ONE_LASSO_AT_A_TIME:
        path = lars_path_gram(*scaled, n_samples=n_rows, method="lasso")[2]
    is_chosen, path = np.abs(path) > np.finfo(float).eps, path * sizes[:, None]
    unexplained = 1 - 2 * with_target @ path + ((gram @ path) * path).sum(axis=0)
    best = np.argmin(n_rows * unexplained / noise + math.log(n_rows) * is_chosen.sum(axis=0))
    chosen, weights = np.flatnonzero(path[:, best]), np.zeros(len(parents))
    weights[chosen] = np.linalg.solve(gram[np.ix_(chosen, chosen)], with_target[chosen])
    return weights


def _lasso_on_rows(
    lasso: Lasso, values: np.ndarray, regressions: list[list[int]]
) -> list[np.ndarray]:
    """Hand ``lasso`` one variable, the last of each list, and its candidates at a time."""
    weights = []
    for columns in regressions:
        only_last = np.zeros((len(columns), len(columns)), bool)
        only_last[-1] = True
        with _ONE_LASSO_AT_A_TIME, one_blas_thread():
            weights.append(lasso(values[columns].T, list(range(len(columns))), only_last)[-1, :-1])
    return weights


def by_lasso(
    sample: Sample,
    order: list[int],
    allowed: np.ndarray,
    lasso: Lasso,
    n_jobs: int | None,
    verbose: bool,
) -> np.ndarray:
    """Prune by lingam's adaptive lasso."""
    ranked = np.array(order)
    regressions = [[*ranked[allowed[t, ranked]].tolist(), t] for t in order if allowed[t].any()]
    weights = np.zeros(allowed.shape)
    if sample.values.size > _GRAM_ABOVE:
        for *parents, target in track(regressions, "edges", verbose):
            weights[target, parents] = lasso_from_gram(sample, target, parents)
        return weights
    n_workers = effective_n_jobs(n_jobs) if len(regressions) >= _SPREAD_FROM else 1
    n_batches = n_workers if n_workers > 1 else len(regressions)
    batches = [regressions[first::n_batches] for first in range(n_batches)]
    tasks = [(lasso, sample.values, batch) for batch in batches]
    results = spread(_lasso_on_rows, tasks, n_workers, "edges", verbose)
    for batch, rows in zip(batches, results, strict=True):
        for (*parents, target), row in zip(batch, rows, strict=True):
            weights[target, parents] = row
    return weights


GAMMA = 2.0
