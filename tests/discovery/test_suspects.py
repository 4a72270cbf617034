import numpy as np
import pytest

from lingam_group import GroupLiNGAM
from lingam_group._discovery.innovations import Regressions
from lingam_group._discovery.pair_test import PairShapes, PairTests
from lingam_group._discovery.suspects import find_suspects, posterior_tie_probability
from lingam_group._discovery.tested_order import TestedOrder as Order
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import score_blocks


def suspects_among(edges, neg_log_p):
    """Return the [earlier, later] pairs that are tied, if both tests gave these results."""
    size = len(edges)
    edges = edges.T
    neg_log_p = neg_log_p.T
    regressions = Regressions(np.eye(size), edges, np.where(edges, np.inf, 0))
    shapes = PairShapes(neg_log_p, edges, neg_log_p, neg_log_p, 0.0)
    tested = Order(
        list(range(size)), regressions, PairTests(neg_log_p, neg_log_p), 0.01, 1000, shapes
    )
    return find_suspects(tested).tied.T


@pytest.mark.parametrize(("share", "mean"), [(0.2, 5), (0.6, 12), (0.8, 200)])
def test_posterior_probabilities_are_right_as_often_as_they_say(share, mean):
    rng = np.random.default_rng(0)
    suspicion = rng.choice([0.04, 0.5, 1], 20_000)
    is_tied = rng.random(len(suspicion)) < share * suspicion
    posterior = posterior_tie_probability(rng.exponential(np.where(is_tied, mean, 1)), suspicion)
    for band in (posterior < 0.5, posterior >= 0.5):  # as nearly as the coarse grid allows
        assert posterior[band].mean() == pytest.approx(is_tied[band].mean(), abs=0.1)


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
