"""The quick way to measure many cuts, beside the plain one."""

from itertools import combinations

import numpy as np
import pytest
from helpers import sample_of

from lingam_group._discovery import measures
from lingam_group._numeric.autocorrelation import INDEPENDENT
from lingam_group.datasets import make_chain_graph


@pytest.mark.parametrize("batch_cells", [0, 10_000, 10**9])
def test_cuts_measured_together_equal_those_measured_alone(monkeypatch, batch_cells):
    monkeypatch.setattr(measures, "_BATCH_CELLS", batch_cells)
    group = sample_of(make_chain_graph(5, 600, n_blocks=3, random_state=0).X)
    cuts = [list(cut) for size in range(1, 5) for cut in combinations(range(5), size)]
    rests = [[variable for variable in range(5) if variable not in cut] for cut in cuts]
    alone = [
        measures.moments(group.values[cut], group.residuals(rest, cut).values)
        for cut, rest in zip(cuts, rests, strict=True)
    ]
    together = measures.moments_of_cuts(group, cuts, INDEPENDENT)
    np.testing.assert_allclose(together, alone, rtol=1e-3, atol=1e-4)
