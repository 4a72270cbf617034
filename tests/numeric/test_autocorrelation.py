import numpy as np
import pytest
from helpers import flat_noise

from lingam_group._numeric.autocorrelation import autocorrelations


@pytest.mark.parametrize("n_rows", [3, 40, 100_000])
def test_autocorrelations_are_plain_sums_of_products(n_rows):
    series = flat_noise(0, 6, n_rows).cumsum(axis=1).reshape(2, 3, n_rows)
    sums = [(series[..., lag:] * series[..., :-lag]).sum(axis=-1) for lag in range(1, 5)]
    plain = np.stack(sums, axis=-1) / np.square(series).sum(axis=-1, keepdims=True)
    np.testing.assert_allclose(autocorrelations(series, 4), plain, atol=1e-4)
