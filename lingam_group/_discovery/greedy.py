"""The default search for an order, in polynomial time, and its variant for a model that misfits.

`greedy_search` works in rounds:

1. Find the likeliest order, by the hill climbs of the module ``climb``.
2. Test its *innovations*, each variable's residual on all earlier ones, in pairs. A pair that
   fails is a *tie*: a hidden cause or feedback seems to join it. With edges running one way and
   ties both ways, the cycles of the graph are the *blocks*.
3. A block may be too large only because the order was wrong. So give its likeliest cuts the test
   of Kawahara et al. (2010): a set can come first exactly when it is independent of the residuals
   of the other variables on it.
4. If a block came apart, make the parts the new order, and go back to step 2.

`tolerant_order` climbs again with a likelihood that allows for curved effects, uneven noise and
discrete columns. It is for tables on which the tests of step 2 show that the linear model fails.

There are p variables and n rows, and H is the entropy in nats. Matrices of pairs have the shape
(p, p), and the later variable, or the effect, gives the row. That holds for ``constraints`` too.
"""

import math
from functools import partial

import numpy as np

from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from .._numeric.entropy import entropy, smoothing_taps, unstandardised_entropy
from .._numeric.graphs import comes_after, flatten
from .._numeric.marginals import Discreteness
from .._numeric.runtime import allocating_kernel, with_progress_bar
from .._numeric.sample import Sample
from .._numeric.small_arrays import median
from .algorithm_1 import Splitter, respects_constraints
from .climb import (
    climb,
    guess_order,
    likeliest_order,
    nearest_allowed_order,
    reorder_within_blocks,
    sparsest_order,
)
from .innovations import regress_along
from .measures import moments
from .pair_test import Measure, PairTests, run_pair_tests
from .sparse_likelihood import MANY_VARIABLES, Noise, SparseLikelihood
from .tested_order import MeasuredOrder, run_edge_tests, run_tests_along

# The rounds in which blocks are split and the order is tested again.
_MAX_ROUNDS = 3
# The smallest block that is worth cutting. The order search compares both orders of a pair anyway.
_MIN_BLOCK_TO_SPLIT = 3
# The cuts of one block that get the direct test.
_MAX_CUTS = 12
# The score, as minus a log p-value, beyond which a cut is not worth the direct test.
_MAX_CUT_SCORE = 12.0
# The level of the direct test. A split only proposes a better order, and the pair tests on that
# order decide the blocks.
_SPLIT_LEVEL = 0.01
# The rows that suffice to propose splits.
_SPLIT_SUBSAMPLE_ROWS = 100_000

# The weight of what a pair alone says of its direction. More lets hidden third variables mislead.
_PAIR_WEIGHT = 0.3
# The partners that each variable picks, so that the work does not grow with the square of p.
_MAX_PARTNERS = 12
# The variables needed to tell a shared scale from uneven noise. With fewer, a few pairs are most.
_MIN_VARIABLES_FOR_SHARED_SCALE = 4


def greedy_search(
    sample: Sample,
    start: list[int],
    alpha: float,
    constraints: np.ndarray | None,
    verbose: bool,
    measure: Measure = moments,
    row_correlation: RowCorrelation = INDEPENDENT,
) -> MeasuredOrder:
    """Find an order, and test the pairs of its innovations.

    Parameters
    ----------
    sample : Sample
        The standardised data.
    start : list of int
        The order that the first climb starts from.
    alpha : float
        The level of the pair tests, for all pairs together.
    constraints : bool ndarray of shape (p, p), or None
        The [later, earlier] pairs that the order must obey.
    verbose : bool
        Whether to show progress bars.
    measure : Measure
        What judges the pairs of the final order. The rounds before always use the default test.
    row_correlation : RowCorrelation
        The dependence between rows that the default test allows for.
    """
    # Among many variables the edges alone propose the splits, and all pairs are tested only once.
    edges_only = (
        sample.n_variables > MANY_VARIABLES
        and not sample.is_wide
        and not row_correlation.is_present
    )

    def run_tests(order: list[int]) -> MeasuredOrder:
        if edges_only:
            return run_edge_tests(sample, order, alpha)
        return run_tests_along(sample, order, alpha, row_correlation)

    order = likeliest_order(sample, start, constraints, verbose)
    tested = run_tests(order)

    subsample = sample.subsample(_SPLIT_SUBSAMPLE_ROWS)
    splitter = Splitter(subsample, moments, n_jobs=1, row_correlation=row_correlation)
    tried: set[frozenset[int]] = set()
    # Splitting regresses out all earlier blocks, which takes more rows than wide data have.
    n_rounds = 0 if sample.is_wide else _MAX_ROUNDS
    for _ in range(n_rounds):
        blocks = tested.blocks(tested.tied)
        parts = _split_blocks(blocks, tested, splitter, tried, constraints, edges_only, verbose)
        if len(parts) == len(blocks):
            break
        tried.update(frozenset(block) for block in blocks + parts)
        order = flatten(reorder_within_blocks(sample, parts, constraints))
        tested = run_tests(order)

    if measure is not moments:
        return _measure_edges(sample, order, alpha, measure)
    if edges_only:
        return run_tests_along(sample, order, alpha)
    return tested


