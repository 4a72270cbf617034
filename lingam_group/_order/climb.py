"""Search for the flat order with the highest LiNGAM likelihood, by hill climbing."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._numeric.graphs import block_labels, comes_after, flatten, positions_in
from .._numeric.runtime import track
from .._numeric.sample import Sample
from .constraints import as_matrix, obeying
from .dense import DenseLikelihood
from .moves import EARLIEST_BEST, EQUAL_WITHIN, LATEST_BEST
from .sparse import MANY_VARIABLES, Noise, SparseLikelihood

_GAIN_PER_VARIABLE = 0.04  # nats that a sweep must gain to earn another; less is noise
_VARIABLES_AT_ONCE = 16  # Ctrl-C is heard between such batches
_ENOUGH_ROWS = 2500  # to find the sparse graph; more are needed only for the faintest edges
_SETTLED = 0.002  # nats for each row; twice those rows leave no doubt about a loss of this size
_NEARLY_GAUSSIAN = 1.0  # a shape that gains under twice what chance gives comes to about this
_GIBBS_SWEEPS = 30  # reach optima as good as those that a start from the truth does
_OUT_OF_REACH = 15.0  # nats; so unlikely an order is never drawn


class ScoredOrder(NamedTuple):
    """The best order that a climb reached, and minus its log-likelihood."""

    cost: float
    order: list[int]


def climb(
    likelihood: DenseLikelihood | SparseLikelihood,
    constraints: np.ndarray | None,
    verbose: bool = False,
    patience: int = 1,
) -> ScoredOrder:
    """Move each variable to its best position until ``patience`` sweeps in a row gain nothing.

    Sweeps alternate between the earliest and the latest of equally good positions. That crosses
    plateaus, where a variable can only gain once unrelated ones have moved out of its way.
    """
    best = ScoredOrder(likelihood.cost(), likelihood.order.tolist())
    size = len(best.order)
    gains, constraints = np.empty((size, size)), as_matrix(constraints, size)
    n_idle, takes_the_latest = 0, False
    while n_idle < patience:
        variables = likelihood.order[:: -1 if takes_the_latest else 1].copy()
        draws = np.full(size, LATEST_BEST if takes_the_latest else EARLIEST_BEST)
        for first in track(range(0, size, _VARIABLES_AT_ONCE), "order", verbose):
            batch = variables[first : first + _VARIABLES_AT_ONCE]
            likelihood.sweep(batch, constraints, gains, draws)
        takes_the_latest = not takes_the_latest
        cost = likelihood.cost()
        n_idle = 0 if cost < best.cost - _GAIN_PER_VARIABLE * size else n_idle + 1
        if cost < best.cost - EQUAL_WITHIN:
            best = ScoredOrder(cost, likelihood.order.tolist())
    return best


@lru_cache(16)
def _uniform_draws(n_variables: int) -> np.ndarray:
    return np.random.default_rng(0).random((_GIBBS_SWEEPS, n_variables))


def nearly_gaussian(likelihood: SparseLikelihood) -> np.ndarray:
    """Return the variables whose residuals show no more shape than chance would give."""
    return (likelihood.shape_gains() < _NEARLY_GAUSSIAN).nonzero()[0]


def sample_orders(
    likelihood: SparseLikelihood, variables: np.ndarray, constraints: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Draw orders by their likelihood, in Gibbs sweeps over the nearly Gaussian ``variables``.

    Among those, many orders are about as likely, and a climb sees only the nearest. Yields batches
    of the variables' positions, and their costs.
    """
    if len(variables) < 2:
        return
    draws = _uniform_draws(len(variables))
    constraints = as_matrix(constraints, len(likelihood.order))
    step = _VARIABLES_AT_ONCE**2 // len(variables) + 1
    for first in range(0, len(draws), step):
        batch = draws[first : first + step]
        yield likelihood.gibbs_sweeps(variables, constraints, batch, _OUT_OF_REACH)


