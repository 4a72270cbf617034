"""Each small fast path beside a plain reference."""

import gc

import numba
import numpy as np
import pytest
from helpers import flat_noise
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from lingam_group._numeric.entropy import BIN_WIDTH, HALF_RANGE, N_BINS, entropy, smoothing_taps
from lingam_group._numeric.jit import kernel
from lingam_group._numeric.logistic import fit_logistic
from lingam_group._numeric.rotation import unmix_pairs
from lingam_group._numeric.sample import standardise
from lingam_group._numeric.serial import autocorrelations
from lingam_group._numeric.small import quantiles, runs
from lingam_group._numeric.stack import on_stack


def compiled(source, decorator=kernel, **names):
    namespace = {"np": np, **names}
    exec(source, namespace)
    return decorator(namespace["f"])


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


@pytest.mark.parametrize("n_rows", [1, 2, 101])
def test_runs_are_numpys_unique(n_rows):
    ranked = np.sort(flat_noise(0, n_rows, 1)[:, 0].round(1))
    np.testing.assert_array_equal(runs(ranked), np.unique(ranked, return_counts=True))


def test_a_mixed_pair_is_unmixed_though_it_is_correlated():
    sources = standardise(flat_noise(0, 2, 4000))[0]
    mixed = standardise(np.array([[1, 0.6], [-0.3, 1]]) @ sources)[0].astype(np.float32)
    unmix_pairs(mixed, np.array([[0, 1]]), smoothing_taps(4000), found := np.empty_like(mixed))
    np.testing.assert_allclose(np.cov(found), np.eye(2), atol=1e-3)
    assert np.abs(found @ sources.T / 4000).max(axis=1).min() > 0.995


@pytest.mark.parametrize("n_rows", [1, 2, 101])
def test_quantiles_are_numpys(n_rows):
    values, shares = flat_noise(0, 3, n_rows), [0, 0.01, 0.25, 0.5, 1]
    np.testing.assert_allclose(quantiles(values, shares), np.quantile(values, shares, axis=1))


def test_arrays_on_the_stack_keep_their_cells_apart():
    source = """
def f(out):
    table, row = on_stack((3, 5), np.float32), on_stack((5,), np.int64)
    for j in range(5):
        row[j] = j
        for i in range(3):
            table[i, j] = 10 * i
    for i in range(3):
        for j, value in enumerate(table[i]):
            out[i, j] = value + row[j]
"""
    compiled(source, on_stack=on_stack)(out := np.empty((3, 5)))
    np.testing.assert_array_equal(out, 10 * np.arange(3)[:, None] + np.arange(5))


def test_only_kernels_that_make_arrays_count_references():
    plain, making = (compiled(f"def f(x): return {y}[0]") for y in ("x", "np.zeros(2)"))
    assert [one(np.ones(2)) for one in (plain, making)] == [1, 0]
    assert [one.targetoptions["_nrt"] for one in (plain, making)] == [False, True]


def test_garbage_collection_pauses_for_our_kernels_alone():
    seen = []

    class Watcher(numba.core.event.Listener):
        def on_start(self, started):
            seen.append(gc.isenabled())

        def on_end(self, ended):
            pass

    for decorator in kernel, numba.njit:
        with numba.core.event.install_listener("numba:compile", Watcher()):
            assert compiled("def f(): return 1", decorator)() == 1
        assert gc.isenabled()
    assert seen == [False, True]
