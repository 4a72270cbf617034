"""A sparse graph with hidden factors, to compete with the sparse graph without them.

It reads correlations alone, so it works with any noise, ratings included. The factors are nodes
like the others: they may have parents, and may be related.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numeric.factor_analysis import expect, promax, run_em, toward_varimax
from .._numeric.sample import Sample
from .._numeric.selection import most_parents, workspace
from .climb import sparsest_order

_MOST_COLUMNS = 100
_MOST_ROWS = 3000  # more would only make each graph take on faint edges
_MOST_FACTORS, _COLUMNS_PER_FACTOR = 10, 3
# For each step of EM, the share of variance that an edge must explain. Starting with strong edges
# alone keeps a factor from settling as a blend of itself and a neighbour.
# The factors come first until they have settled; columns may move before them after each stage.
_STAGES = [0.1] * 5, [0.03] * 5 + [0.0], [0.0] * 5
_LEAST_LOADING = 0.3
_CLEAR_Z = 3.0
_LEAST_EIGENVALUE = 0.7  # Jolliffe's (1972) bound on the number of factors
_MOST_SHARED = 0.9  # of a column's variance, at the start
_LEAST_OWN = 1e-3  # of a column's variance


class Factors(NamedTuple):
    """The graph with factors. Tables are [column, factor]; each member has one loading."""

    gain: float  # nats of penalised likelihood over the graph without them
    loadings: np.ndarray  # standardised, while the factors come first and only strong edges count

    @property
    def scales(self) -> list[list[int]]:
        """The members of each factor that has any."""
        return [np.flatnonzero(column).tolist() for column in self.loadings.T if column.any()]

    @property
    def mates(self) -> np.ndarray:
        """Whether two different columns are members of one factor."""
        is_member = self.loadings != 0
        return (is_member @ is_member.T) & ~np.eye(len(is_member), dtype=bool)


def _main_loadings(weights: np.ndarray, size: int) -> np.ndarray:
    """Keep each column's largest loading, on the factors that have members enough."""
    strong = weights * (np.abs(weights) > _LEAST_LOADING)
    into, out = strong[size:, :size].T, strong[:size, size:]
    # Correlations cannot tell a factor's only parent from one more member.
    loadings = out + into * ((into != 0).sum(axis=0) == 1)

    def largest(table: np.ndarray) -> np.ndarray:
        sizes = np.abs(table)
        return table * (sizes == sizes.max(axis=1, keepdims=True))

    has_enough = (largest(loadings) != 0).sum(axis=0) >= _COLUMNS_PER_FACTOR
    return largest(loadings * has_enough).clip(-1, 1)


def _stages(
    sample: Sample, order: list[int], start: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """Run EM from the loadings ``start``; yield the cost and the weights after each stage."""
    (size, count), correlation = start.shape, sample.correlation
    n_rows, total = min(sample.n_rows, _MOST_ROWS), size + count
    penalty, order = math.log(n_rows) / 2 + 1, [*range(size, total), *order]
    (weights, joint), room = np.zeros((2, total, total)), workspace(total, most_parents(sample))
    weights[:size, size:] = start
    expect(correlation, weights, np.maximum(1 - (weights**2).sum(axis=1), _LEAST_OWN), joint)
    weights[:] = 0
    for stage, least in enumerate(_STAGES if count else ([0.0],)):
        shares = np.maximum(least, 2 * penalty / n_rows)
        if stage or not count:
            as_if = Sample.from_correlation(joint, round(2 * penalty / shares[0]))
            order = sparsest_order(as_if, order)
        deviance = run_em(correlation, np.array(order), shares, room, weights, joint)
        yield n_rows * deviance / 2 + penalty * np.count_nonzero(weights), weights


def _exploratory_loadings(sample: Sample, most: int) -> np.ndarray:
    """Return the promax solution with the most factors that have marker columns enough.

    A marker has most of its common variance from one factor. A factor too many has no markers,
    where BIC would take it for the sake of any slight misfit.
    """
    size = sample.n_variables
    n_large = np.count_nonzero(np.linalg.eigvalsh(sample.correlation) > _LEAST_EIGENVALUE)
    # Jöreskog's start: each column is scaled by the part of it that the others cannot predict.
    unique = 1 / sample.partial_residual_coef.diagonal()
    roots, axes = np.linalg.eigh(sample.correlation / unique / unique[:, None])
    best = np.empty((size, 0))
    for count in range(min(n_large, most), 0, -1):
        if count < best.shape[1]:
            break
        excess = roots[-count:] - roots[:-count].mean()
        unrotated = unique[:, None] * axes[:, -count:] * np.sqrt(excess + 1e-6)
        loadings = promax(toward_varimax(unrotated[:, ::-1]))
        squares = np.square(loadings)
        bars = np.maximum(squares.sum(axis=1, keepdims=True) / 2, _LEAST_LOADING**2)
        has_markers = (squares > bars).sum(axis=0) >= _COLUMNS_PER_FACTOR
        if has_markers.sum() >= best.shape[1]:
            best = loadings[:, has_markers]
    shared = np.square(best).sum(axis=1, keepdims=True)
    return best / np.sqrt(np.maximum(shared / _MOST_SHARED, 1))


def _without_unrelated(loadings: np.ndarray, sample: Sample) -> np.ndarray:
    """Drop both of two members that are uncorrelated, though as measures they would not be.

    They are causes of the factor, which EM does not find, as both would have to move at once.
    """
    chance = _CLEAR_Z / math.sqrt(min(sample.n_rows, _MOST_ROWS))
    implied = loadings @ loadings.T
    are_unrelated = (np.abs(sample.correlation) < chance) & (
        np.abs(implied - sample.correlation) > chance
    )
    kept = loadings * ~(are_unrelated & (implied != 0)).any(axis=1, keepdims=True)
    return kept * (np.count_nonzero(kept, axis=0) >= _COLUMNS_PER_FACTOR)


def fit_factors(sample: Sample, order: list[int]) -> Factors | None:
    """Explore, and then fit the graph with those factors; None unless one has members enough."""
    size = sample.n_variables
    most = min(size // _COLUMNS_PER_FACTOR, _MOST_FACTORS)
    if not most or size > _MOST_COLUMNS or sample.is_wide:
        return None
    start = _exploratory_loadings(sample, most)
    if not start.size:
        return None
    stages = _stages(sample, order, start)
    loadings = _without_unrelated(_main_loadings(next(stages)[1], size), sample)
    if not loadings.any():
        return None
    *_, (cost, _) = stages
    without = next(_stages(sample, order, np.empty((size, 0))))[0]
    return Factors(without - cost, loadings)
