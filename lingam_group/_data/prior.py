"""The blocks that a user declares, and the knowledge that would cut through them.

What prior knowledge implies for the search and the regressions. Matrices are [to, from].

A table and its prior knowledge, read and checked.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from .._numeric.graphs import between_sets, reachability, submatrix
from .degeneracy import computed_sets
from .knowledge import Knowledge, Statements, positions_of, read_statements
from .parameters import abridged, format_block, quoted
from .table import Table

FEWEST_ITEMS = 3  # two correlations cannot fix two loadings


class Declared(NamedTuple):
    """One block. With a name for its hidden cause, it is a scale."""

    members: list[int]
    name: str | None = None


def _check_scale(name: str, members: list[int], table: Table) -> None:
    called = f"Knowledge(blocks=...) names the hidden cause {abridged([repr(name)])}"
    if name in table.names + table.other_names:
        raise ValueError(f"{called}, which is a column of X too. Give it another name.")
    if len(members) < FEWEST_ITEMS:
        raise ValueError(
            f"{called} for {format_block(members, table.names)}, but it takes {FEWEST_ITEMS} "
            "columns to identify their loadings. Add items, or leave these as ordinary columns."
        )
    if table.targets is not None:
        raise ValueError(
            f"{called}, but a fit with interventions= has no model of scales. Give the arm as a "
            "column, and declare it exogenous."
        )


def read_blocks(knowledge: Any, table: Table) -> list[Declared]:
    """Return the declared blocks of two or more columns."""
    if not isinstance(knowledge, Knowledge):
        return []
    given = knowledge.blocks
    named = given.items() if isinstance(given, Mapping) else [(None, block) for block in given]
    blocks = [Declared(positions_of(columns, table, "blocks"), name) for name, columns in named]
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


def refuse_cuts(
    blocks: list[Declared], tiers: np.ndarray, before: np.ndarray, names: Sequence[str]
) -> None:
    """Refuse knowledge that parts a block's members, or puts another column between them."""
    labels = np.arange(len(names))
    for members, _ in blocks:
        labels[members] = members[0]
        if tiers[np.ix_(members, members)].any():
            raise ValueError(
                f"prior_knowledge cuts through the block {format_block(members, names)}: its "
                "columns lie in different tiers, or only some are exogenous. Put them all in one "
                "tier, or split the block."
            )
    labels = np.unique(labels, return_inverse=True)[1]
    between = between_sets(before, labels)
    np.fill_diagonal(between, False)
    reaches = reachability(between)
    for members, _ in blocks:
        is_mutual = (reaches & reaches.T)[labels[members[0]], labels]
        if others := np.setdiff1d(np.flatnonzero(is_mutual), members).tolist():
            raise ValueError(
                f"prior_knowledge puts {quoted(names, others)} both before and after the block "
                f"{format_block(members, names)}. Add them to the block, or remove a statement."
            )


_MATRICES = "allowed", "required", "paths", "no_paths", "no_edges", "tiers", "instruments"


@dataclass(frozen=True, eq=False)
class Prior:
    """Knowledge with its consequences drawn."""

    allowed: np.ndarray  # edges
    required: np.ndarray  # edges
    paths: np.ndarray  # transitively closed; both ways in a known loop
    no_paths: np.ndarray
    no_edges: np.ndarray  # forbidden as edges alone
    tiers: np.ndarray  # ``from`` lies in an earlier tier than ``to``
    instruments: np.ndarray  # ``from`` is an instrument for ``to``
    is_exogenous: np.ndarray
    is_empty: bool = False
    warning: str | None = None  # on how it was read
    blocks: list[Declared] = field(default_factory=list)

    @property
    def is_declared(self) -> np.ndarray:
        """Whether each variable lies in a declared block."""
        return self._is_member(self.blocks)

    @property
    def is_item(self) -> np.ndarray:
        """Whether each variable was declared to measure a hidden cause."""
        return self._is_member([block for block in self.blocks if block.name is not None])

    def _is_member(self, blocks: list[Declared]) -> np.ndarray:
        is_member = np.zeros(len(self.allowed), bool)
        for block in blocks:
            is_member[block.members] = True
        return is_member

    def _mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> dict[str, Any]:
        return {name: change(getattr(self, name)) for name in _MATRICES}

    def among(self, columns: np.ndarray) -> "Prior":
        """Return the same knowledge, with the variables numbered as in ``columns``."""
        if self.is_empty:
            return self
        matrices = self._mapped(lambda matrix: submatrix(matrix, columns))
        back = columns.argsort()
        blocks = [block._replace(members=back[block.members].tolist()) for block in self.blocks]
        return replace(self, is_exogenous=self.is_exogenous[columns], blocks=blocks, **matrices)

    def with_controls(self, is_required: np.ndarray) -> "Prior":
        """Append columns that may act on every variable; some must. No edge leads into them."""
        size, total = len(self.allowed), len(self.allowed) + len(is_required)

        def widened(matrix: np.ndarray) -> np.ndarray:
            wide = np.zeros((total, total), bool)
            wide[:size, :size] = matrix
            return wide

        matrices = self._mapped(widened)
        matrices["allowed"][:size, size:], matrices["required"][:size, size:] = True, is_required
        is_exogenous = np.append(self.is_exogenous, np.zeros_like(is_required))
        return replace(self, is_exogenous=is_exogenous, **matrices)

    def with_order(self, constraints: np.ndarray) -> "Prior":
        """Add orders that the design shows, unless the user said the reverse."""
        if not constraints.any():
            return self
        constraints = constraints & ~self.no_paths
        constraints &= ~reachability(constraints | self.constraints).T  # a circle shows a loop
        return replace(self, tiers=self.tiers | constraints, is_empty=False)

    def allowed_between(self, blocks: list[list[int]]) -> np.ndarray:
        """Return the edges allowed in reduced form, which may pass a block's members."""
        allowed = self.allowed.copy()
        for block in (block for block in blocks if len(block) > 1 and not self.is_empty):
            enters = self.allowed[block].any(axis=0) & ~np.isin(np.arange(len(allowed)), block)
            allowed[block] |= enters & (self.no_edges & ~self.no_paths)[block]
        return allowed

    @property
    def has_a_loop(self) -> bool:
        """Whether the stated paths run in a circle."""
        return not self.is_empty and bool((self.paths & self.paths.T).any())

    @cached_property
    def constraints(self) -> np.ndarray:
        """The pairs of which ``from`` is stated to come first."""
        if self.is_empty:
            return self.tiers
        stated = (self.paths & ~self.paths.T) | self.tiers
        # An exogenous variable comes first unless a tier says otherwise, as after a baseline.
        first = np.outer(~self.is_exogenous, self.is_exogenous) & ~reachability(stated).T
        return reachability(stated | first)


