"""The sparsest Gaussian graph, which limits the edges of a table that the model does not fit well.

Where the model fails, or the noise has too little shape, weak signs set the order. Regressing along
a partly wrong order adds an edge for every path that the mistakes open. The pairs that a graph
joins are far surer than their directions, and correlations alone show them: of the graphs that fit,
that of the true order has the fewest edges (Raskutti and Uhler, 2018). So the order is sought that
minimises::

    cost = (n / 2) · Σ_j log var(residual of x_j on its parents) + log n · (number of edges)

among those that obey the prior knowledge and the sure arrows. Only the *skeleton* of its graph is
used, which is the set of joined pairs. The directions stay those of the fit. Under clear misfit an
edge may cost more, and those that curved effects explain are dropped (`separation.py`).

There are p variables and n rows, and every matrix is (p, p) and ``[to, from]``.

References
----------
Raskutti and Uhler (2018). Learning directed acyclic graph models based on sparsest permutations.
"""

import math
from typing import NamedTuple

import numpy as np

from .._data.dependent_rows import measure_serial_correlation
from .._data.fit import SURE
from .._data.prior import Prior
from .._numeric.graphs import comes_after, flatten, same_block, submatrix
from .._numeric.sample import Sample
from .climb import climb
from .pair_test import Misfit
from .search_rows import SearchRows
from .separation import without_separated_pairs
from .sparse_likelihood import Noise, SparseLikelihood
from .structure import Structure, stated_orders

# Under clear misfit, an edge must gain this multiple of the mean edge's dependence,
_PRICE_PER_DEPENDENCE = 3
# or else so many nats for each row, which is a partial correlation of 0.14.
_MAX_MISFIT_PRICE = 0.01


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
    price = _edge_price(rows, structure.misfit)
    edges = sparsest_graph(rows.sample, order, is_sure & comes_after(order), price)
    if structure.misfit.is_clear:
        edges = without_separated_pairs(rows.sample, edges, price)
    else:
        edges |= _uncorrelated_ties(structure, edges)

    is_joined = _either_way(edges | prior.required | prior.hidden)
    candidates = every_pair if fits_well else is_joined | _either_way(stated_orders(prior))
    return Skeleton(candidates, is_joined & in_same_block)


def _either_way(pairs: np.ndarray) -> np.ndarray:
    return pairs | pairs.T


def _edge_price(rows: SearchRows, misfit: Misfit) -> float:
    """Return the log-likelihood that an edge must gain, in nats for each row.

    It is log(n) / n for n effective rows. That falls to 0, but the correlation that a wrong model
    leaves between unjoined variables does not. So under clear misfit the price is at least a
    multiple of the dependence that the mean edge leaves unexplained, up to a limit.
    """
    row_correlation = rows.row_correlation
    # Filtering, leaving out copies and drawing cells again all change the serial correlation.
    if row_correlation.autocorrelation and rows.sample is not rows.shrunk.sample:
        row_correlation = measure_serial_correlation(rows.sample)
    n_effective = max(rows.sample.n_rows * row_correlation.effective_share, math.e)
    price = math.log(n_effective) / n_effective
    if not misfit.is_clear:
        return price
    return max(price, min(_PRICE_PER_DEPENDENCE * misfit.mean_dependence, _MAX_MISFIT_PRICE))


def sparsest_graph(
    sample: Sample, start: list[int], constraints: np.ndarray, price: float
) -> np.ndarray:
    """Return the edges of the sparsest graph that a climb finds from the order ``start``.

    ``constraints`` marks the pairs of which ``from`` must come first, and ``start`` obeys them.
    ``price`` is that of an edge, in nats for each row.
    """

    def likelihood(order: list[int]) -> SparseLikelihood:
        return SparseLikelihood(sample, order, Noise.GAUSSIAN, edge_penalty=price * sample.n_rows)

    best = climb(likelihood(start), constraints, patience=2)
    return likelihood(best.order).coef != 0


def _uncorrelated_ties(structure: Structure, edges: np.ndarray) -> np.ndarray:
    """Pair each member that no edge joins to its block with the member likeliest to be tied to it.

    Two hidden causes, or one and an edge, can cancel in the correlation. The test of independence
    still sees them.
    """
    in_same_block = same_block(structure.blocks)
    is_apart = in_same_block.any(axis=1) & ~(_either_way(edges) & in_same_block).any(axis=1)
    partners = np.where(in_same_block, structure.tie_probability, -1).argmax(axis=1)
    pairs = np.zeros_like(edges)
    pairs[is_apart, partners[is_apart]] = True
    return pairs
