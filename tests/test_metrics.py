from functools import partial

import lingam
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from causallearn.graph.ArrowConfusion import ArrowConfusion
from causallearn.graph.SHD import SHD
from causallearn.search.ConstraintBased.PC import pc
from helpers import chain, skewed_noise, warnings_of, weights_of

from lingam_group import GroupLiNGAM, Knowledge, to_general_graph
from lingam_group.datasets import ChainGraphData, make_chain_graph, make_confounded_graph
from lingam_group.metrics import (
    _has_inducing_path,
    block_order_agreement,
    count_order_errors,
    score_blocks,
    score_graph,
)


def is_perfect(scores):
    shares = dict(scores)
    return shares.pop("shd") == 0 and set(shares.values()) == {1.0}


@pytest.mark.parametrize(("kind", "n_hidden"), [("pag", 3), ("chain", 3), ("cpdag", 0), ("dag", 0)])
def test_each_kind_of_oracle_is_perfect_or_abstains(kind, n_hidden):
    for seed in range(15):
        truth = make_confounded_graph(7, 10, n_hidden=n_hidden, random_state=seed)
        scores = score_graph(truth, truth.to_general_graph(kind))
        assert scores["adjacency_recall"] == 1
        assert not any(value < 1 for name, value in scores.items() if "precision" in name)


def test_each_score_counts_what_it_says():
    weights = np.diag([0.7, 0.8, 0], -1)  # 0 -> 1 -> 2, and a hidden cause of 2 and 3
    truth = ChainGraphData(
        np.empty((0, 4)), [[0], [1], [2, 3]], weights, np.array([[0, 0, 1, 1.0]]).T
    )
    found = np.diag([0.7, 0, 0.5], -1)
    found[0, 3] = found[3, 0] = np.nan
    assert list(score_graph(truth, found).values()) == pytest.approx(
        [2 / 3, 2 / 3, 1 / 2, 1 / 3, 0, 0, 1 / 2, 1 / 2, 3]
    )


def test_models_and_causal_learns_results_are_scored_alike():
    truth = make_confounded_graph(
        5, 5000, hidden_on=[[0, 1]], degree=1.5, noise="exponential", random_state=1
    )
    model = GroupLiNGAM(pruning="bic").fit(truth.X)
    scores = score_graph(truth, model)
    assert scores["confounded_recall"] == scores["confounded_precision"] == 1
    assert score_graph(truth, model.to_general_graph(None, "bidirected")) == scores
    assert score_graph(truth, pc(truth.X, show_progress=False))["adjacency_precision"] == 1


def test_ones_own_truth_is_scored_as_a_simulations_is():
    truth = make_confounded_graph(6, 2000, random_state=1)
    model = GroupLiNGAM().fit(truth.X)
    assert score_graph(truth.to_general_graph("dag"), model) == score_graph(truth, model)
    dag = make_chain_graph(6, 2000, n_blocks=6, random_state=0)
    for given in dag.coefficients != 0, nx.DiGraph(dag.coefficients.T), dag.to_general_graph("dag"):
        assert score_graph(given, model) == pytest.approx(score_graph(dag, model), nan_ok=True)


def test_nodes_are_matched_by_name_and_the_others_are_hidden():
    hidden, a, b, c = skewed_noise(0, 4, 4000)
    table = pd.DataFrame({"c": hidden + a + c, "a": hidden + a, "b": hidden + b})
    model = GroupLiNGAM().fit(table)
    truth = nx.DiGraph([("weather", "b"), ("weather", "a"), ("a", "unseen"), ("unseen", "c")])
    for estimate in model, model.to_general_graph(None, "bidirected"):
        assert is_perfect(score_graph(truth, estimate))
    assert score_graph(truth, model.to_networkx())["ancestor_recall"] == 1
    with pytest.raises(ValueError, match="no node for 'c'"):
        score_graph(nx.DiGraph([("a", "b")]), model)
    with pytest.raises(ValueError, match="3 variables, but truth has 4"):
        score_graph(np.zeros((4, 4)), model)


def test_true_loops_score_in_full():
    truth = make_chain_graph(6, 100, n_blocks=3, tie="feedback", random_state=0)
    resolved = to_general_graph(truth.coefficients, None, "resolved")
    for given in truth, truth.coefficients, resolved:
        for estimate in truth.coefficients, resolved:
            assert is_perfect(score_graph(given, estimate))


@pytest.mark.parametrize("seed", range(3))
def test_shd_and_arrows_agree_with_causal_learn_on_a_dag(seed):
    dag = make_confounded_graph(8, 150, n_hidden=0, random_state=seed)
    truth = dag.to_general_graph("dag")
    found = pc(dag.X, show_progress=False).G
    scores = score_graph(truth, found)
    assert scores["shd"] == SHD(truth, found).get_shd() > 0
    confusion = ArrowConfusion(truth, found)
    assert scores["arrow_precision"] == pytest.approx(confusion.get_arrows_precision())
    assert scores["arrow_recall"] == pytest.approx(confusion.get_arrows_recall())


def test_a_model_is_scored_by_the_pairs_that_its_graph_joins_inside_a_block():
    X = chain(4, 3000)
    truth = np.diag([1, 1, 1], -1)
    model = GroupLiNGAM(0, Knowledge(blocks=[[0, 1, 2, 3]])).fit(np.sinh(X))
    scores = score_graph(truth, model)
    assert scores["shd"] == score_graph(truth, model.to_general_graph())["shd"]
    assert scores["shd"] < score_graph(truth, model.adjacency_matrix_)["shd"]


