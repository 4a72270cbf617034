"""The one path from a table to a fit: read, search, look inside, estimate."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ._input.extremes import Tempered, temper
from ._input.levels import find_levels
from ._input.prior import Prior, read_prior
from ._input.table import Table
from ._input.validation import checked_sample, read_usable
from ._inside.resolve import resolve
from ._measures.choice import is_moments, make_measure
from ._numeric.runtime import one_blas_thread
from ._numeric.sample import Sample, standardise
from ._results.adjacency import Pruning, estimate_edges
from ._results.diagnostics import diagnose
from ._results.effects import clear_ancestors, correlated_roots
from ._results.fit import Fit
from ._results.notes import remarks
from ._search import distinct_steps
from ._search.informed import InformedSearch
from ._search.recursion import Splitter
from ._search.rivals.case import Case
from ._settings import Settings


class Problem(NamedTuple):
    """A table and its prior knowledge, read and checked."""

    table: Table
    prior: Prior


class _Searched(NamedTuple):
    sample: Sample
    tempered: Tempered
    search: InformedSearch


def read(X: Any, settings: Settings) -> Problem:
    """Check the data, and the settings that depend on them, before any slow work."""
    table = read_usable(X)
    settings.plan.check(len(table.names))
    return Problem(table, read_prior(settings.prior_knowledge, settings.softly, table))


def _search(problem: Problem, values: np.ndarray, settings: Settings, seed: int) -> _Searched:
    settings.plan.check_rows(*values.shape)
    sample = checked_sample(values, problem.table.names)
    tempered = temper(sample)
    measure = make_measure(settings.measure, settings.n_neighbors, sample.n_rows, seed)
    searched = tempered.sample if is_moments(settings.measure) else sample
    case = Case(searched, find_levels(values), settings.alpha, verbose=settings.verbose)
    splitter = Splitter(searched, measure, settings.n_jobs, settings.verbose)
    start = partial(settings.plan.start, splitter, settings.alpha, seed)
    return _Searched(sample, tempered, InformedSearch(start, case, problem.prior))


def fit_table(
    problem: Problem, settings: Settings, seed: int, rows: np.ndarray | None = None
) -> Fit:
    """Fit the table, or the resample of it that ``rows`` lists.

    A resample's blocks come from its distinct rows, since repeats look like dependence. Its fit
    has no errors, notes or warnings, which the bootstrap would not read.
    """
    (table, prior), is_whole = problem, rows is None
    with one_blas_thread():
        values = table.values if rows is None else table.values[:, np.unique(rows)]
        distinct, tempered, search = _search(problem, values, settings, seed)
        found = search.judge(settings.tolerance)
        blocks = found.order.blocks
        inside = resolve(found, prior) if settings.within_block == "resolved" else None

        sample = distinct if rows is None else Sample(*standardise(table.values[:, rows]))
        rows_are_few = not distinct.is_full_rank
        pruning = Pruning(
            settings.pruning,
            settings.lasso,
            rows_are_few,
            found.case.row_worth,
            settings.n_jobs,
            settings.verbose,
        )
        adjacency, errors = estimate_edges(
            sample, blocks, prior, pruning, settings.within_block, inside, with_errors=is_whole
        )
        downweighted = tempered.rows if is_moments(settings.measure) else tempered.rows[:0]
        return Fit(
            estimator=settings.estimator,
            names=table.names,
            is_named=table.labels is not None,
            n_rows=sample.n_rows,
            scales=sample.scales,
            blocks=blocks,
            adjacency=adjacency,
            errors=errors,
            kinds=None if inside is None else [block.kind for block in inside],
            ties=[(a, b, float(e.surprise), float(e.dependence)) for a, b, e in found.order.ties],
            dropped_ties=found.order.dropped,
            exogenous=np.flatnonzero(prior.is_exogenous).tolist(),
            correlated=correlated_roots(sample, prior),
            has_known_loop=bool((prior.paths & prior.paths.T).any()),
            downweighted_rows=downweighted,
            notes=remarks(table, downweighted, found, inside) if is_whole else [],
            warnings=diagnose(table, tempered, found, prior, inside) if is_whole else [],
            ancestors=None if is_whole else clear_ancestors(tempered.sample, blocks, adjacency),
        )


def trace_path(
    problem: Problem, settings: Settings, seed: int, deltas: Iterable[float] | None
) -> list[tuple[float, list[list[int]]]]:
    """Return the blocks that `fit_table` finds at each ``delta``, from one search."""
    with one_blas_thread():
        search = _search(problem, problem.table.values, settings, seed).search
        if deltas is None:
            return distinct_steps(search)
        return [(float(delta), search.at(delta).blocks) for delta in deltas]
