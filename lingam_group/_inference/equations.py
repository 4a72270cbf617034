"""Every variable's equation, with its context, its instruments and the rows in which it held."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.centring import Centred
from .._data.fit import CLEAR_Z
from .._data.table import Table
from .._discovery.inside import SINGLE
from .._numeric.graphs import flatten, positions_in, same_block
from .edges import BlockOrder, Edges, Pruning, choose_edges
from .instruments import AndersonRubin, Instrumented, anderson_rubin, instrumented
from .regression import Regression, regress, slopes
from .study import Study

MOST_PARENTS = 200  # that get errors; the work grows with their square, for each variable
_INSTRUMENTED_LEVEL = 0.05  # shared among the variables that a treatment may act on


class EquationEstimates(NamedTuple):
    """Tables are [to, from], and the sources are the variables and then the context's numbers."""

    coef: np.ndarray
    stderr: np.ndarray
    dof: np.ndarray
    kinds: np.ndarray  # of error
    reduced: np.ndarray  # between blocks, as if nothing were known inside them
    unpruned: np.ndarray  # for a resample: each edge's weight, had pruning kept it too
    r_squared: np.ndarray  # the share of the variance within groups and categories
    category_coef: np.ndarray  # the weights of each category's levels, one category after another
    is_least_squares: np.ndarray  # for each equation
    is_instrumented: np.ndarray
    anderson_rubin: np.ndarray  # each equation's, or None


class _Equation(NamedTuple):
    """One equation that least squares would bias."""

    sources: list[int]
    coef: np.ndarray
    stderr: np.ndarray
    dof: np.ndarray
    kinds: np.ndarray
    treatments: tuple[int, ...] = ()
    anderson_rubin: AndersonRubin | None = None


def has_too_many_parents(counts: np.ndarray, n_rows: int) -> np.ndarray:
    """Return which of these numbers of parents get no standard errors."""
    return counts > min(MOST_PARENTS, n_rows - 3)


def _beside_mates(
    rows: Centred, target: int, edges: Edges, graph: BlockOrder, prunes: bool
) -> _Equation:
    """Regress a member of a resolved block, less the effects of its mates, on earlier blocks.

    An error in a mate's weight lets that mate's own causes through, which widens the errors.
    """
    assert edges.inside is not None and edges.inside_stderr is not None  # noqa: PT018
    mates = edges.inside[target].nonzero()[0]
    outcome = -edges.inside[target]
    outcome[target] = 1
    of_mates = edges.inside_stderr[target, mates]
    is_parent = (edges.reduced[[target, *mates]] != 0).any(axis=0) & edges.allowed[target]
    weights, errors, degrees, kinds = np.empty((4, 0))
    while parents := is_parent.nonzero()[0].tolist():
        fitted = regress(rows, outcome, parents)
        let_through = of_mates[:, None] * edges.reduced[np.ix_(mates, parents)]
        spreads = np.hypot.reduce([fitted.stderr, *let_through])
        z = np.where(graph.prior.required[target, parents], np.inf, np.abs(fitted.coef) / spreads)
        if not prunes or z.min() > CLEAR_Z:
            weights, errors, degrees, kinds = fitted.coef, spreads, fitted.dof, fitted.kinds
            break
        is_parent[parents[z.argmin()]] = False

    label = next(i for i, block in enumerate(graph.blocks) if target in block)
    is_rough = graph.inside is not None and graph.inside[label].is_rough
    return _Equation(
        [*parents, *mates],
        np.append(weights, edges.inside[target, mates]),
        np.append(errors, of_mates) * (np.nan if is_rough else 1),
        np.append(degrees, np.full(len(mates), np.inf)),
        np.append(kinds, np.full(len(mates), "likelihood", object)),
    )


def _two_stages(
    rows: Centred, target: int, through: Instrumented, controls: list[int]
) -> Regression:
    treatments, instruments = through
    return regress(rows, target, [*treatments, *controls], [*instruments, *controls])


def _joined(sets: list[Instrumented]) -> Instrumented:
    treatments, instruments = (dict.fromkeys(flatten(side)) for side in zip(*sets, strict=True))
    return Instrumented(tuple(treatments), tuple(instruments))


