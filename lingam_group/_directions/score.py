"""The direction score: bounded signs that always count, and likelihoods as far as they are trusted.

``docs/scores.md`` defines each term. An entry [b, a] is the log odds that a comes before b.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import logit

from .._fit import SURE
from .._independence.misfit import Misfit
from .._numeric.graphs import comes_after
from .._numeric.levels import Levels
from .._order.margins import agreed, margins, sampled_odds
from .._order.regressions import regress_along
from .._order.sparse import Noise, SparseLikelihood
from .._order.tolerant import closest_pairs, without_shared_scale
from .._prepare.rows import Rows
from .._weights import DIRECTION
from . import signs

MOST_LOG_ODDS = 7.0  # so that only what was given as known has a confidence of 1
_ENOUGH_CELLS = 2_000_000  # for the margins; more would only firm up the faintest edges
_NOISE = 3.0  # nats; what the entropies' own noise adds to a margin
_SOME_SHAPE = 0.3  # the mean shape gain, beyond chance's, at which shapes count half
_MOST_SHAPE = 6.0  # so that no one variable speaks for the table
# Rows times squared edges at which a table has been checked enough for a term to count half.
_CHECKS_FOR_SHAPES, _CHECKS_FOR_THE_CLIMB = 20_000, 500_000
_MOST_SAMPLED = 4.0  # log odds; no more can be read from the orders drawn

Terms = Iterator[tuple[str, np.ndarray]]  # one at a time, as each can be a large table


def _are_fine(levels: Levels) -> np.ndarray:
    """Return the pairs of which neither column is coarse."""
    return ~(levels.is_coarse[:, None] | levels.is_coarse)


def _signs(rows: Rows, order: list[int], misfit: Misfit) -> Terms:
    sample, are_fine = rows.some_as_given, _are_fine(rows.levels)
    yield "unrelated to another", signs.unrelated_to_another(rows.shrunk.sample)
    yield "lower kurtosis", signs.lower_kurtosis(sample) * are_fine
    yield "fewer values", signs.fewer_values(sample) * are_fine
    if misfit.severity:
        edges = regress_along(sample, order).edges
        pairs = (closest_pairs(sample, ~rows.levels.is_coarse) | edges | edges.T) & are_fine
        yield (
            "better as a pair",
            misfit.severity * signs.better_as_a_pair(sample, rows.levels, pairs),
        )


def _shape_share(likelihood: SparseLikelihood, is_continuous: np.ndarray) -> float:
    """Return, from 0 to 1, how clearly the residuals are not Gaussian."""
    gains = np.minimum(likelihood.shape_gains()[is_continuous], _MOST_SHAPE)
    shape = max((gains - 0.5).sum() / max(len(gains), 1), 0)  # chance gives about a half
    return shape / (shape + _SOME_SHAPE)


def _likelihoods(
    rows: Rows, order: list[int], misfit: Misfit, constraints: np.ndarray | None
) -> Terms:
    levels, size = rows.levels, len(order)
    if levels.is_discrete.all() and not misfit.is_clear:  # exact sums of steps, as in the search
        levels = Levels(np.zeros_like(levels.counts), np.zeros_like(levels.steps))
    are_fine = _are_fine(levels)
    severity, explained = misfit.severity, 1 - misfit.unexplained_misfit
    sample = rows.some  # misfit is bias, which more rows do not lessen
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
    rows: Rows, order: list[int], misfit: Misfit, constraints: np.ndarray | None = None
) -> Terms:
    """Yield each term's name and table, unless it would be all zeros."""
    yield from _signs(rows, order, misfit)
    yield from _likelihoods(rows, order, misfit, constraints)


def direction_log_odds(
    rows: Rows, order: list[int], misfit: Misfit, fits: bool, known: np.ndarray | None = None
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
    return np.where(_are_fine(rows.levels), log_odds, limit * np.tanh(log_odds / limit))
