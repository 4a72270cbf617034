"""Hill climbing for the causal order with the highest LiNGAM likelihood.

A *climb* takes each variable in turn, and moves it to the position that most lowers the cost of
the order. One pass over the variables is a *sweep*. The cost is minus a log-likelihood, in nats
and up to a constant. For n rows, p variables and the entropy H, there are two::

    sparse = n · Σ_j H(residual of x_j on a few chosen parents) + (log p + 1) · number of edges
    dense  = n · Σ_j H(innovation of x_j)

A variable's *innovation* is its residual on all earlier variables, scaled to variance 1. The
product of the unscaled variances is the same in every order, so the dense cost leaves it out.

The module holds, in this order:

- helpers for constraints;
- `DenseLikelihood` and its kernels (`SparseLikelihood` has a module of its own);
- `climb` and a Gibbs sampler of orders, the two ways to move through the orders;
- the searches that are made of those, chiefly `likeliest_order`.

An *order* lists the variables, causes first, and a variable's *position* is its index in that
list. *Constraints* are a boolean matrix of shape (p, p), or None if there are none:
``constraints[later, earlier]`` says that ``earlier`` must come before ``later``.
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
from .._numeric.runtime import inline_kernel, kernel, with_progress_bar
from .._numeric.sample import Sample, cholesky_and_inverse
from .sparse_likelihood import (
    COST_TOLERANCE,
    EARLIEST_BEST,
    LATEST_BEST,
    MANY_VARIABLES,
    Noise,
    SparseLikelihood,
    allowed_positions,
    choose_position,
    move_variable,
)

# The squared t-statistic under which a swap of two neighbours is not scored. That saves most of
# the work and keeps out noise, which adds up over a long move. A higher one would hide faint edges.
_MIN_T_SQUARED = 2.0
# The nats for each variable that a sweep must gain to earn another. Less is noise.
_MIN_GAIN_PER_VARIABLE = 0.04
# The variables that one call of a kernel moves. Ctrl-C is heard only between calls.
_BATCH_SIZE = 16
# The rows that suffice to find the sparse graph. More are needed only for the faintest edges.
_SPARSE_SUBSAMPLE_ROWS = 2500
# The loss, in nats for each row, at which the dense climb of a long table abandons a move. Twice
# the rows above leave no doubt about a loss of this size.
_MAX_DENSE_LOSS_PER_ROW = 0.002
# The shape gain under which a residual counts as Gaussian. A shape that gains under twice what a
# Gaussian sample does by chance comes to about this.
_MAX_GAUSSIAN_SHAPE_GAIN = 1.0
# The sweeps of the Gibbs sampler. They reach optima as good as a start from the true order does.
_N_GIBBS_SWEEPS = 30
# The loss, in nats, at which the sampler abandons a move. So unlikely an order is never drawn.
_MAX_GIBBS_LOSS = 15.0


def constraint_matrix(constraints: np.ndarray | None, n_variables: int) -> np.ndarray:
    """Return the constraints as the kernels take them: a contiguous matrix, and never None."""
    if constraints is None:
        return np.zeros((n_variables, n_variables), bool)
    return np.ascontiguousarray(constraints)


def nearest_allowed_order(order: list[int], constraints: np.ndarray | None) -> list[int]:
    """Sort the variables to obey the constraints, following ``order`` where there is a choice."""
    if constraints is None:
        return order
    return topological_order(constraints, positions_in(order))


def with_constraint(constraints: np.ndarray, earlier: int, later: int) -> np.ndarray:
    """Add "``earlier`` before ``later``" and all that it implies, unless the reverse is known.

    ``constraints``, of shape (p, p), must be transitively closed, and so is the result.
    """
    if constraints[earlier, later]:
        return constraints
    predecessors = constraints[earlier].copy()
    predecessors[earlier] = True
    successors = constraints[:, later].copy()
    successors[later] = True
    return constraints | np.outer(successors, predecessors)


def order_by_priority(priorities: list[np.ndarray]) -> list[int]:
    """Return an order that obeys as much of each set of constraints as the earlier sets allow.

    ``priorities`` are matrices of one shape, the most important first. They can conflict where a
    block straddles two tiers of prior knowledge, or where unrelated variables lie between.
    """
    n_variables = len(priorities[0])
    accepted = np.zeros((n_variables, n_variables), bool)
    for constraints in priorities:
        new = constraints & ~np.eye(n_variables, dtype=bool) & ~accepted
        if not new.any():
            continue
        # Those that lie on no cycle conflict with nothing, and are accepted all at once.
        components = component_labels(accepted | new)
        is_acyclic = components[:, None] != components
        accepted = reachability(accepted | (new & is_acyclic))
        # The others are accepted one by one, as long as they close no cycle.
        undecided = new & ~accepted & ~accepted.T
        for earlier, later in np.argwhere(undecided.T):
            if not accepted[later, earlier]:
                accepted = with_constraint(accepted, earlier, later)
    return topological_order(accepted, np.arange(n_variables))


class _DenseState(NamedTuple):
    """What the kernels of `DenseLikelihood` read, and update in place.

    Attributes
    ----------
    order : ndarray of shape (p,)
        The variable at each position.
    positions : ndarray of shape (p,)
        The position of each variable.
    innovations : float32 ndarray of shape (p, n)
        The innovation at each position.
    entropies : ndarray of shape (p,)
        The entropy of each innovation, or NaN until it is first needed.
    loadings : ndarray of shape (p, 2p)
        ``loadings[k, j]`` is the coefficient of variable j in the innovation at position k, and
        ``loadings[k, p + j]`` is the covariance of the two.
    taps : ndarray
        The smoothing weights of the entropy estimate.
    max_loss : float
        The loss, in nats for each row, at which a move is scored no further.
    scratch : float32 ndarray of shape (2, n)
        Room for two trial innovations.
    """

    order: np.ndarray
    positions: np.ndarray
    innovations: np.ndarray
    entropies: np.ndarray
    loadings: np.ndarray
    taps: np.ndarray
    max_loss: float
    scratch: np.ndarray


@inline_kernel
def _score_moves(state: _DenseState, start: int, stop: int, gains: np.ndarray) -> None:
    """Score the moves of the variable at ``start`` to each position as far as ``stop``.

    The log-likelihood that each move gains is written to ``gains``, of shape (p,). The swaps are
    made on trial copies, so the order and its innovations stay as they are.
    """
    innovations = state.innovations
    entropies = state.entropies
    loadings = state.loadings
    taps = state.taps
    n_rows = innovations.shape[1]
    step = 1 if stop > start else -1
    column = state.order[start]  # of the loadings that give the angles
    if stop < start:
        column += len(state.order)

    mover = state.scratch[0]  # the moving variable's innovation, at the position it has come to
    passed = state.scratch[1]  # the new innovation of the variable that it has just passed
    for i in range(n_rows):
        mover[i] = innovations[start, i]
    if math.isnan(entropies[start]):
        entropies[start] = entropy(mover, taps)
    mover_loading = loadings[start, column]
    mover_entropy = entropies[start]

    gain_per_row = 0.0
    for position in range(start + step, stop + step, step):
        neighbour_loading = loadings[position, column]
        radius = math.hypot(mover_loading, neighbour_loading)
        # The sine is, up to sign, the partial correlation of the two given all earlier variables.
        t_squared = n_rows * (neighbour_loading / radius) ** 2
        if t_squared > _MIN_T_SQUARED:
            neighbour = innovations[position]
            if math.isnan(entropies[position]):
                entropies[position] = entropy(neighbour, taps)
            cos = np.float32(mover_loading / radius)
            sin = np.float32(neighbour_loading / radius)
            for i in range(n_rows):
                passed[i] = cos * neighbour[i] - sin * mover[i]
                mover[i] = cos * mover[i] + sin * neighbour[i]
            # The swap gains the two entropies before it, less the two after it.
            gain_per_row += mover_entropy + entropies[position]
            mover_loading = radius
            mover_entropy = entropy(mover, taps)
            gain_per_row -= mover_entropy + entropy(passed, taps)
        gains[position] = n_rows * gain_per_row
        if gain_per_row < -state.max_loss:
            break


@inline_kernel
def _rotate_and_swap(
    mover: np.ndarray, neighbour: np.ndarray, cos: float | np.float32, sin: float | np.float32
) -> None:
    """Apply a Givens rotation to two vectors, and store each result in the other's place."""
    for i in range(len(mover)):
        passed = cos * neighbour[i] - sin * mover[i]
        neighbour[i] = cos * mover[i] + sin * neighbour[i]
        mover[i] = passed


