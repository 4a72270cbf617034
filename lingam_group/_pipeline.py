"""An estimator's parameters, as the pipeline receives them.

The one path from a table to a fit. Start reading at `fit_table`.

Refitting on resamples.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ._data import parameters as check
from ._data.centring import Completed
from ._data.degeneracy import DegenerateDataError
from ._data.dependent_rows import Scheme, choose_scheme
from ._data.fit import Fit
from ._data.prior import Data, read_prior
from ._data.table import Table
from ._discovery.constraints import obeying_knowledge, relisted
from ._discovery.directions import direction_log_odds
from ._discovery.inside import resolve, untied_members
from ._discovery.measures import MEASURE_NAMES, MeasureParameter, default_delta, is_moments
from ._discovery.prepare import Prepared, prepare
from ._discovery.refits import by_the_scores, find_clean_part, firm_edges, with_clean_part
from ._discovery.search import Plan, Searched, Searcher, find_order
from ._discovery.structure import (
    Structure,
    assemble,
    obeying_declared,
    oriented,
    tied_blocks,
    ties_shown,
    with_declared,
    with_experiments,
    with_ties,
    without_ties_at,
)
from ._discovery.tested_order import Reason, Search, TestedOrder, distinct_steps
from ._discovery.tie_reasons import with_listing
from ._discovery.ties import Ties, tie_probabilities
from ._inference.edges import BlockOrder, Lasso, Pruning
from ._inference.effects import all_effects
from ._inference.equations import estimate_equations
from ._inference.hidden_causes import find_scales, loadings_beside_parents
from ._inference.identification import clear_ancestors
from ._inference.latent import defer_path_model
from ._inference.record import record_fit
from ._inference.study import Study
from ._numeric.graphs import flatten, submatrix
from ._numeric.runtime import one_blas_thread, spread
from ._numeric.weights import DIRECTION
from ._report.checks.catalogue import ADVICE, DETAILS, NOTES, WARNINGS
from ._report.checks.findings import Findings


@dataclass(frozen=True)
class Settings:
    """Everything that decides a fit, apart from the table and the seed."""

    estimator: str
    plan: Plan
    lasso: Lasso | None  # lingam's, or None for ours, which chooses the same edges
    prior_knowledge: Any
    softly: bool
    measure: MeasureParameter
    alpha: float
    delta: float | None
    n_neighbors: float | None
    within_block: str
    pruning: str
    missing: str
    n_jobs: int | None
    verbose: bool

    def __post_init__(self) -> None:
        measure = self.measure
        if not callable(measure):
            is_known = isinstance(measure, str) and measure in MEASURE_NAMES
            wanted = "'moments', 'knn', 'kernel' or a function (A, B) -> float"
            check.require(is_known, "measure", measure, wanted)
        is_level = check.is_real(self.alpha) and 0 < self.alpha < 1
        check.require(is_level, "alpha", self.alpha, "a number strictly between 0 and 1")
        if self.delta is not None:
            check.check_delta("delta", self.delta)
        check.check_n_neighbors(self.n_neighbors)
        check.check_choice(
            "within_block", self.within_block, ("nan", "zero", "ordered", "resolved")
        )
        check.check_choice("pruning", self.pruning, ("lasso", "bic", "none"))
        check.check_choice("missing", self.missing, ("raise", "drop", "impute"))
        check.check_n_jobs(self.n_jobs)
        check.check_flag("apply_prior_knowledge_softly", self.softly)
        check.check_flag("verbose", self.verbose)

    def searcher(self, seed: int) -> Searcher:
        """Return the parameters of the search."""
        return Searcher(
            self.plan, self.measure, self.n_neighbors, self.alpha, seed, self.n_jobs, self.verbose
        )

    @property
    def tolerance(self) -> float | None:
        """The dependence to tolerate, or None where each tie is weighed."""
        if self.delta is None and not is_moments(self.measure):
            return default_delta(self.measure)
        return self.delta


def data_of(table: Table, warnings: list[str], settings: Settings) -> Data:
    """Check the settings that depend on the data, before any slow work."""
    settings.plan.check(len(table.names))
    prior = read_prior(settings.prior_knowledge, settings.softly, table)
    return Data(table, prior, warnings + ([prior.warning] if prior.warning else []))


def fit_table(data: Data, settings: Settings, seed: int) -> tuple[Fit, Completed]:
    """Return the fit, and the rows as it saw them: complete, and less their context."""
    with one_blas_thread():
        prepared = _prepare(data, settings, settings.tolerance is None)
        structure = _find_structure(data, prepared, settings, seed, is_listed=True)
        study = Study(data.table, None, prepared.completed.centred, bool(prepared.differing_slopes))
        fit, findings = _estimate(data, prepared, structure, study, settings, is_whole=True)
        fit = _with_scales(fit, findings, settings.pruning != "none")
        findings = findings._replace(fit=fit)
        needs_rows = fit.n_lags or fit.interventions or fit.slopes_differ  # for its effects
        fit = replace(
            fit,
            effects=all_effects(fit, study) if needs_rows else None,
            warnings=findings.messages(WARNINGS),
            advice=findings.messages(ADVICE),
            notes=findings.messages(NOTES),
            details=findings.messages(DETAILS),
        )
        return fit, prepared.completed


def fit_resample(
    data: Data, settings: Settings, seed: int, resample: np.ndarray, with_effects: bool
) -> Fit:
    """Fit the rows that ``resample`` lists, with no errors, notes or warnings.

    Its blocks come from its distinct rows, since repeats look like dependence.
    """
    with one_blas_thread():
        prepared = _prepare(data, settings, settings.tolerance is None, np.unique(resample))
        structure = _find_structure(data, prepared, settings, seed, is_listed=False)
        study = Study(data.table, resample, None, bool(prepared.differing_slopes))
        fit = _estimate(data, prepared, structure, study, settings, is_whole=False)[0]
        return replace(
            fit,
            ancestors=clear_ancestors(prepared.sample, fit.blocks, fit.adjacency),
            effects=all_effects(fit, study) if with_effects or fit.n_lags else None,
        )


def _prepare(
    data: Data, settings: Settings, is_weighed: bool, chosen: np.ndarray | None = None
) -> Prepared:
    settings.plan.check_rows(len(data.table.names), data.table.n_free_rows(chosen))
    return prepare(data, is_moments(settings.measure), is_weighed, chosen)


def _weigh(prepared: Prepared, searched: Searched) -> tuple[Ties, np.ndarray]:
    """Return the probability of each tie, and the log odds of each direction."""
    rows, tested, _ = searched
    ties = tie_probabilities(rows, tested)
    return ties, direction_log_odds(
        rows, tested.order, ties.failed.misfit, ties.fits, prepared.known
    )


def _by_default(
    prepared: Prepared, searcher: Searcher, is_listed: bool, constraints: np.ndarray | None
) -> Structure:
    """Order, test, weigh the ties and the directions, and assemble the blocks."""
    searched = find_order(prepared.rows, searcher, constraints)
    ties, log_odds = _weigh(prepared, searched)

    # The first retry: without the columns that spoil the fit.
    known = constraints
    part = find_clean_part(prepared.rows, searched.tested, ties.failed, searcher, constraints)
    if part is not None:
        ties, log_odds = with_clean_part(ties, log_odds, part)
        constraints = firm_edges(ties, log_odds, constraints)

    partition = tied_blocks(prepared, searched, ties)
    ties, log_odds = by_the_scores(prepared, searcher, partition.blocks, ties, log_odds, known)
    log_odds = prepared.with_the_design(log_odds, DIRECTION["sparsity"])
    structure = assemble(oriented(partition, searched, ties, log_odds, constraints), ties, log_odds)
    if not is_listed:
        return structure
    return with_listing(structure, searched, ties, None if part is None else part.variables)


class _AtTolerance:
    """The blocks for numbers as ``delta``, which share their searches."""

    def __init__(self, prepared: Prepared, searcher: Searcher) -> None:
        self._prepared, self._searcher = prepared, searcher
        self._searches: dict[bytes, Search] = {}
        self._weigh: Callable[[TestedOrder], tuple[Ties, np.ndarray]] = cache(
            lambda tested: _weigh(prepared, Searched(prepared.rows, tested, tested))
        )

    def _attempt(self, delta: float, constraints: np.ndarray | None) -> Structure:
        rows, key = self._prepared.rows, b"" if constraints is None else constraints.tobytes()
        if key not in self._searches:
            self._searches[key] = self._searcher.start(rows, constraints)
        search = self._searches[key]
        partition, tested = search.at(delta), self._searcher.tested(rows, search, delta)
        ties, log_odds = self._weigh(tested)
        log_odds = self._prepared.with_the_design(log_odds, DIRECTION["sparsity"])
        prior = self._prepared.prior
        partition = partition._replace(blocks=with_declared(partition.blocks, prior))
        # The paper's searches, and other measures, keep their own order.
        if tested is search or prior.blocks:
            partition = oriented(
                partition, Searched(rows, tested, tested), ties, log_odds, constraints
            )
        return assemble(partition, ties, log_odds)

    def structure(self, delta: float) -> Structure:
        """Return the blocks when dependence up to ``delta`` is tolerated."""
        rows, prior = self._prepared.rows, self._prepared.prior
        structure = obeying_knowledge(partial(self._attempt, delta), rows.sample, prior)
        return obeying_declared(structure, prior)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which the blocks may change."""
        return min(search.next_delta(delta) for search in self._searches.values())


