"""An estimator's parameters, as the pipeline receives them."""

from dataclasses import dataclass
from typing import Any

from ._estimate.pruning import Lasso
from ._independence.choice import MEASURE_NAMES, MeasureParameter, default_delta, is_moments
from ._input import parameters as check
from ._search.find_order import Searcher
from ._search.plans import Plan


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
