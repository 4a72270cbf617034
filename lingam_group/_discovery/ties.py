"""One probability of a tie for each pair of variables, from all three kinds of evidence.

Two variables are *tied* if a hidden cause or feedback joins them. Tied variables share a *block*,
inside which there is no causal order. The evidence is:

- a failed independence test, which `tie_tests` scores;
- *likeness*: the two columns have the same distribution and the same correlations with the rest,
  as two measures of one thing would;
- a *factor* that both columns load on, which `factors` finds.

The last two are the *cues*, and need no failed test. Each is a logistic regression with fitted
weights, whose terms are computed here and in `likeness`, and listed in ``docs/scores.md``. With f
the unexplained *misfit*, which runs from 0 to 1 as the linear model fails in ways that no repair
explains::

    P_cues = max(f P_likeness + (1 - f) P_factor, P_factor)
    P = 1 - (1 - P_test) (1 - P_cues)

Throughout, n is the number of rows, p the number of columns, and r the correlation of a pair.
Matrices have shape (p, p). They are symmetric, except for edges and arcs, which are [to, from].
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from scipy.special import expit

from .._data.prior import MIN_ITEMS
from .._numeric.factor_analysis import fit_one_factor_to_columns
from .._numeric.graphs import same_block, submatrix
from .._numeric.sample import Sample
from .._numeric.small_arrays import median
from .._numeric.weights import FACTOR, LIKENESS
from .factors import Factors, fit_factors
from .greedy import joint_entropies
from .likeness import (
    background_similarity,
    correlation_similarity,
    quantile_similarity,
    screening_off,
    similarity,
)
from .search_rows import SearchRows
from .tested_order import TestedOrder
from .tie_tests import (
    LIKELY_TIE,
    FailedTests,
    Terms,
    detection_power,
    score_log_odds,
    weigh_failed_tests,
)

_MISFIT_MARGIN = 0.3  # how far the worst misfit raises the threshold for a tie to become arcs
_HIGH_POWER = 0.8  # the detection power from which the test would have seen a factor
_CERTAIN_Z = 5.0  # standard errors that chance gives no correlation, even among thousands
_NEGLIGIBLE_CORRELATION = 0.06  # at which two columns count as half related

# Constants inside the terms. The weights were fitted with these values.
_SUBSAMPLE_ROWS = 4000  # about as many rows as the terms are computed on
_MAX_COUNTED_VARIABLES = 24  # beyond this p, a factor becomes no likelier
_NON_ORDINAL_N_UNIQUE = 15  # the values that a column counts as having, unless it is ordinal
_MAX_UNIQUENESS = 0.3  # a member with none may be the cause itself; more than this says no more


class Cues(NamedTuple):
    """The evidence of likeness and of factors. The last three fields are None where not used."""

    probability: np.ndarray  # P_cues
    factor_probability: (
        np.ndarray
    )  # P_factor, the probability that two variables measure one factor
    likeness_terms: Terms | None = None
    factor_terms: Terms | None = None
    factors: Factors | None = None

    @property
    def item_probability(self) -> np.ndarray:
        """The probability that each variable measures a factor, of shape (p,)."""
        return self.factor_probability.max(axis=1)


class Ties(NamedTuple):
    """All the evidence on every pair, along one order."""

    failed: FailedTests
    cues: Cues
    # The edges, and both directions of each tie that the test is sure of. The cycles of this graph
    # are blocks, so such a tie takes in whatever lies on a path between its ends.
    arcs: np.ndarray
    verdict: str  # on how well the linear model fits, as `Misfit.verdict` words it

    @property
    def probability(self) -> np.ndarray:
        """P, the probability of a tie, for which either the test or the cues are enough."""
        return 1 - (1 - self.failed.probability) * (1 - self.cues.probability)

    @property
    def fits(self) -> bool:
        """Whether the model passed a test with power, and left no hint of misfit."""
        return self.verdict == "well" and not self.failed.misfit.severity


def tie_probabilities(
    rows: SearchRows, tested: TestedOrder, failed: FailedTests | None = None
) -> Ties:
    """Score the failed tests, unless ``failed`` has them already, and add the cues."""
    if failed is None:
        failed = weigh_failed_tests(rows, tested)
    cues = _weigh_cues(rows, tested, failed)

    # The worse the model fits, the more doubtful is the order, and so the surer a tie must be
    # before it takes in the variables between its ends.
    threshold = LIKELY_TIE + _MISFIT_MARGIN * failed.misfit.severity
    is_sure = failed.probability > threshold
    # An item measures its factor with noise, so it fails the test with other factors' items too.
    is_sure &= np.outer(cues.item_probability, cues.item_probability) <= LIKELY_TIE
    return Ties(failed, cues, tested.edges | is_sure, _verdict(rows, tested, failed))


def join_by_average_linkage(blocks: list[list[int]], probability: np.ndarray) -> list[list[int]]:
    """Join blocks by average linkage, while the mean ``probability`` between two is over a half.

    Averaging keeps a chain of single ties from joining columns that have nothing in common. A
    joined block takes the place of the earlier of the two, and ``blocks`` is not changed.
    """
    in_same_block = same_block(blocks)
    if len(blocks) == 1 or probability[~in_same_block].max() <= LIKELY_TIE:
        return blocks
    # Members of one block are nearer than any other pair can be, so they are joined first.
    distances = np.where(in_same_block, 0, 2 - probability)
    tree = linkage(squareform(distances, checks=False), "average")
    clusters = fcluster(tree, np.nextafter(2 - LIKELY_TIE, 0), "distance")
    joined: dict[int, list[int]] = {}
    for block in blocks:
        joined.setdefault(clusters[block[0]], []).extend(block)
    return list(joined.values())


def _verdict(rows: SearchRows, tested: TestedOrder, failed: FailedTests) -> str:
    """Say how well the model fits, given the misfit and the test's mean power on the edges."""
    # An ordinal column is not Gaussian, but its steps are no shape that the test could use.
    power = failed.power * ~rows.discreteness.is_ordinal
    edge_power = _pairwise_max(power)[tested.edges]
    mean_power = edge_power.sum() / max(len(edge_power), 1)
    effective_n_rows = rows.sample.n_rows * rows.row_correlation.effective_share
    return failed.misfit.verdict(effective_n_rows, mean_power)