@inline_kernel
def _move(state: _DenseState, start: int, stop: int) -> None:
    """Move the variable at ``start`` to ``stop``, by one swap of neighbours at a time."""
    innovations = state.innovations
    loadings = state.loadings
    step = 1 if stop > start else -1
    column = state.order[start]  # of the loadings that give the angles
    if stop < start:
        column += len(state.order)

    for here in range(start, stop, step):
        there = here + step
        radius = math.hypot(loadings[here, column], loadings[there, column])
        cos = loadings[here, column] / radius
        sin = loadings[there, column] / radius
        _rotate_and_swap(loadings[here], loadings[there], cos, sin)
        _rotate_and_swap(innovations[here], innovations[there], np.float32(cos), np.float32(sin))
        state.entropies[here] = np.nan
        state.entropies[there] = np.nan
    move_variable(state.order, state.positions, start, stop)


@kernel
def _sweep(
    state: _DenseState,
    variables: np.ndarray,
    constraints: np.ndarray,
    gains: np.ndarray,
    draws: np.ndarray,
) -> None:
    """Score and move each of ``variables``, as `DenseLikelihood.sweep` describes."""
    for index, variable in enumerate(variables):
        start = state.positions[variable]
        move_gains = gains[variable]
        for position in range(len(move_gains)):
            move_gains[position] = 0.0 if position == start else -np.inf
        # Once toward the first position that the constraints allow, and once toward the last.
        for stop in allowed_positions(state.order, start, constraints):
            if stop != start:
                _score_moves(state, start, stop, move_gains)
        _move(state, start, choose_position(move_gains, start, draws[index]))


