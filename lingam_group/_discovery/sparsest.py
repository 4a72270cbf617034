"""The sparsest Gaussian graph, which limits the edges of a table that the model does not fit well.

Where the model fails, or the noise has too little shape, weak signs set the order. Regressing along
a partly wrong order adds an edge for every path that the mistakes open. The pairs that a graph
joins are far surer than their directions, and correlations alone show them: of the graphs that fit,
that of the true order has the fewest edges (Raskutti and Uhler, 2018). So the order is sought that
minimises::

    cost = (n / 2) · Σ_j log var(residual of x_j on its parents) + log n · (number of edges)

among those that obey the prior knowledge and the sure arrows. Only the *skeleton* of its graph is
used, which is the set of joined pairs. The directions stay those of the fit.

There are p variables and n rows, and every matrix is (p, p) and ``[to, from]``.

References
----------
Raskutti and Uhler (2018). Learning directed acyclic graph models based on sparsest permutations.
"""

import math
from typing import NamedTuple

import numpy as np

from .._data.fit import SURE
from .._data.prior import Prior
from .._numeric.graphs import comes_after, flatten, same_block, submatrix
from .climb import climb
from .search_rows import SearchRows
from .sparse_likelihood import Noise, SparseLikelihood
from .structure import Structure, stated_orders


class Skeleton(NamedTuple):
    """Which pairs may have an edge. Both matrices are symmetric."""

    candidates: np.ndarray  # among which pruning chooses
    joined_inside: np.ndarray  # the members of a block that the data join

    def renumbered(self, columns: np.ndarray) -> "Skeleton":
        """Return the same pairs, with variable ``i`` called ``columns[i]``."""
        old_numbers = columns.argsort()
        return Skeleton._make(submatrix(pairs, old_numbers) for pairs in self)


def find_skeleton(rows: SearchRows, structure: Structure, prior: Prior) -> Skeleton:
    """Return the pairs that the sparsest graph joins, and those that need not ask it.

    Every pair is a candidate if the model fits well. So is a pair whose order ``prior`` states:
    no mistake in their order is to be feared, and a faint effect in a trial should stay.
    """
    in_same_block = same_block(structure.blocks)
    every_pair = np.ones_like(in_same_block)
    fits_well = structure.verdict == "well"
    if fits_well and not in_same_block.any():
        return Skeleton(every_pair, in_same_block)

    order = flatten(structure.blocks)
    is_sure = structure.confidence(prior, None, items_as_causes=False) >= SURE
    edges = sparsest_graph(rows, order, is_sure & comes_after(order))
    edges |= prior.required
    is_joined = edges | edges.T
    is_stated = stated_orders(prior)
    candidates = every_pair if fits_well else is_joined | is_stated | is_stated.T
    return Skeleton(candidates, is_joined & in_same_block)


def sparsest_graph(rows: SearchRows, start: list[int], constraints: np.ndarray) -> np.ndarray:
    """Return the edges of the sparsest graph that a climb finds from the order ``start``.

    ``constraints`` marks the pairs of which ``from`` must come first, and ``start`` obeys them.
    """
    sample = rows.sample
    # Rows that depend on one another overstate every log-likelihood ratio by the design effect.
    effective_share = rows.row_correlation.effective_share
    edge_penalty = math.log(sample.n_rows * effective_share) / effective_share

    def likelihood(order: list[int]) -> SparseLikelihood:
        return SparseLikelihood(sample, order, Noise.GAUSSIAN, edge_penalty=edge_penalty)

    best = climb(likelihood(start), constraints, patience=2)
    return likelihood(best.order).coef != 0
