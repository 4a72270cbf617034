import itertools

import numpy as np
import pytest
from helpers import chain, flat_noise
from matplotlib.patches import FancyBboxPatch, Polygon
from sklearn.exceptions import NotFittedError

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group.datasets import make_chain_graph
from lingam_group.plotting import (
    plot_chain_graph,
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
