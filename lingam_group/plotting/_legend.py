"""The key to the chain graph's arrows."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._estimate.fit import SURE
from ._picture import Picture
from ._style import DASHED, INK, NEGATIVE, POSITIVE, paled

LEGEND_WIDTH, LEGEND_HEIGHT = 230.0, 30.0  # points


def draw_legend(ax: Axes, picture: Picture, scale: float) -> None:
    """Explain sure and doubtful arrows, and the two signs, at the foot of the axes."""

    def key(label: str, color: str, **style: object) -> Line2D:
        return Line2D([], [], label=label, color=color, lw=1.4 * scale, ms=6 * scale, **style)  # type: ignore[arg-type]

    head = {"marker": ">", "mec": INK, "mew": 0.6 * scale}
    keys = [
        key(f"sure (confidence \N{GREATER-THAN OR EQUAL TO} {SURE})", INK, **head),
        key("doubtful direction", paled(INK), mfc="white", **head),
        key("positive", POSITIVE),
        key("negative", NEGATIVE, ls=DASHED),
    ]
    shown = keys if picture.is_rated else keys[2:]
    ax.legend(
        handles=shown,
        loc="lower center",
        ncols=2,
        fontsize=8 * scale,
        frameon=False,
        borderaxespad=0,
    )
