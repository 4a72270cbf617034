import numpy as np
import pytest
from helpers import flat_noise

from lingam_group._numeric.factor_analysis import (
    damped_varimax,
    expectation_step,
    one_factor_loadings,
    run_em,
)
from lingam_group._numeric.selection import allocate_workspace

LOADINGS = np.kron(np.eye(2), [[0.8], [0.7], [0.6]])


def correlation_of(loadings):
    return loadings @ loadings.T + np.diag(1 - np.square(loadings).sum(axis=1))


@pytest.mark.parametrize("n_factors", [0, 1, 3])
def test_the_expectation_equals_that_from_the_covariance(n_factors):
    rng = np.random.default_rng(n_factors)
    n_columns = 5
    n_nodes = n_columns + n_factors
    correlation = np.corrcoef(flat_noise(0, 40, n_columns).cumsum(axis=1).T)
    order = rng.permutation(n_nodes)
    variances = rng.uniform(0.3, 1, n_nodes)
    coef = np.tril(rng.normal(size=(n_nodes, n_nodes)), -1)[np.ix_(order, order)]
    mixing = np.linalg.inv(np.eye(n_nodes) - coef)
    implied = mixing * variances @ mixing.T
    implied_observed = implied[:n_columns, :n_columns]
    scores = np.linalg.solve(implied_observed, implied[:n_columns])
    plain = implied + scores.T @ (correlation - implied_observed) @ scores

    joint = np.empty((n_nodes, n_nodes))
    deviance = expectation_step(correlation, coef, variances, joint)
    np.testing.assert_allclose(joint, plain / np.sqrt(np.outer(plain.diagonal(), plain.diagonal())))
    assert deviance == pytest.approx(
        np.linalg.slogdet(implied_observed)[1]
        + np.linalg.solve(implied_observed, correlation).trace()
    )


def test_em_reaches_planted_loadings():
    correlation = correlation_of(LOADINGS)
    coef = np.zeros((8, 8))
    joint = np.zeros((8, 8))
    coef[:6, 6:] = 0.65 * (LOADINGS != 0)
    expectation_step(correlation, coef, 1 - np.square(coef).sum(axis=1), joint)
    order = np.array([6, 7, *range(6)])
    edge_prices = np.full(200, 0.1)
    deviance = run_em(correlation, order, edge_prices, allocate_workspace(8, 7), coef, joint)
    np.testing.assert_allclose(coef[:6], np.c_[np.zeros((6, 6)), LOADINGS], atol=1e-3)
    assert deviance == pytest.approx(np.linalg.slogdet(correlation)[1] + 6, abs=1e-4)


@pytest.mark.parametrize("angle", [0.3, np.pi / 4])
def test_rotated_factors_are_rotated_back(angle):
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    found = np.abs(damped_varimax(LOADINGS @ rotation))
    np.testing.assert_allclose(found[:, found[0].argsort()[::-1]], LOADINGS, atol=1e-6)


def test_one_factor_gives_its_loadings_and_none_above_one():
    loadings = np.array([0.9, -0.5, 0.7, 0.3])
    np.testing.assert_allclose(
        one_factor_loadings(correlation_of(loadings[:, None])), loadings, atol=1e-4
    )
    too_close = np.array([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]])
    assert one_factor_loadings(too_close)[0] == 1
