"""A calibrated independence test, run on all pairs of variables in a few matrix products.

Each variable is described by itself and four bounded features, whitened so that they act like
Hermite polynomials of degrees 1 to 5. Under independence the 24 cross products other than the
plain correlation are close to independent standard normals.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._numeric.jit import kernel
from .._numeric.serial import variance_inflation
from .aimed import aimed_statistics, judge_aimed
from .features import Features, features_of, tiles
from .tails import tail_table

_N_PRODUCTS = 24
_BATCH_CELLS = 100_000  # pairs times rows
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


def _scores(first: Features, rows: slice, second: Features, columns: slice) -> np.ndarray:
    """Return the z-score of each product, as (degree of first, first, degree of second, second)."""
    n_first, n_second = len(first.skew[rows]), len(second.skew[columns])
    sums = np.zeros((2, 5, n_first, 5 * n_second))
    is_diagonal = first is second and rows == columns
    left_chunks = first.chunks(rows, 5)
    for right in second.chunks(columns, 9):
        left = right[:5] if is_diagonal else next(left_chunks)
        for total, a, b in ((sums[0], left, right), (sums[1], left * left, right * right)):
            a, b = a.reshape(-1, a.shape[2]), b.reshape(-1, b.shape[2])
            total[1:] += (a[n_first:] @ b[: 5 * n_second].T).reshape(4, n_first, -1)
            total[0, :, n_second:] += a[:n_first] @ b[5 * n_second :].T
    # With the larger of the expected and the observed variance, a few rows cannot decide.
    scores = sums[0] / np.sqrt(np.maximum(first.values.shape[1], sums[1]))
    return scores.reshape(5, n_first, 5, n_second)


@cache
def _tail_table(skewed: bool) -> tuple[np.ndarray, np.ndarray]:
    return tail_table(_WEIGHTS_IF_SKEWED if skewed else _WEIGHTS_IF_SYMMETRIC)


def _dependence(squares: np.ndarray, n_rows: int) -> np.ndarray:
    # Never zero, so that a failed test is not excused by a tolerance of zero.
    return np.maximum(squares - _N_PRODUCTS, 1) / (2 * n_rows)


def _judge(statistics: np.ndarray, skew: np.ndarray, n_rows: int) -> PairTests:
    surprise = np.where(
        skew > _SKEWED_ABOVE,
        np.interp(statistics[1], *_tail_table(True)),
        np.interp(statistics[0], *_tail_table(False)),
    )
    return PairTests(surprise, _dependence(statistics[2], n_rows))


def _statistics(
    first: Features,
    second: Features,
    serial: bool,
    aimed: bool,
    mean_only: np.ndarray | None = None,
) -> np.ndarray:
    """Return the weighted sums of squares by pair; of a set against itself, the upper tiles."""
    shape = len(first.skew), len(second.skew)
    statistics = np.zeros((8 if aimed else 3, *shape))
    if serial:
        memory = first.memory()
        later_memory = memory if second is first else second.memory()
    for columns in tiles(shape[1]):
        for rows in tiles(shape[0]):
            if second is not first or rows.start <= columns.start:
                scores = _scores(first, rows, second, columns)
                if mean_only is not None:
                    scores[:, :, 1:, mean_only[columns]] = 0
                if serial:
                    shared = np.tensordot(memory[rows], later_memory[columns], (2, 2))
                    scores /= np.sqrt(variance_inflation(shared)).transpose(1, 0, 3, 2)
                squares = np.square(scores.transpose(0, 2, 1, 3), order="C").reshape(25, -1)
                statistics[:3, rows, columns] = (_WEIGHTS @ squares).reshape(3, scores.shape[1], -1)
                if aimed:
                    directions = second.shift_and_widening(columns)
                    statistics[3:6, rows, columns] = aimed_statistics(scores, directions)
                    statistics[6, rows, columns] = np.square(scores[1:, :, 0]).sum(axis=0)
                    statistics[7, rows, columns] = np.einsum(
                        "ai,iajb,bj->ab", first.stretch[rows], scores, second.stretch[columns]
                    )
    return statistics


def run_pair_tests(
    earlier: np.ndarray, later: np.ndarray | None = None, serial: bool = False
) -> PairTests:
    """Test each row of ``earlier`` against each row of ``later``; all have mean 0, variance 1.

    A later variable may be a least-squares residual on an earlier one. Without ``later``, each
    row is tested against the rows after it, and the rest of the table is zero. With ``serial``,
    each product's variance allows for the autocorrelation of its two features.
    """
    if later is None:
        first = second = features_of(earlier)
    else:  # one call for both, as a small table's cost is mostly that of the calls
        n_before = np.concatenate([np.arange(len(earlier)), np.arange(len(later))])
        both = features_of(np.concatenate([earlier, later], dtype=np.float32), n_before)
        first, second = both.select(slice(len(earlier))), both.select(slice(len(earlier), None))
    statistics = _statistics(first, second, serial, aimed=False)
    tests = _judge(statistics, np.add.outer(first.skew, second.skew), earlier.shape[1])
    return PairTests(*(np.triu(table, 1) for table in tests)) if later is None else tests


def run_both_tests(
    innovations: np.ndarray, serial: bool = False, mean_only: np.ndarray | None = None
) -> tuple[PairTests, PairShapes]:
    """Test each row against those after it, by the omnibus test and the aimed one, in one pass.

    A later row that ``mean_only`` marks may change its spread and shape with the earlier one.
    """
    features = features_of(innovations)
    statistics = _statistics(features, features, serial, True, mean_only)
    skew = np.add.outer(features.skew, features.skew)
    tests = _judge(statistics, skew, innovations.shape[1])
    # A scale that two variables share moves their products along their responses to stretching.
    lengths = np.square(features.stretch).sum(axis=1) + 1e-9
    overlaps, norms, n_rows = statistics[7], np.outer(lengths, lengths), innovations.shape[1]
    scale = 0.0
    if len(lengths) >= _FEWEST_FOR_SCALE:
        scale = max(np.median((overlaps / norms)[~np.tri(len(lengths), dtype=bool)]), 0)
    own_scale = (overlaps / norms).clip(0, scale)
    left = statistics[2] - own_scale * (2 * overlaps - own_scale * norms)
    shapes = PairShapes(
        judge_aimed(statistics[3:], skew > _SKEWED_ABOVE),
        statistics[5] > 0,
        statistics[6] / (statistics[2] + _N_PRODUCTS),
        _dependence(left, n_rows),
        scale / math.sqrt(n_rows),
    )
    return PairTests(*(np.triu(table, 1) for table in tests)), shapes


@kernel
def _products(table: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the z-scores of `_scores` for listed pairs of a (variable, feature, row) table."""
    scores, n_rows = np.zeros((len(pairs), 5, 5)), table.shape[2]
    for pair in range(len(pairs)):
        for i in range(5):
            for j in range(i == 0, 5):
                first, second = table[pairs[pair, 0], i], table[pairs[pair, 1], j if i else j + 4]
                total = squares = np.float32(0)
                for row in range(n_rows):
                    product = first[row] * second[row]
                    total, squares = total + product, squares + product * product
                scores[pair, i, j] = total / math.sqrt(max(squares, n_rows))
    return scores


def score_listed(features: Features, pairs: np.ndarray) -> np.ndarray:
    """Return (pair, degree, degree) z-scores for the listed (earlier, later) variables."""
    scores, step = [np.empty((0, 5, 5))], _BATCH_CELLS // features.values.shape[1] + 1
    for start in range(0, len(pairs), step):
        used, places = np.unique(pairs[start : start + step], return_inverse=True)
        scores.append(_products(features.select(used).table(), places.reshape(-1, 2)))
    return np.concatenate(scores)


def judge_scores(scores: np.ndarray, skew: np.ndarray, n_rows: int) -> PairTests:
    """Test pairs from those z-scores and their summed ``skew``."""
    return _judge(_WEIGHTS @ np.square(scores).reshape(-1, 25).T, skew, n_rows)


def run_listed_tests(values: np.ndarray, pairs: np.ndarray) -> PairTests:
    """Test only the listed (earlier, later) rows of ``values``."""
    features = features_of(values)
    skew = features.skew[pairs].sum(axis=1)
    return judge_scores(score_listed(features, pairs), skew, values.shape[1])
