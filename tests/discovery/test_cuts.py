"""The quick ways to propose and judge cuts, beside plain ones."""

import math
from itertools import combinations

import numpy as np
import pytest
from helpers import sample_of

import lingam_group._discovery.measures as moments
from lingam_group._discovery.greedy import _grow_sets
from lingam_group._discovery.tested_order import significant_pairs
from lingam_group._numeric.autocorrelation import INDEPENDENT
from lingam_group.datasets import make_chain_graph


@pytest.mark.parametrize("batch_cells", [0, 10_000, 10**9])
def test_cuts_measured_together_equal_those_measured_alone(monkeypatch, batch_cells):
    monkeypatch.setattr(moments, "_BATCH_CELLS", batch_cells)
    group = sample_of(make_chain_graph(5, 600, n_blocks=3, random_state=0).X)
    cuts = [list(cut) for size in range(1, 5) for cut in combinations(range(5), size)]
    rests = [[variable for variable in range(5) if variable not in cut] for cut in cuts]
    alone = [
        moments.moments(group.values[cut], group.residuals(rest, cut).values)
        for cut, rest in zip(cuts, rests, strict=True)
    ]
    together = moments.moments_of_cuts(group, cuts, INDEPENDENT)
    np.testing.assert_allclose(together, alone, rtol=1e-3, atol=1e-4)


def test_each_set_grows_along_its_strongest_link():
    table = np.random.default_rng(0).exponential(size=(6, 6))
    members, scores = np.empty((6, 6), int), np.empty((6, 5))
    _grow_sets(table, members, scores)
    assert members[:, 0].tolist() == [*range(6)]
    for seed, count in np.ndindex(6, 5):
        inside, outside = np.split(members[seed], [count + 1])
        links = table[np.ix_(outside, inside)]
        assert links[0].max() == links.max()
        assert scores[seed, count] == pytest.approx(links.max() - math.log(links.size))


@pytest.mark.parametrize("has_edges", [False, True])
def test_the_pairs_share_out_alpha(has_edges):
    is_pair, suspicion = ~np.tri(5, dtype=bool), np.zeros((5, 5))
    suspicion[0, 1:3] = np.array([1, 2]) * has_edges
    levels = 0.003 * suspicion + (0.001 if has_edges else 0.01) / 10
    for pair in map(tuple, np.argwhere(is_pair)):
        for ratio in 0.99, 1.01:
            neg_log_p = np.zeros((5, 5))
            neg_log_p[pair] = -math.log(ratio * levels[pair])
            assert significant_pairs(neg_log_p, suspicion, is_pair, 0.01)[pair] == (ratio < 1)
