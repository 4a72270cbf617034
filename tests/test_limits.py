"""Inputs that are too large to handle are refused."""

import numpy as np
import pytest
from helpers import flat_noise

from lingam_group._numeric.graphs import TooManyPathsError, count_paths


def test_a_table_on_its_side_is_refused(estimator):
    with pytest.raises(ValueError, match=r"3000 columns and 8 rows.* 2000 columns. Transpose"):
        estimator().fit(flat_noise(0, 8, 3000))
    with pytest.raises(ValueError, match=r"6000 columns and 8 rows.*Transpose"):
        estimator().fit(flat_noise(0, 8, 6000))


@pytest.mark.parametrize("matrix", [np.tri(25, k=-1), 1 - np.eye(25)])
def test_countless_paths_are_refused_and_a_few_among_them_found(matrix):
    with pytest.raises(TooManyPathsError):
        count_paths(matrix[None], 0, 24, 0)
    assert count_paths(np.tri(25, k=-1)[None], 0, 2, 0)["path"] == [[0, 1, 2], [0, 2]]
