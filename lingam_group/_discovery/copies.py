"""Find rows that are copies or near-copies of one another, as resampling leaves them.

Copies make a table look longer than it is, so that its tests reject too often. But rows also lie
close together by accident, and the method must tell the two apart.

Distances are measured on a few continuous variables, the *axes*, after whitening. Let d₈ be the
distance from a row to its eighth neighbour, and D the dimension of the data around it. A
neighbour at the distance d is a *twin* of the row if::

    (d / d₈) ** D < v

so that it lies in a small share v of the ball that holds eight neighbours, and if it is also near
in every other variable. There are two *tiers* of v, a loose and a tight one. The table has copies
if a large share of some *probes*, evenly spaced rows, have a twin, and if that share is well above
the one in a table whose columns were shuffled separately.

``values`` always has the shape (n_variables, n_rows), and ``points`` (n_axes, n_rows).
"""

import numpy as np
from scipy.spatial import cKDTree

from .._numeric.marginals import Discreteness, count_distinct
from .._numeric.runtime import allocating_kernel
from .._numeric.sample import Sample, cholesky_and_inverse
from .._numeric.small_arrays import median

# The rows under which no copies are sought.
_MIN_ROWS = 40
# The rows beyond which a slice of the table is searched first.
_MAX_SLICE_ROWS = 100_000
# The rows, at most, on which the axes and the slice are chosen.
_SUBSAMPLE_ROWS = 2000
# The axes, at most. With more, a tree is slow and every row is about as far as every other.
_MAX_AXES = 4
# The share of an axis's variance that the earlier axes must leave unexplained. Less may be only
# rounding, which makes rows look alike.
_MIN_RESIDUAL_VARIANCE = 1e-3
# The rows, at most, on which the share with a twin is estimated.
_N_PROBES = 400
# The neighbours whose ball is the unit of volume.
_N_NEIGHBORS = 8
# The standard deviations by which twins may differ in any variable.
_MAX_DIFFERENCE = 0.2

# The two tiers, which index the next two arrays.
_LOOSE = 0
_TIGHT = 1
# The share v of the neighbours' ball within which a twin lies.
_VOLUME_SHARES = np.array([0.02, 0.001])
# The same once a table is known to have copies. Loose ones lie at all distances, and one that is
# missed does more harm than an innocent row that is left out.
_REMOVAL_SHARES = np.array([0.05, 0.001])
# The share of rows that must have a twin. The looser the tier, the more have one by accident.
_MIN_TWIN_SHARES = np.array([0.24, 0.05])
# The factor by which that share must also exceed the one in the shuffled table.
_MIN_RATIO_TO_SHUFFLED = 1.6
# The tight tier is preferred if the loose one finds fewer than so many times its twins.
_MAX_LOOSE_TO_TIGHT = 1.3
# The quick screens, as (step, fraction): every step-th probe is looked at, and that fraction of
# the required share must show.
_SCREENS = ((3, 0.6), (1, 0.9))


