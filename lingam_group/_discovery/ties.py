"""Signs of a hidden cause that need no failed test. ``docs/scores.md`` has each term.

Tables here are symmetric.

One probability for each tie, from the failed tests and the cues. Matrices are [to, from].
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._numeric.factor_analysis import one_factor_of
from .._numeric.graphs import block_labels
from .._numeric.sample import Sample
from .._numeric.weights import FACTOR, LIKENESS
from .factors import Factors, fit_factors
from .greedy import joint_entropies
from .search_rows import SearchRows
from .sparse_likelihood import MANY_VARIABLES
from .tested_order import TestedOrder
from .tie_tests import LIKELY, FailedTests, Terms, log_odds_of, power_of, weigh_failed_tests

_QUANTILES = (np.arange(40) + 0.5) / 40
_ENOUGH_ROWS, _ENOUGH_COLUMNS = 4000, 12
_ALIKE = 0.03  # quantiles or correlations that differ by less are as good as equal
_UNRELATED = 0.06  # a correlation
_USUAL_GAP = 0.2  # so that a term is near 0 for an ordinary pair
_AMPLE_POWER = 0.8
_BY_CHANCE = 0.1  # the share of a wide table's variables that lie in triangles without a factor
_MANY_VALUES = 15  # what a column counts as, unless it is a rating or a yes or no
_AMPLE_UNIQUENESS = 0.3  # a member with none may be the cause itself


class Cues(NamedTuple):
    """What likeness and factors say."""

    probability: np.ndarray  # of a tie
    by_factor: np.ndarray  # the probability that two variables measure one factor
    likeness: Terms | None = None  # the terms of the two scores, where they count
    of_a_factor: Terms | None = None
    factors: Factors | None = None

    @property
    def is_item(self) -> np.ndarray:
        """The probability that each variable measures a factor."""
        return self.by_factor.max(axis=1)


def _passes_with_power(tested: TestedOrder, power: np.ndarray) -> np.ndarray:
    """Return, from 0 to 1, how well each pair passes a test that could have failed it."""
    neg_log_p = tested.tests.neg_log_p
    return np.maximum.outer(power, power) * np.exp(-(neg_log_p + neg_log_p.T) / 4)


def _are_related(sample: Sample) -> np.ndarray:
    """Return, from 0 to 1, how far each pair correlates at all, as a shared cause would make it."""
    squares = np.square(sample.correlation - np.eye(sample.n_variables))
    return squares / (squares + _UNRELATED**2 + 1 / sample.n_rows)


def _closeness(mean_squares: np.ndarray) -> np.ndarray:
    return np.log(_USUAL_GAP / (np.sqrt(np.maximum(mean_squares, 0)) + _ALIKE))


def _same_shape(sample: Sample) -> np.ndarray:
    """Compare two columns' quantiles, as far as their correlation does not force them to agree."""
    quantiles = np.sort(sample.values)[:, (_QUANTILES * sample.n_rows).astype(int)].astype(float)
    r, lengths = sample.correlation, np.square(quantiles).sum(axis=1)
    shared = np.where(r < 0, -quantiles @ quantiles[:, ::-1].T, quantiles @ quantiles.T)
    return _closeness((lengths[:, None] + lengths - 2 * shared) / len(_QUANTILES)) * (1 - r * r)


def _same_relations(sample: Sample) -> np.ndarray:
    """Compare two columns' correlations with the others, which says more the more there are."""
    size = sample.n_variables
    r = sample.correlation - np.eye(size)
    lengths = np.square(r).sum(axis=1)
    squares = lengths[:, None] + lengths - 2 * r * r - 2 * np.sign(r) * (r @ r)
    return _closeness(squares / max(size - 2, 1)) * math.log(max(min(size, _ENOUGH_COLUMNS) - 1, 1))


