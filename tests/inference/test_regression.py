from unittest.mock import Mock

import dense_reference as dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import flat_noise, skewed_noise, warnings_of
from scipy.signal import lfilter
from scipy.stats import ttest_ind

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group._data import fixed_effects
from lingam_group._data.centring import Centred
from lingam_group._inference import regression, standard_errors
from lingam_group._inference.regression import regress, regress_each, welch_dof
from lingam_group._numeric.sample import standardised_sample

TIERS = Knowledge(tiers=[["w"], ["t"], ["y"]], exogenous=["w"])


def uneven(seed=0, n_rows=120):
    """Noise and slopes that vary, in unbalanced sites, years and villages."""
    rng = np.random.default_rng(seed)
    site, year = rng.integers(12, size=n_rows), rng.integers(4, size=n_rows)
    w, t = rng.exponential(size=(2, n_rows))
    y = t * (1 + rng.normal(size=12)[site]) + w + site + year + t * rng.normal(size=n_rows)
    labels = {"site": site, "year": pd.Categorical(year), "region": site // 3}
    return pd.DataFrame({"w": w, "t": t, "y": y, **labels, "village": rng.integers(9, size=n_rows)})


def effect_in(table, **design):
    labels = [label for value in design.values() for label in np.atleast_1d(value)]
    table = table[["w", "t", "y", *dict.fromkeys(labels)]]
    model = GroupLiNGAM(0, TIERS, pruning="none", delta=np.inf).fit(table, **design)
    return model, model.effect(table, "t", "y", n_sampling=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("design", "categories", "clusters"),
    [
        ({}, [], None),
        ({"covariates": ["year"]}, ["year"], None),
        ({"groups": "region", "covariates": ["year"]}, ["region", "year"], None),
        ({"clusters": "site"}, [], "site"),
        ({"groups": "site"}, ["site"], "site"),
        ({"groups": "site", "covariates": ["year"]}, ["site", "year"], "site"),
        ({"groups": "region", "clusters": "village"}, ["region"], "village"),
        ({"groups": "site", "clusters": "region"}, ["site"], "region"),
    ],
)
def test_every_table_gives_the_interval_of_a_regression_on_dummies(
    monkeypatch, seed, design, categories, clusters
):
    monkeypatch.setattr("lingam_group._inference.study.stratified", lambda rows: rows)
    table = uneven(seed)
    model, effect = effect_in(table, **design)
    columns = dense.design_of(table, ["t", "w"], categories)
    plain = dense.widest(table.y, columns, clusters and table[clusters])
    assert (effect.estimate, effect.standard_error, effect.degrees_of_freedom) == pytest.approx(
        plain
    )
    term = model.equations(detail=True).set_index(["from", "to"]).loc["t", "y"]
    assert (term.low, term.high) == pytest.approx(effect.interval)
    assert term.error_kind == effect.error_kind
    edge = model.edges().set_index(["from", "to"]).loc["t", "y"]
    assert (edge.standard_error, edge.p_value) == pytest.approx((term.standard_error, term.p_value))


def test_the_errors_equal_those_of_statsmodels():
    table = uneven()
    effect = effect_in(table)[1]
    assert effect.error_kind == "HC2"
    robust = smf.ols("y ~ t + w", table).fit(cov_type="HC2")
    assert effect.standard_error == pytest.approx(robust.bse["t"])
    table["y"] = table.t + flat_noise(0, 120) / (1 + table.t)
    effect = effect_in(table)[1]
    assert effect.error_kind == "classical"
    assert effect.interval == pytest.approx(
        tuple(smf.ols("y ~ t + w", table).fit().conf_int().loc["t"])
    )


def test_two_arms_get_welchs_error():
    t = np.arange(60) < 10
    table = pd.DataFrame({"t": t, "y": (1 + 3 * t) * flat_noise(0, 60)}).sample(
        frac=1, random_state=0
    )
    effect = GroupLiNGAM(0, Knowledge(exogenous="t")).fit(table).effect(table, 0, 1, n_sampling=0)
    welch = ttest_ind(table.y[table.t], table.y[~table.t], equal_var=False)
    assert effect.estimate / effect.standard_error == pytest.approx(welch.statistic)


def test_welchs_degrees_of_freedom_equal_scipys():
    first = flat_noise(0, 8, 3)
    second = skewed_noise(1, 30, 3)
    variances = np.array([first.var(axis=0, ddof=1) / 8, second.var(axis=0, ddof=1) / 30])
    expected = ttest_ind(first, second, equal_var=False).df
    np.testing.assert_allclose(welch_dof(variances, np.array([[7], [29]])), expected)


@pytest.mark.parametrize("design", [{}, {"groups": "region"}])
def test_the_quick_degrees_of_freedom_are_close_to_the_exact_ones(monkeypatch, design):
    table = uneven(n_rows=300)
    exact = effect_in(table, **design)[1]
    monkeypatch.setattr(standard_errors, "_MAX_EXACT_WORK", 0)
    quick = effect_in(table, **design)[1]
    assert (quick.error_kind, quick.standard_error) == ("HC2", pytest.approx(exact.standard_error))
    assert quick.degrees_of_freedom != exact.degrees_of_freedom
    assert quick.degrees_of_freedom == pytest.approx(exact.degrees_of_freedom, rel=0.03)


def test_without_any_dummies_a_balanced_panel_keeps_its_error(monkeypatch):
    site, year = np.divmod(np.arange(120), 6)
    table = uneven().assign(site=site, year=pd.Categorical(year))
    table["y"] = table.t * skewed_noise(0, 20)[site] + flat_noise(0, 120)
    monkeypatch.setattr("lingam_group._inference.study.stratified", lambda rows: rows)
    exact = effect_in(table, groups="site", covariates=["year"])[1]
    monkeypatch.setattr(fixed_effects, "LARGE_TABLE", 0)
    approximate = effect_in(table, groups="site", covariates=["year"])[1]
    assert approximate.error_kind == "CR2"
    assert approximate.standard_error == pytest.approx(exact.standard_error)
    assert approximate.degrees_of_freedom == pytest.approx(exact.degrees_of_freedom, rel=0.02)


def small_arm(rng):
    return pd.DataFrame({"t": rng.permutation(200) < 20, "y": rng.random(200) < 0.05}), {}


def schools(rng):
    school = np.repeat(np.arange(12), rng.integers(5, 40, 12))
    y = rng.normal(size=12)[school] + rng.normal(size=len(school))
    return pd.DataFrame({"t": school % 2, "y": y}), {"clusters": school}


def one_treated_state(rng):
    state, year = np.divmod(np.arange(200), 10)
    table = pd.DataFrame({"t": (state == 0) & (year > 4), "y": rng.normal(size=200)})
    return table.assign(year=pd.Categorical(year)), {"groups": state, "covariates": ["year"]}


@pytest.mark.parametrize("make", [small_arm, schools, one_treated_state])
def test_intervals_cover_where_a_plain_sandwich_fails(make):
    covered = []
    for table, design in map(make, map(np.random.default_rng, range(100))):
        model = GroupLiNGAM(0, Knowledge(exogenous="t"), pruning="none").fit(table, **design)
        covered.append(model.edges().p_value[0] > 0.05)
    assert np.mean(covered) > 0.9


def test_serial_rows_get_newey_and_wests_error_but_sorted_clusters_do_not():
    w, t, noise = lfilter([1], [1, -0.8], skewed_noise(0, 3, 2000))
    table = pd.DataFrame({"w": w, "t": t, "y": t + noise, "site": np.arange(2000) // 50})
    assert effect_in(table)[1].error_kind == "Newey-West"
    table["y"] = t + 3 * flat_noise(0, 40)[table.site] + flat_noise(1, 2000)
    ranked, shuffled = (
        effect_in(t, clusters="site")[1] for t in (table, table.sample(frac=1, random_state=0))
    )
    assert ranked.interval == pytest.approx(shuffled.interval)


def test_an_effect_gives_the_estimate_without_the_outliers_that_move_it():
    w, t, noise = flat_noise(0, 3, 400)
    table = pd.DataFrame({"w": w, "t": t, "y": 0.5 * t + noise})
    assert effect_in(table)[1].estimate_without_wild_rows is None
    table.loc[7, "t"] = 99
    model, effect = effect_in(table)
    assert effect.estimate < 0.1
    assert effect.estimate_without_wild_rows == pytest.approx(effect_in(table.drop(7))[1].estimate)
    assert (
        "wild rows move this effect: 7,"
        in warnings_of(lambda: model.effect(table[["w", "t", "y"]], 1, 2, n_sampling=0))[-1]
    )


@pytest.mark.parametrize("noise", [flat_noise, skewed_noise])
def test_the_errors_of_a_plain_table_are_classical_or_hc2(noise):
    rng = np.random.default_rng(0)
    X = noise(1, 900, 6) @ np.triu(rng.uniform(0.3, 1, (6, 6))) * [1, 1e3, 1, 1e-3, 1, 1]
    terms = GroupLiNGAM(pruning="none", delta=np.inf).fit(X).equations(detail=True)
    assert set(terms.error_kind) == {"classical", "HC2"}
    for target, equation in terms.groupby("to"):
        reference = sm.OLS(X[:, target], sm.add_constant(X[:, equation["from"]])).fit()
        expected = np.where(equation.error_kind == "HC2", reference.HC2_se[1:], reference.bse[1:])
        np.testing.assert_allclose(equation.standard_error, expected, rtol=1e-5)


def test_equations_fitted_together_are_those_fitted_alone():
    values = np.random.default_rng(0).standard_normal((4, 300)) * [[1], [1e3], [1e-3], [1]]
    values[2] *= np.abs(values[0])  # uneven noise
    values[[1, 3]] = values[[1, 3]].cumsum(axis=1)  # serial rows, which add a kind of error
    rows = Centred(standardised_sample(values), 4, None)
    regressors = {2: [0], 3: [1, 0, 2], 0: [3, 1]}
    kinds = set()
    for target, (coef, errors) in regress_each(rows, regressors).items():
        alone = regress(rows, target, regressors[target])
        np.testing.assert_allclose([coef, errors.stderr, errors.dof], alone[:3])
        assert errors.kinds.tolist() == alone.kinds.tolist()
        kinds.update(errors.kinds)
    assert kinds == {"classical", "HC2", "Newey-West"}


@pytest.mark.parametrize("n_rows", [20, 500])
def test_newey_and_wests_scores_are_the_window_sums_of_the_prewhitened_ones(n_rows):
    scores = np.array([lfilter([1], [1, -rho], flat_noise(0, n_rows)) + 0.1 for rho in (0.6, 1)])
    bandwidth = round(1.2 * n_rows**0.5)
    for series, found in zip(scores, standard_errors.newey_west(scores).scores, strict=True):
        rho = min(series[1:] @ series[:-1] / (series @ series), 0.97)
        white = series[1:] - rho * series[:-1]
        sums = np.convolve(white - white.mean(), np.ones(bandwidth), "valid")[1:]
        scale = n_rows / np.sqrt(bandwidth * (n_rows - bandwidth) * len(sums))
        np.testing.assert_allclose(found, sums * scale / (1 - rho), atol=1e-9)


def test_an_equation_is_fitted_once_for_each_set_of_regressors(monkeypatch):
    rows = Centred(standardised_sample(flat_noise(0, 4, 100)), 4)
    hc2 = Mock(wraps=standard_errors.hc2)
    monkeypatch.setattr(regression, "hc2", hc2)
    regress_each(rows, {2: [0, 1], 3: [0, 1]})
    again = regress_each(rows, {2: [0, 1], 3: [1]})
    assert hc2.call_count == 3
    np.testing.assert_allclose(again[2][0], regress(rows, 2, [0, 1]).coef)
    np.testing.assert_allclose(again[3][0], regress(rows, 3, [1]).coef)


def test_nested_equations_share_one_basis(monkeypatch):
    rows = Centred(standardised_sample(skewed_noise(0, 5, 200).cumsum(axis=0)), 5)
    regressors = {1: [3], 4: [1, 3], 0: [1, 3, 4], 2: [0, 1, 3, 4]}
    basis = Mock(wraps=regression._basis)
    monkeypatch.setattr(regression, "_basis", basis)
    together = regress_each(rows, regressors)
    assert basis.call_count == 1
    for target, (coef, errors) in together.items():
        alone = regress(rows, target, regressors[target])
        np.testing.assert_allclose([coef, errors.stderr, errors.dof], alone[:3])
