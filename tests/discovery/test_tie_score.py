import numpy as np
import pytest
from helpers import as_sets, chain, flat_noise

from lingam_group import GroupLiNGAM
from lingam_group._data.degeneracy import checked_sample
from lingam_group._discovery.innovations import Regressions
from lingam_group._discovery.pair_test import PairShapes, PairTests
from lingam_group._discovery.search_rows import as_given
from lingam_group._discovery.tested_order import TestedOrder as Order
from lingam_group._discovery.tested_order import run_tests_along
from lingam_group._discovery.tie_tests import (
    Retester,
    chances_of_ties,
    find_suspects,
    weigh_failed_tests,
)
from lingam_group._discovery.ties import join_alike, tie_probabilities
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import score_blocks


def test_each_tie_has_a_probability_unless_delta_is_a_number(example):
    model = GroupLiNGAM().fit(example.X)
    ties = model.ties(detail=True)
    assert list(ties) == [*model.ties(), "probability"]
    assert ties.probability[ties.kept].between(0.5, 1).tolist() == [True, True]
    assert "probability 0." in model.summary(detail=True)
    assert GroupLiNGAM(delta=0).fit(example.X).ties(detail=True).probability.isna().all()


def test_a_low_alpha_sets_a_tie_aside_without_making_its_arrow_sure():
    for seed in range(10):
        cause, hidden, a, b = np.random.default_rng(seed).exponential(size=(4, 5000))
        X = np.c_[cause, cause + hidden + a, cause + 2 * hidden + a + b]
        assert GroupLiNGAM(pruning="none").fit(X).blocks_[1:] in ([[1, 2]], [[2, 1]])
        strict = GroupLiNGAM(alpha=1e-8, pruning="none").fit(X)
        assert len(strict.blocks_) == 3
        assert strict.tie_probability_[1, 2] == pytest.approx(0.5, abs=0.05)
        assert 0.2 < strict.direction_confidence_[2, 1] < 0.8


@pytest.mark.parametrize("draw", ["standard_normal", "exponential"])
def test_items_of_one_hidden_thing_share_a_block(draw):
    n_right = 0
    for seed in range(10):
        cause, trait, *errors = getattr(np.random.default_rng(seed), draw)(size=(6, 1000))
        X = np.c_[cause, np.transpose(errors) + (1.3 * trait + 0.6 * cause)[:, None]]
        n_right += {1, 2, 3, 4} in as_sets(GroupLiNGAM(pruning="bic").fit(X).blocks_)
    assert n_right >= 8


def suspects_among(edges, neg_log_p):
    """Return the [earlier, later] pairs that are tied, if both tests gave these results."""
    size, edges, neg_log_p = len(edges), edges.T, neg_log_p.T
    regressions = Regressions(np.eye(size), edges, np.where(edges, np.inf, 0))
    shapes = PairShapes(neg_log_p, edges, neg_log_p, neg_log_p, 0.0)
    tested = Order(
        list(range(size)), regressions, PairTests(neg_log_p, neg_log_p), 0.01, 1000, shapes
    )
    return find_suspects(tested).tied.T


@pytest.mark.parametrize(("share", "mean"), [(0.2, 5), (0.6, 12), (0.8, 200)])
def test_chances_of_ties_are_right_as_often_as_they_say(share, mean):
    rng = np.random.default_rng(0)
    suspicion = rng.choice([0.04, 0.5, 1], 20_000)
    is_tied = rng.random(len(suspicion)) < share * suspicion
    chance = chances_of_ties(rng.exponential(np.where(is_tied, mean, 1)), suspicion)
    for band in (chance < 0.5, chance >= 0.5):  # as nearly as the coarse grid allows
        assert chance[band].mean() == pytest.approx(is_tied[band].mean(), abs=0.1)


