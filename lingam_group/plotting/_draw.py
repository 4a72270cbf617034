"""Draw the `Picture` of a graph on matplotlib axes: shades, boxes, arrows, labels and a legend.

The data coordinates are typographic points at the picture's natural size, where names are set in
`_FONT_SIZE`. The axes may be larger or smaller than that. Their ``zoom`` is the number of real
points in one data unit, and it multiplies every font size and line width.
"""

import unicodedata
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path

from .._data.parameters import printable
from .._numeric.graphs import block_labels
from ._curves import (
    ARC_HEIGHT,
    NODE_HEIGHT,
    arc_within_group,
    curves_between_groups,
    label_positions,
)
from ._layout import Layout, lay_out
from ._picture import Arrow, Picture
from ._style import (
    ANOMALY_COLOR,
    BLOCK_STYLE,
    DASHED,
    DOTTED,
    GREY,
    INK,
    NEGATIVE_COLOR,
    POINTS_PER_INCH,
    POSITIVE_COLOR,
    ROOT_COLOR,
    axes_or_new,
    edge_style,
    paled,
    size_in_points,
    text_style,
)

_FONT_SIZE = 10.0  # of names
_SMALL_FONT_SIZE = 8  # of the arrows' labels and the legend
_MAX_LABELLED_EDGES = 20  # with more edges, weights are written only on request
_SIDE_MARGIN = 12  # to the left and right of the outermost vertices
_WRAPPED_ROW_GAP = 34  # between the centres of two rows of one group
_LEGEND_WIDTH = 360.0  # a narrower picture is padded to this
_LEGEND_HEIGHT = 52.0  # added below the picture
_HEAD_LENGTH = 7  # of an arrow
_LINE_SETBACK = 4  # a line stops this far short of its head's tip, to keep the tip sharp
# The green shade behind a feedback loop.
_LOOP_STYLE = {**BLOCK_STYLE, "facecolor": "#e1f1e4", "edgecolor": "#7fb78b"}
# The white patch that hides the lines behind a label.
_LABEL_BACKGROUND = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.9}


def draw_picture(
    picture: Picture,
    names: list[str],
    ax: Axes | None,
    show_weights: bool | None,
    has_doubtful_heads: bool,
) -> Axes:
    """Lay the picture out, and draw it.

    Parameters
    ----------
    picture : Picture
    names : list of str
        The names of the variables.
    ax : matplotlib.axes.Axes or None
        If None, a new figure of the size that the picture needs.
    show_weights : bool or None
        Whether to write the arrows' labels. If None, they are written if there are few edges.
    has_doubtful_heads : bool
        Whether an arrow of doubtful direction has a head.
    """
    texts = [*map(printable, names), *picture.hidden_names]
    widths = np.array([_box_width(text) for text in texts])
    between_groups, within_groups = _split_arrows(picture)
    n_edges = sum(not arrow.is_loading for arrow in picture.arrows)
    if show_weights is None:
        show_weights = n_edges <= _MAX_LABELLED_EDGES

    edges = np.array([(arrow.source, arrow.target) for arrow in between_groups], int)
    layout = lay_out(picture.groups, edges.reshape(-1, 2), widths)
    x_min, x_max = _horizontal_limits(layout, widths)
    arc_room = ARC_HEIGHT if within_groups else 0.0
    y = _vertex_heights(layout, x_max - x_min, arc_room, show_weights)
    y_min = y.min() - NODE_HEIGHT - arc_room
    y_max = NODE_HEIGHT + arc_room

    has_legend = bool(n_edges or picture.tints or picture.note)
    if has_legend:
        padding = max(_LEGEND_WIDTH - (x_max - x_min), 0) / 2
        x_min -= padding
        x_max += padding
        y_min -= _LEGEND_HEIGHT
    ax, zoom = _prepare_axes(ax, (x_min, x_max), (y_min, y_max), n_nodes=len(texts))
    if has_legend:
        _draw_legend(ax, picture, zoom, has_doubtful_heads)

    font = text_style(texts, ha="center", va="center_baseline")
    _draw_shades(ax, picture, layout.x, y, widths)
    for node, text in enumerate(texts):
        centre = (layout.x[node], y[node])
        color = _draw_node(ax, picture, node, centre, widths[node], zoom)
        ax.text(*centre, text, size=_FONT_SIZE * zoom, color=color, **font)

    arrows = between_groups + within_groups
    curves = curves_between_groups(layout, y, widths)
    for arrow in within_groups:
        curves.append(arc_within_group(arrow.source, arrow.target, layout.x, y, widths))
    is_loading = [arrow.is_loading for arrow in arrows]
    positions = label_positions(curves, is_loading) if show_weights else []
    label_style: dict[str, Any] = {
        **font,
        "bbox": _LABEL_BACKGROUND,
        "size": _SMALL_FONT_SIZE * zoom,
    }
    for index, arrow in enumerate(arrows):
        _draw_arrow(ax, arrow, curves[index], zoom, has_doubtful_heads)
        if show_weights and arrow.label:
            color, _ = _arrow_style(arrow)
            label_x, label_y = positions[index]
            ax.text(label_x, label_y, arrow.label, color=color, **label_style)
    return ax


