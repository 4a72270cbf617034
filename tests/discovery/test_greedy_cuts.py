"""The sets that the greedy search proposes as cuts."""

import math

import numpy as np
import pytest

from lingam_group._discovery.greedy import _grow_sets


def test_each_set_grows_along_its_strongest_link():
    table = np.random.default_rng(0).exponential(size=(6, 6))
    members = np.empty((6, 6), int)
    scores = np.empty((6, 5))
    _grow_sets(table, members, scores)
    assert members[:, 0].tolist() == [*range(6)]
    for seed, count in np.ndindex(6, 5):
        inside, outside = np.split(members[seed], [count + 1])
        links = table[np.ix_(outside, inside)]
        assert links[0].max() == links.max()
        assert scores[seed, count] == pytest.approx(links.max() - math.log(links.size))
