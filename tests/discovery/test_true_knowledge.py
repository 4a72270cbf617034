import lingam
import numpy as np
import pandas as pd
import polars as pl
import pytest
from causallearn.graph.GraphNode import GraphNode
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge
from helpers import (
    as_sets,
    diamond,
    flat_noise,
    from_weights,
    skewed_noise,
    warnings_of,
    weights_of,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from lingam.utils import make_prior_knowledge

from lingam_group import GroupLiNGAM
from lingam_group._numeric.graphs import reachability
from lingam_group.datasets import make_chain_graph


def forbidding(pairs):
    knowledge = BackgroundKnowledge()
    for pair in pairs:
        knowledge.add_forbidden_by_node(*(GraphNode(f"X{i + 1}") for i in pair))
    return knowledge


def true_effects(weights):
    responses = np.linalg.inv(np.eye(len(weights)) - weights)
    return responses / responses.diagonal()


@pytest.mark.parametrize("within_block", ["nan", "resolved", "ordered"])
@pytest.mark.parametrize("entry", [1, 2, 3])
def test_forbidden_edges_into_a_loop_keep_its_blocks_and_effects(within_block, entry):
    weights = weights_of(5, {(0, entry): 1, (1, 2): 0.7, (2, 3): 0.8, (3, 1): -0.6, (3, 4): 1})
    X = from_weights(weights, flat_noise(0, 5000, 5))
    knowledge = forbidding((0, member) for member in {1, 2, 3} - {entry})
    model = GroupLiNGAM(0, knowledge, within_block=within_block, pruning="bic").fit(X)
    assert as_sets(model.blocks_) == [{0}, {1, 2, 3}, {4}]
    effects = model.bootstrap(X, 2).total_effects_[:, 4, 0]
    np.testing.assert_allclose(effects, true_effects(weights)[4, 0], atol=0.1)
    if within_block == "resolved":
        assert np.flatnonzero(model.adjacency_matrix_[:, 0]).tolist() == [entry]


@pytest.mark.parametrize(
    "hidden", [np.random.default_rng(1).normal(size=4000), skewed_noise(2, 4000)]
)
def test_causes_that_may_not_act_on_each_other_are_adjusted_for(hidden):
    X = flat_noise(0, 4000, 4) + np.outer(hidden, [1, 1, 1, 0])
    X[:, 3] += X[:, :3] @ [1, -2, 0.5]
    knowledge = forbidding((a, b) for a in range(3) for b in range(3) if a != b)
    for column in range(4):
        knowledge.add_node_to_tier(GraphNode(f"X{column + 1}"), int(column == 3))
    model = GroupLiNGAM(0, knowledge).fit(X)
    effects = [
        model.estimate_total_effect(X, *pair) for pair in [(0, 3), (1, 3), (2, 3), (0, 1), (1, 0)]
    ]
    np.testing.assert_allclose(effects, [1, -2, 0.5, 0, 0], atol=0.06)


@pytest.mark.parametrize("search", ["greedy", "exhaustive"])
def test_a_hidden_cause_that_known_sinks_overrule_is_named(search):
    hidden, *own = skewed_noise(0, 4, 5000)
    X = np.transpose(own) + np.outer(hidden, [1, 1, 0])
    model = GroupLiNGAM(0, make_prior_knowledge(3, sink_variables=[1, 2]), search=search).fit(X)
    assert "hidden cause" in warnings_of(model.estimate_total_effect, X, 0, 1)[0]


def test_labelled_knowledge_is_matched_by_name_or_warned_of():
    table, names = diamond(), [*"dcba"]
    knowledge = pd.DataFrame(-1, names, names)
    knowledge.loc["d"] = 0  # against the data, so that it shows
    in_polars = pl.DataFrame(knowledge.to_dict("list"))
    for given_as in (in_polars, in_polars.with_columns(to=pl.Series(names)).reverse()):
        assert GroupLiNGAM(0, given_as).fit(table).causal_order_[0] == 3
    model = GroupLiNGAM(0, knowledge, within_block="ordered")
    for fit in (model.fit, lingam.VARLiNGAM(lingam_model=model).fit):
        assert "read by position" in warnings_of(fit, table.to_numpy())[0]


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["hidden", "feedback"]),
    st.sampled_from(["nan", "resolved", "ordered"]),
    st.booleans(),
)
def test_with_true_knowledge_an_effect_is_right_or_nan_or_warned_of(
    seed, tie, within_block, as_edges
):
    options = {"n_blocks": 4, "max_parents": 2, "tie": tie, "noise": "exponential"}
    data = make_chain_graph(5, 8000, random_state=seed, **options)
    X, is_edge = data.X, data.coefficients != 0
    is_said = (np.random.default_rng(seed).random((5, 5)) < 0.5) & ~np.eye(5, dtype=bool)
    knowledge = np.where(is_said, reachability(is_edge), -1)
    if as_edges:
        knowledge = forbidding(np.argwhere((is_said & ~is_edge).T))
    model = GroupLiNGAM(0, knowledge, within_block=within_block, pruning="bic").fit(X)
    truth, scales = true_effects(data.coefficients), X.std(axis=0)
    for target, source in np.argwhere(~np.eye(5, dtype=bool)).tolist():
        miss = model.estimate_total_effect(X, source, target) - truth[target, source]
        if abs(miss) * scales[source] / scales[target] > 0.2:
            assert warnings_of(model.estimate_total_effect, X, source, target)
