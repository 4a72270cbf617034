"""Plots of a time series model: its graph with the lags, and its impulse responses."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from .._base import fit_of
from .._data.parameters import check_count, printable
from .._series import VARGroupLiNGAM
from ._picture import choose_edges, format_weight
from ._style import (
    BLOCK_STYLE,
    DASHED,
    GREY,
    INK,
    NEGATIVE_COLOR,
    POSITIVE_COLOR,
    axes_or_new,
    display_names,
    edge_style,
    paled,
    text_style,
)

_MAX_PANELS_PER_SIDE = 8  # of the grid of impulse responses
_RESPONSE_COLUMNS = ("from", "to", "step", "response")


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
        Draw only so many of the strongest edges. A variable that has edges always keeps one, even
        if that takes more.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(model, VARGroupLiNGAM):
        raise ValueError(f"model is a {type(model).__name__}. Pass a fitted VARGroupLiNGAM.")
    if max_edges is not None:
        check_count("max_edges", max_edges)
    fit = fit_of(model)
    n_variables = len(fit.names)
    n_lags = fit.schema.n_lags
    texts = display_names(names, fit.names, n_variables)
    weights = _standardised_weights(model)
    edges = sorted(np.argwhere(weights).tolist(), key=lambda edge: -abs(weights[tuple(edge)]))
    drawn_edges = edges if max_edges is None else _limit_lag_edges(edges, max_edges)

    width = 3 + 1.7 * n_lags + 0.08 * max(map(len, texts))
    height = 1.5 + min(0.55 * n_variables, 3 + 0.25 * n_variables)
    ax = axes_or_new(ax, width, height)
    # A variable at some lag is drawn at x = -lag, and y = its position in the causal order.
    positions = np.argsort(fit.graph.order)
    for block in fit.graph.blocks:
        if len(block) > 1:
            start = positions[block].min() - 0.35
            ax.bar(0, height=len(block) - 0.3, width=0.22, bottom=start, **BLOCK_STYLE)
    for lag, target, source in drawn_edges:
        is_doubtful = lag == 0 and fit.evidence.is_doubtful()[target, source]
        weight = weights[lag, target, source]
        ax.add_patch(_lag_arrow(lag, positions[source], positions[target], weight, is_doubtful))
    _draw_lag_grid(ax, positions, texts, n_lags)
    _draw_lag_legend(ax, n_edges=len(edges), n_drawn=len(drawn_edges))
    return ax


def _standardised_weights(model: VARGroupLiNGAM) -> np.ndarray:
    """Return ``weight * std[source] / std[target]`` for each edge, and 0 where it is unknown.

    The result has shape (n_lags + 1, p, p), and is indexed [lag, target, source].
    """
    fit = fit_of(model)
    std = fit.moments.std[: len(fit.names)]
    weights = np.nan_to_num([fit.graph.known_weights(), *model.adjacency_matrices_[1:]])
    return weights * std / std[:, None]


def _limit_lag_edges(edges: list[list[int]], max_edges: int) -> list[list[int]]:
    """Choose among edges ``[lag, target, source]``, which are listed from the strongest down."""
    joined = {end for _, target, source in edges if target != source for end in (target, source)}
    # The edge from a variable's own past does not show that it is joined to another.
    ends = [
        {target, source} if target != source else {target} - joined for _, target, source in edges
    ]
    return [edges[rank] for rank in choose_edges(ends, max_edges)]


def _lag_arrow(
    lag: int, source_y: int, target_y: int, weight: float, is_doubtful: bool
) -> FancyArrowPatch:
    """Return the arrow from a variable at this lag to one in the present."""
    if lag == 0:
        # The arc bulges to the right. A long one is flatter, so that it stays within the axes.
        offset = source_y - target_y
        curvature = 0.5 * np.sign(offset) / abs(offset) ** 0.4
    else:
        # It is straight from lag 1. From earlier lags, it bends around the columns between.
        curvature = -0.1 * (lag - 1)
    color, line_style = edge_style(weight)
    return FancyArrowPatch(
        (-lag, source_y),
        (0, target_y),
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={curvature}",
        mutation_scale=11,
        shrinkA=5,
        shrinkB=5,
        color=paled(color) if is_doubtful else color,
        linestyle=line_style,
        linewidth=0.6 + 1.6 * min(abs(weight), 1),
    )


def _draw_lag_grid(ax: Axes, positions: np.ndarray, texts: list[str], n_lags: int) -> None:
    """Draw a circle for each variable at each lag, and name the rows and columns.

    ``positions``, shape (p,), gives the row of each variable, counted from the top.
    """
    n_variables = len(positions)
    times = -np.arange(n_lags + 1)
    x = times.repeat(n_variables)
    y = np.tile(positions, len(times))
    ax.scatter(x, y, s=55, fc="white", ec=INK, zorder=3)
    ax.set_xticks(times, [f"t \N{MINUS SIGN} {-time}" if time else "t" for time in times])
    ax.set_yticks(positions, texts, **text_style(texts))
    ax.set(xlim=(-n_lags - 0.15, 0.8), ylim=(n_variables - 0.4, -0.6))
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)


def _draw_lag_legend(ax: Axes, n_edges: int, n_drawn: int) -> None:
    """Explain the lines below the axes, and count the edges that are left out."""
    n_left_out = n_edges - n_drawn
    ax.legend(
        handles=[
            Line2D([], [], label="positive", color=POSITIVE_COLOR, ls="solid"),
            Line2D([], [], label="negative", color=NEGATIVE_COLOR, ls=DASHED),
            Line2D([], [], label="doubtful direction", color=paled(INK), ls="solid"),
        ],
        title=f"{n_left_out} weaker edges of {n_edges} are hidden" if n_left_out else None,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=3,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
    )


def plot_impulse_responses(responses: pd.DataFrame) -> np.ndarray:
    """Draw a panel for each cause, in columns, and each variable that responds, in rows.

    The title of a column gives the size of the shock, in the units of that cause.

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

    _check_responses(responses)
    causes = responses["from"].unique().tolist()
    outcomes = responses["to"].unique().tolist()
    if max(len(causes), len(outcomes)) > _MAX_PANELS_PER_SIDE:
        raise ValueError(
            f"responses has {len(causes)} causes and {len(outcomes)} outcomes, too many to read. "
            f"Select the rows of at most {_MAX_PANELS_PER_SIDE} of each, "
            "by its columns 'from' and 'to'."
        )

    figure, axes = pyplot.subplots(
        nrows=len(outcomes),
        ncols=len(causes),
        figsize=(1 + 2.1 * len(causes), 0.8 + 1.6 * len(outcomes)),
        sharex=True,
        squeeze=False,
        layout="constrained",
    )
    for (cause, outcome), curve in responses.groupby(["from", "to"], sort=False):
        _draw_response(axes[outcomes.index(outcome), causes.index(cause)], curve)
    font = text_style([printable(name) for name in causes + outcomes], size=10)
    for ax, cause in zip(axes[0], causes, strict=True):
        ax.set_title(_shock_title(responses, cause), **font)
    for ax, outcome in zip(axes[:, 0], outcomes, strict=True):
        ax.set_ylabel(printable(outcome), **font)
    figure.supxlabel("Steps later", size=10)
    return axes


