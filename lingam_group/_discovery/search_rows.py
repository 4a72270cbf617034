"""Floors and ceilings: cells that only say that a value is at least, or at most, so much.

Limits the pull of a few extreme rows, which would otherwise decide the regressions.

Rows that are copies or near-copies of one another, as resampling leaves them.

A first order, for the steps of preparing a table that need one.

Prepares a table's rows for the search: arranged, shrunk, and each counted for its worth.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr, ndtri

from .._data.canonical import arrange
from .._data.dependent_rows import find_serial_rows, in_clusters, shocks
from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from .._numeric.marginals import Discreteness, count_distinct, measure_discreteness
from .._numeric.runtime import kernel
from .._numeric.sample import LARGE_TABLE, Sample, cholesky_pair, standardised
from .climb import guess_order, likeliest_order

_LEAST_SHARE, _FEWEST_CELLS = 0.02, 8
_PILE = 3  # times the cells at the next value, so that a rounded column's end is no bound
_N_SWEEPS = 4


def find_bounds(values: np.ndarray, levels: Discreteness) -> np.ndarray:
    """Return -1 for each cell that is piled up at a floor, 1 at a ceiling, and otherwise 0."""
    sides = np.zeros(values.shape, np.int8)
    fewest = max(_LEAST_SHARE * values.shape[1], _FEWEST_CELLS)
    for side, pick in (-1, np.minimum.reduce), (1, np.maximum.reduce):
        at_end = values == pick(values, 1)[:, None]
        for variable in (~levels.is_discrete).nonzero()[0].tolist():
            if (count := np.count_nonzero(at_end[variable])) >= fewest:
                rest = values[variable, ~at_end[variable]]
                if count > _PILE * np.count_nonzero(rest == pick(rest)):
                    sides[variable, at_end[variable]] = side
    return sides


def beyond_bounds(sample: Sample, sides: np.ndarray) -> Sample:
    """Draw each such cell from beyond its bound, given the rest of its row, as in a Tobit model."""
    values, rng = sample.values.astype(np.float32), np.random.default_rng(0)
    piles = [(variable, row.nonzero()[0]) for variable, row in enumerate(sides) if row.any()]
    for _ in range(_N_SWEEPS):
        means = values.sum(axis=1, keepdims=True, dtype=float) / sample.n_rows
        centred = values - means
        precision = np.linalg.solve(centred @ centred.T, np.eye(len(values))) * (sample.n_rows - 1)
        for variable, rows in piles:
            deviation, some = precision.item(variable, variable) ** -0.5, values.take(rows, 1)
            expected = some[variable] - deviation**2 * precision[variable] @ (some - means)
            outward = sides[variable].take(rows) * deviation
            beyond = ndtr((expected - sample.values[variable].take(rows)) / outward)
            tail = ndtri(np.maximum(beyond * rng.random(len(rows)), 1e-12))
            values[variable, rows] = expected - outward * tail
    return sample.with_values(values) or sample


# A row is extreme once its squared z-score exceeds both a floor and a share of the column's total.
_LEAST_SQUARE = 30.0
_SHARE_OF_VARIANCE = 0.03
_MOST_ROWS = 0.02
_MOST_PASSES = 6  # one wild row can hide a lesser one


class Shrunk(NamedTuple):
    """A sample whose extreme rows have been pulled toward the centre."""

    sample: Sample
    rows: np.ndarray
    originals: np.ndarray  # (variables, extreme rows) as they were, in the units of ``sample``


def _squared_reach(reference: Sample, values: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """Return each row's largest squared z-score, in a variable or its residual on the others."""
    reach, step = np.zeros(values.shape[1], np.float32), LARGE_TABLE // len(values) + 1
    for start in range(0, len(reach), step):
        some = np.ascontiguousarray(values[:, start : start + step], np.float32)
        duals = (
            some if reference.is_wide else reference.partial_residual_coef.astype(np.float32) @ some
        )
        largest = np.maximum(np.abs(some), np.abs(duals))
        reach[start : start + step] = largest[watched].max(axis=0, initial=0) ** 2
    return reach


