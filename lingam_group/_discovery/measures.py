"""The first Kraskov-Stögbauer-Grassberger estimator of mutual information.

The Hilbert-Schmidt independence criterion: lingam's, or one of low rank for long tables.

The pair test, extended to two sets of variables.

From the ``measure`` parameter to a measure.
"""

import math
import numbers
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from lingam.hsic import get_kernel_width, hsic_test_gamma
from numpy.linalg import cholesky, inv
from scipy.spatial import KDTree
from scipy.special import digamma
from scipy.stats import gamma
from sklearn.kernel_approximation import Nystroem

from .._numeric.autocorrelation import RowCorrelation
from .._numeric.runtime import kernel
from .._numeric.sample import Sample, standardise
from .pair_test import Evidence, Measure, pairs_between, run_listed_tests, run_pair_tests

_JITTER = 1e-3  # standard deviations; large enough for float32 to tell tied points apart
_WORK_PER_TASK = 4_000_000  # coordinate differences; Ctrl-C is heard between tasks
_OCTAVE = 1 << 23  # adding this to the bits of a float32 doubles it
_INFINITY = 255 * _OCTAVE


@kernel
def _distances(points: np.ndarray, row: int, out: np.ndarray) -> None:
    """Write the max-norm distance from point ``row`` to every point."""
    for j in range(len(out)):
        out[j] = 0
    last = len(points) - 1
    for axis in range(0, len(points), 3):  # three axes a pass spare most loads and stores
        x, y, z = points[axis], points[min(axis + 1, last)], points[min(axis + 2, last)]
        x0, y0, z0 = x[row], y[row], z[row]
        for j in range(len(out)):
            a, b, c, d = abs(x[j] - x0), abs(y[j] - y0), abs(z[j] - z0), out[j]
            a, c = (a if a > b else b), (c if c > d else d)
            out[j] = a if a > c else c


@kernel
def _count_below(bits: np.ndarray, limit: int) -> int:
    count, bound = np.int32(0), np.int32(limit)
    for j in range(len(bits)):
        count = np.int32(count + np.int32(bits[j] < bound))
    return int(count)


