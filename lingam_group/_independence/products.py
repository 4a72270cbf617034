"""The z-scores of the products of two variables' features, in one pass over the rows."""

import math

import numpy as np

from .._numeric.jit import kernel
from .._numeric.serial import variance_inflation
from .features import Features
from .raw import ROWS_AT_ONCE, fill_features

VARIABLES_AT_ONCE = 64  # so that their features stay in the cache


@kernel
def _add_products(table: np.ndarray, a: int, b: int, n_rows: int, sums: np.ndarray) -> None:
    """Add to ``sums`` the products of two variables of the table, and then their squares."""
    for i in range(5):
        j = 0 if i else 4  # the earlier variable itself meets G, and its P meets u and P
        t0 = t1 = t2 = t3 = t4 = s0 = s1 = s2 = s3 = s4 = np.float32(0)
        for row in range(n_rows):
            x = table[a, i, row]
            p0, p1, p2 = x * table[b, j, row], x * table[b, j + 1, row], x * table[b, j + 2, row]
            p3, p4 = x * table[b, j + 3, row], x * table[b, j + 4, row]
            t0, t1, t2, t3, t4 = t0 + p0, t1 + p1, t2 + p2, t3 + p3, t4 + p4
            s0, s1, s2, s3, s4 = (
                s0 + p0 * p0,
                s1 + p1 * p1,
                s2 + p2 * p2,
                s3 + p3 * p3,
                s4 + p4 * p4,
            )
        totals = t0, t1, t2, t3, t4, s0, s1, s2, s3, s4
        for k in range(10):
            sums[i, k] += totals[k]


@kernel
def _score(
    values: np.ndarray,
    transform: np.ndarray,
    pairs: np.ndarray,
    slots: np.ndarray,
    table: np.ndarray,
    sums: np.ndarray,
    scores: np.ndarray,
) -> None:
    n_rows, bell, first = values.shape[1], np.empty((ROWS_AT_ONCE,), np.float32), 0
    while first < len(pairs):
        # Take as many pairs as the table has room for.
        last, n_used = first, 0
        for variable in range(len(slots)):
            slots[variable] = -1
        while last < len(pairs):
            if n_used + (slots[pairs[last, 0]] < 0) + (slots[pairs[last, 1]] < 0) > len(table):
                break
            for side in range(2):
                if slots[pairs[last, side]] < 0:
                    slots[pairs[last, side]] = n_used
                    n_used += 1
            last += 1
        for start in range(0, n_rows, ROWS_AT_ONCE):
            count = min(ROWS_AT_ONCE, n_rows - start)
            for variable in range(len(slots)):
                if slots[variable] >= 0:
                    u = values[variable, start : start + count]
                    fill_features(u, bell, transform[variable], table[slots[variable]])
            for pair in range(first, last):
                _add_products(
                    table, slots[pairs[pair, 0]], slots[pairs[pair, 1]], count, sums[pair]
                )
        first = last
    for pair in range(len(pairs)):
        for i in range(5):
            for j in range(5):
                # With the larger of the expected and the observed variance, no few rows decide.
                scores[pair, i, j] = sums[pair, i, j] / math.sqrt(max(sums[pair, i, j + 5], n_rows))
        scores[pair, 0, 0] = 0


def score_listed(features: Features, pairs: np.ndarray) -> np.ndarray:
    """Return (pair, degree, degree) z-scores for the listed (earlier, later) variables."""
    count, scores = len(features.values), np.empty((len(pairs), 5, 5))
    _score(
        features.values,
        features.transform,
        pairs,
        np.empty(count, np.int64),
        np.empty((min(count, VARIABLES_AT_ONCE), 9, ROWS_AT_ONCE), np.float32),
        np.zeros((len(pairs), 5, 10)),
        scores,
    )
    return scores


def serial_spread(memory: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return how much those z-scores are widened by the features' autocorrelations."""
    earlier, later = memory[pairs.T]
    return np.sqrt(variance_inflation(earlier @ later.transpose(0, 2, 1)))
