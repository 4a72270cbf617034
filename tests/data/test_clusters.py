import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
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


def crossed(seed, n_people, n_items, n_repeats=1):
    person, item = np.divmod(np.arange(n_people * n_items).repeat(n_repeats), n_items)
    values = flat_noise(seed, n_people, 2)[person] + flat_noise(seed + 1, n_items, 2)[item]
    values += flat_noise(seed + 2, len(person), 2)
    return pd.DataFrame(values, columns=["t", "y"]).assign(person=person, item=item)


def term_of(table, clusters, **design):
    model = GroupLiNGAM(0, RANDOMISED, pruning="none").fit(table, clusters=clusters, **design)
    return model.equations(detail=True).set_index(["from", "to"]).loc["t", "y"]


def test_crossed_clusters_get_the_two_way_errors_of_statsmodels():
    table = crossed(0, 120, 100)
    keys = table[["person", "item"]].to_numpy()
    expected = smf.ols("y ~ t", table).fit(cov_type="cluster", cov_kwds={"groups": keys})
    term = term_of(table, ["person", "item"])
    assert term.error_kind == "two-way"
    assert term.standard_error == pytest.approx(expected.bse.t, rel=0.02)  # CR2 for its CR1


@pytest.mark.parametrize("shape", [(20, 20), (40, 6), (20, 8, 3)])
def test_crossed_clusters_cover(shape):
    terms = [term_of(crossed(3 * seed, *shape), ["person", "item"]) for seed in range(30)]
    assert sum(term.low < 0 < term.high for term in terms) >= 26


def test_crossed_keys_beside_the_table_are_stored_and_resampled():
    table = crossed(0, 20, 15)
    variables = table[["t", "y"]]
    keys = table[["person", "item"]]
    model = pickle.loads(pickle.dumps(GroupLiNGAM(0, RANDOMISED).fit(variables, clusters=keys)))
    assert "15 crossed with 20 clusters" in model.summary()
    effect = model.effect(variables, "t", "y", n_sampling=0)
    assert effect.standard_error == pytest.approx(term_of(variables, keys).standard_error)
    rows = model.bootstrap(variables, 1, clusters=keys).resampled_indices_[0]
    counts = np.bincount(rows, minlength=300).reshape(20, 15)
    assert np.linalg.matrix_rank(counts) == 1
    assert not counts.any(axis=0).all()
    assert not counts.any(axis=1).all()


@pytest.mark.parametrize("labels", [SCHOOL, SCHOOL // 10])
def test_nested_keys_are_their_combinations_even_if_the_labels_start_anew(labels):
    table = trial().assign(district=SCHOOL % 10, school=labels)
    nested = term_of(table, ["district", "school"])
    assert nested.standard_error == pytest.approx(term_of(trial(), "school").standard_error)


def arms(n_schools, n_treated):
    school = np.arange(40 * n_schools) // 40
    y = flat_noise(0, n_schools)[school] + skewed_noise(1, len(school))
    return pd.DataFrame({"t": school < n_treated, "y": y, "school": school})


@pytest.mark.parametrize("form", ["plain", "covariate", "before and after"])
def test_one_cluster_in_each_arm_gives_no_interval_and_says_why(form):
    table = arms(2, 1)
    design = {}
    if form == "covariate":
        design = {"covariates": (flat_noise(2, 80) + table.school).to_frame("z")}
    elif form == "before and after":
        table = table.assign(is_after=np.arange(80) % 2, t=table.t * (np.arange(80) % 2))
        design = {"groups": "school", "covariates": "is_after"}
    term = term_of(table, "school", **design)
    assert np.isfinite(term.weight)
    assert np.isnan([term.standard_error, term.low, term.high]).all()
    said = warnings_of(lambda: term_of(table, "school", **design))
    assert "only one cluster in each arm" in " ".join(said)


def test_the_bootstrap_says_that_one_cluster_in_each_arm_is_too_few():
    model = GroupLiNGAM(0, RANDOMISED)
    said = warnings_of(lambda: model.bootstrap(arms(2, 1), 2, clusters="school"))
    assert "every resample has the same" in " ".join(said)


def test_one_treated_cluster_gets_the_pooled_t_test_of_the_means():
    table = arms(9, 1)
    expected = smf.ols("y ~ t", table.groupby("school").mean()).fit()
    term = term_of(table, "school")
    assert [term.low, term.high] == pytest.approx(expected.conf_int().loc["t"].tolist())
