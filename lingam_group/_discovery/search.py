"""Choose the search that the parameters ask for, and run it to a tested order.

=============  =======================================  ======================================
Estimator      Parameters                               Search
=============  =======================================  ======================================
GroupLiNGAM    "moments", unless search="exhaustive"    `greedy`, the default
GroupLiNGAM    otherwise                                `algorithm_1`
LGroupLiNGAM   covering="random"                        `algorithm_2`
LGroupLiNGAM   covering="neighbors"                     `algorithm_2`, and `greedy` from there
=============  =======================================  ======================================

Each of these is *strict*: it takes the linear model to hold exactly. `find_order` runs one, and
then allows for floors and ceilings, curves, and variables that take few values.

``constraints`` is a boolean matrix of shape (n_variables, n_variables), or None. Its entry [i, j]
says that j must come before i.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._data.degeneracy import DegenerateDataError
from .._data.parameters import check_choice, check_count, require
from .._numeric.autocorrelation import RowCorrelation
from .._numeric.graphs import flatten
from .._numeric.marginals import Discreteness
from .algorithm_1 import MAX_EXHAUSTIVE_VARIABLES, ExhaustiveSearch, Splitter
from .algorithm_2 import CoveringSearch, draw_covering, relatedness
from .climb import guess_order
from .greedy import greedy_search, tolerant_order
from .measures import MeasureParameter, default_delta, is_moments, make_measure
from .search_rows import SearchRows
from .tested_order import Search, TestedOrder, run_tests_along, share_of_edges_between_blocks

# Choosing a search


class Plan(Protocol):
    """The parameters that only one of the estimators has, and the search that they choose."""

    def check(self, n_variables: int) -> None:
        """Raise an error if those parameters are invalid for so many variables."""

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
class WholeTablePlan:
    """The plan of `GroupLiNGAM`, which searches all variables at once."""

    measure: MeasureParameter
    search: str

    @property
    def _is_greedy(self) -> bool:
        """Whether the greedy search is both allowed and able to use the measure."""
        return self.search != "exhaustive" and is_moments(self.measure)

    def check(self, n_variables: int) -> None:
        """Check that the search can use the measure on so many variables."""
        check_choice("search", self.search, ("auto", "greedy", "exhaustive"))
        if self.search == "greedy" and not is_moments(self.measure):
            raise ValueError(
                f"search='greedy' cannot use measure={self.measure!r}, as it tests all pairs at "
                "once. Pass measure='moments', or search='exhaustive'."
            )
        if not self._is_greedy and n_variables > MAX_EXHAUSTIVE_VARIABLES:
            raise ValueError(
                f"The exhaustive search, which measure={self.measure!r} with "
                f"search={self.search!r} selects, tries every subset and is limited to "
                f"{MAX_EXHAUSTIVE_VARIABLES} variables; X has {n_variables}. Pass "
                "measure='moments' with search='greedy', or use LGroupLiNGAM, which takes any "
                "measure."
            )

    def check_rows(self, n_variables: int, n_rows: int) -> None:
        """Require rows enough to regress each variable on all the others."""
        min_rows = n_variables + 2
        if n_rows < min_rows:
            raise DegenerateDataError(
                f"X has too few rows (n_samples = {n_rows}), where {n_variables} columns need at "
                f"least {min_rows}. Use LGroupLiNGAM, which runs with more variables than "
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
        """Return the greedy search or the exhaustive one. Neither draws on ``seed``."""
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
class CoveringPlan:
    """The plan of `LGroupLiNGAM`, which searches a covering of small subsets."""

    measure: MeasureParameter
    subset_size: int
    n_subsets: int | None
    covering: str

    def check(self, n_variables: int) -> None:
        """Check that the subsets can be searched, and can hold every variable."""
        subset_size = self.subset_size
        check_choice("covering", self.covering, ("neighbors", "random"))
        check_count("subset_size", subset_size, least=2)
        require(
            subset_size <= MAX_EXHAUSTIVE_VARIABLES,
            "subset_size",
            subset_size,
            f"at most {MAX_EXHAUSTIVE_VARIABLES}, as each subset is searched exhaustively",
        )
        if self.n_subsets is None:
            return
        check_count("n_subsets", self.n_subsets)
        min_subsets = math.ceil(n_variables / subset_size)
        require(
            self.n_subsets >= min_subsets,
            "n_subsets",
            self.n_subsets,
            f"at least {min_subsets}, so that subsets of {subset_size} cover {n_variables} "
            "variables",
        )

    def check_rows(self, n_variables: int, n_rows: int) -> None:
        """Require rows enough to regress each variable of a subset on the others."""
        min_rows = min(n_variables, self.subset_size) + 2
        if n_rows < min_rows:
            raise DegenerateDataError(
                f"X has too few rows (n_samples = {n_rows}), where LGroupLiNGAM needs at least "
                f"{min_rows} for subset_size={self.subset_size}. Add rows, or lower subset_size."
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
        sample = splitter.sample
        n_variables = sample.n_variables
        is_random = self.covering == "random"
        if n_variables <= self.subset_size and (is_random or not is_moments(self.measure)):
            return ExhaustiveSearch(splitter, alpha, constraints)  # one subset omits nothing

        n_subsets = self.n_subsets or self._default_n_subsets(n_variables)
        affinity = None if is_random else relatedness(sample)
        rng = np.random.default_rng(seed)
        subsets = draw_covering(n_variables, self.subset_size, n_subsets, rng, affinity)
        covering = CoveringSearch(splitter, subsets, alpha, constraints)
        if is_random:
            return covering
        # One start for every delta, so that a path of block orders shares it.
        order = flatten(covering.at(default_delta(self.measure)).blocks)
        return greedy_search(
            sample, order, alpha, constraints, splitter.verbose, splitter.measure, row_correlation
        )

    def _default_n_subsets(self, n_variables: int) -> int:
        """Return one random subset per variable, or neighbourhoods enough to hold each twice."""
        if self.covering == "random":
            return n_variables
        return math.ceil(2 * n_variables / self.subset_size)


# Running it


class Searcher(NamedTuple):
    """The parameters of a search, which can be run on any rows."""

    plan: Plan
    measure: MeasureParameter
    n_neighbors: float | None
    alpha: float
    seed: int
    n_jobs: int | None
    verbose: bool

    def start(self, rows: SearchRows, constraints: np.ndarray | None) -> Search:
        """Return the plan's strict search on these rows."""
        measure = make_measure(self.measure, self.n_neighbors, rows.sample.n_rows, self.seed)
        splitter = Splitter(rows.sample, measure, self.n_jobs, self.verbose)
        return self.plan.start(splitter, self.alpha, self.seed, rows.row_correlation, constraints)

    def run_tests(self, rows: SearchRows, order: list[int]) -> TestedOrder:
        """Run the default tests on every pair along an order."""
        return run_tests_along(rows.sample, order, self.alpha, rows.row_correlation)

    def ensure_tested(self, rows: SearchRows, search: Search, delta: float = 0.0) -> TestedOrder:
        """Return those tests for a search's order at ``delta``, and run them unless it has."""
        if isinstance(search, TestedOrder):
            return search
        return self.run_tests(rows, flatten(search.at(delta).blocks))


