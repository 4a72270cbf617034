"""What prior knowledge implies for the search and the regressions.

`read_prior` takes the user's statements, refuses those that contradict one another, and draws
their consequences: which edges remain allowed, and which variables must come before which.

A *block* is a set of variables that the model does not order, because a hidden cause or feedback
may join them. The user may declare blocks. A declared block whose hidden cause has a name is a
*scale*, and its members are *items*.

Matrices are boolean, of shape (n_variables, n_variables), and indexed [to, from].
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge

from .._numeric.graphs import comes_after, contract_nodes, reachability, submatrix
from .degeneracy import computed_sets
from .knowledge import (
    ORIENTATION_HINT,
    Knowledge,
    Statements,
    positions_of,
    read_graph,
    read_statements,
    statements_of_graph,
)
from .parameters import abridged, format_block, quoted
from .projection import MIN_ITEMS
from .table import Table

# The fields of a Prior that are matrices.
_MATRICES = (
    *("allowed", "required", "paths", "no_paths", "no_edges", "tiers", "instruments"),
    *("in_graph", "undirected", "hidden"),
)


class DeclaredBlock(NamedTuple):
    """A block that the user declared."""

    members: list[int]
    name: str | None = None  # of its hidden cause, if it is a scale


@dataclass(frozen=True, eq=False)
class Prior:
    """Prior knowledge with its consequences drawn."""

    allowed: np.ndarray  # the edges that may be there
    required: np.ndarray  # the edges that must be there; an undirected one is listed both ways
    paths: np.ndarray  # known to be there; transitively closed, and both ways in a known loop
    no_paths: np.ndarray  # known to be absent, as stated or implied; not those denied only softly
    no_edges: np.ndarray  # forbidden as direct edges, which says nothing of longer paths
    tiers: np.ndarray  # ``from`` lies in an earlier tier than ``to``, or `with_order` put it first
    instruments: np.ndarray  # ``from`` is an instrument for ``to``
    # These three come from a whole graph, and are symmetric.
    in_graph: np.ndarray  # it names both, so it has every edge and hidden cause that joins them
    undirected: np.ndarray  # the edges whose direction is left to the fit
    hidden: np.ndarray  # a hidden cause acts on both
    is_exogenous: np.ndarray  # (n_variables,) taken to have no cause, observed or hidden
    is_empty: bool = False  # whether nothing is known, so that the work can be skipped
    warning: str | None = None  # on how the knowledge was read
    blocks: list[DeclaredBlock] = field(default_factory=list)  # of two or more members each

    @property
    def is_declared(self) -> np.ndarray:
        """Whether each variable lies in a declared block, shape (n_variables,)."""
        return self._is_member(self.blocks)

    @property
    def is_item(self) -> np.ndarray:
        """Whether each variable is an item of a declared scale, shape (n_variables,)."""
        return self._is_member([block for block in self.blocks if block.name is not None])

    @property
    def is_in_graph(self) -> np.ndarray:
        """Whether a whole graph names each variable, shape (n_variables,)."""
        return self.in_graph.sum(axis=1) > 0

    @property
    def has_graph(self) -> bool:
        """Whether the knowledge is a whole graph, of all the variables or of some."""
        return not self.is_empty and bool(self.in_graph.any())

    def required_along(self, order: list[int]) -> np.ndarray:
        """Return the required edges, with each undirected one pointing along ``order``."""
        return self.required & (~self.undirected | comes_after(order))

    @property
    def has_a_loop(self) -> bool:
        """Whether the stated paths form a cycle."""
        return not self.is_empty and bool((self.paths & self.paths.T).any())

    @cached_property
    def constraints(self) -> np.ndarray:
        """The pairs of which ``from`` must come before ``to``, transitively closed.

        They follow from paths, tiers and exogenous variables. A denied path is not among them,
        since neither of its ends need cause the other; the search reads ``no_paths`` separately.
        """
        if self.is_empty:
            return self.tiers
        one_way_paths = self.paths & ~self.paths.T
        stated = one_way_paths | self.tiers
        # An exogenous variable comes first unless a tier says otherwise, as for a treatment that
        # is randomised after a baseline measurement.
        exogenous_first = np.outer(~self.is_exogenous, self.is_exogenous) & ~reachability(stated).T
        return reachability(stated | exogenous_first)

    def allowed_in_reduced_form(self, blocks: list[list[int]]) -> np.ndarray:
        """Return the edges that are allowed in the reduced form, given the ``blocks``.

        There a parent of one member of a block has an edge to every member. So an edge that was
        forbidden as a direct one is allowed again, if it could stand for a path through the block.
        """
        allowed = self.allowed.copy()
        if self.is_empty:
            return allowed
        may_be_indirect = self.no_edges & ~self.no_paths
        for block in blocks:
            if len(block) > 1:
                is_outside = ~np.isin(np.arange(len(allowed)), block)
                may_enter = self.allowed[block].any(axis=0) & is_outside
                allowed[block] |= may_enter & may_be_indirect[block]
        return allowed

    def permuted(self, columns: np.ndarray) -> "Prior":
        """Return the same knowledge with the variables in the order ``columns``, a permutation."""
        if self.is_empty:
            return self
        matrices = self._map_matrices(lambda matrix: submatrix(matrix, columns))
        new_positions = columns.argsort()
        blocks = [
            DeclaredBlock(new_positions[members].tolist(), name) for members, name in self.blocks
        ]
        return replace(self, is_exogenous=self.is_exogenous[columns], blocks=blocks, **matrices)

    def with_controls(self, is_required: np.ndarray) -> "Prior":
        """Append controls, which may act on every variable and have no edge into them.

        ``is_required``, of shape (n_controls,), marks those that must enter every equation.
        """
        n_variables = len(self.allowed)
        n_columns = n_variables + len(is_required)

        def padded(matrix: np.ndarray) -> np.ndarray:
            result = np.zeros((n_columns, n_columns), bool)
            result[:n_variables, :n_variables] = matrix
            return result

        matrices = self._map_matrices(padded)
        matrices["allowed"][:n_variables, n_variables:] = True
        matrices["required"][:n_variables, n_variables:] = is_required
        is_exogenous = np.append(self.is_exogenous, np.zeros_like(is_required))
        return replace(self, is_exogenous=is_exogenous, **matrices)

    def with_order(self, constraints: np.ndarray) -> "Prior":
        """Add to ``tiers`` the pairs of which ``from`` was found to come before ``to``.

        Such pairs are inferred from the data, by way of interventions or instruments.
        A pair is left out if the user denied that path, or if it lies on a cycle of constraints,
        which shows a loop and no order.
        """
        if not constraints.any():
            return self
        constraints = constraints & ~self.no_paths
        constraints &= ~reachability(constraints | self.constraints).T
        return replace(self, tiers=self.tiers | constraints, is_empty=False)

    def _is_member(self, blocks: list[DeclaredBlock]) -> np.ndarray:
        """Return whether each variable lies in any of ``blocks``."""
        is_member = np.zeros(len(self.allowed), bool)
        for block in blocks:
            is_member[block.members] = True
        return is_member

    def _map_matrices(self, function: Callable[[np.ndarray], np.ndarray]) -> dict[str, Any]:
        """Return ``function`` of each matrix, by the name of its field."""
        return {name: function(getattr(self, name)) for name in _MATRICES}


@dataclass(frozen=True)
class Data:
    """What a fit is given: a table and its prior knowledge, read and checked."""

    table: Table
    prior: Prior
    warnings: list[str]  # on how they were read

    @cached_property
    def computed_columns(self) -> list[list[int]]:
        """The sets of columns of which one is a nonlinear function of the others.

        They are sought on demand, since only a fit in which many tests fail needs them.
        """
        return computed_sets(self.table)


def read_prior(knowledge: Any, softly: bool, table: Table) -> Prior:
    """Read the ``prior_knowledge`` parameter, or raise a ValueError that says what is wrong.

    With ``softly``, a single denied path removes the direct edge and does not constrain the order.
    """
    n_variables = len(table.names)
    if knowledge is None:
        return _empty_prior(n_variables)

    graph = read_graph(knowledge, table)
    if graph is None:
        blocks = _read_blocks(knowledge, table)
        scales = {name: members for members, name in blocks if name is not None}
        stated, warning = read_statements(knowledge, table, scales)
    else:
        blocks = [DeclaredBlock(items, name) for name, items in graph.scales.items()]
        stated = statements_of_graph(graph)
        warning = None

    diagonal = np.eye(n_variables, dtype=bool)
    paths = reachability(stated.path | stated.edge) & ~diagonal
    binding_no_paths = _no_paths_of_sources_and_sinks(stated.no_path) if softly else stated.no_path
    no_paths = binding_no_paths | stated.later_tier.T
    is_matrix = not isinstance(knowledge, Knowledge | BackgroundKnowledge)
    _refuse_contradictions(stated, paths, no_paths, table.names, is_matrix)
    no_paths = _implied_no_paths(no_paths, paths)

    prior = Prior(
        allowed=~(no_paths | stated.no_path | stated.no_edge | diagonal),
        required=stated.edge | stated.undirected,
        paths=paths,
        no_paths=no_paths,
        no_edges=stated.no_edge,
        tiers=stated.later_tier,
        instruments=stated.instrument,
        in_graph=stated.in_graph,
        undirected=stated.undirected,
        hidden=stated.hidden,
        is_exogenous=_are_exogenous(stated),
        warning=warning,
        blocks=blocks,
    )
    if blocks:
        _refuse_split_blocks(prior, table.names)
        _refuse_interleaved_blocks(prior, table.names)
    return prior


def _empty_prior(n_variables: int) -> Prior:
    """Return the prior that allows every edge and states nothing."""
    nothing = np.zeros((n_variables, n_variables), bool)
    matrices: dict[str, Any] = dict.fromkeys(_MATRICES, nothing)
    matrices["allowed"] = ~np.eye(n_variables, dtype=bool)
    return Prior(**matrices, is_exogenous=np.zeros(n_variables, bool), is_empty=True)


def _no_paths_of_sources_and_sinks(no_path: np.ndarray) -> np.ndarray:
    """Return the denied paths that still constrain the order when knowledge is applied softly.

    They are those that together say that a variable has no cause, or no cause but such variables,
    and those that say that it has no effect on any of the remaining ones.
    """
    n_variables = len(no_path)
    is_denied = no_path | np.eye(n_variables, dtype=bool)
    into_sources = np.zeros_like(no_path)
    is_remaining = np.ones(n_variables, bool)
    while True:
        is_source = is_remaining & is_denied[:, is_remaining].all(axis=1)
        if not is_source.any():
            break
        into_sources |= np.outer(is_source, is_remaining)
        is_remaining &= ~is_source
    is_sink = is_denied[is_remaining].all(axis=0)
    return (into_sources | is_sink) & no_path


def _implied_no_paths(no_paths: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """With no path from a to b, deny those from a's known descendants to b's known ancestors."""
    # Indexed [ancestor, descendant], and in floats because their product is faster.
    is_ancestor = (paths | np.eye(len(paths), dtype=bool)).T.astype(np.float32)
    return is_ancestor @ no_paths @ is_ancestor > 0


def _are_exogenous(stated: Statements) -> np.ndarray:
    """Return whether each variable is denied every cause, seen or hidden; shape (n_variables,)."""
    n_variables = len(stated.no_path)
    is_denied = stated.no_path | np.eye(n_variables, dtype=bool)
    # One forbidden edge between two columns says too little to rule out a hidden cause.
    if n_variables > 2:
        is_denied |= stated.no_edge
    return is_denied.all(axis=1) & ~stated.hidden.any(axis=1)


def _refuse_contradictions(
    stated: Statements,
    paths: np.ndarray,
    no_paths: np.ndarray,
    names: Sequence[str],
    is_matrix: bool,
) -> None:
    """Raise a ValueError that names the first edge, or else path, that is stated and denied."""
    contradicted_edges = stated.edge & stated.no_edge
    contradicted_paths = paths & no_paths
    if contradicted_edges.any():
        source, target = np.argwhere(contradicted_edges.T)[0]
        claim = f"a required edge {_from_to(source, target, names)}"
        denial = _describe_forbidden_edge(stated, source, target, names)
    elif contradicted_paths.any():
        source, target = np.argwhere(contradicted_paths.T)[0]
        claim = _describe_stated_path(stated, source, target, names)
        denial = _describe_denied_path(stated, source, target, names)
    else:
        return
    remedy = "Remove one of these statements."
    if is_matrix:
        remedy = f"Set one of these to -1, which means unknown. {ORIENTATION_HINT}"
    raise ValueError(
        f"prior_knowledge contradicts itself: it states {claim}, and yet {denial}. {remedy}"
    )


def _from_to(source: int, target: int, names: Sequence[str]) -> str:
    """Name the ends of an edge or path."""
    return f"from {quoted(names, [source])} to {quoted(names, [target])}"


def _describe_forbidden_edge(
    stated: Statements, source: int, target: int, names: Sequence[str]
) -> str:
    """Name a forbidden edge, with its reason if the user stated it only through an instrument."""
    denial = f"a forbidden edge {_from_to(source, target, names)}"
    if stated.instrument[:, source].any() and not stated.instrument[target, source]:
        return f"{denial}, as {quoted(names, [source])} is an instrument"
    return denial


def _describe_stated_path(
    stated: Statements, source: int, target: int, names: Sequence[str]
) -> str:
    """List the fewest stated paths and required edges that lead from ``source`` to ``target``."""
    graph = nx.DiGraph((stated.path | stated.edge).T)
    steps = []
    for start, end in pairwise(nx.shortest_path(graph, source, target)):
        kind = "a path" if stated.path[end, start] else "a required edge"
        steps.append(f"{kind} {_from_to(start, end, names)}")
    return ", ".join(steps)


def _describe_denied_path(
    stated: Statements, source: int, target: int, names: Sequence[str]
) -> str:
    """Name the statement that denies the path: a tier, an exogenous variable, a sink, or itself."""
    source_name = quoted(names, [source])
    target_name = quoted(names, [target])
    if stated.later_tier[source, target]:
        return f"{target_name} in an earlier tier than {source_name}"

    denial = f"no path {_from_to(source, target, names)}"
    n_others = len(names) - 1
    if n_others > 1 and stated.no_path[target].sum() == n_others:
        return f"{denial}, as {target_name} is exogenous"
    if n_others > 1 and stated.no_path[:, source].sum() == n_others:
        return f"{denial}, as {source_name} is a sink"
    return denial


def _read_blocks(knowledge: Any, table: Table) -> list[DeclaredBlock]:
    """Return the declared blocks of two or more columns. Only a `Knowledge` can declare any."""
    if not isinstance(knowledge, Knowledge):
        return []
    given = knowledge.blocks
    named = given.items() if isinstance(given, Mapping) else [(None, block) for block in given]
    blocks = [
        DeclaredBlock(positions_of(columns, table, "blocks"), name) for name, columns in named
    ]

    counts = Counter(member for block in blocks for member in block.members)
    if repeated := [member for member, count in counts.items() if count > 1]:
        raise ValueError(
            f"Knowledge(blocks=...) has {quoted(table.names, repeated)} twice, or in two blocks. "
            "List each column once, in one block."
        )
    for members, name in blocks:
        if name is not None:
            _check_scale(name, members, table)
    return [block for block in blocks if len(block.members) > 1]


def _check_scale(name: str, members: list[int], table: Table) -> None:
    """Refuse a scale that has a column's name or too few items, or is part of an experiment."""
    opening = f"Knowledge(blocks=...) names the hidden cause {abridged([repr(name)])}"
    if name in table.names + table.other_names:
        raise ValueError(f"{opening}, which is a column of X too. Give it another name.")
    if len(members) < MIN_ITEMS:
        raise ValueError(
            f"{opening} for {format_block(members, table.names)}, but it takes {MIN_ITEMS} "
            "columns to identify their loadings. Add items, or leave these as ordinary columns."
        )
    if table.targets is not None:
        raise ValueError(
            f"{opening}, but a fit with interventions= has no model of scales. Give the arm as a "
            "column, and declare it exogenous."
        )


