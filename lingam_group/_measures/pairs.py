"""A calibrated independence test, run on many pairs of variables at once.

Each variable is described by itself and four bounded features, whitened so that they act like
Hermite polynomials of degrees 1 to 5. Under independence the 24 cross products other than the
plain correlation are close to independent standard normals.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from .._numeric.small import median
from .aimed import aim, judge_aimed
from .features import STRETCH, Features, features_of
from .products import VARIABLES_AT_ONCE, score_listed, serial_spread
from .tails import tail_table

_N_PRODUCTS = 24
# A linear mixture shows first in low degrees, so each degree above 4 counts for less.
_DEGREES = np.add.outer(np.arange(1, 6), np.arange(1, 6))
_WEIGHTS_IF_SKEWED = 0.7 ** np.maximum(_DEGREES - 4, 0) * (_DEGREES > 2)
# Odd degrees carry little unless a variable is skewed. Choosing weights from the marginal
# distributions costs nothing, as those say nothing about independence.
_WEIGHTS_IF_SYMMETRIC = np.where(_DEGREES % 2, 0.2, 1.0) * _WEIGHTS_IF_SKEWED
_WEIGHTS = np.reshape([_WEIGHTS_IF_SYMMETRIC, _WEIGHTS_IF_SKEWED, _DEGREES > 2], (3, 25))
_SKEWED_ABOVE = 8.0  # chi-square with 2 degrees, exceeded by 2% of symmetric pairs
_FEWEST_FOR_SCALE = 4  # variables; with fewer, most pairs may be tied


class PairTests(NamedTuple):
    """Results for each ``[earlier, later]`` pair."""

    surprise: np.ndarray  # minus the log p-value, which cannot underflow
    dependence: np.ndarray  # nats; close to the mutual information while that is small


class PairShapes(NamedTuple):
    """What else the products say of each ``[earlier, later]`` pair."""

    aimed: np.ndarray  # the surprise of the test that is aimed at a hidden cause
    is_shifted: np.ndarray  # the later variable's mean moves more than its spread
    bend: np.ndarray  # the share of the dependence that lies in its mean alone
    beyond_scale: np.ndarray  # the dependence left once a scale that all pairs share is taken out
    shared_scale: float  # the size of that scale


@cache
def _tail_table(skewed: bool) -> tuple[np.ndarray, np.ndarray]:
    return tail_table(_WEIGHTS_IF_SKEWED if skewed else _WEIGHTS_IF_SYMMETRIC)


def _dependence(squares: np.ndarray, n_rows: int) -> np.ndarray:
    # Never zero, so that a failed test is not excused by a tolerance of zero.
    return np.maximum(squares - _N_PRODUCTS, 1) / (2 * n_rows)


def _statistics(scores: np.ndarray) -> np.ndarray:
    """Return each pair's sum of squares: weighted if symmetric, if skewed, and plain."""
    return _WEIGHTS @ np.square(scores).reshape(-1, 25).T


def _judge(statistics: np.ndarray, is_skewed: np.ndarray, n_rows: int) -> PairTests:
    surprise = np.where(
        is_skewed,
        np.interp(statistics[1], *_tail_table(True)),
        np.interp(statistics[0], *_tail_table(False)),
    )
    return PairTests(surprise, _dependence(statistics[2], n_rows))


def are_skewed(features: Features, pairs: np.ndarray) -> np.ndarray:
    """Return whether each listed pair has a skewed variable."""
    return features.skew[pairs[:, 0]] + features.skew[pairs[:, 1]] > _SKEWED_ABOVE


def judge_scores(features: Features, pairs: np.ndarray, scores: np.ndarray) -> PairTests:
    """Test the listed (earlier, later) variables, from their z-scores."""
    return _judge(_statistics(scores), are_skewed(features, pairs), features.values.shape[1])


def run_listed_tests(
    values: np.ndarray,
    pairs: np.ndarray,
    serial: bool = False,
    n_regressors: np.ndarray | None = None,
) -> PairTests:
    """Test only the listed (earlier, later) rows of ``values``."""
    features = features_of(values, n_regressors)
    scores = score_listed(features, pairs)
    if serial:
        scores /= serial_spread(features.memory(), pairs)
    return judge_scores(features, pairs, scores)


