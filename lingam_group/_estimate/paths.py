"""The directed paths between two variables, over a bootstrap's resamples."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from .._numeric.graphs import reachability

MOST_STEPS = 200_000  # for one resample, which takes a fraction of a second


class TooManyPathsError(ValueError):
    """The search for paths would not end in any useful time."""


def _paths(weights: np.ndarray, source: int, target: int) -> Iterator[tuple[tuple, float]]:
    """Yield each path that passes no variable twice, with the product of its [to, from] weights."""
    arcs = weights.T != 0
    arcs[target], arcs[:, source] = False, False
    arcs &= reachability(arcs)[:, target] | (np.arange(len(arcs)) == target)
    children, rows = [np.flatnonzero(row).tolist() for row in arcs], weights.T.tolist()
    pending: list[tuple[tuple, float]] = [((source,), 1.0)]
    for _ in range(MOST_STEPS):
        if not pending:
            return
        path, product = pending.pop()
        if (last := path[-1]) == target:
            yield path, product
        pending += [((*path, v), product * rows[last][v]) for v in children[last] if v not in path]
    raise TooManyPathsError


def count_paths(matrices: np.ndarray, source: int, target: int, least: float) -> dict[str, list]:
    """Return each path along edges larger than ``least``, most frequent first."""
    effects = defaultdict(list)
    for matrix in matrices:
        for path, product in _paths(np.where(np.abs(matrix) > least, matrix, 0), source, target):
            effects[path].append(product)
        if len(effects) > MOST_STEPS:
            raise TooManyPathsError
    paths = sorted(effects, key=lambda path: (-len(effects[path]), path))
    return {
        "path": [list(path) for path in paths],
        "effect": [float(np.median(effects[path])) for path in paths],
        "probability": [len(effects[path]) / len(matrices) for path in paths],
    }
