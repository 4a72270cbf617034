"""The probability that a pair which fails the independence test is really tied.

Two variables are *tied* if a hidden cause or feedback joins them. Their *innovations*, the
standardised residuals on all earlier variables, are then dependent. But real tables are never
exactly linear, so pairs also fail the test through *misfit*: curves, uneven noise, steps, or a
random scale that all columns share.

`suspects` picks the pairs that fail (its ``tied`` means only that), and `retests` tests them again
under other explanations. Here a logistic regression with fitted weights turns the results into a
probability for each pair. What no likely tie accounts for is then summed up as the table's misfit.
``docs/scores.md`` lists the terms and their weights.

An *edge* is a significant coefficient of a variable on an earlier one. A *block* is a strongly
connected component of the graph in which edges run one way and ties both ways.

Notation
--------
a, b
    The earlier and the later variable of a pair. A listed pair is (a, b). Matrices have shape
    (n_variables, n_variables) and are indexed [b, a], like [to, from].
D, d
    The dependence of the two innovations (roughly their mutual information, in nats), and what is
    left of it without the shared scale.
d_repaired, d_rotated
    The dependence after a *repair*, which takes a curve and a trend in the variance out of each
    innovation, and after rotating the two to their least entropy, which undoes a loop.
J
    An innovation's negentropy: how far its entropy falls short of a Gaussian's, in nats.
n
    The number of rows. In the terms of the score, it is that of ``rows.subsample``.
L(x)
    ``log(x + 6 / n)``.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._numeric.graphs import component_labels, reachability
from .._numeric.small_arrays import median, quantile
from .._numeric.weights import FAILED_TEST
from .pair_test import Misfit, measure_misfit
from .retests import Retester, Retests
from .search_rows import SearchRows
from .suspects import Suspects, find_suspects
from .tested_order import TestedOrder, share_of_edges_between_blocks

# Thresholds on the probability of a tie.
POSSIBLE_TIE = 0.1  # above this, a tie that was set aside is still worth a warning
LIKELY_TIE = 0.5  # above this, a tie stands; under misfit, `ties` asks for more
_SURE_TIE = 0.75  # where s of `_misfit_weights` reaches 1
_CERTAIN_TIE = 0.95  # above the 0.9 that a flawed column can reach if the order puts it too early

_FITTED_ALPHA = 0.01  # the alpha at which the weights were fitted
_MAX_NON_EDGES = 300  # failed pairs without an edge that are scored; misfit can fail every pair
_HALF_POWER = 15.0  # the n J at which the test counts as half able to see a tie

# Constants inside the terms. The weights were fitted with these values.
_NULL_DEPENDENCE = 6.0  # over n: the dependence that chance leaves, below which ratios are noise
_DEPENDENCE_UNIT = 0.012  # nats; a sizeable dependence
_R2_UNIT = 0.02  # a noticeable share of a variance
_POWER_UNIT = 10.0  # the n J from which passing the test says something
_NON_EDGE_SUSPICION = 0.02  # is left for a pair without an edge, as where coefficients cancel
_NEGENTROPY_NOISE = 0.02  # nats; the entropy's estimate cannot tell less from none

_MIN_NON_EDGES = 3  # pairs without an edge that are needed to judge what a shared scale leaves
_MEDIAN_MULTIPLE = 3.0  # a shared scale leaves this much more on some pairs than on the median one
_COPY_DESIGN_EFFECT = 4  # if some rows were found to be repeats, this many rows count as one

Terms = dict[str, np.ndarray]  # the predictors of a fitted score, by their names in `weights`


class FailedTests(NamedTuple):
    """The pairs that fail the test, the probability that each is tied, and the misfit left over."""

    suspects: Suspects
    pairs: np.ndarray  # (n_pairs, 2): the failed pairs that were scored
    terms: Terms  # each of shape (n_pairs,)
    probability: np.ndarray  # of a tie; a symmetric matrix, with 0 for the pairs not scored
    # [b, a]: min(d, d_repaired, d_rotated), or d for a pair not scored, less what a shared scale
    # may leave in it. So it can be negative.
    unrepaired: np.ndarray
    misfit: Misfit
    power: np.ndarray  # (n_variables,): the `detection_power` at each variable

    @property
    def is_flawed(self) -> np.ndarray:
        """Whether each variable's equation fits badly, of shape (n_variables,).

        It must fit badly on its own. Unless the whole table does too, the variable must also be
        the later one of a failed pair, and have no tie that is certain.
        """
        fails_a_test = self.suspects.tied.any(axis=1)
        has_no_certain_tie = self.probability.max(axis=1) < _CERTAIN_TIE
        return self.misfit.fails & (self.misfit.is_clear | (fails_a_test & has_no_certain_tie))

    @property
    def has_flaws(self) -> bool:
        """Whether any equation fits badly, or all of them together."""
        return self.misfit.is_clear or bool(self.is_flawed.any())


def weigh_failed_tests(rows: SearchRows, tested: TestedOrder) -> FailedTests:
    """Give each pair that fails the test the probability that a hidden cause or a loop ties it.

    With c the dependence that a shared scale may leave in d::

        probability = expit(log odds of the score + log(alpha / 0.01)) (1 - tanh³(c / d))

    The misfit is measured before alpha is allowed for. So a low alpha may keep a tie from standing,
    but does not turn it into misfit. Nor does the probability fall below the smaller of a half and
    its value at alpha = 0.01.
    """
    suspects = find_suspects(tested)
    retester = Retester(rows, tested)
    power = detection_power(retester.negentropy, rows.sample.n_rows)
    unrepaired = tested.shapes.beyond_scale * tested.is_pair
    scale_remainder = _shared_scale_remainder(tested)
    probability = np.zeros(unrepaired.shape)

    if not suspects.tied.any():
        unrepaired = unrepaired - scale_remainder
        misfit = _misfit_given_ties(rows, tested, probability, unrepaired)
        no_pairs = np.empty((0, 2), int)
        return FailedTests(suspects, no_pairs, {}, probability, unrepaired, misfit, power)

    pairs = _pairs_to_score(suspects.tied, tested)
    a, b = pairs.T
    retests = retester.retest(pairs, tested.shapes.shared_scale)
    terms = _failed_test_terms(rows, tested, suspects, pairs, retests, retester.negentropy)
    log_odds = score_log_odds(terms, FAILED_TEST)
    # Without this factor, a strong shared scale would tie every pair.
    exceeds_scale = 1 - np.tanh(scale_remainder[b, a] / unrepaired[b, a]) ** 3
    at_fitted_alpha = expit(log_odds) * exceeds_scale
    _set_symmetric(probability, pairs, at_fitted_alpha)

    unrepaired[b, a] = np.minimum.reduce([unrepaired[b, a], retests.repaired, retests.rotated])
    unrepaired -= scale_remainder
    misfit = _misfit_given_ties(rows, tested, probability, unrepaired)

    # A user who accepts more false blocks raises the odds of each tie by as much.
    at_alpha = expit(log_odds + math.log(tested.alpha / _FITTED_ALPHA)) * exceeds_scale
    floor = np.minimum(at_fitted_alpha, LIKELY_TIE)
    _set_symmetric(probability, pairs, np.maximum(at_alpha, floor))
    return FailedTests(suspects, pairs, terms, probability, unrepaired, misfit, power)


def score_log_odds(terms: Terms, weights: dict[str, float]) -> np.ndarray:
    """Return ``constant + Σ weight * term``, in the shape that the terms share."""
    log_odds = np.asarray(weights["constant"])
    for name, term in terms.items():
        log_odds = log_odds + weights[name] * term
    return log_odds


def detection_power(negentropy: np.ndarray, n_rows: int) -> np.ndarray:
    """Rate from 0 to 1 how well the test could see a tie at an innovation of each negentropy J.

    The rating is ``x² / (1 + x²)`` with ``x = n J / 15``. Gaussian noise, with J = 0, shows none.
    """
    return 1 - 1 / (1 + (n_rows * negentropy / _HALF_POWER) ** 2)


def _set_symmetric(matrix: np.ndarray, pairs: np.ndarray, values: np.ndarray) -> None:
    """Write ``values``, of shape (n_pairs,), to both entries of each listed pair."""
    a, b = pairs.T
    matrix[a, b] = values
    matrix[b, a] = values


def _pairs_to_score(tied: np.ndarray, tested: TestedOrder) -> np.ndarray:
    """List every failed edge, and then the most dependent other failed pairs, as (n_pairs, 2)."""
    failed_edges = np.argwhere((tied & tested.edges).T)
    non_edges = np.argwhere((tied & ~tested.edges).T)
    a, b = non_edges.T
    ranking = np.argsort(-tested.tests.dependence[b, a], kind="stable")
    return np.concatenate([failed_edges, non_edges[ranking[:_MAX_NON_EDGES]]])


def _failed_test_terms(
    rows: SearchRows,
    tested: TestedOrder,
    suspects: Suspects,
    pairs: np.ndarray,
    retests: Retests,
    negentropy: np.ndarray,
) -> Terms:
    """Compute the terms of the score ``FAILED_TEST``, in the notation of the module's docstring.

    Parameters
    ----------
    rows, tested, suspects
        The data, the order with its tests, and the pairs that fail.
    pairs : ndarray of shape (n_pairs, 2)
        The pairs to score.
    retests : Retests
        Of those pairs.
    negentropy : ndarray of shape (n_variables,)
        J of each innovation.

    Returns
    -------
    dict of ndarray of shape (n_pairs,)
        A term that describes the whole table is repeated for every pair.
    """
    a, b = pairs.T
    edges = tested.edges
    n_rows = rows.subsample.n_rows
    is_discrete = rows.discreteness.is_discrete
    total_dependence = tested.tests.dependence[b, a]  # D
    beyond_scale = tested.shapes.beyond_scale[b, a]  # d

    # log(1 + d / 0.012)
    dependence = np.log1p(beyond_scale / _DEPENDENCE_UNIT)
    # log(1 + H / 10): a failure says more where the other edges pass a test with power.
    passed_power = np.log1p(_power_of_passes(tested, suspects, negentropy, n_rows) / _POWER_UNIT)
    # L(d) - L(d_rotated): large where the pair is a linear mixture, as in a loop.
    rotation_gain = _log_ratio(beyond_scale, retests.rotated, n_rows)
    # The mean of L(D) - L(d_repaired): large where repairs explain the table's failures.
    repair_gain = _log_ratio(total_dependence, retests.repaired, n_rows).mean()
    # The share of D that lies in the mean of b's innovation, and not in its variance or shape.
    mean_shift_share = tested.shapes.mean_shift_share[b, a]
    # log(suspicion + 0.02), where suspicion is a prior weight for a tie, from the regressions.
    log_suspicion = np.log(suspects.suspicion[b, a] + _NON_EDGE_SUSPICION)
    # log(J_a + 0.02)
    log_negentropy = np.log(negentropy[a] + _NEGENTROPY_NOISE)

    def repeated(value: float) -> np.ndarray:
        return np.full(len(pairs), value, float)

    return {
        "dependence": dependence,
        "dependence_squared": dependence**2,
        "dependence_x_power": dependence * passed_power,
        "dependence_x_rotation_gain": dependence * rotation_gain,
        "excess_after_repair": _excess_after_repair(total_dependence, retests.repaired, n_rows),
        "parent_nonlinearity": np.log1p(retests.parent_r2_gain / _R2_UNIT),
        "mean_shift_share": mean_shift_share,
        "mean_shift_x_repair_gain": repair_gain * mean_shift_share / max(edges.sum(), 1),
        "suspicion_x_repair_gain": repair_gain * log_suspicion,
        "n_between": _log_n_between(edges, pairs),
        "cross_block_edge_share": repeated(share_of_edges_between_blocks(edges, suspects.tied)),
        "negentropy": log_negentropy,
        "mean_negentropy": repeated(log_negentropy.mean()),
        "either_discrete": 1.0 * (is_discrete[a] | is_discrete[b]),
        "all_discrete": repeated(float(is_discrete.all())),
        "serial_correlation": repeated(rows.row_correlation.is_present),
    }


def _log_ratio(dependence: np.ndarray, reference: np.ndarray | float, n_rows: int) -> np.ndarray:
    """Return ``L(dependence) - L(reference)``, which is near 0 if both are within chance."""
    offset = _NULL_DEPENDENCE / n_rows
    return np.log(dependence + offset) - np.log(reference + offset)


def _power_of_passes(
    tested: TestedOrder, suspects: Suspects, negentropy: np.ndarray, n_rows: int
) -> float:
    """Measure how hard a test the edges that do not fail have passed.

    ``H = Σ n min(J_a, J_b) √p / (n_edges + 1)`` over those edges, where p is an edge's p-value.
    """
    passes = tested.edges & ~suspects.tied
    power = n_rows * np.minimum.outer(negentropy, negentropy)[passes]
    root_p_values = np.exp(-tested.tests.neg_log_p[passes] / 2)
    return power @ root_p_values / (tested.edges.sum() + 1)


def _excess_after_repair(dependence: np.ndarray, repaired: np.ndarray, n_rows: int) -> np.ndarray:
    """Measure how far each pair stays dependent, in a table whose other pairs a repair mends.

    This is ``L(d_repaired) - L(its lower quartile)``, times ``n_mended / (n_pairs + 2)``. A pair is
    mended if ``d_repaired < D / 3``. All arrays have shape (n_pairs,).
    """
    n_mended = (repaired < dependence / 3).sum()
    mended_share = n_mended / (len(dependence) + 2)
    return mended_share * _log_ratio(repaired, quantile(repaired, 0.25), n_rows)


def _log_n_between(edges: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return ``log(1 + variables on paths from a to b) - log(1 + parents of b)`` for each pair.

    The block that a tie makes would take those variables in.
    """
    a, b = pairs.T
    reaches = reachability(edges)
    n_between = (reaches[b] & reaches.T[a]).sum(axis=1)
    n_parents = edges.sum(axis=1)[b]
    return np.log1p(n_between) - np.log1p(n_parents)


