"""Measures of dependence between two sets of variables, each held as (variables, rows).

The pair test, aimed at what a hidden cause does to the later innovation.

Given the earlier innovation, a hidden cause shifts the later one and widens it. Each of these moves
the later one's five features along one direction, which its own distribution gives. So most of the
evidence lies in two or three sums of the 24 products.

A calibrated independence test, run on many pairs of variables at once.

Each variable is described by itself and four bounded features, whitened so that they act like
Hermite polynomials of degrees 1 to 5. Under independence the 24 cross products other than the
plain correlation are close to independent standard normals.

The one record of how well the linear model fits, kept for each variable's own equation.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from .._numeric.runtime import kernel
from .._numeric.weights import AIMED
from .features import (
    SHIFT,
    SKEWED_ABOVE,
    STRETCH,
    VARIABLES_AT_ONCE,
    WIDENING,
    Features,
    features_of,
    look_up,
    score_listed,
    serial_spread,
    tail_table,
)


class Evidence(NamedTuple):
    """How dependent two sets of variables look."""

    neg_log_p: float  # minus the log p-value; infinite for a measure that has no test to pass
    dependence: float

    def passes(self, level: float, delta: float = -math.inf) -> bool:
        """Return whether the test passes at ``level``, or the dependence is within ``delta``."""
        return self.neg_log_p <= -math.log(level) or self.dependence <= delta


class Tie(NamedTuple):
    """Two sets of variables that could not be ordered, and why."""

    first: list[int]
    second: list[int]
    evidence: Evidence
    probability: float = math.nan  # that a hidden cause or feedback is behind it


Measure = Callable[[np.ndarray, np.ndarray], Evidence]


# `AIMED` has 16 weights for symmetric pairs, and 16 for skewed ones. For each of the earlier
# variable's degrees 2 to 5 there are three: for the shift, the widening, and each of the three
# directions that are left. The last four are for the variable itself, against degrees 2 to 5.
_TIMES_COUNTED = [1, 1, 3] * 4 + [1] * 4


@kernel
def _aim(
    scores: np.ndarray,
    pairs: np.ndarray,
    skew: np.ndarray,
    moves: np.ndarray,
    both_weights: np.ndarray,
    tails: np.ndarray,
    out: np.ndarray,
) -> None:
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        kind = int(skew[a] + skew[b] > SKEWED_ABOVE)
        weights = both_weights[kind]
        statistic = lean = in_mean = overlap = total = 0.0
        for i in range(5):
            shift = widening = squares = 0.0
            for j in range(5):
                score = scores[pair, i, j]
                shift += score * moves[b, SHIFT, j]
                widening += score * moves[b, WIDENING, j]
                squares += score * score
                overlap += score * moves[a, STRETCH, i] * moves[b, STRETCH, j]
                if j and not i:
                    statistic += weights[11 + j] * score * score
            total += squares
            if i:
                shift, widening = shift * shift, widening * widening
                for k, part in enumerate((shift, widening, squares - shift - widening)):
                    statistic += weights[3 * (i - 1) + k] * part
                lean += shift - widening
                in_mean += scores[pair, i, 0] * scores[pair, i, 0]
            else:
                lean -= squares
        out[0, pair] = look_up(statistic, tails[kind])
        out[1, pair], out[2, pair], out[3, pair], out[4, pair] = lean, in_mean, overlap, total


@cache
def _tables(*weights: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    tails = [tail_table(np.repeat(of_kind, _TIMES_COUNTED)) for of_kind in weights]
    return np.array(weights), np.array(tails)


def aim(features: Features, pairs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return five numbers for each listed pair, from its z-scores.

    They are the neg_log_p; a lean, which is positive where the later innovation is shifted more
    than it is widened; the squares that lie in its mean; the part along both stretches; and the
    sum of all the squares.
    """
    results, tables = np.empty((5, len(pairs))), _tables(*map(tuple, AIMED.values()))
    _aim(scores, pairs, features.skew, features.moves, *tables, results)
    return results


