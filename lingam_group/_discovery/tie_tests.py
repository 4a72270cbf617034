"""Weighs each tie: whether a hidden cause or feedback is behind it, or only misfit.

The default's test for ties, which looks hardest where a hidden cause or a loop would show.

Both join a variable to another's innovation, and not just to its value. The regressions then give
it the other's parents too, which a plain edge seldom does. Correlations are all that this reads,
so spending the level by it keeps the level. Matrices are [to, from].

The pair test again, on each tie as a duller or a rival explanation would leave it.

A variable's fitted value is the standardised linear fit of its parents. Misfit acts through that
or through parents together, and a hidden cause through the earlier innovation.

The probability that a pair which fails the test is tied. ``docs/scores.md`` has each term.

Matrices are [to, from], and a listed pair is (earlier, later).
"""

import math
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from .._numeric.entropy import entropy, gaussian_entropy, smoothing_taps, unmixed_pair
from .._numeric.graphs import component_labels, positions_in, reachability
from .._numeric.nonlinear import basis_of, orthonormalise, share_explained
from .._numeric.sample import standardise
from .._numeric.weights import FAILED_TEST
from .features import STRETCH, features_of, score_listed, serial_spread
from .innovations import Regressions, allow_for_steps
from .pair_test import Misfit, judge_scores, measure_misfit, scale_taken_out
from .search_rows import SearchRows
from .sparse_likelihood import repair
from .tested_order import TestedOrder, share_of_clean_cuts, significant_pairs

LIKELY = 0.5  # the probability from which a tie stands
COULD_BE_REAL = 0.1  # the probability of a tie that was set aside

Terms = dict[str, np.ndarray]  # of a fitted score, by name


def log_odds_of(terms: Terms, weights: dict[str, float]) -> np.ndarray:
    """Return the log odds that a logistic regression gives."""
    return weights["constant"] + np.sum([weights[name] * term for name, term in terms.items()], 0)


_SEEN_Z = 2.0  # a slope this clear counts as there, though it may fall short of an edge
# Suspicion of a plain edge, and of one from a root, which has no parents to pass on.
_PLAIN, _FROM_ROOT = 0.04, 0.25
# Nats that each test pays for a chance with the other. The aimed one is the better for hidden
# causes, and the omnibus one for loops.
_AIMED_COST, _OMNIBUS_COST = 0.5, 1.0
# What a table's ties may be like: their share of the prime suspects, and their mean -log p.
_SHARES, _MEANS = np.linspace(0.1, 0.9, 5)[:, None, None], np.geomspace(4, 256, 4)[:, None]


class Suspects(NamedTuple):
    """What this test finds of each pair."""

    tied: np.ndarray
    neg_log_p: np.ndarray
    suspicion: np.ndarray  # from 0 for no edge, to 1


def _suspicion(regressions: Regressions) -> np.ndarray:
    edges = regressions.edges
    n_parents = edges.sum(axis=1)  # of the earlier variable, as it lies along a row
    n_passed_on = (regressions.t_squared > _SEEN_Z**2).astype(np.float32) @ edges.T
    # Chance passes on one parent more easily than several.
    weights = np.where(n_passed_on == n_parents, np.minimum(n_parents / 2, 1), _PLAIN)
    return edges * np.where(n_parents == 0, _FROM_ROOT, weights)


def _pairs_taken_in(edges: np.ndarray, tied: np.ndarray) -> np.ndarray:
    """Return how many more pairs would share a block, for each further pair that is tied."""
    reaches = reachability(edges | tied | tied.T | np.eye(len(edges), dtype=bool))
    # A tie takes in all that lies between its ends, which products count for every pair at once.
    paths, sizes = reaches.astype(np.float32), (reaches & reaches.T).sum(axis=1, dtype=np.float32)
    return ((paths @ paths) ** 2 - (paths * sizes) @ paths) / 2


