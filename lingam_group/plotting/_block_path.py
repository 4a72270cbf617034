"""The plot of a block path: how the ordered blocks come apart as ``delta`` grows.

A *block* is a set of variables that the fit does not order, and ``delta`` is the dependence, in
nats, that is tolerated between blocks. Each row of the path is a *step*: the blocks that hold from
its ``delta`` up to that of the next row.
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from .._data.parameters import default_names
from .._numeric.graphs import flatten
from ._style import (
    BLOCK_STYLE,
    POINTS_PER_INCH,
    axes_or_new,
    display_names,
    size_in_points,
    text_style,
)

# The axis is logarithmic if the largest delta is more than this many times the smallest.
_MAX_LINEAR_RATIO = 10
# A line moves to its next position over at most this share of the axis, on each side of a bound.
_TRANSITION_SHARE = 0.012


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
    blocks_by_step = list(path["blocks"])
    positions = _positions_by_step(blocks_by_step)
    n_steps, n_variables = positions.shape
    texts = display_names(names, path.attrs.get("names", default_names(n_variables)), n_variables)

    width = min(4 + 0.3 * n_steps, 10) + 0.16 * max(map(len, texts))
    row_height = 0.3 if n_variables < 15 else 0.2
    ax = axes_or_new(ax, width, 1.3 + n_variables * row_height)
    deltas = path["delta"].to_numpy(float)
    smallest, largest = _positive_range(deltas)
    if largest > _MAX_LINEAR_RATIO * smallest:
        linear_up_to = 10 ** math.floor(math.log10(smallest))
        ax.set_xscale("symlog", linthresh=linear_up_to, linscale=0.3, subs=range(2, 10))
    bounds = _step_bounds(deltas, largest)

    _shade_blocks(ax, blocks_by_step, positions, bounds)
    _draw_variable_lines(ax, positions, bounds)
    _name_variable_lines(ax, texts, positions, right_end=bounds[-1])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(bounds[0], bounds[-1]), ylim=(n_variables - 0.4, -0.6))
    ax.set(xlabel="Tolerated dependence δ, in nats", ylabel="Causal order, causes on top")
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "right", "top"]].set_visible(False)
    return ax


def _positions_by_step(blocks_by_step: list[list[list[int]]]) -> np.ndarray:
    """Return each variable's position in the order of each step, shape (n_steps, p).

    So that fewer lines cross, the members of a block are listed as in the next step.
    """
    positions = [np.argsort(flatten(blocks_by_step[-1]))]
    for blocks in reversed(blocks_by_step[:-1]):
        next_positions = positions[0]
        sorted_blocks = [sorted(block, key=next_positions.__getitem__) for block in blocks]
        positions.insert(0, np.argsort(flatten(sorted_blocks)))
    return np.array(positions)


def _positive_range(deltas: np.ndarray) -> tuple[float, float]:
    """Return the smallest and largest positive, finite delta; both are 0.01 if there is none."""
    positive = deltas[(deltas > 0) & np.isfinite(deltas)]
    if len(positive) == 0:
        return 0.01, 0.01
    return positive.min(), positive.max()


def _step_bounds(deltas: np.ndarray, largest_finite: float) -> np.ndarray:
    """Return the x at which each step starts, and then the end of the last, shape (n_steps + 1,).

    The step of the largest finite delta ends at 1.3 times that delta. A step at infinity follows.
    """
    finite_end = 1.3 * largest_finite
    end = 1.6 * largest_finite if np.isinf(deltas[-1]) else finite_end
    return np.append(np.minimum(deltas, finite_end), end)


def _shade_blocks(
    ax: Axes, blocks_by_step: list[list[list[int]]], positions: np.ndarray, bounds: np.ndarray
) -> None:
    """Shade each block of several variables over its step.

    ``positions`` has shape (n_steps, p), and ``bounds`` (n_steps + 1,).
    """
    for step, blocks in enumerate(blocks_by_step):
        for block in blocks:
            if len(block) > 1:
                ax.bar(
                    bounds[step],
                    height=len(block) - 0.2,
                    width=bounds[step + 1] - bounds[step],
                    bottom=positions[step, block].min() - 0.4,
                    align="edge",
                    **BLOCK_STYLE,
                )


def _draw_variable_lines(ax: Axes, positions: np.ndarray, bounds: np.ndarray) -> None:
    """Draw a line for each variable, which is level within a step and slants between steps.

    ``positions`` has shape (n_steps, p), and ``bounds`` (n_steps + 1,).
    """
    # Slants are measured along the axis as drawn, so that they look alike on a logarithmic one.
    transform = ax.xaxis.get_transform()
    drawn_bounds = transform.transform(bounds)
    slant_widths = np.minimum(np.diff(drawn_bounds) / 3, _TRANSITION_SHARE * np.ptp(drawn_bounds))
    level_starts = drawn_bounds[:-1] + slant_widths
    level_ends = drawn_bounds[1:] - slant_widths
    x = transform.inverted().transform(np.column_stack([level_starts, level_ends]).ravel())
    x[0] = bounds[0]
    x[-1] = bounds[-1]
    ax.plot(x, positions.repeat(2, axis=0), color="#555555", linewidth=0.9)


def _name_variable_lines(
    ax: Axes, texts: list[str], positions: np.ndarray, right_end: float
) -> None:
    """Write each variable's name at both ends of its line. ``positions`` is (n_steps, p)."""
    _, axes_height = size_in_points(ax)
    font = text_style(texts, size=min(10, 0.85 * axes_height / len(texts)))
    ax.set_yticks(positions[0], texts, **font)
    shifted = ax.transData + ScaledTranslation(4 / POINTS_PER_INCH, 0, ax.figure.dpi_scale_trans)
    for text, position in zip(texts, positions[-1], strict=True):
        ax.text(right_end, position, text, transform=shifted, va="center_baseline", **font)
