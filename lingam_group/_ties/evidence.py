"""The named evidence on each pair that may be tied. ``docs/ties.md`` explains every term."""

from typing import NamedTuple

import numpy as np

from .._input.rows import Rows
from .._numeric.graphs import by_position, reachability
from .._numeric.small import median, pairs_of, upper
from .._search.merge import Linkage, share_of_clean_cuts
from .items import item_likeness
from .retests import Retester, Retests
from .suspects import Suspects, find_suspects

_MOST_OTHERS = 300  # ties without an edge that are weighed; misfit can tie every pair
_CHANCE = 6.0  # over the rows: the dependence that chance leaves, below which ratios are noise
_WIDEST_ANGLE = 0.2  # radians; beyond this a rotation says no more
_SLIGHT = 0.002, 0.012  # nats; the range over which a tie goes from negligible to sizeable
_MOST_SURPRISE = 4.0  # so that no one edge speaks for the table
_NO_EDGE = 0.02  # the suspicion left for a pair without an edge, as where weights cancel
_NEARLY_GAUSSIAN = 0.02  # nats; the entropy's estimate cannot tell less from none


class Terms(NamedTuple):
    """Pairs of positions as (earlier, later), and for each name a number for every pair."""

    pairs: np.ndarray
    values: dict[str, np.ndarray]


class Leftovers(NamedTuple):
    """The dependence that each account leaves, by [earlier, later] position."""

    whole: np.ndarray  # with no account taken
    repaired: np.ndarray
    rotated: np.ndarray  # of the pairs that fail the test
    n_rows: int


class Evidence(NamedTuple):
    """What is known of the pairs that fail the test, and of those that look like two items."""

    suspects: Suspects
    dependent: Terms
    items: Terms
    leftovers: Leftovers


def _strongest(tied: np.ndarray, edges: np.ndarray, dependence: np.ndarray) -> np.ndarray:
    ranked = (-dependence[tied & ~edges]).argsort(kind="stable")[:_MOST_OTHERS]
    return np.concatenate([pairs_of(tied & edges), pairs_of(tied & ~edges)[ranked]])


def _swallowed(edges: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the log of the variables that a tie would take in, over the later one's parents."""
    reaches, (a, b) = reachability(edges), pairs.T
    return np.log1p((reaches[a] & reaches.T[b]).sum(axis=1)) - np.log1p(edges.sum(axis=0)[b])


class _Examiner:
    """Works out the terms along one order."""

    def __init__(self, rows: Rows, linkage: Linkage, suspects: Suspects) -> None:
        assert linkage.shapes is not None
        self._edges, self._tests, self._shapes = (
            linkage.regressions.edges,
            linkage.tests,
            linkage.shapes,
        )
        self._suspects, self._is_discrete = suspects, rows.levels.is_discrete[linkage.order]
        self._retester, self._n_rows = Retester(rows, linkage), rows.judged.n_rows
        self._non_gaussianity = self._retester.non_gaussianity()
        self._clean_cuts = share_of_clean_cuts(self._edges, suspects.tied)

    def _log(self, nats: np.ndarray | float) -> np.ndarray:
        return np.log(nats + _CHANCE / self._n_rows)

    def of_dependent(self, pairs: np.ndarray) -> tuple[Terms, Retests]:
        """Return the terms of pairs that fail the test, and the retests behind them."""
        (a, b), edges, shapes, log = pairs.T, self._edges, self._shapes, self._log
        found = self._retester.retest(pairs, shapes.shared_scale)
        whole, own = self._tests.dependence[a, b], shapes.beyond_scale[a, b]
        typical = median(shapes.beyond_scale[edges]) if edges.any() else 0.0
        slightness = np.log(_SLIGHT[1] / own.clip(*_SLIGHT))
        shape = np.log(self._non_gaussianity[a] + _NEARLY_GAUSSIAN)
        # Of the table as a whole: what repairs take out, and how badly the untied edges fit.
        log_whole, log_own, log_repaired, log_rotated = map(
            log, (whole, own, found.repaired, found.rotated)
        )
        repairable = (log_whole - log_repaired).sum() / len(a)
        rest = np.minimum(self._tests.surprise[edges & ~self._suspects.tied], _MOST_SURPRISE) - 1
        background = np.arcsinh(max(rest.sum(), 0) / np.sqrt(len(rest) + 1))
        passing = len(rest) / (edges.sum() + 1)
        values = {
            "clean cuts": np.full(len(a), self._clean_cuts),
            "amid edges that fit": passing * np.exp(-background) * np.log1p(own / _SLIGHT[0]),
            "focus": log_own - log(found.on_value),
            "angle": np.minimum(found.angle, _WIDEST_ANGLE),
            "outlives repair": np.log1p(found.repaired_surprise),
            "stands out of a shared scale": (log_own - log(typical))
            * ((log_whole - log_own).sum() / len(a)),
            "passed-on parents": repairable * np.log(self._suspects.suspicion[a, b] + _NO_EDGE),
            "rotation beats repair": repairable * (log_repaired - log_rotated),
            "lone bend": repairable * shapes.bend[a, b] / max(edges.sum(), 1),
            "slight amid misfit": slightness * background * self._clean_cuts,
            "slight mixture": slightness * (log_own - log_rotated),
            "non-Gaussian": shape,
            "non-Gaussian table": np.full(len(a), shape.mean()),
            "discrete": 1.0 * (self._is_discrete[a] | self._is_discrete[b]),
            "swallowed": _swallowed(edges, pairs),
        }
        return Terms(pairs, values), found

    def of_items(self, pairs: np.ndarray, likeness: np.ndarray) -> Terms:
        """Return the terms of pairs that look like two items."""
        power = np.log1p(self._n_rows * self._non_gaussianity[pairs].max(axis=1))
        failure = np.log1p(self._tests.surprise[tuple(pairs.T)])
        values = {
            "likeness": likeness,
            "passes the test": self._clean_cuts * np.maximum(power - failure, 0),
            "no other tie": np.full(len(pairs), 1.0 - self._suspects.tied.any()),
        }
        return Terms(pairs, values)


def gather(rows: Rows, linkage: Linkage, alpha: float) -> Evidence:
    """Return the evidence along the order of ``linkage``."""
    assert linkage.shapes is not None
    found, (surprise, dependence) = linkage.regressions, linkage.tests
    suspects = find_suspects(found, surprise, linkage.shapes.aimed, alpha)
    likeness = by_position(item_likeness(rows.sample), linkage.order) * upper(len(surprise))
    dependent = Terms(_strongest(suspects.tied, found.edges, dependence), {})
    items = Terms(pairs_of(likeness), {})
    left, unmixed = linkage.shapes.beyond_scale * upper(len(surprise)), np.zeros(surprise.shape)
    if len(dependent.pairs) or len(items.pairs):
        examiner = _Examiner(rows, linkage, suspects)
        if len(items.pairs):
            items = examiner.of_items(items.pairs, likeness[tuple(items.pairs.T)])
        if len(dependent.pairs):
            dependent, retests = examiner.of_dependent(dependent.pairs)
            a, b = dependent.pairs.T
            left[a, b], unmixed[a, b] = np.minimum(left[a, b], retests.repaired), retests.rotated
    return Evidence(
        suspects, dependent, items, Leftovers(dependence, left, unmixed, rows.sample.n_rows)
    )
