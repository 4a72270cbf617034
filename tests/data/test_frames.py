import io

import numpy as np
import pandas as pd
import pyarrow
import pytest
import sklearn
from helpers import chain, flat_noise

from lingam_group import GroupLiNGAM, Knowledge


def test_an_ordered_category_keeps_its_order_through_parquet():
    code = np.arange(500) % 2
    dose = pd.Categorical.from_codes(code, ["low", "high"], ordered=True)
    stored = pd.DataFrame({"dose": dose, "y": code + np.sin(np.arange(500))}).to_parquet()
    table = pd.read_parquet(io.BytesIO(stored), dtype_backend="pyarrow")
    model = GroupLiNGAM(0, Knowledge(exogenous="dose")).fit(table)
    assert model.adjacency_matrix_[1, 0] == pytest.approx(1, abs=0.1)


def test_a_rating_that_one_table_lacks_keeps_its_order():
    table = pd.DataFrame(chain(2, 900), columns=["a", "b"])
    table["rating"] = pd.qcut(table.b + flat_noise(1, 900), 3, labels=["low", "mid", "high"])
    model = GroupLiNGAM(missing="impute").fit([table[:300].assign(rating=np.nan), table[300:]])
    assert "low = 0, mid = 1, high = 2" in model.summary()


def test_a_record_batch_keeps_its_names():
    batch = pyarrow.RecordBatch.from_pandas(pd.DataFrame(chain(2), columns=["a", "b"]))
    assert GroupLiNGAM().fit(batch).feature_names_in_.tolist() == ["a", "b"]


@pytest.mark.parametrize("words", [["yes", "no"], ["no", "yes"], ["Yes", "no"]])
def test_an_unordered_arrow_dictionary_is_coded_as_its_words_are(words):
    cells = words * 200
    outcome = np.array([cell.lower() == "yes" for cell in cells]) + flat_noise(0, 400)
    table = pyarrow.table({"t": pyarrow.array(cells).dictionary_encode(), "y": outcome})
    for given in table, table.to_pandas(types_mapper=pd.ArrowDtype):
        model = GroupLiNGAM(0, Knowledge(exogenous="t")).fit(given)
        assert model.adjacency_matrix_[1, 0] == pytest.approx(1, abs=0.2)


def test_scikit_learns_pandas_output_changes_nothing():
    X = flat_noise(0, 4100, 2).cumsum(axis=1)

    def answers():
        model = GroupLiNGAM().fit(X)
        return [model.adjacency_matrix_, model.get_error_independence_p_values(X)]

    expected = answers()
    with sklearn.config_context(transform_output="pandas"):
        np.testing.assert_allclose(answers(), expected)
