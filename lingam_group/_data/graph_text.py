"""Causal diagrams as text: dagitty's syntax, read and written, and Tetrad's, read.

The grammar of dagitty (Textor et al., 2016), in which semicolons and commas are optional::

    graph      = [["strict"] ("dag" | "pdag" | "digraph") [name]] "{" statement* "}" | statement*
    statement  = name "=" name | nodes (arrow nodes)* [attributes]
    nodes      = name | "{" statement* "}"
    attributes = "[" (name ["=" name])* "]"
    arrow      = "->" | "<-" | "<->" | "--"

Tetrad's text lists the nodes on the line after ``Graph Nodes:``, with any latent one in brackets,
and after ``Graph Edges:`` has a line such as ``1. A --> B`` for each edge.

The text may come from anywhere, so reading takes time in proportion to its length and its edges,
and both are limited.
"""

import re
from collections.abc import Hashable, Iterator
from itertools import product
from typing import NamedTuple

from .diagram import BIDIRECTED, DIRECTED, UNDIRECTED, Diagram
from .parameters import abridged

MAX_CHARACTERS = 1_000_000
MAX_EDGES = 200_000  # as written, so that one which is repeated counts each time
MAX_NESTING = 20  # of braces

# Why an edge of a partial ancestral graph is refused.
CIRCLE_REMEDY = (
    "A circle leaves open whether there is an arrow or a hidden cause. Decide for one, or state "
    "what you know with Knowledge(...)."
)

_MAX_QUOTED = 40  # characters of the text that an error repeats


def read_text(text: str) -> Diagram:
    """Read either format, or raise a ValueError that names the line at fault."""
    text = text.removeprefix("\ufeff")  # the byte order mark of a file from Windows
    if len(text) > MAX_CHARACTERS:
        line = text.count("\n", 0, MAX_CHARACTERS) + 1
        raise _error(line, f"The text passes the limit of {MAX_CHARACTERS:,} characters.")
    if text.lstrip().startswith(_TETRAD_NODES):
        return _read_tetrad(text)
    return _DagittyParser(text).parse()


def _error(line: int, reason: str) -> ValueError:
    return ValueError(f"The graph's text cannot be read at line {line}. {reason}")


def _excerpt(text: str) -> str:
    """Quote the start of some text for an error."""
    return abridged([repr(text[:_MAX_QUOTED])])


def _add_edge(diagram: Diagram, first: str, kind: str, second: str, line: int) -> None:
    """Add an edge, or raise the diagram's error with the line."""
    try:
        diagram.add_edge(first, kind, second)
    except ValueError as error:
        raise _error(line, str(error)) from None


# dagitty

_BARE_NAME = r"[A-Za-z0-9_.]+"  # what dagitty reads without quotes; we read any word
_TOKEN = re.compile(
    r"""
      (?P<space>  [\s;,]+ | (?:\#|//)[^\n]* )
    | (?P<circle> @->|<-@|@-@|@--|--@ )
    | (?P<arrow>  <->|->|<-|-- )
    | (?P<symbol> [{}\[\]=] )
    | (?P<name>   -?[\w.]+ )
    | (?P<quoted> "[^"\\]*(?:\\.[^"\\]*)*" )
    """,
    re.VERBOSE | re.DOTALL,
)
_GRAPH_TYPES = ("dag", "pdag", "digraph")
_ANCESTRAL_TYPES = ("mag", "pag")
_LATENT_ATTRIBUTES = {"latent", "unobserved", "l", "u"}


class _Token(NamedTuple):
    kind: str  # "name", "quoted", "arrow", "end", or the symbol itself
    text: str
    line: int

    @property
    def is_name(self) -> bool:
        return self.kind in ("name", "quoted")


def _tokens(text: str) -> Iterator[_Token]:
    """Split dagitty's text, without its white space, separators and comments."""
    position = 0
    line = 1
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None and text[position] == '"':
            raise _error(line, "A quotation mark is never closed.")
        if match is None:
            rest_of_line = text[position:].partition("\n")[0]
            raise _error(
                line,
                f"{_excerpt(rest_of_line)} is no name or arrow. Write "
                "edges as a -> b, a <-> b or a -- b, and put unusual names in double quotes. To "
                "read a file, pass its text.",
            )
        kind = str(match.lastgroup)
        word = match.group()
        if kind == "circle":
            raise _error(line, CIRCLE_REMEDY)
        if kind == "quoted":
            yield _Token(kind, re.sub(r'\\(["\\])', r"\1", word[1:-1]), line)
        elif kind != "space":
            yield _Token(word if kind == "symbol" else kind, word, line)
        line += word.count("\n")
        position = match.end()
    yield _Token("end", "", line)


