import numpy as np
import pytest

from lingam_group import GroupLiNGAM
from lingam_group.plotting import (
    plot_block_path,
)


def test_a_block_is_shaded_over_its_true_range_of_delta(example):
    path = GroupLiNGAM().block_path(example.X)
    ends = [patch.get_x() + patch.get_width() for patch in plot_block_path(path).patches]
    assert sorted(set(np.round(ends, 9))) == pytest.approx(path.delta[1:].tolist())
