"""From a table with gaps, groups or covariates to the complete, centred samples that a fit uses.

To *centre* is to fill the gaps (missing cells) and take out the fixed effects of the groups and
categorical covariates. The *controls* are the numeric covariates and the lags. The *columns* are
the variables followed by the controls, and values are (n_columns, n_rows).

A table gives two samples:

- For estimates, `centre` makes a `Centred`. It keeps the controls as columns, so that every
  regression can include them.
- For the search, `complete` also regresses the controls out, and leaves out the rows that
  centring made redundant. It returns both samples as a `Completed`.

`stratified` chooses the groups that are large enough for a regression of their own.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._numeric.marginals import Discreteness, measure_discreteness
from .._numeric.sample import Sample, standardised_sample
from .clusters import are_saturated
from .degeneracy import DegenerateDataError, check_variation, checked_sample
from .design import are_many_groups, are_nested, free_rows
from .fixed_effects import (
    Absorber,
    Leverage,
    cluster_leverage,
    independent_columns,
    row_leverage,
)
from .imputation import fill_with_group_means, impute, round_to_observed
from .panel import Panel, has_long_units, is_panel
from .parameters import quoted
from .reading import describe_sparse_columns
from .table import Table

_MIN_RESIDUAL_SHARE = 1e-8  # of a variable's variance, once the covariates are taken out
_MIN_ROWS_PER_COLUMN = 3  # of a group that gets a regression of its own
_MIN_EIGENVALUE = 1e-8  # of such a group's second moments; a column may be constant in one group


class Partialled(NamedTuple):
    """The variables' residuals on the controls, described by their moments."""

    correlation: np.ndarray  # (n_variables, n_variables) partial correlations
    contrasts: np.ndarray  # (n_variables, n_columns) from the columns to the standardised residuals
    std: np.ndarray  # (n_variables,) of the residuals, in the units of the data


