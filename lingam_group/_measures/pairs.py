"""A calibrated independence test, run on all pairs of variables in a few matrix products.

Each variable is described by itself and four bounded features, whitened so that they act like
Hermite polynomials of degrees 1 to 5. Under independence the 24 cross products other than the
plain correlation are close to independent standard normals.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._numeric.serial import variance_inflation
from .aimed import AimedTests, aimed_statistics, judge_aimed
from .features import Features, features_of, tiles
from .tails import tail_table

_N_PRODUCTS = 24
_BATCH_CELLS = 40_000  # pairs times rows
# A linear mixture shows first in low degrees, so each degree above 4 counts for less.
_DEGREES = np.add.outer(np.arange(1, 6), np.arange(1, 6))
_WEIGHTS_IF_SKEWED = 0.7 ** np.maximum(_DEGREES - 4, 0) * (_DEGREES > 2)
# Odd degrees carry little unless a variable is skewed. Choosing weights from the marginal
# distributions costs nothing, as those say nothing about independence.
_WEIGHTS_IF_SYMMETRIC = np.where(_DEGREES % 2, 0.2, 1.0) * _WEIGHTS_IF_SKEWED
_WEIGHTS = np.reshape([_WEIGHTS_IF_SYMMETRIC, _WEIGHTS_IF_SKEWED, _DEGREES > 2], (3, 25))
_SKEWED_ABOVE = 8.0  # chi-square with 2 degrees, exceeded by 2% of symmetric pairs


class PairTests(NamedTuple):
    """Results for each ``[earlier, later]`` pair."""

    surprise: np.ndarray  # minus the log p-value, which cannot underflow
    dependence: np.ndarray  # nats; close to the mutual information while that is small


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


def _judge(statistics: np.ndarray, skew: np.ndarray, n_rows: int) -> PairTests:
    surprise = np.where(
        skew > _SKEWED_ABOVE,
        np.interp(statistics[1], *_tail_table(True)),
        np.interp(statistics[0], *_tail_table(False)),
    )
    # Never zero, so that a failed test is not excused by a tolerance of zero.
    return PairTests(surprise, np.maximum(statistics[2] - _N_PRODUCTS, 1) / (2 * n_rows))


def judge_scores(scores: np.ndarray, skew: np.ndarray, n_rows: int) -> PairTests:
    """Test pairs from their (pair, degree, degree) z-scores and their summed ``skew``."""
    return _judge(_WEIGHTS @ np.square(scores).reshape(-1, 25).T, skew, n_rows)


def _statistics(first: Features, second: Features, serial: bool, aimed: bool) -> np.ndarray:
    """Return the weighted sums of squares by pair; of a set against itself, the upper tiles."""
    shape = len(first.skew), len(second.skew)
    statistics = np.zeros((6 if aimed else 3, *shape))
    if serial:
        memory = first.memory()
        later_memory = memory if second is first else second.memory()
    for columns in tiles(shape[1]):
        for rows in tiles(shape[0]):
            if second is not first or rows.start <= columns.start:
                scores = _scores(first, rows, second, columns)
                if serial:
                    shared = np.tensordot(memory[rows], later_memory[columns], (2, 2))
                    scores /= np.sqrt(variance_inflation(shared)).transpose(1, 0, 3, 2)
                squares = np.square(scores.transpose(0, 2, 1, 3), order="C").reshape(25, -1)
                statistics[:3, rows, columns] = (_WEIGHTS @ squares).reshape(3, scores.shape[1], -1)
                if aimed:
                    directions = second.shift_and_widening(columns)
                    statistics[3:, rows, columns] = aimed_statistics(scores, directions)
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


def run_both_tests(innovations: np.ndarray, serial: bool = False) -> tuple[PairTests, AimedTests]:
    """Test each row against those after it, by the omnibus test and the aimed one, in one pass."""
    features = features_of(innovations)
    statistics = _statistics(features, features, serial, aimed=True)
    skew = np.add.outer(features.skew, features.skew)
    tests = _judge(statistics, skew, innovations.shape[1])
    aimed = judge_aimed(statistics[3:], skew > _SKEWED_ABOVE)
    return PairTests(*(np.triu(table, 1) for table in tests)), aimed


def signed_scores(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the z-scores of `run_pair_tests` with their signs, from two tables of features."""
    first, second = first[:, :5], second.transpose(0, 2, 1)
    variances = np.maximum(first.shape[2], np.square(first) @ np.square(second))
    scores = first @ second / np.sqrt(variances)
    scores[:, 0, 0], scores[:, 0, 1:5] = 0, scores[:, 0, 5:]
    return scores[:, :, :5].astype(float)


def run_listed_tests(values: np.ndarray, pairs: np.ndarray) -> PairTests:
    """Test only the listed (earlier, later) rows of ``values``."""
    features, scores = features_of(values), np.empty((len(pairs), 5, 5))
    step = _BATCH_CELLS // values.shape[1] + 1
    for start in range(0, len(pairs), step):
        earlier, later = (features.select(side) for side in pairs[start : start + step].T)
        scores[start : start + step] = signed_scores(earlier.table(5), later.table())
    return judge_scores(scores, features.skew[pairs].sum(axis=1), values.shape[1])
