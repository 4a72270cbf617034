"""The objects in which results reach the user, and how they print.

`GroupLiNGAMWarning` is the class of every warning. `Text` is a report, which a console prints as it
is and a notebook lays out as HTML. `Effect` and `Setting` are answers that print as sentences.

Column names come from the user's data, so they are escaped wherever they are shown.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import Any

from .._data.parameters import abridged, printable

# The lines that a brief report may take.
_SCREEN_HEIGHT = 35
# The characters after which a line is taken to wrap.
_SCREEN_WIDTH = 120
# What stands before each line of a section.
_INDENT = "  "
# A section is not cut below this many lines, even if the report then overflows the screen.
_MIN_SECTION_LINES = 2
# The last line of a brief report.
_FOOTER = "summary(detail=True) has the rest."
# The sentence for each value of `Effect.method`. Its gap takes the controls.
_METHOD_SENTENCES = {
    "adjustment": "It is a regression, adjusted for {}.",
    "instrument": "It is two-stage least squares, adjusted for {}.",
    "experiment": "It comes from the rows in which the cause was set, adjusted for {}.",
    "paths": "It sums the paths through a resolved block, adjusted for {}.",
}


class GroupLiNGAMWarning(UserWarning):
    """The data or the result give a reason to doubt the answer.

    Every warning that this package raises has this class, so one filter covers them all.
    """


def emit_warnings(messages: Iterable[str | None]) -> None:
    """Raise a warning for each message that is neither None nor empty.

    Call it from the public method itself, so that the warning points at the user's line.
    """
    for message in messages:
        if message:
            warnings.warn(message, GroupLiNGAMWarning, stacklevel=3)


class Text(str):
    """A report: a title, then sections of indented lines, with blank lines between them."""

    def _repr_html_(self) -> str:
        title, *sections = self.split("\n\n")
        body = _title_html(title) + "".join(_section_html(section) for section in sections)
        # These two classes keep MathJax from reading a name with dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Have IPython show the lines themselves, with no quotes or escapes."""
        printer.text(str(self))

    def __reduce__(self) -> tuple:
        """Pickle as a plain string, so that no pickle names this private class."""
        return str, (str(self),)


def _title_html(title: str) -> str:
    """Return the title as a paragraph whose first line is bold."""
    first_line, *other_lines = title.split("\n")
    subtitle = "".join(f"<br>{escape(line)}" for line in other_lines)
    return f"<p><b>{escape(first_line)}</b>{subtitle}</p>"


def _section_html(section: str) -> str:
    """Return a section that folds under its heading, or a paragraph if it has only one line."""
    heading, *lines = section.split("\n")
    if not lines:
        return f"<p>{escape(heading)}</p>"
    body = "".join(_line_html(line) for line in lines)
    return f"<details open><summary><b>{escape(heading)}</b></summary>{body}</details>"


def _line_html(line: str) -> str:
    """Return a line with a margin in place of its leading spaces, which HTML would collapse."""
    n_spaces = len(line) - len(line.lstrip())
    return f'<div style="margin-left:{n_spaces}ch">{escape(line.strip())}</div>'


def full_report(title: str, sections: dict[str, list[str]]) -> Text:
    """Join the title and the sections, given as lines by heading. Empty sections are left out."""
    paragraphs = [title]
    for heading, lines in sections.items():
        if lines:
            paragraphs.append(f"\n{_INDENT}".join([heading, *lines]))
    return Text("\n\n".join(paragraphs))


def brief_report(title: str, sections: dict[str, list[str]], cut_last: list[str]) -> Text:
    """Return a report whose longest sections lose their last lines, until it fits on a screen.

    The sections with the headings ``cut_last`` are cut only when no other can be.
    """
    n_kept = {
        heading: min(len(lines), _SCREEN_HEIGHT) for heading, lines in sections.items() if lines
    }
    # Each heading, and the footer, takes a line of its own and a blank line before it.
    available_height = _SCREEN_HEIGHT - _height(title.split("\n")) - 2 * (len(n_kept) + 1)
    while True:
        shown = {heading: _truncate(sections[heading], count) for heading, count in n_kept.items()}
        height = sum(_height(lines) for lines in shown.values())
        can_be_cut = [heading for heading, count in n_kept.items() if count > _MIN_SECTION_LINES]
        if height <= available_height or not can_be_cut:
            return Text(f"{full_report(title, shown)}\n\n{_FOOTER}")
        longest = max(can_be_cut, key=lambda heading: (heading not in cut_last, n_kept[heading]))
        n_kept[longest] -= 1


