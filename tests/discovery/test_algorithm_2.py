"""The paper's Algorithm 2: the covering, and how its subsets' orders are combined."""

import math

import numpy as np
import pytest
from helpers import as_sets, chain, flat_noise, sample_of

from lingam_group import GroupLiNGAM, LGroupLiNGAM
from lingam_group._discovery.algorithm_1 import Splitter
from lingam_group._discovery.algorithm_2 import CoveringSearch, draw_covering
from lingam_group._discovery.pair_test import Evidence
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import score_blocks


@pytest.mark.parametrize("has_affinity", [False, True])
@pytest.mark.parametrize(("n_variables", "size"), [(7, 2), (20, 5), (23, 5), (50, 8)])
def test_the_fewest_subsets_still_cover_every_variable(n_variables, size, has_affinity):
    affinity = flat_noise(0, n_variables, n_variables) if has_affinity else None
    count = math.ceil(n_variables / size)
    subsets = draw_covering(n_variables, size, count, np.random.default_rng(0), affinity)
    assert [len(set(subset)) for subset in subsets] == [size] * count
    assert set(np.ravel(subsets)) == set(range(n_variables))


def search_with(winners, subsets, X):
    """Cover X with a measure under which only the (first, rest) cuts in `winners` are clean."""
    sample = sample_of(X)
    seen = []

    def measure(first, residuals):
        cut = tuple(int(np.abs(sample.values @ side[0]).argmax()) for side in (first, residuals))
        seen.append(cut)
        return Evidence(math.inf, float(cut not in winners))

    return CoveringSearch(Splitter(sample, measure), subsets, 0.01, None).at(0.01), seen


def test_known_orders_restrict_later_subsets():
    _, seen = search_with({(0, 1)}, [[0, 1], [0, 1]], chain(2))
    assert sorted(seen) == [(0, 1), (1, 0)]
    # Listed the other way, the subset is measured afresh, so only the known order spares (1, 0).
    _, seen = search_with({(0, 1)}, [[0, 1], [1, 0]], chain(2))
    assert sorted(seen) == [(0, 1), (0, 1), (1, 0)]


def test_contradictions_merge_into_a_block():
    X = flat_noise(0, 1000, 4) + 0.6 * flat_noise(1, 1000, 1)
    result, _ = search_with({(0, 1), (1, 2), (2, 0)}, [[0, 1], [1, 2], [0, 2], [2, 3]], X)
    assert sorted(as_sets(result.blocks), key=len) == [{3}, {0, 1, 2}]


def test_unrelated_variables_record_no_order():
    winners = {(0, 1), (1, 2), (2, 0)}
    subsets = [[0, 1], [1, 2], [0, 2], [2, 3]]
    assert len(search_with(winners, subsets, flat_noise(0, 1000, 4))[0].blocks) == 4


@pytest.mark.parametrize(
    ("options", "minimum"),
    [({}, 0.97), ({"measure": "knn"}, 0.85), ({"covering": "random", "n_subsets": 60}, 0.6)],
)
def test_orders_thirty_variables(options, minimum):
    data = make_chain_graph(30, 1000, n_blocks=22, max_parents=2, tie="feedback", random_state=0)
    model = LGroupLiNGAM(0, pruning="none", **options).fit(data.X)
    assert score_blocks(data, model.blocks_)["ordered"] > minimum


def test_random_covering_is_seeded(dag):
    first, second = (LGroupLiNGAM(3, covering="random", subset_size=3).fit(dag.X) for _ in "ab")
    assert first.summary() == second.summary()


@pytest.mark.parametrize("pruning", ["lasso", "none"])
def test_more_variables_than_rows(pruning):
    data = make_chain_graph(150, 120, n_blocks=150, max_parents=1, noise="uniform", random_state=0)
    model = LGroupLiNGAM(0, pruning=pruning).fit(data.X)
    assert score_blocks(data, model.blocks_)["ordered"] > 0.8
    assert (model.adjacency_matrix_[data.coefficients != 0] != 0).mean() > 0.7


def test_has_all_that_group_lingam_has(example):
    def public(model):
        return {name for name in dir(model.fit(example.X)) if not name.startswith("_")}

    assert public(GroupLiNGAM()) - public(LGroupLiNGAM()) == {"search"}