class _DagittyParser:
    """A recursive descent, with a method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        self._tokens = list(_tokens(text))
        self._position = 0
        self._diagram = Diagram()
        self._n_edges = 0

    def parse(self) -> Diagram:
        self._skip_header()
        self._statements(depth=0)
        self._expect("end", "the end of the text")
        return self._diagram

    def _peek(self, ahead: int = 0) -> _Token:
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    def _take(self) -> _Token:
        token = self._peek()
        self._position += 1
        return token

    def _unexpected(self, wanted: str) -> ValueError:
        token = self._peek()
        found = "the text ends" if token.kind == "end" else f"there is {_excerpt(token.text)}"
        return _error(token.line, f"Where {wanted} should be, {found}.")

    def _expect(self, kind: str, wanted: str) -> None:
        if self._peek().kind != kind:
            raise self._unexpected(wanted)
        self._take()

    def _name(self) -> str:
        if not self._peek().is_name:
            raise self._unexpected("a name")
        return self._take().text

    def _skip_header(self) -> None:
        """Pass over the words before the opening brace, if the text starts with any."""
        n_words = 0
        while self._peek(n_words).is_name:
            n_words += 1
        if not n_words or self._peek(n_words).kind != "{":
            return
        if self._peek().text == "strict":
            self._take()
        graph_type = self._peek()
        if graph_type.text.lower() in _ANCESTRAL_TYPES:
            reason = "An ancestral graph does not say which edges are direct. Pass a dag or a pdag."
            raise _error(graph_type.line, reason)
        if graph_type.text.lower() not in _GRAPH_TYPES:
            raise self._unexpected("'dag' or 'pdag'")
        self._take()
        if self._peek().is_name:  # the graph's own name
            self._take()

    def _statements(self, depth: int) -> list[str]:
        """Read up to a closing brace, and return the nodes that were named on the way."""
        named: list[str] = []
        while self._peek().kind not in ("}", "end"):
            if self._peek(1).kind == "=":  # an attribute of the graph, such as its bounding box
                self._attribute()
            else:
                named += self._statement(depth)
        return list(dict.fromkeys(named))

    def _statement(self, depth: int) -> list[str]:
        """Read some nodes or a chain of edges, with its attributes, and return the nodes."""
        left = self._nodes(depth)
        named = list(left)
        has_edge = self._peek().kind == "arrow"
        while self._peek().kind == "arrow":
            arrow = self._take()
            right = self._nodes(depth)
            self._join(left, arrow, right)
            named += right
            left = right

        line = self._peek().line
        attributes = self._attributes()
        if has_edge:
            return named
        if "selected" in attributes:
            raise _error(line, "The fit has no model of selection. Remove the mark 'selected'.")
        for node in named:
            self._diagram.add_node(node, is_latent=bool(attributes & _LATENT_ATTRIBUTES))
        return named

    def _nodes(self, depth: int) -> list[str]:
        if self._peek().kind != "{":
            name = self._name()
            self._diagram.add_node(name)
            return [name]
        if depth == MAX_NESTING:
            raise _error(self._peek().line, f"Braces may be nested at most {MAX_NESTING} deep.")
        self._take()
        named = self._statements(depth + 1)
        self._expect("}", "a closing brace")
        return named

    def _join(self, left: list[str], arrow: _Token, right: list[str]) -> None:
        """Add an edge from each node on one side of an arrow to each on the other."""
        self._n_edges += len(left) * len(right)
        if self._n_edges > MAX_EDGES:
            raise _error(arrow.line, f"The graph passes the limit of {MAX_EDGES:,} edges.")
        for first, second in product(left, right):
            if arrow.text == "<-":
                _add_edge(self._diagram, second, DIRECTED, first, arrow.line)
            else:
                _add_edge(self._diagram, first, arrow.text, second, arrow.line)

    def _attributes(self) -> set[str]:
        """Return the names of the attributes in square brackets, if any follow."""
        names = set()
        if self._peek().kind == "[":
            self._take()
            while self._peek().is_name:
                names.add(self._attribute())
            self._expect("]", "a closing square bracket")
        return names

    def _attribute(self) -> str:
        """Return an attribute's name, and pass over its value."""
        name = self._name()
        if self._peek().kind == "=":
            self._take()
            self._name()
        return name


