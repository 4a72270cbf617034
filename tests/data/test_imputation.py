import numpy as np
import pandas as pd
import pytest
from helpers import as_sets, flat_noise, skewed_noise, warnings_of
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_estimator

from lingam_group import GroupLiNGAM

WHERE = {
    "by chance": lambda X: flat_noise(9, len(X)) > 0,
    "by the cause": lambda X: (X[:, 0] > 0) & (flat_noise(9, len(X)) > -0.5),
    "by the effect": lambda X: (X[:, 2] > 0) & (flat_noise(9, len(X)) > -0.5),
}


def imputed(X, **design):
    return GroupLiNGAM(missing="impute", pruning="bic").fit(X, **design)


@pytest.mark.parametrize("where", WHERE)
def test_gaps_in_a_skewed_column_make_no_block(where):
    for seed in range(3):
        X = skewed_noise(seed, 6000, 3).cumsum(axis=1)
        X[WHERE[where](X), 1] = np.nan
        assert imputed(X).blocks_ == [[0], [1], [2]]


def test_a_hidden_cause_outlives_the_redrawing():
    found = []
    for seed in range(6):
        hidden, a, b, c = skewed_noise(seed, 4, 6000)
        X = np.c_[hidden + a, hidden + b, hidden + b + c]
        X[flat_noise(1, 6000) > 0.6, 1] = np.nan
        found.append(as_sets(imputed(X).blocks_))
    assert all({0, 1} in blocks for blocks in found)
    assert found.count([{0, 1}, {2}]) >= 5


@pytest.mark.slow
@pytest.mark.parametrize(("group_size", "power"), [(2, 1), (4, 1), (0, 2)])
def test_weights_are_unbiased_and_intervals_cover(group_size, power):
    groups = np.arange(1200) // group_size if group_size else None
    errors = []
    for seed in range(60):
        X = ((skewed_noise(seed, 1200, 3) + 1) ** (1 + (power - 1) / 2)).cumsum(axis=1)
        if group_size:
            X += 5 * flat_noise(seed, 1200, 3)[groups]
        X[:, :2][flat_noise(seed + 99, 1200, 2) > 0.55] = np.nan
        model = GroupLiNGAM(0, np.tri(3, k=-1), missing="impute", pruning="bic", delta=np.inf)
        edge = model.fit(X, groups=groups).edges().iloc[0]
        errors.append([edge.weight - 1, (edge.weight - 1) / edge.standard_error])
    bias, z_scores = np.transpose(errors)
    assert abs(bias.mean()) < 0.02
    assert np.mean(np.abs(z_scores) < 1.96) > 0.86
    assert z_scores.std() > 0.75


@pytest.mark.parametrize("level", ["missing", "N/A", "Don't know", "refused"])
def test_a_level_that_is_no_answer_is_a_gap(level):
    cause = skewed_noise(0, 900)
    codes = np.where(np.arange(900) % 9, np.digitize(cause + flat_noise(1, 900), [-1, 0, 1]), 4)
    levels = ["never", "seldom", "often", "always", level]
    table = pd.DataFrame({"a": cause, "b": pd.Categorical.from_codes(codes, levels, ordered=True)})
    assert "100 in 'b'" in imputed(table).summary()
    with pytest.raises(ValueError, match=r"'b'.*no rating.*missing='impute'"):
        GroupLiNGAM().fit(table)


def test_scikit_learn_is_told_that_nan_is_taken(estimator):
    assert not get_tags(estimator()).input_tags.allow_nan
    assert get_tags(estimator(missing="drop")).input_tags.allow_nan
    results = check_estimator(estimator(missing="impute"), on_fail=None)
    assert [check["check_name"] for check in results if check["status"] == "failed"] == []


def test_a_second_argument_is_not_taken_for_groups_in_silence():
    assert "groups=" in warnings_of(GroupLiNGAM().fit, flat_noise(0, 200, 2), np.arange(200) % 2)[0]
