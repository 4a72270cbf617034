import pickle

import lingam
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import as_sets, flat_noise, skewed_noise, warnings_of, weights_of
from scipy.signal import lfilter
from sklearn.base import clone

from lingam_group import GroupLiNGAM, Knowledge, LGroupLiNGAM, VARGroupLiNGAM
from lingam_group.plotting import plot_impulse_responses, plot_lag_graph

CHAIN = weights_of(3, {(0, 1): 0.8, (1, 2): -0.7})
LOOP = weights_of(3, {(0, 1): 0.8, (1, 2): -0.7, (2, 1): 0.6})
LAGGED = np.array([0.4 * np.eye(3), weights_of(3, {(2, 0): 0.25})])


def series(now=CHAIN, n_steps=2000, seed=0):
    X, mixing = skewed_noise(seed, n_steps, 3), np.linalg.inv(np.eye(3) - now)
    for t in range(2, n_steps):
        X[t] = mixing @ (X[t] + LAGGED[0] @ X[t - 1] + LAGGED[1] @ X[t - 2])
    return pd.DataFrame(X, columns=[*"abc"])


def said(table, **design):
    return " ".join(warnings_of(lambda: VARGroupLiNGAM(2, pruning="bic").fit(table, **design)))


@pytest.mark.parametrize("inner", [None, LGroupLiNGAM(0)])
def test_the_lags_and_all_weights_are_found(inner):
    model = VARGroupLiNGAM(4, lingam_model=inner).fit(series())
    assert (model.lags_, model.causal_order_) == (2, [0, 1, 2])
    np.testing.assert_allclose(model.adjacency_matrices_, [CHAIN, *LAGGED], atol=0.07)
    edge = model.edges(detail=True).query("lag == 2").set_index(["from", "to"]).loc["c", "a"]
    assert abs(edge.weight - 0.25) < 3 * edge.standard_error
    assert "c (lag 2) -> a: " in pickle.loads(pickle.dumps(model)).summary()
    assert not said(series())


def test_without_pruning_it_gives_what_var_lingam_does():
    table = series()
    ours, theirs = (
        kind(2, None, prune=False).fit(table) for kind in (VARGroupLiNGAM, lingam.VARLiNGAM)
    )
    np.testing.assert_allclose(ours.adjacency_matrices_, theirs.adjacency_matrices_, atol=0.06)
    np.testing.assert_allclose(ours.residuals_, theirs.residuals_, atol=0.2)
    assert ours.get_error_independence_p_values().shape == (3, 3)
    assert clone(ours).prune is False


def test_one_clear_weight_keeps_a_lag_among_many_variables():
    X = flat_noise(0, 1000, 10)
    X[3:, 0] += 0.3 * X[:-3, 1]
    assert VARGroupLiNGAM(4, pruning="bic").fit(X).lags_ == 3
    assert VARGroupLiNGAM(4, "hqic", pruning="bic").fit(X).lags_ == 1


def test_a_loop_is_a_block_whose_responses_are_open_until_it_is_resolved():
    table = series(LOOP, 4000)
    model = VARGroupLiNGAM(2).fit(table)
    assert as_sets(model.blocks_) == [{0}, {1, 2}]
    found = model.impulse_responses(3).query("step == 1 and to == 'c'").set_index("from").response
    assert found.isna().to_dict() == {"a": False, "b": True, "c": True}
    assert "not identified" in warnings_of(model.estimate_total_effect, table, "b", "c", 1)[0]
    resolved = VARGroupLiNGAM(2, within_block="resolved").fit(table)
    np.testing.assert_allclose(resolved.adjacency_matrices_, [LOOP, *LAGGED], atol=0.08)
    assert np.isfinite(resolved.estimate_total_effect(table, "b", "c", 1))


