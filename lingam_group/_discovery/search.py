"""Which search to run: one on all variables at once, or one on a covering of subsets.

From prepared rows to a tested order: the strict search, and then its allowances for misfit.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._data.degeneracy import DegenerateDataError
from .._data.parameters import check_choice, check_count, require
from .._numeric.autocorrelation import RowCorrelation
from .._numeric.graphs import flatten
from .algorithm_1 import MOST_VARIABLES, ExhaustiveSearch, Splitter
from .algorithm_2 import CoveringSearch, draw_covering, relatedness
from .climb import guess_order
from .greedy import greedy_search, tolerant_order
from .measures import MeasureParameter, default_delta, is_moments, make_measure
from .search_rows import SearchRows
from .sparse_likelihood import MANY_VARIABLES
from .tested_order import Search, TestedOrder, run_tests_along, share_of_clean_cuts


class Plan(Protocol):
    """The parameters that only one of the estimators has."""

    def check(self, n_variables: int) -> None:
        """Check those parameters."""

    def check_rows(self, n_variables: int, n_rows: int) -> None:
        """Raise a DegenerateDataError if the search needs more rows."""

    def start(
        self,
        splitter: Splitter,
        alpha: float,
        seed: int,
        row_correlation: RowCorrelation,
        constraints: np.ndarray | None,
    ) -> Search:
        """Return the search for the splitter's sample and measure."""


@dataclass(frozen=True)
class WholeTable:
    """The plan of `GroupLiNGAM`."""

    measure: MeasureParameter
    search: str

    @property
    def _is_greedy(self) -> bool:
        return self.search != "exhaustive" and is_moments(self.measure)

    def check(self, n_variables: int) -> None:
        """Check that the search can use the measure on so many variables."""
        check_choice("search", self.search, ("auto", "greedy", "exhaustive"))
        if self.search == "greedy" and not is_moments(self.measure):
            raise ValueError(
                f"search='greedy' cannot use measure={self.measure!r}, as it tests all pairs at "
                "once. Pass measure='moments', or search='exhaustive'."
            )
        if not self._is_greedy and n_variables > MOST_VARIABLES:
            raise ValueError(
                f"The exhaustive search, which measure={self.measure!r} with "
                f"search={self.search!r} selects, tries every subset and is limited to "
                f"{MOST_VARIABLES} variables; X has {n_variables}. Pass measure='moments' with "
                "search='greedy', or use LGroupLiNGAM, which takes any measure."
            )

    def check_rows(self, n_variables: int, n_rows: int) -> None:
        """Require rows enough to regress each variable on all the others."""
        if n_rows < n_variables + 2:
            raise DegenerateDataError(
                f"X has too few rows (n_samples = {n_rows}), where {n_variables} columns need at "
                f"least {n_variables + 2}. Use LGroupLiNGAM, which runs with more variables than "
                "rows, or transpose X if its rows are the variables."
            )

    def start(
        self,
        splitter: Splitter,
        alpha: float,
        seed: int,
        row_correlation: RowCorrelation,
        constraints: np.ndarray | None,
    ) -> Search:
        """Return the greedy search or the exhaustive one."""
        if not self._is_greedy:
            return ExhaustiveSearch(splitter, alpha, constraints)
        sample = splitter.sample
        return greedy_search(
            sample,
            guess_order(sample),
            alpha,
            constraints,
            splitter.verbose,
            row_correlation=row_correlation,
        )


