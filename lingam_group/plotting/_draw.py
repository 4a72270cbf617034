"""The key to the chain graph's arrows.

Draws a picture in layers.
"""

import unicodedata
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from .._data.parameters import printable
from .._numeric.graphs import block_labels
from ._layout import (
    ARC_HEIGHT,
    NODE_HEIGHT,
    Layout,
    curve_in_loop,
    curves_between_layers,
    draw_arrow,
    label_spots,
    lay_out,
)
from ._picture import Picture
from ._style import (
    BLOCK_STYLE,
    DASHED,
    DOTTED,
    HIDDEN,
    INK,
    NEGATIVE,
    ODD,
    POSITIVE,
    ROOT,
    axes_or_new,
    draw_box,
    paled,
    size_in_points,
    text_style,
)

LEGEND_WIDTH, LEGEND_HEIGHT = 360.0, 52.0  # points


def draw_legend(ax: Axes, picture: Picture, scale: float, has_doubtful_heads: bool) -> None:
    """Explain the kinds of arrows and the two signs, at the foot of the axes."""
    head: dict[str, Any] = {"marker": ">", "mec": INK, "mew": 0.6 * scale, "color": INK}
    styles: dict[str, dict[str, Any]] = {
        "sure": head,
        "doubtful": head
        | {"color": paled(INK), "mfc": "white", "marker": ">" if has_doubtful_heads else ""},
        "open": {"color": paled(INK)},
        "known": head | {"marker": "s"},
    }
    is_used = {"sure", "doubtful", *(arrow.direction for arrow in picture.arrows)}
    if not has_doubtful_heads:
        is_used.discard("open")
    keys = {text: styles[kind] for kind, text in picture.keys.items() if kind in is_used}
    keys |= {"positive": {"color": POSITIVE}, "negative": {"color": NEGATIVE, "ls": DASHED}}
    if picture.tints:
        box = {"marker": "s", "ls": "none"}
        keys["far from usual"] = box | {"color": ODD}
        keys["likely root"] = box | {"mfc": "white", "mec": ROOT, "mew": 1.5 * scale}
    legend = ax.legend(
        handles=[
            Line2D([], [], label=text, lw=1.4 * scale, ms=5 * scale, **style)
            for text, style in keys.items()
        ],
        loc="lower center",
        ncols=(len(keys) + 1) // 2,
        fontsize=8 * scale,
        frameon=False,
        borderaxespad=0,
        title=picture.note or None,
        title_fontsize=8 * scale,
    )
    legend.get_title().set_parse_math(False)


# Lengths are in points, at a scale where names are set in _FONT_SIZE.
_FONT_SIZE = 10.0
_MOST_LABELS = 20
_LOOP_STYLE = {**BLOCK_STYLE, "facecolor": "#e1f1e4", "edgecolor": "#7fb78b"}
_BACKING = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.9}


def _box_width(name: str) -> float:
    def ems(character: str) -> float:
        is_wide = unicodedata.east_asian_width(character) in "WF" or character in "MWmw@%"
        return 1.0 if is_wide else 0.72 if character.isupper() else 0.6

    return max(30.0, 12 + _FONT_SIZE * sum(map(ems, name)))


def _fill(picture: Picture, node: int) -> np.ndarray:
    tint = picture.tints[node] if picture.tints and node < picture.n_variables else 0
    return 1 - tint * (1 - np.array(to_rgb(ODD)))


def _draw_groups(
    ax: Axes, picture: Picture, layout: Layout, y: np.ndarray, widths: np.ndarray
) -> None:
    for group, is_loop in zip(picture.groups, picture.is_loop, strict=True):
        if len(group) > 1:
            left = (layout.x[group] - widths[group] / 2).min() - 9
            right = (layout.x[group] + widths[group] / 2).max() + 9
            has_arcs = any({arrow.source, arrow.target} <= set(group) for arrow in picture.arrows)
            height = np.ptp(y[group]) + NODE_HEIGHT + 14 + 2 * ARC_HEIGHT * has_arcs
            middle = (y[group].min() + y[group].max()) / 2
            style = _LOOP_STYLE if is_loop else BLOCK_STYLE
            draw_box(ax, (left + right) / 2, middle, right - left, height, 10, **style)


