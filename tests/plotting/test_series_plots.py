import pandas as pd
import pytest
from helpers import skewed_noise

from lingam_group import VARGroupLiNGAM
from lingam_group.plotting import plot_impulse_responses, plot_lag_graph


@pytest.fixture(scope="module")
def table():
    """Three persistent series with shocks of 5, 20 and 0.5; c follows b faintly."""
    X = skewed_noise(0, 4000, 3)
    for step in range(1, len(X)):
        X[step] += 0.7 * X[step - 1]
        X[step, 2] += 0.15 * X[step - 1, 1]
    return pd.DataFrame(X * [5, 20, 0.5], columns=[*"abc"])


def titles(responses):
    return [ax.get_title() for ax in plot_impulse_responses(responses)[0]]


def test_a_shock_is_labelled_with_its_size(table):
    model = VARGroupLiNGAM().fit(table)
    assert titles(model.impulse_responses(2)) == ["a + 1", "b + 1", "c + 1"]
    in_sd = model.impulse_responses(2, shock="sd", cumulative=True)
    with_bands = model.bootstrap(table, 2).impulse_responses(2, shock="sd")
    as_from_a_file = pd.DataFrame(in_sd.to_dict())
    for responses in with_bands, as_from_a_file, in_sd[in_sd["to"] == "c"]:
        sizes = [float(title.split(" + ")[1]) for title in titles(responses)]
        assert sizes == pytest.approx([5, 20, 0.5], rel=0.1)
    assert titles(as_from_a_file.query("`from` == 'b' and to == 'c'")) == ["Shock to b"]


@pytest.mark.parametrize("column", ["from", "to", "step", "response"])
def test_a_missing_column_of_the_responses_is_named(column):
    responses = pd.DataFrame({"from": ["a"], "to": ["a"], "step": [0], "response": [1.0]})
    with pytest.raises(ValueError, match=f"no column '{column}'. Pass"):
        plot_impulse_responses(responses.drop(columns=column))


def test_the_axis_spans_the_steps_that_are_not_identified():
    responses = pd.DataFrame(
        {"from": "a", "to": "a", "step": [0, 1, 2], "response": [1, None, None]}
    )
    assert plot_impulse_responses(responses)[0, 0].get_xlim()[1] >= 2


def test_the_lag_graph_keeps_a_faint_edge_that_alone_joins_two_variables(table):
    model = VARGroupLiNGAM(pruning="bic").fit(table)
    every_width = sorted(arrow.get_linewidth() for arrow in plot_lag_graph(model).patches)
    widths = [arrow.get_linewidth() for arrow in plot_lag_graph(model, max_edges=3).patches]
    assert (len(every_width), len(widths)) == (4, 3)
    assert min(widths) == every_width[0]
    assert len(plot_lag_graph(model, max_edges=1).patches) == 2  # a's own past, and b to c
