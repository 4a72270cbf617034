from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import as_sets, flat_noise, from_weights, skewed_noise, warnings_of, weights_of

from lingam_group import GroupLiNGAM

CHAIN = weights_of(4, {(0, 1): 0.8, (1, 2): 0.7, (2, 3): -0.9})
LOOP = weights_of(4, {(0, 1): 0.8, (1, 2): 0.7, (2, 1): -0.6, (2, 3): -0.9})


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def runs(weights, targets, noise=skewed_noise, target_scale=1.0, hidden=0.0, n_rows=1500):
    """A plain table, and one for each target."""
    tables = []
    for number, target in enumerate([None, *targets]):
        draws = noise(number, n_rows, 5)
        disturbances = draws[:, :4] + hidden * np.outer(draws[:, 4], [0, 1, 1, 0])
        cut = weights.copy()
        if target is not None:
            disturbances[:, target] = 2 + target_scale * flat_noise(9 + number, n_rows) * 2
            cut[target] = 0
        tables.append(pd.DataFrame(from_weights(cut, disturbances), columns=[*"abcd"]))
    return tables


@pytest.mark.parametrize("target_scale", [1, 0])
def test_an_experiment_on_a_chain_makes_no_block(estimator, target_scale):
    tables = runs(CHAIN, [1], target_scale=target_scale)
    model = estimator(0).fit(tables, interventions={1: ["b"]})
    assert model.blocks_ == [[0], [1], [2], [3]]
    np.testing.assert_allclose(model.adjacency_matrix_, CHAIN, atol=0.08)
    assert model.estimate_total_effect(tables, "a", "c") == pytest.approx(0.56, abs=0.1)
    assert model.estimate_total_effect(tables, "b", "d") == pytest.approx(-0.63, abs=0.08)


def test_shifts_order_gaussian_variables_and_make_them_sure():
    tables = runs(CHAIN, [1], gaussian)
    model = GroupLiNGAM().fit(tables, interventions={1: "b"})
    assert model.blocks_ == [[0], [1], [2], [3]]
    assert min(model.direction_confidence_[1, 0], model.direction_confidence_[2, 1]) > 0.95
    assert np.nanmax(GroupLiNGAM().fit(tables[0]).direction_confidence_[2, 1]) < 0.8


@pytest.mark.parametrize("noise", [skewed_noise, gaussian])
@pytest.mark.parametrize(("weights", "hidden"), [(LOOP, 0), (CHAIN, 1.3)])
def test_an_experiment_shows_a_block_and_identifies_its_members_effect(weights, hidden, noise):
    tables = runs(weights, [1], noise, hidden=hidden, n_rows=3000)
    model = GroupLiNGAM(0, pruning="bic").fit(tables, interventions={1: ["b"]})
    assert model.block_labels_[:3].tolist() == [0, 1, 1]
    found = model.effect(tables, "b", "c", n_sampling=10)
    assert found.method == "experiment"
    assert abs(found.estimate - 0.7) < 3 * found.standard_error < 0.12
    assert np.isnan(model.estimate_total_effect(tables, "c", "d"))


@pytest.mark.parametrize("noise", [skewed_noise, gaussian])
@pytest.mark.parametrize(("weights", "hidden"), [(LOOP, 0), (CHAIN, 1.3)])
def test_that_block_seldom_takes_in_its_child(weights, hidden, noise):
    n_exact = 0
    for offset in range(0, 80, 10):
        tables = runs(
            weights,
            [1],
            lambda seed, *shape, by=offset: noise(seed + by, *shape),
            hidden=hidden,
            n_rows=3000,
        )
        model = GroupLiNGAM(pruning="bic").fit(tables, interventions={1: ["b"]})
        n_exact += as_sets(model.blocks_) == [{0}, {1, 2}, {3}]
    assert n_exact >= 7


