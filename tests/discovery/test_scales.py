"""Scales that nobody declared are found whole, and put in order."""

import numpy as np
import pytest
from helpers import as_sets, flat_noise
from semopy.examples import holzinger39
from traits import questionnaire

from lingam_group import GroupLiNGAM
from lingam_group._numeric.factor_analysis import damped_varimax, promax


def are_whole(table):
    """Return whether the items of each trait, which share a first letter, make one block."""
    blocks = [set(table.columns[block]) for block in GroupLiNGAM(pruning="bic").fit(table).blocks_]
    return all(
        set(table.filter(regex=f"^{letter}")) in blocks for letter in "smh" if f"{letter}0" in table
    )


@pytest.mark.parametrize(
    "shape",
    [
        {"n_traits": 1, "n_rows": 1000},
        {"n_items": 3, "n_rows": 300},
        {"n_rows": 5000},
        {"causes": 2},
    ],
    ids=str,
)
def test_clean_scales_are_found_whole(shape):
    assert sum(are_whole(questionnaire(seed, **shape)) for seed in range(20)) >= 17


def test_unrelated_causes_of_a_trait_are_not_tied_to_each_other():
    labels = [
        GroupLiNGAM(pruning="bic").fit(questionnaire(s, causes=2)).block_labels_ for s in range(10)
    ]
    assert sum(first != second for first, second, *_ in labels) >= 9


def test_a_continuous_cause_is_no_item_of_a_scale_of_ratings():
    def rated(table):
        return (1.3 * table).round().clip(-2, 2).assign(c0=table.c0)

    assert sum(are_whole(rated(questionnaire(seed, causes=1))) for seed in range(10)) >= 8


def test_holzinger_and_swinefords_abilities_are_found():
    model = GroupLiNGAM().fit(holzinger39.get_data().filter(regex=r"^x\d$"))
    assert sorted(map(sorted, model.blocks_)) == [[0, 1, 2], [3, 4, 5], [6, 7, 8]]


def test_found_scales_are_ordered_by_their_scores(estimator):
    fits = [estimator(0, pruning="bic").fit(questionnaire(seed)) for seed in range(10)]
    truth = [{*range(first, first + 4)} for first in (0, 4, 8)]
    assert sum(as_sets(model.blocks_) == truth for model in fits) >= 9


def test_promax_undoes_the_correlation_of_factors():
    pattern = np.kron(np.eye(2), [[0.8], [0.7], [0.6]])
    turned = np.abs(promax(damped_varimax(pattern @ np.linalg.cholesky([[1, 0.5], [0.5, 1]]))))
    np.testing.assert_allclose(turned[:, turned[0].argsort()[::-1]], pattern, atol=0.03)


def test_a_test_that_passes_with_some_power_speaks_against_a_factor():
    # A DAG whose correlations are just those of one factor.
    mixing = np.linalg.cholesky(0.5 + 0.5 * np.eye(6))
    pairs = np.triu_indices(6, 1)
    fits = [GroupLiNGAM(pruning="none").fit(flat_noise(s, 500, 6) @ mixing.T) for s in range(20)]
    assert np.mean([model.tie_probability_[pairs] for model in fits]) < 0.075
