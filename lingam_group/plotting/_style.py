"""What the plots share: colours, line styles, new axes, and names drawn as plain text."""

from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from .._data.parameters import check_names, printable

POINTS_PER_INCH = 72

INK = "#222222"  # names and outlines
POSITIVE_COLOR = "#2166ac"  # blue, for an edge of positive weight
NEGATIVE_COLOR = "#b5440f"  # orange, for an edge of negative weight
GREY = "#6b6b6b"  # hidden causes, and guides such as the line at zero
ANOMALY_COLOR = "#fdb863"  # fills the variable that is farthest from usual
ROOT_COLOR = "#b2182b"  # rings the likely root cause

# Matplotlib's line styles: (offset, (length of a dash, length of a gap)).
DASHED = (0, (3.5, 1.3))
DOTTED = (0, (1.2, 1.6))

# The shade behind the variables of one block.
BLOCK_STYLE: dict[str, Any] = {"facecolor": "#e6e1f2", "edgecolor": "#a99fcb", "zorder": 0}


def paled(color: str) -> str:
    """Mix ``color`` with 68% of white, which keeps it clearly lighter in grey print."""
    red, green, blue = (0.68 + 0.32 * channel for channel in to_rgb(color))
    return to_hex((red, green, blue))


def edge_style(weight: float) -> tuple[str, Any]:
    """Return the colour and the line style that show the sign of an edge's weight."""
    if weight > 0:
        return POSITIVE_COLOR, "solid"
    return NEGATIVE_COLOR, DASHED


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    """Return ``ax``, or if it is None the axes of a new figure with this size in inches."""
    if ax is None:
        from matplotlib import pyplot  # chooses a backend, so only when a figure is needed

        _, new_ax = pyplot.subplots(figsize=(width, height), layout="constrained")
        return new_ax
    if not isinstance(ax, Axes):
        raise ValueError(f"ax is a {type(ax).__name__}. Pass a matplotlib Axes, or None.")
    return ax


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the width and height that the axes have now."""
    points_per_pixel = POINTS_PER_INCH / ax.figure.dpi
    return ax.bbox.width * points_per_pixel, ax.bbox.height * points_per_pixel


def display_names(
    names: Iterable[object] | None, column_names: Iterable[object], n_variables: int
) -> list[str]:
    """Return the user's ``names``, or else the column names, checked and made printable."""
    if names is None:
        names = column_names
    return [printable(name) for name in check_names(names, n_variables, "names")]


def text_style(names: Sequence[str], **options: Any) -> dict[str, Any]:
    """Return matplotlib's text options that show ``names`` literally, together with ``options``.

    A dollar sign starts no formula, and fonts are added for scripts such as CJK.
    """
    return {"parse_math": False, "usetex": False, "family": _font_families(names), **options}


def _font_families(names: Sequence[str]) -> list[str]:
    """Return the default font families, then installed fonts for the characters that they lack."""
    families = list(rcParams["font.family"])
    code_points = {ord(character) for character in "".join(names) if character.isprintable()}
    default_font = font_manager.findfont(font_manager.FontProperties())
    missing = _missing_from_font(default_font, code_points)
    for font in font_manager.fontManager.ttflist:
        if not missing:
            break
        if font.name.startswith("Last Resort"):  # matplotlib's placeholder for every character
            continue
        try:
            still_missing = _missing_from_font(font.fname, missing)
        except (OSError, RuntimeError):  # listed in matplotlib's cache, but gone or unreadable
            continue
        if still_missing != missing:
            families.append(font.name)
            missing = still_missing
    return families


def _missing_from_font(font_path: str, code_points: set[int]) -> set[int]:
    """Return those of the Unicode code points for which the font has no glyph."""
    return code_points - font_manager.get_font(font_path).get_charmap().keys()
