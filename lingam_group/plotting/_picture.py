"""What the picture of a fit holds: boxes, the groups that they form, and arrows."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._estimate.hidden import hidden_sets
from .._estimate.path_model import loadings_of, measured_causes
from .._fit import SURE, Fit, require_stored
from .._numeric.graphs import block_labels, joined_groups, ordered_components

_JOINED_FROM = 3  # edges between two groups


class Arrow(NamedTuple):
    """One line of the picture."""

    source: int
    target: int
    weight: float  # its sign gives the colour; NaN for a hidden cause's unknown loading
    strength: float  # gives the width
    label: str
    direction: str = "sure"  # or "doubtful", "known" or "hidden"
    n_edges: int = 1  # that it stands for


class Picture(NamedTuple):
    """Nodes are the variables, then any hidden causes."""

    n_variables: int
    hidden: list[str]
    groups: list[list[int]]  # causes first
    is_loop: list[bool]  # otherwise a group of several is an unresolved block
    arrows: list[Arrow]
    keys: dict[str, str]  # what the legend calls each direction
    note: str = ""


def _label(weight: float) -> str:
    return f"{weight:.0f}" if 10 <= abs(weight) < 1e5 else f"{weight:#.2g}"


def _edges(
    fit: Fit, min_strength: float, min_confidence: float | None, standardised: bool
) -> list[Arrow]:
    weights, spreads = (
        fit.known_weights(),
        fit.scales if fit.spreads is None else fit.spreads[: len(fit.names)],
    )
    standard = weights * spreads / spreads[:, None]
    is_drawn = (weights != 0) & (np.abs(standard) >= min_strength)
    if min_confidence is not None:  # edges within a block have no confidence, and stay
        is_drawn &= ~(require_stored(fit.confidence, "min_confidence") < min_confidence)
    directions = np.select([fit.is_doubtful(), fit.confidence == 1], ["doubtful", "known"], "sure")
    labels = standard if standardised else weights
    return [
        Arrow(a, b, weights[b, a], abs(standard[b, a]), _label(labels[b, a]), str(directions[b, a]))
        for a, b in np.argwhere(is_drawn.T).tolist()
    ]


def _joined(
    arrows: list[Arrow], labels: np.ndarray, causes: dict[int, int], signs: np.ndarray
) -> list[Arrow]:
    """Make one arrow of many between two groups, ending at a group's hidden cause if it has one."""
    between, joined = defaultdict(list), []
    for arrow in arrows:
        between[labels[arrow.source], labels[arrow.target]].append(arrow)
    for (first, second), own in between.items():
        if first == second or (len(own) < _JOINED_FROM and not {first, second} & causes.keys()):
            joined += own
            continue
        strongest, sizes = (
            max(own, key=lambda arrow: arrow.strength),
            np.array([arrow.strength for arrow in own]),
        )
        total = sizes @ [np.sign(one.weight) * signs[one.source] * signs[one.target] for one in own]
        ends = causes.get(first, strongest.source), causes.get(second, strongest.target)
        label = f"{len(own)} edges" if len(own) > 1 else "1 edge"
        joined.append(
            Arrow(*ends, total, float(np.linalg.norm(sizes)), label, strongest.direction, len(own))
        )
    return joined


def strongest(arrows: list[Arrow], most: int | None) -> tuple[list[Arrow], str]:
    """Keep so many arrows, and say how many edges that hides."""
    if most is None or len(arrows) <= most:
        return arrows, ""
    ranked = sorted(arrows, key=lambda arrow: -arrow.strength)
    n_hidden, total = (sum(arrow.n_edges for arrow in some) for some in (ranked[most:], ranked))
    return sorted(
        ranked[:most]
    ), f"{n_hidden} weaker edges of {total} are hidden; max_edges=None draws all"


def picture_of(
    fit: Fit,
    min_strength: float,
    min_confidence: float | None,
    max_edges: int | None,
    standardised: bool,
) -> Picture:
    """Group by block, or in a resolved fit by loop, with a node for each hidden cause."""
    size, unknown = len(fit.names), fit.unknown_pairs()
    is_open = unknown & (
        np.array(fit.kinds or ["unresolved"] * len(fit.blocks))[fit.labels] == "unresolved"
    )
    measured, resolved = measured_causes(fit), joined_groups(unknown & ~is_open, fit.order)
    hidden = {
        name: own for name, own in hidden_sets(fit).items() if name in measured or own in resolved
    }
    groups = fit.blocks
    if fit.kinds is not None:
        is_item = np.isin(np.arange(size), [member for own in measured.values() for member in own])
        is_open = is_open | (unknown & is_item)
        groups = ordered_components((fit.known_weights() != 0) | is_open, fit.order)
    labels, loadings = (
        block_labels(groups),
        loadings_of(fit),
    )

    arrows = _edges(fit, min_strength, min_confidence, standardised)
    if max_edges is not None and len(arrows) > max_edges:
        causes = {
            labels[own[0]]: node
            for node, own in enumerate(hidden.values(), size)
            if own == groups[labels[own[0]]]
        }
        arrows = _joined(arrows, labels, causes, np.where(loadings < 0, -1, 1))
    arrows, note = strongest(arrows, max_edges)
    places = [(position, group) for position, group in enumerate(groups)]
    for node, own in enumerate(hidden.values(), size):
        places.append((labels[own].min() - 0.5, [node]))
        texts = ["" if np.isnan(loading) else f"{loading:.2f}" for loading in loadings[own]]
        arrows += [
            Arrow(node, member, loadings[member], 0.2, text, "hidden")
            for member, text in zip(own, texts, strict=True)
        ]
    listed = [group for _, group in sorted(places)]
    keys = {
        "sure": f"sure (confidence \N{GREATER-THAN OR EQUAL TO} {SURE})",
        "doubtful": "doubtful direction",
        "known": "known direction",
    }
    is_loop = [len(group) > 1 and not is_open[group].any() for group in listed]
    return Picture(
        size,
        list(hidden),
        listed,
        is_loop,
        arrows,
        keys if fit.confidence is not None else {},
        note,
    )
