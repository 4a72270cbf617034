"""How the bootstrap draws rows: one by one, in runs, or by whole clusters."""

import math
from typing import NamedTuple

import numpy as np

from .._input.groups import are_many
from .._input.table import Table
from .complete import complete
from .row_correlation import find_serial_rows

_FEWEST_RUNS = 8


def _split_by(codes: np.ndarray) -> list[np.ndarray]:
    """Return the positions that hold each code."""
    ranked = np.argsort(codes, kind="stable")
    return np.split(ranked, np.flatnonzero(np.diff(codes[ranked])) + 1)


class ClusterScheme(NamedTuple):
    """Whole clusters are drawn, as many from each experimental setting as it had."""

    members: list[np.ndarray]  # the rows of each cluster
    settings: list[np.ndarray]  # the clusters of each setting
    warning: None = None

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the rows of one resample."""
        chosen = [some[rng.integers(len(some), size=len(some))] for some in self.settings]
        return np.concatenate([self.members[cluster] for cluster in np.concatenate(chosen)])


class RowScheme(NamedTuple):
    """Rows are drawn within each group, by the circular block bootstrap."""

    members: list[np.ndarray]  # the rows of each group
    block_length: int

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the rows of one resample."""
        return np.concatenate([rows[self._runs(rng, len(rows))] for rows in self.members])

    def _runs(self, rng: np.random.Generator, n_rows: int) -> np.ndarray:
        length = max(min(self.block_length, n_rows // _FEWEST_RUNS), 1)
        starts = rng.integers(n_rows, size=math.ceil(n_rows / length))
        return (starts[:, None] + np.arange(length)).ravel()[:n_rows] % n_rows

    @property
    def warning(self) -> str | None:
        """What the user should be told of it."""
        if self.block_length == 1:
            return None
        return (
            "Neighbouring rows are alike, so bootstrap drew stretches of up to "
            f"{self.block_length} rows; single ones would understate the spread."
        )


Scheme = ClusterScheme | RowScheme


def _by_clusters(table: Table, clusters: np.ndarray) -> ClusterScheme:
    members = _split_by(clusters)
    settings = np.zeros(len(members), int)
    if table.targets is not None and table.groups is not None:
        groups = table.groups[[rows[0] for rows in members]]
        settings = np.unique(table.targets[groups], axis=0, return_inverse=True)[1].ravel()
    return ClusterScheme(members, _split_by(settings))


def choose_scheme(table: Table) -> Scheme:
    """Return the scheme that keeps whatever dependence the rows have."""
    if table.clusters is not None:
        return _by_clusters(table, table.clusters)
    members = [np.arange(table.values.shape[1])]
    if table.groups is not None:
        if are_many(table.groups) and table.targets is None:  # a setting may be a single group
            return _by_clusters(table, table.groups)
        members = _split_by(table.groups)
    memory, longest = (
        find_serial_rows(complete(table).searched).autocorrelation,
        max(map(len, members)),
    )
    # Politis and White's (2004) length, for a first-order autoregression.
    best = (6 * longest * (memory / (1 - min(memory, 0.999) ** 2)) ** 2) ** (1 / 3)
    return RowScheme(members, max(min(math.ceil(best), longest // _FEWEST_RUNS), 1))
