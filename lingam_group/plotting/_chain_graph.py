"""The chain graph, drawn in layers."""

import unicodedata
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from .._base import _BaseGroupLiNGAM, fit_of
from .._input.names import names_for, shown
from .._input.parameters import is_real, require
from .._numeric.graphs import block_labels
from ._arrows import (
    ARC_HEIGHT,
    NODE_HEIGHT,
    curve_in_loop,
    curves_between_layers,
    draw_arrow,
    label_spots,
)
from ._layout import Layout, lay_out
from ._legend import LEGEND_HEIGHT, LEGEND_WIDTH, draw_legend
from ._picture import Picture, picture_of
from ._style import (
    BLOCK_STYLE,
    DASHED,
    INK,
    NEGATIVE,
    POSITIVE,
    axes_or_new,
    draw_box,
    size_in_points,
    text_style,
)

# Lengths are in points, at a scale where names are set in _FONT_SIZE.
_FONT_SIZE = 10.0
_MOST_LABELS = 20
_HIDDEN = "#6b6b6b"
_LOOP_STYLE = {**BLOCK_STYLE, "facecolor": "#e1f1e4", "edgecolor": "#7fb78b"}
_DOTTED = 0, (1.2, 1.6)


def _box_width(name: str) -> float:
    def ems(character: str) -> float:
        is_wide = unicodedata.east_asian_width(character) in "WF" or character in "MWmw@%"
        return 1.0 if is_wide else 0.72 if character.isupper() else 0.6

    return max(30.0, 12 + _FONT_SIZE * sum(map(ems, name)))


def plot_chain_graph(
    model: _BaseGroupLiNGAM,
    ax: Axes | None = None,
    *,
    names: Iterable[object] | None = None,
    min_strength: float = 0.0,
    show_weights: bool | None = None,
    min_confidence: float | None = None,
) -> Axes:
    """Draw a fitted model in layers, causes on top, with each block as a shaded group.

    An edge is solid blue if its weight is positive and dashed orange if negative. Its width shows
    its strength: the size of its weight between standardised variables. One whose direction has a
    confidence under 0.8 is pale, with a hollow head. After a fit with
    ``within_block="resolved"``, a loop is shaded green with its edges as arcs, a hidden cause is a
    dotted grey node, and only what is unresolved keeps the shade of a block.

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
    min_confidence : float, optional
        Leave out edges between blocks whose direction has a lower confidence.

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
    is_valid = min_confidence is None or (is_real(min_confidence) and 0 <= min_confidence <= 1)
    require(is_valid, "min_confidence", min_confidence, "a number from 0 to 1, or None")
    fit = fit_of(model)
    picture = picture_of(fit, min_strength, min_confidence)
    given = fit.names if names is None else names_for(names, len(fit.names), "names")
    texts = [*map(shown, given), *["hidden cause"] * (len(picture.weights) - len(given))]
    widths, labels = np.array([_box_width(text) for text in texts]), block_labels(picture.groups)
    in_loop = labels[:, None] == labels
    edges, arcs = (np.argwhere((picture.is_drawn & part).T) for part in (~in_loop, in_loop))
    layout = lay_out(picture.groups, edges, widths)

    half_widths = np.pad(widths, (0, len(layout.x) - len(widths))) / 2
    left, right = (layout.x - half_widths).min() - 12, (layout.x + half_widths).max() + 12
    if show_weights is None:
        show_weights = len(edges) + len(arcs) <= _MOST_LABELS
    room = ARC_HEIGHT * (len(arcs) > 0)
    gap = np.clip((right - left) / 9, 72 if show_weights else 56, 110) + room
    gaps = np.where(layout.is_continued, 34 + room, gap)
    y = -np.append(0, gaps[1:].cumsum())[layout.layers]
    bottom, top = y.min() - NODE_HEIGHT - room, NODE_HEIGHT + room
    has_legend = picture.is_drawn[:, : picture.n_variables].any()
    if has_legend:
        margin = max(LEGEND_WIDTH - (right - left), 0) / 2
        left, right, bottom = left - margin, right + margin, bottom - LEGEND_HEIGHT
    zoom = 1.3 if len(texts) <= 10 else 1.0
    is_new = ax is None
    ax = axes_or_new(ax, zoom * (right - left) / 72, zoom * (top - bottom) / 72)
    if is_new:
        ax.set_position((0, 0, 1, 1))
    scale = float(min(np.divide(size_in_points(ax), (right - left, top - bottom))))
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()

    if has_legend:
        draw_legend(ax, picture, scale)
    style = text_style(texts, ha="center", va="center_baseline")
    _draw_groups(ax, picture, layout, y, widths)
    for node, (text, x, height, width) in enumerate(zip(texts, layout.x, y, widths, strict=False)):
        is_hidden = node >= picture.n_variables
        color, radius, line = (_HIDDEN, 10, _DOTTED) if is_hidden else (INK, 6, "solid")
        draw_box(
            ax, x, height, width, NODE_HEIGHT, radius, fc="white", ec=color, lw=0.8 * scale, ls=line
        )
        ax.text(x, height, text, size=_FONT_SIZE * scale, color=color, **style)

    curves = curves_between_layers(layout, y, widths)
    curves += [curve_in_loop(source, target, layout.x, y, widths) for source, target in arcs]
    spots = label_spots(curves) if show_weights else []
    for index, (source, target) in enumerate([*edges, *arcs]):
        if source >= picture.n_variables:
            draw_arrow(ax, curves[index], _HIDDEN, scale, scale, _DOTTED)
            continue
        weight = picture.weights[target, source]
        color, dashes = (POSITIVE, "solid") if weight > 0 else (NEGATIVE, DASHED)
        width = scale * (0.7 + 1.4 * min(picture.strengths[target, source], 1))
        draw_arrow(
            ax, curves[index], color, width, scale, dashes, picture.is_doubtful[target, source]
        )
        if spots:
            backing = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.9}
            text = f"{weight:.0f}" if 10 <= abs(weight) < 1e5 else f"{weight:#.2g}"
            x, height = spots[index]
            ax.text(x, height, text, color=color, bbox=backing, size=8 * scale, **style)
    return ax


def _draw_groups(
    ax: Axes, picture: Picture, layout: Layout, y: np.ndarray, widths: np.ndarray
) -> None:
    for group, is_loop in zip(picture.groups, picture.is_loop, strict=True):
        if len(group) > 1:
            left = (layout.x[group] - widths[group] / 2).min() - 9
            right = (layout.x[group] + widths[group] / 2).max() + 9
            has_arcs = picture.is_drawn[np.ix_(group, group)].any()
            height = np.ptp(y[group]) + NODE_HEIGHT + 14 + 2 * ARC_HEIGHT * has_arcs
            middle = (y[group].min() + y[group].max()) / 2
            style = _LOOP_STYLE if is_loop else BLOCK_STYLE
            draw_box(ax, (left + right) / 2, middle, right - left, height, 10, **style)