class SearchResult(NamedTuple):
    """What `find_order` found."""

    rows: SearchRows  # with the cells at a floor or a ceiling redrawn, if that fitted better
    tested: TestedOrder  # after all allowances
    strict: TestedOrder  # as if the model held exactly


def find_order(
    rows: SearchRows,
    searcher: Searcher,
    constraints: np.ndarray | None,
    start: list[int] | None = None,
) -> SearchResult:
    """Run the strict search, or take the order ``start``, and then allow for misfit.

    1. If a pair fails and some cells lie at a floor or a ceiling, redraw those from beyond it and
       search again. The result is kept if its edges show less dependence.
    2. If most edges fail, or an edge joins a variable of few values, seek the order again with a
       likelihood that tolerates curves, uneven noise and steps, and test that order.
    """
    if start is None:
        strict = searcher.ensure_tested(rows, searcher.start(rows, constraints))
    else:
        strict = searcher.run_tests(rows, start)
    tested = strict
    discreteness = rows.discreteness
    may_retry = strict.tied.any()

    if may_retry and not rows.sample.is_wide and rows.bounds.any():
        redrawn = rows.with_censored_redrawn()
        retested = searcher.ensure_tested(redrawn, searcher.start(redrawn, constraints))
        # If they fit no better, the cells at the bound are true values and were not censored.
        if retested.misfit.dependence.sum() < strict.misfit.dependence.sum():
            rows = redrawn
            tested = retested

    has_misfit = may_retry and _ties_suggest_misfit(tested)
    has_discrete_edge = _has_discrete_edge(tested, discreteness)
    if has_misfit or has_discrete_edge:
        order = tested.order
        # Where every column has steps and the model holds anyway, they are exact sums of steps.
        if tested.misfit.is_clear or not discreteness.is_discrete.all():
            order = tolerant_order(
                rows.subsample, order, discreteness, constraints, searcher.verbose
            )
        if has_discrete_edge or order != tested.order:
            tested = run_tests_along(
                rows.sample, order, searcher.alpha, rows.row_correlation, discreteness
            )
    return SearchResult(rows, tested, strict)


def _ties_suggest_misfit(tested: TestedOrder) -> bool:
    """Return whether the typical edge fails, and the ties put half the edges inside blocks.

    Ties that leave most edges between blocks are no sign of misfit, however many they are.
    """
    return (
        tested.misfit.is_widespread
        and share_of_edges_between_blocks(tested.edges, tested.tied) <= 0.5
    )


def _has_discrete_edge(tested: TestedOrder, discreteness: Discreteness) -> bool:
    """Return whether an edge leads to or from a variable that takes few values."""
    adjacent = tested.edges | tested.edges.T
    return bool(adjacent[discreteness.is_discrete].any())
