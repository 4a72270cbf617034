"""Refitting on resamples, and what the refits say about the blocks."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from lingam import BootstrapResult

from ._estimate.columns import position_of
from ._estimate.effects import total_effects
from ._estimate.fit import Fit
from ._estimate.paths import MOST_STEPS, TooManyPathsError, count_paths
from ._input.parameters import check_count, require
from ._input.validation import DegenerateDataError
from ._numeric.graphs import component_labels, same_block, topological_order
from ._numeric.runtime import spread
from ._pipeline import Problem, fit_table
from ._report.warning import warn_of
from ._rows.resampling import Scheme, choose_scheme
from ._settings import Settings

_MOST_DRAWS = 200
_MOST_PLAIN_ROWS = 10_000_000  # over all resamples, which as indices take 80 MB


def _pack(rows: np.ndarray) -> bytes:
    return zlib.compress(np.bincount(rows).astype(np.uint8).tobytes(), 1)


class _PackedRows(Sequence):
    """Each resample's rows in rising order, stored as how often each was drawn."""

    def __init__(self, packed: list[bytes]) -> None:
        self._packed = packed

    def __len__(self) -> int:
        return len(self._packed)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _PackedRows(self._packed[index])
        counts = np.frombuffer(zlib.decompress(self._packed[index]), np.uint8)
        return np.repeat(np.arange(len(counts)), counts)


@dataclass
class _OrderGroup:
    """Resamples with the same blocks, which one listing of those blocks fits."""

    blocks: list[list[int]]
    arcs: np.ndarray  # [earlier, later] blocks
    count: int

    def absorb(self, other: "_OrderGroup") -> bool:
        if other.blocks != self.blocks:
            return False
        arcs = self.arcs | other.arcs
        if component_labels(arcs).max() + 1 < len(arcs):
            return False
        self.arcs, self.count = arcs, self.count + other.count
        return True

    def listed(self) -> list[list[int]]:
        return [self.blocks[i] for i in topological_order(self.arcs, np.arange(len(self.arcs)))]


class BlockBootstrapResult(BootstrapResult):
    """The result of ``bootstrap``: lingam's ``BootstrapResult``, with blocks.

    In ``total_effects_``, the effect of a block member on its mates and on their descendants is
    NaN, unless resolving the block identified it. lingam's methods count NaN as no edge and no
    effect.

    Attributes
    ----------
    blocks_ : list of list of list of int
        The block order of each resample.
    names_ : list of str
        The column names.
    n_redrawn_ : int
        Resamples that were drawn again because they were degenerate.
    """

    def __init__(
        self, fits: list[Fit], rows: Sequence[np.ndarray], names: list[str], n_redrawn: int
    ) -> None:
        super().__init__(
            np.array([fit.adjacency for fit in fits]),
            np.array([total_effects(fit) for fit in fits]),
            resampled_indices=rows,
        )
        self.blocks_ = [fit.blocks for fit in fits]
        self.names_ = names
        self.n_redrawn_ = n_redrawn
        self._ancestors = np.array([fit.ancestors for fit in fits])

    def get_paths(
        self, from_index: int | str, to_index: int | str, min_causal_effect: float | None = None
    ) -> dict[str, list]:
        """Count the directed paths between two variables; none passes a variable twice.

        Parameters
        ----------
        from_index, to_index : int or str
            Column positions or names.
        min_causal_effect : float, optional
            Leave out edges that are no larger than this.

        Returns
        -------
        dict
            ``path``, ``effect`` (the median product of its weights) and ``probability``.
        """
        is_valid = min_causal_effect is None or min_causal_effect > 0
        require(is_valid, "min_causal_effect", min_causal_effect, "a number above 0, or None")
        source, about_source = position_of(self.names_, "from_index", from_index)
        target, about_target = position_of(self.names_, "to_index", to_index)
        warn_of([about_source, about_target])
        matrices = np.nan_to_num(self.adjacency_matrices_)
        try:
            return count_paths(matrices, source, target, min_causal_effect or 0)
        except TooManyPathsError:
            raise ValueError(
                f"The paths from {from_index!r} to {to_index!r} are too many to list: the search "
                f"stops at {MOST_STEPS:,} steps for a resample. Raise min_causal_effect to leave "
                "out weak edges, or use get_total_causal_effects, which sums over all paths."
            ) from None

    def get_block_order_counts(self, n_orders: int | None = None) -> dict[str, list]:
        """Count the block orders, most frequent first.

        Orders that differ only in how unrelated blocks, or the members of a block, are listed
        count as one.

        Parameters
        ----------
        n_orders : int, optional
            How many to return; all by default.

        Returns
        -------
        dict
            ``{"blocks": [block order, ...], "count": [int, ...]}``.
        """
        if n_orders is not None:
            check_count("n_orders", n_orders)
        patterns: Counter[tuple] = Counter()
        for blocks, ancestors in zip(self.blocks_, self._ancestors, strict=True):
            partition = tuple(sorted(tuple(sorted(block)) for block in blocks))
            leaders = [block[0] for block in partition]
            patterns[partition, ancestors[np.ix_(leaders, leaders)].T.tobytes()] += 1
        groups: list[_OrderGroup] = []
        for (partition, bits), count in patterns.most_common():
            arcs = np.frombuffer(bits, bool).reshape(len(partition), -1)
            new = _OrderGroup([list(block) for block in partition], arcs, count)
            if not any(group.absorb(new) for group in groups):
                groups.append(new)
        groups = sorted(groups, key=lambda group: -group.count)[:n_orders]
        return {
            "blocks": [group.listed() for group in groups],
            "count": [group.count for group in groups],
        }

    def get_same_block_probabilities(self) -> np.ndarray:
        """Return the share of resamples in which two variables share a block.

        Returns
        -------
        ndarray of shape (n_features, n_features)
            Symmetric, with ones on the diagonal.
        """
        shared = np.mean([same_block(blocks) for blocks in self.blocks_], axis=0)
        return shared + np.eye(len(shared))

    def get_precedence_probabilities(self) -> np.ndarray:
        """Return the share of resamples in which one variable's block is an ancestor of another's.

        Only edges that also pass a t-test count, so unrelated blocks score near 0 both ways.

        Returns
        -------
        ndarray of shape (n_features, n_features)
            Indexed ``[to, from]``.
        """
        return self._ancestors.mean(axis=0)


