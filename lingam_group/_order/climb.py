"""Search for the flat order with the highest LiNGAM likelihood."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._numeric.graphs import block_labels, by_position, flatten, positions_in, topological_order
from .._numeric.runtime import track
from .._numeric.sample import Sample
from .._numeric.small import repeated, upper
from .dense import DenseLikelihood
from .moves import EARLIEST_BEST, EQUAL_WITHIN, LATEST_BEST
from .sparse import MANY_VARIABLES, Noise, SparseLikelihood

_GAIN_PER_VARIABLE = 0.04  # nats that a sweep must gain to earn another; less is noise
_VARIABLES_AT_ONCE = 16  # Ctrl-C is heard between such batches
_ENOUGH_ROWS = 2500  # to find the sparse graph; more are needed only for the faintest edges
_SETTLED = 0.002  # nats for each row; twice those rows leave no doubt about a loss of this size
_NEARLY_GAUSSIAN = 1.0  # a shape that gains under twice what chance gives comes to about this
_WANDERING_SWEEPS = 30  # reach optima as good as those that a start from the truth does
_OUT_OF_REACH = 15.0  # nats; so unlikely an order is never drawn


class ScoredOrder(NamedTuple):
    """The best order that a climb reached, and minus its log-likelihood."""

    cost: float
    order: list[int]


def as_table(precedes: np.ndarray | None, size: int) -> np.ndarray:
    """Return the [earlier, later] pairs to keep, as the kernels take them."""
    return np.zeros((size, size), bool) if precedes is None else np.ascontiguousarray(precedes)


def climb(
    likelihood: DenseLikelihood | SparseLikelihood,
    precedes: np.ndarray | None,
    verbose: bool = False,
    patience: int = 1,
) -> ScoredOrder:
    """Move each variable to its best position until ``patience`` sweeps in a row gain nothing.

    Sweeps alternate between the earliest and the latest of equally good positions. That crosses
    plateaus, where a variable can only gain once unrelated ones have moved out of its way.
    """
    best, idle, lean = ScoredOrder(likelihood.cost(), likelihood.order.tolist()), 0, -1
    size = len(best.order)
    gains, bound = np.empty((size, size)), as_table(precedes, size)
    while idle < patience:
        variables = likelihood.order[::-lean].copy()
        draws = repeated(LATEST_BEST if lean > 0 else EARLIEST_BEST, size)
        for first in track(range(0, size, _VARIABLES_AT_ONCE), "order", verbose):
            likelihood.sweep(variables[first : first + _VARIABLES_AT_ONCE], bound, gains, draws)
        cost, lean = likelihood.cost(), -lean
        idle = 0 if cost < best.cost - _GAIN_PER_VARIABLE * size else idle + 1
        if cost < best.cost - EQUAL_WITHIN:
            best = ScoredOrder(cost, likelihood.order.tolist())
    return best


@lru_cache(16)
def _draws(n_variables: int) -> np.ndarray:
    return np.random.default_rng(0).random((_WANDERING_SWEEPS, n_variables))


def nearly_gaussian(likelihood: SparseLikelihood) -> np.ndarray:
    """Return the variables whose residuals show no more shape than chance would give."""
    return (likelihood.shape_gains() < _NEARLY_GAUSSIAN).nonzero()[0]


def wander(
    likelihood: SparseLikelihood, variables: np.ndarray, precedes: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Draw orders with chances by their likelihood, moving the nearly Gaussian ``variables``.

    Among those, many orders are about as likely, and a climb sees only the nearest. Yields batches
    of the variables' positions, and their costs.
    """
    if len(variables) > 1:
        draws, bound = _draws(len(variables)), as_table(precedes, len(likelihood.order))
        step = _VARIABLES_AT_ONCE**2 // len(variables) + 1
        for first in range(0, len(draws), step):
            yield likelihood.roam(variables, bound, draws[first : first + step], _OUT_OF_REACH)


