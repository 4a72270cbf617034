import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import diamond, flat_noise, from_weights, skewed_noise, warnings_of, weights_of

from lingam_group import GroupLiNGAM, Knowledge, VARGroupLiNGAM

LOOP = weights_of(4, {(0, 1): 0.8, (1, 2): 0.7, (2, 1): -0.6, (2, 3): 0.9, (0, 3): 0.4})


def truly(weights, noise, settings):
    weights, noise = weights.copy(), noise.copy()
    for column, value in settings.items():
        weights[column], noise[:, column] = 0, value
    return from_weights(weights, noise)


@pytest.mark.parametrize(
    "settings", [{0: 1}, {1: 1}, {2: -1}, {0: 1, 2: 0.5}, {1: 1, 2: 0}], ids=str
)
def test_rows_move_as_they_truly_would_through_a_loop(estimator, settings):
    noise = skewed_noise(0, 8000, 4)
    X = from_weights(LOOP, noise)
    moved = estimator(0, within_block="resolved").fit(X).what_if(X, settings)
    assert np.abs(moved - truly(LOOP, noise, settings)).mean().max() < 0.04


def test_a_block_leaves_it_open_unless_it_is_set_whole():
    noise = skewed_noise(0, 8000, 4)
    model = GroupLiNGAM().fit(X := from_weights(LOOP, noise))
    (message,) = warnings_of(model.what_if, X, {1: 1})
    assert "'x2', 'x3' are not identified" in message
    assert model.what_if(X, {1: 1}).isna().all().tolist() == [False, False, True, True]
    for settings in {1: 1, 2: 0}, {0: 1}:
        assert np.abs(model.what_if(X, settings) - truly(LOOP, noise, settings)).mean().max() < 0.04


def designs():
    table, site = diamond(), np.arange(1500) % 3
    z, hidden, e, f = skewed_noise(1, 4, 3000)
    market = pd.DataFrame({"z": z, "a": z + hidden + e, "d": z + 2 * hidden + e + f})
    yield "plain", table, None, {}
    yield "groups", table.add(site, axis=0).assign(site=site), None, {"groups": "site"}
    yield "covariate", table.add(z[:1500], axis=0).assign(z=z[:1500]), None, {"covariates": "z"}
    yield "instrument", market, Knowledge(instruments={"z": "a"}), {}
    yield "experiment", table.assign(site=site), None, {"groups": "site", "interventions": {1: "a"}}


@pytest.mark.parametrize(
    ("name", "table", "known", "design"), list(designs()), ids=lambda x: str(x)[:10]
)
def test_what_if_and_total_effects_agree_with_effect(name, table, known, design):
    model = GroupLiNGAM(0, known).fit(table, **design)
    effect, moved = model.effect(table, "a", "d", n_sampling=0), model.what_if(table, {"a": 0.5})
    np.testing.assert_allclose(moved.d, table.d + effect.estimate * (0.5 - table.a), atol=1e-6)
    listed = model.total_effects(table).set_index(["from", "to"])
    assert len(listed) == model.n_features_in_ * (model.n_features_in_ - 1)
    assert listed.loc[("a", "d"), ["estimate", "low", "high"]].tolist() == [
        effect.estimate,
        *effect.interval,
    ]
    setting = model.setting_for(table, "a", "d", 0.3)
    assert model.what_if(table, {"a": setting}).d.mean() == pytest.approx(0.3)


def test_each_group_moves_by_its_own_slope():
    x, e = skewed_noise(0, 2, 4000)
    site = np.arange(4000) % 2
    table = pd.DataFrame(
        {"x": x, "y": np.where(site, 2, -1) * x + e, "site": np.take(["p", "q"], site)}
    )
    model = GroupLiNGAM(0, Knowledge(tiers=["x", "y"])).fit(table, groups="site")
    moved = model.what_if(table[::-1], {"x": table.x + 1})
    assert (moved.y - table.y).groupby(table.site).mean().tolist() == pytest.approx(
        [-1, 2], abs=0.06
    )


