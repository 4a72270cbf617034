"""Tests of independence for many pairs of variables at once, and the misfit that they show.

The variables are usually *innovations*: along an order, each variable's standardised residual on
all the earlier ones. If the order is right and the model is a DAG, they are independent.

For each pair, `features` gives 24 z-scores z_ij: of the product of the earlier variable's feature
of degree i + 1 and the later one's of degree j + 1, less the plain correlation. Under independence
they are close to independent standard normals. Two tests weigh their squares:

- The *omnibus test* uses Σ w_ij z_ij², with more weight on low degrees.
- The *aimed test* looks for a hidden cause. Given the earlier innovation, that shifts the later
  one and widens it. Each of these moves the later one's five features along one direction, which
  its own distribution gives. So most of the evidence lies in two or three sums of the z-scores.

Both statistics are weighted sums of chi-square variables. Their p-values are held as
``neg_log_p`` = -log p, which cannot underflow. The size of the effect, for n rows, is

    dependence = max(Σ z_ij² - 24, 1) / 2n.

It is in nats, and close to the mutual information while that is small.

Data are held as (n_variables, n_rows). A list of pairs has the shape (n_pairs, 2), with the earlier
variable first. A matrix of results is indexed [later, earlier], like an adjacency matrix.

References
----------
Lugannani and Rice (1980). Saddle point approximation for the distribution of the sum of
independent random variables. Advances in Applied Probability 12.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from .._numeric.runtime import inner_kernel, kernel
from .._numeric.small_arrays import median
from .._numeric.weights import AIMED
from .features import (
    SHIFT,
    SKEW_THRESHOLD,
    STRETCH,
    VARIABLES_AT_ONCE,
    WIDENING,
    Features,
    product_z_scores,
    whitened_features,
    z_score_std,
)

# Results


class Evidence(NamedTuple):
    """How dependent two sets of variables look. Tuples sort by p-value, and then by dependence."""

    neg_log_p: float  # infinite for a measure that has no test to pass
    dependence: float

    def passes(self, level: float, delta: float = -math.inf) -> bool:
        """Return whether p is at least ``level``, or the dependence is at most ``delta``."""
        return self.neg_log_p <= -math.log(level) or self.dependence <= delta


# A measure of dependence between two sets of variables, each of shape (n_variables, n_rows).
Measure = Callable[[np.ndarray, np.ndarray], Evidence]


class Tie(NamedTuple):
    """Two sets of variables, and the evidence against putting ``first`` before ``second``.

    Where that evidence is strong they cannot be ordered, as if a hidden cause or feedback joined
    them.
    """

    first: list[int]
    second: list[int]
    evidence: Evidence
    probability: float = math.nan  # that a hidden cause or feedback is behind it


class PairTests(NamedTuple):
    """The omnibus test's results, as [later, earlier] matrices or for a list of pairs."""

    neg_log_p: np.ndarray
    dependence: np.ndarray


class PairShapes(NamedTuple):
    """The form that the dependence takes, as [later, earlier] matrices.

    A *shared scale* is a random factor, one for each row, that multiplies all the innovations.
    """

    aimed: np.ndarray  # the neg_log_p of the aimed test
    is_shifted: np.ndarray  # whether the later variable's mean moves more than its variance
    mean_shift_share: np.ndarray  # the share of the dependence that lies in its mean alone
    beyond_scale: np.ndarray  # the dependence that remains once a shared scale is taken out
    shared_scale: float  # the size of that scale, which does not grow with the rows


# The tail of a weighted sum of chi-square variables


