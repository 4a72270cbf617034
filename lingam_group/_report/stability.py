"""What the resamples of a bootstrap agree on: a consensus order, ranks and stable edges.

Each resample gives an order of blocks, the sets of variables that a hidden cause or feedback ties
together, and a matrix of edges. Every figure here is a share or a quantile over the resamples, so
the intervals are percentile intervals (Efron and Tibshirani, 1993, chapter 13).

Notation: p variables. Every matrix is ``[to, from]``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from .._data.fit import SURE
from .._data.parameters import format_block, printable
from .._discovery.directions import orient
from .._discovery.ties import join_by_average_linkage
from .._numeric.graphs import block_labels, flatten
from .results import Text, brief_report, full_report, wrap_items

# The summary names a pair if more than this share of the resamples give it an edge or one block.
_MIN_RELATED_SHARE = 0.2
# The pairs that one section of the detailed summary lists.
_MAX_LINES = 100
# The level of the summary's intervals.
_SUMMARY_LEVEL = 0.95

_CONSENSUS_HEADING = "Consensus order, causes first"
_STABLE_HEADING = (
    f"Edges in {SURE:.0%} of resamples or more, with {_SUMMARY_LEVEL:.0%} of their weights"
)
_TURNING_HEADING = f"Pairs that are joined in {SURE:.0%} or more, but turn"
_TIED_HEADING = "Pairs that mostly share a block"
_UNSTABLE_HEADING = "Unstable pairs"


def median_and_interval(draws: np.ndarray, level: float) -> np.ndarray:
    """Return the `median_and_tails` of each column of ``draws``, (n_resamples, k), as (3, k).

    NaN is left out, as by ``np.nanquantile``, which would loop over the columns in Python.
    """
    ascending = np.sort(draws, axis=0)  # with NaN last
    last = np.maximum(np.count_nonzero(~np.isnan(draws), axis=0) - 1, 0)
    positions = np.outer(median_and_tails(level), last)
    below = np.take_along_axis(ascending, np.floor(positions).astype(int), axis=0)
    above = np.take_along_axis(ascending, np.ceil(positions).astype(int), axis=0)
    return below + (positions % 1) * (above - below)


def median_and_tails(level: float) -> list[float]:
    """Return the probabilities at which to take the median and the ends of a central interval."""
    return [0.5, (1 - level) / 2, (1 + level) / 2]


@dataclass
class Stability:
    """The resamples of a bootstrap, and their summaries.

    Attributes
    ----------
    blocks : list of list of list of int
        Each resample's blocks, causes first.
    weights : ndarray of shape (n_resamples, p, p)
        The adjacency matrices, with NaN for an unknown edge.
    unpruned : ndarray of shape (n_resamples, p, p)
        Each coefficient, had pruning kept its edge.
    ancestors : ndarray of shape (n_resamples, p, p)
        Whether the block of ``to`` descends from that of ``from``.
    nodes : list
        The variables' names, or their positions if the table had no names.
    std : ndarray of shape (p,), or None
        The variables' standard deviations. None if an earlier release stored the result.
    confidence : ndarray of shape (p, p), or None
        P(``from`` comes before ``to``) in the fit of the whole table, and NaN within its blocks.
        None if an earlier release stored the result.
    """

    blocks: list[list[list[int]]]
    weights: np.ndarray
    unpruned: np.ndarray
    ancestors: np.ndarray
    nodes: list
    std: np.ndarray | None
    confidence: np.ndarray | None

    @cached_property
    def _labels(self) -> np.ndarray:
        """The position of each variable's block, shape (n_resamples, p)."""
        return np.array([block_labels(blocks) for blocks in self.blocks])

    @cached_property
    def _same_block(self) -> np.ndarray:
        """Whether two variables share a block, shape (n_resamples, p, p); True on the diagonal."""
        return self._labels[:, :, None] == self._labels[:, None]

    @cached_property
    def _ranks(self) -> np.ndarray:
        """Each variable's rank from 1, shape (n_resamples, p). A block shares its mean rank."""
        return rankdata(self._labels, axis=1)

    @cached_property
    def _is_edge(self) -> np.ndarray:
        """The edges between blocks, shape (n_resamples, p, p)."""
        return (np.abs(self.weights) > 0) & ~self._same_block

    @property
    def edge_shares(self) -> np.ndarray:
        """The share of resamples that have each edge between blocks, shape (p, p)."""
        return self._is_edge.mean(axis=0)

    @cached_property
    def is_doubtful(self) -> np.ndarray:
        """The directions that the fit of the whole table is not sure of, shape (p, p).

        Resamples cannot tell: they repeat the table's flaws and its chance leanings.
        """
        if self.confidence is None:
            return np.zeros(self.edge_shares.shape, bool)
        return np.nan_to_num(self.confidence) < SURE

    @cached_property
    def strengths(self) -> np.ndarray:
        """The mean of ``|coef| · std(from) / std(to)``, summed over both directions, at most 1.

        It is symmetric, of shape (p, p), and all 0 if the standard deviations were not stored.
        """
        if self.std is None:
            return np.zeros(self.edge_shares.shape)
        magnitudes = np.abs(np.nan_to_num(self.weights) * self._is_edge).mean(axis=0)
        magnitudes *= self.std / self.std[:, None]
        return np.minimum(magnitudes + magnitudes.T, 1)

    @cached_property
    def consensus(self) -> list[list[int]]:
        """The block order that best agrees with the resamples.

        Variables are clustered by average linkage on how often they share a block. The clusters
        start in the order of their mean ranks, and are then moved to follow the most ancestries
        and edges.
        """
        mean_ranks = self._ranks.mean(axis=0)
        singletons = [[variable] for variable in mean_ranks.argsort(kind="stable").tolist()]
        clusters = join_by_average_linkage(singletons, self._same_block.mean(axis=0))
        blocks = [sorted(cluster, key=lambda member: mean_ranks[member]) for cluster in clusters]
        blocks.sort(key=lambda block: mean_ranks[block].mean())
        precedence = self.ancestors.mean(axis=0) + self.edge_shares
        return orient(blocks, precedence - precedence.T)

    def ranks(self, level: float) -> pd.DataFrame:
        """Return each variable's median rank and its interval, in the consensus order."""
        order = flatten(self.consensus)
        median, low, high = np.quantile(
            self._ranks[:, order], median_and_tails(level), axis=0, method="nearest"
        )
        return pd.DataFrame(
            {
                "variable": [self.nodes[variable] for variable in order],
                "block": block_labels(self.consensus)[order],
                "rank": median,
                "low": low,
                "high": high,
            }
        )

    def edges(self, level: float) -> pd.DataFrame:
        """Return a row for each pair, with its shares and its weight; the steadiest edges first."""
        sources, targets = self._pairs_in_commoner_direction()
        edge_shares = self.edge_shares
        forward = edge_shares[targets, sources]
        backward = edge_shares[sources, targets]
        same_block = self._same_block.mean(axis=0)[sources, targets]
        # Rounded, so that shares which add up to 1 leave exactly 0.
        absent = np.round(1 - (forward + backward + same_block), 12).clip(0)

        # A pair's weight is taken over the resamples in which it does not share a block.
        has_edge = forward > 0
        quantiles = np.full((3, len(sources)), np.nan)
        if has_edge.any():
            between_blocks = np.where(self._same_block, np.nan, self.unpruned)
            coef = between_blocks[:, targets[has_edge], sources[has_edge]]
            quantiles[:, has_edge] = median_and_interval(coef, level)
        median, low, high = quantiles

        nodes = np.array(self.nodes, object)
        frame = pd.DataFrame(
            {
                "from": nodes[sources].tolist(),
                "to": nodes[targets].tolist(),
                "forward": forward,
                "backward": backward,
                "same_block": same_block,
                "absent": absent,
                "weight": median,
                "low": low,
                "high": high,
            }
        )
        return frame.sort_values(
            ["forward", "absent"], ascending=[False, True], kind="stable", ignore_index=True
        )

    def _pairs_in_commoner_direction(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the source and the target of every pair, each of shape (p (p - 1) / 2,).

        If both directions are equally common, the pair follows the consensus order.
        """
        order = flatten(self.consensus)
        earlier, later = np.take(order, np.triu_indices(len(order), 1))
        edge_shares = self.edge_shares
        is_reversed = edge_shares[earlier, later] > edge_shares[later, earlier]
        sources = np.where(is_reversed, later, earlier)
        targets = np.where(is_reversed, earlier, later)
        return sources, targets

    def summary(self, detail: bool) -> Text:
        """Return the consensus and the pairs that are often related, as text."""
        names = [printable(node if isinstance(node, str) else f"x{node}") for node in self.nodes]
        title = (
            f"Bootstrap (variables: {len(names)}, resamples: {len(self.blocks)})\n"
            "Resamples share the table's flaws, so a stable arrow can still be wrong."
        )
        pair_sections = self._pair_sections(names)
        if detail:
            sections = {_CONSENSUS_HEADING: self._consensus_in_detail(names)}
            for heading, lines in pair_sections.items():
                sections[heading] = lines[:_MAX_LINES]
                n_omitted = len(lines) - _MAX_LINES
                if n_omitted > 0:
                    sections[heading].append(f"and {n_omitted} more, which edges() lists")
            return full_report(title, sections)

        del pair_sections[_TIED_HEADING]  # the consensus shows these pairs
        sections = {_CONSENSUS_HEADING: self._consensus_in_brief(names), **pair_sections}
        return brief_report(title, sections, cut_last=[_CONSENSUS_HEADING])

    def _consensus_in_brief(self, names: list[str]) -> list[str]:
        """List the consensus blocks on as few lines as they need."""
        texts = [
            format_block(block, names) if len(block) > 1 else names[block[0]]
            for block in self.consensus
        ]
        return wrap_items(texts)

    def _consensus_in_detail(self, names: list[str]) -> list[str]:
        """Give a line to each consensus block, with the range that its members' intervals span."""
        ranks_by_block = self.ranks(_SUMMARY_LEVEL).groupby("block")
        lows = ranks_by_block["low"].min()
        highs = ranks_by_block["high"].max()
        return [
            f"{label}: {format_block(block, names)}, ranks {lows[label]:g} to {highs[label]:g}"
            for label, block in enumerate(self.consensus)
        ]

    def _pair_sections(self, names: list[str]) -> dict[str, list[str]]:
        """Sort the pairs that are often related into four kinds; return the lines by heading."""
        positions = {node: position for position, node in enumerate(self.nodes)}
        pairs = self.edges(_SUMMARY_LEVEL).rename(columns={"from": "source", "to": "target"})
        pairs = pairs[pairs["absent"] < 1 - _MIN_RELATED_SHARE]

        stable = []
        unstable = []
        # These two hold a sort key before each line, to put the most often related pairs first.
        turning = []
        tied = []
        for pair in pairs.itertuples(index=False):
            source = names[positions[pair.source]]
            target = names[positions[pair.target]]
            arrow = "->" if pair.forward > pair.backward else "--"
            edge = f"{source} {arrow} {target}: {pair.forward:.0%}"
            shares = f"{edge}, reversed {pair.backward:.0%}, in one block {pair.same_block:.0%}"
            if pair.forward >= SURE:
                interval = f"{pair.low:.3g} to {pair.high:.3g}"
                is_doubtful = self.is_doubtful[positions[pair.target], positions[pair.source]]
                remark = ", doubtful direction" if is_doubtful else ""
                stable.append(f"{edge}, weight {pair.weight:.3g} ({interval}){remark}")
            elif pair.same_block > 0.5:
                tied.append((-pair.same_block, f"{source} and {target}: {pair.same_block:.0%}"))
            elif 1 - pair.absent >= SURE:
                turning.append((pair.absent, shares))
            else:
                unstable.append(f"{shares}, no edge {pair.absent:.0%}")
        return {
            _STABLE_HEADING: stable,
            _TURNING_HEADING: [line for _, line in sorted(turning)],
            _TIED_HEADING: [line for _, line in sorted(tied)],
            _UNSTABLE_HEADING: unstable,
        }
