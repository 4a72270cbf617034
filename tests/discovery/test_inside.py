import networkx as nx
import numpy as np
import pandas as pd
import pytest
from causallearn.graph.ArrowConfusion import ArrowConfusion
from causallearn.graph.SHD import SHD
from causallearn.utils.GraphUtils import GraphUtils
from helpers import chain, flat_noise, from_weights, weights_of
from lingam.utils import make_prior_knowledge

from lingam_group import GroupLiNGAM, GroupLiNGAMWarning, to_general_graph
from lingam_group.plotting import plot_chain_graph

N = 6000
# 0 drives the loop of 1 and 2. Then 3 -> 4 -> 5 -> 6, where 3 and 5 share a hidden cause.
B = weights_of(
    7, {(0, 1): 0.8, (1, 2): 0.7, (2, 1): -0.6, (2, 3): 0.6, (3, 4): 0.8, (4, 5): 0.7, (5, 6): 0.9}
)
TRUTH = B.copy()
TRUTH[3, 5] = TRUTH[5, 3] = np.nan


def simulate(fixed=None, value=0.0, seed=0):
    noise = flat_noise(seed, N, 7)
    weights = B.copy()
    noise[:, [3, 5]] += 1.2 * flat_noise(seed + 100, N, 1)
    if fixed is not None:
        weights[fixed] = 0
        noise[:, fixed] = value
    return from_weights(weights, noise)


@pytest.fixture(scope="module")
def model():
    return GroupLiNGAM(within_block="resolved").fit(simulate())


@pytest.mark.parametrize("pruning", ["lasso", "bic"])
def test_a_loop_and_a_hidden_cause_are_told_apart(estimator, pruning):
    model = estimator(0, within_block="resolved", pruning=pruning).fit(simulate())
    assert model.blocks_ == estimator(0).fit(simulate()).blocks_
    assert model.block_kinds_ == ["single", "feedback", "hidden cause", "single"]
    np.testing.assert_allclose(model.adjacency_matrix_, TRUTH, atol=0.06)
    np.testing.assert_array_equal(model.adjacency_matrix_ == 0, TRUTH == 0)
    assert "x1 -> x2: 0.7" in model.summary() or "x1 -> x2: 0.6" in model.summary()
    assert "{x3, x5}: share a hidden cause" in model.summary()


def test_weights_are_in_the_units_of_the_data(model):
    scales = 10.0 ** np.arange(-3, 4)
    moved = GroupLiNGAM(within_block="resolved").fit(simulate() * scales).adjacency_matrix_
    np.testing.assert_allclose(moved * scales / scales[:, None], model.adjacency_matrix_, atol=1e-3)


def test_a_dag_is_untouched(dag):
    resolved = GroupLiNGAM(within_block="resolved").fit(dag.X)
    assert resolved.block_kinds_ == ["single"] * 6
    assert (resolved.adjacency_matrix_ == GroupLiNGAM().fit(dag.X).adjacency_matrix_).all()


@pytest.mark.parametrize("size", [3, 15])
def test_long_loops(size):
    ring = np.roll(np.eye(size), 1, axis=0) * 0.75
    found = GroupLiNGAM(within_block="resolved").fit(from_weights(ring, flat_noise(0, N, size)))
    assert found.block_kinds_ == ["feedback"]
    np.testing.assert_allclose(found.adjacency_matrix_, ring, atol=0.04)


def test_a_second_stable_graph_is_reported():
    def summary(weight):
        weights = weights_of(2, {(0, 1): weight, (1, 0): -weight})
        X = from_weights(weights, flat_noise(0, N, 2))
        return GroupLiNGAM(within_block="resolved").fit(X).summary()

    assert "another stable graph" in summary(0.98)
    assert "another stable graph" not in summary(0.7)


@pytest.mark.parametrize(
    ("noise", "why"),
    [
        (np.random.default_rng(0).normal(size=(N, 2)), "Gaussian"),
        (flat_noise(0, 60, 2), "few rows"),
    ],
)
def test_it_abstains_and_says_why(noise, why):
    X = from_weights(weights_of(2, {(0, 1): 0.7, (1, 0): -0.6}), noise)
    loop = make_prior_knowledge(2, paths=[(0, 1), (1, 0)])
    model = GroupLiNGAM(prior_knowledge=loop, within_block="resolved").fit(X)
    assert model.block_kinds_ == ["unresolved"]
    assert np.isnan(model.adjacency_matrix_[[0, 1], [1, 0]]).all()
    assert any("is unresolved" in line and why in line for line in model.summary().splitlines())


