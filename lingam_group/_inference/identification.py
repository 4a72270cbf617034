"""What follows from the edges alone: ancestors, and effects along paths.

How each effect is identified, and what it is adjusted for. Matrices are [to, from].
"""

from enum import Enum
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import solve_triangular

from .._data.fit import Model
from .._data.prior import Prior
from .._discovery.innovations import regress_along
from .._numeric.graphs import ancestor_blocks, flatten, positions_in, reachability, same_block
from .._numeric.sample import Sample
from .instruments import Instrumented, instrumented


def clear_ancestors(sample: Sample, blocks: list[list[int]], adjacency: np.ndarray) -> np.ndarray:
    """Return whether one variable's block descends from another's, by edges that pass a t-test.

    A chance edge, which ``pruning="none"`` always leaves, should not relate two blocks.
    """
    order = flatten(blocks)
    clear = regress_along(sample, order).edges
    return ancestor_blocks(clear, blocks) & ancestor_blocks(adjacency != 0, blocks)


def inert_members(blocks: list[list[int]], prior: Prior) -> list[int]:
    """Return the members of blocks from which prior knowledge allows no edge to any mate."""
    if prior.is_empty:
        return []
    shared = (block for block in blocks if len(block) > 1)
    return [v for block in shared for v in block if not prior.allowed[block, v].any()]


def _unidentified(fit: Model, source: int) -> np.ndarray:
    """Return the targets that ``source`` may reach along an edge of unknown weight."""
    unknown = fit.graph.unknown_pairs()
    reached = unknown[source] & (source not in fit.knowledge.exogenous + fit.graph.inert)
    arcs = (fit.graph.known_weights() != 0) | unknown
    arcs[source] = False  # setting the source cuts the edges into it
    while (more := arcs[:, reached].any(axis=1) & ~reached).any():
        reached = reached | more
    return reached


def path_effects(fit: Model) -> np.ndarray:
    """Return the effect of setting each variable, summed over paths; NaN if not identified."""
    effects = _along_paths(fit)
    return np.where(fit.knowledge.no_paths, 0.0, effects)


def products_along_paths(fit: Model) -> np.ndarray:
    """Return the effects along the edges that are known, as if there were no others."""
    weights, identity = fit.graph.known_weights(), np.eye(len(fit.names))
    units = fit.moments.residual_std[:, None] / fit.moments.residual_std
    responses = np.linalg.inv(identity - weights / units)
    # Setting a variable also stops its own change from coming back to it through a loop.
    return responses / responses.diagonal() * units * (reachability(weights != 0) & (identity == 0))


def _along_paths(fit: Model) -> np.ndarray:
    weights, identity = np.nan_to_num(fit.graph.adjacency), np.eye(len(fit.names))
    if not fit.graph.is_resolved:
        # Substitution, unlike a general inverse, leaves exact zeros where there is no path.
        in_order, effects = np.ix_(fit.graph.order, fit.graph.order), np.empty_like(weights)
        effects[in_order] = solve_triangular(identity - weights[in_order], identity, lower=True)
        effects -= identity
        is_reached = same_block(fit.graph.blocks) | ancestor_blocks(weights != 0, fit.graph.blocks)
        is_open = same_block(fit.graph.blocks).sum(axis=0) > 0
        is_open[fit.knowledge.exogenous + fit.graph.inert] = False
        return np.where(is_reached & is_open, np.nan, effects)
    effects = products_along_paths(fit)
    for source in np.flatnonzero(fit.graph.unknown_pairs().any(axis=0)):
        effects[_unidentified(fit, source), source] = np.nan
    return effects


def path_error(fit: Model, source: int, target: int) -> float:
    """Return the standard error of such an effect by the delta method, weight by weight."""
    weights = fit.graph.known_weights().copy()
    weights[source] = 0
    units = fit.moments.residual_std[:, None] / fit.moments.residual_std
    responses = np.linalg.inv(np.eye(len(weights)) - weights / units) * units
    reaches = reachability(weights != 0) | np.eye(len(weights), dtype=bool)
    on_the_way = (weights != 0) & np.outer(reaches[target], reaches[:, source])
    slopes = np.outer(responses[target], responses[:, source])[on_the_way]
    return float(np.linalg.norm(slopes * fit.equations.variable_stderr[on_the_way]))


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
    lag: int = 0  # the steps from the one to the other, in a series


