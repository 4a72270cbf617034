"""Places blocks in layers, and routes long edges between the boxes that they pass.

The lines of the chain graph: where they run, and where their weights are written.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.bezier import BezierSegment
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path
from sklearn.isotonic import isotonic_regression

from .._numeric.graphs import block_labels, flatten
from ._picture import Arrow
from ._style import DASHED, DOTTED, HIDDEN, INK, NEGATIVE, POSITIVE, paled

NODE_GAP = 14.0
_BLOCK_MARGIN = 12.0
_LANE_MARGIN = 3.5
_SWEEPS = 60
_WIDEST_ROW = 620.0  # a block that is wider is wrapped
_WIDTH_PER_LAYER = 100.0  # for a picture about twice as wide as it is tall


class Layout(NamedTuple):
    """Points are the variables, then the bends of long edges; lengths are in points."""

    x: np.ndarray
    layers: np.ndarray
    routes: list[list[int]]  # for each edge, the points from its source to its target
    is_continued: np.ndarray  # for each layer, whether it is a further row of a wrapped block


def _block_layers(arcs: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Put each block below its parents, and as near its children as shortens the edges."""
    n_blocks = len(widths)
    layers = np.zeros(n_blocks, int)
    for block in range(n_blocks):
        layers[block] = layers[arcs[arcs[:, 1] == block, 0]].max(initial=-1) + 1
    for block in reversed(range(n_blocks)):
        children = arcs[arcs[:, 0] == block, 1]
        if len(children) > (arcs[:, 1] == block).sum():
            layers[block] = layers[children].min() - 1
    # Blocks without edges go wherever there is most room.
    is_joined = np.isin(np.arange(n_blocks), arcs)
    n_layers = round(np.sqrt(widths.sum() / _WIDTH_PER_LAYER))
    filled = np.bincount(layers, widths * is_joined, max(n_layers, 1))
    for block in np.flatnonzero(~is_joined):
        layers[block] = filled.argmin()
        filled[layers[block]] += widths[block]
    return layers


def _wrap(
    blocks: list[list[int]], block_layers: np.ndarray, widths: np.ndarray
) -> tuple[list[list[int]], np.ndarray, np.ndarray]:
    """Cut each wide block into rows, in layers of their own.

    Returns the rows, each variable's layer, and whether each layer continues the one above.
    """
    rows: list[list[int]] = []
    is_continued: list[bool] = []
    layers = np.empty(len(widths), int)
    for layer in np.unique(block_layers):
        here = [
            block
            for block, its_layer in zip(blocks, block_layers, strict=True)
            if its_layer == layer
        ]
        spans = [(widths[block] + NODE_GAP).sum() for block in here]
        counts = [min(math.ceil(s / _WIDEST_ROW), len(b)) for s, b in zip(spans, here, strict=True)]
        narrow = [list(block) for block, count in zip(here, counts, strict=True) if count == 1]
        if narrow:
            layers[flatten(narrow)] = len(is_continued)
            rows += narrow
            is_continued.append(False)
        for block, count in zip(here, counts, strict=True):
            for index, row in enumerate(np.array_split(block, count) if count > 1 else []):
                layers[row] = len(is_continued)
                rows.append(row.tolist())
                is_continued.append(index > 0)
    return rows, layers, np.array(is_continued)


def _pack(
    groups: list[list[int]], wishes: np.ndarray, widths: np.ndarray, x: np.ndarray, swap: bool
) -> None:
    """Move the points of one layer as near their wishes as they can go without overlap."""
    if swap:
        groups.sort(key=lambda group: wishes[group].mean())
        for group in groups:
            group.sort(key=wishes.__getitem__)
    packed, edge = [], 0.0
    for group in groups:
        margin = _BLOCK_MARGIN if widths[group[0]] else _LANE_MARGIN
        right_sides = edge + margin + np.cumsum(widths[group] + NODE_GAP) - NODE_GAP
        packed.append(right_sides - widths[group] / 2)
        edge = right_sides[-1] + margin
    slack = [
        (wishes[group] - centres).mean() for group, centres in zip(groups, packed, strict=True)
    ]
    for group, centres, shift in zip(groups, packed, isotonic_regression(slack), strict=True):
        x[group] = centres + shift


