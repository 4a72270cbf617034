"""How each total effect is identified, and what it is adjusted for.

`Identification.route` takes the first of four ways that applies:

1. an experiment that set the cause;
2. an instrument for the cause;
3. adjustment, if the cause's disturbance is independent of all that the cause cannot affect;
4. the sum over directed paths of the products of their coefficients.

`effects.py` runs the regressions of the first three. The fourth needs no rows, and is the second
half of this module.

A *tie* is a pair of variables that a hidden cause or feedback joins, and a *block* is a set that
ties keep from being ordered. Inside a block an edge is *unknown*, unless the fit resolved it. A
member is *untied* if it is there only because it lies between the ends of a tie, and *inert* if it
is known to act on no other member. A fit is *resolved* if it looked for edges inside its blocks.
A variable's *label* is the position of its block in the causal order.

The *knowledge* is the user's prior knowledge; its ``no_paths`` are the effects that it rules out.
There are p variables, and matrices are (p, p) and [to, from].
"""

from collections.abc import Sequence
from enum import Enum
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import solve_triangular

from .._data.fit import Graph, Model
from .._data.prior import Prior
from .._discovery.innovations import regress_along
from .._numeric.graphs import ancestor_blocks, flatten, positions_in, reachability
from .._numeric.sample import Sample
from .instruments import Instrumented, find_instruments


class Method(Enum):
    """How an effect is identified."""

    ADJUSTMENT = "adjustment"
    INSTRUMENT = "instrument"
    EXPERIMENT = "experiment"
    PATHS = "paths"  # adjusting would not do in a loop or beside a hidden cause


class Question(NamedTuple):
    """An effect that is asked for."""

    cause: int
    outcome: int
    lag: int = 0  # in a series, the steps from the cause to the outcome


class Route(NamedTuple):
    """The way to one effect."""

    method: Method
    is_zero: bool = False  # the graph or the knowledge rules an effect out
    adjusted: tuple[int, ...] = ()  # the adjustment set
    instrumented: Instrumented | None = None  # for `Method.INSTRUMENT`
    # Under experiments, the groups whose rows show the effect, or () if none does. None where there
    # are no experiments, and for paths and lagged effects.
    groups: tuple[int, ...] | None = None


class Adjustments(NamedTuple):
    """The adjustment sets for all the effects of one cause."""

    is_adjusted: np.ndarray  # (p, p), as [outcome, variable]
    is_zero: np.ndarray  # (p,): the outcomes that the cause cannot affect


def _indices(mask: np.ndarray) -> tuple[int, ...]:
    """Return the positions at which a one-dimensional mask is true."""
    return tuple(mask.nonzero()[0].tolist())


def _reflexive_closure(edges: np.ndarray) -> np.ndarray:
    """Return whether a path of zero or more ``edges`` leads to each variable from each."""
    return reachability(edges) | np.eye(len(edges), dtype=bool)


