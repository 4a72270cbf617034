"""The ties that users see: those that stand, and those set aside with the misfit behind them."""

import numpy as np

from .._numeric.graphs import same_block
from .pair_test import Evidence, Tie
from .search import Searched
from .structure import Structure
from .tested_order import Reason, TestedOrder, dropped_ties, run_tests_along
from .tie_tests import LIKELY, FailedTests
from .ties import Ties

_NEVER_SLIGHT = 0.04  # nats; a larger tie is put down to the misfit that it most resembles


def _reasons(searched: Searched, failed: FailedTests) -> np.ndarray:
    """Return the `Reason` that best accounts for each pair, as a symmetric table."""
    rows, tested, passes = searched.rows, searched.tested, ~failed.suspects.tied
    dependence, is_discrete = tested.tests.dependence, rows.discreteness.is_discrete
    is_slight = (failed.unrepaired > dependence / 2) & (dependence < _NEVER_SLIGHT)
    cases = {
        Reason.SERIAL_ROWS: passes & rows.row_correlation.is_present,
        Reason.REPEATED_ROWS: passes & bool(rows.n_copies),
        Reason.DISCRETE: is_discrete[:, None] | is_discrete,
        Reason.FLOOR_OR_CEILING: rows.was_bounded[:, None] | rows.was_bounded,
        Reason.SHARED_SCALE: tested.shapes.beyond_scale < dependence / 2,
        Reason.SLIGHT: is_slight,
        Reason.CURVE: tested.shapes.is_shifted,
    }
    reasons = np.select([*cases.values()], [*map(int, cases)], int(Reason.UNEVEN_NOISE))
    return np.where(tested.is_pair, reasons, reasons.T)


def _flaws(
    searched: Searched, failed: FailedTests, reasons: np.ndarray, clean: list[int] | None
) -> np.ndarray:
    """Return the reason of each flawed variable's worst edge, and -1 for the others."""
    rows, tested = searched.rows, searched.tested
    variables, is_flawed = np.arange(len(reasons)), failed.is_flawed
    misfits = tested.tests.dependence * tested.edges
    if clean is not None:
        is_flawed, misfits = ~np.isin(variables, clean), misfits + misfits.T
    flaws = np.where(is_flawed, reasons[variables, misfits.argmax(axis=1)], -1)
    # A column that varies freely is not to blame for its partner's steps or bounds.
    flaws[(flaws == Reason.DISCRETE.value) & ~rows.discreteness.is_discrete] = (
        Reason.UNEVEN_NOISE.value
    )
    flaws[flaws == Reason.FLOOR_OR_CEILING.value] = -1
    return np.where(rows.was_bounded, Reason.FLOOR_OR_CEILING.value, flaws)


def _as_at_delta_zero(searched: Searched) -> TestedOrder:
    """Return the strict search's tests, with no allowance for rows that repeat or follow others."""
    rows, strict = searched.rows, searched.strict
    if not (rows.row_correlation.autocorrelation or rows.n_copies):
        return strict
    return run_tests_along(rows.shrunk.sample, strict.order, strict.alpha)


def with_listing(
    structure: Structure, searched: Searched, ties: Ties, clean: list[int] | None
) -> Structure:
    """Add the ties that stand, those set aside, and the variables that fit badly.

    The strict search's ties are listed too, though a better order may have mended them.
    """
    strict, tested, failed = _as_at_delta_zero(searched), searched.tested, ties.failed
    chance, is_suspect = structure.tie_probability, failed.suspects.tied
    has_ties = strict.tied.any() or is_suspect.any() or chance.max() > LIKELY
    if not (has_ties or failed.has_flaws or searched.rows.was_bounded.any()):
        return structure

    reasons = _reasons(searched, failed)
    if clean is not None:
        reasons[np.ix_(clean, clean)] = Reason.FLAWED_COLUMN
    neg_log_p = np.maximum(failed.suspects.neg_log_p, tested.tests.neg_log_p)
    stands = (chance > LIKELY) & same_block(structure.blocks)
    kept = [
        Tie([a], [b], Evidence(neg_log_p[b, a], tested.tests.dependence[b, a]), chance[b, a])
        for a, b in np.argwhere((stands & tested.is_pair).T).tolist()
    ]
    from_strict = strict.tied & ~stands
    # Beyond the strongest few hundred, failed pairs with no edge are not weighed.
    was_passed_over = (is_suspect | is_suspect.T) & (chance == 0)
    dropped = dropped_ties(
        from_strict | (is_suspect & ~(stands | strict.tied | strict.tied.T)),
        np.where(from_strict, strict.tests.neg_log_p, neg_log_p),
        np.where(from_strict, strict.tests.dependence, tested.tests.dependence),
        reasons,
        np.where(was_passed_over, np.nan, chance),
    )
    flaws = _flaws(searched, failed, reasons, clean)
    return structure._replace(ties=kept, dropped=dropped, flaws=flaws)
