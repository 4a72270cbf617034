"""The rows that the search works on, prepared so that a few of them cannot decide the graph.

The steps, in their order:

1. Columns and independent rows are put in a canonical arrangement, so that the way in which the
   table was stored cannot change the answer.
2. Outliers, which would decide a regression alone, are shrunk toward the centre.
3. Rows that repeat an earlier one are left out.
4. The dependence of rows that follow one another, or share a cluster, is measured for the tests.
   A series is filtered if that shows the shape of its noise better.
5. If the search asks for it later, censored cells are drawn again. A cell is *censored* if it
   lies at a floor or a ceiling, and so only says that the value is at most, or at least, so much.

``values`` always has the shape (p, n), for p variables and n rows.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._data.canonical import canonical_form
from .._data.dependent_rows import (
    measure_cluster_correlation,
    measure_serial_correlation,
    prewhiten,
)
from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from .._numeric.marginals import Discreteness, measure_discreteness
from .._numeric.sample import LARGE_TABLE, Sample, standardised_sample
from .._numeric.small_arrays import invert
from .climb import guess_order, likeliest_order
from .copies import find_copies

# The rows that suffice to judge misfit. Misfit too faint to show in these is slight anyway.
_SUBSAMPLE_ROWS = 4000

# The squared z-score that an outlier must exceed.
_MIN_OUTLIER_Z_SQUARED = 30.0
# The share of the variable's sum of squares that it must exceed too.
_MIN_OUTLIER_VARIANCE_SHARE = 0.03
# The share of the rows, at most, that are shrunk.
_MAX_OUTLIER_SHARE = 0.02
# The passes of the search for outliers, as one can mask a lesser one.
_MAX_OUTLIER_PASSES = 6
# The rows, at most, that are sorted to see whether a variable could be mostly one value.
_MODE_SUBSAMPLE_ROWS = 200

# The share of a variable's cells that must lie at a floor or a ceiling.
_MIN_CENSORED_SHARE = 0.02
# Their least number.
_MIN_CENSORED_CELLS = 8
# Standardised cells count as equal within this, since shrinking a row rounds all its cells.
_ROUNDING = 1e-5
# How many times the cells at the next value they must be, so that rounding alone makes no bound.
_MIN_CENSORED_RATIO = 3
# The Gibbs sweeps that draw them again.
_N_CENSORED_SWEEPS = 4


class Shrunk(NamedTuple):
    """A sample whose outliers have been pulled toward the centre.

    Attributes
    ----------
    sample : Sample
        All the rows, standardised again after the shrinking.
    rows : int ndarray of shape (n_outliers,)
        The indices of the outliers.
    originals : ndarray of shape (p, n_outliers)
        The outliers as they were, less the mean of the other rows, in the units of ``sample``.
    """

    sample: Sample
    rows: np.ndarray
    originals: np.ndarray


@dataclass(frozen=True)
class SearchRows:
    """What the search works on.

    Attributes
    ----------
    sample : Sample
        The prepared rows.
    columns : int ndarray of shape (p,)
        The table's column for each variable of ``sample``.
    discreteness : Discreteness
        Which of the variables take few values.
    shrunk : Shrunk
        Every row, before any was left out as a copy, filtered or drawn again. Its outliers are
        numbered as the table's rows.
    was_bounded : bool ndarray of shape (p,)
        The variables whose censored cells were drawn again.
    row_correlation : RowCorrelation
        The dependence between rows that the tests must allow for.
    n_copies : int or None
        The rows that were found to be repeats, or None if none were sought.
    is_shrunk : bool
        Whether the outliers are shrunk in ``sample`` too.
    """

    sample: Sample
    columns: np.ndarray
    discreteness: Discreteness
    shrunk: Shrunk
    was_bounded: np.ndarray
    row_correlation: RowCorrelation = INDEPENDENT
    n_copies: int | None = None
    is_shrunk: bool = True

    @property
    def downweighted(self) -> np.ndarray:
        """The indices of the table's rows that count for less in the search."""
        return self.shrunk.rows if self.is_shrunk else np.empty(0, int)

    @cached_property
    def subsample(self) -> Sample:
        """The sample, or evenly spaced rows of it if it has far more than judging misfit needs."""
        return _subsample_for_misfit(self.sample)

    @cached_property
    def raw_subsample(self) -> Sample:
        """The same, of the rows before any was left out as a copy, filtered or drawn again."""
        if self.sample is self.shrunk.sample:
            return self.subsample
        return _subsample_for_misfit(self.shrunk.sample)

    @cached_property
    def bounds(self) -> np.ndarray:
        """-1 for each cell at a floor, 1 for each at a ceiling, and otherwise 0; shape (p, n)."""
        return _find_censored(self.sample.values, self.discreteness)

    def with_censored_redrawn(self) -> "SearchRows":
        """Return these rows with each censored cell drawn from beyond its floor or ceiling."""
        return replace(
            self,
            sample=_redraw_censored(self.sample, self.bounds),
            was_bounded=np.count_nonzero(self.bounds, axis=1) > 0,
        )

    def select(self, variables: list[int]) -> "SearchRows":
        """Return these rows for the given variables only, which are then numbered from 0."""
        return replace(
            self,
            sample=self.sample.select(variables),
            columns=self.columns[variables],
            discreteness=self.discreteness.select(np.array(variables)),
            shrunk=self.shrunk._replace(sample=self.shrunk.sample.select(variables)),
            was_bounded=np.zeros(len(variables), bool),
        )


