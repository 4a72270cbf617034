import numpy as np
import pytest

from lingam_group.datasets import make_chain_graph, make_confounded_graph, make_paper_example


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


def test_the_simulation_has_the_covariance_that_its_truth_implies():
    truth = make_confounded_graph(5, 50_000, noise="uniform", random_state=0)
    shared = (
        np.cov((truth.X - truth.X @ truth.coefficients.T).T) - truth.loadings @ truth.loadings.T
    )
    np.testing.assert_allclose(shared, np.diag(shared.diagonal()), atol=0.05)
    with pytest.raises(ValueError, match="has a loop"):
        make_chain_graph(4, 10, n_blocks=2, tie="feedback", random_state=0).to_general_graph("pag")
