import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import AWKWARD_NAMES, chain, flat_noise
from matplotlib import pyplot
from matplotlib.patches import FancyBboxPatch, Polygon
from sklearn.exceptions import NotFittedError

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group.datasets import make_chain_graph
from lingam_group.plotting import plot_block_path, plot_block_stability, plot_chain_graph
from lingam_group.plotting._stability import plot_stable_graph

PLOTS = {
    plot_chain_graph: lambda X: GroupLiNGAM().fit(X),
    plot_block_path: lambda X: GroupLiNGAM().block_path(X),
    plot_block_stability: lambda X: GroupLiNGAM(0).bootstrap(X, 3),
}


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("plot", PLOTS)
def test_draws_names_as_text_on_the_axes_given(plot, example):
    ax = pyplot.subplots()[1]
    assert plot(PLOTS[plot](pd.DataFrame(example.X, columns=AWKWARD_NAMES)), ax) is ax
    ax.figure.canvas.draw()  # would raise if "$x^$" were read as mathematics
    shown = {text.get_text() for text in [*ax.texts, *ax.get_yticklabels()]}
    assert shown >= set(map(str, AWKWARD_NAMES))


@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize("size", [1, 4])
def test_draws_variables_without_edges(plot, size):
    ax = plot(PLOTS[plot](flat_noise(0, 200, size)), names=range(10, 10 + size))
    ax.figure.canvas.draw()
    assert "10" in {text.get_text() for text in [*ax.texts, *ax.get_yticklabels()]}


@pytest.mark.parametrize("plot", PLOTS)
def test_says_what_to_pass(plot, example):
    with pytest.raises(ValueError, match="Pass"):
        plot(example.X)


def test_an_unfitted_model():
    with pytest.raises(NotFittedError):
        plot_chain_graph(GroupLiNGAM())


@pytest.mark.parametrize("size", [5, 30])
def test_chain_graph_is_readable(size):
    data = make_chain_graph(size, 2000, n_blocks=2 * size // 3, max_parents=2, random_state=0)
    model = GroupLiNGAM().fit(data.X)
    ax = plot_chain_graph(model, max_edges=None)
    ax.figure.canvas.draw()
    names = ax.texts[:size]
    assert min(name.get_fontsize() for name in names) >= 8
    for a, b in itertools.combinations(names, 2):
        assert not a.get_window_extent().overlaps(b.get_window_extent())
    edges, n_loadings = model.to_networkx().edges, model.hidden_causes().loading.count()
    assert all(names[a].get_position()[1] > names[b].get_position()[1] for a, b in edges)
    assert sum(isinstance(patch, Polygon) for patch in ax.patches) == len(edges) + n_loadings

    shades = [p for p in ax.patches if isinstance(p, FancyBboxPatch) and p.get_zorder() == 0]
    inside = [
        {i for i, name in enumerate(names) if shade.get_bbox().contains(*name.get_position())}
        for shade in shades
    ]
    assert inside == [set(block) for block in model.blocks_ if len(block) > 1]


def test_weak_edges_can_be_left_out(example):
    ax = plot_chain_graph(GroupLiNGAM(pruning="none").fit(example.X), min_strength=0.1)
    n_true = np.count_nonzero(np.nan_to_num(example.adjacency_matrix))
    assert sum(isinstance(patch, Polygon) for patch in ax.patches) == n_true


def test_heat_maps_show_the_probabilities_under_their_names(example):
    result = GroupLiNGAM(0).bootstrap(example.X[:, ::-1], 5)
    for kind in ("same_block", "precedence"):
        ax = plot_block_stability(result, kind=kind)
        order = [result.names_.index(label.get_text()) for label in ax.get_yticklabels()]
        expected = getattr(result, f"get_{kind}_probabilities")()[np.ix_(order, order)]
        np.testing.assert_array_equal(ax.images[0].get_array(), expected)


def test_doubtful_arrows_have_hollow_heads_and_can_be_left_out():
    a, b, c = np.random.default_rng(0).normal(size=(3, 1000))
    model = GroupLiNGAM(pruning="bic").fit(np.c_[a, a + b, c, c + 3 * flat_noise(0, 1000)])

    def hollow_heads(ax):
        return sorted(
            p.get_facecolor() == (1, 1, 1, 1) for p in ax.patches if isinstance(p, Polygon)
        )

    ax = plot_chain_graph(model)
    assert hollow_heads(ax) == [False, True]
    assert "doubtful direction" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert hollow_heads(plot_chain_graph(model, min_confidence=0.8)) == [False]
    with pytest.raises(ValueError, match="min_confidence=80"):
        plot_chain_graph(model, min_confidence=80)


def test_a_dense_graph_shows_its_strongest_edges_and_counts_the_rest():
    model = GroupLiNGAM(pruning="none").fit(chain(10))
    ax = plot_chain_graph(model)
    assert sum(isinstance(patch, Polygon) for patch in ax.patches) == 20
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
    assert sum(isinstance(patch, Polygon) for patch in ax.patches) == len(ax.lines) == 1
    assert float(ax.texts[-1].get_text()) == pytest.approx(0.76, abs=0.1)
    edges = model.to_general_graph(doubtful="undirected").get_graph_edges()
    assert sorted(map(str, edges)) == ["X1 --- X2", "X2 --> X3"]
    assert set(model.to_networkx(doubtful="undirected").edges) == {(0, 1), (1, 0), (1, 2)}


def test_the_stable_graph_labels_edges_with_their_shares():
    ax = plot_stable_graph(GroupLiNGAM(0, pruning="bic").bootstrap(chain(), 10), min_share=0.9)
    assert [text.get_text() for text in ax.texts[3:]] == ["100%", "100%"]


def test_a_block_is_shaded_over_its_true_range_of_delta(example):
    path = GroupLiNGAM().block_path(example.X)
    ends = [patch.get_x() + patch.get_width() for patch in plot_block_path(path).patches]
    assert sorted(set(np.round(ends, 9))) == pytest.approx(path.delta[1:].tolist())
