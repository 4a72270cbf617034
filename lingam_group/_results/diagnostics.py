"""Signs that a result should not be trusted."""

import math

import numpy as np
import pandas as pd

from .._input.copies import find_copies
from .._input.extremes import Tempered
from .._input.levels import count_distinct
from .._input.rows import Rows
from .._input.table import Table, listing, quoted, row_labels
from .._inside.resolve import Resolution
from .._numeric.graphs import block_labels, flatten
from .._order.innovations import regress_along
from .._search import BlockOrder

_MANY_REPEATS = 0.05
_CODES = 10.0 ** np.arange(2, 9) - 1
_FEW_ROWS = 150
_TAIL_SHARE = 0.05
_WILD_LEVEL = 0.005  # the chance that honest power-law tails give some row a score this high


class GroupLiNGAMWarning(UserWarning):
    """The data or the result give a reason to doubt the answer.

    Every warning that this package raises has this class, so one filter covers them all.
    """


def _repeated_rows(table: Table, rows: Rows) -> list[str]:
    n_rows = table.values.shape[1]
    n_repeats = rows.n_copies
    if n_repeats:
        consequence = "The search counted each once, but weights and their errors use them all"
    elif all(count_distinct(column) < (1 - _MANY_REPEATS) * n_rows for column in table.values):
        n_repeats = len(find_copies(rows.tempered.sample))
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


def _missing_value_codes(table: Table) -> list[str]:
    """Name values such as -999 that lie far outside the rest of their column."""
    cells = []
    for ends in (table.values.min(axis=1), table.values.max(axis=1)):
        for variable in np.flatnonzero((np.abs(ends)[:, None] == _CODES).any(axis=1)):
            is_code = table.values[variable] == ends[variable]
            rest = table.values[variable, ~is_code]
            if np.abs(rest - ends[variable]).min() > np.ptp(rest) > 0:
                rows = row_labels(table, np.flatnonzero(is_code)[:1])
                name = quoted(table.names, [variable])
                cells.append(f"{ends[variable]:.0f} in {name} ({is_code.sum()}, from row {rows})")
    if not cells:
        return []
    return [
        f"These look like codes for missing values, but were used as numbers: {listing(cells)}. "
        "Drop those rows or impute the values."
    ]


def _few_independent_rows(rows: Rows) -> list[str]:
    n_rows = rows.tempered.sample.n_rows
    effective = n_rows * rows.memory.row_worth
    if effective > min(_FEW_ROWS, n_rows / 2):
        return []
    return [
        f"Neighbouring rows are so alike that the {n_rows} count as about {effective:.0f} "
        "independent ones, too few to trust an order or to find a block. If they come in groups, "
        "centre each group; if they follow in time, take differences or use lingam.VARLiNGAM."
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
    labels, weights = block_labels(blocks)[order], regress_along(tempered.sample, order).weights
    innovations = tempered.sample.combine(weights)
    surprise = _tail_surprise(np.abs(innovations), np.abs(weights @ tempered.originals))
    # One disturbance reaches one block; a mistyped cell also upsets its children's residuals.
    by_block = np.sort(
        np.maximum.reduceat(surprise, np.flatnonzero(np.diff(labels, prepend=-1))), axis=0
    )
    cost_of_second = math.log(len(labels) * math.log(innovations.size / _WILD_LEVEL))
    scores = np.maximum(by_block[-1], by_block[-2:].sum(axis=0) - cost_of_second)
    n_expected = innovations.size * np.exp(-scores)  # honest rows that would score as high
    # Once one row is clearly wild, the suspects are worth naming too.
    return tempered.rows[(n_expected < 1) & (n_expected.min() < _WILD_LEVEL)]


def diagnose(
    table: Table,
    rows: Rows,
    found: BlockOrder,
    inside: list[Resolution] | None,
    is_weighed: bool,
) -> list[str]:
    """Return a message for each reason to doubt the blocks that were ``found``."""
    blocks = found.blocks
    messages = (
        _repeated_rows(table, rows) + _missing_value_codes(table) + _few_independent_rows(rows)
    )
    wild = _wild_rows(rows.tempered, blocks)
    if len(wild):
        messages.append(
            f"Wild rows, counted from 0: {row_labels(table, np.sort(wild))}. These outliers lie far from "
            "the pattern of the rest and may be mistyped. The 'moments' search limits their "
            "influence, but the coefficients use them in full. Correct or drop them."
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
