"""The likelihood of a causal order when each variable is regressed on a few chosen parents.

Given an order, stepwise regression chooses each variable's parents among the earlier ones. For n
rows and p variables, the *cost* of the order is minus the penalised log-likelihood::

    cost = n · Σ_j H(residual of x_j on its parents) + (log p + 1) · (number of edges)

up to a constant, where H is the entropy, estimated as `Noise` says. The penalty lets sparsity guide
the search, and the regressions stay possible with more variables than rows.

A *move* takes one variable to another position, and its *gain* is the fall in cost. A *sweep* takes
variables in turn, scores the moves of each, and makes one of them. A *climb* repeats sweeps that
make the best move, and a Gibbs sampler draws the move by its likelihood. Both drive
`SparseLikelihood` from outside this module.

The module has three parts: the mechanics of a move, which the dense likelihood shares; the entropy
of a residual when the linear model only nearly holds; and the likelihood itself.

Throughout, ``order[position]`` is a variable and ``positions[variable]`` is its inverse. Matrices
are indexed [to, from], and ``constraints[i, j]`` says that i must come after j.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._numeric.entropy import (
    add_jitter,
    entropy,
    gaussian_entropy,
    mean_log,
    smoothing_taps,
    unstandardised_entropy,
)
from .._numeric.marginals import Discreteness
from .._numeric.nonlinear import curve_basis, fit_logistic, project_out
from .._numeric.runtime import allocating_kernel, announced, inline_kernel, inner_kernel, kernel
from .._numeric.sample import CostCache, Sample
from .._numeric.selection import Workspace, allocate_workspace, choose_parents, parent_limit

MANY_VARIABLES = 200  # beyond this, the search limits work that grows with their square
COST_TOLERANCE = 1e-3  # nats; costs this close are equal, given the rounding of float32 sums

# A draw between 0 and 1 samples a move. These three values choose one deterministically.
STAY = np.inf  # score the moves, but make none
EARLIEST_BEST = -1.0  # make the best move; among equals, that to the earliest position
LATEST_BEST = 2.0  # make the best move; among equals, that to the latest position

_MAX_LOSS_PER_ROW = 0.1  # nats; a move that has lost more is not scored at further positions
_MIN_RELATIVE_SCALE = 0.25  # of the mean; a fitted scale near zero would blow a few rows up

# A reversed edge also makes the mean and the scale of its residual vary with the predictor. If
# the gains from modelling them counted in full, the reversed edge would fit well too.
_CURVE_SHARE = 0.4  # the share that counts of the gain from a curved mean
_SCALE_SHARE = 0.75  # the share that counts of the gain from a varying scale

# Given to `_sweep` in place of a variable: move nothing, and fit every regression. That saves
# compiling a second kernel.
_FIT_ALL = -1
# The arguments of such a sweep, which reads no constraints and writes no gains.
_FIT_ALL_SWEEP = np.array([_FIT_ALL]), np.empty((0, 0), bool), np.empty((0, 0)), np.array([STAY])


# The mechanics of a move


@inner_kernel
def allowed_positions(order: np.ndarray, start: int, constraints: np.ndarray) -> tuple[int, int]:
    """Return the first and the last position to which the variable at ``start`` may move.

    ``order`` has shape (n_variables,), and ``constraints`` (n_variables, n_variables).
    """
    mover = order[start]
    first = start
    while first > 0 and not constraints[mover, order[first - 1]]:
        first -= 1
    last = start
    while last < len(order) - 1 and not constraints[order[last + 1], mover]:
        last += 1
    return first, last


@inner_kernel
def choose_position(gains: np.ndarray, start: int, draw: float) -> int:
    """Return the position to which a variable moves.

    Parameters
    ----------
    gains : array of shape (n_variables,)
        The gain of the move to each position, or -inf where it was not scored.
    start : int
        The current position.
    draw : float
        `STAY`, `EARLIEST_BEST`, `LATEST_BEST`, or a uniform number between 0 and 1. That samples
        a position with probability proportional to exp(gain), by inverting the distribution.
    """
    max_gain = -np.inf
    for gain in gains:
        max_gain = max(max_gain, gain)

    chosen = -1
    if draw == EARLIEST_BEST or draw == LATEST_BEST:  # noqa: SIM109, as numba is quicker so
        for position in range(len(gains)):
            is_best = gains[position] >= max_gain - COST_TOLERANCE
            if is_best and (draw == LATEST_BEST or chosen < 0):
                chosen = position
    elif draw != STAY:
        total_mass = 0.0
        for gain in gains:
            total_mass += np.exp(gain - max_gain)
        remaining_mass = total_mass * draw
        while remaining_mass >= 0 and chosen < len(gains) - 1:
            chosen += 1
            remaining_mass -= np.exp(gains[chosen] - max_gain)

    # Rounding can carry the draw past the last position that was scored.
    return chosen if chosen >= 0 and gains[chosen] > -np.inf else start


@inner_kernel
def move_variable(order: np.ndarray, positions: np.ndarray, start: int, stop: int) -> None:
    """Move the variable at ``start`` to ``stop``, updating ``order`` and ``positions`` in place."""
    mover = order[start]
    step = 1 if stop > start else -1
    for position in range(start, stop, step):
        order[position] = order[position + step]
        positions[order[position]] = position
    order[stop] = mover
    positions[mover] = stop


# The entropy of a residual whose mean and scale may vary with a predictor
#
# A basis here has shape (4, n_rows). It spans a constant, the predictor, an S shape of it and,
# last, a U shape. A scale that follows the first three is a *funnel*: it grows toward one end. A
# scale that follows the U shape widens or narrows at both ends.


@allocating_kernel
def _divide_by_scale(residual: np.ndarray, basis: np.ndarray) -> float:
    """Divide ``residual`` by its conditional scale s in place, and return the mean of log s.

    s is the least-squares fit of |residual| on ``basis``, relative to the mean of |residual|. The
    entropy of the original given s is that of the quotient plus the mean of log s.

    ``residual`` is float32 of shape (n_rows,), and ``basis`` has shape (n_functions, n_rows).
    """
    n_rows = len(residual)
    unexplained = np.empty(n_rows, np.float32)
    total = 0.0
    for i in range(n_rows):
        unexplained[i] = abs(residual[i])
        total += unexplained[i]
    project_out(unexplained, basis)

    inverse_mean = np.float32(n_rows / max(total, 1e-20))
    scale = unexplained  # each entry is read once, and then replaced
    for i in range(n_rows):
        fitted = abs(residual[i]) - unexplained[i]
        scale[i] = max(fitted * inverse_mean, np.float32(_MIN_RELATIVE_SCALE))
        residual[i] /= scale[i]
    return mean_log(scale)


@inline_kernel
def _entropy_given_scale(
    residual: np.ndarray, basis: np.ndarray, taps: np.ndarray, scratch: np.ndarray
) -> float:
    """Return H(residual / s) + mean(log s), for the scale s that `_divide_by_scale` fits.

    ``residual`` and ``scratch`` are float32 of shape (n_rows,), and both are overwritten.
    """
    mean_log_scale = _divide_by_scale(residual, basis)
    return mean_log_scale + unstandardised_entropy(residual, taps, scratch)


@allocating_kernel
def nested_entropies(
    residual: np.ndarray, predictor: np.ndarray, taps: np.ndarray
) -> tuple[float, float, float]:
    """Return the entropy of ``residual`` under three ever more flexible models.

    Parameters
    ----------
    residual : float32 array of shape (n_rows,)
        Overwritten.
    predictor : float32 array of shape (n_rows,)
        The standardised fitted values of the regression. Overwritten.
    taps : array of shape (n_taps,)
        From `smoothing_taps`.

    Returns
    -------
    plain : float
        The entropy of the residual as it is.
    curved : float
        The entropy less the gains that a reversed edge would show too. They are that of a curved
        mean and that of a scale that narrows at both ends, as it does with uniform noise.
    flexible : float
        The entropy given a curved mean and any scale, also a funnel or one wide at both ends.
    """
    basis = curve_basis(predictor)
    scratch = predictor  # the basis holds all that is needed of it
    plain = unstandardised_entropy(residual, taps, scratch)
    project_out(residual, basis)
    curved = unstandardised_entropy(residual, taps, scratch)

    residual_copy = residual.copy()
    widening = np.float32(0)  # the coefficient of |residual| on the U shape
    for i in range(len(residual)):
        widening += abs(residual[i]) * basis[-1, i]
    flexible = _entropy_given_scale(residual, basis, taps, scratch)
    if widening > 0:
        return plain, curved, flexible
    funnel_only = _entropy_given_scale(residual_copy, basis[:-1], taps, scratch)
    return plain, curved + flexible - funnel_only, flexible


@kernel
def flexible_entropy(
    residual: np.ndarray, basis: np.ndarray, taps: np.ndarray, scratch: np.ndarray
) -> float:
    """Return the entropy of ``residual`` given a mean and a scale that both follow ``basis``.

    This is the last of the three entropies above, for a caller that has the basis already.
    ``residual`` and ``scratch`` are float32 of shape (n_rows,), and both are overwritten.
    """
    project_out(residual, basis)
    return _entropy_given_scale(residual, basis, taps, scratch)


def remove_curve_and_funnel(residual: np.ndarray, basis: np.ndarray, rescale: bool) -> None:
    """Remove a U-shaped mean from ``residual`` in place, and a funnel too if ``rescale``.

    A scale that widens at both ends stays. A hidden cause produces that pattern, and removing it
    would hide the cause. ``residual`` is float32 of shape (n_rows,), and ``basis`` (4, n_rows).
    """
    project_out(residual, basis[-1:])
    if rescale:
        _divide_by_scale(residual, basis[:-1])


# The likelihood


class Noise(IntEnum):
    """The model of a regression's residual, which decides how its entropy is estimated."""

    GAUSSIAN = 0  # only its variance counts, so the search seeks the sparsest graph
    ANY_SHAPE = 1  # any distribution, independent of the parents
    FLEXIBLE = 2  # also, its mean and scale may vary with the parents, or the variable be discrete


