"""Where the nodes of a graph go: in horizontal layers, with causes above their effects.

This is layered drawing in the manner of Sugiyama et al. (1981):

1. Each group of nodes, such as a block, gets a layer below those of its parents. A group that is
   too wide is wrapped into several rows, each in a layer of its own. Parts of the graph that no
   edge connects go below one another if they are too wide to lie side by side.
2. An edge that passes a layer gets a *waypoint* there: a vertex without width, which keeps a lane
   free between the boxes.
3. Sweeps down and up the layers move each vertex toward the mean of its neighbours (their
   barycentre), which untangles the edges first and then straightens them.

The *vertices* are the nodes, followed by the waypoints. Lengths are in typographic points.

References
----------
Sugiyama, K., Tagawa, S. and Toda, M. (1981). Methods for visual understanding of hierarchical
system structures. IEEE Transactions on Systems, Man, and Cybernetics, 11(2), 109-125.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sklearn.isotonic import isotonic_regression

from .._numeric.graphs import block_labels, connected_sets, flatten

_NODE_GAP = 14.0  # between two boxes of one group
_GROUP_MARGIN = 12.0  # on each side of a group
_WAYPOINT_MARGIN = 3.5  # on each side of a waypoint
_MAX_ROW_WIDTH = 620.0  # a group that is wider is wrapped
_MAX_LAYER_WIDTH = 1300.0  # unconnected parts that are wider together are stacked
_WIDTH_PER_LAYER = 100.0  # for a picture about twice as wide as it is tall
_N_SWEEPS = 60  # alternately down and up the layers
_N_ONE_SIDED_SWEEPS = 20  # the first sweeps heed only the neighbours in the layer just visited
_N_REORDERING_SWEEPS = 40  # later sweeps keep the order within each layer
_INERTIA = 0.01  # the weight of a vertex's own position in its barycentre; a neighbour's is 1


class Layout(NamedTuple):
    """The horizontal position and the layer of each vertex, and the route of each edge."""

    x: np.ndarray  # (n_vertices,): the centres
    layers: np.ndarray  # (n_vertices,): 0 is the top layer
    routes: list[list[int]]  # for each edge, the vertices from its source to its target
    is_continued: np.ndarray  # (n_layers,): whether it is a further row of a wrapped group


def lay_out(groups: list[list[int]], edges: np.ndarray, widths: np.ndarray) -> Layout:
    """Place the nodes in layers, and route the edges between them.

    Parameters
    ----------
    groups : list of list of int
        A partition of the nodes, causes first. The nodes of a group stay side by side.
    edges : ndarray of shape (n_edges, 2)
        The source and the target of each edge between two groups.
    widths : ndarray of shape (n_nodes,)
        The width of each node's box.
    """
    group_labels = block_labels(groups)
    group_widths = np.bincount(group_labels, weights=widths + _NODE_GAP)
    group_layers = _assign_layers(group_labels[edges], group_widths)
    rows, node_layers, is_continued = _wrap_wide_groups(groups, group_layers, widths)
    routes, layers = _route_edges(edges, node_layers)

    # A waypoint is placed like a row of one box without width.
    waypoint_rows = [[waypoint] for waypoint in range(len(widths), len(layers))]
    vertex_widths = np.pad(widths, (0, len(waypoint_rows)))
    x = _sweep_layers(rows + waypoint_rows, layers, routes, vertex_widths)
    _align_wrapped_rows(x, groups, rows, layers)
    return Layout(x, layers, routes, is_continued)


def _assign_layers(edges: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Put each group below its parents, and as near its children as shortens the edges.

    Parameters
    ----------
    edges : ndarray of shape (n_edges, 2)
        The source group and the target group of each edge. Groups are numbered causes first.
    widths : ndarray of shape (n_groups,)

    Returns
    -------
    ndarray of shape (n_groups,)
        The layer of each group. Some layers may be empty.
    """
    n_groups = len(widths)
    sources, targets = edges.T
    layers = np.zeros(n_groups, int)
    for group in range(n_groups):
        parents = sources[targets == group]
        layers[group] = layers[parents].max(initial=-1) + 1
    # Moving a group down shortens the edges in total if more of them leave it than enter it.
    for group in reversed(range(n_groups)):
        parents = sources[targets == group]
        children = targets[sources == group]
        if len(children) > len(parents):
            layers[group] = layers[children].min() - 1
    layers = _stack_components(layers, edges, widths)

    # Groups without edges go wherever there is most room.
    has_edges = np.isin(np.arange(n_groups), edges)
    min_layers = max(round(np.sqrt(widths.sum() / _WIDTH_PER_LAYER)), 1)
    layer_widths = np.bincount(layers, weights=widths * has_edges, minlength=min_layers)
    for group in np.flatnonzero(~has_edges):
        layers[group] = layer_widths.argmin()
        layer_widths[layers[group]] += widths[group]
    return layers


