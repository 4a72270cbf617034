"""One test for each private name of lingam and causal-learn that the package leans on."""

import inspect

import numpy as np
import pytest
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.GraphNode import GraphNode
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge
from helpers import chain
from lingam import BootstrapResult, DirectLiNGAM, base, hsic

A, B = GraphNode("a"), GraphNode("b")


def test_base_class():
    assert hasattr(base, "_BaseLiNGAM"), "lingam moved _BaseLiNGAM, which _base.py subclasses"


@pytest.mark.parametrize("name", ["_causal_order", "_adjacency_matrix"])
def test_attributes_of_a_fit(name):
    model = DirectLiNGAM().fit(chain())
    assert getattr(model, name, None) is getattr(model, f"{name[1:]}_"), (
        f"lingam no longer keeps its result in {name}, which _base.py sets for lingam's tools"
    )


def test_estimation_of_edges():
    change = "lingam changed _estimate_adjacency_matrix, which _lingams_lasso in _base.py calls"
    blank = object.__new__(DirectLiNGAM)
    blank._causal_order = [0, 1, 2]
    assert hasattr(blank, "_estimate_adjacency_matrix"), change
    blank._estimate_adjacency_matrix(chain(), prior_knowledge=np.diag([0, 1], -1))
    assert np.argwhere(blank._adjacency_matrix).tolist() == [[2, 1]], change


def test_bootstrap_result():
    indices = object()
    assert BootstrapResult(None, None, resampled_indices=indices).resampled_indices_ is indices, (
        "lingam's BootstrapResult now converts its indices, which _bootstrap.py may store packed"
    )


def test_kernel_width():
    X = chain(1, 300)
    assert hsic.get_kernel_width(X) == hsic.get_kernel_width(X[:100]), (
        "lingam's HSIC no longer takes its width from 100 rows, as _numeric/hsic.py assumes"
    )
    assert list(inspect.signature(hsic.hsic_test_gamma).parameters)[:2] == ["X", "Y"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("graph", [[0, -1], [1, 0]]),
        ("dpath", [[1, 0], [1, 1]]),
        ("num_vars", 2),
        ("node_map", {A: 0, B: 1}),
    ],
)
def test_inside_of_a_graph(name, expected):
    graph = GeneralGraph([A, B])
    graph.add_directed_edge(A, B)
    assert np.array_equal(getattr(graph, name, None), expected), (
        f"causal-learn changed GeneralGraph.{name}, which export.py and feedback_graph.py use"
    )


@pytest.mark.parametrize(
    ("method", "arguments", "name"),
    [
        ("add_forbidden_by_node", (A, B), "forbidden_rules_specs"),
        ("add_required_by_node", (A, B), "required_rules_specs"),
        ("add_forbidden_by_pattern", ("a", "b"), "forbidden_pattern_rules_specs"),
        ("add_required_by_pattern", ("a", "b"), "required_pattern_rules_specs"),
        ("add_node_to_tier", (A, 1), "tier_value_map"),
        ("forbid_within_tier", (1,), "forbidden_within_tiers"),
    ],
)
def test_inside_of_background_knowledge(method, arguments, name):
    knowledge = BackgroundKnowledge()
    if not hasattr(knowledge, method):
        pytest.skip(f"this causal-learn has no {method}")
    getattr(knowledge, method)(*arguments)
    assert list(getattr(knowledge, name, ())) in ([arguments], [arguments[0]]), (
        f"causal-learn changed BackgroundKnowledge.{name}, which _input/statements.py reads"
    )