def _through_instruments(
    rows: Centred, target: int, edges: Edges, graph: BlockOrder, prunes: bool
) -> _Equation | None:
    """Estimate by two stages an equation that holds an instrumented variable, or should."""
    prior, is_parent = graph.prior, edges.coef[target] != 0
    is_mate, positions = same_block(graph.blocks)[target], positions_in(flatten(graph.blocks))
    is_open = is_mate & prior.allowed[target]
    if graph.within_block == "ordered":
        is_open &= positions < positions[target]
    elif graph.within_block == "resolved":
        is_open &= edges.is_unknown[target]
    is_candidate = prior.instruments.any(axis=1) & (edges.allowed[target] | is_open)
    sets = {
        cause: through
        for cause in is_candidate.nonzero()[0].tolist()
        if (through := instrumented(prior.instruments, cause, target))
    }

    def controls_beside(through: Instrumented) -> list[int]:
        used = {*through.treatments, *through.instruments}
        return [source for source in is_parent.nonzero()[0].tolist() if source not in used]

    level = _INSTRUMENTED_LEVEL / max(
        np.count_nonzero(~prior.is_exogenous[: rows.n_variables]) - 1, 1
    )
    kept = [
        through
        for cause, through in sets.items()
        if is_parent[cause]
        or prior.required[target, cause]
        or not prunes
        or _two_stages(rows, target, through, controls_beside(through)).p_values[0] < level
    ]
    if not kept:
        return None
    through = _joined(kept)
    controls, count = controls_beside(through), len(through.treatments)
    fitted = _two_stages(rows, target, through, controls)
    if prunes and is_mate[list(through.treatments)].any():
        # The reduced form also held what acts only through the treatments.
        is_clear = np.abs(fitted.coef) > CLEAR_Z * fitted.stderr
        is_kept = is_clear[count:] | prior.required[target, controls]
        controls = np.compress(is_kept, controls).astype(int).tolist()
        fitted = _two_stages(rows, target, through, controls)
    return _Equation(
        [*through.treatments, *controls],
        fitted.coef,
        fitted.stderr,
        fitted.dof,
        fitted.kinds,
        through.treatments,
        anderson_rubin(rows, target, through, controls),
    )


def _unpruned(rows: Centred, edges: Edges) -> np.ndarray:
    """Return the weight that each candidate would have beside the parents that were chosen."""
    weights, scales = np.zeros(edges.coef.shape), rows.sample.std
    is_pruned = edges.allowed & (edges.coef == 0)
    for stratum in rows.strata or [rows]:
        moments, share = stratum.sample.correlation, stratum.sample.n_rows / rows.sample.n_rows
        for target in np.flatnonzero(is_pruned.any(axis=1)).tolist():
            covariances, variances = moments[target], moments.diagonal()
            if parents := edges.coef[target].nonzero()[0].tolist():
                on_parents = slopes(moments, parents)
                covariances = covariances - moments[target, parents] @ on_parents
                variances = variances - (moments[parents] * on_parents).sum(axis=0)
            weights[target] += share * covariances / np.maximum(variances, 1e-12)
    return weights * is_pruned * scales[:, None] / scales


def _level_weights(table: Table, rows: Centred, contrasts: np.ndarray) -> np.ndarray:
    if table.controls is None or not table.controls.category_names:
        return np.empty((len(contrasts), 0))
    parts, categories = [], rows.fixed_effect_coef[table.groups is not None :]
    for words, effects in zip(table.controls.category_names.values(), categories, strict=True):
        parts.append(np.full((len(contrasts), len(words)), np.nan))
        first = effects[~np.isnan(effects[:, 0])][0]
        parts[-1][:, : len(effects)] = contrasts @ (effects - first).T
    return np.hstack(parts)


def _with_context(graph: BlockOrder, table: Table, rows: Centred, is_due: np.ndarray) -> BlockOrder:
    """Put the context's numbers first, as blocks of their own, and allow only the edges due."""
    prior, size = graph.prior, len(is_due)
    if table.controls is not None and len(rows.kept_controls):
        prior = prior.with_controls(
            rows.kept_controls < len(table.controls.names) - table.controls.n_lagged
        )
        graph = graph._replace(
            blocks=[[column] for column in rows.controls] + graph.blocks,
            inside=graph.inside and [SINGLE] * len(rows.kept_controls) + graph.inside,
        )
    allowed = prior.allowed.copy()
    allowed[:size] &= is_due[:, None]
    return graph._replace(prior=replace(prior, allowed=allowed))


