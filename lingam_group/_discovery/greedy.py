"""The likeliest order when curves, uneven noise and steps are allowed for.

The default method: find an order, test its innovations, merge, and split.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from .._numeric.entropy import entropy, scaled_entropy, smoothing_taps
from .._numeric.graphs import flatten
from .._numeric.marginals import Discreteness
from .._numeric.runtime import kernel, track
from .._numeric.sample import Sample
from .algorithm_1 import Splitter, respects
from .climb import climb, guess_order, likeliest_order, obeying, reorder_within, sparsest_order
from .innovations import regress_along
from .measures import moments
from .pair_test import Measure, PairTests, run_pair_tests
from .sparse_likelihood import MANY_VARIABLES, Noise, SparseLikelihood
from .tested_order import MeasuredOrder, run_edge_tests, run_tests_along

_PAIR_SHARE = 0.3  # of what a pair alone sees; more lets hidden third variables mislead
_MOST_PARTNERS = 12  # for each variable, so that the work does not grow with their square


def joint_entropies(values: np.ndarray, correlation: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return for the [effect, cause] pairs the entropy of the cause plus that of the residual."""
    joint, taps = np.zeros(pairs.shape), smoothing_taps(values.shape[1])
    scratch = np.empty(values.shape[1], np.float32)
    for cause in np.flatnonzero(pairs.any(axis=0)).tolist():
        effects = pairs[:, cause].nonzero()[0]
        slopes = correlation[effects, cause, None].astype(np.float32)
        residuals = values[effects] - slopes * values[cause]
        joint[effects, cause] = [scaled_entropy(row, taps, scratch) for row in residuals]
        joint[effects, cause] += entropy(values[cause], taps)
    return joint


def closest_pairs(sample: Sample, among: np.ndarray) -> np.ndarray:
    """Return the pairs ``among`` those variables of which one is a close partner of the other."""
    strength = np.abs(sample.correlation) * np.outer(among, among)
    np.fill_diagonal(strength, 0)
    is_close = (strength > 0) & (strength >= np.sort(strength)[:, -_MOST_PARTNERS:][:, :1])
    return is_close | is_close.T


def direction_costs(sample: Sample, levels: Discreteness) -> np.ndarray:
    """Return what each [later, earlier] order costs, as the two variables alone see it.

    The whole likelihood will put an effect before a loop that it cannot fit; a pair is not misled.
    """
    size, n_rows = sample.values.shape
    is_continuous = ~levels.is_discrete & (size > 2)  # two variables have no third to misplace
    joint = joint_entropies(
        sample.float32, sample.correlation, closest_pairs(sample, is_continuous)
    )
    return _PAIR_SHARE * n_rows * np.maximum(joint - joint.T, 0)


def without_shared_scale(sample: Sample, order: list[int]) -> Sample:
    """Return each row divided by its likely scale, if most pairs of innovations share one.

    That keeps each linear relation. A shared scale gives flat noise heavy tails, which turns every
    direction around.
    """
    if len(order) < 4:  # with fewer, a few pairs are most of them
        return sample
    sizes = np.abs(sample.combine(regress_along(sample, order).whitening))
    shared = np.cov(sizes / sizes.mean(axis=1, keepdims=True))[np.triu_indices(len(order), 1)]
    # Uneven noise links the sizes of a few pairs, and a shared scale those of all.
    if shared.mean() < 2 * shared.std():
        return sample
    log_lengths = np.log(sizes.mean(axis=0) + 1e-6)
    reliability = min(np.log1p(np.median(shared)) / log_lengths.var(), 1)
    return sample.with_values(sample.values * np.exp(-reliability * log_lengths)) or sample


def tolerant_order(
    sample: Sample,
    start: list[int],
    levels: Discreteness,
    constraints: np.ndarray | None,
    verbose: bool,
) -> list[int]:
    """Return the best order that the flexible likelihood reaches from ``start`` or one rival."""
    if levels.is_discrete.any():  # steps mislead the entropies that chose the start
        rival = sparsest_order(sample, obeying(guess_order(sample), constraints), constraints)
    else:
        sample = without_shared_scale(sample, start)
        rival = obeying(start[::-1], constraints)  # a funnel on flat noise turns every edge
    costs = direction_costs(sample, levels)
    order = min(
        climb(SparseLikelihood(sample, first, Noise.FLEXIBLE, levels, costs), constraints, verbose)
        for first in (obeying(start, constraints), rival)
    ).order
    # The likelihood leaves unrelated variables anywhere. One with no cause in sight is more likely
    # to be a faint cause of the others than their effect.
    has_parents = np.count_nonzero(SparseLikelihood(sample, order, Noise.GAUSSIAN).coef, 1) > 0
    return obeying(sorted(order, key=has_parents.__getitem__), constraints)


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
    tests = run_pair_tests(
        group.values, group.partial_residual_coef @ group.values, row_correlation
    )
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
    tests = _measure_edges(measure, regressions.whitening @ sample.values, regressions.edges)
    return MeasuredOrder(order, regressions, tests, alpha, sample.n_rows)
