"""The way from a doubtful fit to a stated one."""

import numpy as np
import pandas as pd
import pytest
from causallearn.graph.GraphNode import GraphNode
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge
from helpers import diamond, warnings_of
from lingam.utils import make_prior_knowledge

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group._data.design import Design
from lingam_group._data.prior import read_prior
from lingam_group._data.schema import read_data

NOISE = np.random.default_rng(0).normal(size=(1000, 9))
GAUSSIAN = pd.DataFrame(NOISE[:, :6].cumsum(axis=1), columns=[*"abcdef"])


def suggestion(model):
    (line,) = [line for line in model.summary().splitlines() if "Knowledge(" in line]
    return eval(line, {"Knowledge": Knowledge})


def background():
    a, b, c, e, f = map(GraphNode, "abcef")
    known = BackgroundKnowledge().add_node_to_tier(a, 0).add_node_to_tier(f, 3)
    return known.add_node_to_tier(b, 0).add_forbidden_by_node(a, c).add_required_by_node(e, f)


@pytest.mark.parametrize(
    "known",
    [
        None,
        Knowledge(sinks="f"),
        Knowledge(sinks=np.array([5]), paths=[("e", "f")], forbidden=[("a", ["e", "d"])]),
        make_prior_knowledge(6, sink_variables=[5], paths=[(4, 5)], no_paths=[(4, 0)]),
        background(),
    ],
    ids=["none", "sink", "several", "matrix", "background"],
)
def test_the_suggestion_runs_and_keeps_what_was_stated(known):
    before = GroupLiNGAM(0, known).fit(GAUSSIAN)
    suggested = suggestion(before)
    after = GroupLiNGAM(0, suggested).fit(GAUSSIAN)
    n_known = [(model.edges(detail=True).confidence == 1).sum() for model in (before, after)]
    assert n_known[1] > n_known[0]

    suggested.paths = [pair for pair in suggested.paths if pair == ["e", "f"] and known is not None]
    table, _ = read_data(GAUSSIAN, Design(), "raise")
    given, restated = (read_prior(each, False, table) for each in (known, suggested))
    for name in ("allowed", "required", "paths", "no_paths", "tiers"):
        np.testing.assert_array_equal(getattr(restated, name), getattr(given, name))


def test_one_sink_leaves_the_warning_and_is_counted_apart():
    model = GroupLiNGAM(0, Knowledge(sinks="f"))
    assert warnings_of(model.fit, GAUSSIAN)[0].startswith("Most directions are doubtful")
    assert model.summary().splitlines()[1].startswith("1 of 5 directions is known. ")
    assert " of 4 directions " in model.summary().splitlines()[1]


def test_the_hub_and_its_strongest_edges_are_named():
    hub = NOISE[:, :1]
    spokes = hub * [0.4, 2, 1, 0.7] + NOISE[:, 1:5]
    model = GroupLiNGAM().fit(pd.DataFrame(np.c_[spokes, hub], columns=[*"abcd", "hub"]))
    assert "Most doubt is at 'hub'" in model.summary()
    assert [set(pair) - {"hub"} for pair in suggestion(model).paths] == [{"b"}, {"c"}, {"d"}]


@pytest.mark.parametrize("columns", [None, ["it's", 'a"); 1 / 0 #', "x\ny"], [2, 0, 1]])
def test_any_names_can_be_pasted(columns):
    X = GAUSSIAN.to_numpy()[:, :3]
    X = X if columns is None else pd.DataFrame(X, columns=columns)
    after = GroupLiNGAM(0, suggestion(GroupLiNGAM().fit(X))).fit(X)
    assert "Every direction between blocks is known" in after.summary()
    assert "Knowledge(" not in after.summary()


@pytest.mark.parametrize("blocks", [None, {"trait": [*"pqrs"]}, [[*"pqrs"]]])
def test_a_scale_is_stated_as_a_whole(blocks):
    trait = NOISE[:, :1]
    items = pd.DataFrame(trait + 0.6 * NOISE[:, 1:5], columns=[*"pqrs"])
    table = items.assign(y=0.4 * trait[:, 0] + NOISE[:, 5])
    before = GroupLiNGAM(0, blocks and Knowledge(blocks=blocks)).fit(table)
    after = GroupLiNGAM(0, suggestion(before)).fit(table)
    assert len(before.hidden_edges()) == len(after.hidden_edges()) == 1
    assert "Every direction between blocks is known" in after.summary()


def test_a_graph_is_told_to_direct_its_own_edges():
    model = GroupLiNGAM(0, Knowledge.from_graph("pdag { a -- b }")).fit(GAUSSIAN[["a", "b"]])
    assert "Add the directions that you know to the graph" in model.summary()


def test_a_sure_fit_gets_no_suggestion():
    assert "Knowledge(" not in GroupLiNGAM().fit(diamond()).summary()