def _split_blocks(
    blocks: list[list[int]],
    tested: MeasuredOrder,
    splitter: Splitter,
    tried: set[frozenset[int]],
    constraints: np.ndarray | None,
    edges_only: bool,
    verbose: bool,
) -> list[list[int]]:
    """Split each of the ``blocks`` of a ``tested`` order as far as its cuts pass; return the parts.

    A block is cut after the earlier blocks are regressed out of it. Those that were ``tried`` in an
    earlier round stay whole. ``edges_only`` saves work among many variables: only the block's
    parents are regressed out, and under widespread misfit a very large block stays whole.
    """
    candidates = partial(
        _likely_cuts, constraints=constraints, row_correlation=splitter.row_correlation
    )
    parts: list[list[int]] = []
    for block in with_progress_bar(blocks, "splitting blocks", verbose):
        is_hopeless = edges_only and len(block) > MANY_VARIABLES and tested.misfit.is_widespread
        if len(block) < _MIN_BLOCK_TO_SPLIT or frozenset(block) in tried or is_hopeless:
            parts.append(block)
            continue
        controls = flatten(parts)
        if edges_only:
            is_parent = tested.edges[np.ix_(block, controls)].any(axis=0)
            controls = np.compress(is_parent, controls).tolist()
        delta = 0  # the strict test, which tolerates no dependence
        parts += splitter.split(block, candidates, _SPLIT_LEVEL, delta, controls).blocks
    return parts


def _likely_cuts(
    variables: list[int],
    block: Sample,
    constraints: np.ndarray | None,
    row_correlation: RowCorrelation,
) -> list[list[int]]:
    """Return the few subsets of a block that are most likely to be exogenous, the likeliest first.

    With u = inv(covariance) x, the residuals on a set S span the same space as the u outside S. So
    one table of tests, of each x against each u, scores every cut by its most dependent pair, and
    the subsets need not all be listed.

    ``block`` holds the data of ``variables``, and each subset is given as indices into that list.
    """
    n_variables = block.n_variables
    if n_variables < _MIN_BLOCK_TO_SPLIT:
        return []
    partial_residuals = block.partial_residual_coef @ block.values  # u, scaled to variance 1
    tests = run_pair_tests(block.values, partial_residuals, row_correlation)
    members = np.empty((n_variables, n_variables), int)
    scores = np.empty((n_variables, n_variables - 1))
    _grow_sets(tests.neg_log_p, members, scores)

    cuts: list[list[int]] = []
    for flat_index in scores.argsort(axis=None, kind="stable").tolist():
        seed, last = divmod(flat_index, n_variables - 1)
        if scores[seed, last] > _MAX_CUT_SCORE or len(cuts) == _MAX_CUTS:
            break
        cut = sorted(members[seed, : last + 1].tolist())
        if cut not in cuts and respects_constraints(variables, cut, constraints):
            cuts.append(cut)
    return cuts


