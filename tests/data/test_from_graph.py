"""The forms in which a whole graph may come, and how its nodes are matched to a table."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from causallearn.graph.GraphNode import GraphNode
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge
from graph_tables import fit_graph, table_of, weights_in
from helpers import warnings_of
from sklearn.base import clone

from lingam_group import GroupLiNGAM, Knowledge, to_general_graph

PAIRS = [("a", "b"), ("b", "c")]
CHAIN = table_of({"ab": 1, "bc": 1}, n_rows=500)
GENERAL = to_general_graph([[0, 0, 0], [1, 0, 0], [0, 1, 0]], [*"abc"])
FORMS = {
    "pairs": PAIRS,
    "networkx": nx.DiGraph(PAIRS),
    "causal-learn": GENERAL,
    "dagitty": "dag { a -> b -> c }",
    "tetrad": str(GENERAL),
    "edge list": pd.DataFrame(PAIRS, columns=["from", "to"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_the_same_graph_and_is_refused_when_passed_straight(form):
    assert Knowledge.from_graph(FORMS[form]) == Knowledge.from_graph(PAIRS)
    with pytest.raises(ValueError, match=r"Knowledge\.from_graph"):
        GroupLiNGAM(prior_knowledge=FORMS[form]).fit(CHAIN)


def test_marks_of_other_libraries():
    graph = nx.DiGraph([("u", "a"), ("v", "a")])
    graph.add_nodes_from([("u", {"observed": "no"}), ("v", {"latent": True})])
    graph.add_edges_from([("a", "b"), ("b", "a")], doubtful=True)
    expected = Knowledge.from_graph("u [latent] v [latent] {u v} -> a -- b")
    assert Knowledge.from_graph(graph) == expected

    tied = [[0, np.nan], [np.nan, 0]]
    for within_block, text in [("bidirected", "a <-> b"), ("undirected", "a -- b")]:
        general = to_general_graph(tied, [*"ab"], within_block)
        assert Knowledge.from_graph(general) == Knowledge.from_graph(text)
    loop = to_general_graph([[0, 1], [1, 0]], [*"ab"], "resolved")
    assert Knowledge.from_graph(loop) == Knowledge.from_graph("a -> b -> a")


@pytest.mark.parametrize("graph", [[(2, 1), (1, 0)], "x2 -> x1 -> x0", "X3 -> X2 -> X1"])
def test_the_columns_of_an_array_go_by_number_or_default_name(graph):
    assert fit_graph(graph, CHAIN.to_numpy()).causal_order_ == [2, 1, 0]


def test_a_path_through_latent_nodes_is_an_edge_and_a_fork_is_a_block():
    model = fit_graph("{m u v} [latent] a -> m -> b  u -> v -> a  u -> c", CHAIN)
    assert sorted(map(sorted, model.blocks_)) == [[0, 2], [1]]
    assert set(weights_in(model)) == {"ab"}


def test_a_covariate_may_be_a_node_but_no_effect():
    assert set(weights_in(fit_graph(PAIRS, CHAIN, covariates="a"))) == {"bc"}
    with pytest.raises(ValueError, match="'b' acts on 'c', but no variable may act on a covariate"):
        fit_graph(PAIRS, CHAIN, covariates="c")


def test_adjusting_for_a_collider_of_hidden_causes_ties_its_neighbours():
    assert len(fit_graph("a <-> b <-> c", CHAIN, covariates="b").blocks_) == 1


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ([("a", "bb")], "'bb', which is no column.*Did you mean 'b'.*latent"),
        ("a [latent] a -> b", "'a' as latent, but it is a column"),
        ([("a", "b"), (0, "c")], "two nodes for 'a'"),
        ([("a", "a")], "to itself"),
        (["ab", "bc"], "no pair of columns"),
        ({"a": "b"}, "is a dict"),
        ("dag {}", "no nodes"),
        ("a -> b -- a", "one direction"),
        (np.eye(2), "from_pandas_adjacency"),
        (nx.to_pandas_adjacency(nx.DiGraph(PAIRS)), "from_pandas_adjacency"),
    ],
)
def test_a_faulty_graph_is_refused(graph, message):
    with pytest.raises(ValueError, match=message):
        fit_graph(graph, CHAIN)


def test_an_adjacency_table_is_never_read_backwards_in_silence():
    for weight in (1, 0.5):
        table = weight * nx.to_pandas_adjacency(nx.DiGraph(PAIRS))
        with pytest.raises(ValueError, match=r"\[to, from\].*from_pandas_adjacency"):
            GroupLiNGAM(prior_knowledge=table).fit(CHAIN)
    transitive = nx.to_pandas_adjacency(nx.DiGraph([*PAIRS, ("a", "c")]))
    assert "[to, from]" in warnings_of(GroupLiNGAM(prior_knowledge=transitive).fit, CHAIN)[0]


def test_a_graph_is_printed_cloned_and_pickled():
    known = Knowledge.from_graph('u [latent] u -> {a "b c"} a -- d')
    assert eval(repr(known)) == known
    assert clone(GroupLiNGAM(prior_knowledge=known)).prior_knowledge == known
    assert b"_data" not in pickle.dumps(known)
    assert pickle.loads(pickle.dumps(known)) == known


def test_knowledge_that_was_pickled_without_a_graph_loads():
    old = Knowledge(sinks="a")
    del old._graph
    assert pickle.loads(pickle.dumps(old)) == Knowledge(sinks="a")


def test_background_knowledge_may_put_a_covariate_in_a_tier():
    known = BackgroundKnowledge()
    for tier, name in enumerate("acb"):
        known.add_node_to_tier(GraphNode(name), tier)
    assert GroupLiNGAM(0, known).fit(CHAIN, covariates="a").causal_order_ == [1, 0]
