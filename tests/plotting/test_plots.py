"""What all the plots promise about their axes, names and arguments."""

import pandas as pd
import pytest
from helpers import AWKWARD_NAMES, flat_noise
from matplotlib import pyplot

from lingam_group import GroupLiNGAM
from lingam_group.plotting import (
    plot_block_path,
    plot_block_stability,
    plot_chain_graph,
)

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
@pytest.mark.parametrize("n_variables", [1, 4])
def test_draws_variables_without_edges(plot, n_variables):
    ax = plot(PLOTS[plot](flat_noise(0, 200, n_variables)), names=range(10, 10 + n_variables))
    ax.figure.canvas.draw()
    assert "10" in {text.get_text() for text in [*ax.texts, *ax.get_yticklabels()]}


@pytest.mark.parametrize("plot", PLOTS)
def test_says_what_to_pass(plot, example):
    with pytest.raises(ValueError, match="Pass"):
        plot(example.X)
