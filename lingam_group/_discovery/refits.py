"""Which columns to set aside, so that the model holds for the rest.

An order found on a subset of the columns holds in the whole table (Kawahara et al., 2010). But a
flawed column that gets in among the parents spoils their equations too, so the rest must be
ordered without it.

Where the model holds for most of the columns, their own findings replace the whole table's.

Scales are ordered by their scores, which show a hidden cause far better than one item does.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.prior import FEWEST_ITEMS
from .._numeric.factor_analysis import one_factor, score_weights
from .._numeric.graphs import between_sets, same_block, submatrix
from .._numeric.marginals import Discreteness
from .._numeric.sample import Sample, standardised
from .climb import climb
from .directions import direction_log_odds
from .pair_test import beyond_chance
from .prepare import Prepared
from .search import Searcher, find_order
from .search_rows import SearchRows
from .sparse_likelihood import SparseLikelihood
from .structure import Weighed, weigh_pairs
from .tested_order import MeasuredOrder, TestedOrder, run_edge_tests
from .tie_tests import LIKELY, FailedTests, weigh_failed_tests
from .ties import Ties, tie_probabilities

_ENOUGH_ROWS = 1500
_N_SUSPECTS = 3
_FEWEST_KEPT, _LEAST_SHARE_KEPT = 3, 0.6
MOST_LEFT = 0.75  # of the misfit, once one more column is out; if more is left, it is all over
_MOST_COLUMNS = 50


def _retried(
    sample: Sample, alpha: float, constraints: np.ndarray | None, order: list[int]
) -> tuple[MeasuredOrder, list[int]]:
    """Order these variables again, and test their edges, which are numbered as in ``order``."""
    part = sample.select(order)
    constraints = None if constraints is None else submatrix(constraints, order)
    climbed = climb(SparseLikelihood(part, list(range(len(order)))), constraints).order
    return run_edge_tests(part, climbed, alpha), [order[variable] for variable in climbed]


def cleaner_orders(
    sample: Sample,
    order: list[int],
    misfits: np.ndarray,
    is_flawed: np.ndarray,
    alpha: float,
    constraints: np.ndarray | None,
) -> Iterator[list[int]]:
    """Yield orders of most of the variables, where those may fit.

    ``misfits`` is the dependence on each edge that no tie accounts for.
    """
    size = len(order)
    if sample.is_wide or size > _MOST_COLUMNS:
        return
    fewest = max(_FEWEST_KEPT, math.ceil(_LEAST_SHARE_KEPT * size))
    sample = sample.thinned(_ENOUGH_ROWS)
    retried = partial(_retried, sample, alpha, constraints)
    sound = [variable for variable in order if not is_flawed[variable]]

    misfits = submatrix(misfits, order)
    while len(order) > fewest:  # leave out one variable at a time, while that helps much
        total = misfits.sum()
        suspects = (misfits + misfits.T).sum(axis=0).argsort()[-_N_SUSPECTS:].tolist()
        trials = [retried(order[:suspect] + order[suspect + 1 :]) for suspect in suspects]
        trial, order = min(trials, key=lambda result: result[0].misfit.neg_log_p.sum())
        left = beyond_chance(trial.tests.dependence, sample.n_rows) * trial.edges
        misfits = submatrix(left, trial.order)
        if not trial.misfit.is_widespread:
            yield order
        elif misfits.sum() > MOST_LEFT * total:
            break

    if fewest <= len(sound) < size - 1:  # one flawed column can hide what leaving out another gains
        trial, order = retried(sound)
        if not trial.misfit.is_widespread:
            yield order


_FIRM = 2.0  # log odds from which no flawed column may turn an edge of the clean part


class CleanPart(NamedTuple):
    """Some variables, and what they show on their own."""

    variables: list[int]
    ties: Ties
    log_odds: np.ndarray


def find_clean_part(
    rows: SearchRows,
    tested: TestedOrder,
    failed: FailedTests,
    searcher: Searcher,
    constraints: np.ndarray | None,
) -> CleanPart | None:
    """Return the first set of most of the variables for which the model holds, if there is one."""
    if not failed.has_flaws:
        return None
    misfits = tested.tests.dependence * tested.edges * (1 - failed.probability)
    worst = failed.misfit.z
    for order in cleaner_orders(
        rows.sample, tested.order, misfits, failed.is_flawed, searcher.alpha, constraints
    ):
        variables = sorted(order)
        inner = None if constraints is None else submatrix(constraints, variables)
        part = find_order(rows.among(variables), searcher, inner, list(map(variables.index, order)))
        left = weigh_failed_tests(part.rows, part.tested)
        if left.misfit.z > MOST_LEFT * worst:  # so a part would pass only by chance
            break
        if not left.has_flaws and part.tested.edges.any():
            ties = tie_probabilities(part.rows, part.tested, left)
            log_odds = direction_log_odds(part.rows, part.tested.order, left.misfit, fits=False)
            return CleanPart(variables, ties, log_odds)
        worst = left.misfit.z
    return None


def with_clean_part(ties: Ties, log_odds: np.ndarray, part: CleanPart) -> tuple[Ties, np.ndarray]:
    """Return the whole table's ties and log odds, with those of the part in their place.

    A factor may have members outside the part, so the whole table's factors stay.
    """
    inside = np.ix_(part.variables, part.variables)
    arcs, log_odds = np.zeros_like(ties.arcs), log_odds.copy()
    by_test, by_cues = ties.failed.probability.copy(), ties.cues.probability.copy()
    arcs[inside] = part.ties.arcs
    log_odds[inside] = part.log_odds
    by_test[inside] = part.ties.failed.probability
    by_cues[inside] = np.maximum(part.ties.cues.probability, ties.cues.by_factor[inside])
    failed, cues = (
        ties.failed._replace(probability=by_test),
        ties.cues._replace(probability=by_cues),
    )
    return Ties(failed, cues, arcs, ties.verdict), log_odds


def firm_edges(ties: Ties, log_odds: np.ndarray, constraints: np.ndarray | None) -> np.ndarray:
    """Make constraints of the clean part's clear edges, so that the score places the rest."""
    is_firm = ties.arcs & ~ties.arcs.T & (log_odds > _FIRM)
    return is_firm if constraints is None else constraints | (is_firm & ~constraints.T)