@pytest.mark.parametrize(
    ("source", "target"), [(0, 2), (1, 2), (2, 1), (1, 6), (3, 4), (4, 6), (5, 6)]
)
def test_effects_equal_simulated_interventions(model, source, target):
    moved = (simulate(source, 1.0) - simulate(source, 0.0)).mean(axis=0)[target]
    assert model.estimate_total_effect(simulate(), source, target) == pytest.approx(moved, abs=0.06)


def test_an_effect_across_a_hidden_cause_is_nan(model):
    with pytest.warns(GroupLiNGAMWarning, match="not identified.*'x5'"):
        assert np.isnan(model.estimate_total_effect(simulate(), 3, 6))


def test_causal_learn_scores_and_draws_the_graph(model):
    graph = model.to_general_graph(within_block="resolved")
    edges = [str(edge) for edge in graph.get_graph_edges()]
    assert {"X2 --> X3", "X3 --> X2", "X4 <-> X6", "X4 --> X5"} <= set(edges)
    assert len(edges) == graph.get_num_edges() == len(GraphUtils.to_pydot(graph).get_edges()) == 8
    truth = to_general_graph(TRUTH, within_block="resolved")
    assert SHD(truth, graph).get_shd() == 0
    assert ArrowConfusion(truth, graph).get_arrows_tp() == 9
    nodes = graph.get_nodes()
    plain = nx.DiGraph(B.T)
    for a, b in np.argwhere(~np.eye(7, dtype=bool)):
        assert graph.is_ancestor_of(nodes[a], nodes[b]) == nx.has_path(plain, a, b)
        assert (nodes[a] in graph.get_parents(nodes[b])) == plain.has_edge(a, b)


def test_networkx_has_the_loop_and_a_latent_parent(model):
    assert set(model.to_networkx().edges) == set(nx.DiGraph(B.T).edges)
    assert set(model.to_networkx(within_block="latent").successors("hidden_1")) == {3, 5}


def test_the_plot_shows_the_hidden_cause_and_both_arcs(model):
    texts = [text.get_text() for text in plot_chain_graph(model).texts]
    assert texts.count("hidden_1") == 1
    assert len(texts) == 7 + 1 + 7


def test_the_bootstrap_copes_with_cycles():
    result = GroupLiNGAM(0, within_block="resolved", pruning="bic").bootstrap(simulate(), 8)
    assert result.get_probabilities()[[1, 2], [2, 1]].min() > 0.8
    paths = result.get_paths(0, 3)
    assert paths["path"][0] == [0, 1, 2, 3]
    assert paths["effect"][0] == pytest.approx(0.8 * 0.7 * 0.6, abs=0.06)
    assert np.nanmedian(result.total_effects_[:, 2, 1]) == pytest.approx(0.7, abs=0.06)
    assert np.isnan(result.total_effects_[:, 6, 3]).mean() > 0.7


def test_knowledge_binds_edges_inside_a_block():
    knowledge = make_prior_knowledge(7, no_paths=[(2, 1)])
    model = GroupLiNGAM(prior_knowledge=knowledge, within_block="resolved").fit(simulate())
    assert np.nan_to_num(model.adjacency_matrix_)[1, 2] == 0


def test_intervals_cover_the_weights_of_a_loop():
    tables = (from_weights(B[:3, :3], flat_noise(seed, 2000, 3)) for seed in range(60))
    edges = pd.concat([GroupLiNGAM(within_block="resolved").fit(X).edges() for X in tables])
    z = (edges.weight - B[edges["to"], edges["from"]]) / edges.standard_error
    assert 0.88 < (z.abs() < 1.96).mean() < 0.995


def test_kinds_need_a_resolved_fit():
    assert not hasattr(GroupLiNGAM().fit(chain()), "block_kinds_")


def test_a_loop_is_left_unresolved_beside_a_tie_that_could_be_real():
    weights = np.zeros((5, 5))
    weights[[1, 2, 1, 3, 4], [0, 1, 2, 2, 3]] = 1, 0.6, 0.5, 0.8, 1
    n_doubted = 0
    for seed in range(10):
        noise = np.random.default_rng(seed).exponential(size=(5000, 6))
        noise[:, [2, 4]] += noise[:, 5:]
        X = from_weights(weights, noise[:, :5])
        for alpha in (0.01, 1e-5):  # at the lower level the tie falls short of standing
            model = GroupLiNGAM(alpha=alpha, within_block="resolved").fit(X)
            n_doubted += "may tie it to another block" in model.summary()
            assert not abs(model.estimate_total_effect(X, 2, 4) - 0.8) > 0.25
    assert n_doubted
