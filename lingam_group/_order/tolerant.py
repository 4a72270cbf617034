"""The likeliest order when curves, uneven noise and steps are allowed for."""

import numpy as np

from .._numeric.entropy import entropy, scaled_entropy, smoothing_taps
from .._numeric.levels import Levels
from .._numeric.sample import Sample
from .climb import climb, guess_order, sparsest_order
from .constraints import obeying
from .regressions import regress_along
from .sparse import Noise, SparseLikelihood

_PAIR_SHARE = 0.3  # of what a pair alone sees; more lets hidden third variables mislead
_MOST_PARTNERS = 12  # for each variable, so that the work does not grow with their square


def joint_entropies(values: np.ndarray, correlation: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return for the [effect, cause] pairs the entropy of the cause plus that of the residual."""
    joint, taps = np.zeros(pairs.shape), smoothing_taps(values.shape[1])
    scratch = np.empty(values.shape[1], np.float32)
    for cause in np.flatnonzero(pairs.any(axis=0)).tolist():
        effects = pairs[:, cause].nonzero()[0]
        slopes = correlation[effects, cause, None].astype(np.float32)
        residuals = values[effects] - slopes * values[cause]
        joint[effects, cause] = [scaled_entropy(row, taps, scratch) for row in residuals]
        joint[effects, cause] += entropy(values[cause], taps)
    return joint


def closest_pairs(sample: Sample, among: np.ndarray) -> np.ndarray:
    """Return the pairs ``among`` those variables of which one is a close partner of the other."""
    strength = np.abs(sample.correlation) * np.outer(among, among)
    np.fill_diagonal(strength, 0)
    is_close = (strength > 0) & (strength >= np.sort(strength)[:, -_MOST_PARTNERS:][:, :1])
    return is_close | is_close.T


def direction_costs(sample: Sample, levels: Levels) -> np.ndarray:
    """Return what each [later, earlier] order costs, as the two variables alone see it.

    The whole likelihood will put an effect before a loop that it cannot fit; a pair is not misled.
    """
    size, n_rows = sample.values.shape
    is_continuous = ~levels.is_discrete & (size > 2)  # two variables have no third to misplace
    joint = joint_entropies(sample.single, sample.correlation, closest_pairs(sample, is_continuous))
    return _PAIR_SHARE * n_rows * np.maximum(joint - joint.T, 0)


def without_shared_scale(sample: Sample, order: list[int]) -> Sample:
    """Return each row divided by its likely scale, if most pairs of innovations share one.

    That keeps each linear relation. A shared scale gives flat noise heavy tails, which turns every
    direction around.
    """
    if len(order) < 4:  # with fewer, a few pairs are most of them
        return sample
    sizes = np.abs(sample.combine(regress_along(sample, order).weights))
    shared = np.cov(sizes / sizes.mean(axis=1, keepdims=True))[np.triu_indices(len(order), 1)]
    # Uneven noise links the sizes of a few pairs, and a shared scale those of all.
    if shared.mean() < 2 * shared.std():
        return sample
    log_lengths = np.log(sizes.mean(axis=0) + 1e-6)
    reliability = min(np.log1p(np.median(shared)) / log_lengths.var(), 1)
    return sample.with_values(sample.values * np.exp(-reliability * log_lengths)) or sample


def tolerant_order(
    sample: Sample, start: list[int], levels: Levels, constraints: np.ndarray | None, verbose: bool
) -> list[int]:
    """Return the best order that the flexible likelihood reaches from ``start`` or one rival."""
    if levels.is_discrete.any():  # steps mislead the entropies that chose the start
        rival = sparsest_order(sample, obeying(guess_order(sample), constraints), constraints)
    else:
        sample = without_shared_scale(sample, start)
        rival = obeying(start[::-1], constraints)  # a funnel on flat noise turns every edge
    costs = direction_costs(sample, levels)
    order = min(
        climb(SparseLikelihood(sample, first, Noise.FLEXIBLE, levels, costs), constraints, verbose)
        for first in (obeying(start, constraints), rival)
    ).order
    # The likelihood leaves unrelated variables anywhere. One with no cause in sight is more likely
    # to be a faint cause of the others than their effect.
    has_parents = np.count_nonzero(SparseLikelihood(sample, order, Noise.GAUSSIAN).weights, 1) > 0
    return obeying(sorted(order, key=has_parents.__getitem__), constraints)
