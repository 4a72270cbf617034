"""The level of the pair tests, and their kernels beside plain loops."""

import numpy as np
import pytest
from helpers import flat_noise, sample_of

from lingam_group._discovery import features as features_module
from lingam_group._discovery import pair_test
from lingam_group._discovery.features import whitened_features
from lingam_group._discovery.pair_test import run_pair_tests
from lingam_group._numeric.autocorrelation import INDEPENDENT, RowCorrelation
from lingam_group._numeric.sample import standardise
from lingam_group.datasets import make_chain_graph


def innovations_of(X, order):
    sample = sample_of(X)
    return sample.whitening(order) @ sample.values


@pytest.mark.parametrize("noise", ["uniform", "laplace", "exponential", "lognormal", "student"])
def test_level_holds_on_estimated_residuals(noise):
    p_values = []
    for seed in range(12):
        data = make_chain_graph(30, 1000, n_blocks=30, noise=noise, random_state=seed)
        tests = run_pair_tests(innovations_of(data.X, np.ravel(data.blocks)))
        p_values += np.exp(-tests.neg_log_p[np.tril_indices(30, -1)]).tolist()
    assert 0.01 < np.mean(np.less(p_values, 0.05)) < 0.065
    assert np.mean(np.less(p_values, 0.001)) < 0.003


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.85, 0.15), (0.3, 0.4, 0.3)])
@pytest.mark.parametrize("blur", [0, 0.05])
def test_level_holds_when_noise_takes_few_values(shares, blur):
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(50):
        noise = rng.choice(len(shares), (1000, 6), p=shares) + rng.normal(0, blur, (1000, 6))
        tests = run_pair_tests(innovations_of(noise @ np.triu(np.ones((6, 6))), range(6)))
        refused += tests.neg_log_p.max() > -np.log(0.01 / 15)
    assert refused <= 3


def test_uncorrelated_mixtures_are_found_dependent():
    mixed = flat_noise(0, 1000, 2) @ [[1, 1], [1, -1]]
    assert run_pair_tests(innovations_of(mixed, [0, 1])).neg_log_p[1, 0] > 30


def plain_dependence(a, b):
    def features(u):
        g = np.exp(-u * u / 2)
        return np.array([g, u * g, g**4, u * g**4])

    def less_slope(u, slope):
        rest = features(u) - features(u).mean(axis=1, keepdims=True) - np.outer(slope, u)
        return np.linalg.solve(np.linalg.cholesky(np.cov(rest, ddof=0) + 1e-4 * np.eye(4)), rest)

    n = len(a)
    p_a = less_slope(a, features(a) @ a / n)
    p_b = less_slope(b, features(b) @ b / n)
    g_b = less_slope(b, (features(b + 1e-5) - features(b - 1e-5)).mean(axis=1) / 2e-5)
    products = [f * g for f in p_a for g in [b, *p_b]] + [a * g for g in g_b]
    return (sum(w.sum() ** 2 / max(n, w @ w) for w in products) - 24) / (2 * n)


def test_the_kernels_equal_a_plain_loop():
    X = np.random.default_rng(0).exponential(size=(800, 3)) @ flat_noise(1, 3, 3)
    innovations = innovations_of(X, [0, 1, 2])
    found = run_pair_tests(innovations).dependence
    for a, b in [(0, 1), (0, 2), (1, 2)]:
        expected = plain_dependence(innovations[a], innovations[b])
        assert found[b, a] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("serial", [INDEPENDENT, RowCorrelation(autocorrelation=0.5)])
def test_batch_sizes_do_not_matter(monkeypatch, serial):
    innovations = innovations_of(make_chain_graph(9, 700, random_state=0).X, range(9))

    def results():
        tests, shapes = pair_test.run_both_tests(innovations, serial)
        across = run_pair_tests(innovations[:4], innovations[4:], serial)
        return np.concatenate([*tests, *shapes[:4], *across], axis=None)

    whole = results()
    monkeypatch.setattr(features_module, "VARIABLES_AT_ONCE", 3)
    np.testing.assert_allclose(results(), whole, rtol=1e-9)
    monkeypatch.setattr(pair_test, "VARIABLES_AT_ONCE", 4)
    np.testing.assert_allclose(results(), whole, rtol=1e-9)


def test_names_only_renumber_the_tables():
    innovations = innovations_of(make_chain_graph(6, 700, random_state=0).X, range(6))
    innovations = standardise(innovations * np.random.default_rng(0).lognormal(0, 0.4, 700))[0]
    names = np.array([4, 0, 5, 2, 1, 3])
    tests, shapes = pair_test.run_both_tests(innovations)
    named_tests, named_shapes = pair_test.run_both_tests(innovations, names=names)
    assert named_shapes.shared_scale == pytest.approx(shapes.shared_scale)
    assert shapes.shared_scale > 0
    for plain, table in zip([*tests, *shapes[:4]], [*named_tests, *named_shapes[:4]], strict=True):
        np.testing.assert_allclose(table[np.ix_(names, names)], plain)


def test_the_p_value_is_interpolated_in_the_table_of_tails():
    features = whitened_features(np.random.default_rng(0).normal(size=(2, 50)))
    listed = np.array([[0, 1]])
    for size in 0.0, 0.5, 1.3, 40.0, 1e6:
        scores = np.full((1, 5, 5), size)
        for kind, weights in enumerate(pair_test._OMNIBUS_WEIGHTS):
            found = pair_test.omnibus_test(
                features._replace(skew=np.full(2, 9.0 * kind)), listed, scores
            )
            plain = np.interp(size**2 * weights.sum(), *pair_test._omnibus_tails()[kind])
            assert found[0, 0] == pytest.approx(plain)


@pytest.mark.parametrize("skewed", [False, True])
def test_tail_table_matches_simulation(skewed):
    weights = pair_test._WEIGHTS_IF_SKEWED if skewed else pair_test._WEIGHTS_IF_SYMMETRIC
    draws = np.random.default_rng(0).chisquare(1, (400_000, 25)) @ weights.ravel()
    tails = np.array([0.5, 0.05, 0.005])
    neg_log_p = np.interp(np.quantile(draws, 1 - tails), *pair_test._omnibus_tails()[int(skewed)])
    np.testing.assert_allclose(np.exp(-neg_log_p), tails, rtol=0.1)


@pytest.mark.parametrize("noise", ["uniform", "laplace", "exponential", "student"])
def test_the_aimed_test_holds_its_level(noise):
    p_values = []
    for seed in range(12):
        data = make_chain_graph(30, 1000, n_blocks=30, noise=noise, random_state=seed)
        shapes = pair_test.run_both_tests(innovations_of(data.X, np.ravel(data.blocks)))[1]
        p_values += np.exp(-shapes.aimed[np.tril_indices(30, -1)]).tolist()
    assert 0.02 < np.mean(np.less(p_values, 0.05)) < 0.065
    assert np.mean(np.less(p_values, 0.001)) < 0.003


def test_listed_pairs_equal_the_whole_table():
    innovations = innovations_of(make_chain_graph(9, 700, random_state=0).X, range(9))
    listed = np.array([[0, 1], [2, 7], [3, 4]])
    whole = np.array(run_pair_tests(innovations))[:, listed[:, 1], listed[:, 0]]
    np.testing.assert_allclose(pair_test.run_listed_tests(innovations, listed), whole, rtol=1e-2)
