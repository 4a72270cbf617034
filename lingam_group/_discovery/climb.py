"""Orders that keep constraints. A constraint [b, a] says that a comes before b.

The likelihood of an order when each variable is regressed on all before it.

The cost is the summed entropy of the innovations. Swapping two neighbours changes only their two
innovations, by a Givens rotation.

Search for the flat order with the highest LiNGAM likelihood, by hill climbing.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.graphs import (
    block_labels,
    comes_after,
    component_labels,
    flatten,
    positions_in,
    reachability,
    topological_order,
)
from .._numeric.runtime import kernel, part, track
from .._numeric.sample import Sample, cholesky_pair
from .sparse_likelihood import (
    EARLIEST_BEST,
    EQUAL_WITHIN,
    LATEST_BEST,
    MANY_VARIABLES,
    Noise,
    SparseLikelihood,
    choose_position,
    free_range,
    shift,
)


def as_matrix(constraints: np.ndarray | None, size: int) -> np.ndarray:
    """Return the constraints as the kernels take them."""
    if constraints is None:
        return np.zeros((size, size), bool)
    return np.ascontiguousarray(constraints)


def obeying(order: list[int], constraints: np.ndarray | None) -> list[int]:
    """Return the nearest order that keeps the constraints."""
    return order if constraints is None else topological_order(constraints, positions_in(order))


def with_constraint(constraints: np.ndarray, earlier: int, later: int) -> np.ndarray:
    """Add one to constraints that are transitively closed, unless they hold its reverse."""
    if constraints[earlier, later]:
        return constraints
    before, after = constraints[earlier].copy(), constraints[:, later].copy()
    before[earlier] = after[later] = True
    return constraints | np.outer(after, before)


def order_by_priority(priorities: list[np.ndarray]) -> list[int]:
    """Return an order that keeps as much of each set of constraints as the earlier sets allow.

    They conflict where a block straddles two tiers, or where unrelated variables lie between.
    """
    size = len(priorities[0])
    kept = np.zeros((size, size), bool)
    for constraints in priorities:
        new = constraints & ~np.eye(size, dtype=bool) & ~kept
        if not new.any():
            continue
        cycles = component_labels(kept | new)
        kept = reachability(kept | (new & (cycles[:, None] != cycles)))
        for earlier, later in np.argwhere((new & ~kept & ~kept.T).T):
            if not kept[later, earlier]:
                kept = with_constraint(kept, earlier, later)
    return topological_order(kept, np.arange(size))


# The squared t-statistic under which a swap is not scored. That saves most of the work and keeps
# out noise, which adds up over a slide; a higher bar would hide faint edges.
_UNRELATED_BELOW = 2.0


class _State(NamedTuple):
    order: np.ndarray
    positions: np.ndarray
    innovations: np.ndarray  # by position, as are the next two
    entropies: np.ndarray  # NaN until first needed
    # Each variable's weight in the innovation, which gives the angles for moving it later, then
    # its covariance with the innovation, which gives those for moving it earlier.
    loadings: np.ndarray
    taps: np.ndarray
    hopeless: float
    spare: np.ndarray  # room for two more innovations


@part
def _score_slide(state: _State, start: int, stop: int, gains: np.ndarray) -> None:
    """Write to ``gains`` the log-likelihood gained by moving from ``start`` to each position."""
    order, _, innovations, entropies, loadings, taps, hopeless, spare = state
    n_rows, step = innovations.shape[1], 1 if stop > start else -1
    column = order[start] + (len(order) if stop < start else 0)
    carried, passed = spare[0], spare[1]
    for i in range(n_rows):
        carried[i] = innovations[start, i]
    if math.isnan(entropies[start]):
        entropies[start] = entropy(carried, taps)
    loading, carried_entropy, gain = loadings[start, column], entropies[start], 0.0
    for position in range(start + step, stop + step, step):
        other = loadings[position, column]
        radius = math.hypot(loading, other)
        if n_rows * (other / radius) ** 2 > _UNRELATED_BELOW:
            row = innovations[position]
            if math.isnan(entropies[position]):
                entropies[position] = entropy(row, taps)
            cos, sin = np.float32(loading / radius), np.float32(other / radius)
            for i in range(n_rows):
                passed[i] = cos * row[i] - sin * carried[i]
                carried[i] = cos * carried[i] + sin * row[i]
            gain += carried_entropy + entropies[position]
            loading, carried_entropy = radius, entropy(carried, taps)
            gain -= carried_entropy + entropy(passed, taps)
        gains[position] = n_rows * gain
        if gain < -hopeless:
            break


@part
def _slide(state: _State, start: int, stop: int) -> None:
    """Move the variable at ``start`` to ``stop``, one swap at a time."""
    order, positions, innovations, entropies, loadings, _, _, _ = state
    column, step = order[start] + (len(order) if stop < start else 0), 1 if stop > start else -1
    for here in range(start, stop, step):
        there = here + step
        radius = math.hypot(loadings[here, column], loadings[there, column])
        cos, sin = loadings[here, column] / radius, loadings[there, column] / radius
        a, b = loadings[here], loadings[there]
        for i in range(len(a)):
            a[i], b[i] = cos * b[i] - sin * a[i], cos * a[i] + sin * b[i]
        x, y, c, s = innovations[here], innovations[there], np.float32(cos), np.float32(sin)
        for i in range(len(x)):
            x[i], y[i] = c * y[i] - s * x[i], c * x[i] + s * y[i]
        entropies[here] = entropies[there] = np.nan
    shift(order, positions, start, stop)


@kernel
def _sweep(
    state: _State,
    variables: np.ndarray,
    constraints: np.ndarray,
    gains: np.ndarray,
    draws: np.ndarray,
) -> None:
    for index, variable in enumerate(variables):
        start, by_position = state.positions[variable], gains[variable]
        for position in range(len(by_position)):
            by_position[position] = 0.0 if position == start else -np.inf
        for stop in free_range(state.order, start, constraints):
            if stop != start:
                _score_slide(state, start, stop, by_position)
        _slide(state, start, choose_position(by_position, start, draws[index]))


class DenseLikelihood:
    """An order, its innovations, and what moving a variable would gain.

    A move that has lost ``hopeless`` nats for each row is not scored further.
    """

    def __init__(self, sample: Sample, order: list[int], hopeless: float = math.inf) -> None:
        size = sample.n_variables
        self.order, loadings = np.array(order), np.empty((size, 2 * size))
        factor, inverse = cholesky_pair(sample.correlation[self.order[:, None], self.order])
        loadings[:, self.order], loadings[:, self.order + size] = inverse, factor.T
        self.innovations = sample.combine(loadings[:, :size])
        self._state = _State(
            self.order,
            self.order.argsort(),
            self.innovations,
            np.full(size, np.nan),
            loadings,
            smoothing_taps(sample.n_rows),
            hopeless,
            np.empty((2, sample.n_rows), np.float32),
        )

    def cost(self) -> float:
        """Return minus the log-likelihood, up to a constant."""
        entropies = self._state.entropies
        for position in np.isnan(entropies).nonzero()[0].tolist():
            entropies[position] = entropy(self.innovations[position], self._state.taps)
        return self.innovations.shape[1] * entropies.sum()

    def sweep(
        self, variables: np.ndarray, constraints: np.ndarray, gains: np.ndarray, draws: np.ndarray
    ) -> None:
        """Score each variable's moves into its row of ``gains``, and make the one that is drawn."""
        _sweep(self._state, variables, constraints, gains, draws)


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
        predictability = sample.partial_residual_coef.diagonal()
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
    edges, gaussian = sparse.coef != 0, nearly_gaussian(sparse)
    drawn = _best_drawn(sparse, gaussian, constraints)
    if drawn is not None and drawn.cost < best.cost - _GAIN_PER_VARIABLE:
        sparse = SparseLikelihood(thin, drawn.order)
        best = climb(sparse, constraints, verbose)
        edges = sparse.coef != 0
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