def _boolean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return ``first @ second`` for boolean matrices; in floats, which BLAS multiplies sooner."""
    return first.astype(np.float32) @ second > 0


_Fitted = TypeVar("_Fitted", bound=Model)


class Identification(Generic[_Fitted]):
    """The routes to the effects of one fit.

    Parameters
    ----------
    fit : Model
    targets : ndarray of shape (n_groups, p), or None
        Whether an experiment set each variable in each group of the table.
    """

    def __init__(self, fit: _Fitted, targets: np.ndarray | None) -> None:
        self.fit = fit
        self._targets = targets
        self._labels = fit.graph.labels
        self._identity = np.eye(len(fit.names), dtype=bool)
        self._is_edge = fit.graph.known_weights() != 0
        self._is_unknown = fit.graph.unknown_pairs()
        inert = fit.graph.inert
        exogenous = fit.knowledge.exogenous

        # An unknown edge may run either way, but not out of an inert variable, and no edge runs
        # into an exogenous one.
        self._may_be_edge = self._is_edge | self._is_unknown
        self._may_be_edge[:, inert] = self._is_edge[:, inert]
        self._may_be_edge[exogenous] = False
        self._may_affect = _reflexive_closure(self._may_be_edge)

        self._no_paths = fit.knowledge.no_paths.copy()
        self._no_paths[exogenous] = ~self._identity[exogenous]
        self._adjustments: dict[int, Adjustments] = {}

    # Routes

    def route_to(self, question: Question, parents: np.ndarray | None = None) -> Route:
        """Return the way to an effect, at the same step or a later one; see `route`."""
        if question.lag:
            return self._lagged_route(question.cause, parents)
        return self.route(question.cause, question.outcome, parents)

    def route(self, cause: int, outcome: int, parents: np.ndarray | None = None) -> Route:
        """Return the surest way: an experiment, an instrument, adjustment, or else the paths.

        ``parents``, a mask of shape (p,), replaces the cause's fitted parents in an adjustment.
        """
        is_ruled_out = bool(self._no_paths[outcome, cause])
        groups = None
        if self._targets is not None:
            is_usable = self._groups_with_intact_paths(cause, outcome)
            groups = _indices(is_usable)
            experiments = _indices(is_usable & self._targets[:, cause])
            if experiments:
                unaffected = _indices(self._no_paths[:, cause] & ~self._identity[outcome])
                return Route(Method.EXPERIMENT, is_ruled_out, unaffected, groups=experiments)

        instrumented = self.instrumented(cause, outcome)
        if instrumented is not None:
            controls = self._instrument_controls(instrumented, outcome)
            return Route(Method.INSTRUMENT, is_ruled_out, controls, instrumented, groups)

        if self.can_adjust(cause):
            is_adjusted, is_zero = self.adjustments(cause, parents)
            controls = _indices(is_adjusted[outcome])
            return Route(Method.ADJUSTMENT, bool(is_zero[outcome]), controls, groups=groups)

        is_earlier = bool(self._labels[outcome] < self._labels[cause])
        return Route(Method.PATHS, is_zero=is_ruled_out or is_earlier)

    def _lagged_route(self, cause: int, parents: np.ndarray | None) -> Route:
        """Return the way to an effect at a later step, on which any earlier variable may act."""
        instrumented = self.instrumented(cause)
        if instrumented is not None:
            controls = self._instrument_controls(instrumented, cause)
            return Route(Method.INSTRUMENT, adjusted=controls, instrumented=instrumented)
        if self.can_adjust(cause):
            is_unaffected = self.adjustments(cause, parents).is_zero & ~self._identity[cause]
            return Route(Method.ADJUSTMENT, adjusted=_indices(is_unaffected))
        return Route(Method.PATHS)

    # Experiments

    def _groups_with_intact_paths(self, cause: int, outcome: int) -> np.ndarray:
        """Return the groups that set neither the outcome nor a mediator, shape (n_groups,)."""
        assert self._targets is not None
        is_on_path = self._may_affect[outcome] & self._may_affect[:, cause]
        is_on_path[outcome] = True
        is_on_path[cause] = False
        return self._targets[:, is_on_path].sum(axis=1) == 0

    # Instruments

    @cached_property
    def _declared_instruments(self) -> np.ndarray:
        """The [treatment, instrument] pairs of the prior knowledge."""
        declared = np.zeros_like(self._identity)
        for instrument, treatment in self.fit.knowledge.instruments:
            declared[treatment, instrument] = True
        return declared

    def instrumented(self, cause: int, outcome: int | None = None) -> Instrumented | None:
        """Return the instruments that identify an effect, or None if there are none.

        Instruments that act on other treatments too give the effect with those held fixed. The
        instruments of the ``outcome`` itself, if one is given, are left out.
        """
        if not self.fit.knowledge.instruments:
            return None
        return find_instruments(self._declared_instruments, cause, outcome)

    def _instrument_controls(self, instrumented: Instrumented, outcome: int) -> tuple[int, ...]:
        """Return the controls for two-stage least squares.

        They are what the knowledge says that no treatment affects, and the outcome's parents that
        can descend neither from a treatment nor from the outcome.
        """
        treatments = list(instrumented.treatments)
        is_known_unaffected = self._no_paths[:, treatments].all(axis=1)
        is_downstream = self._may_affect[:, [*treatments, outcome]].any(axis=1)
        is_control = is_known_unaffected | (self._is_edge[outcome] & ~is_downstream)
        is_control[[*instrumented.instruments, *treatments, outcome]] = False
        return _indices(is_control)

    # Adjustment

    def can_adjust(self, cause: int) -> bool:
        """Return whether the cause's disturbance is independent of all that it cannot affect."""
        graph = self.fit.graph
        label = self._labels[cause]
        is_alone = len(graph.blocks[label]) == 1
        if is_alone or cause in self.fit.knowledge.exogenous or cause in graph.inert:
            return True
        is_unresolved = not graph.is_resolved or graph.kinds[label] == "unresolved"
        return cause in graph.untied and is_unresolved

    def parents(self, cause: int) -> np.ndarray:
        """Return the cause's parents, as a mask of shape (p,).

        For an untied cause, these include all that may lead into it: the earlier members of its
        block, and the block's parents.
        """
        is_parent = self._is_edge[cause].copy()
        if cause in self.fit.graph.untied:
            positions = positions_in(self.fit.graph.order)
            in_block = self._labels == self._labels[cause]
            is_block_parent = self._is_edge[in_block].any(axis=0)
            is_parent |= (in_block | is_block_parent) & (positions < positions[cause])
        return is_parent

    def confounded_descendants(self, cause: int) -> tuple[int, ...]:
        """Return the possible descendants that may also share a hidden cause with the cause."""
        return _indices(self._may_share_hidden_cause(cause) & self._may_affect[:, cause])

    def _may_share_hidden_cause(self, cause: int) -> np.ndarray:
        """Return the variables that are related to the cause but not as its children, shape (p,).

        They are those with an unknown edge to an inert cause, and those that stay correlated with
        it where the knowledge allows no edge.
        """
        is_related = self._is_unknown[cause] & (cause in self.fit.graph.inert)
        for first, second in self.fit.graph.correlated:
            if cause == first:
                is_related[second] = True
            elif cause == second:
                is_related[first] = True
        return is_related

    def adjustments(self, cause: int, parents: np.ndarray | None = None) -> Adjustments:
        """Return what to adjust for, given the cause's fitted parents or the mask ``parents``."""
        if parents is not None:
            may_affect = self._may_affect_given(cause, parents)
            return self._choose_adjustments(cause, parents, may_affect)
        if cause not in self._adjustments:
            parents = self.parents(cause)
            may_affect = self._may_affect
            if cause in self.fit.graph.untied:
                may_affect = self._may_affect_given(cause, parents)
            self._adjustments[cause] = self._choose_adjustments(cause, parents, may_affect)
        return self._adjustments[cause]

    def _may_affect_given(self, cause: int, parents: np.ndarray) -> np.ndarray:
        """Return the possible paths once ``parents``, shape (p,), are taken to precede the cause.

        A fitted parent that is not among them becomes a child. No path enters them, or the cause.
        """
        may_be_edge = self._may_be_edge.copy()
        may_be_edge[:, cause] |= self.parents(cause) & ~parents
        may_be_edge[parents] = False
        may_be_edge[cause] = False
        return _reflexive_closure(may_be_edge)

    def _choose_adjustments(
        self, cause: int, parents: np.ndarray, may_affect: np.ndarray
    ) -> Adjustments:
        """Choose an adjustment set for each outcome, from the possible paths ``may_affect``.

        Pruning drops a confounder that is faint on one end and strong on the other. So the parents
        of both ends count (double selection; Belloni, Chernozhukov and Hansen, 2014), with those
        of the mediators, and whatever the cause is known not to affect.
        """
        is_descendant = may_affect[:, cause]
        is_known_unaffected = self._no_paths[:, cause]
        is_earlier = (self._labels < self._labels[cause]) & ~is_descendant
        is_zero = is_earlier | is_known_unaffected | parents

        # These two are [outcome, variable].
        is_on_path = (may_affect & is_descendant) | self._identity
        is_on_path[:, cause] = False
        is_adjusted = _boolean_product(is_on_path, self._is_edge) & ~may_affect.T
        # A faint edge to a mediator may be pruned too, so what is known to be later is not adjusted
        # for: it cannot affect the cause, but the cause may affect it.
        is_known_later = self._no_paths[cause] & ~is_known_unaffected
        is_adjusted &= ~is_known_later
        is_adjusted |= parents

        # These guard against a pruned confounder, and are added only with over two rows for each.
        is_optional = is_known_unaffected
        is_confounded = self._may_share_hidden_cause(cause)
        if is_confounded.any():  # a hidden cause acts through them
            is_adjusted |= is_confounded
            is_optional = ~is_descendant
            is_zero |= ~is_descendant
        if self.fit.moments.n_rows > 2 * np.count_nonzero(is_optional):
            is_adjusted |= is_optional
        return Adjustments(is_adjusted & ~is_descendant & ~self._identity, is_zero)


