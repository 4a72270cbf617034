"""A calibrated independence test, run on many pairs of variables at once.

Each variable is described by itself and four bounded features, whitened so that they act like
Hermite polynomials of degrees 1 to 5. Under independence the 24 cross products other than the
plain correlation are close to independent standard normals.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from .._numeric.jit import kernel
from .._numeric.serial import INDEPENDENT, RowCorrelation
from .aimed import aim
from .features import SKEWED_ABOVE, STRETCH, Features, features_of
from .products import VARIABLES_AT_ONCE, score_listed, serial_spread
from .tails import look_up, tail_table

_N_PRODUCTS = 24
# A linear mixture shows first in low degrees, so each degree above 4 counts for less.
_DEGREES = np.add.outer(np.arange(1, 6), np.arange(1, 6))
_WEIGHTS_IF_SKEWED = 0.7 ** np.maximum(_DEGREES - 4, 0) * (_DEGREES > 2)
# Odd degrees carry little unless a variable is skewed. Choosing weights from the marginal
# distributions costs nothing, as those say nothing about independence.
_WEIGHTS_IF_SYMMETRIC = np.where(_DEGREES % 2, 0.2, 1.0) * _WEIGHTS_IF_SKEWED
_WEIGHTS = np.array([_WEIGHTS_IF_SYMMETRIC, _WEIGHTS_IF_SKEWED])
_FEWEST_FOR_SCALE = 4  # variables; with fewer, most pairs may be tied


class PairTests(NamedTuple):
    """Results for each ``[later, earlier]`` pair."""

    neg_log_p: np.ndarray  # minus the log p-value, which cannot underflow
    dependence: np.ndarray  # nats; close to the mutual information while that is small


class PairShapes(NamedTuple):
    """What else the products say of each ``[later, earlier]`` pair."""

    aimed: np.ndarray  # the neg_log_p of the test that is aimed at a hidden cause
    is_shifted: np.ndarray  # the later variable's mean moves more than its spread
    bend: np.ndarray  # the share of the dependence that lies in its mean alone
    beyond_scale: np.ndarray  # the dependence left once a scale that all pairs share is taken out
    shared_scale: float  # the size of that scale


@cache
def _tail_tables() -> np.ndarray:
    return np.array([tail_table(weights) for weights in _WEIGHTS])


@kernel
def _judge(
    scores: np.ndarray,
    pairs: np.ndarray,
    skew: np.ndarray,
    n_rows: int,
    tails: np.ndarray,
    out: np.ndarray,
) -> None:
    for pair in range(len(pairs)):
        kind = int(skew[pairs[pair, 0]] + skew[pairs[pair, 1]] > SKEWED_ABOVE)
        statistic = squares = 0.0
        for i in range(5):
            for j in range(5):
                square = scores[pair, i, j] * scores[pair, i, j]
                statistic += _WEIGHTS[kind, i, j] * square
                squares += square
        out[0, pair] = look_up(statistic, tails[kind])
        # Never zero, so that a failed test is not excused by a tolerance of zero.
        out[1, pair] = max(squares - _N_PRODUCTS, 1) / (2 * n_rows)


def judge_scores(features: Features, pairs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the neg_log_p and the dependence of each listed pair, from its z-scores."""
    results = np.empty((2, len(pairs)))
    _judge(scores, pairs, features.skew, features.values.shape[1], _tail_tables(), results)
    return results


@lru_cache(256)
def _tile(earlier: range, later: range) -> np.ndarray:
    return np.argwhere(np.less.outer(earlier, later)).copy() + np.array([earlier[0], later[0]])


def pairs_between(earlier: range, later: range) -> np.ndarray:
    """List each ``earlier`` variable with each ``later`` one after it, a few dozen at a time."""
    step = VARIABLES_AT_ONCE // 2
    starts = product(range(0, len(earlier), step), range(0, len(later), step))
    return np.concatenate([_tile(earlier[i : i + step], later[j : j + step]) for i, j in starts])


