"""From the odds of each direction to a confidence."""

import numpy as np
from scipy.special import expit

from .._input.prior import Prior
from .._numeric.graphs import same_block
from .._search import BlockOrder
from .._weights import DIRECTION

_SHOWN_SHARE = DIRECTION["sparsity"]  # the experiments' margins are Gaussian likelihoods too
_MOST_ODDS = 7.0  # so that only what was given as known has a confidence of 1


def rate_directions(
    found: BlockOrder, prior: Prior, together: np.ndarray | None, shown: np.ndarray | None
) -> np.ndarray:
    """Return the chance that ``from`` comes before ``to``, as [to, from].

    Evidence counts only for the share of rows in which a pair was observed ``together``. A pair
    that a hidden cause ties has no direction, so it is an even chance as far as that is likely.
    Experiments add the log odds that they have ``shown``.
    """
    assert found.odds is not None
    assert found.tie_probability is not None
    odds, untied = (
        found.odds if together is None else found.odds * together,
        1 - found.tie_probability,
    )
    if found.is_item is not None:  # items of two factors are related through those, not directly
        untied = untied * (1 - np.outer(found.is_item, found.is_item))
    if shown is not None:  # a target that moves another variable acts on it, tied or not
        odds, untied = (
            odds + _SHOWN_SHARE * shown,
            np.maximum(untied, np.tanh(np.abs(shown) / _MOST_ODDS)),
        )
    odds = odds.clip(-_MOST_ODDS, _MOST_ODDS)
    confidence = 0.5 + (expit(odds.T) - 0.5) * untied
    if not prior.is_empty:
        known = prior.precedes | (prior.no_paths.T & ~prior.no_paths)
        confidence = np.select([known & ~known.T, known.T & ~known], [0.0, 1.0], confidence)
    confidence[same_block(found.blocks) | np.eye(len(odds), dtype=bool)] = np.nan
    return confidence
