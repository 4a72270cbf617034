"""Tells a mistyped row from an honest draw of heavy-tailed noise.

The search shrinks every extreme row. Here each of those is compared with the tail of the other
rows' innovations, which are the residuals of each variable on all the earlier ones. A row that
lies far from a line because it follows a curve is no outlier.
"""

import math
from itertools import accumulate

import numpy as np

from .._numeric.graphs import flatten
from .._numeric.small_arrays import solve, with_ridge
from .._numeric.splines import choose_knots, spline_terms
from .innovations import regress_along
from .search_rows import Shrunk

# The share of the rows to which a tail is fitted.
_TAIL_SHARE = 0.05
# The probability that a table of honest rows has one that is called an outlier.
_ALPHA = 0.005
# A curve counts if it explains this share of an innovation's variance, and this chi-square.
_MIN_SHARE = 0.05
_CLEAR_CHI_SQUARE = 25
# It is fitted to at most so many rows.
_MAX_ROWS = 20_000


def _tail_neg_log_p(usual: np.ndarray, extreme: np.ndarray) -> np.ndarray:
    """Return -log P(size >= extreme), under a Pareto tail fitted to each variable's usual sizes.

    Let u be the (k + 1)-th largest of the n usual sizes, and S the sum of log(size / u) over the k
    largest, as in Hill's (1975) estimator. Averaged over the unknown tail index,

        P(size >= x) = (k / n) * (1 + log(x / u) / S) ** -k.

    Parameters
    ----------
    usual : ndarray of shape (n_variables, n_rows)
    extreme : ndarray of shape (n_variables, n_extreme)
        Absolute values, in standard deviations. Any under 1 counts as 1.

    Returns
    -------
    ndarray of shape (n_variables, n_extreme)
        0 where a size is not in the tail.
    """
    n_rows = usual.shape[1]
    n_tail = min(max(10, round(_TAIL_SHARE * n_rows)), n_rows - 1)
    largest = np.partition(usual, -n_tail - 1)[:, -n_tail - 1 :]
    log_largest = np.log(np.maximum(largest, 1.0))
    log_threshold = log_largest[:, :1]
    # The floor keeps bounded noise from making every slightly larger value an outlier.
    log_sum = np.maximum((log_largest - log_threshold).sum(axis=1, keepdims=True), 0.1 * n_tail)
    excess = np.maximum(np.log(np.maximum(extreme, 1.0)) - log_threshold, 0)
    neg_log_p = math.log(n_rows / n_tail) + n_tail * np.log1p(excess / log_sum)
    return np.where(excess > 0, neg_log_p, 0)


def find_outliers(shrunk: Shrunk, blocks: list[list[int]]) -> np.ndarray:
    """Return those of the ``shrunk`` rows that neither a tail of the noise nor a curve explains."""
    order = flatten(blocks)
    whitening = regress_along(shrunk.sample, order).whitening[order]
    innovations = shrunk.sample.combine(whitening)
    extreme = whitening @ shrunk.originals
    is_outlier = _is_beyond_tails(innovations, extreme, blocks)
    if is_outlier.any():  # most tables have none, and are spared the curves
        # Far out the spline is a line, where the true curve may go on bending. So a row that
        # departs to the same side is measured by how many times as far it lies.
        bends = _bends(shrunk, order, innovations)
        units = np.maximum(bends * np.sign(extreme), 1)
        is_outlier &= _is_beyond_tails(innovations, extreme / units, blocks)
    return shrunk.rows[is_outlier]


def _bends(shrunk: Shrunk, order: list[int], innovations: np.ndarray) -> np.ndarray:
    """Return the innovations that curves predict in the extreme rows, shape (p, n_extreme).

    Each of the ``innovations``, shape (p, n_rows) and in ``order``, gets the spline of the one
    earlier variable that fits it best in the other rows, or 0 if none fits clearly.
    """
    usual = np.delete(np.arange(shrunk.sample.n_rows), shrunk.rows)
    usual = usual[:: len(usual) // _MAX_ROWS + 1]
    outcomes = innovations.take(usual, 1).astype(float)
    bends = np.zeros((len(order), len(shrunk.rows)))
    best = np.full(len(order), max(_MIN_SHARE, _CLEAR_CHI_SQUARE / len(usual)))
    for position, variable in enumerate(order[:-1]):
        values = shrunk.sample.values[variable].take(usual).astype(float)
        knots = choose_knots(values)
        if len(knots) <= 2:
            continue
        all_terms = spline_terms(np.concatenate([values, shrunk.originals[variable]]), knots)
        all_terms -= all_terms[:, : len(usual)].sum(axis=1, keepdims=True) / len(usual)
        terms = all_terms[:, : len(usual)]
        products = terms @ outcomes.T
        coef = solve(with_ridge(terms @ terms.T), products)
        explained = (coef * products).sum(axis=0) / len(usual)  # an innovation has variance 1
        is_better = (explained > best) & (np.arange(len(order)) > position)
        best[is_better] = explained[is_better]
        bends[is_better] = coef.T[is_better] @ all_terms[:, len(usual) :]
    return bends


def _is_beyond_tails(
    innovations: np.ndarray, extreme: np.ndarray, blocks: list[list[int]]
) -> np.ndarray:
    """Return whether the tails of all the ``innovations`` fail to explain each ``extreme`` row.

    The shapes are (p, n_rows) and (p, n_extreme), with the variables in the order of ``blocks``.
    """
    neg_log_p = _tail_neg_log_p(np.abs(innovations), np.abs(extreme))

    # One large disturbance shows in one block, while a mistyped cell also upsets the residuals of
    # its children. So a row scores by its worst block, or by its worst two less a price for the
    # choice of the second.
    starts = [0, *accumulate(map(len, blocks[:-1]))]
    by_block = np.sort(np.maximum.reduceat(neg_log_p, starts), axis=0)
    price = math.log(len(innovations) * math.log(innovations.size / _ALPHA))
    scores = np.maximum(by_block[-1], by_block[-2:].sum(axis=0) - price)

    n_expected = innovations.size * np.exp(-scores)  # honest cells that would score as high
    # Once one row is clearly an outlier, the lesser suspects are worth naming too.
    return (n_expected < 1) & (n_expected.min() < _ALPHA)