@dataclass(frozen=True)
class Subsets:
    """The plan of `LGroupLiNGAM`."""

    measure: MeasureParameter
    subset_size: int
    n_subsets: int | None
    covering: str

    def check(self, n_variables: int) -> None:
        """Check that the subsets can be searched, and can hold every variable."""
        check_choice("covering", self.covering, ("neighbors", "random"))
        size = self.subset_size
        check_count("subset_size", size, least=2)
        wanted = f"at most {MOST_VARIABLES}, as each subset is searched exhaustively"
        require(size <= MOST_VARIABLES, "subset_size", size, wanted)
        if self.n_subsets is not None:
            check_count("n_subsets", self.n_subsets)
            fewest = math.ceil(n_variables / size)
            wanted = f"at least {fewest}, so that subsets of {size} cover {n_variables} variables"
            require(self.n_subsets >= fewest, "n_subsets", self.n_subsets, wanted)

    def check_rows(self, n_variables: int, n_rows: int) -> None:
        """Require rows enough for one subset."""
        fewest = min(n_variables, self.subset_size) + 2
        if n_rows < fewest:
            raise DegenerateDataError(
                f"X has too few rows (n_samples = {n_rows}), where LGroupLiNGAM needs at least "
                f"{fewest} for subset_size={self.subset_size}. Add rows, or lower subset_size."
            )

    def start(
        self,
        splitter: Splitter,
        alpha: float,
        seed: int,
        row_correlation: RowCorrelation,
        constraints: np.ndarray | None,
    ) -> Search:
        """Return the covering's search, or the greedy search from its order."""
        sample, is_random = splitter.sample, self.covering == "random"
        size = sample.n_variables
        if size <= self.subset_size and (is_random or not is_moments(self.measure)):
            return ExhaustiveSearch(splitter, alpha, constraints)  # one subset omits nothing
        n_subsets = self.n_subsets or (
            size if is_random else math.ceil(2 * size / self.subset_size)
        )
        affinity = None if is_random else relatedness(sample)
        rng = np.random.default_rng(seed)
        subsets = draw_covering(size, self.subset_size, n_subsets, rng, affinity)
        covering = CoveringSearch(splitter, subsets, alpha, constraints)
        if is_random:
            return covering
        # One start for every delta, so that a path of block orders shares it.
        start = flatten(covering.at(default_delta(self.measure)).blocks)
        return greedy_search(
            sample, start, alpha, constraints, splitter.verbose, splitter.measure, row_correlation
        )


class Searcher(NamedTuple):
    """The parameters of a search."""

    plan: Plan
    measure: MeasureParameter
    n_neighbors: float | None
    alpha: float
    seed: int
    n_jobs: int | None
    verbose: bool

    def start(self, rows: SearchRows, constraints: np.ndarray | None) -> Search:
        """Order, test and split, as if the model held exactly."""
        measure = make_measure(self.measure, self.n_neighbors, rows.sample.n_rows, self.seed)
        splitter = Splitter(rows.sample, measure, self.n_jobs, self.verbose)
        return self.plan.start(splitter, self.alpha, self.seed, rows.row_correlation, constraints)

    def run_tests(self, rows: SearchRows, order: list[int]) -> TestedOrder:
        """Run the default test on every pair along an order."""
        return run_tests_along(rows.sample, order, self.alpha, rows.row_correlation)

    def tested(self, rows: SearchRows, search: Search, delta: float = 0.0) -> TestedOrder:
        """Return those tests for a search's order; one that tests cuts has not run them."""
        if isinstance(search, TestedOrder):
            return search
        return self.run_tests(rows, flatten(search.at(delta).blocks))


class Searched(NamedTuple):
    """What the search found."""

    rows: SearchRows  # with the cells at a floor or a ceiling redrawn, if that fitted better
    tested: TestedOrder
    strict: TestedOrder  # as if the model held exactly


def find_order(
    rows: SearchRows,
    searcher: Searcher,
    constraints: np.ndarray | None,
    start: list[int] | None = None,
) -> Searched:
    """Search, or take the order ``start``; then allow for bounds, curves and steps."""
    if start is None:
        strict = searcher.tested(rows, searcher.start(rows, constraints))
    else:
        strict = searcher.run_tests(rows, start)
    tested, levels = strict, rows.discreteness
    # Among many variables a second order and its tests would double the time, for little gain.
    may_retry = rows.sample.n_variables <= MANY_VARIABLES and strict.tied.any()

    if may_retry and not rows.sample.is_wide and rows.bounds.any():
        redrawn = rows.unbounded()
        retested = searcher.tested(redrawn, searcher.start(redrawn, constraints))
        if retested.misfit.dependence.sum() < strict.misfit.dependence.sum():  # else they are true
            rows, tested = redrawn, retested

    # Ties that leave most edges outside their blocks are no sign of misfit, however many they are.
    misfits = (
        may_retry
        and tested.misfit.is_widespread
        and share_of_clean_cuts(tested.edges, tested.tied) <= 0.5
    )
    has_steps = (tested.edges | tested.edges.T)[levels.is_discrete].any()
    if misfits or has_steps:
        order = tested.order
        # Where every column has steps and the model holds anyway, they are exact sums of steps.
        if tested.misfit.is_clear or not levels.is_discrete.all():
            order = tolerant_order(rows.subsample, order, levels, constraints, searcher.verbose)
        if has_steps or order != tested.order:
            tested = run_tests_along(
                rows.sample, order, searcher.alpha, rows.row_correlation, levels
            )
    return Searched(rows, tested, strict)
