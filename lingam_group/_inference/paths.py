"""Total effects as sums over directed paths of the products of their coefficients.

This is the route for a cause that no regression isolates: one on a loop, or beside a hidden cause.
It needs no rows. Inside a *block* (a set of variables that cannot be ordered) an edge is *unknown*,
unless the fit resolved it, and an effect that may pass along an unknown edge is NaN.

There are p variables, and matrices are (p, p) and [to, from].
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from .._data.fit import Graph, Model
from .._numeric.graphs import reachability


def reflexive_closure(edges: np.ndarray) -> np.ndarray:
    """Return whether a path of zero or more ``edges`` leads to each variable from each."""
    return reachability(edges) | np.eye(len(edges), dtype=bool)


def boolean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return ``first @ second`` for boolean matrices; in floats, which BLAS multiplies sooner."""
    return first.astype(np.float32) @ second > 0


def reached_by_unknown_edges(
    graph: Graph,
    sources: Sequence[int],
    held: Sequence[int] = (),
    is_edge: np.ndarray | None = None,
) -> np.ndarray:
    """Return where the paths lead that leave each source by an unknown edge.

    After that first edge, a path may take known and unknown ones alike.

    Parameters
    ----------
    graph : Graph
    sources : sequence of ints
    held : sequence of ints
        The variables that are set from outside, so that no path enters them. A source that is not
        held is reached itself, there and back, and so are all its descendants.
    is_edge : ndarray of shape (p, p), optional
        The known edges. By default they are those of ``graph.known_weights()``.

    Returns
    -------
    ndarray of shape (p, len(sources))
    """
    if is_edge is None:
        is_edge = graph.known_weights() != 0
    is_unknown = graph.unknown_pairs()
    may_be_edge = is_edge | is_unknown
    may_be_edge[list(held)] = False
    first_steps = (is_unknown & may_be_edge)[:, list(sources)]
    return boolean_product(reflexive_closure(may_be_edge), first_steps)


def path_effects(fit: Model) -> np.ndarray:
    """Return the effect of setting each variable, summed over paths; NaN if not identified."""
    if fit.graph.is_resolved:
        effects = _resolved_path_effects(fit)
    else:
        effects = _unresolved_path_effects(fit)
    return np.where(fit.knowledge.no_paths, 0.0, effects)


def _sources_of_unknown_edges(fit: Model) -> list[int]:
    """Return the variables that may act on another along an unknown edge."""
    has_unknown_edge = fit.graph.unknown_pairs().sum(axis=0) > 0
    has_unknown_edge[fit.knowledge.exogenous + fit.graph.inert] = False
    return np.flatnonzero(has_unknown_edge).tolist()


def _resolved_path_effects(fit: Model) -> np.ndarray:
    """Return `products_along_paths`, with NaN where an unknown edge may add a path."""
    effects = products_along_paths(fit)
    is_edge = fit.graph.known_weights() != 0
    for source in _sources_of_unknown_edges(fit):
        is_reached = reached_by_unknown_edges(fit.graph, [source], held=[source], is_edge=is_edge)
        effects[is_reached[:, 0], source] = np.nan
    return effects


def _unresolved_path_effects(fit: Model) -> np.ndarray:
    """Return ``inv(I - B) - I`` for the acyclic adjacency matrix B, with NaN for an unknown effect.

    The effect of a block's member is unknown on the other members, and on all that descends from
    the block, unless that member is exogenous or inert.
    """
    coef = np.nan_to_num(fit.graph.adjacency)
    identity = np.eye(len(coef))
    in_order = np.ix_(fit.graph.order, fit.graph.order)
    effects = np.empty_like(coef)
    # Substitution, unlike a general inverse, leaves exact zeros where there is no path.
    effects[in_order] = solve_triangular(identity - coef[in_order], identity, lower=True)
    effects -= identity

    sources = _sources_of_unknown_edges(fit)
    if sources:
        is_reached = reached_by_unknown_edges(fit.graph, sources, is_edge=coef != 0)
        is_reached[sources, range(len(sources))] = False
        effects[:, sources] = np.where(is_reached, np.nan, effects[:, sources])
    return effects


def _std_ratios(fit: Model) -> np.ndarray:
    """Return ``std[to] / std[from]``, which turns standardised effects into the data's units."""
    return fit.moments.residual_std[:, None] / fit.moments.residual_std


def products_along_paths(fit: Model) -> np.ndarray:
    """Return the effects along the known edges B, as if there were no others.

    With ``T = inv(I - B)``, the effect of j on i is ``T[i, j] / T[j, j]``: setting a variable also
    stops its own change from coming back to it through a loop.
    """
    coef = fit.graph.known_weights()
    std_ratios = _std_ratios(fit)
    responses = np.linalg.inv(np.eye(len(coef)) - coef / std_ratios)
    has_path = reachability(coef != 0)
    np.fill_diagonal(has_path, False)
    return responses / responses.diagonal() * std_ratios * has_path


def edges_on_paths(fit: Model, source: int, target: int) -> np.ndarray:
    """Return the known edges on the paths from ``source``, once it is set, to ``target``."""
    is_edge = fit.graph.known_weights() != 0
    is_edge[source] = False
    has_path = reflexive_closure(is_edge)
    return is_edge & np.outer(has_path[target], has_path[:, source])


def path_stderr(fit: Model, source: int, target: int) -> tuple[float, float]:
    """Return the standard error of an effect along paths, by the delta method, and its dof.

    With ``T = inv(I - B)`` once the edges into the source are cut, the effect's derivative in
    ``B[i, j]`` is ``T[target, i] · T[j, source]``. The edges' errors are taken as independent.
    The degrees of freedom are the fewest of any edge on the way.
    """
    coef = fit.graph.known_weights().copy()
    coef[source] = 0
    std_ratios = _std_ratios(fit)
    responses = np.linalg.inv(np.eye(len(coef)) - coef / std_ratios) * std_ratios
    is_on_path = edges_on_paths(fit, source, target)
    gradient = np.outer(responses[target], responses[:, source])[is_on_path]
    stderr = np.linalg.norm(gradient * fit.equations.variable_stderr[is_on_path])
    dof = np.fmin.reduce(fit.equations.dof[:, : len(coef)][is_on_path], initial=np.inf)
    return float(stderr), float(dof)
