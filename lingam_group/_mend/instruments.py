"""What an instrument shows of the graph, with any noise."""

import numpy as np

from .._input.prior import Prior
from .._measures import Evidence
from .._numeric.graphs import flatten, same_block
from .._numeric.sample import Sample
from .._order.regressions import regress_along
from .._search import Tie

_CLEAR_Z = 3.0


def effects_shown(sample: Sample, prior: Prior) -> np.ndarray:
    """Return [earlier, later] pairs: whatever an instrument moves lies after its variable."""
    if not prior.instruments.any():
        return prior.instruments
    roots, size = np.flatnonzero(prior.is_exogenous), sample.n_variables
    inverse = np.linalg.inv(sample.correlation[np.ix_(roots, roots)])
    weights = inverse @ sample.correlation[roots]
    left = 1 - (weights * sample.correlation[roots]).sum(axis=0)
    moves = weights**2 * (sample.n_rows - len(roots)) > _CLEAR_Z**2 * np.outer(
        inverse.diagonal(), left
    )
    return (prior.instruments[roots].T @ moves) & ~prior.is_exogenous & ~np.eye(size, dtype=bool)


def ties_shown(sample: Sample, prior: Prior, blocks: list[list[int]]) -> list[Tie]:
    """Tie an instrumented variable to each later one whose regression still needs the instrument.

    The instrument has no edge to it, so a hidden cause or a loop must have opened the path.
    """
    if not prior.instruments.any():
        return []
    found, is_mate, ties = regress_along(sample, flatten(blocks)), same_block(blocks), {}
    for instrument, variable in np.argwhere(prior.instruments).tolist():
        for other in np.flatnonzero(
            found.edges[instrument] & ~prior.is_exogenous & ~is_mate[variable]
        ).tolist():
            square = np.inf if found.squares is None else found.squares[instrument, other]
            evidence = Evidence(square / 2, min(square / sample.n_rows / 2, 1))
            ties[variable, other] = Tie([variable], [other], evidence)
    return [tie for (variable, other), tie in ties.items() if variable != other]
