"""One probability for each tie, from the failed tests and the cues. Matrices are [to, from]."""

from typing import NamedTuple

import numpy as np

from .._numeric.graphs import block_labels
from .._prepare.rows import Rows
from .._search.tested_order import TestedOrder
from . import LIKELY
from .cues import Cues, weigh_cues
from .failed_tests import FailedTests, weigh_failed_tests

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


def _verdict(rows: Rows, tested: TestedOrder, failed: FailedTests) -> str:
    power = failed.power * ~rows.levels.is_coarse  # steps are no shape that a test could use
    on_edges = np.maximum.outer(power, power)[tested.edges]
    n_rows = rows.sample.n_rows * rows.row_correlation.effective_share
    return failed.misfit.verdict(n_rows, on_edges.sum() / max(len(on_edges), 1))


def tie_probabilities(rows: Rows, tested: TestedOrder, failed: FailedTests | None = None) -> Ties:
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
