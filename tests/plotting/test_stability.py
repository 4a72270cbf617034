import pickle

import numpy as np
from helpers import chain, flat_noise
from matplotlib.patches import Polygon

from lingam_group import GroupLiNGAM
from lingam_group.plotting import (
    plot_block_stability,
    plot_stable_graph,
)


def test_heat_maps_show_the_probabilities_under_their_names(example):
    result = GroupLiNGAM(0).bootstrap(example.X[:, ::-1], 5)
    for kind in ("same_block", "precedence"):
        ax = plot_block_stability(result, kind=kind)
        order = [result.names_.index(label.get_text()) for label in ax.get_yticklabels()]
        expected = getattr(result, f"get_{kind}_probabilities")()[np.ix_(order, order)]
        np.testing.assert_array_equal(ax.images[0].get_array(), expected)


def test_the_stable_graph_labels_edges_with_their_shares():
    ax = plot_stable_graph(GroupLiNGAM(0, pruning="bic").bootstrap(chain(), 10), min_share=0.9)
    assert [text.get_text() for text in ax.texts[3:]] == ["100%", "100%"]


def test_a_direction_that_the_fit_doubts_has_no_head_however_often_resamples_agree():
    a, b, c = np.random.default_rng(0).normal(size=(3, 1000))
    X = np.c_[a, a + b, c, c + 3 * flat_noise(0, 1000)]
    result = GroupLiNGAM(0, pruning="bic").bootstrap(X, 4)
    # Let every resample agree with the first, on the Gaussian pair too.
    result.blocks_[:] = [result.blocks_[0]] * 4
    result.adjacency_matrices_[:] = result.adjacency_matrices_[0]
    result._ancestors[:] = result._ancestors[0]
    assert result.edges().forward.tolist()[:2] == [1, 1]

    def n_heads(ax):
        return sum(isinstance(patch, Polygon) for patch in ax.patches)

    ax = plot_stable_graph(result)
    assert [text.get_text() for text in ax.texts[4:]] == ["100%", "100%"]
    assert n_heads(ax) == 1
    (marked,) = [line for line in result.summary().splitlines() if "doubtful" in line]
    assert "x0" in marked

    del result._confidence  # as an earlier release stored it
    ax = plot_stable_graph(pickle.loads(pickle.dumps(result)))
    assert n_heads(ax) == 2
    assert "bootstrap again" in ax.get_legend().get_title().get_text()
