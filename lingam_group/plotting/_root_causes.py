"""The graph of a fit, with an incident marked on it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._base import _BaseGroupLiNGAM, fit_of
from .._input.names import shown
from .._input.parameters import check_count, require
from ._draw import draw_picture
from ._picture import picture_of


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
    is_valid = isinstance(ranking, pd.DataFrame) and {"variable", "score", "z_score"} <= {*ranking}
    require(is_valid, "ranking", type(ranking), "the result of model.root_causes(X, odd)")
    if max_edges is not None:
        check_count("max_edges", max_edges)
    names = [
        str(name) if fit.is_named else fit.names[name] if name in fit.nodes else str(name)
        for name in ranking.variable
    ]
    sizes = ranking.z_score.abs().set_axis(names).reindex(fit.names).fillna(0).to_numpy()
    largest = sizes[np.isfinite(sizes)].max(initial=1e-9)
    picture = picture_of(fit, 0.0, None, max_edges, standardised=False)
    picture = picture._replace(tints=np.minimum(sizes / largest, 1).tolist())
    root = names[int(ranking.score.argmax())]
    if root in fit.names:
        picture = picture._replace(root=fit.names.index(root))
    else:
        note = f"The likely root is {shown(root)}, which had never varied"
        picture = picture._replace(note="\n".join(filter(None, [note, picture.note])))
    return draw_picture(picture, fit.names, ax, show_weights=False, has_doubtful_heads=True)