def _on_rows(
    table: Table,
    rows: Centred,
    graph: BlockOrder,
    pruning: Pruning,
    is_due: np.ndarray,
    is_whole: bool,
) -> EquationEstimates:
    """Estimate the equations that are due. Only a whole fit needs errors."""
    size, scales, prunes = len(is_due), rows.sample.std, pruning.method != "none"
    graph = _with_context(graph, table, rows, is_due)
    edges = choose_edges(rows, graph, pruning)
    weights = edges.coef[:size].copy()
    errors, degrees, reduced = np.full((3, *weights.shape), np.nan)
    kinds, is_instrumented = np.full(weights.shape, "", object), np.zeros((size, size), bool)
    is_least_squares, tests = np.ones(size, bool), np.full(size, None)
    counts = np.count_nonzero(weights, axis=1)
    gets_errors = (
        is_whole
        & (counts > 0)
        & ~has_too_many_parents(counts, rows.sample.n_rows - rows.n_absorbed + 1)
    )
    has_instruments = graph.prior.instruments.any()

    for target in is_due.nonzero()[0].tolist():
        equation = None
        fitted: _Equation | Regression
        if edges.inside is not None and edges.inside[target].any():
            equation = _beside_mates(rows, target, edges, graph, prunes)
        elif has_instruments and not graph.prior.is_exogenous[target]:
            equation = _through_instruments(rows, target, edges, graph, prunes)
        if equation is not None:
            sources, fitted = equation.sources, equation
            weights[target] = 0
            weights[target, sources] = equation.coef
            is_least_squares[target], tests[target] = False, equation.anderson_rubin
            is_instrumented[target, list(equation.treatments)] = True
        elif gets_errors[target]:
            sources = weights[target].nonzero()[0].tolist()
            fitted = regress(rows, target, sources)
        else:
            continue
        errors[target, sources] = fitted.stderr
        degrees[target, sources], kinds[target, sources] = fitted.dof, fitted.kinds

    contrasts = np.eye(size, len(scales)) - weights
    standard = contrasts * scales / scales[:size, None]
    reduced[:] = edges.reduced[:size]
    unpruned = (
        weights if is_whole else weights + _unpruned(rows, edges)[:size] * is_least_squares[:, None]
    )
    is_unknown = edges.is_unknown[:size] & (weights == 0)

    def placed(matrix: np.ndarray, blank: object = np.nan) -> np.ndarray:
        """Add a blank column for each number that the groups or other numbers fix."""
        if table.controls is None:
            return matrix
        wide = np.full((size, size + len(table.controls.names)), blank, matrix.dtype)
        wide[:, rows.sources] = matrix
        return wide

    return EquationEstimates(
        coef=placed(np.where(is_unknown, np.nan, weights)),
        stderr=placed(errors),
        dof=placed(degrees),
        kinds=placed(kinds, ""),
        reduced=placed(reduced),
        unpruned=placed(np.where(is_unknown, np.nan, unpruned)),
        r_squared=1 - ((standard @ rows.sample.correlation) * standard).sum(axis=1),
        category_coef=_level_weights(table, rows, contrasts),
        is_least_squares=is_least_squares,
        is_instrumented=is_instrumented,
        anderson_rubin=tests,
    )


def estimate_equations(study: Study, graph: BlockOrder, pruning: Pruning) -> EquationEstimates:
    """Estimate each block's equations on the rows in which none of its members was set."""
    table, size = study.table, len(study.table.names)
    is_whole = not study.is_resample
    if table.targets is None:
        return _on_rows(table, study.centred, graph, pruning, np.ones(size, bool), is_whole)

    def spared(variables: list[int]) -> tuple[int, ...]:
        assert table.targets is not None
        return tuple(np.flatnonzero(~table.targets[:, variables].any(axis=1)).tolist())

    is_due: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(size, bool))
    for block in graph.blocks:
        for member in block:
            is_due[spared(block if study.has_rows_in(spared(block)) else [member])][member] = True
    parts = [
        _on_rows(table, study.among(groups), graph, pruning, members, is_whole)
        for groups, members in is_due.items()
    ]
    part_of = np.argmax([*is_due.values()], axis=0)
    return EquationEstimates._make(
        np.array(field)[part_of, np.arange(size)] for field in zip(*parts, strict=True)
    )
