"""Rows that are copies or near-copies of one another, as resampling leaves them."""

import numpy as np
from scipy.spatial import cKDTree

from .._numeric.sample import Sample
from .levels import Levels, count_distinct

_MOST_AXES = 4  # beyond this, a tree is slow and every row is about as far as every other
_LEAST_OWN = 1e-3  # of a variance; less may be only rounding, which makes rows look alike
_N_NEIGHBORS = 8
_N_PROBES = 400
_MOST_ROWS = 100_000
_LEAST_ROWS = 40
_FEW_ROWS, _FEW_CELLS = 3000, 100_000
_NEAR = 0.2  # standard deviations, in every column
# A twin lies within this share of the volume that holds a row's neighbours. The looser the
# likeness, the more rows must have a twin before chance is ruled out.
_TIERS = (0.02, 0.27), (0.001, 0.05)
_FIRST_BAR = 0.6  # of those shares, for a first look at a third of the probes


def _first_twins(
    values: np.ndarray, tree: cKDTree, rows: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return for each tier whether each of ``rows`` has a twin, and whether an earlier one."""
    distances, neighbors = tree.query(tree.data[rows], _N_NEIGHBORS + 1)
    # Many equal rows are a value that is common, not copies: their reach is zero.
    reach = distances[:, -1:]
    is_close = (distances < reach * _TIERS[0][0] ** (1 / tree.m)) & (neighbors != rows[:, None])
    own, slot = is_close.nonzero()
    gaps = np.abs(values[:, rows[own]] - values[:, neighbors[own, slot]]).max(axis=0, initial=0)
    is_close[own, slot] = gaps < _NEAR
    twins = [is_close & (distances < reach * volume ** (1 / tree.m)) for volume, _ in _TIERS]
    return [(mask.any(1), (mask & (neighbors < rows[:, None])).any(1)) for mask in twins]


def _tree(values: np.ndarray, axes: np.ndarray) -> cKDTree:
    chosen = Sample(values[axes])
    points = chosen.whitening(range(len(axes))) @ chosen.values
    return cKDTree(points.T, balanced_tree=False, compact_nodes=False)


def _may_have_twins(values: np.ndarray, probes: np.ndarray) -> bool:
    """Return whether enough probes have another row near them in every column.

    In a short table with several columns, one product rules that out sooner than a tree does.
    """
    if values.size > _FEW_CELLS or values.shape[1] > _FEW_ROWS:
        return True
    points = values.astype(np.float32)
    # Near rows have a.b - |b|^2 / 2 > |a|^2 / 2 - p _NEAR^2 / 2; 0.4999 allows for rounding.
    halves = 0.4999 * np.einsum("ij,ij->j", points, points) - len(values) * _NEAR**2 / 4
    padded = np.vstack([points[:, probes], np.ones(len(probes), np.float32)])
    closeness = padded.T @ np.vstack([points, -halves])
    closeness[np.arange(len(probes)), probes] = -np.inf
    own, other = np.divmod(np.flatnonzero(closeness > halves[probes, None]), values.shape[1])
    if len(own) > _N_NEIGHBORS * len(probes):
        return True
    is_near = np.abs(values[:, probes[own]] - values[:, other]).max(axis=0, initial=0) < _NEAR
    return len(np.unique(own[is_near])) > _TIERS[1][1] * len(probes) / 2


def _free_axes(sample: Sample, candidates: np.ndarray) -> np.ndarray:
    """Return the first few variables that are no near copy, or sum, of those before them."""
    axes: list[int] = []
    for variable in candidates.tolist():
        explained = sample.coefficients([variable], axes)[0] @ sample.correlation[variable, axes]
        axes += [variable] * bool(1 - explained > _LEAST_OWN)
        if len(axes) == _MOST_AXES:
            break
    return np.array(axes, int)


def find_copies(sample: Sample, levels: Levels) -> np.ndarray:
    """Return the rows that repeat an earlier one, if many more do than chance explains.

    Only finely measured columns can tell: ratings and counts repeat by nature.
    """
    values, n_rows = sample.values, sample.n_rows
    none, probes = np.empty(0, int), np.arange(0, n_rows, n_rows // _N_PROBES + 1)
    if n_rows < _LEAST_ROWS or not _may_have_twins(values, probes[::3]):
        return none
    start = values[:, :: n_rows // 2000 + 1]
    is_fine = (count_distinct(start) > start.shape[1] / 4) & ~levels.is_discrete
    axes = _free_axes(sample, np.flatnonzero(is_fine))
    if not len(axes):
        return none
    if n_rows > _MOST_ROWS:  # twins lie in the same slice, so a thin one shows if there are any
        low, high = np.quantile(start[axes[0]], [0.5, 0.5 + _MOST_ROWS / n_rows / 4])
        in_slice = np.flatnonzero((values[axes[0]] >= low) & (values[axes[0]] <= high))
        rest = values[:, in_slice[:_MOST_ROWS]]
        if not len(find_copies(Sample(rest), levels)):
            return none
    tree = _tree(values, axes)
    for some, bar in (probes[::3], _FIRST_BAR), (probes, 1):
        shares = [has_twin.mean() for has_twin, _ in _first_twins(values, tree, some)]
        if all(share <= bar * least for share, (_, least) in zip(shares, _TIERS, strict=True)):
            return none
    shuffled = np.random.default_rng(0).permuted(values, axis=1)
    by_chance = _first_twins(shuffled, _tree(shuffled, axes), probes)
    for tier in np.argsort([shares[0] < 1.3 * shares[1], 0.5]):  # the tight one, if it finds most
        if shares[tier] > max(_TIERS[tier][1], 2 * by_chance[tier][0].mean()):
            return np.flatnonzero(_first_twins(values, tree, np.arange(n_rows))[tier][1])
    return none
