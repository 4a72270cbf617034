"""What a search that ignores prior knowledge says against it.

That search is *free*. It objects to a stated direction if it has a sure path the other way, and the
linear model fits well; on other tables too many sure arrows are wrong. It objects to the absence of
a hidden cause if it finds a likely *tie*: a pair that a hidden cause or feedback joins.

There are p variables, and every matrix is (p, p) and ``[to, from]``.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.fit import SURE
from .._data.prior import Prior
from .._numeric.graphs import flatten, ordered_components, reachability, same_block, submatrix
from .._numeric.sample import Sample
from .innovations import regress_along
from .search_rows import SearchRows
from .structure import Structure, set_crossing_ties_aside
from .tested_order import Reason, run_tests_along
from .tie_tests import LIKELY_TIE


class Objections(NamedTuple):
    """The statements that the shape of the data can test, and what it says of them."""

    has_direction: np.ndarray  # an edge or a path may join the two only from ``from`` to ``to``
    is_reversed: np.ndarray  # the free search objects to that
    is_unconfounded: np.ndarray  # symmetric: no hidden cause may act on both
    is_tied: np.ndarray  # symmetric: the free search objects to that
    is_parted: np.ndarray  # symmetric: they share a block in the free search alone
    # These two are symmetric. They test that the residuals along the fitted order are independent.
    p_value: np.ndarray
    dependence: np.ndarray

    def renumbered(self, columns: np.ndarray) -> "Objections":
        """Return the same, with variable ``i`` called ``columns[i]``."""
        old_numbers = columns.argsort()
        return Objections._make(submatrix(matrix, old_numbers) for matrix in self)


def find_objections(
    rows: SearchRows, structure: Structure, free: Structure, prior: Prior, alpha: float
) -> Objections:
    """Compare the statements on related pairs with the ``free`` search.

    ``structure`` is the one that obeys them. A stated block, or an item of a scale, has no residual
    that should be independent, so its pairs are left out.
    """
    edges = regress_along(rows.sample, flatten(free.blocks), rows.row_correlation).edges
    is_reversed = _reversed_pairs(free, edges, prior)
    is_tied = free.tie_probability > LIKELY_TIE
    has_edge = prior.required | prior.required.T
    if not prior.has_graph:
        has_edge = has_edge | edges | edges.T

    is_item = prior.is_item | (structure.is_item > LIKELY_TIE)
    is_testable = ~same_block(structure.blocks) & np.outer(~is_item, ~is_item)
    has_direction = _stated_directions(prior) & has_edge & is_testable
    # A reversed path is listed only if no reversed edge at either end accounts for it.
    reversed_edges = has_direction & is_reversed
    is_clean = ~(reversed_edges | reversed_edges.T).any(axis=1)
    has_direction |= is_reversed & is_testable & np.outer(is_clean, is_clean)
    has_exogenous_end = prior.is_exogenous[:, None] != prior.is_exogenous
    is_unconfounded = (prior.in_graph | has_exogenous_end) & (has_edge | is_tied) & is_testable

    p_value = np.ones(edges.shape)
    dependence = np.zeros(edges.shape)
    if has_direction.any() or is_unconfounded.any():
        order = flatten(structure.blocks)
        tested = run_tests_along(rows.sample, order, alpha, rows.row_correlation, rows.discreteness)
        # Bonferroni's bound on the better of the omnibus test and the one aimed at hidden causes.
        neg_log_p = np.maximum(tested.tests.neg_log_p, tested.shapes.aimed) - math.log(2)
        p_value = np.exp(-np.maximum(np.maximum(neg_log_p, neg_log_p.T), 0))
        dependence = tested.tests.dependence + tested.tests.dependence.T
    is_parted = same_block(free.blocks) & is_testable
    return Objections(
        has_direction, is_reversed, is_unconfounded, is_tied, is_parted, p_value, dependence
    )


def _stated_directions(prior: Prior) -> np.ndarray:
    """Return the pairs that may be joined one way only. Of a whole graph, they are its arrows."""
    if prior.has_graph:
        return prior.required & ~prior.required.T
    is_ruled_out = (~prior.allowed).T | prior.constraints
    return is_ruled_out & ~is_ruled_out.T


def _reversed_pairs(free: Structure, edges: np.ndarray, prior: Prior) -> np.ndarray:
    """Return the stated directions to which the free search, with those ``edges``, objects."""
    if free.verdict != "well":
        return np.zeros_like(edges)
    confidence = free.confidence(replace(prior, is_empty=True), None, items_as_causes=False)
    sure_edges = edges & (confidence >= SURE)
    # A forbidden edge says nothing against a longer path.
    denies_a_path = prior.constraints | prior.no_paths.T
    is_opposed = sure_edges.T | (reachability(sure_edges).T & denies_a_path)
    return _stated_directions(prior) & is_opposed


def without_forced_ties(
    structure: Structure, free: Structure, sample: Sample, prior: Prior
) -> Structure:
    """Drop the ties that came only of forcing an order to which the ``free`` search objects.

    Along a wrong order the residuals are dependent, just as under a hidden cause. But then the
    knowledge is at fault, and the edges that it states should be estimated and refuted.
    """
    if not structure.has_trouble:
        return structure
    free_edges = regress_along(sample, flatten(free.blocks)).edges
    if not _reversed_pairs(free, free_edges, prior).any():
        return structure
    order = flatten(structure.blocks)
    ties = same_block(structure.blocks) & (same_block(free.blocks) | (prior.paths & prior.paths.T))
    blocks = ordered_components(regress_along(sample, order).edges | ties, order)
    return with_blocks(free, blocks)._replace(log_odds=structure.log_odds)


def with_blocks(structure: Structure, blocks: list[list[int]]) -> Structure:
    """Put in the ``blocks`` of prior knowledge, and set aside the ties that cross them."""
    return set_crossing_ties_aside(structure, blocks, Reason.PRIOR_KNOWLEDGE)