class DenseLikelihood:
    """The likelihood of an order in which each variable is regressed on all before it.

    The cost is n · Σ H(innovation). A move is a chain of swaps of neighbours, and a swap changes
    only their two innovations, by a Givens rotation. With u the innovation of the variable that
    moves, v that of its neighbour, and a and b the moving variable's loadings on u and v::

        the mover's new innovation     = (a·u + b·v) / √(a² + b²)
        the neighbour's new innovation = (a·v - b·u) / √(a² + b²)

    This makes the mover's loading on the neighbour's innovation zero. For a move to a later
    position the loadings are coefficients, since an innovation contains no later variable. For a
    move to an earlier one they are covariances, since an innovation is uncorrelated with every
    earlier variable.

    Parameters
    ----------
    sample : Sample
        The standardised data, with p variables and n rows.
    order : list of int
        The order to start from.
    max_loss : float
        A move that has lost so many nats for each row is scored no further.

    Attributes
    ----------
    order : ndarray of shape (p,)
        The current order.
    innovations : float32 ndarray of shape (p, n)
        The innovation at each of its positions.
    """

    def __init__(self, sample: Sample, order: list[int], max_loss: float = math.inf) -> None:
        n_variables = sample.n_variables
        self.order = np.array(order)
        # With the correlation matrix L Lᵀ, the innovations are L⁻¹ x, and cov(x, L⁻¹ x) = L.
        factor, inverse = cholesky_and_inverse(sample.correlation[self.order[:, None], self.order])
        loadings = np.empty((n_variables, 2 * n_variables))
        loadings[:, self.order] = inverse
        loadings[:, self.order + n_variables] = factor.T
        self.innovations = sample.combine(loadings[:, :n_variables])
        self._state = _DenseState(
            order=self.order,
            positions=self.order.argsort(),
            innovations=self.innovations,
            entropies=np.full(n_variables, np.nan),
            loadings=loadings,
            taps=smoothing_taps(sample.n_rows),
            max_loss=max_loss,
            scratch=np.empty((2, sample.n_rows), np.float32),
        )

    def cost(self) -> float:
        """Return minus the log-likelihood of the current order, up to a constant."""
        entropies = self._state.entropies
        for position in np.isnan(entropies).nonzero()[0].tolist():
            entropies[position] = entropy(self.innovations[position], self._state.taps)
        n_rows = self.innovations.shape[1]
        return n_rows * entropies.sum()

    def sweep(
        self, variables: np.ndarray, constraints: np.ndarray, gains: np.ndarray, draws: np.ndarray
    ) -> None:
        """Score the moves of each variable in turn, and make the one that its draw picks.

        Parameters
        ----------
        variables : ndarray of shape (k,)
            The variables to move.
        constraints : bool ndarray of shape (p, p)
            No move breaks them.
        gains : ndarray of shape (p, p)
            Output. ``gains[variable, position]`` is the log-likelihood that the move gains, or
            minus infinity if it is forbidden or was not scored.
        draws : ndarray of shape (k,) or longer
            How each variable's position is picked, as `choose_position` takes it.
        """
        _sweep(self._state, variables, constraints, gains, draws)


