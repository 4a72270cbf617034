"""Every variable's equation: its coefficients, their standard errors and its R².

`edges.py` chooses the edges and fits them by least squares. This module adds the controls
(covariates and lags) as candidates, and fits again the kinds of *endogenous* equation, which
least squares would bias:

- that of a variable on a loop or beside a hidden cause, in a resolved block. (A block is a set of
  variables that cannot be ordered by regression. It is resolved if the fit looked inside it.)
- one that holds a variable with a declared instrument, by two-stage least squares.
- one inside a block of a graph that the user stated whole; see `stated_equations.py`.

The whole table then gets standard errors. A bootstrap resample instead gets the coefficients that
its pruned edges would have had. Under experiments, each equation is estimated on the rows in which
it held. Start at `estimate_equations`.

Notation: p variables and c numeric controls in the table. The rows have m ≤ p + c columns, as they
lack any control that the others fix. Matrices are [to, from], in the units of the data.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.centring import Centred
from .._data.fit import CLEAR_Z
from .._data.table import Table
from .._discovery.inside import SINGLE
from .._discovery.stated_graph import identify_equations
from .._numeric.graphs import block_labels, flatten, positions_in, same_block
from .edges import BlockOrder, Edges, Pruning, choose_edges
from .instruments import Instrumented, anderson_rubin, find_instruments
from .panel_edges import drop_unclear_lags
from .regression import Regression, regress, regress_each, slopes
from .stated_equations import Equation, fit_stated_equation
from .study import Study

# A variable with more parents gets no standard errors: the work grows with their number squared.
MAX_PARENTS = 200
# The significance level of an instrumented edge, shared among the variables that it may lead to.
_INSTRUMENTED_ALPHA = 0.05
# The floor on the variance of a standardised candidate, once the parents are partialled out.
_MIN_RESIDUAL_VARIANCE = 1e-12


class EquationEstimates(NamedTuple):
    """All the equations, each a row of every array. Shapes are (p, p + c) unless given."""

    coef: np.ndarray  # NaN for an unknown edge, and for a control that the others fix
    stderr: np.ndarray
    dof: np.ndarray
    kinds: np.ndarray  # of standard error, or ""
    reduced: np.ndarray  # the reduced form, as if nothing were known inside the blocks
    unpruned: np.ndarray  # for a resample, each coefficient had its edge been kept; else ``coef``
    r_squared: np.ndarray  # (p,): of the variance within groups and categories
    category_coef: np.ndarray  # (p, categories of all covariates): each less its covariate's first
    is_least_squares: np.ndarray  # (p,)
    is_instrumented: np.ndarray  # (p, p)
    anderson_rubin: np.ndarray  # (p,): of `AndersonRubin`, or None


class _Coefficients(NamedTuple):
    """The coefficients of all the equations, from one set of rows."""

    coef: np.ndarray  # (p, m), with 0 for an unknown edge
    edges: Edges
    is_least_squares: np.ndarray  # (p,)
    endogenous: dict[int, Equation]  # the other equations, whose pruning takes standard errors


def estimate_equations(
    study: Study, block_order: BlockOrder, pruning: Pruning
) -> EquationEstimates:
    """Estimate each block's equations on the rows in which none of its members was set."""
    table = study.table
    n_variables = len(table.names)
    estimate = _estimate_with_unpruned if study.is_resample else _estimate_with_stderr
    if table.targets is None:
        return estimate(table, study.centred, block_order, pruning, np.ones(n_variables, bool))

    wanted = _equations_by_groups(study, block_order.blocks)
    parts = [
        estimate(table, study.select_groups(groups), block_order, pruning, is_wanted)
        for groups, is_wanted in wanted.items()
    ]
    # Each equation takes its row of every array from the part that estimated it.
    part_index = np.argmax(list(wanted.values()), axis=0)
    equations = np.arange(n_variables)
    return EquationEstimates._make(
        np.array(arrays)[part_index, equations] for arrays in zip(*parts, strict=True)
    )


