"""The path of block orders as delta rises."""

import numpy as np
import pytest
from helpers import chain
from sklearn.base import clone

from lingam_group import GroupLiNGAM, LGroupLiNGAM, mutual_information

MODELS = [
    GroupLiNGAM(),
    GroupLiNGAM(search="exhaustive"),
    GroupLiNGAM(measure="knn"),
    LGroupLiNGAM(0, subset_size=3),
    LGroupLiNGAM(0, subset_size=3, measure="knn"),
    LGroupLiNGAM(0, subset_size=3, covering="random"),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_each_row_is_what_a_fit_gives(model, example):
    path = model.block_path(example.X)
    assert list(path) == ["delta", "n_blocks", "blocks"]
    assert path["delta"].is_monotonic_increasing
    assert path["n_blocks"].iloc[-1] == 5
    assert path["blocks"].map(str).is_unique
    for delta, n_blocks, blocks in path.itertuples(index=False):
        assert clone(model).set_params(delta=delta).fit(example.X).blocks_ == blocks
        assert n_blocks == len(blocks)
    assert not hasattr(model, "blocks_")


def test_no_block_order_is_skipped(example):
    found = set(GroupLiNGAM().block_path(example.X)["blocks"].map(str))
    on_grid = GroupLiNGAM().block_path(example.X, np.linspace(0, 0.2, 400))
    assert len(on_grid) == 400
    assert set(on_grid["blocks"].map(str)) == found


def test_slightly_curved_data_come_apart_in_the_true_order():
    X = chain(4, 20_000)
    for column in range(1, 4):
        X[:, column] += 0.08 * X[:, column - 1] ** 2
    path = GroupLiNGAM().block_path(X)
    assert path["n_blocks"].iloc[0] == 1
    assert path["blocks"].iloc[-1] == [[0], [1], [2], [3]]


def test_thresholds_share_their_work(example):
    calls = []

    def counted(A, B):
        calls.append(A.shape)
        return mutual_information(A, B)

    GroupLiNGAM(measure=counted, delta=np.inf).fit(example.X)
    for_one_fit = len(calls)
    GroupLiNGAM(measure=counted).block_path(example.X)
    assert len(calls) == 2 * for_one_fit


@pytest.mark.parametrize("deltas", [0.1, [0.1, -1], [None]])
def test_bad_deltas(deltas):
    with pytest.raises(ValueError, match="deltas"):
        GroupLiNGAM().block_path(chain(), deltas)
