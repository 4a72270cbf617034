"""The measures of dependence between two sets of variables that ``measure`` can name.

Each can serve as the I(S) of Algorithm 1 in Kawahara et al. (2010): it takes a set of variables and
the residuals of the others on it, both of shape (n_variables, n_rows), and returns `Evidence`.

- "moments" is the omnibus test of `pair_test`, on the most dependent pair across the two sets.
- "knn" is the mutual information by nearest neighbours, as in the paper. It has no p-value.
- "kernel" is the test by the Hilbert-Schmidt independence criterion (`hsic.py`).
- A function is the user's own measure, and has no p-value.

References
----------
Kraskov, Stögbauer and Grassberger (2004). Estimating mutual information. Physical Review E 69.
"""

import math
import numbers
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.linalg import cholesky, inv
from scipy.spatial import KDTree
from scipy.special import digamma

from .._numeric.autocorrelation import RowCorrelation
from .._numeric.hsic import hsic_test
from .._numeric.runtime import allocating_kernel, kernel
from .._numeric.sample import Sample, standardise
from .pair_test import Evidence, Measure, pairs_between, run_listed_tests, run_pair_tests

# The ``measure`` parameter

MeasureParameter = str | Callable[[np.ndarray, np.ndarray], float]

# The default measure's name, and two of DirectLiNGAM's that select it too.
_MOMENTS_NAMES = ("moments", "pwling", "pwling_fast")
MEASURE_NAMES = (*_MOMENTS_NAMES, "knn", "kernel")

# The threshold δ in the paper's simulations.
_PAPER_DELTA = 0.01
# Their number of neighbours, as a share of the rows.
_PAPER_NEIGHBOR_SHARE = 0.05


def make_measure(
    measure: MeasureParameter, n_neighbors: float | None, n_rows: int, seed: int
) -> Measure:
    """Return the measure that a checked ``measure`` parameter names."""
    if callable(measure):
        return partial(_user_evidence, measure)
    if measure == "knn":
        return partial(_knn_evidence, count_neighbors(n_neighbors, n_rows), seed)
    if measure == "kernel":
        return _hsic_evidence
    return moments


def is_moments(measure: MeasureParameter) -> bool:
    """Return whether ``measure`` names the default test."""
    return isinstance(measure, str) and measure in _MOMENTS_NAMES


def default_delta(measure: MeasureParameter) -> float:
    """Return the dependence tolerated by default: the paper's, or 0 where there is a p-value."""
    return _PAPER_DELTA if callable(measure) or measure == "knn" else 0.0


def count_neighbors(n_neighbors: float | None, n_rows: int) -> int:
    """Turn a count, a share of the rows, or None for the paper's share, into a count."""
    if not isinstance(n_neighbors, numbers.Integral):
        share = n_neighbors or _PAPER_NEIGHBOR_SHARE
        return min(max(round(share * n_rows), 1), n_rows - 1)
    if int(n_neighbors) >= n_rows:
        raise ValueError(
            f"n_neighbors={n_neighbors} is not below the number of rows in use ({n_rows}). "
            "Pass a smaller count, or a share such as 0.05."
        )
    return int(n_neighbors)


def _user_evidence(function: Callable, first: np.ndarray, residuals: np.ndarray) -> Evidence:
    """Call a user's measure, which takes (n_rows, n_variables) arrays, and check its result."""
    value = function(first.T, residuals.T)
    is_number = np.ndim(value) == 0 and isinstance(np.asarray(value).item(), numbers.Real)
    if not is_number or value != value:  # only NaN differs from itself
        raise ValueError(
            f"measure returned {value!r}. Make it return one number that is not NaN, "
            "lower for more independent arguments."
        )
    return Evidence(math.inf, float(value))


# "moments"

# About how many cells, innovations times rows, are tested together.
_BATCH_CELLS = 200_000


def moments(first: np.ndarray, residuals: np.ndarray) -> Evidence:
    """Whiten each side, and report the most dependent pair across them.

    The p-value is the smallest of the pairs', times their number (Bonferroni). It may exceed 1, so
    that neg_log_p is negative, and cuts that pass can still be ranked.
    """
    tests = run_pair_tests(_innovations(first), _innovations(residuals))
    neg_log_p = tests.neg_log_p.max() - math.log(tests.neg_log_p.size)
    return Evidence(float(neg_log_p), float(tests.dependence.max()))


def _innovations(values: np.ndarray) -> np.ndarray:
    """Return each variable's standardised residual on those before it, in the same shape."""
    if len(values) == 1:
        return values
    return Sample(values).whitening(range(len(values))) @ values


def moments_of_cuts(
    group: Sample, cuts: list[list[int]], row_correlation: RowCorrelation
) -> list[Evidence]:
    """Return `moments` for each cut, from few passes over the rows.

    A cut lists the variables of ``group`` that are to come first. They are tested against the
    residuals of the others on them.
    """
    batch_size = _BATCH_CELLS // group.values.size + 1
    evidence = []
    for start in range(0, len(cuts), batch_size):
        evidence += _moments_of_batch(group, cuts[start : start + batch_size], row_correlation)
    return evidence