def _find_structure(
    data: Data, prepared: Prepared, settings: Settings, seed: int, is_listed: bool
) -> Structure:
    """Find the blocks, under the knowledge and with the ties that the design shows or explains."""
    rows, prior, searcher = prepared.rows, prepared.prior, settings.searcher(seed)
    if settings.tolerance is not None:
        return _AtTolerance(prepared, searcher).structure(settings.tolerance)

    # The second retry: with the constraints that a free search broke.
    is_listed |= not prior.is_empty or settings.within_block == "resolved"
    attempt = partial(_by_default, prepared, searcher, is_listed)
    shown = (
        None
        if prepared.experiments is None
        else submatrix(prepared.experiments.shown, rows.columns)
    )
    structure = before = obeying_knowledge(attempt, rows.sample, prior, shown)

    if structure.has_trouble and data.computed:
        is_computed = np.isin(rows.columns, flatten(data.computed))
        structure = without_ties_at(structure, rows.sample, is_computed, Reason.COMPUTED)
    if data.table.targets is not None:
        structure = with_experiments(structure, prepared, data.table.targets)
    structure = with_ties(structure, rows.sample, ties_shown(rows.sample, prior, structure.blocks))
    if structure is not before:
        structure = relisted(structure, rows.sample, prior)
    return obeying_declared(structure, prior)