def _leads(sample: Sample, factors: Factors, order: list[int]) -> np.ndarray:
    """Return how much more each factor's first member looks like its cause than the others do."""
    leads = np.zeros(sample.n_variables)
    for loadings in factors.loadings.T[factors.loadings.any(axis=0)]:
        members = [variable for variable in order if loadings[variable]]
        alone = np.eye(len(loadings))[members]
        weights = np.concatenate(
            [alone, loadings * (1 - alone)]
        )  # each member, then its mates' sum
        covariance = weights @ sample.correlation @ weights.T
        scales, pairs = (
            np.sqrt(covariance.diagonal()),
            np.eye(len(weights), k=len(alone), dtype=bool),
        )
        joint = joint_entropies(
            sample.combine(weights / scales[:, None]),
            covariance / scales / scales[:, None],
            pairs | pairs.T,
        )
        gains = (joint - joint.T)[pairs]
        leads[members[0]] = gains[0] - np.median(gains)
    return power_of(np.maximum(leads, 0) / 4, sample.n_rows)


def likeness_terms(rows: SearchRows, tested: TestedOrder) -> Terms:
    """Return the terms for two columns that look like measures of one thing."""
    sample = rows.shrunk.sample.thinned(_ENOUGH_ROWS)
    return {
        "same shape": _same_shape(sample),
        "same relations": _same_relations(sample),
        "edge": 1.0 * (tested.edges | tested.edges.T),
        "correlation": np.log(np.abs(sample.correlation) - np.eye(sample.n_variables) + 0.1),
    }


def factor_terms(rows: SearchRows, tested: TestedOrder, factors: Factors) -> Terms:
    """Return the terms for two members of one factor."""
    sample = rows.shrunk.sample.thinned(_ENOUGH_ROWS)
    size, scales = sample.n_variables, factors.scales
    r = np.abs(sample.correlation) - np.eye(size)
    closest, leads = r.max(axis=1) + 1e-9, _leads(sample, factors, tested.order)
    left, uniqueness = np.ones((2, size))
    for members in scales:
        fitted = one_factor_of(sample.correlation, members)
        left[members] = max(fitted.left_among, fitted.left_across) - 1 / sample.n_rows
        uniqueness[members] = 1 - np.square(fitted.loadings).max()
    n_values = np.log(
        np.where(rows.discreteness.is_ordinal, rows.discreteness.n_unique, _MANY_VALUES)
    )

    def of_all(value: float) -> np.ndarray:
        return np.full(r.shape, value, float)

    def of_the_factor(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, r.shape)

    return {
        "loss": of_all(math.log1p(max(-factors.gain, 0) / len(scales) / 3)),
        "columns": of_all(math.log(min(size, 2 * _ENOUGH_COLUMNS) / 5)),
        "several factors": of_all(len(scales) > 1),
        "one factor fits": of_the_factor(_closeness(left)),
        "least uniqueness": of_the_factor(np.minimum(uniqueness, _AMPLE_UNIQUENESS)),
        "same relations": _same_relations(sample),
        "other steps": np.tanh(np.abs(n_values[:, None] - n_values)),
        "closest partners": r / np.maximum.outer(closest, closest),
        "one leads": np.maximum.outer(leads, leads),
    }


def _could_hide_a_factor(tested: TestedOrder, failed: FailedTests) -> bool:
    """Look for the triangles of edges that a factor leaves, where the test lacks power."""
    power = failed.power
    if power.mean() >= _AMPLE_POWER:
        return False
    is_blind = (tested.edges | tested.edges.T) & (np.maximum.outer(power, power) < _AMPLE_POWER)
    in_a_triangle = (is_blind.astype(np.float32) @ is_blind * is_blind).any(axis=1)
    return (in_a_triangle & (failed.probability.max(axis=1) < LIKELY)).mean() > _BY_CHANCE


