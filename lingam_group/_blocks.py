"""From prepared rows to blocks: order, test and split, weigh, orient.

Variables are numbered as the rows have them.
"""

from typing import NamedTuple

import numpy as np

from ._measures.choice import make_measure
from ._numeric.graphs import flatten, ordered_components
from ._order.directions import direction_odds
from ._order.orient import orient
from ._order.sparse import MANY_VARIABLES
from ._order.tolerant import tolerant_order
from ._order.unmixed import has_faint_edges, worth_once_unmixed
from ._rows.prepare import Rows
from ._search import DROPPED_TIE, BlockOrder, Search
from ._search.clean import MOST_LEFT, cleaner_orders
from ._search.merge import Linkage, link, share_of_clean_cuts
from ._search.recursion import Splitter
from ._settings import Settings
from ._ties.listing import with_listing
from ._ties.weigh import Weighed, are_alike, join_alike, weigh_ties, with_cues

_FAINT = 0.05  # a correlation; summed over many unrelated columns, such pairs would move a block
_FIRM_ODDS = 2.0  # log odds from which no flawed column may turn an edge of the clean part


class Examined(NamedTuple):
    """Some columns, ordered, tested and weighed."""

    rows: Rows  # with the cells at a floor or a ceiling redrawn, if that fitted better
    strict: Linkage  # the search as if the model held exactly
    weighed: Weighed


def search(rows: Rows, settings: Settings, seed: int, precedes: np.ndarray | None) -> Search:
    """Order, test and split, as if the model held exactly."""
    measure = make_measure(settings.measure, settings.n_neighbors, rows.sample.n_rows, seed)
    splitter = Splitter(rows.sample, measure, settings.n_jobs, settings.verbose)
    return settings.plan.start(splitter, settings.alpha, seed, rows.row_correlation, precedes)


def _linked(found: Search, rows: Rows, alpha: float, delta: float = 0.0) -> Linkage:
    """Return the default test of each pair, which the searches that test cuts have not run."""
    if isinstance(found, Linkage) and found.shapes is not None:
        return found
    return link(rows.sample, flatten(found.at(delta).blocks), alpha, rows.row_correlation)


def examine(
    rows: Rows,
    settings: Settings,
    seed: int,
    precedes: np.ndarray | None,
    order: list[int] | None = None,
) -> Examined:
    """Search unless given an ``order``, allow for any misfit, and weigh the ties that are left."""
    alpha, levels = settings.alpha, rows.levels
    if order is None:
        linkage = strict = _linked(search(rows, settings, seed, precedes), rows, alpha)
    else:
        linkage = strict = link(rows.sample, order, alpha, rows.row_correlation)
    # Among many variables a second order and its tests would double the time, for little gain.
    may_retry = rows.sample.n_variables <= MANY_VARIABLES and strict.tied.any()
    if may_retry and not rows.sample.is_wide and rows.bounds.any():
        redrawn = rows.unbounded()
        other = _linked(search(redrawn, settings, seed, precedes), redrawn, alpha)
        if other.misfit.dependence.sum() < strict.misfit.dependence.sum():  # else they are true
            rows, linkage = redrawn, other
    # Ties that leave most edges outside their blocks are no sign of misfit, however many they are.
    may_retry = may_retry and linkage.misfit.is_widespread
    may_retry = may_retry and share_of_clean_cuts(linkage.edges, linkage.tied) <= 0.5
    has_steps = (linkage.edges | linkage.edges.T)[levels.is_discrete].any()
    if may_retry or has_steps:
        order = linkage.order
        # Where every column has steps and the model holds anyway, they are exact sums of steps.
        if linkage.misfit.is_clear or not levels.is_discrete.all():
            order = tolerant_order(rows.some, order, levels, precedes, settings.verbose)
        if has_steps or order != linkage.order:
            linkage = link(rows.sample, order, alpha, rows.row_correlation, levels)
    return Examined(rows, strict, weigh_ties(rows, linkage, alpha))


def find_clean_part(
    rows: Rows, whole: Weighed, settings: Settings, seed: int, precedes: np.ndarray | None
) -> tuple[list[int], Examined] | None:
    """Return most of the variables, and their own examination, if the model holds for them."""
    linkage, worst = whole.linkage, whole.misfit.z
    blame = linkage.dependence * linkage.edges * (1 - whole.by_test)
    for order in cleaner_orders(
        rows.sample, linkage.order, blame, whole.is_flawed, settings.alpha, precedes
    ):
        part = sorted(order)
        bound = None if precedes is None else precedes[np.ix_(part, part)]
        found = examine(rows.among(part), settings, seed, bound, list(map(part.index, order)))
        misfit = found.weighed.misfit
        if misfit.z > MOST_LEFT * worst:  # so a part would pass only by chance
            break
        if not found.weighed.has_flaws and found.weighed.linkage.edges.any():
            return part, found._replace(weighed=with_cues(found.rows, found.weighed))
        worst = misfit.z
    return None


