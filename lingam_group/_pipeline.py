"""The one path from a table to a fit.

Read, prepare the rows, order and test, weigh the ties, look inside, estimate, rate.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ._blocks import find_blocks, find_blocks_within, search
from ._confidence.rate import rate_directions
from ._estimate.adjacency import Pruning, estimate_edges
from ._estimate.caveats import known_but_confounded, overruled_ties
from ._estimate.columns import checksum_of
from ._estimate.effects import clear_ancestors, inert_members, related_without_an_edge
from ._estimate.fit import Fit
from ._estimate.hidden import estimate_loadings
from ._input.prior import Prior, read_prior
from ._input.reading import read_data
from ._input.table import Table
from ._inside.resolve import Resolution, resolve
from ._measures.choice import is_moments
from ._numeric.graphs import comes_before, flatten
from ._numeric.runtime import one_blas_thread
from ._order.directions import direction_odds
from ._report.diagnostics import about_the_blocks
from ._report.doubt import doubt_warnings, grade_fit
from ._report.notes import about_unknown_errors, remarks
from ._rows.complete import Completed, complete
from ._rows.prepare import Rows, as_given, prepare
from ._rows.signs import about_the_table
from ._search import BlockOrder, Search, distinct_steps
from ._search.informed import Informed
from ._settings import Settings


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
        extreme = rows.shrunk._replace(rows=completed.searched_rows[rows.shrunk.rows])
        rows = replace(rows, shrunk=extreme)
    return completed, rows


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
        not rows.shrunk.sample.is_full_rank,
        completed.worth,
        rows.memory.row_worth,
        settings.n_jobs,
        settings.verbose,
    )
    edges = estimate_edges(
        completed, found.blocks, prior, pruning, settings.within_block, inside, is_whole
    )
    downweighted = np.sort(rows.shrunk.rows[: None if is_moments(settings.measure) else 0])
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
        tie_probability=found.tie_probability,
        flaws=found.flaws,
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
    confidence = rate_directions(arranged.renumbered(rows.columns), prior, completed.together)
    fit = replace(fit, confidence=confidence, grade=grade_fit(arranged.misfit))
    is_alike = arranged.renumbered(rows.columns).is_alike
    fit = replace(fit, loadings=estimate_loadings(fit, completed.sample.correlation, is_alike))
    return replace(
        fit,
        missing=settings.missing,
        codings=table.codings,
        grouped_by=table.grouped_by,
        groups=table.given_groups,
        checksum=0 if table.groups is None else checksum_of(table),
        notes=remarks(table, completed.sample, fit, arranged.misfit.is_clear, inside)
        + about_unknown_errors(fit),
        warnings=[
            *warnings,
            *about_the_table(table, completed, rows, prior.is_exogenous),
            *about_the_blocks(table, rows, arranged, inside, is_weighed),
            *filter(None, [overruled_ties(fit), known_but_confounded(fit)]),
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
        is_listed = resample is None or not known.is_empty or settings.within_block == "resolved"
        if settings.tolerance is None:
            find = partial(find_blocks, rows, settings, seed, known.precedes, is_listed)
        else:
            find = partial(find_blocks_within, rows, settings, seed)
        arranged = Informed(rows.sample, known).obey(find)
        if resample is None and arranged.odds is None:
            order = flatten(arranged.blocks)
            odds = direction_odds(
                rows, order, arranged.misfit, known.precedes & comes_before(order)
            )
            arranged = arranged._replace(odds=odds)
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
            searches[key] = search(rows, settings, seed, precedes)
        return searches[key]

    def blocks_at(delta: float) -> list[list[int]]:
        found = knowledge.obey(lambda precedes: search_keeping(precedes).at(delta))
        return found.renumbered(rows.columns).blocks

    def next_delta(delta: float) -> float:
        return min(one.next_delta(delta) for one in searches.values())

    with one_blas_thread():
        rows = _prepare(table, settings, 0.0)[1]
        knowledge = Informed(rows.sample, prior.among(rows.columns))
        if deltas is None:
            return distinct_steps(blocks_at, next_delta)
        return [(float(delta), blocks_at(delta)) for delta in deltas]
