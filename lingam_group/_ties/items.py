"""Columns that measure one hidden thing, as test items or sensors do. Correlations show them."""

import numpy as np

from .._numeric.sample import Sample

_RELATED_Z = 3.0
_LEEWAY = 0.01  # nats; no real table meets a constraint exactly
_FULL_PARTIAL = 0.25  # correlation given all others, as between two of four good items
_FULL_BALANCE = 0.7  # the smaller error variance over the larger, as between items of one test
_LEAST_LIKENESS = 0.2  # below this, a pair is neither weighed nor supports another


def item_likeness(sample: Sample) -> np.ndarray:
    """Score each pair by three signs, all of which two items show.

    They stay related given all other columns; those reach the two along one direction; and that
    direction is neither of them, so that both carry an error of like size. An ordinary graph
    can give one pair these signs, so a pair scores only as far as third columns show them too.
    """
    size, n_rows = sample.values.shape
    identity = np.eye(size)
    if sample.is_wide:
        return 0 * identity
    r = sample.correlation - identity
    diagonal = np.diag(sample.dual_weights) ** 2
    partial = identity - sample.dual_weights / np.sqrt(diagonal)
    both, apart = np.outer(diagonal, diagonal), 1 - r * r
    # The canonical correlations of a pair with the rest follow from a 2 x 2 eigenproblem.
    half_trace = np.add.outer(diagonal, diagonal) / 2 - r * partial * np.sqrt(both)
    determinant = both * (1 - partial**2) * apart
    larger = half_trace + np.sqrt(np.maximum(half_trace**2 - determinant, 0))
    second = np.log(np.maximum(determinant / larger, 1)) - size / n_rows
    either = np.log(np.minimum.outer(diagonal, diagonal) * apart) - size / n_rows
    leeway = _LEEWAY + 2 * np.sqrt(size) / n_rows
    one_way = 1 - (second.clip(0) + leeway) / (either.clip(0) + leeway)

    reached = np.maximum(1 - 1 / (diagonal[:, None] * (1 - partial**2)), 1e-9)
    errors = np.maximum(1 - np.abs(r) * np.sqrt(reached / reached.T), 1e-9)
    balance = np.minimum(errors, errors.T) / np.maximum(errors, errors.T)
    own = one_way.clip(0) * (partial * np.sign(r) / _FULL_PARTIAL).clip(0, 1)
    own *= np.minimum(balance / _FULL_BALANCE, 1)
    if np.count_nonzero(own > _LEAST_LIKENESS) < 2:
        return 0 * identity
    # A single other column reaches any pair along one direction, which shows nothing.
    is_related = (np.abs(r) * np.sqrt(n_rows) > _RELATED_Z).astype(np.float32)
    own *= is_related @ is_related > 1

    support = np.zeros_like(own)
    for a in np.flatnonzero(own.max(axis=1) > _LEAST_LIKENESS):
        mates = np.flatnonzero(own[a] > _LEAST_LIKENESS)
        support[a, mates] = np.minimum(own[a], own[mates]).sum(axis=1)
    likeness = np.sqrt(own * support)
    return likeness * (likeness > _LEAST_LIKENESS)