def _equations_by_groups(
    study: Study, blocks: list[list[int]]
) -> dict[tuple[int, ...], np.ndarray]:
    """Map sets of groups to the equations that are estimated on them, as masks of shape (p,).

    If every group set some member of a block, a member takes the groups that did not set itself.
    """
    n_variables = len(study.table.names)
    wanted: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(n_variables, bool))
    for block in blocks:
        block_groups = study.groups_not_setting(block)
        has_rows = study.has_rows_in(block_groups)
        for member in block:
            groups = block_groups if has_rows else study.groups_not_setting([member])
            wanted[groups][member] = True
    return wanted


def _estimate_with_stderr(
    table: Table, rows: Centred, block_order: BlockOrder, pruning: Pruning, is_wanted: np.ndarray
) -> EquationEstimates:
    """Estimate the equations that ``is_wanted`` marks, with their standard errors."""
    fitted = _estimate_coefficients(table, rows, block_order, pruning, is_wanted)
    equations = fitted.endogenous | _least_squares_stderr(rows, fitted, is_wanted)
    return _tabulate(table, rows, fitted, equations, unpruned=fitted.coef)


def _estimate_with_unpruned(
    table: Table, rows: Centred, block_order: BlockOrder, pruning: Pruning, is_wanted: np.ndarray
) -> EquationEstimates:
    """Estimate the equations that ``is_wanted`` marks, with the coefficients of pruned edges."""
    fitted = _estimate_coefficients(table, rows, block_order, pruning, is_wanted)
    pruned_coef = _pruned_coefficients(rows, fitted.edges)[: rows.n_variables]
    unpruned = fitted.coef + pruned_coef * fitted.is_least_squares[:, None]
    return _tabulate(table, rows, fitted, fitted.endogenous, unpruned)


# Coefficients


def _estimate_coefficients(
    table: Table, rows: Centred, block_order: BlockOrder, pruning: Pruning, is_wanted: np.ndarray
) -> _Coefficients:
    """Choose the edges of the equations that ``is_wanted`` marks, shape (p,), and fit them."""
    n_variables = len(is_wanted)
    block_order = _with_controls(block_order, table, rows)
    block_order = _with_edges_only_into(block_order, is_wanted)
    edges = choose_edges(rows, block_order, pruning)
    prunes = pruning.method != "none"
    if prunes and rows.panel is not None and not rows.strata:
        edges = edges._replace(coef=drop_unclear_lags(rows, edges.coef))

    prior = block_order.prior
    has_instruments = prior.instruments.any()
    coef = edges.coef[:n_variables].copy()
    is_least_squares = np.ones(n_variables, bool)
    endogenous = {}
    stated = identify_equations(block_order.blocks, prior)
    for target in is_wanted.nonzero()[0].tolist():
        equation = None
        regression = stated.get(target)
        if regression is not None and regression.parents:
            block = next(block for block in block_order.blocks if target in block)
            equation = fit_stated_equation(
                rows, target, regression, block, edges.reduced, prior, prunes
            )
        elif edges.inside is not None and edges.inside[target].any():
            equation = _fit_inside_block(rows, target, edges, block_order, prunes)
        elif has_instruments and not prior.is_exogenous[target]:
            equation = _fit_with_instruments(rows, target, edges, block_order, prunes)
        if equation is not None:
            endogenous[target] = equation
            is_least_squares[target] = False
            coef[target] = 0
            coef[target, equation.sources] = equation.coef
    return _Coefficients(coef, edges, is_least_squares, endogenous)


def _with_controls(block_order: BlockOrder, table: Table, rows: Centred) -> BlockOrder:
    """Put the numeric controls first in the order, each as a block of its own."""
    if table.controls is None or not len(rows.kept_controls):
        return block_order
    n_covariates = len(table.controls.names) - table.controls.n_lagged
    is_covariate = rows.kept_controls < n_covariates
    inside = block_order.inside
    if inside:
        inside = [SINGLE] * len(rows.kept_controls) + inside
    return block_order._replace(
        blocks=[[column] for column in rows.controls] + block_order.blocks,
        prior=block_order.prior.with_controls(is_covariate),
        inside=inside,
    )


def _with_edges_only_into(block_order: BlockOrder, is_wanted: np.ndarray) -> BlockOrder:
    """Forbid the edges into all variables but those that ``is_wanted`` marks, shape (p,)."""
    if is_wanted.all():
        return block_order
    allowed = block_order.prior.allowed.copy()
    allowed[: len(is_wanted)] &= is_wanted[:, None]
    return block_order._replace(prior=replace(block_order.prior, allowed=allowed))


