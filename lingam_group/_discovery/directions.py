"""What the likelihoods say of each direction. An entry [b, a] speaks for a before b.

Signs of direction that real tables show more often than not, though no model implies them.

Each lies between -1 and 1, and an entry [b, a] speaks for a before b.

The direction score: bounded signs that always count, and likelihoods as far as they are trusted.

``docs/scores.md`` defines each term. An entry [b, a] is the log odds that a comes before b.

The order that agrees best with a score for each direction.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import logit

from .._data.fit import SURE
from .._numeric.entropy import scaled_entropy, smoothing_taps, spread_over
from .._numeric.graphs import block_labels, comes_after, positions_in, submatrix
from .._numeric.marginals import Discreteness, count_distinct
from .._numeric.nonlinear import basis_of
from .._numeric.sample import Sample
from .._numeric.weights import DIRECTION
from .climb import as_matrix, nearly_gaussian, sample_orders
from .greedy import closest_pairs, without_shared_scale
from .innovations import regress_along
from .pair_test import Misfit
from .search_rows import SearchRows
from .sparse_likelihood import STAY, Noise, SparseLikelihood, repaired_entropy

_DECIDED = 1e4  # nats; stands for a move that was not followed to its end


def margins(likelihood: SparseLikelihood, constraints: np.ndarray | None) -> np.ndarray:
    """Return the log-likelihood ratio of a before b against b before a.

    Each is maximised over the orders that one move of either variable reaches.
    """
    order, size = likelihood.order, len(likelihood.order)
    gains = np.empty((size, size))
    likelihood.sweep(order, as_matrix(constraints, size), gains, np.full(size, STAY))
    gains = np.maximum(gains[order], -_DECIDED)  # [old position, new position]
    up_to = np.maximum.accumulate(gains, axis=1)
    from_on = np.maximum.accumulate(gains[:, ::-1], axis=1)[:, ::-1]
    # By position, for a before b: a may stop short of b or pass it, and so may b going back.
    keeps = np.maximum(up_to[:-1, :-1].T, from_on[1:, 1:])
    turns = np.maximum(from_on[:-1, 1:].T, up_to[1:, :-1])
    ratios = np.zeros((size, size))
    ratios[1:, :-1] = np.tril(keeps - turns)
    return submatrix(ratios - ratios.T, positions_in(order))


def sampled_odds(likelihood: SparseLikelihood, constraints: np.ndarray | None) -> np.ndarray:
    """Return the log odds of each direction among orders drawn by their likelihood.

    A Gaussian chain can be turned as a whole at no cost, which no single move shows. Where nothing
    is nearly Gaussian, nothing is drawn and the odds are infinite.
    """
    is_after = comes_after(likelihood.order)
    counts = np.zeros(is_after.shape, np.int16)
    for positions, _ in sample_orders(likelihood, nearly_gaussian(likelihood), constraints):
        counts += (positions[:, :, None] > positions[:, None]).sum(axis=0, dtype=np.int16)
    if not counts.any():
        return np.where(is_after, np.inf, -np.inf)
    return np.log((counts + 0.5) / (counts.T + 0.5))


def agreed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the smaller of two margins, or 0 where their signs differ."""
    return np.minimum(np.maximum(first, np.minimum(second, 0)), np.maximum(second, 0))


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


def better_as_a_pair(sample: Sample, levels: Discreteness, pairs: np.ndarray) -> np.ndarray:
    """Compare the two location-scale models of each pair alone, whose mean and spread may bend."""
    values, taps = sample.float32, smoothing_taps(sample.n_rows)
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


MOST_LOG_ODDS = 7.0  # so that only what was given as known has a confidence of 1
_ENOUGH_CELLS = 2_000_000  # for the margins; more would only firm up the faintest edges
_NOISE = 3.0  # nats; what the entropies' own noise adds to a margin
_SOME_SHAPE = 0.3  # the mean shape gain, beyond chance's, at which shapes count half
_MOST_SHAPE = 6.0  # so that no one variable speaks for the table
# Rows times squared edges at which a table has been checked enough for a term to count half.
_CHECKS_FOR_SHAPES, _CHECKS_FOR_THE_CLIMB = 20_000, 500_000
_MOST_SAMPLED = 4.0  # log odds; no more can be read from the orders drawn

Terms = Iterator[tuple[str, np.ndarray]]  # one at a time, as each can be a large table


def _are_fine(levels: Discreteness) -> np.ndarray:
    """Return the pairs of which neither column is coarse."""
    return ~(levels.is_ordinal[:, None] | levels.is_ordinal)


def _signs(rows: SearchRows, order: list[int], misfit: Misfit) -> Terms:
    sample, are_fine = rows.raw_subsample, _are_fine(rows.discreteness)
    yield "unrelated to another", unrelated_to_another(rows.shrunk.sample)
    yield "lower kurtosis", lower_kurtosis(sample) * are_fine
    yield "fewer values", fewer_values(sample) * are_fine
    if misfit.severity:
        edges = regress_along(sample, order).edges
        pairs = (closest_pairs(sample, ~rows.discreteness.is_ordinal) | edges | edges.T) & are_fine
        yield (
            "better as a pair",
            misfit.severity * better_as_a_pair(sample, rows.discreteness, pairs),
        )


def _shape_share(likelihood: SparseLikelihood, is_continuous: np.ndarray) -> float:
    """Return, from 0 to 1, how clearly the residuals are not Gaussian."""
    gains = np.minimum(likelihood.shape_gains()[is_continuous], _MOST_SHAPE)
    shape = max((gains - 0.5).sum() / max(len(gains), 1), 0)  # chance gives about a half
    return shape / (shape + _SOME_SHAPE)


