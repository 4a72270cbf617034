"""The search for ordered blocks: steps 1 to 5 of ``docs/method.md``. Start at `discover`.

1. Prepare the rows (`prepare.py`).
2. Order the variables by likelihood, and
3. test each pair of residuals along that order for independence (`search.py`).
4. Weigh the ties: give each pair the probability of a hidden cause or feedback (`ties.py`). The
   likely ones make the blocks.
5. Orient: give each direction its log odds, and order the blocks by them (`directions.py`).

Steps 2 to 5 are run again without the columns that spoil the fit, with each scale replaced by its
score (`refits.py`), and under the prior knowledge that a free search broke (`constraints.py`).
A graph that the user stated whole gives the blocks itself (`stated_graph.py`).

The search sorts the columns, so that its result cannot depend on the order in which they came.
That numbering never leaves this package: a `Discovery` numbers the variables as the table does.
There are p of them, and every matrix is ``[to, from]``.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from .._data.centring import Completed
from .._data.prior import Data, Prior
from .._numeric.autocorrelation import RowCorrelation
from .._numeric.graphs import block_labels, flatten, same_block, submatrix
from .._numeric.marginals import Discreteness, looks_gaussian
from .._numeric.sample import Sample
from .constraints import (
    MAX_ROUNDS,
    conform_to_knowledge,
    initial_constraints,
    with_broken_statements,
)
from .copies import find_copies
from .design_ties import ties_of_experiments, with_design_ties
from .experiments import Experiments
from .group_slopes import DifferingSlope
from .innovations import regress_along
from .inside import Resolution, untied_members
from .objections import Objections, find_objections, without_forced_ties
from .outliers import find_outliers
from .prepare import Prepared, prepare
from .refits import find_clean_part, firm_edges, with_clean_part, with_scale_scores
from .search import Searcher, SearchResult, find_order
from .search_rows import SearchRows
from .sparsest import Skeleton, find_skeleton
from .stated_graph import leaves_nothing_open, resolve_with_graph, with_stated_blocks
from .structure import (
    Structure,
    Weighed,
    assemble,
    obeying_declared,
    oriented,
    tied_blocks,
    weigh_pairs,
    with_declared,
)
from .tested_order import Search, TestedOrder, distinct_block_orders
from .tie_reasons import with_listing

# Two exogenous variables are correlated from this |r| √n on, which is a two-sided p of 0.001.
_CORRELATED_Z = 3.3
# The most that an experiment with side effects can make of a direction, which is short of sure.
_MAX_UNRELIABLE_CONFIDENCE = 0.75


@dataclass(frozen=True)
class SearchOptions:
    """The parameters that decide the blocks."""

    searcher: Searcher
    delta: float | None  # the dependence to tolerate, or None to weigh each tie
    resolves: bool  # whether to look for the edges inside the blocks


def discover(data: Data, options: SearchOptions, resample: np.ndarray | None = None) -> "Discovery":
    """Find the ordered blocks of a table, or of the rows of it that ``resample`` lists."""
    # A resample is searched on its distinct rows, since repeats look like dependence.
    rows = None if resample is None else np.unique(resample)
    prepared = prepare(data, options.searcher, options.delta is None, rows)

    # Nobody sees a resample's ties, so they are listed only if a later step reads them.
    lists_ties = resample is None or options.resolves or not prepared.prior.is_empty
    search = _BlockSearch(prepared, options.searcher, lists_ties)
    columns = prepared.rows.columns
    stated = data.prior.permuted(columns)
    structure, free = search.under_knowledge(options.delta, stated)
    if options.delta is None and not stated.has_graph:
        structure = with_design_ties(structure, data, prepared)
    structure = obeying_declared(structure, prepared.prior)

    inside = resolve_with_graph(prepared.rows, structure, prepared.prior, options.resolves)
    untied = [] if stated.has_a_loop else untied_members(prepared.rows, structure)
    untied = [member for member in untied if not stated.is_in_graph[member]]
    objections = None
    if resample is None and not stated.is_empty:
        objections = find_objections(prepared.rows, structure, free, stated, options.searcher.alpha)
    return Discovery(
        structure=structure.renumbered(columns),
        skeleton=find_skeleton(prepared.rows, structure, prepared.prior).renumbered(columns),
        inside=inside,
        untied=columns[untied].tolist(),
        objections=None if objections is None else objections.renumbered(columns),
        completed=prepared.completed,
        sample=prepared.sample,
        experiments=prepared.experiments,
        differing_slopes=prepared.differing_slopes,
        scales_differ=prepared.scales_differ,
        _rows=prepared.rows,
    )


def trace_path(
    data: Data, searcher: Searcher, deltas: Iterable[float] | None
) -> list[tuple[float, list[list[int]]]]:
    """Return the blocks that `discover` finds at each ``delta``, or at each that changes them."""
    prepared = prepare(data, searcher, weighs_ties=False)
    search = _BlockSearch(prepared, searcher)

    stated = data.prior.permuted(prepared.rows.columns)

    def blocks_at(delta: float) -> list[list[int]]:
        structure, _ = search.under_knowledge(delta, stated)
        structure = obeying_declared(structure, prepared.prior)
        return structure.renumbered(prepared.rows.columns).blocks

    if deltas is None:
        return distinct_block_orders(blocks_at, search.next_delta)
    return [(float(delta), blocks_at(delta)) for delta in deltas]


@dataclass
class _BlockSearch:
    """Steps 2 to 5 on prepared rows. It keeps its work, so that a further ``delta`` costs little.

    ``constraints`` are always (p, p) pairs of which ``from`` must come first, or None.
    """

    prepared: Prepared
    searcher: Searcher
    lists_ties: bool = True
    _searches: dict[bytes, Search] = field(default_factory=dict)  # by their constraints
    _weighed: dict[TestedOrder, Weighed] = field(default_factory=dict)

    def under_knowledge(self, delta: float | None, stated: Prior) -> tuple[Structure, Structure]:
        """Return the structure that obeys the knowledge, and that of the free search.

        ``stated`` is the user's part of the knowledge, without the orders that the design shows.
        """
        prior = self.prepared.prior
        if prior.is_empty:
            free = self._search(delta, None)
            return free, free
        shown = initial_constraints(prior, self.prepared.shown_orders if delta is None else None)
        free = self._search(delta, shown if shown.any() else None)
        searched = free if leaves_nothing_open(stated) else self._constrain(delta, free, shown)
        if stated.has_graph:
            return with_stated_blocks(searched, free, stated), free
        return without_forced_ties(searched, free, self.prepared.rows.sample, stated), free

    def _constrain(self, delta: float | None, structure: Structure, used: np.ndarray) -> Structure:
        """Search under more constraints than were ``used``, again until the knowledge holds."""
        prior = self.prepared.prior
        sample = self.prepared.rows.sample
        for _ in range(MAX_ROUNDS - 1):
            wanted = with_broken_statements(used, structure, sample, prior)
            if (wanted == used).all():
                break
            used = wanted
            structure = self._search(delta, used if used.any() else None)
        return conform_to_knowledge(structure, used, sample, prior)

    def _search(self, delta: float | None, constraints: np.ndarray | None) -> Structure:
        if delta is None:
            return self._weigh_ties(constraints)
        return self._cut_ties(delta, constraints)

    def _weigh_ties(self, constraints: np.ndarray | None) -> Structure:
        """Return the default blocks, which are those of the ties that are likely."""
        prepared = self.prepared
        searcher = self.searcher

        # Steps 2 and 3: order and test.
        searched = find_order(prepared.rows, searcher, constraints)

        # Step 4: weigh the ties. The log odds of step 5 are worked out with them, as both are
        # replaced wherever the table fits without a few of its columns.
        ties, log_odds = weigh_pairs(searched.rows, searched.tested, prepared.known)
        part = find_clean_part(prepared.rows, searched.tested, ties.failed, searcher, constraints)
        binding = constraints
        if part is not None:
            ties, log_odds = with_clean_part(ties, log_odds, part)
            binding = firm_edges(ties, log_odds, constraints)
        certain = ties_of_experiments(prepared, ties.failed.misfit)
        partition = tied_blocks(searched.tested, ties, certain, prepared.prior)

        # Step 5: orient.
        ties, log_odds = with_scale_scores(
            prepared, searcher, partition.blocks, Weighed(ties, log_odds), constraints
        )
        log_odds = prepared.with_the_design(log_odds)
        partition = oriented(partition, searched, ties, log_odds, binding)

        structure = assemble(partition, ties, log_odds)
        if not self.lists_ties:
            return structure
        return with_listing(structure, searched, ties, None if part is None else part.variables)

    def _cut_ties(self, delta: float, constraints: np.ndarray | None) -> Structure:
        """Return the blocks of the ties whose dependence exceeds ``delta``, as in the paper."""
        prepared = self.prepared
        rows = prepared.rows

        # Steps 2 and 3: order and test.
        key = b"" if constraints is None else constraints.tobytes()
        if key not in self._searches:
            self._searches[key] = self.searcher.start(rows, constraints)
        search = self._searches[key]
        partition = search.at(delta)
        partition = partition._replace(blocks=with_declared(partition.blocks, prepared.prior))
        tested = self.searcher.ensure_tested(rows, search, delta)

        # Step 4 decides nothing here, but its probabilities are reported.
        if tested not in self._weighed:
            self._weighed[tested] = weigh_pairs(rows, tested, prepared.known)
        ties, log_odds = self._weighed[tested]
        log_odds = prepared.with_the_design(log_odds)

        # Step 5. The paper's searches, and other measures, keep their own order.
        if tested is search or prepared.prior.blocks:
            searched = SearchResult(rows, tested, tested)
            partition = oriented(partition, searched, ties, log_odds, constraints)
        return assemble(partition, ties, log_odds)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which the blocks may change."""
        return min(search.next_delta(delta) for search in self._searches.values())


