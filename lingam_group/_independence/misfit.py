"""The one record of how well the linear model fits, kept for each variable's own equation."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .pairs import PairTests

_MOST_NEG_LOG_P, _GROSS = 6.0, 0.02  # caps, so that no one edge speaks for the table
_CHANCE = 2.5  # over the rows: the nats of dependence that chance leaves on an edge
_CLEAR_Z = 3.0
_SLIGHT = 0.003  # nats on the mean edge at which misfit counts half
_HALF_UNEXPLAINED = 0.002  # likewise, for the part that no repair takes out
_SLIVER = 0.05  # evidence that would get a smaller share is not worth the time to gather
_VISIBLE = 0.015  # nats on the mean edge; about where a scatter plot shows the misfit


def beyond_chance(dependence: np.ndarray, n_rows: int) -> np.ndarray:
    """Return each dependence less what chance gives, capped so that their mean is steady."""
    return (dependence - _CHANCE / n_rows).clip(0, 1)


@dataclass(frozen=True)
class Misfit:
    """For each variable, sums over the edges into it. What a tie accounts for is no misfit."""

    n_edges: np.ndarray
    neg_log_p: np.ndarray  # beyond the mean of 1 that chance gives
    dependence: np.ndarray  # nats beyond chance
    unrepaired: np.ndarray  # the part of it that is no bend, funnel or shared scale

    def among(self, variables: np.ndarray) -> "Misfit":
        """Return the record of these variables, numbered from 0."""
        fields = self.n_edges, self.neg_log_p, self.dependence, self.unrepaired
        return Misfit(*(sums[variables] for sums in fields))

    @cached_property
    def _n_all(self) -> float:
        return max(float(self.n_edges.sum()), 1)

    def _per_edge(self, sums: np.ndarray) -> float:
        return float(sums.sum()) / self._n_all

    @cached_property
    def z(self) -> float:
        """A z-score for how badly all the equations fit together."""
        return float(self.neg_log_p.sum() / math.sqrt(self._n_all))

    @property
    def is_clear(self) -> bool:
        """Whether the equations fit worse than chance would have it."""
        return self.z > _CLEAR_Z

    @property
    def fails(self) -> np.ndarray:
        """Whether each equation does so on its own."""
        return self.neg_log_p > _CLEAR_Z * np.sqrt(np.maximum(self.n_edges, 1))

    @property
    def is_widespread(self) -> bool:
        """Whether the typical edge fails, and not just a few."""
        return self._per_edge(self.neg_log_p) > 1

    @cached_property
    def severity(self) -> float:
        """From 0 where the model holds, to 1 where it fails both surely and by much."""
        size = self._per_edge(self.dependence)
        return min(max(self.z / _CLEAR_Z - 0.5, 0), 1) * size / (size + _SLIGHT)

    @cached_property
    def unexplained_misfit(self) -> float:
        """From 0 to 1: how far the misfit is more than repairs explain, as on most real tables."""
        odds = (self.severity * self._per_edge(self.unrepaired) / _HALF_UNEXPLAINED) ** 3
        return min(max((odds / (1 + odds) - _SLIVER) / (1 - 2 * _SLIVER), 0.0), 1.0)

    def verdict(self, n_rows: float, power: float) -> str:
        """Say how the model fits: "well", "roughly" or "poorly"; or why the test cannot tell.

        That is for "few rows", for "no shape" in the noise, or "unknown" for want of an edge.
        ``power`` is the test's on the mean edge, from 0 to 1.
        """
        if self.n_edges.sum() < 0.5:
            return "unknown"
        if self.is_clear:
            return "poorly" if self._per_edge(self.dependence) > _VISIBLE else "roughly"
        if _CHANCE / n_rows > _VISIBLE:
            return "few rows"
        return "well" if power > 0.5 else "no shape"


def measure_misfit(
    edges: np.ndarray, tests: PairTests, unrepaired: np.ndarray, n_rows: int
) -> Misfit:
    """Sum up the tests; ``edges`` says how far each [to, from] pair counts, from 0 to 1."""
    chance = _CHANCE / n_rows
    return Misfit(
        edges.sum(axis=1, dtype=float),
        (edges * (np.minimum(tests.neg_log_p, _MOST_NEG_LOG_P) - 1)).sum(axis=1),
        (edges * np.maximum(tests.dependence - chance, 0)).sum(axis=1),
        (edges * np.minimum(np.maximum(unrepaired - chance, 0), _GROSS)).sum(axis=1),
    )
