"""What the test and its retests say of each pair that fails. ``docs/scores.md`` has each term."""

from typing import NamedTuple

import numpy as np

from .._numeric.graphs import reachability
from .._numeric.small import median, pairs_of, quantiles
from .._rows.prepare import Rows
from .._search.merge import Linkage, share_of_clean_cuts
from .retests import Retester
from .suspects import Suspects

_MOST_OTHERS = 300  # ties without an edge that are weighed; misfit can tie every pair
_CHANCE = 6.0  # over the rows: the dependence that chance leaves, below which ratios are noise
_SLIGHT, _SIZEABLE = 0.002, 0.012  # nats of dependence
_SOME_SHARE = 0.02  # of a variance
_MOST_SURPRISE = 4.0  # so that no one edge speaks for the table
_SOME_POWER = 10.0  # nats of shape, over all rows, from which passing the test says something
_FEWEST_UNRELATED = 3
_NO_EDGE = 0.02  # the suspicion left for a pair without an edge, as where weights cancel
_WIDEST_STEP = 1.5  # standard deviations; a wider one is a rare event, and no rounding
_NEARLY_GAUSSIAN = 0.02  # nats; the entropy's estimate cannot tell less from none


class Failures(NamedTuple):
    """The (earlier, later) pairs that fail the test, and for each name a number for every pair."""

    pairs: np.ndarray
    terms: dict[str, np.ndarray]
    unexplained: np.ndarray  # the dependence that neither a repair nor a rotation takes out


def _strongest(tied: np.ndarray, edges: np.ndarray, dependence: np.ndarray) -> np.ndarray:
    ranked = (-dependence[tied & ~edges]).argsort(kind="stable")[:_MOST_OTHERS]
    return np.concatenate([pairs_of(tied & edges), pairs_of(tied & ~edges)[ranked]])


def left_by_shared_scale(linkage: Linkage) -> np.ndarray:
    """Return the dependence that a strong shared scale leaves, as pairs with no edge show it.

    It leaves the more on a pair, the more of that scale was taken out there.
    """
    assert linkage.shapes is not None
    unrelated, beyond = linkage.is_pair & ~linkage.edges, linkage.shapes.beyond_scale
    if unrelated.sum() < _FEWEST_UNRELATED:
        return np.zeros(beyond.shape)
    left, whole = (median(one[unrelated]) for one in (beyond, linkage.dependence))
    taken = np.maximum((linkage.dependence - beyond) / whole, 1)
    return taken * left * max(1 - 2 * left / whole, 0)


def _rounding_passed_on(rows: Rows, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return what one step of a moves b by, in units of what a leaves unexplained of b."""
    steps = np.minimum(rows.levels.steps[a], _WIDEST_STEP) * ~rows.levels.is_binary[a]
    r = np.abs(rows.sample.correlation[a, b])
    return steps * r / np.sqrt(1.02 - r**2)


def examine_failures(
    rows: Rows, linkage: Linkage, suspects: Suspects, retester: Retester
) -> Failures:
    """Retest the pairs that fail, and work out their terms."""
    assert linkage.shapes is not None
    edges, shapes, n_rows = linkage.edges, linkage.shapes, rows.some.n_rows
    pairs = _strongest(suspects.tied, edges, linkage.dependence)
    if not len(pairs):
        return Failures(pairs, {}, np.empty(0))

    def log(nats: np.ndarray | float) -> np.ndarray:
        return np.log(nats + _CHANCE / n_rows)

    def of_all(value: float) -> np.ndarray:
        return np.full(len(pairs), value)

    (a, b), found = pairs.T, retester.retest(pairs, shapes.shared_scale)
    own, reaches = shapes.beyond_scale[a, b], reachability(edges)
    log_whole, log_own, log_repaired, log_rotated = map(
        log, (linkage.dependence[a, b], own, found.repaired, found.rotated)
    )
    size = np.log1p(own / _SIZEABLE)
    shape = np.log(retester.non_gaussianity[a] + _NEARLY_GAUSSIAN)
    n_between = np.log1p((reaches[a] & reaches.T[b]).sum(axis=1))
    # Of the table as a whole: what repairs take out, and how hard a test the other edges pass.
    repairable, passes = (log_whole - log_repaired).mean(), edges & ~suspects.tied
    power = n_rows * np.minimum(*retester.non_gaussianity[pairs_of(passes).T])
    passed = power @ np.exp(-linkage.surprise[passes] / 2) / (edges.sum() + 1)
    repaired_share = (found.repaired < linkage.dependence[a, b] / 3).sum() / (len(pairs) + 2)
    rest = np.minimum(linkage.surprise[passes], _MOST_SURPRISE) - 1
    background = np.arcsinh(max(rest.sum(), 0) / np.sqrt(len(rest) + 1))
    passing = len(rest) / (edges.sum() + 1)
    terms = {
        "clean cuts": of_all(share_of_clean_cuts(edges, suspects.tied)),
        "amid edges that fit": passing * np.exp(-background) * np.log1p(own / _SLIGHT),
        "curve in the parents": np.log1p(found.curve / _SOME_SHARE),
        "funnel in the parents": np.log1p(found.funnel / _SOME_SHARE),
        "outlives repair": np.log1p(found.repaired_surprise),
        "stands out once repaired": repaired_share
        * (log_repaired - log(*quantiles(found.repaired, [0.25]))),
        "passed-on parents": repairable * np.log(suspects.suspicion[a, b] + _NO_EDGE),
        "size": size,
        "great size": size**2,
        "size amid mixtures": size * (log_own - log_rotated).mean(),
        "size amid hard passes": size * np.log1p(passed / _SOME_POWER),
        "size of a mixture": size * (log_own - log_rotated),
        "bend": shapes.bend[a, b],
        "lone bend": repairable * shapes.bend[a, b] / max(edges.sum(), 1),
        "serial rows": of_all(rows.row_correlation.is_present),
        "non-Gaussian": shape,
        "non-Gaussian table": of_all(shape.mean()),
        "discrete": 1.0 * (rows.levels.is_discrete[a] | rows.levels.is_discrete[b]),
        "discrete table": of_all(float(rows.levels.is_discrete.all())),
        "rounding passed on": _rounding_passed_on(rows, a, b),
        "swallowed": n_between - np.log1p(edges.sum(axis=0)[b]),
        "rotations help": of_all((log_own - log_rotated).mean()),
    }
    return Failures(pairs, terms, np.minimum(found.repaired, found.rotated))
