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
from .._numeric.rotation import best_rotation, turn
from .._numeric.sample import standardise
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
        return Retests(*np.hstack(batches))

    def _views(self, variable: int) -> tuple[np.ndarray, ...]:
        """Return a variable's value, its drive, and its repaired innovation."""
        sample = self._sample
        parents, repaired = self._edges[:, variable].nonzero()[0], self._own[variable].copy()
        drive = value = sample.single[variable]
        if len(parents):
            weights = sample.coefficients([variable], parents.tolist())[0]
            weights /= np.sqrt(max(weights @ sample.correlation[variable, parents], 1e-12))
            drive = weights.astype(np.float32) @ sample.single[parents]
            repair(repaired, drive, rescale=not self._is_logistic[variable])
        return value, drive, repaired

    def _batch(self, pairs: np.ndarray, shared_scale: float) -> np.ndarray:
        used = np.bincount(pairs.ravel()).nonzero()[0]
        places, n_rows = used.searchsorted(pairs), self._sample.n_rows
        a, b = places.T
        values, drives, repaired = np.swapaxes([self._views(one) for one in used.tolist()], 0, 1)
        own, rotated = self._own[used], []
        for first, second in zip(own[a], own[b], strict=True):
            overlap = first @ second / np.float32(n_rows)  # steps leave a little
            second = (second - overlap * first) / np.sqrt(max(1 - overlap**2, np.float32(1e-6)))
            rotated.append(turn(best_rotation(first, second, self._taps, 3)[0]) @ [first, second])
        series = np.vstack([own, standardise(repaired)[0], values, drives, *rotated], dtype="f4")
        _, on_repaired, on_values, on_drives, on_rotated = len(used) * np.arange(5)
        turned = on_rotated + 2 * np.arange(len(pairs))
        listed = np.empty((4 * len(pairs), 2), int)
        listed[:, 0] = np.concatenate([on_repaired + a, turned, on_values + a, on_drives + b])
        listed[:, 1] = np.concatenate([on_repaired + b, turned + 1, b, b])
        features = features_of(series, np.full(len(series), len(self._own) // 2))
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