def _weigh_cues(rows: SearchRows, tested: TestedOrder, failed: FailedTests) -> Cues:
    """Compute P_cues and P_factor. Both are 0 where the model passes a test that has power."""
    n_variables = len(tested.order)
    probability = np.zeros((n_variables, n_variables))
    factor_probability = np.zeros((n_variables, n_variables))
    sample = rows.shrunk.sample
    if not (failed.misfit.is_clear or _could_hide_a_factor(sample, tested, failed)):
        return Cues(probability, factor_probability)

    plausibility = _shared_cause_plausibility(sample, tested, failed.power)
    unexplained = failed.misfit.unexplained_misfit

    # Likeness is a regularity of real tables, which a graph that fits need not have.
    likeness_terms = None
    if unexplained:
        likeness_terms = _likeness_terms(rows, tested)
        likeness_probability = expit(score_log_odds(likeness_terms, LIKENESS)) * plausibility
        probability = unexplained * likeness_probability

    factors = fit_factors(sample, tested.order)
    if factors is None:
        return Cues(probability, factor_probability, likeness_terms)
    factor_terms = _factor_terms(rows, tested, factors)
    factor_log_odds = score_log_odds(factor_terms, FACTOR)
    factor_probability = expit(factor_log_odds) * factors.same_factor * plausibility
    # The two rest on the same correlations, so their probabilities are mixed and not multiplied.
    mixture = probability + (1 - unexplained) * factor_probability
    probability = np.maximum(mixture, factor_probability)
    return Cues(probability, factor_probability, likeness_terms, factor_terms, factors)


