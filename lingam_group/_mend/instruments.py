"""What an instrument shows of the graph, with any noise."""

import numpy as np
from scipy.special import chdtri

from .._input.prior import Prior
from .._measures import Evidence
from .._numeric.graphs import flatten, same_block
from .._numeric.sample import Sample
from .._order.regressions import regress_along
from .._search import Tie

_CLEAR, _SUGGESTIVE = 0.003, 0.05  # p-values


def _chi_squares(sample: Sample, instruments: list[int], controls: list[int]) -> np.ndarray:
    """Test whether the instruments predict each variable, given the controls."""
    everyone = range(sample.n_variables)
    without, given = (
        1 - (sample.coefficients(everyone, columns) * sample.correlation[:, columns]).sum(axis=1)
        for columns in (controls, instruments + controls)
    )
    degrees = sample.n_rows - len(instruments) - len(controls) - 1
    return degrees * (without - given) / np.maximum(given, 1e-12)


def effects_shown(sample: Sample, prior: Prior) -> np.ndarray:
    """Return [earlier, later] pairs: whatever an instrument moves lies after its variable.

    A cause of the treatment is unrelated to the instrument until the treatment is held fixed, and
    an effect only once it is. So where the evidence is faint, those two are compared.
    """
    precedes, is_treatment = np.zeros_like(prior.instruments), prior.instruments.any(axis=0)
    for treatment in np.flatnonzero(is_treatment).tolist():
        is_own = prior.instruments[:, treatment]
        own = np.flatnonzero(is_own).tolist()
        others = np.flatnonzero(prior.is_exogenous & ~is_own).tolist()
        shared = prior.instruments[is_own].any(axis=0)
        moved = _chi_squares(sample, own, others)
        left = _chi_squares(sample, own, others + np.flatnonzero(shared).tolist())
        is_moved = moved > np.clip(left, chdtri(len(own), _SUGGESTIVE), chdtri(len(own), _CLEAR))
        precedes[treatment] = is_moved & ~prior.is_exogenous & ~shared
    return precedes


def ties_shown(sample: Sample, prior: Prior, blocks: list[list[int]]) -> list[Tie]:
    """Tie an instrumented variable to each later one whose regression still needs the instrument.

    The instrument has no edge to it, so a hidden cause or a loop must have opened the path. That
    cannot be so for a variable that is known to lie beyond the treatment's reach.
    """
    if not prior.instruments.any():
        return []
    regressions, is_mate, ties = regress_along(sample, flatten(blocks)), same_block(blocks), {}
    for instrument, treatment in np.argwhere(prior.instruments).tolist():
        is_excused = prior.instruments[instrument] | prior.no_paths[treatment] | is_mate[treatment]
        is_tied = regressions.edges[instrument] & ~prior.is_exogenous & ~is_excused
        for other in np.flatnonzero(is_tied).tolist():
            square = (
                np.inf if regressions.squares is None else regressions.squares[instrument, other]
            )
            evidence = Evidence(square / 2, min(square / sample.n_rows / 2, 1))
            ties[treatment, other] = Tie([treatment], [other], evidence)
    return list(ties.values())
