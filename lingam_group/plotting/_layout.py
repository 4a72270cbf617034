"""Places blocks in layers, and routes long edges between the boxes that they pass."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sklearn.isotonic import isotonic_regression

from .._numeric.graphs import block_labels, flatten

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
