"""The sets of variables that may share a hidden cause, and which of them are scales."""

from itertools import count

import numpy as np

from .._data.fit import Model
from .._data.prior import FEWEST_ITEMS
from .._discovery.refits import scales_among
from .._discovery.structure import Structure
from .._numeric.factor_analysis import OneFactor, fit_one_factor
from .._numeric.graphs import connected_sets, flatten, same_block, submatrix

WORST_FIT = 0.07  # the root mean square of the correlations that one cause may leave unexplained
FAINTEST = 0.15  # a member that loads less is no sign of the cause
_MOST_PARAMETERS = 1500  # of a path model that nobody declared; its time grows with their cube


def name_hidden_causes(
    fit: Model, scale_items: list[list[int]]
) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """Name each set of variables that may have a hidden cause. Return all, and the scales."""
    shared, items = fit.graph.unknown_pairs(), set(flatten(scale_items))
    for a, b in fit.graph.correlated:
        if not {a, b} & items:
            shared[a, b] = shared[b, a] = True
    given = {frozenset(members): name for name, members in fit.knowledge.scales.items()}
    taken = {*fit.names, *fit.knowledge.scales}
    names = (name for name in map("hidden_{}".format, count(1)) if name not in taken)
    sets = {}
    for members in connected_sets(shared, fit.graph.order):
        if frozenset(members) in given:
            name = given[frozenset(members)]
            sets[name] = fit.knowledge.scales[name]
        else:
            sets[next(names)] = sorted(members) if items >= set(members) else members
    scales = set(map(frozenset, scale_items))
    return sets, {name: members for name, members in sets.items() if frozenset(members) in scales}


def _fits(factor: OneFactor) -> bool:
    worst = max(factor.left_among, factor.left_across)
    return bool(worst < WORST_FIT**2 and np.abs(factor.loadings).min() > FAINTEST)


def _parents_of(fit: Model, members: list[int]) -> np.ndarray:
    return np.setdiff1d(fit.graph.known_weights()[members].nonzero()[1], members)


def _has_columns_enough(members: list[int], structure: Structure) -> bool:
    """One cause fits nearly any three columns, a loop too, so those must also look alike."""
    return len(members) > FEWEST_ITEMS or (
        len(members) == FEWEST_ITEMS and bool(structure.is_alike[members].all())
    )


def find_scales(fit: Model, correlation: np.ndarray, structure: Structure) -> list[list[int]]:
    """Return the blocks that measure one hidden cause, on which alone other variables act."""
    named = [sorted(members) for members in fit.knowledge.scales.values()]
    by_factor, scales = scales_among(fit.graph.blocks, structure.is_item), []
    is_unknown = fit.graph.unknown_pairs() | np.eye(len(fit.names), dtype=bool)
    for block in fit.graph.blocks:
        if len(block) < FEWEST_ITEMS or not submatrix(is_unknown, block).all():
            continue
        if block in by_factor:
            scales.append(block)
        elif _has_columns_enough(block, structure):
            across = correlation[block][:, _parents_of(fit, block)]
            if _fits(fit_one_factor(submatrix(correlation, block), across)):
                scales.append(block)
    if not scales or fit.schema.interventions:
        return []
    is_other = ~np.isin(np.arange(len(fit.names)), flatten(scales))
    is_joined = (fit.graph.between_blocks() != 0) | np.triu(same_block(fit.graph.blocks))
    n_parameters = is_joined[np.ix_(is_other, is_other)].sum() + len(scales) * is_other.sum()
    if n_parameters > _MOST_PARAMETERS or fit.moments.n_rows <= len(fit.names):
        return [block for block in scales if sorted(block) in named]
    return scales


def loadings_beside_parents(
    fit: Model, sets: list[list[int]], correlation: np.ndarray, structure: Structure
) -> np.ndarray:
    """Return the loadings of the sets that are no scales, or NaN where one cause does not fit.

    Their parents may act on the members directly, so the cause is fitted to what those leave.
    """
    loadings = np.full(len(fit.names), np.nan)
    for members in sets:
        if not _has_columns_enough(members, structure):
            continue
        parents = _parents_of(fit, members)
        among, across = submatrix(correlation, members), correlation[members][:, parents]
        slopes = np.linalg.lstsq(submatrix(correlation, parents), across.T, rcond=None)[0]
        for factor in (
            fit_one_factor(among, across),
            fit_one_factor(among - across @ slopes, across[:, :0]),
        ):
            if _fits(factor):
                loadings[members] = factor.loadings
                break
    return loadings
