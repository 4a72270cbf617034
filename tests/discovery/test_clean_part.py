"""A flawed column spoils only itself."""

import re
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from helpers import chain, flat_noise, from_weights, skewed_noise, warnings_of
from scipy.stats import rankdata

from lingam_group import GroupLiNGAM
from lingam_group._discovery import refits
from lingam_group._discovery.pair_test import Misfit
from lingam_group._discovery.search_rows import _find_censored
from lingam_group._numeric.marginals import measure_discreteness
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import score_blocks

FLAWS = {"censored": lambda y: np.maximum(y, 0), "cubed": lambda y: y**3, "stretched": np.exp}


def with_a_flawed_outcome(seed, flaw):
    weights = np.tril(np.random.default_rng(seed).choice([-0.9, -0.6, 0.6, 0.9], (5, 5)), -1)
    X = from_weights(weights, flat_noise(seed, 3000, 5))
    X[:, 4] = FLAWS[flaw](X[:, 4] / X[:, 4].std())
    return pd.DataFrame(X, columns=[*"abcd", "outcome"])


@pytest.mark.parametrize("flaw", FLAWS)
def test_the_clean_columns_keep_their_order(flaw):
    orders = [
        GroupLiNGAM(pruning="bic").fit(with_a_flawed_outcome(s, flaw)).causal_order_
        for s in range(10)
    ]
    assert sum([v for v in order if v < 4] == [0, 1, 2, 3] for order in orders) >= 9


@pytest.mark.parametrize(
    ("flaw", "words"), [("censored", "floor or a ceiling"), ("stretched", "noise that grows")]
)
def test_the_summary_names_the_flawed_column_alone(flaw, words):
    summary = GroupLiNGAM().fit(with_a_flawed_outcome(0, flaw)).summary(detail=True)
    (line,) = summary.split("Columns that fit the model badly\n")[1].split("\n\n")[0].splitlines()
    assert line.startswith("  outcome: ")
    assert words in line
    assert flaw == "censored" or "skewed: 'outcome'" in summary


def with_outcomes(seed, size, *outcomes):
    """A chain of ``size`` linear columns, and outcomes of its first and third."""
    noise = flat_noise(seed, 2000, size + len(outcomes)) * 1.7
    X = from_weights(0.7 * np.eye(size, k=-1), noise[:, :size])
    a, b = (X[:, [0, 2]] / X[:, [0, 2]].std(axis=0)).T
    made = [one(a, b, e) for one, e in zip(outcomes, noise.T[size:], strict=True)]
    return np.column_stack([X, *made])


def is_chain(model, size):
    return (np.diff(model.block_labels_[:size]) > 0).all()


OUTCOMES = {
    "saturates": lambda a, b, e: np.sin(0.8 * (a + b)) + 0.3 * e,
    "multiplies": lambda a, b, e: a + b + a * b + 0.7 * e,
    "is the larger": lambda a, b, e: np.maximum(a, -b) + 0.3 * e,
    "is a rank": lambda a, b, e: rankdata(a + b + e),
    "is cubed": lambda a, b, e: (a + b + e) ** 3,
    "is stretched": lambda a, b, e: np.exp(0.6 * (a - b + e)),
}


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_an_outcome_far_from_linear_does_not_swallow_its_causes(estimator, outcome):
    tables = (with_outcomes(seed, 4, OUTCOMES[outcome]) for seed in range(10))
    assert sum(is_chain(estimator(0, pruning="bic").fit(X), 4) for X in tables) >= 9


def test_two_flawed_outcomes_are_both_set_aside():
    outcomes = OUTCOMES["is cubed"], OUTCOMES["is stretched"]
    models = [GroupLiNGAM(pruning="bic").fit(with_outcomes(s, 3, *outcomes)) for s in range(10)]
    assert sum(is_chain(model, 3) and named(model) == {"x3", "x4"} for model in models) >= 9


