import dense_reference as dense
import numpy as np
import pandas as pd
import pytest
from helpers import flat_noise, warnings_of

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group.plotting import plot_chain_graph

KNOWN = Knowledge(instruments={"rain": "price", "wind": "price"})


def market(seed=0, n_rows=1000, strength=1.0, leak=0.0, is_loop=True):
    """Gaussian throughout, with a true slope of -1."""
    rain, wind, taste, cost = np.random.default_rng(seed).normal(size=(4, n_rows))
    price = (strength * (rain + wind) + cost + taste * (0.8 if is_loop else 1)) / (
        1.8 if is_loop else 1
    )
    return pd.DataFrame(
        {"sold": taste - price + leak * wind, "rain": rain, "wind": wind, "price": price}
    )


def test_the_effect_equals_two_stage_least_squares(estimator):
    table = market(n_rows=80)
    found = estimator(0, KNOWN).fit(table).effect(table, "price", "sold", n_sampling=0)
    design, instruments = (dense.design_of(table, names) for names in (["price"], ["rain", "wind"]))
    plain = dense.widest(
        table.sold, design, None, instruments @ np.linalg.pinv(instruments) @ design
    )
    assert found.method == "instrument"
    assert (found.estimate, found.standard_error, found.degrees_of_freedom) == pytest.approx(plain)


@pytest.mark.parametrize("is_loop", [True, False])
def test_the_instrument_shows_a_tie_that_no_test_could(is_loop):
    table = market(is_loop=is_loop)
    model = GroupLiNGAM(0, KNOWN).fit(table)
    assert model.block_labels_[0] == model.block_labels_[3]
    assert "first-stage F = " in model.summary()
    assert np.median(model.bootstrap(table, 10).total_effects_[:, 0, 3]) == pytest.approx(
        -1, abs=0.1
    )


def test_with_few_rows_the_edge_agrees_with_the_effect():
    table = market(3, n_rows=40, strength=3).assign(sold=lambda t: 3 * flat_noise(0, 40) - t.price)
    model = GroupLiNGAM(0, KNOWN).fit(table)
    assert model.adjacency_matrix_[0, 3] == pytest.approx(
        model.estimate_total_effect(table, "price", "sold")
    )


def test_a_weak_instrument_and_a_failed_exclusion_are_warned_of():
    def said(table):
        return " ".join(warnings_of(GroupLiNGAM(0, KNOWN, pruning="bic").fit, table))

    assert "is weak" in said(market(strength=0.05))
    assert "exclusion fails" in said(market(leak=0.4))
    texts = [said(market(seed, 300)) for seed in range(60)]
    assert sum("exclusion" in text or "is weak" in text for text in texts) <= 3


def test_the_instrumented_edge_is_in_the_graph_and_in_every_table():
    table = market(n_rows=300)
    model = GroupLiNGAM(0, KNOWN).fit(table)
    effect = model.effect(table, "price", "sold", n_sampling=0)
    (term,) = model.equations().query("to == 'sold'").to_dict("records")
    assert (term["from"], term["weight"]) == ("price", pytest.approx(effect.estimate))
    assert (term["low"], term["high"]) == pytest.approx(effect.interval)
    assert set(model.to_networkx().predecessors("sold")) == {"price"}
    assert "price --> sold" in map(str, model.to_general_graph().get_graph_edges())
    assert f"{effect.estimate:#.2g}" in [text.get_text() for text in plot_chain_graph(model).texts]
    assert "test of the exclusion" in model.summary()


def test_a_weak_instrument_gets_an_interval_that_holds():
    intervals = []
    for z, hidden, a, b in np.random.default_rng(0).normal(size=(80, 4, 300)):
        t = 0.07 * z + hidden + 0.2 * a
        table = pd.DataFrame({"z": z, "t": t, "y": t + hidden + 0.2 * b})
        model = GroupLiNGAM(0, Knowledge(instruments={"z": "t"}), pruning="bic").fit(table)
        intervals.append(model.effect(table, "t", "y", n_sampling=0).interval)
    low, high = np.transpose(intervals)
    assert np.mean((low < 1) & (high > 1)) > 0.92
    assert 0.5 < np.isinf(high).mean() < 1


def test_anderson_and_rubins_interval_ends_where_the_instrument_just_predicts_the_residual():
    table = market(n_rows=400, strength=0.25).drop(columns="wind")
    model = GroupLiNGAM(0, Knowledge(instruments={"rain": "price"})).fit(table)
    low = model.effect(table, "price", "sold", n_sampling=0).interval[0]
    plain = dense.bell_mccaffrey(table.sold - low * table.price, dense.design_of(table, ["rain"]))
    assert np.abs(plain.interval()).min() == pytest.approx(0, abs=1e-6)


def shared(n_rows=2000):
    hidden, u, v, a, b, c = np.random.default_rng(0).normal(size=(6, n_rows))
    first = u + 0.5 * v + hidden + a
    second = 0.5 * u + v + hidden + b
    return pd.DataFrame({"u": u, "v": v, "a": first, "b": second, "y": first - second + hidden + c})


def test_treatments_may_share_their_instruments():
    table = shared(300)
    model = GroupLiNGAM(0, Knowledge(instruments={"u": ["a", "b"], "v": ["a", "b"]})).fit(table)
    effect = model.effect(table, "a", "y", n_sampling=0)
    design = dense.design_of(table, "ab")
    instruments = dense.design_of(table, "uv")
    plain = dense.widest(table.y, design, None, instruments @ np.linalg.pinv(instruments) @ design)
    assert (effect.method, effect.adjusted_for) == ("instrument", ["b"])
    assert effect.interval == pytest.approx(plain.interval())
    assert model.adjacency_matrix_[4, 2] == pytest.approx(plain.estimate)


def test_one_instrument_for_two_treatments_identifies_neither():
    table = shared().drop(columns="v")
    model = GroupLiNGAM(0, Knowledge(instruments={"u": ["a", "b"]}))
    assert any("identify none of its effects" in text for text in warnings_of(model.fit, table))
    assert model.effect(table, "a", "y", n_sampling=0).method != "instrument"


def test_an_earlier_variable_that_the_instrument_moves_is_adjusted_for_and_named():
    z, hidden, a, b, c = np.random.default_rng(0).exponential(size=(5, 4000))
    table = pd.DataFrame({"z": z, "town": z + a, "t": 0.8 * z + 0.3 * a + hidden + b})
    table["y"] = table.t + table.town + hidden + c
    model = GroupLiNGAM(0, Knowledge(tiers=[["z", "town"], "t", "y"], instruments={"z": "t"}))
    assert any("'z' also moves 'town'" in text for text in warnings_of(model.fit, table))
    assert model.estimate_total_effect(table, "t", "y") == pytest.approx(1, abs=0.15)
    assert list(model.to_networkx().successors("z")) == ["t"]
