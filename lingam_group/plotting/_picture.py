"""What the picture of a fit holds: boxes, the groups that they form, and arrows."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._data.fit import SURE, Fit
from .._numeric.graphs import block_labels, connected_sets, ordered_components
from .._report.shown_graph import ShownGraph, shown_graph
from .._stored import require_format

_JOINED_FROM = 3  # edges between two groups


class Arrow(NamedTuple):
    """One line of the picture."""

    source: int
    target: int
    weight: float  # its sign gives the colour; NaN for a hidden cause's unknown loading
    strength: float  # gives the width
    label: str
    direction: str = "sure"  # or "doubtful", "open", "known" or "hidden"
    n_edges: int = 1  # that it stands for

    @property
    def is_doubtful(self) -> bool:
        """Whether its direction is not sure; if it is open, it is no likelier than the reverse."""
        return self.direction in ("doubtful", "open")


class Picture(NamedTuple):
    """Nodes are the variables, then any hidden causes."""

    n_variables: int
    hidden: list[str]
    groups: list[list[int]]  # causes first
    is_loop: list[bool]  # otherwise a group of several is an unresolved block
    arrows: list[Arrow]
    keys: dict[str, str]  # what the legend calls each direction
    note: str = ""
    tints: list[float] | None = None  # how far each variable is from usual, from 0 to 1
    root: int | None = None  # of an incident


def _label(weight: float) -> str:
    return f"{weight:.0f}" if 10 <= abs(weight) < 1e5 else f"{weight:#.2g}"


def _edges(
    graph: ShownGraph, min_strength: float, min_confidence: float | None, standardised: bool
) -> list[Arrow]:
    weights, strengths = graph.weights, np.abs(graph.standardised)
    is_drawn = (weights != 0) & (strengths >= min_strength)
    if min_confidence is not None:  # edges within a block have no confidence, and stay
        is_drawn &= ~(graph.confidence < min_confidence)
    kinds = {"open": graph.is_open, "doubtful": graph.is_doubtful, "known": graph.confidence == 1}
    directions = np.select([*kinds.values()], [*kinds], "sure")
    labels = graph.standardised if standardised else weights
    return [
        Arrow(a, b, weights[b, a], strengths[b, a], _label(labels[b, a]), str(directions[b, a]))
        for a, b in np.argwhere(is_drawn.T).tolist()
    ]


def _joined(arrows: list[Arrow], labels: np.ndarray) -> list[Arrow]:
    """Make one arrow of many between two groups."""
    between, joined = defaultdict(list), []
    for arrow in arrows:
        between[labels[arrow.source], labels[arrow.target]].append(arrow)
    for (first, second), parallel in between.items():
        if first == second or len(parallel) < _JOINED_FROM:
            joined += parallel
            continue
        sizes, count = np.array([arrow.strength for arrow in parallel]), len(parallel)
        joined.append(
            min(parallel, key=_importance)._replace(
                weight=sizes @ np.sign([arrow.weight for arrow in parallel]),
                strength=float(np.linalg.norm(sizes)),
                label=f"{count} edges",
                n_edges=count,
            )
        )
    return joined


def _importance(arrow: Arrow) -> tuple[bool, float]:
    return arrow.is_doubtful, -arrow.strength


def strongest(
    arrows: list[Arrow], most: int | None, n_sure_first: int = 0
) -> tuple[list[Arrow], str]:
    """Keep so many arrows, and say how many edges that hides.

    The first so many places go to sure ones, and the rest to the strongest of any kind.
    """
    if most is None or len(arrows) <= most:
        return arrows, ""
    ranked = sorted(arrows, key=_importance)
    ranked[n_sure_first:] = sorted(ranked[n_sure_first:], key=lambda arrow: -arrow.strength)
    n_hidden, total = (sum(arrow.n_edges for arrow in some) for some in (ranked[most:], ranked))
    note = f"{n_hidden} weaker edges of {total} are hidden; max_edges=None draws all"
    return sorted(ranked[:most]), note


def picture_of(
    fit: Fit,
    min_strength: float,
    min_confidence: float | None,
    max_edges: int | None,
    standardised: bool,
) -> Picture:
    """Group by block, or in a resolved fit by loop, with a node for each hidden cause."""
    size, unknown = len(fit.names), fit.graph.unknown_pairs()
    is_open = unknown & (
        np.array(fit.graph.kinds or ["unresolved"] * len(fit.graph.blocks))[fit.graph.labels]
        == "unresolved"
    )
    measured, resolved = (
        fit.latent.measured_causes,
        connected_sets(unknown & ~is_open, fit.graph.order),
    )
    hidden = fit.latent.scales | {
        name: members
        for name, members in fit.latent.causes.items()
        if name in measured or members in resolved
    }
    groups = fit.graph.blocks
    if fit.graph.is_resolved:
        is_item = np.isin(
            np.arange(size), [member for variables in measured.values() for member in variables]
        )
        is_open = is_open | (unknown & is_item)
        groups = ordered_components((fit.graph.known_weights() != 0) | is_open, fit.graph.order)
    scales = {frozenset(items): items for items in fit.latent.scales.values()}
    groups = [scales.get(frozenset(group), group) for group in groups]
    labels, loadings = block_labels(groups), fit.latent.loadings

    if min_confidence is not None:
        require_format(fit, "min_confidence")
    arrows = _edges(shown_graph(fit), min_strength, min_confidence, standardised)
    if max_edges is not None and len(arrows) > max_edges:
        arrows = _joined(arrows, np.append(labels, len(labels) + np.arange(len(hidden))))
    # All the sure arrows are drawn if there is room, and else they get half of it.
    n_sure, room = sum(not arrow.is_doubtful for arrow in arrows), max_edges or len(arrows)
    arrows, note = strongest(arrows, max_edges, n_sure if n_sure <= room else room // 2)
    if fit.latent.scales:
        note = "\n".join(filter(None, ["Weights are in standard deviations", note]))
    places = [(position, group) for position, group in enumerate(groups)]
    for node, variables in enumerate(hidden.values(), size):
        places.append((labels[variables].min() - 0.5, [node]))
        texts = ["" if np.isnan(loading) else f"{loading:.2f}" for loading in loadings[variables]]
        arrows += [
            Arrow(node, member, loadings[member], 0.2, text, "hidden")
            for member, text in zip(variables, texts, strict=True)
        ]
    listed = [group for _, group in sorted(places)]
    keys = {
        "sure": f"sure (confidence \N{GREATER-THAN OR EQUAL TO} {SURE})",
        "doubtful": "doubtful direction",
        "open": "either direction",
        "known": "known direction",
    }
    is_loop = [len(group) > 1 and not is_open[group].any() for group in listed]
    return Picture(
        size,
        list(hidden),
        listed,
        is_loop,
        arrows,
        keys if fit.has_confidence else {},
        note,
    )