def _scored(
    features: Features, pairs: np.ndarray, row_correlation: RowCorrelation
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield stretches of the listed pairs, and their z-scores."""
    memory = features.memory(row_correlation) if row_correlation.is_present else None
    step = (VARIABLES_AT_ONCE // 2) ** 2
    for start in range(0, len(pairs), step):
        some = slice(start, start + step)
        scores = score_listed(features, pairs[some])
        yield some, scores if memory is None else scores / serial_spread(memory, pairs[some])


def run_listed_tests(
    values: np.ndarray,
    pairs: np.ndarray,
    row_correlation: RowCorrelation = INDEPENDENT,
    n_regressors: np.ndarray | None = None,
) -> PairTests:
    """Test only the listed (earlier, later) rows of ``values``."""
    features, results = features_of(values, n_regressors), np.empty((2, len(pairs)))
    pairs = np.ascontiguousarray(pairs)
    for some, scores in _scored(features, pairs, row_correlation):
        results[:, some] = judge_scores(features, pairs[some], scores)
    return PairTests(results[0], results[1])


def run_pair_tests(
    earlier: np.ndarray,
    later: np.ndarray | None = None,
    row_correlation: RowCorrelation = INDEPENDENT,
) -> PairTests:
    """Test each row of ``earlier`` against each row of ``later``; all have mean 0, variance 1.

    A later variable may be a least-squares residual on an earlier one. Without ``later``, each
    row is tested against the rows after it, and the rest of the table is zero. Each product's
    variance allows for the ``row_correlation`` of its two features.
    """
    firsts = seconds = range(len(earlier))
    values, n_before = earlier, None
    if later is not None:
        seconds = range(len(earlier), len(earlier) + len(later))
        values = np.concatenate([earlier, later], dtype=np.float32)
        n_before = np.array([*firsts, *range(len(later))])
    pairs, tests = pairs_between(firsts, seconds), np.zeros((2, len(seconds), len(firsts)))
    listed = run_listed_tests(values, pairs, row_correlation, n_before)
    tests[:, pairs[:, 1] - seconds.start, pairs[:, 0]] = listed
    return PairTests(*tests)


def run_both_tests(
    innovations: np.ndarray,
    row_correlation: RowCorrelation = INDEPENDENT,
    mean_only: np.ndarray | None = None,
    names: np.ndarray | None = None,
) -> tuple[PairTests, PairShapes]:
    """Test each row against those after it, by the omnibus test and the aimed one, in one pass.

    A later row that ``mean_only`` marks may change its spread and shape with the earlier one.
    ``names`` gives each row's place in the tables.
    """
    features, (size, n_rows) = features_of(innovations), innovations.shape
    pairs, tables = pairs_between(range(size), range(size)), np.zeros((7, size, size))
    for some, scores in _scored(features, pairs, row_correlation):
        listed = pairs[some]
        if mean_only is not None:
            scores[mean_only[listed[:, 1]], :, 1:] = 0
        a, b = listed.T if names is None else names[listed.T]
        tables[:2, b, a] = judge_scores(features, listed, scores)
        tables[2:, b, a] = aim(features, listed, scores)
    neg_log_p, dependence, aimed, lean, in_mean, overlaps, squares = tables
    # A scale that two variables share moves their products along their responses to stretching.
    left, scale = squares, 0.0
    if size >= _FEWEST_FOR_SCALE:
        lengths = np.square(features.moves[:, STRETCH]).sum(axis=1) + 1e-9
        lengths = lengths if names is None else lengths[names.argsort()]
        norms = lengths[:, None] * lengths
        if scale := max(np.median((overlaps / norms)[dependence > 0]), 0):
            taken = scale_taken_out(overlaps, norms, scale)
            left = squares - taken * (2 * overlaps - taken * norms)
    left = np.maximum(left - _N_PRODUCTS, 1) / (2 * n_rows)
    shapes = PairShapes(
        aimed.copy(), lean > 0, in_mean / (squares + _N_PRODUCTS), left, scale / math.sqrt(n_rows)
    )
    return PairTests(neg_log_p.copy(), dependence.copy()), shapes


def scale_taken_out(overlaps: np.ndarray, norms: np.ndarray, scale: float) -> np.ndarray:
    """Return how much of a shared ``scale`` each pair gives up, which is no more than it has."""
    return np.minimum(np.maximum(overlaps / norms, 0), scale)