def guess_order(sample: Sample) -> list[int]:
    """Return a cheap first order: causes tend to be the harder to predict from the others."""
    if sample.is_wide:
        predictability = (sample.correlation**2).sum(axis=1)
    else:
        predictability = sample.dual_weights.diagonal()
    # Rounded, since exact ties, as between any two variables, should not be left to rounding error.
    return predictability.round(9).argsort(kind="stable").tolist()


def obeying(order: list[int], precedes: np.ndarray | None) -> list[int]:
    """Return the nearest order that keeps the [earlier, later] pairs."""
    return order if precedes is None else topological_order(precedes, positions_in(order))


def sparsest_order(
    sample: Sample, start: list[int], precedes: np.ndarray | None = None, verbose: bool = False
) -> list[int]:
    """Return the best order found from ``start`` if all noise were Gaussian."""
    return climb(SparseLikelihood(sample, start, Noise.GAUSSIAN), precedes, verbose).order


def likeliest_order(
    sample: Sample, start: list[int], precedes: np.ndarray | None = None, verbose: bool = False
) -> list[int]:
    """Return the best order found from ``start`` that keeps ``precedes``, as [earlier, later].

    Sparsity alone finds the graph nearly, and the shapes of the residuals then turn what it left
    open. The dense likelihood also sees edges too faint to be chosen, but among Gaussian
    residuals it only fits chance. So the orders that the two reach are judged by their sum, in
    which the dense one counts for less the more of those there are.
    """
    size, order = sample.n_variables, obeying(start, precedes)
    thin = sample.thinned(max(_ENOUGH_ROWS, 2 * size))
    order = sparsest_order(thin, order, precedes, verbose)
    if sample.is_wide or size > MANY_VARIABLES:
        # Regressing on hundreds of unrelated variables is slow, and adds more noise than edges.
        order = climb(SparseLikelihood(thin, order), precedes, verbose, patience=2).order
        return climb(SparseLikelihood(sample, order), precedes, verbose).order
    sparse = SparseLikelihood(thin, order)
    best, graph = climb(sparse, precedes, verbose), sparse.weights.copy()
    gaussian = nearly_gaussian(sparse)
    drawn = (
        ScoredOrder(*one)
        for positions, costs in wander(sparse, gaussian, precedes)
        for one in zip(costs.round(2).tolist(), positions.argsort().tolist(), strict=True)
    )
    seen = min(drawn, default=best)
    if seen.cost < best.cost - _GAIN_PER_VARIABLE:
        sparse = SparseLikelihood(thin, seen.order)
        best, graph = climb(sparse, precedes, verbose), sparse.weights
    order = best.order
    if len(gaussian) == size:
        return order
    likelihood = DenseLikelihood(sample, order, np.inf if thin is sample else _SETTLED)
    first, dense = ScoredOrder(likelihood.cost(), order), climb(likelihood, precedes, verbose)
    del likelihood  # it holds a copy of the table
    if not by_position(graph, dense.order)[upper(size)].any():  # no edge was turned
        return dense.order
    # The two have different local optima, so each can get the search out of the other's.
    order = climb(SparseLikelihood(thin, dense.order), precedes, verbose).order
    last = ScoredOrder(DenseLikelihood(sample, order).cost(), order)
    weight = 1 / max(len(gaussian), 1)
    return min(
        (first, dense, last),
        key=lambda one: weight * one.cost + SparseLikelihood(sample, one.order).cost(),
    ).order


def reorder_within(
    sample: Sample, blocks: list[list[int]], precedes: np.ndarray | None
) -> list[list[int]]:
    """Return the same blocks, each in its likeliest inner order."""
    if len(blocks) == sample.n_variables:
        return blocks
    labels = block_labels(blocks)
    fixed = labels[:, None] < labels
    if precedes is not None:
        fixed |= precedes & (labels[:, None] == labels)  # the blocks are listed by knowledge later
    kind = SparseLikelihood if sample.is_wide else DenseLikelihood
    positions = positions_in(climb(kind(sample, obeying(flatten(blocks), fixed)), fixed).order)
    return [sorted(block, key=positions.__getitem__) for block in blocks]