_N_PRODUCTS = 24
# A linear mixture shows first in low degrees, so each degree above 4 counts for less.
_DEGREES = np.add.outer(np.arange(1, 6), np.arange(1, 6))
_WEIGHTS_IF_SKEWED = 0.7 ** np.maximum(_DEGREES - 4, 0) * (_DEGREES > 2)
# Odd degrees carry little unless a variable is skewed. Choosing weights from the marginal
# distributions costs nothing, as those say nothing about independence.
_WEIGHTS_IF_SYMMETRIC = np.where(_DEGREES % 2, 0.2, 1.0) * _WEIGHTS_IF_SKEWED
_WEIGHTS = np.array([_WEIGHTS_IF_SYMMETRIC, _WEIGHTS_IF_SKEWED])
_FEWEST_FOR_SCALE = 4  # variables; with fewer, most pairs may be tied


class PairTests(NamedTuple):
    """Results for each ``[later, earlier]`` pair."""

    neg_log_p: np.ndarray  # minus the log p-value, which cannot underflow
    dependence: np.ndarray  # nats; close to the mutual information while that is small


class PairShapes(NamedTuple):
    """What else the products say of each ``[later, earlier]`` pair."""

    aimed: np.ndarray  # the neg_log_p of the test that is aimed at a hidden cause
    is_shifted: np.ndarray  # the later variable's mean moves more than its spread
    bend: np.ndarray  # the share of the dependence that lies in its mean alone
    beyond_scale: np.ndarray  # the dependence left once a scale that all pairs share is taken out
    shared_scale: float  # the size of that scale


@cache
def _tail_tables() -> np.ndarray:
    return np.array([tail_table(weights) for weights in _WEIGHTS])


@kernel
def _judge(
    scores: np.ndarray,
    pairs: np.ndarray,
    skew: np.ndarray,
    n_rows: int,
    tails: np.ndarray,
    out: np.ndarray,
) -> None:
    for pair in range(len(pairs)):
        kind = int(skew[pairs[pair, 0]] + skew[pairs[pair, 1]] > SKEWED_ABOVE)
        statistic = squares = 0.0
        for i in range(5):
            for j in range(5):
                square = scores[pair, i, j] * scores[pair, i, j]
                statistic += _WEIGHTS[kind, i, j] * square
                squares += square
        out[0, pair] = look_up(statistic, tails[kind])
        # Never zero, so that a failed test is not excused by a tolerance of zero.
        out[1, pair] = max(squares - _N_PRODUCTS, 1) / (2 * n_rows)


