"""Limits the pull of a few extreme rows, which would otherwise decide the regressions."""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.sample import Sample, standardise
from .validation import DegenerateDataError, checked_sample

# A row is extreme once its squared z-score exceeds both a floor and a share of the column's total.
_LEAST_SQUARE = 30.0
_SHARE_OF_VARIANCE = 0.03
_CELLS_AT_ONCE = 1_000_000
_MOST_ROWS = 0.02
_MOST_PASSES = 6  # one wild row can hide a lesser one


class Tempered(NamedTuple):
    """A sample whose extreme rows have been pulled toward the centre."""

    sample: Sample
    rows: np.ndarray
    originals: np.ndarray  # (variables, extreme rows) as they were, in the units of ``sample``


def _squared_reach(reference: Sample, values: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """Return each row's largest squared z-score, in a variable or its residual on the others."""
    reach, step = np.empty(values.shape[1]), _CELLS_AT_ONCE // len(values) + 1
    for start in range(0, len(reach), step):
        some = values[:, start : start + step]
        largest = np.abs(some[watched]).max(axis=0, initial=0)
        if not reference.is_wide:
            duals = reference.dual_weights[watched] @ some
            largest = np.maximum(largest, np.abs(duals, out=duals).max(axis=0, initial=0))
        reach[start : start + step] = largest**2
    return reach


def temper(sample: Sample) -> Tempered:
    """Shrink each extreme row as a whole, which keeps any linear relation that it obeys."""
    values, n_rows = sample.values, sample.n_rows
    limit = max(_LEAST_SQUARE, _SHARE_OF_VARIANCE * n_rows)
    # In a column that mostly holds one value, the rare values are the information.
    watched = (values == np.median(values[:, :: n_rows // 200 + 1], axis=1)[:, None]).mean(1) < 0.5
    reference, kept = sample, np.arange(n_rows)
    for _ in range(_MOST_PASSES):
        reach = _squared_reach(reference, reference.values, watched)
        room = math.ceil(_MOST_ROWS * n_rows) - (n_rows - len(kept))
        count = min(int((reach > limit).sum()), room)
        if count == 0:
            break
        fewer = np.delete(kept, np.argpartition(-reach, count)[:count])
        try:
            reference = checked_sample(values[:, fewer], [""] * sample.n_variables)
        except DegenerateDataError:
            break
        kept = fewer
    rows = np.delete(np.arange(n_rows), kept)
    if not len(rows):
        return Tempered(sample, rows, values[:, rows])
    values = (values - values[:, kept].mean(axis=1, keepdims=True)) / reference.scales[:, None]
    originals = values[:, rows]
    # The further out a row lies, the nearer the centre it ends: a borderline one hardly moves.
    values[:, rows] *= limit / np.maximum(_squared_reach(reference, originals, watched), limit)
    tempered, scales = standardise(values)
    units = sample.scales * reference.scales * scales
    return Tempered(Sample(tempered, units), rows, originals / scales[:, None])
