"""Rows too extreme for the tails of the fitted disturbances."""

import math
from itertools import accumulate

import numpy as np

from .._numeric.graphs import flatten
from .._order.regressions import regress_along
from .._rows.extremes import Shrunk

_TAIL_SHARE = 0.05
_WILD_LEVEL = 0.005  # the chance that honest power-law tails give some row a score this high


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


def find_wild_rows(shrunk: Shrunk, blocks: list[list[int]]) -> np.ndarray:
    """Return the extreme rows that the tails of the disturbances cannot explain."""
    if not len(shrunk.rows):
        return shrunk.rows
    order = flatten(blocks)
    weights = regress_along(shrunk.sample, order).weights[order]
    innovations = shrunk.sample.combine(weights)
    surprise = _tail_surprise(np.abs(innovations), np.abs(weights @ shrunk.originals))
    # One disturbance reaches one block; a mistyped cell also upsets its children's residuals.
    starts = [0, *accumulate(map(len, blocks[:-1]))]
    by_block = np.sort(np.maximum.reduceat(surprise, starts), axis=0)
    cost_of_second = math.log(len(order) * math.log(innovations.size / _WILD_LEVEL))
    scores = np.maximum(by_block[-1], by_block[-2:].sum(axis=0) - cost_of_second)
    n_expected = innovations.size * np.exp(-scores)  # honest rows that would score as high
    # Once one row is clearly wild, the suspects are worth naming too.
    return shrunk.rows[(n_expected < 1) & (n_expected.min() < _WILD_LEVEL)]