def judge_scores(features: Features, pairs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the neg_log_p and the dependence of each listed pair, from its z-scores."""
    results = np.empty((2, len(pairs)))
    _judge(scores, pairs, features.skew, features.values.shape[1], _tail_tables(), results)
    return results


@lru_cache(256)
def _tile(earlier: range, later: range) -> np.ndarray:
    return np.argwhere(np.less.outer(earlier, later)).copy() + np.array([earlier[0], later[0]])


def pairs_between(earlier: range, later: range) -> np.ndarray:
    """List each ``earlier`` variable with each ``later`` one after it, a few dozen at a time."""
    step = VARIABLES_AT_ONCE // 2
    starts = product(range(0, len(earlier), step), range(0, len(later), step))
    return np.concatenate([_tile(earlier[i : i + step], later[j : j + step]) for i, j in starts])


def _scored(
    features: Features, pairs: np.ndarray, row_correlation: RowCorrelation
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield stretches of the listed pairs, and their z-scores."""
    memory = features.memory(row_correlation) if row_correlation.is_present else None
    step = (VARIABLES_AT_ONCE // 2) ** 2
    for start in range(0, len(pairs), step):
        some = slice(start, start + step)
        scores = score_listed(features, pairs[some])
        yield some, scores if memory is None else scores / serial_spread(memory, pairs[some])


def run_listed_tests(
    values: np.ndarray,
    pairs: np.ndarray,
    row_correlation: RowCorrelation = INDEPENDENT,
    n_regressors: np.ndarray | None = None,
) -> PairTests:
    """Test only the listed (earlier, later) rows of ``values``."""
    features, results = features_of(values, n_regressors), np.empty((2, len(pairs)))
    pairs = np.ascontiguousarray(pairs)
    for some, scores in _scored(features, pairs, row_correlation):
        results[:, some] = judge_scores(features, pairs[some], scores)
    return PairTests(results[0], results[1])


def run_pair_tests(
    earlier: np.ndarray,
    later: np.ndarray | None = None,
    row_correlation: RowCorrelation = INDEPENDENT,
) -> PairTests:
    """Test each row of ``earlier`` against each row of ``later``; all have mean 0, variance 1.

    A later variable may be a least-squares residual on an earlier one. Without ``later``, each
    row is tested against the rows after it, and the rest of the table is zero. Each product's
    variance allows for the ``row_correlation`` of its two features.
    """
    firsts = seconds = range(len(earlier))
    values, n_before = earlier, None
    if later is not None:
        seconds = range(len(earlier), len(earlier) + len(later))
        values = np.concatenate([earlier, later], dtype=np.float32)
        n_before = np.array([*firsts, *range(len(later))])
    pairs, tests = pairs_between(firsts, seconds), np.zeros((2, len(seconds), len(firsts)))
    listed = run_listed_tests(values, pairs, row_correlation, n_before)
    tests[:, pairs[:, 1] - seconds.start, pairs[:, 0]] = listed
    return PairTests(*tests)


def run_both_tests(
    innovations: np.ndarray,
    row_correlation: RowCorrelation = INDEPENDENT,
    mean_only: np.ndarray | None = None,
    names: np.ndarray | None = None,
) -> tuple[PairTests, PairShapes]:
    """Test each row against those after it, by the omnibus test and the aimed one, in one pass.

    A later row that ``mean_only`` marks may change its spread and shape with the earlier one.
    ``names`` gives each row's place in the tables.
    """
    features, (size, n_rows) = features_of(innovations), innovations.shape
    pairs, tables = pairs_between(range(size), range(size)), np.zeros((7, size, size))
    for some, scores in _scored(features, pairs, row_correlation):
        listed = pairs[some]
        if mean_only is not None:
            scores[mean_only[listed[:, 1]], :, 1:] = 0
        a, b = listed.T if names is None else names[listed.T]
        tables[:2, b, a] = judge_scores(features, listed, scores)
        tables[2:, b, a] = aim(features, listed, scores)
    neg_log_p, dependence, aimed, lean, in_mean, overlaps, squares = tables
    # A scale that two variables share moves their products along their responses to stretching.
    left, scale = squares, 0.0
    if size >= _FEWEST_FOR_SCALE:
        lengths = np.square(features.moves[:, STRETCH]).sum(axis=1) + 1e-9
        lengths = lengths if names is None else lengths[names.argsort()]
        norms = lengths[:, None] * lengths
        if scale := max(np.median((overlaps / norms)[dependence > 0]), 0):
            taken = scale_taken_out(overlaps, norms, scale)
            left = squares - taken * (2 * overlaps - taken * norms)
    left = np.maximum(left - _N_PRODUCTS, 1) / (2 * n_rows)
    shapes = PairShapes(
        aimed.copy(), lean > 0, in_mean / (squares + _N_PRODUCTS), left, scale / math.sqrt(n_rows)
    )
    return PairTests(neg_log_p.copy(), dependence.copy()), shapes


def scale_taken_out(overlaps: np.ndarray, norms: np.ndarray, scale: float) -> np.ndarray:
    """Return how much of a shared ``scale`` each pair gives up, which is no more than it has."""
    return np.minimum(np.maximum(overlaps / norms, 0), scale)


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
