"""The rows that estimates are made on: gaps filled, and groups and categories taken out.

From a table with gaps, groups or covariates to the complete, centred samples of the stages.

Groups that are large enough for a regression of their own.

How many lags a series needs.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._numeric.marginals import Discreteness, measure_discreteness
from .._numeric.sample import Sample, standardised
from .degeneracy import DegenerateDataError, check_variation, checked_sample
from .design import are_many, are_nested, free_rows
from .fixed_effects import (
    Absorber,
    Halves,
    Leverage,
    free_columns,
    jackknifed,
    leverage_of_clusters,
    leverage_of_rows,
)
from .imputation import impute, on_own_steps, roughly_filled
from .parameters import quoted
from .reading import check_enough
from .table import Table


class Partialled(NamedTuple):
    """The variables' residuals on the controls, described by their moments."""

    correlation: np.ndarray  # (n_variables, n_variables) partial correlations
    contrasts: np.ndarray  # (n_variables, n_columns) from the columns to the standardised residuals
    std: np.ndarray  # (n_variables,) of the residuals, in the units of the data


@dataclass(frozen=True, eq=False)
class Centred:
    """The variables, and after them the numeric covariates and lags, less their levels.

    With gaps, the values are one draw, and the correlations those of endless draws.
    """

    sample: Sample
    n_variables: int
    rows: np.ndarray | None = None  # the table's rows, unless they are all there in order
    fixed_effects: list[np.ndarray] = field(default_factory=list)  # the levels that were taken out
    n_absorbed: int = 1  # the degrees of freedom that those took
    groups: np.ndarray | None = None  # numbered as in the table; the rows are sorted by them
    clusters: np.ndarray | None = None  # numbered from 0, if errors go by clusters or groups
    # Which of the context's numbers are here; the others add nothing.
    kept_controls: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    fixed_effect_coef: list[np.ndarray] = field(
        default_factory=list
    )  # [level, column] of each factor
    second_imputation: np.ndarray | None = None  # the values under another draw of the gaps
    jointly_observed: np.ndarray | None = (
        None  # the share of rows in which both of a pair were observed
    )
    halves: Halves | None = None  # of a panel with lags, whose correlations they have corrected
    strata: tuple["Centred", ...] = ()  # groups whose slopes differ, so that each is fitted alone

    @property
    def controls(self) -> list[int]:
        """The columns of the covariates and lags."""
        return list(range(self.n_variables, self.sample.n_variables))

    @property
    def sources(self) -> np.ndarray:
        """Each column's place among the variables and all the context's numbers."""
        return np.append(np.arange(self.n_variables), self.n_variables + self.kept_controls)

    @property
    def effective_share(self) -> float:
        """What one row tells of a regression, beside a complete row of one population."""
        free = 1 - (self.n_absorbed - 1) / self.sample.n_rows
        return free if self.jointly_observed is None else free * float(self.jointly_observed.mean())

    @property
    def pooled(self) -> "Centred":
        """The same rows, with one slope for all groups."""
        return replace(self, strata=()) if self.strata else self

    @cached_property
    def second_moments(self) -> np.ndarray:
        """The mean products of the values as they stand."""
        if self.second_imputation is None and self.halves is None:
            return self.sample.correlation
        return self.sample.values @ self.sample.values.T / self.sample.n_rows

    @cached_property
    def row_leverage(self) -> Leverage:
        """What the levels add to the hat matrix, for errors that go by rows."""
        return leverage_of_rows(self.fixed_effects, self.sample.n_rows)

    @cached_property
    def cluster_leverage(self) -> Leverage:
        """The same for errors that go by clusters."""
        assert self.clusters is not None
        return leverage_of_clusters(self.fixed_effects, self.clusters)

    @cached_property
    def control_coef(self) -> np.ndarray:
        """Each variable's standardised slopes on the covariates and lags alone."""
        return self.sample.coefficients(range(self.n_variables), self.controls)

    @cached_property
    def partialled(self) -> Partialled:
        """The variables with the controls partialled out.

        The residuals are C x for C = [I, -control_coef], so their covariance is C R C', where R is
        the correlation matrix of the columns.
        """
        contrasts = np.eye(self.n_variables)
        if self.controls:
            contrasts = np.hstack([contrasts, -self.control_coef])
        covariance = contrasts @ self.sample.correlation @ contrasts.T
        residual_std = np.sqrt(covariance.diagonal())
        return Partialled(
            correlation=covariance / np.outer(residual_std, residual_std),
            contrasts=contrasts / residual_std[:, None],
            std=self.sample.std[: self.n_variables] * residual_std,
        )

    @property
    def group_intercepts(self) -> np.ndarray:
        """Each [group, variable] mean, adjusted for the context, in the units of the data."""
        size, scales, means = self.n_variables, self.sample.std, self.fixed_effect_coef[0]
        slopes = self.control_coef * scales[:size, None] / scales[size:]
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
    numbers = table.values[:0] if table.controls is None else table.controls.numbers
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
    wider.values[varies], wider.std[varies] = sample.values, sample.std
    wider.correlation = np.eye(len(varies))
    wider.correlation[np.ix_(varies, varies)] = sample.correlation
    return wider


