import itertools
import pickle

import joblib
import lingam
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from helpers import as_sets, chain, flat_noise, warnings_of

from lingam_group import GroupLiNGAM, GroupLiNGAMWarning, Knowledge, LGroupLiNGAM, _bootstrap
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import score_blocks


def assert_same(result, expected):
    assert result.blocks_ == expected.blocks_
    np.testing.assert_array_equal(result.adjacency_matrices_, expected.adjacency_matrices_)


@pytest.mark.parametrize(
    ("measure", "n_variables", "n_blocks", "n_rows", "min_share"),
    [
        ("moments", 10, 10, 1000, 0.9),
        ("moments", 10, 6, 1000, 0.75),
        ("knn", 4, 3, 1000, 0.6),
        ("kernel", 3, 3, 300, 0.6),
    ],
)
def test_resamples_keep_the_true_blocks(measure, n_variables, n_blocks, n_rows, min_share):
    options = {"n_blocks": n_blocks, "max_parents": 3, "tie": "feedback", "noise": "uniform"}
    model = GroupLiNGAM(0, measure=measure, pruning="none")
    is_exact = []
    for seed in range(5):
        data = make_chain_graph(n_variables, n_rows, random_state=seed, **options)
        result = model.bootstrap(data.X, 8)
        is_exact += [score_blocks(data, blocks)["exact"] for blocks in result.blocks_]
    assert np.mean(is_exact) >= min_share


def test_weights_vary_as_much_as_their_standard_error():
    result = GroupLiNGAM(0, pruning="none", delta=np.inf).bootstrap(chain(2), 300)
    assert result.adjacency_matrices_[:, 1, 0].std() == pytest.approx(1000**-0.5, rel=0.15)


@pytest.mark.slow
def test_seeded_for_any_workers_and_leaves_the_model(estimator, example):
    model = estimator(5).fit(chain())
    before = model.summary()
    result = model.bootstrap(example.X, 6)
    assert model.summary() == before
    assert_same(estimator(5, n_jobs=2).bootstrap(example.X, 6), result)
    other = estimator(6).bootstrap(example.X, 6)
    assert not np.array_equal(other.resampled_indices_, result.resampled_indices_)


