"""Text that a notebook lays out, and in which users' names stay text."""

import math
from html import escape
from typing import Any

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