def _fit_inside_block(
    rows: Centred, target: int, edges: Edges, block_order: BlockOrder, prunes: bool
) -> Equation:
    """Regress a member of a resolved block, less the effects of its other members, on earlier ones.

    An error in the coefficient of a member k lets the causes of k through. So an outside parent j
    has the variance ``stderr_j² + Σ_k (stderr_k · reduced[k, j])²``. The weakest is dropped until
    each lies over `CLEAR_Z` such standard errors from 0.
    """
    assert edges.inside is not None
    assert edges.inside_stderr is not None
    assert block_order.inside is not None
    members = edges.inside[target].nonzero()[0]
    member_stderr = edges.inside_stderr[target, members]
    outcome = -edges.inside[target]
    outcome[target] = 1

    enters_reduced_form = (edges.reduced[[target, *members]] != 0).any(axis=0)
    parents = np.flatnonzero(enters_reduced_form & edges.allowed[target]).tolist()
    outside = Equation([], np.empty(0), np.empty(0), np.empty(0), np.empty(0, object))
    while parents:
        fitted = regress(rows, outcome, parents)
        propagated = member_stderr[:, None] * edges.reduced[np.ix_(members, parents)]
        stderr = np.hypot.reduce([fitted.stderr, *propagated])
        is_required = block_order.prior.required[target, parents]
        z_scores = np.where(is_required, np.inf, np.abs(fitted.coef) / stderr)
        if not prunes or z_scores.min() > CLEAR_Z:
            outside = Equation(parents, fitted.coef, stderr, fitted.dof, fitted.kinds)
            break
        del parents[z_scores.argmin()]

    stderr = np.append(outside.stderr, member_stderr)
    resolution = block_order.inside[block_labels(block_order.blocks)[target]]
    if resolution.has_rough_stderr:  # its standard errors are good for pruning only
        stderr = np.full_like(stderr, np.nan)
    member_dof = np.inf if rows.clusters is None else max(rows.clusters.max(), 1)  # clusters less 1
    return Equation(
        sources=[*outside.sources, *members],
        coef=np.append(outside.coef, edges.inside[target, members]),
        stderr=stderr,
        dof=np.append(outside.dof, np.full(len(members), member_dof, float)),
        kinds=np.append(outside.kinds, np.full(len(members), "likelihood", object)),
    )


def _fit_with_instruments(
    rows: Centred, target: int, edges: Edges, block_order: BlockOrder, prunes: bool
) -> Equation | None:
    """Fit by two-stage least squares an equation that holds an instrumented variable, or should.

    Returns None if it should hold none.
    """
    instrumented = _choose_treatments(rows, target, edges, block_order, prunes)
    if instrumented is None:
        return None
    treatments = instrumented.treatments
    controls = _other_parents(edges, target, instrumented)
    fitted = _two_stage(rows, target, instrumented, controls)

    in_same_block = same_block(block_order.blocks)[target]
    if prunes and in_same_block[list(treatments)].any():
        # The reduced form also held what acts only through the treatments.
        is_clear = np.abs(fitted.coef) > CLEAR_Z * fitted.stderr
        is_kept = is_clear[len(treatments) :] | block_order.prior.required[target, controls]
        controls = [control for control, keep in zip(controls, is_kept, strict=True) if keep]
        fitted = _two_stage(rows, target, instrumented, controls)
    return Equation(
        sources=[*treatments, *controls],
        coef=fitted.coef,
        stderr=fitted.stderr,
        dof=fitted.dof,
        kinds=fitted.kinds,
        treatments=treatments,
        anderson_rubin=anderson_rubin(rows, target, instrumented, controls),
    )


