import pickle
from functools import partial

import dense_reference as dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import chain, flat_noise, skewed_noise, warnings_of

from lingam_group import GroupLiNGAM
from lingam_group._data.fixed_effects import Absorber


def study(n_rows=1500):
    rng = np.random.default_rng(0)
    state, year, age = (
        rng.integers(12, size=n_rows),
        rng.integers(6, size=n_rows),
        flat_noise(1, n_rows),
    )
    shifts = (
        rng.exponential(size=(12, 3))[state]
        + rng.exponential(size=(6, 3))[year]
        + np.outer(age, [2, -1, 1])
    )
    table = pd.DataFrame(chain(3, n_rows) + shifts, columns=[*"abc"])
    return table.assign(state=state, year=[f"y{one}" for one in year], age=age)


DESIGN = {"groups": "state", "covariates": ["year", "age"]}


def test_weights_and_errors_equal_a_regression_on_dummies(estimator):
    table = study()
    model = estimator(0).fit(table, **DESIGN)
    plain = smf.ols("b ~ a + age + C(state) + year", table).fit()
    assert model.blocks_ == [[0], [1], [2]]
    terms = model.equations().query("to == 'b'").set_index("from")
    np.testing.assert_allclose(terms.weight[["a", "age"]], plain.params[["a", "age"]], rtol=1e-6)
    for names in ["a", "age"], ["age", "a"]:
        expected = dense.widest(
            table.b, dense.design_of(table, names, ["state", "year"]), table.state
        )
        assert terms.standard_error[names[0]] == pytest.approx(expected.error)
    levels = (
        model.covariate_weights()
        .query("to == 'b' and covariate == 'year'")
        .set_index("level")
        .weight
    )
    np.testing.assert_allclose(levels[["y0", "y3"]], [0, plain.params["year[T.y3]"]], atol=1e-6)
    found = model.effect(table, "a", "b", n_sampling=0)
    assert found.estimate == pytest.approx(plain.params["a"])
    assert found.adjusted_for == ["year", "age", "state"]


def test_absorbing_equals_least_squares_where_levels_barely_connect():
    first = np.arange(600) // 3
    second, values = (np.arange(600) + 1) // 6, flat_noise(0, 2, 600)
    dummies = np.hstack([np.eye(200)[first], np.eye(101)[second]])
    plain = values - (dummies @ np.linalg.lstsq(dummies, values.T, rcond=None)[0]).T
    np.testing.assert_allclose(Absorber([first, second], 600).centred(values), plain, atol=1e-6)


def test_covariates_in_a_table_of_their_own_are_found_again():
    table = study()
    X, beside = table[[*"abc"]], table[["year", "age"]].assign(state=table.state.astype("category"))
    model = pickle.loads(pickle.dumps(GroupLiNGAM().fit(X, covariates=beside)))
    assert model.estimate_total_effect(X, "a", "b") == pytest.approx(model.adjacency_matrix_[1, 0])
    with pytest.raises(ValueError, match="Pass covariates= here too"):
        model.estimate_total_effect(X[::-1], "a", "b")
    assert model.get_error_independence_p_values(X[:400], covariates=beside[:400])[0, 1] > 0.001


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_gaps_in_covariates_follow_missing_and_resamples_are_adjusted(missing):
    table = study()
    table.loc[::20, "age"], table.loc[3::150, "year"], table.loc[5::9, "b"] = np.nan, None, np.nan
    model = GroupLiNGAM(0, missing=missing, pruning="bic")
    assert "75 in 'age'" in model.fit(table, **DESIGN).summary()
    assert np.nanmedian(
        model.bootstrap(table, 5, **DESIGN).total_effects_[:, 1, 0]
    ) == pytest.approx(0.8, abs=0.1)


def test_a_covariate_that_others_fix_has_no_weight():
    table = study().eval("size = state * 2.5")
    model = GroupLiNGAM().fit(table, groups="state", covariates=["year", "age", "size"])
    assert model.covariate_weights().query("covariate == 'size'").weight.isna().all()
    assert "fix 'size'" in model.summary()


@pytest.mark.parametrize(
    ("change", "covariates", "message"),
    [
        ({}, ["year", "height"], "covariates names 'height'"),
        ({}, ["age"], r"'year'.*covariates=\['year'\]"),
        ({"c": lambda t: 3 * t.age}, ["year", "age"], "covariates explain 'c' wholly"),
        ({"age": lambda t: t.age.mask(t.age > 0.9)}, ["year", "age"], "missing in 'age'.*impute"),
        ({"year": lambda t: "id" + t.index.astype(str)}, ["year"], "category of its own"),
        ({}, ["year", "state"], "both name 'state'"),
    ],
)
def test_bad_covariates_are_refused(change, covariates, message):
    with pytest.raises(ValueError, match=message):
        GroupLiNGAM().fit(study().assign(**change), groups="state", covariates=covariates)


def test_dummies_may_all_be_covariates():
    table = pd.get_dummies(study().drop(columns="state"), columns=["year"])
    model, names = GroupLiNGAM(), [name for name in table if name not in "abc"]
    assert not any(
        "dummies" in text for text in warnings_of(lambda: model.fit(table, covariates=names))
    )
    assert model.covariate_weights().query("to == 'a'").weight.count() == 6


def test_rows_that_lack_a_category_are_left_out_and_not_pooled():
    site = np.arange(1200) % 4
    table = pd.DataFrame(2 * site[:, None] + flat_noise(0, 1200, 2), columns=["t", "y"])
    table["site"] = pd.Series(np.array([*"NESW"])[site]).mask(np.arange(1200) % 7 == 0)
    model = GroupLiNGAM(0, missing="impute").fit(table, covariates=["site"])
    assert not model.adjacency_matrix_.any()
    assert "172 rows were left out, as a label cannot be imputed" in model.summary()


def test_a_number_whose_levels_explain_more_than_its_line_is_named():
    year = np.arange(600) % 12
    for shifts, is_named in (skewed_noise(0, 12), True), (np.arange(12.0), False):
        table = pd.DataFrame(shifts[year, None] + flat_noise(0, 600, 2)).assign(year=2000 + year)
        said = warnings_of(partial(GroupLiNGAM().fit, covariates=["year"]), table)
        assert any("'year' (for '0', '1')" in text for text in said) == is_named


@pytest.mark.parametrize("design", ["crossed", "nested", "two islands", "nested and crossed"])
def test_fixed_effects_take_the_rank_of_their_dummies(design):
    people, days = np.random.default_rng(0).integers(12, size=(2, 600))
    factors = {
        "crossed": [people, days],
        "nested": [people // 3, people],
        "two islands": [people, days + 12 * (people > 5)],
        "nested and crossed": [people // 3, days, people],
    }[design]
    dummies = np.hstack([pd.get_dummies(factor, dtype=float) for factor in factors])
    assert Absorber(factors, 600).n_absorbed == np.linalg.matrix_rank(dummies)