class CorrelationsByEquation(NamedTuple):
    """Correlation matrices from different rows for different equations.

    An experiment replaces the equation of its target, so that equation is fitted on other rows.

    Attributes
    ----------
    correlations : array of shape (n_matrices, n_variables, n_variables)
    matrix_index : int array of shape (n_variables,)
        The index of the matrix for each variable's equation.
    row_counts : int array of shape (n_matrices,)
        The number of rows behind each matrix.
    """

    correlations: np.ndarray
    matrix_index: np.ndarray
    row_counts: np.ndarray


class _Model(NamedTuple):
    """The data, settings and buffers that the kernels need to cost a regression."""

    noise: int  # a value of `Noise`
    correlations: np.ndarray  # this and the next two are as in `CorrelationsByEquation`
    matrix_index: np.ndarray
    row_counts: np.ndarray
    values: np.ndarray  # float32, (n_variables, n_rows)
    steps: np.ndarray  # (n_variables,), from `_discrete_steps`
    taps: np.ndarray  # from `smoothing_taps`
    gaussian_entropy: float  # the estimated entropy of a standardised Gaussian residual
    null_gain: float  # the nats that such a residual seems to gain on that, by sampling error
    edge_penalty: float  # in nats
    buffers: Workspace
    series: np.ndarray  # float32, (2, n_rows): buffers for fitted values and for a residual
    max_loss: float  # nats; a move that has lost more is not scored at further positions
    cache: CostCache
    salt: int  # keeps apart the cached costs of other models of noise, and of subsamples


