"""Tables that are not what they seem: a covariance matrix, an ID, a lag, or coded words."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import chain, diamond, warnings_of

from lingam_group import GroupLiNGAM, LGroupLiNGAM

TABLE = pd.DataFrame(chain(3, 1200) + 4, columns=[*"abc"])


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
    messages = " ".join(warnings_of(LGroupLiNGAM().fit, table))
    assert "'before' of 'b'. The search does not know" in messages


def test_an_arrow_table_keeps_its_names_and_its_ratings():
    table = diamond().assign(d=lambda t: pd.qcut(t.d, 4, ["low", "mid", "high", "top"]))
    assert GroupLiNGAM().fit(pa.table(table)).summary() == GroupLiNGAM().fit(table).summary()
