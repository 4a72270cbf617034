"""Standard errors, resamples and residual tests under sorted rows, serial rows and loops."""

import numpy as np
import pytest
from helpers import flat_noise, from_weights, skewed_noise, warnings_of, weights_of
from lingam.hsic import hsic_test_gamma
from scipy.signal import lfilter

from lingam_group import GroupLiNGAM
from lingam_group._numeric.hsic import low_rank_hsic


def errors_of(X):
    return GroupLiNGAM(pruning="bic").fit(X).edges().standard_error.to_numpy()


@pytest.mark.parametrize("n_rows", [1500, 70_000])
@pytest.mark.parametrize("key", [0, 1, 2])
@pytest.mark.parametrize("step", [1, -1])
def test_sorting_leaves_the_errors_alone(n_rows, key, step):
    X = skewed_noise(0, n_rows, 3).cumsum(axis=1)
    np.testing.assert_allclose(errors_of(X[X[:, key].argsort()[::step]]), errors_of(X), rtol=0.02)


def test_a_rare_treatment_counts_wherever_it_lies():
    treated = (np.arange(80_000) // 400 == 117).astype(float)
    X = np.c_[treated, 0.5 * treated + flat_noise(0, 80_000)]
    assert errors_of(X)[0] == pytest.approx((1 / 3 / 400) ** 0.5, rel=0.1)


def test_a_time_column_does_not_hide_serial_rows():
    a, b = lfilter([1], [1, -0.8], skewed_noise(0, 2, 3000))
    assert errors_of(np.c_[a, a + b, np.arange(3000)])[0] > 1.6 / 3000**0.5


@pytest.mark.parametrize("noise", [flat_noise, skewed_noise])
def test_a_clean_loop_of_three_is_found_and_has_errors(noise):
    weights = weights_of(5, {(0, 1): 1, (1, 2): 0.8, (2, 3): 0.6, (3, 1): -0.7, (3, 4): 0.9})
    n_right = 0
    for seed in range(10):
        model = GroupLiNGAM(within_block="resolved", pruning="bic")
        edges = model.fit(from_weights(weights, noise(seed, 4000, 5))).edges()
        n_right += model.causal_order_[0] == 0 and edges.standard_error.notna().all()
    assert n_right >= 9


def test_a_missing_error_has_its_reason():
    weights = weights_of(3, {(0, 1): 1, (1, 2): 0.6, (2, 1): -0.5})
    X = lfilter([1], [1, -0.6], from_weights(weights, skewed_noise(0, 5000, 3)), axis=0)
    model = GroupLiNGAM(within_block="resolved").fit(X)
    assert model.edges().standard_error.isna().any()
    assert "have no standard error: misfit or serial rows" in model.summary()


def test_the_bootstrap_of_a_series_has_the_true_spread_and_says_how():
    a, b = lfilter([1], [1, -0.7], skewed_noise(1, 2, 2000))
    model = GroupLiNGAM(0, pruning="bic")
    X = np.c_[a, a + b]
    slopes = model.bootstrap(X, 80).adjacency_matrices_[:, 1, 0]
    assert slopes[slopes > 0].std() == pytest.approx((1.49 / 0.51 / 2000) ** 0.5, rel=0.3)
    assert any("stretches" in text for text in warnings_of(model.bootstrap, X, 1))
    assert not warnings_of(model.bootstrap, skewed_noise(0, 500, 2).cumsum(axis=1), 1)


@pytest.mark.parametrize("strength", [0, 0.1])
def test_the_low_rank_test_equals_lingams(strength):
    a, b = skewed_noise(0, 2, 1, 1200)
    b = b * (1 + strength * a)
    found = low_rank_hsic(a, b)
    expected = hsic_test_gamma(a.T, b.T)
    assert found[0] == pytest.approx(expected[0], rel=0.08)
    assert np.log(found[1]) == pytest.approx(np.log(expected[1]), rel=0.15, abs=0.1)


@pytest.mark.parametrize("n_rows", [1000, 30_000])
def test_residual_tests_see_a_funnel_in_a_sorted_table(n_rows):
    a, b = flat_noise(0, 2, n_rows)
    X = np.c_[a, a + b * (1 + 0.6 * a)]
    model = GroupLiNGAM(prior_knowledge=[[0, 0], [1, 0]]).fit(X)
    plain, ranked = (model.get_error_independence_p_values(Y)[0, 1] for Y in (X, X[a.argsort()]))
    assert max(plain, ranked) < 1e-6
