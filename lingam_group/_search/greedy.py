"""The default method: find an order, test its innovations, merge, and split."""

import math
from functools import partial

import numpy as np

from .._measures import Measure
from .._measures.moments import moments
from .._measures.pairs import PairTests, run_listed_tests, run_pair_tests
from .._numeric.graphs import flatten
from .._numeric.jit import kernel
from .._numeric.runtime import track
from .._numeric.sample import Sample
from .._numeric.serial import INDEPENDENT, RowCorrelation
from .._order.climb import likeliest_order, reorder_within
from .._order.regressions import regress_along
from .._order.sparse import MANY_VARIABLES
from .merge import Linkage, link, link_edges
from .recursion import Splitter, respects

_MOST_ROUNDS = 3
_N_CANDIDATES = 12
_HOPELESS_SURPRISE = 12.0  # a cut that fails the table by this much is not worth a direct test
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
                    pull[other] = max(pull[other], table[newest, other])
                    strongest = other if pull[other] > pull[strongest] else strongest
            members[seed, count] = strongest
            scores[seed, count - 1] = pull[strongest] - math.log(count * (size - count))


def likely_cuts(
    variables: list[int],
    group: Sample,
    precedes: np.ndarray | None = None,
    row_correlation: RowCorrelation = INDEPENDENT,
) -> list[list[int]]:
    """Return the few sets most likely to be exogenous, without listing all subsets.

    With u = inv(covariance) x, the residuals on a set span the same space as u outside the set.
    So one table of tests of x against u scores every cut by its most dependent pair.
    """
    size = group.n_variables
    if size < 3:  # the order search will compare both orders of a pair
        return []
    table = run_pair_tests(
        group.values, group.dual_weights @ group.values, row_correlation
    ).surprise
    members, scores = np.empty((size, size), int), np.empty((size, size - 1))
    _grow_sets(table, members, scores)
    cuts: list[list[int]] = []
    for index in scores.argsort(axis=None, kind="stable").tolist():
        seed, last = divmod(index, size - 1)
        if scores[seed, last] > _HOPELESS_SURPRISE or len(cuts) == _N_CANDIDATES:
            break
        cut = sorted(members[seed, : last + 1].tolist())
        if cut not in cuts and respects(variables, cut, precedes):
            cuts.append(cut)
    return cuts


def _turned_edges(
    sample: Sample,
    blocks: list[list[int]],
    pairs: list[list[int]],
    precedes: np.ndarray | None,
    row_correlation: RowCorrelation,
) -> list[list[int]]:
    """Return those blocks of two that pass the test the other way round, from one test of all."""
    pairs = [pair for pair in pairs if respects(pair, [1], precedes)]
    if not pairs:
        return []
    order = flatten([block[::-1] for block in blocks])
    weights = sample.whitening(order)[[order.index(v) for pair in pairs for v in pair[::-1]]]
    listed = np.arange(len(weights)).reshape(-1, 2)
    tests = run_listed_tests(
        sample.combine(weights), listed, row_correlation, np.zeros(len(weights), int)
    )
    passes = tests.surprise <= -math.log(_SPLIT_LEVEL)
    return [pair for pair, is_edge in zip(pairs, passes, strict=True) if is_edge]


def _measure_edges(measure: Measure, innovations: np.ndarray, edges: np.ndarray) -> PairTests:
    """Apply a measure that takes one pair at a time, to the pairs that an edge joins."""
    tests = PairTests(np.zeros(edges.shape), np.zeros(edges.shape))
    for a, b in np.argwhere(edges):
        tests.surprise[a, b], tests.dependence[a, b] = measure(innovations[[a]], innovations[[b]])
    return tests


def greedy_search(
    sample: Sample,
    start: list[int],
    alpha: float,
    precedes: np.ndarray | None,
    verbose: bool,
    measure: Measure = moments,
    row_correlation: RowCorrelation = INDEPENDENT,
) -> Linkage:
    """Search from the order ``start``; ``measure`` judges the pairs of the final order.

    The tests allow for the ``row_correlation``.
    """
    order = likeliest_order(sample, start, precedes, verbose)
    # Among many variables the edges alone propose the splits, and all pairs are tested once.
    is_rationed = (
        sample.n_variables > MANY_VARIABLES
        and not sample.is_wide
        and not row_correlation.is_present
    )
    propose = link_edges if is_rationed else partial(link, row_correlation=row_correlation)
    linkage = propose(sample, order, alpha)
    splitter = Splitter(
        sample.thinned(_ROWS_TO_SPLIT), moments, n_jobs=1, row_correlation=row_correlation
    )
    likely = partial(likely_cuts, precedes=precedes, row_correlation=row_correlation)
    tried: set[frozenset[int]] = set()
    # Splitting regresses out all earlier blocks, which takes more rows than wide data have.
    for _ in range(0 if sample.is_wide else _MOST_ROUNDS):
        blocks = linkage.blocks(linkage.tied)
        pairs = [block for block in blocks if len(block) == 2 and frozenset(block) not in tried]
        turned = _turned_edges(splitter.sample, blocks, pairs, precedes, row_correlation)
        parts: list[list[int]] = []
        for block in track(blocks, "splitting blocks", verbose):
            is_hopeless = (
                is_rationed and len(block) > MANY_VARIABLES and linkage.misfit.is_widespread
            )
            if block in turned:
                parts += [block[1:], block[:1]]
            elif len(block) < 3 or frozenset(block) in tried or is_hopeless:
                parts.append(block)
            else:
                earlier = flatten(parts)
                if is_rationed:
                    earlier = np.compress(
                        linkage.edges[np.ix_(earlier, block)].any(axis=1), earlier
                    ).tolist()
                parts += splitter.split(block, likely, _SPLIT_LEVEL, 0, earlier).blocks
        if len(parts) == len(blocks):
            break
        tried.update(map(frozenset, blocks + parts))
        order = flatten(reorder_within(sample, parts, precedes))
        linkage = propose(sample, order, alpha)
    if measure is moments:
        return link(sample, order, alpha) if is_rationed else linkage
    regressions = regress_along(sample, order)
    tests = _measure_edges(measure, regressions.weights @ sample.values, regressions.edges)
    return Linkage(order, regressions, tests, alpha, sample.n_rows)
