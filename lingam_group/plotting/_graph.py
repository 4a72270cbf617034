"""Plots of a fitted graph: by itself, or with the root cause of an incident marked on it.

These functions check their arguments. `_picture` chooses what is shown, and `_draw` draws it.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._base import _BaseGroupLiNGAM, fit_of
from .._data.fit import Fit
from .._data.parameters import check_choice, check_count, check_names, is_real, printable, require
from .._data.schema import position_of
from .._report.results import emit_warnings
from ._draw import draw_picture
from ._neighbourhood import neighbourhood, select_nodes, with_hidden_causes
from ._picture import build_picture, limit_edges

_RANKING_COLUMNS = {"variable", "score", "z_score"}  # what is read of the table of root causes


def plot_chain_graph(
    model: _BaseGroupLiNGAM,
    ax: Axes | None = None,
    *,
    names: Iterable[object] | None = None,
    min_strength: float = 0.0,
    show_weights: bool | None = None,
    min_confidence: float | None = None,
    max_edges: int | None = 20,
    standardised: bool = False,
    doubtful: str = "directed",
    around: Any = None,
) -> Axes:
    """Draw a fitted model in layers, causes on top, with each block as a shaded group.

    An edge is solid blue if its weight is positive and dashed orange if negative. Its width shows
    its strength: the size of its weight between standardised variables. One whose direction has a
    confidence under 0.8 is pale, with a hollow head. One that prior knowledge gave starts at a
    black square. One that could as well go the other way has no head. A hidden cause whose
    loadings are known is a dotted grey node over its variables. Those of scales are joined by the
    paths of ``hidden_edges``, and all weights are then standardised.
    After a fit with ``within_block="resolved"``, every hidden cause is such a node, and a loop is
    shaded green with its edges as arcs.

    Parameters
    ----------
    model : GroupLiNGAM or LGroupLiNGAM
        A fitted model.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure of the size that the graph needs.
    names : iterable, optional
        Replaces the column names.
    min_strength : float
        Leave out weaker edges.
    show_weights : bool, optional
        Write each weight, in the units of the data. By default, when at most 20 are drawn.
    min_confidence : float, optional
        Leave out edges between blocks whose direction has a lower confidence.
    max_edges : int or None
        In a graph with more edges, three or more between two blocks are joined into one arrow,
        and only so many arrows are drawn, the sure and the strongest. A variable that has edges
        always keeps one, even if that takes more arrows. The legend counts the rest.
    standardised : bool
        Write weights in standard deviations.
    doubtful : {"directed", "undirected"}
        Whether an edge of doubtful direction has a head.
    around : str, int or list of them, optional
        Draw only these variables or hidden causes, and their neighbours: those that an edge or a
        block joins to them, or an edge to their hidden causes. ``max_edges`` hides none of their
        own edges.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(model, _BaseGroupLiNGAM):
        raise ValueError(
            f"model is a {type(model).__name__}. Pass a fitted GroupLiNGAM or LGroupLiNGAM."
        )
    is_valid = is_real(min_strength) and min_strength >= 0
    require(is_valid, "min_strength", min_strength, "a number of at least 0")
    if min_confidence is not None:
        is_valid = is_real(min_confidence) and 0 <= min_confidence <= 1
        require(is_valid, "min_confidence", min_confidence, "a number from 0 to 1, or None")
    check_choice("doubtful", doubtful, ("directed", "undirected"))
    if max_edges is not None:
        check_count("max_edges", max_edges)

    fit = fit_of(model)
    shown_names = fit.names if names is None else check_names(names, len(fit.names), "names")
    picture = build_picture(fit, min_strength, min_confidence, None, standardised)
    focus: list[int] = []
    if around is not None:
        focus, warnings = _find_nodes(around, [*shown_names, *picture.hidden_names], fit.names)
        emit_warnings(warnings)
        focus = with_hidden_causes(picture, focus)
        nodes = neighbourhood(picture, focus)
        picture = select_nodes(picture, nodes)
        shown_names = [shown_names[node] for node in nodes[: picture.n_variables]]
        focus = [nodes.index(node) for node in focus]
    picture = limit_edges(picture, max_edges, focus)
    return draw_picture(
        picture, shown_names, ax, show_weights, has_doubtful_heads=doubtful == "directed"
    )


def _find_nodes(
    around: Any, node_names: list[str], column_names: list[str]
) -> tuple[list[int], list[str | None]]:
    """Return the nodes that ``around`` names, as shown or as fitted, and any warnings."""
    is_list = isinstance(around, Iterable) and not isinstance(around, str)
    labels = list(around) if is_list else [around]
    require(labels, "around", around, "a variable, a list of variables, or None")
    nodes = []
    warnings = []
    for label in labels:
        is_renamed = str(label) in column_names and str(label) not in node_names
        node, warning = position_of(column_names if is_renamed else node_names, "around", label)
        nodes.append(node)
        warnings.append(warning)
    return nodes, warnings


def plot_root_causes(
    model: _BaseGroupLiNGAM,
    ranking: pd.DataFrame,
    ax: Axes | None = None,
    *,
    max_edges: int | None = 20,
) -> Axes:
    """Draw the graph, with the variables that are far from usual tinted and the likely root ringed.

    Parameters
    ----------
    model : GroupLiNGAM, LGroupLiNGAM or VARGroupLiNGAM
        A fitted model. Of a series, the edges within one step are drawn.
    ranking : pandas.DataFrame
        From that model's ``root_causes``. The tint grows with the size of ``z_score``.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure of the size that the graph needs.
    max_edges : int or None
        As in `plot_chain_graph`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require(isinstance(model, _BaseGroupLiNGAM), "model", model, "a fitted model of this package")
    fit = fit_of(model)
    is_valid = isinstance(ranking, pd.DataFrame) and _RANKING_COLUMNS.issubset(ranking.columns)
    require(is_valid, "ranking", type(ranking), "the result of model.root_causes(X, odd)")
    if max_edges is not None:
        check_count("max_edges", max_edges)

    ranked_names = [_variable_name(fit, variable) for variable in ranking.variable]
    tints = _tints(ranking.z_score.set_axis(ranked_names), fit.names)
    picture = build_picture(
        fit, min_strength=0.0, min_confidence=None, max_edges=max_edges, standardised=False
    )
    picture = picture._replace(tints=tints)
    root = ranked_names[int(ranking.score.argmax())]
    if root in fit.names:
        picture = picture._replace(root=fit.names.index(root))
    else:  # a column that was constant in the fit has no node
        picture = picture.with_note(f"The likely root is {printable(root)}, which had never varied")
    return draw_picture(picture, fit.names, ax, show_weights=False, has_doubtful_heads=True)


def _variable_name(fit: Fit, variable: Any) -> str:
    """Return the name of a variable of the ranking, which numbers those of an unnamed table."""
    if not fit.schema.is_named and variable in fit.nodes:
        return fit.names[variable]
    return str(variable)


def _tints(z_scores: pd.Series, names: list[str]) -> list[float]:
    """Return ``min(|z| / largest finite |z|, 1)`` for each name, or 0 if it has no z-score."""
    abs_z = z_scores.abs().reindex(names).fillna(0).to_numpy()
    largest = abs_z[np.isfinite(abs_z)].max(initial=1e-9)  # never 0, since it divides
    return np.minimum(abs_z / largest, 1).tolist()
