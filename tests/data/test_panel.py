import numpy as np
import pandas as pd
import pytest
from helpers import skewed_noise, warnings_of, with_gaps
from scipy.optimize import brentq

from lingam_group import Knowledge, VARGroupLiNGAM
from lingam_group._data.centring import centre
from lingam_group._data.design import Design
from lingam_group._data.reading import lagged
from lingam_group._data.schema import read_data
from lingam_group._inference.effects import Estimate
from lingam_group._inference.responses import later_effect
from lingam_group._inference.study import Study

DESIGN = {"groups": "unit", "time": "step"}
# The reduced forms, as [lag - 1, to, from]. Within a step, x moves y by 0.4.
ONE_LAG = np.array([[[0.5, 0], [0.5, 0.4]]])
TWO_LAGS = np.array([[[0.3, 0], [0.4, 0.3]], [[0.3, 0], [0.12, -0.2]]])
MIXING = np.array([[1, 0], [0.4, 1]])


def panel(seed, n_units, n_steps, lag_coef=ONE_LAG, covariate_weight=0.0, noise_std=1.0):
    noise = skewed_noise(seed, n_steps + 21, n_units, 3)
    covariate = noise[1:, :, 2]
    values = noise_std * noise[1:, :, :2] @ MIXING.T + noise[0, :, :2]
    values += covariate_weight * covariate[:, :, None]
    for step in range(2, len(values)):
        for lag, coef in enumerate(lag_coef, 1):
            values[step] += values[step - lag] @ coef.T
    steps, units = np.divmod(np.arange(n_steps * n_units), n_units)
    table = pd.DataFrame(values[20:].reshape(-1, 2), columns=["x", "y"])
    table = table.assign(unit=units, step=steps)
    return table.assign(z=covariate[20:].ravel()) if covariate_weight else table


def study_of(table, n_lags=1, rows=None, **design):
    read, _ = read_data(table, Design(**DESIGN, **design), "impute", is_series=True)
    return Study(lagged(read, n_lags), rows)


def lag_coef_of(study):
    std = study.centred.sample.std
    coef = study.centred.control_coef * std[:2, None] / std[2:]
    n_lags = study.table.schema.n_lags
    return np.array(np.hsplit(coef[:, -2 * n_lags :], n_lags))


def test_one_variable_solves_the_published_equation():
    table = panel(0, 400, 6).drop(columns="y")
    values = table.x.to_numpy().reshape(6, 400)
    now = values[1:] - values[1:].mean(axis=0)
    past = values[:-1] - values[:-1].mean(axis=0)

    def moment(weight):
        residuals = now - weight * past
        bias = sum((4 - step) * weight**step for step in range(4)) / 5
        return (residuals * past).sum() + bias * np.square(residuals).sum() / 4

    weight = VARGroupLiNGAM().fit(table, **DESIGN).adjacency_matrices_[1, 0, 0]
    assert weight == pytest.approx(brentq(moment, 0, 0.7))


@pytest.mark.parametrize("form", ["four steps", "holes", "cells", "covariates", "two lags"])
def test_many_units_give_the_true_weights_however_few_the_steps(form):
    truth = TWO_LAGS if form == "two lags" else ONE_LAG
    design = {}
    table = panel(0, 6000, 7, truth)
    if form == "four steps":
        table = panel(0, 30000, 4)
    elif form == "holes":
        table = table.sample(frac=0.8, random_state=0)
    elif form == "cells":
        table = table.assign(y=with_gaps(table[["x", "y"]], 0.1).y)
    elif form == "covariates":
        table = panel(0, 6000, 7, covariate_weight=1.0)
        table = table.assign(x=table.x + np.sin(table.step), year=pd.Categorical(table.step))
        design = {"covariates": ["z", "year"]}
    found = lag_coef_of(study_of(table, len(truth), **design))
    np.testing.assert_allclose(found, truth, atol=0.04)  # least squares is off by 0.2 or more


def test_a_unit_that_is_drawn_twice_counts_as_two():
    table = panel(0, 100, 7)
    units = study_of(table).table.groups
    resample = study_of(table, rows=np.append(np.arange(len(units)), np.flatnonzero(units < 30)))
    copies = table[table.unit < 30].assign(unit=lambda frame: frame.unit + 100)
    doubled = study_of(pd.concat([table, copies], ignore_index=True))
    np.testing.assert_allclose(lag_coef_of(resample), lag_coef_of(doubled), atol=1e-7)


def test_a_units_score_is_what_leaving_it_out_changes():
    table = panel(0, 2000, 9, TWO_LAGS, covariate_weight=0.5).sample(frac=0.9, random_state=0)
    table = table.sort_values("unit").assign(y=lambda frame: 100 * frame.y)

    def effect_in(rows):
        study = study_of(rows, 2, covariates="z")
        return later_effect(study, [0, *study.centred.controls], None, 1, 3)[0]

    whole = effect_in(table)
    units = study_of(table, 2, covariates="z").centred.groups
    changes = [
        whole.coef - effect_in(table[table.unit != unit]).coef for unit in np.unique(units)[:4]
    ]
    np.testing.assert_allclose(whole.robust.scores[0, :4], np.ravel(changes), rtol=0.03, atol=2e-4)