def _truncate(lines: list[str], n_kept: int) -> list[str]:
    """Return the first ``n_kept`` lines, and an ellipsis if there are more."""
    if n_kept == len(lines):
        return lines
    return [*lines[:n_kept], "..."]


def _height(lines: list[str]) -> int:
    """Return how many lines of a screen these take, once they are indented and wrapped."""
    return sum(math.ceil((len(_INDENT) + len(line)) / _SCREEN_WIDTH) for line in lines)


def wrap_items(items: list[str], separator: str = ",") -> list[str]:
    """Join one or more items, on lines that fit a screen unless one item is too long."""
    # Leave room for the indent, for a space and a separator around the item, and a spare column.
    max_length = _SCREEN_WIDTH - len(_INDENT) - len(separator) - 2
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) <= max_length:
            lines[-1] += f" {item}{separator}"
        else:
            lines.append(f"{item}{separator}")
    lines[-1] = lines[-1].removesuffix(separator)
    return lines


@dataclass(frozen=True, repr=False)
class Effect:
    """How far an outcome moves when a cause is raised by one unit; made by a model's ``effect``.

    It prints as a few sentences.

    Attributes
    ----------
    cause, outcome : str or int
        Column names, or positions where the data had none.
    from_lag : int
        The steps from the cause to the outcome, in a series.
    estimate : float
        As from ``estimate_total_effect``. NaN if the effect is not identified. Where instruments
        are shared with a treatment that the cause may act on, the total effect is unknown, and this
        is the direct one, with that treatment held fixed; the first sentence says so.
    standard_error : float
        Given the graph. Of the kinds that apply, it is the one with the widest interval.
    error_kind : str
        ``"classical"``, ``"HC2"``, ``"Newey-West"``, ``"CR2"`` or ``"two-way"``; in a panel also
        ``"panel"``; with a scale also ``"sandwich"`` or ``"CR1"``; for an average over groups whose
        slopes differ, ``"within groups"`` or ``"between groups"``; for paths, ``"delta method"``.
    degrees_of_freedom : float
        Of that error, for Student's t.
    interval : tuple of float
        Given the graph. It spans the estimates with and without the variables that neither graph
        nor knowledge places before or after the cause, and for a zero that rests on a doubtful
        direction the estimate with that turned. With an instrument it also holds Anderson and
        Rubin's, and may be infinite.
    interval_over_graphs : tuple of float
        Also covers doubt about the graph; the one to report unless the design fixes the graph. It
        is NaN without resamples, and if most of them leave the effect unidentified.
    level : float
        Of both intervals.
    adjusted_for : list
        The variables that were held fixed, then any covariates and groups.
    method : {"adjustment", "instrument", "experiment", "paths"}
        What identifies the effect.
    share_unidentified, share_reversed : float
        Of the graphs that were drawn, those in which the effect is not identified, and those in
        which the outcome comes before the cause.
    robustness : float
        The partial R² with both cause and outcome that a hidden cause would need in order to
        erase the estimate (Cinelli and Hazlett, 2020). NaN unless ``method`` is ``"adjustment"``.
    is_risk_difference : bool
        Whether the outcome has two values.
    estimate_without_wild_rows : float or None
        None, unless a few extreme rows move the estimate out of the interval that the others give.
    caveats : list of str
        The doubtful directions and ties on which the answer rests.
    """

    cause: Any
    outcome: Any
    estimate: float
    standard_error: float
    interval: tuple[float, float]
    interval_over_graphs: tuple[float, float]
    level: float
    adjusted_for: list
    method: str
    share_unidentified: float
    share_reversed: float
    robustness: float
    is_risk_difference: bool
    caveats: list[str]
    _change: str = ""  # the start of the first sentence: how the cause changes, and what moves
    from_lag: int = 0
    error_kind: str = ""
    degrees_of_freedom: float = math.inf
    estimate_without_wild_rows: float | None = None

    def __repr__(self) -> str:
        return str(self._text())

    def _repr_html_(self) -> str:
        return self._text()._repr_html_()

    def _text(self) -> Text:
        """Return the sentences that apply. An unidentified effect has only its caveats."""
        if math.isnan(self.estimate):
            return Text("\n".join(self.caveats))
        risk = ", a difference in risk" if self.is_risk_difference else ""
        interval = _format_interval(self.interval)
        lines = [
            f"{self._change} by {self.estimate:.3g}{risk}.",
            f"Given the graph, the {100 * self.level:g}% interval is {interval}.",
        ]
        if not math.isnan(self.share_reversed):
            lines.append(self._doubt_about_graph())
        if self.standard_error != 0:  # an effect that the graph fixes at 0 was not estimated
            controls = abridged(f"'{printable(name)}'" for name in self.adjusted_for)
            lines.append(_METHOD_SENTENCES[self.method].format(controls or "nothing"))
        if self.error_kind:
            kind = self.error_kind
            if self.degrees_of_freedom < math.inf:
                kind += f", {self.degrees_of_freedom:.0f} degrees of freedom"
            lines.append(f"Its standard error is {self.standard_error:.3g} ({kind}).")
        if self.robustness > 0:
            lines.append(
                f"To erase it, a hidden cause would have to explain {self.robustness:.1%} of the "
                "variance that is left in both the cause and the outcome."
            )
        return Text("\n".join(lines + self.caveats))

    def _doubt_about_graph(self) -> str:
        """Give the interval over graphs if it differs, and those shares that are not 0."""
        interval = _format_interval(self.interval_over_graphs)
        if interval == _format_interval(self.interval):
            sentences = ["Doubt about the graph does not widen it."]
        else:
            sentences = [f"Allowing for doubt about the graph, it is {interval}."]
        shares = {
            "The outcome comes first": self.share_reversed,
            "The effect is not identified": self.share_unidentified,
        }
        for event, share in shares.items():
            if share > 0:
                percent = "under 1%" if share < 0.01 else f"{share:.0%}"
                sentences.append(f"{event} in {percent} of the graphs drawn.")
        return " ".join(sentences)