def _subsample_for_misfit(sample: Sample) -> Sample:
    """Return evenly spaced rows: enough to judge misfit, and more than two for each variable."""
    return sample.subsample(max(_SUBSAMPLE_ROWS, 2 * sample.n_variables + 1))


def prepare_search_rows(
    sample: Sample,
    allow_for_dependence: bool,
    discreteness: Discreteness | None = None,
    clusters: np.ndarray | None = None,
) -> SearchRows:
    """Arrange the rows and shrink the outliers; if asked, allow for copies and for series too.

    Parameters
    ----------
    sample : Sample
        The standardised table.
    allow_for_dependence : bool
        Whether to look for copies, and for rows that follow one another.
    discreteness : Discreteness, optional
        That of the cells as they were given, if ``sample`` would hide it.
    clusters : int ndarray of shape (n,), optional
        Each row's cluster. These were declared, so they are always allowed for.
    """
    row_correlation = INDEPENDENT
    if allow_for_dependence and clusters is None:
        row_correlation = measure_serial_correlation(sample)
    arranged = canonical_form(sample, row_correlation.is_present, clusters)
    if clusters is not None:
        row_correlation = measure_cluster_correlation(arranged.sample, clusters)
    if discreteness is None:
        discreteness = measure_discreteness(arranged.sample.values)
    else:
        discreteness = discreteness.select(arranged.columns)

    shrunk = shrink_outliers(arranged.sample)
    shrunk = shrunk._replace(rows=arranged.rows[shrunk.rows])
    searched = shrunk.sample
    n_copies = None
    if allow_for_dependence:
        copies = find_copies(searched, discreteness)
        n_copies = len(copies)
        if n_copies:
            searched = searched.with_values(np.delete(searched.values, copies, axis=1)) or searched
        if row_correlation.autocorrelation and not discreteness.is_discrete.any():
            searched = prewhiten(searched, row_correlation.autocorrelation)
    return SearchRows(
        sample=searched,
        columns=arranged.columns,
        discreteness=discreteness,
        shrunk=shrunk,
        was_bounded=np.zeros(sample.n_variables, bool),
        row_correlation=row_correlation,
        n_copies=n_copies,
    )


def untouched_search_rows(sample: Sample, discreteness: Discreteness | None = None) -> SearchRows:
    """Return the rows untouched, for a measure that may rely on their order, signs or extremes."""
    if discreteness is None:
        discreteness = measure_discreteness(sample.values)
    return SearchRows(
        sample=sample,
        columns=np.arange(sample.n_variables),
        discreteness=discreteness,
        shrunk=shrink_outliers(sample),
        was_bounded=np.zeros(sample.n_variables, bool),
        is_shrunk=False,
    )


def rough_order(sample: Sample) -> list[int]:
    """Return a first order, for the steps of preparing a table that need one.

    It is the likeliest order if the model held exactly, on rows that are arranged and shrunk, so it
    does not depend on how the table is stored.
    """
    arranged = canonical_form(sample, keep_rows=False)
    shrunk = shrink_outliers(arranged.sample).sample
    order = likeliest_order(shrunk, guess_order(shrunk))
    return arranged.columns[order].tolist()