def test_without_a_root_the_nearest_point_has_a_finite_interval():
    without_root = []
    for seed in range(12):
        table = panel(seed, 200, 4)
        rows, _ = centre(study_of(table).table)
        terms = VARGroupLiNGAM(pruning="none").fit(table, **DESIGN).equations()
        term = terms.set_index(["from", "to"]).loc["x (lag 1)", "x"]
        assert term.low < 0.5 < term.high
        if np.abs(rows.panel._mean_moment(rows.panel.coef)).max() > 1e-6:
            without_root.append(term.standard_error)
    assert len(without_root) >= 3
    assert np.isfinite(without_root).all()
    assert np.median(without_root) < 0.6


def test_lags_are_chosen_and_checked_on_the_corrected_fit():
    noise_std = np.random.default_rng(0).lognormal(0, 0.5, (300, 1))
    for seed in range(8):
        table = panel(seed, 300, 7, noise_std=noise_std)
        model = VARGroupLiNGAM(3)
        assert "Raise lags" not in " ".join(warnings_of(lambda: model.fit(table, **DESIGN)))  # noqa: B023
        assert model.lags_ == 1
    table = panel(0, 1000, 10, TWO_LAGS)
    assert VARGroupLiNGAM(3).fit(table, **DESIGN).lags_ == 2
    assert "Raise lags" in " ".join(warnings_of(lambda: VARGroupLiNGAM().fit(table, **DESIGN)))


def test_false_lags_are_pruned_by_their_own_errors():
    persistent = np.array([[[0.8, 0], [0.6, 0.7]]])
    fits = [VARGroupLiNGAM().fit(panel(seed, 300, 6, persistent), **DESIGN) for seed in range(30)]
    assert sum(fit.adjacency_matrices_[1, 0, 1] != 0 for fit in fits) <= 1


def test_later_effects_are_the_responses_and_cover():
    truth = ONE_LAG[0] @ ONE_LAG[0] @ MIXING
    is_covered = []
    for seed in range(5):
        table = panel(seed, 400, 8)
        model = VARGroupLiNGAM().fit(table, **DESIGN)
        for outcome, cause in np.ndindex(2, 2):
            effect = model.effect(table, cause, outcome, from_lag=2, n_sampling=0)
            assert effect.estimate == pytest.approx(
                model.estimate_total_effect2(2, cause, outcome, 2)
            )
            assert effect.standard_error < 0.15
            is_covered.append(effect.interval[0] < truth[outcome, cause] < effect.interval[1])
    assert sum(is_covered) >= 17


@pytest.mark.slow
def test_a_later_effects_interval_misses_as_often_on_each_side():
    truth = (ONE_LAG[0] @ ONE_LAG[0] @ MIXING)[1, 0]
    intervals = []
    for seed in range(1000):
        study = study_of(panel(seed, 150, 8))
        fitted, curvature = later_effect(study, [0, *study.centred.controls], None, 1, 2)
        intervals.append(Estimate.of(fitted)._replace(curvature=curvature).interval(0.9))
    low, high = np.transpose(intervals)
    assert 0.025 < np.mean(high < truth) < 0.075
    assert 0.025 < np.mean(low > truth) < 0.075


@pytest.mark.parametrize("factor", [1, -1e-100])
def test_a_later_effects_interval_reaches_further_towards_persistence(factor):
    table = panel(0, 400, 7).assign(y=lambda frame: factor * frame.y)
    model = VARGroupLiNGAM().fit(table, **DESIGN)
    effect = model.effect(table, "x", "y", from_lag=2, n_sampling=3)
    inner, outer = sorted((np.array(effect.interval) - effect.estimate) / factor)
    assert outer > -1.2 * inner > 0
    low, high = effect.interval_over_graphs
    assert low <= effect.interval[0] < effect.interval[1] <= high


def test_what_an_instrument_does_later_is_no_part_of_its_treatments_effect():
    table = panel(0, 2000, 8)
    offer = skewed_noise(1, len(table))
    table = table.assign(offer=offer, x=table.x + offer, y=table.y + 0.4 * offer)
    model = VARGroupLiNGAM(prior_knowledge=Knowledge(instruments={"offer": "x"}))
    effect = model.fit(table, **DESIGN).effect(table, "x", "y", from_lag=1, n_sampling=0)
    assert effect.estimate == pytest.approx((ONE_LAG[0] @ MIXING)[1, 0], abs=0.06)


def test_the_bootstrap_is_corrected_too():
    table = panel(0, 1000, 9)
    bands = VARGroupLiNGAM(random_state=0).bootstrap(table, 20, **DESIGN).impulse_responses(2)
    band = bands.set_index(["from", "to", "step"]).loc["x", "y", 2]
    truth = (ONE_LAG[0] @ ONE_LAG[0] @ MIXING)[1, 0]
    assert truth - 0.15 < band.low < truth < band.high < truth + 0.15