def chances_of_ties(neg_log_p: np.ndarray, suspicion: np.ndarray) -> np.ndarray:
    """Return the probability that each edge is tied, by empirical Bayes.

    A share of the edges, times their suspicion, is tied. -log p is exponential, with mean 1 on a
    plain edge and a larger mean on a tied one. The share and that mean are averaged over a grid.
    """
    prior = _SHARES * suspicion
    as_tied = prior / _MEANS * np.exp(neg_log_p.clip(0, _MEANS.max()) * (1 - 1 / _MEANS))
    as_either = as_tied + (1 - prior)
    weights = softmax(np.log(as_either).sum(axis=2).ravel())
    return weights @ (as_tied / as_either).reshape(len(weights), -1)


def _with_near_misses(
    edges: np.ndarray, tied: np.ndarray, neg_log_p: np.ndarray, suspicion: np.ndarray
) -> np.ndarray:
    """Add the edges whose odds of a tie exceed the number of pairs that it would take in.

    Where rows are few for the hidden causes, most of them fall just short of the bar. A table
    with no tie gets none here, so the level holds.
    """
    if not tied.any():
        return tied
    chance = np.zeros(edges.shape)
    chance[edges] = chances_of_ties(neg_log_p[edges], suspicion[edges])
    if not (chance[~tied] > 0.5).any():
        return tied
    n_more = _pairs_taken_in(edges, tied)
    return tied | ((n_more > 0) & (chance > (1 - chance) * n_more))


def find_suspects(tested: TestedOrder) -> Suspects:
    """Judge each pair by the better of two tests, with alpha shared out by suspicion."""
    suspicion = _suspicion(tested.regressions)
    neg_log_p = np.maximum(
        tested.shapes.aimed - _AIMED_COST, tested.tests.neg_log_p - _OMNIBUS_COST
    )
    clear = significant_pairs(neg_log_p, suspicion, tested.is_pair, tested.alpha)
    return Suspects(
        _with_near_misses(tested.edges, clear, neg_log_p, suspicion), neg_log_p, suspicion
    )


_BATCH_CELLS = 200_000  # pairs times rows
_MAIN_PARENTS = 3  # whose products may act too


class Retests(NamedTuple):
    """For each pair; dependence is in nats."""

    repaired: np.ndarray  # dependence once a bend and a funnel are taken out of both
    rotated: np.ndarray  # dependence once the two are turned to their least entropy
    curve: np.ndarray  # the later innovation's R² on its parents, beyond that on the earlier one


