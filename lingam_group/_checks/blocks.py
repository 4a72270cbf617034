"""Reasons to doubt the blocks: wild rows, and one block of everything."""

import math
from itertools import accumulate

import numpy as np

from .._estimate.hidden import FAINTEST, WORST_FIT
from .._input.names import listing, quoted
from .._input.table import row_labels
from .._numeric.factor_model import one_factor_of
from .._numeric.graphs import flatten
from .._order.regressions import regress_along
from .._prepare.extremes import Shrunk
from .._structure.scores import scales_among
from . import Findings

_TAIL_SHARE = 0.05
_WORST_ACROSS = 0.1  # as `WORST_FIT`, with the other columns; real items have side loadings
_WILD_LEVEL = 0.005  # the chance that honest power-law tails give some row a score this high


def _tail_neg_log_p(usual: np.ndarray, extreme: np.ndarray) -> np.ndarray:
    """Return minus the log chance of each ``extreme`` size, under a power law fitted to ``usual``.

    Both are (variables, rows). Heavy tails thus set their own bar.
    """
    n_rows = usual.shape[1]
    count = min(max(10, round(_TAIL_SHARE * n_rows)), n_rows - 1)
    top = np.log(np.maximum(np.partition(usual, -count - 1)[:, -count - 1 :], 1.0))
    spread = np.maximum((top - top[:, :1]).sum(axis=1, keepdims=True), 0.1 * count)
    excess = np.maximum(np.log(np.maximum(extreme, 1.0)) - top[:, :1], 0)
    return np.where(excess > 0, math.log(n_rows / count) + count * np.log1p(excess / spread), 0)


def _find_wild_rows(shrunk: Shrunk, blocks: list[list[int]]) -> np.ndarray:
    """Return the extreme rows that the tails of the disturbances cannot explain."""
    order = flatten(blocks)
    weights = regress_along(shrunk.sample, order).weights[order]
    innovations = shrunk.sample.combine(weights)
    neg_log_p = _tail_neg_log_p(np.abs(innovations), np.abs(weights @ shrunk.originals))
    # One disturbance reaches one block; a mistyped cell also upsets its children's residuals.
    starts = [0, *accumulate(map(len, blocks[:-1]))]
    by_block = np.sort(np.maximum.reduceat(neg_log_p, starts), axis=0)
    cost_of_second = math.log(len(order) * math.log(innovations.size / _WILD_LEVEL))
    scores = np.maximum(by_block[-1], by_block[-2:].sum(axis=0) - cost_of_second)
    n_expected = innovations.size * np.exp(-scores)  # honest rows that would score as high
    # Once one row is clearly wild, the suspects are worth naming too.
    return shrunk.rows[(n_expected < 1) & (n_expected.min() < _WILD_LEVEL)]


def wild_rows(findings: Findings) -> list[str]:
    """Name those rows."""
    rows = findings.prepared.rows
    if not len(rows.shrunk.rows):
        return []
    back = rows.columns.argsort()
    wild = _find_wild_rows(rows.shrunk, [back[block].tolist() for block in findings.fit.blocks])
    if not len(wild):
        return []
    return [
        f"Wild rows, counted from 0: {row_labels(findings.table, np.sort(wild))}. These outliers "
        "lie far from the pattern of the rest and may be mistyped. The 'moments' search limits "
        "their influence, but the coefficients use them in full. Correct or drop them."
    ]


def one_block(findings: Findings) -> list[str]:
    """Say that no order was found."""
    blocks, inside = findings.fit.blocks, findings.inside
    if len(blocks) > 1 or len(blocks[0]) == 1 or (inside and inside[0].kind != "unresolved"):
        return []
    if scales_among(blocks, findings.structure.is_item) or findings.fit.declared_blocks:
        return []
    if findings.is_weighed:
        remedy = (
            "summary() says why it is unresolved"
            if inside
            else "within_block='resolved' looks inside"
        )
        cause = (
            "Ordinary misfit does not explain the ties, so a hidden cause or feedback may act "
            f"on them all. {remedy}"
        )
    else:
        cause = (
            "Hidden causes or feedback may tie them all, or the relations may be not quite linear, "
            "which many rows will always show. Set delta to tolerate some dependence"
        )
    return [
        f"All variables are in one block, so no order was found. {cause}; block_path(X) lists "
        "the result for every delta."
    ]


def ill_fitting_scales(findings: Findings) -> list[str]:
    """Name each declared scale that one hidden cause does not explain."""
    fit, sample, messages = findings.fit, findings.prepared.sample, []
    chance = 1 / (sample.n_rows * findings.study.centred.effective_share)
    for name, items in fit.named_scales.items():
        factor = one_factor_of(sample.correlation, items)
        faint = np.compress(np.abs(factor.loadings) < FAINTEST, items)
        if len(faint):
            flaw = f"it hardly acts on {quoted(fit.names, faint)}"
        elif factor.left_among > WORST_FIT**2 + chance:
            flaw = f"it leaves correlations of about {factor.left_among**0.5:.2f} among the items"
        elif factor.left_across > _WORST_ACROSS**2 + chance:
            flaw = (
                f"it leaves correlations of about {factor.left_across**0.5:.2f} between the items "
                "and other columns"
            )
        else:
            continue
        messages.append(
            f"The scale {listing([repr(name)])} does not fit one hidden cause: {flaw}. Drop an "
            "item or split the scale; a fit without blocks= shows which columns go together."
        )
    return messages
