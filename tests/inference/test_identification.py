import numpy as np
import pandas as pd
import pytest
from helpers import flat_noise, from_weights, skewed_noise, weights_of

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group._data.fit import Graph
from lingam_group._inference.paths import reached_by_unknown_edges


def effect_of_t(table, **known):
    model = GroupLiNGAM(0, Knowledge(**known), pruning="bic").fit(table)
    return model.effect(table, "t", "y", n_sampling=0)


@pytest.mark.parametrize("through_a_mediator", [False, True])
def test_confounders_that_are_faint_on_the_cause_are_adjusted_for(through_a_mediator):
    estimates = []
    for seed in range(8):
        table = pd.DataFrame(flat_noise(seed, 600, 11), columns=[*"abcdefgh", "t", "m", "y"])
        total = table.loc[:, "a":"h"].sum(axis=1)
        table["t"] += 0.06 * total
        table["m"] += table.t + total * through_a_mediator
        table["y"] += 0.5 * table.m + 0.5 * total * (not through_a_mediator)
        estimates.append(effect_of_t(table, sinks="y").estimate)
    assert np.mean(estimates) == pytest.approx(0.5, abs=0.06)  # it is 0.73 if they are left out


def test_what_is_known_to_be_earlier_is_adjusted_for_and_what_is_later_is_not():
    early, t, m, y = flat_noise(0, 4, 500)
    table = pd.DataFrame({"early": early, "t": t, "m": m + 0.05 * t, "y": y + 2 * m + 0.1 * t})
    assert effect_of_t(table, tiers=["early", "t", "m", "y"]).adjusted_for == ["early"]
    assert effect_of_t(table, exogenous="t").adjusted_for == []


def test_a_cause_between_the_ends_of_a_tie_has_its_effect():
    trait, a, b, c = skewed_noise(0, 4, 4000)
    table = pd.DataFrame({"before": trait + a, "t": 0.5 * (trait + a) + b})
    table["y"] = table.t + trait + c
    model = GroupLiNGAM(0, Knowledge(tiers=["before", "t", "y"])).fit(table)
    assert len(model.blocks_) == 1
    effect = model.effect(table, "t", "y", n_sampling=10)
    assert effect.interval[0] < 1 < effect.interval[1]
    assert effect.adjusted_for == ["before"]
    assert model.estimate_total_effect(table, "t", "before") == 0
    assert np.isnan(model.estimate_total_effect(table, "before", "y"))


def test_no_member_of_a_loop_passes_for_such_a_cause():
    weights = weights_of(3, {(0, 1): 0.8, (1, 2): 0.7, (2, 0): -0.6})
    effects = []
    for seed in range(20):
        X = from_weights(weights, skewed_noise(seed, 3000, 3))
        model = GroupLiNGAM(pruning="bic").fit(X)
        if len(model.blocks_) == 1:
            effects += [
                model.estimate_total_effect(X, cause, (cause + 1) % 3) for cause in range(3)
            ]
    assert len(effects) > 30
    assert np.isnan(effects).all()


@pytest.mark.parametrize(
    ("held", "expected"), [([], [0, 1, 2, 3, 4]), ([0], [1, 3, 4]), ([0, 3], [1]), ([0, 1], [])]
)
def test_no_path_from_an_unknown_edge_enters_a_held_variable(held, expected):
    """0 and 1 share a block; 0 causes 2, and 1 causes 4 through 3."""
    adjacency = weights_of(5, {(0, 2): 1, (1, 3): 1, (3, 4): 1})
    graph = Graph(
        blocks=[[0, 1], [2], [3], [4]],
        adjacency=adjacency,
        reduced=adjacency,
        kinds=[],
        joined_inside=np.zeros((5, 5), bool),
        is_instrumented=np.zeros((5, 5), bool),
        untied=[],
        inert=[],
        correlated=[],
    )
    is_reached = reached_by_unknown_edges(graph, [0, 3], held)
    assert np.flatnonzero(is_reached[:, 0]).tolist() == expected
    assert not is_reached[:, 1].any()


def designs():
    rng = np.random.default_rng(0)
    site, z, w, a, b, c, d = rng.integers(3, size=1500), *skewed_noise(0, 6, 1500)
    t = z + w + a
    table = pd.DataFrame({"z": z, "w": w, "t": t, "m": t + b + d, "y": t + b + w + c})
    instrument = {"prior_knowledge": Knowledge(instruments={"z": "t"})}
    yield table.assign(d=d), {}, {"covariates": ["d"]}
    yield table, instrument, {}
    yield table.assign(y=table.y + site * t), {}, {"groups": site}
    for value in a, 2.0:
        set_rows = table.assign(t=np.where(site == 1, value, t))
        yield set_rows, {}, {"groups": site, "interventions": {1: "t", 2: "z"}}


@pytest.mark.parametrize(("table", "options", "design"), list(designs()))
def test_a_resamples_effects_are_those_of_the_one_regression(monkeypatch, table, options, design):
    """Here the resample is the table itself."""
    monkeypatch.setattr(
        "lingam_group._data.dependent_rows.RowScheme.draw", lambda *_: np.arange(1500)
    )
    model = GroupLiNGAM(0, pruning="bic", **options).fit(table, **design)
    effects = model.bootstrap(table, 1, **design).total_effects_[0]
    for cause, outcome in np.argwhere(~np.eye(5, dtype=bool)).tolist():
        one = model.estimate_total_effect(table, cause, outcome)
        if not np.isnan(one):
            assert effects[outcome, cause] == pytest.approx(one, abs=1e-8)


def test_an_effect_uses_the_parameters_of_the_fit():
    table = pd.DataFrame(skewed_noise(0, 400, 2).cumsum(axis=1))
    known = Knowledge()
    model = GroupLiNGAM(0, known, pruning="bic").fit(table)
    before = model.effect(table, 0, 1, n_sampling=5)
    known.sinks.append(0)
    assert model.set_params(random_state=1, delta=0).effect(table, 0, 1, n_sampling=5) == before


def test_a_randomised_arm_may_follow_a_baseline_in_the_tiers(estimator):
    age, before, noise = skewed_noise(0, 3, 600)
    table = pd.DataFrame({"age": age, "before": before + age, "t": np.arange(600) % 2})
    table["y"] = 0.5 * table.t + table.before + noise
    known = Knowledge(tiers=[["age", "before"], "t", "y"], exogenous="t")
    effect = estimator(0, known).fit(table).effect(table, "t", "y", n_sampling=3)
    assert effect.adjusted_for == ["age", "before"]
    assert effect.interval[0] < 0.5 < effect.interval[1]
