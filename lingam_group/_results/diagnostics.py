"""Signs that a result should not be trusted."""

import math

import numpy as np
import pandas as pd

from .._input.copies import find_copies
from .._input.extremes import Tempered
from .._input.levels import count_distinct
from .._input.prior import Prior
from .._input.rows import Rows
from .._input.table import Table, listing, quoted, row_labels
from .._inside.resolve import Resolution
from .._numeric.gaussianity import looks_gaussian
from .._numeric.graphs import block_labels, by_variable, flatten
from .._order.innovations import Regressions, regress_along
from .._search import BlockOrder

_FEW_VALUES = 9
_MANY_REPEATS = 0.05
_CODES = 10.0 ** np.arange(2, 9) - 1
_ENOUGH_ROWS = 100_000  # to see that a residual is not Gaussian
_FEW_ROWS = 150
_TAIL_SHARE = 0.05
_WILD_LEVEL = 0.005  # the chance that honest power-law tails give some row a score this high


class GroupLiNGAMWarning(UserWarning):
    """The data or the result give a reason to doubt the answer.

    Every warning that this package raises has this class, so one filter covers them all.
    """


def _coarse_columns(names: list[str], rows: Rows, edges: np.ndarray, is_weighed: bool) -> list[str]:
    counts = rows.levels.counts
    is_coarse = (counts > 0) & (counts <= _FEW_VALUES)
    if is_weighed:
        # Steps are allowed for, which orders a yes or no column against a continuous one.
        is_related = (edges | edges.T)[:, is_coarse].any(axis=1)
        is_coarse &= (counts > 2) | is_related
    listed = listing(f"'{names[i]}' ({counts[i]})" for i in np.argsort(rows.columns) if is_coarse[i])
    if not listed:
        return []
    consequence = (
        "Such a column cannot be a linear effect plus independent noise, so it tends to be put "
        "first or into a block. Leave delta and measure at their defaults, which allow for that"
        if not is_weighed
        else "The search allows for the steps, but they hide much of what shows a direction, most "
        "of all between two such columns. Check the order with bootstrap()"
    )
    return [
        f"Some columns have very few distinct values: {listed}. {consequence}, or supply what you "
        "know as prior_knowledge."
    ]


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


def _wild_rows(
    tempered: Tempered, weights: np.ndarray, innovations: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Return the extreme rows that the tails of the disturbances cannot explain."""
    if not len(tempered.rows):
        return tempered.rows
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


def _gaussian_pairs(
    regressions: Regressions, innovations: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Return the positions of related variables whose direction the data cannot tell."""
    is_doubtful = looks_gaussian(innovations) & (np.bincount(labels)[labels] == 1)
    return np.argwhere(regressions.edges & np.outer(is_doubtful, is_doubtful))


def diagnose(
    table: Table,
    rows: Rows,
    found: BlockOrder,
    prior: Prior,
    inside: list[Resolution] | None,
    is_weighed: bool,
) -> list[str]:
    """Return a message for each reason to doubt the blocks that were ``found``."""
    blocks, tempered, names = found.blocks, rows.tempered, [table.names[i] for i in rows.columns]
    order = flatten(blocks)
    labels = block_labels(blocks)[order]
    regressions = regress_along(tempered.sample, order)
    step = 1 if len(tempered.rows) else tempered.sample.n_rows // _ENOUGH_ROWS + 1
    innovations = regressions.weights @ tempered.sample.values[:, ::step]

    edges = by_variable(regressions.edges, order)
    messages = _coarse_columns(names, rows, edges, is_weighed) + _repeated_rows(table, rows)

    messages += _missing_value_codes(table)
    messages += _few_independent_rows(rows)
    wild = _wild_rows(tempered, regressions.weights, innovations, labels)
    if len(wild):
        messages.append(
            f"Wild rows, counted from 0: {row_labels(table, np.sort(wild))}. These outliers lie far from "
            "the pattern of the rest and may be mistyped. The 'moments' search limits their "
            "influence, but the coefficients use them in full. Correct or drop them."
        )
    pairs = [
        f"({quoted(names, pair)})"
        for pair in np.take(order, _gaussian_pairs(regressions, innovations, labels))
        if prior.allowed[tuple(pair)] and not prior.paths[tuple(pair)]
    ]
    if pairs:
        messages.append(
            f"The residuals of these related pairs both look Gaussian: {listing(pairs)}. Only "
            "non-Gaussian noise reveals a direction, so theirs may be arbitrary. Add rows, or "
            "supply the direction as prior_knowledge."
        )
    if len(blocks) == 1 and len(order) > 1 and (not inside or inside[0].kind == "unresolved"):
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
