"""How alpha is shared among many pairs."""

import math

import numpy as np
import pytest

from lingam_group._discovery.tested_order import significant_pairs


@pytest.mark.parametrize("has_edges", [False, True])
def test_the_pairs_share_out_alpha(has_edges):
    is_pair = ~np.tri(5, dtype=bool)
    suspicion = np.zeros((5, 5))
    suspicion[0, 1:3] = np.array([1, 2]) * has_edges
    levels = 0.003 * suspicion + (0.001 if has_edges else 0.01) / 10
    for pair in map(tuple, np.argwhere(is_pair)):
        for ratio in 0.99, 1.01:
            neg_log_p = np.zeros((5, 5))
            neg_log_p[pair] = -math.log(ratio * levels[pair])
            assert significant_pairs(neg_log_p, suspicion, is_pair, 0.01)[pair] == (ratio < 1)


def test_step_up_rule_bounds_the_probability_of_any_finding():
    rng = np.random.default_rng(0)
    edges = np.triu(rng.random((8, 8)) < 0.3, 1)
    found = [
        significant_pairs(rng.exponential(size=(8, 8)), edges, ~np.tri(8, dtype=bool), 0.1).any()
        for _ in range(4000)
    ]
    assert 0.08 < np.mean(found) < 0.115
