import itertools

import numpy as np
import pytest
from helpers import sample_of

from lingam_group import GroupLiNGAM
from lingam_group._discovery.climb import (
    DenseLikelihood,
    guess_order,
    likeliest_order,
    reorder_within_blocks,
)
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import count_order_errors


@pytest.mark.parametrize(("noise", "n_rows"), [("gaussian", 1000), ("mixed", 100)])
def test_sparsity_finds_the_graph_where_shapes_say_little(noise, n_rows):
    options = {"n_blocks": 20, "max_parents": 4, "noise": noise}
    n_reversed = n_edges = 0
    for seed in range(8):
        data = make_chain_graph(20, n_rows, random_state=seed, **options)
        order = GroupLiNGAM(pruning="bic").fit(data.X).causal_order_
        n_reversed += count_order_errors(data.adjacency_matrix, order)
        n_edges += np.count_nonzero(data.adjacency_matrix)
    assert n_reversed / n_edges < 0.22  # Gaussian noise leaves some edges open either way


def test_shapes_in_half_the_noise_turn_what_sparsity_leaves_open():
    n_reversed = n_edges = 0
    for seed in range(20):
        weights = make_chain_graph(20, n_blocks=20, max_parents=4, random_state=seed).coefficients
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=(20, 1000))
        noise[::2] = rng.laplace(size=(10, 1000))
        X = np.linalg.solve(np.eye(20) - weights, noise).T
        n_reversed += count_order_errors(weights, GroupLiNGAM(pruning="bic").fit(X).causal_order_)
        n_edges += np.count_nonzero(weights)
    assert n_reversed / n_edges < 0.04


def test_search_reaches_the_best_of_all_orders():
    for seed in range(5):
        sample = sample_of(make_chain_graph(5, 1000, n_blocks=5, random_state=seed).X)
        costs = [DenseLikelihood(sample, list(o)).cost() for o in itertools.permutations(range(5))]
        found = likeliest_order(sample, guess_order(sample))
        assert DenseLikelihood(sample, found).cost() < min(costs) + 5


def test_reordering_keeps_blocks_that_are_listed_against_the_knowledge():
    sample = sample_of(make_chain_graph(4, 200, random_state=0).X)
    constraints = np.zeros((4, 4), bool)
    constraints[0, 3] = constraints[1, 2] = True
    assert reorder_within_blocks(sample, [[0], [1, 2], [3]], constraints) == [[0], [2, 1], [3]]
