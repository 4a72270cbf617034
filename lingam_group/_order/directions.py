"""The named evidence on each direction. ``docs/scores.md`` has each term."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from .._measures.misfit import Misfit
from .._numeric.graphs import comes_before
from .._numeric.sample import Sample
from .._order.sparse import Noise, SparseLikelihood
from .._order.tolerant import closest_pairs, without_shared_scale
from .._rows.prepare import Rows
from .._weights import DIRECTION
from . import regularities
from .margins import agreed, margins, sampled_odds
from .regressions import regress_along

_ENOUGH_CELLS = 2_000_000  # for the margins; more would only firm up the faintest edges
_ROWS_UNDER_MISFIT = 4000  # misfit is bias, which more rows do not lessen
_NOISE = 3.0  # nats; what the entropies' own noise adds to a margin
_STRONG = 0.02  # nats on the mean edge at which misfit is half strong
_SOME_SHAPE = 0.3  # the mean shape gain, beyond chance's, at which shapes count half
_MOST_SHAPE = 6.0  # so that no one variable speaks for the table
_SPARSITY_SCALE, _SPARSITY_ROWS = 20.0, 1000  # nats, or about six edges, up to so many rows
_AMPLE_CHECKS = 20_000  # rows times squared edges at which passing the test counts half
_MOST_ODDS = 4.0  # no more can be read from the orders drawn


Terms = Iterator[tuple[str, np.ndarray]]  # one at a time, as each can be a large table


def _flexible_margins(
    sample: Sample, rows: Rows, order: list[int], precedes: np.ndarray | None
) -> np.ndarray:
    sample = sample if rows.levels.is_discrete.any() else without_shared_scale(sample, order)
    return margins(SparseLikelihood(sample, order, Noise.FLEXIBLE, rows.levels), precedes)


def _regularities(rows: Rows, order: list[int], misfit: Misfit, is_fine: np.ndarray) -> Terms:
    whole = rows.shrunk.sample
    table = whole.thinned(max(_ROWS_UNDER_MISFIT, 2 * len(is_fine) + 1))
    edges = regress_along(table, order).edges
    pairs = (closest_pairs(table, ~rows.levels.is_coarse) | edges | edges.T) & is_fine
    size = misfit.per_edge(misfit.dependence)
    pair = regularities.better_as_a_pair(table, rows.levels, pairs)
    yield "better as a pair", size / (size + _STRONG) * pair
    yield "shorter tail", regularities.shorter_tail(table) * is_fine
    if not whole.is_wide:
        yield "less predictable", regularities.less_predictable(whole) * is_fine
    yield "has a stranger", regularities.has_a_stranger(whole)


def _of_the_likelihood(
    sample: Sample, order: list[int], is_discrete: np.ndarray, precedes: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return its margins, the odds among drawn orders, and how much the shapes count."""
    likelihood = SparseLikelihood(sample, order)
    gains = np.minimum(likelihood.shape_gains()[~is_discrete], _MOST_SHAPE)
    shape = max((gains - 0.5).sum() / max(len(gains), 1), 0)  # chance gives about a half
    whole = margins(likelihood, precedes)
    drawn = sampled_odds(likelihood, precedes).clip(-_MOST_ODDS, _MOST_ODDS)
    return whole, drawn, shape / (shape + _SOME_SHAPE)


def direction_terms(
    rows: Rows, order: list[int], misfit: Misfit, precedes: np.ndarray | None
) -> Terms:
    """Yield each term's name and [earlier, later] table, unless it would be all zeros."""
    is_coarse, is_discrete, share = rows.levels.is_coarse, rows.levels.is_discrete, misfit.share
    enough = _ROWS_UNDER_MISFIT if share > 0.5 else _ENOUGH_CELLS // len(order)
    sample = rows.sample.thinned(max(enough, 2 * len(order) + 1))
    is_fine = ~(is_coarse[:, None] | is_coarse)
    bias = sample.n_rows * np.add.outer(misfit.dependence, misfit.dependence)
    noise = _NOISE / rows.row_correlation.effective_share + bias

    whole, drawn, shapes = _of_the_likelihood(sample, order, is_discrete, precedes)
    # A table that passes few tests on few rows may yet be far from the model.
    n_checks = sample.n_rows * (misfit.n_edges.sum() + 1) ** 2
    whole *= is_fine * _NOISE / noise * n_checks / (n_checks + _AMPLE_CHECKS)
    yield "likelihood", (1 - share) * agreed(whole, drawn) * shapes
    sparsity = margins(SparseLikelihood(sample, order, Noise.GAUSSIAN), precedes)
    yield "sparsity", (1 - share) * agreed(sparsity * _NOISE / noise, drawn)
    del whole, drawn
    explained = share * (1 - misfit.foreign)
    if share or not is_fine.all():
        flexible = _flexible_margins(sample, rows, order, precedes)
        yield "steps", (1 - share) * np.arcsinh(flexible / noise) * ~is_fine
        noise += _NOISE * sample.n_rows * misfit.per_edge(misfit.dependence)
        # Bounded, because a real table can give a repair a great margin the wrong way. A count's
        # steps excuse whatever the repair leaves, so there it has passed no test.
        repaired = np.tanh(2 * flexible / noise) * ~(is_discrete[:, None] | is_discrete)
    if explained:
        yield "likelihood once repaired", share * explained * repaired
        found = 1.0 * comes_before(order) - comes_before(order).T
        yield "as found", explained * found
        sparsity /= _SPARSITY_SCALE * max(sample.n_rows / _SPARSITY_ROWS, 1)
        yield "sparsity under misfit", explained * np.tanh(sparsity)
    if misfit.foreign:
        yield "likelihood partly repaired", misfit.foreign * repaired
        for name, term in _regularities(rows, order, misfit, is_fine):
            yield name, misfit.foreign * term


def direction_odds(
    rows: Rows, order: list[int], misfit: Misfit, precedes: np.ndarray | None = None
) -> np.ndarray:
    """Return the log odds of each [earlier, later] direction."""
    terms = direction_terms(rows, order, misfit, precedes)
    return reduce(np.add, (DIRECTION[name] * term for name, term in terms))