def _estimate(
    data: Data,
    prepared: Prepared,
    structure: Structure,
    study: Study,
    settings: Settings,
    is_whole: bool,
) -> tuple[Fit, Findings]:
    """Look inside the blocks, give the variables their own numbers back, and fit the equations."""
    rows, is_resolved = prepared.rows, settings.within_block == "resolved"
    inside = resolve(rows, structure, prepared.prior) if is_resolved else None
    untied = [] if data.prior.has_a_loop else rows.columns[untied_members(rows, structure)].tolist()
    structure = structure.renumbered(rows.columns)
    graph = BlockOrder(structure.blocks, data.prior, settings.within_block, inside, untied)
    pruning = Pruning(
        settings.pruning,
        settings.lasso if is_whole else None,
        rows_are_few=not rows.shrunk.sample.is_full_rank,
        effective_share=rows.row_correlation.effective_share,
    )
    equations = estimate_equations(study, graph, pruning, is_whole)
    fit = record_fit(
        settings.estimator, settings.missing, prepared, structure, study, graph, equations, is_whole
    )
    return fit, Findings(data, prepared, structure, inside, study, fit, settings.tolerance is None)


def _with_scales(fit: Fit, findings: Findings, prunes: bool) -> Fit:
    """Say which blocks are scales. Their path model is fitted only when it is asked for."""
    prepared, structure = findings.prepared, findings.structure
    correlation = prepared.sample.correlation
    if len(fit.blocks) < len(fit.names):
        fit = replace(fit, scale_items=find_scales(fit, correlation, structure))
    fit = replace(fit, loadings=loadings_beside_parents(fit, correlation, structure))
    if not fit.scale_items:
        return fit
    assert fit.flaws is not None
    # Items fail the test by sharing their cause, which is no flaw.
    flaws = np.where(np.isin(np.arange(len(fit.names)), flatten(fit.scale_items)), -1, fit.flaws)
    share = prepared.rows.row_correlation.effective_share
    model = defer_path_model(fit, findings.study, findings.data.prior, prunes, share)
    return replace(fit, path_model=model, flaws=flaws)


