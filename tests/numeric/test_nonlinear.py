import numpy as np
import pytest
from helpers import flat_noise
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from lingam_group._numeric.nonlinear import (
    curve_basis,
    excess_r_squared,
    fit_logistic,
    orthonormalise,
)


def adjusted_share(target, columns):
    residual = target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0]
    return 1 - residual.var() / target.var() - (columns.shape[1] - 1) / len(target)


@pytest.mark.parametrize("n_rows", [50, 3000])
def test_the_share_equals_plain_least_squares(n_rows):
    a, b, noise = 1.7 * flat_noise(0, 3, n_rows)
    residual = 0.4 * a * b + noise * np.exp(0.3 * a)
    u_shape = np.hypot(1, a)
    basis = np.array([*curve_basis(a.astype(np.float32)), a * b], np.float32)
    orthonormalise(basis)
    columns = np.c_[np.ones(n_rows), a, a / u_shape, u_shape, a * b]
    plain = adjusted_share(residual / np.hypot(1, residual), columns)
    assert excess_r_squared(residual.astype(np.float32), basis) == pytest.approx(plain, abs=1e-3)


def test_two_values_have_no_curve_and_a_constant_nothing_to_explain():
    coin = np.resize(np.float32([-1, 1]), 400)
    basis = curve_basis(coin)
    assert not basis[2:].any()
    assert excess_r_squared(coin, basis) == pytest.approx(1, abs=0.01)
    assert excess_r_squared(np.abs(coin), basis) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("n_rows", "slope"), [(50, 1), (1000, 1), (1000, 8), (200_000, 2)])
def test_logistic_regression_equals_scikit_learns(n_rows, slope):
    X = flat_noise(0, n_rows, 3)
    rng = np.random.default_rng(1)
    is_yes = rng.random(n_rows) < expit(slope * (X[:, 0] - X[:, 2]) + 0.5)
    values = np.array([*X.T, is_yes - 0.5], np.float32)
    residual = np.empty(n_rows, np.float32)
    cost = fit_logistic(values, 3, np.array([1.0, 0, 1, 0]), residual)
    design = np.sqrt(20) * np.c_[X[:, [0, 2]], np.ones(n_rows)]  # for a penalty of 1 / 20
    plain = LogisticRegression(fit_intercept=False, tol=1e-9).fit(design, is_yes)
    probabilities = plain.predict_proba(design)[:, 1]
    assert cost == pytest.approx(log_loss(is_yes, probabilities), abs=1e-3)
    np.testing.assert_allclose(residual, is_yes - probabilities, atol=0.02)
