import lingam
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from causallearn.graph.AdjacencyConfusion import AdjacencyConfusion
from causallearn.graph.ArrowConfusion import ArrowConfusion
from causallearn.graph.SHD import SHD
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.GraphUtils import GraphUtils
from helpers import AWKWARD_NAMES, skewed_noise, warnings_of

from lingam_group import GroupLiNGAM, to_general_graph
from lingam_group.datasets import make_paper_example


def edges_of(graph):
    return {str(edge) for edge in graph.get_graph_edges()}


def test_scores_beside_pc_and_direct_lingam():
    example = make_paper_example(5000, random_state=0)
    truth = to_general_graph(example.adjacency_matrix)
    ours = GroupLiNGAM().fit(example.X).to_general_graph()
    assert SHD(truth, ours).get_shd() == 0
    assert AdjacencyConfusion(truth, ours).get_adj_precision() == 1
    assert ArrowConfusion(truth, ours).get_arrows_recall() == 1
    direct = to_general_graph(lingam.DirectLiNGAM().fit(example.X).adjacency_matrix_)
    for peer in (direct, pc(example.X, show_progress=False).G):
        assert SHD(truth, peer).get_shd() > 0
        assert AdjacencyConfusion(truth, peer).get_adj_recall() > 0.5


@pytest.mark.parametrize(("style", "mark"), [("undirected", "---"), ("bidirected", "<->")])
def test_edges_inside_blocks(example, style, mark):
    model = GroupLiNGAM(within_block="ordered").fit(example.X)
    edges = edges_of(model.to_general_graph(within_block=style))
    assert {f"X1 {mark} X2", f"X4 {mark} X5", "X2 --> X3"} <= edges


def test_ancestors_are_right_whatever_the_column_order():
    rng = np.random.default_rng(0)
    for _ in range(10):
        order = rng.permutation(8)
        matrix = np.tril(rng.random((8, 8)) < 0.3, -1)[np.ix_(order, order)]
        graph = to_general_graph(matrix)
        plain = nx.DiGraph(matrix.T)
        nodes = graph.get_nodes()
        for a, b in np.argwhere(~np.eye(8, dtype=bool)):
            assert graph.is_ancestor_of(nodes[a], nodes[b]) == nx.has_path(plain, a, b)


def test_a_cycle_in_a_known_truth_has_no_order():
    matrix = np.zeros((4, 4))
    matrix[[1, 2, 0, 3], [0, 1, 2, 2]] = 0.5
    expected = {"X1 --- X2", "X1 --- X3", "X2 --- X3", "X3 --> X4"}
    assert edges_of(to_general_graph(matrix)) == expected


def test_names_stay_text(estimator, example):
    model = estimator().fit(pd.DataFrame(example.X, columns=AWKWARD_NAMES))
    names = list(map(str, AWKWARD_NAMES))
    assert model.to_general_graph().get_node_names() == names
    assert list(model.to_networkx()) == names
    assert all(name in model.summary() for name in names)


def test_pydot(example):
    graph = GroupLiNGAM().fit(example.X).to_general_graph(node_names=[*"abcde"])
    dot = GraphUtils.to_pydot(graph)
    assert len(dot.get_edges()) == graph.get_num_edges() >= 6


def test_networkx_holds_the_edges_between_blocks(example):
    model = GroupLiNGAM().fit(example.X)
    graph = model.to_networkx()
    assert dict(graph.nodes(data="block")) == {0: 0, 1: 0, 2: 1, 3: 2, 4: 2}
    np.testing.assert_array_equal(
        nx.to_numpy_array(graph).T, np.nan_to_num(model.adjacency_matrix_)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((2, 3)),), "shape"),
        ((np.eye(2), ["a"]), "1 names for 2 variables"),
        ((np.eye(2), [1, "1"]), "duplicate names: '1'"),
        ((np.eye(2), None, "nan"), "within_block"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        to_general_graph(*arguments)


def test_exports_are_the_same_whatever_fills_the_blocks():
    hidden, z, w, a, b = skewed_noise(0, 5, 5000)
    X = np.c_[z, w, z + hidden + a, w + hidden + b]
    plain, ordered = (GroupLiNGAM(within_block=kind).fit(X) for kind in ("nan", "ordered"))
    assert ordered.to_general_graph() == plain.to_general_graph()
    assert list(ordered.to_networkx().edges(data=True)) == list(
        plain.to_networkx().edges(data=True)
    )
    assert "unknown" in warnings_of(plain.to_networkx, "latent")[0]
    assert not warnings_of(
        GroupLiNGAM().fit(pd.DataFrame(X[:, :3], columns=[*"zwa"])).to_networkx, "latent"
    )


def test_a_two_way_pair_can_be_taken_apart_and_put_together():
    graph = to_general_graph([[0, 1, 0], [1, 0, 0], [0, 1, 0]], within_block="resolved")
    a, b, c = graph.nodes
    back = graph.get_directed_edge(b, a)
    assert graph.get_degree(b) == 3
    assert graph.subgraph([c, b]).is_parent_of(b, c)
    assert graph.subgraph([b, a]).get_num_edges() == 2
    graph.remove_edge(back)
    assert sorted(map(str, graph.get_graph_edges())) == ["X1 --> X2", "X2 --> X3"]
    assert not any([graph.contains_edge(back), graph.is_child_of(a, b), graph.is_ancestor_of(b, a)])
    assert graph.is_ancestor_of(a, c)
    graph.add_edge(back)
    assert all([graph.contains_edge(back), graph.is_child_of(a, b), graph.is_child_of(b, a)])
