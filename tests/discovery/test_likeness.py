"""The terms of likeness that tell a cause and its effect from two readings of one thing."""

import numpy as np
import pytest

from lingam_group._discovery.likeness import (
    background_similarity,
    quantile_similarity,
    screening_off,
)
from lingam_group._numeric.sample import standardised_sample


def test_a_link_of_a_chain_screens_off_and_a_reading_does_not():
    chain = 0.8 ** np.abs(np.subtract.outer(range(3), range(3)))
    partial = (0.8 - 0.8 * 0.64) / np.sqrt((1 - 0.8**2) * (1 - 0.64**2))
    assert screening_off(chain)[1, 2] == pytest.approx(partial / (partial + 0.1))

    loadings = np.array([0.6, 0.9, 0.85])
    readings = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    assert screening_off(readings)[1, 2] == 0


def test_a_third_column_is_found_among_many():
    correlation = np.eye(40)
    correlation[-3:, -3:] = 0.8 ** np.abs(np.subtract.outer(range(3), range(3)))
    assert screening_off(correlation)[-1, -2] > 0.8
    assert not screening_off(np.array([[1, 0.7], [0.7, 1]])).any()


def test_a_shape_that_unrelated_columns_share_is_background():
    rng = np.random.default_rng(0)
    twins = rng.normal(size=3000) + 0.3 * rng.normal(size=(2, 3000))

    def background(others):
        sample = standardised_sample(np.vstack([twins, others]))
        return background_similarity(quantile_similarity(sample), sample.correlation)[0, 1]

    assert background(rng.normal(size=(4, 3000))) > 0.7
    assert background(rng.exponential(size=(4, 3000))) < 0