class _State(NamedTuple):
    """An order and its regressions, which the kernels update in place."""

    order: np.ndarray  # (n_variables,)
    positions: np.ndarray  # (n_variables,)
    coef: np.ndarray  # (n_variables, n_variables)
    wanted: np.ndarray  # (n_variables, n_variables): edges that would be added if the order allowed
    costs: np.ndarray  # (n_variables,): of each regression, with the penalty on its edges
    pair_costs: np.ndarray  # (n_variables, n_variables), as [later, earlier]
    trial_coef: np.ndarray  # (2, n_variables): buffers for the mover's regression and another
    trial_masks: np.ndarray  # (3, n_variables): for the allowed parents, and those that each wants


@inline_kernel
def _residual_cost(model: _Model, target: int, coef: np.ndarray, variance: float) -> float:
    """Return minus the log-likelihood of one regression, for noise that is not `Noise.GAUSSIAN`.

    ``coef`` has shape (n_variables,), and ``variance`` is the residual variance v.

    Under `Noise.ANY_SHAPE` the cost is (n / 2) log v - g² / (g + g₀). Here g is n times the
    negentropy of the residual, and g₀ is what sampling error alone would give. So a gain that is
    no larger than that is shrunk toward 0.

    Under `Noise.FLEXIBLE` a binary variable has a logistic regression. Any other costs n times the
    entropy of its residual, less a share of the gains from a curved mean and a varying scale.
    """
    values = model.values
    taps = model.taps
    n_rows = values.shape[1]
    std = math.sqrt(variance)
    fitted = model.series[0]
    residual = model.series[1]
    for i in range(n_rows):
        fitted[i] = 0
    for parent in range(len(coef)):
        if coef[parent] != 0:
            slope = np.float32(coef[parent])
            for i in range(n_rows):
                fitted[i] += slope * values[parent, i]
    for i in range(n_rows):
        residual[i] = (values[target, i] - fitted[i]) * np.float32(1 / std)

    if model.noise == Noise.ANY_SHAPE.value:
        gain = max(n_rows * (model.gaussian_entropy - entropy(residual, taps)), 1e-9)
        return n_rows * math.log(std) - gain * gain / (gain + model.null_gain)

    step = model.steps[target]
    if math.isinf(step):
        return n_rows * fit_logistic(values, target, coef, residual)
    add_jitter(residual, step / std)
    if variance > 1:  # stepwise regression gives a little over 1 when there are no parents
        return n_rows * unstandardised_entropy(residual, taps, fitted)
    for i in range(n_rows):
        fitted[i] *= np.float32(1 / math.sqrt(1 - variance))
    plain, curved, flexible = nested_entropies(residual, fitted, taps)
    blended = plain + _CURVE_SHARE * (curved - plain) + _SCALE_SHARE * (flexible - curved)
    return n_rows * (blended + math.log(std))