def _check_responses(responses: pd.DataFrame) -> None:
    """Raise unless ``responses`` is a table of impulse responses with some rows."""
    remedy = "Pass model.impulse_responses(), or some of its rows."
    if not isinstance(responses, pd.DataFrame) or responses.empty:
        raise ValueError(f"responses is not a table of responses. {remedy}")
    absent = [repr(column) for column in _RESPONSE_COLUMNS if column not in responses]
    if absent:
        raise ValueError(f"responses has no column {', '.join(absent)}. {remedy}")


def _shock_title(responses: pd.DataFrame, cause: object) -> str:
    """Name a cause with the size of its shock, which is its own response at step 0.

    A selection without that row may still have the size in its ``attrs``.
    """
    is_shock = (responses["from"] == cause) & (responses["to"] == cause) & (responses["step"] == 0)
    if is_shock.any():
        size = responses.loc[is_shock, "response"].iloc[0]
    else:
        size = responses.attrs.get("shocks", {}).get(str(cause), np.nan)
    if pd.isna(size):
        return f"Shock to {printable(cause)}"
    sign = "+" if size >= 0 else "\N{MINUS SIGN}"
    return f"{printable(cause)} {sign} {1 if abs(size) == 1 else format_weight(abs(size))}"


def _draw_response(ax: Axes, curve: pd.DataFrame) -> None:
    """Draw the response of one outcome to one cause over the steps, with its band if it has one."""
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(curve["step"], curve["response"], color=POSITIVE_COLOR, marker=".")
    # The axis spans all the steps, even those whose response is not identified.
    ax.update_datalim([(step, 0) for step in curve["step"]])
    if "low" in curve and "high" in curve:
        steps, low, high = curve[["step", "low", "high"]].to_numpy(float).T
        ax.fill_between(steps, low, high, color=paled(POSITIVE_COLOR), linewidth=0)
    if curve["response"].isna().all():
        ax.text(0.5, 0.7, "not identified", transform=ax.transAxes, ha="center", color=GREY)
        ax.set_yticks([])
    ax.locator_params(axis="x", integer=True)
    ax.spines[["right", "top"]].set_visible(False)
