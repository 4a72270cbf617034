"""Ordered probit regressions and polychoric correlations."""

import numpy as np
import pytest
from ratings import CEILING, two_scales
from scipy.stats import norm

from lingam_group._numeric.ordered_probit import fit_ordered_probit, normal_scores
from lingam_group._numeric.polychoric import Polychoric, expand


def polychoric(columns):
    n_rows = columns.shape[1]
    probits = [fit_ordered_probit(column, np.empty((0, n_rows))) for column in columns]
    scores = [np.interp(column, *normal_scores(column)) for column in columns]
    return Polychoric(expand(probits, n_rows), np.corrcoef(scores)).correlation


def two_by_two(counts):
    return np.repeat([[0.0, 0, 1, 1], [0, 1, 0, 1]], counts, axis=1)


@pytest.mark.parametrize(
    ("shares", "lavaan", "tolerance"),
    [
        ((), [0.5699, 0.5644, 0.5773, 0.2433, 0.2419, 0.2573, 0.2516], 0.01),
        (([0.2], [0.8]), [0.5488, 0.5520, 0.5769, 0.2599, 0.1798, 0.2429, 0.1984], 1e-4),
    ],
    ids=["ratings", "yes or no"],
)
def test_correlations_are_lavaans(shares, lavaan, tolerance):
    """lavaan 0.7.2: ``lavCor(table, ordered = names(table))[1, -1]``."""
    table = two_scales(np.random.default_rng(0), 2000, *shares)
    assert polychoric(table.to_numpy().T)[0, 1:] == pytest.approx(lavaan, abs=tolerance)


@pytest.mark.parametrize("agree", [100, 250, 400, 440])
def test_items_cut_at_their_medians_have_sheppards_closed_form(agree):
    columns = two_by_two([agree, 500 - agree, 500 - agree, agree])
    assert polychoric(columns)[0, 1] == pytest.approx(-np.cos(np.pi * agree / 500), abs=1e-3)


def test_an_empty_corner_gets_half_a_row():
    with_half_a_row = polychoric(two_by_two([79, 1, 641, 79]))[0, 1]
    assert polychoric(two_by_two([40, 0, 320, 40]))[0, 1] == pytest.approx(
        with_half_a_row, abs=0.01
    )
    assert with_half_a_row < 0.5


def test_a_probit_regression_finds_its_slope_and_thresholds():
    rng = np.random.default_rng(0)
    x = rng.exponential(size=(1, 20_000)) - 1
    column = np.digitize(0.8 * x[0] + rng.normal(size=20_000), norm.ppf(CEILING)).astype(float)
    column[::7] = np.nan
    probit = fit_ordered_probit(column, x)
    assert probit.parameters == pytest.approx([*norm.ppf(CEILING), 0.8], abs=0.05)
    assert (np.isnan(probit.working_response(column)[0]) == np.isnan(column)).all()


def test_a_regressor_that_separates_the_categories_keeps_a_finite_slope():
    x = np.tile([[-1.0, 1.0]], 100)
    assert 1 < fit_ordered_probit(x[0].clip(0), x).slopes[0] < 5
