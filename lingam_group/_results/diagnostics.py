"""Signs that a result should not be trusted."""

import math
import warnings
from collections.abc import Iterable
from itertools import accumulate

import numpy as np
import pandas as pd

from .._input.complete import Completed
from .._input.copies import find_copies
from .._input.extremes import Tempered
from .._input.rows import Rows
from .._input.table import Table, row_labels
from .._inside.resolve import Resolution
from .._numeric.graphs import flatten
from .._order.innovations import regress_along
from .._search import BlockOrder
from . import odd_cells, odd_columns

_MANY_REPEATS = 0.05
_ROWS_TO_RANK = 20_000
_FEW_ROWS = 150
_TAIL_SHARE = 0.05
_WILD_LEVEL = 0.005  # the chance that honest power-law tails give some row a score this high


class GroupLiNGAMWarning(UserWarning):
    """The data or the result give a reason to doubt the answer.

    Every warning that this package raises has this class, so one filter covers them all.
    """


def warn_of(messages: Iterable[str | None]) -> None:
    """Raise each message that there is, at the line that called the public method."""
    for message in filter(None, messages):
        warnings.warn(message, GroupLiNGAMWarning, stacklevel=3)


def _repeated_rows(table: Table, rows: Rows, ranked: np.ndarray) -> list[str]:
    n_rows = table.values.shape[1]
    n_repeats, n_steps = rows.n_copies, (ranked[:, 1:] > ranked[:, :-1]).sum(axis=1).max()
    if n_repeats:
        consequence = "The search counted each once, but weights and their errors use them all"
    elif n_steps / max(ranked.shape[1] - 1, 1) < 1 - _MANY_REPEATS * ranked.shape[1] / n_rows:
        n_repeats = len(find_copies(rows.tempered.sample, rows.levels))
        consequence = "Repeats look like dependence, and can make false blocks"
    if n_repeats <= _MANY_REPEATS * n_rows:
        return []
    n_exact = n_rows - len(pd.DataFrame(table.values.T).drop_duplicates())
    if n_exact > 0.8 * n_repeats:  # the rest lie close by chance
        n_repeats = n_exact
    return [
        f"{n_repeats} of the {n_rows} rows are repeated copies, or near-copies, of another row. "
        f"{consequence}. Drop them if they are not separate observations; to resample, use "
        "bootstrap()."
    ]


def _few_independent_rows(rows: Rows) -> list[str]:
    n_rows = rows.tempered.sample.n_rows
    effective = n_rows * rows.memory.row_worth
    if effective > min(_FEW_ROWS, n_rows / 2):
        return []
    return [
        f"Neighbouring rows are so alike that the {n_rows} count as about {effective:.0f} "
        "independent ones, too few to trust an order or to find a block. If they come in groups, "
        "pass groups=; if they follow in time, take differences or use lingam.VARLiNGAM."
    ]


def _tail_surprise(usual: np.ndarray, extreme: np.ndarray) -> np.ndarray:
    """Return minus the log chance of each ``extreme`` size, under a power law fitted to ``usual``.

    Both are (variables, rows). Heavy tails thus set their own bar.
    """
    n_rows = usual.shape[1]
    count = min(max(10, round(_TAIL_SHARE * n_rows)), n_rows - 1)
    top = np.log(np.maximum(np.partition(usual, -count - 1)[:, -count - 1 :], 1.0))
    spread = np.maximum((top - top[:, :1]).sum(axis=1, keepdims=True), 0.1 * count)
    excess = np.maximum(np.log(np.maximum(extreme, 1.0)) - top[:, :1], 0)
    return np.where(excess > 0, math.log(n_rows / count) + count * np.log1p(excess / spread), 0)


def _wild_rows(tempered: Tempered, blocks: list[list[int]]) -> np.ndarray:
    """Return the extreme rows that the tails of the disturbances cannot explain."""
    if not len(tempered.rows):
        return tempered.rows
    order = flatten(blocks)
    weights = regress_along(tempered.sample, order).weights
    innovations = tempered.sample.combine(weights)
    surprise = _tail_surprise(np.abs(innovations), np.abs(weights @ tempered.originals))
    # One disturbance reaches one block; a mistyped cell also upsets its children's residuals.
    starts = [0, *accumulate(map(len, blocks[:-1]))]
    by_block = np.sort(np.maximum.reduceat(surprise, starts), axis=0)
    cost_of_second = math.log(len(order) * math.log(innovations.size / _WILD_LEVEL))
    scores = np.maximum(by_block[-1], by_block[-2:].sum(axis=0) - cost_of_second)
    n_expected = innovations.size * np.exp(-scores)  # honest rows that would score as high
    # Once one row is clearly wild, the suspects are worth naming too.
    return tempered.rows[(n_expected < 1) & (n_expected.min() < _WILD_LEVEL)]


def about_the_table(
    table: Table, completed: Completed, rows: Rows, is_exogenous: np.ndarray
) -> list[str]:
    """Return a message for each sign that the table is not what it should be."""
    step, is_binary = table.values.shape[1] // _ROWS_TO_RANK + 1, rows.levels.is_binary
    ranked = np.array(table.values[:, ::step], order="C")
    ranked.sort()
    return [
        *_repeated_rows(table, rows, ranked),
        *odd_cells.missing_value_codes(table, ranked),
        *odd_cells.filled_cells(table, ranked),
        *odd_columns.row_numbers(table, completed.sample),
        *odd_columns.dummies(table, is_binary[np.argsort(rows.columns)], is_exogenous),
        *odd_columns.near_combinations(table, completed.sample, ranked),
        *_few_independent_rows(rows),
    ]


def about_the_blocks(
    table: Table,
    rows: Rows,
    found: BlockOrder,
    inside: list[Resolution] | None,
    is_weighed: bool,
) -> list[str]:
    """Return a message for each reason to doubt the blocks that were ``found``."""
    blocks, messages = found.blocks, []
    wild = _wild_rows(rows.tempered, blocks)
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