def _could_hide_a_factor(sample: Sample, tested: TestedOrder, failed: FailedTests) -> bool:
    """Look for the traces of a factor among the variables at which the test would not see it.

    A factor with few members leaves triangles of edges, which the test sees through if it has the
    power. One with many spreads each regression so thinly that few coefficients are clear, so that
    its members are clearly correlated, and yet have no edge to test. Where rows are so few that
    parents are chosen stepwise, it may leave neither trace.
    """
    if sample.is_wide and failed.power.mean() < _HIGH_POWER:
        return True
    adjacency = _adjacency(tested)
    is_weak = failed.power < _HIGH_POWER
    weak_edges = submatrix(adjacency, np.flatnonzero(is_weak)).astype(np.float32)
    # For each variable with a trace, how likely the test was to miss the factor.
    blindness = np.zeros(len(adjacency))
    in_a_triangle = (weak_edges @ weak_edges * weak_edges).any(axis=1)
    blindness[is_weak] = in_a_triangle * (1 - failed.power[is_weak])

    without_edge = np.flatnonzero(~adjacency.any(axis=1))
    z_scores = np.abs(sample.correlation[without_edge]) * math.sqrt(sample.n_rows)
    blindness[without_edge] = (z_scores > _CERTAIN_Z).sum(axis=1) > MIN_ITEMS

    is_untied = failed.probability.max(axis=1) < LIKELY_TIE
    return blindness[is_untied].sum() > MIN_ITEMS / 2


def _shared_cause_plausibility(
    sample: Sample, tested: TestedOrder, power: np.ndarray
) -> np.ndarray:
    """Return the number from 0 to 1 by which both cues' probabilities are multiplied.

    A shared cause makes two columns correlate, and fail a test that has power. So this is
    ``r² / (r² + 0.06² + 1 / n)``, and on an edge also ``1 - passes²``. Here ``passes`` is the
    fourth root of the pair's p-value, times the larger ``power``, of shape (p,), of its two ends.
    """
    neg_log_p = tested.tests.neg_log_p  # zero in one of a pair's two entries
    passes = _pairwise_max(power) * np.exp(-(neg_log_p + neg_log_p.T) / 4)
    not_refuted = 1 - passes**2 * _adjacency(tested)
    r_squared = np.square(sample.correlation - np.eye(sample.n_variables))
    relatedness = r_squared / (r_squared + _NEGLIGIBLE_CORRELATION**2 + 1 / sample.n_rows)
    return not_refuted * relatedness


def _likeness_terms(rows: SearchRows, tested: TestedOrder) -> Terms:
    """Compute the terms of the score ``LIKENESS``, each of shape (p, p)."""
    sample = rows.shrunk.sample.subsample(_SUBSAMPLE_ROWS)
    shapes = quantile_similarity(sample)
    return {
        "quantile_similarity": shapes,
        "background_similarity": background_similarity(shapes, sample.correlation),
        "correlation_similarity": correlation_similarity(sample),
        "screening_off": screening_off(sample.correlation),
        "has_edge": 1.0 * _adjacency(tested),
        "abs_correlation": np.log(_abs_correlation(sample) + 0.1),
    }


