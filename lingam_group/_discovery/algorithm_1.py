"""Algorithm 1 of Kawahara et al. (2010), GroupLiNGAM: cut the variables in two, and recurse.

The model is x = B x + e (Eq. 2). The variables fall into ordered *blocks*, edges between blocks
point forward, and the disturbances e are non-Gaussian and independent between blocks. A set S is
*exogenous* if none of the other variables has an edge into it (Definition 2). Section 3.1 shows,
for a distribution that is correlation-faithful (Definition 1):

- Lemma 3, the first lemma: S is exogenous exactly when x_S is independent of r_S, the residuals of
  the other variables on x_S.
- Lemma 4, the second: x_S and r_S then each follow a model of the same kind.
- Corollary 5: those two models order their blocks as the whole one does.

So the paper's function GroupSearch splits a set U, which we call a *group*, at the *cut* S with the
least dependence I(S) between x_S and r_S, and goes on with both halves.

Where to find the lines
-----------------------
Algorithm 1, lines 1-2     `ExhaustiveSearch`, through `split_exhaustively`
Algorithm 1, line 3        the coefficients are estimated later, in `_inference`
GroupSearch, line 1        `_all_cuts` lists the subsets S of U
GroupSearch, lines 2-3     `Splitter.measure_cuts` finds each I(S), by one of the `measures`
GroupSearch, line 4        `_best_cut` chooses S*
GroupSearch, lines 5-11    `Splitter.split` recurses, or appends a block to the order K

Where we depart from the paper
------------------------------
- Line 2 as printed regresses x_S on the rest. We regress the rest on x_S, as Lemma 3 requires.
- Line 10 as printed appends S*. We append U: no cut passed, so all of it is one block.
- Section 4 counts 2^(|U| - 1) candidates. We try the 2^|U| - 2 proper, non-empty subsets, less
  those that break a constraint.
- Lines 4 and 5 know only the threshold δ. Where a measure has a p-value, a cut also stands if it
  passes that test, and the one that passes best is preferred. Other measures follow the paper.
- Line 6 hands residuals down the recursion. We regress each group on all the blocks before it,
  which gives the same residuals, and standardise them.
- The paper leaves the inside of a block unordered. We list each in its likeliest order.

The greedy search uses the same `Splitter`, with a few likely cuts in place of all.

References
----------
Kawahara, Bollen, Shimizu and Washio (2010). GroupLiNGAM: Linear non-Gaussian acyclic models for
sets of variables. arXiv:1006.5041. Its definitions, lemmas and corollary share one numbering.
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
from .._numeric.runtime import one_blas_thread, parallel_map
from .._numeric.sample import Sample
from .climb import guess_order, likeliest_order, reorder_within_blocks
from .measures import moments, moments_of_cuts
from .pair_test import Evidence, Measure, Tie
from .tested_order import Partition

# The most variables whose subsets are all tried. The paper puts the limit at about 15.
MAX_EXHAUSTIVE_VARIABLES = 16
# The most cuts that a worker measures in one task.
_MAX_CUTS_PER_TASK = 32

# Given a group's variables and their residuals on the earlier blocks, this returns the cuts to try.
# Each cut lists the positions in the group that would come first.
Candidates = Callable[[list[int], Sample], list[list[int]]]


# GroupSearch, for any candidates


@dataclass
class Splitter:
    """Runs GroupSearch on one sample, and remembers every cut that it has measured.

    Parameters
    ----------
    sample : Sample
    measure : Measure
        The paper's I(S).
    n_jobs : int or None
        The workers that measure a group's cuts.
    verbose : bool
    row_correlation : RowCorrelation
        Only the default measure allows for it.
    """

    sample: Sample
    measure: Measure
    n_jobs: int | None = None
    verbose: bool = False
    row_correlation: RowCorrelation = INDEPENDENT
    # For a group and the variables before it, the evidence on each cut.
    _cache: dict[tuple, dict[tuple[int, ...], Evidence]] = field(default_factory=dict)

    def split(
        self,
        variables: list[int],
        candidates: Candidates,
        level: float,
        delta: float,
        earlier: Sequence[int] = (),
    ) -> Partition:
        """Split ``variables`` into ordered blocks, by GroupSearch.

        Parameters
        ----------
        variables : list of int
            The paper's U.
        candidates : Candidates
        level, delta : float
            A cut stands if its p-value is at least ``level``, or its dependence at most ``delta``.
        earlier : sequence of int
            Variables that come before all of these, and are regressed out.

        Returns
        -------
        Partition
            The paper's K. Its ties are the best cut of each block that had any, which was refused.
        """
        blocks: list[list[int]] = []
        refused = []
        # A stack stands in for the recursion. All that comes before its top is in `blocks`.
        stack = [variables]
        while stack:
            group = stack.pop()
            controls = sorted([*earlier, *flatten(blocks)])  # line 6
            cuts = self.measure_cuts(group, candidates, controls)  # lines 1-3
            if not cuts:  # one variable, or no candidate
                blocks.append(group)
                continue
            best = _best_cut(cuts, level)  # line 4
            if best.evidence.passes(level, delta):  # line 5
                stack.append(best.second)  # line 8
                stack.append(best.first)  # line 7, which is taken up first
            else:
                blocks.append(group)  # line 10
                refused.append(best)
        return Partition(blocks, refused)

    def measure_cuts(
        self, variables: list[int], candidates: Candidates, earlier: Sequence[int] = ()
    ) -> list[Tie]:
        """Return each candidate cut as S, U less S, and I(S), once ``earlier`` is regressed out."""
        if len(variables) == 1:
            return []
        group = self.sample.residuals(variables, earlier)
        cuts = candidates(variables, group)
        cached = self._cache.setdefault((tuple(variables), tuple(earlier)), {})
        new_cuts = [cut for cut in cuts if tuple(cut) not in cached]
        for cut, evidence in zip(new_cuts, self._measure_in_parallel(group, new_cuts), strict=True):
            cached[tuple(cut)] = evidence

        measured = []
        for cut in cuts:
            first = [variables[i] for i in cut]
            second = [variable for i, variable in enumerate(variables) if i not in cut]
            measured.append(Tie(first, second, cached[tuple(cut)]))
        return measured

    def _measure_in_parallel(self, group: Sample, cuts: list[list[int]]) -> list[Evidence]:
        """Return I(S) for each cut, in batches if there are workers or a progress bar."""
        measure_batch = partial(_measure_batch, self.measure, self.row_correlation, group)
        if not cuts or (self.n_jobs == 1 and not self.verbose):
            return measure_batch(cuts)
        n_workers = effective_n_jobs(self.n_jobs)
        batch_size = min(_MAX_CUTS_PER_TASK, math.ceil(len(cuts) / n_workers))
        tasks = [(cuts[start : start + batch_size],) for start in range(0, len(cuts), batch_size)]
        label = f"cuts of {group.n_variables} variables"
        results = parallel_map(
            measure_batch, tasks, self.n_jobs, label, self.verbose, prefer="threads"
        )
        return [evidence for batch in results for evidence in batch]


def _measure_batch(
    measure: Measure, row_correlation: RowCorrelation, group: Sample, cuts: list[list[int]]
) -> list[Evidence]:
    """Return I(S), the dependence of x_S and r_S, for each cut S of ``group`` (line 2)."""
    with one_blas_thread():
        if measure is moments:
            return moments_of_cuts(group, cuts, row_correlation)
        evidence = []
        for cut in cuts:
            rest = [i for i in range(group.n_variables) if i not in cut]
            residuals = group.residuals(rest, cut)
            evidence.append(measure(group.values[cut], residuals.values))
        return evidence


def _best_cut(cuts: list[Tie], level: float) -> Tie:
    """Return S*: the cut with the largest p-value if that passes, or else the least dependent."""
    best = min(cuts, key=lambda cut: cut.evidence)
    if best.evidence.passes(level):
        return best
    return min(cuts, key=lambda cut: cut.evidence.dependence)


def respects_constraints(
    variables: list[int], cut: list[int], constraints: np.ndarray | None
) -> bool:
    """Return whether the positions ``cut`` of ``variables`` may come before the others.

    ``constraints[i, j]``, over all the sample's variables, says that j must come before i. This is
    the condition of Eq. 5, which Algorithm 2 adds to line 1. Prior knowledge uses it too.
    """
    if constraints is None:
        return True
    first = np.take(variables, cut)
    second = np.delete(variables, cut)
    return not constraints[np.ix_(first, second)].any()


# Algorithm 1: every subset is a candidate


def _all_cuts(variables: list[int], constraints: np.ndarray | None) -> list[list[int]]:
    """Return the proper, non-empty subsets of positions that respect the constraints (line 1)."""
    n_variables = len(variables)
    cuts = []
    for n_first in range(1, n_variables):
        cuts += [list(cut) for cut in combinations(range(n_variables), n_first)]
    return [cut for cut in cuts if respects_constraints(variables, cut, constraints)]


def _exhaustive_candidates(constraints: np.ndarray | None) -> Candidates:
    """Return `_all_cuts` as `Candidates`, which have no need to see the data."""
    return lambda variables, _residuals: _all_cuts(variables, constraints)


def _level_per_cut(alpha: float, variables: list[int]) -> float:
    """Return alpha / (p - 1), as a DAG of p variables needs p - 1 cuts to pass (Bonferroni)."""
    return alpha / max(len(variables) - 1, 1)


def split_exhaustively(
    splitter: Splitter,
    variables: list[int],
    alpha: float,
    delta: float,
    constraints: np.ndarray | None,
) -> Partition:
    """Run lines 1 and 2 of Algorithm 1, with ``variables`` as the paper's V."""
    level = _level_per_cut(alpha, variables)
    return splitter.split(variables, _exhaustive_candidates(constraints), level, delta)