@inner_kernel
def _fit_regression(
    model: _Model, target: int, allowed: np.ndarray, coef: np.ndarray, wanted: np.ndarray
) -> float:
    """Choose the parents of ``target``, and return the regression's cost with its penalty.

    ``allowed``, ``coef`` and ``wanted`` have shape (n_variables,), and are those of
    `choose_parents`. Whatever the noise, the parents are chosen by the Gaussian likelihood: an
    edge needs -(n / 2) log(1 - partial R²) to exceed the penalty.
    """
    matrix_index = model.matrix_index[target]
    n_rows = model.row_counts[matrix_index]
    correlation = model.correlations[matrix_index]
    min_partial_r2 = -math.expm1(-2 * model.edge_penalty / n_rows)
    variance = choose_parents(
        correlation, target, allowed, min_partial_r2, model.buffers, coef, wanted
    )

    salts, cached_keys, cached_costs = model.cache
    key = model.salt ^ salts[target, 0]
    penalty = 0.0
    for parent in range(len(coef)):
        if coef[parent] != 0:
            key ^= salts[parent, 1]
            penalty += model.edge_penalty
    if model.noise == Noise.GAUSSIAN.value:
        return penalty + n_rows * math.log(variance) / 2

    # An entropy takes a pass over the rows, and the search meets the same regression many times.
    slot = key % len(cached_keys)
    if cached_keys[slot] != key:
        cost = _residual_cost(model, target, coef, variance)
        cached_keys[slot] = key
        cached_costs[slot] = cost
    return penalty + cached_costs[slot]


