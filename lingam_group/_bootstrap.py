"""The result of a bootstrap: lingam's, with methods for the blocks.

A *block* is a set of variables that a hidden cause or feedback ties together. `_pipeline` draws and
fits the resamples, this module keeps what each of them found, and `_report.stability` sums them up.

Notation: p variables. Every matrix is ``[to, from]``.

Pickles name this module, its classes and their attributes, so none of those can be renamed.
"""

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
    MAX_PATH_STEPS,
    TooManyPathsError,
    component_labels,
    count_paths,
    reachability,
    same_block,
    topological_order,
)
from ._pipeline import Settings, fit_resamples, fit_table
from ._report.results import emit_warnings
from ._report.stability import Stability
from ._stored import migrate_bootstrap

# With more rows than this over all resamples, which as indices take 80 MB, the rows are packed.
_MAX_UNPACKED_ROWS = 10_000_000


class BlockBootstrapResult(BootstrapResult):
    """The result of ``bootstrap``: lingam's ``BootstrapResult``, with blocks.

    Each entry of ``total_effects_`` comes from the same regression as ``estimate_total_effect``.
    The effect of a block member on the other members and on their descendants is NaN, unless
    resolving the block, an instrument or an experiment identified it. lingam's methods that count
    edges take NaN for no edge.

    Attributes
    ----------
    blocks_ : list of list of list of int
        The block order of each resample.
    names_ : list of str
        The column names.
    n_redrawn_ : int
        Resamples that were drawn again because they were degenerate.
    """

    # These four are None in a result that an earlier release stored.
    # (n_resamples, p, p): whether edges or shared blocks lead from one variable to the other.
    _has_path: np.ndarray | None
    # Each coefficient, had pruning kept its edge, in the shape of ``adjacency_matrices_``.
    _unpruned: np.ndarray | None
    # (p,): the variables' standard deviations in the whole table, given the controls.
    _scales: np.ndarray | None
    # (p, p): P(``from`` comes before ``to``) in the fit of the whole table.
    _confidence: np.ndarray | None

    def __init__(
        self, whole: Fit, fits: list[Resample], rows: Sequence[np.ndarray], n_redrawn: int
    ) -> None:
        BootstrapResult.__init__(
            self,
            np.array([fit.graph.adjacency for fit in fits]),
            np.array([fit.total_effects for fit in fits]),
            resampled_indices=rows,
        )
        self.blocks_ = [fit.graph.blocks for fit in fits]
        self.names_ = whole.names
        self.n_redrawn_ = n_redrawn
        self._ancestors = np.array([fit.ancestors for fit in fits])
        self._has_path = np.array([_possible_paths(fit) for fit in fits])
        self._scales = whole.moments.residual_std
        self._confidence = whole.evidence.confidence
        self._is_named = fits[0].schema.is_named
        unpruned = np.array([fit.unpruned for fit in fits])
        self._unpruned = unpruned[:, :, _is_variable_or_lag(fits[0])]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(migrate_bootstrap(state))

    def _nodes(self) -> list:
        """Return the variables' names, or their positions if the table had no names."""
        return self.names_ if self._is_named else list(range(len(self.names_)))

    def _unpruned_coef(self) -> np.ndarray:
        """Return each resample's coefficients, with those of pruned edges if they were stored."""
        return self.adjacency_matrices_ if self._unpruned is None else self._unpruned

    def _stability(self) -> Stability:
        """Return the summaries of the resamples, which leave out the lags of a series."""
        n_variables = len(self.names_)
        return Stability(
            self.blocks_,
            self.adjacency_matrices_[:, :, :n_variables],
            self._unpruned_coef()[:, :, :n_variables],
            self._ancestors,
            self._nodes(),
            self._scales,
            self._confidence,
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
        """List each variable's place in the order, from 1; a block shares its mean place.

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

        A stable edge is marked if the fit of the whole table doubts its direction.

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
        threshold = _effect_threshold(min_causal_effect)
        magnitudes = np.abs(self.total_effects_)
        n_found = (self._has_path & (magnitudes > threshold)).sum(axis=0)
        targets, sources = n_found.nonzero()
        n_identified = np.isfinite(magnitudes[:, targets, sources]).sum(axis=0)
        probabilities = n_found[targets, sources] / n_identified
        # An effect is exactly 0 where the cause came later, and those do not enter the median.
        nonzero_effects = np.where(magnitudes > 0, self.total_effects_, np.nan)
        medians = np.nanmedian(nonzero_effects[:, targets, sources], axis=0)
        ranking = np.argsort(-probabilities, kind="stable")
        return {
            "from": sources[ranking].tolist(),
            "to": targets[ranking].tolist(),
            "effect": medians[ranking].tolist(),
            "probability": probabilities[ranking].tolist(),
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
        source, source_warning = position_of(self.names_, "from_index", from_index)
        target, target_warning = position_of(self.names_, "to_index", to_index)
        emit_warnings([source_warning, target_warning])
        ends = f"from {from_index!r} to {to_index!r}"
        return list_paths(self.adjacency_matrices_, source, target, min_causal_effect, ends)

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
        groups = _group_block_orders(self.blocks_, self._ancestors)[:n_orders]
        return {
            "blocks": [group.block_order() for group in groups],
            "count": [group.count for group in groups],
        }

    def get_same_block_probabilities(self) -> np.ndarray:
        """Return the share of resamples in which two variables share a block.

        Returns
        -------
        ndarray of shape (n_features, n_features)
            Symmetric, with ones on the diagonal.
        """
        shares = np.mean([same_block(blocks) for blocks in self.blocks_], axis=0)
        return shares + np.eye(len(shares))

    def get_precedence_probabilities(self) -> np.ndarray:
        """Return the share of resamples in which one variable's block is an ancestor of another's.

        Only edges that also pass a t-test count, so unrelated blocks score near 0 both ways.

        Returns
        -------
        ndarray of shape (n_features, n_features)
            Indexed ``[to, from]``.
        """
        return self._ancestors.mean(axis=0)


def _possible_paths(fit: Resample) -> np.ndarray:
    """Return whether a path may lead from one variable to another, shape (p, p).

    Any member of a block may act on any other, so those pairs count as edges.
    """
    return reachability((fit.graph.adjacency != 0) | same_block(fit.graph.blocks))


def _is_variable_or_lag(fit: Resample) -> np.ndarray:
    """Mark the regressors that are no covariates; they run as variables, covariates and lags."""
    n_variables = len(fit.names)
    n_controls = len(fit.schema.control_names)
    n_covariates = n_controls - fit.schema.n_lags * n_variables
    mask = np.ones(n_variables + n_controls, bool)
    mask[n_variables : n_variables + n_covariates] = False
    return mask


def _effect_threshold(min_causal_effect: float | None) -> float:
    """Check the parameter, and return the size that an effect must exceed in order to count."""
    is_valid = min_causal_effect is None or min_causal_effect > 0
    require(is_valid, "min_causal_effect", min_causal_effect, "a number above 0, or None")
    return min_causal_effect or 0


def list_paths(
    matrices: np.ndarray, source: int, target: int, min_causal_effect: float | None, ends: str
) -> dict[str, list]:
    """Return the result of ``get_paths``, or raise a ValueError if the paths are too many.

    Parameters
    ----------
    matrices : ndarray of shape (n_resamples, n_nodes, n_nodes)
        The edges. NaN counts as no edge.
    source, target : int
        The nodes at the ends of the paths.
    min_causal_effect : float or None
        Leave out edges that are no larger than this.
    ends : str
        The ends as the user named them, for the error message.
    """
    threshold = _effect_threshold(min_causal_effect)
    try:
        return count_paths(np.nan_to_num(matrices), source, target, threshold)
    except TooManyPathsError:
        raise ValueError(
            f"The paths {ends} are too many to list: the search "
            f"stops at {MAX_PATH_STEPS:,} steps for a resample. Raise min_causal_effect to leave "
            "out weak edges, or use get_total_causal_effects, which sums over all paths."
        ) from None


@dataclass
class _OrderGroup:
    """Resamples with the same blocks, whose ancestries all agree with one order of those blocks."""

    blocks: list[list[int]]  # sorted by column number, and not causally
    arcs: np.ndarray  # (n_blocks, n_blocks): ``to`` descends from ``from`` in some resample
    count: int

    def is_compatible(self, other: "_OrderGroup") -> bool:
        """Return whether both have the same blocks, and their arcs together form no cycle."""
        if other.blocks != self.blocks:
            return False
        n_strong_components = component_labels(self.arcs | other.arcs).max() + 1
        return n_strong_components == len(self.blocks)

    def absorb(self, other: "_OrderGroup") -> None:
        """Add the resamples of a compatible group."""
        self.arcs = self.arcs | other.arcs
        self.count += other.count

    def block_order(self) -> list[list[int]]:
        """Return the blocks, causes first, and by column number where the arcs leave a choice."""
        order = topological_order(self.arcs, np.arange(len(self.blocks)))
        return [self.blocks[index] for index in order]


def _group_block_orders(
    block_orders: list[list[list[int]]], ancestors: np.ndarray
) -> list[_OrderGroup]:
    """Group the resamples that one block order fits, and return the largest groups first.

    The grouping is greedy: each distinct pattern of blocks and ancestries, from the commonest down,
    joins the first group that it is compatible with. ``ancestors`` has shape (n_resamples, p, p).
    """
    patterns: Counter[tuple] = Counter()
    for blocks, is_ancestor in zip(block_orders, ancestors, strict=True):
        partition = tuple(sorted(tuple(sorted(block)) for block in blocks))
        representatives = [block[0] for block in partition]
        arcs = is_ancestor[np.ix_(representatives, representatives)]
        patterns[partition, arcs.tobytes()] += 1  # as bytes, because an array cannot be a key

    groups: list[_OrderGroup] = []
    for (partition, arc_bytes), count in patterns.most_common():
        arcs = np.frombuffer(arc_bytes, bool).reshape(len(partition), -1)
        candidate = _OrderGroup([list(block) for block in partition], arcs, count)
        for group in groups:
            if group.is_compatible(candidate):
                group.absorb(candidate)
                break
        else:
            groups.append(candidate)
    return sorted(groups, key=lambda group: -group.count)


def _pack(rows: np.ndarray) -> bytes:
    """Compress a resample's row indices, as a byte for how often each row was drawn."""
    counts = np.bincount(rows).astype(np.uint8)
    return zlib.compress(counts.tobytes(), level=1)


class _PackedRows(Sequence):
    """Each resample's row indices in rising order, unpacked on access from what `_pack` made."""

    def __init__(self, packed: list[bytes]) -> None:
        self._packed = packed

    def __len__(self) -> int:
        return len(self._packed)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _PackedRows(self._packed[index])
        counts = np.frombuffer(zlib.decompress(self._packed[index]), np.uint8)
        return np.repeat(np.arange(len(counts)), counts)


def run_bootstrap(
    result_class: type[BlockBootstrapResult],
    data: Data,
    settings: Settings,
    n_sampling: int,
    fit_seed: int,
    seed: int,
) -> tuple[BlockBootstrapResult, list[str]]:
    """Fit the whole table with ``fit_seed``, and ``n_sampling`` resamples drawn with ``seed``.

    Returns the result, and the warnings of the whole table and then of the resampling.
    """
    whole, whole_messages, _ = fit_table(data, replace(settings, lasso=None), fit_seed)
    n_rows = data.table.values.shape[1]
    is_packed = n_sampling * n_rows > _MAX_UNPACKED_ROWS
    store_rows = _pack if is_packed else np.asarray
    draws, resampling_warnings = fit_resamples(data, settings, n_sampling, seed, store_rows)

    fits, stored_rows, faults = zip(*draws, strict=True)
    rows = _PackedRows(list(stored_rows)) if is_packed else list(stored_rows)
    n_redrawn = sum(len(draw_faults) for draw_faults in faults)
    result = result_class(whole, list(fits), rows, n_redrawn)
    return result, whole_messages.warnings + resampling_warnings
