"""The likelihood of an order when each variable is regressed on a few chosen parents.

A penalty on each edge lets sparsity guide the search, and the regressions stay possible with more
variables than rows.
"""

import math

import numpy as np

from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.jit import kernel
from .._numeric.sample import Sample
from .._numeric.stepwise import choose_parents, most_parents

MANY_VARIABLES = 200  # beyond this, work that grows with the square of them is rationed
_HOPELESS = 0.1  # nats for each row; a move that has lost this much is not followed further


@kernel
def _cost(
    values: np.ndarray,
    taps: np.ndarray,
    penalty: float,
    target: int,
    weights: np.ndarray,
    variance: float,
) -> float:
    """Return minus the penalised log-likelihood of one regression."""
    n_rows = values.shape[1]
    residual, scale, cost = np.empty(n_rows, np.float32), 1 / math.sqrt(variance), 0.0
    for i in range(n_rows):
        residual[i] = np.float32(scale) * values[target, i]
    for parent in range(len(weights)):
        if weights[parent] != 0:
            weight = np.float32(scale * weights[parent])
            for i in range(n_rows):
                residual[i] -= weight * values[parent, i]
            cost += penalty
    return cost + n_rows * (entropy(residual, taps) - math.log(scale))


class SparseLikelihood:
    """An order, its regressions, and what moving a variable would gain."""

    def __init__(self, sample: Sample, order: list[int]) -> None:
        size = sample.n_variables
        self._sample = sample
        self._values = sample.values.astype(np.float32)
        self._taps = smoothing_taps(sample.n_rows)
        self.penalty = math.log(size) + 1.5  # nats; chance seldom gives a variable a parent
        self._share = -math.expm1(-2 * self.penalty / sample.n_rows)
        self._hopeless = -_HOPELESS * sample.n_rows if size > MANY_VARIABLES else -math.inf
        self._limit = most_parents(sample)
        self.order = list(order)
        self._order, self._positions = np.array(order), np.argsort(order)
        self._known: dict[tuple[int, bytes], float] = {}
        self.weights = np.zeros((size, size))  # [to, from]
        self.wanted = np.zeros((size, size), bool)
        self.costs = np.empty(size)
        for position, variable in enumerate(order):
            self._refit(variable, self._positions < position)

    def cost(self) -> float:
        """Return minus the penalised log-likelihood, up to a constant."""
        return self.costs.sum()

    def score(self, start: int, stop: int, gains: np.ndarray) -> None:
        """Fill in ``gains`` for the positions after ``start``, up to and including ``stop``."""
        step = 1 if stop > start else -1
        mover = self.order[start]
        weights, wanted = self.weights[mover].copy(), self.wanted[mover].copy()
        mover_cost, spare = self.costs[mover], np.empty_like(wanted)
        # Passing a variable changes a regression only if it takes a parent or offers a wanted one.
        affected = self.weights[:, mover] != 0 if step > 0 else self.wanted[:, mover]
        others = self._order[start + 1 : stop + 1] if step > 0 else self._order[stop:start][::-1]
        changes, total = np.zeros(len(others)), 0.0
        matters, index = (affected | (wanted if step > 0 else weights != 0))[others], 0
        while index < len(others):
            index += int(matters[index:].argmax())
            if not matters[index]:
                break
            position, other, gain = start + step * (index + 1), others[index], 0.0
            if wanted[other] if step > 0 else weights[other]:
                allowed = self._positions < position + (step > 0)
                allowed[mover] = False
                gain += mover_cost
                mover_cost = self.fit(mover, allowed, weights, wanted)
                gain -= mover_cost
                matters = (affected | (wanted if step > 0 else weights != 0))[others]
            if affected[other]:
                allowed = self._positions < position
                allowed[mover] = step < 0
                gain += self.costs[other]
                gain -= self.fit(other, allowed, self.weights[other].copy(), spare)
            changes[index], total = gain, total + gain
            index += 1
            if total < self._hopeless:
                changes[index:] = -np.inf
                break
        gains[self._positions[others]] = changes.cumsum()

    def move(self, start: int, stop: int) -> None:
        """Move the variable at ``start`` to ``stop``."""
        mover = self.order.pop(start)
        self.order.insert(stop, mover)
        low, high = min(start, stop), max(start, stop) + 1
        self._order[low:high] = self.order[low:high]
        self._positions[self._order[low:high]] = np.arange(low, high)
        is_after = self._positions > stop
        affected = np.where(is_after, self.wanted[:, mover], self.weights[:, mover] != 0)
        affected[mover] = True
        for variable in np.flatnonzero(affected):
            self._refit(variable, self._positions < self._positions[variable])

    def _refit(self, target: int, allowed: np.ndarray) -> None:
        self.costs[target] = self.fit(target, allowed, self.weights[target], self.wanted[target])

    def fit(
        self, target: int, allowed: np.ndarray, weights: np.ndarray, wanted: np.ndarray
    ) -> float:
        """Choose ``allowed`` parents, from ``weights`` and into them, and return their cost."""
        variance = choose_parents(
            self._sample.correlation, target, allowed, self._share, self._limit, weights, wanted
        )
        key = target, (weights != 0).nonzero()[0].tobytes()
        if key not in self._known:
            self._known[key] = self._regression_cost(target, weights, variance)
        return self._known[key]

    def _regression_cost(self, target: int, weights: np.ndarray, variance: float) -> float:
        return _cost(self._values, self._taps, self.penalty, target, weights, variance)
