"""The text for dagitty describes the fitted model, and can be fitted again."""

import numpy as np
import pytest
from graph_tables import fit_graph, table_of
from helpers import AWKWARD_NAMES, chain, warnings_of
from pandas import DataFrame

from lingam_group import GroupLiNGAM, Knowledge, VARGroupLiNGAM
from lingam_group.datasets import make_paper_example


def statements_of(model):
    return {line for line in model.to_dagitty().splitlines() if "->" in line or "[" in line}


def test_a_fit_is_read_back_whatever_its_names():
    table = DataFrame(chain(5), columns=AWKWARD_NAMES)
    model = GroupLiNGAM(0).fit(table)
    assert not warnings_of(model.to_dagitty)
    again = fit_graph(model.to_dagitty(), table)
    np.testing.assert_allclose(again.adjacency_matrix_, model.adjacency_matrix_, atol=1e-6)


def test_covariates_and_groups_are_nodes():
    table = table_of({"ga": 1, "gb": 1, "ab": 0.5})
    table["site"] = np.arange(2000) % 3
    design = {"covariates": ["g", "site"], "groups": np.arange(2000) % 2}
    model = GroupLiNGAM(0).fit(table.astype({"site": "category"}), **design)
    controls = {f"{control} -> {name}" for control in ("g", "site", "group") for name in "ab"}
    assert statements_of(model) == {"a -> b", *controls}
    assert statements_of(fit_graph(model.to_dagitty(), table, **design)) == statements_of(model)


def test_lags_are_nodes():
    table = table_of({"ab": 0.8})
    table["b"] += 0.8 * table.a.shift(fill_value=0)
    model = VARGroupLiNGAM(lags=1).fit(table)
    assert {"a -> b", '"a (lag 1)" -> b'} <= statements_of(model)
    again = VARGroupLiNGAM(lags=1, prior_knowledge=Knowledge.from_graph(model.to_dagitty()))
    assert statements_of(again.fit(table)) == statements_of(model)


def test_a_tie_is_bidirected_with_a_warning_and_keeps_a_required_edge():
    table = DataFrame(make_paper_example(random_state=0).X, columns=[*"abcde"])
    model = GroupLiNGAM(0, Knowledge(required=[("a", "b")])).fit(table)
    assert statements_of(model) >= {"a -> b", "a <-> b"}
    assert "is unknown" in warnings_of(model.to_dagitty)[0]


@pytest.mark.parametrize(
    "statements",
    [
        {"a -> b", "b -> c", "a <-> c"},
        {"a -> b", "b -> a", "c -> a"},
        {"f [latent]", "f -> a", "f -> b", "f -> c", "x -> f"},
    ],
)
def test_a_stated_graph_comes_back_as_it_was(statements):
    table = table_of({"fa": 1, "fb": 1, "fc": 1, "xf": 1}).drop(columns="f")
    model = fit_graph(" ".join(statements), table if "x -> f" in statements else table[[*"abc"]])
    assert statements_of(model) == statements
    assert bool(warnings_of(model.to_dagitty)) == ("b -> a" in statements)


def test_a_name_that_dagitty_would_misread_is_named():
    model = GroupLiNGAM(0).fit(DataFrame(chain(2), columns=["a\\", "b"]))
    assert "backslash" in warnings_of(model.to_dagitty)[0]


def test_a_covariate_of_two_words_has_its_columns_name():
    table = table_of({"ga": 1, "gb": 1, "ab": 0.5})
    table["g"] = np.where(table.g > 0, "yes", "no")
    assert {"g -> a", "g -> b"} <= statements_of(GroupLiNGAM(0).fit(table, covariates="g"))


def test_an_instrumented_edge_allows_for_a_hidden_cause_and_is_read_back():
    table = table_of({"zx": 1, "xy": 0.5})
    model = GroupLiNGAM(0, Knowledge(instruments={"z": "x"})).fit(table)
    assert statements_of(model) == {"z -> x", "x -> y", "x <-> y"}
    again = fit_graph(model.to_dagitty(), table)
    np.testing.assert_allclose(again.edges().weight, model.edges().weight)
