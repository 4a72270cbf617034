"""From a table with gaps or groups to the complete, centred samples that the stages work on."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._input.gaps import check_enough
from .._input.groups import are_many, free_rows, group_means
from .._input.table import Table
from .._input.validation import DegenerateDataError, check_variation, checked_sample
from .._numeric.gaussian_em import Gaps, fit_covariance
from .._numeric.sample import Sample, standardise
from .canonical import arrange
from .levels import Levels, find_levels


class Completed(NamedTuple):
    """A table made complete, and what that did to the worth of its rows."""

    sample: Sample  # for regressions; its correlations are those of endless draws
    searched: Sample  # one draw, without the rows that others imply
    searched_rows: np.ndarray | None = None  # their positions, if those are not all
    levels: Levels | None = None  # of the cells as given, if ``searched`` would hide them
    redrawn: np.ndarray | None = None  # the values of ``sample`` under another draw
    together: np.ndarray | None = None  # the share of rows in which both of a pair were observed
    is_seen: np.ndarray | None = None  # whether each cell of ``searched`` was
    n_means: int = 1
    clusters: np.ndarray | None = None  # each row's group, if errors can go by groups

    @property
    def worth(self) -> float:
        """What one row tells of a regression, beside a complete row of one population."""
        free = 1 - (self.n_means - 1) / self.sample.n_rows
        return free if self.together is None else free * float(self.together.mean())


def _draws(values: np.ndarray, gaps: Gaps, covariance: np.ndarray) -> list[np.ndarray]:
    """Return two draws of what the gaps leave open, tied to the cells and not to their places."""
    arranged = arrange(Sample(*standardise(values)), keep_rows=False)
    columns, signs = arranged.columns, np.sign(arranged.sample.scales)[:, None]
    factor = signs * np.linalg.cholesky(covariance[np.ix_(columns, columns)] * signs * signs.T)
    rng, draws = np.random.default_rng(0), []
    for _ in range(2):
        whole = np.empty_like(values)
        whole[np.ix_(columns, arranged.rows)] = factor @ rng.standard_normal(values.shape)
        expected = whole.copy()
        gaps.expect(expected, covariance)
        draws.append(whole - expected)
    return draws


def _nearest_levels(drawn: np.ndarray, given: np.ndarray) -> np.ndarray:
    levels = np.unique(given[~np.isnan(given)])
    return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, drawn)]


def _impute(values: np.ndarray, groups: np.ndarray, levels: Levels) -> tuple[np.ndarray, ...]:
    """Return the covariance, two centred draws, and the first again on the columns' own steps."""
    is_gap, means_of = np.isnan(values), partial(group_means, groups=groups)
    centred = np.nan_to_num(values - means_of(values))
    scales = np.sqrt(np.square(centred).sum(axis=1) / (~is_gap).sum(axis=1))[:, None]
    centred /= scales
    gaps = Gaps(is_gap)
    covariance = fit_covariance(centred, gaps, means_of)
    first, second = ((centred + draw) * scales for draw in _draws(centred, gaps, covariance))
    stepped = np.where(is_gap, first + means_of(values - first), values)
    for variable in np.flatnonzero(levels.is_discrete):
        stepped[variable] = _nearest_levels(stepped[variable], values[variable])
    return covariance * scales * scales.T, first, second, stepped


def _with_gaps_filled(
    values: np.ndarray, groups: np.ndarray, levels: Levels
) -> tuple[Completed, np.ndarray]:
    """Return what the regressions need, and one draw on the columns' own steps."""
    is_seen = ~np.isnan(values)
    covariance, first, second, stepped = _impute(values, groups, levels)
    scales = np.sqrt(covariance.diagonal())
    sample = Sample(first / scales[:, None], scales)
    sample.correlation = covariance / scales / scales[:, None]
    together = is_seen.astype(np.float32) @ is_seen.T / len(groups)
    redrawn = second / scales[:, None]
    return Completed(sample, sample, redrawn=redrawn, together=together, is_seen=is_seen), stepped


def _less_implied_rows(
    completed: Completed, centred: np.ndarray, groups: np.ndarray
) -> tuple[Completed, np.ndarray, np.ndarray]:
    """Allow for the groups' means; also return the rows left for the search, and their places."""
    free, sizes = (
        free_rows(centred / centred.std(axis=1, keepdims=True), groups),
        np.bincount(groups),
    )
    completed = completed._replace(
        is_seen=None if completed.is_seen is None else completed.is_seen[:, free],
        n_means=len(sizes),
        clusters=groups if are_many(groups) else None,
    )
    return completed, (centred * np.sqrt(sizes / (sizes - 1))[groups])[:, free], free


def complete(table: Table, rows: np.ndarray | None = None) -> Completed:
    """Fill the gaps of the table, or of some rows of it, and take out its groups' levels."""
    values, groups, names = table.values, table.groups, table.names
    if rows is not None:
        values, groups = values[:, rows], None if groups is None else groups[rows]
    if groups is None and not table.has_gaps:
        sample = checked_sample(values, names)
        return Completed(sample, sample)

    kept = np.arange(values.shape[1])
    if groups is not None:  # a resample can leave a row alone in its group
        kept = np.flatnonzero(np.bincount(groups)[groups] > 1)
        values, groups = values[:, kept], pd.factorize(groups[kept])[0]
    if faults := check_enough(values, names):
        raise DegenerateDataError(faults[0])
    check_variation(values, names, groups)
    # Scaled, so that squares cannot overflow.
    low = np.nanmin(values, axis=1, keepdims=True)
    reach = np.nanmax(values, axis=1) - low[:, 0]
    values = (values - low) / reach[:, None]
    levels, own = find_levels(values), np.zeros(len(kept), int) if groups is None else groups
    if table.has_gaps:
        completed, values = _with_gaps_filled(values, own, levels)
    centred = values - group_means(values, own)
    if not table.has_gaps:
        sample = checked_sample(centred, names)
        completed = Completed(sample, sample)
    if groups is not None:
        completed, centred, free = _less_implied_rows(completed, centred, groups)
        kept = kept[free]
    searched = checked_sample(centred, names)
    levels = levels._replace(steps=levels.steps / searched.scales)
    completed.sample.scales *= reach
    searched.scales *= reach
    return completed._replace(searched=searched, searched_rows=kept, levels=levels)
