"""The probability that a pair which fails the test is tied. ``docs/scores.md`` has each term.

Matrices are [to, from], and a listed pair is (earlier, later).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._independence.misfit import Misfit, measure_misfit
from .._numeric.graphs import component_labels, reachability
from .._prepare.rows import Rows
from .._search.tested_order import TestedOrder, share_of_clean_cuts
from .._weights import FAILED_TEST
from . import LIKELY, Terms, log_odds_of
from .retests import Retester, Retests
from .suspects import Suspects, find_suspects

_MOST_OTHERS = 300  # ties without an edge that are weighed; misfit can tie every pair
_CHANCE = 6.0  # over the rows: the dependence that chance leaves, below which ratios are noise
_SIZEABLE = 0.012  # nats of dependence
_SOME_SHARE = 0.02  # of a variance
_SOME_POWER = 10.0  # nats of shape, over all rows, from which passing the test says something
_HALF_POWER = 15.0  # likewise, at which the test counts as half able to see a tie
_NO_EDGE = 0.02  # the suspicion left for a pair without an edge, as where weights cancel
_NEARLY_GAUSSIAN = 0.02  # nats; the entropy's estimate cannot tell less from none
_FITTED_ALPHA = 0.01  # a user who accepts more false blocks raises the odds of each as much
_FEWEST_UNRELATED = 3
_OVER_THE_MEDIAN = 3.0  # how much more than the median pair a shared scale leaves on some
_SURE_TIE = 0.75
_CERTAIN_TIE = 0.95  # a flawed column that the order puts too early can reach 0.9


class FailedTests(NamedTuple):
    """What became of the pairs that fail the test."""

    suspects: Suspects
    pairs: np.ndarray  # those that were weighed
    terms: Terms  # of each of them
    probability: np.ndarray  # of a tie; symmetric
    unrepaired: np.ndarray  # the dependence that no repair takes out
    misfit: Misfit
    power: np.ndarray  # from 0 to 1: how well the test could see a tie at each variable

    @property
    def is_flawed(self) -> np.ndarray:
        """Whether each equation fits badly: in a table that does, or by a test and with no tie."""
        stands_out = self.suspects.tied.any(axis=1) & (self.probability.max(axis=1) < _CERTAIN_TIE)
        return self.misfit.fails & (self.misfit.is_clear | stands_out)

    @property
    def has_flaws(self) -> bool:
        """Whether any equation fits badly, or all of them together."""
        return self.misfit.is_clear or bool(self.is_flawed.any())


def power_of(negentropy: np.ndarray, n_rows: int) -> np.ndarray:
    """Return, from 0 to 1, how well the test could see a tie at each variable."""
    return 1 - 1 / (1 + (n_rows * negentropy / _HALF_POWER) ** 2)


def _strongest(tied: np.ndarray, tested: TestedOrder) -> np.ndarray:
    others = np.argwhere((tied & ~tested.edges).T)
    ranked = np.argsort(-tested.tests.dependence[others[:, 1], others[:, 0]], kind="stable")
    return np.concatenate([np.argwhere((tied & tested.edges).T), others[ranked[:_MOST_OTHERS]]])


def _terms(
    rows: Rows,
    tested: TestedOrder,
    suspects: Suspects,
    pairs: np.ndarray,
    retests: Retests,
    negentropy: np.ndarray,
) -> Terms:
    (a, b), edges, n_rows = pairs.T, tested.edges, rows.some.n_rows

    def log(nats: np.ndarray) -> np.ndarray:
        return np.log(nats + _CHANCE / n_rows)

    def of_all(value: float) -> np.ndarray:
        return np.full(len(pairs), value, float)

    whole, beyond_scale = tested.tests.dependence[b, a], tested.shapes.beyond_scale[b, a]
    size, reaches = np.log1p(beyond_scale / _SIZEABLE), reachability(edges)
    n_between = (reaches[b] & reaches.T[a]).sum(axis=1)
    # Of the table as a whole: what repairs take out, and how hard a test the other edges pass.
    repairable = (log(whole) - log(retests.repaired)).mean()
    repaired_share = (retests.repaired < whole / 3).sum() / (len(pairs) + 2)
    passes = edges & ~suspects.tied
    power = n_rows * np.minimum.outer(negentropy, negentropy)[passes]
    passed = power @ np.exp(-tested.tests.neg_log_p[passes] / 2) / (edges.sum() + 1)
    standing_out = log(retests.repaired) - log(np.quantile(retests.repaired, 0.25))
    shape, is_discrete = np.log(negentropy[a] + _NEARLY_GAUSSIAN), rows.levels.is_discrete
    return {
        "size": size,
        "great size": size**2,
        "size amid hard passes": size * np.log1p(passed / _SOME_POWER),
        "size of a mixture": size * (log(beyond_scale) - log(retests.rotated)),
        "stands out once repaired": repaired_share * standing_out,
        "curve in the parents": np.log1p(retests.curve / _SOME_SHARE),
        "bend": tested.shapes.bend[b, a],
        "lone bend": repairable * tested.shapes.bend[b, a] / max(edges.sum(), 1),
        "passed-on parents": repairable * np.log(suspects.suspicion[b, a] + _NO_EDGE),
        "swallowed": np.log1p(n_between) - np.log1p(edges.sum(axis=1)[b]),
        "clean cuts": of_all(share_of_clean_cuts(edges, suspects.tied)),
        "non-Gaussian": shape,
        "non-Gaussian table": of_all(shape.mean()),
        "discrete": 1.0 * (is_discrete[a] | is_discrete[b]),
        "discrete table": of_all(float(is_discrete.all())),
        "serial rows": of_all(rows.row_correlation.is_present),
    }


def _left_by_shared_scale(tested: TestedOrder) -> np.ndarray:
    """Return the dependence that a strong shared scale leaves, as pairs with no edge show it.

    It leaves the more on a pair, the more of that scale was taken out there.
    """
    unrelated = tested.is_pair & ~tested.edges
    dependence, beyond = tested.tests.dependence, tested.shapes.beyond_scale
    if unrelated.sum() < _FEWEST_UNRELATED or not tested.shapes.shared_scale:
        return np.zeros(beyond.shape)
    left, whole = np.median([beyond[unrelated], dependence[unrelated]], axis=1)
    taken = np.maximum((dependence - beyond) / whole, 1)
    return _OVER_THE_MEDIAN * taken * left * max(1 - 2 * left / whole, 0)


def _misfit_beside(
    rows: Rows, tested: TestedOrder, probability: np.ndarray, unrepaired: np.ndarray
) -> Misfit:
    """Measure misfit, down-weighting the edges inside likely blocks."""
    counts = tested.edges
    if probability.max() > LIKELY:
        labels = component_labels(tested.edges | (probability > LIKELY))
        surest = np.zeros(len(labels))
        np.maximum.at(
            surest, labels, np.interp(probability.max(axis=1), [LIKELY, _SURE_TIE], [0, 1])
        )
        is_real = (labels[:, None] == labels) * surest[labels]
        counts = counts * (1 - (is_real * probability.max()) ** 4)
    # Between two counts, ratings or bounded columns, that explains whatever a repair leaves.
    has_steps = rows.levels.is_discrete | rows.was_bounded
    unrepaired = unrepaired * ~(has_steps[:, None] & has_steps)
    n_rows = rows.sample.n_rows // (4 if rows.n_copies else 1)  # near-copies add to chance
    return measure_misfit(counts, tested.tests, unrepaired, n_rows)


def weigh_failed_tests(rows: Rows, tested: TestedOrder) -> FailedTests:
    """Give each pair that fails the test the probability that a hidden cause or loop ties it."""
    suspects, retester = find_suspects(tested), Retester(rows, tested)
    power = power_of(retester.negentropy, rows.sample.n_rows)
    unrepaired, by_scale = (
        tested.shapes.beyond_scale * tested.is_pair,
        _left_by_shared_scale(tested),
    )
    probability = np.zeros(unrepaired.shape)
    if not suspects.tied.any():
        misfit = _misfit_beside(rows, tested, probability, unrepaired - by_scale)
        no_pairs = np.empty((0, 2), int)
        return FailedTests(
            suspects, no_pairs, {}, probability, unrepaired - by_scale, misfit, power
        )

    pairs = _strongest(suspects.tied, tested)
    (a, b), retests = pairs.T, retester.retest(pairs, tested.shapes.shared_scale)
    terms = _terms(rows, tested, suspects, pairs, retests, retester.negentropy)
    log_odds = log_odds_of(terms, FAILED_TEST)
    exceeds_scale = 1 - np.tanh(by_scale[b, a] / unrepaired[b, a]) ** 3
    unrepaired[b, a] = np.minimum.reduce([unrepaired[b, a], retests.repaired, retests.rotated])
    unrepaired -= by_scale
    probability[a, b] = probability[b, a] = expit(log_odds) * exceeds_scale
    misfit = _misfit_beside(rows, tested, probability, unrepaired)

    # A low alpha may keep a tie from standing, but makes it neither misfit nor out of the question.
    at_alpha = expit(log_odds + math.log(tested.alpha / _FITTED_ALPHA)) * exceeds_scale
    at_alpha = np.maximum(at_alpha, np.minimum(probability[b, a], LIKELY))
    probability[a, b] = probability[b, a] = at_alpha
    return FailedTests(suspects, pairs, terms, probability, unrepaired, misfit, power)
