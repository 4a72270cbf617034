import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import from_weights, skewed_noise, warnings_of, weights_of, with_gaps

from lingam_group import GroupLiNGAM, Knowledge

TRIAL = Knowledge(tiers=[["t", "w"], ["m"], ["y"]], exogenous=["t"])


def trial(seed=0, n_rows=400):
    """t acts on y by 0.3 directly, and by 0.5 x 0.6 through m; w confounds m and y."""
    w, a, b = skewed_noise(seed, 3, n_rows)
    t = np.arange(n_rows) % 2
    m = 0.5 * t + w + a
    return pd.DataFrame({"t": t, "w": w, "m": m, "y": 0.3 * t + 0.6 * m + w + b})


def test_the_parts_are_those_of_two_regressions(estimator):
    table = trial()
    model = estimator(0, Knowledge(tiers=["w", "t", "m", "y"], exogenous="t")).fit(table)
    parts = model.mediation(table, "t", "y", "m")
    of_y, of_m = (smf.ols(formula, table).fit() for formula in ("y ~ t + m + w", "m ~ t + w"))
    assert parts.estimate.direct == pytest.approx(of_y.params.t)
    assert parts.estimate.indirect == pytest.approx(of_y.params.m * of_m.params.t)
    assert parts.standard_error.direct == pytest.approx(of_y.bse.t, rel=0.05)
    effect = model.effect(table, "t", "y", n_sampling=0)
    assert parts.loc["total"].tolist() == pytest.approx(
        [effect.estimate, effect.standard_error, *effect.interval]
    )
    assert "no hidden cause acts on both 'm' and 'y'" in parts.attrs["assumes"]
    assert parts.attrs["assumes"] in warnings_of(model.mediation, table, "t", "y", ["m"])[-1]


def by_school(seed):
    table, school = trial(seed), np.arange(400) % 40
    return table.assign(y=table.y + skewed_noise(seed + 999, 40)[school]), {"clusters": school}


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: (trial(seed), {}),
        lambda seed: (with_gaps(trial(seed), 0.2, seed), {}),
        by_school,
    ],
    ids=["plain", "gaps", "clusters"],
)
def test_intervals_cover(make):
    covers = []
    for table, design in map(make, range(80)):
        model = GroupLiNGAM(0, TRIAL, pruning="bic", missing="impute").fit(table, **design)
        parts = model.mediation(table, "t", "y", ["m"])
        covers.append((parts.low < [0.3, 0.3, 0.6]) & (parts.high > [0.3, 0.3, 0.6]))
    assert np.mean(covers, axis=0).min() >= 0.87


@pytest.mark.parametrize(("through", "indirect"), [([2], 0.48), ([1], 0.6), ([1, 2], 0.78)])
def test_an_effect_of_the_cause_may_confound_the_mediator(through, indirect):
    edges = {(0, 1): 1, (0, 2): 0.3, (1, 2): 0.5, (1, 3): 0.3, (2, 3): 0.6, (0, 3): 0.4}
    X = from_weights(weights_of(4, edges), skewed_noise(0, 20_000, 4))
    parts = GroupLiNGAM().fit(X).mediation(X, 0, 3, through)
    assert parts.estimate.tolist() == pytest.approx([1.18 - indirect, indirect, 1.18], abs=0.03)


def test_an_instrument_identifies_the_split():
    z, hidden, e, f, g = skewed_noise(0, 5, 20_000)
    t = z + hidden + e
    table = pd.DataFrame(
        {"z": z, "t": t, "m": 0.5 * t + f, "y": 0.3 * t + 0.6 * (0.5 * t + f) + hidden + g}
    )
    model = GroupLiNGAM(0, Knowledge(instruments={"z": "t"})).fit(table)
    assert model.mediation(table, "t", "y", "m").estimate.tolist() == pytest.approx(
        [0.3, 0.3, 0.6], abs=0.04
    )