def _moments_of_batch(
    group: Sample, cuts: list[list[int]], row_correlation: RowCorrelation
) -> list[Evidence]:
    """Stack the innovations of several cuts, and test all their pairs in one call."""
    n_variables = group.n_variables
    variables = range(n_variables)
    # The innovations along a cut and then the rest are both sides, whitened.
    orders = np.array([cut + sorted(set(variables).difference(cut)) for cut in cuts])
    whitening = _whitening_matrices(group.correlation, orders)
    innovations = group.combine(whitening.reshape(-1, n_variables))

    pairs = []
    n_regressors: list[int] = []
    for index, cut in enumerate(cuts):
        n_first = len(cut)
        pairs.append(pairs_between(variables[:n_first], variables[n_first:]) + index * n_variables)
        n_regressors += [*range(n_first), *range(n_variables - n_first)]
    tests = run_listed_tests(
        innovations, np.concatenate(pairs), row_correlation, np.array(n_regressors)
    )

    n_pairs = np.array([len(pairs_of_cut) for pairs_of_cut in pairs])
    starts = n_pairs.cumsum() - n_pairs
    max_neg_log_p, max_dependence = np.maximum.reduceat(tests, starts, axis=1)
    bonferroni = max_neg_log_p - np.log(n_pairs)
    return list(map(Evidence, bonferroni.tolist(), max_dependence.tolist()))