@inline_kernel
def _score_moves(model: _Model, state: _State, start: int, stop: int, gains: np.ndarray) -> None:
    """Score the moves of the variable at ``start`` to each position as far as ``stop``.

    ``gains``, of shape (n_variables,), receives the gain at each position that is scored. The
    order and its regressions stay as they are.

    The mover passes one variable at a time, which can change only the regressions of those two.
    Either is refitted only if it loses a parent, or is offered one that it wants.
    """
    order, positions, coef, wanted, costs, pair_costs, trial_coef, trial_masks = state
    mover = order[start]
    moves_later = stop > start
    step = 1 if moves_later else -1
    mover_coef = trial_coef[0]
    other_coef = trial_coef[1]
    allowed = trial_masks[0]
    mover_wanted = trial_masks[1]
    other_wanted = trial_masks[2]
    for variable in range(len(order)):
        mover_coef[variable] = coef[mover, variable]
        mover_wanted[variable] = wanted[mover, variable]
        allowed[variable] = positions[variable] < start

    mover_cost = costs[mover]
    gain = 0.0
    for position in range(start + step, stop + step, step):
        other = order[position]
        other_changes = coef[other, mover] != 0 if moves_later else wanted[other, mover]
        if other_changes:
            allowed[other] = False
            allowed[mover] = not moves_later
            for variable in range(len(order)):
                other_coef[variable] = coef[other, variable]
            gain += costs[other] - _fit_regression(model, other, allowed, other_coef, other_wanted)

        allowed[other] = moves_later
        allowed[mover] = False
        mover_changes = mover_wanted[other] if moves_later else mover_coef[other] != 0
        if mover_changes:
            gain += mover_cost
            mover_cost = _fit_regression(model, mover, allowed, mover_coef, mover_wanted)
            gain -= mover_cost

        gain += step * (pair_costs[other, mover] - pair_costs[mover, other])
        gains[position] = gain
        if gain < -model.max_loss:
            break


@inline_kernel
def _refit_after_move(model: _Model, state: _State, mover: int) -> None:
    """Refit the regressions that moving ``mover`` may have changed, or all for `_FIT_ALL`.

    They are the mover's, and those that have lost it as a parent or may now take it as one.
    """
    _, positions, coef, wanted, costs, _, _, trial_masks = state
    allowed = trial_masks[0]
    for target in range(len(costs)):
        is_after_mover = positions[target] > positions[mover]
        is_stale = wanted[target, mover] if is_after_mover else coef[target, mover] != 0
        if is_stale or target == mover or mover == _FIT_ALL:
            for variable in range(len(costs)):
                allowed[variable] = positions[variable] < positions[target]
            costs[target] = _fit_regression(model, target, allowed, coef[target], wanted[target])