def named(model):
    section = (
        model.summary(detail=True)
        .partition("Columns that fit the model badly\n")[2]
        .split("\n\n")[0]
    )
    return set(re.findall(r"x\d+", section))


def test_one_flawed_column_is_named_among_many_that_fit():
    def funnel(a, b, e):
        return b + e * np.exp(0.4 * b)

    models = [GroupLiNGAM(pruning="bic").fit(with_outcomes(s, 20, funnel)) for s in range(10)]
    assert sum(named(model) == {"x20"} for model in models) >= 9
    assert (
        sum("fits this table well, except at" in model.summary(detail=True) for model in models)
        >= 7
    )
    assert not named(GroupLiNGAM(pruning="bic").fit(with_outcomes(0, 20)))


def test_one_failed_equation_is_enough_to_seek_a_clean_part():
    tables = (with_outcomes(seed, 40, OUTCOMES["is stretched"]) for seed in range(10))
    assert sum(named(GroupLiNGAM(pruning="bic").fit(X)) == {"x40"} for X in tables) >= 9


def test_a_certain_tie_is_no_flaw_in_a_table_that_fits():
    data = make_chain_graph(
        10, 2000, n_blocks=7, tie="feedback", noise="exponential", random_state=45
    )
    model = GroupLiNGAM(pruning="none").fit(data.X)
    assert score_blocks(data, model.blocks_)["exact"]
    assert not named(model)


def test_a_ceiling_neither_turns_the_order_nor_hides_a_loop():
    options, scores = {"n_blocks": 5, "max_parents": 2, "tie": "feedback", "noise": "mixed"}, []
    for seed in range(12):
        data = make_chain_graph(6, 3000, random_state=seed, **options)
        X = np.minimum(data.X, np.quantile(data.X, 0.88, axis=0))
        scores.append(score_blocks(data, GroupLiNGAM(pruning="none").fit(X).blocks_))
    assert (pd.DataFrame(scores).mean()[["ordered", "together"]] > 0.85).all()


def test_noise_that_is_mostly_zero_is_no_sign_of_trouble():
    for seed in range(4):
        X = ((skewed_noise(seed, 10_000, 4) + 1) * (flat_noise(seed + 9, 10_000, 4) > 0.1)).cumsum(
            axis=1
        )
        model = GroupLiNGAM()
        assert not any("copies" in text or "filled" in text for text in warnings_of(model.fit, X))
        assert model.causal_order_ == [0, 1, 2, 3]


def test_a_flaw_in_every_column_is_blamed_on_no_single_one():
    options = {"n_blocks": 5, "max_parents": 2, "noise": "uniform"}
    n_blamed = 0
    for seed in range(20):
        X = make_chain_graph(5, 1500, random_state=seed, **options).X
        model = GroupLiNGAM(pruning="bic").fit(np.exp(0.3 * X / X.std(axis=0)))
        n_blamed += "flawed column" in set(model.ties().reason)
    assert n_blamed <= 4


def test_a_cell_that_rounding_lifts_over_a_ceiling_does_not_hide_it():
    values = np.minimum(np.random.default_rng(0).normal(size=(1, 1000)), 1).astype(np.float32)
    is_at_ceiling = values == 1
    values[0, values.argmax()] = np.nextafter(np.float32(1), np.float32(2))
    sides = _find_censored(values, measure_discreteness(values))
    np.testing.assert_array_equal(sides, is_at_ceiling)


def test_no_second_column_is_left_out_while_every_equation_fails(monkeypatch):
    reorder = Mock(wraps=refits._reorder)
    monkeypatch.setattr(refits, "_reorder", reorder)

    def count_trials():
        reorder.reset_mock()
        for seed in range(5):
            GroupLiNGAM(pruning="bic").fit(np.exp(chain(5, 2000, seed)))
        return reorder.call_count

    with_the_stop = count_trials()
    monkeypatch.setattr(Misfit, "is_everywhere", False)
    assert with_the_stop < count_trials()
