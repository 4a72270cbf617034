import numpy as np
import pandas as pd
import pytest
from helpers import as_sets, chain, flat_noise

from lingam_group import GroupLiNGAMWarning

# 0 and 1 share a hidden cause and both cause 2; 2 drives the loop of 3 and 4; 5 lies beyond it.
B = np.zeros((6, 6))
B[[2, 2, 3, 4, 3, 5, 5], [0, 1, 2, 3, 4, 4, 0]] = 0.7, -0.6, 0.9, 0.7, -0.6, 1.2, 0.8


def simulate(fixed=None, value=0.0):
    errors = flat_noise(0, 6, 5000)
    weights = B.copy()
    errors[:2] += 1.3 * flat_noise(1, 5000)
    if fixed is not None:
        weights[fixed] = 0
        errors[fixed] = value
    return np.linalg.solve(np.eye(6) - weights, errors).T


@pytest.mark.parametrize("within_block", ["nan", "zero", "ordered"])
def test_effects_equal_simulated_interventions(estimator, within_block):
    X = simulate()
    model = estimator(within_block=within_block).fit(X)
    assert as_sets(model.blocks_) == [{0, 1}, {2}, {3, 4}, {5}]
    moved = (simulate(2, 1.0) - simulate(2, 0.0)).mean(axis=0)
    for target in (3, 4, 5):  # into the loop, and through it
        assert model.estimate_total_effect(X, 2, target) == pytest.approx(moved[target], abs=0.06)


def test_the_effect_of_a_block_member_is_not_identified(estimator):
    X = simulate()
    with pytest.warns(GroupLiNGAMWarning, match="'x3' is not identified"):
        assert np.isnan(estimator().fit(X).estimate_total_effect(X, 3, 5))


def test_no_effect_runs_against_the_order(estimator):
    with pytest.warns(GroupLiNGAMWarning, match="earlier in the causal order"):
        assert estimator().fit(chain()).estimate_total_effect(chain(), 2, 0) == 0


def test_columns_by_name(estimator):
    X = pd.DataFrame(chain() * [1, 1, 10], columns=["a", "b", 2020])
    model = estimator().fit(X)
    assert model.estimate_total_effect(X, "a", 2020) == model.estimate_total_effect(X, 0, 2)
    assert model.estimate_total_effect(X, "a", 2020) == pytest.approx(6.4, abs=0.6)
    with pytest.raises(ValueError, match=r"to_index='z'.*'a', 'b'"):
        model.estimate_total_effect(X, "a", "z")
    shuffled = X.iloc[:, ::-1].assign(note="text", empty=np.nan)
    assert model.estimate_total_effect(shuffled, 0, 1) == model.estimate_total_effect(X, 0, 1)
    with pytest.raises(ValueError, match="lacks the columns 'b'"):
        model.estimate_total_effect(X.drop(columns="b"), 0, 2)
    with pytest.raises(ValueError, match="same columns, in the same order"):
        model.estimate_total_effect(X.to_numpy()[:, :2], 0, 1)


def test_error_independence_singles_out_pairs_in_the_same_block(estimator, example):
    p_values = estimator().fit(example.X).get_error_independence_p_values(example.X[:600])
    np.testing.assert_array_equal(p_values, p_values.T)
    assert np.isfinite(p_values).all()
    assert np.argwhere(np.triu(p_values < 1e-4, 1)).tolist() == [[0, 1], [3, 4]]
