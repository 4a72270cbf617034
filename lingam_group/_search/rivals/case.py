"""The data that ties are judged on, and the searches that can be repeated on it."""

from dataclasses import dataclass, replace

import numpy as np

from ..._input.levels import Levels, is_clumped
from ..._input.validation import DegenerateDataError, checked_sample
from ..._measures.pairs import run_pair_tests
from ..._numeric.graphs import reachability
from ..._numeric.sample import Sample
from ..._order.climb import tolerant_order
from ..._order.innovations import regress_along
from ..._order.sparse import MANY_VARIABLES
from ..greedy import greedy_search
from ..merge import Linkage
from .repairs import Innovations, Repair
from .retests import Retests
from .rows import calmed

# Misfit too faint to show in this much data is slight by any rule.
_ENOUGH_CELLS = 3_000_000
_ENOUGH_ROWS = 3000, 5000


@dataclass(frozen=True)
class Case:
    """A sample, what is known of its columns and rows, and the settings of the search."""

    sample: Sample
    levels: Levels
    alpha: float
    precedes: np.ndarray | None = None
    verbose: bool = False
    autocorrelation: float = 0.0  # of the innovations, if it is enough to matter
    row_worth: float = 1.0  # of the table's own rows, each beside an independent one
    n_copies: int = 0  # rows that were left out as repeats

    @property
    def serial(self) -> bool:
        """Whether tests must allow for autocorrelated rows."""
        return self.autocorrelation > 0

    def with_values(self, values: np.ndarray) -> "Case":
        """Return the case on other rows, unless they are too few or degenerate."""
        if self.sample.is_full_rank and values.shape[1] < len(values) + 2:
            return self
        try:
            sample = checked_sample(values, [""] * len(values))
        except DegenerateDataError:
            return self
        sample.scales *= self.sample.scales  # in the units of the data, as before
        return replace(self, sample=sample)

    def for_judging(self) -> "Case":
        """Return the case on evenly spaced rows, if it has far more than a judgement needs."""
        size, n_rows = self.sample.values.shape
        step = n_rows // max(int(np.clip(_ENOUGH_CELLS // size, *_ENOUGH_ROWS)), 3 * size)
        return self.with_values(self.sample.values[:, ::step]) if step > 1 else self

    def search(self, start: list[int]) -> Linkage:
        """Run the search again."""
        settings = self.alpha, self.precedes, self.verbose
        return greedy_search(self.sample, start, *settings, serial=self.serial).keener()

    def has_clumped_noise(self, linkage: Linkage) -> bool:
        """Return whether most effects are a linear function plus noise that takes few values."""
        weights = regress_along(self.sample, linkage.order).weights
        is_effect = (linkage.edges.any(axis=0) & ~self.levels.is_binary)[linkage.order]
        innovations = weights[is_effect] @ self.sample.values[:, : _ENOUGH_ROWS[0]]
        return bool(is_clumped(innovations).sum() > len(innovations) / 2)

    def retests(self, order: list[int]) -> Retests:
        """Prepare to test the innovations of ``order`` under each repair."""
        return Retests(Innovations(self.sample, order, self.levels, self.serial))

    def search_tolerantly(self, start: list[int]) -> tuple[Linkage, Retests]:
        """Find the order that allows for misfit, and test its pairs."""
        sample = self.sample if self.levels.is_discrete.any() else calmed(self.sample, start)
        # Misfit can turn a whole chain of the plain order around.
        starts = [start, start[::-1]] if 2 < len(start) <= MANY_VARIABLES else [start]
        return self._link(tolerant_order(sample, starts, self.levels, self.precedes, self.verbose))

    def keeping(self, pairs: np.ndarray) -> "Case | None":
        """Return the case with these (earlier, later) pairs known, unless others forbid them."""
        size = self.sample.n_variables
        precedes = np.zeros((size, size), bool) if self.precedes is None else self.precedes.copy()
        precedes[tuple(pairs.T)] = True
        precedes = reachability(precedes)
        return None if precedes.diagonal().any() else replace(self, precedes=precedes)

    def _link(self, order: list[int]) -> tuple[Linkage, Retests]:
        """Test the pairs of ``order``, with steps allowed for."""
        innovations = Innovations(self.sample, order, self.levels, self.serial)
        retests = Retests(innovations)
        tests = run_pair_tests(innovations.values[order], serial=self.serial)
        into_binary = np.argwhere(innovations.edges & innovations.is_logistic)
        positions = tuple(np.argsort(order)[into_binary.T])
        for table, by_mean in zip(tests, retests.after(Repair.PLAIN, into_binary), strict=True):
            table[:, innovations.is_logistic[order]] = 0
            table[positions] = by_mean
        edges = innovations.edges[np.ix_(order, order)]
        return Linkage(order, edges, tests, self.alpha), retests
