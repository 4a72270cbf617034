"""Two reasons to order, test and weigh a table again, on other columns.

**The clean part.** An order found on a subset of the columns holds in the whole table (Kawahara et
al., 2010). But one column that breaks the linear model spoils the equations of all its children. So
if the model holds once a few columns are left out, the rest are the *clean part*, and their own
findings replace those of the whole table.

**Scales.** A scale is a block of items that measure one hidden factor. Its factor score shows that
factor far better than any item does, so the scales are ordered by their scores.

There are p variables, and every matrix is (p, p) and ``[to, from]``. A *tie* is a pair that a
hidden cause or feedback joins, and *misfit* is dependence that no tie explains. ``constraints``
mark the pairs of which ``from`` must come first.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.prior import MIN_ITEMS
from .._numeric.factor_analysis import one_factor_loadings, score_weights
from .._numeric.graphs import contract_nodes, same_block, submatrix
from .._numeric.marginals import Discreteness
from .._numeric.sample import Sample, standardised_sample
from .climb import climb
from .directions import direction_log_odds
from .pair_test import excess_dependence
from .prepare import Prepared
from .search import Searcher, find_order
from .search_rows import SearchRows
from .sparse_likelihood import SparseLikelihood
from .structure import Weighed, weigh_pairs
from .tested_order import MeasuredOrder, TestedOrder, run_edge_tests
from .tie_tests import LIKELY_TIE, FailedTests, weigh_failed_tests
from .ties import Ties, tie_probabilities

# No clean part is sought among more columns than this.
_MAX_COLUMNS = 50
# Candidates for it are screened on about so many rows.
_SCREENING_ROWS = 1500
# So many columns are tried each time that one is to be left out.
_N_SUSPECTS = 3
# A clean part has at least so many columns, and this share of them.
_MIN_COLUMNS = 3
_MIN_SHARE = 0.6
# If a larger share of the misfit remains once a column is out, the misfit is all over the table.
_MAX_REMAINING = 0.75
# From these log odds on, no column outside the clean part may turn one of its edges.
_FIRM_LOG_ODDS = 2.0


class CleanPart(NamedTuple):
    """The k variables for which the model holds, and what they show on their own."""

    variables: list[int]
    ties: Ties  # among those, numbered from 0
    log_odds: np.ndarray  # (k, k): that ``from`` comes before ``to``


def find_clean_part(
    rows: SearchRows,
    tested: TestedOrder,
    failed: FailedTests,
    searcher: Searcher,
    constraints: np.ndarray | None,
) -> CleanPart | None:
    """Return the first set of most of the variables for which the model holds, if there is one."""
    if not failed.has_flaws:
        return None
    edge_misfit = tested.tests.dependence * tested.edges * (1 - failed.probability)
    candidates = _candidate_orders(
        rows.sample, tested.order, edge_misfit, failed.is_flawed, searcher.alpha, constraints
    )
    previous_z = failed.misfit.z
    for order in candidates:
        variables = sorted(order)
        start = [variables.index(variable) for variable in order]
        part_constraints = None if constraints is None else submatrix(constraints, variables)
        part = find_order(rows.select(variables), searcher, part_constraints, start)
        part_failed = weigh_failed_tests(part.rows, part.tested)
        misfit = part_failed.misfit
        if misfit.z > _MAX_REMAINING * previous_z:  # so a part would pass only by chance
            break
        if not part_failed.has_flaws and part.tested.edges.any():
            ties = tie_probabilities(part.rows, part.tested, part_failed)
            log_odds = direction_log_odds(part.rows, part.tested.order, misfit, fits=False)
            return CleanPart(variables, ties, log_odds)
        previous_z = misfit.z
    return None


def _candidate_orders(
    sample: Sample,
    order: list[int],
    edge_misfit: np.ndarray,
    is_flawed: np.ndarray,
    alpha: float,
    constraints: np.ndarray | None,
) -> Iterator[list[int]]:
    """Yield orders of most of the variables, along which few edges fail their test.

    This is backward elimination. Of the variables with most ``edge_misfit``, the one goes whose
    removal helps most. The last candidate leaves out at once all whose equation ``is_flawed``,
    since one flawed column can hide what leaving out another gains.
    """
    n_variables = len(order)
    if sample.is_wide or n_variables > _MAX_COLUMNS:
        return
    min_kept = max(_MIN_COLUMNS, math.ceil(_MIN_SHARE * n_variables))
    sample = sample.subsample(_SCREENING_ROWS)
    unflawed = [variable for variable in order if not is_flawed[variable]]

    edge_misfit = submatrix(edge_misfit, order)  # from here on, by position in ``order``
    while len(order) > min_kept:
        total_before = edge_misfit.sum()
        suspects = (edge_misfit + edge_misfit.T).sum(axis=0).argsort()[-_N_SUSPECTS:].tolist()
        trials = [
            _reorder(sample, order[:suspect] + order[suspect + 1 :], alpha, constraints)
            for suspect in suspects
        ]
        best, order = min(trials, key=lambda trial: trial[0].misfit.neg_log_p.sum())
        remaining = excess_dependence(best.tests.dependence, sample.n_rows) * best.edges
        edge_misfit = submatrix(remaining, best.order)
        if not best.misfit.is_widespread:
            yield order
        elif edge_misfit.sum() > _MAX_REMAINING * total_before or best.misfit.is_everywhere:
            break

    if min_kept <= len(unflawed) < n_variables - 1:
        best, order = _reorder(sample, unflawed, alpha, constraints)
        if not best.misfit.is_widespread:
            yield order


def _reorder(
    sample: Sample, variables: list[int], alpha: float, constraints: np.ndarray | None
) -> tuple[MeasuredOrder, list[int]]:
    """Search for the order of ``variables`` again, starting from the one that they are listed in.

    Returns the tests of its edges, which number the variables by their place in that list, and the
    new order in the sample's own numbers.
    """
    part = sample.select(variables)
    part_constraints = None if constraints is None else submatrix(constraints, variables)
    start = list(range(len(variables)))
    order = climb(SparseLikelihood(part, start), part_constraints).order
    return run_edge_tests(part, order, alpha), [variables[position] for position in order]


def with_clean_part(ties: Ties, log_odds: np.ndarray, part: CleanPart) -> Weighed:
    """Return the whole table's ties and log odds, with those of the part in their place."""
    inside = np.ix_(part.variables, part.variables)
    arcs = np.zeros_like(ties.arcs)
    arcs[inside] = part.ties.arcs
    log_odds = log_odds.copy()
    log_odds[inside] = part.log_odds
    from_tests = ties.failed.probability.copy()
    from_tests[inside] = part.ties.failed.probability
    # A factor may have items outside the part, so the whole table's factors stay.
    from_cues = ties.cues.probability.copy()
    from_cues[inside] = np.maximum(part.ties.cues.probability, ties.cues.factor_probability[inside])

    failed = ties.failed._replace(probability=from_tests)
    cues = ties.cues._replace(probability=from_cues)
    return Weighed(Ties(failed, cues, arcs, ties.verdict), log_odds)


