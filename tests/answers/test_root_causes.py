import numpy as np
import pandas as pd
import pytest
from helpers import diamond, from_weights, skewed_noise, warnings_of, weights_of, with_gaps
from scipy.signal import lfilter

from lingam_group import GroupLiNGAM, VARGroupLiNGAM
from lingam_group.plotting import plot_root_causes

# Each variable passes a change on amplified, so that its effects look odder than it does.
CHAIN = weights_of(4, {(0, 2): 1.5, (1, 2): 0.3, (2, 3): 1.5})
LOOP = weights_of(4, {(0, 1): 0.8, (1, 2): 0.9, (2, 1): -0.8, (2, 3): 1.5})


def pushed(weights, root, n_rows=1, size=6, seed=1):
    noise = skewed_noise(seed, n_rows, len(weights)).clip(-1, 1.5)
    noise[:, root] += size
    return from_weights(weights, noise)


@pytest.mark.parametrize("weights", [CHAIN, LOOP], ids=["chain", "loop"])
@pytest.mark.parametrize(("n_rows", "size"), [(1, 7), (200, 1)])
def test_the_root_is_ranked_first(estimator, weights, n_rows, size):
    X = from_weights(weights, skewed_noise(0, 3000, 4))
    model = estimator(0, within_block="resolved").fit(X)
    firsts = [
        model.root_causes(X, pushed(weights, root, n_rows, size)).variable[0] for root in range(4)
    ]
    assert firsts == [0, 1, 2, 3]


def test_one_rows_scores_have_their_closed_form():
    table = diamond()[["a", "b"]]
    ranking = (
        GroupLiNGAM().fit(table).root_causes(table, {"b": 4.0, "a": 0.5}).set_index("variable")
    )
    slope, level = np.polyfit(table.a, table.b, 1)
    of_itself = (4 - table.b.mean()) / table.b.std(ddof=0)
    of_disturbance = (4 - level - slope * 0.5) / (table.b - slope * table.a).std(ddof=0)
    expected = [np.sqrt(of_itself * of_disturbance), of_itself, of_disturbance]
    assert ranking.loc["b"].tolist() == pytest.approx(expected, rel=0.02)


def test_the_rest_of_a_block_shows_what_its_hidden_cause_did():
    hidden, *noise = skewed_noise(0, 4, 3000)
    X = np.c_[3 * hidden + noise[0], 3 * hidden + noise[1], noise[2]]
    model = GroupLiNGAM(within_block="resolved").fit(X)
    assert model.root_causes(X, [12, 12, 3]).variable[0] == 2
    assert model.root_causes(X, [9, 0, 3]).variable[0] == 0


def test_a_doubtful_direction_counts_both_ways():
    X = np.random.default_rng(0).normal(size=(2000, 2)) @ [[1, 0.9], [0, 0.44]]
    model = GroupLiNGAM().fit(X)
    first = model.causal_order_[0]
    row = model.root_causes(X, 4 * np.eye(2)[first]).set_index("variable").loc[first]
    assert row.disturbance_z_score > 1.3 * row.z_score


def test_a_reading_that_shakes_is_found():
    table, odd = diamond(), diamond(1, 300)
    odd["b"] += 3 * np.random.default_rng(0).normal(size=300)
    assert GroupLiNGAM().fit(table).root_causes(table, odd).variable[0] == "b"


def test_cells_may_be_missing():
    table = pd.DataFrame(from_weights(CHAIN, skewed_noise(0, 3000, 4)))
    odd = pd.DataFrame(pushed(CHAIN, 0, 30, 3))
    odd[2] = np.nan
    ranking = GroupLiNGAM().fit(table).root_causes(with_gaps(table, 0.1), odd).set_index("variable")
    assert ranking.index[[0, -1]].tolist() == [0, 2]
    assert np.isnan(ranking.score[2])
    assert abs(ranking.disturbance_z_score[3]) < 0.5


def test_a_column_that_never_varied_is_ranked_and_other_unfitted_columns_are_named():
    table = diamond()
    model, usual = GroupLiNGAM().fit(table), table.assign(valve="open", fan=1.0, id=range(1500))
    odd = usual[:1].assign(valve="shut").iloc[:, ::-1]
    scores = model.root_causes(usual, odd).set_index("variable").score
    assert (scores.index[0], scores.valve, scores.fan) == ("valve", np.inf, 0)
    assert "not ranked: 'id'" in warnings_of(model.root_causes, usual, odd)[0]
    assert model.root_causes(table.assign(c=0.1), table[:1]).iloc[0].tolist() == [
        "c",
        *[np.inf] * 3,
    ]
    assert (
        "valve"
        in plot_root_causes(model, model.root_causes(usual, odd))
        .get_legend()
        .get_title()
        .get_text()
    )


