from unittest.mock import Mock

import numpy as np
import pytest
from helpers import flat_noise, sample_of
from scipy.spatial.distance import cdist

from lingam_group._discovery import copies
from lingam_group._discovery.copies import _quick_twin_shares, find_copies
from lingam_group._numeric.marginals import measure_discreteness


def with_copies(n_columns, n_copies, jitter):
    X = flat_noise(n_columns, 600, n_columns)
    return sample_of(np.vstack([X, X[:n_copies] + jitter * flat_noise(1, n_copies, n_columns)]))


@pytest.mark.parametrize("n_columns", [2, 4, 5, 12])
@pytest.mark.parametrize("n_copies", [0, 12, 20, 200])
@pytest.mark.parametrize("jitter", [0, 0.11, 0.16])
def test_the_quick_screen_equals_plain_distances(n_columns, n_copies, jitter):
    values = with_copies(n_columns, n_copies, jitter).values
    probes = np.arange(0, values.shape[1], 2)
    points = values[:4]
    distances = cdist(points.T[probes], points.T)
    distances[np.arange(len(probes)), probes] = np.inf
    is_near = np.abs(values[:, probes] - values[:, distances.argmin(1)]).max(axis=0) < 0.2
    ranked = np.sort(distances)
    volumes = (ranked[:, 0] / ranked[:, 7]) ** len(points)
    expected = [np.mean(is_near & (volumes < share)) for share in (0.02, 0.001)]
    assert _quick_twin_shares(values, points, probes).tolist() == expected


@pytest.mark.parametrize("n_copies", [0, 60, 600])
def test_the_later_of_each_two_twins_is_found(n_copies):
    sample = with_copies(8, n_copies, 1e-4)
    found = find_copies(sample, measure_discreteness(sample.values))
    assert found.tolist() == [*range(600, 600 + n_copies)]


def test_a_second_screen_spares_the_tree_where_the_first_was_unlucky(monkeypatch):
    build_tree = Mock(wraps=copies._build_tree)
    monkeypatch.setattr(copies, "_build_tree", build_tree)

    def count_trees():
        build_tree.reset_mock()
        for sample in (sample_of(flat_noise(seed, 400, 3)) for seed in range(60)):
            assert not len(find_copies(sample, measure_discreteness(sample.values)))
        return build_tree.call_count

    with_both = count_trees()
    monkeypatch.setattr(copies, "_SCREENS", copies._SCREENS[:1])
    assert 2 * with_both < count_trees()


def test_most_loose_copies_are_found_and_few_other_rows():
    X = flat_noise(0, 600, 3)
    blurred = X[:400] + 0.03 * np.random.default_rng(1).normal(size=(400, 3))
    sample = sample_of(np.vstack([X, blurred]))
    found = find_copies(sample, measure_discreteness(sample.values))
    assert np.sum(found >= 600) > 330
    assert np.mean(found >= 600) > 0.85
