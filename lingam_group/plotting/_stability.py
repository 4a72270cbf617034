"""Plots of a bootstrap: the edges that most resamples have, and heat maps of the block order.

A *block* is a set of variables that a fit does not order. The *consensus* is the one sequence of
blocks that sums up the resamples. A *share* is a fraction of the resamples, and matrices of shares
are indexed [target, source].
"""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from .._bootstrap import BlockBootstrapResult
from .._data.fit import SURE
from .._data.parameters import check_choice, check_count, check_names, is_real, require
from .._numeric.graphs import block_labels, flatten
from .._report.stability import Stability
from ._draw import draw_picture
from ._picture import Arrow, Picture, keep_strongest
from ._style import INK, axes_or_new, display_names, size_in_points, text_style

_MIN_LABELLED_CELL = 18  # points; a heat map with smaller cells has no numbers in them
_MIN_LABELLED_SHARE = 0.005  # a smaller share would be written as 0.00
# What the legend of the stable graph calls each kind of direction.
_DIRECTION_LEGEND = {
    "sure": f"sure, and this way in {SURE:.0%} of resamples",
    "doubtful": "joined, either way",
}
# For a result that an earlier release stored, which has no confidence.
_UNRATED_LEGEND = _DIRECTION_LEGEND | {"sure": f"this way in {SURE:.0%} of resamples"}
_UNRATED_NOTE = "An arrow may still be doubtful; bootstrap again to see which"


def plot_stable_graph(
    result: BlockBootstrapResult,
    ax: Axes | None = None,
    *,
    names: Iterable[object] | None = None,
    min_share: float = 0.5,
    max_edges: int | None = 20,
) -> Axes:
    """Draw the consensus blocks, with the edges that most resamples have.

    An edge is an arrow, labelled with its share, if it points that way in 80% of resamples and the
    fit of the whole table gives that direction a confidence of 0.8. Resamples repeat the table's
    own chance leanings, so they can agree on a direction that the data hardly support. Any other
    edge is pale, has no head, and is labelled with the share in which it is there either way.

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
        Draw only so many, ranked by how often they appear and how strong they are. A variable
        that has edges always keeps one, even if that takes more.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_result(result)
    is_valid = is_real(min_share) and 0 < min_share <= 1
    require(is_valid, "min_share", min_share, "a share above 0, up to 1")
    if max_edges is not None:
        check_count("max_edges", max_edges)

    stability = result._stability()
    n_variables = len(result.names_)
    group_labels = block_labels(stability.consensus)
    arrows, note = keep_strongest(_stable_arrows(stability, min_share), max_edges, group_labels)
    picture = Picture(
        n_variables=n_variables,
        hidden_names=[],
        groups=stability.consensus,
        is_loop=[False] * len(stability.consensus),
        arrows=arrows,
        direction_legend=_DIRECTION_LEGEND,
        note=note,
    )
    if stability.confidence is None:
        picture = picture._replace(direction_legend=_UNRATED_LEGEND).with_note(_UNRATED_NOTE)
    shown_names = check_names(result.names_ if names is None else names, n_variables, "names")
    return draw_picture(picture, shown_names, ax, show_weights=None, has_doubtful_heads=False)


def _stable_arrows(stability: Stability, min_share: float) -> list[Arrow]:
    """Return an arrow for each pair in two consensus blocks that is joined often enough.

    It runs from the earlier block to the later, with the sign that most resamples give the edge.
    """
    labels = block_labels(stability.consensus)
    forward_shares = stability.edge_shares
    joined_shares = forward_shares + forward_shares.T
    sign_votes = np.sign(np.nan_to_num(stability.weights)).sum(axis=0)
    is_drawn = (joined_shares >= min_share) & (labels[:, None] < labels)
    arrows = []
    for source, target in np.argwhere(is_drawn).tolist():
        forward_share = forward_shares[target, source]
        joined_share = joined_shares[target, source]
        is_stable = forward_share >= SURE and not stability.is_doubtful[target, source]
        written_share = forward_share if is_stable else joined_share
        arrow = Arrow(
            source,
            target,
            weight=sign_votes[target, source] + sign_votes[source, target],
            # Among pairs that are joined equally often, the more closely related come first.
            strength=joined_share * (0.1 + stability.strengths[target, source]),
            label=f"{written_share:.0%}",
            direction="sure" if is_stable else "doubtful",
        )
        arrows.append(arrow)
    return arrows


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
    _check_result(result)
    check_choice("kind", kind, ("same_block", "precedence"))
    order = flatten(result.consensus_blocks())
    n_variables = len(order)
    texts = display_names(names, result.names_, n_variables)
    max_name_length = max(map(len, texts))

    height = min(2 + 0.4 * n_variables, 8) + 0.08 * max_name_length
    ax = axes_or_new(ax, height + 1, height)  # an inch more for the colour bar
    if kind == "same_block":
        shares = result.get_same_block_probabilities()
        colormap = "Purples"
        ax.set_title("In the same block")
    else:
        shares = result.get_precedence_probabilities()
        colormap = "Blues"
        ax.set(title="Precedence", xlabel="Ancestor", ylabel="Descendant")
    shares = shares[np.ix_(order, order)]
    image = ax.imshow(shares, cmap=colormap, vmin=0, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label="Share of resamples")

    cell_size = min(size_in_points(ax)) / n_variables
    font = text_style(texts, size=min(10, 0.8 * cell_size))
    tick_labels = [texts[variable] for variable in order]
    names_fit_across = max_name_length <= cell_size / 7  # a character is about 7 points wide
    ax.set_yticks(range(n_variables), tick_labels, **font)
    ax.set_xticks(range(n_variables), tick_labels, rotation=0 if names_fit_across else 90, **font)
    ax.tick_params(length=0)
    if cell_size >= _MIN_LABELLED_CELL:
        _write_shares(ax, shares, font_size=min(9, cell_size / 3))
    return ax


def _write_shares(ax: Axes, shares: np.ndarray, font_size: float) -> None:
    """Write ``shares``, shape (p, p), in the cells off the diagonal, in white on the dark ones."""
    is_written = (shares >= _MIN_LABELLED_SHARE) & ~np.eye(len(shares), dtype=bool)
    for row, column in np.argwhere(is_written):
        share = shares[row, column]
        color = "white" if share > 0.55 else INK
        ax.text(column, row, f"{share:.2f}", ha="center", va="center", c=color, size=font_size)


def _check_result(result: BlockBootstrapResult) -> None:
    """Raise unless ``result`` comes from a bootstrap."""
    if not isinstance(result, BlockBootstrapResult):
        raise ValueError(
            f"result is a {type(result).__name__}. Pass model.bootstrap(X, n_sampling)."
        )
