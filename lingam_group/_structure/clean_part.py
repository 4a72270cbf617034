"""Where the model holds for most of the columns, their own findings replace the whole table's."""

from typing import NamedTuple

import numpy as np

from .._directions.score import direction_log_odds
from .._numeric.graphs import by_position
from .._prepare.rows import Rows
from .._search.clean_part import MOST_LEFT, cleaner_orders
from .._search.find_order import Searcher, find_order
from .._search.tested_order import TestedOrder
from .._ties.failed_tests import FailedTests, weigh_failed_tests
from .._ties.weigh import Ties, tie_probabilities

_FIRM = 2.0  # log odds from which no flawed column may turn an edge of the clean part


class CleanPart(NamedTuple):
    """Some variables, and what they show on their own."""

    variables: list[int]
    ties: Ties
    log_odds: np.ndarray


def find_clean_part(
    rows: Rows,
    tested: TestedOrder,
    failed: FailedTests,
    searcher: Searcher,
    constraints: np.ndarray | None,
) -> CleanPart | None:
    """Return the first set of most of the variables for which the model holds, if there is one."""
    if not failed.has_flaws:
        return None
    misfits = tested.tests.dependence * tested.edges * (1 - failed.probability)
    worst = failed.misfit.z
    for order in cleaner_orders(
        rows.sample, tested.order, misfits, failed.is_flawed, searcher.alpha, constraints
    ):
        variables = sorted(order)
        inner = None if constraints is None else by_position(constraints, variables)
        part = find_order(rows.among(variables), searcher, inner, list(map(variables.index, order)))
        left = weigh_failed_tests(part.rows, part.tested)
        if left.misfit.z > MOST_LEFT * worst:  # so a part would pass only by chance
            break
        if not left.has_flaws and part.tested.edges.any():
            ties = tie_probabilities(part.rows, part.tested, left)
            log_odds = direction_log_odds(part.rows, part.tested.order, left.misfit, fits=False)
            return CleanPart(variables, ties, log_odds)
        worst = left.misfit.z
    return None


def with_clean_part(ties: Ties, log_odds: np.ndarray, part: CleanPart) -> tuple[Ties, np.ndarray]:
    """Return the whole table's ties and log odds, with those of the part in their place.

    A factor may have members outside the part, so the whole table's factors stay.
    """
    inside = np.ix_(part.variables, part.variables)
    arcs, log_odds = np.zeros_like(ties.arcs), log_odds.copy()
    by_test, by_cues = ties.failed.probability.copy(), ties.cues.probability.copy()
    arcs[inside] = part.ties.arcs
    log_odds[inside] = part.log_odds
    by_test[inside] = part.ties.failed.probability
    by_cues[inside] = np.maximum(part.ties.cues.probability, ties.cues.by_factor[inside])
    failed, cues = (
        ties.failed._replace(probability=by_test),
        ties.cues._replace(probability=by_cues),
    )
    return Ties(failed, cues, arcs, ties.verdict), log_odds


def firm_edges(ties: Ties, log_odds: np.ndarray, constraints: np.ndarray | None) -> np.ndarray:
    """Make constraints of the clean part's clear edges, so that the score places the rest."""
    is_firm = ties.arcs & ~ties.arcs.T & (log_odds > _FIRM)
    return is_firm if constraints is None else constraints | (is_firm & ~constraints.T)