def shrink_outliers(sample: Sample) -> Shrunk:
    """Shrink each outlying row as a whole, which keeps any linear relation that it obeys.

    A row is an outlier if its largest squared z-score, z², exceeds t = max(30, 0.03 n). Its
    distance from the mean of the other rows is multiplied by t / z². So a borderline row hardly
    moves, and the further out a row lies, the nearer the centre it ends.
    """
    values = sample.values
    threshold = max(_MIN_OUTLIER_Z_SQUARED, _MIN_OUTLIER_VARIANCE_SHARE * sample.n_rows)
    # In a variable that mostly holds one value, the rare values are the information.
    is_checked = ~_is_mostly_one_value(values)
    outliers, inliers = _find_outliers(sample, is_checked, threshold)
    if not len(outliers):
        return Shrunk(sample, outliers, values[:, outliers])

    # All the rows sum to 0, so the outliers alone give the mean of the others.
    centre = -values[:, outliers].sum(axis=1, dtype=float) / inliers.n_rows
    originals = values[:, outliers] - centre[:, None]
    inlier_std = inliers.std / sample.std
    z_squared = _max_z_squared(inliers, originals / inlier_std[:, None], is_checked)
    del inliers  # it holds a copy of the table

    factors = threshold / np.maximum(z_squared, threshold)
    values = values.copy()
    values[:, outliers] = centre[:, None] + originals * factors
    shrunk = standardised_sample(values)
    originals /= shrunk.std[:, None]
    shrunk.std *= sample.std
    return Shrunk(shrunk, outliers, originals)


def _find_outliers(
    sample: Sample, is_checked: np.ndarray, threshold: float
) -> tuple[np.ndarray, Sample]:
    """Set aside the rows whose `_max_z_squared` exceeds ``threshold``, the most extreme first.

    After each pass the rest are standardised again, which may unmask more outliers.

    Returns
    -------
    outliers : int ndarray of shape (n_outliers,)
        The indices of those rows.
    inliers : Sample
        The other rows.
    """
    max_outliers = math.ceil(_MAX_OUTLIER_SHARE * sample.n_rows)
    outliers: np.ndarray = np.empty(0, int)
    inliers = sample
    inlier_rows: np.ndarray = np.arange(sample.n_rows, dtype=np.int32)
    for _ in range(_MAX_OUTLIER_PASSES):
        z_squared = _max_z_squared(inliers, inliers.values, is_checked)
        n_extreme = int((z_squared > threshold).sum())
        n_new = min(n_extreme, max_outliers - len(outliers))
        if n_new == 0:
            break
        most_extreme = (-z_squared).argpartition(n_new)[:n_new]
        is_kept = np.ones(len(inlier_rows), bool)
        is_kept[most_extreme] = False
        remaining = inliers.with_values(inliers.values.compress(is_kept, axis=1))
        if remaining is None:  # without those rows, variables are constant or collinear
            break
        outliers = np.concatenate([outliers, inlier_rows[~is_kept]])
        inliers = remaining
        inlier_rows = inlier_rows[is_kept]
    return outliers, inliers


def _max_z_squared(reference: Sample, values: np.ndarray, is_checked: np.ndarray) -> np.ndarray:
    """Return each row's largest squared z-score, in a variable or in its residual on the others.

    Parameters
    ----------
    reference : Sample
        The rows that give the regressions. If they are too few, no residuals are used.
    values : ndarray of shape (p, k)
        The rows to score, standardised as ``reference`` is.
    is_checked : bool ndarray of shape (p,)
        The variables that count.

    Returns
    -------
    float32 ndarray of shape (k,)
    """
    n_variables, n_rows = values.shape
    z_squared = np.zeros(n_rows, np.float32)
    chunk_size = LARGE_TABLE // n_variables + 1
    for start in range(0, n_rows, chunk_size):
        rows = slice(start, start + chunk_size)
        chunk = np.ascontiguousarray(values[:, rows], np.float32)
        z_scores = np.abs(chunk)
        if not reference.is_wide:
            residuals = reference.partial_residual_coef.astype(np.float32) @ chunk
            z_scores = np.maximum(z_scores, np.abs(residuals))
        z_squared[rows] = z_scores[is_checked].max(axis=0, initial=0) ** 2
    return z_squared


