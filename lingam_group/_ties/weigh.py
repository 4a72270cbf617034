"""From evidence to one probability for each tie, and so to the ties that stand."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._measures.misfit import Misfit, measure_misfit
from .._numeric.graphs import block_labels, component_labels, same_block
from .._numeric.small import upper
from .._order.sparse import MANY_VARIABLES
from .._rows.prepare import Rows
from .._search.merge import Linkage
from .._weights import FACTOR, FAILED_TEST, LIKENESS
from .cues import Terms, are_related, factor_terms, likeness_terms, passes_with_power, power_of
from .evidence import Failures, examine_failures, left_by_shared_scale
from .factors import Factors, fit_factors
from .retests import Retester
from .suspects import Suspects, find_suspects

LIKELY = 0.5  # the probability from which a tie stands
_AMPLE_POWER = 0.8
_BY_CHANCE = 0.1  # the share of a wide table's variables that lie in triangles without a factor
_DOUBT_OF_ORDER = 0.3  # how far full misfit raises that bar for a tie that takes others in
_DOUBT_OF_TEST = 0.6  # of a failed test's probability, lost where the model fails in unknown ways
_MEMBERS_DISCOUNT = 0.9
_FITTED_ALPHA = 0.01  # a user who accepts more false blocks raises the odds of each as much
_OVER_THE_MEDIAN = 3.0  # how much more than the median pair a shared scale leaves on some
_SURE_TIE = 0.75
_CERTAIN_TIE = 0.95  # a flawed column that the order puts too early can reach 0.9
_CLEAR_LOSS = 20.0  # nats


class Weighed(NamedTuple):
    """What became of the tests along one order. Tables of pairs are symmetric."""

    linkage: Linkage
    suspects: Suspects
    failures: Failures
    unexplained: np.ndarray  # [earlier, later] dependence that no repair takes out
    misfit: Misfit
    power: np.ndarray  # from 0 to 1: how well the test could see a tie at each variable
    by_test: np.ndarray  # the probability of a tie, from the test's evidence alone
    by_cues: np.ndarray  # and from the cues alone
    likeness: Terms | None = None  # the cues' terms, where they count
    of_a_factor: Terms | None = None
    factors: Factors | None = None
    is_item: np.ndarray | None = None  # the probability that each variable measures a factor

    @property
    def probability(self) -> np.ndarray:
        """The probability of a tie, for which either kind of evidence is enough."""
        return 1 - (1 - self.by_test) * (1 - self.by_cues)

    @property
    def is_flawed(self) -> np.ndarray:
        """Whether each equation fits badly: in a table that does, or by a test and with no tie."""
        stands_out = self.suspects.tied.any(axis=0) & (self.by_test.max(axis=0) < _CERTAIN_TIE)
        return self.misfit.fails & (self.misfit.is_clear | stands_out)

    @property
    def has_flaws(self) -> bool:
        """Whether any equation fits badly, or all of them together."""
        return self.misfit.is_clear or bool(self.is_flawed.any())

    @property
    def arcs(self) -> np.ndarray:
        """The edges, and the ties sure enough to take in whatever the order has put between.

        The worse the model fits, the more doubtful is that order, and the surer a tie must be.
        """
        bar = LIKELY + _DOUBT_OF_ORDER * self.misfit.share
        return self.linkage.edges | (self.by_test > bar)


def score(terms: dict[str, np.ndarray], weights: dict[str, float]) -> np.ndarray:
    """Return the log odds that the terms give."""
    stacked = np.array(list(terms.values()))
    return weights["constant"] + (stacked.T @ [weights[name] for name in terms]).T


def _misfit_beside(linkage: Linkage, chance: np.ndarray, left: np.ndarray, n_rows: int) -> Misfit:
    """Count each edge as far as no tie accounts for it, since a doubtful block may be misfit."""
    if chance.max() <= LIKELY:
        return measure_misfit(linkage.edges, linkage.tests, left, n_rows)
    labels = component_labels(linkage.edges | (chance > LIKELY))
    surest = np.zeros(len(labels))
    np.maximum.at(surest, labels, np.interp(chance.max(axis=1), [LIKELY, _SURE_TIE], [0, 1]))
    is_real = (labels[:, None] == labels) * surest[labels]
    counts = linkage.edges * (1 - (is_real * chance.max()) ** 4)
    # A member's equation mixes in those of its mates, so no repair is expected to fit it. It
    # speaks of the table only where few other equations do.
    says = 1 - _MEMBERS_DISCOUNT * surest[labels]
    says = says * counts.sum() / max((counts * says).sum(), 1e-9)
    return measure_misfit(counts, linkage.tests, left * says, n_rows)


def _could_hide_a_factor(linkage: Linkage, power: np.ndarray, by_test: np.ndarray) -> bool:
    """Look for the triangles of edges that a factor leaves, where the test lacks power."""
    if power.sum() >= _AMPLE_POWER * len(power):
        return False
    is_blind = (linkage.edges | linkage.edges.T) & (np.maximum.outer(power, power) < _AMPLE_POWER)
    in_a_triangle = (is_blind.astype(np.float32) @ is_blind * is_blind).any(axis=1)
    is_open = in_a_triangle & (by_test.max(axis=1) < LIKELY)
    return np.count_nonzero(is_open) > _BY_CHANCE * len(power)


def _in_threes(chance: np.ndarray, gain: float) -> np.ndarray:
    """Where the graph with factors loses, trust a pair only as far as a third column joins it."""
    if gain >= 0:
        return chance
    with_a_third = np.zeros(chance.shape)
    for row in chance[chance.any(axis=1)]:
        np.maximum(with_a_third, np.minimum.outer(row, row), out=with_a_third)
    return chance - np.maximum(chance - with_a_third, 0) * -math.expm1(gain / _CLEAR_LOSS)


def weigh_ties(rows: Rows, linkage: Linkage, alpha: float) -> Weighed:
    """Give each pair that fails the test the probability that a hidden cause or loop ties it."""
    assert linkage.shapes is not None
    shapes, sample = linkage.shapes, rows.sample
    suspects = find_suspects(
        linkage.regressions, linkage.is_pair, linkage.surprise, shapes.aimed, alpha
    )
    retester = Retester(rows, linkage)
    failures = examine_failures(rows, linkage, suspects, retester)
    (a, b), left = failures.pairs.T, shapes.beyond_scale * linkage.is_pair
    left[a, b] = np.minimum(left[a, b], failures.unexplained)
    usual = _OVER_THE_MEDIAN * left_by_shared_scale(linkage)
    odds = score(failures.terms, FAILED_TEST)
    beyond_scale = 1 - np.tanh(usual[a, b] / shapes.beyond_scale[a, b]) ** 3
    by_test = np.zeros(left.shape)
    by_test[a, b] = by_test[b, a] = expit(odds) * beyond_scale
    left -= usual
    # Between two counts, ratings or bounded columns, that explains whatever a repair leaves.
    has_steps = rows.levels.is_discrete | rows.was_bounded
    is_fine = ~(has_steps[:, None] & has_steps)
    n_rows = sample.n_rows // (4 if rows.n_copies else 1)  # near-copies that remain add to chance
    misfit = _misfit_beside(linkage, by_test, left * is_fine, n_rows)
    # A low alpha may keep a tie from standing, but makes it neither misfit nor out of the question.
    chance = expit(odds + math.log(alpha / _FITTED_ALPHA)) * beyond_scale
    chance = np.maximum(chance, np.minimum(by_test[a, b], LIKELY))
    by_test[a, b] = by_test[b, a] = chance * (1 - _DOUBT_OF_TEST * misfit.foreign_elsewhere[b])
    power = power_of(retester.non_gaussianity, sample.n_rows)
    return Weighed(linkage, suspects, failures, left, misfit, power, by_test, np.zeros(left.shape))


def with_cues(rows: Rows, weighed: Weighed) -> Weighed:
    """Add what likeness and factors say, where the test misfits or lacks power."""
    linkage, foreign, power = weighed.linkage, weighed.misfit.foreign, weighed.power
    if len(power) > MANY_VARIABLES or not (
        weighed.misfit.is_clear or _could_hide_a_factor(linkage, power, weighed.by_test)
    ):
        return weighed
    if foreign:  # likeness is a regularity of real tables, which a graph that fits need not have
        terms, edges = likeness_terms(rows, linkage), linkage.edges | linkage.edges.T
        chance = foreign * expit(score(terms, LIKENESS)) * are_related(rows.shrunk.sample)
        chance *= 1 - passes_with_power(linkage, power) ** 2 * edges
        weighed = weighed._replace(by_cues=chance, likeness=terms)
    factors = fit_factors(rows.shrunk.sample, linkage.order) if foreign < 1 else None
    if factors is None:
        return weighed
    terms = factor_terms(rows, linkage, power, factors)
    chance = (1 - foreign) * _in_threes(expit(score(terms, FACTOR)) * factors.mates, factors.gain)
    by_cues, is_item = weighed.by_cues + chance, chance.max(axis=1)
    return weighed._replace(by_cues=by_cues, of_a_factor=terms, factors=factors, is_item=is_item)


def join_alike(blocks: list[list[int]], probability: np.ndarray) -> list[list[int]]:
    """Join the two blocks whose pairs are most likely tied on average, while that is likely.

    Averaging keeps a chain of single ties from joining columns that have nothing in common.
    """
    if probability.max() <= LIKELY:
        return blocks
    blocks, members = list(blocks), np.eye(len(blocks))[block_labels(blocks)]
    while len(blocks) > 1:
        sizes = members.sum(axis=0)
        means = members.T @ probability @ members / sizes / sizes[:, None] * upper(len(blocks))
        first, second = divmod(int(means.argmax()), len(blocks))
        if means[first, second] <= LIKELY:
            break
        blocks[first] = blocks[first] + blocks.pop(second)
        members[:, first] += members[:, second]
        members = np.delete(members, second, axis=1)
    return blocks


def are_alike(blocks: list[list[int]], by_cues: np.ndarray) -> np.ndarray:
    """Return whether each variable is in a block that the cues alone would have made."""
    if not by_cues.any():
        return np.zeros(len(by_cues), bool)
    labels, mates = block_labels(blocks), same_block(blocks)
    sums, counts = (np.bincount(labels, one.sum(axis=1)) for one in (by_cues * mates, mates))
    return (sums > LIKELY * counts)[labels]
