"""The rows that estimates are made on: gaps filled, and groups and categories taken out."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._input.groups import are_many
from .._input.table import Table
from .._numeric.sample import Sample, standardised
from .context import Absorber, free_columns
from .impute import impute, roughly_filled
from .jackknife import Halves, jackknifed
from .leverage import Leverage, leverage_of_clusters, leverage_of_rows


@dataclass(frozen=True, eq=False)
class Centred:
    """The variables, and after them the numeric covariates and lags, less their levels.

    With gaps, the values are one draw, and the correlations those of endless draws.
    """

    sample: Sample
    n_variables: int
    rows: np.ndarray | None = None  # the table's rows, unless they are all there in order
    factors: list[np.ndarray] = field(default_factory=list)  # the levels that were taken out
    n_means: int = 1  # the degrees of freedom that those took
    groups: np.ndarray | None = None  # numbered as in the table; the rows are sorted by them
    clusters: np.ndarray | None = None  # numbered from 0, if errors go by clusters or groups
    # Which of the context's numbers are here; the others add nothing.
    numbers: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    level_effects: list[np.ndarray] = field(default_factory=list)  # [level, column] of each factor
    redrawn: np.ndarray | None = None  # the values under another draw of the gaps
    together: np.ndarray | None = None  # the share of rows in which both of a pair were observed
    halves: Halves | None = None  # of a panel with lags, whose correlations they have corrected
    strata: tuple["Centred", ...] = ()  # groups whose slopes differ, so that each is fitted alone

    @property
    def context(self) -> list[int]:
        """The columns of the covariates and lags."""
        return list(range(self.n_variables, self.sample.n_variables))

    @property
    def sources(self) -> np.ndarray:
        """Each column's place among the variables and all the context's numbers."""
        return np.append(np.arange(self.n_variables), self.n_variables + self.numbers)

    @property
    def effective_share(self) -> float:
        """What one row tells of a regression, beside a complete row of one population."""
        free = 1 - (self.n_means - 1) / self.sample.n_rows
        return free if self.together is None else free * float(self.together.mean())

    @property
    def pooled(self) -> "Centred":
        """The same rows, with one slope for all groups."""
        return replace(self, strata=()) if self.strata else self

    @cached_property
    def second_moments(self) -> np.ndarray:
        """The mean products of the values as they stand."""
        if self.redrawn is None and self.halves is None:
            return self.sample.correlation
        return self.sample.values @ self.sample.values.T / self.sample.n_rows

    @cached_property
    def row_leverage(self) -> Leverage:
        """What the levels add to the hat matrix, for errors that go by rows."""
        return leverage_of_rows(self.factors, self.sample.n_rows)

    @cached_property
    def cluster_leverage(self) -> Leverage:
        """The same for errors that go by clusters."""
        assert self.clusters is not None
        return leverage_of_clusters(self.factors, self.clusters)

    @cached_property
    def context_weights(self) -> np.ndarray:
        """Each variable's standardised slopes on the covariates and lags alone."""
        return self.sample.coefficients(range(self.n_variables), self.context)

    @property
    def group_levels(self) -> np.ndarray:
        """Each [group, variable] mean, adjusted for the context, in the units of the data."""
        size, scales, means = self.n_variables, self.sample.scales, self.level_effects[0]
        slopes = self.context_weights * scales[:size, None] / scales[size:]
        return means[:, :size] - means[:, size:] @ slopes.T


def usable_rows(table: Table, rows: np.ndarray | None) -> np.ndarray:
    """Return those of ``rows`` that are not alone in a level, group by group.

    Each row then follows the last of its own group or cluster.
    """
    chosen = table if rows is None else table.taking(rows)
    kept = np.flatnonzero(~chosen.is_alone())
    key = chosen.clusters if chosen.groups is None else chosen.groups
    if key is not None:
        kept = kept[np.argsort(key[kept], kind="stable")]
    return kept if rows is None else rows[kept]


def _clusters_of(table: Table) -> np.ndarray | None:
    if table.clusters is not None:
        return pd.factorize(table.clusters)[0]
    if table.groups is not None and are_many(table.groups):
        return pd.factorize(table.groups)[0]
    return None


def _from_zero_to_one(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the variables and numbers on a scale whose squares cannot overflow, and its units."""
    numbers = table.values[:0] if table.context is None else table.context.numbers
    values = np.vstack([table.values, numbers])
    values[np.isnan(values).all(axis=1)] = 0
    values -= np.nanmin(values, axis=1, keepdims=True)
    ranges = np.nanmax(values, axis=1)
    ranges[ranges == 0] = 1
    values /= ranges[:, None]
    return values, ranges


def _widened(sample: Sample, varies: np.ndarray) -> Sample:
    """Put back the columns that do not vary, as zeros that are related to nothing."""
    if varies.all():
        return sample
    wider = Sample(np.zeros((len(varies), sample.n_rows), sample.values.dtype))
    wider.values[varies], wider.scales[varies] = sample.values, sample.scales
    wider.correlation = np.eye(len(varies))
    wider.correlation[np.ix_(varies, varies)] = sample.correlation
    return wider


def centre(table: Table, rows: np.ndarray | None = None) -> tuple[Centred, np.ndarray]:
    """Centre some rows, or all. Also return the variables with their gaps drawn, uncentred.

    A column may be constant here, as the target of an experiment is.
    """
    kept = usable_rows(table, rows)
    table, size = table.taking(kept), len(table.names)
    absorber = Absorber(table.factors, len(kept))
    values, ranges = _from_zero_to_one(table)
    rough = roughly_filled(values, absorber.main) if table.has_gaps else values
    centred, variances = absorber.centred(rough), rough.var(axis=1)
    numbers = free_columns(centred[size:], variances[size:])
    if len(columns := np.append(np.arange(size), size + numbers)) < len(values):
        values, centred, ranges = values[columns], centred[columns], ranges[columns]
    varies = centred.var(axis=1) > np.finfo(float).eps

    redrawn = together = None
    if table.has_gaps:
        is_seen = ~np.isnan(values)
        together = is_seen.astype(np.float32) @ is_seen.T / len(kept)
        covariance, first, second = impute(values[varies], absorber)
        spreads = np.sqrt(covariance.diagonal())
        sample = Sample(absorber.centred(first) / spreads[:, None], spreads)
        sample.correlation = covariance / np.outer(spreads, spreads)
        redrawn = np.zeros(values.shape)
        redrawn[varies] = absorber.centred(second) / spreads[:, None]
        values = np.nan_to_num(values)
        values[varies] = first
    else:
        sample = standardised(centred if varies.all() else centred[varies])
    sample = _widened(sample, varies)
    sample.scales *= ranges

    halves = None
    if table.groups is not None and table.context is not None and table.context.n_lagged:
        is_lag = numbers >= len(table.context.names) - table.context.n_lagged
        if correction := jackknifed(table, sample, is_lag):
            if redrawn is not None:
                redrawn *= (sample.scales / correction[0].scales)[:, None]
            sample, halves = correction

    result = Centred(
        sample,
        size,
        rows=kept,
        factors=table.factors,
        n_means=absorber.n_means,
        groups=table.groups,
        clusters=_clusters_of(table),
        numbers=numbers,
        level_effects=[effects * ranges for effects in absorber.effects(values)],
        redrawn=redrawn,
        together=together,
        halves=halves,
    )
    lowest = np.fmin.reduce(table.values, axis=1, keepdims=True)
    return result, lowest + values[:size] * ranges[:size, None]
