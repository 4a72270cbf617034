import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import flat_noise, from_weights, skewed_noise, warnings_of, weights_of

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group._data.design import Design
from lingam_group._inference.answer import Effects
from lingam_group._inference.effects import study_for
from lingam_group._inference.identification import Question


def faint_mediator(seed):
    """x moves y by 0.5 directly, and by 0.08 · 2 through m."""
    x, m, y = skewed_noise(seed, 3, 400)
    m = m + 0.08 * x
    return pd.DataFrame({"x": x, "m": m, "y": 0.5 * x + 2 * m + 0.5 * y})


def test_an_interval_covers_whether_or_not_a_faint_mediator_is_adjusted_for():
    effects = []
    for table in map(faint_mediator, range(25)):
        effects.append(
            GroupLiNGAM(0, pruning="bic").fit(table).effect(table, "x", "y", n_sampling=0)
        )
    adjusted = [effect for effect in effects if effect.adjusted_for == ["m"]]
    assert len(adjusted) > 12
    assert np.mean([low < 0.66 < high for low, high in (e.interval for e in adjusted)]) > 0.85
    assert any("without 'm' in the adjustment" in str(effect) for effect in adjusted)


def test_knowledge_of_the_order_leaves_one_regression():
    table = faint_mediator(0)
    model = GroupLiNGAM(0, Knowledge(tiers=["m", "x", "y"])).fit(table)
    effect = model.effect(table, "x", "y", n_sampling=0)
    assert np.ptp(effect.interval) == pytest.approx(3.94 * effect.standard_error, rel=0.01)


def test_an_interval_covers_an_earlier_cause_whose_edges_were_both_dropped():
    w, x, y = skewed_noise(0, 3, 2000)
    table = pd.DataFrame({"w": w, "x": x + w, "y": y + 0.5 * (x + w) + 0.4 * w})
    fit = GroupLiNGAM(0).fit(table)._fit
    only_x_to_y = fit.graph.adjacency * [0, 1, 0]
    vars(fit.graph).update(adjacency=only_x_to_y, reduced=only_x_to_y)
    answer = Effects(fit).answer(Question(1, 2))
    assert answer.estimate.interval(0.99)[0] > 0.5 > answer.interval(0.99)[0]


def test_a_doubtful_zero_spans_the_turned_arrow_and_a_sure_one_does_not():
    for noise, is_sure in [
        (np.random.default_rng(0).normal(size=(2000, 2)), False),
        (skewed_noise(0, 2000, 2), True),
    ]:
        table = pd.DataFrame(noise.cumsum(axis=1), columns=["a", "b"])
        zero = GroupLiNGAM(0).fit(table).total_effects(table).iloc[1]
        turned = smf.ols(f"{zero['to']} ~ {zero['from']}", table).fit().conf_int().iloc[1, 1]
        assert (zero.estimate, zero.low) == (0, 0)
        assert zero.high == pytest.approx(0 if is_sure else turned, abs=0.01)


def test_a_blocks_member_has_no_effect_on_an_earlier_variable(example):
    model = GroupLiNGAM(0).fit(example.X)
    assert model.estimate_total_effect(example.X, 3, 2) == 0


def test_a_cause_between_the_ends_of_a_tie_needs_knowledge_that_it_is_on_no_loop():
    trait, a, b, c = skewed_noise(0, 4, 4000)
    table = pd.DataFrame({"before": trait + a, "t": 0.5 * (trait + a) + b})
    table["y"] = table.t + trait + c
    model = GroupLiNGAM(0).fit(table)
    assert model._fit.graph.untied == [1]
    assert np.isnan(model.estimate_total_effect(table, "t", "y"))


def shared_instruments():
    """a moves y by 0.5 directly and by 0.8 through b."""
    u, v, hidden, a, b, y = np.random.default_rng(0).normal(size=(6, 3000))
    a = a + u + 0.3 * v + hidden
    b = b + 0.8 * a - v + 0.2 * u + hidden
    return pd.DataFrame({"u": u, "v": v, "a": a, "b": b, "y": y + 0.5 * a + b + hidden})


def test_shared_instruments_give_a_total_effect_only_where_no_other_treatment_follows():
    table = shared_instruments()
    known = Knowledge(instruments={"u": ["a", "b"], "v": ["a", "b"]}, tiers=["a", "b", "y"])
    model = GroupLiNGAM(0, known).fit(table)
    assert np.isnan(model.estimate_total_effect(table, "a", "y"))
    assert np.isnan(model.bootstrap(table, 2).total_effects_[:, 4, 2]).all()
    assert model.estimate_total_effect(table, "b", "y") == pytest.approx(1, abs=0.1)
    direct = model.effect(table, "a", "y", n_sampling=0)
    assert direct.estimate == pytest.approx(0.5, abs=0.1)
    assert str(direct).startswith("With 'b' held fixed, raising 'a'")
    assert "This is the direct effect" in direct.caveats[-1]


def test_a_resolved_loop_keeps_its_interval_with_clusters():
    school = np.arange(2000) // 50
    weights = weights_of(3, {(0, 1): 0.6, (1, 0): -0.7, (1, 2): 0.9})
    covered = []
    for seed in range(15):
        noise = skewed_noise(seed, 2000, 3) + 0.5 * skewed_noise(seed + 99, 40, 3)[school]
        X = from_weights(weights, noise)
        model = GroupLiNGAM(0, within_block="resolved", pruning="bic").fit(X, clusters=school)
        effect = model.effect(X, 0, 2, n_sampling=0)
        covered.append(effect.interval[0] < 0.54 < effect.interval[1])
    assert np.mean(covered) >= 0.8
    assert effect.degrees_of_freedom < 40