@dataclass(frozen=True, eq=False)
class Centred:
    """The variables and then the controls, less their fixed effects, and standardised.

    Attributes
    ----------
    sample : Sample
        With gaps, its values are one imputation, and its correlations are those expected over all
        imputations. In a panel with lags, its correlations are corrected for Nickell's bias. Its
        own ``n_variables`` counts the controls too.
    n_variables : int
        How many of the columns are variables.
    rows : ndarray of shape (n_rows,) or None
        Each row's position in the table. None stands for all the rows in order, except in a
        stratum, which does not record them.
    fixed_effects : list of ndarray of shape (n_rows,)
        The codes of each factor whose effects were taken out. The groups come first.
    n_absorbed : int
        The degrees of freedom that those effects took, or 1 for the mean alone.
    groups : ndarray of shape (n_rows,) or None
        Numbered as in the table. The rows are sorted by them.
    clusters : ndarray of shape (n_rows,) or None
        Numbered from 0, if standard errors are clustered, whether by clusters or by groups.
    crossed_clusters : tuple of ndarray of shape (n_rows,)
        The other keys, if the clusters are crossed. Each is numbered from 0.
    clusters_are_groups : bool
        Whether no clusters were given, and the groups serve as such.
    kept_controls : ndarray of shape (n_controls,)
        Which of the table's controls are here. The others are redundant.
    fixed_effect_coef : list of ndarray
        The effects of each factor, indexed [category, column], in the units of the data. They are
        fitted to each column less its minimum, so only their differences have a meaning.
    second_imputation : ndarray of shape (n_columns, n_rows) or None
        The values under another draw of the gaps, from which the missing information is estimated.
    jointly_observed : ndarray of shape (n_columns, n_columns) or None
        With gaps, the share of the rows in which both columns of a pair were observed.
    panel : Panel or None
        In a panel with lags, the corrected autoregression from which ``sample`` comes.
    strata : tuple of Centred
        Sets of groups that each get slopes of their own. Empty unless `stratified` made them.
    """

    sample: Sample
    n_variables: int
    rows: np.ndarray | None = None
    fixed_effects: list[np.ndarray] = field(default_factory=list)
    n_absorbed: int = 1
    groups: np.ndarray | None = None
    clusters: np.ndarray | None = None
    crossed_clusters: tuple[np.ndarray, ...] = ()
    clusters_are_groups: bool = False
    kept_controls: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    fixed_effect_coef: list[np.ndarray] = field(default_factory=list)
    second_imputation: np.ndarray | None = None
    jointly_observed: np.ndarray | None = None
    panel: Panel | None = None
    strata: tuple["Centred", ...] = ()

    @property
    def controls(self) -> list[int]:
        """The columns that are controls."""
        return list(range(self.n_variables, self.sample.n_variables))

    @property
    def table_columns(self) -> np.ndarray:
        """Each column's position among the variables and all the table's controls."""
        return _kept_columns(self.n_variables, self.kept_controls)

    @property
    def effective_share(self) -> float:
        """The effective sample size over the number of rows, given the fixed effects and the gaps.

        It does not allow for dependence between rows, as `RowCorrelation.effective_share` does.
        """
        dof_share = 1 - (self.n_absorbed - 1) / self.sample.n_rows
        if self.jointly_observed is None:
            return dof_share
        return dof_share * float(self.jointly_observed.mean())

    @property
    def pooled(self) -> "Centred":
        """The same rows, with one slope for all groups."""
        return replace(self, strata=()) if self.strata else self

    @cached_property
    def second_moments(self) -> np.ndarray:
        """The mean products of the values, shape (n_columns, n_columns).

        They are the correlations, unless those come from imputation or a panel's correction.
        """
        if self.second_imputation is None and self.panel is None:
            return self.sample.correlation
        return self.sample.values @ self.sample.values.T / self.sample.n_rows

    @cached_property
    def fitted_equations(self) -> dict[tuple[int, ...], Any]:
        """The regressions that `regress_each` has run, by their outcome and then regressors."""
        return {}

    @cached_property
    def row_leverage(self) -> Leverage:
        """The hat matrix of the fixed effects, for heteroskedasticity-robust standard errors."""
        return row_leverage(self.fixed_effects, self.sample.n_rows)

    @property
    def cluster_keys(self) -> list[np.ndarray]:
        """The codes of each way in which the rows are clustered; none without clusters."""
        return [] if self.clusters is None else [self.clusters, *self.crossed_clusters]

    @cached_property
    def cluster_leverages(self) -> list[Leverage]:
        """The hat matrix of the fixed effects, for standard errors clustered by each key."""
        return [cluster_leverage(self.fixed_effects, key) for key in self.cluster_keys]

    @cached_property
    def clusters_are_saturated(self) -> bool:
        """Whether some columns give each cluster a mean of its own, as if each were an arm."""
        return any(are_saturated(self.sample.values, key) for key in self.cluster_keys)

    @cached_property
    def control_coef(self) -> np.ndarray:
        """The standardised coefficients on the controls alone, shape (n_variables, n_controls)."""
        return self.sample.coefficients(range(self.n_variables), self.controls)

    @cached_property
    def partialled(self) -> Partialled:
        """The variables with the controls partialled out.

        The residuals are C x for C = [I, -control_coef], so their covariance is C R Cᵀ, where R is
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
        """The groups' effects, adjusted for the controls, in the units of the data.

        The shape is (n_groups, n_variables). Each variable's are identified up to a constant.
        """
        n_variables = self.n_variables
        std = self.sample.std
        coef = self.control_coef * std[:n_variables, None] / std[n_variables:]
        group_effects = self.fixed_effect_coef[0]
        return group_effects[:, :n_variables] - group_effects[:, n_variables:] @ coef.T


def centre(table: Table, rows: np.ndarray | None = None) -> tuple[Centred, np.ndarray]:
    """Fill the gaps and take out the fixed effects, on some rows of a table or on all.

    A column may be constant here, as the target of an experiment is.

    Returns
    -------
    centred : Centred
    filled : ndarray of shape (n_variables, n_rows)
        The variables on ``centred.rows``, uncentred and in the units of the data, with the first
        imputation in their gaps.
    """
    rows = usable_rows(table, rows)
    table = table.take_rows(rows)
    n_variables = len(table.names)
    absorber = Absorber(table.fixed_effects, len(rows))
    values, ranges = _scaled_to_unit_range(table)

    # A rough filling is enough to find the redundant controls and the constant columns.
    rough = fill_with_group_means(values, absorber.largest_factor) if table.has_gaps else values
    centred = absorber.centred(rough)
    kept_controls = independent_columns(centred[n_variables:], rough.var(axis=1)[n_variables:])
    columns = _kept_columns(n_variables, kept_controls)
    if len(columns) < len(values):
        values = values[columns]
        centred = centred[columns]
        ranges = ranges[columns]
    varies = centred.var(axis=1) > np.finfo(float).eps

    second_imputation = None
    jointly_observed = None
    if table.has_gaps:
        is_observed = ~np.isnan(values)
        jointly_observed = is_observed.astype(np.float32) @ is_observed.T / len(rows)
        sample, values, second_imputation = _imputed_sample(values, varies, absorber)
    else:
        sample = standardised_sample(centred if varies.all() else centred[varies])
    sample = _with_constant_columns(sample, varies)
    sample.std *= ranges

    panel = None
    if is_panel(table) and len(kept_controls):
        panel = Panel(table, sample, kept_controls)
        if second_imputation is not None:
            second_imputation *= (sample.std / panel.corrected.std)[:, None]
        sample = panel.corrected

    result = Centred(
        sample,
        n_variables,
        rows=rows,
        fixed_effects=table.fixed_effects,
        n_absorbed=absorber.n_absorbed,
        groups=table.groups,
        clusters=_error_clusters(table),
        crossed_clusters=tuple(pd.factorize(key)[0] for key in table.crossed_clusters),
        clusters_are_groups=table.clusters is None,
        kept_controls=kept_controls,
        fixed_effect_coef=[effects * ranges for effects in absorber.effects(values)],
        second_imputation=second_imputation,
        jointly_observed=jointly_observed,
        panel=panel,
    )
    minima = np.fmin.reduce(table.values, axis=1, keepdims=True)
    filled = minima + values[:n_variables] * ranges[:n_variables, None]
    return result, filled


def usable_rows(table: Table, rows: np.ndarray | None) -> np.ndarray:
    """Return those of ``rows``, or of all, that are not alone in a category.

    They are sorted by group, or else by cluster, and keep their order within it. So a row's
    neighbours are those of its own group.
    """
    chosen = table if rows is None else table.take_rows(rows)
    kept = np.flatnonzero(~chosen.is_singleton())
    sort_key = chosen.clusters if chosen.groups is None else chosen.groups
    if sort_key is not None:
        kept = kept[np.argsort(sort_key[kept], kind="stable")]
    return kept if rows is None else rows[kept]


def _kept_columns(n_variables: int, kept_controls: np.ndarray) -> np.ndarray:
    """Return the positions of the variables and ``kept_controls`` among all a table's columns."""
    return np.append(np.arange(n_variables), n_variables + kept_controls)


