"""From ties and directions to blocks in order, under the user's knowledge and design.

Adds the ties that the design shows, and takes out those that it explains.

Keeps each declared block as it was given: whole, and with no other member.

Blocks from the ties, and their order from the direction score. Matrices are [to, from].

The ties that an instrument shows, with any noise.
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
from .._numeric.sample import Sample
from .directions import MOST_LOG_ODDS, direction_log_odds, orient
from .innovations import regress_along
from .pair_test import Evidence, Misfit, Tie
from .prepare import Prepared
from .search import Searched
from .search_rows import SearchRows
from .tested_order import DROPPED_TIE, NONE_DROPPED, Partition, Reason, TestedOrder
from .tie_tests import LIKELY
from .ties import Ties, join_alike, tie_probabilities


class Structure(NamedTuple):
    """Blocks, causes first, and the evidence behind them. Matrices are [to, from]."""

    blocks: list[list[int]]
    ties: list[Tie]  # that hold the blocks together
    dropped: np.ndarray  # records of the ties that were set aside
    tie_probability: np.ndarray
    log_odds: np.ndarray  # that ``from`` comes before ``to``
    misfit: Misfit
    verdict: str
    flaws: np.ndarray  # for each variable, the `Reason` that it fits badly, or -1
    is_alike: np.ndarray  # whether each variable looks like its block mates
    is_item: np.ndarray  # the probability that each measures a hidden factor

    @property
    def has_trouble(self) -> bool:
        """Whether any variables share a block, or the model clearly misfits."""
        return max(map(len, self.blocks)) > 1 or self.misfit.is_clear

    def renumbered(self, columns: np.ndarray) -> "Structure":
        """Return everything with variable ``i`` called ``columns[i]``."""
        numbers, back, dropped = columns.tolist(), columns.argsort(), self.dropped.copy()
        for side in ("first", "second"):
            dropped[side] = columns[dropped[side]]

        def renamed(variables: list[int]) -> list[int]:
            return [numbers[variable] for variable in variables]

        return Structure(
            blocks=list(map(renamed, self.blocks)),
            ties=[
                tie._replace(first=renamed(tie.first), second=renamed(tie.second))
                for tie in self.ties
            ],
            dropped=dropped,
            tie_probability=submatrix(self.tie_probability, back),
            log_odds=submatrix(self.log_odds, back),
            misfit=self.misfit.among(back),
            verdict=self.verdict,
            flaws=self.flaws[back],
            is_alike=self.is_alike[back],
            is_item=self.is_item[back],
        )

    def confidence(
        self, prior: Prior, shown: np.ndarray | None, items_as_causes: bool
    ) -> np.ndarray:
        """Return the chance that ``from`` comes before ``to``.

        A pair that a hidden cause ties has no direction, so it is an even chance as far as that is
        likely. ``shown`` are the log odds that experiments gave. Unless it is ``of_items``, an item
        stands for its hidden cause.
        """
        untied = 1 - self.tie_probability
        if (
            not items_as_causes
        ):  # those of two factors are related through the factors, and not directly
            untied *= 1 - np.outer(self.is_item, self.is_item)
        if shown is not None:  # a target that moves another variable acts on it, tied or not
            untied = np.maximum(untied, np.tanh(np.abs(shown) / MOST_LOG_ODDS))
        confidence = 0.5 + (expit(self.log_odds.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS)) - 0.5) * untied
        if not prior.is_empty:
            known = prior.constraints | (prior.no_paths.T & ~prior.no_paths)
            confidence = np.select([known & ~known.T, known.T & ~known], [1.0, 0.0], confidence)
        confidence[same_block(self.blocks)] = np.nan
        np.fill_diagonal(confidence, np.nan)
        return confidence


_TOO_SEVERE = 0.5
_SHOWN = 0.99  # the probability given to a tie that follows from the design


def links_of(ties: list[Tie], size: int) -> np.ndarray:
    """Return the pairs that the ties join, as a symmetric table."""
    links = np.zeros((size, size), bool)
    for tie in ties:
        links[np.ix_(tie.first, tie.second)] = True
    return links | links.T


def _blocks_of(structure: Structure, sample: Sample, links: np.ndarray) -> list[list[int]]:
    order = flatten(structure.blocks)
    return ordered_components(regress_along(sample, order).edges | links, order)


def with_ties(structure: Structure, sample: Sample, ties: list[Tie]) -> Structure:
    """Join the ends of each tie, with whatever lies between them."""
    if not ties:
        return structure
    links, dropped = links_of(ties, sample.n_variables), structure.dropped
    others = [tie for tie in structure.ties if not links[tie.first[0], tie.second[0]]]
    return structure._replace(
        blocks=_blocks_of(structure, sample, links | same_block(structure.blocks)),
        ties=others + [tie._replace(probability=_SHOWN) for tie in ties],
        dropped=dropped[~links[dropped["first"], dropped["second"]]],
        tie_probability=np.where(links, _SHOWN, structure.tie_probability),
    )


def without_ties_at(
    structure: Structure, sample: Sample, is_marked: np.ndarray, reason: Reason
) -> Structure:
    """Set aside every tie of the marked variables."""
    if not is_marked.any():
        return structure
    kept, records = [], []
    for tie in structure.ties:
        if is_marked[tie.first + tie.second].any():
            records.append((tie.first[0], tie.second[0], *tie.evidence, reason, 0.0))
        else:
            kept.append(tie)
    dropped = np.append(structure.dropped, np.array(records, DROPPED_TIE))
    dropped["reason"][is_marked[dropped["first"]] & is_marked[dropped["second"]]] = reason
    mates, is_free = same_block(structure.blocks), np.outer(~is_marked, ~is_marked)
    is_untouched = ~(mates & ~is_free).any(axis=1)
    links = links_of(kept, len(mates)) | (mates & is_untouched[:, None])
    return structure._replace(
        blocks=_blocks_of(structure, sample, links),
        ties=kept,
        dropped=dropped,
        tie_probability=structure.tie_probability * is_free,
    )


def ties_of_experiments(prepared: Prepared, misfit: Misfit) -> list[Tie]:
    """Return the ties that experiments show, numbered as in the search.

    A curve, too, changes a slope where its cause is moved. So where the model clearly fails,
    neither that nor a failed test ties a target, and its shifts alone place it.
    """
    if prepared.experiments is None or misfit.severity > _TOO_SEVERE:
        return []
    back = prepared.rows.columns.argsort()
    return [
        tie._replace(first=back[tie.first].tolist(), second=back[tie.second].tolist())
        for tie in prepared.experiments.ties
    ]


def with_experiments(structure: Structure, prepared: Prepared, targets: np.ndarray) -> Structure:
    """List those ties, or where the model fails set aside every tie of a target."""
    rows = prepared.rows
    if structure.misfit.severity > _TOO_SEVERE:
        is_target = targets[:, rows.columns].sum(axis=0) > 0
        return without_ties_at(structure, rows.sample, is_target, Reason.EXPERIMENT)
    return with_ties(structure, rows.sample, ties_of_experiments(prepared, structure.misfit))


def with_declared(blocks: list[list[int]], prior: Prior) -> list[list[int]]:
    """Take the declared blocks out of those that were found, and list all by their mean place."""
    if not prior.blocks:
        return blocks
    places, is_declared = positions_in(flatten(blocks)), prior.is_declared
    rest = [[member for member in block if not is_declared[member]] for block in blocks]
    declared = [sorted(block.members, key=places.__getitem__) for block in prior.blocks]
    return sorted(filter(None, rest + declared), key=lambda block: places[block].mean())


def obeying_declared(structure: Structure, prior: Prior) -> Structure:
    """Make the evidence agree with the declared blocks, and set aside the ties that cross them."""
    if not prior.blocks:
        return structure
    blocks = with_declared(structure.blocks, prior)
    mates, is_declared = same_block(blocks), prior.is_declared
    kept, crossing = [], []
    for tie in structure.ties:
        if mates[tie.first[0], tie.second[0]]:
            kept.append(tie)
        else:
            reason = Reason.DECLARED_BLOCK
            crossing.append((tie.first[0], tie.second[0], *tie.evidence, reason, tie.probability))
    dropped = np.append(structure.dropped, np.array(crossing, DROPPED_TIE))
    dropped = dropped[~(mates & is_declared)[dropped["first"], dropped["second"]]]
    has_a_declared_end = is_declared[dropped["first"]] | is_declared[dropped["second"]]
    is_overruled = has_a_declared_end & (dropped["probability"] > LIKELY)
    dropped["reason"][is_overruled] = Reason.DECLARED_BLOCK
    return structure._replace(
        blocks=blocks,
        ties=kept,
        dropped=dropped,
        tie_probability=np.where(mates & is_declared, 1.0, structure.tie_probability),
        is_alike=structure.is_alike | prior.is_item,
        is_item=np.maximum(structure.is_item, prior.is_item),
    )


_WITHOUT_AN_EDGE = 0.1  # what such a pair counts for, where the edges can be trusted


class Weighed(NamedTuple):
    """The evidence on every pair."""

    ties: Ties
    log_odds: np.ndarray  # that ``from`` comes before ``to``


def weigh_pairs(rows: SearchRows, tested: TestedOrder, known: np.ndarray | None) -> Weighed:
    """Return the probability of each tie, and the log odds of each direction."""
    ties = tie_probabilities(rows, tested)
    return Weighed(
        ties, direction_log_odds(rows, tested.order, ties.failed.misfit, ties.fits, known)
    )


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


def ties_shown(sample: Sample, prior: Prior, blocks: list[list[int]]) -> list[Tie]:
    """Tie an instrumented variable to each later one whose regression still needs the instrument.

    The instrument has no edge to it, so a hidden cause or a loop must have opened the path. That
    cannot be so for a variable that is known to lie beyond the treatment's reach.
    """
    if not prior.instruments.any():
        return []
    regressions, is_mate, ties = regress_along(sample, flatten(blocks)), same_block(blocks), {}
    for instrument, treatment in np.argwhere(prior.instruments.T).tolist():
        is_excused = (
            prior.instruments[:, instrument] | prior.no_paths[:, treatment] | is_mate[treatment]
        )
        is_tied = regressions.edges[:, instrument] & ~prior.is_exogenous & ~is_excused
        for other in np.flatnonzero(is_tied).tolist():
            square = regressions.t_squared[other, instrument]
            evidence = Evidence(square / 2, min(square / sample.n_rows / 2, 1))
            ties[treatment, other] = Tie([treatment], [other], evidence)
    return list(ties.values())
