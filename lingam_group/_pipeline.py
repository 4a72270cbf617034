"""The one path from a table to a fit.

Read, prepare the rows, order and test, weigh the ties, look inside, estimate, rate.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ._confidence.rate import rate_directions, turn_by_odds
from ._input.complete import Completed, complete
from ._input.prior import Prior, read_prior
from ._input.reading import read_data
from ._input.rows import Rows, as_given, prepare
from ._input.table import Table
from ._inside.resolve import Resolution, resolve
from ._measures.choice import is_moments, make_measure
from ._numeric.graphs import by_variable, flatten
from ._numeric.runtime import one_blas_thread
from ._order.between import reorder_between
from ._order.sparse import MANY_VARIABLES
from ._order.tolerant import tolerant_order
from ._results.adjacency import Pruning, estimate_edges
from ._results.caveats import overruled_ties
from ._results.columns import checksum_of
from ._results.diagnostics import about_the_blocks, about_the_table
from ._results.doubt import doubt_warnings, grade_fit
from ._results.effects import clear_ancestors, inert_members, related_without_an_edge
from ._results.fit import Fit
from ._results.notes import about_unknown_errors, remarks
from ._search import BlockOrder, Search, distinct_steps
from ._search.informed import Knowledge
from ._search.merge import Linkage, link
from ._search.recursion import Splitter
from ._settings import Settings
from ._ties.weigh import weigh_ties

_CLEARLY_LESS = 0.65  # of the dependence; between like orders the likelihood is the better judge


class Problem(NamedTuple):
    """A table and its prior knowledge, read and checked."""

    table: Table
    prior: Prior
    warnings: list[str]  # on how they were read


def read(X: Any, groups: Any, settings: Settings) -> Problem:
    """Check the data, and the settings that depend on them, before any slow work."""
    table, hints = read_data(X, groups, settings.missing)
    settings.plan.check(len(table.names))
    prior = read_prior(settings.prior_knowledge, settings.softly, table)
    return Problem(table, prior, [*hints, *filter(None, [prior.warning])])


def _prepare(
    table: Table, settings: Settings, delta: float | None, chosen: np.ndarray | None = None
) -> tuple[Completed, Rows]:
    """Make the table, or its ``chosen`` rows, complete and ready for the search."""
    size, n_rows = len(table.names), table.values.shape[1] if chosen is None else len(chosen)
    if table.groups is not None:  # each group's level uses up a row
        n_rows -= len(np.unique(table.groups if chosen is None else table.groups[chosen]))
    settings.plan.check_rows(size, n_rows)
    completed = complete(table, chosen)
    if is_moments(settings.measure):
        rows = prepare(completed.searched, delta is None, completed.levels)
    else:
        rows = as_given(completed.searched, completed.levels)
    if completed.searched_rows is not None:
        extreme = rows.tempered._replace(rows=completed.searched_rows[rows.tempered.rows])
        rows = replace(rows, tempered=extreme)
    return completed, rows


def _search(rows: Rows, settings: Settings, seed: int, precedes: np.ndarray | None) -> Search:
    """Order and test, as if the model held exactly."""
    measure = make_measure(settings.measure, settings.n_neighbors, rows.sample.n_rows, seed)
    splitter = Splitter(rows.sample, measure, settings.n_jobs, settings.verbose)
    return settings.plan.start(splitter, settings.alpha, seed, rows.serial, precedes)


def order_and_test(
    rows: Rows, settings: Settings, seed: int, precedes: np.ndarray | None = None
) -> tuple[Linkage, Linkage]:
    """Return the strict search's tests, and those along an order that allows for any misfit."""
    sample, levels, alpha = rows.sample, rows.levels, settings.alpha
    strict = _search(rows, settings, seed, precedes)
    if not isinstance(strict, Linkage):  # the other searches test cuts, not pairs
        strict = link(sample, flatten(strict.at(0.0).blocks), alpha, rows.serial)
    has_steps = (strict.edges | strict.edges.T)[levels.is_discrete].any()
    # Ties that leave most edges outside their blocks are no sign of misfit, however many they are.
    is_suspect = strict.fits_poorly and strict.tied.any() and strict.clean_cuts <= 0.5
    # Among many variables a second order and its tests would double the time, for little gain.
    if not (has_steps or (is_suspect and sample.n_variables <= MANY_VARIABLES)):
        return strict, strict
    order = tolerant_order(rows.judged, strict.order, levels, precedes, settings.verbose)
    if order == strict.order and not has_steps:
        return strict, strict
    tolerant = link(sample, order, alpha, rows.serial, levels)
    if has_steps and order != strict.order:  # clumps can mislead any estimate of entropy
        rival = link(sample, strict.order, alpha, rows.serial, levels)
        if rival.left_on_edges < _CLEARLY_LESS * tolerant.left_on_edges:
            return strict, rival
    return strict, tolerant


def _find_blocks(
    rows: Rows, settings: Settings, seed: int, precedes: np.ndarray | None
) -> BlockOrder:
    if settings.tolerance is not None:
        return _search(rows, settings, seed, precedes).at(settings.tolerance)
    strict, linkage = order_and_test(rows, settings, seed, precedes)
    found = weigh_ties(rows, strict, linkage, settings.alpha)
    if linkage.fits_poorly or rows.serial or rows.levels.is_discrete.any():
        return turn_by_odds(rows, found, precedes)
    return found._replace(blocks=reorder_between(rows.sample, found.blocks, precedes))