@allocating_kernel
def _grow_sets(neg_log_p: np.ndarray, members: np.ndarray, scores: np.ndarray) -> None:
    """Grow a set from every variable, always adding the outsider that depends on it most.

    Parameters
    ----------
    neg_log_p : ndarray of shape (k, k)
        Minus the log p-value of each [outsider, member] pair, which is never negative.
    members : int ndarray of shape (k, k)
        Output. ``members[seed]`` lists the variables as they join the set that starts at ``seed``.
    scores : ndarray of shape (k, k - 1)
        Output. ``scores[seed, m - 1]`` scores the set of the first m of those by a Bonferroni
        bound: the largest ``neg_log_p`` of a pair across the cut, less log(m · (k - m)).
    """
    n_variables = len(neg_log_p)
    links = np.empty(n_variables)  # each outsider's largest neg_log_p with a member; -1 if inside
    for seed in range(n_variables):
        members[seed, 0] = seed
        for other in range(n_variables):
            links[other] = 0
        for n_members in range(1, n_variables):
            newest = members[seed, n_members - 1]
            links[newest] = -1
            strongest = newest  # any outsider will beat it
            for other in range(n_variables):
                if links[other] >= 0:
                    links[other] = max(links[other], neg_log_p[other, newest])
                    if links[other] > links[strongest]:
                        strongest = other
            members[seed, n_members] = strongest
            n_pairs = n_members * (n_variables - n_members)
            scores[seed, n_members - 1] = links[strongest] - math.log(n_pairs)


def _measure_edges(
    sample: Sample, order: list[int], alpha: float, measure: Measure
) -> MeasuredOrder:
    """Apply a measure that takes one pair at a time to the innovations that an edge joins."""
    regressions = regress_along(sample, order)
    innovations = regressions.whitening @ sample.values
    neg_log_p = np.zeros(regressions.edges.shape)
    dependence = np.zeros(regressions.edges.shape)
    for later, earlier in np.argwhere(regressions.edges):
        pair = (later, earlier)
        neg_log_p[pair], dependence[pair] = measure(innovations[[earlier]], innovations[[later]])
    tests = PairTests(neg_log_p, dependence)
    return MeasuredOrder(order, regressions, tests, alpha, sample.n_rows)


def tolerant_order(
    sample: Sample,
    start: list[int],
    discreteness: Discreteness,
    constraints: np.ndarray | None,
    verbose: bool,
) -> list[int]:
    """Return the likeliest order when curves, uneven noise and discrete columns are allowed for.

    The flexible likelihood is climbed from ``start``, and from one rival order that does not share
    the likely error of ``start``. The better result is kept.
    """
    if discreteness.is_discrete.any():
        # Discrete columns mislead the entropies that chose the start, but not sparsity.
        guess = nearest_allowed_order(guess_order(sample), constraints)
        rival = sparsest_order(sample, guess, constraints)
    else:
        sample = without_shared_scale(sample, start)
        # Flat noise whose variance grows with the cause turns every edge around.
        rival = nearest_allowed_order(start[::-1], constraints)

    pair_costs = _direction_costs(sample, discreteness)

    def flexible_likelihood(order: list[int]) -> SparseLikelihood:
        return SparseLikelihood(sample, order, Noise.FLEXIBLE, discreteness, pair_costs)

    start = nearest_allowed_order(start, constraints)
    from_start = climb(flexible_likelihood(start), constraints, verbose)
    from_rival = climb(flexible_likelihood(rival), constraints, verbose)
    order = min(from_start, from_rival).order

    # The likelihood leaves unrelated variables anywhere. One with no cause in sight is more likely
    # to be a faint cause of the others than their effect.
    coef = SparseLikelihood(sample, order, Noise.GAUSSIAN).coef
    has_parents = np.count_nonzero(coef, axis=1) > 0
    roots_first = sorted(order, key=lambda variable: has_parents[variable])
    return nearest_allowed_order(roots_first, constraints)


