"""Places blocks in layers, and routes long edges between the boxes that they pass."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sklearn.isotonic import isotonic_regression

from .._numeric.graphs import block_labels

NODE_GAP = 14.0
_BLOCK_MARGIN = 12.0
_LANE_MARGIN = 3.5
_SWEEPS = 60
_WIDTH_PER_LAYER = 100.0  # for a picture about twice as wide as it is tall


class Layout(NamedTuple):
    """Points are the variables, then the bends of long edges; lengths are in points."""

    x: np.ndarray
    layers: np.ndarray
    routes: list[list[int]]  # for each edge, the points from its source to its target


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
    slack = [(wishes[group] - own).mean() for group, own in zip(groups, packed, strict=True)]
    for group, own, shift in zip(groups, packed, isotonic_regression(slack), strict=True):
        x[group] = own + shift


def lay_out(blocks: list[list[int]], edges: np.ndarray, widths: np.ndarray) -> Layout:
    """Lay out boxes of these ``widths``; ``edges`` lists (source, target) between blocks."""
    labels = block_labels(blocks)
    layers = _block_layers(labels[edges], np.bincount(labels, widths + NODE_GAP))[labels].tolist()
    groups = [list(block) for block in blocks]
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
    return Layout(x, np.array(layers), routes)