Effect.__module__ = "lingam_group"  # so that pickles outlive this private module


def _format_interval(interval: tuple[float, float]) -> str:
    """Return an interval as "low to high", to three significant digits."""
    low, high = interval
    if math.isnan(low):
        return "not available"
    return f"{low:.3g} to {high:.3g}"


class Setting(float):
    """The value of a cause at which an outcome's mean is a target; made by ``setting_for``.

    It is a number, so it can be passed to ``what_if``, and in a console it shows as a sentence.

    Attributes
    ----------
    estimate : float
        The same number. NaN if the effect is 0, or is not identified.
    interval : tuple of float
        Given the graph. It is infinite where the data cannot tell the effect from 0.
    level : float
        Of the interval.
    cause, outcome : str or int
        Column names, or positions where the data had none.
    target : float
    """

    def __new__(cls, estimate: float, *_: Any) -> "Setting":
        # A float is immutable, so its value is set here. The other arguments are for __init__.
        return super().__new__(cls, estimate)

    def __init__(
        self,
        estimate: float,
        interval: tuple[float, float],
        level: float,
        cause: Any,
        outcome: Any,
        target: float,
    ) -> None:
        self.estimate = float(estimate)
        self.interval = interval
        self.level = level
        self.cause = cause
        self.outcome = outcome
        self.target = target

    def __repr__(self) -> str:
        cause = printable(self.cause)
        goal = f"the mean of '{printable(self.outcome)}' to {self.target:.4g}"
        if math.isnan(self):
            return f"No setting of '{cause}' is known to bring {goal}."
        low, high = self.interval
        return (
            f"Holding '{cause}' at {self.estimate:.4g} brings {goal}. Given the graph, "
            f"the {100 * self.level:g}% interval is {low:.4g} to {high:.4g}."
        )


Setting.__module__ = "lingam_group"  # so that pickles outlive this private module
