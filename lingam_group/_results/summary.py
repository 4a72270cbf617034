"""A fitted model as text."""

import math
from collections.abc import Sequence

import numpy as np

from .._numeric.graphs import block_labels, flatten

# Two sets of variables, minus the log p-value of ordering them, and their dependence.
PlainTie = tuple[list[int], list[int], float, float]

_MOST_TIES = 5


def format_block(block: Sequence[int], names: Sequence[str]) -> str:
    """Return a block as ``{a, b}``."""
    return "{" + ", ".join(names[variable] for variable in block) + "}"


def _format_tie(tie: PlainTie, names: Sequence[str]) -> str:
    first, second, surprise, dependence = tie
    text = f"{format_block(first, names)} and {format_block(second, names)}: "
    text += f"dependence {dependence:.3g}"
    if math.isinf(surprise):
        return text
    return text + (f", p = {math.exp(-surprise):.2g}" if surprise < 690 else ", p < 1e-299")


def _evidence(blocks: list[list[int]], ties: list[PlainTie], names: Sequence[str]) -> list[str]:
    labels = block_labels(blocks)
    by_block: list[list[PlainTie]] = [[] for _ in blocks]
    for tie in sorted(ties, key=lambda tie: -tie[3]):
        by_block[labels[tie[0][0]]].append(tie)
    lines = []
    for block, own in zip(blocks, by_block, strict=True):
        if len(block) > 1:
            details = [_format_tie(tie, names) for tie in own[:_MOST_TIES]]
            if len(own) > _MOST_TIES:
                details.append(f"and {len(own) - _MOST_TIES} weaker")
            lines.append(format_block(block, names))
            lines += [f"  {text}" for text in details or ["subsets gave contradictory orders"]]
    return lines


def summarise(
    title: str,
    names: Sequence[str],
    blocks: list[list[int]],
    weights: np.ndarray,
    ties: list[PlainTie],
    notes: list[str],
    warnings: list[str],
) -> str:
    """Return the summary; ``weights`` holds the [to, from] edges between blocks."""
    order = flatten(blocks)
    sections = {
        "Blocks, causes first": [
            f"{position}: {format_block(block, names)}" for position, block in enumerate(blocks)
        ],
        "Edges between blocks": [
            f"{names[source]} -> {names[target]}: {weights[target, source]:.3g}"
            for source, target in np.take(order, np.argwhere(weights[np.ix_(order, order)].T))
        ],
        "Evidence that ties each block": _evidence(blocks, ties, names),
        "Notes": notes,
        "Warnings": warnings,
    }
    texts = ["\n  ".join([heading, *lines]) for heading, lines in sections.items() if lines]
    return "\n\n".join([title, *texts])
