"""Block orders over a range of delta.

Pictures of a bootstrap.
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from .._bootstrap import BlockBootstrapResult
from .._data.fit import SURE
from .._data.parameters import (
    check_choice,
    check_count,
    default_names,
    is_real,
    names_for,
    printable,
    require,
)
from .._numeric.graphs import block_labels, flatten
from ._draw import draw_picture
from ._picture import Arrow, Picture, strongest
from ._style import BLOCK_STYLE, INK, axes_or_new, size_in_points, text_style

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
    names = [printable(name) for name in names_for(names, size, "names")]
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


_SMALLEST_WRITTEN_CELL = 18  # points


def _check(result: BlockBootstrapResult) -> None:
    if not isinstance(result, BlockBootstrapResult):
        raise ValueError(
            f"result is a {type(result).__name__}. Pass model.bootstrap(X, n_sampling)."
        )


def plot_stable_graph(
    result: BlockBootstrapResult,
    ax: Axes | None = None,
    *,
    names: Iterable[object] | None = None,
    min_share: float = 0.5,
    max_edges: int | None = 20,
) -> Axes:
    """Draw the consensus blocks, with the edges that most resamples have.

    An edge that points one way in 80% of resamples is an arrow, labelled with that share. Any other
    is pale, has no head, and is labelled with the share in which it is there either way.

    Parameters
    ----------
    result : BlockBootstrapResult
        From a model's ``bootstrap``.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure of the size that the graph needs.
    names : iterable, optional
        Replaces the column names.
    min_share : float
        Draw the pairs that an edge joins, either way, in at least this share of resamples.
    max_edges : int or None
        Draw only so many, the steadiest and strongest first.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check(result)
    require(
        is_real(min_share) and 0 < min_share <= 1,
        "min_share",
        min_share,
        "a share above 0, up to 1",
    )
    if max_edges is not None:
        check_count("max_edges", max_edges)
    stability, size = result._stability(), len(result.names_)
    blocks, forward, labels = (
        stability.consensus,
        stability.forward,
        block_labels(stability.consensus),
    )
    signs = np.sign(np.nan_to_num(stability.weights)).sum(axis=0)
    joined = forward + forward.T
    arrows = []
    for a, b in np.argwhere((joined >= min_share) & (labels[:, None] < labels)).tolist():
        is_stable = forward[b, a] >= SURE
        share = forward[b, a] if is_stable else joined[b, a]
        # Among equally steady pairs, the more closely related come first.
        strength = joined[b, a] * (0.1 + stability.strengths[b, a])
        direction = "sure" if is_stable else "doubtful"
        arrows.append(Arrow(a, b, signs[b, a] + signs[a, b], strength, f"{share:.0%}", direction))
    arrows, note = strongest(arrows, max_edges)
    keys = {"sure": f"this way in {SURE:.0%} of resamples", "doubtful": "joined, either way"}
    picture = Picture(size, [], blocks, [False] * len(blocks), arrows, keys, note)
    return draw_picture(
        picture,
        names_for(result.names_ if names is None else names, size, "names"),
        ax,
        None,
        False,
    )


def plot_block_stability(
    result: BlockBootstrapResult,
    ax: Axes | None = None,
    *,
    kind: str = "same_block",
    names: Iterable[object] | None = None,
) -> Axes:
    """Draw a heat map of how often resamples put two variables together, or in order.

    Variables are listed in the consensus order.

    Parameters
    ----------
    result : BlockBootstrapResult
        From a model's ``bootstrap``.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure.
    kind : {"same_block", "precedence"}
        The share of resamples in which two variables share a block, or in which the column's
        block is an ancestor of the row's.
    names : iterable, optional
        Replaces the column names.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check(result)
    check_choice("kind", kind, ("same_block", "precedence"))
    order = flatten(result.consensus_blocks())
    size = len(order)
    names = names_for(result.names_ if names is None else names, size, "names")
    names = [printable(name) for name in names]
    side = min(2 + 0.4 * size, 8) + 0.08 * max(map(len, names))
    ax = axes_or_new(ax, side + 1, side)
    if kind == "same_block":
        shares, colors = result.get_same_block_probabilities(), "Purples"
        ax.set_title("In the same block")
    else:
        shares, colors = result.get_precedence_probabilities(), "Blues"
        ax.set(title="Precedence", xlabel="Ancestor", ylabel="Descendant")
    shares = shares[np.ix_(order, order)]
    image = ax.imshow(shares, cmap=colors, vmin=0, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label="Share of resamples")

    cell = min(size_in_points(ax)) / size
    style, listed = text_style(names, size=min(10, 0.8 * cell)), [names[i] for i in order]
    ax.set_yticks(range(size), listed, **style)
    ax.set_xticks(
        range(size), listed, rotation=90 if max(map(len, names)) > cell / 7 else 0, **style
    )
    ax.tick_params(length=0)
    if cell >= _SMALLEST_WRITTEN_CELL:
        for row, column in np.argwhere((shares >= 0.005) & ~np.eye(size, dtype=bool)):
            share = shares[row, column]
            color, points = "white" if share > 0.55 else INK, min(9, cell / 3)
            ax.text(column, row, f"{share:.2f}", ha="center", va="center", c=color, size=points)
    return ax
