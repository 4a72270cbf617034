"""The one record of how well the linear model fits, kept for each variable's own equation."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._numeric.jit import kernel
from .pairs import PairTests

_MOST_SURPRISE, _GROSS = 6.0, 0.02  # caps, so that no one edge speaks for the table
_CHANCE = 2.5  # over the rows: the nats of dependence that chance leaves on an edge
_CLEAR_Z = 3.0
_FOREIGN = 0.002  # and unexplained nats at which a table is half taken for foreign to the model
_SLIVER = 0.05  # evidence that would get a smaller share is not worth the time to gather
_SLIGHT = 0.003  # nats on the mean edge at which misfit counts half


def beyond_chance(dependence: np.ndarray, n_rows: int) -> np.ndarray:
    """Return each dependence less what chance gives, capped so that their mean is steady."""
    return (dependence - _CHANCE / n_rows).clip(0, 1)


@dataclass(frozen=True)
class Misfit:
    """For each variable, sums over the edges into it. What a tie accounts for is no misfit."""

    n_edges: np.ndarray
    surprise: np.ndarray  # beyond the mean of 1 that chance gives
    dependence: np.ndarray  # nats beyond chance
    unexplained: np.ndarray  # the part of it that is no bend, funnel or shared scale

    def among(self, variables: np.ndarray) -> "Misfit":
        """Return the record of these variables, numbered from 0."""
        fields = self.n_edges, self.surprise, self.dependence, self.unexplained
        return Misfit(*(sums[variables] for sums in fields))

    @cached_property
    def _n_all(self) -> float:
        return max(float(self.n_edges.sum()), 1)

    def per_edge(self, sums: np.ndarray) -> float:
        """Return the mean, over all edges, of one of the fields."""
        return float(sums.sum()) / self._n_all

    @cached_property
    def z(self) -> float:
        """A z-score for how badly all the equations fit together."""
        return float(self.surprise.sum() / math.sqrt(self._n_all))

    @property
    def is_clear(self) -> bool:
        """Whether the equations fit worse than chance would have it."""
        return self.z > _CLEAR_Z

    @property
    def fails(self) -> np.ndarray:
        """Whether each equation does so on its own."""
        return self.surprise > _CLEAR_Z * np.sqrt(np.maximum(self.n_edges, 1))

    @property
    def is_widespread(self) -> bool:
        """Whether the typical edge fails, and not just a few."""
        return self.per_edge(self.surprise) > 1

    @cached_property
    def share(self) -> float:
        """From 0 where the model holds, to 1 where it fails both surely and by much."""
        size = self.per_edge(self.dependence)
        return min(max(self.z / _CLEAR_Z - 0.5, 0), 1) * size / (size + _SLIGHT)

    def _foreign(self, unexplained: np.ndarray) -> np.ndarray:
        size = self.share * unexplained / self._n_all
        stretched = (1 - 1 / (1 + (size / _FOREIGN) ** 3) - _SLIVER) / (1 - 2 * _SLIVER)
        return np.minimum(np.maximum(stretched, 0), 1)

    @cached_property
    def foreign(self) -> float:
        """From 0 to 1: how far the misfit is more than repairs explain, as on most real tables."""
        return float(self._foreign(self.unexplained.sum()))

    @property
    def foreign_elsewhere(self) -> np.ndarray:
        """The same without each variable's own equation."""
        return self._foreign(self.unexplained.sum() - self.unexplained)


@kernel
def _sum_by_target(
    edges: np.ndarray,
    surprise: np.ndarray,
    dependence: np.ndarray,
    unexplained: np.ndarray,
    chance: float,
    sums: np.ndarray,
) -> None:
    for a in range(len(edges)):
        for b in range(len(edges)):
            count = edges[a, b]
            if count:
                sums[0, b] += count
                sums[1, b] += count * (min(surprise[a, b], _MOST_SURPRISE) - 1)
                sums[2, b] += count * max(dependence[a, b] - chance, 0)
                sums[3, b] += count * min(max(unexplained[a, b] - chance, 0), _GROSS)


def measure_misfit(
    edges: np.ndarray, tests: PairTests, unexplained: np.ndarray, n_rows: int
) -> Misfit:
    """Sum up the [earlier, later] tests; ``edges`` says how far each counts, from 0 to 1."""
    counts, sums = np.ascontiguousarray(edges, float), np.zeros((4, len(edges)))
    _sum_by_target(counts, tests.surprise, tests.dependence, unexplained, _CHANCE / n_rows, sums)
    return Misfit(sums[0], sums[1], sums[2], sums[3])
