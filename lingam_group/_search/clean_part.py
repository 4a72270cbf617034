"""Which columns to set aside, so that the model holds for the rest.

An order found on a subset of the columns holds in the whole table (Kawahara et al., 2010). But a
flawed column that gets in among the parents spoils their equations too, so the rest must be
ordered without it.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from .._independence.misfit import beyond_chance
from .._numeric.graphs import by_position
from .._numeric.sample import Sample
from .._order.climb import climb
from .._order.sparse import SparseLikelihood
from .tested_order import MeasuredOrder, run_edge_tests

_ENOUGH_ROWS = 1500
_N_SUSPECTS = 3
_FEWEST_KEPT, _LEAST_SHARE_KEPT = 3, 0.6
MOST_LEFT = 0.75  # of the misfit, once one more column is out; if more is left, it is all over
_MOST_COLUMNS = 50


def _retried(
    sample: Sample, alpha: float, constraints: np.ndarray | None, order: list[int]
) -> tuple[MeasuredOrder, list[int]]:
    """Order these variables again, and test their edges, which are numbered as in ``order``."""
    part = sample.select(order)
    constraints = None if constraints is None else by_position(constraints, order)
    climbed = climb(SparseLikelihood(part, list(range(len(order)))), constraints).order
    return run_edge_tests(part, climbed, alpha), [order[variable] for variable in climbed]


def cleaner_orders(
    sample: Sample,
    order: list[int],
    misfits: np.ndarray,
    is_flawed: np.ndarray,
    alpha: float,
    constraints: np.ndarray | None,
) -> Iterator[list[int]]:
    """Yield orders of most of the variables, where those may fit.

    ``misfits`` is the dependence on each edge that no tie accounts for.
    """
    size = len(order)
    if sample.is_wide or size > _MOST_COLUMNS:
        return
    fewest = max(_FEWEST_KEPT, math.ceil(_LEAST_SHARE_KEPT * size))
    sample = sample.thinned(_ENOUGH_ROWS)
    retried = partial(_retried, sample, alpha, constraints)
    sound = [variable for variable in order if not is_flawed[variable]]

    misfits = by_position(misfits, order)
    while len(order) > fewest:  # leave out one variable at a time, while that helps much
        total = misfits.sum()
        suspects = (misfits + misfits.T).sum(axis=0).argsort()[-_N_SUSPECTS:].tolist()
        trials = [retried(order[:suspect] + order[suspect + 1 :]) for suspect in suspects]
        trial, order = min(trials, key=lambda result: result[0].misfit.neg_log_p.sum())
        left = beyond_chance(trial.tests.dependence, sample.n_rows) * trial.edges
        misfits = by_position(left, trial.order)
        if not trial.misfit.is_widespread:
            yield order
        elif misfits.sum() > MOST_LEFT * total:
            break

    if fewest <= len(sound) < size - 1:  # one flawed column can hide what leaving out another gains
        trial, order = retried(sound)
        if not trial.misfit.is_widespread:
            yield order
