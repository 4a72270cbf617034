"""Every question crossed with every design: the answers agree, and hold the planted truth.

In each design, w acts on t and y, t moves m by 0.8, and y moves by 0.5 with m and by 0.3 with t.
So the total effect of t on y is 0.7, of which 0.4 passes through m.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import skewed_noise, warnings_of, with_gaps

from lingam_group import GroupLiNGAM, Knowledge, VARGroupLiNGAM

N_ROWS = 3000
TOTAL = 0.7
PARTS = [0.3, 0.4, TOTAL]
LEVEL = 0.999
TIERS = ["w", "t", "m", "y"]
SITE = np.arange(N_ROWS) % 3
ITEMS = ["i0", "i1", "i2", "i3"]


class Design(NamedTuple):
    table: pd.DataFrame
    keywords: dict = {}  # noqa: RUF012
    model: object = GroupLiNGAM(0, Knowledge(tiers=TIERS), pruning="bic")


def table_of(into_t=0.0, into_y=0.0, first_leg=0.8, second_leg=0.5, set_t=None, feedback=0.0):
    t, m, y = skewed_noise(0, 3, N_ROWS) - 1
    w = np.random.default_rng(5).normal(size=N_ROWS)
    t = (t + 0.6 * w + into_t + feedback * m) / (1 - feedback * first_leg)
    if set_t is not None:
        t = np.where(SITE == 1, set_t, t)
    m = m + first_leg * t
    y = y + second_leg * m + 0.3 * t + 0.5 * w + into_y
    return pd.DataFrame({"w": w, "t": t, "m": m, "y": y})


def other(seed, size=N_ROWS):
    return skewed_noise(seed, size) - 1


def measured(table, column):
    """Replace a column by four noisy items of it."""
    noise = np.random.default_rng(1).normal(size=(4, N_ROWS))
    items = {item: table[column] + error for item, error in zip(ITEMS, noise, strict=True)}
    known = Knowledge(blocks={column: ITEMS}, tiers=TIERS)
    model = GroupLiNGAM(0, known, pruning="bic")
    return Design(table.drop(columns=column).assign(**items), model=model)


def clustered():
    school = np.arange(N_ROWS) // 30
    table = table_of(other(1, 100)[school], other(2, 100)[school])
    return Design(table.assign(school=school), {"clusters": "school"})


def instrumented():
    known = Knowledge(tiers=["w", "t", "m", "y"], instruments={"z": "t"})
    table = table_of(other(1) + other(2), other(2)).assign(z=other(1))
    return Design(table, model=GroupLiNGAM(0, known, pruning="bic"))


def experiment(values):
    table = table_of(other(1), other(1), set_t=values).assign(site=SITE)
    return Design(table, {"groups": "site", "interventions": {1: "t"}})


def series():
    table = table_of(into_y=0.4 * np.roll(table_of().t, 1))
    known = Knowledge(tiers=TIERS)
    return Design(table, model=VARGroupLiNGAM(prior_knowledge=known, pruning="bic"))


DESIGNS = {
    "plain": lambda: Design(table_of()),
    "groups": lambda: Design(table_of(SITE, 2 * SITE).assign(site=SITE), {"groups": "site"}),
    "differing slopes": lambda: Design(
        table_of(
            first_leg=np.array([0.2, 0.6, 1.2])[SITE], second_leg=np.array([0.0, 0.2, 0.9])[SITE]
        ).assign(site=SITE),
        {"groups": "site"},
    ),
    "covariates": lambda: Design(
        table_of(other(1), other(1)).assign(age=other(1)), {"covariates": "age"}
    ),
    "clusters": clustered,
    "gaps": lambda: Design(
        with_gaps(table_of(), 0.1, 0),
        model=GroupLiNGAM(0, Knowledge(tiers=TIERS), pruning="bic", missing="impute"),
    ),
    "instrument": instrumented,
    "randomised": lambda: experiment(2 * other(2)),
    "held constant": lambda: experiment(3.0),
    "loop": lambda: Design(
        table_of(feedback=-0.6), model=GroupLiNGAM(0, within_block="resolved", pruning="bic")
    ),
    "series": series,
    "confounding scale": lambda: measured(table_of(), "w"),
    "mediating scale": lambda: measured(table_of(), "m"),
}
# The cells that are refused, with what the refusal says.
NOT_SPLIT = {"loop": "shares a block"}
NO_SETTINGS = {"series": "also acts on later rows"}


@cache
def fitted(name):
    design = DESIGNS[name]()
    model = type(design.model)(**design.model.get_params(deep=False))
    model.fit(design.table, **design.keywords)
    return design, model, model.effect(design.table, "t", "y", level=LEVEL, n_sampling=0)


each_design = pytest.mark.parametrize("name", DESIGNS)


@each_design
def test_an_effect_holds_the_truth_and_every_table_has_it(name):
    design, model, effect = fitted(name)
    assert effect.interval[0] < TOTAL < effect.interval[1]
    assert np.ptp(effect.interval) < 0.5
    shuffled = design.table.iloc[:, ::-1].assign(remark="none")
    assert model.estimate_total_effect(shuffled, "t", "y") == effect.estimate
    listed = model.total_effects(shuffled, level=LEVEL).set_index(["from", "to"]).loc["t", "y"]
    assert listed.tolist() == [
        effect.estimate,
        effect.standard_error,
        *effect.interval,
        effect.method,
    ]
    assert model.estimate_total_effect(shuffled, "y", "t") == 0 or name == "instrument"


@each_design
def test_the_parts_hold_the_truth_and_sum_to_the_effect(name):
    design, model, effect = fitted(name)
    parts = model.mediation(design.table, "t", "y", "m", level=LEVEL)
    assert parts.estimate.total == pytest.approx(effect.estimate)
    if name in NOT_SPLIT:
        assert parts.estimate.isna().tolist() == [True, True, False]
        assert NOT_SPLIT[name] in warnings_of(model.mediation, design.table, "t", "y", "m")[-1]
        return
    assert ((parts.low < PARTS) & (parts.high > PARTS)).all()
    assert (parts.high - parts.low).max() < 0.5
    assert parts.estimate.direct + parts.estimate.indirect == pytest.approx(effect.estimate)


@each_design
def test_a_setting_moves_the_outcome_by_the_effect(name):
    design, model, effect = fitted(name)
    rows = design.table.dropna(subset=["t", "y"])
    if name in NO_SETTINGS:
        with pytest.raises(ValueError, match=NO_SETTINGS[name]):
            model.what_if(rows, {"t": 1.0})
        with pytest.raises(ValueError, match=NO_SETTINGS[name]):
            model.setting_for(rows, "t", "y", 1.0)
        return
    moved = model.what_if(rows, {"t": rows.t + 1}).y - rows.y
    assert moved.mean() == pytest.approx(effect.estimate)
    setting = model.setting_for(rows, "t", "y", 1.0)
    assert model.what_if(rows, {"t": float(setting)}).y.mean() == pytest.approx(1.0)


@pytest.mark.slow
@each_design
def test_resamples_scatter_about_the_effect(name):
    design, model, effect = fitted(name)
    result = model.bootstrap(design.table, 8, **design.keywords)
    drawn = result.total_effects_[:, result.names_.index("y"), result.names_.index("t")]
    assert abs(np.nanmean(drawn) - effect.estimate) < 1.5 * effect.standard_error
