"""Scales are ordered by their scores, which show a hidden cause far better than one item does."""

from dataclasses import replace

import numpy as np

from .._directions.score import direction_log_odds
from .._input.blocks import FEWEST_ITEMS
from .._numeric.factor_model import one_factor, score_weights
from .._numeric.graphs import between_sets, by_position, same_block
from .._numeric.levels import Levels
from .._numeric.sample import Sample, standardised
from .._prepare.prepared import Prepared
from .._prepare.rows import Rows
from .._search.find_order import Searcher, find_order
from .._ties import LIKELY
from .._ties.weigh import Ties, tie_probabilities


def scales_among(blocks: list[list[int]], is_item: np.ndarray) -> list[list[int]]:
    """Return the blocks whose members are likely to measure one factor."""
    large = (block for block in blocks if len(block) >= FEWEST_ITEMS)
    return [block for block in large if is_item[block].mean() > LIKELY]


def _rows_of_scores(rows: Rows, scales: list[list[int]]) -> tuple[Rows, np.ndarray]:
    """Return the rows with each scale replaced by its score, and each variable's new column."""
    weights, leaders = np.eye(len(rows.columns)), np.arange(len(rows.columns))
    is_score = np.zeros(len(weights), bool)
    for items in map(sorted, scales):
        loadings = one_factor(by_position(rows.shrunk.sample.correlation, items))
        weights[items[0], items] = score_weights(loadings)
        leaders[items], is_score[items[0]] = items[0], True
    kept, labels = np.unique(leaders, return_inverse=True)

    def scored(sample: Sample) -> Sample:
        return standardised(weights[kept] @ sample.values)

    levels = Levels(*(np.where(is_score, 0, field)[kept] for field in rows.levels))
    return replace(
        rows,
        sample=scored(rows.sample),
        columns=rows.columns[kept],
        levels=levels,
        shrunk=rows.shrunk._replace(sample=scored(rows.shrunk.sample)),
        was_bounded=np.zeros(len(kept), bool),
    ), labels


def by_the_scores(
    prepared: Prepared,
    searcher: Searcher,
    blocks: list[list[int]],
    ties: Ties,
    log_odds: np.ndarray,
    constraints: np.ndarray | None,
) -> tuple[Ties, np.ndarray]:
    """Return the ties and log odds, with those at a scale taken from a search on the scores."""
    of_items = np.maximum(ties.cues.is_item, prepared.prior.is_item)
    scales = scales_among(blocks, of_items)
    if not scales or len(blocks) == 1:
        return ties, log_odds
    rows, labels = _rows_of_scores(prepared.rows, scales)

    def between_scores(pairs: np.ndarray | None) -> np.ndarray | None:
        if pairs is None:
            return None
        between = between_sets(pairs, labels)
        return between & ~between.T

    rows, tested, _ = find_order(rows, searcher, between_scores(constraints))
    of_scores, known = tie_probabilities(rows, tested), between_scores(prepared.known)
    odds = direction_log_odds(rows, tested.order, of_scores.failed.misfit, of_scores.fits, known)
    is_item = np.bincount(labels)[labels] > 1
    are_apart = ~same_block(blocks)
    at_a_scale = are_apart & (is_item[:, None] | is_item)
    by_test = np.where(
        at_a_scale, by_position(of_scores.failed.probability, labels), ties.failed.probability
    )
    by_cues = np.where(
        are_apart, by_position(of_scores.cues.probability, labels), ties.cues.probability
    )
    ties = Ties(
        ties.failed._replace(probability=by_test),
        ties.cues._replace(probability=by_cues),
        ties.arcs,
        of_scores.verdict,
    )
    # The scores speak as far as the scale is likely to be one.
    of_scales = (np.bincount(labels, of_items) / np.bincount(labels))[labels] * is_item
    shares = np.maximum.outer(of_scales, of_scales) * are_apart
    return ties, shares * by_position(odds, labels) + (1 - shares) * log_odds
