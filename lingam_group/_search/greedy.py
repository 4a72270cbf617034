"""The default method: find an order, test its innovations, merge, and split."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._independence import Measure
from .._independence.moments import moments
from .._independence.pairs import PairTests, run_pair_tests
from .._numeric.graphs import flatten
from .._numeric.jit import kernel
from .._numeric.runtime import track
from .._numeric.sample import Sample
from .._numeric.serial import INDEPENDENT, RowCorrelation
from .._order.climb import likeliest_order, reorder_within
from .._order.regressions import regress_along
from .._order.sparse import MANY_VARIABLES
from .recursion import Splitter, respects
from .tested_order import MeasuredOrder, run_edge_tests, run_tests_along

_MOST_ROUNDS = 3
_N_CANDIDATES = 12
_HOPELESS = 12.0  # a cut that fails the table by this much is not worth a direct test
# A split only proposes a better order; the pair tests on that order decide the blocks.
_SPLIT_LEVEL = 0.01
_ROWS_TO_SPLIT = 100_000


@kernel
def _grow_sets(table: np.ndarray, members: np.ndarray, scores: np.ndarray) -> None:
    """Grow a set from every variable, always along its strongest link to the outside."""
    size = len(table)
    pull = np.empty(size)
    for seed in range(size):
        members[seed, 0] = seed
        for other in range(size):
            pull[other] = 0
        for count in range(1, size):
            newest = strongest = members[seed, count - 1]
            pull[newest] = -1
            for other in range(size):
                if pull[other] >= 0:
                    pull[other] = max(pull[other], table[other, newest])
                    strongest = other if pull[other] > pull[strongest] else strongest
            members[seed, count] = strongest
            scores[seed, count - 1] = pull[strongest] - math.log(count * (size - count))


def likely_cuts(
    variables: list[int],
    group: Sample,
    constraints: np.ndarray | None = None,
    row_correlation: RowCorrelation = INDEPENDENT,
) -> list[list[int]]:
    """Return the few sets most likely to be exogenous, without listing all subsets.

    With u = inv(covariance) x, the residuals on a set span the same space as u outside the set.
    So one table of tests of x against u scores every cut by its most dependent pair.
    """
    size = group.n_variables
    if size < 3:  # the order search will compare both orders of a pair
        return []
    tests = run_pair_tests(group.values, group.dual_weights @ group.values, row_correlation)
    members, scores = np.empty((size, size), int), np.empty((size, size - 1))
    _grow_sets(tests.neg_log_p, members, scores)
    cuts: list[list[int]] = []
    for index in scores.argsort(axis=None, kind="stable").tolist():
        seed, last = divmod(index, size - 1)
        if scores[seed, last] > _HOPELESS or len(cuts) == _N_CANDIDATES:
            break
        cut = sorted(members[seed, : last + 1].tolist())
        if cut not in cuts and respects(variables, cut, constraints):
            cuts.append(cut)
    return cuts


def _measure_edges(measure: Measure, innovations: np.ndarray, edges: np.ndarray) -> PairTests:
    """Apply a measure that takes one pair at a time, to the pairs that an edge joins."""
    tests = PairTests(np.zeros(edges.shape), np.zeros(edges.shape))
    for b, a in np.argwhere(edges):
        tests.neg_log_p[b, a], tests.dependence[b, a] = measure(innovations[[a]], innovations[[b]])
    return tests


def greedy_search(
    sample: Sample,
    start: list[int],
    alpha: float,
    constraints: np.ndarray | None,
    verbose: bool,
    measure: Measure = moments,
    row_correlation: RowCorrelation = INDEPENDENT,
) -> MeasuredOrder:
    """Search from the order ``start``; ``measure`` judges the pairs of the final order.

    The tests allow for the ``row_correlation``.
    """
    order = likeliest_order(sample, start, constraints, verbose)
    # Among many variables the edges alone propose the splits, and all pairs are tested once.
    is_rationed = (
        sample.n_variables > MANY_VARIABLES
        and not sample.is_wide
        and not row_correlation.is_present
    )
    propose: Callable[..., MeasuredOrder] = partial(
        run_tests_along, row_correlation=row_correlation
    )
    if is_rationed:
        propose = run_edge_tests
    tested = propose(sample, order, alpha)
    splitter = Splitter(
        sample.thinned(_ROWS_TO_SPLIT), moments, n_jobs=1, row_correlation=row_correlation
    )
    likely = partial(likely_cuts, constraints=constraints, row_correlation=row_correlation)
    tried: set[frozenset[int]] = set()
    # Splitting regresses out all earlier blocks, which takes more rows than wide data have.
    n_rounds = 0 if sample.is_wide else _MOST_ROUNDS
    for _ in range(n_rounds):
        blocks = tested.blocks(tested.tied)
        parts: list[list[int]] = []
        for block in track(blocks, "splitting blocks", verbose):
            is_hopeless = (
                is_rationed and len(block) > MANY_VARIABLES and tested.misfit.is_widespread
            )
            if len(block) < 3 or frozenset(block) in tried or is_hopeless:
                parts.append(block)
            else:
                earlier = flatten(parts)
                if is_rationed:
                    earlier = np.compress(
                        tested.edges[np.ix_(block, earlier)].any(axis=0), earlier
                    ).tolist()
                parts += splitter.split(block, likely, _SPLIT_LEVEL, 0, earlier).blocks
        if len(parts) == len(blocks):
            break
        tried.update(map(frozenset, blocks + parts))
        order = flatten(reorder_within(sample, parts, constraints))
        tested = propose(sample, order, alpha)
    if measure is moments:
        return run_tests_along(sample, order, alpha) if is_rationed else tested
    regressions = regress_along(sample, order)
    tests = _measure_edges(measure, regressions.weights @ sample.values, regressions.edges)
    return MeasuredOrder(order, regressions, tests, alpha, sample.n_rows)
