"""The edges of a linear graph that curved effects of other variables explain.

A straight line through a curved effect leaves the bend in the residual. So two effects of one cause
stay correlated given that cause, and a linear graph joins them. Each edge j → i is therefore tested
again, by the partial correlation of its ends given additive curves in

- the other parents of i, and
- those with one further variable k, since the linear graph may have missed the common cause.

The pair is *separated* if one of these partial correlations is too small to pay for an edge. If
it took a k, and no path is left from k to an end, the two are joined instead.

A near copy of either end would seem to separate any pair. But a variable that really lies between
i and j predicts each of them better than they predict one another (the data-processing inequality,
as in Margolin et al., 2006). So k counts only if it does, and by the price of an edge.

There are p variables and n rows. Edges are (p, p) and ``[to, from]``, and the *gain* of a regressor
with the partial correlation r is -log(1 - r²) / 2, in nats for each row.

References
----------
Margolin et al. (2006). ARACNE: an algorithm for the reconstruction of gene regulatory networks in a
mammalian cellular context.
"""

import math
from functools import lru_cache
from itertools import product

import numpy as np

from .._numeric.graphs import component_labels, submatrix
from .._numeric.marginals import average_ranks
from .._numeric.runtime import kernel
from .._numeric.sample import Sample, cholesky_and_inverse

# A curve is a sum of the variable itself and of the first three powers of its ranks.
_N_FUNCTIONS = 4
# Keeps the regressions defined where those are collinear, as for a variable of few values.
_RIDGE = 1e-6
# The variables, the most correlated with i first, that are tried as k.
_MAX_SEPARATORS = 20
# So many rows are read that an edge at the price gains this many nats. More would change little.
_DECISIVE_GAIN = 40


def without_separated_pairs(sample: Sample, edges: np.ndarray, price: float) -> np.ndarray:
    """Return the pairs that are joined once the ``edges`` are tested, as a symmetric matrix.

    ``price`` is the gain that an edge needs.
    """
    functions = _curve_functions(sample.subsample(math.ceil(_DECISIVE_GAIN / price)).values)

    @lru_cache(1)  # in a small table, every equation has the same variables
    def covariance_of(variables: tuple[int, ...]) -> np.ndarray:
        values = np.concatenate(functions[list(variables)], dtype=float)
        return values @ values.T / values.shape[1] + _RIDGE * np.eye(len(values))

    is_kept = edges.copy()
    dependent_pairs: list[tuple[int, int]] = []
    for target in np.flatnonzero(edges.any(axis=1)).tolist():
        parents = edges[target].nonzero()[0].tolist()
        nearest = np.argsort(-np.abs(sample.correlation[target]))[: _MAX_SEPARATORS + 1]
        variables = sorted({target, *parents, *nearest.tolist()})
        covariance = covariance_of(tuple(variables))
        for source in parents:
            ends = [variables.index(target), variables.index(source)]
            given = [variables.index(parent) for parent in parents if parent != source]
            separator = _find_separator(covariance, ends, given, price)
            if separator is not None:
                is_kept[target, source] = False
                dependent_pairs += product([target, source], [variables[k] for k in separator])
    return _with_paths(is_kept | is_kept.T, dependent_pairs)


def _with_paths(is_joined: np.ndarray, pairs: list[tuple[int, int]]) -> np.ndarray:
    """Join in place, one by one, those of the ``pairs`` that no path connects."""
    if not pairs:
        return is_joined
    labels = component_labels(is_joined)
    for first, second in pairs:
        if labels[first] != labels[second]:
            is_joined[first, second] = True
            is_joined[second, first] = True
            labels[labels == labels[first]] = labels[second]
    return is_joined


def _curve_functions(values: np.ndarray) -> np.ndarray:
    """Return each variable's centred functions, (p, `_N_FUNCTIONS`, n), for (p, n) ``values``.

    Ranks follow a curve wherever the rows lie, however skewed the variable is.
    """
    n_rows = values.shape[1]
    ranks = (2 * average_ranks(values) - 1) / n_rows - 1  # from -1 to 1
    squares = ranks * ranks
    functions = np.stack([values, ranks, squares, squares * ranks], axis=1, dtype=np.float32)
    return functions - functions.mean(axis=2, keepdims=True)


def _find_separator(
    covariance: np.ndarray, ends: list[int], given: list[int], price: float
) -> list[int] | None:
    """Return the one variable, or none, that separates the ends together with those ``given``.

    ``covariance`` is that of the functions of m variables, with those of each variable together.
    ``ends``, ``given`` and the result number these variables. It is None if the ends stay joined.
    """
    if given:
        regressors = np.array([_N_FUNCTIONS * k + f for k in given for f in range(_N_FUNCTIONS)])
        _, whitening = cholesky_and_inverse(submatrix(covariance, regressors))
        loadings = whitening @ covariance.take(regressors, 0)
        covariance = covariance - loadings.T @ loadings
    first, second = ends
    # The gain is below the price where 1 - r² is above this.
    min_unexplained = math.exp(-2 * price)
    i = _N_FUNCTIONS * first
    j = _N_FUNCTIONS * second
    if 1 - covariance[i, j] ** 2 / (covariance[i, i] * covariance[j, j]) > min_unexplained:
        return []

    given_each = np.empty((len(covariance) // _N_FUNCTIONS, _N_FUNCTIONS + 2, _N_FUNCTIONS + 2))
    _partial_out_each(covariance, i, j, given_each)
    of_ends = given_each[:, -2:, -2:].tolist()
    first_limit = min_unexplained * of_ends[second][0][0]
    second_limit = min_unexplained * of_ends[first][1][1]
    unexplained = {
        k: 1 - between**2 / (first_variance * second_variance)
        for k, ((first_variance, between), (_, second_variance)) in enumerate(of_ends)
        if first_variance < first_limit and second_variance < second_limit
    }
    best = max(unexplained, key=unexplained.__getitem__, default=None)
    return [best] if best is not None and unexplained[best] > min_unexplained else None


@kernel
def _partial_out_each(covariance: np.ndarray, i: int, j: int, given_each: np.ndarray) -> None:
    """Partial each variable's functions out of the columns i and j, by Gaussian elimination.

    ``given_each``, of shape (m, 6, 6), has a matrix for each variable: that of its four functions
    and the two columns. It is left with their partial covariance in its last two rows and columns.
    """
    size = _N_FUNCTIONS + 2
    for variable, matrix in enumerate(given_each):
        start = _N_FUNCTIONS * variable
        columns = (start, start + 1, start + 2, start + 3, i, j)
        for a in range(size):
            for b in range(size):
                matrix[a, b] = covariance[columns[a], columns[b]]
        for pivot in range(_N_FUNCTIONS):
            for a in range(pivot + 1, size):
                slope = matrix[a, pivot] / (matrix[pivot, pivot] + _RIDGE)
                for b in range(pivot + 1, size):
                    matrix[a, b] -= slope * matrix[pivot, b]