def lay_out(blocks: list[list[int]], edges: np.ndarray, widths: np.ndarray) -> Layout:
    """Lay out boxes of these ``widths``; ``edges`` lists (source, target) between blocks."""
    labels = block_labels(blocks)
    block_layers = _block_layers(labels[edges], np.bincount(labels, widths + NODE_GAP))
    groups, own_layers, is_continued = _wrap(blocks, block_layers, widths)
    layers, n_rows = own_layers.tolist(), len(groups)
    routes = []
    for source, target in edges.tolist():
        passed = range(layers[source] + 1, layers[target])
        bends = range(len(layers), len(layers) + len(passed))
        layers += passed
        groups += [[bend] for bend in bends]
        routes.append([source, *bends, target])
    size = len(layers)
    widths = np.pad(widths, (0, size - len(widths)))
    rows = [[g for g in groups if layers[g[0]] == layer] for layer in range(max(layers) + 1)]
    steps = np.array([step for route in routes for step in pairwise(route)], int).reshape(-1, 2)
    points, neighbors = np.vstack([steps, steps[:, ::-1]]).T

    # Pulling each point toward its neighbours untangles the edges first, and then straightens them.
    x = np.zeros(size)
    for sweep in range(_SWEEPS):
        downward = sweep % 2 == 0
        half = np.arange(len(points)) >= len(steps)
        pulls = (half == downward) | (sweep >= _SWEEPS // 3)
        counts = np.bincount(points, pulls, size)
        for row in filter(None, rows if downward else rows[::-1]):
            wishes = (np.bincount(points, x[neighbors] * pulls, size) + 0.01 * x) / (counts + 0.01)
            _pack(row, wishes, widths, x, swap=sweep < 2 * _SWEEPS // 3)
    for block in blocks:  # the rows of a wrapped block share a centre
        parts = [part for part in groups[:n_rows] if part[0] in block]
        centre = x[block].mean()
        for part in parts if len(parts) > 1 else []:
            x[np.equal(layers, layers[part[0]])] += centre - x[part].mean()
    return Layout(x, np.array(layers), routes, is_continued)


NODE_HEIGHT = 20.0
ARC_HEIGHT = 20.0
_ARROW_STEM = 7.0


def _ports(layout: Layout, widths: np.ndarray, end: int, before_end: int) -> np.ndarray:
    """Return where each edge meets the box at one of its ends, spread so that none cross."""
    ends = np.array([route[end] for route in layout.routes], int)
    origins = layout.x[[route[before_end] for route in layout.routes]]
    ports = layout.x[ends]
    for variable in np.unique(ends):
        meeting = np.flatnonzero(ends == variable)
        ranks = np.argsort(np.argsort(origins[meeting]))
        ports[meeting] += (ranks - (len(meeting) - 1) / 2) * min(
            10, (widths[variable] - 4) / len(meeting)
        )
    return ports


def _curve(xs: np.ndarray, ys: np.ndarray) -> Path:
    """Return a path that runs straight down through each layer, and bends between layers."""
    half = NODE_HEIGHT / 2
    vertices, codes = [(xs[0], ys[0] - half)], [Path.MOVETO]
    for step, ((x0, y0), (x1, y1)) in enumerate(pairwise(zip(xs, ys, strict=True)), start=2):
        top, bottom = y0 - half, y1 + half + _ARROW_STEM
        reach = 0.35 * (top - bottom)
        end = y1 + half if step == len(xs) else y1 - half
        vertices += [(x0, top - reach), (x1, bottom + reach), (x1, bottom), (x1, end)]
        codes += [Path.CURVE4] * 3 + [Path.LINETO]
    return Path(vertices, codes)


def _bends(curve: Path) -> np.ndarray:
    """Return the four control points of each bend."""
    return np.asarray(curve.vertices)[:-1].reshape(-1, 4, 2)


def label_spots(curves: list[Path], are_loadings: list[bool]) -> list[np.ndarray]:
    """Choose a spot on each curve that is clear of other labels and, if it can be, other curves.

    Loadings fan out from one node, so each is written just above its item.
    """
    fractions = np.linspace(0.15, 0.85, 15)
    traces = [
        np.vstack([BezierSegment(bend)(fractions) for bend in _bends(curve)]) for curve in curves
    ]
    label_size = np.array([26.0, 11.0])
    spots = {
        index: np.asarray(curves[index].vertices)[-1] + (0, 2 * _ARROW_STEM)
        for index in np.flatnonzero(are_loadings).tolist()
    }
    for index, trace in enumerate(traces):
        if index in spots:
            continue
        costs = 0.01 * np.abs(np.linspace(-1, 1, len(trace)))
        for other, obstacle in enumerate(traces):
            if other != index:
                gaps = np.abs(trace[:, None] - obstacle) / label_size
                costs += np.maximum(0.6 - gaps.max(axis=2).min(axis=1), 0)
        for spot in spots.values():
            costs += 10 * np.maximum(1 - (np.abs(trace - spot) / label_size).max(axis=1), 0)
        spots[index] = trace[costs.argmin()]
    return [spots[index] for index in range(len(curves))]


def curves_between_layers(layout: Layout, y: np.ndarray, widths: np.ndarray) -> list[Path]:
    """Return a curve for each route of the layout."""
    starts, stops = _ports(layout, widths, 0, 1), _ports(layout, widths, -1, -2)
    return [
        _curve(np.array([start, *layout.x[route[1:-1]], stop]), y[route])
        for route, start, stop in zip(layout.routes, starts, stops, strict=True)
    ]


def curve_in_loop(
    source: int, target: int, x: np.ndarray, y: np.ndarray, widths: np.ndarray
) -> Path:
    """Return an arc that runs above its row if rightward and below it if leftward."""
    toward = np.sign(x[target] - x[source]) or 1
    x0, x1 = x[source] + 0.3 * toward * widths[source], x[target] - 0.3 * toward * widths[target]
    leaves = arrives = toward
    reach = ARC_HEIGHT * min(0.8 + abs(x1 - x0) / 250, 1.4)
    if y[source] != y[target]:  # a loop so large that it is wrapped
        leaves = np.sign(y[target] - y[source])
        arrives = -leaves
    y0, y1 = y[source] + leaves * NODE_HEIGHT / 2, y[target] + arrives * NODE_HEIGHT / 2
    stem = y1 + arrives * _ARROW_STEM
    vertices = [
        (x0, y0),
        (x0, y0 + leaves * reach),
        (x1, y1 + arrives * reach),
        (x1, stem),
        (x1, y1),
    ]
    return Path(vertices, [Path.MOVETO, *[Path.CURVE4] * 3, Path.LINETO])


def draw_arrow(ax: Axes, curve: Path, arrow: Arrow, scale: float, has_doubtful_heads: bool) -> str:
    """Draw the head apart from the line, as a dashed outline would fray it; return the colour.

    A doubtful arrow is pale, with a hollow head or none. A known one starts at a black square.
    """
    color, dashes = (POSITIVE, "solid") if arrow.weight > 0 else (NEGATIVE, DASHED)
    if arrow.direction == "hidden":
        color, dashes = HIDDEN, DOTTED
    width, is_doubtful = (
        0.7 + 1.4 * min(arrow.strength, 1) + (arrow.n_edges > 1),
        arrow.is_doubtful,
    )
    vertices = np.asarray(curve.vertices)
    has_head = arrow.direction != "open" and (has_doubtful_heads or not is_doubtful)
    (x, y), back = vertices[-1], np.sign(vertices[-2, 1] - vertices[-1, 1])
    line = Path(np.vstack([vertices[:-1], (x, y + 4 * back * has_head)]), curve.codes)
    ink = {"color": paled(color), "zorder": 0.9} if is_doubtful else {"color": color}
    ax.add_patch(PathPatch(line, fill=False, lw=scale * width, ls=dashes, **ink))
    spread, base = 3 if is_doubtful else 2.2 + 0.6 * width, y + 7 * back
    head: dict[str, Any] = (
        {"fc": "white", "ec": color, "lw": 0.6 * scale} if is_doubtful else {"fc": color, "lw": 0}
    )
    if has_head:
        ax.add_patch(Polygon([(x, y), (x - spread, base), (x + spread, base)], **head))
    if arrow.direction == "known":
        ax.plot(*vertices[0], marker="s", ms=4 * scale, color=INK, zorder=3)
    return color
