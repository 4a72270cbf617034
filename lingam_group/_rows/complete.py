"""From a table with gaps, groups or covariates to the complete, centred samples of the stages."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._input.gaps import check_enough
from .._input.groups import are_many, free_rows
from .._input.names import quoted
from .._input.table import Table
from .._input.validation import DegenerateDataError, check_variation, checked_sample
from .._numeric.sample import Sample, standardised
from .context import Absorber, free_columns, regressed_out
from .impute import impute, on_own_steps, roughly_filled
from .levels import Levels, find_levels

_LEAST_LEFT = 1e-8  # of a variable's variance, once the covariates are taken out


class Completed(NamedTuple):
    """A table made complete, and what that did to the worth of its rows."""

    sample: Sample  # for regressions; its correlations are those of endless draws
    searched: Sample  # one draw, without the rows that others imply
    rows: np.ndarray | None = None  # the table's rows in ``sample``, unless they are all in order
    searched_rows: np.ndarray | None = None
    levels: Levels | None = None  # of the cells as given, if ``searched`` would hide them
    redrawn: np.ndarray | None = None  # the values of ``sample`` under another draw
    together: np.ndarray | None = None  # the share of rows in which both of a pair were observed
    is_seen: np.ndarray | None = None  # whether each cell of ``searched`` was
    n_means: int = 1  # the degrees of freedom that levels and covariates took
    clusters: np.ndarray | None = None  # each row's group, if errors can go by groups
    joint: "Completed | None" = None  # the variables and then the context's numbers, none adjusted
    numbers: np.ndarray | None = None  # which those are; the rest add nothing
    effects: list[np.ndarray] | None = None  # for each category, [level, joint column]

    @property
    def whole(self) -> "Completed":
        """The variables and then any numbers of the context."""
        return self.joint or self

    @property
    def group_levels(self) -> np.ndarray:
        """Each [group, variable] mean, adjusted for the context, in the units of the data."""
        assert self.effects is not None
        whole, size = self.whole.sample, self.sample.n_variables
        slopes = whole.coefficients(range(size), range(size, whole.n_variables))
        slopes = slopes * whole.scales[:size, None] / whole.scales[size:]
        return self.effects[0][:, :size] - self.effects[0][:, size:] @ slopes.T

    @property
    def worth(self) -> float:
        """What one row tells of a regression, beside a complete row of one population."""
        free = 1 - (self.n_means - 1) / self.sample.n_rows
        return free if self.together is None else free * float(self.together.mean())


def _usable_rows(table: Table) -> np.ndarray:
    """Return the rows group by group, as each follows the last of its own group."""
    rows = np.flatnonzero(~table.is_alone())  # a resample can leave a row alone
    return rows if table.groups is None else rows[np.argsort(table.groups[rows], kind="stable")]


def _with_numbers(table: Table, absorber: Absorber) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the variables and the numbers that add something, from 0 to 1; ranges; and which."""
    numbers = table.values[:0] if table.context is None else table.context.numbers
    values = np.vstack([table.values, numbers])
    if faults := check_enough(values, table.names + (table.context.names if table.context else [])):
        raise DegenerateDataError(faults[0])
    check_variation(table.values, table.names, table.groups)
    values -= np.nanmin(values, axis=1, keepdims=True)
    reach, size = np.nanmax(values, axis=1), len(table.names)
    values /= np.where(reach > 0, reach, 1)[:, None]  # so that squares cannot overflow
    if table.context is None:
        return values, reach, np.empty(0, int)
    filled = roughly_filled(values, absorber.main) if table.has_gaps else values
    centred, variances = absorber.centred(filled), filled.var(axis=1)
    used = free_columns(centred[size:], variances[size:])
    left = regressed_out(centred[:size], centred[size + used]).var(axis=1)
    if len(fixed := np.flatnonzero(left < _LEAST_LEFT * variances[:size])):
        raise DegenerateDataError(
            f"The covariates{' and lags' * bool(table.context.n_lagged)} explain "
            f"{quoted(table.names, fixed)} wholly, which leaves nothing of it to fit. Drop that "
            "column, or the covariate that fixes it; or add rows, if there are too few."
        )
    columns = np.append(np.arange(size), size + used)
    return values[columns] if len(columns) < len(values) else values, reach[columns], used


