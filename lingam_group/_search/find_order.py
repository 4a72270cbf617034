"""From prepared rows to a tested order: the strict search, and then its allowances for misfit."""

from typing import NamedTuple

import numpy as np

from .._independence.choice import MeasureParameter, make_measure
from .._numeric.graphs import flatten
from .._order.sparse import MANY_VARIABLES
from .._order.tolerant import tolerant_order
from .._prepare.rows import Rows
from . import Search
from .plans import Plan
from .recursion import Splitter
from .tested_order import TestedOrder, run_tests_along, share_of_clean_cuts


class Searcher(NamedTuple):
    """The parameters of a search."""

    plan: Plan
    measure: MeasureParameter
    n_neighbors: float | None
    alpha: float
    seed: int
    n_jobs: int | None
    verbose: bool

    def start(self, rows: Rows, constraints: np.ndarray | None) -> Search:
        """Order, test and split, as if the model held exactly."""
        measure = make_measure(self.measure, self.n_neighbors, rows.sample.n_rows, self.seed)
        splitter = Splitter(rows.sample, measure, self.n_jobs, self.verbose)
        return self.plan.start(splitter, self.alpha, self.seed, rows.row_correlation, constraints)

    def run_tests(self, rows: Rows, order: list[int]) -> TestedOrder:
        """Run the default test on every pair along an order."""
        return run_tests_along(rows.sample, order, self.alpha, rows.row_correlation)

    def tested(self, rows: Rows, search: Search, delta: float = 0.0) -> TestedOrder:
        """Return those tests for a search's order; one that tests cuts has not run them."""
        if isinstance(search, TestedOrder):
            return search
        return self.run_tests(rows, flatten(search.at(delta).blocks))


class Searched(NamedTuple):
    """What the search found."""

    rows: Rows  # with the cells at a floor or a ceiling redrawn, if that fitted better
    tested: TestedOrder
    strict: TestedOrder  # as if the model held exactly


def find_order(
    rows: Rows, searcher: Searcher, constraints: np.ndarray | None, start: list[int] | None = None
) -> Searched:
    """Search, or take the order ``start``; then allow for bounds, curves and steps."""
    if start is None:
        strict = searcher.tested(rows, searcher.start(rows, constraints))
    else:
        strict = searcher.run_tests(rows, start)
    tested, levels = strict, rows.levels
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
            order = tolerant_order(rows.some, order, levels, constraints, searcher.verbose)
        if has_steps or order != tested.order:
            tested = run_tests_along(
                rows.sample, order, searcher.alpha, rows.row_correlation, levels
            )
    return Searched(rows, tested, strict)