def _whitening_matrices(correlation: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Return the inverse Cholesky factor along each order, as [order, position, variable].

    ``orders`` has the shape (n_orders, n_variables).
    """
    reordered = correlation[orders[:, :, None], orders[:, None]]
    inverse_factors = inv(cholesky(reordered))
    whitening = np.empty(reordered.shape)
    # NumPy puts the two indexed axes first, so the target is [order, column, position].
    whitening[np.arange(len(orders))[:, None], :, orders] = inverse_factors.swapaxes(1, 2)
    return whitening


# "knn"

# The noise on repeated values, in standard deviations: enough for float32 to tell them apart.
_JITTER = 1e-3
# The coordinate differences in one task. Ctrl-C is heard between tasks.
_WORK_PER_TASK = 4_000_000
# Fewer tasks are too little work to pay for starting threads.
_MIN_TASKS_FOR_THREADS = 4
# Adding this to the bits of a float32 doubles it.
_OCTAVE = 1 << 23
# The bits of a float32 infinity.
_INFINITY_BITS = 255 * _OCTAVE


def _knn_evidence(k: int, seed: int, first: np.ndarray, residuals: np.ndarray) -> Evidence:
    """Return the mutual information as evidence, which has no p-value."""
    return Evidence(math.inf, ksg(first, residuals, k, seed))


def ksg(first: np.ndarray, second: np.ndarray, k: int, seed: int, n_threads: int = 1) -> float:
    """Return the mutual information in nats, by the first estimator of Kraskov et al. (2004).

    The variables are standardised. For each of the n rows, take the max-norm distance to its k-th
    neighbour in all variables, and count the rows that are strictly nearer in ``first`` alone, and
    in ``second`` alone. With those counts n_1 and n_2, which include the row itself,

        I = ψ(k) + ψ(n) - mean(ψ(n_1) + ψ(n_2)).

    Parameters
    ----------
    first : array, shape (n_first, n_rows)
    second : array, shape (n_second, n_rows)
    k : int
    seed : int
        For the noise that separates repeated values.
    n_threads : int
    """
    values, _ = standardise(np.vstack([first, second]))
    _jitter_repeated_values(values, seed)
    n_variables, n_rows = values.shape
    # A tree visits few points only when neighbourhoods are small and dimensions few.
    use_tree = n_rows > (k + 10) * 3 ** (n_variables + 3)
    marginal_counts = _tree_counts if use_tree else _brute_force_counts
    counts = marginal_counts(values[: len(first)], values[len(first) :], k, n_threads)
    return float(digamma(k) + digamma(n_rows) - digamma(counts).sum() / n_rows)


def _jitter_repeated_values(values: np.ndarray, seed: int) -> None:
    """Add faint noise, in place, to each value that its variable takes more than once."""
    gaps = np.diff(np.sort(values, axis=1), axis=1)
    for variable in np.flatnonzero((gaps == 0).any(axis=1)):
        _, codes, counts = np.unique(values[variable], return_inverse=True, return_counts=True)
        noise = np.random.default_rng([seed, variable]).standard_normal(len(codes))
        values[variable] += _JITTER * noise * (counts[codes] > 1)


def _tree_counts(first: np.ndarray, second: np.ndarray, k: int, n_threads: int) -> np.ndarray:
    """Return the counts n_1 and n_2 of `ksg`, with shape (2, n_rows), from k-d trees."""
    points = np.vstack([first, second]).T
    distances, _ = KDTree(points).query(points, [k + 1], p=np.inf, workers=n_threads)
    radii = np.maximum(distances[:, 0] - 1e-12, 0)  # strictly nearer, whichever way a sum rounds
    return np.array([_count_within(side, radii, n_threads) for side in (first, second)])


def _count_within(side: np.ndarray, radii: np.ndarray, n_threads: int) -> np.ndarray:
    """Count the rows of ``side`` within each row's max-norm radius, with shape (n_rows,)."""
    if len(side) > 1:
        return KDTree(side.T).query_ball_point(
            side.T, radii, p=np.inf, workers=n_threads, return_length=True
        )
    values = side[0]
    ascending = np.sort(values)
    return ascending.searchsorted(values + radii, "right") - ascending.searchsorted(values - radii)


def _brute_force_counts(
    first: np.ndarray, second: np.ndarray, k: int, n_threads: int
) -> np.ndarray:
    """Return the counts n_1 and n_2 of `ksg`, with shape (2, n_rows), from all distances."""
    first = first.astype(np.float32)
    second = second.astype(np.float32)
    n_rows = first.shape[1]
    work_per_row = n_rows * (len(first) + len(second))
    rows_per_task = max(16, _WORK_PER_TASK // work_per_row)
    counts = np.empty((2, n_rows), np.int64)

    def run_task(start: int) -> None:
        _fill_counts(first, second, k, start, min(start + rows_per_task, n_rows), counts)

    starts = range(0, n_rows, rows_per_task)
    if n_threads == 1 or len(starts) < _MIN_TASKS_FOR_THREADS:
        for start in starts:
            run_task(start)
    else:
        with ThreadPoolExecutor(n_threads) as pool:
            list(pool.map(run_task, starts))  # reading the results raises any task's error
    return counts


@allocating_kernel
def _fill_counts(
    first: np.ndarray, second: np.ndarray, k: int, start: int, stop: int, counts: np.ndarray
) -> None:
    """Write the counts n_1 and n_2 of `ksg` to ``counts[:, start:stop]``.

    Distances are compared by their bits. Floats that are not negative sort like their bits, and
    integer loops need no branches.
    """
    n_rows = first.shape[1]
    first_distances = np.empty(n_rows, np.float32)
    second_distances = np.empty(n_rows, np.float32)
    first_bits = first_distances.view(np.int32)
    second_bits = second_distances.view(np.int32)
    joint_bits = np.empty(n_rows, np.int32)
    radius = 127 * _OCTAVE  # the bits of 1.0, as a first guess
    for row in range(start, stop):
        _fill_distances(first, row, first_distances)
        _fill_distances(second, row, second_distances)
        for j in range(n_rows):
            joint_bits[j] = first_bits[j] if first_bits[j] > second_bits[j] else second_bits[j]

        # Bracket from the last row's radius, then bisect, for a bound just past the k-th neighbour.
        low = 0
        high = _INFINITY_BITS
        probe = radius + 1
        stride = _OCTAVE // 2
        while high - low > 1:
            count = _count_below(joint_bits, probe)
            if count <= k:
                low = probe
                probe = min(probe + stride, (probe + high) // 2)
            else:
                high = probe
                probe = max(probe - stride, (low + probe) // 2)
                if count == k + 1:
                    break
            stride = min(2 * stride, _INFINITY_BITS)

        # The k-th neighbour is the farthest row below that bound.
        bound = np.int32(high)
        farthest = np.int32(0)
        for j in range(n_rows):
            inside = np.int32(joint_bits[j] if joint_bits[j] < bound else np.int32(0))
            farthest = inside if inside > farthest else farthest
        radius = int(farthest)
        counts[0, row] = _count_below(first_bits, max(radius, 1))
        counts[1, row] = _count_below(second_bits, max(radius, 1))


@kernel
def _fill_distances(side: np.ndarray, row: int, out: np.ndarray) -> None:
    """Write the max-norm distance from one row of ``side`` to each, with shape (n_rows,)."""
    for j in range(len(out)):
        out[j] = 0
    last = len(side) - 1
    # Three variables in a pass spare most loads and stores. Repeating the last does no harm.
    for variable in range(0, len(side), 3):
        x = side[variable]
        y = side[min(variable + 1, last)]
        z = side[min(variable + 2, last)]
        x0 = x[row]
        y0 = y[row]
        z0 = z[row]
        for j in range(len(out)):
            dx = abs(x[j] - x0)
            dy = abs(y[j] - y0)
            dz = abs(z[j] - z0)
            so_far = out[j]
            max_xy = dx if dx > dy else dy
            max_rest = dz if dz > so_far else so_far
            out[j] = max_xy if max_xy > max_rest else max_rest


@kernel
def _count_below(bits: np.ndarray, limit: int) -> int:
    """Count the entries below ``limit``, in 32-bit arithmetic, which vectorises best."""
    count = np.int32(0)
    bound = np.int32(limit)
    for j in range(len(bits)):
        count = np.int32(count + np.int32(bits[j] < bound))
    return int(count)


# "kernel"


def _hsic_evidence(first: np.ndarray, residuals: np.ndarray) -> Evidence:
    """Return `hsic_test` as evidence."""
    dependence, p_value = hsic_test(first, residuals)
    neg_log_p = -math.log(p_value) if p_value > 0 else math.inf
    return Evidence(neg_log_p, dependence)
