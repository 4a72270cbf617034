import numpy as np
import pandas as pd
import pytest
from helpers import chain, diamond, flat_noise, sample_of, warnings_of
from lingam.utils import make_prior_knowledge
from sklearn.datasets import load_diabetes

from lingam_group import GroupLiNGAM
from lingam_group._discovery.directions import margins
from lingam_group._discovery.sparse_likelihood import SparseLikelihood
from lingam_group.datasets import make_chain_graph

GAUSSIAN = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 3)).cumsum(1), columns=[*"abc"])


@pytest.mark.parametrize(
    "options", [{}, {"delta": 0}, {"measure": "knn"}, {"within_block": "resolved"}]
)
def test_confidences_are_complementary_and_nan_within_blocks(estimator, example, options):
    model = estimator(0, **options).fit(example.X)
    confidences = model.direction_confidence_
    labels = model.block_labels_
    assert (np.isnan(confidences) == (labels[:, None] == labels)).all()
    np.testing.assert_allclose((confidences + confidences.T)[~np.isnan(confidences)], 1)
    edges = model.edges(detail=True)
    assert list(edges) == [*model.edges(), "confidence"]
    np.testing.assert_array_equal(edges.confidence, confidences[edges["to"], edges["from"]])
    assert confidences[2, 1] > 0.8


@pytest.mark.parametrize(
    ("noise", "n_rows", "min_sure"),
    [("mixed", 1000, 0.9), ("mixed", 80, 0.4), ("gaussian", 1000, 0.15)],
)
def test_sure_directions_are_right_that_often(noise, n_rows, min_sure):
    confidences = []
    for seed in range(40):
        data = make_chain_graph(
            7, n_rows, n_blocks=7, max_parents=2, noise=noise, random_state=seed
        )
        found = GroupLiNGAM(pruning="bic").fit(data.X).direction_confidence_
        confidences += np.nan_to_num(found[data.coefficients != 0], nan=0.5).tolist()
    right = np.mean(np.greater(confidences, 0.8))
    wrong = np.mean(np.less(confidences, 0.2))
    assert right > min_sure
    assert right / (right + wrong) > 0.88


def test_the_margin_of_two_variables_is_their_difference_in_cost():
    sample = sample_of(chain(2, 150))
    costs = [SparseLikelihood(sample, order).cost() for order in ([0, 1], [1, 0])]
    assert margins(SparseLikelihood(sample, [0, 1]), None)[1, 0] == pytest.approx(np.diff(costs)[0])


def test_clean_data_are_sure_and_quiet():
    model = GroupLiNGAM(pruning="bic")
    assert not warnings_of(model.fit, diamond())
    verdict = model.summary().splitlines()[1]
    assert verdict.startswith(
        "The data orient every edge between blocks: 4 of 4 directions are sure"
    )
    assert verdict.endswith("fits this table well.")
    assert "doubtful" not in model.summary()
    assert not warnings_of(model.estimate_total_effect, diamond(), "a", "d")


def test_a_gaussian_chain_is_doubtful_until_knowledge_settles_it():
    model = GroupLiNGAM(pruning="bic")
    (message,) = warnings_of(model.fit, GAUSSIAN)
    assert message.startswith("Most directions are doubtful")
    assert "prior_knowledge" in model.summary().partition("What to do")[2]
    first, *_, last = model.causal_order_
    assert (
        "confidence is under 0.8"
        in warnings_of(model.estimate_total_effect, GAUSSIAN, first, last)[0]
    )
    model.set_params(prior_knowledge=make_prior_knowledge(3, exogenous_variables=[0]))
    assert not warnings_of(model.fit, GAUSSIAN)
    assert model.direction_confidence_[[1, 0], [0, 1]].tolist() == [1, 0]
    assert model.direction_confidence_[2, 1] > 0.6


def test_a_gaussian_collider_is_found_by_sparsity():
    a, b, c = np.random.default_rng(0).normal(size=(3, 1000))
    model = GroupLiNGAM(pruning="bic")
    assert model.fit(np.c_[a + b + c, a, b]).causal_order_[-1] == 0
    assert model.direction_confidence_[0, 1:].min() > 0.5
    assert "look Gaussian" not in model.summary()


def test_cutting_an_outcome_in_two_does_not_make_it_a_sure_cause():
    X = load_diabetes(as_frame=True, scaled=False).frame[["age", "bmi", "bp", "target"]]
    model = GroupLiNGAM().fit(X.assign(target=X.target > X.target.median()))
    assert not (model.direction_confidence_[:3, 3] >= 0.8).any()


def test_a_table_without_edges_has_nothing_to_rate():
    assert "no direction to rate" in GroupLiNGAM(pruning="bic").fit(flat_noise(0, 500, 2)).summary()


def test_what_a_clear_loop_leaves_casts_no_doubt_on_the_edges_around_it():
    options = {"n_blocks": 5, "max_parents": 3, "tie": "feedback"}
    for seed in range(5):
        data = make_chain_graph(8, 5000, random_state=seed, **options)
        confidence = GroupLiNGAM(pruning="bic").fit(data.X).direction_confidence_
        assert (confidence[np.nan_to_num(data.adjacency_matrix) != 0] > 0.8).mean() > 0.85
