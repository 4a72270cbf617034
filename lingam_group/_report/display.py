"""Text that a notebook lays out, and in which users' names stay text."""

from html import escape
from typing import Any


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