class Route(NamedTuple):
    """The way to one effect."""

    method: Method
    is_zero: bool = False  # the graph or the knowledge rules an effect out
    adjusted: tuple[int, ...] = ()
    through: Instrumented | None = None
    groups: tuple[int, ...] | None = None  # under experiments, those whose rows show it


class Adjustments(NamedTuple):
    """For each outcome of one cause."""

    held: np.ndarray  # [outcome, variable]: whether to adjust for it
    is_zero: np.ndarray


def _listed(mask: np.ndarray) -> tuple[int, ...]:
    return tuple(mask.nonzero()[0].tolist())


_Fitted = TypeVar("_Fitted", bound=Model)


class Identification(Generic[_Fitted]):
    """The routes to the effects of one fit, in a table whose [group, variable] targets were set."""

    def __init__(self, fit: _Fitted, targets: np.ndarray | None) -> None:
        self._targets = targets
        size = len(fit.names)
        self.fit, self._itself, self._labels = fit, np.eye(size, dtype=bool), fit.graph.labels
        self._edges = fit.graph.known_weights() != 0
        self._unknown = fit.graph.unknown_pairs()
        self._arcs = self._edges | self._unknown
        if fit.graph.inert or fit.knowledge.exogenous:
            self._arcs[:, fit.graph.inert] = self._edges[:, fit.graph.inert]
            self._arcs[fit.knowledge.exogenous] = False
        self._leads = reachability(self._arcs) | self._itself
        self._adjustments: dict[int, Adjustments] = {}
        self._no_paths = fit.knowledge.no_paths.copy()
        self._no_paths[fit.knowledge.exogenous] = ~self._itself[fit.knowledge.exogenous]

    @cached_property
    def _instruments(self) -> np.ndarray:
        declared = np.zeros_like(self._itself)
        for instrument, variable in self.fit.knowledge.instruments:
            declared[variable, instrument] = True
        return declared

    def instrumented(self, cause: int, outcome: int | None = None) -> Instrumented | None:
        """Return the instruments that identify an effect, or those for any ordinary outcome."""
        return (
            instrumented(self._instruments, cause, outcome)
            if self.fit.knowledge.instruments
            else None
        )

    def can_adjust(self, cause: int) -> bool:
        """Return whether the cause's own disturbance is independent of all that it cannot reach."""
        fit, label = self.fit, self._labels[cause]
        if (
            len(fit.graph.blocks[label]) == 1
            or cause in fit.knowledge.exogenous
            or cause in fit.graph.inert
        ):
            return True
        return cause in fit.graph.untied and (
            not fit.graph.is_resolved or fit.graph.kinds[label] == "unresolved"
        )

    def parents(self, cause: int) -> np.ndarray:
        """Return the cause's parents. Between the ends of a tie, they are all that may lead in."""
        parents = self._edges[cause].copy()
        if cause in self.fit.graph.untied:
            places = positions_in(self.fit.graph.order)
            is_mate = self._labels == self._labels[cause]
            parents |= (is_mate | self._edges[is_mate].any(axis=0)) & (places < places[cause])
        return parents

    def _partners(self, cause: int) -> np.ndarray:
        """Return the variables that a hidden cause may join to it, though it cannot be tied."""
        partners = self._unknown[cause] & (cause in self.fit.graph.inert)
        partners[[a + b - cause for a, b in self.fit.graph.correlated if cause in (a, b)]] = True
        return partners

    def confounded(self, cause: int) -> tuple[int, ...]:
        """Return the descendants that stay related to the cause, though no edge may join them."""
        return _listed(self._partners(cause) & self._leads[:, cause])

    def adjustments(self, cause: int, parents: np.ndarray | None = None) -> Adjustments:
        """Return what to adjust for, given the cause's fitted parents or some others."""
        if parents is not None:
            return self._choose(cause, parents)
        if cause not in self._adjustments:
            self._adjustments[cause] = self._choose(cause, None)
        return self._adjustments[cause]

    def _choose(self, cause: int, parents: np.ndarray | None) -> Adjustments:
        """Choose what to adjust for.

        Pruning drops a confounder that is faint on one end and strong on the other. So the parents
        of both ends count (double selection; Belloni, Chernozhukov and Hansen, 2014), with those
        of the variables between them, and whatever is known to lie beyond the cause's reach.
        """
        fit, labels, leads = self.fit, self._labels, self._leads
        is_earlier = labels < labels[cause]
        if parents is not None or cause in fit.graph.untied:
            fitted = self.parents(cause)
            parents = fitted if parents is None else parents
            arcs = self._arcs.copy()
            arcs[:, cause] |= fitted & ~parents
            arcs[parents] = arcs[cause] = False
            leads = reachability(arcs) | self._itself
            is_earlier &= ~leads[:, cause]
        else:
            parents = self._edges[cause]
        is_reached, beyond = leads[:, cause], self._no_paths[:, cause]
        on_the_way = (leads & is_reached) | self._itself
        on_the_way[:, cause] = False
        # A faint edge to a mediator may be pruned too, so what is known to be later is left free.
        is_later = self._no_paths[cause] & ~beyond
        held = (on_the_way.astype(np.float32) @ self._edges > 0) & ~leads.T & ~is_later
        is_zero = is_earlier | beyond | parents
        wider = beyond
        if (partners := self._partners(cause)).any():  # a hidden cause acts through them
            parents, wider, is_zero = parents | partners, ~is_reached, is_zero | ~is_reached
        if fit.moments.n_rows > 2 * np.count_nonzero(wider):
            held |= wider
        return Adjustments((held | parents) & ~is_reached & ~self._itself, is_zero)

    def _later_route(self, cause: int, parents: np.ndarray | None = None) -> Route:
        """Return the way to an effect at a later step, on which any earlier variable may act."""
        if through := self.instrumented(cause):
            return Route(
                Method.INSTRUMENT, False, self._instrument_controls(through, cause), through
            )
        if not self.can_adjust(cause):
            return Route(Method.PATHS)
        return Route(
            Method.ADJUSTMENT,
            False,
            _listed(self.adjustments(cause, parents).is_zero & ~self._itself[cause]),
        )

    def _instrument_controls(self, through: Instrumented, outcome: int) -> tuple[int, ...]:
        """Return what is known to be earlier, and the outcome's parents that no treatment moves."""
        treatments = list(through.treatments)
        is_reached = self._leads[:, [*treatments, outcome]].any(axis=1)
        held = self._no_paths[:, treatments].all(axis=1) | (self._edges[outcome] & ~is_reached)
        held[[*through.instruments, *treatments, outcome]] = False
        return _listed(held)

    def _unspoilt(self, cause: int, outcome: int) -> np.ndarray:
        """Return the groups in which nothing was set on the way from the cause to the outcome."""
        assert self._targets is not None
        on_the_way = (self._leads[outcome] & self._leads[:, cause]) | self._itself[outcome]
        on_the_way[cause] = False
        return self._targets[:, on_the_way].sum(axis=1) == 0

    def route_to(self, question: Question, parents: np.ndarray | None = None) -> Route:
        """Return the way to an effect, given the cause's fitted parents or some others."""
        cause, outcome, lag = question
        if lag:
            return self._later_route(cause, parents)
        return self.route(cause, outcome, parents)

    def route(self, cause: int, outcome: int, parents: np.ndarray | None = None) -> Route:
        """Return the surest way: an experiment, an instrument, adjustment, or else the paths."""
        is_ruled_out = bool(self._no_paths[outcome, cause])
        is_usable = None if self._targets is None else self._unspoilt(cause, outcome)
        groups = None if is_usable is None else _listed(is_usable)
        if self._targets is not None and (was_set := _listed(is_usable & self._targets[:, cause])):
            earlier = _listed(self._no_paths[:, cause] & ~self._itself[outcome])
            return Route(Method.EXPERIMENT, is_ruled_out, earlier, groups=was_set)
        if through := self.instrumented(cause, outcome):
            controls = self._instrument_controls(through, outcome)
            return Route(Method.INSTRUMENT, is_ruled_out, controls, through, groups)
        if not self.can_adjust(cause):
            return Route(Method.PATHS, is_ruled_out or self._labels[outcome] < self._labels[cause])
        held, is_zero = self.adjustments(cause, parents)
        return Route(
            Method.ADJUSTMENT, bool(is_zero[outcome]), _listed(held[outcome]), None, groups
        )