def _tail_table(weights: np.ndarray) -> np.ndarray:
    """Tabulate -log P(Q > q) for Q = Σ weights χ²(1), by Lugannani and Rice's formula.

    Q has the cumulant generating function K(t) = -Σ log(1 - 2 t weights) / 2. At a saddle point t,

        q = K'(t),    w = sign(t) sqrt(2 (t q - K(t))),    u = t sqrt(K''(t)),
        P(Q > q) = 1 - Φ(w) + φ(w) (1 / u - 1 / w).

    Parameters
    ----------
    weights : array of any shape
        The largest must be 1, so that the grid of t ends just short of K's pole at 1 / 2.

    Returns
    -------
    array, shape (2, 1500)
        Rising values of q, and -log P(Q > q) at each.
    """
    weights = weights[weights > 0]
    t = (1 - np.geomspace(20, 1e-9, 1500)) / 2
    denominators = 1 - 2 * np.outer(t, weights)
    tilted_weights = weights / denominators
    q = tilted_weights.sum(axis=1)
    exponent = t * q + 0.5 * np.log(denominators).sum(axis=1)
    w = np.sign(t) * np.sqrt(2 * exponent)
    u = t * np.sqrt(2 * (tilted_weights**2).sum(axis=1))
    # The tail times exp(w² / 2), which does not underflow.
    scaled_tail = 0.5 * erfcx(w / np.sqrt(2)) + (1 / u - 1 / w) / np.sqrt(2 * np.pi)
    return np.array([q, np.maximum(exponent - np.log(scaled_tail), 0)])


@inner_kernel
def _interpolate_tail(statistic: float, table: np.ndarray) -> float:
    """Return the neg_log_p of ``statistic``: linear within a `_tail_table`, constant beyond it."""
    below = 0
    above = table.shape[1] - 1
    while above - below > 1:
        middle = (below + above) // 2
        if table[0, middle] <= statistic:
            below = middle
        else:
            above = middle
    fraction = (statistic - table[0, below]) / (table[0, above] - table[0, below])
    fraction = min(max(fraction, 0.0), 1.0)
    return table[1, below] + fraction * (table[1, above] - table[1, below])


# The omnibus test

# The z-scores of a pair, and so the mean of their sum of squares under independence.
_N_PRODUCTS = 24
# The degree of each product is the sum of its two features' degrees.
_PRODUCT_DEGREES = np.add.outer(np.arange(1, 6), np.arange(1, 6))
# A linear mixture shows first in low degrees, so each degree above 4 counts for less.
_WEIGHTS_IF_SKEWED = 0.7 ** np.maximum(_PRODUCT_DEGREES - 4, 0) * (_PRODUCT_DEGREES > 2)
# Odd degrees carry little unless a variable is skewed. Choosing weights from the marginal
# distributions costs nothing, as those say nothing about independence.
_WEIGHTS_IF_SYMMETRIC = np.where(_PRODUCT_DEGREES % 2, 0.2, 1.0) * _WEIGHTS_IF_SKEWED
# The weights w_ij, as [is_skewed, i, j].
_OMNIBUS_WEIGHTS = np.array([_WEIGHTS_IF_SYMMETRIC, _WEIGHTS_IF_SKEWED])


