"""The path model of scales: its estimates, intervals and indices, and what it answers."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import semopy
from helpers import diamond, warnings_of, with_gaps
from semopy.examples import holzinger39, political_democracy
from traits import LOADINGS, SCALES, questionnaire

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group.plotting import plot_chain_graph

TIERS = Knowledge(blocks=SCALES, tiers=list(SCALES))
ABILITIES = {
    "visual": ["x1", "x2", "x3"],
    "verbal": ["x4", "x5", "x6"],
    "speed": ["x7", "x8", "x9"],
}
DEMOCRACY = {
    "industry": ["x1", "x2", "x3"],
    "early": ["y1", "y2", "y3", "y4"],
    "late": ["y5", "y6", "y7", "y8"],
}


def paths_of(model):
    return model.hidden_edges().set_index(["from", "to"])


@pytest.mark.parametrize("known", [Knowledge(blocks=SCALES), None])
def test_weights_are_not_weakened_by_the_items_noise(estimator, known):
    model = estimator(0, known).fit(questionnaire(n_rows=8000))
    edges = model.hidden_edges()
    assert list(edges) == ["from", "to", "weight", "standard_error", "low", "high", "confidence"]
    np.testing.assert_allclose(edges.weight, [0.5, 0.5], atol=0.04)
    np.testing.assert_allclose(model.hidden_causes().loading, np.tile(LOADINGS, 3), atol=0.03)


@pytest.mark.parametrize(
    ("table", "scales"),
    [
        (holzinger39.get_data().filter(regex=r"^x\d$"), ABILITIES),
        (political_democracy.get_data(), DEMOCRACY),
        (questionnaire(causes=2), SCALES),
    ],
    ids=["abilities", "democracy", "observed causes"],
)
def test_semopy_fits_the_export_to_the_same_numbers(table, scales):
    model = GroupLiNGAM(0, Knowledge(blocks=scales, tiers=list(scales))).fit(table)
    theirs = semopy.Model(model.to_lavaan())
    theirs.fit(table)
    weights = (
        theirs.inspect(std_est=True).query("op == '~'").set_index(["rval", "lval"])["Est. Std"]
    )
    ours = pd.concat(
        [model.hidden_causes().set_index(["cause", "variable"]).loading, paths_of(model).weight]
    )
    assert dict(ours) == pytest.approx(dict(weights), abs=0.01)
    if "c0" not in table:  # whose covariances semopy does not count as parameters
        indices = semopy.calc_stats(theirs).iloc[0]
        summary = model.summary(detail=True)
        assert f"chi-square {indices.chi2:.1f} on {indices.DoF:.0f} degrees" in summary
        assert (
            f"CFI {indices.CFI:.3f}, TLI {indices.TLI:.3f}, RMSEA {indices.RMSEA:.2f}"[:-1]
            in summary
        )


def test_reliability_has_its_closed_form():
    summary = GroupLiNGAM(0, TIERS).fit(questionnaire(n_rows=50_000)).summary(detail=True)
    common = np.abs(LOADINGS).sum() ** 2
    omega = common / (common + (1 - LOADINGS**2).sum())
    mean = (common - (LOADINGS**2).sum()) / 12  # of the correlations between items
    printed = re.search(r"reliability of mood: omega (.+), alpha (.+)", summary).groups()
    assert list(map(float, printed)) == pytest.approx([omega, 4 * mean / (1 + 3 * mean)], abs=0.008)


def in_clusters(seed):
    table = questionnaire(seed, 400)
    noise = np.random.default_rng(seed).normal(0, 0.2, (2000, 12))
    return table.loc[table.index.repeat(5)] + noise, {"clusters": np.arange(2000) // 5}


def in_groups(seed):
    site = np.arange(600) % 4
    return questionnaire(seed, 600).add(3 * site, axis=0), {"groups": site}


def with_a_covariate(seed):
    age = np.random.default_rng([seed, 1]).normal(size=600)
    return questionnaire(seed, 600).add(age, axis=0), {"covariates": age}


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: (questionnaire(seed, 600), {}),
        lambda seed: (with_gaps(questionnaire(seed, 600), 0.35, seed), {}),
        in_clusters,
        in_groups,
        with_a_covariate,
    ],
    ids=["plain", "gaps", "clusters", "groups", "covariate"],
)
def test_intervals_cover(make):
    covers = []
    for table, design in map(make, range(40)):
        edges = paths_of(
            GroupLiNGAM(0, TIERS, missing="impute", pruning="bic").fit(table, **design)
        )
        true = edges.reindex([("stress", "mood"), ("mood", "health")])
        covers += ((true.low < 0.5) & (true.high > 0.5)).tolist()
    assert np.mean(covers) >= 0.88


def test_missing_cells_widen_an_interval():
    table = questionnaire(n_rows=8000)
    model = GroupLiNGAM(0, TIERS, missing="impute", pruning="bic")
    complete = paths_of(model.fit(table)).standard_error["mood", "health"]
    incomplete = paths_of(model.fit(with_gaps(table, 0.5))).standard_error["mood", "health"]
    assert incomplete > 1.2 * complete


def test_the_model_is_stored_without_rows():
    table = questionnaire(n_rows=20_000)
    model = GroupLiNGAM(0, TIERS).fit(table)
    table[:] = 0
    stored = pickle.dumps(model)
    assert len(stored) < 40_000
    pd.testing.assert_frame_equal(pickle.loads(stored).hidden_edges(), model.hidden_edges())
    assert paths_of(model).weight["stress", "mood"] == pytest.approx(0.5, abs=0.03)


def test_effects_take_a_hidden_cause_at_either_end():
    table = questionnaire(n_rows=8000, causes=1)
    table = table.assign(c0=10 * table.c0, h0=5 * table.h0)
    model = GroupLiNGAM(0, Knowledge(blocks=SCALES, tiers=["c0", *SCALES])).fit(table)
    for cause, outcome, truth in [
        ("c0", "mood", 0.4 * 0.5 / 10),
        ("stress", "health", 0.25),
        ("mood", "h0", 0.5 * 0.8 * 5),
    ]:
        effect = model.effect(table, cause, outcome, level=0.995)
        assert effect.interval[0] < truth < effect.interval[1] < 1.3 * truth
        assert effect.interval_over_graphs == pytest.approx(effect.interval)
        assert model.estimate_total_effect(table, cause, outcome) == effect.estimate
    assert model.effect(table, "health", "stress").estimate == 0
    assert "is an item" in model.effect(table, "s0", "mood").caveats[0]
    assert "one standard deviation" in str(model.effect(table, "stress", "mood"))


def test_a_doubtful_order_of_traits_widens_the_interval_over_graphs():
    noise = np.random.default_rng(0).normal(size=(2000, 12))
    table = pd.DataFrame(
        noise @ np.linalg.cholesky(questionnaire().corr()).T, columns=list(questionnaire())
    )
    model = GroupLiNGAM(0, Knowledge(blocks=SCALES)).fit(table)
    cause, outcome = model.hidden_edges().iloc[0][["from", "to"]]
    effect = model.effect(table, cause, outcome)
    assert effect.interval_over_graphs[0] == 0 < effect.interval[0]
    assert "confidence is under" in effect.caveats[0]


def test_scores_follow_the_traits_in_any_rows():
    table = questionnaire()
    model = GroupLiNGAM(0, TIERS).fit(table)
    scores = model.hidden_scores(table)
    assert list(scores) == list(SCALES)
    assert scores.stress.corr(table[SCALES["stress"]] @ LOADINGS) > 0.98
    row = table.iloc[5][::-1].copy()
    row[["m0", *SCALES["health"]]] = np.nan
    ((stress, mood, health),) = model.hidden_scores(row).to_numpy()
    assert stress == pytest.approx(scores.stress[5])
    assert np.isfinite(mood)
    assert np.isnan(health)
    with pytest.raises(ValueError, match="lacks the columns 's1'"):
        model.hidden_scores(table.drop(columns="s1"))


def test_odd_names_cannot_become_syntax():
    names = {"s0": "a + b", "s1": "x\ny ~ z", "s2": "a___b", "s3": "1#", "m0": "温度"}
    table = questionnaire().rename(columns=names)
    model = GroupLiNGAM(0, Knowledge(blocks={"my =~ trait": list(table)[:4]})).fit(table)
    (warning,) = warnings_of(model.to_lavaan)
    assert "'a + b' to 'a___b_'" in warning
    theirs = semopy.Model(model.to_lavaan())
    assert (len(theirs.vars["observed"]), len(theirs.vars["latent"])) == (12, 3)


def test_without_scales_the_edges_are_the_ordinary_ones():
    model = GroupLiNGAM().fit(diamond())
    assert (
        paths_of(model).weight.to_dict()
        == model.equations().set_index(["from", "to"]).standardised.to_dict()
    )
    assert "d ~ a + c\n" in model.to_lavaan()
    with pytest.raises(ValueError, match="no scale"):
        model.hidden_scores(diamond())


def test_an_item_without_noise_is_named():
    rng = np.random.default_rng(1)
    rows = rng.multivariate_normal([0] * 3, [[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]], 1000)
    model = GroupLiNGAM(0, Knowledge(blocks={"trait": [0, 1, 2]})).fit(rows)
    assert "'x0' no noise" in warnings_of(model.hidden_edges)[0]


def test_the_picture_is_a_path_diagram():
    model = GroupLiNGAM(0, TIERS).fit(questionnaire())
    texts = [text.get_text() for text in plot_chain_graph(model).texts]
    numbers = [*model.hidden_causes().loading, *model.hidden_edges().weight]
    assert sorted(texts) == sorted(
        [*SCALES, *questionnaire(), *(f"{number:.2f}" for number in numbers)]
    )
