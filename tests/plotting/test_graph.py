import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import chain, flat_noise, from_weights, skewed_noise, weights_of
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from sklearn.exceptions import NotFittedError

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group.datasets import make_chain_graph
from lingam_group.plotting import (
    plot_chain_graph,
    plot_root_causes,
    plot_stable_graph,
)

WHITE = (1, 1, 1, 1)


def arrow_heads(ax):
    return [patch for patch in ax.patches if isinstance(patch, Polygon)]


def test_an_unfitted_model():
    with pytest.raises(NotFittedError):
        plot_chain_graph(GroupLiNGAM())


@pytest.mark.parametrize("n_variables", [5, 30])
def test_chain_graph_is_readable(n_variables):
    data = make_chain_graph(
        n_variables, 2000, n_blocks=2 * n_variables // 3, max_parents=2, random_state=0
    )
    model = GroupLiNGAM().fit(data.X)
    ax = plot_chain_graph(model, max_edges=None)
    ax.figure.canvas.draw()
    names = ax.texts[:n_variables]
    assert min(name.get_fontsize() for name in names) >= 8
    for a, b in itertools.combinations(names, 2):
        assert not a.get_window_extent().overlaps(b.get_window_extent())
    edges = model.to_networkx().edges
    n_loadings = model.hidden_causes().loading.count()
    assert all(names[a].get_position()[1] > names[b].get_position()[1] for a, b in edges)
    assert len(arrow_heads(ax)) == len(edges) + n_loadings

    boxes = [patch for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    shades = [box for box in boxes if box.get_facecolor() != WHITE]
    inside = [
        {i for i, name in enumerate(names) if shade.get_bbox().contains(*name.get_position())}
        for shade in shades
    ]
    assert inside == [set(block) for block in model.blocks_ if len(block) > 1]


def test_a_shade_shows_around_the_boxes_of_its_block_and_does_not_cover_them(example):
    model = GroupLiNGAM().fit(example.X)
    ax = plot_chain_graph(model)
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1] / 255

    def color_at(x, y):
        column, row = ax.transData.transform((x, y)).astype(int)
        return tuple(pixels[row, column])

    block = max(model.blocks_, key=len)
    assert len(block) > 1
    boxes = [patch for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    for variable in block:
        x, y = ax.texts[variable].get_position()
        around = [box for box in boxes if box.get_bbox().contains(x, y)]
        box, shade = sorted(around, key=FancyBboxPatch.get_width)
        assert color_at(box.get_x() + 3, y) == WHITE
        assert color_at(box.get_x() - 4, y) == pytest.approx(shade.get_facecolor(), abs=0.01)


def test_weak_edges_can_be_left_out(example):
    ax = plot_chain_graph(GroupLiNGAM(pruning="none").fit(example.X), min_strength=0.1)
    n_true = np.count_nonzero(np.nan_to_num(example.adjacency_matrix))
    assert len(arrow_heads(ax)) == n_true


def test_doubtful_arrows_have_hollow_heads_and_can_be_left_out():
    a, b, c = np.random.default_rng(0).normal(size=(3, 1000))
    model = GroupLiNGAM(pruning="bic").fit(np.c_[a, a + b, c, c + 3 * flat_noise(0, 1000)])

    def hollow_heads(ax):
        return sorted(head.get_facecolor() == WHITE for head in arrow_heads(ax))

    ax = plot_chain_graph(model)
    assert hollow_heads(ax) == [False, True]
    assert "doubtful direction" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert hollow_heads(plot_chain_graph(model, min_confidence=0.8)) == [False]
    with pytest.raises(ValueError, match="min_confidence=80"):
        plot_chain_graph(model, min_confidence=80)


def test_a_dense_graph_shows_its_strongest_edges_and_counts_the_rest():
    model = GroupLiNGAM(pruning="none").fit(chain(10))
    ax = plot_chain_graph(model)
    assert len(arrow_heads(ax)) == 20
    assert "25 weaker edges of 45 are hidden" in ax.get_legend().get_title().get_text()


def test_edges_between_two_blocks_are_joined_in_a_dense_graph():
    options = {"block_sizes": [3, 3], "tie": "feedback", "max_parents": 3, "noise": "uniform"}
    data = make_chain_graph(6, 4000, random_state=1, **options)
    ax = plot_chain_graph(GroupLiNGAM(pruning="none").fit(data.X), max_edges=5)
    assert [text.get_text() for text in ax.texts[6:]] == ["9 edges"]


def test_doubtful_edges_can_be_undirected_and_known_ones_are_marked():
    X = np.random.default_rng(0).normal(size=(1000, 3)).cumsum(axis=1)
    model = GroupLiNGAM(0, Knowledge(sinks=2), pruning="bic").fit(X * [1, 1, 100])
    ax = plot_chain_graph(model, doubtful="undirected", standardised=True)
    assert len(arrow_heads(ax)) == len(ax.lines) == 1
    assert float(ax.texts[-1].get_text()) == pytest.approx(0.76, abs=0.1)
    edges = model.to_general_graph(doubtful="undirected").get_graph_edges()
    assert sorted(map(str, edges)) == ["X1 --- X2", "X2 --> X3"]
    assert set(model.to_networkx(doubtful="undirected").edges) == {(0, 1), (1, 0), (1, 2)}


def drawn_pairs(ax, names):
    """Return the names nearest to the two ends of each line."""
    places = {text.get_text(): text.get_position() for text in ax.texts if text.get_text() in names}

    def nearest(point):
        return min(places, key=lambda name: np.linalg.norm(point - places[name]))

    lines = [patch.get_path().vertices for patch in ax.patches if isinstance(patch, PathPatch)]
    return {nearest(line[0]) + nearest(line[-1]) for line in lines}


def shown_names(ax, names):
    return "".join(text.get_text() for text in ax.texts if text.get_text() in set(names))


@pytest.fixture(scope="module")
def table():
    """A strong triangle a, b, c, a weak path c -> d -> e, a weak pair f -> g, and h alone."""
    edges = {(0, 1): 1, (0, 2): 1, (1, 2): 1, (2, 3): 0.15, (3, 4): 0.3, (5, 6): 0.3}
    X = from_weights(weights_of(8, edges), skewed_noise(1, 3000, 8))
    return pd.DataFrame(X, columns=[*"abcdefgh"])


@pytest.mark.parametrize("max_edges", [1, 4])
def test_the_limit_on_edges_leaves_no_joined_variable_alone(table, max_edges):
    model = GroupLiNGAM(0, pruning="bic").fit(table)
    ranking = model.root_causes(table, table[:1] + 5)
    for ax in (
        plot_chain_graph(model, max_edges=max_edges),
        plot_root_causes(model, ranking, max_edges=max_edges),
        plot_stable_graph(model.bootstrap(table, 3), max_edges=max_edges),
    ):
        pairs = drawn_pairs(ax, list(table))
        assert set("".join(pairs)) == set("abcdefg")
        assert len(pairs) == 5
        assert "1 weaker edges of 6" in ax.get_legend().get_title().get_text()


def test_many_unconnected_parts_are_stacked_and_not_strung_out():
    X = skewed_noise(0, 500, 80)
    X[:, 1::2] += X[:, ::2]
    model = GroupLiNGAM(0, pruning="bic").fit(X)
    ax = plot_chain_graph(model, min_strength=0.5)
    assert len(arrow_heads(ax)) == 40
    width, height = ax.figure.get_size_inches()
    assert width < 4 * height


def test_around_draws_the_neighbours_and_all_the_edges_to_them(table):
    model = GroupLiNGAM(0, pruning="bic").fit(table)
    ax = plot_chain_graph(model, around="c")
    assert shown_names(ax, table) == "abcd"
    assert drawn_pairs(ax, list(table)) == {"ab", "ac", "bc", "cd"}
    assert "4 of 8 variables" in ax.get_legend().get_title().get_text()
    ax = plot_chain_graph(model, around="a", max_edges=1)
    assert drawn_pairs(ax, list(table)) == {"ab", "ac"}
    assert "1 of 8" in plot_chain_graph(model, around="h").get_legend().get_title().get_text()
    assert shown_names(plot_chain_graph(model, around=[4, "g", "h"]), table) == "defgh"
    for around in "E", "e":
        ax = plot_chain_graph(model, names=[*"ABCDEFGH"], around=around)
        assert shown_names(ax, "ABCDEFGH") == "DE"
    for around in "z", [], 8:
        with pytest.raises(ValueError, match="around="):
            plot_chain_graph(model, around=around)


def test_around_a_scale_or_its_item():
    noise = skewed_noise(0, 2000, 6)
    trait = noise[:, 5:]
    table = pd.DataFrame(noise[:, :5] + trait * [1, 1, 1, 1, 0], columns=[*"abcyz"])
    known = Knowledge(blocks={"T": [*"abc"]}, sinks="y")
    model = GroupLiNGAM(0, known).fit(table)
    assert shown_names(plot_chain_graph(model, around="T"), "abcyzT") == "abcyT"
    assert shown_names(plot_chain_graph(model, around="a"), "abcyzT") == "abcyT"
    assert shown_names(plot_chain_graph(model, around="y"), "abcyzT") == "yT"
