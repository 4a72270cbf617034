"""The one path from a table to a fit.

Read, prepare the rows, order and test, weigh the ties, look inside, estimate.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ._confidence.rate import rate_directions, turn_by_odds
from ._input.prior import Prior, read_prior
from ._input.rows import Rows, as_given, prepare
from ._input.table import Table
from ._input.validation import checked_sample, read_usable
from ._inside.resolve import resolve
from ._measures.choice import is_moments, make_measure
from ._numeric.graphs import by_variable, flatten
from ._numeric.runtime import one_blas_thread
from ._numeric.sample import Sample, standardise
from ._order.between import reorder_between
from ._order.tolerant import tolerant_order
from ._results.adjacency import Pruning, estimate_edges
from ._results.diagnostics import diagnose
from ._results.doubt import doubt_warnings, grade_fit
from ._results.effects import clear_ancestors, correlated_roots
from ._results.fit import Fit
from ._results.notes import remarks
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


def read(X: Any, settings: Settings) -> Problem:
    """Check the data, and the settings that depend on them, before any slow work."""
    table = read_usable(X)
    settings.plan.check(len(table.names))
    return Problem(table, read_prior(settings.prior_knowledge, settings.softly, table))


def _prepare(sample: Sample, settings: Settings, delta: float | None) -> Rows:
    return prepare(sample, delta is None) if is_moments(settings.measure) else as_given(sample)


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
    if not (has_steps or (strict.fits_poorly and strict.tied.any())):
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


def fit_table(
    problem: Problem, settings: Settings, seed: int, resample: np.ndarray | None = None
) -> Fit:
    """Fit the table, or the rows of it that ``resample`` lists.

    A resample's blocks come from its distinct rows, since repeats look like dependence. Its fit
    has no errors, notes or warnings, which the bootstrap would not read.
    """
    (table, prior), is_whole = problem, resample is None
    with one_blas_thread():
        values = table.values if resample is None else table.values[:, np.unique(resample)]
        settings.plan.check_rows(*values.shape)
        distinct = checked_sample(values, table.names)
        rows = _prepare(distinct, settings, settings.tolerance)
        known = prior.among(rows.columns)
        arranged = Knowledge(rows.sample, known).obey(partial(_find_blocks, rows, settings, seed))
        inside = resolve(rows, arranged, known) if settings.within_block == "resolved" else None

        found = arranged.renumbered(rows.columns)
        sample = distinct if resample is None else Sample(*standardise(table.values[:, resample]))
        pruning = Pruning(
            settings.pruning,
            settings.lasso,
            not distinct.is_full_rank,
            rows.memory.row_worth,
            settings.n_jobs,
            settings.verbose,
        )
        adjacency, errors = estimate_edges(
            sample, found.blocks, prior, pruning, settings.within_block, inside, is_whole
        )
        downweighted = np.sort(rows.tempered.rows[: None if is_moments(settings.measure) else 0])
        is_weighed = settings.tolerance is None
        fit = Fit(
            estimator=settings.estimator,
            names=table.names,
            is_named=table.labels is not None,
            n_rows=sample.n_rows,
            scales=sample.scales,
            blocks=found.blocks,
            adjacency=adjacency,
            errors=errors,
            kinds=None if inside is None else [block.kind for block in inside],
            ties=[(a, b, float(e.surprise), float(e.dependence)) for a, b, e, _ in found.ties],
            tie_probabilities=np.array([tie.probability for tie in found.ties], float),
            dropped_ties=found.dropped,
            exogenous=np.flatnonzero(prior.is_exogenous).tolist(),
            correlated=correlated_roots(sample, prior),
            has_known_loop=bool((prior.paths & prior.paths.T).any()),
            downweighted_rows=downweighted,
            notes=[],
            warnings=[],
        )
        if not is_whole:
            return replace(fit, ancestors=clear_ancestors(distinct, found.blocks, adjacency))
        if arranged.tests is None:
            tests = link(rows.tempered.sample, flatten(arranged.blocks), settings.alpha).edge_tests
            arranged = arranged._replace(tests=tests)
        confidence = by_variable(rate_directions(rows, arranged, known), rows.columns)
        fit = replace(fit, confidence=confidence, grade=grade_fit(arranged))
        return replace(
            fit,
            notes=remarks(table, sample, downweighted, found.blocks, arranged.has_misfit, inside),
            warnings=diagnose(table, rows, arranged, inside, is_weighed)
            + doubt_warnings(fit, rows, is_weighed),
        )


def trace_path(
    problem: Problem, settings: Settings, seed: int, deltas: Iterable[float] | None
) -> list[tuple[float, list[list[int]]]]:
    """Return the blocks that `fit_table` finds at each ``delta``, from one search."""
    (table, prior), searches = problem, {}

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
        settings.plan.check_rows(*table.values.shape)
        rows = _prepare(checked_sample(table.values, table.names), settings, 0.0)
        knowledge = Knowledge(rows.sample, prior.among(rows.columns))
        if deltas is None:
            return distinct_steps(blocks_at, next_delta)
        return [(float(delta), blocks_at(delta)) for delta in deltas]
