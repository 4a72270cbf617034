"""What every likelihood needs in order to move one variable at a time.

The cost of one regression when the model only nearly holds.

A variable's mean may bend with the drive of its parents, and its noise may grow with it.

The likelihood of an order when each variable is regressed on a few chosen parents.

A penalty on each edge lets sparsity guide the search, and the regressions stay possible with more
variables than rows.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._numeric.entropy import (
    entropy,
    gaussian_entropy,
    mean_log,
    scaled_entropy,
    smoothing_taps,
    spread_over,
)
from .._numeric.marginals import Discreteness
from .._numeric.nonlinear import basis_of, fit_logistic, take_out
from .._numeric.runtime import announced, inner, kernel, part
from .._numeric.sample import KnownCosts, Sample
from .._numeric.selection import Workspace, choose_parents, most_parents, workspace

EQUAL_WITHIN = 1e-3  # nats; what rounding can add to a sum over float32 rows
STAY, EARLIEST_BEST, LATEST_BEST = np.inf, -1.0, 2.0  # draws that leave nothing to chance


@inner
def free_range(order: np.ndarray, start: int, constraints: np.ndarray) -> tuple[int, int]:
    """Return the first and last position that the constraints leave a variable."""
    first, last = start, start
    while first > 0 and not constraints[order[start], order[first - 1]]:
        first -= 1
    while last < len(order) - 1 and not constraints[order[last + 1], order[start]]:
        last += 1
    return first, last


@inner
def choose_position(gains: np.ndarray, start: int, draw: float) -> int:
    """Return the position that ``draw`` names, or from 0 to 1 picks with chances by likelihood."""
    most, total, chosen = -np.inf, 0.0, -1
    for gain in gains:
        most = max(most, gain)
    if draw == EARLIEST_BEST or draw == LATEST_BEST:  # noqa: SIM109, as numba is quicker so
        for position in range(len(gains)):
            if gains[position] >= most - EQUAL_WITHIN and (draw == LATEST_BEST or chosen < 0):
                chosen = position
    elif draw != STAY:
        for gain in gains:
            total += np.exp(gain - most)
        total *= draw
        while total >= 0 and chosen < len(gains) - 1:
            chosen += 1
            total -= np.exp(gains[chosen] - most)
    return chosen if chosen >= 0 and gains[chosen] > -np.inf else start


@inner
def shift(order: np.ndarray, positions: np.ndarray, start: int, stop: int) -> None:
    """Move the variable at ``start`` to ``stop``, in an order and in its inverse."""
    mover, step = order[start], 1 if stop > start else -1
    for here in range(start, stop, step):
        order[here] = order[here + step]
        positions[order[here]] = here
    order[stop], positions[mover] = mover, stop


_LEAST_SCALE = 0.25  # of the mean; a fitted scale near zero would blow a few rows up


@kernel
def _rescale(values: np.ndarray, basis: np.ndarray) -> float:
    """Divide ``values`` by their size as ``basis`` fits it; return the mean log of the divisors."""
    n_rows, total = len(values), 0.0
    misses = np.empty(n_rows, np.float32)
    for i in range(n_rows):
        misses[i] = abs(values[i])
        total += misses[i]
    take_out(misses, basis)
    inverse_mean = np.float32(n_rows / max(total, 1e-20))
    for i in range(n_rows):
        misses[i] = max((abs(values[i]) - misses[i]) * inverse_mean, np.float32(_LEAST_SCALE))
        values[i] /= misses[i]
    return mean_log(misses)


@kernel
def three_entropies(
    residual: np.ndarray, drive: np.ndarray, taps: np.ndarray
) -> tuple[float, float, float]:
    """Return the entropy of ``residual``: as it is, less what a turned edge shows, and less all.

    A turned edge shows a curve in ``drive``, and on flat noise a spread that narrows at both ends.
    The rest is a funnel, or a swelling. Both arrays are float32 and are overwritten; ``drive`` is
    standardised.
    """
    basis, swelling = basis_of(drive), np.float32(0)
    plain = scaled_entropy(residual, taps, drive)
    take_out(residual, basis)
    curved, spare = scaled_entropy(residual, taps, drive), residual.copy()
    for i in range(len(residual)):
        swelling += abs(residual[i]) * basis[-1, i]
    scaled = _rescale(residual, basis) + scaled_entropy(residual, taps, drive)
    if swelling > 0:
        return plain, curved, scaled
    funnelled = _rescale(spare, basis[:-1]) + scaled_entropy(spare, taps, drive)
    return plain, curved + scaled - funnelled, scaled


@kernel
def repaired_entropy(
    residual: np.ndarray, basis: np.ndarray, taps: np.ndarray, scratch: np.ndarray
) -> float:
    """Return only the last of `three_entropies`, given the drive's `basis_of`."""
    take_out(residual, basis)
    return _rescale(residual, basis) + scaled_entropy(residual, taps, scratch)