def _heights(layout: Layout, gap: float, room: float) -> np.ndarray:
    """Return each point's height. The rows of one block lie close, unless edges run between."""
    is_crossed = np.isin(
        np.arange(len(layout.is_continued)),
        [layout.layers[point] for route in layout.routes for point in route[1:]],
    )
    gaps = np.where(layout.is_continued & ~is_crossed, 34 + room, gap)
    return -np.append(0, gaps[1:].cumsum())[layout.layers]


def draw_picture(
    picture: Picture,
    names: list[str],
    ax: Axes | None,
    show_weights: bool | None,
    has_doubtful_heads: bool,
) -> Axes:
    """Lay the picture out, and draw it on ``ax`` or on a new figure of the size that it needs."""
    texts = [*map(printable, names), *picture.hidden]
    widths, labels = np.array([_box_width(text) for text in texts]), block_labels(picture.groups)
    edges = [arrow for arrow in picture.arrows if labels[arrow.source] != labels[arrow.target]]
    arcs = [arrow for arrow in picture.arrows if labels[arrow.source] == labels[arrow.target]]
    layout = lay_out(
        picture.groups, np.array([arrow[:2] for arrow in edges], int).reshape(-1, 2), widths
    )

    half_widths = np.pad(widths, (0, len(layout.x) - len(widths))) / 2
    left, right = (layout.x - half_widths).min() - 12, (layout.x + half_widths).max() + 12
    n_edges = sum(arrow.direction != "hidden" for arrow in picture.arrows)
    show_weights = n_edges <= _MOST_LABELS if show_weights is None else show_weights
    room = ARC_HEIGHT * bool(arcs)
    y = _heights(layout, np.clip((right - left) / 9, 72 if show_weights else 56, 110) + room, room)
    bottom, top = y.min() - NODE_HEIGHT - room, NODE_HEIGHT + room
    has_a_legend = n_edges or picture.tints
    if has_a_legend:
        margin = max(LEGEND_WIDTH - (right - left), 0) / 2
        left, right, bottom = left - margin, right + margin, bottom - LEGEND_HEIGHT
    zoom, is_new = 1.3 if len(texts) <= 10 else 1.0, ax is None
    ax = axes_or_new(ax, zoom * (right - left) / 72, zoom * (top - bottom) / 72)
    if is_new:
        ax.set_position((0, 0, 1, 1))
    scale = float(min(np.divide(size_in_points(ax), (right - left, top - bottom))))
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()

    if has_a_legend:
        draw_legend(ax, picture, scale, has_doubtful_heads)
    style = text_style(texts, ha="center", va="center_baseline")
    _draw_groups(ax, picture, layout, y, widths)
    for node, (text, x, height, width) in enumerate(zip(texts, layout.x, y, widths, strict=False)):
        color, radius, line = (
            (HIDDEN, 10, DOTTED) if node >= picture.n_variables else (INK, 6, "solid")
        )
        outline = (
            {"ec": ROOT, "lw": 2.5 * scale}
            if node == picture.root
            else {"ec": color, "lw": 0.8 * scale}
        )
        draw_box(
            ax, x, height, width, NODE_HEIGHT, radius, fc=_fill(picture, node), ls=line, **outline
        )
        ax.text(x, height, text, size=_FONT_SIZE * scale, color=color, **style)

    curves = curves_between_layers(layout, y, widths)
    curves += [curve_in_loop(arrow.source, arrow.target, layout.x, y, widths) for arrow in arcs]
    are_loadings = [arrow.direction == "hidden" for arrow in edges + arcs]
    spots = label_spots(curves, are_loadings) if show_weights else []
    for index, arrow in enumerate(edges + arcs):
        color = draw_arrow(ax, curves[index], arrow, scale, has_doubtful_heads)
        if spots and arrow.label:
            x, height = spots[index]
            ax.text(x, height, arrow.label, color=color, bbox=_BACKING, size=8 * scale, **style)
    return ax
