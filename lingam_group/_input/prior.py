"""What prior knowledge implies for the search and the regressions."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from .._numeric.graphs import reachability
from .names import quoted
from .statements import Statements, read_statements
from .table import Table


class Prior(NamedTuple):
    """Knowledge with its consequences drawn."""

    allowed: np.ndarray  # [to, from] edges
    required: np.ndarray  # [to, from] edges
    paths: np.ndarray  # [from, to], closed; both ways in a known loop
    no_paths: np.ndarray  # [from, to]
    no_edges: np.ndarray  # [from, to], forbidden as edges alone
    tiers: np.ndarray  # [earlier, later]
    instruments: np.ndarray  # [instrument, the variable that it moves]
    is_exogenous: np.ndarray
    is_empty: bool = False
    warning: str | None = None  # on how it was read

    def among(self, columns: np.ndarray) -> "Prior":
        """Return the same knowledge, with the variables numbered as in ``columns``."""
        if self.is_empty:
            return self
        tables = [table[columns[:, None], columns] for table in self[:7]]
        return Prior._make([*tables, self.is_exogenous[columns], False, self.warning])

    def with_context(self, is_required: np.ndarray) -> "Prior":
        """Append columns that may act on every variable; some must. No edge leads into them."""
        size, count = len(self.allowed), len(is_required)
        allowed, required, *others = (np.pad(table, (0, count)) for table in self[:7])
        allowed[:size, size:], required[:size, size:] = True, is_required
        is_exogenous = np.pad(self.is_exogenous, (0, count))
        return Prior._make([allowed, required, *others, is_exogenous, self.is_empty, None])

    def with_order(self, precedes: np.ndarray) -> "Prior":
        """Add [earlier, later] pairs that the design shows, unless the user said the reverse."""
        if not precedes.any():
            return self
        precedes = precedes & ~self.no_paths
        precedes &= ~reachability(precedes | self.precedes).T  # those in a circle show a loop
        return self._replace(tiers=self.tiers | precedes, is_empty=False)

    def allowed_between(self, blocks: list[list[int]]) -> np.ndarray:
        """Return the [to, from] edges allowed in reduced form, which may pass a block's members."""
        allowed = self.allowed.copy()
        for block in (block for block in blocks if len(block) > 1 and not self.is_empty):
            enters = self.allowed[block].any(axis=0) & ~np.isin(np.arange(len(allowed)), block)
            allowed[block] |= enters & (self.no_edges & ~self.no_paths).T[block]
        return allowed

    @property
    def precedes(self) -> np.ndarray:
        """The [earlier, later] pairs whose order is stated."""
        stated = (self.paths & ~self.paths.T) | self.tiers
        # An exogenous variable comes first unless a tier says otherwise, as after a baseline.
        first = np.outer(self.is_exogenous, ~self.is_exogenous) & ~reachability(stated).T
        return reachability(stated | first)


def _soft_no_paths(no_path: np.ndarray) -> np.ndarray:
    """Keep the zeros that say a variable has no cause, or none but such variables, or no effect."""
    denied = no_path | np.eye(len(no_path), dtype=bool)
    kept, left = np.zeros_like(no_path), np.ones(len(no_path), bool)
    while (sources := left & denied[left].all(axis=0)).any():
        kept |= np.outer(left, sources)
        left &= ~sources
    return (kept | denied[:, left].all(axis=1)[:, None]) & no_path


def _refuse_contradictions(
    said: Statements, paths: np.ndarray, no_paths: np.ndarray, names: Sequence[str]
) -> None:
    def between(a: int, b: int) -> str:
        return f"from {quoted(names, [a])} to {quoted(names, [b])}"

    if (said.edge & said.no_edge).any():
        a, b = np.argwhere(said.edge & said.no_edge)[0]
        steps, denial = [f"a required edge {between(a, b)}"], f"a forbidden edge {between(a, b)}"
        if said.instrument[a].any() and not said.instrument[a, b]:
            denial += f", as {quoted(names, [a])} is an instrument"
    elif (paths & no_paths).any():
        a, b = np.argwhere(paths & no_paths)[0]
        route = nx.shortest_path(nx.DiGraph(said.path | said.edge), a, b)
        steps = [
            f"{'a path' if said.path[step] else 'a required edge'} {between(*step)}"
            for step in pairwise(route)
        ]
        denial, others = f"no path {between(a, b)}", len(names) - 1
        if said.no_path[:, b].sum() == others > 1:
            denial += f", as {quoted(names, [b])} is exogenous"
        elif said.no_path[a].sum() == others > 1:
            denial += f", as {quoted(names, [a])} is a sink"
        if said.earlier_tier[b, a]:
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
        return Prior._make([~itself, *[nothing] * 6, nothing[0], True, None])
    said, warning = read_statements(knowledge, table)
    paths = reachability(said.path | said.edge) & ~itself
    no_paths = (_soft_no_paths(said.no_path) if softly else said.no_path) | said.earlier_tier.T
    _refuse_contradictions(said, paths, no_paths, table.names)
    # With no path from a to b, none leads from what a reaches to what reaches b.
    leads = (paths | itself).T.astype(np.float32)
    no_paths = leads @ no_paths @ leads > 0
    # One forbidden edge between two columns says too little to rule out a hidden cause.
    is_exogenous = (said.no_path | itself | (said.no_edge & (size > 2))).all(axis=0)
    allowed = ~(no_paths | said.no_path | said.no_edge | itself).T
    return Prior(
        allowed,
        said.edge.T,
        paths,
        no_paths,
        said.no_edge,
        said.earlier_tier,
        said.instrument,
        is_exogenous,
        warning=warning,
    )