def _box_width(name: str) -> float:
    """Estimate the width of the box around a name, which needs no renderer."""
    return max(30.0, 12 + _FONT_SIZE * sum(map(_character_width, name)))


def _character_width(character: str) -> float:
    """Estimate the width of a character, as a share of the font size."""
    if unicodedata.east_asian_width(character) in ("W", "F") or character in "MWmw@%":
        return 1.0
    return 0.72 if character.isupper() else 0.6


def _split_arrows(picture: Picture) -> tuple[list[Arrow], list[Arrow]]:
    """Return the arrows between two groups, and those within a group."""
    group_labels = block_labels(picture.groups)
    between_groups = []
    within_groups = []
    for arrow in picture.arrows:
        if group_labels[arrow.source] == group_labels[arrow.target]:
            within_groups.append(arrow)
        else:
            between_groups.append(arrow)
    return between_groups, within_groups


def _horizontal_limits(layout: Layout, widths: np.ndarray) -> tuple[float, float]:
    """Return the range of x that holds the boxes, of ``widths`` (n_nodes,), and the waypoints."""
    n_waypoints = len(layout.x) - len(widths)
    half_widths = np.pad(widths, (0, n_waypoints)) / 2
    x_min = (layout.x - half_widths).min() - _SIDE_MARGIN
    x_max = (layout.x + half_widths).max() + _SIDE_MARGIN
    return x_min, x_max


def _vertex_heights(
    layout: Layout, picture_width: float, arc_room: float, has_labels: bool
) -> np.ndarray:
    """Return the y of each node and waypoint, shape (n_vertices,). The top layer is at 0.

    Layers lie farther apart in a wide picture, and if labels or arcs must fit between them. The
    rows of one wrapped group lie close, unless edges run between them.
    """
    min_gap = 72 if has_labels else 56
    layer_gap = np.clip(picture_width / 9, min_gap, 110)
    entered_layers = [layout.layers[vertex] for route in layout.routes for vertex in route[1:]]
    is_entered = np.isin(np.arange(len(layout.is_continued)), entered_layers)
    is_close = layout.is_continued & ~is_entered
    gaps_above = np.where(is_close, _WRAPPED_ROW_GAP, layer_gap) + arc_room
    depths = np.append(0, gaps_above[1:].cumsum())
    return -depths[layout.layers]


def _prepare_axes(
    ax: Axes | None, x_limits: tuple[float, float], y_limits: tuple[float, float], n_nodes: int
) -> tuple[Axes, float]:
    """Return blank axes that span these limits, and their zoom."""
    width = x_limits[1] - x_limits[0]
    height = y_limits[1] - y_limits[0]
    is_new = ax is None
    enlargement = 1.3 if n_nodes <= 10 else 1.0
    ax = axes_or_new(
        ax, enlargement * width / POINTS_PER_INCH, enlargement * height / POINTS_PER_INCH
    )
    if is_new:
        ax.set_position((0, 0, 1, 1))
    axes_width, axes_height = size_in_points(ax)
    zoom = float(min(axes_width / width, axes_height / height))
    ax.set(xlim=x_limits, ylim=y_limits, aspect="equal")
    ax.set_axis_off()
    return ax, zoom


def _draw_legend(ax: Axes, picture: Picture, zoom: float, has_doubtful_heads: bool) -> None:
    """Explain the kinds of arrows, the two signs and any tints, at the foot of the axes."""
    with_head: dict[str, Any] = {"marker": ">", "mec": INK, "mew": 0.6 * zoom, "color": INK}
    doubtful_marker = ">" if has_doubtful_heads else ""
    direction_styles: dict[str, dict[str, Any]] = {
        "sure": with_head,
        "doubtful": with_head | {"color": paled(INK), "mfc": "white", "marker": doubtful_marker},
        "open": {"color": paled(INK)},
        "known": with_head | {"marker": "s"},
    }
    explained = {"sure", "doubtful"} | {arrow.direction for arrow in picture.arrows}
    if not has_doubtful_heads:
        explained.discard("open")  # it looks the same as a doubtful arrow without a head

    entries = {
        text: direction_styles[direction]
        for direction, text in picture.direction_legend.items()
        if direction in explained
    }
    entries["positive"] = {"color": POSITIVE_COLOR}
    entries["negative"] = {"color": NEGATIVE_COLOR, "ls": DASHED}
    if picture.tints:
        square = {"marker": "s", "ls": "none"}
        entries["far from usual"] = square | {"color": ANOMALY_COLOR}
        entries["likely root"] = square | {"mfc": "white", "mec": ROOT_COLOR, "mew": 1.5 * zoom}
    handles = [
        Line2D([], [], label=text, lw=1.4 * zoom, ms=5 * zoom, **style)
        for text, style in entries.items()
    ]
    legend = ax.legend(
        handles=handles,
        loc="lower center",
        ncols=(len(handles) + 1) // 2,  # two rows
        fontsize=_SMALL_FONT_SIZE * zoom,
        frameon=False,
        borderaxespad=0,
        title=picture.note or None,
        title_fontsize=_SMALL_FONT_SIZE * zoom,
    )
    legend.get_title().set_parse_math(False)  # the note may hold a variable's name