def test_a_member_that_is_held_still_gets_its_effect_from_the_shift():
    tables = runs(LOOP, [1], target_scale=0, n_rows=3000)
    model = GroupLiNGAM().fit(tables, interventions={1: ["b"]})
    assert model.effect(tables, "b", "c", n_sampling=0).estimate == pytest.approx(0.7, abs=0.06)


def test_experiments_go_with_labels_covariates_gaps_and_the_bootstrap():
    table = (
        pd.concat(runs(CHAIN, [1, 2]), keys=["plain", "B", "C"])
        .reset_index(0)
        .reset_index(drop=True)
    )
    table["age"] = flat_noise(5, len(table))
    table["d"] = (table.d + 2 * table.age).mask(flat_noise(6, len(table)) > 0.8)
    design = {"groups": "level_0", "covariates": "age", "interventions": {"B": ["b"], "C": ["c"]}}
    model = GroupLiNGAM(0, missing="impute", pruning="bic").fit(table, **design)
    np.testing.assert_allclose(model.adjacency_matrix_, CHAIN, atol=0.08)
    result = model.bootstrap(table, 5, **design)
    assert (
        result.consensus_blocks()
        == model.block_path(table, [0.05], **design).blocks[0]
        == [[0], [1], [2], [3]]
    )
    assert np.median(result.total_effects_[:, 3, 1]) == pytest.approx(-0.63, abs=0.1)


def test_a_target_that_did_not_move_and_a_cause_that_did_are_named():
    plain, moved = runs(CHAIN, [2])

    def said(second):
        return " ".join(
            warnings_of(lambda: GroupLiNGAM().fit([plain[:750], second], interventions={1: ["c"]}))
        )

    assert "named as set" in said(plain[750:])
    assert "before their targets: 'a' in group '1'" in said(moved + np.array([1, 0.8, 0, 0]))
    assert not said(moved)


@pytest.mark.parametrize(
    ("interventions", "message"),
    [
        ({7: ["b"]}, "names the group 7, but the groups are '0', '1'"),
        ({1: ["z"]}, "sets 'z' in the group 1"),
        ({0: ["b"], 1: ["b"]}, "'b' in every group.*exogenous"),
        (["b"], "interventions=.*a dict"),
    ],
)
def test_bad_interventions_are_refused(interventions, message):
    with pytest.raises(ValueError, match=message):
        GroupLiNGAM().fit(runs(CHAIN, [1], n_rows=50), interventions=interventions)


def confounded_arm(seed, value, n_batches=2):
    """A hidden cause ties t and y, but in the last 200 rows t is set to ``value``."""
    hidden, a, b = np.random.default_rng(seed).exponential(size=(3, 2200))
    t = hidden + 0.7 * a
    t[2000:] = value
    batch = np.arange(2200) % (n_batches - 1) + 1
    batch[2000:] = 0
    table = pd.DataFrame({"t": t, "y": 0.5 * t + hidden + 0.7 * b, "batch": batch})
    return table, {"groups": "batch", "interventions": {0: "t"}}


@pytest.mark.parametrize("n_batches", [2, 30])
@pytest.mark.parametrize("value", [np.linspace(0, 4, 200)[np.arange(200) * 77 % 200], 4.0])
def test_a_clear_experiment_decides_the_order_and_the_effect(value, n_batches):
    for seed in range(4):
        table, design = confounded_arm(seed, value, n_batches)
        model = GroupLiNGAM(0, pruning="bic")
        assert not any(
            "copies" in text for text in warnings_of(partial(model.fit, **design), table)
        )
        assert model.causal_order_ == [0, 1]
        assert not model.direction_confidence_[1, 0] < 0.8
        effect = model.effect(table, "t", "y", n_sampling=0)
        assert (effect.method, effect.estimate) == ("experiment", pytest.approx(0.5, abs=0.2))
        assert 0.02 < effect.standard_error < 0.2


