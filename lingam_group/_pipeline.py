"""The one path from a table to a fit.

Read, prepare the rows, order and test, weigh the ties, orient, look inside, estimate, rate, report.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ._blocks import find_blocks, find_blocks_within, search
from ._confidence.rate import rate_directions
from ._estimate.adjacency import Graph, Pruning
from ._estimate.all_effects import all_effects
from ._estimate.caveats import known_but_confounded, overruled_ties
from ._estimate.equations import estimate_equations
from ._estimate.fit import Fit
from ._estimate.graph import clear_ancestors, inert_members, related_without_an_edge
from ._estimate.hidden import estimate_loadings
from ._estimate.instrument_checks import about_instruments
from ._estimate.record import of_the_design, of_the_groups, of_the_rows, spreads_of
from ._estimate.responses import lag_weights
from ._estimate.study import Study
from ._input.computed import about_computed, computed_sets
from ._input.prior import Prior, read_prior
from ._input.table import Table
from ._inside.resolve import resolve
from ._measures.choice import is_moments
from ._mend import Mended
from ._mend.amend import with_experiments, with_ties, without_ties_at
from ._mend.experiments import SHOWN_ODDS, moved_upstream
from ._mend.instruments import effects_shown, ties_shown
from ._mend.rows import mend
from ._numeric.graphs import comes_before, flatten
from ._numeric.runtime import one_blas_thread
from ._order.directions import direction_odds
from ._report.diagnostics import about_the_blocks
from ._report.doubt import doubt_warnings, grade_fit
from ._report.notes import about_unknown_errors, remarks
from ._rows.complete import Completed, complete
from ._rows.lags import about_the_series
from ._rows.prepare import Rows, as_given, prepare
from ._rows.signs import about_the_table
from ._search import BlockOrder, Reason, Search, distinct_steps
from ._search.informed import Informed
from ._settings import Settings
from ._ties.untied import untied_members


@dataclass(frozen=True)
class Problem:
    """A table and its prior knowledge, read and checked."""

    table: Table
    prior: Prior
    warnings: list[str]  # on how they were read

    @cached_property
    def computed(self) -> list[list[int]]:
        """The sets of columns that are functions of one another; sought only where much fails."""
        return computed_sets(self.table)


class _Prepared(NamedTuple):
    completed: Completed
    mended: Mended
    rows: Rows  # from here on, variables are numbered as these have them
    known: Prior  # with the orders that experiments and instruments show


def problem_of(table: Table, hints: list[str], settings: Settings) -> Problem:
    """Check the settings that depend on the data, before any slow work."""
    settings.plan.check(len(table.names))
    prior = read_prior(settings.prior_knowledge, settings.softly, table)
    return Problem(table, prior, [*hints, *filter(None, [prior.warning])])


def _prepare(
    problem: Problem, settings: Settings, delta: float | None, chosen: np.ndarray | None = None
) -> _Prepared:
    """Make the table, or its ``chosen`` rows, complete and ready for the search."""
    table, prior = problem.table, problem.prior
    settings.plan.check_rows(len(table.names), table.n_free_rows(chosen))
    completed = complete(table, chosen)
    mended = mend(table, completed, prior)
    if is_moments(settings.measure):
        clusters = None if table.clusters is None else table.clusters[completed.searched_rows]
        rows = prepare(mended.sample, delta is None, completed.levels, clusters)
    else:
        rows = as_given(mended.sample, completed.levels)
    if completed.searched_rows is not None:
        extreme = rows.shrunk._replace(rows=completed.searched_rows[rows.shrunk.rows])
        rows = replace(rows, shrunk=extreme)
    if mended.precedes is not None:
        prior = prior.with_order(mended.precedes)
    prior = prior.with_order(effects_shown(mended.sample, prior))
    return _Prepared(completed, mended, rows, prior.among(rows.columns))


def _has_trouble(found: BlockOrder) -> bool:
    return max(map(len, found.blocks)) > 1 or (found.misfit is not None and found.misfit.is_clear)


def _find(
    problem: Problem, settings: Settings, prepared: _Prepared, seed: int, is_listed: bool
) -> BlockOrder:
    """Order, test, weigh and orient, and then allow for what the design shows."""
    _, mended, rows, known = prepared
    knowledge = Informed(rows.sample, known)
    if settings.tolerance is not None:
        find = partial(find_blocks_within, rows, settings, seed)
        return knowledge.obey(find)
    is_listed |= not known.is_empty or settings.within_block == "resolved"
    find = partial(find_blocks, rows, settings, seed, known.precedes, is_listed)
    found = knowledge.obey(find)
    blocks = found.blocks
    if _has_trouble(found) and problem.computed:
        is_computed = np.isin(rows.columns, flatten(problem.computed))
        found = without_ties_at(found, rows.sample, is_computed, Reason.COMPUTED)
    if problem.table.targets is not None:
        found = with_experiments(found, rows, problem.table.targets, mended.ties)
    found = with_ties(found, rows.sample, ties_shown(rows.sample, known, found.blocks))
    return found if found.blocks is blocks else knowledge.relisted(found)


def _together(completed: Completed) -> np.ndarray | None:
    together, size = completed.centred.together, completed.centred.n_variables
    return None if together is None else together[:size, :size]


def _estimate(
    study: Study,
    graph: Graph,
    settings: Settings,
    prepared: _Prepared,
    arranged: BlockOrder,
    is_whole: bool,
) -> Fit:
    """Weigh the edges between the blocks that were found."""
    table, prior, rows, size = study.table, graph.prior, prepared.rows, len(study.table.names)
    found = arranged.renumbered(rows.columns)
    pruning = Pruning(
        settings.pruning,
        settings.lasso if is_whole else None,
        not rows.shrunk.sample.is_full_rank,
        rows.row_correlation.effective_share,
        settings.n_jobs,
        settings.verbose,
    )
    equations = estimate_equations(study, graph, pruning, is_whole)
    downweighted = np.sort(rows.shrunk.rows[: None if is_moments(settings.measure) else 0])
    is_along_an_order = settings.within_block == "ordered" and len(found.blocks) < size
    related = related_without_an_edge(rows, found.blocks, prior)
    untied = []
    if arranged.tie_probability is not None and not (prior.paths & prior.paths.T).any():
        untied = rows.columns[
            untied_members(rows, arranged.blocks, arranged.tie_probability)
        ].tolist()
    return Fit(
        estimator=settings.estimator,
        names=table.names,
        is_named=table.labels is not None,
        n_rows=study.centred.sample.n_rows,
        scales=prepared.completed.adjusted.scales,
        blocks=found.blocks,
        adjacency=equations.weights[:, :size],
        errors=equations.errors[:, :size] if is_whole else None,
        degrees=equations.degrees if is_whole else None,
        error_kinds=equations.kinds if is_whole else None,
        unpruned=None if is_whole else equations.unpruned,
        is_instrumented=equations.is_instrumented if prior.instruments.any() else None,
        anderson_rubin={
            target: tuple(test) for target, test in enumerate(equations.anderson_rubin) if test
        },
        reduced=equations.reduced[:, :size] if is_along_an_order else None,
        context_weights=equations.weights[:, size:],
        context_errors=equations.errors[:, size:],
        level_weights=equations.levels,
        spreads=spreads_of(study),
        explained=equations.explained,
        grade=grade_fit(found.misfit),
        lag_weights=lag_weights(study),
        kinds=None if graph.inside is None else [block.kind for block in graph.inside],
        ties=[(a, b, float(e.surprise), float(e.dependence)) for a, b, e, _ in found.ties],
        tie_probabilities=np.array([tie.probability for tie in found.ties], float),
        dropped_ties=found.dropped,
        inert=inert_members(found.blocks, prior),
        untied=untied,
        unmoved_targets=list(prepared.mended.unmoved_targets),
        slopes_differ=prepared.mended.slopes_differ,
        correlated=related,
        downweighted_rows=table.in_given_rows(downweighted),
        notes=[],
        warnings=[],
        **of_the_design(table, prior),
        **(of_the_groups(study, equations) if is_whole else {}),
    )


def _with_odds(problem: Problem, prepared: _Prepared, arranged: BlockOrder) -> BlockOrder:
    """Add the odds of each direction, unless orienting the blocks has done so."""
    if arranged.odds is not None:
        return arranged
    assert arranged.misfit is not None
    (_, mended, rows, known), order = prepared, flatten(arranged.blocks)
    firm = None if known.is_empty else known.precedes & comes_before(order)
    if firm is not None and mended.odds is not None:  # a faint shift is no knowledge
        firm &= problem.prior.with_order(mended.odds > SHOWN_ODDS).among(rows.columns).precedes
    return arranged._replace(odds=direction_odds(rows, order, arranged.misfit, firm))


def _describe(
    problem: Problem,
    settings: Settings,
    prepared: _Prepared,
    arranged: BlockOrder,
    graph: Graph,
    fit: Fit,
) -> Fit:
    """Add what the user should be told."""
    (completed, mended, rows, _), table, is_weighed = (
        prepared,
        problem.table,
        settings.tolerance is None,
    )
    assert arranged.misfit is not None
    notes, about_the_design = about_instruments(fit, Study(table, None, completed.centred))
    return replace(
        fit,
        notes=remarks(table, completed.adjusted, fit, arranged.misfit.is_clear, graph.inside)
        + about_unknown_errors(fit)
        + notes,
        warnings=[
            *problem.warnings,
            *about_computed(
                table, problem.computed if _has_trouble(arranged) or len(arranged.dropped) else []
            ),
            *about_the_table(table, completed, rows, problem.prior.is_exogenous),
            *mended.warnings,
            *(
                []
                if fit.lag_weights is None
                else about_the_series(table, completed, fit.lag_weights)
            ),
            *moved_upstream(table, mended.moved, fit.labels),
            *about_the_design,
            *about_the_blocks(table, rows, arranged, graph.inside, is_weighed),
            *filter(None, [overruled_ties(fit) or known_but_confounded(fit)]),
            *doubt_warnings(fit, rows, is_weighed),
        ],
    )


def _graph(
    problem: Problem, settings: Settings, prepared: _Prepared, arranged: BlockOrder
) -> tuple[BlockOrder, Graph]:
    """Look inside the blocks if asked, and give the variables their own numbers back."""
    rows, is_resolved = prepared.rows, settings.within_block == "resolved"
    inside = resolve(rows, arranged, prepared.known) if is_resolved else None
    found = arranged.renumbered(rows.columns)
    return found, Graph(found.blocks, problem.prior, settings.within_block, inside)


def fit_table(problem: Problem, settings: Settings, seed: int) -> tuple[Fit, Completed]:
    """Return the fit, and the rows as it saw them: complete, and less their context."""
    with one_blas_thread():
        prepared = _prepare(problem, settings, settings.tolerance)
        arranged = _find(problem, settings, prepared, seed, is_listed=True)
        arranged = _with_odds(problem, prepared, arranged)
        found, graph = _graph(problem, settings, prepared, arranged)
        study = Study(
            problem.table, None, prepared.completed.centred, prepared.mended.slopes_differ
        )
        fit = _estimate(study, graph, settings, prepared, arranged, is_whole=True)
        fit = replace(
            fit,
            confidence=rate_directions(
                found, problem.prior, _together(prepared.completed), prepared.mended.odds
            ),
            flaws=found.flaws,
            effects=all_effects(fit, study) if fit.n_lags else None,
            tie_probability=found.tie_probability,
            loadings=estimate_loadings(fit, prepared.mended.sample.correlation, found.is_alike),
            **of_the_rows(study, settings.missing),
        )
        return _describe(problem, settings, prepared, arranged, graph, fit), prepared.completed


def fit_resample(
    problem: Problem, settings: Settings, seed: int, resample: np.ndarray, with_effects: bool
) -> Fit:
    """Fit the rows that ``resample`` lists, with no errors, confidence, notes or warnings.

    Its blocks come from its distinct rows, since repeats look like dependence.
    """
    with one_blas_thread():
        prepared = _prepare(problem, settings, settings.tolerance, np.unique(resample))
        arranged = _find(problem, settings, prepared, seed, is_listed=False)
        graph = _graph(problem, settings, prepared, arranged)[1]
        study = Study(problem.table, resample, None, prepared.mended.slopes_differ)
        fit = _estimate(study, graph, settings, prepared, arranged, is_whole=False)
        return replace(
            fit,
            ties=[],
            dropped_ties=None,
            ancestors=clear_ancestors(prepared.mended.sample, fit.blocks, fit.adjacency),
            effects=all_effects(fit, study) if with_effects or fit.n_lags else None,
        )


def trace_path(
    problem: Problem, settings: Settings, seed: int, deltas: Iterable[float] | None
) -> list[tuple[float, list[list[int]]]]:
    """Return the blocks that `fit_table` finds at each ``delta``, from one search."""
    searches: dict[bytes, Search] = {}

    def search_keeping(precedes: np.ndarray | None) -> Search:
        key = b"" if precedes is None else precedes.tobytes()
        if key not in searches:
            searches[key] = search(rows, settings, seed, precedes)
        return searches[key]

    def blocks_at(delta: float) -> list[list[int]]:
        found = knowledge.obey(lambda precedes: search_keeping(precedes).at(delta))
        return found.renumbered(rows.columns).blocks

    def next_delta(delta: float) -> float:
        return min(one.next_delta(delta) for one in searches.values())

    with one_blas_thread():
        _, _, rows, known = _prepare(problem, settings, 0.0)
        knowledge = Informed(rows.sample, known)
        if deltas is None:
            return distinct_steps(blocks_at, next_delta)
        return [(float(delta), blocks_at(delta)) for delta in deltas]
