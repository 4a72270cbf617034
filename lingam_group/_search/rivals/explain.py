"""Puts the rival explanations to the ties of a strict search, the dullest first."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._input.copies import find_copies
from ..._numeric.graphs import flatten
from ..._numeric.serial import row_worth
from ..._order.between import reorder_between
from ..._order.sparse import MANY_VARIABLES
from .. import BlockOrder, Reason, Search, dropped_ties
from ..merge import Linkage, link
from . import rules
from .case import Case
from .reasons import reasons_for
from .retests import Retests
from .rows import is_slow, serial_correlation, shocks
from .rules import Misfit

_MOST_TURNS = 4
_BEYOND_A_FEW_ROWS = 20.0  # surprise


class Explained(NamedTuple):
    """The blocks that are left, and what later stages should allow for."""

    order: BlockOrder
    case: Case
    misfit: Misfit | None  # None where a number was given for delta, so that it was not judged

    @property
    def has_misfit(self) -> bool:
        """Whether misfit was found all over the table."""
        return self.misfit in (Misfit.MILD, Misfit.SEVERE)


class _Verdict(NamedTuple):
    linkage: Linkage
    kept: np.ndarray  # [earlier, later]
    retests: Retests
    misfit: Misfit = Misfit.NONE

    def count_blocks(self) -> int:
        return len(self.linkage.blocks(self.kept))


def _either_way(pairs: np.ndarray) -> np.ndarray:
    return pairs | pairs.T


def _table_of(ties: np.ndarray, size: int) -> np.ndarray:
    table = np.zeros((size, size), bool)
    table[tuple(ties.T)] = True
    return table


def _worth_examining(linkage: Linkage) -> np.ndarray:
    """Return the tied edges, and no more other ties than there are variables."""
    others = np.argwhere(linkage.tied & ~linkage.edges)
    strongest = np.argsort(-linkage.dependence[tuple(others.T)])[: len(linkage.order) + 4]
    return np.vstack([np.argwhere(linkage.tied & linkage.edges), others[strongest]])


def _judge_alone(linkage: Linkage, retests: Retests) -> _Verdict:
    ties = _worth_examining(linkage)
    is_explained = rules.explained_alone(retests, ties, rest_fits=not linkage.has_few_edges)
    explained = _table_of(ties[is_explained], len(linkage.order))
    return _Verdict(linkage, linkage.tied & ~explained, retests)


def _judge_together(linkage: Linkage, retests: Retests, gauge: Linkage, case: Case) -> _Verdict:
    """Judge ties by their marks; ``gauge`` shows how well the table fits."""
    ties, size = _worth_examining(linkage), len(linkage.order)
    marks = rules.Marks(retests, linkage, ties)
    marked = _table_of(ties[marks.any], size)
    if rules.is_severe(gauge, retests, linkage.blocks(marked)):
        return _Verdict(linkage, marked, retests, Misfit.SEVERE)
    if gauge.fits_poorly:
        verdict = _Verdict(
            linkage, _table_of(ties[marks.despite_mild_misfit()], size), retests, Misfit.MILD
        )
    else:
        verdict = _judge_alone(linkage, retests)
    # Steps always leave some dependence, so such a tie needs a mark however well the rest fits.
    is_discrete = case.levels.is_discrete
    return verdict._replace(kept=np.where(is_discrete[:, None] | is_discrete, marked, verdict.kept))


def _turning_edges(
    case: Case, judge_order: Callable[[Linkage, Retests], _Verdict], start: list[int]
) -> _Verdict:
    """Judge the tolerant order, turning each tied pair that a repair explains the other way round.

    The likelihood counts only part of what a repair gains, so it can have an edge backwards.
    """
    best = latest = judge_order(*case.search_tolerantly(start))
    for _ in range(_MOST_TURNS if len(start) <= MANY_VARIABLES else 0):
        blocks = latest.linkage.blocks(latest.kept)
        pairs = np.array([block[::-1] for block in blocks if len(block) == 2], int).reshape(-1, 2)
        turned = flatten([block[::-1] if len(block) == 2 else block for block in blocks])
        pairs = pairs[rules.explained_alone(case.retests(turned), pairs)]
        if not len(pairs) or (bound := case.keeping(pairs)) is None:
            break
        case, latest = bound, judge_order(*bound.search_tolerantly(turned))
        best = max(latest, best, key=_Verdict.count_blocks)
    return best


def _judge(case: Case, base: Linkage, is_coarse: bool) -> _Verdict:
    if is_coarse:
        tolerant, retests = case.search_tolerantly(base.order)
        return _judge_together(tolerant, retests, tolerant, case)
    if not (base.fits_poorly or base.has_few_edges):
        return _judge_alone(base, case.retests(base.order))

    judge_order = (
        partial(_judge_together, gauge=base, case=case) if base.fits_poorly else _judge_alone
    )
    verdict = _turning_edges(case, judge_order, base.order)
    is_explained = (verdict.kept != verdict.linkage.tied).any() or base.fits_poorly
    if is_explained and verdict.count_blocks() > len(base.blocks(base.tied)):
        return verdict
    return _judge_alone(base, case.retests(base.order))._replace(misfit=verdict.misfit)


def _allow_for_rows(case: Case, linkage: Linkage, reasons: np.ndarray) -> tuple[Case, Linkage]:
    """Search again if rows repeat or follow one another, noting the ties that go."""
    copies = find_copies(case.sample)
    if len(copies):
        case = case.with_values(np.delete(case.sample.values, copies, axis=1))
        case = replace(case, n_copies=len(copies))
        linkage = case.search(linkage.order)
        reasons[~_either_way(linkage.tied)] = Reason.REPEATED_ROWS
    correlation = serial_correlation(case.sample, linkage.order)
    if correlation:
        case = replace(case, row_worth=row_worth(correlation))
        has_steps = case.levels.is_discrete.any()
        values = None if has_steps else shocks(case.sample, linkage.order, correlation)
        if values is not None:
            case = case.with_values(values)
            correlation = serial_correlation(case.sample, linkage.order)
        case = replace(case, autocorrelation=max(correlation, 1e-3))
        linkage = case.search(linkage.order)
        reasons[(reasons < 0) & ~_either_way(linkage.tied)] = Reason.SERIAL_ROWS
    return case, linkage


def _explain(case: Case, strict: Linkage) -> Explained:
    """Return the blocks once each tie of ``strict`` that misfit explains is dropped."""
    levels, size = case.levels, len(strict.order)
    # The entropy puts a yes or no column first whatever it is, and the test may not object.
    has_binary_edge = _either_way(strict.edges)[levels.is_binary].any()
    keener = strict.keener()
    if not (strict.tied.any() or keener.tied.any() or has_binary_edge or is_slow(case.sample)):
        return Explained(strict.keeping(strict.tied), case, Misfit.NONE)

    if levels.is_discrete.any() and case.has_clumped_noise(strict):
        # The linear model fits, steps and all. Its tests rest on a few rows, so ask more of them.
        kept = strict.tied & (strict.surprise > _BEYOND_A_FEW_ROWS)
        table = dropped_ties(
            strict.tied & ~kept, strict.surprise, strict.dependence, Reason.DISCRETE
        )
        return Explained(strict.keeping(kept)._replace(dropped=table), case, Misfit.NONE)

    reasons = np.full((size, size), -1, np.int8)
    case, base = _allow_for_rows(case, keener, reasons)
    linkage, kept, misfit = base, base.tied, Misfit.NONE
    is_coarse = has_binary_edge or _either_way(base.tied)[levels.is_discrete].any()
    if is_coarse or base.tied.any():
        linkage, kept, retests, misfit = _judge(case.for_judging(), base, is_coarse)
        has_steps = levels.is_discrete[:, None] | levels.is_discrete
        reasons[(reasons < 0) & has_steps] = Reason.DISCRETE
        pairs = np.argwhere(strict.tied & ~_either_way(kept) & (reasons < 0))
        if linkage is base and (kept == base.tied).all():  # no repair had a part in it
            pairs = pairs[:0]
        if len(pairs):
            is_turned = np.diff(np.argsort(linkage.order)[pairs], axis=1) < 0
            strength = strict.dependence[tuple(pairs.T)]
            in_order = np.where(is_turned, pairs[:, ::-1], pairs)
            reasons[tuple(pairs.T)] = reasons_for(retests, in_order, strength)
    dropped = strict.tied & ~_either_way(kept)
    reasons[reasons < 0] = Reason.SLIGHT
    table = dropped_ties(dropped, strict.surprise, strict.dependence, reasons[dropped])
    return Explained(linkage.keeping(kept)._replace(dropped=table), case, misfit)


def _reordered(found: Explained) -> Explained:
    """Let whole blocks change places, where the plain likelihood can be trusted."""
    case = found.case
    if found.has_misfit or case.serial or case.levels.is_discrete.any():
        return found
    blocks = reorder_between(case.sample, found.order.blocks, case.precedes)
    return found._replace(order=found.order._replace(blocks=blocks))


def judge(search: Search, case: Case, delta: float | None) -> Explained:
    """Return the result of any search at ``delta``, or with None once rivals have been heard."""
    if delta is not None:
        return Explained(search.at(delta), case, None)
    if isinstance(search, Linkage):
        return _reordered(_explain(case, search))
    # The other searches refuse cuts, not pairs; their answer stands unless a pair is explained.
    found = search.at(0.0)
    explained = _explain(case, link(case.sample, flatten(found.blocks), case.alpha))
    return explained if len(explained.order.dropped) else explained._replace(order=found)