def _factor_terms(rows: SearchRows, tested: TestedOrder, factors: Factors) -> Terms:
    """Compute the terms of the score ``FACTOR``, each of shape (p, p).

    Only the entries for two members of one factor have a meaning.
    """
    sample = rows.shrunk.sample.subsample(_SUBSAMPLE_ROWS)
    n_variables = sample.n_variables
    shape = (n_variables, n_variables)
    n_factors = len(factors.scales)
    # The nats by which the graph with factors loses to the graph without them, if it does.
    loss_per_factor = max(-factors.gain, 0) / n_factors
    mean_squared_residual, min_uniqueness = _one_factor_fits(sample, factors)

    def for_table(value: float) -> np.ndarray:
        return np.full(shape, value, float)

    def for_factor(member_values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(member_values, shape)

    return {
        "likelihood_loss": for_table(math.log1p(loss_per_factor / 3)),
        "n_variables": for_table(math.log(min(n_variables, _MAX_COUNTED_VARIABLES) / 5)),
        "several_factors": for_table(n_factors > 1),
        "one_factor_fit": for_factor(similarity(mean_squared_residual)),
        "min_uniqueness": for_factor(np.minimum(min_uniqueness, _MAX_UNIQUENESS)),
        "correlation_similarity": correlation_similarity(sample),
        "n_unique_mismatch": _n_unique_mismatch(rows),
        "relative_correlation": _relative_correlation(sample),
        "first_member_is_cause": _pairwise_max(
            _first_member_is_cause(sample, factors, tested.order)
        ),
    }


def _one_factor_fits(sample: Sample, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
    """Fit a single factor to each factor's members, and give every member the two results.

    Returns
    -------
    mean_squared_residual : ndarray of shape (p,)
        Of the correlations among the members or of those with the other columns, whichever is
        larger, less the 1 / n that chance gives.
    min_uniqueness : ndarray of shape (p,)
        1 less the square of the factor's largest loading.

    Both are 1 for a column that is no member.
    """
    mean_squared_residual = np.ones(sample.n_variables)
    min_uniqueness = np.ones(sample.n_variables)
    for members in factors.scales:
        fitted = fit_one_factor_to_columns(sample.correlation, members)
        larger_residual = max(fitted.mean_square_among, fitted.mean_square_across)
        mean_squared_residual[members] = larger_residual - 1 / sample.n_rows
        min_uniqueness[members] = 1 - np.square(fitted.loadings).max()
    return mean_squared_residual, min_uniqueness


def _n_unique_mismatch(rows: SearchRows) -> np.ndarray:
    """Return ``tanh |log(v_a / v_b)|``, where v is the number of a column's distinct values.

    The items of one questionnaire tend to have the same choice of answers.
    """
    discreteness = rows.discreteness
    n_unique = np.where(discreteness.is_ordinal, discreteness.n_unique, _NON_ORDINAL_N_UNIQUE)
    log_n_unique = np.log(n_unique)
    return np.tanh(np.abs(log_n_unique[:, None] - log_n_unique))


def _relative_correlation(sample: Sample) -> np.ndarray:
    """Return ``|r|`` over the largest absolute correlation that either column has."""
    abs_correlation = _abs_correlation(sample)
    largest = abs_correlation.max(axis=1) + 1e-9
    return abs_correlation / _pairwise_max(largest)


def _first_member_is_cause(sample: Sample, factors: Factors, order: list[int]) -> np.ndarray:
    """Rate from 0 to 1 whether each factor's first member in ``order`` is really the others' cause.

    Its *lead* is its `_entropy_saved_as_cause` less the median member's, and the rating is
    ``detection_power(max(lead, 0) / 4)``. The result has shape (p,), with 0 for all other columns.
    """
    lead = np.zeros(sample.n_variables)
    for loadings in factors.loadings.T:
        members = [variable for variable in order if loadings[variable]]
        if members:
            saved = _entropy_saved_as_cause(sample, loadings, members)
            lead[members[0]] = saved[0] - median(saved)
    return detection_power(np.maximum(lead, 0) / 4, sample.n_rows)


def _entropy_saved_as_cause(sample: Sample, loadings: np.ndarray, members: list[int]) -> np.ndarray:
    """Compare both causal directions between each member x and the rest of its factor.

    The rest, s, is the sum of the other members, each times its loading. With both standardised,
    the saving is ``H(s) + H(residual of x on s) - H(x) - H(residual of s on x)``.

    ``loadings`` has shape (p,), and the result (n_members,).
    """
    n_members = len(members)
    member_coef = np.eye(len(loadings))[members]
    rest_coef = loadings * (1 - member_coef)
    coef = np.concatenate([member_coef, rest_coef])  # (2 n_members, p)
    covariance = coef @ sample.correlation @ coef.T
    std = np.sqrt(covariance.diagonal())
    values = sample.combine(coef / std[:, None])
    correlation = covariance / std / std[:, None]

    rest_as_cause = np.eye(2 * n_members, k=n_members, dtype=bool)  # [effect, cause]
    entropies = joint_entropies(values, correlation, rest_as_cause | rest_as_cause.T)
    return (entropies - entropies.T)[rest_as_cause]


def _adjacency(tested: TestedOrder) -> np.ndarray:
    """Return whether an edge joins each pair, in either direction."""
    return tested.edges | tested.edges.T


def _abs_correlation(sample: Sample) -> np.ndarray:
    """Return ``|r|``, with the 1 taken off the diagonal."""
    return np.abs(sample.correlation) - np.eye(sample.n_variables)


def _pairwise_max(values: np.ndarray) -> np.ndarray:
    """Return the larger of each pair's two ``values``, from shape (p,) to (p, p)."""
    return np.maximum.outer(values, values)
