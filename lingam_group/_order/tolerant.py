"""The likeliest order when curves, uneven noise, steps and a shared scale are allowed for."""

import math

import numpy as np

from .._numeric.entropy import entropy, scaled_entropy, smoothing_taps
from .._numeric.jit import kernel
from .._numeric.sample import Sample
from .._numeric.small import median, upper
from .._rows.levels import Levels
from .climb import climb, guess_order, obeying, sparsest_order
from .regressions import regress_along
from .sparse import Noise, SparseLikelihood

_PAIR_SHARE = 0.3  # of what a pair alone sees; more lets hidden third variables mislead
_MOST_PARTNERS = 12  # for each variable, so that the work does not grow with their square


@kernel
def joint_entropies(
    values: np.ndarray, correlation: np.ndarray, pairs: np.ndarray, taps: np.ndarray
) -> np.ndarray:
    """Return the entropy of one variable plus that of another's residual on it."""
    joint, n_rows = np.zeros(pairs.shape), values.shape[1]
    residual, scratch = np.empty(n_rows, np.float32), np.empty(n_rows, np.float32)
    for a in range(len(values)):
        own = entropy(values[a], taps)
        for b in range(len(values)):
            if pairs[a, b]:
                for i in range(n_rows):
                    residual[i] = values[b, i] - np.float32(correlation[a, b]) * values[a, i]
                joint[a, b] = own + scaled_entropy(residual, taps, scratch)
    return joint


def closest_pairs(sample: Sample, among: np.ndarray) -> np.ndarray:
    """Return the pairs ``among`` those variables of which one is a close partner of the other."""
    strength = np.abs(sample.correlation) * np.outer(among, among)
    np.fill_diagonal(strength, 0)
    is_close = (strength > 0) & (strength >= np.sort(strength)[:, -_MOST_PARTNERS:][:, :1])
    return is_close | is_close.T


def direction_costs(sample: Sample, levels: Levels) -> np.ndarray:
    """Return what each [earlier, later] order costs, as the two variables alone see it.

    The whole likelihood will put an effect before a loop that it cannot fit; a pair is not misled.
    """
    size, n_rows = sample.values.shape
    is_fine = ~levels.is_discrete & (size > 2)  # two variables have no third to misplace
    pairs, taps = closest_pairs(sample, is_fine), smoothing_taps(n_rows)
    joint = joint_entropies(sample.single, sample.correlation, pairs, taps)
    return _PAIR_SHARE * n_rows * np.maximum(joint - joint.T, 0)


def without_shared_scale(sample: Sample, order: list[int]) -> Sample:
    """Return each row divided by its likely scale, if most pairs of innovations share one.

    That keeps each linear relation. A shared scale gives flat noise heavy tails, which can turn
    every direction around.
    """
    if len(order) < 4:  # with fewer, a few pairs are most of them
        return sample
    sizes = np.abs(sample.combine(regress_along(sample, order).weights))
    excess = sizes / sizes.mean(axis=1, keepdims=True) - 1
    shared = (excess @ excess.T)[upper(len(order))] / (sample.n_rows - 1)
    # Uneven noise links the sizes of a few pairs, and a shared scale those of all.
    if shared.mean() < 2 * shared.std():
        return sample
    log_lengths = np.log(sizes.mean(axis=0) + 1e-6)
    reliability = min(math.log1p(median(shared)) / log_lengths.var(), 1)
    return sample.with_values(sample.values * np.exp(-reliability * log_lengths))


def tolerant_order(
    sample: Sample, start: list[int], levels: Levels, precedes: np.ndarray | None, verbose: bool
) -> list[int]:
    """Return the best order that the flexible likelihood reaches from ``start``."""
    starts = [obeying(start, precedes)]
    if levels.is_discrete.any():  # steps mislead the entropies that chose the start
        guess = obeying(guess_order(sample), precedes)
        starts.append(sparsest_order(sample, guess, precedes))
    else:
        sample = without_shared_scale(sample, start)
        starts.append(obeying(start[::-1], precedes))  # a funnel on flat noise turns every edge
    costs = direction_costs(sample, levels)
    likelihoods = (SparseLikelihood(sample, one, Noise.FLEXIBLE, levels, costs) for one in starts)
    order = min(climb(likelihood, precedes, verbose) for likelihood in likelihoods).order
    # The likelihood leaves unrelated variables anywhere. One with no cause in sight is more likely
    # to be a faint cause of the others than their effect.
    has_parents = np.count_nonzero(SparseLikelihood(sample, order, Noise.GAUSSIAN).weights, 1) > 0
    return obeying(sorted(order, key=has_parents.__getitem__), precedes)