class Retester:
    """The innovations of a tested order, on some of the rows."""

    def __init__(self, rows: SearchRows, tested: TestedOrder) -> None:
        sample, regressions = rows.subsample, tested.regressions
        if sample is not rows.sample:
            weights = sample.whitening(tested.order)[positions_in(tested.order)]
            regressions = regressions._replace(whitening=weights)
        self._sample, self._row_correlation = sample, rows.row_correlation
        self._edges, self._taps = tested.edges, smoothing_taps(sample.n_rows)
        self._innovations, self._is_logistic = allow_for_steps(
            sample, regressions, rows.discreteness
        )

    @cached_property
    def negentropy(self) -> np.ndarray:
        """The nats by which each innovation's entropy falls short of a Gaussian's."""
        entropies = np.array([entropy(row, self._taps) for row in self._innovations])
        return np.maximum(gaussian_entropy(self._sample.n_rows) - entropies, 0)

    def retest(self, pairs: np.ndarray, shared_scale: float) -> Retests:
        """Test (earlier, later) variables, less a scale of that size which all rows share."""
        step = _BATCH_CELLS // self._sample.n_rows + 1
        batches = [
            self._batch(pairs[i : i + step], shared_scale) for i in range(0, len(pairs), step)
        ]
        return Retests(*np.concatenate(batches, axis=1))

    def _basis_of_parents(self, variable: int) -> np.ndarray:
        """Return the curves of a variable's fitted value, and then its main parents' products."""
        sample, parents = self._sample, self._edges[variable].nonzero()[0]
        (weights,) = sample.coefficients([variable], parents.tolist())
        spread = max(weights @ sample.correlation[variable, parents], 1e-12) ** 0.5
        fitted = (weights / spread).astype(np.float32) @ sample.float32[parents]
        main = sample.float32[parents[np.argsort(-np.abs(weights))[:_MAIN_PARENTS]]]
        basis = np.array([*basis_of(fitted), *(a * b for a, b in combinations(main, 2))])
        orthonormalise(basis)
        return basis

    def _dependence(
        self, series: np.ndarray, listed: np.ndarray, pairs: np.ndarray, scale: float
    ) -> np.ndarray:
        """Test the ``listed`` series: each of the ``pairs`` repaired, and then each rotated."""
        features = features_of(series, np.full(len(series), len(self._innovations) // 2))
        scores, stretch = score_listed(features, listed), features.moves[listed, STRETCH]
        along = stretch[:, 0, :, None] * stretch[:, 1, None]
        overlaps, norms = (scores * along).sum(axis=(1, 2)), (along * along).sum(axis=(1, 2))
        # A repair may have taken the scale out already.
        taken = scale_taken_out(overlaps, norms + 1e-9, scale * series.shape[1] ** 0.5)
        scores -= taken[:, None, None] * along
        by_view = scores.reshape(2, len(pairs), 5, 5)
        by_view[:, self._is_logistic[pairs[:, 1]], :, 1:] = 0
        if self._row_correlation.is_present:
            repaired = listed[: len(pairs)]
            memory = features.memory(self._row_correlation, repaired.max() + 1)
            by_view /= serial_spread(memory, repaired)
        return judge_scores(features, listed, scores)[1].reshape(2, -1)

    def _batch(self, pairs: np.ndarray, shared_scale: float) -> np.ndarray:
        used = np.unique(pairs)
        places, innovations = used.searchsorted(pairs), self._innovations[used]
        repaired, by_parents = innovations.copy(), np.zeros(len(used))
        for place, variable in enumerate(used.tolist()):
            if self._edges[variable].any():
                basis = self._basis_of_parents(variable)
                by_parents[place] = share_explained(innovations[place], basis)
                repair(repaired[place], basis[:4], rescale=not self._is_logistic[variable])

        bases = {a: basis_of(innovations[a]) for a in set(places[:, 0].tolist())}
        by_earlier = [share_explained(innovations[b], bases[a]) for a, b in places.tolist()]
        rotated = [unmixed_pair(innovations[pair], self._taps) for pair in places]
        series = np.concatenate([standardise(repaired)[0], *rotated], dtype=np.float32)
        listed = np.concatenate([places, np.arange(len(used), len(series)).reshape(-1, 2)])
        dependence = self._dependence(series, listed, pairs, shared_scale)
        return np.vstack([dependence, np.maximum(by_parents[places[:, 1]] - by_earlier, 0)])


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
    rows: SearchRows,
    tested: TestedOrder,
    suspects: Suspects,
    pairs: np.ndarray,
    retests: Retests,
    negentropy: np.ndarray,
) -> Terms:
    (a, b), edges, n_rows = pairs.T, tested.edges, rows.subsample.n_rows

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
    shape, is_discrete = np.log(negentropy[a] + _NEARLY_GAUSSIAN), rows.discreteness.is_discrete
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
    rows: SearchRows, tested: TestedOrder, probability: np.ndarray, unrepaired: np.ndarray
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
    has_steps = rows.discreteness.is_discrete | rows.was_bounded
    unrepaired = unrepaired * ~(has_steps[:, None] & has_steps)
    n_rows = rows.sample.n_rows // (4 if rows.n_copies else 1)  # near-copies add to chance
    return measure_misfit(counts, tested.tests, unrepaired, n_rows)


def weigh_failed_tests(rows: SearchRows, tested: TestedOrder) -> FailedTests:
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
