"""The confirmatory test of one factor, and the scales that it rejects."""

import numpy as np
import pytest
from sklearn.decomposition import FactorAnalysis

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group._numeric.factor_test import one_factor_tests

ITEMS = list(range(6))


def items_and_others(rng, n_rows, n_others=4):
    others = rng.normal(size=(n_rows, n_others))
    factor = 0.5 * others[:, :1] + rng.normal(size=(n_rows, 1))
    return np.c_[factor * np.linspace(0.7, 1.2, 6) + rng.normal(size=(n_rows, 6)), others]


def test_the_statistic_is_the_likelihood_ratio_of_scikit_learns_fit():
    X = items_and_others(np.random.default_rng(0), 500)[:, ITEMS]
    X[:, 1] += 0.5 * X[:, 0]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    correlation = np.corrcoef(X.T)
    saturated = -(np.linalg.slogdet(correlation)[1] + 6 * np.log(2 * np.pi * np.e)) / 2
    fitted = FactorAnalysis(1, tol=1e-8, svd_method="lapack").fit(X).score(X)
    alone, _ = one_factor_tests(correlation, ITEMS, 500)
    assert alone.chi_square == pytest.approx(2 * 500 * (saturated - fitted), rel=1e-3)
    assert alone.dof == 9


@pytest.mark.parametrize("n_others", [4, 60])
def test_under_the_model_each_statistic_averages_its_degrees_of_freedom(n_others):
    rng = np.random.default_rng(0)
    tables = [items_and_others(rng, 200, n_others) for _ in range(200)]
    tests = [test for X in tables for test in one_factor_tests(np.corrcoef(X.T), ITEMS, 200)]
    ratios = np.reshape([test.chi_square / test.dof for test in tests], (-1, 2))
    assert ratios.mean(axis=0) == pytest.approx(1, abs=0.1)
    assert not any(test.clearly_rejects for test in tests)


def test_direct_effects_on_the_items_fail_only_the_test_with_the_other_columns():
    X = items_and_others(np.random.default_rng(0), 1000)
    X[:, :3] += X[:, -3:]
    alone, together = one_factor_tests(np.corrcoef(X.T), ITEMS, 1000)
    assert not alone.clearly_rejects
    assert together.clearly_rejects


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_block_that_one_factor_does_not_fit_is_a_scale_only_if_declared():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 1)) + 0.3 * rng.normal(size=(1000, 8))
    assert GroupLiNGAM(0).fit(X)._fit.latent.scales

    X[:, 1] = X[:, 0] + 0.03 * rng.normal(size=1000)
    X[:, 3] = X[:, 2] + 0.03 * rng.normal(size=1000)
    found = GroupLiNGAM(0).fit(X)
    assert max(map(len, found.blocks_)) >= 4
    assert not found._fit.latent.scales
    declared = GroupLiNGAM(0, Knowledge(blocks={"trait": list(range(8))})).fit(X)
    assert list(declared._fit.latent.scales) == ["trait"]
