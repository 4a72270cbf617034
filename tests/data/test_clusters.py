import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import as_sets, flat_noise, skewed_noise, warnings_of

from lingam_group import GroupLiNGAM, Knowledge

SCHOOL = np.arange(1200) % 30
RANDOMISED = Knowledge(exogenous="t")


def trial(seed=0):
    y = 0.5 * (SCHOOL % 2) + flat_noise(seed, 30)[SCHOOL] + flat_noise(seed + 1, 1200)
    return pd.DataFrame({"t": SCHOOL % 2, "y": y, "school": SCHOOL})


def test_a_trial_by_school_is_pointed_to_clusters_and_then_analysed(estimator):
    with pytest.raises(ValueError, match=r"constant within every group: 't'.*clusters="):
        estimator().fit(trial(), groups="school")
    model = estimator(0, RANDOMISED).fit(trial(), clusters="school")
    effect = pickle.loads(pickle.dumps(model)).effect(trial(), "t", "y", n_sampling=0)
    means = trial().groupby("school").mean().groupby("t").y
    assert (effect.error_kind, effect.degrees_of_freedom) == ("CR2", pytest.approx(28))
    assert effect.standard_error == pytest.approx((means.var() / 15).sum() ** 0.5)


def test_the_bootstrap_draws_whole_clusters():
    model = GroupLiNGAM(0, RANDOMISED, pruning="bic")
    result = model.bootstrap(trial(), 60, clusters="school")
    assert set(np.bincount(SCHOOL[result.resampled_indices_[0]]) % 40) == {0}
    error = model.fit(trial(), clusters="school").effect(trial(), 0, 1, n_sampling=0).standard_error
    assert result.total_effects_[:, 1, 0].std() == pytest.approx(error, rel=0.3)


def test_what_clusters_share_makes_no_false_ties_or_edges():
    with_clusters, without = np.zeros((2, 2))
    for seed in range(10):
        X = skewed_noise(seed, 30, 4)[SCHOOL] + 0.7 * skewed_noise(seed + 50, 1200, 4)
        for counts, clusters in (with_clusters, SCHOOL), (without, None):
            model = GroupLiNGAM(delta=0).fit(X, clusters=clusters)
            counts += len(model.blocks_) < 4, len(model.edges())
    assert with_clusters[0] <= 1 < 5 <= without[0]
    assert with_clusters[1] <= 8


def test_a_hidden_cause_is_still_found_in_clusters():
    hidden, a, b = skewed_noise(0, 3, 6000) + 0.2 * flat_noise(0, 3, 300).repeat(20, axis=1)
    X, clusters = np.c_[hidden + a, hidden + b], np.arange(6000) // 20
    assert as_sets(GroupLiNGAM().fit(X, clusters=clusters).blocks_) == [{0, 1}]
    assert not any(
        "alike" in text for text in warnings_of(lambda: GroupLiNGAM().fit(X, clusters=clusters))
    )


def test_clusters_given_beside_the_table_are_found_again_or_asked_for():
    table = trial().drop(columns="school")
    model = GroupLiNGAM(0, RANDOMISED).fit(table, clusters=SCHOOL)
    assert model.effect(table, "t", "y", n_sampling=0).error_kind == "CR2"
    with pytest.raises(ValueError, match="Pass clusters= here too"):
        model.effect(table[::-1], "t", "y")


def test_bad_clusters_are_refused():
    table = trial().drop(columns="school")
    with pytest.raises(ValueError, match="every row in one cluster"):
        GroupLiNGAM().fit(table, clusters=np.zeros(1200))
    with pytest.raises(ValueError, match="clusters has 40 missing labels"):
        GroupLiNGAM().fit(table, clusters=np.where(SCHOOL == 3, np.nan, SCHOOL))
    with pytest.raises(ValueError, match="clusters names 'class'"):
        GroupLiNGAM().fit(table, clusters="class")
