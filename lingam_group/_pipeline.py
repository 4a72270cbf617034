"""The one path from a table to a fit, in the steps of ``docs/method.md``. Start at `fit_table`.

A fit puts the variables into causally ordered *blocks*, and regresses each on its parents. A *tie*
is a pair that no order explains, as under a hidden common cause or feedback; tied variables share a
block. To *weigh* the ties is to give each pair its probability of being one.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ._data import parameters as check
from ._data.centring import Completed
from ._data.degeneracy import DegenerateDataError
from ._data.dependent_rows import Scheme, choose_scheme
from ._data.fit import Fit, Messages, Model, Resample
from ._data.knowledge import Knowledge
from ._data.prior import Data, read_prior
from ._data.table import Table
from ._discovery.discover import Discovery, SearchOptions, discover, trace_path
from ._discovery.measures import MEASURE_NAMES, MeasureParameter, default_delta, is_moments
from ._discovery.search import Plan, Searcher
from ._inference.all_effects import all_effects
from ._inference.answer import Effects
from ._inference.curves import fit_curves
from ._inference.edges import BlockOrder, Lasso, Pruning
from ._inference.equations import EquationEstimates, estimate_equations
from ._inference.identification import clear_ancestors
from ._inference.knowledge_tests import run_knowledge_tests
from ._inference.latent_effects import with_node_moments
from ._inference.record import record_evidence, record_latent, record_model
from ._inference.study import Study
from ._numeric.graphs import flatten
from ._numeric.runtime import one_blas_thread, parallel_map
from ._report.checks.catalogue import run_checks
from ._report.checks.findings import Findings

# A resample is drawn again while it is degenerate, but at most so often.
_MAX_DRAWS = 200


@dataclass(frozen=True)
class Settings:
    """An estimator's parameters: all that decides a fit, apart from the table and the seed."""

    estimator: str
    plan: Plan  # the search for an order, with the parameters that only this estimator has
    lasso: Lasso | None  # lingam's adaptive lasso, or None for ours, which picks the same edges
    prior_knowledge: Any
    softly: bool  # apply_prior_knowledge_softly
    measure: MeasureParameter
    alpha: float  # the level of the test for ties
    delta: float | None  # the dependence to tolerate between blocks, in nats; None for the default
    n_neighbors: float | None
    within_block: str  # what the adjacency matrix holds inside a block
    pruning: str
    missing: str
    n_jobs: int | None
    verbose: bool

    def __post_init__(self) -> None:
        if not callable(self.measure):
            is_known = isinstance(self.measure, str) and self.measure in MEASURE_NAMES
            wanted = "'moments', 'knn', 'kernel' or a function (A, B) -> float"
            check.require(is_known, "measure", self.measure, wanted)
        is_probability = check.is_real(self.alpha) and 0 < self.alpha < 1
        check.require(is_probability, "alpha", self.alpha, "a number strictly between 0 and 1")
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
        """Return the parameters of the search for an order."""
        return Searcher(
            self.plan, self.measure, self.n_neighbors, self.alpha, seed, self.n_jobs, self.verbose
        )

    def search_options(self, seed: int) -> SearchOptions:
        """Return the parameters of steps 1 to 5.

        Without a ``delta``, the measure "moments" weighs the ties, and any other gets its default.
        """
        delta = self.delta
        if delta is None and not is_moments(self.measure):
            delta = default_delta(self.measure)
        return SearchOptions(self.searcher(seed), delta, self.within_block == "resolved")


def data_of(table: Table, warnings: list[str], settings: Settings) -> Data:
    """Read the prior knowledge, and check the settings against the table before any slow work."""
    settings.plan.check(len(table.names))
    _refuse_scales_of_scales(settings.prior_knowledge, table)
    prior = read_prior(settings.prior_knowledge, settings.softly, table)
    if prior.warning:
        warnings = [*warnings, prior.warning]
    return Data(table, prior, warnings)


def _refuse_scales_of_scales(knowledge: Any, table: Table) -> None:
    """Refuse a declared scale that has another scale among its items."""
    if not isinstance(knowledge, Knowledge) or not isinstance(knowledge.blocks, dict):
        return
    hidden = [name for name in knowledge.blocks if name not in table.names]
    for name, items in knowledge.blocks.items():
        if inner := [item for item in items if item in hidden]:
            raise ValueError(
                f"Knowledge(blocks=...) makes {check.abridged([repr(name)])} a scale of the scales "
                f"{check.abridged(map(repr, inner))}, but an item must be a column of X. Leave it "
                "out to get the paths among those scales, or list their columns as its items."
            )


class Fitted(NamedTuple):
    """All that fitting a table gives."""

    fit: Fit
    messages: Messages
    rows: Completed  # with gaps filled and controls partialled out


def fit_table(data: Data, settings: Settings, seed: int) -> Fitted:
    """Take a table through the seven steps."""
    options = settings.search_options(seed)
    with one_blas_thread():
        # Steps 1 to 5: prepare, order, test, weigh the ties and orient.
        found = discover(data, options)

        # Step 6: estimate.
        study = Study(data.table, None, found.completed.centred, bool(found.differing_slopes))
        model, _ = _estimate(data, found, study, settings)
        latent = record_latent(model, found, study, data.prior, settings.pruning != "none")
        schema = model.schema
        # In these cases the total effects are stored now, while the rows are at hand.
        needs_rows = schema.n_lags or schema.interventions or model.equations.slopes_differ
        evidence = record_evidence(model, latent, found, study, data.prior)
        effective_share = found.row_correlation.effective_share
        fit = Fit(
            **vars(model),
            estimator=settings.estimator,
            evidence=evidence,
            latent=latent,
            knowledge_tests=run_knowledge_tests(model, latent, found, study, data.prior),
            curves=fit_curves(model, evidence, latent, study, data.prior, effective_share),
            total_effects=all_effects(model, study) if needs_rows else None,
        )
        fit = with_node_moments(fit, study)

        # Step 7: report.
        findings = Findings(data, found, study, fit, options.delta, settings.prior_knowledge)
        messages = run_checks(findings)
    return Fitted(fit, messages, found.completed)