def scales_among(blocks: list[list[int]], is_item: np.ndarray) -> list[list[int]]:
    """Return the blocks whose members are likely to measure one factor."""
    large = (block for block in blocks if len(block) >= FEWEST_ITEMS)
    return [block for block in large if is_item[block].mean() > LIKELY]


def _rows_of_scores(rows: SearchRows, scales: list[list[int]]) -> tuple[SearchRows, np.ndarray]:
    """Return the rows with each scale replaced by its score, and each variable's new column."""
    weights, leaders = np.eye(len(rows.columns)), np.arange(len(rows.columns))
    is_score = np.zeros(len(weights), bool)
    for items in map(sorted, scales):
        loadings = one_factor(submatrix(rows.shrunk.sample.correlation, items))
        weights[items[0], items] = score_weights(loadings)
        leaders[items], is_score[items[0]] = items[0], True
    kept, labels = np.unique(leaders, return_inverse=True)

    def scored(sample: Sample) -> Sample:
        return standardised(weights[kept] @ sample.values)

    levels = Discreteness(*(np.where(is_score, 0, field)[kept] for field in rows.discreteness))
    return replace(
        rows,
        sample=scored(rows.sample),
        columns=rows.columns[kept],
        discreteness=levels,
        shrunk=rows.shrunk._replace(sample=scored(rows.shrunk.sample)),
        was_bounded=np.zeros(len(kept), bool),
    ), labels


def with_scale_scores(
    prepared: Prepared,
    searcher: Searcher,
    blocks: list[list[int]],
    weighed: Weighed,
    constraints: np.ndarray | None,
) -> tuple[Ties, np.ndarray]:
    """Return the ties and log odds, with those at a scale taken from a search on the scores."""
    ties, log_odds = weighed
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
    of_scores, odds = weigh_pairs(rows, tested, between_scores(prepared.known))
    is_item = np.bincount(labels)[labels] > 1
    are_apart = ~same_block(blocks)
    at_a_scale = are_apart & (is_item[:, None] | is_item)
    by_test = np.where(
        at_a_scale, submatrix(of_scores.failed.probability, labels), ties.failed.probability
    )
    by_cues = np.where(
        are_apart, submatrix(of_scores.cues.probability, labels), ties.cues.probability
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
    return ties, shares * submatrix(odds, labels) + (1 - shares) * log_odds
