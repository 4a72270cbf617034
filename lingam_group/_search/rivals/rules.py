"""Which ties stand. ``docs/misfit.md`` gives these rules in words."""

import math
from enum import Enum, auto

import numpy as np

from ..._measures.pairs import PairTests
from ..._numeric.graphs import block_labels
from ..merge import Linkage
from .repairs import Repair
from .retests import Retests

# Surprise is minus a log p-value, and dependence is in nats.
_FEW_COLUMNS = 3
_SEVERE_Z = 4.5
_PASSES_BELOW = 6.0
_CLEARLY_TIED = 2 * _PASSES_BELOW
_MOST_FOCUS = 1.05  # dependence on the innovation, over that on the value, that misfit can give
_SURVIVES_ABOVE = 8.0
_SLIGHT = 0.008
NEVER_SLIGHT = 0.04
_TIMES_TYPICAL = 7.0
_LEFT_BY_SCALE = 0.3  # as a share of the tie
_TILTED = 0.14  # radians
# The shares of a tie that a repair may leave, and that a rotation must. A curve mimics a hidden
# cause more easily than a scale does, so more is asked of it.
_SHARES = {Repair.SCALE: (0.1, 0.15), Repair.PLAIN: (0.06, 0.7), Repair.CURVE: (0.03, 0.7)}


class Misfit(Enum):
    """How far the table as a whole is from the model."""

    NONE = auto()
    MILD = auto()
    SEVERE = auto()


def explained_alone(retests: Retests, ties: np.ndarray, rest_fits: bool = False) -> np.ndarray:
    """Return the ties that one simple repair explains in full.

    If the other edges are known to fit, misfit is unlikely, and must show itself more plainly.
    """
    is_open: np.ndarray = np.ones(len(ties), bool)
    if rest_fits:  # most ties are then real, and this look spares them the repairs
        own = retests.after(Repair.NONE, ties)
        may_go = own.surprise > _CLEARLY_TIED
        may_go[may_go] = own.dependence[may_go] < _MOST_FOCUS * retests.by_value(
            Repair.NONE, ties[may_go]
        )
        is_open = np.isin(ties[:, 1], ties[may_go, 1])
    if is_open.any():
        is_open[is_open] = _explained_by_repairs(retests, ties[is_open], rest_fits)
    return is_open


def _explained_by_repairs(retests: Retests, ties: np.ndarray, rest_fits: bool) -> np.ndarray:
    retests.prepare([Repair.NONE, *_SHARES], ties)
    before = retests.after(Repair.NONE, ties)
    explained = np.zeros(len(ties), bool)
    for repair, (share, rotated_share) in _SHARES.items():
        after = retests.after(repair, ties)
        passes = after.surprise < _PASSES_BELOW
        is_clear = passes & (after.dependence < share * before.dependence)
        is_clear &= before.surprise > _CLEARLY_TIED
        # Nor may feedback or a hidden cause explain it as well.
        clear, whole = ties[is_clear], before.dependence[is_clear]
        focus = whole / retests.by_value(Repair.NONE, clear)
        # Where value and innovation are one, a faint curve and a hidden cause look the same.
        is_told_apart = focus < 0.9
        if repair is Repair.SCALE:  # and so does noise that swells at both ends; a funnel does not
            is_funnel = retests.after(Repair.PLAIN, clear).dependence < whole / 2
            is_told_apart |= is_funnel & (whole > rest_fits * NEVER_SLIGHT / 2)
        elif not rest_fits:
            is_told_apart |= whole > NEVER_SLIGHT
        stays_mixed = retests.rotated(clear).dependence > rotated_share * whole
        is_clear[is_clear] = (focus < _MOST_FOCUS) & is_told_apart & stays_mixed
        if repair is Repair.SCALE and len(retests.edges) <= _FEW_COLUMNS:
            is_clear |= _is_plain_funnel(retests, ties, before)
        # A variable that needed the repair is excused its fainter ties too.
        explained |= passes & np.isin(ties[:, 1], ties[is_clear, 1])
    return explained


def _is_plain_funnel(retests: Retests, ties: np.ndarray, before: PairTests) -> np.ndarray:
    """With few rows a rotation passes too, and then the duller explanation wins."""
    scale, plain = (retests.after(repair, ties) for repair in (Repair.SCALE, Repair.PLAIN))
    passes_easily = np.maximum(scale.surprise, plain.surprise) < 2
    return passes_easily & (before.surprise > _SURVIVES_ABOVE) & (before.dependence > NEVER_SLIGHT)


