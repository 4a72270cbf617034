"""The pair test again, on each tie as a duller or a rival explanation would leave it.

A variable's drive is the standardised linear fit of its parents. Misfit acts through the drive or
a parent's value, and a hidden cause through the earlier innovation.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._measures.features import STRETCH, features_of
from .._measures.pairs import judge_scores, own_share
from .._measures.products import score_listed, serial_spread
from .._numeric.entropy import entropy, gaussian_entropy, smoothing_taps
from .._numeric.graphs import positions_in
from .._numeric.rotation import unmix_pairs
from .._numeric.sample import standardise
from .._numeric.small import repeated
from .._numeric.stepwise import choose_all_parents
from .._order.flexible import repair
from .._order.regressions import allow_for_steps
from .._rows.prepare import Rows
from .._search.merge import Linkage

_BATCH_CELLS = 200_000  # pairs times rows


class Retests(NamedTuple):
    """For each pair; dependence is in nats."""

    repaired: np.ndarray  # dependence once a bend and a funnel are taken out of both
    repaired_surprise: np.ndarray
    rotated: np.ndarray  # dependence once the two are turned to their least entropy
    on_value: np.ndarray  # of the later innovation on the earlier variable, or on its own drive


class Retester:
    """The innovations of a linkage on some of the rows."""

    def __init__(self, rows: Rows, linkage: Linkage) -> None:
        sample = rows.some
        self._sample, self._serial = sample, rows.serial
        found = linkage.regressions
        if sample is not rows.sample:
            found = found._replace(
                weights=sample.whitening(linkage.order)[positions_in(linkage.order)]
            )
        self._edges, self._taps = found.edges, smoothing_taps(sample.n_rows)
        self._own, self._is_logistic = allow_for_steps(sample, found, rows.levels)

    @cached_property
    def non_gaussianity(self) -> np.ndarray:
        """The nats by which each innovation's entropy falls short of a Gaussian's."""
        entropies = np.array([entropy(row, self._taps) for row in self._own])
        return np.maximum(gaussian_entropy(self._sample.n_rows) - entropies, 0)

    def retest(self, pairs: np.ndarray, shared_scale: float) -> Retests:
        """Test (earlier, later) variables, less a scale of that size which all rows share."""
        step = _BATCH_CELLS // self._sample.n_rows + 1
        batches = [
            self._batch(pairs[i : i + step], shared_scale) for i in range(0, len(pairs), step)
        ]
        return Retests(*np.concatenate(batches, axis=1))

    def _drives(self, variables: np.ndarray) -> np.ndarray:
        """Return each variable's drive, or its own value if it has no parents."""
        correlation, weights = self._sample.correlation, np.zeros(self._edges.shape)
        weights[variables] = self._edges.T[variables]
        is_parent, size = weights != 0, len(weights)
        limit = max(int(is_parent.sum(axis=1).max()), 1)
        choose_all_parents(correlation, is_parent, repeated(0.0, size), limit, weights)
        weights.flat[:: size + 1] = ~is_parent.any(axis=1)
        own = weights[variables]
        variances = (own * correlation[variables]).sum(axis=1, keepdims=True)
        return self._sample.combine(own / np.sqrt(np.maximum(variances, 1e-12)))

    def _batch(self, pairs: np.ndarray, shared_scale: float) -> np.ndarray:
        used = np.bincount(pairs.ravel()).nonzero()[0]
        places, n_rows = used.searchsorted(pairs), self._sample.n_rows
        (a, b), own, drives = places.T, self._own[used], self._drives(used)
        repaired, rotated = own.copy(), np.empty((2 * len(pairs), n_rows), np.float32)
        for place in np.flatnonzero(self._edges[:, used].any(axis=0)).tolist():
            repair(repaired[place], drives[place], rescale=not self._is_logistic[used[place]])
        unmix_pairs(own, np.ascontiguousarray(places), self._taps, rotated)
        views = own, standardise(repaired)[0], self._sample.single[used], drives, rotated
        series = np.concatenate(views, dtype=np.float32)
        _, on_repaired, on_values, on_drives, on_rotated = range(0, 5 * len(used), len(used))
        turned = np.arange(on_rotated, len(series), 2)
        listed = np.empty((4 * len(pairs), 2), int)
        listed[:, 0] = np.concatenate([on_repaired + a, turned, on_values + a, on_drives + b])
        listed[:, 1] = np.concatenate([on_repaired + b, turned + 1, b, b])
        features = features_of(series, repeated(len(self._own) // 2, len(series)))
        scores = score_listed(features, listed).reshape(4, len(pairs), 5, 5)
        stretch = features.moves[listed, STRETCH].reshape(4, len(pairs), 2, 5)[:2]
        along = stretch[:, :, 0, :, None] * stretch[:, :, 1, None]
        overlaps, norms = (scores[:2] * along).sum(axis=(2, 3)), (along * along).sum(axis=(2, 3))
        # A repair may have taken the scale out already.
        own_scale = own_share(overlaps, norms + 1e-9, shared_scale * n_rows**0.5)
        scores[:2] -= own_scale[..., None, None] * along
        scores[:, self._is_logistic[pairs[:, 1]], :, 1:] = 0
        if self._serial:
            scores /= serial_spread(features.memory(len(used)), places)
        tests = judge_scores(features, listed, scores.reshape(-1, 5, 5))
        surprise, dependence = tests.reshape(2, 4, -1)
        return np.array([dependence[0], surprise[0], dependence[1], dependence[2:].max(axis=0)])
