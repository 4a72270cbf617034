import numpy as np
import pandas as pd
import pytest
from helpers import flat_noise, warnings_of

from lingam_group import GroupLiNGAM, Knowledge

KNOWN = Knowledge(instruments={"rain": "price", "wind": "price"})


def market(seed=0, n_rows=1000, strength=1.0, leak=0.0, is_loop=True):
    """Gaussian throughout, with a true slope of -1."""
    rain, wind, taste, cost = np.random.default_rng(seed).normal(size=(4, n_rows))
    price = (strength * (rain + wind) + cost + taste * (0.8 if is_loop else 1)) / (
        1.8 if is_loop else 1
    )
    return pd.DataFrame(
        {"sold": taste - price + leak * wind, "rain": rain, "wind": wind, "price": price}
    )


def test_the_effect_equals_two_stage_least_squares(estimator):
    table = market(n_rows=80)
    found = estimator(0, KNOWN).fit(table).effect(table, "price", "sold", n_sampling=0)
    centred = table - table.mean()
    instruments = centred[["rain", "wind"]].to_numpy()
    fitted = instruments @ np.linalg.lstsq(instruments, centred.price, rcond=None)[0]
    slope = fitted @ centred.sold / (fitted @ fitted)
    error = np.linalg.norm(fitted * (centred.sold - slope * centred.price)) / (fitted @ fitted)
    assert found.method == "instrument"
    assert (found.estimate, found.standard_error) == pytest.approx(
        (slope, error * (80 / 78) ** 0.5), rel=1e-4
    )


@pytest.mark.parametrize("is_loop", [True, False])
def test_the_instrument_shows_a_tie_that_no_test_could(is_loop):
    table = market(is_loop=is_loop)
    model = GroupLiNGAM(0, KNOWN).fit(table)
    assert model.block_labels_[0] == model.block_labels_[3]
    assert "first-stage F = " in model.summary()
    assert np.median(model.bootstrap(table, 10).total_effects_[:, 0, 3]) == pytest.approx(
        -1, abs=0.1
    )


def test_with_few_rows_the_edge_agrees_with_the_effect():
    table = market(3, n_rows=40, strength=3).assign(sold=lambda t: 3 * flat_noise(0, 40) - t.price)
    model = GroupLiNGAM(0, KNOWN).fit(table)
    assert model.adjacency_matrix_[0, 3] == pytest.approx(
        model.estimate_total_effect(table, "price", "sold")
    )


def test_a_weak_instrument_and_a_failed_exclusion_are_warned_of():
    def said(table):
        return " ".join(warnings_of(GroupLiNGAM(0, KNOWN, pruning="bic").fit, table))

    assert "is weak" in said(market(strength=0.05))
    assert "exclusion fails" in said(market(leak=0.4))
    assert (
        sum(
            "exclusion" in (text := said(market(seed, 300))) or "is weak" in text
            for seed in range(60)
        )
        <= 3
    )