class Marks:
    """What feedback or a hidden cause leaves on a tie, and misfit seldom does."""

    def __init__(self, retests: Retests, linkage: Linkage, ties: np.ndarray) -> None:
        self._retests, self._ties, self._is_edge = retests, ties, linkage.edges[tuple(ties.T)]
        self._raw = retests.after(Repair.NONE, ties, shared_scale=True)
        self._left = retests.after(Repair.PLAIN, ties, shared_scale=True)
        self._rotated = retests.rotated(ties, shared_scale=True)
        edges = retests.some_of(np.argwhere(linkage.edges))
        on_edges = retests.after(Repair.PLAIN, edges, shared_scale=True).dependence
        self._typical = max(np.median(on_edges) if len(edges) else 0, 4 / retests.n_rows)

        # A linear hidden cause leaves a regression edge; a loop's two weights can cancel.
        before = retests.after(Repair.NONE, ties).dependence
        is_open = self._is_edge & (self._left.dependence > 0.05 * before)
        self._focus = np.zeros(len(ties))  # dependence on the innovation, over that on the value
        own = retests.after(Repair.PLAIN, ties[is_open]).dependence
        self._focus[is_open] = own / retests.by_value(Repair.PLAIN, ties[is_open])
        self.unmixes = self._unmixes()
        # A shared scale acts through the innovations too, and subtracting it leaves a little.
        is_beyond_scale = self._raw.dependence > _LEFT_BY_SCALE * before
        self.any = self.unmixes | self._is_tilted()
        self.any |= is_beyond_scale & (self._is_own() | self._stands_out())
        self.any |= self._exceeds_shared_scale(edges)

    def _unmixes(self) -> np.ndarray:
        """Feedback: a rotation of the two innovations makes them independent."""
        is_gone = self._rotated.dependence < 0.2 * self._raw.dependence
        return is_gone & (self._rotated.gain > 0.014) & (self._raw.surprise > 5)

    def _is_tilted(self) -> np.ndarray:
        """Either: other axes than the innovations are the least Gaussian, and fit no worse."""
        left = self._left.dependence
        is_rival = (self._rotated.angle > _TILTED) & (self._rotated.dependence < 1.5 * left)
        is_sizeable = (left > 1.3 * self._typical) & (self._left.surprise > 2)
        return is_rival & is_sizeable & (self._focus > 0.4)

    def _is_own(self) -> np.ndarray:
        """Hidden cause: the tie is with the earlier variable's innovation more than its value."""
        return (self._left.surprise > _SURVIVES_ABOVE) & (self._focus > 1.04)

    def _stands_out(self) -> np.ndarray:
        """Either: far more is left than on other edges, and a flexible repair leaves some."""
        left = self._left.dependence
        is_large = (left > min(_TIMES_TYPICAL * self._typical, NEVER_SLIGHT)) & (self._focus > 0.4)
        is_large &= self._left.surprise > _SURVIVES_ABOVE
        flexible = self._retests.after(Repair.FLEXIBLE, self._ties[is_large], shared_scale=True)
        is_large[is_large] = (flexible.surprise > 2.5) & (flexible.dependence > left[is_large] / 20)
        return is_large

    def _exceeds_shared_scale(self, edges: np.ndarray) -> np.ndarray:
        """Either: where a shared scale is nearly all the misfit, no repair need be tried."""
        whole, left = (
            np.median(self._retests.after(Repair.NONE, edges, shared).dependence)
            if len(edges)
            else 0
            for shared in (False, True)
        )
        bar = max(_TIMES_TYPICAL * left, 2 * _SLIGHT) if left < 0.25 * whole else math.inf
        return self._is_edge & (self._raw.dependence > bar)

    def despite_mild_misfit(self) -> np.ndarray:
        """Return the ties that are not slight, and are either marked or unexplained."""
        retests, is_sizeable = self._retests, self._left.dependence > _SLIGHT
        turns_away = (self._rotated.angle > _TILTED) & (
            self._rotated.dependence < 0.4 * self._raw.dependence
        )
        is_open = is_sizeable & ~self.any & self._is_edge & (self._left.surprise > _PASSES_BELOW)
        ties = self._ties[is_open]
        own = retests.after(Repair.NONE, ties).dependence
        is_open[is_open] = (own > 0.6 * retests.by_value(Repair.NONE, ties)) & ~explained_alone(
            retests, ties
        )
        is_clear = turns_away | (self._raw.dependence > _SLIGHT)
        return self.unmixes | (self.any & is_clear) | is_open


def is_severe(linkage: Linkage, retests: Retests, marked_blocks: list[list[int]]) -> bool:
    """Return whether edges outside the marked blocks fit badly, and in the way of misfit."""
    labels = block_labels(marked_blocks)
    z = linkage.excess_misfit(linkage.edges & (labels[:, None] != labels), n_excused=1)
    return bool(z > _SEVERE_Z) and not _ties_follow_innovations(linkage, retests)


def _ties_follow_innovations(linkage: Linkage, retests: Retests) -> bool:
    """One hidden cause of many variables ties most edges too, but through the innovations."""
    edges = retests.edges
    is_tied = edges & (linkage.tied | linkage.tied.T) & (edges.sum(axis=0) > 0)[:, None]
    ties = retests.some_of(np.argwhere(is_tied))
    if len(ties) < 2:
        return False
    own = retests.after(Repair.NONE, ties, shared_scale=True).dependence
    return bool(np.median(own / retests.by_value(Repair.NONE, ties)) > 1.15)
