"""Scores for block orders and for graphs, against a known truth.

A *block* is a set of variables that hidden causes or feedback loops join, so that they have no
causal order. A block order lists the blocks, causes first, and a flat order counts as blocks of
one. Matrices are indexed ``[to, from]``, with shape (n_features, n_features).
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import _BaseGroupLiNGAM, fit_of
from ._data.parameters import is_integer
from ._numeric.graphs import (
    block_labels,
    component_labels,
    flatten,
    ordered_components,
    reachability,
    same_block,
    submatrix,
)
from ._report.export import read_adjacency
from ._report.import_graph import Claims, read_claims
from ._report.match_nodes import find_default_names, match_nodes, with_names
from ._report.results import emit_warnings
from .datasets import ChainGraphData, _loading_matrix, _share_a_hidden_cause

__all__ = ["block_order_agreement", "count_order_errors", "score_blocks", "score_graph"]

_Order = Sequence[int] | Sequence[Sequence[int]]


def count_order_errors(adjacency_matrix: ArrayLike, order: _Order) -> int:
    """Count the true edges that an order turns backwards, as in Kawahara et al. (2010).

    Parameters
    ----------
    adjacency_matrix : array-like of shape (n_features, n_features)
        The true ``B[to, from]``. NaN entries are not counted.
    order : list of int, or list of list of int
        A flat order or a block order. An edge inside a block is no error.

    Returns
    -------
    int

    Examples
    --------
    >>> count_order_errors([[0, 0], [0.5, 0]], [1, 0])
    1
    """
    edges = np.nan_to_num(read_adjacency(adjacency_matrix)) != 0
    is_backwards = _order_signs(order, "order", len(edges)) < 0
    return int((edges & is_backwards).sum())


def block_order_agreement(first: _Order, second: _Order) -> float:
    """Return the share of pairs that two orders relate alike: before, after or together.

    Unrelated variables may be listed either way, so two right answers can score below 1; against
    a known truth, use `score_blocks`.

    Parameters
    ----------
    first, second : list of int, or list of list of int
        Orders of the same variables.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> round(block_order_agreement([[0, 1], [2]], [0, 1, 2]), 2)
    0.67
    """
    first_signs = _order_signs(first, "first")
    n_features = len(first_signs)
    agrees = first_signs == _order_signs(second, "second", n_features)
    if n_features < 2:
        return 1.0
    return float(agrees[np.triu_indices(n_features, 1)].mean())


def score_blocks(truth: ChainGraphData, order: _Order) -> dict[str, float]:
    """Score an order against a simulation's truth, ignoring how unrelated blocks are listed.

    Parameters
    ----------
    truth : lingam_group.datasets.ChainGraphData
        The simulation.
    order : list of int, or list of list of int
        The estimate.

    Returns
    -------
    dict
        ``"ordered"``: of the pairs that have a true order, the share put in it. ``"together"``: of
        the pairs that share a true block, the share kept in one. Either is NaN without such
        pairs. ``"exact"``: 1 for the true blocks in a valid order, otherwise 0.
    """
    true_signs = _order_signs(truth.blocks, "truth.blocks")
    signs = _order_signs(order, "order", len(true_signs))
    is_in_order = signs[truth.ancestors] > 0
    is_together = signs[np.triu(true_signs == 0, 1)] == 0
    has_true_blocks = np.array_equal(signs == 0, true_signs == 0)
    return {
        "ordered": _share(is_in_order),
        "together": _share(is_together),
        "exact": float(is_in_order.all() and has_true_blocks),
    }


def _order_signs(order: _Order, name: str, n_features: int | None = None) -> np.ndarray:
    """Return, as ``[i, j]``, 1 where i is placed after j, -1 before it, and 0 in its block.

    Raises a ValueError about the argument ``name`` unless each variable is in the order once.
    """
    blocks = [np.atleast_1d(block).tolist() for block in order]
    variables = flatten(blocks)
    if n_features is None:
        n_features = len(variables)
    if not all(map(is_integer, variables)) or sorted(variables) != list(range(n_features)):
        raise ValueError(
            f"{name} does not hold each of the column numbers 0 to {n_features - 1} exactly once. "
            "Pass a model's blocks_ or causal_order_ for the same variables."
        )
    labels = block_labels(blocks)
    return np.sign(labels[:, None] - labels)


def _share(is_hit: np.ndarray) -> float:
    """Return the share of True in a 1-D mask, or NaN if it is empty."""
    return float(is_hit.mean()) if len(is_hit) else math.nan


def score_graph(
    truth: Any, estimate: Any, *, names: Iterable[object] | None = None
) -> dict[str, float]:
    """Score what a graph claims, in a way that is fair to DAGs, CPDAGs, PAGs and chain graphs.

    An edge without a definite direction claims only that its ends are adjacent. So a method that
    is perfect under its own assumptions has every precision at 1, and loses recall only where it
    abstains.

    Parameters
    ----------
    truth : ChainGraphData, matrix, GeneralGraph or networkx graph
        A simulation, or your own graph, which may have loops. Only its edges count, and not their
        weights. NaN, or an edge with no direction or two heads, marks a confounded pair. Nodes are
        matched by name where both sides have names, which may be numbers, and those that the
        estimate lacks are hidden.
    estimate : fitted model, causal-learn result, networkx graph or matrix
        A model with ``adjacency_matrix_``, or such a matrix, in which NaN marks a confounded
        pair; or a ``GeneralGraph`` or what ``pc``, ``ges`` or ``fci`` returns, in which a
        bidirected edge does. The members of a directed cycle count as confounded too. In a
        block of this package's models, only the pairs that ``to_general_graph`` joins are adjacent.
    names : iterable, optional
        The columns of the table, for an estimate that keeps no names, such as lingam's models.
        Without them it is matched to a named truth by position, with a warning.

    Returns
    -------
    dict
        A precision and a recall for each of four claims, NaN where there is no pair to score, and
        a count of errors.

        - ``adjacency_*``: a direct edge or a shared hidden cause must be there. A pair that only
          some kinds of graph have to join is not scored.
        - ``ancestor_*``: a directed path leads from one variable to the other.
        - ``confounded_*``: a claim is right if the two share a true block, and the pairs to find
          are those with a hidden cause or in a loop.
        - ``arrow_*``: an edge with a definite direction is a true direct edge. One that follows a
          true path is not scored if some kind of graph has to join its ends.
        - ``shd``: the structural Hamming distance, the number of pairs whose edge is missing,
          extra or not directed as in the truth. No direction is right for a confounded pair, and
          an error for any other. So this count alone does penalise a method that abstains.

    Examples
    --------
    >>> from lingam_group.datasets import make_confounded_graph
    >>> truth = make_confounded_graph(6, random_state=1)
    >>> scores = score_graph(truth, truth.to_general_graph("pag"))
    >>> scores["adjacency_precision"], scores["adjacency_recall"]
    (1.0, 1.0)
    """
    claims = _read_graph(estimate)
    if names is not None:
        claims = with_names(claims, names)
    if isinstance(truth, ChainGraphData):
        return _score_claims(truth, _in_simulated_order(claims, len(truth.coefficients)))
    true_claims = _read_graph(truth)
    observed, warning = match_nodes(true_claims, claims)
    emit_warnings([warning])
    return _score_claims(_generic_model(true_claims, observed), claims)


def _score_claims(truth: ChainGraphData, claims: Claims) -> dict[str, float]:
    """Return the scores of `score_graph`. Both sides have the same variables, in one order."""
    edges = truth.coefficients != 0
    has_hidden_cause = _share_a_hidden_cause(_loading_matrix(truth))

    # A pair is scored if every kind of graph joins it, or if neither a PAG nor a chain graph does.
    is_adjacent = edges | edges.T | has_hidden_cause
    is_chain_edge = truth.adjacency_matrix != 0
    is_extra = claims.adjacent & ~(is_adjacent | is_chain_edge | is_chain_edge.T)
    is_extra &= ~_has_inducing_path(edges, has_hidden_cause, among=is_extra)
    claimed_adjacent = (claims.adjacent & is_adjacent) | is_extra

    is_ancestor = reachability(edges)
    claimed_ancestor = reachability(claims.arrows)

    is_confounded = has_hidden_cause | (is_ancestor & is_ancestor.T)
    claimed_confounded = claims.confounded | (claimed_ancestor & claimed_ancestor.T)

    # A PAG, or the reduced form of a chain graph, may stand an arrow in for a longer path.
    stands_for_path = is_ancestor & ~is_ancestor.T & ~edges & ~is_extra
    claimed_arrows = claims.arrows & ~stands_for_path

    return {
        "adjacency_precision": _share_of_pairs(is_adjacent, among=claimed_adjacent),
        "adjacency_recall": _share_of_pairs(claimed_adjacent, among=is_adjacent),
        "ancestor_precision": _share_of_pairs(is_ancestor, among=claimed_ancestor),
        "ancestor_recall": _share_of_pairs(claimed_ancestor, among=is_ancestor),
        "confounded_precision": _share_of_pairs(same_block(truth.blocks), among=claimed_confounded),
        "confounded_recall": _share_of_pairs(claimed_confounded, among=is_confounded),
        "arrow_precision": _share_of_pairs(edges, among=claimed_arrows),
        "arrow_recall": _share_of_pairs(claimed_arrows, among=edges),
        "shd": _hamming_distance(claims, edges, is_adjacent, is_confounded),
    }


def _share_of_pairs(is_hit: np.ndarray, among: np.ndarray) -> float:
    """Return the share of hits among the off-diagonal entries that a square mask selects."""
    return _share(is_hit[among & ~np.eye(len(among), dtype=bool)])


def _hamming_distance(
    claims: Claims, edges: np.ndarray, is_adjacent: np.ndarray, is_confounded: np.ndarray
) -> int:
    """Count the pairs whose edge is not the true one. The last three arguments are the truth's."""
    has_true_arrows = (claims.arrows == edges) & (claims.arrows == edges).T
    is_rightly_unordered = is_confounded & ~claims.arrows & ~claims.arrows.T
    is_right = (claims.adjacent == is_adjacent) & (has_true_arrows | is_rightly_unordered)
    return int(np.triu(~is_right, 1).sum())