class ScoredOrder(NamedTuple):
    """An order and its cost. The cost comes first, so that `min` picks the likeliest."""

    cost: float
    order: list[int]


def climb(
    likelihood: DenseLikelihood | SparseLikelihood,
    constraints: np.ndarray | None,
    verbose: bool = False,
    patience: int = 1,
) -> ScoredOrder:
    """Move each variable to its best position, until ``patience`` sweeps in a row gain too little.

    Sweeps alternate between the earliest and the latest of equally good positions. That crosses
    plateaus, where a variable can only gain once unrelated ones have moved out of its way.

    Returns the best order that was seen. ``likelihood`` must start at an order that obeys the
    constraints, and is left at the order of the last sweep, which may be another than the best.
    """
    best = ScoredOrder(likelihood.cost(), likelihood.order.tolist())
    n_variables = len(best.order)
    constraints = constraint_matrix(constraints, n_variables)
    gains = np.empty((n_variables, n_variables))
    n_idle_sweeps = 0
    is_backward = False
    while n_idle_sweeps < patience:
        if is_backward:
            variables = likelihood.order[::-1].copy()
            draws = np.array([LATEST_BEST] * n_variables)
        else:
            variables = likelihood.order.copy()
            draws = np.array([EARLIEST_BEST] * n_variables)
        for first in with_progress_bar(range(0, n_variables, _BATCH_SIZE), "order", verbose):
            likelihood.sweep(variables[first : first + _BATCH_SIZE], constraints, gains, draws)
        is_backward = not is_backward

        cost = likelihood.cost()
        if cost < best.cost - _MIN_GAIN_PER_VARIABLE * n_variables:
            n_idle_sweeps = 0
        else:
            n_idle_sweeps += 1
        if cost < best.cost - COST_TOLERANCE:
            best = ScoredOrder(cost, likelihood.order.tolist())
    return best


def nearly_gaussian(likelihood: SparseLikelihood) -> np.ndarray:
    """Return the indices of the variables whose residuals look Gaussian, within sampling error."""
    return (likelihood.shape_gains() < _MAX_GAUSSIAN_SHAPE_GAIN).nonzero()[0]


