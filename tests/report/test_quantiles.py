import numpy as np
import pytest
from helpers import flat_noise

from lingam_group._report.stability import median_and_interval


@pytest.mark.parametrize("n_resamples", [1, 2, 41])
def test_the_quantiles_of_resamples_are_numpys_without_the_gaps(n_resamples):
    draws = flat_noise(0, n_resamples, 30)
    draws[1:][flat_noise(1, n_resamples - 1, 30) > 0] = np.nan
    expected = np.nanquantile(draws, [0.5, 0.05, 0.95], axis=0)
    np.testing.assert_allclose(median_and_interval(draws, 0.9), expected)


def test_a_column_of_gaps_has_none():
    assert np.isnan(median_and_interval(np.full((5, 1), np.nan), 0.9)).all()
