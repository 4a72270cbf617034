"""Whole fits recover simulated blocks and coefficients."""

import lingam
import numpy as np
import pytest
from helpers import as_sets, chain, flat_noise

from lingam_group import GroupLiNGAM
from lingam_group.datasets import make_chain_graph, make_paper_example
from lingam_group.metrics import score_blocks


def mean_score(key, n_runs, *shape, **options):
    cases = (make_chain_graph(*shape, random_state=seed, **options) for seed in range(n_runs))
    model = GroupLiNGAM(pruning="none")
    return np.mean([score_blocks(case, model.fit(case.X).blocks_)[key] for case in cases])


def test_paper_example(estimator, example):
    model = estimator().fit(example.X)
    assert as_sets(model.blocks_) == [{0, 1}, {2}, {3, 4}]
    assert model.block_labels_.tolist() == [0, 0, 1, 2, 2]
    assert model.causal_order_ == [variable for block in model.blocks_ for variable in block]
    assert all(type(variable) is int for variable in model.causal_order_)
    np.testing.assert_allclose(model.adjacency_matrix_, example.adjacency_matrix, atol=0.1)


@pytest.mark.parametrize("noise", ["power", "uniform", "lognormal", "student"])
def test_true_dags_seldom_get_a_block(noise):
    assert mean_score("exact", 100, 8, 1000, n_blocks=8, max_parents=3, noise=noise) >= 0.94


@pytest.mark.parametrize("seed", [336, 371, 503])
def test_an_edge_turned_by_the_order_search_makes_no_block(seed):
    data = make_chain_graph(40, 1000, n_blocks=40, max_parents=3, random_state=seed)
    assert score_blocks(data, GroupLiNGAM(pruning="none").fit(data.X).blocks_)["exact"]


@pytest.mark.parametrize(("tie", "minimum"), [("feedback", 0.9), ("hidden", 0.65)])
def test_blocks_are_recovered(tie, minimum):
    options = {"block_sizes": [1, 2, 1, 3, 1], "max_parents": 3, "tie": tie}
    assert mean_score("exact", 60, 8, 2000, **options) >= minimum


@pytest.mark.parametrize("key", ["ordered", "together"])
def test_fifty_variables(key):
    assert mean_score(key, 3, 50, 2000, n_blocks=30, max_parents=3, tie="feedback") > 0.97


def test_screened_parents_above_a_hundred_variables():
    data = make_chain_graph(110, 1500, n_blocks=110, max_parents=2, random_state=0)
    error = GroupLiNGAM().fit(data.X).adjacency_matrix_ - data.coefficients
    assert np.mean(np.abs(error[data.coefficients != 0]) < 0.15) > 0.95
    assert np.mean(error[data.coefficients == 0] != 0) < 0.01


def test_matrix_equals_direct_lingam_on_a_dag(estimator):
    X = chain(5) * [1, 10, 0.1, 3, 1] + 5
    ours = estimator().fit(X)
    theirs = lingam.DirectLiNGAM().fit(X)
    assert ours.causal_order_ == theirs.causal_order_
    np.testing.assert_allclose(ours.adjacency_matrix_, theirs.adjacency_matrix_, rtol=1e-9)


@pytest.mark.parametrize("within_block", ["nan", "zero", "ordered"])
def test_unpruned_weights_are_least_squares(example, within_block):
    model = GroupLiNGAM(pruning="none", within_block=within_block).fit(example.X)
    labels = model.block_labels_
    centred = example.X - example.X.mean(axis=0)
    expected = np.zeros((5, 5))
    for position, target in enumerate(model.causal_order_):
        earlier = model.causal_order_[:position]
        parents = [v for v in earlier if within_block == "ordered" or labels[v] < labels[target]]
        fit = np.linalg.lstsq(centred[:, parents], centred[:, target], rcond=None)
        expected[target, parents] = fit[0]
    if within_block == "nan":
        expected[[0, 1, 3, 4], [1, 0, 4, 3]] = np.nan
    np.testing.assert_allclose(model.adjacency_matrix_, expected, atol=1e-9)


def test_infinite_delta_gives_a_dag(estimator, example):
    model = estimator(delta=np.inf).fit(example.X)
    assert len(model.blocks_) == 5
    assert np.isfinite(model.adjacency_matrix_).all()


def test_alpha_sets_how_readily_blocks_form():
    def share_with_a_block(alpha):
        model = GroupLiNGAM(alpha=alpha, pruning="none")
        return np.mean([len(model.fit(chain(4, 500, seed)).blocks_) < 4 for seed in range(150)])

    assert share_with_a_block(0.001) < 0.02 < 0.1 < share_with_a_block(0.3) < 0.4


def test_three_mistyped_cells_leave_the_blocks_alone(estimator):
    n_unchanged = 0
    for seed in range(20):
        X = make_paper_example(1000, random_state=seed).X
        clean = estimator(pruning="none").fit(X).blocks_
        rng = np.random.default_rng(seed)
        X[rng.choice(1000, 3, replace=False), rng.integers(5, size=3)] *= 30
        n_unchanged += as_sets(estimator(pruning="none").fit(X).blocks_) == as_sets(clean)
    assert n_unchanged >= 18


def test_one_and_two_columns(estimator):
    one = estimator().fit(flat_noise(0, 100, 1))
    assert one.blocks_ == [[0]]
    assert one.adjacency_matrix_.tolist() == [[0]]
    assert estimator().fit(chain(2)[:, ::-1]).blocks_ == [[1], [0]]


def test_summary_names_blocks_edges_and_evidence(example):
    model = GroupLiNGAM().fit(example.X)
    text = model.summary(detail=True)
    assert "1: {x2}" in text
    assert f"x1 -> x2: {model.adjacency_matrix_[2, 1]:.3g}" in text
    assert text.count("dependence") == 2
    assert "Warnings" not in text
