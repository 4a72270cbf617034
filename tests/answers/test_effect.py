import pickle

import dense_reference as dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import chain, diamond, flat_noise, from_weights, skewed_noise, weights_of

from lingam_group import GroupLiNGAM, Knowledge


def test_the_estimate_interval_and_robustness_equal_their_closed_forms(estimator):
    table = diamond()
    found = estimator(0).fit(table).effect(table, "b", "d", level=0.9, n_sampling=0)
    plain = dense.widest(table.d, dense.design_of(table, "ba"))
    classical = smf.ols("d ~ b + a", table).fit()
    assert found.adjusted_for == ["a"]
    assert found.interval == pytest.approx(plain.interval(0.9))
    f = classical.tvalues["b"] ** 2 / classical.df_resid
    assert found.robustness == pytest.approx((np.sqrt(f * f + 4 * f) - f) / 2)
    assert np.isnan([*found.interval_over_graphs, found.share_reversed]).all()


def test_a_clear_graph_costs_no_width():
    table = diamond()
    found = GroupLiNGAM(0, pruning="bic").fit(table).effect(table, "b", "d", n_sampling=30)
    assert found.interval_over_graphs == pytest.approx(found.interval, abs=0.01)
    assert (found.share_reversed, found.share_unidentified, found.caveats) == (0, 0, [])


@pytest.mark.slow
def test_intervals_over_graphs_cover_where_the_order_is_a_guess():
    given, over = [], []
    for seed in range(30):
        X = np.random.default_rng(seed).normal(size=(300, 2)).cumsum(axis=1)
        found = GroupLiNGAM(0, pruning="bic").fit(X).effect(X, 0, 1, n_sampling=30)
        assert "order" in str(found) or "confidence is under" in str(found)
        given.append(found.interval[0] <= 1 <= found.interval[1])
        over.append(found.interval_over_graphs[0] <= 0 < 1 <= found.interval_over_graphs[1])
    assert np.mean(given) > 0.8  # as a doubtful zero gets an interval too
    assert np.mean(over) > 0.8


def test_an_effect_that_is_not_identified_is_nan_and_says_why(example):
    found = GroupLiNGAM(0).fit(example.X).effect(example.X, 0, 4, n_sampling=10)
    assert np.isnan([found.estimate, *found.interval, *found.interval_over_graphs]).all()
    assert found.share_unidentified > 0.5
    assert "not identified" in str(found)


def test_intervals_cover_through_a_resolved_loop():
    weights, covered = weights_of(3, {(0, 1): 0.6, (1, 0): -0.7, (1, 2): 0.9}), []
    for seed in range(40):
        X = from_weights(weights, skewed_noise(seed, 2000, 3))
        low, high = (
            GroupLiNGAM(within_block="resolved", pruning="bic")
            .fit(X)
            .effect(X, 0, 2, n_sampling=0)
            .interval
        )
        covered += [] if np.isnan(low) else [low < 0.54 < high]
    assert len(covered) > 30
    assert np.mean(covered) > 0.85


def test_a_yes_or_no_outcome_is_a_difference_in_risk_and_names_stay_text():
    treated = np.arange(2000) % 2
    cured = np.where(flat_noise(0, 2000) < 0.4 * treated, "yes", "no")
    table = pd.DataFrame({"<b>$arm$": np.where(treated, "drug", "control"), "cured": cured})
    found = GroupLiNGAM(0, Knowledge(exogenous=0)).fit(table).effect(table, 0, 1, n_sampling=10)
    assert found.estimate == pytest.approx(table.cured.eq("yes").groupby(treated).mean().diff()[1])
    assert "from 'control' to 'drug' changes the probability that 'cured' is 'yes'" in str(found)
    assert "a difference in risk" in str(found)
    assert "&lt;b&gt;$arm$" in found._repr_html_()
    assert pickle.loads(pickle.dumps(found)) == found


def test_the_table_of_equations_has_standardised_weights_and_r_squared():
    table = diamond()
    terms = GroupLiNGAM().fit(table).equations().query("to == 'd'").set_index("from")
    plain = smf.ols("d ~ " + " + ".join(terms.index), (table - table.mean()) / table.std()).fit()
    np.testing.assert_allclose(terms.standardised, plain.params[terms.index])
    np.testing.assert_allclose(terms.r_squared, plain.rsquared)
    assert ((terms.low < terms.weight) & (terms.weight < terms.high)).all()


def test_a_summary_is_a_string_that_a_notebook_can_lay_out():
    summary = GroupLiNGAM().fit(pd.DataFrame(chain(2), columns=["<script>", "b"])).summary()
    assert isinstance(summary, str)
    assert "&lt;script&gt; -&gt; b" in summary._repr_html_()
    assert type(pickle.loads(pickle.dumps(summary))) is str


@pytest.mark.parametrize(
    "options", [{"level": 95}, {"n_sampling": -1}, {"outcome": 0}, {"cause": "z"}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        GroupLiNGAM().fit(chain()).effect(chain(), **{"cause": 0, "outcome": 1} | options)


def test_dowhy_adjusts_rightly_on_the_latent_export():
    dowhy = pytest.importorskip("dowhy")
    hidden, a, b, c = skewed_noise(0, 4, 5000)
    table = pd.DataFrame({"t": hidden + a, "m": hidden + b}).assign(y=lambda t: t.t + t.m + c)
    graph = GroupLiNGAM().fit(table).to_networkx("latent")
    model = dowhy.CausalModel(table, "t", "y", graph=graph)
    estimand = model.identify_effect(proceed_when_unidentifiable=True)
    assert estimand.get_backdoor_variables() == ["m"]
    assert model.estimate_effect(estimand, "backdoor.linear_regression").value == pytest.approx(
        1, abs=0.05
    )
