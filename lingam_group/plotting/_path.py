"""Block orders over a range of delta."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from .._input.names import default_names, names_for, shown
from .._numeric.graphs import flatten
from ._style import BLOCK_STYLE, INK, axes_or_new, size_in_points, text_style

_HALF_WIDTH = 0.27  # of a block, in steps
_MOST_TICKS = 30


def _positions(orders: list[list[list[int]]]) -> np.ndarray:
    """Return [step, variable] places; to spare crossings, blocks are listed as in the next step."""
    positions = [np.argsort(flatten(orders[-1]))]
    for blocks in orders[-2::-1]:
        listed = [sorted(block, key=positions[0].__getitem__) for block in blocks]
        positions.insert(0, np.argsort(flatten(listed)))
    return np.array(positions)


def plot_block_path(
    path: pd.DataFrame, ax: Axes | None = None, *, names: Iterable[object] | None = None
) -> Axes:
    """Draw how blocks come apart as ``delta`` grows.

    Each column is one block order, causes on top, with its blocks shaded. A line follows each
    variable.

    Parameters
    ----------
    path : pandas.DataFrame
        From a model's ``block_path``.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure.
    names : iterable, optional
        Replaces the column names.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(path, pd.DataFrame) or path.empty or not {"delta", "blocks"} <= set(path):
        raise ValueError(
            "path is not a table with rows of 'delta' and 'blocks'. Pass model.block_path(X)."
        )
    path = path.sort_values("delta", kind="stable")
    positions = _positions(list(path["blocks"]))
    n_steps, size = positions.shape
    if names is None:
        names = path.attrs.get("names", default_names(size))
    names = [shown(name) for name in names_for(names, size, "names")]
    width = min(2.2 + 0.55 * n_steps, 11) + 0.16 * max(map(len, names))
    ax = axes_or_new(ax, width, 1.3 + size * (0.3 if size < 15 else 0.2))

    for step, blocks in enumerate(path["blocks"]):
        for block in blocks:
            if len(block) > 1:
                first = positions[step, block].min() - 0.4
                ax.bar(step, len(block) - 0.2, 2 * _HALF_WIDTH, first, **BLOCK_STYLE)
    steps = np.arange(n_steps)
    xs = np.add.outer(steps, [-_HALF_WIDTH, _HALF_WIDTH]).ravel()
    xs[[0, -1]] = -0.5, n_steps - 0.5
    ax.plot(xs, positions.repeat(2, axis=0), color="#777777", linewidth=0.8)
    ax.scatter(steps.repeat(size), positions.ravel(), s=12, color=INK, zorder=3)

    style = text_style(names, size=min(10, 0.85 * size_in_points(ax)[1] / size))
    ax.set_yticks(positions[0], names, **style)
    beside = ax.transData + ScaledTranslation(4 / 72, 0, ax.figure.dpi_scale_trans)
    for name, position in zip(names, positions[-1], strict=True):
        ax.text(n_steps - 0.5, position, name, transform=beside, va="center_baseline", **style)
    ticks = steps[:: math.ceil(n_steps / _MOST_TICKS)]
    deltas = [f"{delta:.3g}" for delta in path["delta"].iloc[ticks]]
    ax.set_xticks(ticks, deltas, rotation=90 if n_steps > 8 else 0)
    ax.set(xlim=(-0.5, n_steps - 0.5), ylim=(size - 0.4, -0.6))
    ax.set(xlabel="Tolerated dependence δ", ylabel="Causal order, causes on top")
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "right", "top"]].set_visible(False)
    return ax
