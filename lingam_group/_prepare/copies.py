"""Rows that are copies or near-copies of one another, as resampling leaves them."""

import numpy as np
from scipy.spatial import cKDTree

from .._numeric.jit import kernel
from .._numeric.levels import Levels, count_distinct
from .._numeric.sample import Sample, cholesky_pair

_MOST_AXES = 4  # beyond this, a tree is slow and every row is about as far as every other
_LEAST_OWN = 1e-3  # of a variance; less may be only rounding, which makes rows look alike
_N_NEIGHBORS = 8
_N_PROBES = 400
_MOST_ROWS = 100_000
_LEAST_ROWS = 40
_NEAR = 0.2  # standard deviations, in every column
# A twin lies within this share of the volume that holds a row's neighbours. The looser the
# likeness, the more rows must have a twin before chance is ruled out.
_VOLUMES, _LEAST_SHARES = np.array([0.02, 0.001]), np.array([0.24, 0.05])
_LOOKS = (3, 0.6), (1, 0.9)  # so much of those shares must show in a look at every n-th probe


def _first_twins(
    values: np.ndarray, tree: cKDTree, rows: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return for each tier whether each of ``rows`` has a twin, and whether an earlier one."""
    distances, neighbors = tree.query(tree.data[rows], 3 * _N_NEIGHBORS + 1)
    # True zeros, or a column computed from others, put rows on a line or a sheet, where they lie
    # close without being copies. The further neighbours show how many dimensions there are.
    further = np.log(np.maximum(distances[:, _N_NEIGHBORS:], 1e-12))
    growth = (further[:, -1:] - further[:, :1]) / np.log(3)
    usual = max(np.median(growth[:, 0]), 1 / tree.m)
    inverse_dimension = np.where(growth > 1.5 * usual, growth, usual)  # one row's estimate is noisy
    distances, neighbors = distances[:, : _N_NEIGHBORS + 1], neighbors[:, : _N_NEIGHBORS + 1]
    # Many equal rows are a value that is common, not copies: their reach is zero.
    radii = [distances[:, -1:] * volume**inverse_dimension for volume in _VOLUMES]
    is_close = (distances < radii[0]) & (neighbors != rows[:, None])
    growth, slot = is_close.nonzero()
    gaps = np.abs(values[:, rows[growth]] - values[:, neighbors[growth, slot]]).max(
        axis=0, initial=0
    )
    is_close[growth, slot] = gaps < _NEAR
    twins = [is_close & (distances < radius) for radius in radii]
    return [(mask.any(1), (mask & (neighbors < rows[:, None])).any(1)) for mask in twins]


def _whitened(values: np.ndarray, axes: np.ndarray) -> np.ndarray:
    chosen = values[axes]
    return cholesky_pair(chosen @ chosen.T / chosen.shape[1])[1] @ chosen


def _tree(points: np.ndarray) -> cKDTree:
    return cKDTree(points.T, balanced_tree=False, compact_nodes=False)


@kernel
def _nearest(points: np.ndarray, probes: np.ndarray, radii: np.ndarray, out: np.ndarray) -> None:
    """Write each probe's nearest row, and the rows that lie within ``radii`` times as far."""
    n_rows = points.shape[1]
    squares = np.empty(n_rows, np.float32)
    for index in range(len(probes)):
        for row in range(n_rows):
            squares[row] = 0
        for axis in range(len(points)):
            coordinate = points[axis, probes[index]]
            for row in range(n_rows):
                squares[row] += (points[axis, row] - coordinate) * (points[axis, row] - coordinate)
        squares[probes[index]] = np.inf
        least, nearest = np.int32(2**31 - 1), np.int32(0)
        for row in range(n_rows):  # positive floats rank as their bits do, and integers vectorise
            least = min(least, np.float32(squares[row]).view(np.int32))
        square = np.int32(least).view(np.float32)
        for row in range(n_rows):
            nearest = max(nearest, np.int32(row if squares[row] == square else 0))
        out[0, index] = nearest
        for tier in range(len(radii)):
            limit, count = np.float32(square * radii[tier] * radii[tier]), np.int32(0)
            for row in range(n_rows):
                count = np.int32(count + (squares[row] <= limit))
            out[1 + tier, index] = count


def _shares_at_a_look(values: np.ndarray, points: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Return for each tier the share of probes whose nearest row is a twin, without a tree."""
    nearest = np.empty((1 + len(_VOLUMES), len(probes)), np.int64)
    _nearest(points.astype(np.float32), probes, _VOLUMES ** (-1 / len(points)), nearest)
    is_near = np.abs(values[:, probes] - values[:, nearest[0]]).max(axis=0) < _NEAR
    return ((nearest[1:] < _N_NEIGHBORS) & is_near).sum(axis=1) / len(probes)


def _free_axes(sample: Sample, some: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Return the first few variables that seldom repeat in ``some`` rows, nor sum the others."""
    axes: list[int] = []
    left = sample.correlation
    for variable in candidates.tolist():
        is_fine = count_distinct(some[variable]) > some.shape[1] / 4
        if is_fine and left[variable, variable] > _LEAST_OWN:
            axes.append(variable)
            if len(axes) == _MOST_AXES:
                break
            left = left - left[:, variable, None] * (left[variable] / left[variable, variable])
    return np.array(axes, int)


def find_copies(sample: Sample, levels: Levels) -> np.ndarray:
    """Return the rows that repeat an earlier one, if many more do than chance explains.

    Only finely measured columns can tell: ratings and counts repeat by nature.
    """
    values, n_rows = sample.values, sample.n_rows
    none, probes = np.empty(0, int), np.arange(0, n_rows, n_rows // _N_PROBES + 1)
    if n_rows < _LEAST_ROWS:
        return none
    start = values[:, :: n_rows // 2000 + 1]
    axes = _free_axes(sample, start, (~levels.is_discrete).nonzero()[0])
    if not len(axes):
        return none
    if n_rows > _MOST_ROWS:  # twins lie in the same slice, so a thin one shows if there are any
        low, high = np.quantile(start[axes[0]], [0.5, 0.5 + _MOST_ROWS / n_rows / 4])
        in_slice = np.flatnonzero((values[axes[0]] >= low) & (values[axes[0]] <= high))
        rest = values[:, in_slice[:_MOST_ROWS]]
        if not len(find_copies(Sample(rest), levels)):
            return none
    points = _whitened(values, axes)
    for step, bar in _LOOKS:
        if (_shares_at_a_look(values, points, probes[::step].copy()) <= bar * _LEAST_SHARES).all():
            return none
    tree = _tree(points)
    shares = [has_twin.mean() for has_twin, _ in _first_twins(values, tree, probes)]
    if (shares <= _LEAST_SHARES).all():
        return none
    shuffled = np.random.default_rng(0).permuted(values, axis=1)
    by_chance = _first_twins(shuffled, _tree(_whitened(shuffled, axes)), probes)
    for tier in np.argsort([shares[0] < 1.3 * shares[1], 0.5]):  # the tight one, if it finds most
        if shares[tier] > max(_LEAST_SHARES[tier], 1.6 * by_chance[tier][0].mean()):
            return np.flatnonzero(_first_twins(values, tree, np.arange(n_rows))[tier][1])
    return none