def firm_edges(ties: Ties, log_odds: np.ndarray, constraints: np.ndarray | None) -> np.ndarray:
    """Add the clean part's clear edges to the constraints, so that the odds place only the rest."""
    is_firm = ties.arcs & ~ties.arcs.T & (log_odds > _FIRM_LOG_ODDS)
    return is_firm if constraints is None else constraints | (is_firm & ~constraints.T)


def scales_among(blocks: list[list[int]], is_item: np.ndarray) -> list[list[int]]:
    """Return the blocks that are large enough for a scale, and whose members are likely items."""
    large = [block for block in blocks if len(block) >= MIN_ITEMS]
    return [block for block in large if is_item[block].mean() > LIKELY_TIE]


def with_scale_scores(
    prepared: Prepared,
    searcher: Searcher,
    blocks: list[list[int]],
    weighed: Weighed,
    constraints: np.ndarray | None,
) -> Weighed:
    """Return the ties and log odds, with those at a scale taken from a search on the scores.

    For a pair in different blocks, with s the larger probability that either block is a scale,

        log_odds = s * (log odds of the scores) + (1 - s) * (log odds of the columns).
    """
    ties = weighed.ties
    p_item = np.maximum(ties.cues.item_probability, prepared.prior.is_item)
    scales = scales_among(blocks, p_item)
    if not scales or len(blocks) == 1:
        return weighed

    rows, new_column = _rows_of_scores(prepared.rows, scales)
    searched = find_order(rows, searcher, _between_columns(constraints, new_column))
    known = _between_columns(prepared.known, new_column)
    score_ties, score_log_odds = weigh_pairs(searched.rows, searched.tested, known)

    n_members = np.bincount(new_column)
    is_item = n_members[new_column] > 1
    in_different_blocks = ~same_block(blocks)
    at_a_scale = in_different_blocks & (is_item[:, None] | is_item)
    from_tests = np.where(
        at_a_scale, submatrix(score_ties.failed.probability, new_column), ties.failed.probability
    )
    from_cues = np.where(
        in_different_blocks,
        submatrix(score_ties.cues.probability, new_column),
        ties.cues.probability,
    )
    failed = ties.failed._replace(probability=from_tests)
    cues = ties.cues._replace(probability=from_cues)

    p_scale = (np.bincount(new_column, p_item) / n_members)[new_column] * is_item
    share = np.maximum.outer(p_scale, p_scale) * in_different_blocks
    log_odds = share * submatrix(score_log_odds, new_column) + (1 - share) * weighed.log_odds
    return Weighed(Ties(failed, cues, ties.arcs, score_ties.verdict), log_odds)


def _rows_of_scores(rows: SearchRows, scales: list[list[int]]) -> tuple[SearchRows, np.ndarray]:
    """Replace the items of each scale by one column, their Bartlett factor score.

    Returns the new rows, and the new column of each old variable, shape (p,).
    """
    n_variables = len(rows.columns)
    combinations = np.eye(n_variables)
    # The score takes the place of its scale's first item.
    replaced_by = np.arange(n_variables)
    is_score = np.zeros(n_variables, bool)
    for items in map(sorted, scales):
        loadings = one_factor_loadings(submatrix(rows.shrunk.sample.correlation, items))
        combinations[items[0], items] = score_weights(loadings)
        replaced_by[items] = items[0]
        is_score[items[0]] = True
    kept, new_column = np.unique(replaced_by, return_inverse=True)

    def scored(sample: Sample) -> Sample:
        return standardised_sample(combinations[kept] @ sample.values)

    # A score counts as continuous, which zeros stand for.
    discreteness = Discreteness(*(np.where(is_score, 0, part)[kept] for part in rows.discreteness))
    new_rows = replace(
        rows,
        sample=scored(rows.sample),
        columns=rows.columns[kept],
        discreteness=discreteness,
        shrunk=rows.shrunk._replace(sample=scored(rows.shrunk.sample)),
        was_bounded=np.zeros(len(kept), bool),
    )
    return new_rows, new_column


def _between_columns(orders: np.ndarray | None, new_column: np.ndarray) -> np.ndarray | None:
    """Carry known orders over to the new columns, but for any on which a scale's items disagree."""
    if orders is None:
        return None
    between = contract_nodes(orders, new_column)
    return between & ~between.T