def repair(residual: np.ndarray, basis: np.ndarray, rescale: bool) -> None:
    """Take a bend out of ``residual``, and if asked a funnel, but no swelling at both ends.

    That is what a hidden cause does, and a repair must not mimic one.
    """
    take_out(residual, basis[-1:])
    if rescale:
        _rescale(residual, basis[:-1])


MANY_VARIABLES = 200  # beyond this, work that grows with the square of them is rationed
_HOPELESS = 0.1  # nats for each row; a move that has lost this much is not followed further
# The shares of a curve's gain, and a funnel's, that count. In full they fit a turned edge too.
_CURVE_SHARE, _SCALE_SHARE = 0.4, 0.75
_ALL = -1  # in place of a variable to move: only fit every regression, with no second kernel


class Noise(IntEnum):
    """What a regression's residual is taken to be."""

    GAUSSIAN = 0  # so that sparsity alone speaks
    ANY_SHAPE = 1
    FLEXIBLE = 2  # and its mean and scale may bend with the parents, or it may come in steps


class CorrelationsByEquation(NamedTuple):
    """Correlations on different rows for different equations, as where experiments replace some."""

    correlations: np.ndarray
    matrix_of: np.ndarray  # which of them each variable's equation has
    counts: np.ndarray  # of the rows behind each


class _Model(NamedTuple):
    noise: int
    correlations: np.ndarray  # with the next two, as in `CorrelationsByEquation`
    matrix_of: np.ndarray
    counts: np.ndarray
    values: np.ndarray
    steps: np.ndarray  # 0 for a continuous variable, and infinite for yes or no
    taps: np.ndarray
    gaussian: float  # the entropy of a Gaussian residual
    chance: float  # the nats that such a residual seems to gain on that, by chance
    penalty: float
    room: Workspace
    series: np.ndarray  # room for a drive and a residual
    hopeless: float
    known: KnownCosts
    salt: int  # keeps apart the costs of other noise, and of thinned rows


class _State(NamedTuple):
    order: np.ndarray
    positions: np.ndarray
    weights: np.ndarray  # [to, from]
    wanted: np.ndarray  # [to, from] edges that would be chosen if the order allowed
    costs: np.ndarray
    pair_costs: np.ndarray  # [later, earlier]
    trial_weights: np.ndarray  # room for the mover's regression, and for another
    trial_marks: np.ndarray  # and for the parents that are allowed, and that each of them wants


@part
def _residual_cost(model: _Model, target: int, weights: np.ndarray, variance: float) -> float:
    """Return minus the log-likelihood of one regression."""
    values, taps, step = model.values, model.taps, model.steps[target]
    n_rows, scale = values.shape[1], math.sqrt(variance)
    drive, residual = model.series[0], model.series[1]
    for i in range(n_rows):
        drive[i] = 0
    for parent in range(len(weights)):
        if weights[parent] != 0:
            weight = np.float32(weights[parent])
            for i in range(n_rows):
                drive[i] += weight * values[parent, i]
    for i in range(n_rows):
        residual[i] = (values[target, i] - drive[i]) * np.float32(1 / scale)
    if model.noise == Noise.ANY_SHAPE.value:
        gain = max(n_rows * (model.gaussian - entropy(residual, taps)), 1e-9)
        return n_rows * math.log(scale) - gain * gain / (gain + model.chance)
    if math.isinf(step):
        return n_rows * fit_logistic(values, target, weights, residual)
    spread_over(residual, step / scale)
    if variance > 1:
        return n_rows * scaled_entropy(residual, taps, drive)
    for i in range(n_rows):
        drive[i] *= np.float32(1 / math.sqrt(1 - variance))
    plain, curved, scaled = three_entropies(residual, drive, taps)
    fit = plain + _CURVE_SHARE * (curved - plain) + _SCALE_SHARE * (scaled - curved)
    return n_rows * (fit + math.log(scale))


