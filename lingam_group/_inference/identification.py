"""How each total effect is identified, and what it is adjusted for.

`Identification.route` takes the first of four ways that applies:

1. an experiment that set the cause;
2. an instrument for the cause;
3. adjustment, if the cause's disturbance is independent of all that the cause cannot affect;
4. the sum over directed paths of the products of their coefficients.

`effects.py` runs the regressions of the first three, and `paths.py` has the fourth.

The graph does not decide alone. A pruned edge may be a faint one, and a direction may be doubtful,
so `Identification.alternatives` lists the other routes that the data leave open. An effect's
interval spans them all.

A *tie* is a pair of variables that a hidden cause or feedback joins, and a *block* is a set that
ties keep from being ordered. Inside a block an edge is *unknown*, unless the fit resolved it. A
member is *untied* if it is there only because it lies between the ends of a tie, and *inert* if it
is known to act on no other member. A fit is *resolved* if it looked for edges inside its blocks.
A variable's *label* is the position of its block in the causal order.

The *knowledge* is the user's prior knowledge; its ``no_paths`` are the effects that it rules out.
There are p variables, and matrices are (p, p) and [to, from].
"""

from enum import Enum
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._data.fit import Fit, Model
from .._data.prior import Prior
from .._discovery.innovations import regress_along
from .._numeric.graphs import ancestor_blocks, flatten, positions_in
from .._numeric.sample import Sample
from .instruments import Instrumented, find_instruments
from .paths import (  # noqa: F401
    boolean_product,
    path_effects,
    products_along_paths,
    reached_by_unknown_edges,
    reflexive_closure,
)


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
    held: tuple[int, ...] = ()  # treatments that share the cause's instruments, and are set too


class Route(NamedTuple):
    """The way to one effect."""

    method: Method
    is_zero: bool = False  # the graph or the knowledge rules an effect out
    adjusted: tuple[int, ...] = ()  # the adjustment set
    instrumented: Instrumented | None = None  # for `Method.INSTRUMENT`
    # Under experiments, the groups whose rows show the effect, or () if none does. None where there
    # are no experiments, and for paths and lagged effects.
    groups: tuple[int, ...] | None = None
    # The treatments that share the cause's instruments, and on which it may act. The regression
    # holds them fixed, so if there are any it gives a direct effect, and the total is unknown.
    held: tuple[int, ...] = ()


class Adjustments(NamedTuple):
    """The adjustment sets for all the effects of one cause."""

    is_adjusted: np.ndarray  # (p, p), as [outcome, variable]
    is_zero: np.ndarray  # (p,): the outcomes that the cause cannot affect


