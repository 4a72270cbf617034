"""Keeps each declared block as it was given: whole, and with no other member."""

import numpy as np

from .._input.prior import Prior
from .._numeric.graphs import flatten, positions_in, same_block
from .._search import DROPPED_TIE, Reason
from .._ties import LIKELY
from . import Structure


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
