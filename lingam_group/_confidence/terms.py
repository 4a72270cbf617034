"""The named evidence on each direction. ``docs/confidence.md`` explains every term."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._input.rows import Rows
from .._numeric.sample import Sample
from .._numeric.small import median
from .._order.sparse import Noise, SparseLikelihood
from .._order.tolerant import calmed, closest_pairs
from .._search import BlockOrder, beyond_chance
from . import regularities
from .margins import agreed, margins, sampled_odds

_ENOUGH_CELLS = 2_000_000  # for the margins; more would only firm up the faintest edges
_ROWS_UNDER_MISFIT = 4000  # misfit is bias, which more rows do not lessen
_NOISE = 3.0  # nats; what the entropies' own noise adds to a margin
_CLEAR_TIE = 0.9  # a probability that ties on real tables seldom reach
_CHANCE = 5.0  # over the rows: dependence that chance leaves
_DOUBT_Z = 1.5, 4.0  # the edges' joint z-scores between which misfit goes from absent to certain
_SLIGHT, _STRONG = 0.003, 0.02  # nats on the mean edge at which it counts half, and is half strong
_REPAIRED = 0.005  # nats unexplained; simulated flaws leave less, and real tables mostly more
_SOME_SHAPE = 0.3  # the mean shape gain, beyond chance's, at which shapes count half
_MOST_SHAPE = 6.0  # so that no one variable speaks for the table
_SPARSITY_SCALE, _SPARSITY_ROWS = 20.0, 1000  # nats, or about six edges, up to so many rows
_MOST_ODDS = 4.0  # no more can be read from the orders drawn


Terms = Iterator[tuple[str, np.ndarray]]  # one at a time, as each can be a large table


class Misfit(NamedTuple):
    """How far the edges are from the model."""

    share: float  # from 0 where the model holds, to 1 where it clearly does not
    mean: float  # nats of dependence on the mean edge
    of_pairs: np.ndarray  # nats on the edges of either variable, but for those in clear blocks
    unexplained: float  # nats that repairs leave on the mean edge between blocks
    edges: np.ndarray
    related: np.ndarray  # the size of each pair's correlation
    untied: np.ndarray  # the chance that no hidden cause or feedback ties each pair

    @property
    def is_bad(self) -> bool:
        """Whether the terms for misfit count for more than the model's own."""
        return self.share > 0.5

    @property
    def head_start(self) -> float:
        """The log odds that the order found is worth, which is much where repairs explain it."""
        return (_REPAIRED / self.unexplained) ** 2

    @property
    def may_turn(self) -> bool:
        """Whether the score could outweigh the order found."""
        return self.is_bad and self.head_start < _MOST_ODDS


def gauge_misfit(found: BlockOrder, sample: Sample) -> Misfit:
    """Sum up the tests of the edges."""
    tests, dropped, n_rows = found.tests, found.dropped, sample.n_rows
    assert tests is not None
    edges, between = tests.edges, tests.between(found.blocks)
    excess = np.maximum(tests.dependence - _CHANCE / n_rows, 0) * edges
    mean, tied = float(excess.sum() / max(edges.sum(), 1)), np.zeros(edges.shape)
    left = beyond_chance(tests.unexplained[between], n_rows)
    tied[dropped["first"], dropped["second"]] = np.fmax(dropped["probability"], 0)
    # Doubtful blocks, and those that hold most of the edges, may only have swallowed the misfit.
    are_clear = not found.ties or median([tie.probability for tie in found.ties]) > _CLEAR_TIE
    z = tests.misfit_z(between if are_clear and between.sum() >= edges.sum() / 2 else edges)
    excess *= between if are_clear else edges  # what a clear tie leaves is no misfit
    own = excess.sum(axis=0) + excess.sum(axis=1)
    doubt = min(max((z - _DOUBT_Z[0]) / (_DOUBT_Z[1] - _DOUBT_Z[0]), 0), 1)
    return Misfit(
        share=doubt * mean / (mean + _SLIGHT),
        mean=mean,
        of_pairs=own[:, None] + own - excess - excess.T,
        unexplained=max(left.sum() / max(len(left), 1), 1e-6),
        edges=edges,
        related=np.abs(sample.correlation),
        untied=1 - tied - tied.T,
    )


def _flexible_margins(
    sample: Sample, rows: Rows, order: list[int], precedes: np.ndarray | None
) -> np.ndarray:
    sample = sample if rows.levels.is_discrete.any() else calmed(sample, order)
    return margins(SparseLikelihood(sample, order, Noise.FLEXIBLE, rows.levels), precedes)


def _regularities(rows: Rows, misfit: Misfit, is_fine: np.ndarray) -> Terms:
    whole = rows.tempered.sample
    table = whole.thinned(max(_ROWS_UNDER_MISFIT, 2 * len(is_fine) + 1))
    pairs = (closest_pairs(table, ~rows.levels.is_coarse) | misfit.edges | misfit.edges.T) & is_fine
    strength = misfit.mean / (misfit.mean + _STRONG)
    yield "better as a pair", strength * regularities.better_as_a_pair(table, rows.levels, pairs)
    yield "narrower range", regularities.narrower_range(table) * is_fine
    yield "less related", regularities.less_related(whole) * is_fine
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
    """Yield each term's name and table, unless it would be all zeros."""
    is_coarse = rows.levels.is_coarse
    fits, misfits = (1 - misfit.share) * misfit.untied, misfit.share * misfit.untied
    enough = _ROWS_UNDER_MISFIT if misfit.is_bad else _ENOUGH_CELLS // len(order)
    sample = rows.sample.thinned(max(enough, 2 * len(order) + 1))
    is_fine = ~(is_coarse[:, None] | is_coarse)
    noise = _NOISE / rows.memory.row_worth + sample.n_rows * misfit.of_pairs

    whole, drawn, shapes = _of_the_likelihood(sample, order, rows.levels.is_discrete, precedes)
    yield "likelihood", fits * agreed(whole * is_fine * _NOISE / noise, drawn) * shapes
    sparsity = margins(SparseLikelihood(sample, order, Noise.GAUSSIAN), precedes)
    yield "sparsity", fits * agreed(sparsity * _NOISE / noise, drawn)
    del whole, drawn
    if misfit.share or not is_fine.all():
        flexible = _flexible_margins(sample, rows, order, precedes)
        yield "steps", fits * np.arcsinh(flexible / noise) * ~is_fine
    if misfit.share:
        noise += _NOISE * sample.n_rows * misfit.mean
        repaired_share = np.exp(-misfit.unexplained / _SLIGHT) * is_fine
        yield "likelihood once repaired", misfits * repaired_share * np.arcsinh(flexible / noise)
        sparsity /= _SPARSITY_SCALE * max(sample.n_rows / _SPARSITY_ROWS, 1)
        yield "sparsity under misfit", misfits * np.tanh(sparsity)
        for name, term in _regularities(rows, misfit, is_fine):
            yield name, misfits * term
