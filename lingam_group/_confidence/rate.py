"""From the terms to the odds of each direction, and so to a confidence."""

from functools import reduce

import numpy as np
from scipy.special import expit

from .._input.prior import Prior
from .._input.rows import Rows
from .._numeric.graphs import flatten, same_block
from .._search import BlockOrder
from .terms import Misfit, direction_terms, gauge_misfit
from .turn import turned
from .weights import DIRECTION


def _odds(rows: Rows, order: list[int], misfit: Misfit, precedes: np.ndarray | None) -> np.ndarray:
    terms = direction_terms(rows, order, misfit, precedes)
    return reduce(np.add, (DIRECTION[name] * term for name, term in terms))


def turn_by_odds(rows: Rows, found: BlockOrder, precedes: np.ndarray | None) -> BlockOrder:
    """Where the model fits badly, let the score turn the blocks; elsewhere this costs nothing."""
    misfit = gauge_misfit(found, rows.sample)
    if not misfit.may_turn:
        return found
    odds = _odds(rows, flatten(found.blocks), misfit, None)
    return found._replace(blocks=turned(found.blocks, odds, misfit, precedes), odds=odds)


def rate_directions(
    rows: Rows, found: BlockOrder, prior: Prior, together: np.ndarray | None = None
) -> np.ndarray:
    """Return the chance that ``from`` comes before ``to``, as [to, from].

    Evidence counts only for the share of rows in which a pair was observed ``together``.
    """
    order, odds, known = flatten(found.blocks), found.odds, None
    if not prior.is_empty:
        # Knowledge settles the pairs that it names, and narrows the orders left for the others.
        known, positions = prior.precedes | (prior.no_paths.T & ~prior.no_paths), np.argsort(order)
        known &= ~known.T
    if odds is None:
        binding = None if known is None else prior.precedes & (positions[:, None] < positions)
        odds = _odds(rows, order, gauge_misfit(found, rows.sample), binding)
    if together is not None:
        odds = odds * together[np.ix_(rows.columns, rows.columns)]
    if known is not None:
        odds = np.select([known, known.T], [np.inf, -np.inf], odds)
    confidence = expit(odds.T)
    confidence[same_block(found.blocks) | np.eye(len(order), dtype=bool)] = np.nan
    return confidence
