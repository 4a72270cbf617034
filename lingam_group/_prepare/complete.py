"""From a table with gaps, groups or covariates to the complete, centred samples of the stages."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._input.gaps import check_enough
from .._input.groups import free_rows
from .._input.names import quoted
from .._input.table import Table
from .._input.validation import DegenerateDataError, check_variation, checked_sample
from .._numeric.levels import Levels, find_levels
from .._numeric.sample import Sample
from .centred import Centred, centre, usable_rows
from .context import Absorber
from .impute import on_own_steps

_LEAST_LEFT = 1e-8  # of a variable's variance, once the covariates are taken out


@dataclass(frozen=True, eq=False)
class Completed:
    """A table made complete: its rows for estimates, and those for the search."""

    centred: Centred
    searched: Sample  # one draw, less its context, without the rows that others imply
    searched_rows: np.ndarray | None = None  # the table's rows in it, unless all are in order
    levels: Levels | None = None  # of the cells as given, if ``searched`` would hide them
    is_seen: np.ndarray | None = None  # whether each cell of ``searched`` was

    @cached_property
    def adjusted(self) -> Sample:
        """The variables on every row, less their covariates and lags."""
        centred, size = self.centred, self.centred.n_variables
        whole = centred.sample
        if not centred.context:
            return whole
        contrasts = np.hstack([np.eye(size), -centred.context_weights])
        covariance = contrasts @ whole.correlation @ contrasts.T
        spreads = np.sqrt(covariance.diagonal())
        contrasts = (contrasts / spreads[:, None]).astype(whole.values.dtype)
        sample = Sample(contrasts @ whole.values, whole.scales[:size] * spreads)
        sample.correlation = covariance / np.outer(spreads, spreads)
        return sample


def _check(table: Table) -> None:
    if table.values.shape[1] < 3:
        raise DegenerateDataError("Hardly any rows share a group or category. Pass coarser ones.")
    values, names = table.values, table.names
    if table.context is not None:
        values, names = np.vstack([values, table.context.numbers]), names + table.context.names
    if faults := check_enough(values, names):
        raise DegenerateDataError(faults[0])
    check_variation(table.values, table.names, table.groups)


def _check_left(table: Table, left: np.ndarray, values: np.ndarray) -> None:
    fixed = np.flatnonzero(left.var(axis=1) < _LEAST_LEFT * values.var(axis=1))
    if table.context is not None and len(fixed):
        context = "covariates and lags" if table.context.n_lagged else "covariates"
        raise DegenerateDataError(
            f"The {context} explain {quoted(table.names, fixed)} wholly, which leaves nothing of "
            "it to fit. Drop that column, or the covariate that fixes it; or add rows, if there "
            "are too few."
        )


def complete(table: Table, rows: np.ndarray | None = None) -> Completed:
    """Fill the gaps of the table, or of some rows of it, and take out its groups and context."""
    names, size = table.names, len(table.names)
    if table.is_plain:
        sample = checked_sample(table.values if rows is None else table.values[:, rows], names)
        return Completed(Centred(sample, size, rows), sample, rows)

    kept = usable_rows(table, rows)
    given = table.taking(kept)
    _check(given)
    centred, values = centre(table, kept)
    levels = find_levels(given.values)
    if table.has_gaps:
        values = on_own_steps(values, given.values, levels)

    scales = centred.sample.scales[:size]
    values = (values - values.mean(axis=1, keepdims=True)) / scales[:, None]
    absorber = Absorber(given.factors, len(kept))
    left = absorber.centred(values) - centred.context_weights @ centred.sample.values[size:]
    _check_left(table, left, values)
    free = np.arange(len(kept))
    if table.factors:  # once centred, the other rows of a group imply its last
        sizes = np.bincount(absorber.main)
        free = free_rows(left / left.std(axis=1, keepdims=True), absorber.main)
        left = (left * np.sqrt(sizes / (sizes - 1))[absorber.main])[:, free]
    searched = checked_sample(left, names)
    searched.scales *= scales
    return Completed(
        centred,
        searched,
        searched_rows=kept[free],
        levels=levels._replace(steps=levels.steps / searched.scales),
        is_seen=~np.isnan(given.values[:, free]) if table.has_gaps else None,
    )
