import numpy as np
import pandas as pd
import pytest
from helpers import as_sets, chain, flat_noise, sample_of, skewed_noise, warnings_of

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group._discovery.factors import Factors, fit_factors
from lingam_group._discovery.ties import _first_member_is_cause
from lingam_group.datasets import make_chain_graph
from lingam_group.plotting import plot_chain_graph

LOADINGS = np.array([0.8, 0.7, -0.6, 0.7, 0.6, 0.8, 0.7, 0.7])


def survey(seed=0, n_rows=2000):
    """Two related Gaussian traits, with four items each."""
    rng = np.random.default_rng(seed)
    traits = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n_rows).repeat(4, axis=1)
    items = traits * LOADINGS + rng.normal(size=traits.shape) * np.sqrt(1 - LOADINGS**2)
    return pd.DataFrame(items, columns=[scale + item for scale in "ab" for item in "1234"])


@pytest.mark.parametrize("record", [np.asarray, lambda X: (1.4 * X).round().clip(-2, 2)])
def test_scales_are_found_with_gaussian_noise_and_with_ratings(estimator, record):
    model = estimator(0, pruning="bic").fit(record(survey()))
    assert sorted(map(sorted, model.blocks_)) == [[0, 1, 2, 3], [4, 5, 6, 7]]
    assert not (model.direction_confidence_ >= 0.8).any()  # items do not cause one another


@pytest.mark.parametrize("within_block", ["nan", "resolved"])
def test_loadings_are_given_and_shown(within_block):
    model = GroupLiNGAM(within_block=within_block).fit(survey())
    found = model.hidden_causes().sort_values("variable")
    assert list(found) == ["cause", "variable", "loading"]
    np.testing.assert_allclose(found.loading, LOADINGS, atol=0.05)
    graph = model.to_networkx("latent")
    for cause, members in found.groupby("cause"):
        assert set(graph.successors(cause)) == set(members.variable)
        assert f"{cause} -> " in model.summary()
        assert cause in [text.get_text() for text in plot_chain_graph(model).texts]
    assert within_block == "nan" or model.block_kinds_ == ["hidden cause"] * 2


def test_the_summary_skips_no_hidden_cause():
    hidden, first, second = flat_noise(0, 3, 2000)
    model = GroupLiNGAM().fit(survey().assign(c1=hidden + first / 2, c2=hidden + second / 2))
    lines = model.summary().partition("Hidden causes")[2].split("\n\n")[0].splitlines()[1:]
    assert [line.split()[0] for line in lines] == ["hidden_1", "hidden_2", "hidden_3"]
    (line,) = [line for line in lines if "c1" in line]
    assert "has no loadings" in line


def test_two_columns_have_no_loadings_and_a_dag_no_hidden_cause(example):
    found = GroupLiNGAM().fit(example.X).hidden_causes()
    assert sorted(found.variable) == [0, 1, 3, 4]
    assert found.loading.isna().all()
    assert GroupLiNGAM().fit(chain()).hidden_causes().empty


def test_the_probability_is_symmetric_and_high_only_at_ties(example):
    probability = GroupLiNGAM().fit(example.X).tie_probability_
    assert (probability == probability.T).all()
    assert np.argwhere(np.triu(probability) > 0.5).tolist() == [[0, 1], [3, 4]]


def test_no_factor_counts_where_a_dag_passes_a_test_with_power():
    assert len(GroupLiNGAM().fit(chain(9)).blocks_) == 9

    one_factor = 0.5 + 0.5 * np.eye(6)  # the correlations, which a complete DAG can also give
    X = flat_noise(0, 3000, 6) @ np.linalg.cholesky(one_factor).T
    assert fit_factors(sample_of(X), list(range(6))).gain > 0
    assert not GroupLiNGAM().fit(X).tie_probability_.any()


def test_likeness_ties_twin_gauges_where_the_model_fails():
    n_tied = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        season, wind, flow = rng.uniform(0, 1, (3, 1000))
        flow = np.exp(flow + 2 * season * wind + np.sin(9 * season))
        gauges = flow[:, None] * rng.lognormal(0, 0.3, (1000, 2))
        labels = (
            GroupLiNGAM(pruning="bic")
            .fit(np.c_[gauges, season, wind, season**3 + wind / 9 * rng.random(1000)])
            .block_labels_
        )
        n_tied += labels[0] == labels[1] != labels[2]
    assert n_tied >= 6


def test_unrelated_settings_of_one_shape_are_not_tied():
    settings = flat_noise(0, 2000, 4)
    outcome = np.exp(settings.sum(axis=1)) * np.cos(5 * settings[:, 0] * settings[:, 1]) ** 2
    assert (
        GroupLiNGAM()
        .fit(np.c_[settings, outcome + flat_noise(1, 2000) / 9])
        .tie_probability_[:4, :4]
        .max()
        < 0.2
    )


def test_a_known_order_does_not_silence_a_hidden_cause():
    hidden, a, b, c = skewed_noise(3, 4, 5000)
    X = np.c_[hidden + a, hidden + b, hidden + b + c]
    model = GroupLiNGAM(prior_knowledge=Knowledge(paths=[(0, 1)])).fit(X)
    assert {0, 1} in as_sets(model.blocks_)


def test_an_effect_warns_of_a_tie_that_may_be_real():
    table = survey()[["a1", "a2", "a4"]]
    model = GroupLiNGAM(prior_knowledge=Knowledge(tiers=["a1", "a2", "a4"])).fit(table)
    assert "hidden cause" in warnings_of(model.estimate_total_effect, table, "a1", "a2")[0]


def test_close_siblings_in_a_gaussian_dag_are_no_factor():
    options = {"n_blocks": 20, "max_parents": 4, "noise": "gaussian"}
    tables = [make_chain_graph(20, 1000, random_state=seed, **options).X for seed in range(20)]
    assert sum(len(GroupLiNGAM(pruning="none").fit(X).blocks_) < 20 for X in tables) <= 1


def test_only_the_member_that_comes_first_can_lead_a_factor():
    rng = np.random.default_rng(0)
    setting = flat_noise(0, 3000, 1) * 1.7
    sample = sample_of(np.c_[setting, setting + rng.normal(0, 0.7, (3000, 4))])
    factors = Factors(0.0, np.full((5, 1), 0.8))
    assert _first_member_is_cause(sample, factors, [0, 1, 2, 3, 4]) == pytest.approx(
        [1, 0, 0, 0, 0], abs=0.1
    )
    assert _first_member_is_cause(sample, factors, [1, 0, 2, 3, 4]).max() < 0.1
