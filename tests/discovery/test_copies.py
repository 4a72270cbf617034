import numpy as np
import pytest
from helpers import flat_noise, sample_of
from scipy.spatial.distance import cdist

from lingam_group._discovery import search_rows as copies
from lingam_group._discovery.search_rows import _shares_at_a_look, find_copies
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
    assert _shares_at_a_look(values, points, probes).tolist() == expected


@pytest.mark.parametrize("n_copies", [0, 60, 600])
def test_the_later_of_each_two_twins_is_found(n_copies):
    sample = with_copies(8, n_copies, 1e-4)
    found = find_copies(sample, measure_discreteness(sample.values))
    assert found.tolist() == [*range(600, 600 + n_copies)]


def test_a_second_look_spares_the_tree_where_the_first_was_unlucky(monkeypatch):
    trees, tree = [], copies._tree
    monkeypatch.setattr(copies, "_tree", lambda points: trees.append(1) or tree(points))

    def count_trees():
        trees.clear()
        for sample in (sample_of(flat_noise(seed, 400, 3)) for seed in range(60)):
            assert not len(find_copies(sample, measure_discreteness(sample.values)))
        return len(trees)

    with_both = count_trees()
    monkeypatch.setattr(copies, "_LOOKS", copies._LOOKS[:1])
    assert 2 * with_both < count_trees()
