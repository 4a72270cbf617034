import numpy as np
import pytest
from helpers import flat_noise, from_weights, sample_of, weights_of

from lingam_group import GroupLiNGAM
from lingam_group._order.between import reorder_between
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import score_blocks

SIZE = 15
CAUSES, EFFECTS, REST = [0, 1], [2, 3], [[variable] for variable in range(4, SIZE)]


def two_loops(seed):
    """A loop with one edge into a second loop, beside unrelated variables."""
    edges = {(0, 1): 0.7, (1, 0): -0.6, (2, 3): 0.6, (3, 2): -0.7, (1, 2): 0.2}
    return sample_of(from_weights(weights_of(SIZE, edges), flat_noise(seed, 1000, SIZE)))


@pytest.mark.parametrize("start", [[CAUSES, EFFECTS], [EFFECTS, CAUSES]])
def test_two_blocks_end_in_their_true_order(start):
    orders = [reorder_between(two_loops(seed), start + REST, None) for seed in range(20)]
    assert all(sorted(blocks) == [CAUSES, EFFECTS, *REST] for blocks in orders)
    assert sum(blocks.index(CAUSES) < blocks.index(EFFECTS) for blocks in orders) >= 18


def test_knowledge_outranks_the_likelihood():
    precedes = np.zeros((SIZE, SIZE), bool)
    precedes[3, 0] = True
    for seed in range(5):
        blocks = reorder_between(two_loops(seed), [EFFECTS, CAUSES, *REST], precedes)
        assert blocks.index(EFFECTS) < blocks.index(CAUSES)


def test_large_graphs_with_loops_are_mostly_exact():
    options = {"n_blocks": 36, "max_parents": 3, "tie": "feedback"}
    cases = [make_chain_graph(60, 1000, random_state=seed, **options) for seed in range(20)]
    model = GroupLiNGAM(pruning="none")
    assert sum(score_blocks(case, model.fit(case.X).blocks_)["exact"] for case in cases) >= 14
