"""Naming the misfit that best accounts for each dropped tie."""

import numpy as np

from .. import Reason
from .repairs import Repair
from .retests import Retests
from .rules import NEVER_SLIGHT

_MOST_EXAMINED = 150
_FAINT = 3.0  # surprise


def reasons_for(retests: Retests, pairs: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Return a `Reason` for each (earlier, later) pair.

    The strongest are examined. Any other, and any that a better order removed, takes the reason
    that accounts for the most dependence.
    """
    examined = np.argsort(-strength)[:_MOST_EXAMINED]
    some = pairs[examined]
    before = retests.after(Repair.NONE, some)
    shared = retests.after(Repair.NONE, some, shared_scale=True).dependence
    curve, scale = (retests.after(kind, some).dependence for kind in (Repair.CURVE, Repair.SCALE))
    least, half = np.minimum(curve, scale), before.dependence / 2
    is_stubborn = np.minimum(least, shared) >= half
    least[is_stubborn] = retests.after(Repair.FLEXIBLE, some[is_stubborn]).dependence
    is_faint = strength[examined] < NEVER_SLIGHT
    found = np.select(
        [(shared < half) & (shared <= least), (least >= half) & is_faint, curve < scale],
        [Reason.SHARED_SCALE, Reason.SLIGHT, Reason.CURVE],
        Reason.UNEVEN_NOISE,
    )
    is_clear = before.surprise > _FAINT
    totals = np.bincount(found[is_clear], before.dependence[is_clear], len(Reason))
    reasons = np.full(len(pairs), totals.argmax() if is_clear.any() else Reason.SLIGHT, np.int8)
    reasons[examined[is_clear]] = found[is_clear]
    return reasons