def test_effects_over_time_equal_the_true_response_and_have_bands():
    table, mixing = series(n_steps=4000), np.linalg.inv(np.eye(3) - CHAIN)
    truth = (mixing @ LAGGED[0] @ mixing)[2, 0]
    model = VARGroupLiNGAM(2, random_state=0, pruning="bic").fit(table)
    assert model.estimate_total_effect(table, "a", "c", from_lag=1) == pytest.approx(
        truth, abs=0.08
    )
    assert model.estimate_total_effect2(3, 0, 2, 1) == pytest.approx(truth, abs=0.08)
    assert model.effect(table, "a", "c", n_sampling=5).estimate == pytest.approx(-0.56, abs=0.06)
    result = model.bootstrap(table, 30)
    band = (
        result.impulse_responses(4, level=0.99).set_index(["from", "to", "step"]).loc["a", "c", 1]
    )
    assert band.low - 0.02 < truth < band.high + 0.02 < band.low + 0.25
    assert result.adjacency_matrices_.shape == result.total_effects_.shape == (30, 3, 9)
    assert result.get_probabilities()[2][0, 2] == 1
    assert result.get_paths("c", "b", from_lag=2)["path"][0] == [8, 0, 1]
    assert result.edges().query("lag == 2 and forward == 1")[
        ["from", "to"]
    ].to_numpy().tolist() == [["c", "a"]]
    assert result.consensus_blocks() == [[0], [1], [2]]
    assert plot_impulse_responses(result.impulse_responses()).shape == (3, 3)
    assert len(plot_lag_graph(model).patches) == len(model.edges())


@pytest.mark.parametrize("frequency", ["D", "B", "MS", "QE", "h"])
def test_a_panel_in_any_order_has_no_lag_across_units_or_gaps(frequency):
    frequency = "QS" if frequency == "QE" else frequency
    dates = pd.date_range("1950-01-02", periods=200, freq=frequency)
    panel = pd.concat(
        [
            series(n_steps=200, seed=unit).add(9 * unit).assign(unit=unit, date=dates)
            for unit in range(6)
        ]
    )
    panel = panel.drop(100).sample(frac=1, random_state=0).reset_index(drop=True)
    model = VARGroupLiNGAM(2, None)
    (message,) = warnings_of(lambda: model.fit(panel, groups="unit", time="date"))
    assert "uneven: 6 rows" in message
    assert len(model.residuals_) == 6 * (199 - 4)
    np.testing.assert_allclose(model.adjacency_matrices_, [CHAIN, *LAGGED], atol=0.1)
    assert model.estimate_total_effect(panel, "a", "b") == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_gaps_and_knowledge_work_as_elsewhere(missing):
    table = series()
    table.loc[::15, "b"] = np.nan
    model = VARGroupLiNGAM(2, missing=missing, prior_knowledge=Knowledge(sinks="c")).fit(table)
    np.testing.assert_allclose(model.adjacency_matrices_, [CHAIN, *LAGGED], atol=0.08)
    assert model.direction_confidence_[2, 1] == 1


def test_trends_seasons_and_roots_are_named_and_covariates_mend_them():
    table, step = series(), np.arange(2000)
    trend = table.assign(a=table.a + step / 700)
    season = table.assign(b=table.b + (step % 12 == 3) * 2 + np.sin(step * np.pi / 6))
    assert "trend is left in the residuals of 'a'" in said(trend)
    assert "season is left in the residuals of 'b' (every " in said(season)
    assert "unit root" in said(table.assign(c=table.c.cumsum()))
    assert not said(trend.assign(t=step), covariates="t")
    assert not said(season, covariates=pd.Categorical(step % 12))
    assert "VARGroupLiNGAM" in warnings_of(GroupLiNGAM().fit, table)[0]


