import numpy as np
import pytest
from helpers import flat_noise

from lingam_group import GroupLiNGAM
from lingam_group._numeric import sample as samples
from lingam_group.datasets import make_chain_graph


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(samples, "LARGE_TABLE", 100)


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e200, 0), (1e-200, 0), (1, 1e8)])
def test_a_large_table_is_standardised_like_a_small_one(all_are_large, unit, offset):
    X = flat_noise(0, 5000, 4) @ flat_noise(1, 4, 4)
    found = samples.standardised_sample((X * unit + offset).T)
    assert found.values.dtype == np.float32
    np.testing.assert_allclose(found.values.T, (X - X.mean(axis=0)) / X.std(axis=0), atol=1e-6)
    np.testing.assert_allclose(found.std, X.std(axis=0) * unit)
    np.testing.assert_allclose(found.correlation, np.corrcoef(X.T), atol=1e-9)


@pytest.mark.parametrize(
    ("weights", "cause"), [([0, 0, 0], "constant"), ([1, 2, 3], "combination")]
)
def test_a_large_table_is_refused_like_a_small_one(all_are_large, weights, cause):
    X = flat_noise(0, 3000, 3)
    with pytest.raises(ValueError, match=cause):
        GroupLiNGAM().fit(np.c_[X, X @ weights + 5])


def test_a_large_table_gets_the_fit_of_a_small_one(request):
    X = make_chain_graph(8, 3000, n_blocks=6, random_state=0).X
    small = GroupLiNGAM(pruning="bic").fit(X)
    request.getfixturevalue("all_are_large")
    large = GroupLiNGAM(pruning="bic").fit(np.random.default_rng(0).permutation(X))
    assert large.blocks_ == small.blocks_
    np.testing.assert_allclose(large.adjacency_matrix_, small.adjacency_matrix_)
    np.testing.assert_allclose(large.edges().standard_error, small.edges().standard_error, 1e-4)