def _draw_shades(
    ax: Axes, picture: Picture, x: np.ndarray, y: np.ndarray, widths: np.ndarray
) -> None:
    """Shade each group of several nodes. The arrays give the boxes' centres and widths by node."""
    for group, is_loop in zip(picture.groups, picture.is_loop, strict=True):
        if len(group) == 1:
            continue
        x_min = (x[group] - widths[group] / 2).min() - 9
        x_max = (x[group] + widths[group] / 2).max() + 9
        height = np.ptp(y[group]) + NODE_HEIGHT + 14
        if any(arrow.source in group and arrow.target in group for arrow in picture.arrows):
            height += 2 * ARC_HEIGHT
        centre = ((x_min + x_max) / 2, (y[group].min() + y[group].max()) / 2)
        style = _LOOP_STYLE if is_loop else BLOCK_STYLE
        _draw_box(ax, centre, x_max - x_min, height, radius=10, **style)


def _draw_node(
    ax: Axes, picture: Picture, node: int, centre: tuple[float, float], width: float, zoom: float
) -> str:
    """Draw the box of a variable or a hidden cause, and return the colour for its name."""
    is_hidden = node >= picture.n_variables
    color = GREY if is_hidden else INK
    is_root = node == picture.root
    tint = picture.tints[node] if picture.tints and not is_hidden else 0
    _draw_box(
        ax,
        centre,
        width,
        NODE_HEIGHT,
        radius=10 if is_hidden else 6,
        facecolor=1 - tint * (1 - np.array(to_rgb(ANOMALY_COLOR))),  # white if the tint is 0
        edgecolor=ROOT_COLOR if is_root else color,
        linewidth=(2.5 if is_root else 0.8) * zoom,
        linestyle=DOTTED if is_hidden else "solid",
    )
    return color


def _draw_box(
    ax: Axes, centre: tuple[float, float], width: float, height: float, radius: float, **style: Any
) -> None:
    """Draw a box whose corners are rounded with this radius."""
    x, y = centre
    corner = (x - width / 2, y - height / 2)
    shape = f"round,pad=0,rounding_size={radius}"
    ax.add_patch(FancyBboxPatch(corner, width, height, shape, clip_on=False, **style))


def _arrow_style(arrow: Arrow) -> tuple[str, Any]:
    """Return the colour and the line style of an arrow."""
    if arrow.is_loading:
        return GREY, DOTTED
    return edge_style(arrow.weight)


def _draw_arrow(ax: Axes, arrow: Arrow, curve: Path, zoom: float, has_doubtful_heads: bool) -> None:
    """Draw an arrow along its curve.

    A doubtful arrow is pale, with a hollow head or none. A known one starts at a black square. The
    head is drawn apart from the line, as a dashed outline would fray it.
    """
    color, line_style = _arrow_style(arrow)
    line_width = 0.7 + 1.4 * min(arrow.strength, 1)
    if arrow.n_edges > 1:
        line_width += 1
    has_head = arrow.direction != "open" and (has_doubtful_heads or not arrow.is_doubtful)

    points = np.array(curve.vertices)
    tip_x, tip_y = points[-1]
    stem_side = np.sign(points[-2, 1] - tip_y)  # 1 if the arrow arrives from above, else -1
    if has_head:
        points[-1, 1] += _LINE_SETBACK * stem_side
    line = PathPatch(Path(points, curve.codes), fill=False, lw=zoom * line_width, ls=line_style)
    if arrow.is_doubtful:
        line.set(color=paled(color), zorder=0.9)  # above the shades, and beneath the sure arrows
    else:
        line.set(color=color)
    ax.add_patch(line)

    if has_head:
        base_y = tip_y + _HEAD_LENGTH * stem_side
        half_width = 3 if arrow.is_doubtful else 2.2 + 0.6 * line_width
        corners = [(tip_x, tip_y), (tip_x - half_width, base_y), (tip_x + half_width, base_y)]
        if arrow.is_doubtful:
            ax.add_patch(Polygon(corners, fc="white", ec=color, lw=0.6 * zoom))
        else:
            ax.add_patch(Polygon(corners, fc=color, lw=0))
    if arrow.direction == "known":
        ax.plot(*points[0], marker="s", ms=4 * zoom, color=INK, zorder=3)
