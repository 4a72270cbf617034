"""From independent components to one equation for each variable."""

import math
from itertools import islice
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment

_LEAST_Z = 3.3
_MOST_CYCLES = 60
_FORBIDDEN_COST = 30.0
_WORST_CONDITION = 50.0


class Equations(NamedTuple):
    """A block's weights as [to, from], with zeros between members of a group."""

    weights: np.ndarray
    errors: np.ndarray  # standard errors, of the pruned weights too
    groups: np.ndarray  # each variable's group of dependent disturbances
    owners: np.ndarray  # the component that each variable was given

    @property
    def radius(self) -> float:
        """The spectral radius; below 1, the loops settle."""
        return float(np.abs(np.linalg.eigvals(self.weights)).max())


class Demixing(NamedTuple):
    """Components as weighted sums of a block's variables."""

    matrix: np.ndarray  # [component, variable]
    labels: np.ndarray  # each component's group
    leaks: np.ndarray  # variance of the share of one component in another

    @property
    def clear_z(self) -> float:
        """The z-score that an edge needs, which rises with the number of possible edges."""
        return max(_LEAST_Z, math.sqrt(2 * math.log(20 * self.matrix.size)))

    def equations(self, owners: np.ndarray, required: np.ndarray) -> Equations | None:
        """Solve each group's components for its own variables; None if they are singular."""
        groups = self.labels[owners]
        rows, errors = np.empty((2, *self.matrix.shape))
        for group in np.unique(groups):
            in_group = np.flatnonzero(groups == group)
            square = self.matrix[np.ix_(owners[in_group], in_group)]
            reach = np.linalg.norm(self.matrix[:, in_group], axis=0)
            if np.linalg.svd(square / reach, compute_uv=False)[-1] * _WORST_CONDITION < 1:
                return None
            inverse = np.linalg.inv(square)
            rows[in_group] = inverse @ self.matrix[owners[in_group]]
            # A leak changes a row directly, and through the entries that it is divided by.
            moved = self.matrix - self.matrix[:, in_group] @ rows[in_group]
            errors[in_group] = np.sqrt(inverse**2 @ self.leaks[owners[in_group]] @ moved**2)
        is_edge = ((np.abs(rows) > self.clear_z * errors) | required) & (groups[:, None] != groups)
        return Equations(np.where(is_edge, -rows, 0.0), errors, groups, owners)

    def assign(self, allowed: np.ndarray) -> np.ndarray:
        """Give each variable the component that weighs it most, as far as knowledge allows.

        For loops that share no variable, the largest product of weights is the stable solution.
        """
        same_group = self.labels[:, None] == self.labels
        sizes = np.sqrt(same_group @ self.matrix**2)
        is_clear = sizes > self.clear_z * np.sqrt(same_group @ self.leaks @ self.matrix**2)
        is_clear &= same_group.sum(axis=1, keepdims=True) == 1
        is_forbidden = ~allowed & ~np.eye(len(allowed), dtype=bool)
        costs = -np.log(sizes + 1e-12) + _FORBIDDEN_COST * (is_clear @ is_forbidden.T)
        return linear_sum_assignment(costs.T)[1]


def rivals_of(best: Equations, demixing: Demixing, required: np.ndarray) -> list[Equations]:
    """Return the graphs that reverse one loop of ``best``. Each fits exactly as well."""
    rivals = []
    for cycle in islice(nx.simple_cycles(nx.DiGraph(best.weights.T != 0)), _MOST_CYCLES):
        owners = best.owners.copy()
        owners[cycle] = np.roll(owners[cycle], -1)
        rival = demixing.equations(owners, required)
        if rival is not None:
            rivals.append(rival)
    return rivals
