"""The pair test again, on each tie as a duller or a rival explanation would leave it.

A variable's fitted value is the standardised linear fit of its parents. Misfit acts through that
or through parents together, and a hidden cause through the earlier innovation.
"""

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._independence.features import STRETCH, features_of
from .._independence.pairs import judge_scores, scale_taken_out
from .._independence.products import score_listed, serial_spread
from .._numeric.curves import basis_of, orthonormalise, share_explained
from .._numeric.entropy import entropy, gaussian_entropy, smoothing_taps
from .._numeric.graphs import positions_in
from .._numeric.rotation import unmixed_pair
from .._numeric.sample import standardise
from .._order.flexible import repair
from .._order.regressions import allow_for_steps
from .._prepare.rows import Rows
from .._search.tested_order import TestedOrder

_BATCH_CELLS = 200_000  # pairs times rows
_MAIN_PARENTS = 3  # whose products may act too


class Retests(NamedTuple):
    """For each pair; dependence is in nats."""

    repaired: np.ndarray  # dependence once a bend and a funnel are taken out of both
    rotated: np.ndarray  # dependence once the two are turned to their least entropy
    curve: np.ndarray  # the later innovation's R² on its parents, beyond that on the earlier one


class Retester:
    """The innovations of a tested order, on some of the rows."""

    def __init__(self, rows: Rows, tested: TestedOrder) -> None:
        sample, regressions = rows.some, tested.regressions
        if sample is not rows.sample:
            weights = sample.whitening(tested.order)[positions_in(tested.order)]
            regressions = regressions._replace(weights=weights)
        self._sample, self._row_correlation = sample, rows.row_correlation
        self._edges, self._taps = tested.edges, smoothing_taps(sample.n_rows)
        self._innovations, self._is_logistic = allow_for_steps(sample, regressions, rows.levels)

    @cached_property
    def negentropy(self) -> np.ndarray:
        """The nats by which each innovation's entropy falls short of a Gaussian's."""
        entropies = np.array([entropy(row, self._taps) for row in self._innovations])
        return np.maximum(gaussian_entropy(self._sample.n_rows) - entropies, 0)

    def retest(self, pairs: np.ndarray, shared_scale: float) -> Retests:
        """Test (earlier, later) variables, less a scale of that size which all rows share."""
        step = _BATCH_CELLS // self._sample.n_rows + 1
        batches = [
            self._batch(pairs[i : i + step], shared_scale) for i in range(0, len(pairs), step)
        ]
        return Retests(*np.concatenate(batches, axis=1))

    def _basis_of_parents(self, variable: int) -> np.ndarray:
        """Return the curves of a variable's fitted value, and then its main parents' products."""
        sample, parents = self._sample, self._edges[variable].nonzero()[0]
        (weights,) = sample.coefficients([variable], parents.tolist())
        spread = max(weights @ sample.correlation[variable, parents], 1e-12) ** 0.5
        fitted = (weights / spread).astype(np.float32) @ sample.single[parents]
        main = sample.single[parents[np.argsort(-np.abs(weights))[:_MAIN_PARENTS]]]
        basis = np.array([*basis_of(fitted), *(a * b for a, b in combinations(main, 2))])
        orthonormalise(basis)
        return basis

    def _dependence(
        self, series: np.ndarray, listed: np.ndarray, pairs: np.ndarray, scale: float
    ) -> np.ndarray:
        """Test the ``listed`` series: each of the ``pairs`` repaired, and then each rotated."""
        features = features_of(series, np.full(len(series), len(self._innovations) // 2))
        scores, stretch = score_listed(features, listed), features.moves[listed, STRETCH]
        along = stretch[:, 0, :, None] * stretch[:, 1, None]
        overlaps, norms = (scores * along).sum(axis=(1, 2)), (along * along).sum(axis=(1, 2))
        # A repair may have taken the scale out already.
        taken = scale_taken_out(overlaps, norms + 1e-9, scale * series.shape[1] ** 0.5)
        scores -= taken[:, None, None] * along
        by_view = scores.reshape(2, len(pairs), 5, 5)
        by_view[:, self._is_logistic[pairs[:, 1]], :, 1:] = 0
        if self._row_correlation.is_present:
            repaired = listed[: len(pairs)]
            memory = features.memory(self._row_correlation, repaired.max() + 1)
            by_view /= serial_spread(memory, repaired)
        return judge_scores(features, listed, scores)[1].reshape(2, -1)

    def _batch(self, pairs: np.ndarray, shared_scale: float) -> np.ndarray:
        used = np.unique(pairs)
        places, innovations = used.searchsorted(pairs), self._innovations[used]
        repaired, by_parents = innovations.copy(), np.zeros(len(used))
        for place, variable in enumerate(used.tolist()):
            if self._edges[variable].any():
                basis = self._basis_of_parents(variable)
                by_parents[place] = share_explained(innovations[place], basis)
                repair(repaired[place], basis[:4], rescale=not self._is_logistic[variable])

        bases = {a: basis_of(innovations[a]) for a in set(places[:, 0].tolist())}
        by_earlier = [share_explained(innovations[b], bases[a]) for a, b in places.tolist()]
        rotated = [unmixed_pair(innovations[pair], self._taps) for pair in places]
        series = np.concatenate([standardise(repaired)[0], *rotated], dtype=np.float32)
        listed = np.concatenate([places, np.arange(len(used), len(series)).reshape(-1, 2)])
        dependence = self._dependence(series, listed, pairs, shared_scale)
        return np.vstack([dependence, np.maximum(by_parents[places[:, 1]] - by_earlier, 0)])