@inner
def _fit(
    model: _Model, target: int, allowed: np.ndarray, weights: np.ndarray, wanted: np.ndarray
) -> float:
    """Choose ``allowed`` parents, from ``weights`` and into them, and return their cost."""
    matrix, (salts, keys, known) = model.matrix_of[target], model.known
    n_rows = model.counts[matrix]
    share = -math.expm1(-2 * model.penalty / n_rows)
    variance = choose_parents(
        model.correlations[matrix], target, allowed, share, model.room, weights, wanted
    )
    key, price = model.salt ^ salts[target, 0], 0.0
    for parent in range(len(weights)):
        if weights[parent] != 0:
            key, price = key ^ salts[parent, 1], price + model.penalty
    if model.noise == Noise.GAUSSIAN.value:
        return price + n_rows * math.log(variance) / 2
    slot = key % len(keys)
    if keys[slot] != key:
        keys[slot], known[slot] = key, _residual_cost(model, target, weights, variance)
    return price + known[slot]


@part
def _score_slide(model: _Model, state: _State, start: int, stop: int, gains: np.ndarray) -> None:
    """Write to ``gains`` the log-likelihood gained by moving from ``start`` to each position."""
    order, positions, all_weights, all_wanted, costs, pair_costs, trial_weights, marks = state
    mover, is_later, step = order[start], stop > start, 1 if stop > start else -1
    weights, others, cost, gain = trial_weights[0], trial_weights[1], costs[mover], 0.0
    allowed, wanted, spare = marks[0], marks[1], marks[2]
    for variable in range(len(order)):
        weights[variable], wanted[variable] = (
            all_weights[mover, variable],
            all_wanted[mover, variable],
        )
        allowed[variable] = positions[variable] < start
    for position in range(start + step, stop + step, step):
        other = order[position]
        # Passing a variable changes a regression only if it takes a parent or offers a wanted one.
        if all_weights[other, mover] != 0 if is_later else all_wanted[other, mover]:
            allowed[other], allowed[mover] = False, not is_later
            for variable in range(len(order)):
                others[variable] = all_weights[other, variable]
            gain += costs[other] - _fit(model, other, allowed, others, spare)
        allowed[other], allowed[mover] = is_later, False
        if wanted[other] if is_later else weights[other] != 0:
            gain += cost
            cost = _fit(model, mover, allowed, weights, wanted)
            gain -= cost
        gain += step * (pair_costs[other, mover] - pair_costs[mover, other])
        gains[position] = gain
        if gain < -model.hopeless:
            break


@part
def _refit(model: _Model, state: _State, mover: int) -> None:
    """Bring up to date the regressions that ``mover`` may have changed, or `_ALL`."""
    _, positions, weights, wanted, costs, _, _, marks = state
    allowed = marks[0]
    for target in range(len(costs)):
        is_after = positions[target] > positions[mover]
        is_due = wanted[target, mover] if is_after else weights[target, mover] != 0
        if is_due or target == mover or mover == _ALL:
            for variable in range(len(costs)):
                allowed[variable] = positions[variable] < positions[target]
            costs[target] = _fit(model, target, allowed, weights[target], wanted[target])


