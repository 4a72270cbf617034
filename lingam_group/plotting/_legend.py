"""The key to the chain graph's arrows."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ._picture import Picture
from ._style import DASHED, INK, NEGATIVE, ODD, POSITIVE, ROOT, paled

LEGEND_WIDTH, LEGEND_HEIGHT = 360.0, 52.0  # points


def draw_legend(ax: Axes, picture: Picture, scale: float, has_doubtful_heads: bool) -> None:
    """Explain the kinds of arrows and the two signs, at the foot of the axes."""
    head: dict[str, Any] = {"marker": ">", "mec": INK, "mew": 0.6 * scale, "color": INK}
    styles: dict[str, dict[str, Any]] = {
        "sure": head,
        "doubtful": head
        | {"color": paled(INK), "mfc": "white", "marker": ">" if has_doubtful_heads else ""},
        "open": {"color": paled(INK)},
        "known": head | {"marker": "s"},
    }
    is_used = {"sure", "doubtful", *(arrow.direction for arrow in picture.arrows)}
    if not has_doubtful_heads:
        is_used.discard("open")
    keys = {text: styles[kind] for kind, text in picture.keys.items() if kind in is_used}
    keys |= {"positive": {"color": POSITIVE}, "negative": {"color": NEGATIVE, "ls": DASHED}}
    if picture.tints:
        box = {"marker": "s", "ls": "none"}
        keys["far from usual"] = box | {"color": ODD}
        keys["likely root"] = box | {"mfc": "white", "mec": ROOT, "mew": 1.5 * scale}
    legend = ax.legend(
        handles=[
            Line2D([], [], label=text, lw=1.4 * scale, ms=5 * scale, **style)
            for text, style in keys.items()
        ],
        loc="lower center",
        ncols=(len(keys) + 1) // 2,
        fontsize=8 * scale,
        frameon=False,
        borderaxespad=0,
        title=picture.note or None,
        title_fontsize=8 * scale,
    )
    legend.get_title().set_parse_math(False)
