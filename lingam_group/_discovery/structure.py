"""Assembles ordered blocks from the probability of each tie and the log odds of each direction.

A *tie* is a pair of variables that a hidden cause or feedback joins, and a *block* a set that ties
hold together. With edges as arcs one way and ties as arcs both ways, the blocks are the strongly
connected components. `tied_blocks` finds them, `oriented` orders them, and `assemble` puts them
into a `Structure` with their evidence.

There are p variables, and every matrix is (p, p) and ``[to, from]``.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._data.prior import Prior
from .._numeric.graphs import (
    block_labels,
    flatten,
    ordered_components,
    positions_in,
    same_block,
    submatrix,
)
from .directions import MAX_LOG_ODDS, direction_log_odds, orient
from .pair_test import Misfit, Tie
from .search import SearchResult
from .search_rows import SearchRows
from .tested_order import DROPPED_TIE, NONE_DROPPED, Partition, Reason, TestedOrder
from .tie_tests import LIKELY_TIE
from .ties import Ties, join_by_average_linkage, tie_probabilities

# Where the model fits, a pair without an edge counts for this much of one with an edge.
_NO_EDGE_WEIGHT = 0.1


class Weighed(NamedTuple):
    """The evidence on every pair."""

    ties: Ties
    log_odds: np.ndarray  # that ``from`` comes before ``to``


def weigh_pairs(rows: SearchRows, tested: TestedOrder, known: np.ndarray | None) -> Weighed:
    """Return the probability of each tie, and the log odds of each direction.

    ``known`` marks the pairs whose order is beyond doubt, if there are any.
    """
    ties = tie_probabilities(rows, tested)
    log_odds = direction_log_odds(rows, tested.order, ties.failed.misfit, ties.fits, known)
    return Weighed(ties, log_odds)


class Structure(NamedTuple):
    """Blocks, causes first, and the evidence behind them."""

    blocks: list[list[int]]
    ties: list[Tie]  # that hold the blocks together
    dropped: np.ndarray  # records of the ties that were set aside
    tie_probability: np.ndarray  # symmetric
    log_odds: np.ndarray  # that ``from`` comes before ``to``
    misfit: Misfit  # the dependence on edges that no tie explains
    verdict: str  # how well the linear model fits
    flaws: np.ndarray  # (p,): the `Reason` that each variable fits badly, or -1
    is_alike: np.ndarray  # (p,): its block would stand on resemblance, without a failed test
    is_item: np.ndarray  # (p,): the probability that it measures a hidden factor

    @property
    def has_trouble(self) -> bool:
        """Whether any variables share a block, or the model clearly misfits."""
        return max(map(len, self.blocks)) > 1 or self.misfit.is_clear

    def renumbered(self, columns: np.ndarray) -> "Structure":
        """Return the same structure, with variable ``i`` called ``columns[i]``."""
        new_numbers = columns.tolist()
        old_numbers = columns.argsort()

        def renumber(variables: list[int]) -> list[int]:
            return [new_numbers[variable] for variable in variables]

        ties = [
            tie._replace(first=renumber(tie.first), second=renumber(tie.second))
            for tie in self.ties
        ]
        dropped = self.dropped.copy()
        dropped["first"] = columns[dropped["first"]]
        dropped["second"] = columns[dropped["second"]]
        return Structure(
            blocks=[renumber(block) for block in self.blocks],
            ties=ties,
            dropped=dropped,
            tie_probability=submatrix(self.tie_probability, old_numbers),
            log_odds=submatrix(self.log_odds, old_numbers),
            misfit=self.misfit.among(old_numbers),
            verdict=self.verdict,
            flaws=self.flaws[old_numbers],
            is_alike=self.is_alike[old_numbers],
            is_item=self.is_item[old_numbers],
        )

    def confidence(
        self, prior: Prior, experimental_log_odds: np.ndarray | None, items_as_causes: bool
    ) -> np.ndarray:
        """Return the probability that ``from`` comes before ``to``.

        A pair that is tied has no direction, so

            confidence = 0.5 + (expit(log_odds) - 0.5) * P(no tie).

        It is 1 or 0 where ``prior`` states the order, and NaN within a block and on the diagonal.

        Two items of different factors are related through the factors, and so have no direction of
        their own either. With ``items_as_causes``, each item stands for its factor instead.
        """
        p_untied = 1 - self.tie_probability
        if not items_as_causes:
            p_untied *= 1 - np.outer(self.is_item, self.is_item)
        if experimental_log_odds is not None:
            # A target that moves another variable acts on it, whether or not they are tied.
            p_untied = np.maximum(p_untied, np.tanh(np.abs(experimental_log_odds) / MAX_LOG_ODDS))
        p_forward = expit(self.log_odds.clip(-MAX_LOG_ODDS, MAX_LOG_ODDS))
        confidence = 0.5 + (p_forward - 0.5) * p_untied

        if not prior.is_empty:
            is_known = stated_orders(prior)
            confidence[is_known] = 1.0
            confidence[is_known.T] = 0.0
        confidence[same_block(self.blocks)] = np.nan
        np.fill_diagonal(confidence, np.nan)
        return confidence


def stated_orders(prior: Prior) -> np.ndarray:
    """Return the pairs of which ``from`` is known to come first, or alone may act on the other."""
    is_stated = prior.constraints | (prior.no_paths.T & ~prior.no_paths)
    return is_stated & ~is_stated.T


def tied_pairs(ties: list[Tie], n_variables: int) -> np.ndarray:
    """Return the pairs that the ties join, as a symmetric matrix."""
    is_tied = np.zeros((n_variables, n_variables), bool)
    for tie in ties:
        is_tied[np.ix_(tie.first, tie.second)] = True
    return is_tied | is_tied.T


def tied_blocks(tested: TestedOrder, ties: Ties, certain: list[Tie], prior: Prior) -> Partition:
    """Return the blocks, in the tested order.

    A tie that is ``certain``, or that a failed test makes likely, takes in whatever lies between
    its ends. The blocks that result are then joined by average linkage on the ties' probabilities.
    """
    arcs = ties.arcs | tied_pairs(certain, len(tested.order))
    # Resemblance does not tie a pair whose order is known; only a failed test does.
    is_known = prior.constraints
    probability = np.where(is_known | is_known.T, ties.failed.probability, ties.probability)
    if prior.blocks:
        arcs, probability = _without_ties_at_declared(prior.is_declared, ties, arcs, probability)
    blocks = join_by_average_linkage(ordered_components(arcs, tested.order), probability)
    if is_known.any():  # what is known to lie between a block's members belongs to it
        known_edges = tested.edges & is_known
        blocks = ordered_components(same_block(blocks) | known_edges, flatten(blocks))
    return Partition(with_declared(blocks, prior), [], NONE_DROPPED)


def _without_ties_at_declared(
    is_declared: np.ndarray, ties: Ties, arcs: np.ndarray, probability: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``arcs`` and ``probability`` without the ties at a member of a declared block.

    A column that resembles such a member owes its resemblance to other columns to that block too,
    so only its failed tests still count.
    """
    neither_declared = np.outer(~is_declared, ~is_declared)
    would_join = ties.cues.probability[:, is_declared].max(axis=1) > LIKELY_TIE
    probability = np.where(would_join[:, None] | would_join, ties.failed.probability, probability)
    return arcs & (neither_declared | ~arcs.T), probability * neither_declared


