"""How the bootstrap draws rows: one by one, in stretches, or by whole groups."""

import math
from typing import NamedTuple

import numpy as np

from .._input.groups import are_many
from .._input.table import Table
from .complete import complete
from .memory import find_memory

_FEWEST_STRETCHES = 8


class Scheme(NamedTuple):
    """The rows of each group, and how they are drawn."""

    members: list[np.ndarray]
    by_whole_groups: bool = False
    stretch: int = 1  # rows in a run

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the rows of one resample."""
        if self.by_whole_groups:
            chosen = rng.integers(len(self.members), size=len(self.members))
            return np.concatenate([self.members[group] for group in chosen])
        return np.concatenate([rows[self._runs(rng, len(rows))] for rows in self.members])

    def _runs(self, rng: np.random.Generator, n_rows: int) -> np.ndarray:
        """Draw stretches that wrap round, so that every row has the same chance."""
        length = max(min(self.stretch, n_rows // _FEWEST_STRETCHES), 1)
        starts = rng.integers(n_rows, size=math.ceil(n_rows / length))
        return (starts[:, None] + np.arange(length)).ravel()[:n_rows] % n_rows

    @property
    def warning(self) -> str | None:
        """What the user should be told of it."""
        return (
            None
            if self.stretch == 1
            else (
                "Neighbouring rows are alike, so bootstrap drew stretches "
                f"of up to {self.stretch} rows; single ones would understate the spread."
            )
        )


def choose_scheme(table: Table) -> Scheme:
    """Return the scheme that keeps whatever dependence the rows have."""
    members = [np.arange(table.values.shape[1])]
    if table.groups is not None:
        ends = np.unique(np.bincount(table.groups).cumsum())
        members = [
            one for one in np.split(np.argsort(table.groups, kind="stable"), ends) if len(one)
        ]
        if are_many(table.groups) and table.targets is None:  # no experiment may be left out
            return Scheme(members, by_whole_groups=True)
    memory, longest = find_memory(complete(table).searched).autocorrelation, max(map(len, members))
    # Politis and White's (2004) length, for a first-order autoregression.
    best = (6 * longest * (memory / (1 - min(memory, 0.999) ** 2)) ** 2) ** (1 / 3)
    return Scheme(members, stretch=max(min(math.ceil(best), longest // _FEWEST_STRETCHES), 1))
