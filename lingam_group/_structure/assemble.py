"""Blocks from the ties, and their order from the direction score. Matrices are [to, from]."""

import numpy as np

from .._directions.orient import orient
from .._directions.score import MOST_LOG_ODDS
from .._numeric.graphs import block_labels, flatten, ordered_components, same_block
from .._prepare.prepared import Prepared
from .._search import NONE_DROPPED, Partition
from .._search.find_order import Searched
from .._ties import LIKELY
from .._ties.weigh import Ties, join_alike
from . import Structure
from .amend import links_of, ties_of_experiments
from .declared import with_declared

_WITHOUT_AN_EDGE = 0.1  # what such a pair counts for, where the edges can be trusted


def _beside_declared(
    is_declared: np.ndarray, ties: Ties, arcs: np.ndarray, probability: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Drop the ties at declared blocks, and the cues of the columns that would have joined one."""
    is_free = np.outer(~is_declared, ~is_declared)
    would_join = ties.cues.probability[:, is_declared].max(axis=1) > LIKELY
    probability = np.where(would_join[:, None] | would_join, ties.failed.probability, probability)
    return arcs & (is_free | ~arcs.T), probability * is_free


def tied_blocks(prepared: Prepared, searched: Searched, ties: Ties) -> Partition:
    """Make blocks of the sure ties, and join those that are alike, unless their order is known."""
    order, edges, is_known = (
        searched.tested.order,
        searched.tested.edges,
        prepared.prior.constraints,
    )
    arcs = ties.arcs | links_of(ties_of_experiments(prepared, ties.failed.misfit), len(order))
    probability = np.where(is_known | is_known.T, ties.failed.probability, ties.probability)
    if prepared.prior.blocks:
        arcs, probability = _beside_declared(prepared.prior.is_declared, ties, arcs, probability)
    blocks = join_alike(ordered_components(arcs, order), probability)
    if is_known.any():  # what is known to lie between a block's members belongs to it
        blocks = ordered_components(same_block(blocks) | (edges & is_known), flatten(blocks))
    return Partition(with_declared(blocks, prepared.prior), [], NONE_DROPPED)


def oriented(
    partition: Partition,
    searched: Searched,
    ties: Ties,
    log_odds: np.ndarray,
    constraints: np.ndarray | None,
) -> Partition:
    """Order the blocks to agree best with the score. A pair counts by its correlation."""
    edges, doubt = searched.tested.edges, ties.failed.misfit.unexplained_misfit
    shares = np.where(edges | edges.T, 1, _WITHOUT_AN_EDGE + (1 - _WITHOUT_AN_EDGE) * doubt)
    weights = shares * np.abs(searched.rows.sample.correlation)
    scores = weights * log_odds.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS)
    return partition._replace(blocks=orient(partition.blocks, scores, constraints))


def _are_alike(blocks: list[list[int]], by_cues: np.ndarray) -> np.ndarray:
    """Return whether each variable is in a block that the cues alone would have made."""
    if not by_cues.any():
        return np.zeros(len(by_cues), bool)
    labels, mates = block_labels(blocks), same_block(blocks)
    sums, counts = (
        np.bincount(labels, (by_cues * mates).sum(axis=1)),
        np.bincount(labels, mates.sum(axis=1)),
    )
    return (sums > LIKELY * counts)[labels]


def assemble(partition: Partition, ties: Ties, log_odds: np.ndarray) -> Structure:
    """Put the blocks together with their evidence."""
    return Structure(
        *partition,
        tie_probability=ties.probability,
        log_odds=log_odds,
        misfit=ties.failed.misfit,
        verdict=ties.verdict,
        flaws=np.full(len(log_odds), -1),
        is_alike=_are_alike(partition.blocks, ties.cues.probability),
        is_item=ties.cues.is_item,
    )