@pytest.mark.parametrize(
    ("options", "design", "message"),
    [
        ({}, {"time": np.arange(60) // 2}, "repeated times.*groups="),
        ({}, {"time": ["soon"] * 60}, "neither numbers nor dates"),
        ({"lags": 20}, {}, "lags=20, only 40 rows"),
        ({"criterion": "best"}, {}, "criterion='best'"),
        ({"lingam_model": lingam.DirectLiNGAM()}, {}, "lingam_model="),
    ],
)
def test_bad_input_is_refused(options, design, message):
    with pytest.raises(ValueError, match=message):
        VARGroupLiNGAM(**options).fit(series(n_steps=60), **design)


def short_panel(seed, n_units, n_steps):
    """Each variable keeps 0.6 of its last value, and a acts on b within the step."""
    X = flat_noise(seed, n_steps + 20, n_units, 2) + skewed_noise(seed, n_units, 2)
    X = lfilter([1], [1, -0.6], X, axis=0)[20:].reshape(-1, 2)
    step, unit = np.divmod(np.arange(len(X)), n_units)
    return pd.DataFrame({"a": X[:, 0], "b": X[:, 1] + 0.5 * X[:, 0], "unit": unit, "step": step})


@pytest.mark.parametrize("is_balanced", [True, False])
def test_a_short_panel_is_corrected_for_its_bias_and_has_intervals_that_cover(is_balanced):
    terms = []
    for seed in range(30):
        table = short_panel(seed, 150, 16)
        table = table if is_balanced else table[table.step >= table.unit % 6]
        model = VARGroupLiNGAM(pruning="bic").fit(table, groups="unit", time="step")
        terms.append(model.equations(detail=True).set_index(["from", "to"]).loc["a (lag 1)", "a"])
    terms = pd.DataFrame(terms)
    assert terms.weight.mean() == pytest.approx(0.6, abs=0.02)  # it is 0.49 without
    assert ((terms.low < 0.6) & (terms.high > 0.6)).mean() > 0.8
    assert set(terms.error_kind) == {"panel"}


def test_a_short_panel_of_noise_gets_no_edges_from_a_variables_own_past():
    model = VARGroupLiNGAM(pruning="bic").fit(flat_noise(0, 3000, 2), groups=np.arange(3000) // 10)
    assert not model.adjacency_matrices_[1].diagonal().any()  # they are -0.11 without


def test_an_effect_some_steps_later_is_a_local_projection_and_says_so():
    table = series()
    model = VARGroupLiNGAM(2, random_state=0, pruning="bic").fit(table)
    effect = model.effect(table, "b", "b", from_lag=2, n_sampling=5)
    past = pd.concat([table.shift(1).add_suffix("1"), table.shift(2).add_suffix("2")], axis=1)
    wide = pd.concat([table, past], axis=1).assign(later=table.b.shift(-2))
    plain = smf.ols(f"later ~ b + a + {' + '.join(past)}", wide).fit()
    assert effect.estimate == pytest.approx(plain.params.b)
    assert "changes 'b', 2 steps later, by" in str(effect)
    assert effect.interval_over_graphs == pytest.approx(effect.interval, abs=0.02)


def test_exports_have_the_lags_or_say_that_they_lack_them():
    model = VARGroupLiNGAM(2, pruning="bic").fit(series())
    graph = model.to_networkx(lags=True)
    assert graph.edges["c (lag 2)", "a"]["weight"] == model.adjacency_matrices_[2, 0, 2]
    assert graph.number_of_edges() == len(model.edges())
    assert "c (lag 2) --> a" in map(str, model.to_general_graph(lags=True).get_graph_edges())
    for export in model.to_networkx, model.to_general_graph:
        assert "lags=True" in warnings_of(export)[0]


@pytest.mark.parametrize("now", [CHAIN, LOOP])
def test_responses_may_be_cumulative_and_to_a_shock_of_one_standard_deviation(now):
    table, mixing = 3 * series(now, 6000), np.linalg.inv(np.eye(3) - now)
    model = VARGroupLiNGAM(2, random_state=0, within_block="resolved").fit(table)
    options = {"cumulative": True, "shock": "sd"}
    responses = model.impulse_responses(1, **options)
    summed = responses.query("step == 1").pivot(index="to", columns="from", values="response")
    np.testing.assert_allclose(summed, 3 * (mixing + mixing @ LAGGED[0] @ mixing), atol=0.25)
    bands = model.bootstrap(table, 4).impulse_responses(1, **options)
    np.testing.assert_allclose(bands.response, responses.response, atol=1e-9)
    assert bands.response.between(bands.low, bands.high).all()


def test_parameters_beside_an_inner_model_are_used_or_refused_and_its_seed_counts():
    table = series(n_steps=300)
    beside = VARGroupLiNGAM(lingam_model=GroupLiNGAM(), prior_knowledge=Knowledge(exogenous="c"))
    assert beside.fit(table).causal_order_[0] == 2
    with pytest.raises(ValueError, match="alpha is set both here and in lingam_model"):
        VARGroupLiNGAM(lingam_model=GroupLiNGAM(alpha=0.05), alpha=0.1).fit(table)
    first, second = (VARGroupLiNGAM(lingam_model=GroupLiNGAM(7)).bootstrap(table, 1) for _ in "ab")
    np.testing.assert_array_equal(first.resampled_indices_, second.resampled_indices_)
