"""The pair test again, on each tie as a duller or a rival explanation would leave it.

A variable's drive is the standardised linear fit of its parents. Misfit acts through the drive or
through parents together, and a hidden cause through the earlier innovation.
"""

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._measures.features import STRETCH, features_of
from .._measures.pairs import judge_scores, own_share
from .._measures.products import score_listed, serial_spread
from .._numeric.curves import basis_of, orthonormalise, shares_explained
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
_MAIN_PARENTS = 3  # whose products may act too


class Retests(NamedTuple):
    """For each pair; dependence is in nats."""

    repaired: np.ndarray  # dependence once a bend and a funnel are taken out of both
    repaired_surprise: np.ndarray
    rotated: np.ndarray  # dependence once the two are turned to their least entropy
    # The R² of the later innovation on its parents, beyond that on the earlier innovation.
    curve: np.ndarray
    funnel: np.ndarray  # the same for its size


class Retester:
    """The innovations of a linkage on some of the rows."""

    def __init__(self, rows: Rows, linkage: Linkage) -> None:
        sample = rows.some
        self._sample, self._row_correlation = sample, rows.row_correlation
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

    def _bases(self, variables: np.ndarray) -> list[np.ndarray]:
        """Return for each variable, all with parents, its drive's basis and then their products."""
        correlation, values = self._sample.correlation, self._sample.single
        weights = np.zeros(self._edges.shape)
        weights[variables] = self._edges.T[variables]
        is_parent, size = weights != 0, len(weights)
        limit = max(int(is_parent.sum(axis=1).max()), 1)
        choose_all_parents(correlation, is_parent, repeated(0.0, size), limit, weights)
        own, bases = weights[variables], []
        variances = (own * correlation[variables]).sum(axis=1, keepdims=True)
        drives = self._sample.combine(own / np.sqrt(np.maximum(variances, 1e-12)))
        for row, drive in zip(own, drives, strict=True):
            main = (-np.abs(row)).argsort()[: min(np.count_nonzero(row), _MAIN_PARENTS)].tolist()
            products = [values[a] * values[b] for a, b in combinations(main, 2)]
            bases.append(np.array([*basis_of(drive), *products]))
            orthonormalise(bases[-1])
        return bases

    def _batch(self, pairs: np.ndarray, shared_scale: float) -> np.ndarray:
        used = np.bincount(pairs.ravel()).nonzero()[0]
        places, n_rows, own = used.searchsorted(pairs), self._sample.n_rows, self._own[used]
        repaired, rotated = own.copy(), np.empty((2 * len(pairs), n_rows), np.float32)
        effects = np.flatnonzero(self._edges[:, used].any(axis=0))
        by_parents = np.zeros((len(used), 2))
        for place, basis in zip(effects.tolist(), self._bases(used[effects]), strict=True):
            by_parents[place] = shares_explained(own[place], basis)
            repair(repaired[place], basis[:4], rescale=not self._is_logistic[used[place]])
        of_earlier = {a: basis_of(own[a]) for a in set(places[:, 0].tolist())}
        by_earlier = [shares_explained(own[b], of_earlier[a]) for a, b in places.tolist()]
        unmix_pairs(own, np.ascontiguousarray(places), self._taps, rotated)
        series = np.concatenate([standardise(repaired)[0], rotated], dtype=np.float32)
        listed = np.concatenate([places, np.arange(len(used), len(series)).reshape(-1, 2)])
        features = features_of(series, repeated(len(self._own) // 2, len(series)))
        scores, stretch = score_listed(features, listed), features.moves[listed, STRETCH]
        along = stretch[:, 0, :, None] * stretch[:, 1, None]
        overlaps, norms = (scores * along).sum(axis=(1, 2)), (along * along).sum(axis=(1, 2))
        # A repair may have taken the scale out already.
        own_scale = own_share(overlaps, norms + 1e-9, shared_scale * n_rows**0.5)
        scores -= own_scale[:, None, None] * along
        by_view = scores.reshape(2, len(pairs), 5, 5)
        by_view[:, self._is_logistic[pairs[:, 1]], :, 1:] = 0
        if self._row_correlation.is_present:
            by_view /= serial_spread(features.memory(self._row_correlation, len(used)), places)
        surprise, dependence = judge_scores(features, listed, scores).reshape(2, 2, -1)
        beyond = np.maximum(by_parents[places[:, 1]] - by_earlier, 0)
        return np.array([dependence[0], surprise[0], dependence[1], *beyond.T])
