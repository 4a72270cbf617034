"""Signs that a result should not be trusted."""

import numpy as np

from .._estimate.wild_rows import find_wild_rows
from .._input.table import Table, row_labels
from .._inside.resolve import Resolution
from .._rows.prepare import Rows
from .._search import BlockOrder


def about_the_blocks(
    table: Table,
    rows: Rows,
    found: BlockOrder,
    inside: list[Resolution] | None,
    is_weighed: bool,
) -> list[str]:
    """Return a message for each reason to doubt the blocks that were ``found``."""
    blocks, messages = found.blocks, []
    wild = find_wild_rows(rows.shrunk, blocks)
    if len(wild):
        messages.append(
            f"Wild rows, counted from 0: {row_labels(table, np.sort(wild))}. These outliers lie "
            "far from the pattern of the rest and may be mistyped. The 'moments' search limits "
            "their influence, but the coefficients use them in full. Correct or drop them."
        )
    if len(blocks) == 1 and len(blocks[0]) > 1 and (not inside or inside[0].kind == "unresolved"):
        cause = (
            "Hidden causes or feedback may tie them all, or the relations may be not quite linear, "
            "which many rows will always show. Set delta to tolerate some dependence"
            if not is_weighed
            else "Ordinary misfit does not explain the ties, so a hidden cause or feedback may act "
            "on them all. "
            + (
                "summary() says why it is unresolved"
                if inside
                else "within_block='resolved' looks inside"
            )
        )
        messages.append(
            f"All variables are in one block, so no order was found. {cause}; block_path(X) lists "
            "the result for every delta."
        )
    return messages
