"""The result of a bootstrap."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from lingam import BootstrapResult

from ._data.fit import Fit, Resample
from ._data.parameters import check_count, check_level, require
from ._data.prior import Data
from ._data.schema import position_of
from ._numeric.graphs import (
    MOST_STEPS,
    TooManyPathsError,
    component_labels,
    count_paths,
    reachability,
    same_block,
    topological_order,
)
from ._pipeline import Settings, fit_resamples, fit_table
from ._report.results import warn_of
from ._report.stability import Stability
from ._stored import migrate_bootstrap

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
    arcs: np.ndarray  # [to, from] blocks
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

    Each entry of ``total_effects_`` comes from the same regression as ``estimate_total_effect``.
    The effect of a block member on its mates and on their descendants is NaN, unless resolving
    the block, an instrument or an experiment identified it. lingam's methods that count edges take
    NaN for no edge.

    Attributes
    ----------
    blocks_ : list of list of list of int
        The block order of each resample.
    names_ : list of str
        The column names.
    n_redrawn_ : int
        Resamples that were drawn again because they were degenerate.
    """

    # None in a result that an earlier release stored.
    _has_path: np.ndarray | None
    _unpruned: np.ndarray | None
    _scales: np.ndarray | None

    def __init__(
        self, whole: Fit, fits: list[Resample], rows: Sequence[np.ndarray], n_redrawn: int
    ) -> None:
        names = whole.names
        BootstrapResult.__init__(
            self,
            np.array([fit.graph.adjacency for fit in fits]),
            np.array([fit.total_effects for fit in fits]),
            resampled_indices=rows,
        )
        self.blocks_ = [fit.graph.blocks for fit in fits]
        self.names_ = names
        self.n_redrawn_ = n_redrawn
        self._ancestors = np.array([fit.ancestors for fit in fits])
        self._has_path = np.array(
            [
                reachability((fit.graph.adjacency != 0) | same_block(fit.graph.blocks))
                for fit in fits
            ]
        )
        self._scales = whole.moments.residual_std
        self._is_named = fits[0].schema.is_named
        is_source = np.arange(len(names) + len(fits[0].schema.control_names)) < len(names)
        is_source[len(is_source) - fits[0].schema.n_lags * len(names) :] = True
        self._unpruned = np.array([fit.unpruned for fit in fits])[:, :, is_source]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(migrate_bootstrap(state))

    def _weights(self) -> np.ndarray:
        """Return each resample's weights, those of its pruned edges too if they were stored."""
        return self.adjacency_matrices_ if self._unpruned is None else self._unpruned

    def _stability(self) -> Stability:
        size = len(self.names_)
        nodes = self.names_ if self._is_named else list(range(size))
        return Stability(
            self.blocks_,
            self.adjacency_matrices_[:, :, :size],
            self._weights()[:, :, :size],
            self._ancestors,
            nodes,
            self._scales,
        )

    def consensus_blocks(self) -> list[list[int]]:
        """Return the one block order that best agrees with the resamples.

        Sets of variables are joined while their pairs share a block in most resamples, on average.
        The blocks are then put in the order that breaks the fewest ancestries.

        Returns
        -------
        list of list of int
            Column positions, causes first, as in ``blocks_`` of a model.
        """
        return self._stability().consensus

    def ranks(self, level: float = 0.95) -> pd.DataFrame:
        """List each variable's place in the order, from 1; block mates share their mean place.

        Parameters
        ----------
        level : float
            The share of resamples that the interval holds.

        Returns
        -------
        pandas.DataFrame
            ``variable``, its ``block`` in the consensus, its median ``rank``, ``low`` and ``high``.
            A variable that is related to few others can lie anywhere, so its interval is wide.
        """
        check_level(level)
        return self._stability().ranks(level)

    def edges(self, level: float = 0.95) -> pd.DataFrame:
        """List each pair of variables, with what the resamples made of it; steadiest edges first.

        Parameters
        ----------
        level : float
            The share of the resamples' weights that the interval holds.

        Returns
        -------
        pandas.DataFrame
            ``from`` and ``to``, in the commoner direction; the shares ``forward``, ``backward``,
            ``same_block`` and ``absent``, which add up to 1; and the median ``weight``, with
            ``low`` and ``high``. A resample that pruned the edge gives the weight that it would
            have had, and one that ordered the two the other way gives 0.
        """
        check_level(level)
        return self._stability().edges(level)

    def summary(self, detail: bool = False) -> str:
        """Describe on one screen the consensus order, and the edges and ties that are stable.

        Parameters
        ----------
        detail : bool
            Give each block's ranks, and every pair that is often related.

        Returns
        -------
        str
        """
        return self._stability().summary(detail)

    def _repr_html_(self) -> str:
        return self._stability().summary(detail=False)._repr_html_()

    def get_total_causal_effects(self, min_causal_effect: float | None = None) -> dict[str, list]:
        """List the total effects, over the resamples in which each is identified.

        Parameters
        ----------
        min_causal_effect : float, optional
            Count no effect that is this small or smaller.

        Returns
        -------
        dict
            ``from``, ``to``, ``probability`` (the share of those resamples whose graph has a path)
            and ``effect`` (the median, wherever the cause did not come later).
        """
        if self._has_path is None:
            return super().get_total_causal_effects(min_causal_effect)
        is_valid = min_causal_effect is None or min_causal_effect > 0
        require(is_valid, "min_causal_effect", min_causal_effect, "a number above 0, or None")
        sizes = np.abs(self.total_effects_)
        counts = (self._has_path & (sizes > (min_causal_effect or 0))).sum(axis=0)
        targets, sources = counts.nonzero()
        shares = counts[targets, sources] / np.isfinite(sizes[:, targets, sources]).sum(axis=0)
        effects = np.where(sizes > 0, self.total_effects_, np.nan)[:, targets, sources]
        columns = {
            "from": sources,
            "to": targets,
            "effect": np.nanmedian(effects, axis=0),
            "probability": shares,
        }
        return {
            name: column[np.argsort(-shares, kind="stable")].tolist()
            for name, column in columns.items()
        }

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
        source, about_source = position_of(self.names_, "from_index", from_index)
        target, about_target = position_of(self.names_, "to_index", to_index)
        warn_of([about_source, about_target])
        return self._paths(
            self.adjacency_matrices_,
            source,
            target,
            min_causal_effect,
            f"from {from_index!r} to {to_index!r}",
        )

    def _paths(
        self, matrices: np.ndarray, source: int, target: int, least: float | None, ends: str
    ) -> dict[str, list]:
        require(least is None or least > 0, "min_causal_effect", least, "a number above 0, or None")
        try:
            return count_paths(np.nan_to_num(matrices), source, target, least or 0)
        except TooManyPathsError:
            raise ValueError(
                f"The paths {ends} are too many to list: the search "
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
            patterns[partition, ancestors[np.ix_(leaders, leaders)].tobytes()] += 1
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


def run_bootstrap(
    kind: type[BlockBootstrapResult],
    data: Data,
    settings: Settings,
    n_sampling: int,
    fit_seed: int,
    seed: int,
) -> tuple[BlockBootstrapResult, list[str]]:
    """Return the result, and the warnings of the whole table and of the resampling."""
    whole, whole_messages, _ = fit_table(data, replace(settings, lasso=None), fit_seed)
    packs = n_sampling * data.table.values.shape[1] > _MOST_PLAIN_ROWS
    draws, messages = fit_resamples(
        data, settings, n_sampling, seed, _pack if packs else np.asarray
    )
    fits, rows, faults = zip(*draws, strict=True)
    indices = _PackedRows(list(rows)) if packs else list(rows)
    return kind(
        whole, list(fits), indices, sum(map(len, faults))
    ), whole_messages.warnings + messages