def _choose_treatments(
    rows: Centred, target: int, edges: Edges, block_order: BlockOrder, prunes: bool
) -> Instrumented | None:
    """Return the instrumented variables that belong in an equation, or None if there are none.

    One that least squares did not choose is added if its two-stage coefficient is significant.
    """
    prior = block_order.prior
    n_other_variables = np.count_nonzero(~prior.is_exogenous[: rows.n_variables]) - 1
    alpha = _INSTRUMENTED_ALPHA / max(n_other_variables, 1)
    may_be_parent = edges.allowed[target] | _possible_parents_inside(target, edges, block_order)
    has_instrument = prior.instruments.any(axis=1)

    treatments: list[int] = []
    instruments: list[int] = []
    for cause in np.flatnonzero(has_instrument & may_be_parent).tolist():
        instrumented = find_instruments(prior.instruments, cause, target)
        if instrumented is None:
            continue
        is_kept = edges.coef[target, cause] != 0 or prior.required[target, cause] or not prunes
        if not is_kept:
            controls = _other_parents(edges, target, instrumented)
            is_kept = _two_stage(rows, target, instrumented, controls).p_values[0] < alpha
        if is_kept:
            treatments += instrumented.treatments
            instruments += instrumented.instruments
    if not treatments:
        return None
    return Instrumented(tuple(dict.fromkeys(treatments)), tuple(dict.fromkeys(instruments)))


def _possible_parents_inside(target: int, edges: Edges, block_order: BlockOrder) -> np.ndarray:
    """Return the members of its own block that may yet act on ``target``, shape (m,)."""
    is_possible = same_block(block_order.blocks)[target] & block_order.prior.allowed[target]
    if block_order.within_block == "ordered":
        positions = positions_in(flatten(block_order.blocks))
        is_possible &= positions < positions[target]
    elif block_order.within_block == "resolved":
        is_possible &= edges.is_unknown[target]
    return is_possible


def _other_parents(edges: Edges, target: int, instrumented: Instrumented) -> list[int]:
    """Return the parents of ``target`` that are neither treatments nor instruments."""
    used = {*instrumented.treatments, *instrumented.instruments}
    return [parent for parent in edges.coef[target].nonzero()[0].tolist() if parent not in used]


def _two_stage(
    rows: Centred, target: int, instrumented: Instrumented, controls: list[int]
) -> Regression:
    """Regress ``target`` on the treatments and then the ``controls``, by two stages."""
    treatments, instruments = instrumented
    return regress(rows, target, [*treatments, *controls], [*instruments, *controls])


# Standard errors, for the whole table


def has_too_many_parents(n_parents: np.ndarray, n_rows: int) -> np.ndarray:
    """Return which of these numbers of parents get no standard errors."""
    return n_parents > min(MAX_PARENTS, n_rows - 3)


def _least_squares_stderr(
    rows: Centred, fitted: _Coefficients, is_wanted: np.ndarray
) -> dict[int, Equation]:
    """Return the wanted least-squares equations with their standard errors, by their variable."""
    n_parents = np.count_nonzero(fitted.coef, axis=1)
    n_free_rows = rows.sample.n_rows - rows.n_absorbed + 1
    is_feasible = (n_parents > 0) & ~has_too_many_parents(n_parents, n_free_rows)

    targets = np.flatnonzero(is_wanted & fitted.is_least_squares & is_feasible).tolist()
    parents = {target: fitted.coef[target].nonzero()[0].tolist() for target in targets}
    return {
        target: Equation(parents[target], coef, *errors)
        for target, (coef, errors) in regress_each(rows, parents).items()
    }


# The coefficients of pruned edges, for a resample


def _pruned_coefficients(rows: Centred, edges: Edges) -> np.ndarray:
    """Return the coefficient of each pruned candidate, were it alone added back; shape (m, m).

    That is ``Cov(target, candidate | parents) / Var(candidate | parents)``, averaged over any
    strata. All other entries are 0.
    """
    coef = np.zeros(edges.coef.shape)
    is_pruned = edges.allowed & (edges.coef == 0)
    for stratum in rows.strata or [rows]:
        moments = stratum.sample.correlation
        share = stratum.sample.n_rows / rows.sample.n_rows
        for target in np.flatnonzero(is_pruned.any(axis=1)).tolist():
            covariances = moments[target]
            variances = moments.diagonal()
            parents = edges.coef[target].nonzero()[0].tolist()
            if parents:
                parent_slopes = slopes(moments, parents)
                covariances = covariances - moments[target, parents] @ parent_slopes
                variances = variances - (moments[parents] * parent_slopes).sum(axis=0)
            coef[target] += share * covariances / np.maximum(variances, _MIN_RESIDUAL_VARIANCE)
    std = rows.sample.std
    return coef * is_pruned * std[:, None] / std