def _refuse_split_blocks(prior: Prior, names: Sequence[str]) -> None:
    """Refuse a declared block whose members lie in different tiers, or only some are exogenous."""
    are_separated = prior.tiers | (prior.is_exogenous[:, None] != prior.is_exogenous)
    for members, _ in prior.blocks:
        if are_separated[np.ix_(members, members)].any():
            raise ValueError(
                f"prior_knowledge cuts through the block {format_block(members, names)}: its "
                "columns lie in different tiers, or only some are exogenous. Put them all in one "
                "tier, or split the block."
            )


def _refuse_interleaved_blocks(prior: Prior, names: Sequence[str]) -> None:
    """Refuse knowledge that puts another variable both before and after a declared block."""
    # Contract each block to one node. Such a variable then lies on a cycle with that node.
    representatives = np.arange(len(names))
    for members, _ in prior.blocks:
        representatives[members] = members[0]
    _, nodes = np.unique(representatives, return_inverse=True)
    comes_after = reachability(contract_nodes(prior.constraints | prior.paths, nodes))
    share_a_cycle = comes_after & comes_after.T

    for members, _ in prior.blocks:
        on_cycle = np.flatnonzero(share_a_cycle[nodes[members[0]], nodes])
        if others := np.setdiff1d(on_cycle, members).tolist():
            raise ValueError(
                f"prior_knowledge puts {quoted(names, others)} both before and after the block "
                f"{format_block(members, names)}. Add them to the block, or remove a statement."
            )
