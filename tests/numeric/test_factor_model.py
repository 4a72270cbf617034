import numpy as np
import pytest
from helpers import flat_noise

from lingam_group._numeric.factor_analysis import expect, one_factor, run_em, toward_varimax
from lingam_group._numeric.selection import workspace

LOADINGS = np.kron(np.eye(2), [[0.8], [0.7], [0.6]])


def correlation_of(loadings):
    return loadings @ loadings.T + np.diag(1 - np.square(loadings).sum(axis=1))


@pytest.mark.parametrize("count", [0, 1, 3])
def test_the_expectation_equals_that_from_the_covariance(count):
    rng, size = np.random.default_rng(count), 5
    correlation, total = np.corrcoef(flat_noise(0, 40, size).cumsum(axis=1).T), size + count
    order, variances = rng.permutation(total), rng.uniform(0.3, 1, total)
    weights = np.tril(rng.normal(size=(total, total)), -1)[np.ix_(order, order)]
    mixing = np.linalg.inv(np.eye(total) - weights)
    implied = mixing * variances @ mixing.T
    seen = implied[:size, :size]
    scores = np.linalg.solve(seen, implied[:size])
    plain = implied + scores.T @ (correlation - seen) @ scores

    deviance = expect(correlation, weights, variances, joint := np.empty((total, total)))
    np.testing.assert_allclose(joint, plain / np.sqrt(np.outer(*[plain.diagonal()] * 2)))
    assert deviance == pytest.approx(
        np.linalg.slogdet(seen)[1] + np.linalg.solve(seen, correlation).trace()
    )


def test_em_reaches_planted_loadings():
    correlation, (weights, joint) = correlation_of(LOADINGS), np.zeros((2, 8, 8))
    weights[:6, 6:] = 0.65 * (LOADINGS != 0)
    expect(correlation, weights, 1 - np.square(weights).sum(axis=1), joint)
    order, shares = np.array([6, 7, *range(6)]), np.full(200, 0.1)
    deviance = run_em(correlation, order, shares, workspace(8, 7), weights, joint)
    np.testing.assert_allclose(weights[:6], np.c_[np.zeros((6, 6)), LOADINGS], atol=1e-3)
    assert deviance == pytest.approx(np.linalg.slogdet(correlation)[1] + 6, abs=1e-4)


@pytest.mark.parametrize("angle", [0.3, np.pi / 4])
def test_turned_factors_are_turned_back(angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    found = np.abs(toward_varimax(LOADINGS @ turn))
    np.testing.assert_allclose(found[:, found[0].argsort()[::-1]], LOADINGS, atol=1e-6)


def test_one_factor_gives_its_loadings_and_none_above_one():
    loadings = np.array([0.9, -0.5, 0.7, 0.3])
    np.testing.assert_allclose(one_factor(correlation_of(loadings[:, None])), loadings, atol=1e-4)
    too_close = np.array([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]])
    assert one_factor(too_close)[0] == 1
