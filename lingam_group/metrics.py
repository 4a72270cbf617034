"""Scores for block orders and for graphs, against a known truth.

A *block* is a set of variables that hidden causes or feedback loops join, so that they have no
causal order. A block order lists the blocks, causes first, and a flat order counts as blocks of
one. Matrices are indexed ``[to, from]``, with shape (n_features, n_features).
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._data.parameters import abridged, is_integer
from ._numeric.graphs import block_labels, flatten, ordered_components, reachability, same_block
from ._report.export import read_adjacency
from ._report.import_graph import Claims, find_default_names, read_claims
from .datasets import ChainGraphData, _loading_matrix, _mixing_matrix, _share_a_hidden_cause

__all__ = ["block_order_agreement", "count_order_errors", "score_blocks", "score_graph"]

_Order = Sequence[int] | Sequence[Sequence[int]]

_ROUNDING_ERROR = 1e-16  # a squared partial correlation below this is zero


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


def score_graph(truth: Any, estimate: Any) -> dict[str, float]:
    """Score what a graph claims, in a way that is fair to DAGs, CPDAGs, PAGs and chain graphs.

    An edge without a definite direction claims only that its ends are adjacent. So a method that
    is perfect under its own assumptions has every precision at 1, and loses recall only where it
    abstains.

    Parameters
    ----------
    truth : ChainGraphData, matrix, GeneralGraph or networkx graph
        A simulation, or your own graph, which may have loops. Only its edges count, and not their
        weights. NaN, or an edge with no direction or two heads, marks a confounded pair. Nodes are
        matched by name where both sides have names, and those that the estimate lacks are hidden.
    estimate : fitted model, causal-learn result, networkx graph or matrix
        A model with ``adjacency_matrix_``, or such a matrix, in which NaN marks a confounded
        pair; or a ``GeneralGraph`` or what ``pc``, ``ges`` or ``fci`` returns, in which a
        bidirected edge does. The members of a directed cycle count as confounded too.

    Returns
    -------
    dict
        A precision and a recall for each of three claims; NaN where there is no pair to score.

        - ``adjacency_*``: a direct edge or a shared hidden cause must be there. A pair that only
          some kinds of graph have to join is not scored.
        - ``ancestor_*``: a directed path leads from one variable to the other.
        - ``confounded_*``: a claim is right if the two share a true block, and the pairs to find
          are those with a hidden cause or in a loop.

    Examples
    --------
    >>> from lingam_group.datasets import make_confounded_graph
    >>> truth = make_confounded_graph(6, random_state=1)
    >>> scores = score_graph(truth, truth.to_general_graph("pag"))
    >>> scores["adjacency_precision"], scores["adjacency_recall"]
    (1.0, 1.0)
    """
    truth, claims = _align(truth, estimate)
    edges = truth.coefficients != 0
    has_hidden_cause = _share_a_hidden_cause(_loading_matrix(truth))

    # A pair is scored if every kind of graph joins it, or if neither a PAG nor a chain graph does.
    is_adjacent = edges | edges.T | has_hidden_cause
    is_chain_edge = truth.adjacency_matrix != 0
    is_nonadjacent = _is_separable(truth) & ~(is_chain_edge | is_chain_edge.T)
    claimed_adjacent = claims.adjacent & (is_adjacent | is_nonadjacent)

    is_ancestor = reachability(edges)
    claimed_ancestor = reachability(claims.arrows)

    is_confounded = has_hidden_cause | (is_ancestor & is_ancestor.T)
    claimed_confounded = claims.confounded | (claimed_ancestor & claimed_ancestor.T)

    return {
        "adjacency_precision": _share_of_pairs(is_adjacent, among=claimed_adjacent),
        "adjacency_recall": _share_of_pairs(claimed_adjacent, among=is_adjacent),
        "ancestor_precision": _share_of_pairs(is_ancestor, among=claimed_ancestor),
        "ancestor_recall": _share_of_pairs(claimed_ancestor, among=is_ancestor),
        "confounded_precision": _share_of_pairs(same_block(truth.blocks), among=claimed_confounded),
        "confounded_recall": _share_of_pairs(claimed_confounded, among=is_confounded),
    }


def _share_of_pairs(is_hit: np.ndarray, among: np.ndarray) -> float:
    """Return the share of hits among the off-diagonal entries that a square mask selects."""
    return _share(is_hit[among & ~np.eye(len(among), dtype=bool)])


def _is_separable(truth: ChainGraphData) -> np.ndarray:
    """Return the pairs that are independent given their observed ancestors. No PAG joins them.

    With P for the inverse of the true correlation matrix of the pair and its ancestors, the squared
    partial correlation is ``P[i, j]^2 / (P[i, i] P[j, j])``.
    """
    n_features = len(truth.coefficients)
    mixing = _mixing_matrix(truth)
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    is_self_or_ancestor = reachability(truth.coefficients != 0) | np.eye(n_features, dtype=bool)
    is_separable = np.zeros((n_features, n_features), bool)
    for first, second in combinations(range(n_features), 2):
        variables = np.flatnonzero(is_self_or_ancestor[first] | is_self_or_ancestor[second])
        precision = np.linalg.inv(mixing[variables] @ mixing[variables].T)
        i, j = variables.searchsorted([first, second])
        threshold = _ROUNDING_ERROR * precision[i, i] * precision[j, j]
        is_separable[first, second] = precision[i, j] ** 2 < threshold
    return is_separable | is_separable.T


def _align(truth: Any, estimate: Any) -> tuple[ChainGraphData, Claims]:
    """Read the arguments of `score_graph`, so that both have the same variables in one order."""
    claims = read_claims(estimate)
    if not isinstance(truth, ChainGraphData):
        true_claims = read_claims(truth)
        observed = _match_nodes(true_claims, claims)
        return _generic_model(true_claims, observed), claims

    n_features = len(truth.coefficients)
    if claims.n_nodes != n_features:
        raise ValueError(
            f"estimate has {claims.n_nodes} variables, but truth has {n_features}. "
            "Fit it to truth.X."
        )
    nodes = find_default_names(claims.names, n_features) or list(range(n_features))
    return truth, claims.select(nodes)


def _match_nodes(truth: Claims, estimate: Claims) -> list[int]:
    """Return the truth's node for each of the estimate's: by name, or else by position."""
    if truth.names and estimate.names and set(estimate.names) <= set(truth.names):
        return [truth.names.index(name) for name in estimate.names]

    # Default names such as "X1" and "x0" stand for positions, whatever order the nodes are in.
    n_features = estimate.n_nodes
    estimate_nodes = find_default_names(estimate.names, n_features)
    true_nodes = find_default_names(truth.names, n_features)
    if estimate_nodes is None and true_nodes is None:
        true_names = truth.names or []
        unmatched = [repr(name) for name in estimate.names or [] if name not in true_names]
        raise ValueError(
            f"truth has no node for {abridged(unmatched)}. Give its nodes the names of the "
            "estimate's, and add those that have no edge."
        )
    if n_features != truth.n_nodes and (truth.names is None or true_nodes is None):
        raise ValueError(
            f"estimate has {n_features} variables, but truth has {truth.n_nodes}. Fit it to the "
            "truth's variables, or give both names, so that the others count as hidden."
        )
    positions = np.argsort(estimate_nodes or range(n_features))
    return np.take(true_nodes or range(n_features), positions).tolist()


def _generic_model(truth: Claims, observed: list[int]) -> ChainGraphData:
    """Return a linear model of the ``observed`` nodes of a graph, without rows.

    The weights are random, so that the model has no independence but those that the graph implies.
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
