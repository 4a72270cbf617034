"""Turns the edges between blocks that an order of single variables has the wrong way round.

That order moves one variable at a time, so it cannot pass a block as a whole. It also takes a
block's innovations for independent, which misleads it about faint edges.
"""

from itertools import combinations

import numpy as np

from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.graphs import block_labels, flatten, reachability, topological_order
from .._numeric.rotation import best_rotation, turn
from .._numeric.sample import Sample, cholesky_pair
from .sparse import SparseLikelihood

_FEWEST_VARIABLES = 15
_AMPLE_ROWS = 100  # for each variable; with more, hardly an edge is faint
_LARGEST_BLOCK = 6
_MOST_SWEEPS = 4
_LEAST_GAIN = 1.0  # nats
_HOPELESS = 10.0  # nats lost before unmixing, which it will not make up


class _BlockGraph:
    """Each block's chosen parents, and what they cost."""

    def __init__(self, sample: Sample, blocks: list[list[int]], known: np.ndarray) -> None:
        self._sample, self._blocks, self._labels = sample, blocks, block_labels(blocks)
        self._likelihood = SparseLikelihood(sample, flatten(blocks))
        self._weights, self._taps = self._likelihood.weights, smoothing_taps(sample.n_rows)
        self._costs = np.bincount(self._labels, self._likelihood.costs)
        self._known = np.triu(self._between_blocks(known))
        # A block may want a parent that comes too late, though no edge runs the other way.
        self.wishes = np.triu(self._between_blocks(self._likelihood.wanted))
        self._find_paths()

    def _between_blocks(self, pairs: np.ndarray) -> np.ndarray:
        arcs = np.zeros((len(self._blocks),) * 2, bool)
        arcs[tuple(self._labels[side] for side in pairs.nonzero())] = True
        np.fill_diagonal(arcs, False)
        return arcs

    def _find_paths(self) -> None:
        self.arcs = self._between_blocks(self._weights.T) | self._known
        self._reaches = reachability(self.arcs)

    def _refit(self, block: int, downstream: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cost and weights of a block whose parents may be any but ``downstream``."""
        allowed = ~downstream[self._labels] & (self._labels != block)
        cost, rows, wanted = 0.0, self._weights[self._blocks[block]], np.empty_like(allowed)
        for variable, row in zip(self._blocks[block], rows, strict=True):
            cost += self._likelihood.fit(variable, allowed, row, wanted)
            allowed[variable] = True
        return cost, rows

    def _unmixed_cost(self, block: int, rows: np.ndarray) -> float:
        """Return the cost when all members share the parents, and are turned to least entropy."""
        members, sample = self._blocks[block], self._sample
        parents = np.flatnonzero(rows.any(axis=0) & (self._labels != block))
        used, size = [*parents, *members], len(members)
        factor, inverse = cholesky_pair(sample.correlation[np.ix_(used, used)])
        sources = (inverse[-size:] @ sample.values[used]).astype(np.float32)
        for a, b in list(combinations(range(size), 2)) * (1 if size == 2 else 2):
            angle = best_rotation(sources[a], sources[b], self._taps, 3)[0]
            sources[[a, b]] = turn(angle) @ sources[[a, b]]
        total = sum(entropy(source, self._taps) for source in sources)
        total += np.log(factor.diagonal()[-size:]).sum()
        return sample.n_rows * total + self._likelihood.penalty * len(parents)

    def turn_if_better(self, cause: int, effect: int) -> bool:
        """Put ``effect`` before ``cause`` if nothing forbids it and the likelihood gains."""
        arcs, reaches = self.arcs, self._reaches
        is_bound = self._known[cause, effect] or (reaches[cause] & arcs[:, effect]).any()
        if is_bound or reaches[effect, cause]:
            return False
        children = arcs[cause] & (np.arange(len(arcs)) != effect)
        turned = {
            effect: self._refit(
                effect, reaches[cause] | reaches[effect] | (np.arange(len(arcs)) == cause)
            ),
            cause: self._refit(cause, children | reaches[children].any(axis=0)),
        }
        if sum(cost - self._costs[block] for block, (cost, _) in turned.items()) > _HOPELESS:
            return False
        gain = sum(
            self._unmixed_cost(block, self._weights[self._blocks[block]])
            - self._unmixed_cost(block, rows)
            for block, (_, rows) in turned.items()
        )
        if gain < _LEAST_GAIN:
            return False
        for block, (cost, rows) in turned.items():
            self._costs[block], self._weights[self._blocks[block]] = cost, rows
        self._find_paths()
        return True


def reorder_between(
    sample: Sample, blocks: list[list[int]], precedes: np.ndarray | None
) -> list[list[int]]:
    """Return the same blocks in a likelier order, which keeps what it can of ``precedes``."""
    size, sizes = sample.n_variables, np.array([len(block) for block in blocks])
    has_faint_edges = size >= _FEWEST_VARIABLES and sample.n_rows <= _AMPLE_ROWS * size
    larger = np.maximum.outer(sizes, sizes)
    is_open = (larger > 1) & (larger <= _LARGEST_BLOCK)
    if sample.is_wide or not has_faint_edges or not is_open.any():
        return blocks
    known = np.zeros((size, size), bool) if precedes is None else precedes
    graph, has_turned = _BlockGraph(sample, blocks, known), False
    for _ in range(_MOST_SWEEPS):
        pairs = np.argwhere((graph.arcs | graph.wishes) & is_open).tolist()
        if not sum(graph.turn_if_better(*pair) for pair in pairs):
            break
        has_turned = True
    if not has_turned:
        return blocks
    return [blocks[block] for block in topological_order(graph.arcs, np.arange(len(blocks)))]