def test_what_is_not_identified_is_nan_with_the_reason():
    t, hidden, a, b = skewed_noise(0, 4, 5000)
    X = np.c_[t, t + hidden + a, t + hidden + b]
    model = GroupLiNGAM().fit(X)
    assert model.mediation(X, 0, 2, 1).estimate.isna().tolist() == [True, True, False]
    assert "shares the block" in warnings_of(model.mediation, X, 0, 2, 1)[-1]
    assert "not identified" in warnings_of(model.total_effects, X)[0]
    X = skewed_noise(0, 3000, 5).cumsum(axis=1)
    model = GroupLiNGAM().fit(X)
    assert "does not put 'x0' between" in warnings_of(model.mediation, X, 1, 2, 0)[-1]
    assert "'x2' lies between two mediators" in warnings_of(model.mediation, X, 0, 4, [1, 3])[-1]


@pytest.mark.parametrize("through", [[], ["t"], ["m", "m"], "y", "nothing"])
def test_bad_mediators_are_refused(through):
    with pytest.raises(ValueError, match="through"):
        GroupLiNGAM(0, TRIAL).fit(trial()).mediation(trial(), "t", "y", through)


def test_the_legs_are_listed_on_request_and_multiply_to_the_indirect_effect():
    table = trial()
    model = GroupLiNGAM(0, Knowledge(tiers=["w", "t", "m", "y"], exogenous="t")).fit(table)
    assert model.mediation(table, "t", "y", "m").shape == (3, 4)
    parts = model.mediation(table, "t", "y", "m", detail=True)
    assert list(parts.index[3:]) == ["t -> m", "m -> y"]
    assert parts.estimate["m -> y"] == pytest.approx(smf.ols("y ~ t + m + w", table).fit().params.m)
    assert parts.estimate[3:].prod() == pytest.approx(parts.estimate.indirect)


def test_the_indirect_interval_is_that_of_a_product():
    table = trial(1, n_rows=100)
    table = table.assign(m=table.m - 0.65 * table.t, y=table.y - 0.38 * table.m)  # two faint legs
    known = Knowledge(tiers=["w", "t", "m", "y"], exogenous="t")
    parts = GroupLiNGAM(0, known).fit(table).mediation(table, "t", "y", "m", detail=True)
    legs = parts.iloc[3:]
    draws = np.random.default_rng(1).normal(legs.estimate, legs.standard_error, (100_000, 2))
    expected = np.quantile(draws.prod(axis=1), [0.025, 0.975])
    indirect = parts.loc["indirect"]
    assert [indirect.low, indirect.high] == pytest.approx(
        expected, abs=0.15 * indirect.standard_error
    )
    assert indirect.high - indirect.estimate > 1.2 * (indirect.estimate - indirect.low)


@pytest.mark.parametrize("n_sites", [4, 20])
def test_each_group_is_split_alone_where_slopes_differ(n_sites):
    site = np.arange(4000) % n_sites
    slope = np.where(site % 2, 0.2, 1.2)
    x, m, y = skewed_noise(0, 3, 4000)
    table = pd.DataFrame({"x": x, "m": m + slope * x, "site": site})
    table["y"] = y + slope * table.m + 0.3 * x
    model = GroupLiNGAM(0, Knowledge(tiers=["x", "m", "y"])).fit(table, groups="site")
    parts = model.mediation(table, "x", "y", "m")
    assert parts.estimate.tolist() == pytest.approx([0.3, 0.74, 1.04], abs=0.06)
    # Many sites are a sample, so their scatter counts.
    assert (parts.standard_error.indirect > 0.1) == (n_sites == 20)


@pytest.mark.parametrize(("product", "square"), [(1, 0), (0, 0), (0, 0.3)])
def test_an_interaction_is_named_and_a_curve_is_not_taken_for_one(product, square):
    m, y = np.random.default_rng(0).normal(size=(2, 3000))
    t = np.arange(3000) % 2
    table = pd.DataFrame({"t": t, "m": m + t})
    table["y"] = y + (0.2 + product * t + square * table.m) * table.m
    model = GroupLiNGAM(0, Knowledge(exogenous="t", tiers=["t", "m", "y"]), delta=1).fit(table)
    said = " ".join(warnings_of(model.mediation, table, "t", "y", "m"))
    assert ("'t' interacts with 'm'" in said) == bool(product)
    if product:
        found = re.search(r"about (\S+) where 't' is 0, and (\S+) where it is 1\.", said)
        assert list(map(float, found.groups())) == pytest.approx([0.2, 1.2], abs=0.1)
