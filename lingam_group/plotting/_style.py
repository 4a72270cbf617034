"""What the plots share: colours, new axes, and names drawn as plain text."""

from collections.abc import Sequence
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.patches import FancyBboxPatch

INK, POSITIVE, NEGATIVE = "#222222", "#2166ac", "#b5440f"
HIDDEN = "#6b6b6b"
ODD, ROOT = "#fdb863", "#b2182b"
DASHED, DOTTED = (0, (3.5, 1.3)), (0, (1.2, 1.6))
BLOCK_STYLE: dict[str, Any] = {"facecolor": "#e6e1f2", "edgecolor": "#a99fcb", "zorder": 0}


def paled(color: str) -> str:
    """Return a tint that stays clearly lighter in grey print."""
    return to_hex(tuple(0.68 + 0.32 * channel for channel in to_rgb(color)))  # type: ignore[arg-type]


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    """Return ``ax``, or the axes of a new figure with this size in inches."""
    if ax is None:
        from matplotlib import pyplot  # chooses a backend, so only when a figure is needed

        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ValueError(f"ax is a {type(ax).__name__}. Pass a matplotlib Axes, or None.")
    return ax


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the width and height that the axes have now."""
    points_per_pixel = 72 / ax.figure.dpi
    return ax.bbox.width * points_per_pixel, ax.bbox.height * points_per_pixel


def draw_box(
    ax: Axes, x: float, y: float, width: float, height: float, radius: float, **style: Any
) -> None:
    """Draw a rounded box centred on (x, y)."""
    corner = x - width / 2, y - height / 2
    shape = f"round,pad=0,rounding_size={radius}"
    ax.add_patch(FancyBboxPatch(corner, width, height, shape, clip_on=False, **style))


def _lacking(font_path: str, characters: set[int]) -> set[int]:
    return characters - font_manager.get_font(font_path).get_charmap().keys()


def text_style(names: Sequence[str], **options: Any) -> dict[str, Any]:
    """Return options that show ``names`` literally, adding fonts for scripts such as CJK."""
    families = list(rcParams["font.family"])
    characters = {ord(character) for character in "".join(names) if character.isprintable()}
    missing = _lacking(font_manager.findfont(font_manager.FontProperties()), characters)
    for font in font_manager.fontManager.ttflist if missing else []:
        if font.name.startswith("Last Resort"):  # matplotlib's placeholder for every character
            continue
        try:
            still_missing = _lacking(font.fname, missing)
        except (OSError, RuntimeError):  # listed in matplotlib's cache, but gone or unreadable
            continue
        if still_missing != missing:
            families.append(font.name)
            missing = still_missing
        if not missing:
            break
    return {"parse_math": False, "usetex": False, "family": families, **options}
