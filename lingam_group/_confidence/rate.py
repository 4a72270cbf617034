"""From the odds of each direction to a confidence."""

import numpy as np
from scipy.special import expit

from .._input.prior import Prior
from .._numeric.graphs import same_block
from .._search import BlockOrder

_MOST_ODDS = 7.0  # so that only what was given as known has a confidence of 1


def rate_directions(found: BlockOrder, prior: Prior, together: np.ndarray | None) -> np.ndarray:
    """Return the chance that ``from`` comes before ``to``, as [to, from].

    Evidence counts only for the share of rows in which a pair was observed ``together``. A pair
    that a hidden cause ties has no direction, so it is an even chance as far as that is likely.
    """
    assert found.odds is not None
    assert found.tie_probability is not None
    odds = (found.odds if together is None else found.odds * together).clip(-_MOST_ODDS, _MOST_ODDS)
    confidence = 0.5 + (expit(odds.T) - 0.5) * (1 - found.tie_probability)
    if not prior.is_empty:
        known = prior.precedes | (prior.no_paths.T & ~prior.no_paths)
        confidence = np.select([known & ~known.T, known.T & ~known], [0.0, 1.0], confidence)
    confidence[same_block(found.blocks) | np.eye(len(odds), dtype=bool)] = np.nan
    return confidence
