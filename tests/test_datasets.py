import numpy as np
import pytest

from lingam_group.datasets import make_chain_graph, make_paper_example
from lingam_group.metrics import block_order_agreement, count_order_errors, score_blocks


@pytest.mark.parametrize("make", [make_chain_graph, make_paper_example])
def test_seeded(make):
    np.testing.assert_array_equal(make(random_state=1).X, make(random_state=1).X)
    assert not np.array_equal(make(random_state=1).X, make(random_state=2).X)


@pytest.mark.parametrize("tie", ["hidden", "feedback"])
def test_the_truth_is_the_regression_on_earlier_blocks(tie):
    data = make_chain_graph(7, 100_000, block_sizes=[2, 1, 3, 1], tie=tie, random_state=0)
    earlier = list(data.blocks[0])
    for block in data.blocks[1:]:
        weights = np.linalg.lstsq(data.X[:, earlier], data.X[:, block], rcond=None)[0].T
        np.testing.assert_allclose(
            weights, data.adjacency_matrix[np.ix_(block, earlier)], atol=0.03
        )
        earlier += block


def test_only_a_hidden_cause_correlates_disturbances():
    for tie, expected in [("hidden", [[0, 1]]), ("feedback", [])]:
        options = {"block_sizes": [2, 1], "tie": tie, "shuffle": False, "random_state": 0}
        data = make_chain_graph(3, 20_000, **options)
        correlation = np.corrcoef(data.X.T - data.coefficients @ data.X.T)
        assert np.argwhere(np.abs(np.triu(correlation, 1)) > 0.05).tolist() == expected


@pytest.mark.parametrize(
    "options",
    [{"n_blocks": 11}, {"block_sizes": [3, 3]}, {"noise": "pink"}, {"tie": ""}, {"n_samples": 1}],
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make_chain_graph(**options)


def test_order_errors_count_reversed_edges(example):
    assert count_order_errors(example.coefficients, [0, 1, 2, 3, 4]) == 0
    assert count_order_errors(example.coefficients, [4, 3, 2, 1, 0]) == 6
    assert count_order_errors(example.coefficients, [[1, 0], [4, 3], [2]]) == 1


def test_agreement():
    assert block_order_agreement([[0, 1], [2]], [[1, 0], [2]]) == 1
    assert block_order_agreement([0, 1, 2], [2, 1, 0]) == 0
    with pytest.raises(ValueError, match="second does not hold each"):
        block_order_agreement([0, 1, 2], [0, 1, 1])


def test_scores(example):
    assert score_blocks(example, example.blocks) == {"ordered": 1, "together": 1, "exact": 1}
    expected = {"ordered": 0.75, "together": 0.5, "exact": 0}
    assert score_blocks(example, [[0], [1], [2, 3, 4]]) == expected