def test_columns_are_matched_by_name_and_any_rows_will_do():
    table = diamond()
    model, before = pickle.loads(pickle.dumps(GroupLiNGAM().fit(table))), table.copy()
    whole = model.what_if(table, {"b": 0})
    some = model.what_if(table.iloc[[7, 3], ::-1].assign(note="text"), {"b": 0})
    assert list(some) == [*"dcba", "note"]
    pd.testing.assert_frame_equal(some[list(table)], whole.loc[[7, 3]])
    pd.testing.assert_frame_equal(model.what_if(table.loc[7], {"b": 0}), whole.loc[[7]])
    whole.iloc[:] = 0
    pd.testing.assert_frame_equal(table, before)


def test_a_missing_start_leaves_only_its_effects_unknown():
    table = diamond()
    model, rows = GroupLiNGAM().fit(table), table[:2].copy()
    rows.loc[0, "c"] = np.nan
    assert "In 1 rows" in warnings_of(model.what_if, rows, {"c": 0})[0]
    assert np.argwhere(model.what_if(rows, {"c": 0}).isna()).tolist() == [[0, 3]]


def test_a_setting_may_be_a_word():
    arm = np.arange(600) % 2
    table = pd.DataFrame(
        {"arm": np.take(["drug", "placebo"], arm), "y": 2 * arm + flat_noise(0, 600)}
    )
    model = GroupLiNGAM(0, Knowledge(exogenous="arm")).fit(table)
    moved = model.what_if(table[:1], {"arm": "placebo"})
    assert moved.iloc[0].tolist() == ["placebo", pytest.approx(table.y[0] + 2, abs=0.1)]
    with pytest.raises(ValueError, match=r"'sugar'.*'drug', 'placebo'"):
        model.what_if(table, {"arm": "sugar"})


def test_a_far_setting_and_a_doubtful_arrow_are_named():
    model = GroupLiNGAM().fit(diamond())
    assert not warnings_of(model.what_if, diamond(), {"a": 0.5})
    assert "outside the data" in warnings_of(model.what_if, diamond(), {"a": 5})[0]
    assert "outside the data" in warnings_of(model.setting_for, diamond(), "a", "b", 5)[0]
    gaussian = np.random.default_rng(0).normal(size=(500, 2)).cumsum(axis=1)
    assert "doubtful" in warnings_of(GroupLiNGAM().fit(gaussian).what_if, gaussian, {0: 0})[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "a dict from columns"),
        ({"e": 1}, "one of 'a', 'b'"),
        ({"a": 1, 0: 2}, "each column once"),
        ({"a": np.nan}, "none missing"),
        ({"a": [1, 2]}, "each of the 1500 rows"),
        ({"a": "high"}, "'a'.*holds text"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        GroupLiNGAM().fit(diamond()).what_if(diamond(), settings)


def test_a_series_and_a_missing_column_are_refused():
    with pytest.raises(ValueError, match="impulse_responses"):
        VARGroupLiNGAM().fit(diamond()).what_if(diamond(), {"a": 0})
    with pytest.raises(ValueError, match="lacks the columns 'c'"):
        GroupLiNGAM().fit(diamond()).what_if(diamond().drop(columns="c"), {"a": 0})


@pytest.mark.parametrize("n_clusters", [None, 40])
def test_a_settings_interval_covers(n_clusters):
    covers, clusters = [], n_clusters and np.arange(200) % n_clusters
    for seed in range(150):
        x, e = flat_noise(seed, 2, 200)
        X = np.c_[x, 1 + 0.5 * x + (e[clusters] + e / 3 if n_clusters else e)]
        model = GroupLiNGAM(0, Knowledge(exogenous=0), pruning="none").fit(X, clusters=clusters)
        low, high = model.setting_for(X, 0, 1, 1.25).interval
        covers.append(low < 0.5 < high)
    assert 0.9 <= np.mean(covers) < 0.995


def test_no_setting_is_given_without_an_effect_and_no_bounds_with_a_faint_one():
    model = GroupLiNGAM().fit(diamond())
    assert np.isnan(model.setting_for(diamond(), "d", "a", 0.1))
    X = flat_noise(0, 200, 2)
    setting = GroupLiNGAM(0, Knowledge(exogenous=0)).fit(X).setting_for(X, 0, 1, 0.3)
    assert setting.interval == (-np.inf, np.inf)
    assert repr(pickle.loads(pickle.dumps(setting))) == repr(setting)