# The result


def _tabulate(
    table: Table,
    rows: Centred,
    fitted: _Coefficients,
    equations: dict[int, Equation],
    unpruned: np.ndarray,
) -> EquationEstimates:
    """Gather the estimates from one set of rows, with a column for each of the table's.

    ``equations`` are those that have standard errors, and ``unpruned`` has shape (p, m).
    """
    n_variables, n_columns = fitted.coef.shape
    stderr = np.full((n_variables, n_columns), np.nan)
    dof = np.full((n_variables, n_columns), np.nan)
    kinds = np.full((n_variables, n_columns), "", object)
    is_instrumented = np.zeros((n_variables, n_variables), bool)
    tests = np.full(n_variables, None)
    for target, equation in equations.items():
        terms = target, np.array(equation.sources, int)
        stderr[terms] = equation.stderr
        dof[terms] = equation.dof
        kinds[terms] = equation.kinds
        if equation.treatments:
            is_instrumented[target, list(equation.treatments)] = True
            tests[target] = equation.anderson_rubin

    is_unknown = fitted.edges.is_unknown[:n_variables] & (fitted.coef == 0)
    residual_coef = np.eye(n_variables, n_columns) - fitted.coef
    return EquationEstimates(
        coef=_in_table_columns(table, rows, np.where(is_unknown, np.nan, fitted.coef)),
        stderr=_in_table_columns(table, rows, stderr),
        dof=_in_table_columns(table, rows, dof),
        kinds=_in_table_columns(table, rows, kinds, fill=""),
        reduced=_in_table_columns(table, rows, fitted.edges.reduced[:n_variables].copy()),
        unpruned=_in_table_columns(table, rows, np.where(is_unknown, np.nan, unpruned)),
        r_squared=_r_squared(rows, residual_coef),
        category_coef=_category_coefficients(table, rows, residual_coef),
        is_least_squares=fitted.is_least_squares,
        is_instrumented=is_instrumented,
        anderson_rubin=tests,
    )


def _in_table_columns(
    table: Table, rows: Centred, matrix: np.ndarray, fill: object = np.nan
) -> np.ndarray:
    """Widen a (p, m) matrix to (p, p + c), with ``fill`` for the controls that ``rows`` lack."""
    if table.controls is None:
        return matrix
    n_variables = len(matrix)
    wide = np.full((n_variables, n_variables + len(table.controls.names)), fill, matrix.dtype)
    wide[:, rows.table_columns] = matrix
    return wide


def _r_squared(rows: Centred, residual_coef: np.ndarray) -> np.ndarray:
    """Return ``1 - Var(residual) / Var(variable)``, where the residuals are ``residual_coef @ x``.

    ``residual_coef`` has shape (p, m).
    """
    std = rows.sample.std
    standardised = residual_coef * std / std[: len(residual_coef), None]
    return 1 - ((standardised @ rows.sample.correlation) * standardised).sum(axis=1)


def _category_coefficients(table: Table, rows: Centred, residual_coef: np.ndarray) -> np.ndarray:
    """Return the coefficients of the categorical covariates, shape (p, categories of them all).

    A category's coefficient is the fixed effect of the residual ``residual_coef @ x``, less that of
    the covariate's first category in these rows. It is NaN for a category without rows.
    """
    n_variables = len(residual_coef)
    if table.controls is None or not table.controls.category_names:
        return np.empty((n_variables, 0))
    fixed_effects = rows.fixed_effect_coef
    if table.groups is not None:
        fixed_effects = fixed_effects[1:]  # the first factor is the groups

    parts = []
    for names, effects in zip(table.controls.category_names.values(), fixed_effects, strict=True):
        is_present = ~np.isnan(effects[:, 0])
        reference = effects[is_present][0]
        coef = np.full((n_variables, len(names)), np.nan)
        coef[:, : len(effects)] = residual_coef @ (effects - reference).T
        parts.append(coef)
    return np.hstack(parts)
