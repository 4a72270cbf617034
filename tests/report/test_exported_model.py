"""Other programs get the model that was fitted, or a warning that says what they lack."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import semopy
import statsmodels.formula.api as smf
from helpers import flat_noise, warnings_of

from lingam_group import GroupLiNGAM, Knowledge, VARGroupLiNGAM

A, B, C, HIDDEN = flat_noise(0, 4, 1500)
ROWS = np.arange(1500)


def confounded_by(column, shift):
    """Return a table in which t acts on y by 0.3, and ``shift`` on both."""
    t = shift + A
    return pd.DataFrame({"t": t, "y": 0.3 * t + shift + B, "z": column})


SITES = np.array(["north", "south east", "west"])[ROWS % 3]
DESIGNS = {
    "number": (confounded_by(C, C), "covariates"),
    "two words": (confounded_by(np.where(C > 0, "yes", "no"), C > 0), "covariates"),
    "categories": (confounded_by(SITES, ROWS % 3 == 1), "covariates"),
    "groups": (confounded_by(SITES, ROWS % 3 == 1), "groups"),
}
BOW = pd.DataFrame({"z": C, "t": C + HIDDEN + A, "y": 0.5 * (C + HIDDEN + A) + HIDDEN + B})


def semopy_weight(text, table, cause, outcome):
    theirs = semopy.Model(text)
    theirs.fit(table)
    return theirs.inspect().set_index(["lval", "op", "rval"]).Estimate[outcome, "~", cause]


def said(method, *arguments):
    return " ".join(warnings_of(method, *arguments))


@pytest.mark.parametrize(("table", "keyword"), DESIGNS.values(), ids=DESIGNS)
def test_adjusting_for_the_exported_parents_gives_the_fitted_weight(table, keyword):
    model = GroupLiNGAM().fit(table, **{keyword: "z"})
    graph = model.to_networkx("latent")
    assert set(graph) == set(table)
    regression = smf.ols(f"y ~ t + {' + '.join(graph.predecessors('t'))}", table).fit()
    assert regression.params["t"] == pytest.approx(graph.edges["t", "y"]["weight"])
    assert not said(model.to_networkx, "latent")
    for export in model.to_networkx, model.to_general_graph:
        assert "leaves out the covariates and groups ('z')" in said(export)


@pytest.mark.parametrize(("table", "keyword"), DESIGNS.values(), ids=DESIGNS)
def test_the_lavaan_text_gives_the_fitted_weight(table, keyword):
    model = GroupLiNGAM().fit(table, **{keyword: "z"})
    numbers = table.assign(
        z=table.z if table.z.dtype == float else table.z == "yes",
        z_south_east=table.z == "south east",
        z_west=table.z == "west",
    ).astype(float)
    weight = semopy_weight(model.to_lavaan(), numbers, "t", "y")
    assert weight == pytest.approx(model.adjacency_matrix_[1, 0], abs=0.002)
    assert ("z_south_east, z_west" in said(model.to_lavaan)) == (table.z.nunique() == 3)
    assert ("words in 'z'" in said(model.to_lavaan)) == (table.z.nunique() == 2)


def test_covariates_act_on_the_items_of_a_scale():
    noise = flat_noise(1, 4, 1500)
    items = {f"i{k}": HIDDEN + k * C + 0.6 * noise[k] for k in range(4)}
    table = pd.DataFrame({**items, "y": 0.5 * HIDDEN + C + B, "age": C, "apart": C + A})
    known = Knowledge(blocks={"trait": list(items)}, sinks="y")
    text = GroupLiNGAM(0, known).fit(table, covariates="age").to_lavaan()
    assert "i3 ~ age\n" in text
    assert "~~" not in text
    assert "apart" not in text  # as in the chi-square of the summary
    assert semopy_weight(text, table, "trait", "y") == pytest.approx(0.5, abs=0.06)


def test_lags_are_in_the_text_if_asked_for():
    values = flat_noise(2, 1500, 2)
    for step in range(1, 1500):
        values[step, 0] += 0.7 * values[step - 1, 0]
        values[step, 1] += 0.5 * values[step, 0] + 0.6 * values[step - 1, 0]
    table = pd.DataFrame(values, columns=["a", "b"])
    model = VARGroupLiNGAM().fit(table)
    assert "Pass lags=True" in said(model.to_lavaan)
    lagged = table.join(table.shift().add_suffix("_lag1")).dropna()
    weight = semopy_weight(model.to_lavaan(lags=True), lagged, "a", "b")
    assert weight == pytest.approx(model.adjacency_matrices_[0, 1, 0], abs=0.002)


@pytest.mark.parametrize(
    ("design", "phrase"),
    [
        ({"clusters": ROWS // 10}, "cannot hold the clusters"),
        ({"covariates": pd.Series(C, name="age")}, "names 'age'"),
        ({"groups": ROWS % 2}, "names 'group'"),
        ({"groups": ROWS % 2, "interventions": {1: ["t"]}}, "experiments on 't'"),
    ],
)
def test_what_neither_format_holds_is_said(design, phrase):
    model = GroupLiNGAM().fit(pd.DataFrame({"t": A, "y": A + B}), **design)
    assert phrase in said(model.to_lavaan)
    assert phrase in said(model.to_networkx, "latent")


def test_slopes_that_differ_are_said():
    table = pd.DataFrame({"t": A, "y": (1 + ROWS % 2) * A + B, "site": ROWS % 2})
    assert "slopes differ" in said(GroupLiNGAM().fit(table, groups="site").to_lavaan)


def test_many_numbered_groups():
    model = GroupLiNGAM().fit(confounded_by(ROWS % 30, ROWS % 2), groups="z")
    assert model.to_lavaan() == "y ~ t\n"
    assert "leaves out the groups or categories of 'z' (30)" in said(model.to_lavaan)
    assert "as text or as a category" in said(model.to_networkx, "latent")


def test_integer_nodes_and_words_are_said():
    assert "integers" in said(GroupLiNGAM().fit(np.c_[A, A + B]).to_networkx, "latent")
    words = pd.DataFrame({"t": np.where(A > 0, "yes", "no"), "y": (A > 0) + B})
    assert "words in 't'" in said(GroupLiNGAM().fit(words).to_lavaan)


def test_a_model_without_edges_has_variances():
    model = GroupLiNGAM().fit(pd.DataFrame({"a": A, "b": B}))
    assert sorted(model.to_lavaan().splitlines()) == ["a ~~ a", "b ~~ b"]
    assert "no edge" in said(model.to_lavaan)


@pytest.mark.parametrize("strength", [0, 1])
def test_an_instrumented_edge_has_its_hidden_cause_even_if_none_shows(strength):
    table = BOW.assign(y=0.5 * BOW.t + strength * HIDDEN + B)
    model = GroupLiNGAM(0, Knowledge(instruments={"z": "t"})).fit(table)
    weight = semopy_weight(model.to_lavaan(), table, "t", "y")
    assert weight == pytest.approx(model.adjacency_matrix_[2, 1], abs=0.002)
    assert set(model.to_networkx("latent").successors("hidden_1")) == {"t", "y"}
    (warning,) = warnings_of(model.to_lavaan)
    assert "two-stage least squares" in warning


@pytest.mark.parametrize("within_block", ["nan", "ordered", "resolved"])
def test_a_required_edge_keeps_its_direction_inside_a_block(example, within_block):
    table = pd.DataFrame(example.X, columns=[*"abcde"])
    model = GroupLiNGAM(0, Knowledge(required=[("a", "b")]), within_block=within_block).fit(table)
    assert model.block_labels_[0] == model.block_labels_[1]
    for style in ("undirected", "bidirected"):
        assert "a --> b" in map(str, model.to_general_graph(None, style).get_graph_edges())
    assert model.to_networkx().has_edge("a", "b")
    assert "b ~ a\n" in model.to_lavaan()
    assert "cannot identify the weights of 'a' -> 'b'" in said(model.to_lavaan)


def test_a_stated_graph_keeps_its_own_hidden_causes():
    other = flat_noise(3, 1500)
    table = pd.DataFrame({"a": HIDDEN + A, "b": HIDDEN + other + B, "c": other + C})
    model = GroupLiNGAM(0, Knowledge.from_graph("dag { a <-> b; b <-> c }")).fit(table)
    graph = model.to_networkx("latent")
    children = {frozenset(graph.successors(node)) for node in set(graph) - set(table)}
    assert children == {frozenset("ab"), frozenset("bc")}
    assert not said(model.to_networkx, "latent")
    assert model.to_general_graph(None, "bidirected").get_num_edges() == 2
    assert model.to_lavaan().count("~~") == 2


def test_a_loop_is_said_and_lavaan_needs_outside_causes_for_it():
    loop = np.linalg.inv([[1, -0.5], [0.6, 1]])
    edges = [("a", "b"), ("b", "a")]
    bare = pd.DataFrame((loop @ [A, B]).T, columns=["a", "b"])
    model = GroupLiNGAM(0, Knowledge.from_graph(edges)).fit(bare)
    assert "cannot identify" in said(model.to_lavaan)
    assert "loop through" in said(model.to_networkx, "latent")
    assert model.to_general_graph().get_num_edges() == 2

    driven = pd.DataFrame((loop @ [A + C, B + HIDDEN]).T, columns=["a", "b"]).assign(u=C, v=HIDDEN)
    graph = nx.DiGraph([*edges, ("u", "a"), ("v", "b")])
    model = GroupLiNGAM(0, Knowledge.from_graph(graph)).fit(driven)
    assert "cannot identify" not in said(model.to_lavaan)


def test_names_that_r_refuses_are_replaced():
    names = ["CO₂", "CO2", "m²", "x½", "NA_real_", "x٣", "größe"]
    table = pd.DataFrame(flat_noise(0, 500, 7).cumsum(axis=1), columns=names)
    lines = GroupLiNGAM().fit(table).to_lavaan().splitlines()
    words = {word for line in lines if line[0] != "#" for word in line.split()} - {"~", "+"}
    assert words == {"CO2_", "CO2", "m2", "x1_2", "XNA_real_", "x_", "größe"}
