"""A sparse graph with hidden factors, to compete with the sparse graph without them.

It reads correlations alone, so it works with any noise, ratings included. The factors are nodes
like the others: they may have parents, and may be related.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.factor_model import expect, varimax
from .._numeric.graphs import comes_before
from .._numeric.sample import Sample
from .._numeric.stepwise import choose_all_parents, most_parents
from .._order.climb import sparsest_order

_MOST_COLUMNS = 100
_MOST_ROWS = 3000  # more would only make each graph take on faint edges
_MOST_FACTORS, _COLUMNS_PER_FACTOR = 10, 3
# For each step of EM, the share of variance that an edge must explain. Starting with strong edges
# alone keeps a factor from settling as a blend of itself and a neighbour.
_LEAST_SHARES = [0.1] * 5 + [0.03] * 5 + [0.0] * 6
# The factors come first until they have settled; only then may columns move before them.
_CLIMB_AT = 5, 11
_LEAST_LOADING = 0.3
_LEAST_OWN = 1e-3  # of a column's variance


class Factors(NamedTuple):
    """The graph with factors. Tables are [column, factor]; each member has one loading."""

    gain: float  # nats of penalised likelihood over the graph without them
    loadings: np.ndarray  # standardised, while the factors come first and only strong edges count
    final: np.ndarray  # once columns may cause factors, and faint edges count too

    @property
    def members(self) -> np.ndarray:
        """1 for each column that loads on a factor."""
        return 1.0 * (self.loadings != 0)

    @property
    def mates(self) -> np.ndarray:
        """Whether two different columns are members of one factor."""
        return self.members @ self.members.T > np.eye(len(self.loadings))

    @property
    def stay_mates(self) -> np.ndarray:
        """Whether they still are in the final graph."""
        return (self.final != 0) @ (self.final != 0).T


def no_factors(size: int) -> Factors:
    """Return what stands for a graph with factors that was not fitted."""
    return Factors(-math.inf, *np.zeros((2, size, 1)))


def _main_loadings(weights: np.ndarray, size: int) -> np.ndarray:
    """Keep each column's largest loading, on the factors that have members enough."""
    into, out = (one * (np.abs(one) > _LEAST_LOADING) for one in (weights.T, weights))
    into, out = into[:size, size:], out[:size, size:]
    # Correlations cannot tell a factor's only parent from one more member.
    loadings = out + into * (np.count_nonzero(into, axis=0) == 1)

    def largest(table: np.ndarray) -> np.ndarray:
        return table * (np.abs(table) == np.abs(table).max(axis=1, keepdims=True))

    has_enough = np.count_nonzero(largest(loadings), axis=0) >= _COLUMNS_PER_FACTOR
    return largest(loadings * has_enough).clip(-1, 1)


def _fit(sample: Sample, order: list[int], start: np.ndarray) -> tuple[float, list[np.ndarray]]:
    """Return the cost that EM reaches from the loadings ``start``, and each step's weights."""
    (size, count), correlation, steps = start.shape, sample.correlation, []
    n_rows, (weights, joint) = min(sample.n_rows, _MOST_ROWS), np.zeros((2, *[size + count] * 2))
    penalty, order = math.log(n_rows) / 2 + 1, [*range(size, size + count), *order]
    weights[:size, size:] = start
    expect(correlation, weights, np.maximum(1 - (weights**2).sum(axis=1), _LEAST_OWN), joint)
    weights[:], allowed, shares = 0, comes_before(order).T.copy(), np.empty(size + count)
    for step, least in enumerate(_LEAST_SHARES if count else [0.0]):
        share = max(least, 2 * penalty / n_rows)
        if step in _CLIMB_AT or not count:
            as_if = Sample.from_correlation(joint, round(2 * penalty / share))
            order = sparsest_order(as_if, order)
            allowed = comes_before(order).T.copy()
        shares.fill(-math.expm1(-share))
        variances = choose_all_parents(joint, allowed, shares, most_parents(sample), weights)
        deviance = expect(correlation, weights, variances, joint)
        steps.append(weights.copy())
    return n_rows * deviance / 2 + penalty * np.count_nonzero(weights), steps


def fit_factors(sample: Sample, order: list[int]) -> Factors:
    """Fit as many factors as the correlations have eigenvalues above 1."""
    size = sample.n_variables
    most = min(size // _COLUMNS_PER_FACTOR, _MOST_FACTORS)
    if not most or size > _MOST_COLUMNS or sample.is_wide:
        return no_factors(size)
    count = int(np.clip(np.count_nonzero(np.linalg.eigvalsh(sample.correlation) > 1), 1, most))
    # Jöreskog's start: each column is scaled by the part of it that the others cannot predict.
    own = 1 / sample.dual_weights.diagonal()
    roots, axes = (
        one[..., ::-1] for one in np.linalg.eigh(sample.correlation / own / own[:, None])
    )
    start = own[:, None] * axes[:, :count] * np.sqrt(roots[:count] - roots[count:].mean() + 1e-6)
    cost, steps = _fit(sample, order, varimax(start))
    gain = _fit(sample, order, np.empty((size, 0)))[0] - cost
    return Factors(
        gain, _main_loadings(steps[_CLIMB_AT[0] - 1], size), _main_loadings(steps[-1], size)
    )