def centre(table: Table, rows: np.ndarray | None = None) -> tuple[Centred, np.ndarray]:
    """Centre some rows, or all. Also return the variables with their gaps drawn, uncentred.

    A column may be constant here, as the target of an experiment is.
    """
    kept = usable_rows(table, rows)
    table, size = table.taking(kept), len(table.names)
    absorber = Absorber(table.fixed_effects, len(kept))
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
    sample.std *= ranges

    halves = None
    if table.groups is not None and table.controls is not None and table.controls.n_lagged:
        is_lag = numbers >= len(table.controls.names) - table.controls.n_lagged
        if correction := jackknifed(table, sample, is_lag):
            if redrawn is not None:
                redrawn *= (sample.std / correction[0].std)[:, None]
            sample, halves = correction

    result = Centred(
        sample,
        size,
        rows=kept,
        fixed_effects=table.fixed_effects,
        n_absorbed=absorber.n_means,
        groups=table.groups,
        clusters=_clusters_of(table),
        kept_controls=numbers,
        fixed_effect_coef=[effects * ranges for effects in absorber.effects(values)],
        second_imputation=redrawn,
        jointly_observed=together,
        halves=halves,
    )
    lowest = np.fmin.reduce(table.values, axis=1, keepdims=True)
    return result, lowest + values[:size] * ranges[:size, None]


_LEAST_LEFT = 1e-8  # of a variable's variance, once the covariates are taken out


@dataclass(frozen=True, eq=False)
class Completed:
    """A table made complete: its rows for estimates, and those for the search."""

    centred: Centred
    searched: Sample  # one draw, less its context, without the rows that others imply
    searched_rows: np.ndarray | None = None  # the table's rows in it, unless all are in order
    discreteness: Discreteness | None = (
        None  # of the cells as given, if ``searched`` would hide them
    )
    is_seen: np.ndarray | None = None  # whether each cell of ``searched`` was

    @cached_property
    def adjusted(self) -> Sample:
        """The variables on every row, less their covariates and lags."""
        columns = self.centred.sample
        if not self.centred.controls:
            return columns
        partialled = self.centred.partialled
        contrasts = partialled.contrasts.astype(columns.values.dtype)
        sample = Sample(contrasts @ columns.values, partialled.std)
        sample.correlation = partialled.correlation
        return sample


def _check(table: Table) -> None:
    if table.values.shape[1] < 3:
        raise DegenerateDataError("Hardly any rows share a group or category. Pass coarser ones.")
    values, names = table.values, table.names
    if table.controls is not None:
        values, names = np.vstack([values, table.controls.numbers]), names + table.controls.names
    if faults := check_enough(values, names):
        raise DegenerateDataError(faults[0])
    check_variation(table.values, table.names, table.groups)


def _check_left(table: Table, left: np.ndarray, values: np.ndarray) -> None:
    fixed = np.flatnonzero(left.var(axis=1) < _LEAST_LEFT * values.var(axis=1))
    if table.controls is not None and len(fixed):
        context = "covariates and lags" if table.controls.n_lagged else "covariates"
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
    levels = measure_discreteness(given.values)
    if table.has_gaps:
        values = on_own_steps(values, given.values, levels)

    scales = centred.sample.std[:size]
    values = (values - values.mean(axis=1, keepdims=True)) / scales[:, None]
    absorber = Absorber(given.fixed_effects, len(kept))
    left = absorber.centred(values) - centred.control_coef @ centred.sample.values[size:]
    _check_left(table, left, values)
    free = np.arange(len(kept))
    if table.fixed_effects:  # once centred, the other rows of a group imply its last
        sizes = np.bincount(absorber.main)
        free = free_rows(left / left.std(axis=1, keepdims=True), absorber.main)
        left = (left * np.sqrt(sizes / (sizes - 1))[absorber.main])[:, free]
    searched = checked_sample(left, names)
    searched.std *= scales
    return Completed(
        centred,
        searched,
        searched_rows=kept[free],
        discreteness=levels._replace(steps=levels.steps / searched.std),
        is_seen=~np.isnan(given.values[:, free]) if table.has_gaps else None,
    )


_ROWS_PER_COLUMN = 3
_LONG_PANEL = 200  # steps, at which the bias of a lagged weight is under 0.01
_LEAST_EIGENVALUE = 1e-8  # of the second moments; a column may be constant in one group


