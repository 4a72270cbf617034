"""What the data say of prior knowledge."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from graph_tables import fit_graph, refuted_in, table_of
from helpers import warnings_of
from statsmodels.stats.multitest import multipletests

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group._inference.knowledge_tests import _holm

CHAIN = {"ab": 1, "bc": 1}


def test_a_missing_edge_has_its_partial_correlation_and_the_graph_its_chi_square():
    table = table_of(CHAIN | {"ac": 0.3})
    model = GroupLiNGAM(0, Knowledge.from_graph("a -> b -> c"))
    (warning,) = warnings_of(model.fit, table)
    residuals = [sm.OLS(table[name], sm.add_constant(table.b)).fit().resid for name in "ac"]
    r = np.corrcoef(residuals)[0, 1]
    assert refuted_in(model) == [("no edge", "ac")]
    assert model.test_knowledge()["size"][0] == pytest.approx(r, abs=1e-4)
    assert f"('a', 'c': {r:.2f})" in warning

    summary = model.summary()
    assert "fits this table well" not in summary
    assert "refute" in summary.splitlines()[1]
    pattern = r"chi-square (\S+) on 1 degrees of freedom, p < 0.001, SRMR (\S+)\."
    chi_square, srmr = map(float, re.search(pattern, summary).groups())
    assert chi_square == pytest.approx(-2000 * np.log(1 - r**2), abs=0.1)
    s = table.corr()
    assert srmr == pytest.approx((s.a.c - s.a.b * s.b.c) / 6**0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("graph", "dof"), [("a <-> b -> c", 1), ("a -> b -> c  a <-> b", 1), ("a -> b -> c <-> b", 0)]
)
def test_the_degrees_of_freedom_count_only_identified_parameters(graph, dof):
    assert f"on {dof} degrees of freedom" in fit_graph(graph, table_of(CHAIN)).summary()


@pytest.mark.parametrize(
    "known",
    [
        Knowledge(required=[("c", "b"), ("b", "a")]),
        Knowledge(tiers=["c", "b", "a"]),
        Knowledge(exogenous="c"),
        Knowledge(sinks="a"),
        Knowledge(no_paths=[("a", "c")]),
        Knowledge.from_graph("c -> b -> a"),
        np.array([[-1, 1, -1], [-1, -1, -1], [-1, -1, -1]]),
    ],
    ids=repr,
)
def test_backward_knowledge_is_blamed_and_no_hidden_cause(known):
    model = GroupLiNGAM(0, known)
    text = " ".join(warnings_of(model.fit, table_of(CHAIN)))
    assert refuted_in(model)[0][0] == "direction"
    assert "backwards" in text
    assert "hidden cause" not in text
    assert len(model.blocks_) == 3


def test_no_direction_is_refuted_where_the_model_does_not_fit():
    table = table_of(CHAIN)
    table["b"] = table.a + table.a**2 + table.b
    table["c"] = table.c * table.b
    for graph in ("a -> b -> c", "c -> b -> a"):
        tests = fit_graph(graph, table).test_knowledge().query("statement == 'direction'")
        assert tests.p_value.min() < 1e-6
        assert not tests.refuted.any()


@pytest.mark.parametrize("known", [Knowledge.from_graph("a -> b -> c"), Knowledge(exogenous="a")])
def test_a_hidden_cause_that_was_ruled_out_is_named(known):
    model = GroupLiNGAM(0, known).fit(table_of(CHAIN, ["ab"], n_rows=5000))
    assert refuted_in(model) == [("no hidden cause", "ab")]


@pytest.mark.parametrize(
    ("graph", "edges", "missing"),
    [
        ("z -> x <-> y", {"zx": 1}, "zy"),
        ("x -> m -> y <-> x  c -> {x w}", {"xm": 1, "my": 0.5, "cx": 1, "cw": 1}, "cm"),
        ("{u v} -> x -> y <-> x", {"ux": 1, "vx": 1, "xy": 0.5}, "uy"),
    ],
)
def test_a_missing_edge_into_a_stated_block_is_named(graph, edges, missing):
    assert not refuted_in(fit_graph(graph, table_of(edges, ["xy"])))
    flawed = table_of(edges | {missing: 0.4}, ["xy"])
    assert ("no edge", missing) in refuted_in(fit_graph(graph, flawed))


def test_exogenous_variables_may_be_correlated():
    table = table_of({"ac": 1, "bc": 1}, ["ab"])
    assert not refuted_in(GroupLiNGAM(0, Knowledge(exogenous=["a", "b"])).fit(table))


def test_a_missing_edge_is_tested_with_the_designs_errors():
    school = np.repeat(np.arange(30), 40)
    counts = np.zeros(2, int)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        values = rng.normal(size=(30, 2))[school] + 0.3 * rng.normal(size=(1200, 2))
        shuffled = rng.permutation(1200)
        table = pd.DataFrame(values[shuffled], columns=[*"ab"])
        counts[0] += len(refuted_in(fit_graph("a b", table)))
        counts[1] += len(refuted_in(fit_graph("a b", table, clusters=school[shuffled])))
    assert counts[0] >= 5
    assert counts[1] <= 1


@pytest.mark.slow
def test_a_true_graph_is_seldom_refuted():
    edges = {"ab": 0.6, "bc": -0.5, "ad": 0.4, "cd": 0.5, "de": 0.7, "fe": 0.5}
    fits = [fit_graph(list(map(tuple, edges)), table_of(edges, seed=seed)) for seed in range(60)]
    assert sum(bool(refuted_in(model)) for model in fits) <= 3
    tests = pd.concat(model.test_knowledge() for model in fits).query("statement == 'no edge'")
    assert 0.02 < (tests.p_value < 0.05).mean() < 0.08


def test_holms_method_agrees_with_statsmodels():
    p_values = np.array([0.3, 0.0024, 0.001, 0.004, 0.0045])
    assert _holm(p_values, 0.01).tolist() == multipletests(p_values, 0.01, "holm")[0].tolist()


def test_the_tests_are_stored_and_there_are_none_without_knowledge():
    table = table_of(CHAIN)
    model = fit_graph("a -> b  c", table)
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(model)).test_knowledge(), model.test_knowledge()
    )
    empty = GroupLiNGAM().fit(table).test_knowledge()
    assert empty.empty
    assert list(empty) == ["statement", "first", "second", "size", "p_value", "refuted"]


@pytest.mark.parametrize(("graph", "is_refuted"), [("a -> b -> c", False), ("c -> b -> a", True)])
def test_an_effect_says_that_it_rests_on_refuted_knowledge(graph, is_refuted):
    table = table_of(CHAIN)
    model = GroupLiNGAM(0, Knowledge.from_graph(graph)).fit(table)
    said = " ".join(warnings_of(model.estimate_total_effect, table, "b", "a"))
    assert ("which the data refute" in said) == is_refuted
