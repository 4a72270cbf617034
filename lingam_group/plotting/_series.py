"""Pictures of a series: its graph with the lags, and its responses."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from .._base import fit_of
from .._data.parameters import check_count, names_for, printable
from .._series import VARGroupLiNGAM
from ._style import (
    BLOCK_STYLE,
    DASHED,
    HIDDEN,
    INK,
    NEGATIVE,
    POSITIVE,
    axes_or_new,
    paled,
    text_style,
)

_MOST_PANELS = 8  # on a side


def plot_lag_graph(
    model: VARGroupLiNGAM,
    ax: Axes | None = None,
    *,
    names: Iterable[object] | None = None,
    max_edges: int | None = 40,
) -> Axes:
    """Draw a column of the variables for each lag, with their edges into the present.

    Edges within the present are arcs at the right, pale where their direction is doubtful, and
    its blocks are shaded. Colours and widths are as in `plot_chain_graph`.

    Parameters
    ----------
    model : VARGroupLiNGAM
        A fitted model.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure.
    names : iterable, optional
        Replaces the column names.
    max_edges : int or None
        Draw only so many of the strongest edges.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(model, VARGroupLiNGAM):
        raise ValueError(f"model is a {type(model).__name__}. Pass a fitted VARGroupLiNGAM.")
    if max_edges is not None:
        check_count("max_edges", max_edges)
    fit = fit_of(model)
    size, places, spreads = (
        len(fit.names),
        np.argsort(fit.graph.order),
        fit.moments.std,
    )
    texts = [
        printable(name) for name in names_for(fit.names if names is None else names, size, "names")
    ]
    weights = (
        np.nan_to_num([fit.graph.known_weights(), *model.adjacency_matrices_[1:]])
        * spreads[:size]
        / spreads[:size, None]
    )
    edges = sorted(np.argwhere(weights).tolist(), key=lambda edge: -abs(weights[tuple(edge)]))
    ax = axes_or_new(
        ax,
        3 + 1.7 * fit.schema.n_lags + 0.08 * max(map(len, texts)),
        1.5 + min(0.55 * size, 3 + 0.25 * size),
    )
    for block in (block for block in fit.graph.blocks if len(block) > 1):
        ax.bar(0, len(block) - 0.3, 0.22, places[block].min() - 0.35, **BLOCK_STYLE)
    for lag, target, source in edges[:max_edges]:
        weight, is_doubtful = (
            weights[lag, target, source],
            not lag and fit.evidence.is_doubtful()[target, source],
        )
        color, dashes = (POSITIVE, "solid") if weight > 0 else (NEGATIVE, DASHED)
        bend = (
            -0.1 * (lag - 1)
            if lag
            else 0.5
            * np.sign(places[source] - places[target])
            / abs(places[source] - places[target]) ** 0.4
        )
        arrow = FancyArrowPatch(
            (-lag, places[source]),
            (0, places[target]),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=11,
            shrinkA=5,
            shrinkB=5,
            color=paled(color) if is_doubtful else color,
            linestyle=dashes,
            linewidth=0.6 + 1.6 * min(abs(weight), 1),
        )
        ax.add_patch(arrow)
    steps = -np.arange(fit.schema.n_lags + 1)
    ax.scatter(steps.repeat(size), np.tile(places, len(steps)), s=55, fc="white", ec=INK, zorder=3)
    ax.set_xticks(steps, [f"t \N{MINUS SIGN} {-step}" if step else "t" for step in steps])
    ax.set_yticks(places, texts, **text_style(texts))
    ax.set(xlim=(-fit.schema.n_lags - 0.15, 0.8), ylim=(size - 0.4, -0.6))
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    n_hidden = len(edges) - len(edges[:max_edges])
    keys = [
        ("positive", POSITIVE, "solid"),
        ("negative", NEGATIVE, DASHED),
        ("doubtful direction", paled(INK), "solid"),
    ]
    ax.legend(
        handles=[
            Line2D([], [], label=text, color=color, ls=dashes) for text, color, dashes in keys
        ],
        title=f"{n_hidden} weaker edges of {len(edges)} are hidden" if n_hidden else None,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=3,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
    )
    return ax


def plot_impulse_responses(responses: pd.DataFrame) -> np.ndarray:
    """Draw a panel for each cause, in columns, and each variable that responds, in rows.

    Parameters
    ----------
    responses : pandas.DataFrame
        From ``impulse_responses`` of a `VARGroupLiNGAM`, or of its bootstrap for bands. Select
        its rows to draw some of the panels.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    from matplotlib import pyplot  # chooses a backend, so only when a figure is needed

    if not isinstance(responses, pd.DataFrame) or responses.empty or "response" not in responses:
        raise ValueError("responses is not a table of responses. Pass model.impulse_responses().")
    causes, outcomes = (responses[side].unique().tolist() for side in ("from", "to"))
    if max(len(causes), len(outcomes)) > _MOST_PANELS:
        raise ValueError(
            f"responses has {len(causes)} causes and {len(outcomes)} outcomes, too many to read. "
            f"Select the rows of at most {_MOST_PANELS} of each, by its columns 'from' and 'to'."
        )
    size = 1 + 2.1 * len(causes), 0.8 + 1.6 * len(outcomes)
    axes = pyplot.subplots(
        len(outcomes), len(causes), figsize=size, sharex=True, squeeze=False, layout="constrained"
    )[1]
    style = text_style([printable(name) for name in causes + outcomes], size=10)
    for (cause, outcome), curve in responses.groupby(["from", "to"], sort=False):
        ax = axes[outcomes.index(outcome), causes.index(cause)]
        ax.axhline(0, color=HIDDEN, linewidth=0.6)
        ax.plot(curve["step"], curve["response"], color=POSITIVE, marker=".")
        if "low" in curve:
            band = curve[["step", "low", "high"]].to_numpy(float).T
            ax.fill_between(*band, color=paled(POSITIVE), linewidth=0)
        if curve["response"].isna().all():
            ax.text(0.5, 0.7, "not identified", transform=ax.transAxes, ha="center", color=HIDDEN)
            ax.set_yticks([])
        ax.locator_params(axis="x", integer=True)
        ax.spines[["right", "top"]].set_visible(False)
    for ax, cause in zip(axes[0], causes, strict=True):
        ax.set_title(f"{printable(cause)} + 1", **style)
    for ax, outcome in zip(axes[:, 0], outcomes, strict=True):
        ax.set_ylabel(printable(outcome), **style)
    axes[0, 0].figure.supxlabel("Steps later", size=10)
    return axes