@announced
@kernel
def _sweep(
    model: _Model,
    state: _State,
    variables: np.ndarray,
    constraints: np.ndarray,
    gains: np.ndarray,
    draws: np.ndarray,
    history: np.ndarray,
) -> None:
    """Run one sweep for each row of ``draws``, updating ``state``.

    Parameters
    ----------
    model : _Model
    state : _State
    variables, constraints, gains : arrays
        As in `SparseLikelihood.sweep`. For `_FIT_ALL`, no constraint, gain or draw is touched.
    draws : array of shape (n_sweeps, n_movers)
        The draw for each move.
    history : array of shape (n_sweeps, n_variables + 1)
        Receives, after each sweep, each variable's position and then the sum of ``state.costs``.
    """
    n_variables = len(state.order)
    for sweep in range(len(draws)):
        for index, mover in enumerate(variables):
            if mover != _FIT_ALL:
                start = state.positions[mover]
                mover_gains = gains[mover]
                for position in range(n_variables):
                    mover_gains[position] = 0.0 if position == start else -np.inf
                for stop in allowed_positions(state.order, start, constraints):
                    if stop != start:
                        _score_moves(model, state, start, stop, mover_gains)
                chosen = choose_position(mover_gains, start, draws[sweep, index])
                if chosen == start:
                    continue
                move_variable(state.order, state.positions, start, chosen)
            _refit_after_move(model, state, mover)

        history[sweep, n_variables] = 0
        for variable in range(n_variables):
            history[sweep, variable] = state.positions[variable]
            history[sweep, n_variables] += state.costs[variable]


def _shared_correlations(sample: Sample) -> CorrelationsByEquation:
    """Return the sample's correlation matrix as the one that serves every equation."""
    return CorrelationsByEquation(
        np.ascontiguousarray(sample.correlation)[None],
        np.zeros(sample.n_variables, int),
        np.array([sample.n_rows]),
    )


def _discrete_steps(discreteness: Discreteness | None, n_variables: int) -> np.ndarray:
    """Return the gap between each variable's values: 0 if continuous, and infinite if binary."""
    if discreteness is None:
        return np.zeros(n_variables)
    return np.where(discreteness.is_binary, np.inf, discreteness.steps)


