"""``what_if`` and ``setting_for`` along curves, and for yes or no outcomes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import flat_noise, warnings_of, with_gaps
from scipy.special import expit

from lingam_group import GroupLiNGAM, Knowledge

N = 3000
SITE = np.arange(N) % 3
ORDERED = Knowledge(exogenous="x", tiers=["x", "m", "y"])
SHAPES = {
    "log": lambda x: 3 * np.log(x),
    "saturating": lambda x: 8 * x / (1 + x),
    "s-shape": lambda x: 5 * expit(2 * (x - 3)),
    "decay": lambda x: 9 * np.exp(-x / 2),
    "u-shape": lambda x: (x - 5.25) ** 2 / 3,
}


def doses(seed=0, n_rows=N):
    return np.random.default_rng(seed + 100).uniform(0.5, 10, n_rows)


def chain(x, first=lambda x: x, second=lambda m: m, seed=0):
    noise = flat_noise(seed, 2, len(x))
    m = first(x) + noise[0]
    return pd.DataFrame({"x": x, "m": m, "y": second(m) + noise[1]})


def draw(log_odds, seed=0):
    return 1 * (np.random.default_rng(seed + 200).random(len(log_odds)) < expit(log_odds))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("leg", ["first", "second"])
def test_each_row_follows_a_curve_with_its_own_noise(shape, leg):
    shift = {"first": lambda x: x + 1} if leg == "second" else {}
    legs = {leg: SHAPES[shape], **shift}
    table = chain(doses(), **legs)
    model = GroupLiNGAM(0, ORDERED).fit(table)
    for dose in 2, 8:
        truth = chain(np.full(N, float(dose)), **legs)
        assert (model.what_if(table, {"x": dose}) - truth).abs().mean().max() < 0.15


def test_a_setting_on_a_curve_is_that_of_what_if_and_needs_no_rows_of_the_fit():
    model = GroupLiNGAM(0, ORDERED).fit(chain(doses(), SHAPES["log"]))
    model = pickle.loads(pickle.dumps(model))
    day = chain(doses(1, 30), SHAPES["log"], lambda m: m + 1, seed=1)
    setting = model.setting_for(day, "x", "y", 4)
    assert model.what_if(day, {"x": setting}).y.mean() == pytest.approx(4)
    assert setting.interval[0] < np.e < setting.interval[1] < 4


def test_a_curve_that_turns_names_its_other_setting_and_one_that_levels_off_gives_none():
    table = chain(doses(), SHAPES["u-shape"])
    model = GroupLiNGAM(0, ORDERED).fit(table)
    assert abs(model.setting_for(table, "x", "m", 3) - 5.25) == pytest.approx(3, abs=0.1)
    assert "also reached" in warnings_of(model.setting_for, table, "x", "m", 3)[-1]
    table = chain(doses(), SHAPES["s-shape"])
    model = GroupLiNGAM(0, ORDERED).fit(table)
    assert np.isnan(model.setting_for(table, "x", "m", 7))
    assert "No setting of 'x'" in warnings_of(model.setting_for, table, "x", "m", 7)[-1]


@pytest.mark.slow
@pytest.mark.parametrize("is_binary", [False, True])
def test_the_interval_of_a_setting_on_a_curve_covers(is_binary):
    covers = []
    for seed in range(80):
        x = doses(seed, 400)
        y = draw(x - 5, seed) if is_binary else 3 * np.log(x) + flat_noise(seed, 400)
        X = np.c_[x, y]
        model = GroupLiNGAM(0, Knowledge(exogenous=0), pruning="bic").fit(X)
        low, high = model.setting_for(X, 0, 1, expit(-1) if is_binary else 3 * np.log(4)).interval
        assert high - low < 2
        covers.append(low < 4 < high)
    assert np.mean(covers) >= 0.9


def designs(x, respond):
    """Yield a table and its design, and the true mean of y at a setting of x."""
    z = flat_noise(7, N)

    def case(x, offset, **columns):
        table = pd.DataFrame({"x": x, "y": respond(x, offset), **columns})
        return table, lambda setting: respond(np.full(N, float(setting)), offset).mean()

    people = np.arange(N) // 3
    of_person = flat_noise(8, N)[people]
    yield "groups", *case(x + SITE, SITE - 1.0, site=SITE), {"groups": "site"}
    yield "people", *case(x + of_person + 2, of_person, who=people), {"groups": "who"}
    yield "covariate", *case(x + z + 1, 2 * z, z=z), {"covariates": "z"}
    yield "beside", *case(x + z + 1, 2 * z), {"covariates": z}
    words = np.take([*"pqr"], SITE)
    yield "category", *case(x + SITE, SITE - 1.0, kind=words), {"covariates": "kind"}
    words = np.where(z > 0, "high", "low")
    yield "two words", *case(x + (z > 0), 2.0 * (z > 0), kind=words), {"covariates": "kind"}
    yield "clusters", *case(x, flat_noise(9, 60)[people % 60], c=people % 60), {"clusters": "c"}
    table, truth = case(x, 0)
    yield "gaps", with_gaps(table, 0.1), truth, {}
    table = table.assign(site=SITE)
    table.loc[SITE == 1, "y"] = table.y.to_numpy()[SITE == 0]
    yield "experiment", table, truth, {"groups": "site", "interventions": {1: "y"}}


def curved(x, offset):
    return 3 * np.log(x) + offset + flat_noise(0, N)


def yes_or_no(x, offset):
    return draw(0.8 * (x - 5) + offset)


@pytest.mark.parametrize(
    ("respond", "tolerance", "name", "table", "truth", "design"),
    [
        pytest.param(respond, tolerance, *case, id=f"{respond.__name__}-{case[0]}")
        for respond, tolerance in [(curved, 0.1), (yes_or_no, 0.035)]
        for case in designs(doses(), respond)
    ],
)
def test_both_questions_are_right_under_each_design(respond, tolerance, name, table, truth, design):
    # A curve can look like a tie, which would leave the effect unknown.
    model = GroupLiNGAM(0, Knowledge(tiers=["x", "y"]), delta=np.inf, missing="impute")
    model.fit(table, **design)
    if name == "experiment":
        table = table[SITE != 1]
    for setting in 3, 9:
        moved = model.what_if(table, {"x": setting}).y
        assert moved.mean() == pytest.approx(truth(setting), abs=tolerance)
        assert respond is curved or moved.dropna().between(0, 1).all()
    if name != "experiment":
        found = model.setting_for(table, "x", "y", truth(3))
        assert found == pytest.approx(3, abs=0.3)
        assert model.what_if(table, {"x": found}).y.mean() == pytest.approx(truth(3))


@pytest.mark.parametrize("is_shared", [True, False])
def test_groups_whose_slopes_differ_follow_one_curve_or_each_its_own(is_shared):
    x = doses() / 3 + 3 * SITE if is_shared else doses()
    factor = 1 if is_shared else np.take([-1, 1, 2], SITE)
    table = pd.DataFrame({"x": x, "y": factor * 3 * np.log(x) + flat_noise(0, N), "site": SITE})
    model = GroupLiNGAM(0, Knowledge(tiers=["x", "y"])).fit(table, groups="site")
    assert model._fit.equations.slopes_differ
    moved = model.what_if(table, {"x": 8})
    assert (moved.y - table.y - factor * 3 * np.log(8 / x)).abs().mean() < 0.15
    pd.testing.assert_frame_equal(model.what_if(table[:1], {"x": 8}), moved[:1])
    setting = model.setting_for(table, "x", "y", 2)
    assert model.what_if(table, {"x": setting}).y.mean() == pytest.approx(2)
    new = table[:2].assign(site=7)
    assert "average slopes" in warnings_of(model.what_if, new, {"x": 8})[-1]


def test_a_yes_or_no_row_keeps_its_outcome_unless_the_setting_could_change_it():
    x = doses()
    table = pd.DataFrame({"x": x, "y": np.take(["no", "yes"], draw(x - 5))})
    model = GroupLiNGAM(0, Knowledge(exogenous="x")).fit(table)
    was_yes = table.y == "yes"
    assert (model.what_if(table, {"x": x}).y == was_yes).all()
    raised = model.what_if(table, {"x": x + 1}).y
    assert (raised[was_yes] == 1).all()
    closed_form = (expit(x - 4) - expit(x - 5)) / (1 - expit(x - 5))
    assert (raised - closed_form)[~was_yes].abs().max() < 0.04


def test_both_values_of_a_yes_or_no_mediator_are_followed():
    x = doses(0, 6000)
    m = draw(x - 5)
    table = pd.DataFrame({"x": x, "m": m, "y": draw(6 * m - 5, 1)})
    moved = GroupLiNGAM(0, ORDERED).fit(table).what_if(table, {"x": 5})
    assert moved.y.mean() == pytest.approx((expit(1) + expit(-5)) / 2, abs=0.025)


def test_an_instrument_moves_a_probability_by_its_own_effect():
    rng = np.random.default_rng(0)
    z, hidden = rng.integers(2, size=(2, 8000))
    t = 1 * (rng.random(8000) < 0.1 + 0.5 * z + 0.35 * hidden)
    y = 1 * (rng.random(8000) < 0.1 + 0.2 * t + 0.6 * hidden)
    table = pd.DataFrame({"z": z, "t": t, "y": y})
    model = GroupLiNGAM(0, Knowledge(instruments={"z": "t"})).fit(table)
    treated, untreated = (model.what_if(table, {"t": value}).y for value in (1, 0))
    assert pd.concat([treated, untreated]).between(0, 1).all()
    effect = model.effect(table, "t", "y", n_sampling=0).estimate
    assert (treated - untreated).mean() == pytest.approx(effect)
    assert effect == pytest.approx(0.2, abs=0.05)
    setting = model.setting_for(table, "t", "y", 0.5)
    assert model.what_if(table, {"t": setting}).y.mean() == pytest.approx(0.5)


def test_a_probability_without_its_covariates_is_nan():
    x, z = doses(), flat_noise(0, N)
    table = pd.DataFrame({"x": x, "y": draw(x - 5 + 2 * z)})
    model = GroupLiNGAM(0, Knowledge(exogenous="x")).fit(table, covariates=z)
    assert model.what_if(table[:9], {"x": 2}).y.isna().all()
    assert "Pass covariates=" in warnings_of(model.what_if, table[:9], {"x": 2})[-1]
    given = model.what_if(table[:9], {"x": 2}, covariates=z[:9])
    pd.testing.assert_frame_equal(given, model.what_if(table, {"x": 2})[:9])


def test_both_questions_pass_on_the_warnings_of_effect():
    z, hidden, e, f = np.random.default_rng(0).normal(size=(4, 500))
    t = 0.1 * z + hidden + e
    table = pd.DataFrame({"z": z, "t": t, "y": t + hidden + f})
    model = GroupLiNGAM(0, Knowledge(instruments={"z": "t"})).fit(table)
    for said in (
        model.effect(table, "t", "y", n_sampling=0).caveats,
        warnings_of(model.what_if, table, {"t": 0}),
        warnings_of(model.setting_for, table, "t", "y", 0.1),
    ):
        assert "weak" in " ".join(said)


def test_a_setting_for_new_rows_needs_no_groups_or_covariates_that_cancel():
    z = flat_noise(5, N)
    table = chain(doses() + z)
    table["y"] += z + SITE
    model = GroupLiNGAM(0, ORDERED).fit(table, groups=SITE, covariates=z)
    day = table[:40]
    setting = model.setting_for(day, "x", "y", 4)
    assert model.what_if(day, {"x": setting}).y.mean() == pytest.approx(4)
    assert setting.interval[0] < 3 < setting.interval[1]


def test_a_scale_is_adjusted_for_and_its_items_cannot_set_it():
    trait, t, y, *noise = np.random.default_rng(0).normal(size=(7, N))
    items = {f"q{i}": trait + cells for i, cells in enumerate(noise)}
    table = pd.DataFrame({**items, "t": trait + t, "y": 0.3 * (trait + t) + trait + y})
    known = Knowledge(blocks={"F": list(items)}, tiers=["F", "t", "y"])
    model = GroupLiNGAM(0, known).fit(table)
    moved = model.what_if(table, {"t": table.t + 1})
    assert (moved.y - table.y).mean() == pytest.approx(0.3, abs=0.06)
    assert model.what_if(table, dict.fromkeys(items, 1)).y.isna().all()
    assert "only measure" in warnings_of(model.what_if, table, dict.fromkeys(items, 1))[0]


def test_shared_instruments_answer_only_if_all_their_treatments_are_set():
    z1, z2, hidden, *noise = np.random.default_rng(1).normal(size=(6, 5000))
    a = z1 + 0.3 * z2 + hidden + noise[0]
    b = 0.8 * a + 0.2 * z1 - z2 + hidden + noise[1]
    table = pd.DataFrame({"z1": z1, "z2": z2, "a": a, "b": b, "y": 0.5 * a + b + hidden + noise[2]})
    known = Knowledge(instruments={"z1": ["a", "b"], "z2": ["a", "b"]})
    model = GroupLiNGAM(0, known).fit(table)
    assert model.what_if(table, {"a": a + 1}).y.isna().all()
    assert np.isnan(model.setting_for(table, "a", "y", 1))
    moved = model.what_if(table, {"a": a + 1, "b": b + 1})
    assert (moved.y - table.y).mean() == pytest.approx(1.5, abs=0.08)