class _Draw(NamedTuple):
    fit: Fit
    rows: Any  # their positions in X, or those packed
    faults: list[str]  # why earlier draws were discarded


def _draw(
    problem: Problem, settings: Settings, scheme: Scheme, packs: bool, seed: np.random.SeedSequence
) -> _Draw:
    rng = np.random.default_rng(seed)
    faults: list[str] = []
    while len(faults) < _MOST_DRAWS:
        rows = scheme.draw(rng)
        try:
            fit = fit_table(problem, settings, int(rng.integers(2**31)), rows)
        except DegenerateDataError as error:
            faults.append(str(error))
        else:
            rows, fit = problem.table.in_given_rows(rows), replace(fit, ties=[], dropped_ties=None)
            return _Draw(fit, _pack(rows) if packs else rows, faults)
    raise ValueError(
        f"bootstrap drew {_MOST_DRAWS} degenerate resamples in a row; each keeps only about 63% "
        f"of the rows. In the last one: {faults[-1]}"
    )


def run_bootstrap(
    problem: Problem, settings: Settings, n_sampling: int, seed: int
) -> tuple[BlockBootstrapResult, list[str]]:
    """Fit resamples, each from its own seed so that workers do not matter; return any warnings."""
    quick = replace(settings, pruning="bic")  # only its warnings are wanted
    warnings, scheme = fit_table(problem, quick, seed).warnings, choose_scheme(problem.table)
    messages = [*warnings, *filter(None, [scheme.warning])]
    packs = n_sampling * problem.table.values.shape[1] > _MOST_PLAIN_ROWS
    worker = replace(settings, n_jobs=1, verbose=False)
    seeds = np.random.SeedSequence(seed).spawn(n_sampling)
    tasks = [(problem, worker, scheme, packs, own) for own in seeds]
    draws = spread(_draw, tasks, settings.n_jobs, "bootstrap", settings.verbose)
    faults = [fault for draw in draws for fault in draw.faults]
    if faults:
        messages.append(f"{len(faults)} degenerate resamples were redrawn. In one: {faults[0]}")
    fits, rows = [draw.fit for draw in draws], [draw.rows for draw in draws]
    indices = _PackedRows(rows) if packs else rows
    return BlockBootstrapResult(fits, indices, problem.table.names, len(faults)), messages