def test_an_edge_without_direction_is_right_only_on_a_loop():
    truth = weights_of(4, {(0, 1): 1, (1, 2): 1, (2, 1): 0.5, (2, 3): 1})
    found = truth.copy()
    found[1, 2] = found[2, 1] = np.nan
    assert score_graph(truth, found)["shd"] == 0
    found[3, 2] = np.nan
    assert score_graph(truth, found)["shd"] == 1
    assert score_graph(truth, np.zeros((4, 4)))["shd"] == 3


@pytest.mark.parametrize("seed", range(20))
def test_inducing_paths_are_the_nonzero_partial_correlations(seed):
    rng = np.random.default_rng(seed)
    identity = np.eye(8, dtype=bool)
    coef = (rng.random((8, 8)) < 0.14) * ~identity * rng.uniform(0.2, 0.4, (8, 8))
    loadings = (rng.random((8, 3)) < 0.25) * rng.uniform(0.5, 1, (8, 3))
    mixing = np.linalg.solve(identity - coef, np.c_[identity, loadings])
    has_hidden_cause = loadings @ loadings.T > 0
    is_nonadjacent = (coef + coef.T == 0) & ~has_hidden_cause & ~identity
    found = _has_inducing_path(coef != 0, has_hidden_cause, among=is_nonadjacent)
    is_ancestor = np.linalg.matrix_power(identity + coef, 8) > 0
    for pair in np.argwhere(is_nonadjacent):
        variables = np.flatnonzero(is_ancestor[pair].any(axis=0))
        precision = np.linalg.inv(mixing[variables] @ mixing[variables].T)
        assert found[tuple(pair)] == (abs(precision[tuple(variables.searchsorted(pair))]) > 1e-11)


@pytest.mark.parametrize("labels", [[10, 20, 30], [2, 0, 1], [3.0, 1.0, 2.0], ["a", 7, 0]])
def test_labels_that_are_numbers_are_matched_by_name(labels):
    model = GroupLiNGAM(0).fit(pd.DataFrame(chain(), columns=labels))
    first, second, third = (label if isinstance(label, str) else int(label) for label in labels)
    graph = nx.DiGraph([(second, third), (first, second)])
    table = nx.to_pandas_adjacency(graph).T
    for truth in graph, table, table.iloc[::-1].rename(columns=str):
        for estimate in model, model.to_networkx(), model.to_general_graph():
            assert score_graph(truth, estimate)["shd"] == 0
            assert not warnings_of(score_graph, truth, estimate)


def test_an_estimate_without_names_takes_them_or_is_matched_with_a_warning():
    table = pd.DataFrame(chain(), columns=[*"abc"])[[*"cab"]]
    truth = nx.DiGraph(["ab", "bc"])
    model = GroupLiNGAM(0).fit(table.to_numpy())
    unnamed = model, model.adjacency_matrix_, model.to_general_graph(), model.to_networkx()
    for estimate in *unnamed, lingam.DirectLiNGAM().fit(table):
        (warning,) = warnings_of(score_graph, truth, estimate)
        assert "by position to 'a', 'b', 'c'" in warning
        assert score_graph(truth, estimate, names=table.columns)["shd"] == 0
        assert not warnings_of(partial(score_graph, names=table.columns), truth, estimate)
        assert not warnings_of(score_graph, np.zeros((3, 3)), estimate)
    with pytest.raises(ValueError, match="names lists 2 names for 3"):
        score_graph(truth, model, names=["a", "b"])


def test_names_do_not_override_an_estimates_own():
    truth = nx.DiGraph(["ab", "bc"])
    assert score_graph(truth, truth, names=[*"cab"])["shd"] == 0
    with pytest.raises(ValueError, match="names of its own, and names lacks 'c'"):
        score_graph(truth, truth, names=[*"abd"])


def test_numbers_that_are_off_by_one_get_a_warning():
    from_zero = nx.DiGraph([(0, 1), (1, 2)])
    from_one = nx.DiGraph([(1, 2), (2, 3)])
    assert warnings_of(score_graph, from_zero, from_one)
    assert warnings_of(score_graph, from_one, from_zero)


def test_order_errors_count_reversed_edges(example):
    assert count_order_errors(example.coefficients, [0, 1, 2, 3, 4]) == 0
    assert count_order_errors(example.coefficients, [4, 3, 2, 1, 0]) == 6
    assert count_order_errors(example.coefficients, [[1, 0], [4, 3], [2]]) == 1


def test_agreement_is_the_share_of_pairs_related_alike():
    assert block_order_agreement([[0, 1], [2]], [[1, 0], [2]]) == 1
    assert block_order_agreement([0, 1, 2], [2, 1, 0]) == 0
    with pytest.raises(ValueError, match="second does not hold each"):
        block_order_agreement([0, 1, 2], [0, 1, 1])


def test_block_scores_count_ordered_and_joined_pairs(example):
    assert score_blocks(example, example.blocks) == {"ordered": 1, "together": 1, "exact": 1}
    expected = {"ordered": 0.75, "together": 0.5, "exact": 0}
    assert score_blocks(example, [[0], [1], [2, 3, 4]]) == expected
