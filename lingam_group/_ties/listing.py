"""The ties that users see: those that stand, and those set aside with the misfit behind them."""

import numpy as np

from .._measures import Evidence
from .._numeric.graphs import same_block
from .._numeric.small import pairs_of
from .._rows.prepare import Rows
from .._search import BlockOrder, Reason, Tie, dropped_ties
from .._search.merge import Linkage
from .weigh import LIKELY, Weighed

_NEVER_SLIGHT = 0.04  # nats; a larger tie is put down to the misfit that it most resembles


def _name_misfits(
    rows: Rows, weighed: Weighed, clean: list[int] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `Reason` that best accounts for each pair, and for each variable that misfits.

    The pairs are a symmetric table. A variable that fits, as the ``clean`` ones do, has -1.
    """
    variables = np.arange(rows.sample.n_variables)
    is_bounded = np.zeros(len(variables), bool) | rows.was_bounded
    linkage, is_tied, is_discrete = weighed.linkage, weighed.suspects.tied, rows.levels.is_discrete
    assert linkage.shapes is not None
    dependence, shapes = linkage.dependence, linkage.shapes
    cases = {
        Reason.SERIAL_ROWS: ~is_tied & rows.row_correlation.is_present,
        Reason.REPEATED_ROWS: ~is_tied & bool(rows.n_copies),
        Reason.DISCRETE: is_discrete[:, None] | is_discrete,
        Reason.FLOOR_OR_CEILING: is_bounded[:, None] | is_bounded,
        Reason.SHARED_SCALE: shapes.beyond_scale < dependence / 2,
        Reason.SLIGHT: (weighed.unexplained > dependence / 2) & (dependence < _NEVER_SLIGHT),
        Reason.CURVE: shapes.is_shifted,
    }
    reasons = np.full(is_tied.shape, Reason.UNEVEN_NOISE.value)
    for reason, applies in reversed(cases.items()):  # so that the first one wins
        reasons[applies] = int(reason)
    reasons = np.where(linkage.is_pair, reasons, reasons.T)
    is_flawed, joined = weighed.is_flawed, dependence * linkage.edges
    if clean is not None:
        is_flawed = ~np.isin(variables, clean)
        reasons[np.ix_(clean, clean)] = Reason.FLAWED_COLUMN
        joined = joined + joined.T
    flaws = np.where(is_flawed, reasons[joined.argmax(axis=0), variables], -1)
    # A column that varies freely is not to blame for its partner's steps or bounds.
    flaws[(flaws == Reason.DISCRETE.value) & ~is_discrete] = Reason.UNEVEN_NOISE.value
    flaws[flaws == Reason.FLOOR_OR_CEILING.value] = -1
    return reasons, np.where(is_bounded, Reason.FLOOR_OR_CEILING.value, flaws)


def _list_ties(
    blocks: list[list[int]], strict: Linkage, weighed: Weighed, reasons: np.ndarray
) -> tuple[list[Tie], np.ndarray]:
    """Return the ties that stand, and records of the others.

    Those of the ``strict`` search are listed too, though a better order may have mended them.
    """
    linkage, chance = weighed.linkage, weighed.probability
    is_likely, surprise = chance > LIKELY, np.maximum(weighed.suspects.surprise, linkage.surprise)
    stands = is_likely & same_block(blocks)
    ties = [
        Tie([a], [b], Evidence(surprise[a, b], linkage.dependence[a, b]), chance[a, b])
        for a, b in pairs_of(stands & linkage.is_pair).tolist()
    ]
    from_strict = strict.tied & ~stands
    dropped = from_strict | (weighed.suspects.tied & ~(stands | strict.tied | strict.tied.T))
    records = dropped_ties(
        dropped,
        np.where(from_strict, strict.surprise, surprise),
        np.where(from_strict, strict.dependence, linkage.dependence),
        reasons[dropped],
    )
    # Beyond the strongest few hundred, failed pairs with no edge are not weighed.
    was_passed_over = (weighed.suspects.tied | weighed.suspects.tied.T) & (chance == 0)
    records["probability"] = np.where(was_passed_over, np.nan, chance)[dropped]
    return ties, records


def with_listing(
    found: BlockOrder, rows: Rows, strict: Linkage, weighed: Weighed, clean: list[int] | None
) -> BlockOrder:
    """Add the ties that stand, those set aside, and the variables that fit badly."""
    has_ties = strict.tied.any() or weighed.suspects.tied.any() or weighed.by_cues.max() > LIKELY
    if not (has_ties or weighed.has_flaws or np.any(rows.was_bounded)):
        return found
    reasons, flaws = _name_misfits(rows, weighed, clean)
    ties, dropped = _list_ties(found.blocks, strict, weighed, reasons)
    return found._replace(ties=ties, dropped=dropped, flaws=flaws)