def _indices(mask: np.ndarray) -> tuple[int, ...]:
    """Return the positions at which a one-dimensional mask is true."""
    return tuple(mask.nonzero()[0].tolist())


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
        self._may_affect = reflexive_closure(self._may_be_edge)

        self._no_paths = fit.knowledge.no_paths.copy()
        self._no_paths[exogenous] = ~self._identity[exogenous]
        self._adjustments: dict[int, Adjustments] = {}
        self._earlier: dict[int, tuple[int, ...]] = {}

    # Routes

    def route_to(self, question: Question, parents: np.ndarray | None = None) -> Route:
        """Return the way to an effect, at the same step or a later one; see `route`."""
        if question.lag:
            route = self._lagged_route(question.cause, parents)
        else:
            route = self.route(question.cause, question.outcome, parents)
        if route.held and set(route.held) <= set(question.held):
            return route._replace(held=())
        return route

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
            route = self._instrument_route(instrumented, outcome)
            return route._replace(is_zero=is_ruled_out, groups=groups)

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
            return self._instrument_route(instrumented, cause)
        if self.can_adjust(cause):
            is_unaffected = self.adjustments(cause, parents).is_zero & ~self._identity[cause]
            return Route(Method.ADJUSTMENT, adjusted=_indices(is_unaffected))
        return Route(Method.PATHS)

    # Other routes that the data leave open

    def alternatives(self, question: Question, route: Route) -> list[Route]:
        """Return the routes, other than ``route``, that the interval of an effect has to span.

        - Without the `unplaced` variables, each of which may be a faint mediator.
        - Adjusted for all that comes earlier in the order, whatever edges were pruned.
        - For a zero that rests on a doubtful direction, those with that direction turned.
        """
        cause, outcome, lag, _ = question
        if lag or cause == outcome:
            return []
        if route.is_zero:
            return self._turned_routes(cause, outcome, route)

        routes = []
        unplaced = self.unplaced(cause, route.adjusted)
        if unplaced:
            placed = tuple(variable for variable in route.adjusted if variable not in unplaced)
            routes.append(route._replace(adjusted=placed))
        if route.method == Method.ADJUSTMENT:
            earlier = self._all_earlier(cause)
            if not set(earlier) <= set(route.adjusted):
                routes.append(route._replace(adjusted=earlier))
        return routes

    def unplaced(self, cause: int, adjusted: tuple[int, ...]) -> tuple[int, ...]:
        """Return those of ``adjusted`` that neither graph nor knowledge puts before the cause.

        They have no path to or from it. Each may be a faint confounder or a faint mediator, and the
        data cannot tell which.
        """
        is_placed = self._may_affect[cause] | self._no_paths[:, cause]
        is_placed |= self._may_share_hidden_cause(cause)
        return tuple(variable for variable in adjusted if not is_placed[variable])

    def _all_earlier(self, cause: int) -> tuple[int, ...]:
        """Return all that the cause cannot affect, or nothing without two rows for each."""
        if cause not in self._earlier:
            is_earlier = self.adjustments(cause).is_zero & ~self._is_known_later(cause)
            is_earlier[cause] = False
            has_rows = self.fit.moments.n_rows > 2 * np.count_nonzero(is_earlier)
            self._earlier[cause] = _indices(is_earlier) if has_rows else ()
        return self._earlier[cause]

    def _turned_routes(self, cause: int, outcome: int, route: Route) -> list[Route]:
        """Return the routes that an effect of 0 would take, were the cause before the outcome.

        Either the outcome moves to just after the cause, or the cause to just before the outcome.
        There are none if the order of the two is sure.
        """
        is_earlier = self._labels[outcome] < self._labels[cause]
        if self._no_paths[outcome, cause] or not (is_earlier and self._is_doubtful[cause, outcome]):
            return []
        if route.method == Method.PATHS:  # the cause is tied, so a turned arrow's effect is unknown
            return [route._replace(is_zero=False)] if self._may_affect[cause, outcome] else []

        is_adjusted = self.parents(cause) | self._is_edge[outcome]
        is_adjusted &= ~self._is_known_later(cause)
        is_adjusted[[cause, outcome]] = False
        sets = [_indices(is_adjusted), _indices(is_adjusted & ~self._may_affect[:, outcome])]
        return [route._replace(is_zero=False, adjusted=one) for one in dict.fromkeys(sets)]

    @cached_property
    def _is_doubtful(self) -> np.ndarray:
        """The pairs whose direction is not sure. A resample does not rate its directions."""
        if isinstance(self.fit, Fit):
            return self.fit.evidence.is_doubtful()
        return np.zeros_like(self._identity)

    def _is_known_later(self, cause: int) -> np.ndarray:
        """Return what is known not to affect the cause, though the cause may affect it; (p,)."""
        return self._no_paths[cause] & ~self._no_paths[:, cause]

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

    def _instrument_route(self, instrumented: Instrumented, outcome: int) -> Route:
        """Return the way by two-stage least squares.

        The controls are what the knowledge says that no treatment affects, and the outcome's
        parents that can descend neither from a treatment nor from the outcome.
        """
        treatments = list(instrumented.treatments)
        is_known_unaffected = self._no_paths[:, treatments].all(axis=1)
        is_downstream = self._may_affect[:, [*treatments, outcome]].any(axis=1)
        is_control = is_known_unaffected | (self._is_edge[outcome] & ~is_downstream)
        is_control[[*instrumented.instruments, *treatments, outcome]] = False

        # Treatments need instruments because hidden causes are feared, and then neither the
        # direction nor the weight of an edge between two of them can be trusted.
        cause, *others = treatments
        is_joined = self._may_affect[:, cause] | self._may_affect[cause]
        may_mediate = is_joined & ~self._no_paths[:, cause] & ~self._no_paths[outcome]
        held = tuple(other for other in others if may_mediate[other])
        return Route(Method.INSTRUMENT, False, _indices(is_control), instrumented, held=held)

    # Adjustment

    def can_adjust(self, cause: int) -> bool:
        """Return whether the cause's disturbance is independent of all that it cannot affect."""
        graph = self.fit.graph
        label = self._labels[cause]
        is_alone = len(graph.blocks[label]) == 1
        if is_alone or cause in self.fit.knowledge.exogenous or cause in graph.inert:
            return True
        is_unresolved = not graph.is_resolved or graph.kinds[label] == "unresolved"
        # A loop's member often passes the tests of an untied one, so they alone do not suffice.
        is_ordered = self._no_paths[cause] | self._no_paths[:, cause] | self._identity[cause]
        is_on_no_loop = bool(is_ordered[graph.blocks[label]].all())
        return cause in graph.untied and is_unresolved and is_on_no_loop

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
        return reflexive_closure(may_be_edge)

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
        is_adjusted = boolean_product(is_on_path, self._is_edge) & ~may_affect.T
        # A faint edge to a mediator may be pruned too, so what is known to be later is not adjusted
        # for.
        is_adjusted &= ~self._is_known_later(cause)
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