def _estimate(
    problem: Problem,
    settings: Settings,
    completed: Completed,
    rows: Rows,
    found: BlockOrder,
    inside: list[Resolution] | None,
    is_whole: bool,
) -> Fit:
    """Weigh the edges between the blocks that were ``found``."""
    (table, prior, _), sample = problem, completed.sample
    pruning = Pruning(
        settings.pruning,
        settings.lasso,
        not rows.tempered.sample.is_full_rank,
        completed.worth,
        rows.memory.row_worth,
        settings.n_jobs,
        settings.verbose,
    )
    edges = estimate_edges(
        completed, found.blocks, prior, pruning, settings.within_block, inside, is_whole
    )
    downweighted = np.sort(rows.tempered.rows[: None if is_moments(settings.measure) else 0])
    return Fit(
        estimator=settings.estimator,
        names=table.names,
        is_named=table.labels is not None,
        n_rows=sample.n_rows,
        scales=sample.scales,
        blocks=found.blocks,
        adjacency=edges.weights,
        errors=edges.errors,
        reduced=edges.reduced,
        kinds=None if inside is None else [block.kind for block in inside],
        ties=[(a, b, float(e.surprise), float(e.dependence)) for a, b, e, _ in found.ties],
        tie_probabilities=np.array([tie.probability for tie in found.ties], float),
        dropped_ties=found.dropped,
        exogenous=np.flatnonzero(prior.is_exogenous).tolist(),
        no_paths=None
        if prior.is_empty
        else prior.no_paths.T & ~np.eye(len(table.names), dtype=bool),
        inert=inert_members(found.blocks, prior),
        correlated=related_without_an_edge(sample, found.blocks, prior) if is_whole else [],
        has_known_loop=bool((prior.paths & prior.paths.T).any()),
        downweighted_rows=table.in_given_rows(downweighted),
        notes=[],
        warnings=[],
    )


def _rate_and_describe(
    problem: Problem,
    settings: Settings,
    completed: Completed,
    rows: Rows,
    arranged: BlockOrder,
    inside: list[Resolution] | None,
    fit: Fit,
) -> Fit:
    """Add the confidence in each direction, and what the user should be told."""
    (table, prior, warnings), is_weighed = problem, settings.tolerance is None
    if arranged.tests is None:
        tests = link(rows.tempered.sample, flatten(arranged.blocks), settings.alpha).edge_tests
        arranged = arranged._replace(tests=tests)
    confidence = rate_directions(rows, arranged, prior.among(rows.columns), completed.together)
    fit = replace(fit, confidence=by_variable(confidence, rows.columns), grade=grade_fit(arranged))
    return replace(
        fit,
        missing=settings.missing,
        codings=table.codings,
        grouped_by=table.grouped_by,
        groups=table.given_groups,
        checksum=0 if table.groups is None else checksum_of(table),
        notes=remarks(table, completed.sample, fit, arranged.has_misfit, inside)
        + about_unknown_errors(fit),
        warnings=[
            *warnings,
            *about_the_table(table, completed, rows, prior.is_exogenous),
            *about_the_blocks(table, rows, arranged, inside, is_weighed),
            *filter(None, [overruled_ties(fit)]),
            *doubt_warnings(fit, rows, is_weighed),
        ],
    )


def fit_table(
    problem: Problem, settings: Settings, seed: int, resample: np.ndarray | None = None
) -> Fit:
    """Fit the table, or the rows of it that ``resample`` lists.

    A resample's blocks come from its distinct rows, since repeats look like dependence. Its fit
    has no errors, confidence, notes or warnings, which the bootstrap would not read.
    """
    (table, prior, _), distinct = problem, None if resample is None else np.unique(resample)
    with one_blas_thread():
        completed, rows = _prepare(table, settings, settings.tolerance, distinct)
        known = prior.among(rows.columns)
        arranged = Knowledge(rows.sample, known).obey(partial(_find_blocks, rows, settings, seed))
        inside = resolve(rows, arranged, known) if settings.within_block == "resolved" else None
        found = arranged.renumbered(rows.columns)
        if resample is None:
            fit = _estimate(problem, settings, completed, rows, found, inside, is_whole=True)
            return _rate_and_describe(problem, settings, completed, rows, arranged, inside, fit)
        repeated = complete(table, resample)
        fit = _estimate(problem, settings, repeated, rows, found, inside, is_whole=False)
        return replace(fit, ancestors=clear_ancestors(completed.sample, fit.blocks, fit.adjacency))


def trace_path(
    problem: Problem, settings: Settings, seed: int, deltas: Iterable[float] | None
) -> list[tuple[float, list[list[int]]]]:
    """Return the blocks that `fit_table` finds at each ``delta``, from one search."""
    table, prior, _ = problem
    searches: dict[bytes, Search] = {}

    def search_keeping(precedes: np.ndarray | None) -> Search:
        key = b"" if precedes is None else precedes.tobytes()
        if key not in searches:
            searches[key] = _search(rows, settings, seed, precedes)
        return searches[key]

    def blocks_at(delta: float) -> list[list[int]]:
        found = knowledge.obey(lambda precedes: search_keeping(precedes).at(delta))
        return found.renumbered(rows.columns).blocks

    def next_delta(delta: float) -> float:
        return min(search.next_delta(delta) for search in searches.values())

    with one_blas_thread():
        rows = _prepare(table, settings, 0.0)[1]
        knowledge = Knowledge(rows.sample, prior.among(rows.columns))
        if deltas is None:
            return distinct_steps(blocks_at, next_delta)
        return [(float(delta), blocks_at(delta)) for delta in deltas]
