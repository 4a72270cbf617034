"""Scores for graphs and block orders. A flat order counts as blocks of one."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from numpy.typing import ArrayLike

from ._input.parameters import is_integer
from ._numeric.graphs import block_labels, flatten, reachability, same_block
from ._report.export import read_adjacency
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


def _claims(estimate: Any, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the adjacent pairs, the [to, from] arrows, and the pairs called confounded."""
    graph = getattr(estimate, "G", estimate.get("G") if isinstance(estimate, dict) else estimate)
    graph = graph[0] if isinstance(graph, tuple) else graph  # as FCI returns it
    if isinstance(graph, GeneralGraph):
        names, wanted = graph.get_node_names(), [f"X{i + 1}" for i in range(size)]
        places = (
            list(map(names.index, wanted)) if set(wanted) <= set(names) else list(range(len(names)))
        )
        ends = graph.graph[np.ix_(places, places)]
        is_head, is_tail = ends == Endpoint.ARROW.value, ends == Endpoint.TAIL.value
        found = ends != 0, is_head & is_tail.T, is_head & is_head.T
    else:
        matrix = read_adjacency(getattr(estimate, "adjacency_matrix_", estimate))
        found = (
            (matrix != 0) | (matrix != 0).T,
            np.abs(matrix) > 0,
            np.isnan(matrix) | np.isnan(matrix).T,
        )
    if len(found[0]) != size:
        raise ValueError(
            f"estimate has {len(found[0])} variables, but truth has {size}. Fit it to truth.X."
        )
    return found


def _can_be_separated(weights: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return the pairs that are independent given their seen ancestors, and so in no PAG joined."""
    size = len(weights)
    mixing = np.linalg.solve(np.eye(size) - weights, np.hstack([np.eye(size), loadings]))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    reaches, found = (
        reachability(weights != 0) | np.eye(size, dtype=bool),
        np.zeros((size, size), bool),
    )
    for a, b in combinations(range(size), 2):
        given = np.flatnonzero(reaches[a] | reaches[b])
        precision, (i, j) = (
            np.linalg.inv(mixing[given] @ mixing[given].T),
            given.searchsorted([a, b]),
        )
        found[a, b] = found[b, a] = precision[i, j] ** 2 < 1e-16 * precision[i, i] * precision[j, j]
    return found


def score_graph(truth: ChainGraphData, estimate: Any) -> dict[str, float]:
    """Score what a graph claims, in a way that is fair to DAGs, CPDAGs, PAGs and chain graphs.

    An edge without a definite direction claims only that its ends are adjacent. So a method that
    is perfect under its own assumptions has every precision at 1, and loses recall only where it
    abstains.

    Parameters
    ----------
    truth : lingam_group.datasets.ChainGraphData
        The simulation.
    estimate : fitted model, causal-learn result or matrix
        A model with ``adjacency_matrix_``, or such a matrix, in which NaN marks a confounded
        pair; or a ``GeneralGraph`` or what ``pc``, ``ges`` or ``fci`` returns, in which a
        bidirected edge does.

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
    size = len(truth.coefficients)
    others, loadings = (
        ~np.eye(size, dtype=bool),
        np.empty((size, 0)) if truth.loadings is None else truth.loadings,
    )
    adjacent, arrows, confounded = _claims(estimate, size)
    edges, shares, in_chain = (
        truth.coefficients != 0,
        (loadings != 0) @ (loadings != 0).T,
        truth.adjacency_matrix != 0,
    )
    ancestors, direct = reachability(edges), edges | edges.T | shares
    is_apart = _can_be_separated(truth.coefficients, loadings) & ~(in_chain | in_chain.T)
    claims = {  # what is claimed, where that is right, and what there is to find
        "adjacency": (adjacent & (direct | is_apart), direct, direct),
        "ancestor": (reachability(arrows), ancestors, ancestors),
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
