import numpy as np
from helpers import chain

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