def _mostly_one_value(values: np.ndarray) -> np.ndarray:
    some = np.sort(values[:, :: values.shape[1] // 200 + 1])
    middles = some[:, some.shape[1] // 2]
    is_mostly_one = some[:, some.shape[1] // 3] == middles
    is_mostly_one |= some[:, 2 * some.shape[1] // 3] == middles
    for variable in is_mostly_one.nonzero()[0]:
        is_mostly_one[variable] = (
            np.count_nonzero(values[variable] == middles[variable]) >= values.shape[1] / 2
        )
    return is_mostly_one


def shrink_extremes(sample: Sample) -> Shrunk:
    """Shrink each extreme row as a whole, which keeps any linear relation that it obeys."""
    values, n_rows = sample.values, sample.n_rows
    limit = max(_LEAST_SQUARE, _SHARE_OF_VARIANCE * n_rows)
    # In a column that mostly holds one value, the rare values are the information.
    watched = ~_mostly_one_value(values)
    reference = sample
    kept: np.ndarray = np.arange(n_rows, dtype=np.int32)
    rows: np.ndarray = np.empty(0, int)
    for _ in range(_MOST_PASSES):
        reach = _squared_reach(reference, reference.values, watched)
        room = math.ceil(_MOST_ROWS * n_rows) - (n_rows - len(kept))
        count = min(int((reach > limit).sum()), room)
        if count == 0:
            break
        is_kept = np.ones(len(kept), bool)
        is_kept[(-reach).argpartition(count)[:count]] = False
        fewer = reference.with_values(reference.values.compress(is_kept, axis=1))
        if fewer is None:
            break
        reference, kept, rows = fewer, kept[is_kept], np.concatenate([rows, kept[~is_kept]])
    if not len(rows):
        return Shrunk(sample, rows, values[:, rows])
    centres = -values[:, rows].sum(axis=1, dtype=float) / len(kept)  # as all the rows sum to 0
    originals = values[:, rows] - centres[:, None]
    reach = _squared_reach(reference, originals / (reference.std / sample.std)[:, None], watched)
    del reference, fewer  # a copy of the table
    # The further out a row lies, the nearer the centre it ends: a borderline one hardly moves.
    values = values.copy()
    values[:, rows] = centres[:, None] + originals * (limit / np.maximum(reach, limit))
    shrunk = standardised(values)
    originals /= shrunk.std[:, None]
    shrunk.std *= sample.std
    return Shrunk(shrunk, rows, originals)


_MOST_AXES = 4  # beyond this, a tree is slow and every row is about as far as every other
_LEAST_OWN = 1e-3  # of a variance; less may be only rounding, which makes rows look alike
_N_NEIGHBORS = 8
_N_PROBES = 400
_SLICE_ROWS = 100_000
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


def find_copies(sample: Sample, levels: Discreteness) -> np.ndarray:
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
    if n_rows > _SLICE_ROWS:  # twins lie in the same slice, so a thin one shows if there are any
        low, high = np.quantile(start[axes[0]], [0.5, 0.5 + _SLICE_ROWS / n_rows / 4])
        in_slice = np.flatnonzero((values[axes[0]] >= low) & (values[axes[0]] <= high))
        rest = values[:, in_slice[:_SLICE_ROWS]]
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


def rough_order(sample: Sample) -> list[int]:
    """Return the likeliest order if the model held exactly, however the table is stored."""
    arranged = arrange(sample, keep_rows=False)
    tame = shrink_extremes(arranged.sample).sample
    return arranged.columns[likeliest_order(tame, guess_order(tame))].tolist()


_ENOUGH_ROWS = 4000  # misfit too faint to show in these is slight anyway


@dataclass(frozen=True)
class SearchRows:
    """What the search works on. Its variables are the table's ``columns``, in that order."""

    sample: Sample
    columns: np.ndarray
    discreteness: Discreteness
    shrunk: Shrunk  # every row, before any allowance for copies or neighbours
    was_bounded: np.ndarray  # whether each variable's floor or ceiling was redrawn
    row_correlation: RowCorrelation = INDEPENDENT
    n_copies: int | None = None  # rows that were left out as repeats, if any were sought
    is_shrunk: bool = True  # whether ``sample`` has the extreme rows shrunk too

    @property
    def downweighted(self) -> np.ndarray:
        """The table's rows that count for less in the search."""
        return self.shrunk.rows if self.is_shrunk else np.empty(0, int)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Each cell's side of a floor or a ceiling, as from `find_bounds`."""
        return find_bounds(self.sample.values, self.discreteness)

    def unbounded(self) -> "SearchRows":
        """Return the same, with the cells at a floor or a ceiling drawn from beyond it."""
        was_bounded = np.count_nonzero(self.bounds, axis=1) > 0
        return replace(
            self, sample=beyond_bounds(self.sample, self.bounds), was_bounded=was_bounded
        )

    def among(self, variables: list[int]) -> "SearchRows":
        """Return these variables, numbered from 0."""
        shrunk = self.shrunk._replace(sample=self.shrunk.sample.select(variables))
        sample, levels = self.sample.select(variables), self.discreteness.among(np.array(variables))
        columns, was_bounded = self.columns[variables], np.zeros(len(variables), bool)
        return replace(
            self,
            sample=sample,
            columns=columns,
            discreteness=levels,
            shrunk=shrunk,
            was_bounded=was_bounded,
        )

    @cached_property
    def subsample(self) -> Sample:
        """The sample, or evenly spaced rows of it if it has far more than judging misfit needs."""
        return self.sample.thinned(max(_ENOUGH_ROWS, 2 * self.sample.n_variables + 1))

    @cached_property
    def raw_subsample(self) -> Sample:
        """The same of the rows before any was redrawn, filtered or left out as a copy."""
        if self.sample is self.shrunk.sample:
            return self.subsample
        return self.shrunk.sample.thinned(max(_ENOUGH_ROWS, 2 * self.sample.n_variables + 1))


def as_given(sample: Sample, levels: Discreteness | None = None) -> SearchRows:
    """Return the rows untouched, for a measure that may rely on their order, signs or extremes."""
    levels = levels or measure_discreteness(sample.values)
    columns, was_bounded = np.arange(sample.n_variables), np.zeros(sample.n_variables, bool)
    return SearchRows(
        sample, columns, levels, shrink_extremes(sample), was_bounded, is_shrunk=False
    )


def rows_for_the_search(
    sample: Sample,
    allow_for_dependence: bool,
    levels: Discreteness | None = None,
    clusters: np.ndarray | None = None,
) -> SearchRows:
    """Arrange the rows and shrink the extreme ones; if asked, allow for copies and for series.

    ``clusters`` were declared, so they are always allowed for.
    """
    is_series = allow_for_dependence and clusters is None
    row_correlation = find_serial_rows(sample) if is_series else INDEPENDENT
    arranged = arrange(sample, row_correlation.is_present, clusters)
    if clusters is not None:
        row_correlation = in_clusters(arranged.sample, clusters)
    levels = (
        levels.among(arranged.columns) if levels else measure_discreteness(arranged.sample.values)
    )
    shrunk = shrink_extremes(arranged.sample)
    shrunk = shrunk._replace(rows=arranged.rows[shrunk.rows])
    searched, was_bounded = shrunk.sample, np.zeros(sample.n_variables, bool)
    if not allow_for_dependence:
        return SearchRows(searched, arranged.columns, levels, shrunk, was_bounded, row_correlation)

    copies = find_copies(searched, levels)
    if len(copies):
        searched = searched.with_values(np.delete(searched.values, copies, axis=1)) or searched
    if row_correlation.autocorrelation and not levels.is_discrete.any():
        searched = shocks(searched, row_correlation.autocorrelation)
    return SearchRows(
        searched, arranged.columns, levels, shrunk, was_bounded, row_correlation, len(copies)
    )
