import numpy as np
import pytest
from helpers import flat_noise

from lingam_group._numeric.entropy import (
    BIN_WIDTH,
    HALF_RANGE,
    N_BINS,
    best_rotation,
    entropy,
    rotation_matrix,
    smoothing_taps,
    unmixed_pair,
)
from lingam_group._numeric.sample import standardise


@pytest.mark.parametrize("n_rows", [1, 2, 5, 100, 3000])
def test_entropy_is_that_of_a_smoothed_histogram_up_to_its_edges(n_rows):
    values = np.linspace(-5.9, 5.9, n_rows).astype(np.float32)
    positions = (values + HALF_RANGE) / BIN_WIDTH
    masses = np.maximum(1 - np.abs(positions[:, None] - np.arange(N_BINS + 1)), 0).mean(axis=0)
    density = np.convolve(masses, smoothing_taps(n_rows))
    plain = -(density * np.log(density / BIN_WIDTH + 1e-300)).sum()
    assert entropy(values, smoothing_taps(n_rows)) == pytest.approx(plain, abs=1e-4)


def test_a_mixed_pair_is_unmixed_though_it_is_correlated():
    sources = standardise(flat_noise(0, 2, 4000))[0]
    mixed = standardise(np.array([[1, 0.6], [-0.3, 1]]) @ sources)[0].astype(np.float32)
    found = unmixed_pair(mixed, smoothing_taps(4000))
    np.testing.assert_allclose(np.cov(found), np.eye(2), atol=1e-3)
    assert np.abs(found @ sources.T / 4000).max(axis=1).min() > 0.995


@pytest.mark.parametrize("angle", [0, 0.1, -0.5, 0.7])
def test_a_grid_on_some_rows_leads_to_the_rotation_of_all(angle):
    sources = standardise(flat_noise(0, 2, 4000))[0].astype(np.float32)
    first, second = rotation_matrix(-angle) @ sources
    taps = smoothing_taps(4000)
    thinned = best_rotation(first, second, taps, 3, 5)
    assert thinned == pytest.approx(best_rotation(first, second, taps, 3, 1), abs=1e-6)
    assert thinned[0] == pytest.approx(angle, abs=0.03)
