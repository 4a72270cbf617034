"""The pair test again, on each failed pair as another explanation of the failure would leave it.

Two *innovations* (standardised residuals on all earlier variables) can be dependent because of a
hidden cause, because of a loop, or because an equation is not linear with constant variance, which
is called *misfit*. Three statistics help to tell these apart:

- The dependence after a *repair*, which takes a curve and a trend in the variance out of each
  innovation. Both are functions of the variable's *fitted value*, the standardised linear fit of
  its parents. Misfit leaves little here.
- The dependence after the two innovations are rotated to their least entropy. A loop leaves little.
- How much better the later variable's parents predict its innovation than the earlier innovation
  does. Misfit acts through the fitted value or through parents together, and a hidden cause acts
  through the earlier innovation.

A listed pair is (earlier, later). Dependence is in nats.
"""

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._numeric.entropy import entropy, gaussian_entropy, smoothing_taps, unmixed_pair
from .._numeric.graphs import positions_in
from .._numeric.nonlinear import curve_basis, excess_r_squared, orthonormalise
from .._numeric.sample import standardise
from .features import STRETCH, product_z_scores, whitened_features, z_score_std
from .innovations import innovations_for_discrete
from .pair_test import omnibus_test, shared_scale_coef
from .search_rows import SearchRows
from .sparse_likelihood import remove_curve_and_funnel
from .tested_order import TestedOrder

_BATCH_CELLS = 200_000  # the pairs in one batch, times the rows
_N_MAIN_PARENTS = 3  # the parents with the largest coefficients, whose products may act too
_N_CURVES = 4  # the functions of one variable that `curve_basis` returns
_N_FEATURES = 5  # by which the pair test describes a variable


class Retests(NamedTuple):
    """The three statistics, each of shape (n_pairs,)."""

    repaired: np.ndarray  # the dependence once both innovations are repaired
    rotated: np.ndarray  # the dependence once they are rotated to their least entropy
    # The later innovation's R² on its parents, less its R² on the earlier innovation; at least 0.
    parent_r2_gain: np.ndarray


