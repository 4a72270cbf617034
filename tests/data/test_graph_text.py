"""dagitty's and Tetrad's text: what is read, what is refused, and that we read what we write."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lingam_group._data.diagram import BIDIRECTED, DIRECTED, UNDIRECTED, Diagram
from lingam_group._data.graph_text import read_text, write_dagitty

seeded = settings(max_examples=50, deadline=None, derandomize=True, database=None)
KINDS = [DIRECTED, UNDIRECTED, BIDIRECTED]


@st.composite
def diagrams(draw, names):
    nodes = draw(st.dictionaries(names, st.booleans(), min_size=2, max_size=6))
    diagram = Diagram(nodes)
    ends = st.permutations(list(nodes))
    for (first, second, *_), kind in draw(st.lists(st.tuples(ends, st.sampled_from(KINDS)))):
        diagram.add_edge(first, kind, second)
    return diagram


def edges_in(text):
    return {" ".join(edge) for edge in read_text(text).edges}


@seeded
@given(diagrams(st.text() | st.text('"\\{}[]-<>#;= \n') | st.sampled_from(["dag", "latent"])))
def test_what_we_write_for_dagitty_we_read_back(diagram):
    assert read_text(write_dagitty(diagram)) == diagram
    assert read_text(write_dagitty(diagram, "; ")) == diagram


@seeded
@given(diagrams(st.from_regex(r"\w{1,3}( [\w:.]{1,3})?", fullmatch=True)))
def test_any_diagram_is_read_from_tetrads_text(diagram):
    arrows = {DIRECTED: "-->", UNDIRECTED: "---", BIDIRECTED: "<->"}
    nodes = [f"({name})" if is_latent else name for name, is_latent in diagram.nodes.items()]
    edges = [f"{i}. {a} {arrows[kind]} {b}" for i, (a, kind, b) in enumerate(diagram.edges, 1)]
    assert read_text("\n".join(["Graph Nodes:", ";".join(nodes), "", "Graph Edges:", *edges])) == (
        diagram
    )


@seeded
@given(st.lists(st.sampled_from([*'{}[]=;"\\\nab@', "->", "<->", "--", "dag ", "strict "])))
def test_any_text_is_read_or_refused_with_its_line(pieces):
    try:
        outcome = str(read_text("".join(pieces)))
    except ValueError as error:
        outcome = str(error)
    assert outcome.startswith(("Diagram(", "The graph's text cannot be read at line"))


def test_dagittys_syntax():
    text = """dag G { bb="0,0,1,1"
        x [exposure,pos="1,0"] u [latent] # a remark
        x -> y [pos="-1,2"]; a <-> b; a -> { c d } <- "blood pressure"
        {e -> f} -> y }"""
    assert edges_in(text) == {
        *("x -> y", "a <-> b", "a -> c", "a -> d", "blood pressure -> c", "blood pressure -> d"),
        *("e -> f", "e -> y", "f -> y"),
    }
    assert [node for node, is_latent in read_text(text).nodes.items() if is_latent] == ["u"]
    assert edges_in("pdag{a--b->c}") == edges_in("a -- b, b -> c") == {"a -- b", "b -> c"}


def test_tetrads_properties_and_later_sections_are_passed_over():
    text = (
        "Graph Nodes:\r\nA;B;C\r\n\r\nGraph Edges:\r\n1. A --> B dd nl\r\n"
        "2. B <-- C [no edge]:0.1\r\n\r\nGraph Attributes:\r\nBIC: 1.0\r\n"
    )
    assert edges_in(text) == {"A -> B", "C -> B"}


MALFORMED = {
    "line 2.*a name should be": "dag {\na -> }",
    "line 3.*closing brace": "dag {\na -> b\n",
    "line 2.*the end of the text": "dag { a }\n}",
    "line 2.*never closed": 'dag {\n"a -> b }',
    "line 2.*square bracket": "dag {\na [latent }",
    "line 3.*no name or arrow": "dag {\n\na > b }",
    "line 2.*to itself": "dag {\na -> a }",
    "line 1.*circle": "dag { a @-> b }",
    "line 1.*ancestral": "mag { a -> b }",
    "line 1.*'dag' or 'pdag'": "dog { a -> b }",
    "line 1.*selection": "dag { a [selected] }",
    "line 21.*at most 20 deep": "{\n" * 5000,
    "line 500001.*1,000,000 characters": "a\n" * 500_001,
    "line 2.*200,000 edges": "{"
    + " ".join(map(str, range(500)))
    + "}\n-> {"
    + " ".join(map(str, range(500, 1000)))
    + "}",
    "line 4.*is no edge": "Graph Nodes:\nA;B\nGraph Edges:\n1. A => B",
    "line 4.*'C' is not listed": "Graph Nodes:\nA;B\nGraph Edges:\n1. A --> C",
    "line 4.*circle": "Graph Nodes:\nA;B\nGraph Edges:\n1. A o-> B",
    "line 2.*Graph Edges": "Graph Nodes:\nA;B",
}


@pytest.mark.parametrize("message", MALFORMED)
def test_malformed_text_is_refused_with_its_line(message):
    with pytest.raises(ValueError, match=message):
        read_text(MALFORMED[message])