def oriented(
    partition: Partition,
    searched: SearchResult,
    ties: Ties,
    log_odds: np.ndarray,
    constraints: np.ndarray | None,
) -> Partition:
    """Order the blocks to maximise the sum of ``weight * log_odds`` over the pairs in order.

    A pair's weight is its absolute correlation. Without an edge it is less, as far as the model
    fits well enough for the edges to be trusted.
    """
    edges = searched.tested.edges
    misfit = ties.failed.misfit.unexplained_misfit
    without_edge = _NO_EDGE_WEIGHT + (1 - _NO_EDGE_WEIGHT) * misfit
    weights = np.where(edges | edges.T, 1, without_edge) * np.abs(searched.rows.sample.correlation)
    scores = weights * log_odds.clip(-MAX_LOG_ODDS, MAX_LOG_ODDS)
    return partition._replace(blocks=orient(partition.blocks, scores, constraints))


def assemble(partition: Partition, ties: Ties, log_odds: np.ndarray) -> Structure:
    """Put the blocks together with their evidence."""
    return Structure(
        blocks=partition.blocks,
        ties=partition.ties,
        dropped=partition.dropped,
        tie_probability=ties.probability,
        log_odds=log_odds,
        misfit=ties.failed.misfit,
        verdict=ties.verdict,
        flaws=np.full(len(log_odds), -1),
        is_alike=_in_likely_block(partition.blocks, ties.cues.probability),
        is_item=ties.cues.item_probability,
    )