def rows_of_groups(centred: Centred) -> dict[int, slice]:
    """Return the rows of each group."""
    assert centred.groups is not None
    codes, starts, counts = np.unique(centred.groups, return_index=True, return_counts=True)
    return dict(zip(codes.tolist(), map(slice, starts, starts + counts), strict=True))


def second_moments(values: np.ndarray) -> np.ndarray:
    """Return the mean products of a (columns, rows) table."""
    values = values.astype(float, copy=False)
    return values @ values.T / values.shape[1]


def has_rows_enough(values: np.ndarray) -> bool:
    """Return whether each column of a (columns, rows) table can be regressed on the others."""
    return values.shape[1] > _ROWS_PER_COLUMN * (len(values) + 1)


def _stands_alone(values: np.ndarray) -> bool:
    return has_rows_enough(values) and bool(
        np.linalg.eigvalsh(second_moments(values))[0] > _LEAST_EIGENVALUE
    )


def _stratum(centred: Centred, rows: np.ndarray) -> Centred:
    assert centred.groups is not None
    sample = Sample(centred.sample.values[:, rows], centred.sample.std)
    sample.correlation = second_moments(sample.values)
    groups, clusters = centred.groups[rows], None
    if centred.clusters is not None and not are_nested(groups, centred.clusters[rows]):
        clusters = pd.factorize(centred.clusters[rows])[0]
    return Centred(
        sample,
        centred.n_variables,
        fixed_effects=[groups],
        n_absorbed=round(centred.n_absorbed * len(rows) / centred.sample.n_rows) or 1,
        groups=groups,
        clusters=clusters,
        second_imputation=None
        if centred.second_imputation is None
        else centred.second_imputation[:, rows],
    )


def stratified(centred: Centred) -> Centred:
    """Make a stratum of each large group, and one of all the small ones."""
    assert centred.groups is not None
    if centred.halves is not None and centred.sample.n_rows < _LONG_PANEL * centred.n_absorbed:
        return centred  # a unit's own lagged weights would be biased
    if centred.clusters is not None and not are_nested(centred.clusters, centred.groups):
        return centred  # the groups' estimates would depend on one another
    values, everyone = centred.sample.values, np.arange(centred.sample.n_rows)
    large: list[np.ndarray] = []
    small = [everyone[:0]]
    for rows in rows_of_groups(centred).values():
        (large if _stands_alone(values[:, rows]) else small).append(everyone[rows])
    rest = np.concatenate(small)
    if _stands_alone(values[:, rest]):
        large.append(rest)
    elif large:
        large.sort(key=len)
        large[0] = np.sort(np.append(large[0], rest))
    if len(large) < 2:
        return centred
    return replace(centred, strata=tuple(_stratum(centred, rows) for rows in large))


CRITERIA = "bic", "aic", "hqic", "fpe"


def _penalty(criterion: str, n_rows: int, n_regressors: int) -> float:
    """Return what one equation with so many regressors adds to twice the loss in nats."""
    if criterion == "fpe":
        return n_rows * math.log((n_rows + n_regressors) / max(n_rows - n_regressors, 1))
    price = {"bic": math.log(n_rows), "aic": 2, "hqic": 2 * math.log(math.log(n_rows))}
    return price[criterion] * n_regressors


def choose_lags(table: Table, criterion: str) -> int:
    """Return how many of the table's lags to keep.

    A criterion charges for every weight of a lag, and so misses a lag that has few. BIC therefore
    also keeps one with a single weight that pays for itself and for its choice among so many.
    """
    assert table.controls is not None
    centred, size = complete(table).centred, len(table.names)
    whole, first = centred.sample, len(table.controls.names) - table.controls.n_lagged
    lags = (centred.kept_controls - first) // size + 1
    n_rows, costs, clear = whole.n_rows - centred.n_absorbed, [], 1
    for n_lags in range(1, table.controls.n_lagged // size + 1):
        columns = size + np.flatnonzero(lags <= n_lags)
        inverse = np.linalg.inv(whole.correlation[np.ix_(columns, columns)])
        shared = whole.correlation[columns, :size]
        weights = inverse @ shared
        left = whole.correlation[:size, :size] - shared.T @ weights
        costs.append(
            n_rows * np.linalg.slogdet(left)[1] + size * _penalty(criterion, n_rows, len(columns))
        )
        squares = (
            (n_rows - len(columns)) * weights**2 / np.outer(inverse.diagonal(), left.diagonal())
        )
        bar = math.log(n_rows) + 4 * math.log(size) + 2
        if criterion == "bic" and (squares[lags[columns - size] == n_lags] > bar).any():
            clear = n_lags
    return max(int(np.argmin(costs)) + 1, clear)
