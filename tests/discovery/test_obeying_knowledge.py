import numpy as np
import pandas as pd
import pytest
from causallearn.graph.GraphNode import GraphNode
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge
from helpers import chain, flat_noise, skewed_noise
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from lingam.utils import make_prior_knowledge

from lingam_group import GroupLiNGAM
from lingam_group._numeric.graphs import reachability, same_block
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import score_blocks


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, 10**6),
    st.integers(4, 8),
    st.sampled_from(["hidden", "feedback", "mixed"]),
    st.sampled_from([0.1, 0.4, 0.7, 1]),
    st.booleans(),
)
def test_true_knowledge_never_hurts(seed, n_blocks, tie, share, softly):
    options = {"n_blocks": n_blocks, "tie": tie, "max_parents": 2, "noise": "uniform"}
    data = make_chain_graph(8, 3000, random_state=seed, **options)
    is_stated = np.random.default_rng(seed).random((8, 8)) < share
    knowledge = np.where(is_stated, reachability(data.coefficients != 0), -1)
    # A row of zeros also declares that no hidden cause acts, which must be true as well.
    is_exogenous = ((knowledge == 0) | np.eye(8, dtype=bool)).all(axis=1)
    assume(not same_block(data.blocks)[is_exogenous][:, ~is_exogenous].any())
    free, informed = (
        score_blocks(data, GroupLiNGAM(0, known, softly, pruning="bic").fit(data.X).blocks_)
        for known in (None, knowledge)
    )
    assert informed["exact"] >= free["exact"]


@pytest.mark.parametrize("delta", [None, 0])
@pytest.mark.parametrize("n_doses", [2, 4, 500])
def test_a_trials_treatment_gets_its_effect(estimator, n_doses, delta):
    rng = np.random.default_rng(0)
    dose = rng.integers(n_doses, size=4000) / (n_doses - 1)
    outcome = dose * rng.exponential(2, 4000) + flat_noise(1, 4000)
    X = np.c_[outcome, dose, outcome + flat_noise(2, 4000)]
    model = estimator(0, make_prior_knowledge(3, exogenous_variables=[1]), delta=delta).fit(X)
    assert model.blocks_ == [[1], [0], [2]]
    assert model.estimate_total_effect(X, 1, 2) == pytest.approx(2, abs=0.2)
    assert delta is None or "prior knowledge" in set(model.ties().reason)


@pytest.mark.parametrize("is_gaussian", [False, True])
def test_correlated_exogenous_variables_adjust_for_each_other(estimator, is_gaussian):
    shared, a, b = (
        np.random.default_rng(0).normal(size=(3, 4000)) if is_gaussian else skewed_noise(0, 3, 4000)
    )
    X = np.c_[shared + a, shared + b, 2 * (shared + a) - (shared + b) + flat_noise(1, 4000)]
    model = estimator(0, make_prior_knowledge(3, exogenous_variables=[0, 1])).fit(X)
    effects = [model.estimate_total_effect(X, *pair) for pair in [(0, 2), (1, 2), (0, 1), (1, 0)]]
    np.testing.assert_allclose(effects, [2, -1, 0, 0], atol=0.05)
    assert set(model.to_networkx("latent").successors("hidden_1")) == {0, 1}
    resampled = model.bootstrap(X, 3).total_effects_[:, 2, :2]
    np.testing.assert_allclose(resampled, [[2, -1]] * 3, atol=0.1)


def gaussian_chain():
    return pd.DataFrame(
        np.random.default_rng(0).normal(size=(2000, 4)).cumsum(1), columns=[*"abcd"]
    )


def tiers(*names):
    knowledge = BackgroundKnowledge()
    for tier, name in enumerate(names):
        knowledge.add_node_to_tier(GraphNode(name), tier)
    return knowledge


def test_tiers_order_what_the_data_cannot(estimator):
    X = gaussian_chain()[[*"cadb"]]
    assert estimator(0, tiers(*"abcd")).fit(X).causal_order_ == [1, 3, 0, 2]
    by_position = tiers("X2", "X4", "X1", "X3")
    assert estimator(0, by_position).fit(X.to_numpy()).causal_order_ == [1, 3, 0, 2]


@pytest.mark.parametrize("by_pattern", [False, True])
def test_an_edge_rule_binds_that_edge_alone(estimator, by_pattern):
    X = pd.DataFrame(chain(4), columns=["a1", "b1", "c1", "d1"])
    knowledge = BackgroundKnowledge()
    if by_pattern:
        knowledge.add_forbidden_by_pattern("a.*", "c.*").add_required_by_pattern("b", "d")
    else:
        knowledge.add_forbidden_by_node(GraphNode("a1"), GraphNode("c1"))
        knowledge.add_required_by_node(GraphNode("b1"), GraphNode("d1"))
    for pruning in ("lasso", "bic", "none"):
        model = estimator(0, knowledge, pruning=pruning).fit(X)
        assert model.blocks_ == [[0], [1], [2], [3]]
        assert model.adjacency_matrix_[2, 0] == 0
        assert model.adjacency_matrix_[3, 1] != 0


@pytest.mark.parametrize(
    ("knowledge", "message"),
    [
        (tiers("a", "B"), "nodes that match no column: 'B'"),
        (BackgroundKnowledge().add_forbidden_by_pattern("a", "z.*"), r"patterns .*'z\.\*'"),
        (pd.DataFrame(-1, [*"abcD"], [*"abcD"]), "labels that match no column: 'D'"),
        (
            tiers("a", "b").add_required_by_node(GraphNode("b"), GraphNode("a")),
            "required edge from 'b' to 'a', and yet 'a' in an earlier tier than 'b'",
        ),
        (
            BackgroundKnowledge()
            .add_required_by_pattern("a", "b")
            .add_forbidden_by_pattern("a", "b"),
            "required edge from 'a' to 'b', and yet a forbidden edge",
        ),
    ],
)
def test_faulty_knowledge_is_named(knowledge, message):
    with pytest.raises(ValueError, match=message):
        GroupLiNGAM(prior_knowledge=knowledge).fit(gaussian_chain())


def test_a_path_of_deltas_obeys_the_knowledge_as_fits_do(example):
    model = GroupLiNGAM(prior_knowledge=make_prior_knowledge(5, paths=[(4, 3)], no_paths=[(2, 0)]))
    path = model.block_path(example.X)
    assert path.n_blocks.iloc[-1] == 5
    for delta, blocks in zip(path.delta, path.blocks, strict=True):
        assert model.set_params(delta=delta).fit(example.X).blocks_ == blocks
        assert model.causal_order_.index(4) < model.causal_order_.index(3)
