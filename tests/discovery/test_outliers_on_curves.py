import numpy as np
import pytest
from helpers import warnings_of

from lingam_group import GroupLiNGAM, Knowledge


def named_rows(X):
    model = GroupLiNGAM(0, Knowledge(exogenous=0), pruning="bic")
    return [message for message in warnings_of(model.fit, X) if message.startswith("Wild rows")]


def table(curve, seed):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(0, 0.8, 1000)
    return np.c_[x, curve(x) + rng.uniform(-0.5, 0.5, 1000)]


@pytest.mark.parametrize("curve", [np.square, lambda x: 3 * np.log(x)], ids=["square", "log"])
def test_rows_that_lie_on_a_curve_are_not_wild(curve):
    assert not any(named_rows(table(curve, seed)) for seed in range(6))


def test_a_mistyped_cell_beside_a_curve_is_named():
    X = table(np.log, 0)
    X[5, 1] = 100
    assert "from 0: 5." in named_rows(X)[0]


def test_an_effect_along_a_curve_blames_no_rows():
    for seed in range(4):
        X = table(np.square, seed)
        effect = GroupLiNGAM(0, Knowledge(exogenous=0)).fit(X).effect(X, 0, 1, n_sampling=0)
        assert effect.estimate_without_wild_rows is None
