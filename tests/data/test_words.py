import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow
import pytest
from helpers import chain, diamond, flat_noise, warnings_of

from lingam_group import GroupLiNGAM, Knowledge

TABLE = diamond()
IS_HIGH = TABLE.d > 0
GRADES = ["low", "middling", "high", "top"]
CODES = pd.qcut(TABLE.d, 4, labels=False)


def in_polars(column, dtype):
    return pl.DataFrame(TABLE[[*"abc"]].to_dict("list")).with_columns(
        pl.Series("d", list(column), dtype)
    )


@pytest.mark.parametrize(
    ("table", "numbers", "coding"),
    [
        (TABLE.assign(d=np.where(IS_HIGH, "yes", "No")), IS_HIGH, "No = 0, yes = 1"),
        (
            TABLE.assign(d=np.where(IS_HIGH, "some", np.where(TABLE.a > 0, " None", "none"))),
            IS_HIGH,
            "None = 0, some = 1",
        ),
        (TABLE.assign(d=np.where(IS_HIGH, "-", "+")), IS_HIGH, "+ = 0, - = 1"),
        (
            TABLE.assign(d=pd.Categorical.from_codes(1 * IS_HIGH, ["low", "high", "unused"])),
            IS_HIGH,
            "low = 0, high = 1",
        ),
        (
            TABLE.assign(d=pd.Categorical.from_codes(CODES, GRADES, True)),
            CODES,
            "high = 2, top = 3",
        ),
        (in_polars(np.where(IS_HIGH, "m", "f").tolist(), pl.Categorical), IS_HIGH, "f = 0, m = 1"),
        (
            in_polars(np.take(GRADES, CODES).tolist(), pl.Enum(GRADES)),
            CODES,
            "low = 0, middling = 1",
        ),
    ],
)
def test_words_are_coded_as_the_summary_says(table, numbers, coding):
    model = GroupLiNGAM(pruning="bic").fit(table)
    expected = GroupLiNGAM(pruning="bic").fit(TABLE.assign(d=numbers))
    pd.testing.assert_frame_equal(model.edges(), expected.edges())
    assert coding in model.summary()


def test_an_effect_refuses_another_coding():
    table = TABLE.assign(d=pd.Categorical.from_codes(1 * IS_HIGH, ["low", "high"]))
    with pytest.raises(ValueError, match="was fitted with low, high"):
        GroupLiNGAM().fit(table).estimate_total_effect(table.astype({"d": str}), "c", "d")


SHORT = (TABLE[:200] + 5).round(3)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (SHORT.to_csv(sep=";", index=False), "sep=';'"),
        (SHORT.to_csv(sep="\t", index=False), r"sep='\t'"),
        (SHORT.to_csv(sep=" ", index=False), r"sep=r'\s+'"),
        (SHORT.to_csv(sep=";", decimal=",", index=False), "sep=';'"),
        ("Results,,,\n,,,\n" + SHORT.to_csv(index=False), "header="),
        ("Results\n" + SHORT.to_csv(index=False), "header="),
        ("a,b,c,d\nkg,cm,s,kg\n" + SHORT.to_csv(index=False, header=False), "skiprows="),
        (SHORT.to_csv(index=False, header=False), "header=None"),
        ("-.5,.25,1e-1,-.75\n" + (SHORT - 5).to_csv(index=False, header=False), "header=None"),
    ],
    ids=range(9),
)
def test_a_misread_file_is_named_with_its_remedy(text, remedy):
    try:
        said = " ".join(warnings_of(GroupLiNGAM().fit, pd.read_csv(io.StringIO(text))))
    except ValueError as error:
        said = str(error)
    assert remedy in said


@pytest.mark.parametrize(
    ("top", "mark", "remedy"), [("", ";", "sep=';'"), ("Title,,,\n", ",", "header=")]
)
def test_a_misread_file_is_named_though_it_hides_the_column_of_groups(top, mark, remedy):
    table = pd.read_csv(io.StringIO(top + SHORT.to_csv(sep=mark, index=False)))
    with pytest.raises(ValueError, match=f"groups names 'a'.*{remedy}"):
        GroupLiNGAM().fit(table, groups="a")


@pytest.mark.parametrize(
    "names", [[*"0123"], ["4", "5", "6", "7"], ["a; kg", "b|c", "c, d", "1990"]]
)
def test_odd_names_alone_are_no_sign(names):
    assert not warnings_of(GroupLiNGAM().fit, (TABLE + 5).set_axis(names, axis=1))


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