def _soft_no_paths(no_path: np.ndarray) -> np.ndarray:
    """Keep the zeros that say a variable has no cause, or none but such variables, or no effect."""
    denied = no_path | np.eye(len(no_path), dtype=bool)
    kept, is_left = np.zeros_like(no_path), np.ones(len(no_path), bool)
    while (sources := is_left & denied[:, is_left].all(axis=1)).any():
        kept |= np.outer(sources, is_left)
        is_left &= ~sources
    return (kept | denied[is_left].all(axis=0)) & no_path


def _refuse_contradictions(
    said: Statements, paths: np.ndarray, no_paths: np.ndarray, names: Sequence[str]
) -> None:
    def between(a: int, b: int) -> str:
        return f"from {quoted(names, [a])} to {quoted(names, [b])}"

    if (said.edge & said.no_edge).any():
        a, b = np.argwhere((said.edge & said.no_edge).T)[0]
        steps, denial = [f"a required edge {between(a, b)}"], f"a forbidden edge {between(a, b)}"
        if said.instrument[:, a].any() and not said.instrument[b, a]:
            denial += f", as {quoted(names, [a])} is an instrument"
    elif (paths & no_paths).any():
        a, b = np.argwhere((paths & no_paths).T)[0]
        route = nx.shortest_path(nx.DiGraph((said.path | said.edge).T), a, b)
        steps = [
            f"{'a path' if said.path[to, source] else 'a required edge'} {between(source, to)}"
            for source, to in pairwise(route)
        ]
        denial, n_others = f"no path {between(a, b)}", len(names) - 1
        if said.no_path[b].sum() == n_others > 1:
            denial += f", as {quoted(names, [b])} is exogenous"
        elif said.no_path[:, a].sum() == n_others > 1:
            denial += f", as {quoted(names, [a])} is a sink"
        if said.later_tier[a, b]:
            denial = f"{quoted(names, [b])} in an earlier tier than {quoted(names, [a])}"
    else:
        return
    raise ValueError(
        f"prior_knowledge contradicts itself: it states {', '.join(steps)}, and yet {denial}. "
        "Remove one of these statements; in a matrix, -1 means unknown."
    )


def read_prior(knowledge: Any, softly: bool, table: Table) -> Prior:
    """Read the ``prior_knowledge`` parameter."""
    size = len(table.names)
    itself = np.eye(size, dtype=bool)
    if knowledge is None:
        nothing = np.zeros_like(itself)
        matrices: dict[str, Any] = dict.fromkeys(_MATRICES, nothing) | {"allowed": ~itself}
        return Prior(**matrices, is_exogenous=nothing[0], is_empty=True)

    blocks = read_blocks(knowledge, table)
    scales = {name: members for members, name in blocks if name is not None}
    said, warning = read_statements(knowledge, table, scales)
    paths = reachability(said.path | said.edge) & ~itself
    no_paths = (_soft_no_paths(said.no_path) if softly else said.no_path) | said.later_tier.T
    _refuse_contradictions(said, paths, no_paths, table.names)
    # With no path from a to b, none leads from what a reaches to what reaches b.
    leads = (paths | itself).T.astype(np.float32)
    no_paths = leads @ no_paths @ leads > 0
    # One forbidden edge between two columns says too little to rule out a hidden cause.
    is_exogenous = (said.no_path | itself | (said.no_edge & (size > 2))).all(axis=1)
    prior = Prior(
        allowed=~(no_paths | said.no_path | said.no_edge | itself),
        required=said.edge,
        paths=paths,
        no_paths=no_paths,
        no_edges=said.no_edge,
        tiers=said.later_tier,
        instruments=said.instrument,
        is_exogenous=is_exogenous,
        warning=warning,
        blocks=blocks,
    )
    if blocks:
        cuts = said.later_tier | (is_exogenous[:, None] != is_exogenous)
        refuse_cuts(blocks, cuts, prior.constraints | paths, table.names)
    return prior


@dataclass(frozen=True)
class Data:
    """What a fit is given."""

    table: Table
    prior: Prior
    warnings: list[str]  # on how they were read

    @cached_property
    def computed(self) -> list[list[int]]:
        """The sets of columns that are functions of one another; sought only where much fails."""
        return computed_sets(self.table)
