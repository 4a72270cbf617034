"""The sets of variables that may share a hidden cause, and which of them are scales.

A *block* is a set of variables that a hidden cause or feedback ties together. A *scale* is a block
of three or more items that measure one hidden cause, through which alone other variables act on
them. With standardised loadings λ, one such cause implies

    corr(x_i, x_j) = λ_i λ_j      for two members i and j,
    corr(x_i, z) = λ_i c_z        for a member i and a parent z of the block.

A set fits one cause if the residuals of both equations are small, and no loading is near 0. This
module decides which sets do; `latent` then fits the scales jointly by maximum likelihood.

``correlation`` is always that of all p variables, of shape (p, p).
"""

import math
from itertools import count

import numpy as np

from .._data.fit import Model
from .._data.prior import MIN_ITEMS
from .._discovery.refits import scales_among
from .._discovery.structure import Structure
from .._numeric.factor_analysis import OneFactor, fit_one_factor
from .._numeric.factor_test import one_factor_tests
from .._numeric.graphs import connected_sets, flatten, same_block, submatrix

# The root mean square of the correlations that one cause may leave unexplained.
MAX_RESIDUAL_CORRELATION = 0.07
# A member with a smaller absolute loading is no sign of the cause.
MIN_LOADING = 0.15
# The parameters of a path model that nobody declared. Its time grows with their cube.
_MAX_PARAMETERS = 1500


def find_scales(
    fit: Model, correlation: np.ndarray, structure: Structure, effective_share: float
) -> list[list[int]]:
    """Return the blocks that are scales, in causal order.

    A fit with experiments has none. A block that nobody declared is no scale if its own
    confirmatory fit clearly rejects it, for which only ``effective_share`` of the rows count. If
    the path model would be too large, or the rows are no more than the variables, only the declared
    scales are kept.
    """
    if fit.schema.interventions:
        return []

    found_by_search = scales_among(fit.graph.blocks, structure.is_item)
    is_unknown = fit.graph.unknown_pairs() | np.eye(len(fit.names), dtype=bool)
    scales = []
    for block in fit.graph.blocks:
        # A block in which some edge was resolved is more than one cause and its items.
        if len(block) < MIN_ITEMS or not submatrix(is_unknown, block).all():
            continue
        if block in found_by_search or _measures_one_cause(fit, block, correlation, structure):
            scales.append(block)

    declared = [sorted(items) for items in fit.knowledge.scales.values()]
    declared_scales = [block for block in scales if sorted(block) in declared]
    if fit.moments.n_rows <= len(fit.names):
        return declared_scales
    n_rows = fit.moments.n_rows * effective_share
    scales = [
        block
        for block in scales
        if block in declared_scales or not _is_rejected(block, correlation, n_rows)
    ]
    if scales and _count_parameters(fit, scales) > _MAX_PARAMETERS:
        return declared_scales
    return scales


def _is_rejected(items: list[int], correlation: np.ndarray, n_rows: float) -> bool:
    """Return whether the confirmatory fit of one factor to ``items`` clearly fails."""
    return any(test.clearly_rejects for test in one_factor_tests(correlation, items, n_rows))


def _measures_one_cause(
    fit: Model, block: list[int], correlation: np.ndarray, structure: Structure
) -> bool:
    """Return whether one cause explains a block's correlations, and those with its parents."""
    if not _has_enough_members(block, structure):
        return False
    with_parents = correlation[block][:, _parents(fit, block)]
    return _fits_well(fit_one_factor(submatrix(correlation, block), with_parents))


def _count_parameters(fit: Model, scales: list[list[int]]) -> int:
    """Count the structural parameters of the path model, roughly.

    They are the edges and covariances among the variables that are no items, and a path between
    each scale and each of those variables or of the other scales.
    """
    is_ordinary = ~np.isin(np.arange(len(fit.names)), flatten(scales))
    is_joined = (fit.graph.between_blocks() != 0) | np.triu(same_block(fit.graph.blocks))
    n_among_ordinary = is_joined[np.ix_(is_ordinary, is_ordinary)].sum()
    return n_among_ordinary + len(scales) * is_ordinary.sum() + math.comb(len(scales), 2)


