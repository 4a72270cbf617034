import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import chain, diamond, flat_noise, warnings_of

from lingam_group import GroupLiNGAM, LGroupLiNGAM

TABLE = pd.DataFrame(chain(3, 1200) + 4, columns=[*"abc"])


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("a * b", "'a', 'b', 'z'"),
        ("b / a ** 2", "'a', 'b', 'z'"),
        ("(a - 4) * (c - 4)", "'a', 'c', 'z'"),
        ("(a - 4) ** 2", "'a', 'z'"),
        ("exp(2 * b)", "'b', 'z'"),
    ],
)
def test_a_computed_column_is_named_and_is_no_hidden_cause(formula, names):
    model = GroupLiNGAM()
    said = " ".join(warnings_of(model.fit, TABLE.eval(f"z = {formula}").round(4)))
    assert f"transform of the rest: ({names})" in said
    assert "repeated" not in said
    assert model.hidden_causes().empty


def test_a_noisy_product_is_not_called_computed():
    table = TABLE.assign(z=TABLE.a * TABLE.b + 2 * flat_noise(1, 1200))
    assert "transform of the rest" not in " ".join(warnings_of(GroupLiNGAM().fit, table))


@pytest.mark.parametrize("form", [lambda c: c, lambda c: c.round(2).reset_index(), np.tril])
def test_a_covariance_matrix_is_refused(estimator, form):
    with pytest.raises(ValueError, match=r"covariance or correlation matrix.*rows"):
        estimator().fit(form(diamond().cov()))


@pytest.mark.parametrize(
    "numbers", [np.arange(7001, 8201), np.arange(1200) * 3 + np.arange(1200) % 2]
)
def test_an_id_in_a_sorted_file_is_named(numbers):
    table = TABLE.sort_values("c").assign(subject=numbers)
    assert "ID, not a measurement: 'subject'" in " ".join(warnings_of(GroupLiNGAM().fit, table))


def test_a_lag_made_by_hand_points_to_the_estimator_for_series():
    table = TABLE.assign(before=TABLE.b.shift()).dropna()
    assert "'before' of 'b'. The search does not know" in " ".join(
        warnings_of(LGroupLiNGAM().fit, table)
    )


def test_an_arrow_table_keeps_its_names_and_its_ratings():
    table = diamond().assign(d=lambda t: pd.qcut(t.d, 4, ["low", "mid", "high", "top"]))
    assert GroupLiNGAM().fit(pa.table(table)).summary() == GroupLiNGAM().fit(table).summary()
