"""The paper's GroupSearch: cut a set of variables in two, and recurse on both halves.

Lemma 1 gives the test: a set is exogenous exactly when it is independent of the residuals of the
other variables on it. Searches differ only in the candidate sets that they offer.

The paper's Algorithm 1: the recursion with every subset as a candidate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations

import numpy as np
from joblib import effective_n_jobs

from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from .._numeric.graphs import flatten
from .._numeric.runtime import one_blas_thread, spread
from .._numeric.sample import Sample
from .climb import guess_order, likeliest_order, reorder_within
from .measures import moments, moments_of_cuts
from .pair_test import Evidence, Measure, Tie
from .tested_order import Partition

# From a group's variables and their residuals on earlier blocks, to sets of positions in the group.
Candidates = Callable[[list[int], Sample], list[list[int]]]

_CUTS_PER_TASK = 32


def respects(variables: list[int], cut: list[int], constraints: np.ndarray | None) -> bool:
    """Return whether the positions ``cut`` may come first, under the constraints."""
    if constraints is None:
        return True
    return not constraints[np.ix_(np.take(variables, cut), np.delete(variables, cut))].any()


def _measure_cuts(
    measure: Measure, row_correlation: RowCorrelation, group: Sample, cuts: list[list[int]]
) -> list[Evidence]:
    everyone = set(range(group.n_variables))
    with one_blas_thread():
        if measure is moments:
            return moments_of_cuts(group, cuts, row_correlation)
        return [
            measure(group.values[cut], group.residuals(sorted(everyone - set(cut)), cut).values)
            for cut in cuts
        ]


@dataclass
class Splitter:
    """Runs the recursion on one sample, and remembers every cut that it has measured."""

    sample: Sample
    measure: Measure
    n_jobs: int | None = None
    verbose: bool = False
    row_correlation: RowCorrelation = INDEPENDENT  # which the default measure allows for
    _measured: dict[tuple, dict[tuple[int, ...], Evidence]] = field(default_factory=dict)

    def split(
        self,
        variables: list[int],
        candidates: Candidates,
        level: float,
        delta: float,
        earlier: Sequence[int] = (),
    ) -> Partition:
        """Split ``variables`` while a cut passes the test at ``level`` or is within ``delta``."""
        result, pending = Partition([], []), [variables]
        while pending:
            group = pending.pop()
            cuts = self.cuts(group, candidates, sorted([*earlier, *flatten(result.blocks)]))
            if not cuts:
                result.blocks.append(group)
                continue
            best = min(cuts, key=lambda cut: cut.evidence)
            if not best.evidence.passes(level):
                best = min(cuts, key=lambda cut: cut.evidence.dependence)
            if best.evidence.passes(level, delta):
                pending += [best.second, best.first]
            else:
                result.blocks.append(group)
                result.ties.append(best)
        return result

    def cuts(
        self, variables: list[int], candidates: Candidates, earlier: Sequence[int] = ()
    ) -> list[Tie]:
        """Return each candidate cut of ``variables`` with its evidence."""
        if len(variables) == 1:
            return []
        group = self.sample.residuals(variables, earlier)
        cuts = candidates(variables, group)
        known = self._measured.setdefault((tuple(variables), tuple(earlier)), {})
        new = [cut for cut in cuts if tuple(cut) not in known]
        known.update(zip(map(tuple, new), self._measure_all(group, new), strict=True))
        return [
            Tie(
                [variables[i] for i in cut],
                [variable for i, variable in enumerate(variables) if i not in cut],
                known[tuple(cut)],
            )
            for cut in cuts
        ]

    def _measure_all(self, group: Sample, cuts: list[list[int]]) -> list[Evidence]:
        if not cuts or (self.n_jobs == 1 and not self.verbose):
            return _measure_cuts(self.measure, self.row_correlation, group, cuts)
        n_workers = effective_n_jobs(self.n_jobs)
        size = min(_CUTS_PER_TASK, math.ceil(len(cuts) / n_workers))
        batches = [cuts[i : i + size] for i in range(0, len(cuts), size)]
        tasks = [(self.measure, self.row_correlation, group, batch) for batch in batches]
        label = f"cuts of {group.n_variables} variables"
        results = spread(_measure_cuts, tasks, self.n_jobs, label, self.verbose, prefer="threads")
        return [evidence for batch in results for evidence in batch]


MOST_VARIABLES = 16


def _all_cuts(variables: list[int], _: Sample, constraints: np.ndarray | None) -> list[list[int]]:
    positions = range(len(variables))
    cuts = (list(cut) for size in positions[1:] for cut in combinations(positions, size))
    return [cut for cut in cuts if respects(variables, cut, constraints)]


def _level(alpha: float, variables: list[int]) -> float:
    return alpha / max(len(variables) - 1, 1)  # a DAG needs this many cuts to pass


def split_exhaustively(
    splitter: Splitter,
    variables: list[int],
    alpha: float,
    delta: float,
    constraints: np.ndarray | None,
) -> Partition:
    """Run Algorithm 1 on ``variables``."""
    candidates = partial(_all_cuts, constraints=constraints)
    return splitter.split(variables, candidates, _level(alpha, variables), delta)


def admissible_cuts(
    splitter: Splitter,
    variables: list[int],
    alpha: float,
    delta: float,
    constraints: np.ndarray | None,
) -> list[Tie]:
    """Return every first cut that Algorithm 1 could have accepted, not only the best."""
    cuts = splitter.cuts(variables, partial(_all_cuts, constraints=constraints))
    return [cut for cut in cuts if cut.evidence.passes(_level(alpha, variables), delta)]


def weakest(ties: list[Tie]) -> float:
    """Return the smallest ``delta`` at which one of these refused cuts would stand."""
    return min((tie.evidence.dependence for tie in ties), default=math.inf)


class ExhaustiveSearch:
    """Algorithm 1 on all variables."""

    def __init__(self, splitter: Splitter, alpha: float, constraints: np.ndarray | None) -> None:
        self._sample, self._constraints = splitter.sample, constraints
        # The moments measure whitens each side in the order given, and is sharpest in a causal one.
        order = likeliest_order(self._sample, guess_order(self._sample), constraints)
        self._split = partial(split_exhaustively, splitter, order, alpha, constraints=constraints)

    def at(self, delta: float) -> Partition:
        """Return the block order when dependence up to ``delta`` is tolerated."""
        blocks, ties, *_ = self._split(delta)
        return Partition(reorder_within(self._sample, blocks, self._constraints), ties)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which a block comes apart, or infinity."""
        return weakest(self._split(delta).ties)
