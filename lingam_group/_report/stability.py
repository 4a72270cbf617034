"""What the resamples of a bootstrap agree on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from .._data.fit import SURE
from .._data.parameters import format_block, printable
from .._discovery.directions import orient
from .._discovery.ties import join_alike
from .._numeric.graphs import block_labels, flatten
from .results import Text, flowed, on_a_screen, report

_WORTH_NAMING, _MOST_LINES = 0.2, 100
_TIED = "Pairs that mostly share a block"
_CONSENSUS = "Consensus order, causes first"


@dataclass
class Stability:
    """Each resample's blocks, [to, from] weights and ancestors."""

    blocks: list[list[list[int]]]
    weights: np.ndarray
    unpruned: np.ndarray  # the weights, had each edge been kept
    ancestors: np.ndarray
    nodes: list
    scales: np.ndarray | None  # the variables' standard deviations, if they were stored

    @cached_property
    def _labels(self) -> np.ndarray:
        return np.array(list(map(block_labels, self.blocks)))

    @cached_property
    def _mates(self) -> np.ndarray:
        return self._labels[:, :, None] == self._labels[:, None]

    @cached_property
    def _ranks(self) -> np.ndarray:
        return rankdata(self._labels, axis=1)

    @cached_property
    def _is_edge(self) -> np.ndarray:
        return (np.abs(self.weights) > 0) & ~self._mates

    @property
    def forward(self) -> np.ndarray:
        """The share of resamples with each [to, from] edge between blocks."""
        return self._is_edge.mean(axis=0)

    @cached_property
    def strengths(self) -> np.ndarray:
        """The mean size of each pair's standardised weight, either way, or 0 if it is not known."""
        if self.scales is None:
            return np.zeros(self.forward.shape)
        sizes = np.abs(np.nan_to_num(self.weights) * self._is_edge).mean(axis=0)
        sizes *= self.scales / self.scales[:, None]
        return np.minimum(sizes + sizes.T, 1)

    @cached_property
    def consensus(self) -> list[list[int]]:
        """The block order that best agrees with the resamples."""
        means = self._ranks.mean(axis=0)
        singles = [[variable] for variable in means.argsort(kind="stable").tolist()]
        blocks = [
            sorted(block, key=means.__getitem__)
            for block in join_alike(singles, self._mates.mean(axis=0))
        ]
        before = self.ancestors.mean(axis=0) + self.forward
        return orient(sorted(blocks, key=lambda block: means[block].mean()), before - before.T)

    def ranks(self, level: float) -> pd.DataFrame:
        """Return each variable's median rank and its interval, in the consensus order."""
        order = flatten(self.consensus)
        rank, low, high = np.quantile(
            self._ranks[:, order], [0.5, (1 - level) / 2, (1 + level) / 2], axis=0, method="nearest"
        )
        names, blocks = (
            [self.nodes[variable] for variable in order],
            block_labels(self.consensus)[order],
        )
        return pd.DataFrame(
            {"variable": names, "block": blocks, "rank": rank, "low": low, "high": high}
        )

    def edges(self, level: float) -> pd.DataFrame:
        """Return each pair's shares, and its weight over the resamples that ordered it."""
        order, forward, nodes = flatten(self.consensus), self.forward, np.array(self.nodes, object)
        first, second = np.take(order, np.triu_indices(len(order), 1))
        a, b = np.where(
            forward[first, second] > forward[second, first], [second, first], [first, second]
        )
        shares = {
            "forward": forward[b, a],
            "backward": forward[a, b],
            "same_block": self._mates.mean(axis=0)[a, b],
        }
        seen, quantiles = forward[b, a] > 0, np.full((3, len(a)), np.nan)
        if seen.any():
            weights = np.where(self._mates, np.nan, self.unpruned)[:, b[seen], a[seen]]
            quantiles[:, seen] = np.nanquantile(
                weights, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0
            )
        frame = pd.DataFrame({"from": nodes[a].tolist(), "to": nodes[b].tolist(), **shares})
        frame["absent"] = np.round(1 - sum(shares.values()), 12).clip(0)
        frame["weight"], frame["low"], frame["high"] = quantiles
        return frame.sort_values(
            ["forward", "absent"], ascending=[False, True], kind="stable", ignore_index=True
        )

    def _pairs_by_kind(self, named: dict) -> dict[str, list[str]]:
        stable, turning, tied, unstable = [], [], [], []
        edges = self.edges(0.95).query(f"absent < {1 - _WORTH_NAMING}")
        for a, b, forward, backward, same, absent, weight, low, high in edges.itertuples(
            index=False
        ):
            pair = f"{named[a]} {'->' if forward > backward else '--'} {named[b]}"
            if forward >= SURE:
                stable.append(
                    f"{pair}: {forward:.0%}, weight {weight:.3g} ({low:.3g} to {high:.3g})"
                )
            elif same > 0.5:
                tied.append((-same, f"{named[a]} and {named[b]}: {same:.0%}"))
            else:
                line = f"{pair}: {forward:.0%}, reversed {backward:.0%}, in one block {same:.0%}"
                if 1 - absent >= SURE:
                    turning.append((absent, line))
                else:
                    unstable.append(f"{line}, no edge {absent:.0%}")
        return {
            f"Edges in {SURE:.0%} of resamples or more, with 95% of their weights": stable,
            f"Pairs that are joined in {SURE:.0%} or more, but turn": [
                line for _, line in sorted(turning)
            ],
            _TIED: [line for _, line in sorted(tied)],
            "Unstable pairs": unstable,
        }

    def summary(self, detail: bool) -> Text:
        """Return the consensus and the pairs that are often related, as text."""
        names = [printable(node if isinstance(node, str) else f"x{node}") for node in self.nodes]
        sections = self._pairs_by_kind(dict(zip(self.nodes, names, strict=True)))
        title = (
            f"Bootstrap (variables: {len(names)}, resamples: {len(self.blocks)})\n"
            "Resamples share the table's flaws, so a stable arrow can still be wrong."
        )
        if not detail:
            blocks = [format_block(b, names) if len(b) > 1 else names[b[0]] for b in self.consensus]
            del sections[_TIED]  # which the consensus shows
            return on_a_screen(title, {_CONSENSUS: flowed(blocks), **sections}, _CONSENSUS)
        for lines in sections.values():
            if len(lines) > _MOST_LINES:
                lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES} more, which edges() lists"]
        spans = self.ranks(0.95).groupby("block").agg({"low": "min", "high": "max"}).to_numpy()
        consensus = [
            f"{position}: {format_block(block, names)}, ranks {low:g} to {high:g}"
            for position, (block, (low, high)) in enumerate(zip(self.consensus, spans, strict=True))
        ]
        return report(title, {_CONSENSUS: consensus, **sections})