def test_groups_and_covariates_set_what_is_usual():
    site, heat = np.arange(1500) % 3, skewed_noise(5, 1500)
    table = diamond().assign(site=np.take([*"pqr"], site), heat=heat)
    table["d"] += 20 * site + 5 * heat
    model = GroupLiNGAM().fit(table, groups="site", covariates="heat")
    odd = {"a": 3, "b": 2.7, "c": -1.6, "d": 0.4 + 40 + 25, "site": "r", "heat": 5}
    ranking = model.root_causes(table, odd).set_index("variable")
    assert ranking.index[0] == "a"
    assert abs(ranking.disturbance_z_score["d"]) < 1
    with pytest.raises(ValueError, match="not in X"):
        model.root_causes(table, odd | {"site": "s"})
    with pytest.raises(ValueError, match="odd lacks 'site'"):
        model.root_causes(table, table.drop(columns="site")[:1])
    unnamed = GroupLiNGAM().fit(table[[*"abc"]], groups=site)
    with pytest.raises(ValueError, match="name those in groups="):
        unnamed.root_causes(table, odd)
    assert unnamed.root_causes(table, odd, groups="site").variable[0] == "a"


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_series_uses_its_lags(is_dated):
    noise = skewed_noise(0, 2, 2030)
    noise[0, 2000:] += 3
    a = lfilter([1], [1, -0.3], noise[0])
    table = pd.DataFrame({"a": a, "b": lfilter([1], [1, -0.7], np.roll(a, 1) + noise[1] / 3)})
    if is_dated:
        table.index = pd.date_range("2020-01-01", periods=2030)
    usual, odd = table[:2000], table[2000:]
    model = VARGroupLiNGAM().fit(usual)
    ranking = model.root_causes(usual, odd[::-1] if is_dated else odd).set_index("variable")
    assert ranking.z_score["b"] > ranking.z_score["a"]
    assert ranking.index[0] == "a"
    assert abs(ranking.disturbance_z_score["b"]) < 0.7


def test_the_picture_marks_the_root():
    table = diamond()
    model = GroupLiNGAM().fit(table)
    ranking = model.root_causes(table, {"a": 0, "b": 6, "c": -3.6, "d": -2.5})
    ax = plot_root_causes(model, ranking)
    boxes = dict(zip("abcd", ax.patches, strict=False))
    assert max(boxes, key=lambda name: boxes[name].get_linewidth()) == "b"
    assert (
        boxes["b"].get_facecolor()[2]
        < boxes["d"].get_facecolor()[2]
        < boxes["a"].get_facecolor()[2]
    )
    with pytest.raises(ValueError, match="root_causes"):
        plot_root_causes(model, table)


def test_an_array_may_hold_its_groups():
    X = np.c_[diamond(), np.arange(1500) % 3]
    assert GroupLiNGAM().fit(X, groups=4).root_causes(X, [0, 6, -3.6, -2.5, 1]).variable[0] == 1


def test_too_few_usual_rows_and_shared_times_are_refused():
    table = diamond().assign(step=range(1500))
    model = VARGroupLiNGAM().fit(table, time="step")
    with pytest.raises(ValueError, match="too few to say what is usual"):
        model.root_causes(table[:3], table[3:5])
    with pytest.raises(ValueError, match="Leave the odd rows out of X"):
        model.root_causes(table, table[-5:])


@pytest.mark.parametrize(("shift", "factor"), [(0.5, 1), (0, 3)], ids=["shift", "spread"])
def test_a_period_of_skewed_readings_finds_its_root(shift, factor):
    rng = np.random.default_rng(0)
    weights = 0.8 * np.eye(5, k=-1)

    def rows(n_rows, root=None):
        noise = (rng.lognormal(size=(n_rows, 5)) - 1.649) / 2.161
        if root is not None:
            noise[:, root] = factor * noise[:, root] + shift
        return from_weights(weights, noise)

    usual = rows(2000)
    model = GroupLiNGAM(0).fit(usual)
    roots = np.arange(50) % 5
    firsts = [model.root_causes(usual, rows(100, root)).variable[0] for root in roots]
    assert np.mean(firsts == roots) >= 0.94


def test_a_fault_is_followed_along_an_edge_that_misfit_pruned():
    a, b, c, d = np.random.default_rng(0).exponential(size=(4, 20_000))
    X = pd.DataFrame({"a": a, "b": 0.08 * a + b, "c": c, "d": c * d})
    model = GroupLiNGAM(0).fit(X)
    assert model.adjacency_matrix_[1, 0] == 0
    odd = X.mean().to_frame().T + np.array([200, 16, 0, 0])
    ranking = model.root_causes(X, odd).set_index("variable")
    assert ranking.z_score["b"] > 15
    assert abs(ranking.disturbance_z_score["b"]) < 6
    for singular in X.assign(c=1.0), X.assign(c=X.a):
        assert model.root_causes(singular, odd).score.notna().all()
