import numpy as np
import pytest
from helpers import as_sets, chain, flat_noise

from lingam_group import GroupLiNGAM
from lingam_group._data.degeneracy import checked_sample
from lingam_group._discovery.search_rows import untouched_search_rows
from lingam_group._discovery.tested_order import run_tests_along
from lingam_group._discovery.tie_tests import weigh_failed_tests
from lingam_group._discovery.ties import join_by_average_linkage, tie_probabilities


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


@pytest.mark.parametrize(("power", "takes_others_in"), [(1, True), (3, False)])
def test_under_misfit_more_is_asked_of_a_tie_that_takes_others_in(power, takes_others_in):
    rows = untouched_search_rows(checked_sample(chain(4).T ** power, [""] * 4))
    tested = run_tests_along(rows.sample, [0, 1, 2, 3], 0.01)
    probability = 0.6 * (np.abs(np.subtract.outer(range(4), range(4))) == 3)
    failed = weigh_failed_tests(rows, tested)._replace(probability=probability)
    assert tie_probabilities(rows, tested, failed).arcs[0, 3] == takes_others_in
    assert {0, 3} in as_sets(join_by_average_linkage([[0], [1], [2], [3]], probability))


def test_a_chain_of_single_ties_does_not_join_strangers():
    probability = 0.7 * (np.abs(np.subtract.outer(range(4), range(4))) == 1)
    assert max(map(len, join_by_average_linkage([[0], [1], [2], [3]], probability))) == 2


def test_rows_in_families_are_not_called_a_time_series():
    families = np.repeat(flat_noise(0, 200, 3), 5, axis=0)
    summary = (
        GroupLiNGAM().fit((families + flat_noise(1, 1000, 3)).cumsum(axis=1)).summary(detail=True)
    )
    assert "count as about" not in summary