# Effects along paths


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
    return _boolean_product(_reflexive_closure(may_be_edge), first_steps)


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


def path_stderr(fit: Model, source: int, target: int) -> float:
    """Return the standard error of an effect along paths, by the delta method.

    With ``T = inv(I - B)`` once the edges into the source are cut, the effect's derivative in
    ``B[i, j]`` is ``T[target, i] · T[j, source]``. The edges' errors are taken as independent.
    """
    coef = fit.graph.known_weights().copy()
    coef[source] = 0
    std_ratios = _std_ratios(fit)
    responses = np.linalg.inv(np.eye(len(coef)) - coef / std_ratios) * std_ratios
    has_path = _reflexive_closure(coef != 0)
    is_on_path = (coef != 0) & np.outer(has_path[target], has_path[:, source])
    gradient = np.outer(responses[target], responses[:, source])[is_on_path]
    return float(np.linalg.norm(gradient * fit.equations.variable_stderr[is_on_path]))


# What a fit records for later questions


def clear_ancestors(sample: Sample, blocks: list[list[int]], adjacency: np.ndarray) -> np.ndarray:
    """Return, at [i, j], whether the block of j is clearly an ancestor of the block of i.

    That takes both a path in ``adjacency`` and a path of edges that pass a t-test. A false edge,
    which ``pruning="none"`` always leaves, should not relate two blocks.
    """
    is_significant = regress_along(sample, flatten(blocks)).edges
    return ancestor_blocks(is_significant, blocks) & ancestor_blocks(adjacency != 0, blocks)


def inert_members(blocks: list[list[int]], prior: Prior) -> list[int]:
    """Return the members of blocks from which prior knowledge allows no edge to another member."""
    if prior.is_empty:
        return []
    return [
        member
        for block in blocks
        for member in block
        if len(block) > 1 and not prior.allowed[block, member].any()
    ]
