"""The likelihood of an order when each variable is regressed on all before it.

The cost is the summed entropy of the innovations. Swapping two neighbours changes only their two
innovations, by a Givens rotation.
"""

import math

import numpy as np

from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.jit import kernel
from .._numeric.sample import Sample, cholesky_pair


def _unrelated_below(n_variables: int) -> float:
    """Return the squared t-statistic below which two neighbours' swap is not scored.

    Skipping saves most of the work and keeps noise out of the search, but hides faint edges. The
    noise adds up over a slide, so the bar rises with the number of variables.
    """
    return min(max(n_variables / 12, 1.0), 4.0)


@kernel
def _score_slide(
    innovations: np.ndarray,
    entropies: np.ndarray,
    loadings: np.ndarray,
    taps: np.ndarray,
    unrelated_below: float,
    hopeless: float,
    column: int,
    start: int,
    stop: int,
    gains: np.ndarray,
) -> None:
    """Write to ``gains`` the log-likelihood gained by moving from ``start`` to each position."""
    n_rows = innovations.shape[1]
    carried, passed = np.empty(n_rows, np.float32), np.empty(n_rows, np.float32)
    for i in range(n_rows):
        carried[i] = innovations[start, i]
    if math.isnan(entropies[start]):
        entropies[start] = entropy(carried, taps)
    loading, carried_entropy, gain = loadings[start, column], entropies[start], 0.0
    step = 1 if stop > start else -1
    for position in range(start + step, stop + step, step):
        other = loadings[position, column]
        radius = math.hypot(loading, other)
        if n_rows * (other / radius) ** 2 > unrelated_below:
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


@kernel
def _slide(
    innovations: np.ndarray, loadings: np.ndarray, column: int, start: int, stop: int
) -> None:
    """Move the variable at ``start`` to ``stop``, one swap at a time."""
    step = 1 if stop > start else -1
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


class DenseLikelihood:
    """An order, its innovations, and what moving a variable would gain.

    A move that has lost ``hopeless`` nats for each row is not scored further.
    """

    def __init__(self, sample: Sample, order: list[int], hopeless: float = math.inf) -> None:
        self._sample, self._hopeless = sample, hopeless
        self._taps = smoothing_taps(sample.n_rows)
        self.order = list(order)
        size = sample.n_variables
        self._unrelated_below = _unrelated_below(size)
        # By position: each variable's weight in the innovation, which gives the angles for moving
        # it later, then its covariance with the innovation, which gives those for moving earlier.
        self._loadings = np.empty((size, 2 * size))
        factor, inverse = cholesky_pair(sample.correlation[np.ix_(order, order)])
        self._loadings[:, order], self._loadings[:, np.add(order, size)] = inverse, factor.T
        self.innovations = sample.combine(self._loadings[:, :size])
        self._entropies = np.full(size, np.nan)  # filled in when first needed

    def cost(self) -> float:
        """Return minus the log-likelihood, up to a constant."""
        for position in np.flatnonzero(np.isnan(self._entropies)):
            self._entropies[position] = entropy(self.innovations[position], self._taps)
        return self._sample.n_rows * self._entropies.sum()

    def score(self, start: int, stop: int, gains: np.ndarray) -> None:
        """Fill in ``gains`` for the positions after ``start``, up to and including ``stop``."""
        column = self._column(start, stop)
        _score_slide(
            self.innovations,
            self._entropies,
            self._loadings,
            self._taps,
            self._unrelated_below,
            self._hopeless,
            column,
            start,
            stop,
            gains,
        )

    def move(self, start: int, stop: int) -> None:
        """Move the variable at ``start`` to ``stop``."""
        _slide(self.innovations, self._loadings, self._column(start, stop), start, stop)
        self._entropies[min(start, stop) : max(start, stop) + 1] = np.nan
        self.order.insert(stop, self.order.pop(start))

    def _column(self, start: int, stop: int) -> int:
        return self.order[start] + (len(self.order) if stop < start else 0)
