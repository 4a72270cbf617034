"""Scores for block orders. A flat order, such as DirectLiNGAM's, counts as blocks of one."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._input.parameters import is_integer
from ._numeric.graphs import block_labels, flatten
from ._report.export import read_adjacency
from .datasets import ChainGraphData

__all__ = ["block_order_agreement", "count_order_errors", "score_blocks"]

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