def _with_clean_part(
    rows: Rows, whole: Weighed, part: list[int], examined: Examined
) -> tuple[Weighed, np.ndarray, np.ndarray]:
    """Let the part's own findings replace the whole's; return the ties, its arcs and the odds.

    In a table that is foreign to the model, a part may pass only because the test is weak there.
    So far as that may be, the whole table's likeness and odds stay.
    """
    own, inside, foreign = examined.weighed, np.ix_(part, part), whole.misfit.foreign
    doubt = foreign * (1 - own.power.mean())
    arcs, by_test, by_cues = np.zeros_like(whole.arcs), whole.by_test.copy(), whole.by_cues.copy()
    arcs[inside], by_test[inside] = own.arcs, own.by_test
    by_cues[inside] = np.maximum(own.by_cues, by_cues[inside] * (1 - foreign + doubt))
    odds = direction_odds(rows, whole.linkage.order, whole.misfit)
    own_odds = direction_odds(examined.rows, own.linkage.order, own.misfit)
    odds[inside] = doubt * odds[inside] + (1 - doubt) * own_odds
    return whole._replace(by_test=by_test, by_cues=by_cues), arcs, odds


def find_blocks(
    rows: Rows,
    settings: Settings,
    seed: int,
    known: np.ndarray,
    is_listed: bool,
    precedes: np.ndarray | None,
) -> BlockOrder:
    """Return the blocks, keeping the [earlier, later] pairs ``precedes``.

    Likeness alone joins no pair whose order is ``known``. The ties that were set aside, and the
    flaws behind them, are named only if ``is_listed``.
    """
    searched, strict, weighed = examine(rows, settings, seed, precedes)
    weighed = with_cues(searched, weighed)
    order, misfit, arcs, odds = weighed.linkage.order, weighed.misfit, weighed.arcs, None

    clean = find_clean_part(rows, weighed, settings, seed, precedes) if weighed.has_flaws else None
    if clean:  # the model orders that part, and the score only places the rest
        weighed, arcs, odds = _with_clean_part(searched, weighed, *clean)
        is_firm = arcs & ~arcs.T & (odds > _FIRM_ODDS)
        precedes = is_firm if precedes is None else precedes | (is_firm & ~precedes.T)

    tested, probability = ordered_components(arcs, order), weighed.probability
    blocks = join_alike(tested, np.where(known | known.T, weighed.by_test, probability))
    if clean or misfit.share > 0.5 or len(blocks) < len(tested):
        odds = direction_odds(searched, order, misfit) if odds is None else odds
        worth = odds * np.maximum(np.abs(rows.sample.correlation) - _FAINT * misfit.foreign, 0)
        blocks = orient(blocks, worth, precedes)
    elif has_faint_edges(searched.sample, len(blocks)):
        blocks = orient(blocks, worth_once_unmixed(searched.sample, blocks, arcs), precedes)

    is_alike = are_alike(blocks, weighed.by_cues)
    dropped, flaws = np.empty(0, DROPPED_TIE), np.full(len(order), -1)
    found = BlockOrder(
        blocks, [], dropped, misfit, flaws, probability, is_alike, weighed.is_item, odds
    )
    if not is_listed:
        return found
    if (
        rows.row_correlation.is_present or rows.n_copies
    ):  # what delta=0, which ignores both, would tie
        strict = link(rows.shrunk.sample, strict.order, settings.alpha)
    return with_listing(found, searched, strict, weighed, clean[0] if clean else None)


def find_blocks_within(
    rows: Rows, settings: Settings, seed: int, precedes: np.ndarray | None
) -> BlockOrder:
    """Return the blocks at a given ``delta``. The ties are weighed only so as to rate the rest."""
    assert settings.tolerance is not None
    searched = search(rows, settings, seed, precedes)
    found = searched.at(settings.tolerance)
    linkage = _linked(searched, rows, settings.alpha, settings.tolerance)
    weighed = with_cues(rows, weigh_ties(rows, linkage, settings.alpha))
    return found._replace(misfit=weighed.misfit, tie_probability=weighed.probability)
