"""A fit under a whole graph has just its edges, with the planted weights."""

import numpy as np
import pytest
from graph_tables import fit_graph, refuted_in, table_of, weights_in
from helpers import warnings_of

from lingam_group import GroupLiNGAM, Knowledge, LGroupLiNGAM, VARGroupLiNGAM

# The weights, the hidden causes, the members of the one block, and an effect with its size.
IDENTIFIED = {
    "hidden cause": ({"ac": 0.6, "bc": -0.4}, ["ab"], "ab", ("a", "c", 0.6)),
    "instrument": ({"zx": 1, "xy": 0.5}, ["xy"], "xy", ("x", "y", 0.5)),
    "front door": (
        {"xm": 1, "my": 0.5, "cx": 0.5, "cm": 0.4, "cy": 0.3},
        ["xy"],
        "mxy",
        ("x", "y", 0.5),
    ),
    "loop": ({"ab": 0.6, "ba": -0.4, "ua": 1, "vb": 1}, [], "ab", ("a", "b", 0.6)),
    "both": ({"ab": 0.6, "ba": -0.4, "ua": 1, "vb": 1}, ["ab"], "ab", ("b", "a", -0.4)),
}


def text_of(edges, hidden=()):
    return " ".join([*map("->".join, edges), *map("<->".join, hidden)])


@pytest.mark.parametrize("case", IDENTIFIED)
def test_the_edges_in_a_stated_block_are_estimated_even_for_gaussian_noise(case):
    edges, hidden, members, (cause, outcome, effect) = IDENTIFIED[case]
    table = table_of(edges, hidden, noise="normal")
    model = fit_graph(text_of(edges, hidden), table)
    blocks = ["".join(sorted(table.columns[block])) for block in model.blocks_ if len(block) > 1]
    assert blocks == [members]
    assert weights_in(model) == pytest.approx(edges, abs=0.1)
    assert not refuted_in(model)
    assert model.estimate_total_effect(table, cause, outcome) == pytest.approx(effect, abs=0.1)
    raised = model.what_if(table, {cause: 1})[outcome] - model.what_if(table, {cause: 0})[outcome]
    assert raised.mean() == pytest.approx(effect, abs=0.1)
    pair = table.columns.get_indexer([outcome, cause])
    resampled = model.bootstrap(table, 3).total_effects_[:, pair[0], pair[1]]
    assert resampled == pytest.approx([effect] * 3, abs=0.15)


@pytest.mark.slow
def test_the_intervals_of_the_front_door_graph_cover():
    edges, hidden, *_ = IDENTIFIED["front door"]
    edges = edges | {"cm": 3}  # which carries the error of m -> y over to c -> y
    covers = []
    for seed in range(60):
        table = table_of(edges, hidden, 300, seed)
        terms = fit_graph(text_of(edges, hidden), table).equations().query("to == 'y'")
        true = (terms["from"] + "y").map(edges)
        covers.append(((terms.low < true) & (true < terms.high)).to_numpy())
    assert np.mean(covers, axis=0).min() > 0.87


@pytest.mark.parametrize("hidden", ["xm", "my", "xy"])
def test_an_effect_through_a_stated_block_is_split(hidden):
    edges = {"ux": 1, "vm": 1, "xm": 0.8, "my": 0.5, "xy": 0.3}
    table = table_of(edges, [hidden])
    model = fit_graph(text_of(edges, [hidden]), table)
    split = model.mediation(table, "x", "y", through="m", detail=True)
    assert (np.abs(split.estimate - [0.3, 0.4, 0.7, 0.8, 0.5]) < 3 * split.standard_error).all()
    assert (split.standard_error < 0.07).all()

    total = split.loc["total"]
    effect = model.effect(table, "x", "y", n_sampling=0)
    assert (total.estimate, total.low, total.high) == (effect.estimate, *effect.interval)
    assert split.estimate[["direct", "indirect"]].sum() == pytest.approx(total.estimate)


