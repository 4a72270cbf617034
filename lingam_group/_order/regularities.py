"""Signs of direction that real tables show more often than not, though no model implies them.

Each is squashed to lie between -1 and 1. None counts a column's values, which would make every
yes or no outcome a cause.
"""

import numpy as np

from .._numeric.curves import basis_of
from .._numeric.entropy import scaled_entropy, smoothing_taps, spread_over
from .._numeric.jit import kernel
from .._numeric.sample import Sample
from .._numeric.small import quantiles
from .._order.flexible import repaired_entropy
from .._rows.levels import Levels

# The differences at which each sign is three quarters of its full size.
_TAIL_SCALE, _FIT_SCALE, _OWN_SCALE = 0.2, 0.05, 0.3
_TAIL = 0.01  # left out at each end of a range, so that no few rows decide
_UNRELATED = 0.05  # a correlation this small is as good as none


def _lower_first(scores: np.ndarray, scale: float) -> np.ndarray:
    return np.tanh((scores - scores[:, None]) / scale)


def shorter_tail(sample: Sample) -> np.ndarray:
    """Causes are often set or bounded, and effects have longer tails (Janzing et al., 2012)."""
    low, middle, high = quantiles(sample.values, [_TAIL, 0.5, 1 - _TAIL])
    return _lower_first(np.log(np.maximum(high - middle, middle - low) + 0.1), _TAIL_SCALE)


def less_predictable(sample: Sample) -> np.ndarray:
    """Effects tend to be the easier to predict from the other columns (Reisach et al., 2023)."""
    return _lower_first(np.log(sample.dual_weights.diagonal()), _OWN_SCALE)


def has_a_stranger(sample: Sample) -> np.ndarray:
    """Causes can be unrelated to one another, while their effect is related to them all."""
    return _lower_first(np.log(np.abs(sample.correlation).min(axis=1) + _UNRELATED), 1.0)


@kernel
def _pair_costs(
    values: np.ndarray,
    correlation: np.ndarray,
    steps: np.ndarray,
    pairs: np.ndarray,
    taps: np.ndarray,
) -> np.ndarray:
    costs, n_rows = np.zeros(pairs.shape), values.shape[1]
    residual, scratch = np.empty(n_rows, np.float32), np.empty(n_rows, np.float32)
    for a in range(len(values)):
        for i in range(n_rows):
            residual[i] = values[a, i]
        spread_over(residual, steps[a])
        own, basis = scaled_entropy(residual, taps, scratch), basis_of(values[a])
        for b in range(len(values)):
            if pairs[a, b]:
                for i in range(n_rows):
                    residual[i] = values[b, i] - np.float32(correlation[a, b]) * values[a, i]
                spread_over(residual, steps[b])
                costs[a, b] = own + repaired_entropy(residual, basis, taps, scratch)
    return costs


def better_as_a_pair(sample: Sample, levels: Levels, pairs: np.ndarray) -> np.ndarray:
    """Say which way round the two alone are likelier, once mean and spread may bend freely."""
    taps = smoothing_taps(sample.n_rows)
    costs = _pair_costs(sample.single, sample.correlation, levels.steps, pairs, taps)
    return np.tanh((costs.T - costs) / _FIT_SCALE)