def _has_inducing_path(
    edges: np.ndarray, has_hidden_cause: np.ndarray, among: np.ndarray
) -> np.ndarray:
    """Mark the nonadjacent pairs ``among`` that stay dependent given their ancestors.

    A PAG joins those. A *district* is a set of variables that hidden causes connect. In the graph
    of the pair and its ancestors, the inverse covariance is ``(I - B)' inv(Ω) (I - B)``, and
    ``inv(Ω)`` is zero between districts. So the two are dependent if each is a member or a parent
    of the same district of that graph.
    """
    identity = np.eye(len(edges), dtype=bool)
    is_ancestor = reachability(edges)
    is_self_or_ancestor = is_ancestor | identity
    is_self_or_parent = edges | identity

    # Few pairs meet in a district of the whole graph. A district of one variable is a common
    # child, which is an ancestor of the pair only if it lies on a loop.
    districts = component_labels(has_hidden_cause)
    can_connect = (np.bincount(districts)[districts] > 1) | is_ancestor.diagonal()
    members = (districts == np.unique(districts[can_connect])[:, None]).astype(float)
    touches = members @ is_self_or_parent  # (districts, n_features)
    candidates = np.triu(among & (touches.T @ touches > 0), 1)

    has_path = np.zeros_like(identity)
    for first, second in np.argwhere(candidates):
        variables = np.flatnonzero(is_self_or_ancestor[first] | is_self_or_ancestor[second])
        districts = component_labels(submatrix(has_hidden_cause, variables))
        of_first = districts[is_self_or_parent[variables, first]]
        of_second = districts[is_self_or_parent[variables, second]]
        has_path[first, second] = not set(of_first).isdisjoint(of_second)
    return has_path | has_path.T


