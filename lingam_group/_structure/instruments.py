"""The ties that an instrument shows, with any noise."""

import numpy as np

from .._independence import Evidence, Tie
from .._input.prior import Prior
from .._numeric.graphs import flatten, same_block
from .._numeric.sample import Sample
from .._order.regressions import regress_along


def ties_shown(sample: Sample, prior: Prior, blocks: list[list[int]]) -> list[Tie]:
    """Tie an instrumented variable to each later one whose regression still needs the instrument.

    The instrument has no edge to it, so a hidden cause or a loop must have opened the path. That
    cannot be so for a variable that is known to lie beyond the treatment's reach.
    """
    if not prior.instruments.any():
        return []
    regressions, is_mate, ties = regress_along(sample, flatten(blocks)), same_block(blocks), {}
    for instrument, treatment in np.argwhere(prior.instruments.T).tolist():
        is_excused = (
            prior.instruments[:, instrument] | prior.no_paths[:, treatment] | is_mate[treatment]
        )
        is_tied = regressions.edges[:, instrument] & ~prior.is_exogenous & ~is_excused
        for other in np.flatnonzero(is_tied).tolist():
            square = regressions.squares[other, instrument]
            evidence = Evidence(square / 2, min(square / sample.n_rows / 2, 1))
            ties[treatment, other] = Tie([treatment], [other], evidence)
    return list(ties.values())