def admissible_cuts(
    splitter: Splitter,
    variables: list[int],
    alpha: float,
    delta: float,
    constraints: np.ndarray | None,
) -> list[Tie]:
    """Return every first cut that Algorithm 1 could have accepted, not only the best."""
    level = _level_per_cut(alpha, variables)
    cuts = splitter.measure_cuts(variables, _exhaustive_candidates(constraints))
    return [cut for cut in cuts if cut.evidence.passes(level, delta)]


def min_dependence(refused: list[Tie]) -> float:
    """Return the smallest ``delta`` at which one of these cuts would stand, or infinity."""
    return min((cut.evidence.dependence for cut in refused), default=math.inf)


class ExhaustiveSearch:
    """Algorithm 1 on all the variables of the splitter's sample, as a `Search`."""

    def __init__(self, splitter: Splitter, alpha: float, constraints: np.ndarray | None) -> None:
        self._splitter = splitter
        self._alpha = alpha
        self._constraints = constraints
        # The moments measure whitens each side in the order given, and is sharpest in a causal one.
        sample = splitter.sample
        self._variables = likeliest_order(sample, guess_order(sample), constraints)

    def at(self, delta: float) -> Partition:
        """Return the block order when dependence up to ``delta`` is tolerated."""
        partition = self._split(delta)
        blocks = reorder_within_blocks(self._splitter.sample, partition.blocks, self._constraints)
        return Partition(blocks, partition.ties)

    def next_delta(self, delta: float) -> float:
        """Return the next threshold at which a block comes apart, or infinity."""
        return min_dependence(self._split(delta).ties)

    def _split(self, delta: float) -> Partition:
        """Run the recursion, which measures only the cuts that no earlier call has met."""
        return split_exhaustively(
            self._splitter, self._variables, self._alpha, delta, self._constraints
        )
