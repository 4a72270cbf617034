"""The chain graph, drawn in layers."""

import unicodedata
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.bezier import BezierSegment
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path

from .._base import _BaseGroupLiNGAM, fit_of
from .._input.parameters import is_real, require
from .._input.table import names_for
from ._layout import NODE_GAP, Layout, lay_out
from ._style import BLOCK_STYLE, INK, axes_or_new, draw_box, size_in_points, text_style

# Lengths are in points, at a scale where names are set in _FONT_SIZE.
_FONT_SIZE = 10.0
_NODE_HEIGHT = 20.0
_ARROW_STEM = 7.0
_MOST_LABELS = 20
_POSITIVE, _NEGATIVE = "#2166ac", "#c4501b"


def _box_width(name: str) -> float:
    def ems(character: str) -> float:
        is_wide = unicodedata.east_asian_width(character) in "WF" or character in "MWmw@%"
        return 1.0 if is_wide else 0.72 if character.isupper() else 0.6

    return max(30.0, 12 + _FONT_SIZE * sum(map(ems, name)))


def _ports(layout: Layout, widths: np.ndarray, end: int, before_end: int) -> np.ndarray:
    """Return where each edge meets the box at one of its ends, spread so that none cross."""
    ends = np.array([route[end] for route in layout.routes], int)
    origins = layout.x[[route[before_end] for route in layout.routes]]
    ports = layout.x[ends]
    for variable in np.unique(ends):
        own = np.flatnonzero(ends == variable)
        ranks = np.argsort(np.argsort(origins[own]))
        ports[own] += (ranks - (len(own) - 1) / 2) * min(10, (widths[variable] - 4) / len(own))
    return ports


def _curve(xs: np.ndarray, ys: np.ndarray) -> Path:
    """Return a path that runs straight down through each layer, and bends between layers."""
    half = _NODE_HEIGHT / 2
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


def _label_spots(curves: list[Path]) -> list[np.ndarray]:
    """Choose a spot on each curve that is clear of other labels and, if it can be, other curves."""
    fractions = np.linspace(0.15, 0.85, 15)
    traces = [
        np.vstack([BezierSegment(bend)(fractions) for bend in _bends(curve)]) for curve in curves
    ]
    label_size = np.array([26.0, 11.0])
    spots: list[np.ndarray] = []
    for index, trace in enumerate(traces):
        costs = 0.01 * np.abs(np.linspace(-1, 1, len(trace)))
        for other, obstacle in enumerate(traces):
            if other != index:
                gaps = np.abs(trace[:, None] - obstacle) / label_size
                costs += np.maximum(0.6 - gaps.max(axis=2).min(axis=1), 0)
        for spot in spots:
            costs += 10 * np.maximum(1 - (np.abs(trace - spot) / label_size).max(axis=1), 0)
        spots.append(trace[costs.argmin()])
    return spots


def plot_chain_graph(
    model: _BaseGroupLiNGAM,
    ax: Axes | None = None,
    *,
    names: Iterable[object] | None = None,
    min_strength: float = 0.0,
    show_weights: bool | None = None,
) -> Axes:
    """Draw a fitted model in layers, causes on top, with each block as a shaded group.

    An edge is solid blue if its weight is positive and dashed orange if negative. Its width shows
    its strength: the size of its weight between standardised variables.

    Parameters
    ----------
    model : GroupLiNGAM or LGroupLiNGAM
        A fitted model.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure of the size that the graph needs.
    names : iterable, optional
        Replaces the column names.
    min_strength : float
        Leave out weaker edges.
    show_weights : bool, optional
        Write each weight, in the units of the data. By default, when there are at most 20 edges.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(model, _BaseGroupLiNGAM):
        raise ValueError(
            f"model is a {type(model).__name__}. Pass a fitted GroupLiNGAM or LGroupLiNGAM."
        )
    is_valid = is_real(min_strength) and min_strength >= 0
    require(is_valid, "min_strength", min_strength, "a number of at least 0")
    fit = fit_of(model)
    weights = fit.between_blocks()
    names = fit.names if names is None else names_for(names, len(weights), "names")
    strengths = np.abs(weights) * fit.scales / fit.scales[:, None]
    edges = np.argwhere(((weights != 0) & (strengths >= min_strength)).T)
    widths = np.array([_box_width(name) for name in names])
    layout = lay_out(fit.blocks, edges, widths)

    half_widths = np.pad(widths, (0, len(layout.x) - len(widths))) / 2
    left, right = (layout.x - half_widths).min() - 12, (layout.x + half_widths).max() + 12
    if show_weights is None:
        show_weights = len(edges) <= _MOST_LABELS
    y = -layout.layers * np.clip((right - left) / 9, 72 if show_weights else 56, 110)
    bottom, top = y.min() - _NODE_HEIGHT, _NODE_HEIGHT
    zoom = 1.3 if len(names) <= 10 else 1.0
    is_new = ax is None
    ax = axes_or_new(ax, zoom * (right - left) / 72, zoom * (top - bottom) / 72)
    if is_new:
        ax.set_position((0, 0, 1, 1))
    scale = float(min(np.divide(size_in_points(ax), (right - left, top - bottom))))
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()

    for block in fit.blocks:
        if len(block) > 1:
            span = widths[block].sum() + NODE_GAP * len(block)
            centre = (layout.x[block] - widths[block] / 2).min() + (span - NODE_GAP) / 2
            draw_box(ax, centre, y[block[0]], span + 4, _NODE_HEIGHT + 14, 10, **BLOCK_STYLE)
    style = text_style(names, ha="center", va="center_baseline")
    for name, x, height, width in zip(names, layout.x, y, widths, strict=False):
        draw_box(ax, x, height, width, _NODE_HEIGHT, 6, fc="white", ec=INK, lw=0.8 * scale)
        ax.text(x, height, name, size=_FONT_SIZE * scale, color=INK, **style)

    starts, stops = _ports(layout, widths, 0, 1), _ports(layout, widths, -1, -2)
    curves = [
        _curve(np.array([start, *layout.x[route[1:-1]], stop]), y[route])
        for route, start, stop in zip(layout.routes, starts, stops, strict=True)
    ]
    spots = _label_spots(curves) if show_weights else []
    for index, (source, target) in enumerate(edges):
        weight = weights[target, source]
        color = _POSITIVE if weight > 0 else _NEGATIVE
        width = scale * (0.4 + 1.6 * min(strengths[target, source], 1))
        _draw_arrow(ax, curves[index], color, width, scale, dashed=weight < 0)
        if spots:
            backing = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.9}
            text = f"{weight:.0f}" if 10 <= abs(weight) < 1e5 else f"{weight:#.2g}"
            x, height = spots[index]
            ax.text(x, height, text, color=color, bbox=backing, size=8 * scale, **style)
    return ax


def _draw_arrow(
    ax: Axes, curve: Path, color: str, width: float, scale: float, dashed: bool
) -> None:
    """Draw the head apart from the line, as a dashed outline would fray it."""
    (x, y), dashes = np.asarray(curve.vertices)[-1], (0, (3.5, 1.3)) if dashed else "solid"
    line = Path(np.vstack([np.asarray(curve.vertices)[:-1], (x, y + 4)]), curve.codes)
    ax.add_patch(PathPatch(line, fill=False, color=color, lw=width, ls=dashes))
    spread = 1.8 + 0.6 * width / scale
    ax.add_patch(Polygon([(x, y), (x - spread, y + 7), (x + spread, y + 7)], fc=color, lw=0))