def without_shared_scale(sample: Sample, order: list[int]) -> Sample:
    """Divide each row by its likely scale, if most pairs of the innovations of ``order`` share one.

    A *shared scale* is a factor s, one for each row, that multiplies all its disturbances. It gives
    flat noise heavy tails, which turns every direction around. Dividing a row by a number keeps
    each linear relation.

    With c the median covariance of two absolute innovations of mean 1, a log-normal s has
    var(log s) = log(1 + c). A row's mean absolute innovation m measures its s with error, so the
    row is divided by m ** r, where r = min(var(log s) / var(log m), 1) is the reliability of log m.
    """
    n_variables = len(order)
    if n_variables < _MIN_VARIABLES_FOR_SHARED_SCALE:
        return sample
    magnitudes = np.abs(sample.combine(regress_along(sample, order).whitening))
    deviations = magnitudes / magnitudes.mean(axis=1, keepdims=True, dtype=float) - 1
    covariance = deviations @ deviations.T / (sample.n_rows - 1)
    pair_covariances = covariance[comes_after(order)]
    # Uneven noise links the magnitudes of a few pairs, and a shared scale those of all.
    if pair_covariances.mean() < 2 * pair_covariances.std():
        return sample
    log_row_magnitudes = np.log(magnitudes.mean(axis=0) + 1e-6)
    log_scale_variance = np.log1p(median(pair_covariances))
    reliability = min(log_scale_variance / log_row_magnitudes.var(), 1)
    rescaled = sample.values * np.exp(-reliability * log_row_magnitudes)
    return sample.with_values(rescaled) or sample


def _direction_costs(sample: Sample, discreteness: Discreteness) -> np.ndarray:
    """Return what each [later, earlier] order of a pair costs, as the two variables alone see it.

    For close pairs of continuous variables, the less likely direction costs a share of the pair's
    log-likelihood ratio. All else costs 0. The likelihood of all variables will put an effect
    before a loop that it cannot fit, whereas a pair is not misled. The shape is (p, p).
    """
    has_third_variable = sample.n_variables > 2  # or else there is none to misplace
    pairs = closest_pairs(sample, ~discreteness.is_discrete & has_third_variable)
    entropies = joint_entropies(sample.float32, sample.correlation, pairs)
    return _PAIR_WEIGHT * sample.n_rows * np.maximum(entropies - entropies.T, 0)


def closest_pairs(sample: Sample, is_eligible: np.ndarray) -> np.ndarray:
    """Mark the pairs in which either variable is one of those most correlated with the other.

    Only variables that are marked in ``is_eligible``, of shape (p,), are paired. Returns a
    symmetric boolean matrix of shape (p, p).
    """
    strength = np.abs(sample.correlation) * np.outer(is_eligible, is_eligible)
    np.fill_diagonal(strength, 0)
    strongest = np.sort(strength)[:, -_MAX_PARTNERS:]
    threshold = strongest[:, :1]
    is_partner = (strength > 0) & (strength >= threshold)
    return is_partner | is_partner.T


def joint_entropies(values: np.ndarray, correlation: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return H(cause) + H(effect - r · cause) for some pairs, where r is their correlation.

    This is minus the log-likelihood, for each row, of the model of two variables cause → effect.

    Parameters
    ----------
    values : float32 ndarray of shape (p, n)
        The standardised variables.
    correlation : ndarray of shape (p, p)
        Their correlations.
    pairs : bool ndarray of shape (p, p)
        The [effect, cause] pairs that are wanted.

    Returns
    -------
    ndarray of shape (p, p)
        The sum for each of those pairs, and 0 elsewhere.
    """
    entropies = np.zeros(pairs.shape)
    _fill_joint_entropies(values, correlation, pairs, smoothing_taps(values.shape[1]), entropies)
    return entropies


@allocating_kernel
def _fill_joint_entropies(
    values: np.ndarray,
    correlation: np.ndarray,
    pairs: np.ndarray,
    taps: np.ndarray,
    entropies: np.ndarray,
) -> None:
    """Write `joint_entropies` to ``entropies``, which starts as zeros."""
    n_variables, n_rows = values.shape
    residual = np.empty(n_rows, np.float32)
    scratch = np.empty(n_rows, np.float32)
    for cause in range(n_variables):
        cause_entropy = entropy(values[cause], taps)
        for effect in range(n_variables):
            if pairs[effect, cause]:
                slope = np.float32(correlation[effect, cause])
                for i in range(n_rows):
                    residual[i] = values[effect, i] - slope * values[cause, i]
                noise_entropy = unstandardised_entropy(residual, taps, scratch)
                entropies[effect, cause] = cause_entropy + noise_entropy
