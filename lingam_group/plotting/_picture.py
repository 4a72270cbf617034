"""What the picture of a fit holds: boxes, the groups that they form, and arrows."""

from typing import NamedTuple

import numpy as np

from .._estimate.fit import Fit, require_stored
from .._numeric.graphs import joined_groups, ordered_components


class Picture(NamedTuple):
    """Nodes are the variables, then any hidden causes. Matrices are [to, from]."""

    n_variables: int
    groups: list[list[int]]  # causes first
    is_loop: list[bool]  # otherwise a group of several is an unresolved block
    weights: np.ndarray
    is_drawn: np.ndarray
    strengths: np.ndarray
    is_doubtful: np.ndarray
    is_rated: bool  # an earlier release kept no confidence


def picture_of(fit: Fit, min_strength: float, min_confidence: float | None) -> Picture:
    """Group by block, or in a resolved fit by loop, with a node for each hidden cause."""
    size, weights, unknown = len(fit.names), fit.known_weights(), fit.unknown_pairs()
    kinds = np.array(fit.kinds or ["unresolved"] * len(fit.blocks))[fit.labels]
    is_open = unknown & (kinds == "unresolved")
    shared = joined_groups(unknown & ~is_open, fit.order)

    strengths = np.abs(weights) * fit.scales / fit.scales[:, None]
    is_drawn = (weights != 0) & (strengths >= min_strength)
    if min_confidence is not None:  # edges within a block have no confidence, and stay
        is_drawn &= ~(require_stored(fit.confidence, "min_confidence") < min_confidence)
    groups = fit.blocks
    if fit.kinds is not None:
        groups = ordered_components((weights != 0).T | is_open, fit.order)
    weights, strengths, is_drawn, is_doubtful = (
        np.pad(m, (0, len(shared))) for m in (weights, strengths, is_drawn, fit.is_doubtful())
    )
    for cause, members in enumerate(shared, start=size):
        is_drawn[members, cause] = True
    return Picture(
        size,
        [[size + i] for i in range(len(shared))] + groups,
        [False] * len(shared) + [len(group) > 1 and not is_open[group].any() for group in groups],
        weights,
        is_drawn,
        strengths,
        is_doubtful & is_drawn,
        fit.confidence is not None,
    )
