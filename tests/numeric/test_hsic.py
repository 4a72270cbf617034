"""The tests of all pairs at once, against those of one pair at a time."""

from itertools import combinations

import numpy as np
import pytest
from lingam.hsic import hsic_test_gamma

from lingam_group import GroupLiNGAM
from lingam_group._inference import study
from lingam_group._numeric.hsic import hsic_test, pairwise_p_values


def faintly_dependent(n_variables, n_rows):
    values = np.random.default_rng(0).uniform(-1, 1, (n_variables, n_rows))
    values[1] *= 1 + 5 * values[0] / n_rows**0.5
    return values


def test_all_pairs_agree_with_lingam():
    values = faintly_dependent(4, 300)
    p_values = pairwise_p_values(values)
    for i, j in combinations(range(4), 2):
        assert p_values[i, j] == pytest.approx(hsic_test_gamma(values[i], values[j])[1], rel=1e-8)


@pytest.mark.parametrize("n_rows", [400, 4500])
def test_sorted_and_nearly_constant_variables_get_the_test_of_their_pair(n_rows):
    values = faintly_dependent(5, n_rows)
    values[2].sort()
    values[3] = np.arange(n_rows) == n_rows - 1
    p_values = pairwise_p_values(values)
    for i, j in combinations(range(5), 2):
        assert p_values[i, j] == pytest.approx(hsic_test(values[[i]], values[[j]])[1], rel=1e-6)


def test_each_pair_of_residuals_is_tested_on_its_own_rows(monkeypatch):
    monkeypatch.setattr(study, "_MAX_BATCH", 2)
    X = faintly_dependent(6, 200).T
    X[:40, 1] = np.nan
    X[150:, [2, 4]] = np.nan
    model = GroupLiNGAM(prior_knowledge=np.zeros((6, 6)), missing="impute", delta=np.inf).fit(X)
    p_values = model.get_error_independence_p_values(X)
    np.testing.assert_array_equal(p_values, p_values.T)
    for i, j in combinations(range(6), 2):
        pair = X[~np.isnan(X[:, [i, j]]).any(axis=1)].T
        assert p_values[i, j] == pytest.approx(hsic_test(pair[[i]], pair[[j]])[1], rel=1e-6)