def weigh_cues(rows: SearchRows, tested: TestedOrder, failed: FailedTests) -> Cues:
    """Weigh factors, and likeness as far as the misfit is unexplained.

    Neither is asked where the model passes a test with power.
    """
    size, unexplained = len(tested.order), failed.misfit.unexplained_misfit
    cues = Cues(*np.zeros((2, size, size)))
    if size > MANY_VARIABLES or not (
        failed.misfit.is_clear or _could_hide_a_factor(tested, failed)
    ):
        return cues
    # A shared cause makes two columns correlate, and fail a test that has power.
    edges = tested.edges | tested.edges.T
    could_share = 1 - _passes_with_power(tested, failed.power) ** 2 * edges
    could_share *= _are_related(rows.shrunk.sample)
    # Likeness is a regularity of real tables, which a graph that fits need not have.
    if unexplained:
        terms = likeness_terms(rows, tested)
        by_likeness = expit(log_odds_of(terms, LIKENESS)) * could_share
        cues = cues._replace(probability=unexplained * by_likeness, likeness=terms)
    factors = fit_factors(rows.shrunk.sample, tested.order)
    if factors is None:
        return cues
    terms = factor_terms(rows, tested, factors)
    by_factor = expit(log_odds_of(terms, FACTOR)) * factors.mates * could_share
    # The two rest on the same correlations, so their probabilities are mixed and not multiplied.
    either = np.maximum(cues.probability + (1 - unexplained) * by_factor, by_factor)
    return Cues(either, by_factor, cues.likeness, terms, factors)


_DOUBT_OF_ORDER = 0.3  # how far full misfit raises the bar for a tie that takes others in


class Ties(NamedTuple):
    """The evidence on every pair, along one order."""

    failed: FailedTests
    cues: Cues
    arcs: np.ndarray  # the edges, and both ways the ties that take in whatever lies between
    verdict: str  # on how the model fits

    @property
    def probability(self) -> np.ndarray:
        """The probability of a tie, for which either kind of evidence is enough."""
        return 1 - (1 - self.failed.probability) * (1 - self.cues.probability)

    @property
    def fits(self) -> bool:
        """Whether the model passed a test with power, and left no hint of misfit."""
        return self.verdict == "well" and not self.failed.misfit.severity


def _verdict(rows: SearchRows, tested: TestedOrder, failed: FailedTests) -> str:
    power = failed.power * ~rows.discreteness.is_ordinal  # steps are no shape that a test could use
    on_edges = np.maximum.outer(power, power)[tested.edges]
    n_rows = rows.sample.n_rows * rows.row_correlation.effective_share
    return failed.misfit.verdict(n_rows, on_edges.sum() / max(len(on_edges), 1))


def tie_probabilities(
    rows: SearchRows, tested: TestedOrder, failed: FailedTests | None = None
) -> Ties:
    """Weigh the failed tests, unless that has been done, and add the cues."""
    failed = failed or weigh_failed_tests(rows, tested)
    # The worse the model fits, the more doubtful is the order, and the surer such a tie must be.
    is_sure = failed.probability > LIKELY + _DOUBT_OF_ORDER * failed.misfit.severity
    cues = weigh_cues(rows, tested, failed)
    # An item measures its factor with noise, so it fails the test with other factors' items too.
    is_sure &= np.outer(cues.is_item, cues.is_item) <= LIKELY
    return Ties(failed, cues, tested.edges | is_sure, _verdict(rows, tested, failed))


def join_alike(blocks: list[list[int]], probability: np.ndarray) -> list[list[int]]:
    """Join blocks by average linkage, while their pairs are likely to be tied.

    Averaging keeps a chain of single ties from joining columns that have nothing in common.
    """
    if probability.max() <= LIKELY:
        return blocks
    blocks, members = list(blocks), np.eye(len(blocks))[block_labels(blocks)]
    while len(blocks) > 1:
        sizes = members.sum(axis=0)
        means = np.triu(members.T @ probability @ members / np.outer(sizes, sizes), 1)
        first, second = divmod(int(means.argmax()), len(blocks))
        if means[first, second] <= LIKELY:
            break
        blocks[first] = blocks[first] + blocks.pop(second)
        members[:, first] += members[:, second]
        members = np.delete(members, second, axis=1)
    return blocks
