"""How each total effect is identified, and what it is adjusted for.

`Identification.route` takes the first of four ways that applies:

1. an experiment that set the cause, or pushed its mean;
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

from collections.abc import Sequence
from enum import Enum
from functools import cached_property, lru_cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._data.fit import Fit, Model
from .._data.prior import Prior
from .._discovery.innovations import regress_along
from .._numeric.graphs import ancestor_blocks, flatten, positions_in
from .._numeric.sample import Sample
from .instruments import Instrumented, find_instruments
from .paths import boolean_product, reflexive_closure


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
    is_pushed: bool = False  # the experiments moved the cause without cutting it from its causes

    def regression(
        self, cause: int, controls: Sequence[int] = ()
    ) -> tuple[list[int], list[int] | None]:
        """Return the regressors, the cause first; and for two stages all the instruments."""
        fixed = [*self.adjusted, *controls]
        if self.instrumented is None:
            return [cause, *fixed], None
        treatments, instruments = self.instrumented
        return [*treatments, *fixed], [*instruments, *fixed]


class Adjustments(NamedTuple):
    """The adjustment sets for all the effects of one cause."""

    is_adjusted: np.ndarray  # (p, p), as [outcome, variable]
    is_zero: np.ndarray  # (p,): the outcomes that the cause cannot affect


class OtherAdjustments(NamedTuple):
    """Another adjustment set that the data leave open, for some effects of one cause."""

    is_adjusted: np.ndarray  # (p, p), as [outcome, variable]; or (p,) if all outcomes share it
    applies: np.ndarray  # (p,): the outcomes for which it is an alternative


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

        # Callers go through one cause's effects at a time, and each cause has p² entries.
        self._fitted_adjustments = lru_cache(1)(self._choose_fitted_adjustments)
        self.other_adjustments = lru_cache(1)(self._choose_other_adjustments)

    def node_of(self, variable: int) -> int:
        """Return what stands for a variable in the graph: here, itself."""
        return variable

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
        is_earlier = bool(self._labels[outcome] < self._labels[cause])
        groups = None
        if self._targets is not None:
            is_usable = self._groups_with_intact_paths(cause, outcome)
            groups = _indices(is_usable)
            experiments = _indices(is_usable & self._targets[:, cause])
            # A pushed cause still follows its own causes, hidden ones too, so only the shift of its
            # mean is random. Without a shift, its rows are observations like any others.
            is_pushed = cause in self.fit.graph.pushed
            is_adjustable = self.can_adjust(cause) and cause not in self.fit.graph.shifted
            if experiments and not (is_pushed and (is_adjustable or is_earlier)):
                unaffected = _indices(self._no_paths[:, cause] & ~self._identity[outcome])
                route = Route(Method.EXPERIMENT, is_ruled_out, unaffected, groups=experiments)
                return route._replace(is_pushed=is_pushed)

        instrumented = self.instrumented(cause, outcome)
        if instrumented is not None:
            route = self._instrument_route(instrumented, outcome)
            return route._replace(is_zero=is_ruled_out, groups=groups)

        if self.can_adjust(cause):
            is_adjusted, is_zero = self.adjustments(cause, parents)
            controls = _indices(is_adjusted[outcome])
            return Route(Method.ADJUSTMENT, bool(is_zero[outcome]), controls, groups=groups)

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
        """Return the routes, other than ``route``, that the interval of an effect has to span."""
        cause, outcome, lag, _ = question
        if lag or cause == outcome:
            return []
        if route.method == Method.ADJUSTMENT:
            p = len(self._identity)
            sets = [
                _indices(np.broadcast_to(is_adjusted, (p, p))[outcome])
                for is_adjusted, applies in self.other_adjustments(cause)
                if applies[outcome]
            ]
            return [route._replace(is_zero=False, adjusted=adjusted) for adjusted in sets]
        if route.method == Method.PATHS:
            # The cause is tied, so with the arrow turned its effect would be unknown.
            is_open = self._may_be_turned(cause)[outcome] and self._may_affect[cause, outcome]
            return [route._replace(is_zero=False)] if is_open else []
        is_placed = self._is_placed(cause)
        placed = tuple(variable for variable in route.adjusted if is_placed[variable])
        if route.is_zero or placed == route.adjusted:
            return []
        return [route._replace(adjusted=placed)]

    def _choose_other_adjustments(self, cause: int) -> list[OtherAdjustments]:
        """Return the adjustment sets that are as defensible as those of `adjustments`.

        For an effect that is estimated, there are two:

        - Without the *unplaced* variables, which neither the graph nor the knowledge puts before or
          after the cause. Each may be a faint confounder or a faint mediator.
        - All that comes earlier, whatever edges were pruned; if there are over two rows for each.

        A zero that rests on a doubtful direction has two as well. Either the outcome moves to just
        after the cause, or the cause to just before the outcome and all that follows from it.
        """
        is_adjusted, is_zero = self.adjustments(cause)
        is_other = ~self._identity[cause]
        is_estimated = ~is_zero & is_other
        may_precede = is_other & ~self._is_known_later(cause)

        placed = is_adjusted & self._is_placed(cause)
        earlier = is_zero & may_precede
        has_rows = self.fit.moments.n_rows > 2 * np.count_nonzero(earlier)
        outcome_moved = (self.parents(cause) | self._is_edge) & may_precede & ~self._identity
        cause_moved = outcome_moved & ~self._may_affect.T

        has_unplaced = (placed != is_adjusted).any(axis=1)
        lacks_earlier = (earlier & ~is_adjusted).any(axis=1) & has_rows
        is_turned = is_zero & self._may_be_turned(cause)
        return [
            OtherAdjustments(placed, is_estimated & has_unplaced),
            OtherAdjustments(earlier, is_estimated & lacks_earlier),
            OtherAdjustments(outcome_moved, is_turned),
            OtherAdjustments(cause_moved, is_turned & (cause_moved != outcome_moved).any(axis=1)),
        ]

    def _is_placed(self, cause: int) -> np.ndarray:
        """Return what the graph or the knowledge puts before the cause, shape (p,)."""
        is_known_unaffected = self._no_paths[:, cause]
        return self._may_affect[cause] | is_known_unaffected | self._may_share_hidden_cause(cause)

    def _may_be_turned(self, cause: int) -> np.ndarray:
        """Return the variables that come before the cause by a doubtful direction, shape (p,)."""
        is_earlier = self._labels < self._labels[cause]
        return is_earlier & self._is_doubtful[cause] & ~self._no_paths[:, cause]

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
        if parents is None:
            return self._fitted_adjustments(cause)
        return self._choose_adjustments(cause, parents, self._may_affect_given(cause, parents))

    def _choose_fitted_adjustments(self, cause: int) -> Adjustments:
        """Return what to adjust for, given the cause's fitted parents."""
        if cause in self.fit.graph.untied:
            return self.adjustments(cause, self.parents(cause))
        return self._choose_adjustments(cause, self.parents(cause), self._may_affect)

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

        # The parents of each outcome and of the mediators on the way, as [outcome, variable].
        may_mediate = is_descendant & ~self._identity[cause]
        is_adjusted = boolean_product(may_affect[:, may_mediate], self._is_edge[may_mediate])
        is_adjusted = (is_adjusted | self._is_edge) & ~may_affect.T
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