@lru_cache(16)
def _uniform_draws(n_variables: int) -> np.ndarray:
    """Return the sampler's fixed uniform numbers, of shape (n_sweeps, n_variables)."""
    return np.random.default_rng(0).random((_N_GIBBS_SWEEPS, n_variables))


def sample_orders(
    likelihood: SparseLikelihood, variables: np.ndarray, constraints: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Draw orders by their likelihood, in Gibbs sweeps that move only ``variables``.

    This is meant for the nearly Gaussian variables. Many of their orders are about as likely, and
    a climb sees only the nearest. ``likelihood`` is left at the last order drawn. The sweeps come
    in batches, and there are none for fewer than two variables.

    Yields
    ------
    positions : ndarray of shape (n_sweeps_in_batch, p)
        The position of every variable after each sweep.
    costs : ndarray of shape (n_sweeps_in_batch,)
        The cost of each of those orders.
    """
    if len(variables) < 2:
        return
    draws = _uniform_draws(len(variables))
    constraints = constraint_matrix(constraints, len(likelihood.order))
    sweeps_per_batch = _BATCH_SIZE**2 // len(variables) + 1
    for first in range(0, len(draws), sweeps_per_batch):
        batch = draws[first : first + sweeps_per_batch]
        yield likelihood.gibbs_sweeps(variables, constraints, batch, _MAX_GIBBS_LOSS)


def _best_sampled_order(
    likelihood: SparseLikelihood, variables: np.ndarray, constraints: np.ndarray | None
) -> ScoredOrder | None:
    """Return the likeliest order that `sample_orders` draws, or None if it draws none."""
    sampled = []
    for positions, costs in sample_orders(likelihood, variables, constraints):
        orders = positions.argsort().tolist()
        # Rounded, so that rounding error does not choose between equally likely orders.
        for cost, order in zip(costs.round(2).tolist(), orders, strict=True):
            sampled.append(ScoredOrder(cost, order))
    return min(sampled, default=None)


def guess_order(sample: Sample) -> list[int]:
    """Return a cheap first order: causes tend to be the harder to predict from the others.

    The variables are sorted by 1 / √(1 - R²) of each on all the others. Where rows are too few for
    those regressions, they are sorted by their sums of squared correlations.
    """
    if sample.is_wide:
        predictability = (sample.correlation**2).sum(axis=1)
    else:
        predictability = sample.partial_residual_coef.diagonal()
    # Rounded, since exact ties, as between any two variables, should not be left to rounding error.
    return predictability.round(9).argsort(kind="stable").tolist()


def sparsest_order(
    sample: Sample, start: list[int], constraints: np.ndarray | None = None, verbose: bool = False
) -> list[int]:
    """Climb from ``start`` as if all noise were Gaussian, so that only sparsity counts."""
    return climb(SparseLikelihood(sample, start, Noise.GAUSSIAN), constraints, verbose).order


def likeliest_order(
    sample: Sample, start: list[int], constraints: np.ndarray | None = None, verbose: bool = False
) -> list[int]:
    """Return the best order that a series of climbs reaches from ``start``, under the constraints.

    1. A sparse Gaussian climb nearly finds the graph, by sparsity alone.
    2. A sparse climb with estimated entropies turns the edges that this left open.
    3. A Gibbs sampler looks for a better optimum among the nearly Gaussian variables.
    4. A dense climb also sees the edges that are too faint to be chosen.
    5. If that turned an edge of the sparse graph, both likelihoods judge the rival orders.

    The sparse climbs use a subsample of a long table. With many variables or few rows, a sparse
    climb on all rows takes the place of steps 3 to 5.
    """
    n_variables = sample.n_variables
    subsample = sample.subsample(max(_SPARSE_SUBSAMPLE_ROWS, 2 * n_variables))
    start = nearest_allowed_order(start, constraints)
    order = sparsest_order(subsample, start, constraints, verbose)
    if sample.is_wide or n_variables > MANY_VARIABLES:
        # Regressing on hundreds of unrelated variables is slow, and adds more noise than edges.
        order = climb(SparseLikelihood(subsample, order), constraints, verbose, patience=2).order
        return climb(SparseLikelihood(sample, order), constraints, verbose).order

    sparse_order, edges, n_gaussian = _climb_and_sample(subsample, order, constraints, verbose)
    if n_gaussian == n_variables:  # the dense likelihood would fit nothing but sampling error
        return sparse_order

    max_loss = np.inf if subsample is sample else _MAX_DENSE_LOSS_PER_ROW
    dense_likelihood = DenseLikelihood(sample, sparse_order, max_loss)
    before_dense = ScoredOrder(dense_likelihood.cost(), sparse_order)
    dense = climb(dense_likelihood, constraints, verbose)
    del dense_likelihood  # it holds a copy of the table
    turned_edges = edges & ~comes_after(dense.order)
    if not turned_edges.any():
        return dense.order

    # The two have different local optima, so each can get the search out of the other's.
    order = climb(SparseLikelihood(subsample, dense.order), constraints, verbose).order
    after_dense = ScoredOrder(DenseLikelihood(sample, order).cost(), order)
    rivals = [before_dense, dense, after_dense]
    return min(rivals, key=lambda rival: _combined_cost(sample, rival, n_gaussian)).order


def _climb_and_sample(
    sample: Sample, start: list[int], constraints: np.ndarray | None, verbose: bool
) -> tuple[list[int], np.ndarray, int]:
    """Climb the sparse likelihood, and climb again from a better order if the sampler finds one.

    Returns
    -------
    order : list of int
        The best order of the last climb.
    edges : bool ndarray of shape (p, p)
        The [effect, cause] pairs of the sparse graph at the end of that climb.
    n_gaussian : int
        How many residuals were nearly Gaussian after the first climb.
    """
    likelihood = SparseLikelihood(sample, start)
    best = climb(likelihood, constraints, verbose)
    edges = likelihood.coef != 0  # read now, as the sampler moves the likelihood on
    gaussian = nearly_gaussian(likelihood)
    sampled = _best_sampled_order(likelihood, gaussian, constraints)
    if sampled is not None and sampled.cost < best.cost - _MIN_GAIN_PER_VARIABLE:
        likelihood = SparseLikelihood(sample, sampled.order)
        best = climb(likelihood, constraints, verbose)
        edges = likelihood.coef != 0
    return best.order, edges, len(gaussian)


def _combined_cost(sample: Sample, dense: ScoredOrder, n_gaussian: int) -> float:
    """Return sparse cost + dense cost / max(n_gaussian, 1), given an order with its dense cost.

    Among Gaussian residuals the dense likelihood only fits sampling error, so it counts for less
    the more of those there are.
    """
    sparse_cost = SparseLikelihood(sample, dense.order).cost()
    return sparse_cost + dense.cost / max(n_gaussian, 1)


def reorder_within_blocks(
    sample: Sample, blocks: list[list[int]], constraints: np.ndarray | None
) -> list[list[int]]:
    """Return the same blocks, each with its members in the order that a climb finds likeliest.

    The *blocks* are sets of variables, causes first, that together hold every variable.
    """
    if len(blocks) == sample.n_variables:
        return blocks
    labels = block_labels(blocks)
    block_constraints = labels[:, None] > labels
    if constraints is not None:
        # Constraints between blocks may contradict this list, which is sorted by them only later.
        same_block = labels[:, None] == labels
        block_constraints |= constraints & same_block
    start = nearest_allowed_order(flatten(blocks), block_constraints)
    likelihood_class = SparseLikelihood if sample.is_wide else DenseLikelihood
    order = climb(likelihood_class(sample, start), block_constraints).order
    positions = positions_in(order)
    return [sorted(block, key=lambda variable: positions[variable]) for block in blocks]