def test_stored_moments_give_the_rows_value_and_nearly_their_error():
    school = np.arange(1500) // 30
    noise = skewed_noise(0, 1500, 3) + skewed_noise(1, 50, 3)[school]
    table = pd.DataFrame(noise.cumsum(axis=1), columns=["a", "b", "c"])
    fit = GroupLiNGAM(0, Knowledge(tiers=["a", "b", "c"])).fit(table, clusters=school)._fit
    question = Question(0, 2)
    study = study_for(fit, fit.schema.read(table, Design()), question)
    on_rows = Effects(fit, study).answer(question).estimate
    stored = Effects(fit).answer(question).estimate
    assert stored.value == pytest.approx(on_rows.value)
    assert stored.stderr == pytest.approx(on_rows.stderr, rel=0.35)


def test_a_large_group_has_its_own_stored_slope():
    site = np.arange(2000) % 2
    age, x, y = flat_noise(0, 3, 2000)
    table = pd.DataFrame({"x": x + age, "age": age, "site": site})
    table["y"] = y + np.where(site, 2.0, -1.0) * table.x + age
    model = GroupLiNGAM(0, Knowledge(exogenous="x")).fit(table, groups="site", covariates="age")
    for group in 0, 1:
        own = smf.ols("y ~ x + age", table[site == group]).fit()
        estimate = Effects(model._fit, group=group).answer(Question(0, 1)).estimate
        assert (estimate.value, estimate.stderr) == pytest.approx((own.params.x, own.bse.x))


def run(seed, **set_to):
    hidden, a, b, c = skewed_noise(seed, 4, 1000)
    a = set_to.get("a", a)
    b = set_to.get("b", 0.8 * a + b + hidden)
    return pd.DataFrame({"a": a, "b": b, "c": 0.7 * b + c + hidden})


def test_tables_in_another_order_are_refused_and_new_ones_in_the_same_order_are_not():
    tables = [run(0), run(1, b=4 + flat_noise(0, 1000))]
    model = GroupLiNGAM(0).fit(tables, interventions={1: "b"})
    fewer = [table[:600] for table in tables]
    assert model.estimate_total_effect(fewer, "b", "c") == pytest.approx(0.7, abs=0.2)
    for other in tables[::-1], fewer[::-1]:
        with pytest.raises(ValueError, match="Pass interventions= here too"):
            model.estimate_total_effect(other, "b", "c")
    told = model.estimate_total_effect(tables[::-1], "b", "c", interventions={0: "b"})
    assert told == pytest.approx(model.estimate_total_effect(tables, "b", "c"))


@pytest.mark.parametrize("covariates", [None, "age"])
def test_a_constant_setting_without_a_plain_group_identifies_nothing(covariates):
    tables = [run(0, a=flat_noise(0, 1000)), run(1, b=np.full(1000, 2.0))]
    if covariates:
        tables = [table.assign(age=flat_noise(5, 1000)) for table in tables]
    model = GroupLiNGAM(0).fit(tables, interventions={0: "a", 1: "b"}, covariates=covariates)
    assert np.isnan(model.estimate_total_effect(tables, "b", "c"))
    assert "not identified" in str(model.effect(tables, "b", "c", n_sampling=0))


def test_an_effect_names_the_covariates_of_the_question():
    table = run(0).assign(age=flat_noise(5, 1000))
    model = GroupLiNGAM(0, Knowledge(exogenous="a")).fit(table[["a", "c"]])
    assert model.effect(table, "a", "c", n_sampling=0).adjusted_for == []
    assert model.effect(table, "a", "c", n_sampling=0, covariates="age").adjusted_for == ["age"]


def test_an_effect_along_a_curve_is_called_an_average():
    dose = np.exp(1.3 * flat_noise(0, 1000))
    table = pd.DataFrame({"dose": dose, "y": 3 * np.log(dose) + flat_noise(1, 1000)})
    model = GroupLiNGAM(0, Knowledge(exogenous="dose")).fit(table)
    effect = model.effect(table, "dose", "y", n_sampling=0)
    assert "on average" in str(effect)
    assert "average slope" in effect.caveats[-1]
    assert not any(
        "average slope" in text for text in warnings_of(model.what_if, table, {"dose": 2})
    )


def test_one_cluster_in_each_arm_gives_no_interval():
    school = np.arange(200) // 100
    table = pd.DataFrame({"t": school, "y": flat_noise(0, 200) + school})
    model = GroupLiNGAM(0, Knowledge(exogenous="t")).fit(table, clusters=school)
    effect = model.effect(table, "t", "y", n_sampling=3)
    assert np.isnan([*effect.interval, *effect.interval_over_graphs]).all()
    assert "one cluster in each arm" in effect.caveats[-1]


@pytest.mark.parametrize("is_tied", [False, True])
def test_a_pushed_target_has_its_effect_and_none_on_its_cause(is_tied):
    def pushed_by(push, seed):
        a, hidden, b, c = skewed_noise(seed, 4, 3000)
        b = 0.7 * b + 0.8 * a + push + is_tied * hidden
        return pd.DataFrame({"a": a, "b": b, "c": 0.7 * (c + b) + a + is_tied * hidden})

    tables = [pushed_by(0, 0), pushed_by(2, 1)]
    known = Knowledge(blocks=[["b", "c"]]) if is_tied else None
    model = GroupLiNGAM(0, known).fit(tables, interventions={1: "b"})
    assert model.estimate_total_effect(tables, "b", "a") == 0
    effect = model.effect(tables, "b", "c", n_sampling=0)
    assert effect.estimate == pytest.approx(0.7, abs=0.07)
    assert effect.method == "experiment"