def _fit_resample(
    data: Data, settings: Settings, seed: int, rows: np.ndarray, with_effects: bool
) -> Resample:
    """Take the ``rows`` of a resample through steps 1 to 6.

    The search sees each row once, since repeats look like dependence. The estimates count repeats.
    """
    with one_blas_thread():
        found = discover(data, settings.search_options(seed), rows)
        study = Study(data.table, rows, None, bool(found.differing_slopes))
        model, estimates = _estimate(data, found, study, settings)
        effects = all_effects(model, study) if with_effects or model.schema.n_lags else None
        if effects is not None and model.knowledge.scales and not model.schema.n_lags:
            effects = _effects_beside_scales(model, effects, found, study, data, settings)
        return Resample(
            **vars(model),
            unpruned=estimates.unpruned,
            ancestors=clear_ancestors(found.sample, model.graph.blocks, model.graph.adjacency),
            total_effects=effects,
        )


def _effects_beside_scales(
    model: Model,
    effects: np.ndarray,
    found: Discovery,
    study: Study,
    data: Data,
    settings: Settings,
) -> np.ndarray:
    """Return a resample's ``effects``, shape (p, p), adjusted for scales and not for items."""
    declared = flatten(list(model.knowledge.scales.values()))
    if len(declared) == len(model.names):
        return effects
    latent = record_latent(model, found, study, data.prior, settings.pruning != "none")
    evidence = record_evidence(model, latent, found, study, data.prior)
    fit = Fit(
        **vars(model),
        estimator=settings.estimator,
        evidence=evidence,
        latent=latent,
        total_effects=effects,
    )
    stored = Effects(with_node_moments(fit, study))
    return np.column_stack([stored.of(cause) for cause in range(len(effects))]) - np.eye(
        len(effects)
    )


def _estimate(
    data: Data, found: Discovery, study: Study, settings: Settings
) -> tuple[Model, EquationEstimates]:
    """Choose each variable's parents among the earlier blocks, and regress it on them."""
    order = BlockOrder(found.structure.blocks, data.prior, settings.within_block, found.inside)
    pruning = Pruning(
        settings.pruning,
        settings.lasso,
        rows_are_few=not found.is_full_rank,
        row_correlation=found.row_correlation,
        candidates=found.skeleton.candidates,
        scales_differ=found.scales_differ,
    )
    estimates = estimate_equations(study, order, pruning)
    return record_model(data.table.schema, found, study, order, estimates), estimates


def block_path(
    data: Data, settings: Settings, seed: int, deltas: Iterable[float] | None
) -> list[tuple[float, list[list[int]]]]:
    """Return the blocks that `fit_table` finds at each ``delta``, from one search.

    If ``deltas`` is None, they are all those at which the blocks change.
    """
    with one_blas_thread():
        return trace_path(data, settings.searcher(seed), deltas)


class Draw(NamedTuple):
    """One resample."""

    model: Resample
    rows: Any  # what ``store_rows`` made of their positions in X
    faults: list[str]  # why earlier draws were discarded


def fit_resamples(
    data: Data, settings: Settings, n_sampling: int, seed: int, store_rows: Callable | None = None
) -> tuple[list[Draw], list[str]]:
    """Fit bootstrap resamples, and return them with any warnings.

    Rows, runs of rows or whole clusters are drawn, so as to keep the dependence between rows. Each
    resample has a seed of its own, so that the number of workers does not matter.

    ``store_rows`` maps a resample's row positions in X to `Draw.rows`. Passing it also asks for
    each resample's total effects, which are otherwise worked out only for a model with lags.
    """
    scheme = choose_scheme(data.table)
    in_worker = replace(settings, lasso=None, n_jobs=1, verbose=False)
    seeds = np.random.SeedSequence(seed).spawn(n_sampling)
    tasks = [(data, in_worker, scheme, store_rows, child_seed) for child_seed in seeds]
    draws = parallel_map(_draw, tasks, settings.n_jobs, "bootstrap", settings.verbose)

    messages = [scheme.warning] if scheme.warning else []
    faults = [fault for draw in draws for fault in draw.faults]
    if faults:
        messages.append(f"{len(faults)} degenerate resamples were redrawn. In one: {faults[0]}")
    return draws, messages


def _draw(
    data: Data,
    settings: Settings,
    scheme: Scheme,
    store_rows: Callable | None,
    seed: np.random.SeedSequence,
) -> Draw:
    """Draw and fit one resample; draw again if a column is constant or collinear in it."""
    rng = np.random.default_rng(seed)
    faults: list[str] = []
    while len(faults) < _MAX_DRAWS:
        rows = scheme.draw(rng)
        search_seed = int(rng.integers(2**31))
        try:
            model = _fit_resample(data, settings, search_seed, rows, store_rows is not None)
        except DegenerateDataError as error:
            faults.append(str(error))
            continue
        stored = None if store_rows is None else store_rows(data.table.positions_in_x(rows))
        return Draw(model, stored, faults)
    raise ValueError(
        f"bootstrap drew {_MAX_DRAWS} degenerate resamples in a row; each keeps only about 63% "
        f"of the rows. In the last one: {faults[-1]}"
    )
