"""The first Kraskov-Stögbauer-Grassberger estimator of mutual information."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.special import digamma

from .._numeric.jit import kernel
from .._numeric.sample import standardise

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
