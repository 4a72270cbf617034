"""A sparse graph with hidden factors, to compete with the sparse graph without them.

It reads correlations alone, so it works with any noise, ratings included. The factors are nodes
like the others: they may have parents, and may be related.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.graphs import comes_before
from .._numeric.sample import Sample
from .._numeric.stepwise import choose_all_parents, most_parents
from .._order.climb import sparsest_order

_MOST_COLUMNS = 100
_MOST_ROWS = 3000  # more would only make each graph take on faint edges
_MOST_FACTORS, _COLUMNS_PER_FACTOR = 10, 3
_N_CLIMBS, _STEPS_PER_CLIMB = 2, 8
_LEAST_LOADING = 0.3
_LEAST_OWN = 1e-3  # of a column's variance


class Factors(NamedTuple):
    """The best graph with factors."""

    gain: float  # nats of penalised likelihood over the graph without them
    loadings: np.ndarray  # [column, factor], standardised; each member has one, and others none
    direct: np.ndarray  # symmetric: the edges that are left between columns

    @property
    def members(self) -> np.ndarray:
        """1 for each [column, factor] that has a loading."""
        return 1.0 * (self.loadings != 0)

    @property
    def mates(self) -> np.ndarray:
        """Whether two different columns are members of one factor."""
        return self.members @ self.members.T > np.eye(len(self.loadings))


def _main_loadings(weights: np.ndarray, size: int) -> np.ndarray:
    """Keep each column's largest loading, on the factors that have members enough."""
    into = weights[size:, :size].T
    # Correlations cannot tell a factor's only parent from one more member.
    loadings = weights[:size, size:] + into * (np.count_nonzero(into, axis=0) == 1)
    sizes = np.abs(loadings)
    is_member = (sizes == sizes.max(axis=1, keepdims=True)) & (sizes > _LEAST_LOADING)
    return loadings * is_member * (is_member.sum(axis=0) >= _COLUMNS_PER_FACTOR)


def _varimax(loadings: np.ndarray) -> np.ndarray:
    """Turn the factors so that each column loads mainly on one."""
    normed = loadings / np.sqrt(np.square(loadings).sum(axis=1, keepdims=True) + 1e-9)
    turn = np.eye(loadings.shape[1])
    for _ in range(15 * (len(turn) > 1)):
        turned = normed @ turn
        left, _, right = np.linalg.svd(normed.T @ (turned**3 - turned * (turned**2).mean(axis=0)))
        turn = left @ right
    return loadings @ turn


def _expected(correlation: np.ndarray, implied: np.ndarray) -> np.ndarray:
    """Return the correlations of columns and factors, given the data and a model's covariance."""
    size = len(correlation)
    scores = np.linalg.solve(implied[:size, :size], implied[:size])
    joint = implied + scores.T @ (correlation - implied[:size, :size]) @ scores
    scales = np.sqrt(joint.diagonal())
    return joint / scales / scales[:, None]


def _fit(sample: Sample, order: list[int], start: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the cost and [to, from] weights that EM reaches from the loadings ``start``."""
    (size, count), correlation = start.shape, sample.correlation
    n_rows, identity = min(sample.n_rows, _MOST_ROWS), np.eye(size + count)
    penalty, stacked = math.log(n_rows) / 2 + 1, np.vstack([start, np.eye(count)])
    implied = stacked @ stacked.T
    implied.flat[:: len(implied) + 1] = np.maximum(implied.diagonal() + _LEAST_OWN, 1)
    order, weights = [*range(size, size + count), *order], np.zeros_like(identity)
    shares = np.full(size + count, -math.expm1(-2 * penalty / n_rows))
    for step in range(_N_CLIMBS * _STEPS_PER_CLIMB if count else 1):
        joint = _expected(correlation, implied)
        if not step % _STEPS_PER_CLIMB:
            order = sparsest_order(Sample.from_correlation(joint, n_rows), order)
            allowed = comes_before(order).T.copy()
        choose_all_parents(joint, allowed, shares, most_parents(sample), weights)
        mixing = np.linalg.inv(identity - weights)
        implied = mixing * np.maximum(1 - (weights * joint).sum(axis=1), 1e-9) @ mixing.T
    seen = implied[:size, :size]
    deviance = np.linalg.slogdet(seen)[1] + np.linalg.solve(seen, correlation).trace()
    return n_rows * deviance / 2 + penalty * np.count_nonzero(weights), weights


def fit_factors(sample: Sample, order: list[int]) -> Factors:
    """Try about as many factors as the correlations have large eigenvalues."""
    size = sample.n_variables
    most = min(size // _COLUMNS_PER_FACTOR, _MOST_FACTORS)
    if not most or size > _MOST_COLUMNS or sample.is_wide:
        return Factors(-math.inf, np.zeros((size, 1)), np.zeros((size, size), bool))
    n_large = min(np.count_nonzero(np.linalg.eigvalsh(sample.correlation) > 1), most)
    # Jöreskog's start: each column is scaled by the part of it that the others cannot predict.
    own = 1 / sample.dual_weights.diagonal()
    roots, axes = (
        one[..., ::-1] for one in np.linalg.eigh(sample.correlation / own / own[:, None])
    )
    fits = []
    for count in range(max(n_large - 1, 1), min(n_large + 1, most) + 1):
        start = (
            own[:, None] * axes[:, :count] * np.sqrt(roots[:count] - roots[count:].mean() + 1e-6)
        )
        fits.append(_fit(sample, order, _varimax(start)))
    cost, weights = min(fits, key=lambda fit: fit[0])
    gain, direct = _fit(sample, order, np.empty((size, 0)))[0] - cost, weights[:size, :size] != 0
    return Factors(gain, _main_loadings(weights, size), direct | direct.T)
