"""Lists the ties for the user: those that stand, and those set aside with the reason for each.

A *tie* is a pair of variables whose residuals are dependent, as a hidden cause or feedback would
make them. Ordinary misfit, such as a curved effect, fails the same test. The blocks are decided by
now; this module only names the kind of misfit that best accounts for each pair that was let go.

There are p variables, and every matrix is (p, p) and ``[later, earlier]`` in the tested order.
Dependence is in nats.
"""

import numpy as np

from .._numeric.graphs import same_block
from .pair_test import Evidence, Tie
from .search import SearchResult
from .structure import Structure
from .tested_order import Reason, TestedOrder, dropped_ties, run_tests_along
from .tie_tests import LIKELY_TIE, FailedTests
from .ties import Ties

# A larger dependence is never called slight, but put down to the misfit that it most resembles.
_MAX_SLIGHT_DEPENDENCE = 0.04
_NO_FLAW = -1


def with_listing(
    structure: Structure, searched: SearchResult, ties: Ties, clean: list[int] | None
) -> Structure:
    """Add the ties that stand, those that were set aside, and the variables that fit badly.

    The ties that ``delta=0`` would keep are listed too, though a better order may have mended them.
    ``clean`` are the variables for which the model holds without the others, if there are such.
    """
    strict = _strict_tests(searched)
    tested = searched.tested
    failed = ties.failed
    probability = structure.tie_probability
    is_suspect = failed.suspects.tied
    has_ties = strict.tied.any() or is_suspect.any() or probability.max() > LIKELY_TIE
    if not (has_ties or failed.has_flaws or searched.rows.was_bounded.any()):
        return structure

    reasons = _reasons(searched, failed)
    if clean is not None:
        reasons[np.ix_(clean, clean)] = Reason.FLAWED_COLUMN
    neg_log_p = np.maximum(failed.suspects.neg_log_p, tested.tests.neg_log_p)
    dependence = tested.tests.dependence

    stands = (probability > LIKELY_TIE) & same_block(structure.blocks)
    kept = []
    for earlier, later in np.argwhere((stands & tested.is_pair).T).tolist():
        evidence = Evidence(neg_log_p[later, earlier], dependence[later, earlier])
        kept.append(Tie([earlier], [later], evidence, probability[later, earlier]))

    from_strict = strict.tied & ~stands
    from_suspects = is_suspect & ~(stands | strict.tied | strict.tied.T)
    # Beyond the strongest few hundred, failed pairs with no edge are not given a probability.
    was_not_weighed = (is_suspect | is_suspect.T) & (probability == 0)
    dropped = dropped_ties(
        from_strict | from_suspects,
        np.where(from_strict, strict.tests.neg_log_p, neg_log_p),
        np.where(from_strict, strict.tests.dependence, dependence),
        reasons,
        np.where(was_not_weighed, np.nan, probability),
    )
    flaws = _flaws(searched, failed, reasons, clean)
    return structure._replace(ties=kept, dropped=dropped, flaws=flaws)


def _strict_tests(searched: SearchResult) -> TestedOrder:
    """Return the tests of ``delta=0``, which make no allowance for repeated or serial rows."""
    rows = searched.rows
    strict = searched.strict
    if not (rows.row_correlation.autocorrelation or rows.n_copies):
        return strict
    return run_tests_along(rows.shrunk.sample, strict.order, strict.alpha)


def _reasons(searched: SearchResult, failed: FailedTests) -> np.ndarray:
    """Return the `Reason` that best accounts for each pair, as a symmetric matrix."""
    rows = searched.rows
    tested = searched.tested
    dependence = tested.tests.dependence
    is_discrete = rows.discreteness.is_discrete
    # These pass the test once it allows for the rows' dependence.
    passes = ~failed.suspects.tied
    # No curve or uneven noise accounts for half of it, and yet it is small.
    is_slight = (failed.unrepaired > dependence / 2) & (dependence < _MAX_SLIGHT_DEPENDENCE)
    cases = {  # the first that applies is taken
        Reason.SERIAL_ROWS: passes & rows.row_correlation.is_present,
        Reason.REPEATED_ROWS: passes & bool(rows.n_copies),
        Reason.DISCRETE: is_discrete[:, None] | is_discrete,
        Reason.FLOOR_OR_CEILING: rows.was_bounded[:, None] | rows.was_bounded,
        Reason.SHARED_SCALE: tested.shapes.beyond_scale < dependence / 2,
        Reason.SLIGHT: is_slight,
        Reason.CURVE: tested.shapes.is_shifted,
    }
    reasons = np.full(dependence.shape, Reason.UNEVEN_NOISE.value)
    for reason, applies in reversed(cases.items()):
        reasons[applies] = reason.value
    return np.where(tested.is_pair, reasons, reasons.T)


def _flaws(
    searched: SearchResult, failed: FailedTests, reasons: np.ndarray, clean: list[int] | None
) -> np.ndarray:
    """Return the reason of each badly fitting variable's worst edge, or -1; shape (p,)."""
    rows = searched.rows
    variables = np.arange(len(reasons))
    edge_dependence = searched.tested.tests.dependence * searched.tested.edges
    is_flawed = failed.is_flawed
    if clean is not None:  # a column outside the clean part may spoil its children's edges alone
        is_flawed = ~np.isin(variables, clean)
        edge_dependence = edge_dependence + edge_dependence.T
    worst_partner = edge_dependence.argmax(axis=1)
    flaws = np.where(is_flawed, reasons[variables, worst_partner], _NO_FLAW)

    # A column that varies freely is not to blame for its partner's few values or bounds.
    is_continuous = ~rows.discreteness.is_discrete
    flaws[(flaws == Reason.DISCRETE.value) & is_continuous] = Reason.UNEVEN_NOISE.value
    flaws[flaws == Reason.FLOOR_OR_CEILING.value] = _NO_FLAW
    return np.where(rows.was_bounded, Reason.FLOOR_OR_CEILING.value, flaws)