def write_dagitty(diagram: Diagram, separator: str = "\n") -> str:
    """Return dagitty's text, with a statement for each node and then for each edge."""
    lines = []
    for node, is_latent in diagram.nodes.items():
        lines.append(f"{_dagitty_name(node)} [latent]" if is_latent else _dagitty_name(node))
    for first, kind, second in diagram.edges:
        lines.append(f"{_dagitty_name(first)} {kind} {_dagitty_name(second)}")
    graph_type = "pdag" if diagram.pairs(UNDIRECTED) else "dag"
    space = separator[-1]
    return f"{graph_type} {{{space}{separator.join(lines)}{space}}}"


def _dagitty_name(node: Hashable) -> str:
    """Return a name that cannot be read as syntax."""
    name = str(node)
    if re.fullmatch(_BARE_NAME, name):
        return name
    escaped = name.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


# Tetrad

_TETRAD_NODES = "Graph Nodes:"
_TETRAD_EDGES = "Graph Edges:"
_TETRAD_NUMBER = re.compile(r"\d+\.\s")
_TETRAD_ARROW = re.compile(r"\s([-<o]-[->o])\s")
_TETRAD_KINDS = {"-->": DIRECTED, "---": UNDIRECTED, "<->": BIDIRECTED}
# What Tetrad may put after an edge: its properties, and its probabilities in a bootstrap.
_TETRAD_SUFFIX = re.compile(r"\s(?:dd|nl|pd|pl|\[)")


def _read_tetrad(text: str) -> Diagram:
    """Read the nodes and the edges, and stop at any later section."""
    diagram = Diagram()
    has_reached_edges = False
    for number, raw_line in enumerate(text.split("\n"), start=1):
        line = raw_line.strip()
        if line == _TETRAD_EDGES:
            has_reached_edges = True
        elif not has_reached_edges:
            _read_tetrad_nodes(diagram, line.removeprefix(_TETRAD_NODES))
        elif line.endswith(":") and not _TETRAD_ARROW.search(line):
            break
        elif line:
            _read_tetrad_edge(diagram, line, number)
    if not has_reached_edges:
        raise _error(number, f"The text ends without the line '{_TETRAD_EDGES}'.")
    return diagram


def _read_tetrad_nodes(diagram: Diagram, line: str) -> None:
    """Add the nodes of a line. Old versions of Tetrad separate them by commas."""
    for entry in line.split(";" if ";" in line else ","):
        name = entry.strip()
        is_latent = name.startswith("(") and name.endswith(")")
        if name:
            diagram.add_node(name[1:-1] if is_latent else name, is_latent)


def _read_tetrad_edge(diagram: Diagram, line: str, number: int) -> None:
    """Add the edge of a line. The names may hold spaces."""
    prefix = _TETRAD_NUMBER.match(line)
    parts = _TETRAD_ARROW.split(line[prefix.end() :] if prefix else line, maxsplit=1)
    if len(parts) != 3:
        raise _error(number, f"{_excerpt(line)} is no edge. Write one as 1. A --> B.")
    first, arrow, second = (part.strip() for part in parts)
    if "o" in arrow:
        raise _error(number, CIRCLE_REMEDY)
    if second not in diagram.nodes:
        second = _TETRAD_SUFFIX.split(second, maxsplit=1)[0].strip()
    for name in (first, second):
        if name not in diagram.nodes:
            raise _error(number, f"{_excerpt(name)} is not listed under '{_TETRAD_NODES}'.")
    if arrow == "<--":
        _add_edge(diagram, second, DIRECTED, first, number)
    else:
        _add_edge(diagram, first, _TETRAD_KINDS[arrow], second, number)