def trace_path(
    data: Data, settings: Settings, seed: int, deltas: Iterable[float] | None
) -> list[tuple[float, list[list[int]]]]:
    """Return the blocks that `fit_table` finds at each ``delta``, from one search."""
    with one_blas_thread():
        prepared = _prepare(data, settings, is_weighed=False)
        path = _AtTolerance(prepared, settings.searcher(seed))

        def blocks_at(delta: float) -> list[list[int]]:
            return path.structure(delta).renumbered(prepared.rows.columns).blocks

        if deltas is None:
            return distinct_steps(blocks_at, path.next_delta)
        return [(float(delta), blocks_at(delta)) for delta in deltas]


_MOST_DRAWS = 200


class Draw(NamedTuple):
    """One resample's fit."""

    fit: Fit
    rows: Any  # what ``keep`` made of their positions in X
    faults: list[str]  # why earlier draws were discarded


def _draw(
    data: Data,
    settings: Settings,
    scheme: Scheme,
    keep: Callable | None,
    seed: np.random.SeedSequence,
) -> Draw:
    rng = np.random.default_rng(seed)
    faults: list[str] = []
    while len(faults) < _MOST_DRAWS:
        rows = scheme.draw(rng)
        try:
            fit = fit_resample(data, settings, int(rng.integers(2**31)), rows, keep is not None)
        except DegenerateDataError as error:
            faults.append(str(error))
        else:
            return Draw(fit, keep and keep(data.table.in_given_rows(rows)), faults)
    raise ValueError(
        f"bootstrap drew {_MOST_DRAWS} degenerate resamples in a row; each keeps only about 63% "
        f"of the rows. In the last one: {faults[-1]}"
    )


def fit_resamples(
    data: Data, settings: Settings, n_sampling: int, seed: int, keep: Callable | None = None
) -> tuple[list[Draw], list[str]]:
    """Fit resamples, each from its own seed so that workers do not matter; return any warnings.

    Only if there is a function to ``keep`` their rows are all their total effects worked out too.
    """
    scheme, worker = choose_scheme(data.table), replace(settings, n_jobs=1, verbose=False)
    seeds = np.random.SeedSequence(seed).spawn(n_sampling)
    tasks = [(data, worker, scheme, keep, child_seed) for child_seed in seeds]
    draws = spread(_draw, tasks, settings.n_jobs, "bootstrap", settings.verbose)
    messages = [*filter(None, [scheme.warning])]
    if faults := [fault for draw in draws for fault in draw.faults]:
        messages.append(f"{len(faults)} degenerate resamples were redrawn. In one: {faults[0]}")
    return draws, messages
