"""Warnings on cells that stand for missing values, and on columns that are no measurements."""

import numpy as np
import pandas as pd
import pytest
from helpers import diamond, warnings_of
from lingam.utils import make_prior_knowledge

from lingam_group import GroupLiNGAM

TABLE = diamond()
RNG = np.random.default_rng(1)
N = 1500
GAPS = RNG.random(N) < 0.08
SIGNS = "filled", "codes for missing", "dummies", "row number", "no noise of its own", "repeated"


def signs(table, **options):
    """Return the warnings of a fit that concern its cells and columns."""
    messages = warnings_of(GroupLiNGAM(pruning="bic", **options).fit, table)
    return [text for text in messages if any(sign in text for sign in SIGNS)]


def filled(column, value):
    """Put in the gaps a constant, or a statistic of the other cells."""
    return column.mask(GAPS, value(column[~GAPS]) if callable(value) else value)


RATING = (3 + 1.3 * TABLE.b).round().clip(1, 5)
AGE = (50 + 12 * TABLE.b).round()
INCOME = np.exp(3 + TABLE.b)
KIND = RNG.integers(4, size=N)
SHARES = RNG.dirichlet([2, 3, 5], N)
# A phrase of the warning that is due, and the columns to put into the table.
TROUBLE = {
    "mean": ("filled", {"b": filled(TABLE.b, np.mean)}),
    "median": ("filled", {"b": filled(INCOME, np.median)}),
    "mean of a rating": ("filled", {"b": filled(RATING, np.mean)}),
    "mean of whole numbers": ("filled", {"b": filled(AGE, np.mean)}),
    "rounded mean": ("filled", {"b": filled(INCOME.round(1), lambda x: round(x.mean(), 1))}),
    "9 in a rating": ("codes", {"b": filled(RATING, 9)}),
    "98 and 99": ("codes", {"b": filled(RATING, 98 + KIND % 2)}),
    "-1 for an amount": ("codes", {"b": filled(INCOME, -1)}),
    "0 for an age": ("codes", {"b": filled(AGE, 0)}),
    "9999.99": ("codes", {"b": filled(TABLE.b, 9999.99)}),
    "-8": ("codes", {"b": filled(TABLE.b, -8)}),
    "dummies": ("categor", {"b": KIND == 1, "e": KIND == 2, "f": KIND == 3}),
    "a count of rows": ("row number", {"b": np.arange(1, N + 1)}),
    "a shuffled count": ("row number", {"b": RNG.permutation(N)}),
    "a copy": ("rounded copy", {"e": (2.54 * TABLE.b + 60).round(1)}),
    "a total": ("but for rounding", {"e": (TABLE.b + TABLE.c).round(2)}),
    "parts": ("sum to a constant", dict(zip("bef", SHARES.round(2).T, strict=True))),
    "noisy parts": (
        "sum to a constant",
        dict(zip("bef", (SHARES * RNG.normal(1, 0.004, (N, 3))).T, strict=True)),
    ),
}


@pytest.mark.parametrize("kind", TROUBLE)
def test_each_sign_is_named_once_with_its_column(kind):
    phrase, columns = TROUBLE[kind]
    (message,) = signs(TABLE.assign(**columns))
    assert phrase in message
    assert "'b'" in message


@pytest.mark.parametrize("name", ["patient_id", "ID", "subjectId", "Unnamed: 0"])
def test_an_id_is_known_by_its_name(name):
    assert name in signs(TABLE.assign(**{name: RNG.integers(10**5, 10**6, N)}))[0]


HARMLESS = {
    "counts with many zeros": {"e": RNG.poisson(2, N) * (RNG.random(N) < 0.3)},
    "large counts with many zeros": {"e": RNG.poisson(40, N) * (RNG.random(N) < 0.6)},
    "rare counts": {"e": RNG.poisson(0.3, N)},
    "spending with zeros": {"b": INCOME * (RNG.random(N) < 0.8)},
    "a ceiling": {"b": TABLE.b.clip(upper=0.5)},
    "a scale around 0": {"b": RATING - 3},
    "whole degrees": {"b": (5 + 3.3 * TABLE.b).round()},
    "a design": {"e": RNG.choice([-1, 0, 0, 0, 1], N)},
    "days": {"day": np.arange(N)},
    "years": {"e": 500 + np.arange(N)},
    "an unnamed trend": {"e": np.arange(N), "d": TABLE.d + np.arange(N) / N},
    "a close effect": {"e": TABLE.b + 0.01 * RNG.uniform(size=N)},
    "acid": {"acid": AGE + RNG.poisson(9, N)},
    "two yes or no columns": {"e": KIND > 1, "f": KIND % 2},
}


@pytest.mark.parametrize("kind", HARMLESS)
def test_ordinary_columns_give_no_sign(kind):
    assert not signs(TABLE.assign(**HARMLESS[kind]))


def test_the_remedy_for_dummies_gives_their_effects():
    table = pd.DataFrame({"u": KIND == 1, "v": KIND == 2, "w": KIND == 3, "y": KIND + TABLE.a})
    knowledge = make_prior_knowledge(4, exogenous_variables=[0, 1, 2])
    assert not signs(table, prior_knowledge=knowledge)
    model = GroupLiNGAM(prior_knowledge=knowledge).fit(table)
    effects = [model.estimate_total_effect(table, name, "y") for name in "uvw"]
    np.testing.assert_allclose(effects, [1, 2, 3], atol=0.12)


@pytest.mark.parametrize("n_copies", [0, 150])
def test_exact_repeats_are_counted_among_rounded_columns(n_copies):
    X = (np.random.default_rng(0).gamma(3, size=(1200, 10)) * 3).round()
    X = np.random.default_rng(1).permutation(np.vstack([X, X[:n_copies]]))
    said = " ".join(warnings_of(GroupLiNGAM().fit, X))
    assert (f"{n_copies} of the {len(X)} rows are repeated" in said) == bool(n_copies)