def guess_order(sample: Sample) -> list[int]:
    """Return a cheap first order: causes tend to be the harder to predict from the others."""
    if sample.is_wide:
        predictability = (sample.correlation**2).sum(axis=1)
    else:
        predictability = sample.dual_weights.diagonal()
    # Rounded, since exact ties, as between any two variables, should not be left to rounding error.
    return predictability.round(9).argsort(kind="stable").tolist()


def sparsest_order(
    sample: Sample, start: list[int], constraints: np.ndarray | None = None, verbose: bool = False
) -> list[int]:
    """Return the best order found from ``start`` if all noise were Gaussian."""
    return climb(SparseLikelihood(sample, start, Noise.GAUSSIAN), constraints, verbose).order


def _best_drawn(
    likelihood: SparseLikelihood, variables: np.ndarray, constraints: np.ndarray | None
) -> ScoredOrder | None:
    drawn = [
        ScoredOrder(cost, order)
        for positions, costs in sample_orders(likelihood, variables, constraints)
        for cost, order in zip(costs.round(2).tolist(), positions.argsort().tolist(), strict=True)
    ]
    return min(drawn, default=None)


def likeliest_order(
    sample: Sample, start: list[int], constraints: np.ndarray | None = None, verbose: bool = False
) -> list[int]:
    """Return the best order found from ``start`` that keeps the constraints.

    Sparsity alone finds the graph nearly, and the shapes of the residuals then turn what it left
    open. The dense likelihood also sees edges too faint to be chosen, but among Gaussian
    residuals it only fits chance. So the orders that the two reach are judged by their sum, in
    which the dense one counts for less the more of those there are.
    """
    size = sample.n_variables
    thin = sample.thinned(max(_ENOUGH_ROWS, 2 * size))
    order = sparsest_order(thin, obeying(start, constraints), constraints, verbose)
    if sample.is_wide or size > MANY_VARIABLES:
        # Regressing on hundreds of unrelated variables is slow, and adds more noise than edges.
        order = climb(SparseLikelihood(thin, order), constraints, verbose, patience=2).order
        return climb(SparseLikelihood(sample, order), constraints, verbose).order

    sparse = SparseLikelihood(thin, order)
    best = climb(sparse, constraints, verbose)
    edges, gaussian = sparse.weights != 0, nearly_gaussian(sparse)
    drawn = _best_drawn(sparse, gaussian, constraints)
    if drawn is not None and drawn.cost < best.cost - _GAIN_PER_VARIABLE:
        sparse = SparseLikelihood(thin, drawn.order)
        best = climb(sparse, constraints, verbose)
        edges = sparse.weights != 0
    if len(gaussian) == size:
        return best.order

    likelihood = DenseLikelihood(sample, best.order, np.inf if thin is sample else _SETTLED)
    before_dense = ScoredOrder(likelihood.cost(), best.order)
    dense = climb(likelihood, constraints, verbose)
    del likelihood  # it holds a copy of the table
    if not (edges & ~comes_after(dense.order)).any():  # no edge was turned
        return dense.order

    # The two have different local optima, so each can get the search out of the other's.
    order = climb(SparseLikelihood(thin, dense.order), constraints, verbose).order
    after_dense = ScoredOrder(DenseLikelihood(sample, order).cost(), order)

    def summed_cost(candidate: ScoredOrder) -> float:
        sparse_cost = SparseLikelihood(sample, candidate.order).cost()
        return sparse_cost + candidate.cost / max(len(gaussian), 1)

    return min(before_dense, dense, after_dense, key=summed_cost).order


def reorder_within(
    sample: Sample, blocks: list[list[int]], constraints: np.ndarray | None
) -> list[list[int]]:
    """Return the same blocks, each in its likeliest inner order."""
    if len(blocks) == sample.n_variables:
        return blocks
    labels = block_labels(blocks)
    fixed = labels[:, None] > labels
    if constraints is not None:
        fixed |= constraints & (labels[:, None] == labels)  # knowledge lists the blocks later
    kind = SparseLikelihood if sample.is_wide else DenseLikelihood
    positions = positions_in(climb(kind(sample, obeying(flatten(blocks), fixed)), fixed).order)
    return [sorted(block, key=positions.__getitem__) for block in blocks]