def omnibus_test(features: Features, pairs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Run the omnibus test on the z-scores of some pairs.

    Parameters
    ----------
    features : Features
    pairs : int array, shape (n_pairs, 2)
    scores : array, shape (n_pairs, 5, 5)

    Returns
    -------
    array, shape (2, n_pairs)
        The neg_log_p and the dependence.
    """
    n_rows = features.values.shape[1]
    results = np.empty((2, len(pairs)))
    _fill_omnibus_test(scores, pairs, features.skew, n_rows, _omnibus_tails(), results)
    return results


@cache
def _omnibus_tails() -> np.ndarray:
    """Return a `_tail_table` for symmetric pairs, and one for skewed pairs."""
    return np.array([_tail_table(weights) for weights in _OMNIBUS_WEIGHTS])


@kernel
def _fill_omnibus_test(
    scores: np.ndarray,
    pairs: np.ndarray,
    skew: np.ndarray,
    n_rows: int,
    tails: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write each pair's neg_log_p and dependence to ``out``, of shape (2, n_pairs)."""
    for pair in range(len(pairs)):
        is_skewed = int(skew[pairs[pair, 0]] + skew[pairs[pair, 1]] > SKEW_THRESHOLD)
        statistic = sum_of_squares = 0.0
        for i in range(5):
            for j in range(5):
                square = scores[pair, i, j] * scores[pair, i, j]
                statistic += _OMNIBUS_WEIGHTS[is_skewed, i, j] * square
                sum_of_squares += square
        out[0, pair] = _interpolate_tail(statistic, tails[is_skewed])
        # Never zero, so that a failed test is not excused by a tolerance of zero.
        out[1, pair] = max(sum_of_squares - _N_PRODUCTS, 1) / (2 * n_rows)


# The aimed test

# `AIMED` has 16 weights for symmetric pairs, and 16 for skewed ones. For each of the earlier
# variable's degrees 2 to 5 there are three: for the shift, the widening, and the three remaining
# directions. The last four are for the variable itself, against degrees 2 to 5. These are the
# degrees of freedom of the 16 sums of squares.
_AIMED_DOF = [1, 1, 3] * 4 + [1] * 4


def _aimed_test(features: Features, pairs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Run the aimed test on the z-scores of some pairs, and sum them in four other ways.

    For i > 0, let s_i and w_i be the projections of z_i. on the later variable's responses to a
    shift and to widening. The statistic is a weighted sum of s_i², of w_i², of
    Σ_j z_ij² - s_i² - w_i², and of z_0j².

    Parameters
    ----------
    features : Features
    pairs : int array, shape (n_pairs, 2)
    scores : array, shape (n_pairs, 5, 5)

    Returns
    -------
    array, shape (5, n_pairs)
        0. The neg_log_p.
        1. Σ (s_i² - w_i²) - Σ z_0j², which is positive where the later variable is shifted more
           than it is widened.
        2. Σ z_i0², the squares that lie in its mean.
        3. Σ z_ij a_i b_j, where a and b are the two variables' responses to a stretch.
        4. Σ z_ij².
    """
    # The cache is keyed by the weights, so that it follows a change of `AIMED`.
    weights, tails = _aimed_weights_and_tails(*map(tuple, AIMED.values()))
    results = np.empty((5, len(pairs)))
    _fill_aimed_test(scores, pairs, features.skew, features.responses, weights, tails, results)
    return results


@cache
def _aimed_weights_and_tails(
    if_symmetric: tuple[float, ...], if_skewed: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights, of shape (2, 16), and a `_tail_table` for each of their rows."""
    weights = np.array([if_symmetric, if_skewed])
    tails = np.array([_tail_table(np.repeat(row, _AIMED_DOF)) for row in weights])
    return weights, tails


@kernel
def _fill_aimed_test(
    scores: np.ndarray,
    pairs: np.ndarray,
    skew: np.ndarray,
    responses: np.ndarray,
    both_weights: np.ndarray,
    tails: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the results of `_aimed_test` to ``out``, of shape (5, n_pairs)."""
    for pair in range(len(pairs)):
        earlier = pairs[pair, 0]
        later = pairs[pair, 1]
        is_skewed = int(skew[earlier] + skew[later] > SKEW_THRESHOLD)
        weights = both_weights[is_skewed]
        statistic = shift_excess = mean_squares = overlap = sum_of_squares = 0.0
        for i in range(5):
            shift = widening = row_squares = 0.0
            for j in range(5):
                score = scores[pair, i, j]
                shift += score * responses[later, SHIFT, j]
                widening += score * responses[later, WIDENING, j]
                row_squares += score * score
                overlap += score * responses[earlier, STRETCH, i] * responses[later, STRETCH, j]
                if j and not i:
                    statistic += weights[11 + j] * score * score
            sum_of_squares += row_squares
            if i:
                shift_square = shift * shift
                widening_square = widening * widening
                other_squares = row_squares - shift_square - widening_square
                for k, component in enumerate((shift_square, widening_square, other_squares)):
                    statistic += weights[3 * (i - 1) + k] * component
                shift_excess += shift_square - widening_square
                mean_squares += scores[pair, i, 0] * scores[pair, i, 0]
            else:
                shift_excess -= row_squares
        out[0, pair] = _interpolate_tail(statistic, tails[is_skewed])
        out[1, pair] = shift_excess
        out[2, pair] = mean_squares
        out[3, pair] = overlap
        out[4, pair] = sum_of_squares


# A shared scale
#
# It moves a pair's z-scores along the matrix d_ij = a_i b_j, where a and b are the two variables'
# responses to a stretch. The *overlap* is Σ z_ij d_ij and the *norm* is Σ d_ij², so their ratio is
# the least-squares coefficient of z on d.

# With fewer variables most pairs may be tied, so their median says nothing of a shared scale.
_MIN_VARIABLES_FOR_SCALE = 4


def shared_scale_coef(overlaps: np.ndarray, norms: np.ndarray, scale: float) -> np.ndarray:
    """Return the multiple of d to take from each pair's z-scores, for a shared ``scale``.

    It is ``overlaps / norms`` clipped to [0, scale], so a pair gives up no more than it has.
    """
    return np.minimum(np.maximum(overlaps / norms, 0), scale)


def _stretch_norms(features: Features, names: np.ndarray | None) -> np.ndarray:
    """Return each pair's norm Σ d_ij², in a square matrix where variable k is at ``names[k]``."""
    squared_lengths = np.square(features.responses[:, STRETCH]).sum(axis=1) + 1e-9
    if names is not None:
        squared_lengths = squared_lengths[names.argsort()]
    return squared_lengths[:, None] * squared_lengths


def _remove_shared_scale(
    sum_of_squares: np.ndarray, overlaps: np.ndarray, norms: np.ndarray, is_pair: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return each pair's Σ (z_ij - c d_ij)², and the shared scale that bounds its c.

    That scale is the median coefficient of the pairs, or 0 if this is negative. All arrays have
    the shape (n_variables, n_variables).
    """
    scale = max(median((overlaps / norms)[is_pair]), 0)
    if not scale:
        return sum_of_squares, 0.0
    coef = shared_scale_coef(overlaps, norms, scale)
    return sum_of_squares - coef * (2 * overlaps - coef * norms), scale


# Running the tests


def run_listed_tests(
    values: np.ndarray,
    pairs: np.ndarray,
    row_correlation: RowCorrelation = INDEPENDENT,
    n_regressors: np.ndarray | None = None,
) -> PairTests:
    """Run the omnibus test on a list of pairs.

    Parameters
    ----------
    values : array, shape (n_variables, n_rows)
        Residuals with mean 0 and variance 1.
    pairs : int array, shape (n_pairs, 2)
    row_correlation : RowCorrelation
        The variance of each product allows for it.
    n_regressors : int array, shape (n_variables,), optional
        How many variables each was regressed on. By default, on all those before it.

    Returns
    -------
    PairTests of arrays with shape (n_pairs,)
    """
    features = whitened_features(values, n_regressors)
    pairs = np.ascontiguousarray(pairs)
    results = np.empty((2, len(pairs)))
    for batch, scores in _z_score_batches(features, pairs, row_correlation):
        results[:, batch] = omnibus_test(features, pairs[batch], scores)
    return PairTests(results[0], results[1])


def run_pair_tests(
    earlier: np.ndarray,
    later: np.ndarray | None = None,
    row_correlation: RowCorrelation = INDEPENDENT,
) -> PairTests:
    """Run the omnibus test on each ``earlier`` variable with each ``later`` one.

    Parameters
    ----------
    earlier : array, shape (n_earlier, n_rows)
        Variables with mean 0 and variance 1.
    later : array, shape (n_later, n_rows), optional
        Likewise. They may be least-squares residuals on the earlier ones. By default each earlier
        variable is tested against those after it, and the rest of the result is zero.
    row_correlation : RowCorrelation
        The variance of each product allows for it.

    Returns
    -------
    PairTests of arrays with shape (n_later, n_earlier)
    """
    earlier_indices = range(len(earlier))
    if later is None:
        later_indices = earlier_indices
        values = earlier
        n_regressors = None
    else:
        later_indices = range(len(earlier), len(earlier) + len(later))
        values = np.concatenate([earlier, later], dtype=np.float32)
        n_regressors = np.array([*range(len(earlier)), *range(len(later))])
    pairs = pairs_between(earlier_indices, later_indices)
    results = run_listed_tests(values, pairs, row_correlation, n_regressors)
    matrices = np.zeros((2, len(later_indices), len(earlier_indices)))
    matrices[:, pairs[:, 1] - later_indices.start, pairs[:, 0]] = results
    return PairTests(*matrices)


def run_both_tests(
    innovations: np.ndarray,
    row_correlation: RowCorrelation = INDEPENDENT,
    mean_only: np.ndarray | None = None,
    names: np.ndarray | None = None,
) -> tuple[PairTests, PairShapes]:
    """Run the omnibus test and the aimed test on every pair, from one set of z-scores.

    Parameters
    ----------
    innovations : array, shape (n_variables, n_rows)
        In their causal order.
    row_correlation : RowCorrelation
        The variance of each product allows for it.
    mean_only : bool array, shape (n_variables,), optional
        The innovations whose variance and shape may change with earlier ones, so that only their
        mean is tested.
    names : int array, shape (n_variables,), optional
        Each innovation's index in the results. By default, its position.

    Returns
    -------
    PairTests and PairShapes of arrays with shape (n_variables, n_variables)
    """
    n_variables, n_rows = innovations.shape
    features = whitened_features(innovations)
    pairs = pairs_between(range(n_variables), range(n_variables))
    omnibus_results = np.zeros((2, n_variables, n_variables))
    aimed_results = np.zeros((5, n_variables, n_variables))
    for batch, scores in _z_score_batches(features, pairs, row_correlation):
        batch_pairs = pairs[batch]
        if mean_only is not None:
            scores[mean_only[batch_pairs[:, 1]], :, 1:] = 0
        earlier, later = batch_pairs.T if names is None else names[batch_pairs.T]
        omnibus_results[:, later, earlier] = omnibus_test(features, batch_pairs, scores)
        aimed_results[:, later, earlier] = _aimed_test(features, batch_pairs, scores)
    tests = PairTests(*omnibus_results)
    aimed, shift_excess, mean_squares, overlaps, sum_of_squares = aimed_results

    squares_beyond_scale = sum_of_squares
    scale = 0.0
    if n_variables >= _MIN_VARIABLES_FOR_SCALE:
        norms = _stretch_norms(features, names)
        is_pair = tests.dependence > 0
        squares_beyond_scale, scale = _remove_shared_scale(sum_of_squares, overlaps, norms, is_pair)
    shapes = PairShapes(
        aimed.copy(),  # a view would keep the other four matrices alive
        shift_excess > 0,
        mean_squares / (sum_of_squares + _N_PRODUCTS),
        np.maximum(squares_beyond_scale - _N_PRODUCTS, 1) / (2 * n_rows),
        scale / math.sqrt(n_rows),
    )
    return tests, shapes


def pairs_between(earlier: range, later: range) -> np.ndarray:
    """List each ``earlier`` variable with each ``later`` one that has a higher index.

    The pairs come in square tiles, whose variables' features fit in the cache together. The result
    has the shape (n_pairs, 2).
    """
    side = VARIABLES_AT_ONCE // 2
    tiles = [
        _tile(earlier[i : i + side], later[j : j + side])
        for i in range(0, len(earlier), side)
        for j in range(0, len(later), side)
    ]
    return np.concatenate(tiles)


@lru_cache(256)
def _tile(earlier: range, later: range) -> np.ndarray:
    """Return the pairs of one tile of `pairs_between`, in the C order that the kernels take."""
    offsets = np.argwhere(np.less.outer(earlier, later)).copy()
    return offsets + np.array([earlier[0], later[0]])


def _z_score_batches(
    features: Features, pairs: np.ndarray, row_correlation: RowCorrelation
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield slices of ``pairs``, and their z-scores, of shape (n_batch_pairs, 5, 5)."""
    autocorrelations = (
        features.autocorrelations(row_correlation) if row_correlation.is_present else None
    )
    batch_size = (VARIABLES_AT_ONCE // 2) ** 2
    for start in range(0, len(pairs), batch_size):
        batch = slice(start, start + batch_size)
        scores = product_z_scores(features, pairs[batch])
        if autocorrelations is not None:
            scores /= z_score_std(autocorrelations, pairs[batch])
        yield batch, scores


# Misfit

# Divided by the rows, this is the dependence that an edge shows when the model holds.
_NULL_DEPENDENCE = 2.5
# Caps on an edge's neg_log_p and on its unrepaired nats, so that no one edge speaks for the table.
_MAX_NEG_LOG_P = 6.0
_MAX_UNREPAIRED = 0.02
# The z-score above which misfit is clear.
_CLEAR_Z = 3.0
# The nats on the mean edge at which `Misfit.severity` is halved.
_HALF_SEVERITY = 0.003
# Likewise for `Misfit.unexplained_misfit`, in nats that no repair takes out.
_HALF_UNEXPLAINED = 0.002
# Evidence that would get a smaller share is not worth the time to gather.
_MIN_SHARE = 0.05
# The nats on the mean edge at about which a scatter plot shows the misfit.
_VISIBLE_DEPENDENCE = 0.015


@dataclass(frozen=True)
class Misfit:
    """How far the tests on the edges fail for other reasons than a tie.

    This is the one record of how well the linear model fits. Each field has the shape
    (n_variables,), and sums over the edges into a variable, so it describes that one's equation.
    """

    n_edges: np.ndarray  # an edge counts as far as no tie accounts for it
    neg_log_p: np.ndarray  # less its mean under the model, which is 1
    dependence: np.ndarray  # less what an edge shows under the model
    unrepaired: np.ndarray  # the part of that which is no curve, uneven noise or shared scale

    def among(self, variables: np.ndarray) -> "Misfit":
        """Return the record of these variables, numbered from 0."""
        return Misfit(
            self.n_edges[variables],
            self.neg_log_p[variables],
            self.dependence[variables],
            self.unrepaired[variables],
        )

    @cached_property
    def _total_edges(self) -> float:
        """The number of edges, but at least 1."""
        return max(float(self.n_edges.sum()), 1)

    def _per_edge(self, sums: np.ndarray) -> float:
        """Return the mean of one of the fields over all edges."""
        return float(sums.sum()) / self._total_edges

    @cached_property
    def z(self) -> float:
        """A z-score for all equations together: Σ (-log p - 1) / sqrt(n_edges).

        Under the model, each -log p is exponential, with mean 1 and variance 1.
        """
        return float(self.neg_log_p.sum() / math.sqrt(self._total_edges))

    @property
    def mean_dependence(self) -> float:
        """The dependence that the mean edge leaves unexplained, in nats."""
        return self._per_edge(self.dependence)

    @property
    def is_clear(self) -> bool:
        """Whether that z-score is significant."""
        return self.z > _CLEAR_Z

    @property
    def fails(self) -> np.ndarray:
        """Whether the z-score of each equation alone is significant, with shape (n_variables,)."""
        return self.neg_log_p > _CLEAR_Z * np.sqrt(np.maximum(self.n_edges, 1))

    @property
    def is_everywhere(self) -> bool:
        """Whether every equation that has an edge fails on its own."""
        return bool(self.fails[self.n_edges > 0].all())

    @property
    def is_widespread(self) -> bool:
        """Whether the typical edge fails, and not just a few: the mean -log p is above 2."""
        return self._per_edge(self.neg_log_p) > 1

    @cached_property
    def severity(self) -> float:
        """From 0 where the model holds, to 1 where it fails both surely and by much.

        It is clip(z / 3 - 1 / 2, 0, 1) d / (d + 0.003), where d is the mean edge's dependence.
        """
        certainty = min(max(self.z / _CLEAR_Z - 0.5, 0), 1)
        dependence = self.mean_dependence
        return certainty * dependence / (dependence + _HALF_SEVERITY)

    @cached_property
    def unexplained_misfit(self) -> float:
        """From 0 to 1: how far the misfit is more than repairs explain, as on most real tables.

        Its odds are (severity d / 0.002)³, where d is the mean edge's unrepaired dependence. The
        share that they give is then stretched, so that one within 0.05 of 0 or 1 becomes 0 or 1.
        """
        odds = (self.severity * self._per_edge(self.unrepaired) / _HALF_UNEXPLAINED) ** 3
        share = odds / (1 + odds)
        stretched = (share - _MIN_SHARE) / (1 - 2 * _MIN_SHARE)
        return min(max(stretched, 0.0), 1.0)

    def verdict(self, n_rows: float, power: float) -> str:
        """Say how the model fits: "well", "roughly" or "poorly"; or why the test cannot tell.

        A pass counts only if the test could have failed. It could not with "few rows", or with "no
        shape" in the noise, and the fit is "unknown" without an edge. ``power`` is the test's on
        the mean edge, from 0 to 1.
        """
        if self.n_edges.sum() < 0.5:
            return "unknown"
        if self.is_clear:
            return "poorly" if self.mean_dependence > _VISIBLE_DEPENDENCE else "roughly"
        if _NULL_DEPENDENCE / n_rows > _VISIBLE_DEPENDENCE:
            return "few rows"
        return "well" if power > 0.5 else "no shape"


def measure_misfit(
    edges: np.ndarray, tests: PairTests, unrepaired: np.ndarray, n_rows: int
) -> Misfit:
    """Sum the tests over the edges into each variable.

    Parameters
    ----------
    edges : array, shape (n_variables, n_variables)
        How far each [to, from] pair counts, from 0 to 1.
    tests : PairTests of arrays with that shape
    unrepaired : array of that shape
        The dependence that remains once curves, uneven noise and a shared scale are allowed for.
    n_rows : int
    """
    sums = np.zeros((4, len(edges)))
    _sum_over_edges(edges.astype(float), *tests, unrepaired, _NULL_DEPENDENCE / n_rows, sums)
    return Misfit(*sums)


@kernel
def _sum_over_edges(
    edges: np.ndarray,
    neg_log_p: np.ndarray,
    dependence: np.ndarray,
    unrepaired: np.ndarray,
    null_dependence: float,
    sums: np.ndarray,
) -> None:
    """Add up the four fields of `Misfit` in ``sums``, which is zeros of shape (4, n_variables)."""
    for target in range(len(edges)):
        for source in range(len(edges)):
            pair = target, source
            excess_neg_log_p = min(neg_log_p[pair], _MAX_NEG_LOG_P) - 1
            excess_nats = max(dependence[pair] - null_dependence, 0)
            excess_unrepaired = min(max(unrepaired[pair] - null_dependence, 0), _MAX_UNREPAIRED)
            sums[0, target] += edges[pair]
            sums[1, target] += edges[pair] * excess_neg_log_p
            sums[2, target] += edges[pair] * excess_nats
            sums[3, target] += edges[pair] * excess_unrepaired


def excess_dependence(dependence: np.ndarray, n_rows: int) -> np.ndarray:
    """Return ``dependence`` less what the model gives, clipped to [0, 1] so a mean is steady."""
    return (dependence - _NULL_DEPENDENCE / n_rows).clip(0, 1)
