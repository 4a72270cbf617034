import numpy as np
import pytest
from helpers import flat_noise
from scipy.stats import rankdata

from lingam_group._numeric.marginals import average_ranks, tally


@pytest.mark.parametrize("decimals", [-1, 0, 1, 9])
@pytest.mark.parametrize("n_rows", [1, 2, 200])
def test_ranks_and_counts_are_scipys_and_numpys(decimals, n_rows):
    values = flat_noise(0, n_rows, 3).round(decimals).T
    np.testing.assert_equal(average_ranks(values), rankdata(values, axis=1))
    np.testing.assert_equal(tally(np.sort(values[0])), np.unique(values[0], return_counts=True))