def _stack_components(layers: np.ndarray, edges: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Move each connected component down to the first layers that have room for it.

    The arguments are those of `_assign_layers`, and the layer of each group so far.
    """
    n_groups = len(widths)
    is_joined = np.zeros((n_groups, n_groups), bool)
    is_joined[tuple(edges.T)] = True
    max_width = max(_MAX_LAYER_WIDTH, math.sqrt(widths.sum() * _WIDTH_PER_LAYER))
    stacked = layers.copy()
    used = np.zeros(2 * n_groups)  # the width that is taken in each layer
    for members in connected_sets(is_joined | is_joined.T, range(n_groups)):
        while True:
            needed = np.bincount(stacked[members], widths[members], minlength=len(used))
            # A component that is too wide by itself fits where nothing else is.
            is_overfull = (used > 0) & (needed > 0) & (used + needed > max_width)
            if not is_overfull.any():
                break
            stacked[members] += 1
        used += needed
    return stacked


def _wrap_wide_groups(
    groups: list[list[int]], group_layers: np.ndarray, widths: np.ndarray
) -> tuple[list[list[int]], np.ndarray, np.ndarray]:
    """Cut each wide group into rows, in layers of their own, and drop the empty layers.

    Parameters
    ----------
    groups : list of list of int
    group_layers : ndarray of shape (n_groups,)
    widths : ndarray of shape (n_nodes,)

    Returns
    -------
    rows : list of list of int
        The nodes of each row. A group that is not wrapped is one row.
    node_layers : ndarray of shape (n_nodes,)
    is_continued : ndarray of shape (n_layers,)
        Whether each layer continues the group of the layer above.
    """
    rows: list[list[int]] = []
    node_layers = np.empty(len(widths), int)
    is_continued: list[bool] = []

    def add_layer(layer_rows: list[list[int]], continues: bool) -> None:
        node_layers[flatten(layer_rows)] = len(is_continued)
        rows.extend(layer_rows)
        is_continued.append(continues)

    for layer in np.unique(group_layers):
        in_layer = np.flatnonzero(group_layers == layer)
        split_groups = [_split_into_rows(groups[index], widths) for index in in_layer]
        narrow = [group_rows[0] for group_rows in split_groups if len(group_rows) == 1]
        wide = [group_rows for group_rows in split_groups if len(group_rows) > 1]
        if narrow:
            add_layer(narrow, continues=False)
        for group_rows in wide:
            for index, row in enumerate(group_rows):
                add_layer([row], continues=index > 0)
    return rows, node_layers, np.array(is_continued)


def _split_into_rows(group: list[int], widths: np.ndarray) -> list[list[int]]:
    """Cut a group into as many rows as its width needs, with about equally many nodes in each."""
    group_width = (widths[group] + _NODE_GAP).sum()
    n_rows = min(math.ceil(group_width / _MAX_ROW_WIDTH), len(group))
    return [row.tolist() for row in np.array_split(group, n_rows)]


def _route_edges(edges: np.ndarray, node_layers: np.ndarray) -> tuple[list[list[int]], np.ndarray]:
    """Give each edge a waypoint in every layer that it passes.

    Returns the vertices along each edge, and the layers of all vertices, shape (n_vertices,).
    """
    layers = node_layers.tolist()
    routes = []
    for source, target in edges.tolist():
        passed_layers = range(layers[source] + 1, layers[target])
        waypoints = range(len(layers), len(layers) + len(passed_layers))
        layers.extend(passed_layers)
        routes.append([source, *waypoints, target])
    return routes, np.array(layers)


def _sweep_layers(
    rows: list[list[int]], layers: np.ndarray, routes: list[list[int]], widths: np.ndarray
) -> np.ndarray:
    """Move the vertices toward their barycentres, one layer at a time.

    The barycentre of vertex v is ``(sum of x[u] + c * x[v]) / (number of u + c)``, over its
    neighbours u along the routes, with c = `_INERTIA`. So a vertex without edges stays put.

    Parameters
    ----------
    rows : list of list of int
        A partition of the vertices into runs that stay side by side. Each is reordered in place.
    layers, widths : ndarray of shape (n_vertices,)
    routes : list of list of int

    Returns
    -------
    ndarray of shape (n_vertices,)
        The horizontal centre of each vertex.
    """
    n_vertices = len(layers)
    rows_by_layer = [
        [row for row in rows if layers[row[0]] == layer] for layer in np.unique(layers)
    ]
    segments = [segment for route in routes for segment in pairwise(route)]
    upper_ends, lower_ends = np.array(segments, int).reshape(-1, 2).T
    # Each segment is listed twice, once as seen from either end.
    vertices = np.concatenate([upper_ends, lower_ends])
    neighbors = np.concatenate([lower_ends, upper_ends])
    is_neighbor_above = np.arange(len(vertices)) >= len(segments)

    x = np.zeros(n_vertices)
    for sweep in range(_N_SWEEPS):
        is_downward = sweep % 2 == 0
        is_counted = (is_neighbor_above == is_downward) | (sweep >= _N_ONE_SIDED_SWEEPS)
        n_neighbors = np.bincount(vertices, weights=is_counted, minlength=n_vertices)
        for layer_rows in rows_by_layer if is_downward else reversed(rows_by_layer):
            sums = np.bincount(vertices, weights=x[neighbors] * is_counted, minlength=n_vertices)
            barycentres = (sums + _INERTIA * x) / (n_neighbors + _INERTIA)
            if sweep < _N_REORDERING_SWEEPS:
                _sort_layer(layer_rows, barycentres)
            _place_layer(x, layer_rows, barycentres, widths)
    return x


def _sort_layer(rows: list[list[int]], barycentres: np.ndarray) -> None:
    """Sort the rows of one layer, and the vertices of each row, by barycentre and in place."""
    rows.sort(key=lambda row: barycentres[row].mean())
    for row in rows:
        row.sort(key=lambda vertex: barycentres[vertex])


def _place_layer(
    x: np.ndarray, rows: list[list[int]], barycentres: np.ndarray, widths: np.ndarray
) -> None:
    """Set ``x`` for the rows of one layer, as near their barycentres as they go without overlap.

    The rows are packed tightly from the left, and then each is shifted. They cannot overlap if the
    shifts never decrease from left to right, so the least-squares shifts are an isotonic
    regression. ``x``, ``barycentres`` and ``widths`` have shape (n_vertices,).
    """
    packed_centres = []
    wanted_shifts = []
    next_free_x = 0.0
    for row in rows:
        is_waypoint = widths[row[0]] == 0
        margin = _WAYPOINT_MARGIN if is_waypoint else _GROUP_MARGIN
        right_sides = next_free_x + margin + np.cumsum(widths[row] + _NODE_GAP) - _NODE_GAP
        centres = right_sides - widths[row] / 2
        packed_centres.append(centres)
        wanted_shifts.append((barycentres[row] - centres).mean())
        next_free_x = right_sides[-1] + margin
    shifts = isotonic_regression(wanted_shifts)
    for row, centres, shift in zip(rows, packed_centres, shifts, strict=True):
        x[row] = centres + shift


def _align_wrapped_rows(
    x: np.ndarray, groups: list[list[int]], rows: list[list[int]], layers: np.ndarray
) -> None:
    """Shift whole layers of ``x`` in place, so that the rows of a wrapped group share a centre."""
    for group in groups:
        group_rows = [row for row in rows if row[0] in group]
        if len(group_rows) == 1:
            continue
        centre = x[group].mean()
        for row in group_rows:
            x[layers == layers[row[0]]] += centre - x[row].mean()
