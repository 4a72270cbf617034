"""The features of one variable, beside plain formulas."""

import numpy as np
from helpers import sample_of

from lingam_group._discovery.features import _fill_bell, whitened_features
from lingam_group._numeric.autocorrelation import INDEPENDENT
from lingam_group._numeric.sample import standardise


def test_the_bell_equals_the_exponential():
    u = np.linspace(-9, 9, 1001, dtype=np.float32)
    bell = np.empty_like(u)
    _fill_bell(u, bell)
    np.testing.assert_allclose(bell, np.exp(np.maximum(-0.5 * u * u, -8)), rtol=1e-4, atol=1e-6)


def test_responses_equal_finite_differences():
    u = sample_of(np.random.default_rng(0).gamma(6, size=(3000, 1))).values[0].clip(-3.9, 3.9)
    features = whitened_features(u[None])

    def means(u):
        g = np.exp(-u * u / 2)
        return features.transform[0, :5] @ np.mean([u, g, u * g, g**4, u * g**4, u**0], axis=1)

    shift = (means(u + 1e-3) - means(u - 1e-3)) / 2e-3
    widening = means(u + 1e-3) + means(u - 1e-3) - 2 * means(u)
    widening -= shift * (shift @ widening) / (shift @ shift)
    stretch = (means(u * 1.001) - means(u * 0.999)) / 2e-3
    expected = [shift / np.linalg.norm(shift), widening / np.linalg.norm(widening), stretch]
    np.testing.assert_allclose(features.responses[0], expected, atol=1e-3)


def test_autocorrelations_equal_a_plain_sum():
    features = whitened_features(
        standardise(np.random.default_rng(0).normal(size=(2, 300)).cumsum(1))[0]
    )
    for u, transform, found in zip(
        features.values, features.transform, features.autocorrelations(INDEPENDENT), strict=True
    ):
        g = np.exp(-(u**2) / 2)
        series = transform[:5] @ [u, g, u * g, g**4, u * g**4, np.ones(300)]
        series -= series.mean(axis=1, keepdims=True)
        plain = (series[:, 2:] * series[:, :-2]).sum(axis=1) / np.square(series).sum(axis=1)
        np.testing.assert_allclose(found[:, 1], plain, atol=1e-3)
