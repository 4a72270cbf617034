"""The blocks that a user declares, and the knowledge that would cut through them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._numeric.graphs import between_sets, reachability
from .knowledge import Knowledge
from .names import format_block, listing, quoted
from .statements import positions_of
from .table import Table

FEWEST_ITEMS = 3  # two correlations cannot fix two loadings


class Declared(NamedTuple):
    """One block. With a name for its hidden cause, it is a scale."""

    members: list[int]
    name: str | None = None


def _check_scale(name: str, members: list[int], table: Table) -> None:
    called = f"Knowledge(blocks=...) names the hidden cause {listing([repr(name)])}"
    if name in table.names + table.other_names:
        raise ValueError(f"{called}, which is a column of X too. Give it another name.")
    if len(members) < FEWEST_ITEMS:
        raise ValueError(
            f"{called} for {format_block(members, table.names)}, but it takes {FEWEST_ITEMS} "
            "columns to identify their loadings. Add items, or leave these as ordinary columns."
        )
    if table.targets is not None:
        raise ValueError(
            f"{called}, but a fit with interventions= has no model of scales. Give the arm as a "
            "column, and declare it exogenous."
        )


def read_blocks(knowledge: Any, table: Table) -> list[Declared]:
    """Return the declared blocks of two or more columns."""
    if not isinstance(knowledge, Knowledge):
        return []
    given = knowledge.blocks
    named = given.items() if isinstance(given, Mapping) else [(None, block) for block in given]
    blocks = [Declared(positions_of(columns, table, "blocks"), name) for name, columns in named]
    counts = Counter(member for block in blocks for member in block.members)
    if repeated := [member for member, count in counts.items() if count > 1]:
        raise ValueError(
            f"Knowledge(blocks=...) has {quoted(table.names, repeated)} twice, or in two blocks. "
            "List each column once, in one block."
        )
    for members, name in blocks:
        if name is not None:
            _check_scale(name, members, table)
    return [block for block in blocks if len(block.members) > 1]


def refuse_cuts(
    blocks: list[Declared], tiers: np.ndarray, before: np.ndarray, names: Sequence[str]
) -> None:
    """Refuse knowledge that parts a block's members, or puts another column between them."""
    labels = np.arange(len(names))
    for members, _ in blocks:
        labels[members] = members[0]
        if tiers[np.ix_(members, members)].any():
            raise ValueError(
                f"prior_knowledge cuts through the block {format_block(members, names)}: its "
                "columns lie in different tiers, or only some are exogenous. Put them all in one "
                "tier, or split the block."
            )
    labels = np.unique(labels, return_inverse=True)[1]
    between = between_sets(before, labels)
    np.fill_diagonal(between, False)
    reaches = reachability(between)
    for members, _ in blocks:
        is_mutual = (reaches & reaches.T)[labels[members[0]], labels]
        if others := np.setdiff1d(np.flatnonzero(is_mutual), members).tolist():
            raise ValueError(
                f"prior_knowledge puts {quoted(names, others)} both before and after the block "
                f"{format_block(members, names)}. Add them to the block, or remove a statement."
            )