class Retester:
    """The innovations of a tested order on the subsample, ready to be tested again."""

    def __init__(self, rows: SearchRows, tested: TestedOrder) -> None:
        sample = rows.subsample
        regressions = tested.regressions
        if sample is not rows.sample:
            # The innovations must be uncorrelated on these rows, and not just on all rows.
            whitening = sample.whitening(tested.order)[positions_in(tested.order)]
            regressions = regressions._replace(whitening=whitening)
        innovations, is_logistic = innovations_for_discrete(sample, regressions, rows.discreteness)

        self._sample = sample
        self._row_correlation = rows.row_correlation
        self._edges = tested.edges
        self._taps = smoothing_taps(sample.n_rows)
        self._innovations = innovations  # (n_variables, n_rows)
        self._is_logistic = is_logistic  # whether each is the residual of a logistic regression

    @cached_property
    def negentropy(self) -> np.ndarray:
        """``max(H(Gaussian) - H(innovation), 0)`` in nats, of shape (n_variables,)."""
        entropies = np.array([entropy(innovation, self._taps) for innovation in self._innovations])
        return np.maximum(gaussian_entropy(self._sample.n_rows) - entropies, 0)

    def retest(self, pairs: np.ndarray, shared_scale: float) -> Retests:
        """Compute the three statistics for each pair.

        Parameters
        ----------
        pairs : ndarray of shape (n_pairs, 2)
            The (earlier, later) variables. There is at least one pair.
        shared_scale : float
            The size of a random scale that all columns share, whose effect is taken out.
        """
        batch_size = _BATCH_CELLS // self._sample.n_rows + 1
        batches = [
            self._retest_batch(pairs[start : start + batch_size], shared_scale)
            for start in range(0, len(pairs), batch_size)
        ]
        return Retests(*np.concatenate(batches, axis=1))

    def _retest_batch(self, pairs: np.ndarray, shared_scale: float) -> np.ndarray:
        """Return the fields of `Retests` as one array, of shape (3, n_pairs)."""
        # A variable may be in many pairs, and is repaired only once.
        variables = np.unique(pairs)
        local_pairs = variables.searchsorted(pairs)
        innovations = self._innovations[variables]

        repaired, r2_on_parents = self._repair(variables)
        r2_on_earlier = _r2_on_earlier(innovations, local_pairs)
        parent_r2_gain = np.maximum(r2_on_parents[local_pairs[:, 1]] - r2_on_earlier, 0)

        rotated = [unmixed_pair(innovations[pair], self._taps) for pair in local_pairs]
        series = np.concatenate([repaired, *rotated], dtype=np.float32)
        rotated_pairs = np.arange(len(variables), len(series)).reshape(-1, 2)
        dependence = self._dependence(
            series, local_pairs, rotated_pairs, self._is_logistic[pairs[:, 1]], shared_scale
        )
        return np.vstack([dependence, parent_r2_gain])

    def _repair(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Repair the innovations of ``variables``. That of a root stays as it is.

        Returns
        -------
        repaired : ndarray of shape (len(variables), n_rows)
            Standardised again.
        r2_on_parents : ndarray of shape (len(variables),)
            Each innovation's R² on its `_parent_basis` before the repair, beyond chance.
        """
        repaired = self._innovations[variables]  # a copy, as the index is an array
        r2_on_parents = np.zeros(len(variables))
        for index, variable in enumerate(variables.tolist()):
            if not self._edges[variable].any():
                continue
            basis = self._parent_basis(variable)
            r2_on_parents[index] = excess_r_squared(repaired[index], basis)
            remove_curve_and_funnel(
                repaired[index], basis[:_N_CURVES], rescale=not self._is_logistic[variable]
            )
        return standardise(repaired)[0], r2_on_parents

    def _parent_basis(self, variable: int) -> np.ndarray:
        """Return orthonormal functions of a variable's parents, of shape (n_functions, n_rows).

        The curves of its fitted value come first, and then the products of its main parents.
        """
        sample = self._sample
        parents = self._edges[variable].nonzero()[0]
        (coef,) = sample.coefficients([variable], parents.tolist())
        fitted_std = max(coef @ sample.correlation[variable, parents], 1e-12) ** 0.5
        fitted = (coef / fitted_std).astype(np.float32) @ sample.float32[parents]

        main_parents = parents[np.argsort(-np.abs(coef))[:_N_MAIN_PARENTS]]
        products = [a * b for a, b in combinations(sample.float32[main_parents], 2)]
        basis = np.array([*curve_basis(fitted), *products])
        orthonormalise(basis)
        return basis

    def _dependence(
        self,
        series: np.ndarray,
        repaired_pairs: np.ndarray,
        rotated_pairs: np.ndarray,
        mean_only: np.ndarray,
        shared_scale: float,
    ) -> np.ndarray:
        """Run the pair test on the repaired and the rotated form of each pair.

        Parameters
        ----------
        series : ndarray of shape (n_series, n_rows)
            The repaired innovations, and after them the rotated ones.
        repaired_pairs, rotated_pairs : ndarray of shape (n_pairs, 2)
            Where the two forms of each pair are in ``series``.
        mean_only : ndarray of shape (n_pairs,)
            Whether the later innovation is a logistic residual, of which only the mean is tested.
        shared_scale : float
            As in `retest`.

        Returns
        -------
        ndarray of shape (2, n_pairs)
            The dependence of the repaired pairs, and that of the rotated pairs.
        """
        listed = np.concatenate([repaired_pairs, rotated_pairs])
        # Each series counts as a residual on half of the variables, as the average innovation is.
        n_regressors = np.full(len(series), len(self._innovations) // 2)
        features = whitened_features(series, n_regressors)
        z_scores = product_z_scores(features, listed)
        scale_in_z = shared_scale * series.shape[1] ** 0.5
        z_scores -= _shared_scale_part(z_scores, features.responses[listed, STRETCH], scale_in_z)

        # A view, so that the changes below are made to ``z_scores``.
        both_forms = z_scores.reshape(2, len(repaired_pairs), _N_FEATURES, _N_FEATURES)
        both_forms[:, mean_only, :, 1:] = 0
        if self._row_correlation.is_present:
            # The autocorrelations of a repaired pair stand in for those of the rotated pair too.
            autocorrelations = features.autocorrelations(
                self._row_correlation, repaired_pairs.max() + 1
            )
            both_forms /= z_score_std(autocorrelations, repaired_pairs)
        _, dependence = omnibus_test(features, listed, z_scores)
        return dependence.reshape(2, -1)


def _r2_on_earlier(innovations: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return each later innovation's R² on the curves of the earlier one, beyond chance.

    ``pairs``, of shape (n_pairs, 2), indexes the first axis of ``innovations``. The result has
    shape (n_pairs,).
    """
    bases = {earlier: curve_basis(innovations[earlier]) for earlier in set(pairs[:, 0].tolist())}
    return np.array(
        [excess_r_squared(innovations[later], bases[earlier]) for earlier, later in pairs.tolist()]
    )


def _shared_scale_part(z_scores: np.ndarray, stretch: np.ndarray, scale: float) -> np.ndarray:
    """Return the part of the z-scores that a scale shared by all columns accounts for.

    Such a scale moves a pair's z-scores along D, the outer product of the two variables' responses
    to stretching. The part is ``clip(<z, D> / <D, D>, 0, scale) D``. So a pair gives up no more
    than it has, which matters because a repair may have taken the scale out already.

    Parameters
    ----------
    z_scores : ndarray of shape (n_pairs, 5, 5)
    stretch : ndarray of shape (n_pairs, 2, 5)
        How the means of each variable's features move when it is stretched.
    scale : float
        The size of the shared scale, in the units of the z-scores.

    Returns
    -------
    ndarray of shape (n_pairs, 5, 5)
    """
    direction = stretch[:, 0, :, None] * stretch[:, 1, None]
    overlaps = (z_scores * direction).sum(axis=(1, 2))
    squared_norms = (direction * direction).sum(axis=(1, 2))
    coef = shared_scale_coef(overlaps, squared_norms + 1e-9, scale)
    return coef[:, None, None] * direction
