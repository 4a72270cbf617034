"""The sets of variables that may share a hidden cause, and how strongly each follows it."""

from itertools import count

import numpy as np

from .._fit import Fit
from .._numeric.factor_model import one_factor
from .._numeric.graphs import joined_groups

_WORST_FIT = 0.07  # the root mean square of the correlations that one cause may leave unexplained
_FAINTEST = 0.15  # a member that loads less is no sign of the cause


def hidden_sets(fit: Fit) -> dict[str, list[int]]:
    """Name a hidden cause for each set of variables that may have one."""
    shared = fit.unknown_pairs()
    for a, b in fit.correlated:
        shared[a, b] = shared[b, a] = True
    names = (name for name in map("hidden_{}".format, count(1)) if name not in fit.names)
    return dict(zip(names, joined_groups(shared, fit.order), strict=False))


def measured_causes(fit: Fit) -> dict[str, list[int]]:
    """Return those of the hidden causes whose loadings are identified."""
    if fit.loadings is None:
        return {}
    sets = hidden_sets(fit).items()
    return {name: own for name, own in sets if not np.isnan(fit.loadings[own]).any()}


def _loadings(correlation: np.ndarray, members: list[int], parents: np.ndarray) -> np.ndarray:
    """Fit one cause, on which the parents act; failing that, one that acts beside them."""
    among, across = correlation[np.ix_(members, members)], correlation[members][:, parents]
    beside = (
        among
        - across @ np.linalg.lstsq(correlation[np.ix_(parents, parents)], across.T, rcond=None)[0]
    )
    for covariance, outer in (among, across), (beside, across[:, :0]):
        loadings = one_factor(covariance)
        inner = (covariance - np.outer(loadings, loadings))[~np.tri(len(members), dtype=bool)]
        outer = outer - np.outer(loadings, loadings @ outer) / (loadings @ loadings)
        worst = max(np.square(left).sum() / max(left.size, 1) for left in (inner, outer))
        if worst < _WORST_FIT**2 and np.abs(loadings).min() > _FAINTEST:
            return loadings
    return np.full(len(members), np.nan)


def estimate_loadings(fit: Fit, correlation: np.ndarray, is_alike: np.ndarray | None) -> np.ndarray:
    """Return each variable's standardised weight on its hidden cause, or NaN.

    Two correlations cannot fix two loadings, and one cause fits nearly any three columns, a loop
    too. So it takes four columns, or three that look alike.
    """
    loadings = np.full(len(fit.names), np.nan)
    for members in hidden_sets(fit).values():
        if len(members) + (is_alike is not None and is_alike[members].all()) > 3:
            parents = np.setdiff1d(fit.known_weights()[members].nonzero()[1], members)
            loadings[members] = _loadings(correlation, members, parents)
    return loadings