def _in_likely_block(blocks: list[list[int]], probability: np.ndarray) -> np.ndarray:
    """Return whether the pairs of each variable's block are likely on average, shape (p,)."""
    if not probability.any():
        return np.zeros(len(probability), bool)
    labels = block_labels(blocks)
    in_same_block = same_block(blocks)
    sums = np.bincount(labels, (probability * in_same_block).sum(axis=1))
    n_pairs = np.bincount(labels, in_same_block.sum(axis=1))
    return (sums > LIKELY_TIE * n_pairs)[labels]


def with_declared(blocks: list[list[int]], prior: Prior) -> list[list[int]]:
    """Make each block that the user declared whole, and with no other member.

    All blocks are then listed by the mean position of their members.
    """
    if not prior.blocks:
        return blocks
    positions = positions_in(flatten(blocks))
    is_declared = prior.is_declared
    remainders = [[member for member in block if not is_declared[member]] for block in blocks]
    declared = [sorted(block.members, key=positions.__getitem__) for block in prior.blocks]
    nonempty = [block for block in remainders + declared if block]
    return sorted(nonempty, key=lambda block: positions[block].mean())


def obeying_declared(structure: Structure, prior: Prior) -> Structure:
    """Make the evidence agree with the declared blocks, and set aside the ties that cross them."""
    if not prior.blocks:
        return structure
    blocks = with_declared(structure.blocks, prior)
    is_declared = prior.is_declared
    in_declared_block = same_block(blocks) & is_declared

    structure = set_crossing_ties_aside(structure, blocks, Reason.DECLARED_BLOCK)
    dropped = structure.dropped
    dropped = dropped[~in_declared_block[dropped["first"], dropped["second"]]]
    has_declared_end = is_declared[dropped["first"]] | is_declared[dropped["second"]]
    is_overruled = has_declared_end & (dropped["probability"] > LIKELY_TIE)
    dropped["reason"][is_overruled] = Reason.DECLARED_BLOCK

    return structure._replace(
        dropped=dropped,
        tie_probability=np.where(in_declared_block, 1.0, structure.tie_probability),
        is_alike=structure.is_alike | prior.is_item,
        is_item=np.maximum(structure.is_item, prior.is_item),
    )


def set_crossing_ties_aside(
    structure: Structure, blocks: list[list[int]], reason: Reason
) -> Structure:
    """Put in new ``blocks``, and drop for ``reason`` each tie whose ends they separate."""
    in_same_block = same_block(blocks)
    kept = []
    crossing = []
    for tie in structure.ties:
        ends = tie.first[0], tie.second[0]
        if in_same_block[ends]:
            kept.append(tie)
        else:
            crossing.append((*ends, *tie.evidence, reason, tie.probability))
    dropped = np.append(structure.dropped, np.array(crossing, DROPPED_TIE))
    return structure._replace(blocks=blocks, ties=kept, dropped=dropped)
