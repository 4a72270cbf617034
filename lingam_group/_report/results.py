"""The one way that warnings are raised.

Text that a notebook lays out, and in which users' names stay text.

One effect, and the sentences that describe it.

A setting that reaches a target.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import Any

from .._data.parameters import abridged, printable


class GroupLiNGAMWarning(UserWarning):
    """The data or the result give a reason to doubt the answer.

    Every warning that this package raises has this class, so one filter covers them all.
    """


def warn_of(messages: Iterable[str | None]) -> None:
    """Raise each message that there is, at the line that called the public method."""
    for message in filter(None, messages):
        warnings.warn(message, GroupLiNGAMWarning, stacklevel=3)


_SCREEN_ROWS, _SCREEN_WIDTH = 35, 120
_FEWEST_LINES = 2  # that a section keeps
_THE_REST = "summary(detail=True) has the rest."


def _indented(line: str) -> str:
    depth = len(line) - len(line.lstrip())
    return f'<div style="margin-left:{depth}ch">{escape(line.strip())}</div>'


class Text(str):
    """A report: a title, then sections of indented lines, with blank lines between them."""

    def _repr_html_(self) -> str:
        title, *sections = self.split("\n\n")
        first, *rest = map(escape, title.split("\n"))
        parts = [f"<p><b>{first}</b>{''.join(f'<br>{line}' for line in rest)}</p>"]
        for section in sections:
            heading, *lines = section.split("\n")
            if not lines:
                parts.append(f"<p>{escape(heading)}</p>")
                continue
            rows = "".join(map(_indented, lines))
            parts.append(
                f"<details open><summary><b>{escape(heading)}</b></summary>{rows}</details>"
            )
        # These two classes keep MathJax from reading a name with dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __reduce__(self) -> tuple:
        return str, (str(self),)


def report(title: str, sections: dict[str, list[str]]) -> Text:
    """Join the title and the sections that have any lines."""
    texts = ["\n  ".join([heading, *lines]) for heading, lines in sections.items() if lines]
    return Text("\n\n".join([title, *texts]))


def flowed(items: list[str]) -> list[str]:
    """Join items by commas, on lines that fit a screen unless one item is too long."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) + 5 <= _SCREEN_WIDTH:
            lines[-1] += f" {item},"
        else:
            lines.append(f"{item},")
    return [*lines[:-1], lines[-1].removesuffix(",")]


def _n_rows(lines: list[str]) -> int:
    return sum(math.ceil((len(line) + 2) / _SCREEN_WIDTH) for line in lines)


def on_a_screen(title: str, sections: dict[str, list[str]], cut_last: str = "") -> Text:
    """Return a report whose longest sections lose their last lines, until it fits on a screen."""
    counts = {
        heading: min(len(lines), _SCREEN_ROWS) for heading, lines in sections.items() if lines
    }

    def kept(heading: str) -> list[str]:
        lines, count = sections[heading], counts[heading]
        return lines if count == len(lines) else [*lines[:count], "..."]

    room = _SCREEN_ROWS - _n_rows(title.split("\n")) - 2 * (len(counts) + 1)
    while sum(_n_rows(kept(heading)) for heading in counts) > room:
        long = [heading for heading, count in counts.items() if count > _FEWEST_LINES]
        if not long:
            break
        counts[max(long, key=lambda heading: (heading != cut_last, counts[heading]))] -= 1
    return Text(f"{report(title, {heading: kept(heading) for heading in counts})}\n\n{_THE_REST}")


_HOW = {
    "adjustment": "It is a regression, adjusted for {}.",
    "instrument": "It is two-stage least squares, adjusted for {}.",
    "experiment": "It comes from the rows in which the cause was set, adjusted for {}.",
    "paths": "It sums the paths through a resolved block, adjusted for {}.",
}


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
        As from ``estimate_total_effect``. NaN if the effect is not identified.
    standard_error : float
        Given the graph. Of the kinds that apply, it is the one with the widest interval.
    error_kind : str
        ``"classical"``, ``"HC2"``, ``"Newey-West"`` or ``"CR2"``; in a panel also ``"jackknife"``;
        for an average over groups whose slopes differ, ``"within groups"`` or ``"between groups"``;
        for paths, ``"delta method"``.
    degrees_of_freedom : float
        Of that error, for Student's t.
    interval : tuple of float
        Given the graph. With an instrument it also holds Anderson and Rubin's, and may be infinite.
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
    _change: str = ""  # how the cause changes, and what of the outcome moves
    from_lag: int = 0
    error_kind: str = ""
    degrees_of_freedom: float = math.inf
    estimate_without_wild_rows: float | None = None

    def _span(self, interval: tuple[float, float]) -> str:
        return (
            "not available"
            if math.isnan(interval[0])
            else f"{interval[0]:.3g} to {interval[1]:.3g}"
        )

    def _text(self) -> Text:
        if math.isnan(self.estimate):
            return Text("\n".join(self.caveats))
        risk = ", a difference in risk" if self.is_risk_difference else ""
        lines = [
            f"{self._change} by {self.estimate:.3g}{risk}.",
            f"Given the graph, the {100 * self.level:g}% interval is {self._span(self.interval)}.",
        ]
        if not math.isnan(self.share_reversed):
            lines.append(
                f"Allowing for doubt about the graph, it is "
                f"{self._span(self.interval_over_graphs)}. "
                f"The outcome comes first in {self.share_reversed:.0%} of the graphs drawn, and "
                f"the effect is not identified in {self.share_unidentified:.0%}."
            )
        if self.standard_error != 0:
            held = abridged(f"'{printable(name)}'" for name in self.adjusted_for)
            lines.append(_HOW[self.method].format(held or "nothing"))
        if self.error_kind:
            degrees = f"{self.degrees_of_freedom:.0f} degrees of freedom"
            kind = (
                f"{self.error_kind}, {degrees}"
                if self.degrees_of_freedom < math.inf
                else self.error_kind
            )
            lines.append(f"Its standard error is {self.standard_error:.3g} ({kind}).")
        if self.robustness > 0:
            lines.append(
                f"To erase it, a hidden cause would have to explain {self.robustness:.1%} of the "
                "variance that is left in both the cause and the outcome."
            )
        return Text("\n".join(lines + self.caveats))

    def __repr__(self) -> str:
        return str(self._text())

    def _repr_html_(self) -> str:
        return self._text()._repr_html_()


Effect.__module__ = "lingam_group"  # so that pickles outlive this private module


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
        goal = f"the mean of '{printable(self.outcome)}' to {self.target:.4g}"
        if math.isnan(self):
            return f"No setting of '{printable(self.cause)}' is known to bring {goal}."
        low, high = self.interval
        return (
            f"Holding '{printable(self.cause)}' at {self.estimate:.4g} brings {goal}. Given the graph, "
            f"the {100 * self.level:g}% interval is {low:.4g} to {high:.4g}."
        )


Setting.__module__ = "lingam_group"  # so that pickles outlive this private module
