"""Each small fast path beside a plain reference."""

import numpy as np
import pytest
from helpers import flat_noise
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from lingam_group._numeric.autocorrelation import autocorrelations
from lingam_group._numeric.entropy import (
    BIN_WIDTH,
    HALF_RANGE,
    N_BINS,
    entropy,
    smoothing_taps,
    unmixed_pair,
)
from lingam_group._numeric.nonlinear import fit_logistic
from lingam_group._numeric.sample import standardise


@pytest.mark.parametrize("n_rows", [1, 2, 5, 100, 3000])
def test_entropy_is_that_of_a_smoothed_histogram_up_to_its_edges(n_rows):
    values = np.linspace(-5.9, 5.9, n_rows).astype(np.float32)
    places = (values + HALF_RANGE) / BIN_WIDTH
    masses = np.maximum(1 - np.abs(places[:, None] - np.arange(N_BINS + 1)), 0).mean(axis=0)
    density = np.convolve(masses, smoothing_taps(n_rows))
    plain = -(density * np.log(density / BIN_WIDTH + 1e-300)).sum()
    assert entropy(values, smoothing_taps(n_rows)) == pytest.approx(plain, abs=1e-4)


@pytest.mark.parametrize(("n_rows", "slope"), [(50, 1), (1000, 1), (1000, 8), (200_000, 2)])
def test_logistic_regression_equals_scikit_learns(n_rows, slope):
    X, rng = flat_noise(0, n_rows, 3), np.random.default_rng(1)
    is_yes = rng.random(n_rows) < expit(slope * (X[:, 0] - X[:, 2]) + 0.5)
    values, errors = np.array([*X.T, is_yes - 0.5], np.float32), np.empty(n_rows, np.float32)
    cost = fit_logistic(values, 3, np.array([1.0, 0, 1, 0]), errors)
    design = np.c_[X[:, [0, 2]], np.ones(n_rows)]
    plain = LogisticRegression(C=20, fit_intercept=False, tol=1e-9).fit(design, is_yes)
    chances = plain.predict_proba(design)[:, 1]
    assert cost == pytest.approx(log_loss(is_yes, chances), abs=1e-3)
    np.testing.assert_allclose(errors, is_yes - chances, atol=0.02)


@pytest.mark.parametrize("n_rows", [3, 40, 100_000])
def test_autocorrelations_are_plain_sums_of_products(n_rows):
    series = flat_noise(0, 6, n_rows).cumsum(axis=1).reshape(2, 3, n_rows)
    sums = [(series[..., lag:] * series[..., :-lag]).sum(axis=-1) for lag in range(1, 5)]
    plain = np.stack(sums, axis=-1) / np.square(series).sum(axis=-1, keepdims=True)
    np.testing.assert_allclose(autocorrelations(series, 4), plain, atol=1e-4)


def test_a_mixed_pair_is_unmixed_though_it_is_correlated():
    sources = standardise(flat_noise(0, 2, 4000))[0]
    mixed = standardise(np.array([[1, 0.6], [-0.3, 1]]) @ sources)[0].astype(np.float32)
    found = unmixed_pair(mixed, smoothing_taps(4000))
    np.testing.assert_allclose(np.cov(found), np.eye(2), atol=1e-3)
    assert np.abs(found @ sources.T / 4000).max(axis=1).min() > 0.995
