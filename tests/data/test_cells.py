import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import chain, diamond, warnings_of

from lingam_group import GroupLiNGAM
from lingam_group.datasets import make_chain_graph
from lingam_group.plotting import plot_chain_graph

TABLE = pd.DataFrame(chain(3, 300), columns=[*"abc"])
TEXT = TABLE.apply(lambda column: column.map(lambda value: repr(float(value))))


@pytest.mark.parametrize(
    "table",
    [
        TEXT,
        " " + TEXT + "\t\N{NO-BREAK SPACE}",
        TEXT.astype("string"),
        TEXT.astype("category"),
        TEXT.to_numpy().astype(str),
        TEXT.to_numpy().astype(str).astype(bytes),
        TEXT.to_numpy().tolist(),
        pl.DataFrame(TEXT.to_dict("list")),
    ],
)
def test_numbers_as_text_give_the_same_fit(table):
    expected = GroupLiNGAM().fit(TABLE).adjacency_matrix_
    np.testing.assert_array_equal(GroupLiNGAM().fit(table).adjacency_matrix_, expected)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("1,5", "commas, such as '1,5' in row 7.*decimal comma"),
        ("1,234.5", "commas.*thousands"),
        ("NA", "such as 'NA' in row 7.*missing value"),
        ("", "such as '' in row 7.*missing value"),
        ("<0.5 {x}", r"such as '<0.5 \{x\}' in row 7.*Correct that cell"),
        ("1_000", "such as '1_000' in row 7"),
        (None, "1 missing in 'b'.* in row 7"),
    ],
)
def test_a_stray_cell_is_quoted_with_its_column_and_row(cell, message):
    table = TEXT.astype(object).set_axis([f"id{row}" for row in range(300)])
    table.iloc[7, 1] = cell
    with pytest.raises(ValueError, match=message) as error:
        GroupLiNGAM().fit(table)
    assert "'b'" in str(error.value)
    assert "index 'id7'" in str(error.value)


def test_a_numeric_code_for_missing_values_is_quoted():
    table = TABLE.copy()
    table.iloc[10:40, 2] = -999
    assert any(
        "-999 in 'c' (30, from row 10)" in text for text in warnings_of(GroupLiNGAM().fit, table)
    )


def test_one_error_names_every_unusable_column():
    table = TABLE.assign(word="x", gap=np.nan, flat=1, total=TABLE.a + TABLE.b, twice=2 * TABLE.c)
    with pytest.raises(ValueError, match="Several columns") as error:
        GroupLiNGAM().fit(table)
    causes = {
        "word": "text",
        "gap": "missing",
        "flat": "constant",
        "total": "linear",
        "twice": "dupl",
    }
    for line, (name, cause) in zip(str(error.value).splitlines()[1:], causes.items(), strict=True):
        assert f"'{name}'" in line
        assert cause in line


@pytest.mark.parametrize("mark", ["\n", "\r\n", "\N{LINE SEPARATOR}"])
def test_a_line_break_in_a_name_starts_no_line(mark):
    table = TABLE.assign(b=np.sign(TABLE.b.round())).rename(columns={"b": f"level{mark}(mg)"})
    model = GroupLiNGAM().fit(table)
    with pytest.raises(ValueError, match="duplicate") as error:
        GroupLiNGAM().fit(table.assign(copy=table.iloc[:, 1]))
    for text in (model.summary(), str(error.value)):
        assert "(mg)" in text
        assert not any(line.startswith("(mg)") for line in text.splitlines())
    assert f"level{mark}(mg)" in set(model.edges()[["from", "to"]].to_numpy().ravel()) & set(
        model.to_networkx()
    )


def test_a_block_of_thirty_long_names_is_wrapped():
    X = make_chain_graph(30, 4000, n_blocks=1, tie="feedback", random_state=0).X
    model = GroupLiNGAM(delta=0, pruning="bic").fit(
        pd.DataFrame(X).add_prefix("a long column name ")
    )
    assert max(map(len, model.blocks_)) > 20
    ax = plot_chain_graph(model)
    assert ax.figure.get_size_inches().max() < 16
    assert min(text.get_size() for text in ax.texts) > 7


DIAMOND = diamond()
IS_HIGH = DIAMOND.d > 0
GRADES = ["low", "middling", "high", "top"]
CODES = pd.qcut(DIAMOND.d, 4, labels=False)


def in_polars(column, dtype):
    return pl.DataFrame(DIAMOND[[*"abc"]].to_dict("list")).with_columns(
        pl.Series("d", list(column), dtype)
    )


@pytest.mark.parametrize(
    ("table", "numbers", "coding"),
    [
        (DIAMOND.assign(d=np.where(IS_HIGH, "yes", "No")), IS_HIGH, "No = 0, yes = 1"),
        (
            DIAMOND.assign(d=np.where(IS_HIGH, "some", np.where(DIAMOND.a > 0, " None", "none"))),
            IS_HIGH,
            "None = 0, some = 1",
        ),
        (DIAMOND.assign(d=np.where(IS_HIGH, "-", "+")), IS_HIGH, "+ = 0, - = 1"),
        (
            DIAMOND.assign(d=pd.Categorical.from_codes(1 * IS_HIGH, ["low", "high", "unused"])),
            IS_HIGH,
            "low = 0, high = 1",
        ),
        (
            DIAMOND.assign(d=pd.Categorical.from_codes(CODES, GRADES, True)),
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
    expected = GroupLiNGAM(pruning="bic").fit(DIAMOND.assign(d=numbers))
    pd.testing.assert_frame_equal(model.edges(), expected.edges())
    assert coding in model.summary()


def test_an_effect_refuses_another_coding():
    table = DIAMOND.assign(d=pd.Categorical.from_codes(1 * IS_HIGH, ["low", "high"]))
    with pytest.raises(ValueError, match="was fitted with low, high"):
        GroupLiNGAM().fit(table).estimate_total_effect(table.astype({"d": str}), "c", "d")
