"""Which edges each equation has, for a known block order. Matrices are [to, from]."""

from typing import NamedTuple

import numpy as np

from .._input.prior import Prior
from .._inside.resolve import Resolution
from .._numeric.graphs import component_labels, flatten, positions_in, same_block
from .._numeric.sample import LARGE_TABLE
from .._numeric.stepwise import screen_parents
from .._prepare.centred import Centred
from .group_weights import choose_edges_jointly
from .pruning import (
    Lasso,
    by_bic,
    by_lasso,
    by_lasso_on_correlations,
    least_squares,
    least_squares_along,
)

_MOST_FOR_LINGAM = 25  # variables; beyond them, our lasso chooses the same edges far sooner
_SCREEN_ABOVE = 100  # variables; the lasso on all earlier ones grows with their fourth power


class Graph(NamedTuple):
    """What the equations are estimated for."""

    blocks: list[list[int]]
    prior: Prior
    within_block: str
    inside: list[Resolution] | None
    untied: list[int]  # members that only lie between the ends of a tie


class Pruning(NamedTuple):
    """How each variable's parents are chosen among its candidates."""

    method: str
    lasso: Lasso | None  # lingam's, or None for ours, which chooses the same edges
    rows_are_few: bool
    effective_share: float  # of a row that depends on others, beside an independent one

    def regress(
        self, rows: Centred, order: list[int], allowed: np.ndarray, required: np.ndarray
    ) -> np.ndarray:
        """Return standardised weights, which keep every ``required`` edge that is allowed."""
        required = required & allowed
        if rows.strata:
            return choose_edges_jointly(rows, allowed, required, self.method != "none")
        weights = self._prune(rows, order, allowed)
        is_short = (required & (weights == 0)).any(axis=1)
        if is_short.any():
            refitted = least_squares(rows.sample, ((weights != 0) | required) & is_short[:, None])
            weights[is_short] = refitted[is_short]
        return weights

    def _prune(self, rows: Centred, order: list[int], allowed: np.ndarray) -> np.ndarray:
        sample, n_candidates, share = rows.sample, int(allowed.sum()), rows.effective_share
        if self.method == "bic" or rows.clusters is not None:  # lingam's lasso heeds no series
            share *= self.effective_share
        is_screened = self.rows_are_few or not sample.is_full_rank
        is_screened |= self.method != "none" and len(order) > _SCREEN_ABOVE
        if is_screened:
            full = screen_parents(sample, allowed)
            allowed = full != 0
        # The base class copies the table several times for each variable.
        is_plain = sample.values.size <= LARGE_TABLE and share == 1
        if self.method == "lasso" and self.lasso and is_plain and len(order) <= _MOST_FOR_LINGAM:
            return by_lasso(sample, order, allowed, self.lasso)
        if not is_screened:
            full = least_squares_along(sample, order, allowed) * allowed
        if self.method == "lasso":
            return by_lasso_on_correlations(sample, full, share)
        if self.method == "none":
            return full
        return by_bic(sample, full, n_candidates, share)


class Edges(NamedTuple):
    """The edges that were chosen, with their least-squares weights in the units of the data."""

    weights: np.ndarray
    allowed: np.ndarray  # the candidates
    reduced: np.ndarray  # between blocks, as if nothing were known inside them
    is_unknown: np.ndarray  # the pairs of block mates that nothing has resolved
    # Where least squares would bias an equation: the weights of its mates, and their errors.
    inside: np.ndarray | None = None
    inside_errors: np.ndarray | None = None


def _with_resolved(rows: Centred, graph: Graph, pruning: Pruning, edges: Edges) -> Edges:
    """Turn the reduced form into direct effects, as far as least squares can."""
    blocks, prior, scales = graph.blocks, graph.prior, rows.sample.scales
    inside, errors = np.zeros((2, *edges.weights.shape))
    for block, resolution in zip(blocks, graph.inside or [], strict=True):
        within = np.ix_(block, block)
        inside[within], errors[within] = resolution.weights, resolution.errors
    is_unknown, inside = np.isnan(inside), np.nan_to_num(inside)
    loops, has_mates = component_labels(inside != 0), inside.any(axis=1)
    is_biased = has_mates & ((np.bincount(loops)[loops] > 1) | is_unknown.any(axis=1))
    # Only beside an unknown edge do those from outside stay in reduced form.
    allowed = edges.allowed & (prior.allowed | is_unknown.any(axis=1)[:, None])
    is_plain = (has_mates | ((edges.weights != 0) & ~allowed).any(axis=1)) & ~is_biased
    candidates = (allowed | (inside != 0)) & is_plain[:, None]
    refitted = pruning.regress(rows, flatten(blocks), candidates, prior.required)
    weights = np.where(is_plain[:, None], refitted * scales[:, None] / scales, edges.weights)
    return Edges(weights, allowed, edges.reduced, is_unknown, inside * is_biased[:, None], errors)


def choose_edges(rows: Centred, graph: Graph, pruning: Pruning) -> Edges:
    """Regress each variable on the earlier ones that the knowledge allows, and prune."""
    blocks, prior, scales = graph.blocks, graph.prior, rows.sample.scales
    order, mates, units = flatten(blocks), same_block(blocks), scales[:, None] / scales
    positions = positions_in(order)
    in_order = prior.allowed_between(blocks) & (positions[:, None] > positions)
    allowed = in_order & ~mates
    reduced = units * pruning.regress(rows, order, allowed, prior.required)
    edges = Edges(reduced, allowed, reduced, mates & (graph.within_block == "nan"))
    if not mates.any():
        return edges
    if graph.inside is not None:
        return _with_resolved(rows, graph, pruning, edges)
    if graph.within_block == "ordered":
        follows = (in_order & mates).any(axis=1, keepdims=True)
        refitted = units * pruning.regress(rows, order, in_order & follows, prior.required)
        return edges._replace(weights=np.where(follows, refitted, reduced), allowed=in_order)
    return edges