class SparseLikelihood:
    """An order with its sparse regressions, which scores and makes moves.

    Parameters
    ----------
    sample : Sample
        The data.
    order : list of int
        The order to start from.
    noise : Noise
        The model of the residuals.
    discreteness : Discreteness, optional
        The discrete variables, which only `Noise.FLEXIBLE` treats differently. By default all are
        continuous.
    pair_costs : array of shape (n_variables, n_variables), optional
        Entry [i, j] is added to the cost if i comes after j.
    by_equation : CorrelationsByEquation, optional
        The correlations on which to fit the regressions, in place of the sample's.
    edge_penalty : float, optional
        The cost of an edge, in nats, in place of log p + 1.

    Attributes
    ----------
    order : int array of shape (n_variables,)
        The current order. Sweeps update it and the next three in place.
    coef : array of shape (n_variables, n_variables)
        The standardised coefficients, as [to, from].
    wanted : bool array of shape (n_variables, n_variables)
        The edges that would be added if the order allowed them.
    costs : array of shape (n_variables,)
        The cost of each variable's regression, with the penalty on its edges.
    """

    def __init__(
        self,
        sample: Sample,
        order: list[int],
        noise: Noise = Noise.ANY_SHAPE,
        discreteness: Discreteness | None = None,
        pair_costs: np.ndarray | None = None,
        by_equation: CorrelationsByEquation | None = None,
        edge_penalty: float | None = None,
    ) -> None:
        n_variables, n_rows = sample.values.shape
        if by_equation is None:
            by_equation = _shared_correlations(sample)
        if edge_penalty is None:
            edge_penalty = math.log(n_variables) + 1  # so sampling error seldom gives a parent
        self._model = _Model(
            noise=int(noise),
            correlations=by_equation.correlations,
            matrix_index=by_equation.matrix_index,
            row_counts=by_equation.row_counts,
            values=sample.float32,
            steps=_discrete_steps(discreteness, n_variables),
            taps=smoothing_taps(n_rows),
            gaussian_entropy=gaussian_entropy(n_rows),
            null_gain=n_rows**0.4 / 2,  # half the degrees of freedom that the smoothing leaves
            edge_penalty=edge_penalty,
            buffers=allocate_workspace(n_variables, parent_limit(sample)),
            series=np.empty((2, n_rows), np.float32),
            max_loss=_MAX_LOSS_PER_ROW * n_rows,
            cache=sample.cost_cache,
            salt=abs(hash((int(noise), n_rows))),
        )

        self.order = np.array(order)
        self.coef = np.zeros((n_variables, n_variables))
        self.wanted = np.zeros((n_variables, n_variables), bool)
        self.costs = np.empty(n_variables)
        self._has_pair_costs = pair_costs is not None
        self._state = _State(
            order=self.order,
            positions=self.order.argsort(),
            coef=self.coef,
            wanted=self.wanted,
            costs=self.costs,
            pair_costs=np.zeros((n_variables, n_variables)) if pair_costs is None else pair_costs,
            trial_coef=np.empty((2, n_variables)),
            trial_masks=np.empty((3, n_variables), bool),
        )
        self._last_sweep = np.empty((1, n_variables + 1))  # the latest row of `_sweep`'s history
        self._fit_all_regressions()

    def _fit_all_regressions(self) -> None:
        """Fit each variable's regression along the current order, and move nothing."""
        self.sweep(*_FIT_ALL_SWEEP)

    def cost(self) -> float:
        """Return minus the penalised log-likelihood, up to a constant, plus any pair costs."""
        regression_cost = self._last_sweep.item(-1)
        if not self._has_pair_costs:
            return regression_cost
        positions = self._state.positions
        is_after = positions[:, None] > positions
        return regression_cost + np.vdot(self._state.pair_costs, is_after)

    def sweep(
        self, variables: np.ndarray, constraints: np.ndarray, gains: np.ndarray, draws: np.ndarray
    ) -> None:
        """Score the moves of each of ``variables`` in turn, and make the one that its draw picks.

        Parameters
        ----------
        variables : int array of shape (n_movers,)
            The variables to move.
        constraints : bool array of shape (n_variables, n_variables)
            Entry [i, j] keeps i after j.
        gains : array of shape (n_variables, n_variables)
            Each mover's row receives the gain of its move to each position, or -inf where the move
            is forbidden or lies beyond one that has lost too much.
        draws : array of shape (n_movers,)
            As in `choose_position`.
        """
        one_sweep = draws[None]
        _sweep(self._model, self._state, variables, constraints, gains, one_sweep, self._last_sweep)

    def gibbs_sweeps(
        self, variables: np.ndarray, constraints: np.ndarray, draws: np.ndarray, max_loss: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sample orders by their likelihood, with one sweep for each row of ``draws``.

        Parameters
        ----------
        variables, constraints : arrays
            As in `sweep`.
        draws : array of shape (n_sweeps, n_movers)
            Uniform numbers between 0 and 1.
        max_loss : float
            A move that has lost more nats than this is not scored at further positions.

        Returns
        -------
        positions : float array of shape (n_sweeps, n_variables)
            Each variable's position after each sweep.
        costs : array of shape (n_sweeps,)
            The cost after each sweep, without the pair costs.
        """
        n_variables = len(self.order)
        model = self._model._replace(max_loss=max_loss)
        gains = np.empty((n_variables, n_variables))
        history = np.empty((len(draws), n_variables + 1))
        _sweep(model, self._state, variables, constraints, gains, draws, history)
        self._last_sweep[0] = history[-1]
        return history[:, :-1], history[:, -1]

    def shape_gains(self) -> np.ndarray:
        """Return how far from Gaussian each residual is, of shape (n_variables,).

        This is the regression's cost with Gaussian noise less its actual cost, in units of what
        sampling error alone would gain. It assumes one correlation matrix for all equations.
        """
        model = self._model
        explained = (self.coef * model.correlations[0]).sum(axis=1)
        variances = np.maximum(1 - explained, 1e-10)
        penalties = model.edge_penalty * (self.coef != 0).sum(axis=1)
        gaussian_costs = model.row_counts[0] * np.log(variances) / 2 + penalties
        return (gaussian_costs - self.costs) / model.null_gain
