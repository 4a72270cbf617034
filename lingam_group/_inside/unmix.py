"""Rotating a block's innovations into groups of components that are independent of one another."""

from typing import NamedTuple

import numpy as np

from .._independence.pairs import PairTests, run_pair_tests
from .._numeric.entropy import smoothing_taps
from .._numeric.rotation import best_rotation, turn
from .._numeric.serial import RowCorrelation

_MOST_SWEEPS = 12
_ALL_PAIRS_UP_TO = 12  # components; in a larger block only the dependent pairs are turned
_WORTH_TURNING = 3.0  # neg_log_p
_LEAST_GAIN = 1.0  # nats over all rows; less is noise
_MOST_WORK = 150_000_000  # pairs turned times rows, which bounds the time that one block takes


class Unmixed(NamedTuple):
    """Components of variance 1, and how they were made."""

    rotation: np.ndarray  # [component, innovation]
    components: np.ndarray
    before: PairTests  # the innovations, symmetric
    after: PairTests  # the components, symmetric
    has_settled: bool


def _symmetric_tests(values: np.ndarray, row_correlation: RowCorrelation) -> PairTests:
    return PairTests(
        *(table + table.T for table in run_pair_tests(values, row_correlation=row_correlation))
    )


def unmix(innovations: np.ndarray, row_correlation: RowCorrelation) -> Unmixed:
    """Turn pairs to their least total entropy, by Jacobi sweeps, until none gains."""
    size, n_rows = innovations.shape
    components, rotation = innovations.astype(np.float32), np.eye(size)
    taps, turns_left = smoothing_taps(n_rows), _MOST_WORK // n_rows
    before = tests = _symmetric_tests(components, row_correlation)
    has_moved = np.ones(size, bool)
    for _ in range(_MOST_SWEEPS):
        is_due = np.triu(has_moved[:, None] | has_moved, 1)
        if size > _ALL_PAIRS_UP_TO:
            is_due &= tests.neg_log_p > _WORTH_TURNING
        strongest_first = np.argsort(-tests.dependence[is_due], kind="stable")
        pairs = np.argwhere(is_due)[strongest_first[: min(turns_left, 8 * size)]]
        turns_left -= len(pairs)
        has_moved = np.zeros(size, bool)
        for pair in pairs:
            angle, gain = best_rotation(components[pair[0]], components[pair[1]], taps, 4)
            if gain * n_rows > _LEAST_GAIN:
                components[pair] = turn(angle) @ components[pair]
                rotation[pair] = turn(angle) @ rotation[pair]
                has_moved[pair] = True
        if not has_moved.any():
            break
        tests = _symmetric_tests(components, row_correlation)
    return Unmixed(rotation, components, before, tests, turns_left > 0)
