import networkx as nx
import numpy as np
import pandas as pd
import pytest
from causallearn.search.ConstraintBased.PC import pc
from helpers import skewed_noise

from lingam_group import GroupLiNGAM, to_general_graph
from lingam_group.datasets import ChainGraphData, make_chain_graph, make_confounded_graph
from lingam_group.metrics import (
    block_order_agreement,
    count_order_errors,
    score_blocks,
    score_graph,
)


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
        [2 / 3, 2 / 3, 1 / 2, 1 / 3, 0, 0]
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
        assert set(score_graph(truth, estimate).values()) == {1.0}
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
            assert set(score_graph(given, estimate).values()) == {1.0}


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
