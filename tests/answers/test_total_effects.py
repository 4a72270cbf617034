import numpy as np
import pandas as pd
import pytest
from helpers import skewed_noise, warnings_of

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group._answers import total_effects


def sparse_table(n_rows, seed=0):
    """Twelve columns, of which every other has Gaussian noise, so that some arrows are doubtful."""
    rng = np.random.default_rng(seed)
    weights = np.tril(rng.random((12, 12)) < 0.25, -1) * rng.uniform(0.3, 0.8, (12, 12))
    noise = skewed_noise(seed, 12, n_rows)
    noise[::2] = rng.normal(size=(6, n_rows))
    return pd.DataFrame(np.linalg.solve(np.eye(12) - weights, noise).T * np.arange(1, 13))


@pytest.mark.parametrize(
    ("table", "design"),
    [
        (sparse_table(80), {}),
        (sparse_table(900), {}),
        (sparse_table(300).add_prefix("v"), {"covariates": ["v0"]}),
        (sparse_table(300).rolling(3).mean().dropna(), {}),
    ],
    ids=["short", "long", "covariate", "serial"],
)
def test_stacked_regressions_equal_the_one_route(monkeypatch, table, design):
    model = GroupLiNGAM(0, pruning="bic").fit(table, **design)
    one_by_one = model.total_effects(table, level=0.9)
    monkeypatch.setattr(total_effects, "_MIN_VARIABLES_TO_STACK", 0)
    pd.testing.assert_frame_equal(model.total_effects(table, level=0.9), one_by_one, rtol=1e-7)


def test_a_wide_table_asks_few_questions_one_by_one(monkeypatch):
    table = skewed_noise(0, 200, 45)
    model = GroupLiNGAM(0, pruning="bic", delta=1).fit(table)
    asked = []
    answer = total_effects.Effects.answer
    monkeypatch.setattr(
        total_effects.Effects, "answer", lambda *given: asked.append(given) or answer(*given)
    )
    assert model.total_effects(table).estimate.notna().sum() == 45 * 44
    assert len(asked) < 200


def test_the_table_carries_the_warnings_of_its_effects(capsys):
    z, hidden, a, b = np.random.default_rng(0).normal(size=(4, 300))
    t = 0.05 * z + hidden + a
    table = pd.DataFrame({"z": z, "t": t, "y": t + hidden + b})
    model = GroupLiNGAM(0, Knowledge(instruments={"z": "t"}), verbose=True).fit(table)
    capsys.readouterr()
    (weak,) = model.effect(table, "t", "y", n_sampling=0).caveats
    assert "is weak" in weak
    assert weak in warnings_of(model.total_effects, table)
    assert "causes" in capsys.readouterr().err
