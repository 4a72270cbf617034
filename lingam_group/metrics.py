"""Scores for graphs and block orders. A flat order counts as blocks of one."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._data.parameters import abridged, is_integer
from ._numeric.graphs import block_labels, flatten, ordered_components, reachability, same_block
from ._report.export import read_adjacency
from ._report.import_graph import Claims, numbered_nodes, read_claims
from .datasets import ChainGraphData

__all__ = ["block_order_agreement", "count_order_errors", "score_blocks", "score_graph"]

_Order = Sequence[int] | Sequence[Sequence[int]]


def _relations(order: _Order, name: str, size: int | None = None) -> np.ndarray:
    """Return, as [a, b], 1 where a is placed after b, -1 before it, and 0 in its block."""
    blocks = [np.atleast_1d(block).tolist() for block in order]
    variables = flatten(blocks)
    size = len(variables) if size is None else size
    if not all(map(is_integer, variables)) or sorted(variables) != list(range(size)):
        raise ValueError(
            f"{name} does not hold each of the column numbers 0 to {size - 1} exactly once. "
            "Pass a model's blocks_ or causal_order_ for the same variables."
        )
    labels = block_labels(blocks)
    return np.sign(labels[:, None] - labels)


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
    return int((edges & (_relations(order, "order", len(edges)) < 0)).sum())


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
    relations = _relations(first, "first")
    alike = relations == _relations(second, "second", len(relations))
    return float(alike[np.triu_indices_from(alike, 1)].mean()) if len(alike) > 1 else 1.0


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
    true_relations = _relations(truth.blocks, "truth.blocks")
    relations = _relations(order, "order", len(true_relations))
    ordered = relations[truth.ancestors] > 0
    together = relations[np.triu(true_relations == 0, 1)] == 0
    return {
        "ordered": float(ordered.mean()) if len(ordered) else math.nan,
        "together": float(together.mean()) if len(together) else math.nan,
        "exact": float(ordered.all() and np.array_equal(relations == 0, true_relations == 0)),
    }


def _observed_nodes(truth: Claims, estimate: Claims) -> list[int]:
    """Return the truth's node for each of the estimate's: by name, or else by position."""
    size, n_true = len(estimate.arrows), len(truth.arrows)
    if truth.names and estimate.names and set(estimate.names) <= set(truth.names):
        return list(map(truth.names.index, estimate.names))
    ours, theirs = numbered_nodes(estimate.names, size), numbered_nodes(truth.names, size)
    if ours is None and theirs is None:
        lacking = (name for name in estimate.names or [] if name not in (truth.names or []))
        raise ValueError(
            f"truth has no node for {abridged(map(repr, lacking))}. Give its nodes the names of the "
            "estimate's, and add those that have no edge."
        )
    if size != n_true and (truth.names is None or theirs is None):
        raise ValueError(
            f"estimate has {size} variables, but truth has {n_true}. Fit it to the truth's "
            "variables, or give both names, so that the others count as hidden."
        )
    return np.take(theirs or range(size), np.argsort(ours or range(size))).tolist()


def _with_generic_weights(truth: Claims, observed: list[int]) -> ChainGraphData:
    """Return a linear model with that graph, in which the other nodes are hidden."""
    arrows, size = truth.arrows, len(observed)
    is_hidden = ~np.isin(np.arange(len(arrows)), observed)
    reaches = reachability(arrows & is_hidden) | np.eye(len(arrows), dtype=bool)  # by hidden nodes
    edges = (reaches.astype(float) @ arrows > 0)[observed]
    is_tied = np.triu(truth.adjacent & ~arrows & ~arrows.T, 1) | np.triu(truth.confounded, 1)
    of_ties = reaches[observed][:, np.argwhere(is_tied)].any(axis=2)
    loadings = np.hstack([edges[:, is_hidden], of_ties])
    edges = edges[:, observed] & ~np.eye(size, dtype=bool)
    blocks = ordered_components(edges | (loadings @ loadings.T), range(size))
    rng = np.random.default_rng(0)
    weights = edges * rng.uniform(0.5, 0.9, edges.shape) / np.maximum(edges.sum(axis=1), 1)[:, None]
    loadings = loadings * rng.uniform(0.5, 1, loadings.shape)
    return ChainGraphData(np.empty((0, size)), blocks, weights, loadings)


def _matched(truth: Any, estimate: Any) -> tuple[ChainGraphData, Claims]:
    claims = read_claims(estimate)
    if not isinstance(truth, ChainGraphData):
        true_claims = read_claims(truth)
        return _with_generic_weights(true_claims, _observed_nodes(true_claims, claims)), claims
    size = len(truth.coefficients)
    if len(claims.arrows) != size:
        raise ValueError(
            f"estimate has {len(claims.arrows)} variables, but truth has {size}. Fit it to truth.X."
        )
    return truth, claims.among(numbered_nodes(claims.names, size) or list(range(size)))


def _can_be_separated(weights: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return the pairs that are independent given their seen ancestors, and so in no PAG joined."""
    size = len(weights)
    mixing = np.linalg.solve(np.eye(size) - weights, np.hstack([np.eye(size), loadings]))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    reaches, is_apart = (
        reachability(weights != 0) | np.eye(size, dtype=bool),
        np.zeros((size, size), bool),
    )
    for a, b in combinations(range(size), 2):
        given = np.flatnonzero(reaches[a] | reaches[b])
        precision, (i, j) = (
            np.linalg.inv(mixing[given] @ mixing[given].T),
            given.searchsorted([a, b]),
        )
        is_apart[a, b] = is_apart[b, a] = (
            precision[i, j] ** 2 < 1e-16 * precision[i, i] * precision[j, j]
        )
    return is_apart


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
    truth, (adjacent, arrows, confounded, _) = _matched(truth, estimate)
    size, claimed_ancestors = len(truth.coefficients), reachability(arrows)
    confounded = confounded | (claimed_ancestors & claimed_ancestors.T)
    others, loadings = (
        ~np.eye(size, dtype=bool),
        np.empty((size, 0)) if truth.loadings is None else truth.loadings,
    )
    edges, shares, in_chain = (
        truth.coefficients != 0,
        (loadings != 0) @ (loadings != 0).T,
        truth.adjacency_matrix != 0,
    )
    ancestors, direct = reachability(edges), edges | edges.T | shares
    is_apart = _can_be_separated(truth.coefficients, loadings) & ~(in_chain | in_chain.T)
    claims = {  # what is claimed, where that is right, and what there is to find
        "adjacency": (adjacent & (direct | is_apart), direct, direct),
        "ancestor": (claimed_ancestors, ancestors, ancestors),
        "confounded": (confounded, same_block(truth.blocks), shares | (ancestors & ancestors.T)),
    }

    def share(hits: np.ndarray, among: np.ndarray) -> float:
        return float(hits[among & others].mean()) if (among & others).any() else math.nan

    scores: dict[str, float] = {}
    for name, (claimed, is_right, wanted) in claims.items():
        scores |= {
            f"{name}_precision": share(is_right, claimed),
            f"{name}_recall": share(claimed, wanted),
        }
    return scores
