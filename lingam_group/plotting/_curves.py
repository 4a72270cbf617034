"""The curves that arrows follow, and where their labels are written.

Every curve is a matplotlib path that repeats one unit: a cubic Bezier *bend*, then a vertical line.
So an arrow always ends in a vertical stem, which carries its head. Lengths are in typographic
points, and y grows upward.
"""

from itertools import pairwise

import numpy as np
from matplotlib.bezier import BezierSegment
from matplotlib.path import Path

from ._layout import Layout

NODE_HEIGHT = 20.0  # of a node's box
ARC_HEIGHT = 20.0  # the room above and below a row for the arcs within a group
_STEM_LENGTH = 7.0  # of the vertical end of an arrow
_MAX_PORT_SPACING = 10  # between two edges that meet the same side of a box
_LABEL_SIZE = np.array([26.0, 11.0])  # the width and height that a label is taken to have
_BEND_AND_LINE = [Path.CURVE4, Path.CURVE4, Path.CURVE4, Path.LINETO]  # the codes of one unit


def curves_between_groups(layout: Layout, y: np.ndarray, widths: np.ndarray) -> list[Path]:
    """Return a curve for each route of the layout.

    ``y``, shape (n_vertices,), is the height of each node and waypoint. ``widths``, shape
    (n_nodes,), is the width of each box.
    """
    routes = layout.routes
    starts = _ports(routes, layout.x, widths)
    ends = _ports([route[::-1] for route in routes], layout.x, widths)
    curves = []
    for route, start, end in zip(routes, starts, ends, strict=True):
        route_x = np.array([start, *layout.x[route[1:-1]], end])
        curves.append(_curve_through(route_x, y[route]))
    return curves


def _ports(routes: list[list[int]], x: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the x at which each route leaves the box of its first node, shape (n_routes,).

    Routes from one box are evenly spaced in the order of their next vertices, so that none cross.
    """
    first_nodes = np.array([route[0] for route in routes], int)
    next_x = x[[route[1] for route in routes]]
    ports = x[first_nodes]
    for node in np.unique(first_nodes):
        leaving = np.flatnonzero(first_nodes == node)
        ranks = np.argsort(np.argsort(next_x[leaving]))
        centred_ranks = ranks - (len(leaving) - 1) / 2
        spacing = min(_MAX_PORT_SPACING, (widths[node] - 4) / len(leaving))
        ports[leaving] += centred_ranks * spacing
    return ports


def _curve_through(x: np.ndarray, y: np.ndarray) -> Path:
    """Return a path that runs straight down through each layer, and bends between layers.

    ``x`` and ``y``, shape (n_layers_met,), go from the source to the target. The path starts at the
    bottom of the source's box, and ends at the top of the target's.
    """
    half_height = NODE_HEIGHT / 2
    points = [(x[0], y[0] - half_height)]
    for upper, lower in pairwise(range(len(x))):
        bend_top = y[upper] - half_height
        bend_bottom = y[lower] + half_height + _STEM_LENGTH
        handle_length = 0.35 * (bend_top - bend_bottom)
        is_target = lower == len(x) - 1
        line_end = y[lower] + half_height if is_target else y[lower] - half_height
        points += [
            (x[upper], bend_top - handle_length),
            (x[lower], bend_bottom + handle_length),
            (x[lower], bend_bottom),
            (x[lower], line_end),
        ]
    return Path(points, [Path.MOVETO] + _BEND_AND_LINE * (len(x) - 1))


def arc_within_group(
    source: int, target: int, x: np.ndarray, y: np.ndarray, widths: np.ndarray
) -> Path:
    """Return an arc that runs above its row if rightward, and below it if leftward.

    ``x``, ``y`` and ``widths`` give the centres and widths of the boxes, indexed by node.
    """
    heading = np.sign(x[target] - x[source]) or 1  # 1 for rightward, -1 for leftward
    start_x = x[source] + 0.3 * heading * widths[source]
    end_x = x[target] - 0.3 * heading * widths[target]
    # The side of a box is 1 for its top, and -1 for its bottom.
    if y[source] == y[target]:
        start_side = heading
        end_side = heading
    else:  # the group is wrapped, and the arc joins the sides that face each other
        start_side = np.sign(y[target] - y[source])
        end_side = -start_side
    start_y = y[source] + start_side * NODE_HEIGHT / 2
    end_y = y[target] + end_side * NODE_HEIGHT / 2
    handle_length = ARC_HEIGHT * min(0.8 + abs(end_x - start_x) / 250, 1.4)  # long arcs are higher
    points = [
        (start_x, start_y),
        (start_x, start_y + start_side * handle_length),
        (end_x, end_y + end_side * handle_length),
        (end_x, end_y + end_side * _STEM_LENGTH),
        (end_x, end_y),
    ]
    return Path(points, [Path.MOVETO, *_BEND_AND_LINE])


def label_positions(curves: list[Path], is_loading: list[bool]) -> list[np.ndarray]:
    """Return an (x, y) on each curve that is clear of other labels and, if it can be, other curves.

    Loadings fan out from one node, so each is written just above its variable. The other labels
    are placed greedily, each at the point of its curve that has the least cost

        0.01 * |t| + sum over curves of max(0.6 - d, 0) + 10 * sum over labels of max(1 - d, 0)

    where t runs from -1 to 1 along the curve, and d is the `_label_distance` to that obstacle.
    """
    samples = [_sample_points(curve) for curve in curves]
    positions = {}
    for index, curve in enumerate(curves):
        if is_loading[index]:
            tip = np.asarray(curve.vertices)[-1]
            positions[index] = tip + np.array([0, 2 * _STEM_LENGTH])
    for index, candidates in enumerate(samples):
        if is_loading[index]:
            continue
        costs = 0.01 * np.abs(np.linspace(-1, 1, len(candidates)))
        for other_curve in samples[:index] + samples[index + 1 :]:
            distances = _label_distance(candidates[:, None], other_curve).min(axis=1)
            costs += np.maximum(0.6 - distances, 0)
        for other_label in positions.values():
            costs += 10 * np.maximum(1 - _label_distance(candidates, other_label), 0)
        positions[index] = candidates[costs.argmin()]
    return [positions[index] for index in range(len(curves))]


def _sample_points(curve: Path) -> np.ndarray:
    """Return 15 points from the middle of each bend of a curve, shape (15 * n_bends, 2)."""
    control_points = np.asarray(curve.vertices)[:-1].reshape(-1, 4, 2)
    fractions = np.linspace(0.15, 0.85, 15)
    return np.vstack([BezierSegment(bend)(fractions) for bend in control_points])


def _label_distance(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return ``max(|dx| / width, |dy| / height)`` for a label's size: under 1, two would overlap.

    The arguments have shape (..., 2), and are broadcast against each other.
    """
    return (np.abs(points - others) / _LABEL_SIZE).max(axis=-1)