@kernel
def _count_neighbors(
    first: np.ndarray, second: np.ndarray, k: int, start: int, stop: int, counts: np.ndarray
) -> None:
    """Count, in each margin, the points strictly nearer than the k-th joint neighbour."""
    n_rows = first.shape[1]
    in_first, in_second = np.empty(n_rows, np.float32), np.empty(n_rows, np.float32)
    # Floats that are not negative sort like their bits, and integer loops need no branches.
    a, b, joint = in_first.view(np.int32), in_second.view(np.int32), np.empty(n_rows, np.int32)
    radius = 127 * _OCTAVE
    for row in range(start, stop):
        _distances(first, row, in_first)
        _distances(second, row, in_second)
        for j in range(n_rows):
            joint[j] = a[j] if a[j] > b[j] else b[j]
        # Bracket from the last radius, then bisect, for a bound just past the k-th neighbour.
        low, high, probe, stride = 0, _INFINITY, radius + 1, _OCTAVE // 2
        while high - low > 1:
            count = _count_below(joint, probe)
            if count <= k:
                low, probe = probe, min(probe + stride, (probe + high) // 2)
            else:
                high, probe = probe, max(probe - stride, (low + probe) // 2)
                if count == k + 1:
                    break
            stride = min(2 * stride, _INFINITY)
        largest, bound = np.int32(0), np.int32(high)
        for j in range(n_rows):
            inside = np.int32(joint[j] if joint[j] < bound else np.int32(0))
            largest = inside if inside > largest else largest
        radius = int(largest)
        counts[0, row] = _count_below(a, max(radius, 1))
        counts[1, row] = _count_below(b, max(radius, 1))


def _counts_by_scan(first: np.ndarray, second: np.ndarray, k: int, n_threads: int) -> np.ndarray:
    n_rows = first.shape[1]
    counts = np.empty((2, n_rows), np.int64)
    count_rows = partial(_count_neighbors, first.astype(np.float32), second.astype(np.float32), k)
    step = max(16, _WORK_PER_TASK // (n_rows * (len(first) + len(second))))

    def run(start: int) -> None:
        count_rows(start, min(start + step, n_rows), counts)

    starts = range(0, n_rows, step)
    if n_threads == 1 or len(starts) < 4:  # too little work to pay for starting threads
        list(map(run, starts))
    else:
        with ThreadPoolExecutor(n_threads) as pool:
            list(pool.map(run, starts))
    return counts


def _counts_by_tree(first: np.ndarray, second: np.ndarray, k: int, n_threads: int) -> np.ndarray:
    joint = np.vstack([first, second]).T
    radii = KDTree(joint).query(joint, [k + 1], p=np.inf, workers=n_threads)[0][:, 0]
    radii = np.maximum(radii - 1e-12, 0)  # strictly nearer, whichever way a sum rounds

    def count(margin: np.ndarray) -> np.ndarray:
        if len(margin) > 1:
            return KDTree(margin.T).query_ball_point(
                margin.T, radii, p=np.inf, workers=n_threads, return_length=True
            )
        line = np.sort(margin[0])
        return line.searchsorted(margin[0] + radii, "right") - line.searchsorted(margin[0] - radii)

    return np.array([count(first), count(second)])


def _break_ties(values: np.ndarray, seed: int) -> None:
    has_ties = (np.diff(np.sort(values, axis=1), axis=1) == 0).any(axis=1)
    for axis in np.flatnonzero(has_ties):
        _, groups, sizes = np.unique(values[axis], return_inverse=True, return_counts=True)
        noise = np.random.default_rng([seed, axis]).standard_normal(len(groups))
        values[axis] += _JITTER * noise * (sizes[groups] > 1)


def ksg(first: np.ndarray, second: np.ndarray, k: int, seed: int, n_threads: int = 1) -> float:
    """Return the mutual information, in nats, of two (variables, rows) arrays."""
    values = standardise(np.vstack([first, second]))[0]
    _break_ties(values, seed)
    n_axes, n_rows = values.shape
    # A tree visits few points only when neighbourhoods are small and dimensions few.
    use_tree = n_rows > (k + 10) * 3 ** (n_axes + 3)
    count = _counts_by_tree if use_tree else _counts_by_scan
    counts = count(values[: len(first)], values[len(first) :], k, n_threads)  # each counts itself
    return float(digamma(k) + digamma(n_rows) - digamma(counts).sum() / n_rows)


_ROWS_FOR_WIDTH = 100  # lingam takes its kernel width from the first rows
_TYPICAL_WITHIN = 1.5  # the factor by which chance seldom moves that width
_MOST_EXACT_ROWS = 4000  # lingam holds about eight matrices with the square of this many cells
_RANK = 30  # for each column
_MOST_RANK, _ROWS_AT_ONCE = 150, 10_000


def _width(side: np.ndarray) -> float:
    start = side[:, :_ROWS_FOR_WIDTH]
    return float(get_kernel_width(start.T)) if np.ptp(start, axis=1).any() else 0.0


def _with_typical_start(*sides: np.ndarray) -> tuple[np.ndarray, ...]:
    """Shuffle the rows if the first ones would give an untypical width, as after sorting."""
    rows = np.random.default_rng(0).permutation(sides[0].shape[1])
    typical = [_width(side[:, rows[:_ROWS_FOR_WIDTH]]) for side in sides]
    low, high = np.sort([typical, list(map(_width, sides))], axis=0)
    if (high < _TYPICAL_WITHIN * low).all():
        return sides
    if not all(typical):  # nearly all one value
        leaders = [pick(side[0]) for side in sides for pick in (np.argmin, np.argmax)]
        rows = rows[np.argsort(~np.isin(rows, leaders), kind="stable")]
    return tuple(side[:, rows] for side in sides)


def _feature_map(side: np.ndarray) -> Nystroem:
    spaced = side[:, :: side.shape[1] // _MOST_EXACT_ROWS + 1]
    points = np.unique(np.hstack([side[:, :_ROWS_FOR_WIDTH], spaced]).T, axis=0)
    rank = min(_RANK * len(side), _MOST_RANK, len(points))
    return Nystroem(gamma=0.5 / _width(side) ** 2, n_components=rank, random_state=0).fit(points)


def low_rank_hsic(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Return what ``hsic_test_gamma`` does, from Nystrom features, in time linear in the rows."""
    n_rows, sides = first.shape[1], (first, second)
    maps = list(map(_feature_map, sides))
    rank, sums, products = len(maps[0].components_), 0.0, 0.0
    for start in range(0, n_rows, _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        features = np.hstack([m.transform(s[:, some].T) for m, s in zip(maps, sides, strict=True)])
        sums, products = sums + features.sum(axis=0), products + features.T @ features
    covariance = products / n_rows - np.outer(sums, sums) / n_rows**2
    within = covariance[:rank, :rank], covariance[rank:, rank:]
    statistic = n_rows * np.square(covariance[:rank, rank:]).sum()
    mean, variance = (
        math.prod(map(np.trace, within)),
        2 * math.prod(np.square(c).sum() for c in within),
    )
    return statistic, gamma.sf(statistic, mean**2 / variance, scale=variance / mean)


def hsic_test(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Return HSIC and its p-value for two (variables, rows) arrays."""
    first, second = _with_typical_start(first, second)
    is_short = first.shape[1] <= _MOST_EXACT_ROWS
    statistic, p = hsic_test_gamma(first.T, second.T) if is_short else low_rank_hsic(first, second)
    return float(statistic) / first.shape[1], float(p)


def hsic(first: np.ndarray, residuals: np.ndarray) -> Evidence:
    """Return the test as evidence."""
    dependence, p_value = hsic_test(first, residuals)
    return Evidence(-math.log(p_value) if p_value > 0 else math.inf, dependence)


_BATCH_CELLS = 200_000  # innovations times rows


def _innovations(values: np.ndarray) -> np.ndarray:
    if len(values) == 1:
        return values
    return Sample(values).whitening(range(len(values))) @ values


def moments(first: np.ndarray, residuals: np.ndarray) -> Evidence:
    """Whiten each side, and report its most dependent pair with a Bonferroni p-value."""
    tests = run_pair_tests(_innovations(first), _innovations(residuals))
    # Left below zero when the corrected p-value exceeds one, so that clean cuts can be ranked.
    neg_log_p = tests.neg_log_p.max() - math.log(tests.neg_log_p.size)
    return Evidence(float(neg_log_p), float(tests.dependence.max()))


def _of_batch(
    group: Sample, cuts: list[list[int]], row_correlation: RowCorrelation
) -> list[Evidence]:
    size, everyone = group.n_variables, range(group.n_variables)
    # The innovations along a cut and then the rest are both sides, whitened.
    orders = np.array([cut + sorted(set(everyone).difference(cut)) for cut in cuts])
    among = group.correlation[orders[:, :, None], orders[:, None]]
    weights = np.empty(among.shape)
    weights[np.arange(len(cuts))[:, None], :, orders] = inv(cholesky(among)).swapaxes(1, 2)
    counts = list(map(len, cuts))
    listed = [
        pairs_between(everyone[:count], everyone[count:]) + index * size
        for index, count in enumerate(counts)
    ]
    n_before = np.array([n for count in counts for n in (*range(count), *range(size - count))])
    innovations = group.combine(weights.reshape(-1, size))
    tests = run_listed_tests(innovations, np.concatenate(listed), row_correlation, n_before)
    n_pairs = np.array(list(map(len, listed)))
    neg_log_p, dependence = np.maximum.reduceat(tests, n_pairs.cumsum() - n_pairs, axis=1)
    return list(map(Evidence, (neg_log_p - np.log(n_pairs)).tolist(), dependence.tolist()))


def moments_of_cuts(
    group: Sample, cuts: list[list[int]], row_correlation: RowCorrelation
) -> list[Evidence]:
    """Return `moments` of each cut and the others' residuals on it, from few passes."""
    step = _BATCH_CELLS // group.values.size + 1
    batches = (cuts[first : first + step] for first in range(0, len(cuts), step))
    return [evidence for batch in batches for evidence in _of_batch(group, batch, row_correlation)]


_MOMENTS_NAMES = ("moments", "pwling", "pwling_fast")
MEASURE_NAMES = (*_MOMENTS_NAMES, "knn", "kernel")

_PAPER_DELTA = 0.01
_PAPER_NEIGHBOR_SHARE = 0.05

MeasureParameter = str | Callable[[np.ndarray, np.ndarray], float]


def is_moments(measure: MeasureParameter) -> bool:
    """Return whether ``measure`` names the default test."""
    return isinstance(measure, str) and measure in _MOMENTS_NAMES


def default_delta(measure: MeasureParameter) -> float:
    """Return the dependence tolerated by default: none where a test can judge it."""
    return _PAPER_DELTA if callable(measure) or measure == "knn" else 0.0


def count_neighbors(n_neighbors: float | None, n_rows: int) -> int:
    """Turn a count, a share of the rows or None into a count."""
    if not isinstance(n_neighbors, numbers.Integral):
        return min(max(round((n_neighbors or _PAPER_NEIGHBOR_SHARE) * n_rows), 1), n_rows - 1)
    if int(n_neighbors) >= n_rows:
        raise ValueError(
            f"n_neighbors={n_neighbors} is not below the number of rows in use ({n_rows}). "
            "Pass a smaller count, or a share such as 0.05."
        )
    return int(n_neighbors)


def _without_test(function: Callable, first: np.ndarray, residuals: np.ndarray) -> Evidence:
    value = function(first.T, residuals.T)
    if np.ndim(value) or not isinstance(np.asarray(value).item(), numbers.Real) or value != value:
        raise ValueError(
            f"measure returned {value!r}. Make it return one number that is not NaN, "
            "lower for more independent arguments."
        )
    return Evidence(math.inf, float(value))


def _knn(k: int, seed: int, first: np.ndarray, residuals: np.ndarray) -> Evidence:
    return Evidence(math.inf, ksg(first, residuals, k, seed))


def make_measure(
    measure: MeasureParameter, n_neighbors: float | None, n_rows: int, seed: int
) -> Measure:
    """Return the measure that a checked ``measure`` parameter names."""
    if callable(measure):
        return partial(_without_test, measure)
    if measure == "knn":
        return partial(_knn, count_neighbors(n_neighbors, n_rows), seed)
    return hsic if measure == "kernel" else moments
