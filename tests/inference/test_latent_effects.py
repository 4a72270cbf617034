import numpy as np
import pandas as pd
import pytest
from helpers import flat_noise, warnings_of

from lingam_group import GroupLiNGAM, Knowledge

ITEMS = ["f0", "f1", "f2", "f3"]


def items_of(trait, seed):
    noise = np.random.default_rng(seed).normal(size=(4, len(trait)))
    return pd.DataFrame(dict(zip(ITEMS, trait + noise, strict=True)))


def fitted(table, design=None, **known):
    known = Knowledge(blocks={"F": ITEMS}, **known)
    return GroupLiNGAM(0, known, pruning="bic").fit(table, **design or {})


@pytest.mark.parametrize("strength", [1, 0.02])
def test_an_instrument_serves_an_effect_on_a_scale(strength):
    z, hidden, t, trait = np.random.default_rng(0).normal(size=(4, 2000))
    t = t + strength * z + hidden
    trait = trait + 0.3 * t + hidden
    table = items_of(trait, 1).assign(z=z, t=t)
    effect = fitted(table, instruments={"z": "t"}, tiers=["z", "t", "F"]).effect(table, "t", "F")
    assert effect.method == "instrument"
    assert effect.interval[0] < 0.3 / trait.std() < effect.interval[1]
    if strength == 1:
        assert np.ptp(effect.interval) < 0.12
    else:
        assert effect.interval == effect.interval_over_graphs == (-np.inf, np.inf)
        assert "is weak" in effect.caveats[0]


def test_an_instrument_may_act_on_a_scale():
    z, hidden, trait, y = np.random.default_rng(0).normal(size=(4, 3000))
    trait = trait + z + hidden
    table = items_of(trait, 1).assign(z=z, y=y + 0.5 * trait + hidden)
    effect = fitted(table, instruments={"z": "F"}).effect(table, "F", "y", level=0.99)
    assert effect.method == "instrument"
    assert effect.interval[0] < 0.5 * trait.std() < effect.interval[1] < 0.65 * trait.std()


def test_a_confounding_trait_is_held_fixed_and_not_its_items():
    trait, t, y = np.random.default_rng(0).normal(size=(3, 4000))
    table = items_of(trait, 1).assign(t=t + trait, y=y + trait)
    model = fitted(table, tiers=["F", "t", "y"])
    effect = model.effect(table, "t", "y")
    assert effect.adjusted_for == ["F"]
    assert effect.interval[0] < 0 < effect.interval[1] < 0.1  # adjusting for the items gives 0.17


@pytest.mark.slow
def test_the_parts_through_a_trait_cover():
    covered = []
    for seed in range(60):
        trait, y = np.random.default_rng(seed).normal(size=(2, 500))
        arm = np.arange(500) % 2
        trait = trait + 0.6 * arm
        table = items_of(trait, seed + 99).assign(arm=arm, y=y + 0.5 * trait)
        model = fitted(table, exogenous="arm", tiers=["arm", "F", "y"])
        parts = model.mediation(table, "arm", "y", "F")
        covered.append((parts.low < [0, 0.3, 0.3]) & (parts.high > [0, 0.3, 0.3]))
    assert np.mean(covered, axis=0).min() > 0.88
    pd.testing.assert_frame_equal(model.mediation(table, "arm", "y", ITEMS), parts)


def test_a_scale_may_be_either_end_of_a_mediation_but_has_no_setting():
    trait, m, y = np.random.default_rng(0).normal(size=(3, 4000))
    table = items_of(trait, 1).assign(m=m + 0.8 * trait, y=y + 0.5 * m + 0.6 * trait)
    model = fitted(table, tiers=["F", "m", "y"])
    parts = model.mediation(table, "F", "y", "m")
    assert parts.estimate.tolist() == pytest.approx([0.2, 0.4, 0.6], abs=0.06)
    with pytest.raises(ValueError, match="a hidden cause has no cells"):
        model.setting_for(table, "F", "y", 1.0)

    table = items_of(trait + 0.5 * (m + y), 1).assign(x=y, m=m + y)
    model = fitted(table, tiers=["x", "m", "F"])
    parts = model.mediation(table, "x", "F", "m")
    assert parts.estimate.tolist() == pytest.approx([0, 0.41, 0.41], abs=0.05)
    assert "Name its scale" in warnings_of(model.mediation, table, "x", "m", "f0")[-1]


def test_a_tied_column_has_no_known_effect_on_a_later_scale():
    a, b = np.linalg.solve([[1, 0.6], [-0.8, 1]], flat_noise(0, 2, 3000))
    trait = np.random.default_rng(0).normal(size=3000) + 0.5 * a
    table = items_of(trait, 1).assign(a=a, b=b)
    known = Knowledge(blocks={"F": ITEMS}, tiers=[["a", "b"], "F"])
    effect = GroupLiNGAM(0, known).fit(table).effect(table, "b", "F")
    assert np.isnan([effect.estimate, *effect.interval_over_graphs]).all()
    assert "shares the block" in str(effect)