@announced
@kernel
def _sweep(
    model: _Model,
    state: _State,
    variables: np.ndarray,
    constraints: np.ndarray,
    gains: np.ndarray,
    draws: np.ndarray,
    trail: np.ndarray,
) -> None:
    size = len(state.order)
    for turn in range(len(draws)):
        for index, variable in enumerate(variables):
            if variable != _ALL:
                start, of_moves = state.positions[variable], gains[variable]
                for position in range(size):
                    of_moves[position] = 0.0 if position == start else -np.inf
                for stop in free_range(state.order, start, constraints):
                    if stop != start:
                        _score_slide(model, state, start, stop, of_moves)
                chosen = choose_position(of_moves, start, draws[turn, index])
                if chosen == start:
                    continue
                shift(state.order, state.positions, start, chosen)
            _refit(model, state, variable)
        trail[turn, size] = 0
        for variable in range(size):
            trail[turn, variable] = state.positions[variable]
            trail[turn, size] += state.costs[variable]


class SparseLikelihood:
    """An order, its regressions, and what moving a variable would gain."""

    def __init__(
        self,
        sample: Sample,
        order: list[int],
        noise: Noise = Noise.ANY_SHAPE,
        levels: Discreteness | None = None,
        pair_costs: np.ndarray | None = None,
        by_equation: CorrelationsByEquation | None = None,
    ) -> None:
        size, n_rows = sample.values.shape
        by_equation = by_equation or CorrelationsByEquation(
            np.ascontiguousarray(sample.correlation)[None], np.full(size, 0), np.full(1, n_rows)
        )
        self._model = _Model(
            int(noise),
            *by_equation,
            sample.float32,
            np.full(size, 0.0)
            if levels is None
            else np.where(levels.is_binary, np.inf, levels.steps),
            smoothing_taps(n_rows),
            gaussian_entropy(n_rows),
            n_rows**0.4 / 2,  # half the degrees of freedom that the smoothing leaves
            math.log(size) + 1,  # nats; chance seldom gives a variable a parent
            workspace(size, most_parents(sample)),
            np.empty((2, n_rows), np.float32),
            _HOPELESS * n_rows,
            sample.known_costs,
            abs(hash((int(noise), n_rows))),
        )
        self.order, self.costs = np.array(order), np.empty(size)
        self.coef, self.wanted = np.zeros((size, size)), np.zeros((size, size), bool)
        self._has_pair_costs = pair_costs is not None
        self._state = _State(
            self.order,
            self.order.argsort(),
            self.coef,
            self.wanted,
            self.costs,
            np.zeros((size, size)) if pair_costs is None else pair_costs,
            np.empty((2, size)),
            np.empty((3, size), bool),
        )
        self._trail = np.empty((1, size + 1))
        self.sweep(np.full(1, _ALL), self.wanted, self.coef, self.costs)

    def cost(self) -> float:
        """Return minus the penalised log-likelihood, up to a constant."""
        total, positions = self._trail.item(-1), self._state.positions
        if not self._has_pair_costs:
            return total
        return total + np.vdot(self._state.pair_costs, positions[:, None] > positions)

    def sweep(
        self, variables: np.ndarray, constraints: np.ndarray, gains: np.ndarray, draws: np.ndarray
    ) -> None:
        """Score each variable's moves into its row of ``gains``, and make the one that is drawn."""
        _sweep(self._model, self._state, variables, constraints, gains, draws[None], self._trail)

    def gibbs_sweeps(
        self, variables: np.ndarray, constraints: np.ndarray, draws: np.ndarray, hopeless: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sweep once for each row of ``draws``; return the positions and the cost after each.

        No move is followed further once it has lost ``hopeless`` nats.
        """
        model, size = self._model._replace(hopeless=hopeless), len(self.order)
        gains, trail = np.empty((size, size)), np.empty((len(draws), size + 1))
        _sweep(model, self._state, variables, constraints, gains, draws, trail)
        self._trail[0] = trail[-1]
        return trail[:, :-1], trail[:, -1]

    def shape_gains(self) -> np.ndarray:
        """Return what each residual's shape gains on a Gaussian's, over what chance would give."""
        model = self._model
        variances = np.maximum(1 - (self.coef * model.correlations[0]).sum(axis=1), 1e-10)
        prices = model.penalty * (self.coef != 0).sum(axis=1)
        return (model.counts[0] * np.log(variances) / 2 + prices - self.costs) / model.chance