def _adjusted(joint: Completed, size: int) -> Completed:
    """Regress the first ``size`` columns on the rest."""
    whole = joint.sample
    contrasts = np.hstack(
        [np.eye(size), -whole.coefficients(range(size), range(size, whole.n_variables))]
    )
    covariance = contrasts @ whole.correlation @ contrasts.T
    spreads = np.sqrt(covariance.diagonal())
    contrasts /= spreads[:, None]
    sample = Sample(
        contrasts.astype(whole.values.dtype) @ whole.values, whole.scales[:size] * spreads
    )
    sample.correlation = covariance / spreads / spreads[:, None]
    return joint._replace(
        sample=sample,
        redrawn=None if joint.redrawn is None else contrasts @ joint.redrawn,
        together=None if joint.together is None else joint.together[:size, :size],
        n_means=joint.n_means + whole.n_variables - size,
        joint=joint,
    )


def _from_gaps(values: np.ndarray, absorber: Absorber) -> tuple[Completed, np.ndarray]:
    """Return what the regressions need, and one draw."""
    is_seen, (covariance, first, second) = ~np.isnan(values), impute(values, absorber)
    scales = np.sqrt(covariance.diagonal())
    sample = Sample(absorber.centred(first) / scales[:, None], scales)
    sample.correlation = covariance / scales / scales[:, None]
    together = is_seen.astype(np.float32) @ is_seen.T / values.shape[1]
    redrawn = absorber.centred(second) / scales[:, None]
    return Completed(sample, sample, redrawn=redrawn, together=together), first


def _level_effects(
    table: Table, absorber: Absorber, values: np.ndarray, reach: np.ndarray
) -> list[np.ndarray]:
    tables = []
    for codes, present, found in zip(
        table.factors, absorber.present, absorber.effects(values), strict=False
    ):
        tables.append(np.full((codes.max() + 1, len(values)), np.nan))
        tables[-1][present] = found * reach
    return tables


def complete(table: Table, rows: np.ndarray | None = None) -> Completed:
    """Fill the gaps of the table, or of some rows of it, and take out its groups and context."""
    names, size = table.names, len(table.names)
    if table.groups is None and table.context is None and not table.has_gaps:
        sample = checked_sample(table.values if rows is None else table.values[:, rows], names)
        return Completed(sample, sample, rows, rows)

    kept = _usable_rows(table if rows is None else table.taking(rows))
    kept = kept if rows is None else rows[kept]
    if len(kept) < 3:
        raise DegenerateDataError("Hardly any rows share a group or category. Pass coarser ones.")
    table = table.taking(kept)
    absorber = Absorber(table.factors, len(kept))
    given, reach, used = _with_numbers(table, absorber)
    levels, values = find_levels(given[:size]), given
    if table.has_gaps:
        joint, values = _from_gaps(given, absorber)
        values = on_own_steps(values, given, levels)
    centred = absorber.centred(values)
    if not table.has_gaps:
        sample = standardised(centred)
        joint = Completed(sample, sample)
    joint.sample.scales *= reach
    groups = np.zeros(1, int) if table.groups is None else pd.factorize(table.groups)[0]
    joint = joint._replace(
        rows=kept,
        n_means=absorber.n_means,
        clusters=groups if are_many(groups) else None,
        numbers=used,
        effects=_level_effects(table, absorber, values, reach),
    )

    centred, free = regressed_out(centred[:size], centred[size:]), np.arange(len(kept))
    if table.factors:  # once centred, the other rows of a group imply its last
        sizes = np.bincount(absorber.main)
        free = free_rows(centred / centred.std(axis=1, keepdims=True), absorber.main)
        centred = (centred * np.sqrt(sizes / (sizes - 1))[absorber.main])[:, free]
    searched = checked_sample(centred, names)
    levels = levels._replace(steps=levels.steps / searched.scales)
    searched.scales *= reach[:size]
    return (_adjusted(joint, size) if len(used) else joint)._replace(
        searched=searched,
        searched_rows=kept[free],
        levels=levels,
        is_seen=~np.isnan(given[:size, free]) if table.has_gaps else None,
    )