def _shared_scale_remainder(tested: TestedOrder) -> np.ndarray:
    """Estimate c, the dependence that a strong shared scale leaves in d, as a [b, a] matrix.

    The pairs without an edge show it. With D0 and d0 the medians of their D and d::

        c = 3 max((D - d) / D0, 1) d0 max(1 - 2 d0 / D0, 0)

    So c grows with the amount of the scale that was taken out of the pair, and is 0 unless the
    scale accounts for more than half of the median dependence.
    """
    is_non_edge = tested.is_pair & ~tested.edges
    dependence = tested.tests.dependence
    beyond_scale = tested.shapes.beyond_scale
    if is_non_edge.sum() < _MIN_NON_EDGES or not tested.shapes.shared_scale:
        return np.zeros(beyond_scale.shape)
    median_dependence = median(dependence[is_non_edge])
    median_beyond_scale = median(beyond_scale[is_non_edge])
    relative_removal = np.maximum((dependence - beyond_scale) / median_dependence, 1)
    scale_dominance = max(1 - 2 * median_beyond_scale / median_dependence, 0)
    return _MEDIAN_MULTIPLE * relative_removal * median_beyond_scale * scale_dominance


def _misfit_given_ties(
    rows: SearchRows, tested: TestedOrder, probability: np.ndarray, unrepaired: np.ndarray
) -> Misfit:
    """Sum up the misfit over the edges, leaving out what likely ties account for.

    ``probability`` and ``unrepaired`` are the matrices of `FailedTests`.
    """
    edge_weights = _misfit_weights(tested.edges, probability)
    # Between two counts, ratings or bounded columns, their steps explain whatever a repair leaves.
    has_steps = rows.discreteness.is_discrete | rows.was_bounded
    both_have_steps = has_steps[:, None] & has_steps
    n_rows = rows.sample.n_rows
    if rows.n_copies:
        n_rows //= _COPY_DESIGN_EFFECT
    return measure_misfit(edge_weights, tested.tests, unrepaired * ~both_have_steps, n_rows)


def _misfit_weights(edges: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return how much each [b, a] edge counts toward the misfit, from 0 to 1.

    An edge between blocks counts 1. One inside a block that likely ties make counts
    ``1 - (s P)⁴``. P is the largest probability in the table, and s rises from 0 to 1 as the
    largest probability at a member of that block goes from 0.5 to 0.75.
    """
    max_probability = probability.max()
    if max_probability > LIKELY_TIE:
        labels = component_labels(edges | (probability > LIKELY_TIE))
        variable_certainty = np.interp(probability.max(axis=1), [LIKELY_TIE, _SURE_TIE], [0, 1])
        block_certainty = np.zeros(len(labels))
        np.maximum.at(block_certainty, labels, variable_certainty)
        same_block = labels[:, None] == labels
        pair_certainty = same_block * block_certainty[labels]
        return edges * (1 - (pair_certainty * max_probability) ** 4)
    return edges
