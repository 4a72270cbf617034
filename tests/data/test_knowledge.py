import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import diamond
from lingam.utils import make_prior_knowledge
from sklearn.base import clone

from lingam_group import GroupLiNGAM, Knowledge

GAUSSIAN = pd.DataFrame(
    np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1), columns=[*"abc"]
)


@pytest.mark.parametrize("order", ["abc", "cba"])
def test_tiers_set_the_order(estimator, order):
    model = estimator(0, Knowledge(tiers=[order[0], [order[1]], order[2]])).fit(GAUSSIAN)
    assert "".join(GAUSSIAN.columns[model.causal_order_]) == order
    assert "(known)" in model.summary()


def test_it_says_what_the_matrix_says():
    by_name = Knowledge(exogenous="a", sinks=["d"], paths=[("b", "c")], no_paths=[(2, 1)])
    matrix = make_prior_knowledge(
        4, exogenous_variables=[0], sink_variables=[3], paths=[(1, 2)], no_paths=[(2, 1)]
    )
    first, second = (GroupLiNGAM(0, known).fit(diamond()) for known in (by_name, matrix))
    assert first.summary() == second.summary()


def test_edges_are_required_and_forbidden():
    known = Knowledge(required={"a": "c"}, forbidden=[("a", "d")])
    weights = GroupLiNGAM(0, known).fit(diamond()).adjacency_matrix_
    assert weights[2, 0] != 0
    assert weights[3, 0] == 0


def test_a_covariate_may_stand_in_a_tier_and_a_model_can_be_cloned_and_stored():
    model = GroupLiNGAM(0, Knowledge(tiers=["a", "c", "b"])).fit(GAUSSIAN, covariates="a")
    assert model.causal_order_ == [1, 0]
    assert pickle.loads(pickle.dumps(clone(model))).prior_knowledge == model.prior_knowledge


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ({"sinks": "cc"}, r"Knowledge\(sinks=...\) names 'cc'.*Did you mean 'c'"),
        ({"tiers": [["a"], ["a", "b"]]}, "'a' in two tiers"),
        ({"tiers": "abc"}, "tiers='abc' is not valid"),
        ({"required": ("a", "b")}, r"required=.*\(cause, effect\) pairs"),
        ({"required": [None]}, r"required=.*\(cause, effect\) pairs"),
        ({"required": [("a", "a")]}, "joins 'a' to itself"),
        ({"required": [("b", "a")], "exogenous": "a"}, "required edge from 'b' to 'a'.*exogenous"),
        ({"instruments": {"a": "b"}, "required": [("a", "c")]}, "as 'a' is an instrument"),
    ],
)
def test_errors_name_the_statement(statements, message):
    with pytest.raises(ValueError, match=message):
        GroupLiNGAM(0, Knowledge(**statements)).fit(GAUSSIAN)
