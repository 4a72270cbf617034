"""The one path from a table to a fit: read, search, estimate."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ._input.extremes import Tempered, temper
from ._input.levels import find_levels
from ._input.prior import Prior, read_prior
from ._input.table import Table, read_table
from ._input.validation import checked_sample
from ._measures.choice import is_moments, make_measure
from ._numeric.runtime import one_blas_thread
from ._numeric.sample import Sample, standardise
from ._results.adjacency import estimate_adjacency
from ._results.diagnostics import diagnose, row_labels
from ._results.effects import clear_ancestors
from ._results.fit import Fit
from ._search import Search, distinct_steps
from ._search.recursion import Splitter
from ._search.rivals.case import Case
from ._search.rivals.explain import judge
from ._settings import Settings


class Problem(NamedTuple):
    """A table and its prior knowledge, read and checked."""

    table: Table
    prior: Prior


class _Searched(NamedTuple):
    sample: Sample
    tempered: Tempered
    case: Case
    search: Search


def read(X: Any, settings: Settings) -> Problem:
    """Check the data, and the settings that depend on them, before any slow work."""
    table = read_table(X)
    settings.plan.check(len(table.names))
    return Problem(table, read_prior(settings.prior_knowledge, settings.softly, table.names))


def _search(problem: Problem, values: np.ndarray, settings: Settings, seed: int) -> _Searched:
    settings.plan.check_rows(*values.shape)
    sample = checked_sample(values, problem.table.names)
    tempered, precedes = temper(sample), problem.prior.precedes
    measure = make_measure(settings.measure, settings.n_neighbors, sample.n_rows, seed)
    searched = tempered.sample if is_moments(settings.measure) else sample
    case = Case(searched, find_levels(sample.values), settings.alpha, precedes, settings.verbose)
    splitter = Splitter(searched, measure, settings.n_jobs, settings.verbose)
    return _Searched(
        sample, tempered, case, settings.plan.start(splitter, settings.alpha, seed, precedes)
    )


def fit_table(
    problem: Problem, settings: Settings, seed: int, rows: np.ndarray | None = None
) -> Fit:
    """Fit the table, or the resample of it that ``rows`` lists.

    A resample's blocks come from its distinct rows, since repeats look like dependence.
    """
    table, prior = problem
    with one_blas_thread():
        values = table.values if rows is None else table.values[:, np.unique(rows)]
        distinct, tempered, case, search = _search(problem, values, settings, seed)
        found = judge(search, case, settings.tolerance)
        blocks = found.order.blocks
        sample = distinct if rows is None else Sample(*standardise(table.values[:, rows]))
        adjacency = estimate_adjacency(
            sample,
            blocks,
            prior.allowed,
            within_block=settings.within_block,
            lasso=settings.lasso if settings.pruning == "lasso" else None,
            rows_are_few=not distinct.is_full_rank,
            verbose=settings.verbose,
        )
        downweighted = tempered.rows if is_moments(settings.measure) else tempered.rows[:0]
        is_whole = rows is None
        return Fit(
            estimator=settings.estimator,
            names=table.names,
            is_named=table.labels is not None,
            n_rows=sample.n_rows,
            scales=sample.scales,
            blocks=blocks,
            adjacency=adjacency,
            ties=[(a, b, float(e.surprise), float(e.dependence)) for a, b, e in found.order.ties],
            dropped_ties=found.order.dropped,
            downweighted_rows=downweighted,
            notes=_notes(table, downweighted) if is_whole else [],
            warnings=diagnose(table, tempered, found, prior.precedes) if is_whole else [],
            ancestors=None if is_whole else clear_ancestors(tempered.sample, blocks, adjacency),
        )


def _notes(table: Table, downweighted: np.ndarray) -> list[str]:
    if not len(downweighted):
        return []
    return [f"Extreme rows given less weight in the search: {row_labels(table, downweighted)}"]


def trace_path(
    problem: Problem, settings: Settings, seed: int, deltas: Iterable[float] | None
) -> list[tuple[float, list[list[int]]]]:
    """Return the blocks that `fit_table` finds at each ``delta``, from one search."""
    with one_blas_thread():
        search = _search(problem, problem.table.values, settings, seed).search
        if deltas is None:
            return distinct_steps(search)
        return [(float(delta), search.at(delta).blocks) for delta in deltas]
