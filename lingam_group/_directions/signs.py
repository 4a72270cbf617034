"""Signs of direction that real tables show more often than not, though no model implies them.

Each lies between -1 and 1, and an entry [b, a] speaks for a before b.
"""

import numpy as np

from .._numeric.curves import basis_of
from .._numeric.entropy import scaled_entropy, smoothing_taps, spread_over
from .._numeric.levels import Levels, count_distinct
from .._numeric.sample import Sample
from .._order.flexible import repaired_entropy

# The differences at which these two signs are three quarters of their full size.
_CORRELATION_SCALE, _ENTROPY_SCALE = 0.6, 0.05
_UNRELATED = 0.05  # a correlation this small is as good as none


def _lower_first(scores: np.ndarray, scale: float = 1.0) -> np.ndarray:
    return np.tanh((scores[:, None] - scores) / scale)


def unrelated_to_another(sample: Sample) -> np.ndarray:
    """Causes can be unrelated to one another, while their effect is related to them all."""
    smallest = np.abs(sample.correlation).min(axis=1)
    return _lower_first(np.log(smallest + _UNRELATED), _CORRELATION_SCALE)


def lower_kurtosis(sample: Sample) -> np.ndarray:
    """Causes are often set or bounded, and effects have longer tails."""
    squares = sample.values * sample.values
    return _lower_first(np.log(np.einsum("ij,ij->i", squares, squares).astype(float)))


def fewer_values(sample: Sample) -> np.ndarray:
    """Causes are often set in steps, or counted."""
    return _lower_first(np.log(count_distinct(sample.values)))


def better_as_a_pair(sample: Sample, levels: Levels, pairs: np.ndarray) -> np.ndarray:
    """Compare the two location-scale models of each pair alone, whose mean and spread may bend."""
    values, taps = sample.single, smoothing_taps(sample.n_rows)
    entropies, scratch = np.zeros(pairs.shape), np.empty(sample.n_rows, np.float32)
    for cause in np.flatnonzero(pairs.any(axis=0)).tolist():
        spread = values[cause].copy()
        spread_over(spread, levels.steps[cause])
        of_cause, basis = scaled_entropy(spread, taps, scratch), basis_of(values[cause])
        for effect in pairs[:, cause].nonzero()[0].tolist():
            residual = (
                values[effect] - np.float32(sample.correlation[effect, cause]) * values[cause]
            )
            spread_over(residual, levels.steps[effect])
            entropies[effect, cause] = of_cause + repaired_entropy(residual, basis, taps, scratch)
    return np.tanh((entropies.T - entropies) / _ENTROPY_SCALE)
