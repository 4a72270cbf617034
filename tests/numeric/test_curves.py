import numpy as np
import pytest
from helpers import flat_noise

from lingam_group._numeric.nonlinear import basis_of, orthonormalise, share_explained


def adjusted_share(target, columns):
    left = target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0]
    return 1 - left.var() / target.var() - (columns.shape[1] - 1) / len(target)


@pytest.mark.parametrize("n_rows", [50, 3000])
def test_the_share_equals_plain_least_squares(n_rows):
    a, b, noise = 1.7 * flat_noise(0, 3, n_rows)
    residual, bent = 0.4 * a * b + noise * np.exp(0.3 * a), np.hypot(1, a)
    basis = np.array([*basis_of(a.astype(np.float32)), a * b], np.float32)
    orthonormalise(basis)
    columns = np.c_[np.ones(n_rows), a, a / bent, bent, a * b]
    plain = adjusted_share(residual / np.hypot(1, residual), columns)
    assert share_explained(residual.astype(np.float32), basis) == pytest.approx(plain, abs=1e-3)


def test_two_values_have_no_curve_and_a_constant_nothing_to_explain():
    coin = np.resize(np.float32([-1, 1]), 400)
    basis = basis_of(coin)
    assert not basis[2:].any()
    assert share_explained(coin, basis) == pytest.approx(1, abs=0.01)
    assert share_explained(np.abs(coin), basis) == pytest.approx(0, abs=0.01)
