"""Which search to run: one on all variables at once, or one on a covering of subsets."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._independence.choice import MeasureParameter, default_delta, is_moments
from .._input.parameters import check_choice, check_count, require
from .._input.validation import DegenerateDataError
from .._numeric.graphs import flatten
from .._numeric.serial import RowCorrelation
from .._order.climb import guess_order
from . import Search
from .covering import CoveringSearch, draw_covering, relatedness
from .exhaustive import MOST_VARIABLES, ExhaustiveSearch
from .greedy import greedy_search
from .recursion import Splitter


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