def name_hidden_causes(
    fit: Model, scale_items: list[list[int]]
) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """Name each set of variables that may share a hidden cause.

    The sets are connected by unknown edges, or by correlations that no edge may explain. A declared
    scale keeps its name and the order of its items. The others are "hidden_1", "hidden_2" and so
    on, less any name that is taken.

    Returns
    -------
    causes : dict
        The members of every set, by its name.
    scales : dict
        Those of them that are in ``scale_items``.
    """
    all_items = set(flatten(scale_items))
    may_share_cause = fit.graph.unknown_pairs()
    for i, j in fit.graph.correlated:
        # A scale stays a set of its own. The path model holds its correlations.
        if i not in all_items and j not in all_items:
            may_share_cause[i, j] = True
            may_share_cause[j, i] = True

    declared_names = {frozenset(items): name for name, items in fit.knowledge.scales.items()}
    taken_names = {*fit.names, *fit.knowledge.scales}
    numbered_names = (f"hidden_{number}" for number in count(1))
    free_names = (name for name in numbered_names if name not in taken_names)

    causes = {}
    for members in connected_sets(may_share_cause, fit.graph.order):
        if frozenset(members) in declared_names:
            name = declared_names[frozenset(members)]
            causes[name] = fit.knowledge.scales[name]
        elif all_items.issuperset(members):
            causes[next(free_names)] = sorted(members)  # items have no causal order
        else:
            causes[next(free_names)] = members

    scale_sets = {frozenset(items) for items in scale_items}
    scales = {name: members for name, members in causes.items() if frozenset(members) in scale_sets}
    return causes, scales


def loadings_beside_parents(
    fit: Model, sets: list[list[int]], correlation: np.ndarray, structure: Structure
) -> np.ndarray:
    """Return the loadings of the ``sets`` that are no scales, shape (p,).

    One cause is first fitted as for a scale. If that fails, the parents z may act on the members x
    directly, so it is fitted to the partial covariance ``R_xx - R_xz inv(R_zz) R_zx``. A variable
    has NaN if neither fits, or if it is in no set.
    """
    loadings = np.full(len(fit.names), np.nan)
    for members in sets:
        if not _has_enough_members(members, structure):
            continue
        parents = _parents(fit, members)
        among_members = submatrix(correlation, members)
        with_parents = correlation[members][:, parents]

        factor = fit_one_factor(among_members, with_parents)
        if not _fits_well(factor):
            coef = np.linalg.lstsq(submatrix(correlation, parents), with_parents.T, rcond=None)[0]
            partial_covariance = among_members - with_parents @ coef
            with_no_columns = np.empty((len(members), 0))
            factor = fit_one_factor(partial_covariance, with_no_columns)
        if _fits_well(factor):
            loadings[members] = factor.loadings
    return loadings


def _has_enough_members(members: list[int], structure: Structure) -> bool:
    """Return whether a good fit of one cause to these variables would mean anything.

    One cause fits nearly any three columns, a loop too, so three must also look alike.
    """
    if len(members) == MIN_ITEMS:
        return bool(structure.is_alike[members].all())
    return len(members) > MIN_ITEMS


def _parents(fit: Model, members: list[int]) -> np.ndarray:
    """Return the other variables that have a known edge into any of ``members``, sorted."""
    _, sources = fit.graph.known_weights()[members].nonzero()
    return np.setdiff1d(sources, members)


def _fits_well(factor: OneFactor) -> bool:
    """Return whether a factor leaves only small correlations, and acts on every member."""
    worst_mean_square = max(factor.mean_square_among, factor.mean_square_across)
    leaves_little = worst_mean_square < MAX_RESIDUAL_CORRELATION**2
    return bool(leaves_little and np.abs(factor.loadings).min() > MIN_LOADING)