def test_an_effect_along_an_unknown_edge_is_not_split():
    table = table_of({"xm": 0.8, "my": 0.5, "xy": 0.3}, ["my"])
    model = fit_graph("x -> m -> y <- x  m <-> y", table)
    split = model.mediation(table, "x", "y", through="m")
    assert split.estimate.isna().tolist() == [True, True, False]


def test_a_loop_without_instruments_is_estimated_from_the_shape_of_its_noise():
    edges = {"ab": 0.6, "ba": -0.4, "bc": 0.7}
    assert weights_in(fit_graph(text_of(edges), table_of(edges))) == pytest.approx(edges, abs=0.06)


def test_a_confounded_edge_is_nan_and_named():
    table = table_of({"xy": 0.5, "yw": 0.7}, ["xy"])
    model = GroupLiNGAM(0, Knowledge.from_graph("x -> y -> w  x <-> y"))
    assert "NaN: 'x' -> 'y'" in " ".join(warnings_of(model.fit, table))
    assert "not all identified" in model.summary()
    assert np.isnan(model.estimate_total_effect(table, "x", "w"))
    assert model.estimate_total_effect(table, "y", "w") == pytest.approx(0.7, abs=0.05)


def test_a_weak_instrument_of_the_graph_is_named():
    model = GroupLiNGAM(0, Knowledge.from_graph("z -> x -> y  x <-> y"))
    table = table_of({"zx": 0.01, "xy": 0.5}, ["xy"])
    assert "'z' is weak" in " ".join(warnings_of(model.fit, table))


@pytest.mark.parametrize("estimator", [GroupLiNGAM, LGroupLiNGAM, VARGroupLiNGAM])
def test_the_graph_is_obeyed_whatever_the_data_say(estimator):
    table = table_of({"ab": 1, "bc": 1, "cd": 1}, ["bc"], n_rows=600)
    model = estimator(prior_knowledge=Knowledge.from_graph("d -> a  c -> b -> a")).fit(table)
    assert len(model.blocks_) == 4
    assert np.argwhere(model.adjacency_matrix_).tolist() == [[0, 1], [0, 3], [1, 2]]


@pytest.mark.parametrize("edge", ["ab", "ba"])
def test_an_undirected_edge_gets_the_direction_of_the_data(edge):
    model = fit_graph("a -- b -> c  c -- d", table_of({edge: 0.8, "bc": 0.8, "cd": 1e-9}))
    assert set(weights_in(model)) - {"cd", "dc"} == {edge, "bc"}
    assert len(model.edges()) == 3


def test_columns_that_the_graph_does_not_name_are_free():
    edges = {"fa": 0.8, "am": 0.8, "mb": 0.8, "ab": 0.5, "bg": 0.8, "fz": 0.7, "zx": 1, "xy": 0.5}
    table = table_of(edges | {"fy": 0.6}, ["xy"], n_rows=4000)
    model = fit_graph("a -> b  z -> x -> y  x <-> y", table)
    assert weights_in(model) == pytest.approx(edges | {"fy": 0.6}, abs=0.1)


def test_a_free_column_may_share_a_block_with_one_variable_of_the_graph():
    table = table_of({"ab": 0.5, "bc": 0.7}, ["bf"], n_rows=5000, noise="uniform")
    model = fit_graph("a -> b -> c", table)
    assert [1, 3] in map(sorted, model.blocks_)
    assert set(weights_in(model)) == {"ab", "bc"}


def test_a_free_column_inside_a_stated_block_is_named():
    table = table_of({"af": 0.8, "fb": -0.8}, ["ab"], n_rows=5000, noise="uniform")
    model = GroupLiNGAM(0, Knowledge.from_graph("a <-> b"))
    assert "put 'f' in a block with 'a', 'b'" in " ".join(warnings_of(model.fit, table))


def test_a_latent_node_with_three_items_is_a_scale():
    edges = {"fa": 1, "fb": 1, "fc": 1, "xf": 0.6, "fy": 0.5, "yw": 0.5}
    table = table_of(edges).drop(columns="f")
    model = fit_graph("f [latent] " + text_of(edges), table)
    paths = model.hidden_edges()
    assert set(paths["from"] + paths["to"]) == {"xf", "fy", "yw"}
    assert not refuted_in(model)
