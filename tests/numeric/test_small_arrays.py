import numpy as np
import pytest
from helpers import flat_noise

from lingam_group._numeric.small_arrays import invert, median, quantile, solve, with_ridge


@pytest.mark.parametrize("size", [0, 1, 2, 7])
@pytest.mark.parametrize("columns", [(), (0,), (3,)])
def test_solutions_and_inverses_are_numpys(size, columns):
    matrix = flat_noise(0, size, size)
    right_side = flat_noise(1, size, *columns)
    before = matrix.copy(), right_side.copy()
    np.testing.assert_allclose(solve(matrix, right_side), np.linalg.solve(matrix, right_side))
    np.testing.assert_allclose(invert(matrix), np.linalg.inv(matrix))
    np.testing.assert_equal((matrix, right_side), before)


def test_a_singular_matrix_is_refused_but_for_a_ridge():
    grams = np.array([np.ones((2, 2)), np.zeros((2, 2))])
    for gram in grams:
        with pytest.raises(np.linalg.LinAlgError):
            invert(gram)
    assert (np.linalg.eigvalsh(with_ridge(grams)) > 0).all()
    np.testing.assert_allclose(with_ridge(grams), grams, atol=1e-11)


@pytest.mark.parametrize("size", [1, 2, 5, 6, 101])
def test_quantiles_are_numpys(size):
    values = flat_noise(size, size).round(1)
    assert median(values) == pytest.approx(np.median(values))
    for probability in 0, 0.25, 0.9, 1:
        assert quantile(values, probability) == pytest.approx(np.quantile(values, probability))