@dataclass(frozen=True, eq=False)
class Discovery:
    """What the search found and saw of the rows, with the variables numbered as in the table."""

    structure: Structure
    skeleton: Skeleton  # the pairs that may have an edge
    inside: list[Resolution] | None  # for each block, if they were resolved
    untied: list[int]  # in a block only because they lie between the two ends of a tie
    objections: Objections | None  # to the prior knowledge; None without any, and in a resample
    completed: Completed  # the rows with gaps filled and controls partialled out
    sample: Sample  # the same, with experiments undone, and one slope and scale for all groups
    experiments: Experiments | None
    differing_slopes: list[DifferingSlope]
    scales_differ: bool  # whether some groups were noisier than others
    _rows: SearchRows  # numbered as in the search

    @property
    def _positions(self) -> np.ndarray:
        """Each variable's number in the search, shape (p,)."""
        return self._rows.columns.argsort()

    @property
    def discreteness(self) -> Discreteness:
        """Which variables take few values."""
        return self._rows.discreteness.select(self._positions)

    @property
    def row_correlation(self) -> RowCorrelation:
        """How alike neighbouring rows, or those of a cluster, are."""
        return self._rows.row_correlation

    @property
    def n_rows(self) -> int:
        """The number of rows that were searched, repeats included."""
        return self._rows.shrunk.sample.n_rows

    @property
    def is_full_rank(self) -> bool:
        """Whether those are enough to regress each variable on all the others."""
        return self._rows.shrunk.sample.is_full_rank

    @property
    def downweighted_rows(self) -> np.ndarray:
        """The extreme rows of the table, which counted for less, in rising order."""
        return np.sort(self._rows.downweighted)

    @property
    def skipped_copies(self) -> bool:
        """Whether the search looked for repeated rows, and so counted each once."""
        return self._rows.n_copies is not None

    def count_copies(self) -> int:
        """Count the rows that repeat an earlier one, exactly or nearly."""
        rows = self._rows
        if rows.n_copies is None:
            return len(find_copies(rows.shrunk.sample, rows.discreteness))
        if rows.n_copies and self.experiments is not None:  # undoing those makes copies too
            return len(find_copies(self.completed.searched, self.discreteness))
        return rows.n_copies

    def outliers(self) -> np.ndarray:
        """Return the extreme rows of the table that heavy tails cannot explain, in rising order."""
        if not len(self._rows.shrunk.rows):
            return np.empty(0, int)
        positions = self._positions
        blocks = [positions[block].tolist() for block in self.structure.blocks]
        return np.sort(find_outliers(self._rows.shrunk, blocks))

    def has_gaussian_residual(self, coef: np.ndarray) -> np.ndarray:
        """Return whether each entry of ``x - coef @ x`` looks Gaussian, for (p, p) ``coef``."""
        sample = self._rows.subsample
        standardised = submatrix(coef, self._rows.columns) * sample.std / sample.std[:, None]
        residuals = sample.combine(np.eye(len(coef)) - standardised)
        return looks_gaussian(residuals / residuals.std(axis=1, keepdims=True))[self._positions]

    def confidence(self, prior: Prior, items_as_causes: bool) -> np.ndarray:
        """Return P(``from`` comes before ``to``), as `Structure.confidence` defines it.

        An experiment that moved more than its targets makes no direction sure.
        """
        if self.experiments is None:
            return self.structure.confidence(prior, None, items_as_causes)
        confidence = self.structure.confidence(prior, self.experiments.log_odds, items_as_causes)
        is_stated = (confidence == 0) | (confidence == 1)
        is_unreliable = self.experiments.unreliable_pairs(block_labels(self.structure.blocks))
        limited = confidence.clip(1 - _MAX_UNRELIABLE_CONFIDENCE, _MAX_UNRELIABLE_CONFIDENCE)
        return np.where(is_unreliable & ~is_stated, limited, confidence)

    def correlated_pairs(self, prior: Prior) -> list[list[int]]:
        """Return the pairs that stay correlated, though ``prior`` allows no edge between them.

        They are the clear coefficients of forbidden edges along the order, and the exogenous
        variables that correlate. A hidden cause may be behind either.
        """
        if prior.is_empty:
            return []
        blocks = self.structure.blocks
        sample = self._rows.shrunk.sample.select(self._positions.tolist())
        is_clear = regress_along(sample, flatten(blocks)).edges & ~same_block(blocks)
        is_forbidden = is_clear & ~prior.allowed_in_reduced_form(blocks)

        z_scores = np.abs(sample.correlation) * math.sqrt(sample.n_rows)
        are_exogenous = np.outer(prior.is_exogenous, prior.is_exogenous)
        roots = np.triu(are_exogenous & (z_scores > _CORRELATED_Z), 1)
        is_correlated = (is_forbidden & ~(roots | roots.T)).T | roots
        # A whole graph has no hidden causes but its own. Those at a scale make no block.
        is_stated = np.triu(prior.hidden & ~same_block(blocks))
        return np.argwhere(np.where(prior.in_graph, is_stated, is_correlated)).tolist()
