"""Pictures of a bootstrap."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from .._bootstrap import BlockBootstrapResult
from .._fit import SURE
from .._input.names import names_for, shown
from .._input.parameters import check_choice, check_count, is_real, require
from .._numeric.graphs import block_labels, flatten
from ._draw import draw_picture
from ._picture import Arrow, Picture, strongest
from ._style import INK, axes_or_new, size_in_points, text_style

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
    names = [shown(name) for name in names]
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
