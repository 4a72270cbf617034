"""A flawed column spoils only itself."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import as_sets, flat_noise, from_weights, skewed_noise, warnings_of
from scipy.stats import rankdata

from lingam_group import GroupLiNGAM, _blocks
from lingam_group._input.validation import checked_sample
from lingam_group._order.directions import direction_odds, direction_terms
from lingam_group._order.orient import orient
from lingam_group._rows.prepare import prepare
from lingam_group._ties import weigh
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
    ("flaw", "words"), [("censored", "floor or a ceiling"), ("stretched", "Try logs")]
)
def test_the_summary_names_the_flawed_column_alone(flaw, words):
    summary = GroupLiNGAM().fit(with_a_flawed_outcome(0, flaw)).summary()
    (line,) = summary.split("Columns that fit the model badly\n")[1].split("\n\n")[0].splitlines()
    assert line.startswith("  outcome: ")
    assert words in line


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
    section = model.summary().partition("Columns that fit the model badly\n")[2].split("\n\n")[0]
    return set(re.findall(r"x\d+", section))


def test_one_flawed_column_is_named_among_many_that_fit():
    def funnel(a, b, e):
        return b + e * np.exp(0.4 * b)

    models = [GroupLiNGAM(pruning="bic").fit(with_outcomes(s, 20, funnel)) for s in range(10)]
    assert sum(named(model) == {"x20"} for model in models) >= 9
    assert sum("fits this table well, except at" in model.summary() for model in models) >= 7
    assert not named(GroupLiNGAM(pruning="bic").fit(with_outcomes(0, 20)))


def test_one_failed_equation_is_enough_to_seek_a_clean_part():
    tables = (with_outcomes(seed, 40, OUTCOMES["is stretched"]) for seed in range(10))
    assert sum(named(GroupLiNGAM(pruning="bic").fit(X)) == {"x40"} for X in tables) >= 9


def test_a_certain_tie_is_no_flaw_in_a_table_that_fits():
    data = make_chain_graph(
        10, 2000, n_blocks=7, tie="feedback", noise="exponential", random_state=45
    )
    _, weighed, _ = examined(data.X)
    assert (weighed.misfit.fails & weighed.suspects.tied.any(axis=0)).any()
    model = GroupLiNGAM(pruning="none").fit(data.X)
    assert score_blocks(data, model.blocks_)["exact"]
    assert not named(model)


def test_no_part_is_clean_that_keeps_most_of_the_misfit(monkeypatch):
    rows, weighed, _ = examined(with_a_flawed_outcome(0, "cubed").to_numpy())
    arguments = GroupLiNGAM()._settings(), 0, None
    part, found = _blocks.find_clean_part(rows, weighed, *arguments)
    assert len(part) == 4
    for z, is_clean in (2.0, True), (2.9, False):  # neither is clear misfit, but 3.5 is
        whole, own = (with_z(*one) for one in [(weighed, 3.5), (found.weighed, z)])
        monkeypatch.setattr(_blocks, "examine", lambda *_, own=own: found._replace(weighed=own))
        assert bool(_blocks.find_clean_part(rows, whole, *arguments)) == is_clean


def with_z(weighed, z):
    n_edges = weighed.misfit.n_edges
    misfit = replace(weighed.misfit, surprise=z * n_edges / n_edges.sum() ** 0.5)
    return weighed._replace(misfit=misfit)


@pytest.mark.parametrize("power", [0, 1])
def test_in_a_foreign_table_a_part_has_a_say_only_as_far_as_its_test_has_power(power):
    rows, whole, _ = examined(foreign_table())
    whole = whole._replace(by_cues=0.4 * (1 - np.eye(4)))
    part = rows.columns.argsort()[[0, 2, 3]].tolist()
    found = _blocks.examine(rows.among(part), GroupLiNGAM()._settings(), 0, None)
    found = found._replace(weighed=found.weighed._replace(power=np.full(3, power)))
    weighed, _, odds = _blocks._with_clean_part(rows, whole, part, found)
    source = (found.rows, found.weighed) if power else (rows, whole)
    expected = direction_odds(source[0], source[1].linkage.order, source[1].misfit)
    inside = np.ix_(part, part)
    assert odds[inside] == pytest.approx(expected if power else expected[inside])
    assert weighed.by_cues[inside].max() == pytest.approx(0 if power else 0.4)


def test_a_clean_part_needs_no_new_search(monkeypatch):
    sizes, search = [], _blocks.search
    monkeypatch.setattr(
        _blocks,
        "search",
        lambda rows, *rest: sizes.append(len(rows.columns)) or search(rows, *rest),
    )
    model = GroupLiNGAM(pruning="bic").fit(with_a_flawed_outcome(0, "cubed"))
    assert "  outcome: " in model.summary()
    assert sizes == [5]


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


def test_regularities_put_bounded_settings_before_what_they_multiply():
    right = []
    for seed in range(10):
        settings = flat_noise(seed, 1500, 3)
        wave = np.sin(6 * settings[:, 0] * settings[:, 1]) + np.abs(settings).sum(axis=1) / 3
        outcome = np.exp(
            settings.sum(axis=1) * 0.8 + 0.4 * wave + 0.1 * flat_noise(seed + 50, 1500)
        )
        right.append(
            GroupLiNGAM(pruning="bic").fit(np.c_[outcome, settings]).causal_order_[-1] == 0
        )
    assert sum(right) >= 9


def examined(X):
    rows = prepare(checked_sample(X.T, [""] * X.shape[1]), allow_for_dependence=True)
    rows, _, weighed = _blocks.examine(rows, GroupLiNGAM()._settings(), 0, None)
    return rows, weighed, dict(direction_terms(rows, weighed.linkage.order, weighed.misfit, None))


def test_a_curve_is_judged_by_a_bounded_repair_and_by_no_regularity():
    a, b, c = flat_noise(0, 3, 4000) * 1.7
    middle = a + 0.12 * a**2 + b
    _, weighed, terms = examined(np.c_[a, middle, middle + 0.08 * middle**2 + c])
    assert weighed.misfit.is_clear
    assert "shorter tail" not in terms
    most = weighed.misfit.share**2
    assert most / 2 < terms["likelihood once repaired"].max() <= most


def test_a_repair_has_no_say_at_a_count():
    a, b, c = flat_noise(0, 3, 4000) * 1.7
    middle = a + 0.12 * a**2 + b
    rows, _, terms = examined(np.c_[a, middle, np.round(2 * (middle + c))])
    (count,) = np.flatnonzero(rows.levels.is_discrete & ~rows.levels.is_coarse)
    assert terms["likelihood once repaired"].any()
    assert not terms["likelihood once repaired"][count].any()


def foreign_table():
    a, b, c, d = flat_noise(0, 4, 2000)
    return np.c_[a, a + np.sin(9 * a) + b / 5, a + c * np.cos(7 * a), d]


def test_a_wholly_foreign_table_trusts_repairs_less_and_spends_no_time_on_factors(monkeypatch):
    monkeypatch.setattr(weigh, "fit_factors", None)
    rows, weighed, terms = examined(foreign_table())
    assert "shorter tail" in terms
    assert "likelihood once repaired" not in terms
    cause, effect = rows.columns.argsort()[:2]
    assert 0 < terms["likelihood partly repaired"][cause, effect] <= 1
    assert weigh.with_cues(rows, weighed).likeness


def test_orienting_follows_the_odds_as_far_as_knowledge_allows():
    odds, known = np.tri(3, k=-1) - np.tri(3, k=-1).T, np.zeros((3, 3), bool)
    assert orient([[0], [1], [2]], odds) == [[2], [1], [0]]
    known[0, 1] = True
    order = np.concatenate(orient([[0], [1], [2]], odds, known)).tolist()
    assert order == [2, 0, 1]


def test_rating_changes_nothing_and_a_number_for_delta_rates_alike(example):
    default, strict = (GroupLiNGAM(delta=delta).fit(example.X) for delta in (None, 0))
    assert as_sets(default.blocks_) == as_sets(strict.blocks_)
    assert min(default.direction_confidence_[2, 1], strict.direction_confidence_[2, 1]) > 0.95


def test_unrelated_columns_do_not_move_a_block(monkeypatch):
    seen = []
    monkeypatch.setattr(_blocks, "orient", lambda blocks, worth, _: seen.append(worth) or blocks)
    settings = flat_noise(0, 20_000, 5)
    outcome = np.exp(2 * settings[:, 0]) * np.cos(5 * settings[:, 0] * settings[:, 1]) ** 2
    GroupLiNGAM(pruning="bic").fit(np.c_[settings, outcome + flat_noise(1, 20_000) / 9])
    assert np.count_nonzero(np.abs(seen[0]) > 1e-4) == 2
