"""Search for the flat order with the highest LiNGAM likelihood."""

from typing import NamedTuple, Protocol

import numpy as np

from .._input.levels import Levels
from .._numeric.graphs import block_labels, flatten, topological_order
from .._numeric.runtime import track
from .._numeric.sample import Sample
from .dense import DenseLikelihood
from .flexible import FlexibleLikelihood, direction_costs
from .sparse import MANY_VARIABLES, SparseLikelihood

_MOST_SWEEPS = 30
_SMALLEST_GAIN = 1.0  # nats that a sweep must gain
_TIE = 1e-6
_ROWS_TO_START = 25_000
_SETTLED = 0.002  # nats for each row; those rows leave no doubt about a loss of this size
_ROWS_FOR_MANY = 2500
_SPARSE_UP_TO = 10  # parents for each variable
_DETOUR_FROM = 15  # variables; below this, local optima are too rare to pay for a detour


class _Likelihood(Protocol):
    order: list[int]

    def cost(self) -> float: ...

    def score(self, start: int, stop: int, gains: np.ndarray) -> None: ...

    def move(self, start: int, stop: int) -> None: ...


def _move_to_best(
    likelihood: _Likelihood, variable: int, precedes: np.ndarray | None, prefer_late: bool
) -> None:
    order = likelihood.order
    start, first, last = order.index(variable), 0, len(order) - 1
    if precedes is not None:
        first = int(np.flatnonzero(precedes[order, variable]).max(initial=-1)) + 1
        last = int(np.flatnonzero(precedes[variable, order]).min(initial=len(order))) - 1
    gains = np.full(len(order), -np.inf)
    gains[start] = 0
    for stop in (first, last):
        if stop != start:
            likelihood.score(start, stop, gains)
    best = (gains >= gains.max() - _TIE).nonzero()[0][-1 if prefer_late else 0]
    if best != start:
        likelihood.move(start, int(best))


class _Summit(NamedTuple):
    cost: float
    order: list[int]


def _climb(
    likelihood: _Likelihood, precedes: np.ndarray | None, verbose: bool, patience: int = 1
) -> _Summit:
    """Move each variable to its best position until ``patience`` sweeps in a row gain nothing.

    Sweeps alternate between the earliest and the latest of equally good positions. That crosses
    plateaus, where a variable can only gain once unrelated ones have moved out of its way.
    """
    best_order, best_cost, idle = list(likelihood.order), likelihood.cost(), 0
    size = len(best_order)
    least_gain = _SMALLEST_GAIN if size <= MANY_VARIABLES else _SMALLEST_GAIN * size / 25
    for sweep in range(_MOST_SWEEPS):
        prefer_late = sweep % 2 == 1
        variables = likelihood.order[:: -1 if prefer_late else 1]
        for variable in track(variables, f"order, sweep {sweep + 1}", verbose):
            _move_to_best(likelihood, variable, precedes, prefer_late)
        cost = likelihood.cost()
        idle = 0 if cost < best_cost - least_gain else idle + 1
        if cost < best_cost - _TIE:
            best_order, best_cost = list(likelihood.order), cost
        if idle == patience:
            break
    return _Summit(best_cost, best_order)


def guess_order(sample: Sample) -> list[int]:
    """Return a cheap first order: causes tend to be the harder to predict from the others."""
    if sample.is_wide:
        predictability = (sample.correlation**2).sum(axis=1)
    else:
        predictability = np.diag(sample.dual_weights)
    # Rounded, since exact ties, as between any two variables, should not be left to rounding error.
    return np.argsort(predictability.round(9), kind="stable").tolist()


def _obeying(order: list[int], precedes: np.ndarray | None) -> list[int]:
    return order if precedes is None else topological_order(precedes, np.argsort(order))


def _order_of_many(
    sample: Sample, start: list[int], precedes: np.ndarray | None, verbose: bool
) -> list[int]:
    """Climb the sparse likelihood, first on a part of the rows.

    Regressing on hundreds of unrelated variables is slow, and adds more noise than it finds edges.
    """
    thin = sample.thinned(_ROWS_FOR_MANY) if sample.n_variables < _ROWS_FOR_MANY / 2 else sample
    likelihood = SparseLikelihood(thin, start)
    order = _climb(likelihood, precedes, verbose, patience=2).order
    if np.count_nonzero(likelihood.weights) > _SPARSE_UP_TO * sample.n_variables:
        return _climb(DenseLikelihood(sample, order), precedes, verbose).order
    return _climb(SparseLikelihood(sample, order), precedes, verbose).order


def likeliest_order(
    sample: Sample, start: list[int], precedes: np.ndarray | None = None, verbose: bool = False
) -> list[int]:
    """Return the best order found from ``start`` that keeps ``precedes``, as [earlier, later]."""
    start = _obeying(start, precedes)
    if sample.is_wide:
        return _climb(SparseLikelihood(sample, start), precedes, verbose, patience=2).order
    thin = sample.thinned(max(_ROWS_TO_START, 50 * sample.n_variables))
    if thin is not sample:  # all the rows are needed only for the faintest edges
        start = likeliest_order(thin, start, precedes, verbose)
        return _climb(DenseLikelihood(sample, start, _SETTLED), precedes, verbose).order
    if sample.n_variables > MANY_VARIABLES:
        return _order_of_many(sample, start, precedes, verbose)
    if sample.n_variables < _DETOUR_FROM:
        return _climb(DenseLikelihood(sample, start), precedes, verbose).order
    # The two likelihoods have different local optima, so one gets the search out of the other's.
    # The dense one has the last word, as it also sees edges too weak to be chosen.
    first = _climb(DenseLikelihood(sample, start), precedes, verbose)
    detour = _climb(SparseLikelihood(sample, first.order), precedes, verbose)
    second = _climb(DenseLikelihood(sample, detour.order), precedes, verbose)
    return min(first, second).order


def tolerant_order(
    sample: Sample,
    starts: list[list[int]],
    levels: Levels,
    precedes: np.ndarray | None,
    verbose: bool,
) -> list[int]:
    """Return the best order from ``starts`` when curves, uneven noise and steps are allowed for."""
    costs = direction_costs(sample, levels)
    likelihoods = (
        FlexibleLikelihood(sample, _obeying(one, precedes), levels, costs) for one in starts
    )
    order = min(_climb(one, precedes, verbose, patience=2) for one in likelihoods).order
    # The likelihood leaves unrelated variables anywhere. One with no cause in sight is more likely
    # to be a faint cause of the others than their effect.
    has_parents = SparseLikelihood(sample, order).weights.astype(bool).sum(axis=1) > 0
    return _obeying(sorted(order, key=lambda variable: has_parents[variable]), precedes)


def reorder_within(
    sample: Sample, blocks: list[list[int]], precedes: np.ndarray | None
) -> list[list[int]]:
    """Return the same blocks, each in its likeliest inner order."""
    if len(blocks) == sample.n_variables:
        return blocks
    labels = block_labels(blocks)
    fixed = labels[:, None] < labels
    if precedes is not None:
        fixed |= precedes & (labels[:, None] == labels)  # the blocks are listed by knowledge later
    kind = SparseLikelihood if sample.is_wide else DenseLikelihood
    order = _climb(kind(sample, _obeying(flatten(blocks), fixed)), fixed, False).order
    positions = np.argsort(order)
    return [sorted(block, key=positions.__getitem__) for block in blocks]
