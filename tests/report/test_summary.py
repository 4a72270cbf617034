from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import flat_noise, warnings_of
from scipy.signal import lfilter
from sklearn.datasets import load_breast_cancer, load_wine

from lingam_group import GroupLiNGAM, Knowledge, VARGroupLiNGAM
from lingam_group.datasets import make_chain_graph
from lingam_group.plotting import plot_chain_graph, plot_stable_graph
from lingam_group.plotting._picture import build_picture

WINE = load_wine(as_frame=True).data
CELLS = load_breast_cancer(as_frame=True).data


def rows_on_a_screen(text):
    return sum(len(line) // 120 + 1 for line in text.splitlines())


@pytest.mark.slow
@pytest.mark.parametrize("table", [WINE, CELLS, make_chain_graph(150, 600, random_state=0).X])
def test_a_summary_fits_on_a_screen_and_detail_has_more(table):
    model = GroupLiNGAM(pruning="bic").fit(table)
    for result in model, model.bootstrap(table, 3):
        assert (
            rows_on_a_screen(result.summary()) <= 35 < rows_on_a_screen(result.summary(detail=True))
        )
    assert all(message in model.summary() for message in warnings_of(model.fit, table))


def test_each_advice_is_given_once_and_stops_when_taken():
    def count(words, model):
        return model.summary(detail=True).count(words)

    model = GroupLiNGAM().fit(CELLS.iloc[:, [0, 1, 3, 5, 10, 13]])
    assert count("prior_knowledge", model) == count("logarithm", model) == 1
    assert count("logarithm", GroupLiNGAM().fit(np.log(CELLS.iloc[:, [0, 1, 3, 5, 10, 13]]))) == 0
    ordered = GroupLiNGAM(0, Knowledge(tiers=list(WINE))).fit(WINE)
    assert count("what you know", ordered) == 0

    X = lfilter([1], [1, -0.8], flat_noise(0, 3, 1000)).cumsum(axis=0).T
    assert count("groups=", GroupLiNGAM().fit(X)) == 1
    assert count("groups=", GroupLiNGAM().fit(X, groups=np.arange(1000) // 500)) == 0
    assert count("use VARGroupLiNGAM", VARGroupLiNGAM().fit(X)) == 0


def test_no_arrow_is_likelier_the_other_way():
    model = GroupLiNGAM().fit(CELLS)
    confidence = model.edges(detail=True).confidence
    assert confidence.min() == 0.5
    assert model.summary(detail=True).count(" -- ") > 0
    arrows = build_picture(model._fit, 0, None, None, False).arrows
    assert sum(arrow.direction == "open" for arrow in arrows) == (confidence == 0.5).sum()
    legend = plot_chain_graph(model, max_edges=None).get_legend()
    assert "either direction" in [text.get_text() for text in legend.get_texts()]


def test_the_strongest_edges_include_the_sure_ones():
    X = np.random.default_rng(0).normal(size=(3000, 7)) @ np.triu(np.ones((7, 7)))
    dose = flat_noise(0, 3000)
    table = pd.DataFrame(X).assign(dose=dose, pain=0.15 * dose + flat_noise(1, 3000))
    model = GroupLiNGAM(0, Knowledge(tiers=["dose", "pain"]), pruning="bic").fit(table)
    assert (7, 8) in [arrow[:2] for arrow in build_picture(model._fit, 0, None, 4, False).arrows]
    assert "dose -> pain" in model.summary().partition("(confidence 0.6")[0]


def test_the_stable_graph_keeps_a_pair_that_is_always_joined_but_turns():
    rng = np.random.default_rng(0)
    pair = rng.normal(size=(1000, 2)) @ [[1, 1], [0, 0.5]]
    table = pd.DataFrame(np.c_[pair, flat_noise(0, 1000, 8) @ np.triu(np.full((8, 8), 0.5))])
    result = GroupLiNGAM(0, pruning="bic").bootstrap(table, 30)
    joined = result.edges().set_index(["from", "to"]).filter(items=[("0", "1"), ("1", "0")], axis=0)
    assert joined.forward.item() < 0.8
    ax = plot_stable_graph(result, max_edges=4)
    assert len(ax.texts) == 10 + 7  # it takes more than 4 edges to leave no variable alone
    assert "joined, either way" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert "but turn" in result.summary()


def test_the_line_of_blocks_shows_their_order(example):
    model = GroupLiNGAM().fit(pd.DataFrame(example.X, columns=[*"abcde"]))
    blocks = model.summary().splitlines()[4].split("<")
    assert [set(block) & set("abcde") for block in blocks] == [{"a", "b"}, {"c"}, {"d", "e"}]


def test_an_effect_leaves_out_empty_shares_and_a_repeated_interval():
    table = pd.DataFrame(flat_noise(0, 500, 2).cumsum(axis=1), columns=["t", "y"])
    effect = (
        GroupLiNGAM(0, Knowledge(exogenous="t")).fit(table).effect(table, "t", "y", n_sampling=3)
    )
    same = replace(effect, interval=(0.25, 1.5), interval_over_graphs=(0.25, 1.5))
    assert str(same).count("0.25 to 1.5") == 1
    assert "graphs drawn" not in str(same)
    doubted = str(replace(same, interval_over_graphs=(0, 1.5), share_reversed=0.004))
    assert "it is 0 to 1.5. The outcome comes first in under 1% of the graphs drawn.\n" in doubted
