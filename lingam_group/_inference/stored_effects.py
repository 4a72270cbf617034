"""The regressions of the routes, solved from what a fit stored, for questions about other rows.

A fit keeps the correlations of its p variables, given the controls. Where slopes differ between
groups, it keeps each large group's covariances too. With lags, experiments or such slopes the
correlations do not suffice for the effects over all rows, so the fit keeps those as well.

Moments give only the classical standard error. It is multiplied by the *design effect* of the
fitted edges on the way: the ratio of an edge's robust standard error to its classical one.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._data.centring import Centred, group_slices, second_moments
from .._data.fit import Fit, Model
from .edges import group_matrices
from .effects import UNKNOWN, Estimate
from .identification import Method, Question, Route
from .paths import edges_on_paths, path_stderr, products_along_paths
from .regression import slopes


def group_covariances(rows: Centred, groups: np.ndarray) -> np.ndarray:
    """Return the variables' covariances in some groups, given the controls; (n_groups, p, p).

    Each variable is in units of its residual standard deviation over all the rows.
    """
    p = rows.n_variables
    units = rows.sample.std[:p] / rows.partialled.std
    slices = group_slices(rows)
    covariances = np.empty((len(groups), p, p))
    for position, group in enumerate(groups.tolist()):
        moments = second_moments(rows.sample.values[:, slices[group]])
        coef = np.linalg.lstsq(moments[p:, p:], moments[p:, :p], rcond=1e-10)[0]
        covariances[position] = moments[:p, :p] - moments[:p, p:] @ coef
    return covariances * np.outer(units, units)


class StoredMoments:
    """What a fit kept of its rows, or of those of one ``group`` if its slopes are its own."""

    def __init__(self, fit: Fit, group: int | None) -> None:
        self._fit = fit
        has_own_slopes = fit.equations.slopes_differ and group in fit.equations.large_groups
        self._group = group if has_own_slopes else None

    @cached_property
    def model(self) -> Model:
        """The fit, with the group's own coefficient for each edge that has one."""
        if self._group is None:
            return self._fit
        graph = self._fit.graph
        coef = group_matrices(self._fit)[self._group]
        adjacency = np.where(np.isnan(coef), graph.adjacency, coef)
        reduced = np.where(graph.reduced == graph.adjacency, adjacency, graph.reduced)
        return replace(self._fit, graph=replace(graph, adjacency=adjacency, reduced=reduced))

    def estimate(self, route: Route, question: Question) -> Estimate:
        """Return the slope of a route's regression, within one step."""
        fit = self._fit
        cause, outcome, *_ = question
        if self._group is not None and route.method == Method.ADJUSTMENT:
            own = self._estimate_in_group(route, cause, outcome)
            if not math.isnan(own.value):
                return own

        estimate = self._regress(fit.moments.correlation, fit.moments.n_rows, route, cause, outcome)
        if fit.total_effects is not None and not question.held:
            estimate = estimate._replace(value=float(fit.total_effects[outcome, cause]))
        if route.method == Method.ADJUSTMENT:
            return self._with_design_effect(estimate, cause, outcome)

        # The stored errors of the edges allow for the design, and for which rows were used.
        stderr, dof = path_stderr(fit, cause, outcome)
        if route.method == Method.EXPERIMENT:
            return Estimate(estimate.value, stderr or math.nan, dof, "delta method")
        if stderr > estimate.stderr:
            return estimate._replace(stderr=stderr, dof=dof, kind="delta method")
        return estimate

    def _estimate_in_group(self, route: Route, cause: int, outcome: int) -> Estimate:
        """Return the group's own slope, or `UNKNOWN` if its rows do not show one."""
        fit = self._fit
        assert fit.schema.groups is not None
        if route.groups is not None and self._group not in route.groups:
            return UNKNOWN
        if fit.moments.group_covariances is None:  # an earlier release kept the edges alone
            return Estimate(float(products_along_paths(self.model)[outcome, cause]))
        position = fit.equations.large_groups.tolist().index(self._group)
        n_rows = np.count_nonzero(fit.schema.groups.codes == self._group)
        return self._regress(fit.moments.group_covariances[position], n_rows, route, cause, outcome)

    def _regress(
        self, moments: np.ndarray, n_rows: int, route: Route, cause: int, outcome: int
    ) -> Estimate:
        """Return a route's slope with its classical error, from ``moments`` of shape (p, p).

        With X the regressors, or their first-stage fitted values, the variance is the residual's
        times ``inv(X'X)[0, 0]``.
        """
        treatments, excluded = route.instrumented or ((cause,), ())
        regressors, instruments = route.regression(cause)
        instruments = instruments or regressors
        dof = max(n_rows - 1 - len(self._fit.schema.control_names) - len(regressors), 1)
        try:
            first_stage = slopes(moments, instruments)[:, regressors]
            precision = np.linalg.inv(moments[np.ix_(regressors, instruments)] @ first_stage)
        except np.linalg.LinAlgError:
            return UNKNOWN
        coef = precision @ first_stage.T @ moments[instruments, outcome]
        residual = np.eye(1, len(moments), outcome)[0]
        residual[regressors] -= coef
        variance = max(residual @ moments @ residual, 0) * precision[0, 0] / dof

        first_stage_f = math.nan
        if excluded:
            unexplained = moments[cause, cause] - moments[cause, instruments] @ first_stage[:, 0]
            n_restrictions = len(excluded) - len(treatments) + 1
            first_stage_f = dof / (precision[0, 0] * unexplained * n_restrictions)
        std = self._fit.moments.residual_std
        units = std[outcome] / std[cause]
        return Estimate(
            value=float(coef[0] * units),
            stderr=float(math.sqrt(abs(variance)) * units),
            dof=float(dof),
            kind="classical",
            first_stage_f=float(first_stage_f),
        )

    def _with_design_effect(self, estimate: Estimate, cause: int, outcome: int) -> Estimate:
        """Give a classical error the largest design effect and the fewest dof on the paths."""
        equations = self._fit.equations
        is_on_path = edges_on_paths(self._fit, cause, outcome) & np.isfinite(self._design_effects)
        if not is_on_path.any():
            return estimate
        ratio = max(self._design_effects[is_on_path].max(), 1)
        dof = equations.dof[:, : len(is_on_path)][is_on_path].min()
        return estimate._replace(stderr=float(estimate.stderr * ratio), dof=float(dof))

    @cached_property
    def _design_effects(self) -> np.ndarray:
        """Each least-squares edge's standard error over its classical one; else NaN. (p, p)."""
        fit = self._fit
        correlation = fit.moments.correlation
        std = fit.moments.residual_std
        is_edge = fit.graph.between_blocks() != 0
        ratios = np.full(is_edge.shape, np.nan)
        for target in np.flatnonzero(is_edge.any(axis=1) & ~fit.graph.is_instrumented.any(axis=1)):
            parents = np.flatnonzero(is_edge[target])
            precision = np.linalg.pinv(correlation[np.ix_(parents, parents)], hermitian=True)
            with_target = correlation[parents, target]
            noise = max(1 - with_target @ precision @ with_target, np.finfo(float).eps)
            dof = max(fit.moments.n_rows - 1 - len(fit.schema.control_names) - len(parents), 1)
            classical = np.sqrt(noise * precision.diagonal() / dof) * std[target] / std[parents]
            ratios[target, parents] = fit.equations.stderr[target, parents] / classical
        return ratios