def _likelihoods(
    rows: SearchRows, order: list[int], misfit: Misfit, constraints: np.ndarray | None
) -> Terms:
    levels, size = rows.discreteness, len(order)
    if levels.is_discrete.all() and not misfit.is_clear:  # exact sums of steps, as in the search
        levels = Discreteness(np.zeros_like(levels.n_unique), np.zeros_like(levels.steps))
    are_fine = _are_fine(levels)
    severity, explained = misfit.severity, 1 - misfit.unexplained_misfit
    sample = rows.subsample  # misfit is bias, which more rows do not lessen
    if severity <= 0.5:
        sample = rows.sample.thinned(max(_ENOUGH_CELLS // size, 2 * size + 1))
    if severity and not levels.is_discrete.any():
        sample = without_shared_scale(sample, order)
    bias = sample.n_rows * np.add.outer(misfit.dependence, misfit.dependence)
    noise = _NOISE / rows.row_correlation.effective_share + bias

    if explained:
        # A table that passes few tests on few rows may yet be far from the model.
        n_checks = sample.n_rows * (misfit.n_edges.sum() + 1) ** 2
        likelihood = SparseLikelihood(sample, order)
        trust = explained * _shape_share(likelihood, ~levels.is_discrete)
        of_shapes = margins(likelihood, constraints) * _NOISE / noise
        of_shapes *= n_checks / (n_checks + _CHECKS_FOR_SHAPES)
        sampled = sampled_odds(likelihood, constraints).clip(-_MOST_SAMPLED, _MOST_SAMPLED)
        yield "likelihood", trust * agreed(of_shapes, sampled) * are_fine

        of_sparsity = margins(SparseLikelihood(sample, order, Noise.GAUSSIAN), constraints)
        yield "sparsity", explained * agreed(of_sparsity * _NOISE / noise, sampled)

        # The order is trusted after many checks, or where repairs explain a severe misfit.
        doubt = _CHECKS_FOR_THE_CLIMB / (n_checks + _CHECKS_FOR_THE_CLIMB) * (1 - severity**2)
        is_after, trust = comes_after(order), 1 - doubt
        yield "as climbed", explained * trust * (1.0 * is_after - is_after.T)

    if severity or not are_fine.all():
        flexible = margins(SparseLikelihood(sample, order, Noise.FLEXIBLE, levels), constraints)
        weights = np.where(are_fine, severity, explained)
        yield "flexible likelihood", weights * np.arcsinh(flexible * _NOISE / noise)


def direction_terms(
    rows: SearchRows, order: list[int], misfit: Misfit, constraints: np.ndarray | None = None
) -> Terms:
    """Yield each term's name and table, unless it would be all zeros."""
    yield from _signs(rows, order, misfit)
    yield from _likelihoods(rows, order, misfit, constraints)


def direction_log_odds(
    rows: SearchRows, order: list[int], misfit: Misfit, fits: bool, known: np.ndarray | None = None
) -> np.ndarray:
    """Return the log odds of each direction, from the ``order`` that the climbs found.

    No move may break what is ``known`` of that order. Unless the model ``fits``, the odds at a
    coarse column stay short of sure.
    """
    constraints = None if known is None else known & comes_after(order)
    log_odds = np.zeros((len(order), len(order)))
    for name, term in direction_terms(rows, order, misfit, constraints):
        log_odds += DIRECTION[name] * term
    if fits:
        return log_odds
    limit = 0.99 * logit(SURE)
    return np.where(_are_fine(rows.discreteness), log_odds, limit * np.tanh(log_odds / limit))


_LEAST_GAIN = 1e-6


def _gains(scores: np.ndarray, position: int) -> np.ndarray:
    """Return what moving one item to each position gains, from its row of scores by position."""
    passed = np.cumsum(scores)
    passed_before = passed - scores
    return np.where(np.arange(len(scores)) > position, passed, passed_before) - passed[position]


def _best_order(scores: np.ndarray, constraints: np.ndarray | None) -> list[int]:
    """Move one item at a time to its best position, until none gains."""
    if constraints is not None:
        scores = scores + (np.abs(scores).sum() + 1) * (1.0 * constraints - constraints.T)
    order = list(range(len(scores)))
    while True:
        # All that could gain are found at once, since usually none can.
        passed = submatrix(scores, order).cumsum(axis=1)
        can_gain = np.maximum(passed.max(axis=1), 0) > passed.diagonal() + _LEAST_GAIN
        if not can_gain.any():
            return order
        for item in np.compress(can_gain, order).tolist():
            position = order.index(item)
            gains = _gains(scores[item, order], position)
            if gains.max() > _LEAST_GAIN / 2:
                order.insert(int(gains.argmax()), order.pop(position))


def orient(
    blocks: list[list[int]], scores: np.ndarray, constraints: np.ndarray | None = None
) -> list[list[int]]:
    """Order the blocks, and the members of each, so that the scores that they follow sum highest.

    ``scores[b, a]`` is what a before b gains, and the reverse loses.
    """
    members = np.eye(len(blocks))[block_labels(blocks)]
    between = members.T @ scores @ members
    np.fill_diagonal(between, 0)
    bound = None if constraints is None else members.T @ constraints @ members > 0
    oriented = []
    for block in (blocks[position] for position in _best_order(between, bound)):
        inner = [0]
        if len(block) > 1:
            bound = None if constraints is None else submatrix(constraints, block)
            inner = _best_order(submatrix(scores, block), bound)
        oriented.append([block[position] for position in inner])
    return oriented