def _scaled_to_unit_range(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Map each variable and control to [0, 1], so that squares cannot overflow.

    Returns the values, (n_columns, n_rows), and the ranges that they were divided by,
    (n_columns,). A column that is constant, or has no observed cell, becomes 0.
    """
    controls = table.values[:0] if table.controls is None else table.controls.numbers
    values = np.vstack([table.values, controls])
    values[np.isnan(values).all(axis=1)] = 0
    values -= np.nanmin(values, axis=1, keepdims=True)
    ranges = np.nanmax(values, axis=1)
    ranges[ranges == 0] = 1
    values /= ranges[:, None]
    return values, ranges


def _imputed_sample(
    values: np.ndarray, varies: np.ndarray, absorber: Absorber
) -> tuple[Sample, np.ndarray, np.ndarray]:
    """Impute the columns of ``values``, (n_columns, n_rows), that the mask ``varies`` marks.

    Returns
    -------
    sample : Sample
        Those columns under the first imputation, centred, with the correlations of EM.
    filled : ndarray of shape (n_columns, n_rows)
        ``values`` with that imputation in its gaps, and 0 in those of the other columns.
    second_imputation : ndarray of shape (n_columns, n_rows)
        Centred and scaled as ``sample`` is. The other columns are 0.
    """
    imputed = impute(values[varies], absorber)
    std = np.sqrt(imputed.covariance.diagonal())
    sample = Sample(absorber.centred(imputed.first) / std[:, None], std)
    sample.correlation = imputed.covariance / np.outer(std, std)

    filled = np.nan_to_num(values)
    filled[varies] = imputed.first
    second_imputation = np.zeros(values.shape)
    second_imputation[varies] = absorber.centred(imputed.second) / std[:, None]
    return sample, filled, second_imputation


def _with_constant_columns(sample: Sample, varies: np.ndarray) -> Sample:
    """Put back the columns at which ``varies`` is false, as zeros uncorrelated with the rest."""
    if varies.all():
        return sample
    widened = Sample(np.zeros((len(varies), sample.n_rows), sample.values.dtype))
    widened.values[varies] = sample.values
    widened.std[varies] = sample.std
    widened.correlation = np.eye(len(varies))
    widened.correlation[np.ix_(varies, varies)] = sample.correlation
    return widened


def _error_clusters(table: Table) -> np.ndarray | None:
    """Return the codes that standard errors are clustered by: the clusters, or else many groups."""
    if table.clusters is not None:
        return pd.factorize(table.clusters)[0]
    if table.groups is not None and are_many_groups(table.groups):
        return pd.factorize(table.groups)[0]
    return None


@dataclass(frozen=True, eq=False)
class Completed:
    """A table made complete: its sample for estimates, and that for the search.

    Attributes
    ----------
    centred : Centred
        The sample for estimates.
    searched : Sample
        The variables under one imputation, less their fixed effects and controls, and without the
        rows that the others imply.
    searched_rows : ndarray of shape (n_searched_rows,) or None
        The positions of those rows in the table. None stands for all the rows in order.
    discreteness : Discreteness or None
        Of the cells as they were given, since centring or imputation may hide it in ``searched``.
        None if the table is complete and has no groups, clusters or controls.
    is_observed : ndarray of shape (n_variables, n_searched_rows) or None
        With gaps, whether each cell of ``searched`` was observed.
    """

    centred: Centred
    searched: Sample
    searched_rows: np.ndarray | None = None
    discreteness: Discreteness | None = None
    is_observed: np.ndarray | None = None

    @cached_property
    def adjusted(self) -> Sample:
        """The variables on every row of ``centred``, with the controls partialled out."""
        columns = self.centred.sample
        if not self.centred.controls:
            return columns
        partialled = self.centred.partialled
        contrasts = partialled.contrasts.astype(columns.values.dtype)
        sample = Sample(contrasts @ columns.values, partialled.std)
        sample.correlation = partialled.correlation
        return sample


def complete(table: Table, rows: np.ndarray | None = None) -> Completed:
    """Make the samples for estimates and for the search, from some rows of a table or from all.

    Raises a `DegenerateDataError` if these rows leave a variable no noise of its own.
    """
    n_variables = len(table.names)
    if table.is_plain:
        values = table.values if rows is None else table.values[:, rows]
        sample = checked_sample(values, table.names)
        return Completed(Centred(sample, n_variables, rows), sample, rows)

    rows = usable_rows(table, rows)
    given = table.take_rows(rows)
    _check_rows(given)
    centred, values = centre(table, rows)
    discreteness = measure_discreteness(given.values)
    if table.has_gaps:
        values = round_to_observed(values, given.values, discreteness)

    std = centred.sample.std[:n_variables]
    values = (values - values.mean(axis=1, keepdims=True)) / std[:, None]
    absorber = Absorber(given.fixed_effects, len(rows))
    controls = centred.sample.values[n_variables:]
    residuals = absorber.centred(values) - centred.control_coef @ controls
    _check_residual_variance(table, residuals, values)

    kept = np.arange(len(rows))
    if table.fixed_effects:
        residuals, kept = _without_implied_rows(residuals, absorber.largest_factor)
    searched = checked_sample(residuals, table.names)
    searched.std *= std
    return Completed(
        centred,
        searched,
        searched_rows=rows[kept],
        discreteness=discreteness._replace(steps=discreteness.steps / searched.std),
        is_observed=~np.isnan(given.values[:, kept]) if table.has_gaps else None,
    )


def _without_implied_rows(
    residuals: np.ndarray, categories: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Leave out one row of each category, which the others imply since they all sum to 0.

    Centring also shrinks the variance in a category of m rows by (m - 1) / m, which is undone.
    ``residuals`` is (n_variables, n_rows), and ``categories``, (n_rows,), holds the codes of the
    factor with the most categories, which need not be the groups. Returns the residuals on the
    kept rows, and the positions of those rows.
    """
    kept = free_rows(residuals / residuals.std(axis=1, keepdims=True), categories)
    counts = np.bincount(categories)
    rescaled = residuals * np.sqrt(counts / (counts - 1))[categories]
    return rescaled[:, kept], kept


def _check_rows(table: Table) -> None:
    """Refuse a table with too few usable rows or observed cells, or with a constant variable."""
    if table.values.shape[1] < 3:
        raise DegenerateDataError("Hardly any rows share a group or category. Pass coarser ones.")
    values = table.values
    names = table.names
    if table.controls is not None:
        values = np.vstack([values, table.controls.numbers])
        names = names + table.controls.names
    if faults := describe_sparse_columns(values, names):
        raise DegenerateDataError(faults[0])
    check_variation(table.values, table.names, table.groups)


def _check_residual_variance(table: Table, residuals: np.ndarray, values: np.ndarray) -> None:
    """Refuse variables that the covariates determine. Both arrays are (n_variables, n_rows)."""
    determined = np.flatnonzero(residuals.var(axis=1) < _MIN_RESIDUAL_SHARE * values.var(axis=1))
    if table.controls is not None and len(determined):
        controls = "covariates and lags" if table.controls.n_lagged else "covariates"
        raise DegenerateDataError(
            f"The {controls} explain {quoted(table.names, determined)} wholly, which leaves "
            "nothing of it to fit. Drop that column, or the covariate that fixes it; or add rows, "
            "if there are too few."
        )


def stratified(centred: Centred) -> Centred:
    """Make a stratum of each large group, and one of all the small ones.

    If the small groups are too few even together, they join the smallest large one. ``centred``
    is returned as it is if that leaves one stratum, or if separate fits would not be valid.
    Whether the slopes differ is not tested here; the caller decides that.
    """
    assert centred.groups is not None
    if centred.panel is not None and not has_long_units(centred.groups):
        return centred  # the coefficients of a unit's own lags would be biased
    if not all(are_nested(key, centred.groups) for key in centred.cluster_keys):
        return centred  # the groups' estimates would depend on one another

    values = centred.sample.values
    strata: list[np.ndarray] = []
    is_in_small_group = np.zeros(centred.sample.n_rows, bool)
    for group_rows in group_slices(centred).values():
        if _can_be_fitted_alone(values[:, group_rows]):
            strata.append(np.arange(group_rows.start, group_rows.stop))
        else:
            is_in_small_group[group_rows] = True

    remainder = np.flatnonzero(is_in_small_group)
    if _can_be_fitted_alone(values[:, remainder]):
        strata.append(remainder)
    elif strata:
        strata.sort(key=len)
        strata[0] = np.sort(np.append(strata[0], remainder))
    if len(strata) < 2:
        return centred
    return replace(centred, strata=tuple(_stratum(centred, rows) for rows in strata))


def group_slices(centred: Centred) -> dict[int, slice]:
    """Return the rows of each group, by its code. They are contiguous in a centred sample."""
    assert centred.groups is not None
    codes, starts, counts = np.unique(centred.groups, return_index=True, return_counts=True)
    return {
        code: slice(start, start + count)
        for code, start, count in zip(codes.tolist(), starts, counts, strict=True)
    }


def second_moments(values: np.ndarray) -> np.ndarray:
    """Return the mean products of a (n_columns, n_rows) table, in float64."""
    values = values.astype(float, copy=False)
    return values @ values.T / values.shape[1]


def has_enough_rows(values: np.ndarray) -> bool:
    """Return whether a (n_columns, n_rows) table has the rows to regress a column on the rest."""
    n_columns, n_rows = values.shape
    return n_rows > _MIN_ROWS_PER_COLUMN * (n_columns + 1)


def _can_be_fitted_alone(values: np.ndarray) -> bool:
    """Return whether a (n_columns, n_rows) table has enough rows, and is of full rank."""
    if not has_enough_rows(values):
        return False
    smallest_eigenvalue = np.linalg.eigvalsh(second_moments(values))[0]
    return bool(smallest_eigenvalue > _MIN_EIGENVALUE)


def _stratum(centred: Centred, rows: np.ndarray) -> Centred:
    """Return the ``rows`` of some whole groups as a sample of their own.

    It is not standardised again, so that the coefficients of all strata are in the same units.
    """
    assert centred.groups is not None
    sample = Sample(centred.sample.values[:, rows], centred.sample.std)
    sample.correlation = second_moments(sample.values)
    groups = centred.groups[rows]

    # Clusters are kept only if they divide a group. A stratum may be one group, and so one cluster.
    keys = [
        pd.factorize(key[rows])[0]
        for key in centred.cluster_keys
        if not are_nested(groups, key[rows])
    ]
    second_imputation = None
    if centred.second_imputation is not None:
        second_imputation = centred.second_imputation[:, rows]

    # The absorbed degrees of freedom are shared out in proportion to the rows.
    n_absorbed = round(centred.n_absorbed * len(rows) / centred.sample.n_rows)
    return Centred(
        sample,
        centred.n_variables,
        fixed_effects=[groups],
        n_absorbed=max(n_absorbed, 1),
        groups=groups,
        clusters=keys[0] if keys else None,
        crossed_clusters=tuple(keys[1:]),
        second_imputation=second_imputation,
    )
