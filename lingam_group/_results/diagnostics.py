"""Signs that a result should not be trusted."""

import math

import numpy as np

from .._input.extremes import Tempered
from .._input.table import Table, listing, quoted
from .._numeric.graphs import block_labels, flatten
from .._order.innovations import Regressions, regress_along

_FEW_VALUES = 9
_MANY_REPEATS = 0.05
_GAUSSIAN_BELOW = 9.21  # chi-square with 2 degrees, exceeded by 1% of Gaussian samples
_TAIL_SHARE = 0.05
_WILD_LEVEL = 0.005  # the chance that honest power-law tails give some row a score this high


class GroupLiNGAMWarning(UserWarning):
    """The data or the result give a reason to doubt the answer.

    Every warning that this package raises has this class, so one filter covers them all.
    """


def _count_distinct(values: np.ndarray) -> np.ndarray:
    return 1 + (np.diff(np.sort(values)) != 0).sum(axis=-1)


def _coarse_data(table: Table) -> list[str]:
    n_rows = table.values.shape[1]
    few = min(_FEW_VALUES, n_rows // 3)
    suspects = np.flatnonzero(_count_distinct(table.values[:, : 2 * _FEW_VALUES]) <= few)
    n_distinct = zip(suspects, _count_distinct(table.values[suspects]), strict=True)
    counts = listing(f"'{table.names[i]}' ({count})" for i, count in n_distinct if count <= few)
    messages = []
    if counts:
        messages.append(
            f"Some columns have very few distinct values: {counts}. Such a column cannot be a "
            "linear effect plus independent noise, so it tends to be put first or into a block. "
            "Drop it, or declare it exogenous with prior_knowledge."
        )
    if all(_count_distinct(column) < (1 - _MANY_REPEATS) * n_rows for column in table.values):
        n_repeats = n_rows - np.unique(table.values, axis=1).shape[1]
        if n_repeats > _MANY_REPEATS * n_rows:
            messages.append(
                f"{n_repeats} of the {n_rows} rows are repeated copies of another row. Repeats "
                "look like dependence and make false blocks. Drop them if they are not separate "
                "observations; to resample, use bootstrap()."
            )
    return messages


def row_labels(table: Table, rows: np.ndarray) -> str:
    """Name rows by position, and by label too where the labels differ from that."""
    labels = rows if table.row_index is None else table.row_index[rows]
    return listing(
        row if str(label) == str(row) else f"{row} (index '{label}')"
        for row, label in zip(rows, labels, strict=True)
    )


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


def _looks_gaussian(innovations: np.ndarray) -> np.ndarray:
    """Test an odd and an even bounded feature against their Gaussian means."""
    bell = np.exp(-0.5 * np.minimum(innovations**2, 100))
    odd = (innovations * bell).mean(axis=1) ** 2 / (1 / math.sqrt(27) - 1 / 8)
    even = (bell.mean(axis=1) - math.sqrt(0.5)) ** 2 / (1 / math.sqrt(3) - 9 / 16)
    return innovations.shape[1] * (odd + even) < _GAUSSIAN_BELOW


def _gaussian_pairs(
    regressions: Regressions, innovations: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Return the positions of related variables whose direction the data cannot tell."""
    is_doubtful = _looks_gaussian(innovations) & (np.bincount(labels)[labels] == 1)
    return np.argwhere(regressions.edges & np.outer(is_doubtful, is_doubtful))


def diagnose(
    table: Table, tempered: Tempered, blocks: list[list[int]], precedes: np.ndarray | None
) -> list[str]:
    """Return a message for each reason to doubt ``blocks``."""
    messages = _coarse_data(table)
    order = flatten(blocks)
    labels = block_labels(blocks)[order]
    regressions = regress_along(tempered.sample, order)
    innovations = regressions.weights @ tempered.sample.values

    wild = _wild_rows(tempered, regressions.weights, innovations, labels)
    if len(wild):
        messages.append(
            f"Wild rows, counted from 0: {row_labels(table, wild)}. These outliers lie far from "
            "the pattern of the rest and may be mistyped. The 'moments' search limits their "
            "influence, but the coefficients use them in full. Correct or drop them."
        )
    pairs = [
        f"({quoted(table.names, pair)})"
        for pair in np.take(order, _gaussian_pairs(regressions, innovations, labels))
        if precedes is None or not precedes[tuple(pair)]
    ]
    if pairs:
        messages.append(
            f"The residuals of these related pairs both look Gaussian: {listing(pairs)}. Only "
            "non-Gaussian noise reveals a direction, so theirs may be arbitrary. Add rows, or "
            "supply the direction as prior_knowledge."
        )
    if len(blocks) == 1 and len(order) > 1:
        messages.append(
            "All variables are in one block: no split passed the independence test, so no order "
            "was found. Hidden causes or feedback may tie them all, or the relations may be not "
            "quite linear, which many rows will always show. Set delta to tolerate some "
            "dependence; block_path(X) lists the result for every delta."
        )
    return messages
