"""Which columns to set aside, so that the model holds for the rest.

An order found on a subset of the columns holds in the whole table (Kawahara et al., 2010). But a
flawed column that gets in among the parents spoils their equations too, so the rest must be
ordered without it.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._measures.misfit import beyond_chance
from .._numeric.graphs import by_position
from .._numeric.sample import Sample
from .._order.climb import climb
from .._order.sparse import SparseLikelihood
from .merge import Linkage, link_edges

_ENOUGH_ROWS = 1500
_N_SUSPECTS = 3
_FEWEST_KEPT, _LEAST_SHARE_KEPT = 3, 2 / 3
_MOST_COLUMNS = 50


def _retried(
    sample: Sample, order: list[int], alpha: float, precedes: np.ndarray | None
) -> Linkage:
    """Order these variables again, and test their edges. They are numbered as in ``order``."""
    part, bound = sample.select(order), None if precedes is None else by_position(precedes, order)
    climbed = climb(SparseLikelihood(part, list(range(len(order)))), bound)
    return link_edges(part, climbed.order, alpha)


def cleaner_orders(
    sample: Sample, order: list[int], blame: np.ndarray, alpha: float, precedes: np.ndarray | None
) -> Iterator[list[int]]:
    """Leave out one variable at a time, while that helps much; yield the rest where they may fit.

    ``blame`` is the dependence on each [earlier, later] edge that no tie accounts for.
    """
    size = len(order)
    if sample.is_wide or size > _MOST_COLUMNS:
        return
    sample = sample.thinned(_ENOUGH_ROWS)
    blame = by_position(blame, order)
    while len(order) > max(_FEWEST_KEPT, math.ceil(_LEAST_SHARE_KEPT * size)):
        suspects = (blame + blame.T).sum(axis=0).argsort()[-_N_SUSPECTS:].tolist()
        parts = [order[:suspect] + order[suspect + 1 :] for suspect in suspects]
        trials = [(_retried(sample, part, alpha, precedes), part) for part in parts]
        trial, part = min(trials, key=lambda one: one[0].misfit.surprise.sum())
        order, total = [part[variable] for variable in trial.order], blame.sum()
        blame = by_position(
            beyond_chance(trial.dependence, sample.n_rows) * trial.edges, trial.order
        )
        if not trial.misfit.is_widespread:
            yield order
        elif blame.sum() > total / 2:
            return
