"""Block orders over a range of delta."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from .._input.names import default_names, names_for, shown
from .._numeric.graphs import flatten
from ._style import BLOCK_STYLE, axes_or_new, size_in_points, text_style

_WIDE_RANGE = 10
_TURN = 0.012  # of the axis, over which a line moves to its next place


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

    Causes are on top, and a line follows each variable. A block is shaded over the range of
    ``delta`` in which it stands. Over a wide range the axis is logarithmic, but near 0.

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
    width = min(4 + 0.3 * n_steps, 10) + 0.16 * max(map(len, names))
    ax = axes_or_new(ax, width, 1.3 + size * (0.3 if size < 15 else 0.2))

    deltas = path["delta"].to_numpy(float)
    finite = deltas[(deltas > 0) & np.isfinite(deltas)]
    least, most = (finite.min(), finite.max()) if len(finite) else (0.01, 0.01)
    bounds = np.append(
        np.minimum(deltas, 1.3 * most), most * (1.6 if np.isinf(deltas[-1]) else 1.3)
    )
    if most > _WIDE_RANGE * least:
        linear = 10 ** math.floor(math.log10(least))
        ax.set_xscale("symlog", linthresh=linear, linscale=0.3, subs=range(2, 10))
    for step, blocks in enumerate(path["blocks"]):
        for block in blocks:
            if len(block) > 1:
                first, width = positions[step, block].min() - 0.4, bounds[step + 1] - bounds[step]
                ax.bar(bounds[step], len(block) - 0.2, width, first, align="edge", **BLOCK_STYLE)
    scale = ax.xaxis.get_transform()
    places = scale.transform(bounds)
    turns = np.minimum(np.diff(places) / 3, _TURN * np.ptp(places))
    xs = scale.inverted().transform(np.transpose([places[:-1] + turns, places[1:] - turns]).ravel())
    xs[[0, -1]] = bounds[[0, -1]]
    ax.plot(xs, positions.repeat(2, axis=0), color="#555555", linewidth=0.9)

    style = text_style(names, size=min(10, 0.85 * size_in_points(ax)[1] / size))
    ax.set_yticks(positions[0], names, **style)
    beside = ax.transData + ScaledTranslation(4 / 72, 0, ax.figure.dpi_scale_trans)
    for name, position in zip(names, positions[-1], strict=True):
        ax.text(bounds[-1], position, name, transform=beside, va="center_baseline", **style)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(bounds[0], bounds[-1]), ylim=(size - 0.4, -0.6))
    ax.set(xlabel="Tolerated dependence δ, in nats", ylabel="Causal order, causes on top")
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "right", "top"]].set_visible(False)
    return ax