@pytest.mark.parametrize("has_a_clear_tie", [True, False])
def test_near_misses_count_only_beside_a_clear_tie(has_a_clear_tie):
    edges = np.diag(np.arange(39) % 2 == 0, 1)  # twenty separate pairs
    neg_log_p = np.diag(np.resize([5.5, 0, 0.5, 0], 39), 1)
    neg_log_p[0, 1] += 20 * has_a_clear_tie
    tied = suspects_among(edges, neg_log_p)
    assert (tied == (neg_log_p > 4) & has_a_clear_tie).all()


def test_many_faint_hidden_causes_help_to_show_each_other():
    options = {"n_blocks": 30, "tie": "hidden", "max_parents": 3}
    tables = [make_chain_graph(50, 500, random_state=seed, **options) for seed in range(8)]
    scores = [score_blocks(one, GroupLiNGAM(pruning="none").fit(one.X).blocks_) for one in tables]
    assert np.mean([score["together"] for score in scores]) > 0.5  # 0.3 if each is judged alone
    assert np.mean([score["ordered"] for score in scores]) > 0.9


def test_true_dags_hold_the_level():
    options = {"n_blocks": 8, "noise": "mixed"}
    tables = (make_chain_graph(8, 1000, random_state=seed, **options).X for seed in range(300))
    assert sum(len(GroupLiNGAM(pruning="none").fit(X).blocks_) < 8 for X in tables) <= 7


@pytest.mark.parametrize(("power", "swallows"), [(1, True), (3, False)])
def test_under_misfit_more_is_asked_of_a_tie_that_takes_others_in(power, swallows):
    rows = as_given(checked_sample(chain(4).T ** power, [""] * 4))
    tested = run_tests_along(rows.sample, [0, 1, 2, 3], 0.01)
    chances = 0.6 * (np.abs(np.subtract.outer(range(4), range(4))) == 3)
    failed = weigh_failed_tests(rows, tested)._replace(probability=chances)
    assert tie_probabilities(rows, tested, failed).arcs[0, 3] == swallows
    assert {0, 3} in as_sets(join_alike([[0], [1], [2], [3]], chances))


def test_a_chain_of_single_ties_does_not_join_strangers():
    chances = 0.7 * (np.abs(np.subtract.outer(range(4), range(4))) == 1)
    assert max(map(len, join_alike([[0], [1], [2], [3]], chances))) == 2


def test_a_repair_leaves_nothing_of_a_funnel():
    X = flat_noise(0, 3000, 6) * 1.7
    for child in range(1, 6):
        drive = X[:, child - 1] / X[:, child - 1].std()
        X[:, child] = drive + X[:, child] * (1 + 0.45 * np.tanh(drive))
    rows = as_given(checked_sample(X.T, [""] * 6))
    tested = run_tests_along(rows.sample, list(range(6)), 0.01)
    assert tested.shapes.shared_scale > 0.01  # which must not be taken out twice
    assert np.diag(tested.tests.dependence, -1).min() > 0.03
    retests = Retester(rows, tested).retest(np.c_[:5, 1:6], tested.shapes.shared_scale)
    assert retests.repaired.max() < 0.005


def test_misfit_acts_through_the_parents_and_a_hidden_cause_does_not():
    own, b, hidden, e = flat_noise(0, 4, 4000) * 1.7
    a = (own + hidden) / 2**0.5

    def retested(rest):
        rows = as_given(checked_sample(np.array([a, b, a + b + rest]), [""] * 3))
        return Retester(rows, run_tests_along(rows.sample, [0, 1, 2], 0.01)).retest(
            np.array([[0, 2]]), 0
        )

    assert retested(a * b + e).curve > 0.3
    assert retested(2 * hidden + e).curve < 0.02


def test_rows_in_families_are_not_called_a_time_series():
    families = np.repeat(flat_noise(0, 200, 3), 5, axis=0)
    summary = (
        GroupLiNGAM().fit((families + flat_noise(1, 1000, 3)).cumsum(axis=1)).summary(detail=True)
    )
    assert "count as about" not in summary