@pytest.mark.slow
def test_runs_on_a_dask_cluster(example):
    model = GroupLiNGAM(0, n_jobs=-1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            result = model.bootstrap(example.X, 8)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert_same(result, model.set_params(n_jobs=1).bootstrap(example.X, 8))


def test_block_probabilities(estimator, example):
    result = estimator(0).bootstrap(example.X, 20)
    labels = np.array([0, 0, 1, 2, 2])
    together = labels[:, None] == labels
    after = labels[:, None] > labels
    np.testing.assert_allclose(result.get_same_block_probabilities(), together, atol=0.15)
    np.testing.assert_allclose(result.get_precedence_probabilities(), after, atol=0.15)
    counts = result.get_block_order_counts()
    assert as_sets(counts["blocks"][0]) == [{0, 1}, {2}, {3, 4}]
    assert sum(counts["count"]) == 20


@pytest.mark.parametrize("pruning", ["lasso", "none"])
def test_listings_of_unrelated_blocks_count_as_one(pruning):
    result = GroupLiNGAM(0, pruning=pruning).bootstrap(np.c_[chain(2), chain(2, seed=1)], 30)
    assert len({str(blocks) for blocks in result.blocks_}) > 1
    assert result.get_block_order_counts(1)["count"][0] >= 28
    assert result.get_precedence_probabilities()[2:, :2].max() < 0.15


def test_total_effects_are_adjusted_for_the_parents_of_both_ends_and_of_all_between(dag):
    result = GroupLiNGAM(0).bootstrap(dag.X, 2)
    for blocks, matrix, effects, rows in zip(
        result.blocks_,
        result.adjacency_matrices_,
        result.total_effects_,
        result.resampled_indices_,
        strict=True,
    ):
        X = dag.X[rows]
        order = np.concatenate(blocks)
        graph = nx.DiGraph(matrix.T != 0)
        for cause, outcome in itertools.combinations(order, 2):
            reached = nx.descendants(graph, cause) | {cause}
            ends = (nx.ancestors(graph, outcome) & reached) | {cause, outcome}
            controls = {parent for end in ends for parent in graph.predecessors(end)} - reached
            design = np.c_[X[:, [cause, *controls]], np.ones(len(X))]
            plain = np.linalg.lstsq(design, X[:, outcome], rcond=None)[0][0]
            assert effects[outcome, cause] == pytest.approx(plain)
            assert effects[cause, outcome] == 0


def test_resamples_get_the_edges_that_lingams_lasso_gives(dag):
    result = GroupLiNGAM(0).bootstrap(dag.X, 3)
    for blocks, matrix, rows in zip(
        result.blocks_, result.adjacency_matrices_, result.resampled_indices_, strict=True
    ):
        plain = lingam.DirectLiNGAM()
        plain._causal_order = np.concatenate(blocks).tolist()
        plain._estimate_adjacency_matrix(dag.X[rows])
        np.testing.assert_allclose(matrix, plain.adjacency_matrix_, atol=1e-8)


def test_resamples_that_leave_an_effect_open_do_not_count_as_none():
    result = GroupLiNGAM(0).bootstrap(chain(2), 10)
    result.total_effects_[:6, 1, 0] = np.nan
    found = result.get_total_causal_effects()
    assert (found["from"], found["to"], found["probability"]) == ([0], [1], [1.0])
    assert found["effect"][0] == pytest.approx(0.8, abs=0.1)


def test_the_consensus_ranks_and_edges_are_by_name(example):
    table = pd.DataFrame(example.X, columns=[*"abcd", "<e>"])
    result = GroupLiNGAM(0, pruning="bic").bootstrap(table, 30)
    assert as_sets(result.consensus_blocks()) == [{0, 1}, {2}, {3, 4}]
    assert result.ranks().set_index("variable")["rank"].to_dict() == {
        "a": 1.5,
        "b": 1.5,
        "c": 3,
        "d": 4.5,
        "<e>": 4.5,
    }
    edges = result.edges().set_index(["from", "to"])
    assert len(edges) == 10
    np.testing.assert_allclose(
        edges[["forward", "backward", "same_block", "absent"]].sum(axis=1), 1
    )
    assert edges.forward["b", "c"] > 0.9
    assert edges.low["b", "c"] < 0.8 < edges.high["b", "c"]
    assert "b -> c: " in result.summary()
    assert "&lt;e&gt;" in result._repr_html_()
    assert "<e>" not in result._repr_html_()


def test_lingams_methods_work_with_blocks(estimator, example):
    result = estimator(0).bootstrap(example.X, 10)
    assert isinstance(result, lingam.BootstrapResult)
    assert np.isnan(result.total_effects_[:, 2, 1]).all()
    effects = result.get_total_causal_effects(min_causal_effect=0.3)
    assert set(effects["from"]) == {2}
    assert effects["effect"][effects["to"].index(3)] == pytest.approx(0.9, abs=0.1)
    assert result.get_probabilities(min_causal_effect=0.1)[2, 1] == 1
    assert sum(result.get_directed_acyclic_graph_counts()["count"]) == 10
    assert [1, 2, 3] in result.get_paths(1, 3)["path"]


def test_degenerate_resamples_are_redrawn_and_each_warning_comes_once():
    X = np.c_[chain(2, 200), np.arange(200) == 0]
    results = []
    messages = warnings_of(lambda: results.append(GroupLiNGAM(0, delta=0).bootstrap(X, 30)))
    assert len(results[0].blocks_) == 30
    assert results[0].n_redrawn_ > 5
    assert sum("few distinct values" in message for message in messages) == 1
    assert sum(f"{results[0].n_redrawn_} degenerate" in message for message in messages) == 1


def test_hopeless_data_fail_with_the_cause():
    with pytest.raises(ValueError, match=r"degenerate resamples in a row.*too few rows"):
        GroupLiNGAM(0).bootstrap(flat_noise(0, 22, 20), 2)


def test_wide_data():
    result = LGroupLiNGAM(0, pruning="none").bootstrap(chain(40, 35), 2)
    assert result.adjacency_matrices_.shape == (2, 40, 40)


@pytest.mark.parametrize("n_sampling", [0, 2.5, None])
def test_bad_count(n_sampling):
    with pytest.raises(ValueError, match="n_sampling"):
        GroupLiNGAM().bootstrap(chain(), n_sampling)


def test_a_weights_interval_uses_the_resamples_that_pruned_it_too():
    cause, noise = np.random.default_rng(0).exponential(size=(2, 500))
    X = np.c_[cause, 0.1 * cause + noise]
    result = GroupLiNGAM(0, Knowledge(exogenous=0), pruning="bic").bootstrap(X, 100)
    (edge,) = result.edges().to_dict("records")
    assert 0 < edge["forward"] < 0.9
    slopes = [np.polyfit(*X[rows].T, 1)[0] for rows in result.resampled_indices_]
    assert [edge["low"], edge["high"]] == pytest.approx(np.quantile(slopes, [0.025, 0.975]))


def test_get_paths_says_what_to_do_and_otherwise_equals_lingams():
    result = GroupLiNGAM(0, pruning="none").bootstrap(chain(22, 300), 2)
    with pytest.raises(ValueError, match=r"too many to list.*min_causal_effect"):
        result.get_paths("x0", "x21")
    plain = lingam.BootstrapResult.get_paths(result, 2, 6, 0.4)
    found = result.get_paths("x2", 6, 0.4)
    assert found["path"] == plain["path"] == [[2, 3, 4, 5, 6]]
    assert found["effect"] == pytest.approx(plain["effect"])


def test_get_paths_says_when_a_number_could_be_a_name():
    result = GroupLiNGAM(0).bootstrap(pd.DataFrame(chain(3, 300), columns=[2, 1, 0]), 2)
    with pytest.warns(GroupLiNGAMWarning, match="taken as a position"):
        assert result.get_paths(0, "0")["path"][0] == [0, 1, 2]


def test_many_resampled_rows_are_stored_small(monkeypatch):
    model = GroupLiNGAM(0, pruning="bic")
    X = chain(2, 20_000)
    plain = model.bootstrap(X, 5)
    monkeypatch.setattr(_bootstrap, "_MAX_UNPACKED_ROWS", 0)
    stored = pickle.dumps(model.bootstrap(X, 5))
    assert len(stored) < len(pickle.dumps(plain)) / 15
    indices = pickle.loads(stored).resampled_indices_
    np.testing.assert_array_equal(indices, np.sort(plain.resampled_indices_))
    assert len(indices[1:]) == 4