def _is_mostly_one_value(values: np.ndarray) -> np.ndarray:
    """Return whether at least half of each variable's cells hold one value; shape (p,).

    Such a value is the median and also one of the terciles. A sorted subsample shows that cheaply,
    and only then are all the cells counted.
    """
    n_rows = values.shape[1]
    ranked = np.sort(values[:, :: n_rows // _MODE_SUBSAMPLE_ROWS + 1])
    n_ranked = ranked.shape[1]
    lower_terciles = ranked[:, n_ranked // 3]
    medians = ranked[:, n_ranked // 2]
    upper_terciles = ranked[:, 2 * n_ranked // 3]
    is_candidate = (lower_terciles == medians) | (upper_terciles == medians)

    is_mostly_one = np.zeros(len(values), bool)
    for variable in is_candidate.nonzero()[0]:
        n_at_median = np.count_nonzero(values[variable] == medians[variable])
        is_mostly_one[variable] = n_at_median >= n_rows / 2
    return is_mostly_one


def _find_censored(values: np.ndarray, discreteness: Discreteness) -> np.ndarray:
    """Return -1 for each cell that is piled up at a floor, 1 at a ceiling, and otherwise 0.

    Only continuous variables are looked at. The result is int8, of shape (p, n).
    """
    sides = np.zeros(values.shape, np.int8)
    min_cells = max(_MIN_CENSORED_SHARE * values.shape[1], _MIN_CENSORED_CELLS)
    continuous = np.flatnonzero(~discreteness.is_discrete).tolist()
    for side, extreme in ((-1, np.minimum.reduce), (1, np.maximum.reduce)):
        is_at_end = np.abs(values - extreme(values, 1)[:, None]) <= _ROUNDING
        for variable in continuous:
            n_at_end = np.count_nonzero(is_at_end[variable])
            if n_at_end < min_cells:
                continue
            others = values[variable, ~is_at_end[variable]]
            n_at_next_value = np.count_nonzero(others == extreme(others))
            if n_at_end > _MIN_CENSORED_RATIO * n_at_next_value:
                sides[variable, is_at_end[variable]] = side
    return sides


def _redraw_censored(sample: Sample, sides: np.ndarray) -> Sample:
    """Draw each censored cell from beyond its bound, given the rest of its row: a Tobit model.

    The variables are taken to be jointly Gaussian, with a mean m and a precision matrix P that are
    estimated again in each Gibbs sweep. Given the others, x_j then has the variance 1 / P_jj and
    the mean x_j - P_j · (x - m) / P_jj. ``sides`` is as from `_find_censored`.
    """
    values = sample.values.astype(np.float32)
    rng = np.random.default_rng(0)
    censored_rows = {
        variable: sides[variable].nonzero()[0]
        for variable in np.flatnonzero(sides.any(axis=1)).tolist()
    }
    for _ in range(_N_CENSORED_SWEEPS):
        means = values.sum(axis=1, keepdims=True, dtype=float) / sample.n_rows
        centred = values - means
        precision = invert(centred @ centred.T) * (sample.n_rows - 1)
        for variable, rows in censored_rows.items():
            current = values.take(rows, 1)
            std = precision.item(variable, variable) ** -0.5
            residuals = (std**2 * precision[variable]) @ (current - means)
            values[variable, rows] = _draw_truncated_normal(
                mean=current[variable] - residuals,
                std=std,
                bounds=sample.values[variable].take(rows),
                sides=sides[variable].take(rows),
                rng=rng,
            )
    return sample.with_values(values) or sample


def _draw_truncated_normal(
    mean: np.ndarray, std: float, bounds: np.ndarray, sides: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw normal values above ``bounds`` where ``sides`` is 1, and below them where it is -1.

    The distribution function is inverted at a uniform share of the tail. All shapes are (k,).
    """
    signed_std = sides * std
    tail_probability = ndtr((mean - bounds) / signed_std)
    quantiles = ndtri(np.maximum(tail_probability * rng.random(len(mean)), 1e-12))
    return mean - signed_std * quantiles
