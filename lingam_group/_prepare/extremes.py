"""Limits the pull of a few extreme rows, which would otherwise decide the regressions."""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.sample import LARGE_TABLE, Sample, standardised

# A row is extreme once its squared z-score exceeds both a floor and a share of the column's total.
_LEAST_SQUARE = 30.0
_SHARE_OF_VARIANCE = 0.03
_MOST_ROWS = 0.02
_MOST_PASSES = 6  # one wild row can hide a lesser one


class Shrunk(NamedTuple):
    """A sample whose extreme rows have been pulled toward the centre."""

    sample: Sample
    rows: np.ndarray
    originals: np.ndarray  # (variables, extreme rows) as they were, in the units of ``sample``


def _squared_reach(reference: Sample, values: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """Return each row's largest squared z-score, in a variable or its residual on the others."""
    reach, step = np.zeros(values.shape[1], np.float32), LARGE_TABLE // len(values) + 1
    for start in range(0, len(reach), step):
        some = np.ascontiguousarray(values[:, start : start + step], np.float32)
        duals = some if reference.is_wide else reference.dual_weights.astype(np.float32) @ some
        largest = np.maximum(np.abs(some), np.abs(duals))
        reach[start : start + step] = largest[watched].max(axis=0, initial=0) ** 2
    return reach


def _mostly_one_value(values: np.ndarray) -> np.ndarray:
    some = np.sort(values[:, :: values.shape[1] // 200 + 1])
    middles = some[:, some.shape[1] // 2]
    is_mostly_one = some[:, some.shape[1] // 3] == middles
    is_mostly_one |= some[:, 2 * some.shape[1] // 3] == middles
    for variable in is_mostly_one.nonzero()[0]:
        is_mostly_one[variable] = (
            np.count_nonzero(values[variable] == middles[variable]) >= values.shape[1] / 2
        )
    return is_mostly_one


def shrink_extremes(sample: Sample) -> Shrunk:
    """Shrink each extreme row as a whole, which keeps any linear relation that it obeys."""
    values, n_rows = sample.values, sample.n_rows
    limit = max(_LEAST_SQUARE, _SHARE_OF_VARIANCE * n_rows)
    # In a column that mostly holds one value, the rare values are the information.
    watched = ~_mostly_one_value(values)
    reference = sample
    kept: np.ndarray = np.arange(n_rows, dtype=np.int32)
    rows: np.ndarray = np.empty(0, int)
    for _ in range(_MOST_PASSES):
        reach = _squared_reach(reference, reference.values, watched)
        room = math.ceil(_MOST_ROWS * n_rows) - (n_rows - len(kept))
        count = min(int((reach > limit).sum()), room)
        if count == 0:
            break
        is_kept = np.ones(len(kept), bool)
        is_kept[(-reach).argpartition(count)[:count]] = False
        fewer = reference.with_values(reference.values.compress(is_kept, axis=1))
        if fewer is None:
            break
        reference, kept, rows = fewer, kept[is_kept], np.concatenate([rows, kept[~is_kept]])
    if not len(rows):
        return Shrunk(sample, rows, values[:, rows])
    centres = -values[:, rows].sum(axis=1, dtype=float) / len(kept)  # as all the rows sum to 0
    originals = values[:, rows] - centres[:, None]
    reach = _squared_reach(
        reference, originals / (reference.scales / sample.scales)[:, None], watched
    )
    del reference, fewer  # a copy of the table
    # The further out a row lies, the nearer the centre it ends: a borderline one hardly moves.
    values = values.copy()
    values[:, rows] = centres[:, None] + originals * (limit / np.maximum(reach, limit))
    shrunk = standardised(values)
    originals /= shrunk.scales[:, None]
    shrunk.scales *= sample.scales
    return Shrunk(shrunk, rows, originals)