def test_a_target_that_did_not_move_raises_no_confidence():
    X = np.random.default_rng(0).normal(size=(2000, 2)).cumsum(axis=1)
    batch = np.arange(2000) % 2
    model = GroupLiNGAM(0).fit(X, groups=batch, interventions={1: [1]})
    assert np.nanmax(model.direction_confidence_) < 0.7
    assert "show no sign of it" in str(model.effect(X, 1, 0, n_sampling=0))


def test_gaps_in_an_experiment_on_a_first_cause():
    batch = np.arange(600) % 2
    a, b = np.random.default_rng(0).exponential(size=(2, 600))
    table = pd.DataFrame({"a": a + 2 * batch, "b": 0.8 * (a + 2 * batch) + b})
    table = table.mask(np.arange(1200).reshape(-1, 2) % 31 == 0)
    model = GroupLiNGAM(0, missing="impute").fit(table, groups=batch, interventions={1: "a"})
    assert model.effect(table, "a", "b", n_sampling=3).estimate == pytest.approx(0.8, abs=0.15)


def pushed_runs(seed, shift=0.0, scale=1.0, hidden=0.0, side_effect=0.0, is_set=False):
    """a -> b -> c beside d, as it is and with b's disturbance shifted and scaled."""
    rng = np.random.default_rng(seed)
    tables = []
    for is_treated in (False, True):
        a, b, c, d, u = rng.normal(size=(5, 1000))
        causes = 0 if is_treated and is_set else 0.8 * a + hidden * u
        b = causes + (scale * b + shift if is_treated else b)
        columns = {"a": a, "b": b, "c": 0.7 * b + c + hidden * u, "d": d + side_effect * is_treated}
        tables.append(pd.DataFrame(columns))
    return tables


@pytest.mark.parametrize(("shift", "scale"), [(2, 1), (0, 2), (2, 2)])
def test_a_pushed_target_comes_after_its_cause(shift, scale):
    for seed in range(3):
        model = GroupLiNGAM(0, pruning="bic")
        model.fit(pushed_runs(seed, shift, scale), interventions={1: "b"})
        assert model.block_labels_[0] < model.block_labels_[1] < model.block_labels_[2]
        assert model.direction_confidence_[1, 0] > 0.8


@pytest.mark.parametrize(
    ("change", "method"), [({"shift": 2, "hidden": 1}, "experiment"), ({"scale": 2}, "adjustment")]
)
def test_the_effect_of_a_pushed_target_comes_from_the_shift_alone(change, method):
    tables = pushed_runs(0, **change)
    model = GroupLiNGAM(0, pruning="bic").fit(tables, interventions={1: "b"})
    effect = model.effect(tables, "b", "c", n_sampling=0)
    assert effect.method == method
    assert effect.estimate == pytest.approx(0.7, abs=0.08)
    resampled = model.bootstrap(tables, 10, interventions={1: "b"}).total_effects_[:, 2, 1]
    assert np.median(resampled) == pytest.approx(0.7, abs=0.1)


def test_a_slight_push_does_not_surely_turn_the_cause():
    for seed in range(6):
        model = GroupLiNGAM(0, pruning="bic").fit(pushed_runs(seed, 0.3), interventions={1: "b"})
        assert not model.direction_confidence_[0, 1] >= 0.8


def test_an_experiment_that_moved_more_than_its_target_makes_no_arrow_sure():
    model = GroupLiNGAM(0, pruning="bic")
    model.fit(pushed_runs(0, 2, is_set=True), interventions={1: "b"})
    assert model.direction_confidence_[2, 1] > 0.95
    tables = pushed_runs(0, 2, is_set=True, side_effect=1)
    said = warnings_of(partial(model.fit, interventions={1: "b"}), tables)
    assert any("'d' in group '1'. Such an experiment makes no arrow sure" in text for text in said)
    assert np.nanmax(model.direction_confidence_[:, 1]) < 0.8
