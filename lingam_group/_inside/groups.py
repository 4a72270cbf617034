"""Which components belong together."""

import math

import numpy as np

from .._numeric.gaussianity import looks_gaussian
from .._numeric.graphs import component_labels
from .unmix import Unmixed

_LEVEL = 0.01
_LEVEL_FOR_TWO = 0.05  # the pair is known to be tied, so a pass must be more convincing
_TIED_BEFORE = 5.0  # neg_log_p
# What misfit may leave between two independent components: nats, and a share of the block's tie.
_SLIGHT = 0.007
_SHARE_LEFT = {False: 0.08, True: 0.3}


def group_components(unmixed: Unmixed, has_misfit: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each component's group, and whether it is one of several that look Gaussian."""
    size = len(unmixed.components)
    level = _LEVEL_FOR_TWO if size == 2 else _LEVEL / (size - 1) / max(size / 10, 1)
    is_linked = unmixed.after.neg_log_p > -math.log(level)
    # A pair that was tied before, and still is somewhat, has not been unmixed.
    is_linked |= (unmixed.before.neg_log_p > _TIED_BEFORE) & (
        unmixed.after.neg_log_p
        > np.maximum(unmixed.before.neg_log_p / 3, -math.log(_LEVEL_FOR_TWO))
    )
    strongest = unmixed.before.dependence.max()
    # In a larger block the strongest tie may lie elsewhere, and says little of this pair.
    tolerance = _SHARE_LEFT[has_misfit] * strongest
    if size > 2:
        tolerance = min(tolerance, 2 * _SLIGHT) if has_misfit else 0
    is_linked &= unmixed.after.dependence > tolerance
    # Any rotation of two Gaussian components is as good as another.
    is_gaussian = looks_gaussian(unmixed.components) & ~is_linked.any(axis=1)
    is_gaussian &= is_gaussian.sum() > 1
    return component_labels(is_linked | np.outer(is_gaussian, is_gaussian)), is_gaussian