def find_copies(sample: Sample, discreteness: Discreteness) -> np.ndarray:
    """Return the indices of the rows that repeat an earlier one, if too many do for an accident.

    Only continuous variables can tell, as ratings and counts repeat by nature. Most tables have no
    copies, so the cheap checks come first.
    """
    values = sample.values
    n_rows = sample.n_rows
    no_copies = np.empty(0, int)
    if n_rows < _MIN_ROWS:
        return no_copies
    subsample = values[:, :: n_rows // _SUBSAMPLE_ROWS + 1]
    axes = _choose_axes(sample.correlation, subsample, ~discreteness.is_discrete)
    if not len(axes):
        return no_copies
    if n_rows > _MAX_SLICE_ROWS:
        # Twins lie in the same slice, so a thin one shows whether there are any.
        thin_slice = _central_slice(values, subsample, axes[0])
        if not len(find_copies(Sample(thin_slice), discreteness)):
            return no_copies

    points = _whitened(values, axes)
    probes = np.arange(0, n_rows, n_rows // _N_PROBES + 1)
    for step, fraction in _SCREENS:
        quick_shares = _quick_twin_shares(values, points, probes[::step].copy())
        if (quick_shares <= fraction * _MIN_TWIN_SHARES).all():
            return no_copies

    tree = _build_tree(points)
    shares, inverse_dimension = _twin_shares(values, tree, probes)
    if (shares <= _MIN_TWIN_SHARES).all():
        return no_copies
    shuffled = np.random.default_rng(0).permuted(values, axis=1)
    # Independent columns fill all their dimensions, as the quick estimate assumes.
    shuffled_shares = _quick_twin_shares(shuffled, _whitened(shuffled, axes), probes)

    tight_finds_most = shares[_LOOSE] < _MAX_LOOSE_TO_TIGHT * shares[_TIGHT]
    tiers = (_TIGHT, _LOOSE) if tight_finds_most else (_LOOSE, _TIGHT)
    for tier in tiers:
        threshold = max(_MIN_TWIN_SHARES[tier], _MIN_RATIO_TO_SHUFFLED * shuffled_shares[tier])
        if shares[tier] > threshold:
            return _later_twins(values, tree, _REMOVAL_SHARES[tier] ** inverse_dimension)
    return no_copies


def _choose_axes(
    correlation: np.ndarray, subsample: np.ndarray, is_continuous: np.ndarray
) -> np.ndarray:
    """Return the first few continuous variables that seldom repeat, nor are sums of earlier ones.

    Repeats are counted in ``subsample``, of shape (n_variables, k).
    """
    axes: list[int] = []
    partial_covariance = correlation  # given the axes so far
    seldom_repeats = count_distinct(subsample) > subsample.shape[1] / 4
    for variable in np.flatnonzero(is_continuous & seldom_repeats).tolist():
        residual_variance = partial_covariance[variable, variable]
        if residual_variance > _MIN_RESIDUAL_VARIANCE:
            axes.append(variable)
            if len(axes) == _MAX_AXES:
                break
            slopes = partial_covariance[variable] / residual_variance
            partial_covariance = partial_covariance - partial_covariance[:, variable, None] * slopes
    return np.array(axes, int)


def _central_slice(values: np.ndarray, subsample: np.ndarray, axis: int) -> np.ndarray:
    """Return the values of the rows in which the variable ``axis`` lies just above its median.

    The slice aims at a quarter of `_MAX_SLICE_ROWS`, by the quantiles of ``subsample``, and is cut
    off at the whole of them.
    """
    share = _MAX_SLICE_ROWS / values.shape[1] / 4
    low, high = np.quantile(subsample[axis], [0.5, 0.5 + share])
    rows = np.flatnonzero((values[axis] >= low) & (values[axis] <= high))
    return values[:, rows[:_MAX_SLICE_ROWS]]


def _whitened(values: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return the points: the variables ``axes``, made uncorrelated and of variance 1."""
    chosen = values[axes]
    _, inverse_factor = cholesky_and_inverse(chosen @ chosen.T / chosen.shape[1])
    return inverse_factor @ chosen


def _are_near(values: np.ndarray, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether each of ``rows`` is near its counterpart in ``others``, in every variable."""
    differences = np.abs(values[:, rows] - values[:, others])
    return differences.max(axis=0, initial=0) < _MAX_DIFFERENCE


def _quick_twin_shares(values: np.ndarray, points: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Return for each tier the share of ``probes`` whose nearest row is a twin, without a tree.

    The dimension D is taken to be the number of axes. The nearest row, at the distance d, is then
    in the share v of the ball exactly when fewer than eight rows lie within d · v ** (-1 / D).
    """
    radius_ratios = _VOLUME_SHARES ** (-1 / len(points))
    nearest = np.empty(len(probes), np.int64)
    counts = np.empty((len(radius_ratios), len(probes)), np.int64)
    _scan_neighbors(points.astype(np.float32), probes, radius_ratios, nearest, counts)
    is_twin = (counts < _N_NEIGHBORS) & _are_near(values, probes, nearest)
    return is_twin.sum(axis=1) / len(probes)


@allocating_kernel
def _scan_neighbors(
    points: np.ndarray,
    probes: np.ndarray,
    radius_ratios: np.ndarray,
    nearest: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Find each probe's nearest row by brute force, and count the rows that are not much further.

    Parameters
    ----------
    points : float32 ndarray of shape (n_axes, n_rows)
    probes : int ndarray of shape (n_probes,)
    radius_ratios : ndarray of shape (n_tiers,)
    nearest : int ndarray of shape (n_probes,)
        Output: the nearest other row, or the last of several that are equally near.
    counts : int ndarray of shape (n_tiers, n_probes)
        Output: the other rows that lie within each ratio times the distance of the nearest.
    """
    n_rows = points.shape[1]
    squared_distances = np.empty(n_rows, np.float32)
    for index in range(len(probes)):
        probe = probes[index]
        for row in range(n_rows):
            squared_distances[row] = 0
        for axis in range(len(points)):
            coordinate = points[axis, probe]
            for row in range(n_rows):
                difference = points[axis, row] - coordinate
                squared_distances[row] += difference * difference
        squared_distances[probe] = np.inf

        # Positive floats rank as their bits do, and a minimum of integers vectorises.
        min_bits = np.int32(2**31 - 1)
        for row in range(n_rows):
            min_bits = min(min_bits, np.float32(squared_distances[row]).view(np.int32))
        min_square = np.int32(min_bits).view(np.float32)
        # So does a maximum, where a loop that stops at the first match would not.
        nearest_row = np.int32(0)
        for row in range(n_rows):
            match = np.int32(row if squared_distances[row] == min_square else 0)
            nearest_row = max(nearest_row, match)
        nearest[index] = nearest_row

        for tier in range(len(radius_ratios)):
            squared_radius = np.float32(min_square * radius_ratios[tier] * radius_ratios[tier])
            count = np.int32(0)
            for row in range(n_rows):
                count = np.int32(count + (squared_distances[row] <= squared_radius))
            counts[tier, index] = count


def _build_tree(points: np.ndarray) -> cKDTree:
    """Return a k-d tree of the rows. Large leaves suit a search for many neighbours."""
    return cKDTree(points.T, leafsize=32)


def _twin_shares(values: np.ndarray, tree: cKDTree, probes: np.ndarray) -> tuple[np.ndarray, float]:
    """Return for each tier the share of ``probes`` that have a twin, and their typical 1 / D."""
    distances, neighbors = tree.query(tree.data[probes], 3 * _N_NEIGHBORS + 1)
    local = _inverse_dimension(distances)
    typical = max(median(local[:, 0]), 1 / tree.m)
    # One row's estimate is noisy, so it stands only where it is well above the typical one.
    inverse_dimension = np.where(local > 1.5 * typical, local, typical)
    shares = []
    for volume_share in _VOLUME_SHARES:
        rows, _ = _twins(values, probes, distances, neighbors, volume_share**inverse_dimension)
        shares.append(len(np.unique(rows)) / len(probes))
    return np.array(shares), typical


def _later_twins(values: np.ndarray, tree: cKDTree, max_ratio: float) -> np.ndarray:
    """Return all the rows that have an earlier twin, nearer than ``max_ratio`` times d₈."""
    distances, neighbors = tree.query(tree.data, _N_NEIGHBORS + 1)
    rows, twins = _twins(values, np.arange(tree.n), distances, neighbors, max_ratio)
    return np.unique(rows[twins < rows])


def _twins(
    values: np.ndarray,
    rows: np.ndarray,
    distances: np.ndarray,
    neighbors: np.ndarray,
    max_ratio: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray]:
    """List each of k ``rows`` with each of its twins, as two arrays of row numbers.

    ``distances`` and ``neighbors`` have a row for each, nearest first. A row is among its own
    neighbours, so d₈ has the index 8. ``max_ratio`` bounds d / d₈, for all rows or as (k, 1).
    """
    # Many equal rows are a value that is common, not copies: their radius is zero.
    radii = max_ratio * distances[:, _N_NEIGHBORS, None]
    indices, ranks = ((distances < radii) & (neighbors != rows[:, None])).nonzero()
    rows = rows[indices]
    others = neighbors[indices, ranks]
    is_near = _are_near(values, rows, others)
    return rows[is_near], others[is_near]


def _inverse_dimension(distances: np.ndarray) -> np.ndarray:
    """Estimate 1 / D around each of k rows, as log(d₂₄ / d₈) / log 3.

    True zeros, or a column computed from others, put rows on a line or a sheet, where they lie
    close without being copies. The further neighbours show how many dimensions there are, since a
    ball that holds three times the rows has 3 ** (1 / D) times the radius.

    ``distances`` has the shape (k, 25), nearest first, and the result has the shape (k, 1).
    """
    log_distances = np.log(np.maximum(distances[:, _N_NEIGHBORS:], 1e-12))
    return (log_distances[:, -1:] - log_distances[:, :1]) / np.log(3)