def _read_graph(source: Any) -> Claims:
    """Read either argument of `score_graph`."""
    if not isinstance(source, _BaseGroupLiNGAM):
        return read_claims(source)
    fit = fit_of(source)
    claims = read_claims(source)
    if not fit.graph.is_resolved:
        # The matrix has NaN throughout a block, but the graph joins only some of its members.
        is_edge = claims.arrows | claims.arrows.T | fit.graph.joined_inside
        claims = claims._replace(adjacent=claims.adjacent & is_edge)
    # By scikit-learn's rule, ``feature_names_in_`` is absent if a label is a number.
    return claims._replace(names=fit.names if fit.schema.is_named else None)


def _in_simulated_order(claims: Claims, n_features: int) -> Claims:
    """Return an estimate's claims with the nodes in the order of a simulation's columns."""
    if claims.n_nodes != n_features:
        raise ValueError(
            f"estimate has {claims.n_nodes} variables, but truth has {n_features}. "
            "Fit it to truth.X."
        )
    return claims.select(find_default_names(claims.names, n_features) or list(range(n_features)))


def _generic_model(truth: Claims, observed: list[int]) -> ChainGraphData:
    """Return a linear model of the ``observed`` nodes of a graph, without rows.

    The weights are random, so that no paths cancel in its reduced form.
    """
    n_features = len(observed)
    edges, is_loaded = _marginalise(truth, observed)
    blocks = ordered_components(edges | _share_a_hidden_cause(is_loaded), range(n_features))
    rng = np.random.default_rng(0)
    # Each row sums to less than 1, which keeps any loop stable.
    n_parents = np.maximum(edges.sum(axis=1), 1)
    coef = edges * rng.uniform(0.5, 0.9, edges.shape) / n_parents[:, None]
    loadings = is_loaded * rng.uniform(0.5, 1, is_loaded.shape)
    return ChainGraphData(np.empty((0, n_features)), blocks, coef, loadings)


def _marginalise(graph: Claims, observed: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return what a graph says of the ``observed`` nodes, once the others are hidden.

    Returns
    -------
    edges : ndarray of bool, shape (n_observed, n_observed)
        The edges, and the directed paths through hidden nodes alone.
    is_loaded : ndarray of bool, shape (n_observed, n_causes)
        What each hidden cause acts on by such paths. There is one cause for each hidden node, and
        one for each pair that is confounded or joined without a direction.
    """
    arrows = graph.arrows
    is_hidden = ~np.isin(np.arange(graph.n_nodes), observed)
    # Paths of any length, zero included, on which every edge leaves a hidden node.
    hidden_paths = reachability(arrows & is_hidden) | np.eye(graph.n_nodes, dtype=bool)
    into_observed = (hidden_paths.astype(float) @ arrows > 0)[observed]
    edges = into_observed[:, observed] & ~np.eye(len(observed), dtype=bool)

    is_undirected = graph.adjacent & ~arrows & ~arrows.T
    confounded_pairs = np.argwhere(np.triu(is_undirected | graph.confounded, 1))
    loads_on_pair = hidden_paths[observed][:, confounded_pairs].any(axis=2)
    return edges, np.hstack([into_observed[:, is_hidden], loads_on_pair])
