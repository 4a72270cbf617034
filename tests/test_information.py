import math

import numpy as np
import pandas as pd
import pytest
from helpers import flat_noise
from scipy.spatial.distance import cdist
from scipy.special import digamma

from lingam_group import mutual_information


def naive(A, B, k):
    a, b = (cdist(M / M.std(axis=0), M / M.std(axis=0), "chebyshev") for M in (A, B))
    radii = np.sort(np.maximum(a, b), axis=1)[:, [k]]
    counts = digamma((a < radii).sum(axis=1)) + digamma((b < radii).sum(axis=1))
    return digamma(k) + digamma(len(A)) - counts.mean()


# The last case is large enough for the tree.
@pytest.mark.parametrize(
    ("n", "k", "shape"),
    [(30, 29, (1, 1)), (200, 1, (1, 2)), (500, 25, (4, 5)), (400, 7, (7, 1)), (3500, 3, (1, 1))],
)
def test_equals_the_naive_estimator(n, k, shape):
    A = flat_noise(0, n, shape[0])
    B = flat_noise(1, n, shape[1]) + A[:, :1]
    assert mutual_information(A, B, k) == pytest.approx(naive(A, B, k), abs=1e-4)


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_gaussian_closed_form(rho):
    a, noise = np.random.default_rng(0).standard_normal((2, 20_000))
    estimate = mutual_information(a, rho * a + math.sqrt(1 - rho**2) * noise, 10)
    assert estimate == pytest.approx(-math.log(1 - rho**2) / 2, abs=0.015)


def test_discrete_data_are_stable_and_seeded():
    a, b = np.random.default_rng(0).integers(4, size=(2, 3000))
    assert mutual_information(a, b) == mutual_information(a, b)
    for seed in range(3):
        assert abs(mutual_information(a, b, random_state=seed)) < 0.01
        copied = mutual_information(a, a, 10, random_state=seed)
        assert copied == pytest.approx(math.log(4), abs=0.05)


def test_threads_scales_and_containers_do_not_matter():
    A, B = flat_noise(0, 3000, 2), flat_noise(1, 3000)
    B += A[:, 0]
    expected = mutual_information(A, B, n_jobs=1)
    assert mutual_information(A, B, 150, n_jobs=2) == expected
    assert mutual_information(pd.DataFrame(A), pd.Series(B)) == expected
    assert mutual_information(A * [1e9, 1e-9], B + 1e4) == pytest.approx(expected, abs=1e-4)


def test_a_constant_carries_no_information():
    assert mutual_information(np.ones(50), flat_noise(0, 50)) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], [1, 2]), "A has 3 rows and B has 2"),
        (([1, 2, 3], [1, 2, np.nan]), "B has values that are not finite"),
        (([1, 2, 3], [3, 1, 2], 3), "n_neighbors=3"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        mutual_information(*arguments)
