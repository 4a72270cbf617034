"""The likelihood of an order when each variable is regressed on all before it.

The cost is the summed entropy of the innovations. Swapping two neighbours changes only their two
innovations, by a Givens rotation.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.jit import kernel, part
from .._numeric.sample import Sample, cholesky_pair
from .moves import choose_position, free_range, shift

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