@lru_cache(64)
def _pairs_between(earlier: range, later: range) -> np.ndarray:
    return np.argwhere(np.less.outer(earlier, later)).copy() + np.array([earlier[0], later[0]])


def _scored_tiles(
    features: Features, earlier: range, later: range, serial: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the pairs of an ``earlier`` variable and a ``later`` one after it, and their scores."""
    memory, step = features.memory() if serial else None, VARIABLES_AT_ONCE // 2
    for i in range(0, len(earlier), step):
        for j in range(0, len(later), step):
            if earlier[i] < later[j : j + step][-1]:
                pairs = _pairs_between(earlier[i : i + step], later[j : j + step])
                scores = score_listed(features, pairs)
                yield pairs, scores if memory is None else scores / serial_spread(memory, pairs)


def run_pair_tests(
    earlier: np.ndarray, later: np.ndarray | None = None, serial: bool = False
) -> PairTests:
    """Test each row of ``earlier`` against each row of ``later``; all have mean 0, variance 1.

    A later variable may be a least-squares residual on an earlier one. Without ``later``, each
    row is tested against the rows after it, and the rest of the table is zero. With ``serial``,
    each product's variance allows for the autocorrelation of its two features.
    """
    rows = columns = range(len(earlier))
    if later is None:
        features = features_of(earlier)
    else:
        columns, n_before = range(len(rows), len(rows) + len(later)), [*rows, *range(len(later))]
        both = np.concatenate([earlier, later], dtype=np.float32)
        features = features_of(both, np.array(n_before))
    tests = np.zeros((2, len(rows), len(columns)))
    for pairs, scores in _scored_tiles(features, rows, columns, serial):
        tests[:, pairs[:, 0], pairs[:, 1] - columns.start] = judge_scores(features, pairs, scores)
    return PairTests(tests[0], tests[1])


def run_both_tests(
    innovations: np.ndarray, serial: bool = False, mean_only: np.ndarray | None = None
) -> tuple[PairTests, PairShapes]:
    """Test each row against those after it, by the omnibus test and the aimed one, in one pass.

    A later row that ``mean_only`` marks may change its spread and shape with the earlier one.
    """
    features, (size, n_rows) = features_of(innovations), innovations.shape
    tests, others = np.zeros((2, size, size)), np.zeros((2, size, size))
    is_shifted, (squares, overlaps) = np.zeros((size, size), bool), np.zeros((2, size, size))
    for pairs, scores in _scored_tiles(features, range(size), range(size), serial):
        a, b = pairs[:, 0], pairs[:, 1]
        if mean_only is not None:
            scores[mean_only[b], :, 1:] = 0
        statistics, is_skewed = _statistics(scores), are_skewed(features, pairs)
        sums = aim(scores, pairs, features.moves)
        tests[:, a, b] = _judge(statistics, is_skewed, n_rows)
        others[:, a, b] = judge_aimed(sums, is_skewed), sums[3] / (statistics[2] + _N_PRODUCTS)
        is_shifted[a, b], squares[a, b], overlaps[a, b] = sums[2] > 0, statistics[2], sums[4]
    # A scale that two variables share moves their products along their responses to stretching.
    lengths = np.square(features.moves[:, STRETCH]).sum(axis=1) + 1e-9
    norms, scale = lengths[:, None] * lengths, 0.0
    if size >= _FEWEST_FOR_SCALE:
        scale = max(median((overlaps / norms)[tests[1] > 0]), 0)
    left = squares
    if scale:
        own_scale = own_share(overlaps, norms, scale)
        left = squares - own_scale * (2 * overlaps - own_scale * norms)
    shapes = PairShapes(
        others[0], is_shifted, others[1], _dependence(left, n_rows), scale / math.sqrt(n_rows)
    )
    return PairTests(tests[0], tests[1]), shapes


def own_share(overlaps: np.ndarray, norms: np.ndarray, scale: float) -> np.ndarray:
    """Return how much of a shared ``scale`` each pair gives up, which is no more than it has."""
    return np.minimum(np.maximum(overlaps / norms, 0), scale)
