"""The sets of variables that may share a hidden cause, and which of them are scales."""

from itertools import count

import numpy as np

from .._data.fit import Fit
from .._data.prior import FEWEST_ITEMS
from .._discovery.refits import scales_among
from .._discovery.structure import Structure
from .._numeric.factor_analysis import OneFactor, fit_one_factor
from .._numeric.graphs import connected_sets, flatten, same_block, submatrix

WORST_FIT = 0.07  # the root mean square of the correlations that one cause may leave unexplained
FAINTEST = 0.15  # a member that loads less is no sign of the cause
_MOST_PARAMETERS = 1500  # of a path model that nobody declared; its time grows with their cube


def hidden_sets(fit: Fit) -> dict[str, list[int]]:
    """Name a hidden cause for each set of variables that may have one."""
    shared, items = fit.unknown_pairs(), set(flatten(fit.scale_items))
    for a, b in fit.correlated:
        if not {a, b} & items:
            shared[a, b] = shared[b, a] = True
    given = {frozenset(members): name for name, members in fit.named_scales.items()}
    taken = {*fit.names, *fit.named_scales}
    names = (name for name in map("hidden_{}".format, count(1)) if name not in taken)
    sets = {}
    for members in connected_sets(shared, fit.order):
        if frozenset(members) in given:
            name = given[frozenset(members)]
            sets[name] = fit.named_scales[name]
        else:
            sets[next(names)] = sorted(members) if items >= set(members) else members
    return sets


def scales_of(fit: Fit) -> dict[str, list[int]]:
    """Return the items of each scale, by the name of its hidden cause."""
    scales = set(map(frozenset, fit.scale_items))
    return {name: items for name, items in hidden_sets(fit).items() if frozenset(items) in scales}


def _fits(factor: OneFactor) -> bool:
    worst = max(factor.left_among, factor.left_across)
    return bool(worst < WORST_FIT**2 and np.abs(factor.loadings).min() > FAINTEST)


def _parents_of(fit: Fit, members: list[int]) -> np.ndarray:
    return np.setdiff1d(fit.known_weights()[members].nonzero()[1], members)


def _has_columns_enough(members: list[int], structure: Structure) -> bool:
    """One cause fits nearly any three columns, a loop too, so those must also look alike."""
    return len(members) > FEWEST_ITEMS or (
        len(members) == FEWEST_ITEMS and bool(structure.is_alike[members].all())
    )


def find_scales(fit: Fit, correlation: np.ndarray, structure: Structure) -> list[list[int]]:
    """Return the blocks that measure one hidden cause, on which alone other variables act."""
    named = [sorted(members) for members in fit.named_scales.values()]
    by_factor, scales = scales_among(fit.blocks, structure.is_item), []
    is_unknown = fit.unknown_pairs() | np.eye(len(fit.names), dtype=bool)
    for block in fit.blocks:
        if len(block) < FEWEST_ITEMS or not submatrix(is_unknown, block).all():
            continue
        if block in by_factor:
            scales.append(block)
        elif _has_columns_enough(block, structure):
            across = correlation[block][:, _parents_of(fit, block)]
            if _fits(fit_one_factor(submatrix(correlation, block), across)):
                scales.append(block)
    if not scales or fit.interventions:
        return []
    is_other = ~np.isin(np.arange(len(fit.names)), flatten(scales))
    is_joined = (fit.between_blocks() != 0) | np.triu(same_block(fit.blocks))
    n_parameters = is_joined[np.ix_(is_other, is_other)].sum() + len(scales) * is_other.sum()
    if n_parameters > _MOST_PARAMETERS or fit.n_rows <= len(fit.names):
        return [block for block in scales if sorted(block) in named]
    return scales


def loadings_beside_parents(fit: Fit, correlation: np.ndarray, structure: Structure) -> np.ndarray:
    """Return the loadings of the sets that are no scales, or NaN where one cause does not fit.

    Their parents may act on the members directly, so the cause is fitted to what those leave.
    """
    loadings, scales = np.full(len(fit.names), np.nan), set(map(frozenset, fit.scale_items))
    for members in hidden_sets(fit).values():
        if frozenset(members) in scales or not _has_columns_enough(members, structure):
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
